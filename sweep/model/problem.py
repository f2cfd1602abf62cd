"""One placement problem."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sweep.model.frames import by_bus
from sweep.model.generator import Generator
from sweep.model.grid import Grid
from sweep.support.arrays import Floats, as_floats, frozen, require, require_finite, shaped
from sweep.support.errors import InputError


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
        generators: generators with their own costs, in place of `price` and the two bounds.
    """

    grid: Grid
    price: Floats | None
    demand: Floats
    max_generation: Floats
    min_generation: Floats
    hours: float
    generators: tuple[Generator, ...]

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
            min_generation, max_generation = total_output(grid, generators, periods)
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
        self.__dict__.update(grid=grid, price=price, demand=demand, hours=float(length[0]))
        self.__dict__.update(min_generation=low, max_generation=high, generators=generators)

    def replace(self, **changes: Any) -> "Problem":
        """This problem with some arguments changed, so that no other gets lost on the way.

        A `price` takes the place of the generators' own costs and keeps their summed outputs.
        `generators` take the place of the price and the bounds on generation.
        """
        kept = {field.name: getattr(self, field.name) for field in fields(self)}
        own_costs = "generators" in changes or (self.generators and "price" not in changes)
        for name in ("price", "min_generation", "max_generation") if own_costs else ("generators",):
            del kept[name]
        return Problem(**(kept | changes))

    @property
    def periods(self) -> int:
        return int(self.demand.shape[1])

    def __repr__(self) -> str:
        return f"Problem({self.grid!r}, {self.periods} periods)"


def total_output(
    grid: Grid, generators: Iterable[Generator], periods: int
) -> tuple[Floats, Floats]:
    """The least and the most that the generators at each bus produce together."""
    low, high = np.zeros((2, grid.n_buses, periods))
    for generator in generators:
        if generator.bus not in grid.position:
            raise InputError(
                f"A generator stands at {generator.bus!r}, which is not a bus of the grid."
            )
        low[grid.position[generator.bus]] += generator.min_output
        high[grid.position[generator.bus]] += generator.max_output
    return low, high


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
