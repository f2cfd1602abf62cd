"""Every bus's room on a tree or cactus, in O(nT): one pass to the root, and one back.

Takes the grid's blocks, line limits and admittances, and each bus's demand and generation bounds.
Gives the most that a battery at each bus could charge (GIVE) and discharge (TAKE) in each period.

A bus starts with the room of its own generators and load. On the way up, each block adds to its
top bus what it can exchange there: a bridge clips its far side's room at its limit, and `ring`
has the formula for a ring. The root is then complete. On the way down, each block takes in the
room of the rest of the grid at its top, and completes its other buses.

Kernels hold `room` in the shape (tiles, n, 2, WIDTH), and work on a tile's periods at once.
"""

import numpy as np

from sweep.compiled import inlined, kernel
from sweep.compiled.lanes import WIDTH, Lanes, least, load, read, splat, store
from sweep.solvers.exchange.blocks import Blocks, block_size
from sweep.solvers.exchange.ring import (
    Ring,
    bound,
    empty_ring,
    exchange,
    retighten,
    tighten,
)
from sweep.solvers.room import GIVE, TAKE
from sweep.support.arrays import Floats

#: A shortfall below this share of the total demand is rounding.
ROUNDING = 1e-12


@kernel
def own_room(demand: Floats, low: Floats, high: Floats, ceiling: float, room: Floats) -> None:
    """Fill `room` with each bus's own: it gives high − demand, and takes demand − low.

    `low` is empty if it is all zero. No schedule uses more than `ceiling` from one bus, and capping
    there keeps sums finite and accurate.
    """
    n, periods = demand.shape
    for tile in range(len(room)):
        rows, count = room[tile], periods - tile * WIDTH
        for bus in range(n):
            start = bus * periods + tile * WIDTH
            load_ = read(demand, start, count)
            store(rows, bus, GIVE, least(read(high, start, count) - load_, ceiling))
            store(rows, bus, TAKE, load_ - read(low, start, count) if low.size else load_)


@kernel
def ring_space(blocks: Blocks) -> Ring:
    """Working space for the longest ring among these blocks."""
    longest = 0
    for k in range(len(blocks.bus_start) - 1):
        longest = max(longest, block_size(blocks, k)[0])
    return empty_ring(longest)


@inlined
def _add(room: Floats, bus: int, give: Lanes, take: Lanes) -> None:
    store(room, bus, GIVE, load(room, bus, GIVE) + give)
    store(room, bus, TAKE, load(room, bus, TAKE) + take)


