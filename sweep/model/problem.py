"""One placement problem: a grid, its demand and its generators over a span of periods.

Shapes use n buses and T periods. Generation has either a uniform price, which is the same for all
generators in a period, or generator-specific costs. Scenarios are equally likely problems on the
same buses, which one placement must serve.
"""

import logging
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.model.feeder import Feeder
from sweep.model.fleet import Fleet
from sweep.model.generator import Generator
from sweep.model.grid import Grid
from sweep.model.storage import Storage
from sweep.support.arrays import Floats, Ints, as_floats, frozen, require, require_finite, shaped
from sweep.support.errors import InfeasibleError, InputError, listing, unknown
from sweep.support.html import html_table, without_mathematics
from sweep.support.wording import amount, counted

_BY_BUS_AND_PERIOD = "a row per bus and a column per period"


@dataclass(frozen=True)
class Origin:
    """Where a problem came from. No answer depends on it, but the answer's page reports it."""

    #: The command or the Python call that built the problem.
    call: str = ""
    #: The files and values that it was read from, by the option that gave each.
    inputs: Mapping[str, str] = field(default_factory=dict)
    #: What was ignored, converted or approximated.
    notes: tuple[str, ...] = ()
    #: The currency of the prices or costs, such as EUR or $, if their file names it.
    currency: str = ""
    #: The buses' coordinates, as far as the grid's file gives them.
    coordinates: Mapping[Hashable, tuple[float, float]] = field(default_factory=dict)
    #: Whether the DC model is used on a grid that also qualifies for the AC power flow.
    could_be_ac: bool = False


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """A grid with its demand and generation over T periods.

    The rows of an array follow `grid.buses`, and a single number stands for all entries. A pandas
    or polars frame whose rows or columns are labelled with the buses is matched by label.

    Args:
        grid: the buses and lines.
        price: (T,) the cost of a MWh, the same for all generation (the paper's assumption A1).
        demand: (n, T) MW. Negative demand is a fixed injection.
        max_generation: (n, T) MW, which may be infinite.
        min_generation: (n, T) MW.
        hours: the length of a period.
        generators: generators with specific costs, in place of `price`, `max_generation` and
            `min_generation`.
        times: when each period starts, for schedules, months and messages.
        lost_load: the price per MWh at which demand may go unserved. Costs then differ, so the
            attribute `price` is None, and `generators` lists one generator at each bus.
        storage: the storage that the grid already has.
    """

    grid: Grid
    demand: Floats
    #: All generators, followed by any load shedding as virtual generators at the price `lost_load`.
    #: Under a uniform price, each bus is one generator.
    fleet: Fleet
    hours: float
    #: When each period starts: as dates, as times since midnight, or None.
    times: NDArray[Any] | None
    lost_load: float | None
    #: The data of the AC power flow, or None under the DC model.
    feeder: Feeder | None
    storage: tuple[Storage, ...]
    origin: Origin

    def __init__(
        self,
        grid: Grid,
        price: Any = None,
        demand: Any = None,
        max_generation: Any = None,
        *,
        min_generation: Any = None,
        hours: float = 1.0,
        generators: Iterable[Generator] = (),
        times: Any = None,
        lost_load: float | None = None,
        storage: Iterable[Storage] = (),
    ) -> None:
        if not isinstance(grid, Grid):
            raise InputError("grid must be a Grid. Use Grid, Grid.from_networkx or load_grid.")
        generators = tuple(generators)
        if generators and not (price is None and max_generation is None and min_generation is None):
            raise InputError("Give either generators, or a price and generation bounds: not both.")
        if demand is None or (not generators and (price is None or max_generation is None)):
            raise InputError("A problem needs demand, and price and max_generation or generators.")
        demand = _rows_in_bus_order("demand", demand, grid.buses)
        min_generation = _rows_in_bus_order("min_generation", min_generation, grid.buses)
        max_generation = _rows_in_bus_order("max_generation", max_generation, grid.buses)
        periods = _count_periods(price, demand)
        demand = shaped("demand", demand, (grid.n_buses, periods), _BY_BUS_AND_PERIOD)
        if generators:
            fleet = _fleet_of_generators(grid, generators, periods)
        else:
            minimum = 0 if min_generation is None else min_generation
            fleet = _fleet_at_price(grid, price, minimum, max_generation)
        problem = Problem.assemble(
            grid, demand, fleet, hours, times=times, lost_load=lost_load, storage=storage
        )
        self.__dict__.update(vars(problem))

    @classmethod
    def assemble(
        cls,
        grid: Grid,
        demand: Floats,
        fleet: Fleet,
        hours: float,
        *,
        times: Any = None,
        lost_load: float | None = None,
        feeder: Feeder | None = None,
        storage: Iterable[Storage] = (),
    ) -> "Problem":
        """Return the problem with these parts, checked, and with load shedding if it has a price.

        Every problem is made here, whether a user typed it, a file gave it or a study drew it.
        """
        problem = object.__new__(cls)
        problem.__dict__.update(grid=grid, demand=frozen(demand), fleet=fleet, hours=hours)
        problem.__dict__.update(times=times, lost_load=None, feeder=feeder, origin=Origin())
        problem.__dict__.update(storage=storage)
        problem._check()
        if lost_load is not None:
            price = shaped("lost_load", lost_load, (1,), "one price per MWh")
            valid = (price >= 0) & (price < np.inf)
            require("lost_load", price, valid, "a number, 0 or more", lambda _: "here")
            value = float(price[0])
            return problem._copy(fleet=fleet.with_shedding(demand, value), lost_load=value)
        return problem

    def _check(self) -> None:
        """Raise InputError unless the fields fit together, and normalise some of them."""
        grid, demand = self.grid, self.demand
        if demand.ndim != 2 or len(demand) != grid.n_buses:
            raise InputError(f"demand has shape {demand.shape}. Give {_BY_BUS_AND_PERIOD}.")
        require_finite("demand", demand, grid.describe_entry)
        self.fleet.check(grid, self.periods)
        if self.feeder and len(self.feeder.buses) != grid.n_buses:
            raise InputError("The data of the AC power flow belong to another grid.")
        hours = shaped("hours", self.hours, (1,), "the length of every period")
        require("hours", hours, (hours > 0) & (hours < np.inf), "positive", lambda _: "here")
        times = None if self.times is None else _as_times(self.times, self.periods)
        storage = _checked_storage(self.storage, grid, self.periods)
        if storage and self.feeder:
            raise InputError(
                "The AC power flow cannot dispatch existing storage. Leave the storage out, or use "
                "the DC model."
            )
        self.__dict__.update(hours=float(hours[0]), times=times, storage=storage)

    def _copy(self, **changes: Any) -> "Problem":
        problem = object.__new__(Problem)
        problem.__dict__.update({f.name: getattr(self, f.name) for f in fields(self)} | changes)
        return problem

    def replace(self, **changes: Any) -> "Problem":
        """Return this problem with some of its fields changed, and check the result.

        Instead of a `fleet`, give `generators`, or a uniform `price` with the present limits on
        each bus's generation. Either one also replaces any load shedding.
        """
        grid = changes.get("grid", self.grid)
        if "generators" in changes:
            fleet = _fleet_of_generators(grid, changes.pop("generators"), self.periods)
            changes |= {"fleet": fleet, "lost_load": None}
        elif changes.keys() & (names := ("price", "min_generation", "max_generation")):
            values = [changes.pop(name, getattr(self, name)) for name in names]
            changes |= {"fleet": _fleet_at_price(grid, *values), "lost_load": None}
        known = [f.name for f in fields(self)]
        if unexpected := changes.keys() - known:
            raise unknown("field of a problem", min(unexpected), known)
        if "lost_load" in changes and "fleet" not in changes:
            raise InputError("lost_load cannot be replaced. Make a new Problem with it.")
        if "demand" in changes:
            changes["demand"] = frozen(as_floats("demand", changes["demand"]))
        problem = self._copy(**changes)
        if changes.keys() - {"origin"}:
            problem._check()
        return problem

    def during(self, periods: Any) -> "Problem":
        """Return the problem of one period, or of a slice or an array of periods."""
        index = (..., [periods] if isinstance(periods, int) else periods)
        times = None if self.times is None else self.times[index]
        storage = tuple(unit.during(index) for unit in self.storage)
        demand, fleet = frozen(self.demand[index]), self.fleet.cut(index)
        return self._copy(demand=demand, fleet=fleet, times=times, storage=storage)

    @property
    def periods(self) -> int:
        """The number of periods, T."""
        return int(self.demand.shape[1])

    @property
    def price(self) -> Floats | None:
        """The (T,) price that all generation shares, or None under generator-specific costs."""
        return self.fleet.uniform_price

    @property
    def has_uniform_nodal_price(self) -> bool:
        """Whether power costs `price` at every bus, which losses and storage would prevent."""
        return self.price is not None and self.feeder is None and not self.storage

    @cached_property
    def _generation_limits(self) -> tuple[Floats, Floats]:
        low, high = self.fleet.totals(self.grid.n_buses)
        return frozen(low), frozen(high)

    @property
    def min_generation(self) -> Floats:
        """The (n, T) MW that each bus's generators must produce together."""
        return self._generation_limits[0]

    @property
    def max_generation(self) -> Floats:
        """The (n, T) MW that each bus's generators, and any load shedding, can provide together."""
        return self._generation_limits[1]

    @cached_property
    def generators(self) -> tuple[Generator, ...]:
        """The generators with specific costs. Under a uniform price there are none."""
        return self.fleet.generators(self.grid.buses) if self.price is None else ()

    def months(self) -> tuple[list[str], Ints]:
        """Return the months' names, such as 2024-07, and each period's month.

        Without dates, all periods are in one month with an empty name.
        """
        if self.times is None or self.times.dtype.kind == "m":
            return [""], np.zeros(self.periods, np.int64)
        months, index = np.unique(self.times.astype("M8[M]"), return_inverse=True)
        return [str(month) for month in months], index

    def labels(self) -> list[str]:
        """Return each period's start, as messages and tables show it."""
        if self.times is None:
            return [f"t={period}" for period in range(self.periods)]
        if self.times.dtype.kind == "m":
            return [f"{s // 3600:02}:{s // 60 % 60:02}" for s in self.times.astype(int).tolist()]
        return [text.replace("T", " ") for text in np.datetime_as_string(self.times, "m").tolist()]

    def infeasible(self, period: int, cause: str) -> InfeasibleError:
        """Return the error for a period that cannot be served without a battery."""
        when = "counted from 0" if self.times is None else self.labels()[period]
        error = InfeasibleError(
            f"Without a battery, period {period} ({when}) is infeasible: {cause}"
        )
        error.period = period
        return error

    def __repr__(self) -> str:
        return f"Problem({self.grid!r}, {self.periods} periods)"

    def _repr_html_(self) -> str:
        return without_mathematics(html_table(describe([self]).items(), align="left"))


