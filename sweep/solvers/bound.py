"""Theorem 8's bound on the saving, and the assumptions A2 and A3 that it rests on."""

from typing import NamedTuple

import numpy as np

from sweep.compiled import kernel
from sweep.model.arrays import Bools, Floats, Ints, frozen
from sweep.model.batch import Batch
from sweep.solvers.blocks import adjacency


class Bounded(NamedTuple):
    """Each of shape (B, S)."""

    a2: Bools
    a3: Bools
    #: max_b Σ_t (demand of b and its neighbours)(c(t) − min c), in money.
    saving: Floats


def theorem8(batch: Batch) -> Bounded:
    shape = batch.demand.shape[:2]
    out = Bounded(np.ones(shape, bool), np.ones(shape, bool), np.zeros(shape))
    limit, n_lines = batch.limit, batch.n_lines
    if batch.grid and batch.grid.dc_lines:
        links = np.tile(batch.grid.capacity[batch.grid.n_lines :], (len(limit), 1))
        limit, n_lines = frozen(np.hstack([limit, links])), frozen(np.array([len(batch.grid.ends)]))
    _theorem8(batch.ends, n_lines, limit, batch.price, batch.demand, batch.max_generation, out)
    out.saving[...] *= batch.hours
    return out


@kernel
def _theorem8(
    ends: Ints, n_lines: Ints, limits: Floats, price: Floats, demand: Floats, high: Floats,
    out: Bounded,
) -> None:  # fmt: skip
    trials, scenarios, n, periods = demand.shape
    lines = ends[0, : n_lines[0]]
    start, stubs = adjacency(n, lines)
    worth, lowest, joined = np.empty(n), np.empty(n), np.full(n, -1.0)
    for i in range(trials):
        if 0 < i < len(ends):
            lines = ends[i, : n_lines[i]]
            start, stubs = adjacency(n, lines)
        limit, flat = limits[i % len(limits)], lines.reshape(-1)
        for s in range(scenarios):
            c, d, g = price[i, s], demand[i, s], high[i, s]
            cheapest = c[0]
            for t in range(periods):
                cheapest = min(cheapest, c[t])
            a2 = a3 = True
            for bus in range(n):
                total, least = 0.0, np.inf
                for t in range(periods):
                    total += d[bus, t] * (c[t] - cheapest)
                    least = d[bus, t] if d[bus, t] < least else least
                    a2 &= g[bus, t] > d[bus, t]
                worth[bus], lowest[bus] = total, least
            best = 0.0
            for bus in range(n):
                total = worth[bus]
                for k in range(start[bus], start[bus + 1]):
                    other = flat[stubs[k] ^ 1]
                    if joined[other] < 0:  # parallel lines count as one, with their limits added
                        joined[other] = 0.0
                        total += worth[other]
                    joined[other] += limit[stubs[k] >> 1]
                    a3 &= joined[other] < lowest[bus]
                for k in range(start[bus], start[bus + 1]):
                    joined[flat[stubs[k] ^ 1]] = -1.0
                best = max(best, total)
            out.a2[i, s], out.a3[i, s], out.saving[i, s] = a2, a3, best
