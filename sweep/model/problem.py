"""One placement problem."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.model.feeder import Feeder
from sweep.model.fleet import Fleet
from sweep.model.frames import by_bus
from sweep.model.generator import Generator
from sweep.model.grid import Grid
from sweep.model.origin import Origin
from sweep.support.arrays import Floats, Ints, as_floats, frozen, require, require_finite, shaped
from sweep.support.errors import InfeasibleError, InputError


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """A grid over T periods. Array rows follow `grid.buses`; one number stands for all entries.

    A pandas or polars frame whose rows or columns are labelled with the buses is matched by label.

    Args:
        price: (T,) the cost of a MWh, the same for all generation (the paper's A1).
        demand: (n, T) MW. Negative demand is a fixed injection.
        max_generation: (n, T) MW; may be infinite.
        min_generation: (n, T) MW.
        hours: the length of a period.
        times: when each period starts, for schedules, months and messages.
        generators: generators with their own costs, in place of `price` and the two bounds.
        lost_load: the price per MWh at which demand may go unserved. That is a cost of its own, so
            `price` then becomes None, with a generator at each bus in its place.
    """

    grid: Grid
    price: Floats | None
    demand: Floats
    max_generation: Floats
    min_generation: Floats
    hours: float
    #: When each period starts: as dates, as times since midnight, or None.
    times: NDArray[Any] | None
    #: With one, flows follow the AC power flow. `sweep.pose` sets it.
    feeder: Feeder | None = None
    origin: Origin = Origin()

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
    ) -> None:
        if not isinstance(grid, Grid):
            raise InputError("grid must be a Grid. Use Grid, Grid.from_networkx or load_grid.")
        generators = tuple(generators)
        if generators and not (price is None and max_generation is None and min_generation is None):
            raise InputError("Give either generators, or a price and generation bounds: not both.")
        if demand is None or (not generators and (price is None or max_generation is None)):
            raise InputError("A problem needs demand, and price and max_generation or generators.")

        def where(bus: int, period: int) -> str:
            return f"at bus {grid.buses[bus]!r} in period {period}"

        demand = by_bus("demand", demand, grid.buses)
        min_generation = by_bus("min_generation", min_generation, grid.buses)
        max_generation = by_bus("max_generation", max_generation, grid.buses)
        periods = _count_periods(price, demand)
        shape, meaning = (grid.n_buses, periods), "a row per bus and a column per period"
        if generators:
            generators = tuple(generator.over(periods) for generator in generators)
            for bus in (each.bus for each in generators if each.bus not in grid.position):
                raise InputError(f"A generator stands at {bus!r}, which is not a bus of the grid.")
            fleet = self.__dict__["fleet"] = Fleet.of(generators, grid.position, periods)
            min_generation, max_generation = fleet.totals(grid.n_buses)
        else:
            price = frozen(as_floats("price", price))
            require_finite("price", price, lambda period: f"in period {period}")
        demand = shaped("demand", demand, shape, meaning)
        low = shaped(
            "min_generation", 0 if min_generation is None else min_generation, shape, meaning
        )
        high = shaped("max_generation", max_generation, shape, meaning)
        require_finite("demand", demand, where)
        require_finite("min_generation", low, where)
        floor = "at least min_generation" if low.any() else "0 or more"
        require("max_generation", high, high >= low, floor, where)
        length = shaped("hours", hours, (1,), "the length of every period")
        require("hours", length, (length > 0) & (length < np.inf), "positive", lambda _: "here")
        self.__dict__["times"] = None if times is None else _as_times(times, periods)
        self.__dict__.update(grid=grid, price=price, demand=demand, hours=float(length[0]))
        self.__dict__.update(min_generation=low, max_generation=high)
        if lost_load is not None:
            value = shaped("lost_load", lost_load, (1,), "one price per MWh")
            valid = (value >= 0) & (value < np.inf)
            require("lost_load", value, valid, "a number, 0 or more", lambda _: "here")
            loaded = np.flatnonzero((demand > 0).any(axis=1))
            fleet = self.fleet.with_lost_load(loaded, demand, float(value[0]))
            self.__dict__.update(vars(self.replace(fleet=fleet)))

    def replace(self, **changes: Any) -> "Problem":
        """This problem with some fields changed, so that no other gets lost on the way.

        A `price` takes the place of the generators' own costs and keeps their summed outputs.
        `generators`, or a `fleet` of them, take the place of the price and the bounds on
        generation. Nothing is checked: this is for the package's own use.
        """
        kept = {field.name: getattr(self, field.name) for field in fields(self)} | changes
        if "generators" in changes:
            generators = [each.over(self.periods) for each in kept.pop("generators")]
            kept["fleet"] = Fleet.of(generators, kept["grid"].position, self.periods)
        elif self.price is None and "price" not in changes:
            kept.setdefault("fleet", self.fleet)
        return Problem.unchecked(**kept)

    @classmethod
    def unchecked(cls, grid: Grid, demand: Floats, hours: float, **given: Any) -> "Problem":
        """From arrays that are known to be sound, as drawn ones are.

        It spares a trial the checks.
        """
        problem, given = object.__new__(cls), {"times": None} | given
        if "fleet" in given:
            low, high = given["fleet"].totals(grid.n_buses)
            given |= {"price": None, "min_generation": low, "max_generation": high}
        for name, value in ({"grid": grid, "demand": demand, "hours": hours} | given).items():
            is_array = isinstance(value, np.ndarray | list)
            problem.__dict__[name] = (
                frozen(np.asarray(value, None if name == "times" else float)) if is_array else value
            )
        return problem

    def during(self, periods: Any) -> "Problem":
        """One period, or a slice or an array of them."""
        index = (..., [periods] if isinstance(periods, int) else periods)
        cut = {k: v[index] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return self.replace(
            **cut, **({"fleet": self.fleet.cut(index)} if self.price is None else {})
        )

    @cached_property
    def fleet(self) -> Fleet:
        """Under one price, each bus is one generator."""
        buses = np.arange(self.grid.n_buses)
        return Fleet.at_cost(buses, self.min_generation, self.max_generation, self.price)

    @cached_property
    def generators(self) -> tuple[Generator, ...]:
        return self.fleet.generators(self.grid.buses) if self.price is None else ()

    def months(self) -> tuple[list[str], Ints]:
        """Their names, such as 2024-07, and each period's. Without dates, all are in one."""
        if self.times is None or self.times.dtype.kind == "m":
            return [""], np.zeros(self.periods, np.int64)
        months, index = np.unique(self.times.astype("M8[M]"), return_inverse=True)
        return [str(month) for month in months], index

    def labels(self) -> list[str]:
        """Each period's start, as messages and tables show it."""
        if self.times is None:
            return [f"t={period}" for period in range(self.periods)]
        if self.times.dtype.kind == "m":
            return [f"{s // 3600:02}:{s // 60 % 60:02}" for s in self.times.astype(int).tolist()]
        return [text.replace("T", " ") for text in np.datetime_as_string(self.times, "m").tolist()]

    def infeasible(self, period: int, cause: str) -> InfeasibleError:
        when = "counted from 0" if self.times is None else self.labels()[period]
        error = InfeasibleError(
            f"Without a battery, period {period} ({when}) is infeasible: {cause}"
        )
        error.period = period
        return error

    @property
    def periods(self) -> int:
        return int(self.demand.shape[1])

    def __repr__(self) -> str:
        return f"Problem({self.grid!r}, {self.periods} periods)"

    def _repr_html_(self) -> str:
        from sweep.reports.placement import notebook

        return notebook.of_problem(self)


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