def describe(scenarios: Sequence[Problem]) -> dict[str, str]:
    """Return a sentence each on the scenarios' grid, time span, demand and generation."""
    first, grid = scenarios[0], scenarios[0].grid
    limited = int(np.isfinite(grid.limit).sum())
    share = "all" if limited == grid.n_lines else f"{limited:,}" if limited else "none"
    lines = f"{counted(grid.n_lines, 'line')}, {share} of them with a limit"
    if grid.dc_lines:
        lines += f", and {counted(len(grid.dc_lines), 'DC line')}"
    span = f"{counted(sum(problem.periods for problem in scenarios), 'period')} of "
    span += f"{first.hours:g} h" if first.hours >= 1 else f"{60 * first.hours:g} min"
    if first.times is not None:
        span += f", the first at {first.labels()[0]} and the last at {scenarios[-1].labels()[-1]}"
    if len(scenarios) > 1:
        span += f", in {len(scenarios):,} scenarios"
    peak = max(float(problem.demand.sum(axis=0).max()) for problem in scenarios)
    per_mwh = f"{first.origin.currency} per MWh".strip()
    if first.price is not None:
        prices = np.concatenate([p.price for p in scenarios if p.price is not None])
        supply = f"A uniform price, from {prices.min():,.5g} to {prices.max():,.5g} {per_mwh}"
    elif first.lost_load is not None:
        sources = counted(len(first.generators), "source")
        supply = f"{sources}, and lost load at {first.lost_load:,g} {per_mwh}"
    else:
        supply = f"{counted(len(first.generators), 'generator')} with specific costs"
    buses, flow = counted(grid.n_buses, "bus", "buses"), "AC" if first.feeder else "DC"
    description = {
        "Grid": f"{buses} and {lines}, under the {flow} power flow.",
        "Time": f"{span}.",
        "Demand": f"{amount(peak)} MW at its peak.",
        "Generation": f"{supply}.",
    }
    if units := first.storage:
        power, energy = sum(unit.power.max() for unit in units), sum(unit.energy for unit in units)
        description["Existing storage"] = (
            f"{counted(len(units), 'unit')}, with {amount(power)} MW and {amount(energy)} MWh."
        )
    return description


