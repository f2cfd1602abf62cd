"""Grids that look like transmission networks: the growth model of Schultz, Heitzig and Kurths.

Buses lie in the unit square, and each step adds one. With probability s it splits a random line at
its middle. Otherwise it lands anywhere and joins the nearest bus. Then with probability p it also
joins its partner, and with probability q a random bus joins its own. A bus's partner is the
non-neighbour with the greatest (hops + 1)^r ÷ distance.

So that the time is linear, partners are looked for among the nearest fifty buses or so, and hops
are counted over the first few hundred that a search reaches.
"""

from typing import NamedTuple

import numpy as np

from sweep.compiled import inlined, kernel
from sweep.support.arrays import Floats, Ints

#: Uniform numbers that a step takes.
DRAWS = 7
_MOST_VISITED = 400
#: In `_Growth.counts`.
_BUSES, _LINES, _SIDE = range(3)


class _Growth(NamedTuple):
    counts: Ints
    place: Floats
    #: A line has two halves, each in a list of its bus: (the next half there, the bus it leads to).
    halves: Ints
    first_half: Ints
    lines: Ints
    #: The square is cut into cells, each with a list of its buses.
    first_in_cell: Ints
    next_in_cell: Ints
    #: By bus, during a search: hops from its start, or −1. The buses in the order reached.
    hops: Ints
    queue: Ints


@kernel
def grow(u: Floats, p: float, q: float, r: float, s: float) -> Ints:
    """The lines of a grid with a bus for each row of `u`."""
    n = len(u)
    g = _Growth(
        np.zeros(3, np.int64), np.empty((n, 2)), np.empty((6 * n, 2), np.int64), np.full(n, -1),
        np.empty((3 * n, 2), np.int64), np.empty(n + 1, np.int64), np.empty(n, np.int64),
        np.full(n, -1), np.empty(n, np.int64),
    )  # fmt: skip
    for bus in range(n):
        if g.counts[_LINES] and u[bus, 0] < s:
            _split(g, int(u[bus, 1] * g.counts[_LINES]))
            continue
        _add_bus(g, u[bus, 2], u[bus, 3])
        _join(g, bus, _closest(g, bus, 0.0, 2))
        for start, chance in ((bus, u[bus, 4] - p), (int(u[bus, 6] * (bus + 1)), u[bus, 5] - q)):
            if chance < 0:
                _join(g, start, _partner(g, start, r))
    ends = np.empty((g.counts[_LINES], 2), np.int64)
    for line in range(len(ends)):
        for end in range(2):
            ends[line, end] = g.halves[g.lines[line, 1 - end], 1]
    return ends


@inlined
def _cell(g: _Growth, bus: int, axis: int) -> int:
    return int(g.place[bus, axis] * g.counts[_SIDE])


@inlined
def _add_bus(g: _Growth, x: float, y: float) -> None:
    """The cells are cut anew, for two buses each, whenever the count of buses has doubled."""
    first = new = g.counts[_BUSES]
    g.place[new, 0], g.place[new, 1], g.counts[_BUSES] = x, y, new + 1
    if new & (new - 1) == 0:
        first, g.counts[_SIDE] = 0, max(int(np.sqrt(new / 2)), 1)
        for cell in range(g.counts[_SIDE] ** 2):
            g.first_in_cell[cell] = -1
    for bus in range(first, new + 1):
        cell = _cell(g, bus, 0) * g.counts[_SIDE] + _cell(g, bus, 1)
        g.next_in_cell[bus], g.first_in_cell[cell] = g.first_in_cell[cell], bus


@inlined
def _add_half(g: _Growth, half: int, bus: int, other: int) -> None:
    g.halves[half, 0], g.halves[half, 1], g.first_half[bus] = g.first_half[bus], other, half


@inlined
def _join(g: _Growth, bus: int, other: int) -> None:
    if other >= 0:
        line = g.counts[_LINES]
        _add_half(g, 2 * line, bus, other)
        _add_half(g, 2 * line + 1, other, bus)
        g.lines[line, 0], g.lines[line, 1], g.counts[_LINES] = 2 * line, 2 * line + 1, line + 1


@inlined
def _split(g: _Growth, line: int) -> None:
    near, far, middle, new = g.lines[line, 0], g.lines[line, 1], g.counts[_BUSES], g.counts[_LINES]
    start, end = g.halves[far, 1], g.halves[near, 1]
    _add_bus(
        g, (g.place[start, 0] + g.place[end, 0]) / 2, (g.place[start, 1] + g.place[end, 1]) / 2
    )
    _add_half(g, 2 * new, middle, start)
    _add_half(g, 2 * new + 1, middle, end)
    g.halves[near, 1] = g.halves[far, 1] = middle
    g.lines[line, 1], g.lines[new, 0], g.lines[new, 1] = 2 * new, 2 * new + 1, far
    g.counts[_LINES] = new + 1


@inlined
def _partner(g: _Growth, bus: int, r: float) -> int:
    g.queue[0], g.hops[bus], done, count = bus, 0, 0, 1
    while done < count and (count < _MOST_VISITED or not done):
        half = g.first_half[g.queue[done]]
        while half >= 0:
            other, half = g.halves[half, 1], g.halves[half, 0]
            if g.hops[other] < 0:
                g.queue[count], g.hops[other], count = other, g.hops[g.queue[done]] + 1, count + 1
        done += 1
    found = _closest(g, bus, r, g.hops[g.queue[count - 1]] + 1)
    for k in range(count):
        g.hops[g.queue[k]] = -1
    return found


@inlined
def _closest(g: _Growth, bus: int, r: float, unreached: int) -> int:
    """The non-neighbour of least distance ÷ (hops + 1)^r in the cells around, or −1."""
    side, best, found, reach = g.counts[_SIDE], np.inf, -1, 2
    x, y = _cell(g, bus, 0), _cell(g, bus, 1)
    while found < 0 and reach < 2 * side + 2:
        for i in range(max(x - reach, 0), min(x + reach + 1, side)):
            for j in range(max(y - reach, 0), min(y + reach + 1, side)):
                other = g.first_in_cell[i * side + j]
                while other >= 0:
                    hops = g.hops[other] if g.hops[other] >= 0 else unreached
                    dx, dy = (
                        g.place[other, 0] - g.place[bus, 0],
                        g.place[other, 1] - g.place[bus, 1],
                    )
                    squared = (dx * dx + dy * dy) * ((hops + 1.0) ** (-2 * r) if r else 1.0)
                    if other != bus and hops > 1 and squared < best:
                        best, found = squared, other
                    other = g.next_in_cell[other]
        reach *= 2
    return found
