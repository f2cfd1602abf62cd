"""Generators as arrays, which is how solvers read them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sweep.model.generator import Generator
from sweep.support.arrays import Bools, Floats, Ints

_OVER_TIME = ("low", "high", "linear")


@dataclass(frozen=True, eq=False)
class Fleet:
    """G generators over T periods. In a Stack, the arrays over time have leading axes."""

    #: (G,): positions in `grid.buses`.
    bus: Ints
    #: (…, G, T): the least and the most MW, and the cost per MWh.
    low: Floats
    high: Floats
    linear: Floats
    #: (G,): the cost per MW² and hour, and per hour.
    quadratic: Floats
    constant: Floats
    curtailable: Bools
    #: Whether it is no generator, but demand that may go unserved at a price.
    sheds: Bools
    names: tuple[str, ...]
    #: By generator: the corners of a piecewise-linear cost, and its segments' slopes and
    #: intercepts.
    points: dict[int, Any] = field(default_factory=dict)
    curves: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, generators: Sequence[Generator], position: dict[Hashable, int], periods: int
    ) -> "Fleet":
        def over_time(name: str) -> Floats:
            values = np.empty((len(generators), periods))
            for row, generator in zip(values, generators, strict=True):
                row[:] = getattr(generator, name)
            return values

        stepped = {g: each for g, each in enumerate(generators) if len(each.points)}
        return cls(
            np.array([position[each.bus] for each in generators], np.int64),
            over_time("min_output"),
            over_time("max_output"),
            over_time("linear"),
            np.array([each.quadratic for each in generators], float).reshape(-1),
            np.array([each.constant for each in generators], float).reshape(-1),
            np.array([each.curtailable for each in generators], bool),
            np.zeros(len(generators), bool),
            tuple(each.name for each in generators),
            {g: each.points for g, each in stepped.items()},
            {g: each.segments() for g, each in stepped.items()},
        )

    @classmethod
    def at_cost(cls, bus: Ints, low: Any, high: Any, linear: Any) -> "Fleet":
        """With linear costs alone. The three arrays are broadcast against each other."""
        low, high, linear = np.broadcast_arrays(low, high, linear)
        zero = np.zeros(len(bus))
        return cls(bus, low, high, linear, zero, zero, zero > 0, zero > 0, ("",) * len(bus))

    def with_lost_load(self, bus: Ints, demand: Floats, price: float) -> "Fleet":
        """And after its generators an offer at each of these buses. `demand` is (…, n, T)."""
        offers = Fleet.at_cost(bus, 0.0, np.maximum(demand[..., bus, :], 0), price)
        return self + replace(offers, sheds=np.ones(len(bus), bool))

    def __add__(self, other: "Fleet") -> "Fleet":
        def joined(name: str) -> Floats:
            parts = [getattr(self, name), getattr(other, name)]
            leading = np.broadcast_shapes(*(part.shape[:-2] for part in parts))
            return np.concatenate([np.broadcast_to(p, leading + p.shape[-2:]) for p in parts], -2)

        count = len(self.bus)
        return Fleet(
            np.append(self.bus, other.bus),
            joined("low"),
            joined("high"),
            joined("linear"),
            np.append(self.quadratic, other.quadratic),
            np.append(self.constant, other.constant),
            np.append(self.curtailable, other.curtailable),
            np.append(self.sheds, other.sheds),
            self.names + other.names,
            self.points | {g + count: own for g, own in other.points.items()},
            self.curves | {g + count: own for g, own in other.curves.items()},
        )

    def cut(self, index: Any, leading: tuple[int, ...] = ()) -> "Fleet":
        """With the arrays over time indexed, once they have these leading axes."""
        arrays = {name: getattr(self, name) for name in _OVER_TIME}
        if leading:
            arrays = {k: np.broadcast_to(v, leading + v.shape[-2:]) for k, v in arrays.items()}
        return replace(self, **{name: values[index] for name, values in arrays.items()})

    def totals(self, n: int) -> tuple[Floats, Floats]:
        """(…, n, T): the least and the most that each bus's generators produce together."""
        sums = []
        for values in (self.low, self.high):
            total = np.zeros((*values.shape[:-2], n, values.shape[-1]))
            if np.array_equal(self.bus, np.arange(n)):
                total += values
            else:
                np.add.at(np.moveaxis(total, -2, 0), self.bus, np.moveaxis(values, -2, 0))
            sums.append(total)
        return sums[0], sums[1]

    def generators(self, buses: Sequence[Hashable]) -> tuple[Generator, ...]:
        return tuple(
            Generator(
                buses[at], self.high[g], self.low[g], self.linear[g], float(self.quadratic[g]),
                float(self.constant[g]), self.points.get(g, ()), self.names[g],
                bool(self.curtailable[g]),
            )
            for g, at in enumerate(self.bus[~self.sheds].tolist())
        )  # fmt: skip

    def cost(self, output: Floats, periods: slice = slice(None)) -> Floats:
        """(T,) per hour, for outputs of shape (G, T)."""
        cost = (self.linear[:, periods] + self.quadratic[:, None] * output) * output
        for g, (slopes, intercepts) in self.curves.items():
            cost[g] += (slopes[:, None] * output[g] + intercepts[:, None]).max(axis=0)
        return np.asarray(cost.sum(axis=0) + self.constant.sum())

    def marginal_cost(self, output: Floats) -> Floats:
        """(G, T), just above these outputs."""
        cost = self.linear + 2 * self.quadratic[:, None] * output
        for g, (slopes, intercepts) in self.curves.items():
            cost[g] += slopes[(slopes[:, None] * output[g] + intercepts[:, None]).argmax(axis=0)]
        return cost

    def price_scale(self) -> tuple[float, float]:
        """A power of two near the median marginal cost, and the highest such cost."""
        costs = np.abs(self.marginal_cost(np.where(self.high < np.inf, self.high, self.low)))
        usual = costs[(costs > 0) & ~self.sheds[:, None]]
        typical = float(2 ** np.round(np.log2(np.median(usual)))) if usual.size else 1.0
        return typical, max(float(costs.max()), typical)
