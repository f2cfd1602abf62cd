"""Shortest-path betweenness. NetworkX would take a thousand times as long as the trial."""

import numpy as np

from sweep.compiled import kernel
from sweep.solvers.exchange.blocks import adjacency
from sweep.support.arrays import Floats, Ints, frozen


def betweenness(n: int, ends: Ints) -> Floats:
    """The share of shortest paths between other buses that pass each bus. O(nm), after Brandes.

    Every line has length 1, and parallel lines count as one.
    """
    simple = np.column_stack(np.divmod(np.unique(ends.min(axis=1) * n + ends.max(axis=1)), n))
    return _brandes(n, frozen(simple)) / max((n - 1) * (n - 2), 1)


@kernel
def _brandes(n: int, ends: Ints) -> Floats:
    start, stubs = adjacency(n, ends)
    flat, total = ends.reshape(-1), np.zeros(n)
    queue, distance = np.empty(n, np.int64), np.empty(n, np.int64)
    paths, through = np.empty(n), np.empty(n)
    for source in range(n):
        distance[:], paths[:], through[:] = -1, 0.0, 0.0
        queue[0], distance[source], paths[source] = source, 0, 1.0
        head, tail = 0, 1
        while head < tail:
            bus = queue[head]
            head += 1
            for k in range(start[bus], start[bus + 1]):
                other = flat[stubs[k] ^ 1]
                if distance[other] < 0:
                    queue[tail], distance[other] = other, distance[bus] + 1
                    tail += 1
                if distance[other] == distance[bus] + 1:
                    paths[other] += paths[bus]
        for position in range(tail - 1, 0, -1):
            bus = queue[position]
            total[bus] += through[bus]
            for k in range(start[bus], start[bus + 1]):
                other = flat[stubs[k] ^ 1]
                if distance[other] == distance[bus] - 1:
                    through[other] += paths[other] / paths[bus] * (1 + through[bus])
    return total
