"""Families that look like real grids. They have impedances of their own, and draw one at a time."""

import heapq
from typing import NamedTuple

import numpy as np

from sweep.sampling import transmission as growth
from sweep.sampling.families import Draw
from sweep.support.arrays import Floats, Ints
from sweep.support.schema import within


class Wired(NamedTuple):
    ends: Ints
    #: Per unit on 1 MVA.
    reactance: Floats
    #: Given by a radial family only. Its first bus is then the substation.
    resistance: Floats | None = None


def _lognormal(u: Floats, median: float, spread: float) -> Floats:
    from scipy.special import ndtri

    within("grid.spread", spread, 0, 3)
    return np.asarray(median * np.exp(spread * ndtri(u)))


def transmission(
    draw: Draw, /, n: int, p: float = 0.03, q: float = 0.44, r: float = 0.3, s: float = 0.28,
    spread: float = 1.0,
) -> Wired:  # fmt: skip
    """Reactances are lognormal around 0.05 per unit on 100 MVA. `spread` is that of their logs."""
    for name, value, most in (("p", p, 1), ("q", q, 1), ("r", r, 10), ("s", s, 1)):
        within(f"grid.{name}", value, 0, most)
    u = draw(n * (growth.DRAWS + 3))[0].reshape(n, -1)
    ends = growth.grow(u, p, q, r, s)
    return Wired(ends, _lognormal(u[:, growth.DRAWS :].ravel()[: len(ends)], 5e-4, spread))


def feeder(draw: Draw, /, n: int, size: int = 60, spread: float = 0.7) -> Wired:
    """After Schweitzer, Scaglione, Monti and Pagani, with their fit to Dutch feeders.

    A feeder has at most `size` buses, so a larger grid is several on one substation. Resistances
    are lognormal around 0.3 Ω at 10 kV, and reactances around two thirds of them.
    """
    from scipy import special

    within("grid.size", size, 1, 10**9)
    deep, kind, wanted, resistance, ratio = draw(5 * (n - 1))[0].reshape(-1, 5).T
    depth = np.searchsorted(special.betainc(7.46, np.arange(1, 200), 0.495), deep)
    hub = kind < 0.028
    degree = special.gammaincinv(np.where(hub, 5.30, 9.00), wanted) * np.where(hub, 1.24, 0.208)
    parent = np.zeros(n - 1, np.int64)
    for own in np.array_split(np.arange(n - 1), -(-(n - 1) // size)):
        levels = np.unique(depth[own], return_inverse=True)[1]  # with no level left empty
        target = np.minimum(degree[own], 23.47 * (levels + 1.0) ** -0.68)
        for level in range(levels.max(), 0, -1):
            # The bus above that is furthest below its degree, which its own feeding line counts to.
            above = [(1 - target[k], own[k]) for k in np.flatnonzero(levels == level - 1)]
            heapq.heapify(above)
            for bus in own[levels == level]:
                surplus, chosen = above[0]
                parent[bus] = chosen + 1
                heapq.heapreplace(above, (surplus + 1, chosen))
    ohms = _lognormal(resistance, 0.003, spread)
    return Wired(
        np.column_stack([parent, np.arange(1, n)]), ohms * _lognormal(ratio, 2 / 3, 0.3), ohms
    )


WIRED = {"transmission": transmission, "feeder": feeder}
