"""Split a grid into its blocks, in O(n + m), by Hopcroft and Tarjan's depth-first search.

A block is a largest set of lines that no single bus's removal disconnects: a bridge, a ring or a
mesh. Blocks meet at cut buses and form a tree. Power that enters a block at a cut bus divides by
that block's reactances alone, so each block can be solved by itself.
"""

from typing import NamedTuple

import numpy as np

from sweep.compiled import inlined, kernel
from sweep.support.arrays import Floats, Ints


class Blocks(NamedTuple):
    """Block k has buses[bus_start[k]:bus_start[k + 1]], and lines likewise.

    A block comes after all that hang below it. Its first bus, its top, is the one nearest the
    root. A ring's buses are in order, and its line j runs from its bus j to the next.
    """

    bus_start: Ints
    buses: Ints
    line_start: Ints
    lines: Ints
    #: For each bus, the root of its island.
    root: Ints


@kernel
def adjacency(n: int, ends: Ints) -> tuple[Ints, Ints]:
    """The lines at each bus, as (start, stubs).

    A stub is one end of a line: an index into ends.flat.

    Bus b has stubs[start[b]:start[b + 1]]. Stub i lies on line i // 2, whose far end is stub i ^ 1.
    """
    flat = ends.reshape(-1)
    start = np.zeros(n + 2, np.int64)
    for end in flat:
        start[end + 2] += 1
    for bus in range(2, n + 2):
        start[bus] += start[bus - 1]
    stubs = np.empty(len(flat), np.int64)
    for i in range(len(flat)):
        stubs[start[flat[i] + 1]] = i
        start[flat[i] + 1] += 1
    return start, stubs


@kernel
def decompose(n: int, ends: Ints, first_root: int) -> Blocks:
    """The blocks of every island. `first_root` is the root of its island.

    The search keeps its path in an array, as a feeder can be too deep for recursion. When it
    returns from a bus below which no line reaches higher than its parent, all that it met since is
    a block.
    """
    m, flat = len(ends), ends.reshape(-1)
    start, stubs = adjacency(n, ends)
    cursor = start.copy()
    depth = np.full(n, -1)  # of a bus in the search; -1 until it is met
    root = np.empty(n, np.int64)
    # By depth: the bus, the line that led to it, the least depth that a line from below it
    # reaches, and how many buses and lines were waiting for their block when it was met.
    path = np.empty((n, 5), np.int64)
    waiting_buses, waiting_lines = np.empty(n, np.int64), np.empty(m, np.int64)
    bus_start, line_start = np.zeros(n + 1, np.int64), np.zeros(n + 1, np.int64)
    buses, lines = np.empty(2 * n, np.int64), np.empty(m, np.int64)
    count = n_buses = n_lines = 0

    for offset in range(n + 1):
        origin = offset - 1 if offset else first_root
        if depth[origin] >= 0:
            continue
        level = depth[origin] = 0
        root[origin] = origin
        path[0, 0], path[0, 1], path[0, 2] = origin, -1, 0
        while level >= 0:
            bus = path[level, 0]
            if cursor[bus] < start[bus + 1]:
                stub = stubs[cursor[bus]]
                cursor[bus] += 1
                line, other = stub >> 1, flat[stub ^ 1]
                if depth[other] < 0:
                    level += 1
                    depth[other], root[other] = level, origin
                    path[level, 0], path[level, 1], path[level, 2] = other, line, level
                    path[level, 3], path[level, 4] = n_buses, n_lines
                    waiting_buses[n_buses], waiting_lines[n_lines] = other, line
                    n_buses += 1
                    n_lines += 1
                elif depth[other] < level and line != path[level, 1]:
                    path[level, 2] = min(path[level, 2], depth[other])
                    waiting_lines[n_lines] = line
                    n_lines += 1
                continue
            if level and path[level, 2] >= level - 1:  # the bus above is a cut bus
                buses[bus_start[count]] = path[level - 1, 0]
                first_bus, first_line = path[level, 3], path[level, 4]
                bus_start[count + 1] = _move(
                    waiting_buses, first_bus, n_buses, buses, bus_start[count] + 1
                )
                line_start[count + 1] = _move(
                    waiting_lines, first_line, n_lines, lines, line_start[count]
                )
                n_buses, n_lines = first_bus, first_line
                count += 1
            elif level:
                path[level - 1, 2] = min(path[level - 1, 2], path[level, 2])
            level -= 1
    return Blocks(bus_start[: count + 1], buses, line_start[: count + 1], lines, root)


@inlined
def _move(source: Ints, start: int, stop: int, target: Ints, at: int) -> int:
    """Copy source[start:stop] to target[at:], and return the index after the copy."""
    for i in range(start, stop):
        target[at + i - start] = source[i]
    return at + stop - start


@inlined
def block_size(blocks: Blocks, k: int) -> tuple[int, int]:
    """How many buses and lines block k has."""
    return (
        blocks.bus_start[k + 1] - blocks.bus_start[k],
        blocks.line_start[k + 1] - blocks.line_start[k],
    )


@kernel
def has_closed_form(blocks: Blocks, admittance: Floats) -> bool:
    """Whether every block is a bridge, or a ring of positive reactances."""
    cactus = plain = True
    for k in range(len(blocks.bus_start) - 1):
        n_buses, n_lines = block_size(blocks, k)
        cactus &= n_lines <= n_buses
    for line in range(len(blocks.lines)):
        plain &= (admittance[line] > 0) & (admittance[line] < np.inf)
    for k in range(0 if plain else len(blocks.bus_start) - 1):  # a bridge may have any reactance
        for i in range(blocks.line_start[k], blocks.line_start[k + 1]):
            cactus &= block_size(blocks, k)[1] == 1 or 0 < admittance[blocks.lines[i]] < np.inf
    return cactus


@kernel
def rings_have_equal_limits(blocks: Blocks, limit: Floats) -> bool:
    """Whether all lines of each block share one limit, as Algorithm 1 assumes."""
    for k in range(len(blocks.bus_start) - 1):
        for i in range(blocks.line_start[k] + 1, blocks.line_start[k + 1]):
            if limit[blocks.lines[i]] != limit[blocks.lines[i - 1]]:
                return False
    return True