def _checked_storage(units: Iterable[Storage], grid: Grid, periods: int) -> tuple[Storage, ...]:
    units = tuple(units) if isinstance(units, Iterable) else (units,)
    for unit in units:
        if not isinstance(unit, Storage):
            raise InputError("storage must be a list of sweep.Storage.")
        if unit.bus not in grid.position:
            raise InputError(f"For {unit.title}: {unknown('bus', unit.bus, grid.buses)}")
    return tuple(unit.over(periods) for unit in units)


def _fleet_of_generators(grid: Grid, generators: Iterable[Generator], periods: int) -> Fleet:
    checked = [generator.over(periods) for generator in generators]
    for generator in checked:
        if generator.bus not in grid.position:
            raise InputError(
                f"A generator stands at {generator.bus!r}, which is not a bus of the grid."
            )
    return Fleet.of(checked, grid.position, periods)


def _fleet_at_price(grid: Grid, price: Any, min_generation: Any, max_generation: Any) -> Fleet:
    shape = grid.n_buses, _count_periods(price, None)
    return Fleet.at_uniform_price(
        shaped("min_generation", min_generation, shape, _BY_BUS_AND_PERIOD),
        shaped("max_generation", max_generation, shape, _BY_BUS_AND_PERIOD),
        as_floats("price", price),
    )


