"""Residual supply curves: what a battery can buy and sell at a bus, and at which prices.

A curve gives a bus's nodal price in one period as a function of the battery's power. It is a list
of *segments*: ranges of power over which the price is constant or linear. T is the number of
periods.

The network models compute these curves, and `storage` finds a battery's schedule and size on them.
The curves are all that the battery's solvers know of the grid.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep.support.arrays import Bools, Floats, Ints

#: The columns of `SupplyCurves.segments`: a segment's width in MW, and the nodal price where it
#: starts and where it ends. The two prices differ only under quadratic costs.
POWER, FIRST_PRICE, LAST_PRICE = range(3)
#: The last axis of `SupplyCurves.span`: a curve's first segment, and the one after its last.
START, STOP = range(2)
#: The span of a curve that could not be traced. It stays recognisable if both ends are shifted.
UNKNOWN = (1, 0)


class SupplyCurves(NamedTuple):
    """Two curves for each bus and period: one for charging, and one for discharging.

    A curve lists its segments in the order in which a battery uses them, starting from idle. Where
    the grid's cost is convex, prices therefore rise along the WITHDRAWAL (charging) curve, and fall
    along the INJECTION (discharging) curve.
    """

    #: (buses, T, 2, 2): by bus, period and side (WITHDRAWAL or INJECTION), the START and STOP of
    #: the curve's rows in `segments`.
    span: Ints
    #: (segments, 3): the segments of all curves.
    segments: Floats

    @property
    def is_known(self) -> Bools:
        """Whether each bus has all of its curves. Any other bus must be solved by the LP."""
        return np.asarray((self.span[..., START] <= self.span[..., STOP]).all(axis=(1, 2)))

    def of(self, buses: Ints | Bools | slice) -> "SupplyCurves":
        """Return the curves of some of the buses."""
        return SupplyCurves(self.span[buses], self.segments)

    @classmethod
    def flat(cls, bus_limits: Floats, price: Floats) -> "SupplyCurves":
        """Return curves of one segment each, from limits (buses, 2, T) and a price that is fixed.

        `bus_limits` is the most MW that each bus can withdraw and inject, which become the
        segments' widths. `price` has the shape (buses, T) or (T,).
        """
        n_buses, n_sides, periods = bus_limits.shape
        segments = np.empty((n_buses, periods, n_sides, 3))
        segments[..., POWER] = bus_limits.transpose(0, 2, 1)
        segments[..., FIRST_PRICE] = segments[..., LAST_PRICE] = price[..., None]
        start = np.arange(bus_limits.size).reshape(n_buses, periods, n_sides)
        return cls(np.stack([start, start + 1], axis=-1), segments.reshape(-1, 3))

    @classmethod
    def unknown(cls, n_buses: int, periods: int) -> "SupplyCurves":
        """Return curves of which none could be traced."""
        return cls(np.tile(UNKNOWN, (n_buses, periods, 2, 1)), np.empty((0, 3)))

    @classmethod
    def joined(cls, parts: Sequence["SupplyCurves"], axis: int = 1) -> "SupplyCurves":
        """Concatenate curves: consecutive periods of the same buses, or with axis 0 more buses."""
        if len(parts) == 1:
            return parts[0]
        offsets = np.cumsum([0, *(len(part.segments) for part in parts)])
        spans = [part.span + offset for part, offset in zip(parts, offsets, strict=False)]
        return cls(np.concatenate(spans, axis), np.concatenate([part.segments for part in parts]))