@inlined
def _open_ring(
    blocks: Blocks,
    k: int,
    limit: Floats,
    admittance: Floats,
    ceiling: float,
    room: Floats,
    ring: Ring,
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Copy ring k into `ring`, with its top as the receiver.

    Returns what the other buses can give and take in sum, and the moments of the two sides.
    """
    size = block_size(blocks, k)[0]
    gives, takes = splat(0.0), splat(0.0)
    for j in range(size):
        line = blocks.lines[blocks.line_start[k] + j]
        ring.limit[j] = min(limit[line], ceiling)
        ring.reactance[j] = 1.0 / admittance[line]
        if j:
            bus = blocks.buses[blocks.bus_start[k] + j]
            give, take = load(room, bus, GIVE), load(room, bus, TAKE)
            store(ring.rows, j, GIVE, give)
            store(ring.rows, j, TAKE, take)
            gives += give
            takes += take
    return gives, takes, tighten(ring, size, GIVE), tighten(ring, size, TAKE)


@kernel
def pass_up(
    blocks: Blocks, start: int, stop: int, limit: Floats, admittance: Floats, ceiling: float,
    room: Floats, ring: Ring, slack: Floats,
) -> None:  # fmt: skip
    """Add to the top of blocks start … stop − 1 what each can exchange with it.

    `slack`, of shape (tiles, 1, WIDTH), turns negative in the periods when a block is infeasible.
    """
    for tile in range(len(room)):
        rows, margin = room[tile], load(slack, tile, 0)
        for k in range(start, stop):
            size, n_lines = block_size(blocks, k)
            if n_lines == 1:
                child = blocks.buses[blocks.bus_start[k] + 1]
                most = min(limit[blocks.lines[blocks.line_start[k]]], ceiling)
                give = least(load(rows, child, GIVE), most)
                take = least(load(rows, child, TAKE), most)
            else:
                gives, takes, up, down = _open_ring(
                    blocks, k, limit, admittance, ceiling, rows, ring
                )
                give = exchange(ring, size, 0, GIVE, gives, up, down)
                take = exchange(ring, size, 0, TAKE, takes, down, up)
                reactance = 0.0
                for j in range(size):
                    margin = least(margin, bound(ring, j, GIVE) + bound(ring, j, TAKE))
                    reactance += ring.reactance[j]
                margin = least(margin, least(up, down) * (1.0 / reactance))
            margin = least(margin, give + take)
            _add(rows, blocks.buses[blocks.bus_start[k]], give, take)
        store(slack, tile, 0, margin)


@kernel
def pass_down(
    blocks: Blocks, start: int, stop: int, limit: Floats, admittance: Floats, ceiling: float,
    room: Floats, ring: Ring,
) -> None:  # fmt: skip
    """Complete the other buses of blocks stop − 1 … start, once each one's top is complete.

    What a block sent up is worked out again rather than stored, which halves the memory.
    """
    for tile in range(len(room)):
        rows = room[tile]
        for k in range(stop - 1, start - 1, -1):
            size, n_lines = block_size(blocks, k)
            first = blocks.bus_start[k]
            give, take = (
                load(rows, blocks.buses[first], GIVE),
                load(rows, blocks.buses[first], TAKE),
            )
            if n_lines == 1:
                child = blocks.buses[first + 1]
                most = min(limit[blocks.lines[blocks.line_start[k]]], ceiling)
                give -= least(load(rows, child, GIVE), most)
                take -= least(load(rows, child, TAKE), most)
                _add(rows, child, least(give, most), least(take, most))
                continue
            gives, takes, up, down = _open_ring(blocks, k, limit, admittance, ceiling, rows, ring)
            for j in range(size):
                if j:
                    up = retighten(ring, size, j, GIVE, up)
                    down = retighten(ring, size, j, TAKE, down)
                    given = gives - load(ring.rows, j, GIVE)
                    taken = takes - load(ring.rows, j, TAKE)
                else:
                    given, taken = gives, takes
                given = exchange(ring, size, j, GIVE, given, up, down)
                taken = exchange(ring, size, j, TAKE, taken, down, up)
                if j:
                    _add(rows, blocks.buses[first + j], given, taken)
                else:  # the top joins the ring with all that does not come from it
                    store(ring.rows, 0, GIVE, give - given)
                    store(ring.rows, 0, TAKE, take - taken)
                    gives += give - given
                    takes += take - taken


@kernel
def first_infeasible(blocks: Blocks, room: Floats, slack: Floats, turnover: float) -> int:
    """After the pass up: the first period that cannot be served without a battery, or −1."""
    for tile in range(len(room)):
        rows, margin = room[tile], load(slack, tile, 0)
        for bus in range(len(blocks.root)):
            if blocks.root[bus] == bus:
                margin = least(margin, least(load(rows, bus, GIVE), load(rows, bus, TAKE)))
        store(slack, tile, 0, margin)
        for lane in range(WIDTH):
            if slack[tile, 0, lane] < -ROUNDING * turnover:
                return tile * WIDTH + lane
    return -1


def tiled(room: Floats) -> Floats:
    """(buses, 2, T) as the kernels hold it: (tiles, buses, 2, WIDTH)."""
    periods = room.shape[-1]
    padded = room[..., np.minimum(np.arange(-(-periods // WIDTH) * WIDTH), periods - 1)]
    return np.array(padded.reshape(len(room), 2, -1, WIDTH).transpose(2, 0, 1, 3), order="C")