def _rows_in_bus_order(name: str, values: Any, buses: Sequence[Hashable]) -> Any:
    """Return a frame as an array with a row per bus, if either of its axes has the buses' labels.

    Anything else is returned as it is, to be read by position. That includes the labels 0 to n − 1,
    which a frame has by default, unless they are its columns and its index holds times.
    """
    if not hasattr(values, "columns"):
        return values
    index, names = getattr(values, "index", range(len(values))), [str(bus) for bus in buses]
    axes = [[str(label) for label in axis] for axis in (index, values.columns)]
    has_time_index = getattr(getattr(index, "dtype", None), "kind", "") in ("M", "m")
    for axis, labels in enumerate(axes):
        counts_from_zero = labels == [str(k) for k in range(len(labels))]
        is_default = counts_from_zero and not (axis == 1 and has_time_index)
        if not is_default and sorted(labels) == sorted(names) and len(set(names)) == len(names):
            position = {label: k for k, label in enumerate(labels)}
            array = as_floats(name, values)
            return (array.T if axis else array)[[position[bus] for bus in names]]
    if axes[0] != [str(k) for k in range(len(values))]:
        logging.getLogger("sweep").warning(
            f"The rows of {name} are labelled {listing(axes[0], 3)}, which are not the grid's "
            "buses. They are taken in the order of grid.buses."
        )
    return values


def _as_times(times: Any, periods: int) -> NDArray[Any]:
    array = np.asarray(times)
    try:
        array = array.astype("m8[s]" if array.dtype.kind == "m" else "M8[s]")
    except (TypeError, ValueError) as error:
        raise InputError(f"times must be dates and times: {error}.") from None
    if array.shape != (periods,):
        raise InputError(f"times has shape {array.shape}. Give one for each of {periods} periods.")
    return array


def _count_periods(price: Any, demand: Any) -> int:
    if price is None:
        shape = as_floats("demand", demand).shape
        if len(shape) != 2 or not shape[1]:
            raise InputError(f"demand has shape {shape}. Give a row per bus, a column per period.")
    else:
        shape = as_floats("price", price).shape
        if len(shape) != 1 or not shape[0]:
            raise InputError(f"price has shape {shape}. Give shape (T,): one price per period.")
    return int(shape[-1])
