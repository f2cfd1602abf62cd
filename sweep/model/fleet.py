"""The generator fleet as arrays, which is how the solvers read it.

A row of the fleet is one generator, or one offer of load shedding: a virtual generator that can
supply up to its bus's demand, at the price of lost load. Shapes use n buses, G rows and T periods.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep.model.generator import Generator
from sweep.model.grid import Grid
from sweep.support.arrays import Bools, Floats, Ints, frozen, require, require_finite
from sweep.support.errors import InputError

_OVER_TIME = ("low", "high", "linear")


@dataclass(frozen=True, eq=False)
class Fleet:
    """G generators over T periods.

    In a `Stack`, which holds many problems at once, `low`, `high` and `linear` may have leading
    axes for the trial and the scenario.
    """

    #: (G,): each generator's bus index.
    bus: Ints
    #: (…, G, T): the minimum and maximum output in MW, and the cost per MWh.
    low: Floats
    high: Floats
    linear: Floats
    #: (G,): the cost per MW² and hour, and the fixed cost per hour.
    quadratic: Floats
    constant: Floats
    #: (G,): whether unused output counts as curtailment, as for a wind farm.
    curtailable: Bools
    #: (G,): whether the row is not a generator, but demand that may be shed at a price.
    sheds: Bools
    names: tuple[str, ...]
    #: For the generators with a piecewise-linear cost, by row: `points` has the cost's breakpoints,
    #: and `curves` has the slopes and intercepts of its segments.
    points: dict[int, Any] = field(default_factory=dict)
    curves: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)
    #: (T,): the price that all generators share, or None if their costs differ. If it is set, there
    #: is one row per bus, and row k is all the generation at bus k.
    uniform_price: Floats | None = None

    @classmethod
    def of(
        cls, generators: Sequence[Generator], position: dict[Hashable, int], periods: int
    ) -> "Fleet":
        """Return the fleet of these generators. `position` maps bus labels to indices."""

        def over_time(name: str) -> Floats:
            values = np.empty((len(generators), periods))
            for row, generator in zip(values, generators, strict=True):
                row[:] = getattr(generator, name)
            return values

        piecewise = {row: unit for row, unit in enumerate(generators) if len(unit.points)}
        return cls(
            bus=np.array([position[unit.bus] for unit in generators], np.int64),
            low=over_time("min_output"),
            high=over_time("max_output"),
            linear=over_time("linear"),
            quadratic=np.array([unit.quadratic for unit in generators], float).reshape(-1),
            constant=np.array([unit.constant for unit in generators], float).reshape(-1),
            curtailable=np.array([unit.curtailable for unit in generators], bool),
            sheds=np.zeros(len(generators), bool),
            names=tuple(unit.name for unit in generators),
            points={row: unit.points for row, unit in piecewise.items()},
            curves={row: unit.segments() for row, unit in piecewise.items()},
        )

    @classmethod
    def at_cost(cls, bus: Ints, low: Any, high: Any, linear: Any) -> "Fleet":
        """Return a fleet with linear costs only. The three arrays are broadcast together."""
        low, high, linear = np.broadcast_arrays(low, high, linear)
        zero, never = np.zeros(len(bus)), np.zeros(len(bus), bool)
        return cls(bus, low, high, linear, zero, zero, never, never, ("",) * len(bus))

    @classmethod
    def at_uniform_price(cls, low: Floats, high: Floats, price: Floats) -> "Fleet":
        """Return one generator per bus, with (n, T) limits, all at the same (T,) price."""
        fleet = cls.at_cost(np.arange(len(high)), low, high, price)
        return replace(fleet, uniform_price=frozen(price))

    def check(self, grid: Grid, periods: int) -> None:
        """Raise InputError unless the fleet matches the grid and periods, with valid numbers."""
        if self.high.shape != (len(self.bus), periods) or (self.bus >= grid.n_buses).any():
            raise InputError("The generators do not fit the problem's buses or periods.")
        low, high = self.low, self.high
        if self.uniform_price is not None:
            require_finite("price", self.uniform_price, lambda period: f"in period {period}")
            require_finite("min_generation", low, grid.describe_entry)
            rule = "at least min_generation" if low.any() else "0 or more"
            require("max_generation", high, high >= low, rule, grid.describe_entry)
            return

        def describe_entry(row: int, period: int) -> str:
            return f"for the generator at bus {grid.buses[self.bus[row]]!r}"

        require_finite("min_output", low, describe_entry)
        require_finite("linear", self.linear, describe_entry)
        require("max_output", high, high >= low, "at least min_output", describe_entry)

    def with_shedding(self, demand: Floats, price: float) -> "Fleet":
        """Return this fleet, followed by an offer to shed the load of each bus that has any."""
        loaded = np.flatnonzero((demand > 0).any(axis=1))
        offers = Fleet.at_cost(loaded, 0.0, np.maximum(demand[loaded], 0), price)
        return self + replace(offers, sheds=np.ones(len(loaded), bool))

    def at_buses(self, bus: Ints) -> "Fleet":
        """Return the same generators, moved to these bus indices."""
        return replace(self, bus=bus, uniform_price=None)

    def __add__(self, other: "Fleet") -> "Fleet":
        def concatenated(name: str) -> Floats:
            parts = [getattr(self, name), getattr(other, name)]
            leading = np.broadcast_shapes(*(part.shape[:-2] for part in parts))
            return np.concatenate([np.broadcast_to(p, leading + p.shape[-2:]) for p in parts], -2)

        count = len(self.bus)
        return Fleet(
            bus=np.append(self.bus, other.bus),
            low=concatenated("low"),
            high=concatenated("high"),
            linear=concatenated("linear"),
            quadratic=np.append(self.quadratic, other.quadratic),
            constant=np.append(self.constant, other.constant),
            curtailable=np.append(self.curtailable, other.curtailable),
            sheds=np.append(self.sheds, other.sheds),
            names=self.names + other.names,
            points=self.points | {row + count: value for row, value in other.points.items()},
            curves=self.curves | {row + count: value for row, value in other.curves.items()},
        )

    def cut(self, index: Any, leading: tuple[int, ...] = ()) -> "Fleet":
        """Return the fleet with its arrays over time indexed by `index`.

        If `leading` is given, the arrays are first broadcast to these leading axes.
        """
        arrays = {name: getattr(self, name) for name in _OVER_TIME}
        if leading:
            arrays = {k: np.broadcast_to(v, leading + v.shape[-2:]) for k, v in arrays.items()}
        price = None if self.uniform_price is None else frozen(self.uniform_price[index])
        return replace(self, **{k: v[index] for k, v in arrays.items()}, uniform_price=price)

    def totals(self, n_buses: int) -> tuple[Floats, Floats]:
        """Return the (…, n, T) minimum and maximum output of each bus's generators together."""
        if self.uniform_price is not None:
            return self.low, self.high
        sums = []
        for values in (self.low, self.high):
            total = np.zeros((*values.shape[:-2], n_buses, values.shape[-1]))
            if np.array_equal(self.bus, np.arange(n_buses)):
                total += values
            else:
                np.add.at(np.moveaxis(total, -2, 0), self.bus, np.moveaxis(values, -2, 0))
            sums.append(total)
        return sums[0], sums[1]

    def generators(self, buses: Sequence[Hashable]) -> tuple[Generator, ...]:
        """Return the rows as `Generator` objects, without the offers of load shedding."""
        return tuple(
            Generator(
                bus=buses[self.bus[row]],
                max_output=self.high[row],
                min_output=self.low[row],
                linear=self.linear[row],
                quadratic=float(self.quadratic[row]),
                constant=float(self.constant[row]),
                points=self.points.get(row, ()),
                name=self.names[row],
                curtailable=bool(self.curtailable[row]),
            )
            for row in np.flatnonzero(~self.sheds).tolist()
        )

    def cost(self, output: Floats, periods: slice = slice(None)) -> Floats:
        """Return the (T,) total cost per hour of the (G, T) outputs in these periods."""
        cost = (self.linear[:, periods] + self.quadratic[:, None] * output) * output
        for row, (slopes, intercepts) in self.curves.items():
            cost[row] += (slopes[:, None] * output[row] + intercepts[:, None]).max(axis=0)
        return np.asarray(cost.sum(axis=0) + self.constant.sum())

    @cached_property
    def cost_at_minimum(self) -> Floats:
        """The (T,) total cost per hour with every generator at its minimum output."""
        if self.low.any():
            return self.cost(self.low)
        return np.repeat(self.cost(self.low[:, :1], slice(1)), self.low.shape[1])

    def cost_at_zero_output(self) -> Floats:
        """Return the (T,) no-load cost per hour of the generators whose output may be zero."""
        at_zero = self.constant.copy()
        for row, (_, intercepts) in self.curves.items():
            at_zero[row] += intercepts.max()
        return np.asarray(at_zero @ ((self.low <= 0) & (self.high >= 0)))

    def marginal_cost(self, output: Floats) -> Floats:
        """Return each generator's (G, T) marginal cost at these outputs."""
        cost = self.linear + 2 * self.quadratic[:, None] * output
        for row, (slopes, intercepts) in self.curves.items():
            active = (slopes[:, None] * output[row] + intercepts[:, None]).argmax(axis=0)
            cost[row] += slopes[active]
        return cost

    @cached_property
    def price_scale(self) -> tuple[float, float]:
        """A power of two near the median marginal cost, and the highest marginal cost."""
        costs = np.abs(self.marginal_cost(np.where(self.high < np.inf, self.high, self.low)))
        usual = costs[(costs > 0) & ~self.sheds[:, None]]
        typical = float(2 ** np.round(np.log2(np.median(usual)))) if usual.size else 1.0
        return typical, max(float(costs.max()), typical)
