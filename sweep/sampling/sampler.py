"""Draw the problems of a cell's trials.

A cell is one combination of a study's settings, and a trial is one repetition of a cell. `topology`
draws a trial's lines. A scheme, from `schemes` or `market`, draws the line limits, the loads and
the supply. `model.specification` then applies the options, such as scaling and lost load, and
builds a stack: the problems of several trials in shared arrays.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from weakref import WeakValueDictionary

from sweep.model.case import Case
from sweep.model.feeder import V_MAX, V_MIN, Feeder
from sweep.model.profiles import Profiles
from sweep.model.specification import Specification, build_stack
from sweep.model.stack import Lines, Stack
from sweep.sampling.market import MarketScheme
from sweep.sampling.schemes import OWN, Quantity, Scheme
from sweep.sampling.streams import STRIDE, Streams
from sweep.sampling.topology import Topology
from sweep.support.arrays import Ints
from sweep.support.errors import InputError

#: The number of values per array at which a stack still fits in the processor's cache.
_STACK_VALUES = 100_000
#: The size assumed for a user's family of grids that has no setting `n`.
_ASSUMED_BUSES = 100
#: The voltage limits of a drawn feeder in per unit, unless the setting `voltage` is given.
_DEFAULT_VOLTAGE = (0.9, 1.1)

#: The content of the grid files (cases) and time series (profiles) in use, by hash. Thousands of
#: cells may name one file, and then share one copy.
_loaded: WeakValueDictionary[str, Any] = WeakValueDictionary()


class Sampler:
    """The source of a cell's random problems. Building it checks the grid and the scheme.

    Args:
        settings: the cell's settings.
        data: the content of the cell's files, by hash.
        specification: the options to apply to the draws. The default is those in `settings`.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        data: Mapping[str, Any],
        specification: Specification | None = None,
    ) -> None:
        grid, scheme = _parameters(settings["grid"]), _parameters(settings["scheme"])
        case = _load(Case, settings["grid"].get("data"), data)
        days = _load(Profiles, settings["scheme"].get("data"), data)
        self._specification = specification or Specification.of(settings)
        self._seed, self._scenarios = settings["seed"], settings["scenarios"]
        self._uses_grid_limits = settings["limit"] == OWN
        self._is_ac = settings.get("flow") == "ac"
        self._voltage = settings.get("voltage") or _DEFAULT_VOLTAGE

        self.topology = Topology(grid, case)
        self.scheme: Scheme | MarketScheme
        if "market" in scheme:
            self.scheme = MarketScheme(scheme)
        else:
            self.scheme = Scheme(scheme, case, days, settings["periods"])
        self._admittance = _admittance_distribution(_parameters(settings["admittance"]))

        #: Whether all generation has a uniform price, and nothing else is dispatched.
        self.uniform_price = self.scheme.uniform_price and self._specification.lost_load is None
        self.uniform_price &= not (case and case.storage)
        self.periods: int = self.scheme.periods
        n_buses = self.topology.n_buses
        if n_buses is None:
            n_buses = grid["n"] if isinstance(grid.get("n"), int) else _ASSUMED_BUSES
        #: The number of values per array in one trial: scenarios × buses × periods.
        self.size: int = self._scenarios * max(n_buses, 2) * self.periods
        if self.size >= STRIDE:
            raise InputError(
                f"Buses × periods × scenarios is {self.size:,}, which cannot fit in memory. "
                f"It must be below {STRIDE:,}."
            )
        one_at_a_time = self.topology.one_at_a_time or isinstance(self.scheme, MarketScheme)
        #: How many trials to draw at once.
        self.stack_size = 1 if one_at_a_time else math.ceil(_STACK_VALUES / self.size)

    def draw(self, repetitions: Ints) -> Stack:
        """Return the problems of these repetitions. Ask for at most `stack_size` at once."""
        streams = Streams(self._seed, repetitions)
        lines = self._draw_lines(streams)
        lines, conditions = self.scheme.draw(streams, lines, self._scenarios)
        if self._uses_grid_limits and lines.grid:
            lines = lines._replace(limit=lines.grid.limit[None])
        return build_stack(self._specification, self.topology.case, lines, conditions)

    def _draw_lines(self, streams: Streams) -> Lines:
        """Draw the grid and its admittances."""
        lines = self.topology.draw(streams)
        if lines.feeder and not self.topology.case:
            feeder = self._with_voltage_limits(lines.feeder) if self._is_ac else None
            lines = lines._replace(feeder=feeder)
        if self._admittance is None:
            return lines
        grid = lines.grid
        if grid and grid.shift.any():  # phase shifts mean nothing without the real admittances
            grid = grid.replace(shift=0.0)
        admittance = self._admittance.draw(streams, lines.most_lines, shared=True)
        return lines._replace(grid=grid, admittance=admittance)

    def _with_voltage_limits(self, feeder: Feeder) -> Feeder:
        buses = feeder.buses.copy()
        buses[:, [V_MIN, V_MAX]] = self._voltage
        return replace(feeder, buses=buses)


def _parameters(group: Mapping[str, Any]) -> dict[str, Any]:
    """Return a group of settings without its name and the hash of its files."""
    return {key: value for key, value in group.items() if key not in ("name", "data")}


def _load(kind: type[Case | Profiles], key: str | None, data: Mapping[str, Any]) -> Any:
    """Return the case or the profiles stored under this hash, or None if there is no hash."""
    if key is None:
        return None
    loaded = _loaded.get(key)
    if loaded is None:
        loaded = _loaded[key] = kind.from_data(data[key])
    return loaded


def _admittance_distribution(settings: dict[str, Any]) -> Quantity | None:
    """Return the distribution of the admittances, or None if the grid keeps its own."""
    if settings == {"distribution": OWN}:
        return None
    admittance = Quantity(settings, "admittance", low=0)
    if admittance.support == (0, 0):
        raise InputError("admittance is 0. It must be positive.", setting="admittance")
    return admittance
