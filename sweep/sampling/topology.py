"""Where a trial's grid comes from: a file, a built-in family, or a user's function."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sweep.model.case import Case
from sweep.model.feeder import HELD, Feeder, plain_bus
from sweep.model.grid import Grid
from sweep.sampling.families import FAMILIES, MESHED
from sweep.sampling.realistic import WIRED, Wired
from sweep.sampling.streams import Streams
from sweep.sampling.targets import instantiate
from sweep.support.arrays import Ints
from sweep.support.errors import InputError, unknown
from sweep.support.schema import arguments, within

MOST_BUSES = 100_000_000


class Lines(NamedTuple):
    """As in a Stack."""

    grid: Grid | None
    n_buses: int
    ends: Ints
    n_lines: Ints
    #: Of a family that has resistances.
    feeder: Feeder | None = None

    @classmethod
    def of(cls, grid: Grid) -> "Lines":
        return cls(grid, grid.n_buses, grid.ends[None], np.array([grid.n_lines]))


class Topology:
    def __init__(self, settings: dict[str, Any], case: Case | None) -> None:
        """`settings` are those of `grid`, less its name. `case` is its file, if it has one."""
        self.case, self.meshed = case, False
        #: Whether its family has impedances of its own.
        self.wired = False
        self._family: Any = None
        self._own: Any = None
        #: None if only a draw can tell.
        self.n_buses: int | None = None
        if case:
            self.n_buses = case.grid.n_buses
        elif "_target_" in settings:
            self._own = instantiate(settings, "grid", _partial_=True)
        else:
            rest = dict(settings)
            families: dict[str, Any] = {**FAMILIES, **WIRED}
            if (name := str(rest.pop("family", ""))) not in families:
                raise unknown("grid.family", name, families)
            checked = arguments(families[name], rest, "grid")
            within("grid.n", checked["n"], 2, MOST_BUSES)
            self._family = partial(families[name], **checked)
            self.n_buses, self.meshed = checked["n"], name in (*MESHED, "transmission")
            self.wired = name in WIRED
            self._family(lambda count: np.full((1, count), 0.5), n=2)  # checks the other settings

    def draw(self, streams: Streams) -> Lines:
        """A user's family, and one that is wired, draw one trial at a time."""
        if self.case:
            return Lines.of(self.case.grid)
        if self._own:
            return Lines.of(_as_grid(self._own(rng=streams.generator("grid"))))
        assert self.n_buses is not None
        ends = self._family(partial(streams.uniform, "grid"))
        if self.wired:
            return _of_wired(ends, self.n_buses)
        return Lines(None, self.n_buses, ends, np.count_nonzero(ends[:, :, 0] >= 0, axis=1))


def _of_wired(wired: Wired, n: int) -> Lines:
    lines = Lines.of(Grid(wired.ends + 1, None, 1 / wired.reactance, range(1, n + 1)))
    if wired.resistance is None:
        return lines
    buses = np.tile(plain_bus(), (n, 1))
    buses[0, HELD] = 1.0
    series = np.column_stack([wired.resistance, wired.reactance, np.ones(n - 1)])
    return lines._replace(feeder=Feeder(series, buses))


def _as_grid(made: Any) -> Grid:
    if isinstance(made, Grid):
        return made
    if made is None:
        raise InputError("A family must return a Grid, a networkx graph or a list of bus pairs.")
    return Grid.from_networkx(made) if hasattr(made, "edges") else Grid(made)
