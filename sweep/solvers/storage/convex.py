"""The best cycle of charge and discharge over flat steps, which it may take in any order.

That is exact where each period's slopes rise. Elsewhere it lets the battery charge and discharge at
once, and gives a bound.

The least cost of reaching each state of charge is convex and piecewise linear: a list of steps in
order of slope. A period merges its own steps into the list. Those at the cheap end are then *taken*
as far as is needed to keep the state above 0, and those at the dear end are dropped as far as they
would exceed the energy. What is taken of each period's steps is the schedule.

The battery must end as it began. Let λ be the price at which an unlimited battery buys as much as
it sells. A list that starts as one step of slope λ is, after one round of the periods, the same
after every round. A second round tells the state at the start, and a third takes the steps from
there. The time is linear in the number of steps, for a given ratio of energy to power.
"""

from typing import NamedTuple

import numpy as np

from sweep.compiled import inlined, kernel, subroutine
from sweep.solvers.storage.steps import Steps, lowest
from sweep.support.arrays import Floats, Ints


class _Round(NamedTuple):
    #: The list is the entries from ends[0] to ends[1]. An owner is a period, or T for the start.
    slope: Floats
    width: Floats
    owner: Ints
    ends: Ints
    #: The least and the greatest state of charge that can be reached.
    reach: Floats
    #: By owner: how much is taken.
    taken: Floats
    #: By period: the slopes of the last step taken and the last dropped, or infinite.
    floor: Floats
    cap: Floats


@kernel
def in_order(steps: Steps) -> Steps:
    """With each period's steps sorted by slope. These very steps, if they are."""
    ordered, copied = steps, False
    for t in range(len(steps.idle)):
        for k in range(steps.first[t] + 1, steps.first[t + 1]):
            j = k
            while j > steps.first[t] and ordered.slope[j - 1] > ordered.slope[j]:
                if not copied:
                    slopes, copied = steps.slope.copy(), True
                    ordered = Steps(steps.first, steps.idle, steps.width.copy(), slopes, slopes)
                for values in (ordered.slope, ordered.width):
                    values[j - 1], values[j] = values[j], values[j - 1]
                j -= 1
    return ordered


