"""The most that a ring can deliver to, or take from, each of its buses. Reactances are positive.

The ring has L buses, and line j, of reactance x_j, runs from bus j to bus j + 1. One bus at a time
is the receiver; call it 0. Every other bus j injects between a_j and b_j, so the flows obey

    φ_j = φ_{j−1} + injection_j,    |φ_j| ≤ limit_j,    Σ x_j φ_j = 0   (the voltage law).

1. `tighten` sweeps round the ring each way, and narrows the limits to W_j ≤ φ_j ≤ U_j.
2. `_end_flow` finds the extreme flow on one of the receiver's two lines. Given φ_0, the greatest
   flows are min(U_j, φ_0 + B_j) with B_j = b_1 + … + b_j, and the voltage law needs their weighted
   sum to reach 0.
3. `exchange` adds the two lines' extremes, and caps them at what the other buses have.

Swapping giving with taking negates all flows, so each formula is written once, for a `side`:

    rows[j, side]             b_j (side GIVE) or −a_j (side TAKE)
    rows[j, FORWARD + side]   the bound U_j or −W_j, tightened from the receiver forwards
    rows[j, BACKWARD + side]  the same, tightened from the receiver backwards

A `moment` is Σ x_j U_j, or −Σ x_j W_j. Every walk stops once it can change nothing further, so
a ring whose flows saturate costs O(L) for all its buses, and O(L²) at worst.
"""

from typing import NamedTuple

import numpy as np

from sweep.compiled import inlined, kernel
from sweep.compiled.lanes import WIDTH, Lanes, all_at_least, all_equal, least, load, splat, store
from sweep.support.arrays import Floats

FORWARD, BACKWARD = 2, 4
_UNCHECKED = 3


class Ring(NamedTuple):
    """Working space, large enough for the longest ring."""

    rows: Floats
    limit: Floats
    reactance: Floats


@kernel
def empty_ring(size: int) -> Ring:
    return Ring(np.empty((size, 6, WIDTH)), np.empty(size), np.empty(size))


@inlined
def _next(j: int, step: int, size: int) -> int:
    """The neighbour of position j on the ring, in the direction `step`."""
    j += step
    return 0 if j == size else size - 1 if j < 0 else j


@inlined
def bound(ring: Ring, j: int, side: int) -> Lanes:
    """U_j or −W_j."""
    return least(load(ring.rows, j, FORWARD + side), load(ring.rows, j, BACKWARD + side))


@inlined
def tighten(ring: Ring, size: int, side: int) -> Lanes:
    """Set one side's bounds for receiver 0, and return their moment."""
    flow = splat(ring.limit[0])
    store(ring.rows, 0, FORWARD + side, flow)
    for j in range(1, size):
        flow = least(ring.limit[j], flow + load(ring.rows, j, side))
        store(ring.rows, j, FORWARD + side, flow)
    flow, moment = splat(np.inf), splat(0.0)
    for j in range(size - 1, -1, -1):
        flow = least(ring.limit[j], flow)
        store(ring.rows, j, BACKWARD + side, flow)
        moment += bound(ring, j, side) * ring.reactance[j]
        flow += load(ring.rows, j, 1 - side)
    return moment


@inlined
def _replace(ring: Ring, j: int, direction: int, side: int, flow: Lanes) -> Lanes:
    """Set one bound, and return the change in the moment."""
    before = bound(ring, j, side)
    store(ring.rows, j, direction + side, flow)
    change: Lanes = (bound(ring, j, side) - before) * ring.reactance[j]
    return change


@inlined
def retighten(ring: Ring, size: int, receiver: int, side: int, moment: Lanes) -> Lanes:
    """Turn the bounds for `receiver` − 1 into those for `receiver`. Returns the new moment."""
    last = receiver - 1
    j, flow = receiver, splat(ring.limit[receiver])
    while j != last and not all_equal(flow, load(ring.rows, j, FORWARD + side)):
        moment += _replace(ring, j, FORWARD, side, flow)
        j = _next(j, 1, size)
        flow = least(ring.limit[j], flow + load(ring.rows, j, side))
    flow = load(ring.rows, _next(last, -1, size), FORWARD + side) + load(ring.rows, last, side)
    moment += _replace(ring, last, FORWARD, side, least(ring.limit[last], flow))

    j, flow = last, splat(ring.limit[last])
    while True:
        moment += _replace(ring, j, BACKWARD, side, flow)
        if j == receiver:
            return moment
        flow += load(ring.rows, j, 1 - side)
        j = _next(j, -1, size)
        flow = least(ring.limit[j], flow)
        if all_equal(flow, load(ring.rows, j, BACKWARD + side)):
            return moment


@inlined
def _end_flow(ring: Ring, size: int, line: int, step: int, side: int, moment: Lanes) -> Lanes:
    """The most that one of the receiver's two lines can bring it (GIVE) or carry off (TAKE).

    For line 0, step 1 and GIVE this is the least of −W_0 and, over k,

        (Σ_{j≤k} x_j B_j + Σ_{j>k} x_j U_j) / Σ_{j≤k} x_j.

    `supplied` is B_k, and `moment` becomes the numerator as k goes round the ring.
    """
    away = side if step == 1 else 1 - side
    flow = bound(ring, line, 1 - away)
    supplied, reactance = splat(0.0), 0.0
    for k in range(size):
        excess = supplied - bound(ring, line, away)
        # Once saturated, no later k gives less. A mispredicted exit costs more than a few steps.
        if k >= _UNCHECKED and all_at_least(excess, flow):
            break
        moment += excess * ring.reactance[line]
        reactance += ring.reactance[line]
        flow = least(flow, moment * (1.0 / reactance))
        following = _next(line, step, size)
        supplied += load(ring.rows, following if step == 1 else line, side)
        line = following
    return flow


@inlined
def exchange(
    ring: Ring, size: int, receiver: int, side: int, others: Lanes, moment: Lanes, mirror: Lanes
) -> Lanes:
    """What the ring can give to the receiver (GIVE), or take from it (TAKE).

    `others` is the sum of the other buses' room, `moment` this side's and `mirror` the other's.
    """
    first = _end_flow(ring, size, receiver, 1, side, moment)
    last = _end_flow(ring, size, _next(receiver, -1, size), -1, side, mirror)
    return least(others, first + last)