@kernel
def _balancing_price(steps: Steps, needed: float) -> tuple[float, float]:
    """The slope below which the steps are `needed` wide, and the share taken of those right at it.

    This is Hoare's selection, by width.
    """
    slope, width = steps.slope[: steps.first[-1]].copy(), steps.width[: steps.first[-1]].copy()
    count, price, share = len(slope), 0.0, 0.0
    while count:
        price, below, at = slope[count * 7919 // 12_809], 0.0, 0.0
        for k in range(count):
            below += width[k] * (slope[k] < price)
            at += width[k] * (slope[k] == price)
        share = min(max((needed - below) / at, 0.0), 1.0) if at else 0.0
        if below <= needed <= below + at:
            break
        higher, kept = needed > below, 0
        needed -= (below + at) * higher
        for k in range(count):
            stays = slope[k] > price if higher else slope[k] < price
            slope[kept], width[kept] = slope[k], width[k]
            kept += stays
        count = kept
    return price, share


@kernel
def best_cycle(steps: Steps, low: Floats, energy: float, change: Floats, worth: Floats) -> None:
    """Fills in each period's `change` of the state of charge. `steps` are `in_order`.

    `low` is each period's change before any step. `worth`, unless it is empty, gets the duals:
    what a stored MWh is worth in each period.
    """
    periods, count = len(low), steps.first[-1]
    price, share = _balancing_price(steps, -low.sum())
    state = least = greatest = 0.0
    for t in range(periods):
        change[t] = low[t]
        for k in range(steps.first[t], steps.first[t + 1]):
            change[t] += steps.width[k] * (
                share if steps.slope[k] == price else steps.slope[k] < price
            )
        state += change[t]
        least, greatest = min(least, state), max(greatest, state)
    worth[:] = price
    if greatest - least <= energy:
        return
    r = _Round(
        np.empty(2 * count + 1), np.empty(2 * count + 1), np.empty(2 * count + 1, np.int64),
        np.array([0, 1]), np.array([0.0, energy]), np.zeros(periods + 1),
        np.empty(periods), np.empty(periods),
    )  # fmt: skip
    r.slope[0], r.width[0], r.owner[0] = price, energy, periods
    _advance(r, steps, low, energy, 0, periods)
    r.owner[r.ends[0] : r.ends[1]], r.taken[periods] = periods, 0.0
    for first in range(0, periods, 32):
        _advance(r, steps, low, energy, first, min(first + 32, periods))
        if not len(worth) and _left_of_the_start(r, np.inf) == 0:
            break
    start = min(r.taken[periods] + _left_of_the_start(r, price), energy)
    for t in range(2 * len(worth) - 1, -1, -1):
        price = worth[t % periods] = min(max(price, r.floor[t % periods]), r.cap[t % periods])
    r.ends[:], r.reach[:], r.taken[:] = 0, start, 0.0
    _advance(r, steps, low, energy, 0, periods)
    _take(r, start)
    for t in range(periods):
        change[t] = low[t] + r.taken[t]


@inlined
def _left_of_the_start(r: _Round, below: float) -> float:
    left = 0.0
    for k in range(r.ends[0], r.ends[1]):
        left += r.width[k] * (r.owner[k] == len(r.floor) and r.slope[k] < below)
    return left


@subroutine
def _advance(r: _Round, steps: Steps, low: Floats, energy: float, first: int, stop: int) -> None:
    for t in range(first, stop):
        old, added = r.ends[1] - 1, 0.0
        r.ends[1] += steps.first[t + 1] - steps.first[t]
        to = r.ends[1] - 1
        for k in range(steps.first[t + 1] - 1, steps.first[t] - 1, -1):
            while old >= r.ends[0] and r.slope[old] > steps.slope[k]:
                r.slope[to], r.width[to], r.owner[to] = r.slope[old], r.width[old], r.owner[old]
                old, to = old - 1, to - 1
            r.slope[to], r.width[to], r.owner[to] = steps.slope[k], steps.width[k], t
            added, to = added + steps.width[k], to - 1
        r.reach[0] += low[t]
        r.reach[1] += low[t] + added
        r.floor[t], r.cap[t] = _take(r, 0.0), _drop(r, energy)


@inlined
def _take(r: _Round, state: float) -> float:
    """The cheapest steps, until no state below this is reached. Returns the last one's slope."""
    lacking, slope = state - r.reach[0], -np.inf
    while lacking > 0 and r.ends[0] < r.ends[1]:
        k = r.ends[0]
        part, slope = min(lacking, r.width[k]), r.slope[k]
        r.taken[r.owner[k]] += part
        r.width[k] -= part
        r.ends[0] += r.width[k] == 0
        lacking -= part
    r.reach[0] = max(r.reach[0], state)
    return float(slope)


@inlined
def _drop(r: _Round, energy: float) -> float:
    """The dearest steps, until no state above `energy` is reached. Returns the last one's slope."""
    excess, slope = r.reach[1] - energy, np.inf
    while excess > 0 and r.ends[0] < r.ends[1]:
        k = r.ends[1] - 1
        part, slope = min(excess, r.width[k]), r.slope[k]
        r.width[k] -= part
        r.ends[1] -= r.width[k] == 0
        excess -= part
    r.reach[1] = min(r.reach[1], energy)
    return float(slope)


@kernel
def lowest_changes(steps: Steps) -> Floats:
    low = np.empty(len(steps.idle))
    for t in range(len(low)):
        low[t] = lowest(steps, t)
    return low


@kernel
def gain_from_disorder(steps: Steps, ordered: Steps, low: Floats, change: Floats) -> Floats:
    """How much less each period costs with its steps `ordered` than in their true order."""
    gain = np.zeros(len(low))
    for t in range(len(low)):
        left = other = change[t] - low[t]
        for k in range(steps.first[t], steps.first[t + 1]):
            part, cheaper = min(left, steps.width[k]), min(other, ordered.width[k])
            gain[t] += part * steps.slope[k] - cheaper * ordered.slope[k]
            left, other = left - part, other - cheaper
    return gain
