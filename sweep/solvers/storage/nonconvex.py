"""The best cycle over flat steps that must be taken in their order, although their slopes may fall.

They fall where a lossy battery meets a negative price: it would earn by charging and discharging
at once, which it cannot. This is dynamic programming over the state of charge, with no grid of
states. The least cost of reaching each state is a piecewise-linear function, held by its corners.
It and a period's cost are cut into convex runs. Each pair of runs combines by merging slopes, and
the lower envelope of all pairs is the next function. A full or empty battery wipes out the past, so
the corners stay few and the time is linear in T.

For any function V, the least of (cost from V, once round the cycle) − V bounds the optimum. After
one round V has usually settled, and a cycle that meets this bound is found by tracing back. If not,
a short horizon tries each period as the one in which the battery is empty. A long one gives up.
"""

from typing import NamedTuple

import numpy as np

from sweep.compiled import inlined, kernel, subroutine
from sweep.solvers.storage.steps import Steps, landing, lowest
from sweep.support.arrays import Floats, Ints

_MOST_CORNERS, _MOST_KEPT, _SHORT = 4096, 20_000_000, 200
#: The rows of `_Work.scratch`.
_PAIR, _RUN, _ALL, _TAIL, _NOW = range(5)


class _Work(NamedTuple):
    #: (5, corners, 2): functions as (state, cost) corners.
    scratch: Floats
    #: Corners that are off the line through their neighbours by less than `rounding` are dropped.
    energy: float
    rounding: float


@kernel
def best_cycle(steps: Steps, energy: float, tolerance: float, change: Floats) -> bool:
    """Fills in `change` with a schedule within `tolerance` of the least cost.

    False if it gives up.
    """
    periods, swing = len(change), 0.0
    for k in range(steps.first[-1]):
        swing += steps.width[k]
    energy = min(energy, swing)  # no schedule needs more
    work = _Work(np.empty((5, _MOST_CORNERS, 2)), energy, 0.1 * tolerance / periods)
    flat = np.array([[0.0, 0.0], [energy, 0.0]])
    kept, first, _ = _round(work, steps, flat, 0)
    if first[-1] < 0:
        return False
    start = kept[first[-2] : first[-1]].copy()
    kept, first, offset = _round(work, steps, start, 0)
    if first[-1] < 0:
        return False
    end = kept[first[-2] : first[-1]]
    bound, state = np.inf, 0.0
    for corners in (start, end):
        for at in corners[:, 0]:
            bound = min(bound, offset + _value(end, at) - _value(start, at))
    state = _trace_back(steps, kept, first, 0, end[np.argmin(end[:, 1]), 0], change)
    closed = abs(_trace_back(steps, kept, first, 0, state, change) - state) <= 1e-11 * energy
    if closed and _cost(steps, change) <= bound + tolerance:
        return True
    best, trial = np.inf, np.empty(periods)
    for empty in range(periods if periods <= _SHORT else 0):
        kept, first, offset = _round(work, steps, flat[:1], empty)
        if first[-1] < 0:
            return False
        if offset + kept[first[-2], 1] < best:
            best = offset + kept[first[-2], 1]
            _trace_back(steps, kept, first, empty, 0.0, trial)
            for t in range(periods):
                change[t] = trial[t]
        if best <= bound + tolerance:
            break
    return periods <= _SHORT


@inlined
def _cost(steps: Steps, change: Floats) -> float:
    cost = 0.0
    for t in range(len(change)):
        cost += landing(steps, t, change[t])[0]
    return cost


@kernel
def _round(work: _Work, steps: Steps, start: Floats, origin: int) -> tuple[Floats, Ints, float]:
    """The function before each period from `origin` on, and after the last.

    Number k is kept[first[k]:first[k + 1]], less a constant, which for the last is returned.
    first[−1] is −1 if they have too many corners.
    """
    periods, now = len(steps.idle), work.scratch[_NOW]
    kept, first = np.empty((16 * periods + _MOST_CORNERS, 2)), np.zeros(periods + 2, np.int64)
    count, offset = _copy(start, 0, len(start), now, 0), 0.0
    for k in range(periods + 1):
        if first[k] + count > len(kept):
            grown = np.empty((2 * len(kept), 2))
            _copy(kept, 0, first[k], grown, 0)
            kept = grown
        first[k + 1] = _copy(now, 0, count, kept, first[k])
        if k < periods:
            count = _next_function(work, steps, (origin + k) % periods, count)
            if count < 0 or first[k + 1] > _MOST_KEPT:
                first[-1] = -1
                break
            base = now[0, 1]  # taken off, so that a long horizon costs no digits
            offset += base
            for i in range(count):
                now[i, 1] -= base
    return kept, first, offset


@inlined
def _copy(source: Floats, start: int, stop: int, target: Floats, at: int) -> int:
    for i in range(start, stop):
        target[at + i - start, 0], target[at + i - start, 1] = source[i, 0], source[i, 1]
    return at + stop - start


@inlined
def _slope(corners: Floats, i: int) -> float:
    return float((corners[i + 1, 1] - corners[i, 1]) / (corners[i + 1, 0] - corners[i, 0]))


@subroutine
def _next_function(work: _Work, steps: Steps, t: int, count: int) -> int:
    """Takes the function _NOW through period t. Returns its new count of corners, or −1."""
    now, pair, run, every = (
        work.scratch[_NOW],
        work.scratch[_PAIR],
        work.scratch[_RUN],
        work.scratch[_ALL],
    )
    if steps.first[t] == steps.first[t + 1]:
        return count
    shift = lowest(steps, t)
    cost, k, n_every = landing(steps, t, shift)[0], steps.first[t], 0
    while k < steps.first[t + 1]:
        stop = k + 1
        while stop < steps.first[t + 1] and steps.slope[stop] >= steps.slope[stop - 1]:
            stop += 1
        i = n_run = 0
        while True:
            last = min(i + 1, count - 1)
            while last < count - 1 and _slope(now, last) >= _slope(now, last - 1):
                last += 1
            if n_run + n_every + count + stop - k > _MOST_CORNERS // 3:
                return -1
            n_pair = _merged(now, i, last, steps, k, stop, shift, cost, work.energy, pair)
            n_run = _lower(work, run, n_run, pair, n_pair)
            i = last
            if i == count - 1:
                break
        n_every = _lower(work, every, n_every, run, n_run)
        for j in range(k, stop):
            shift, cost = shift + steps.width[j], cost + steps.width[j] * steps.slope[j]
        k = stop
    return _simplified(every, n_every, work, now)


@inlined
def _merged(
    now: Floats, i: int, last: int, steps: Steps, k: int, stop: int, shift: float, cost: float,
    energy: float, out: Floats,
) -> int:  # fmt: skip
    """The corners i … last with the steps k … stop − 1, both convex, on states up to `energy`."""
    state, cost, count = now[i, 0] + shift, now[i, 1] + cost, 0
    while (i < last or k < stop) and state < energy:
        if k == stop or (i < last and _slope(now, i) <= steps.slope[k]):
            width, slope = now[i + 1, 0] - now[i, 0], _slope(now, i)
            i += 1
        else:
            width, slope = steps.width[k], steps.slope[k]
            k += 1
        if state + width > 0:
            if not count:
                out[0, 0], out[0, 1], count = max(state, 0.0), cost + slope * max(-state, 0.0), 1
            out[count, 0] = min(state + width, energy)
            out[count, 1] = cost + slope * (out[count, 0] - state)
            count += out[count, 0] > out[count - 1, 0]
        state, cost = state + width, cost + slope * width
    if not count and -1e-12 * energy <= state <= energy * (1 + 1e-12):  # it only touches an end
        out[0, 0], out[0, 1], count = min(max(state, 0.0), energy), cost, 1
    return count


@inlined
def _at(corners: Floats, count: int, i: int, state: float) -> float:
    """The value at a state up to corner i and beyond the one before. Infinite outside."""
    if i < count and corners[i, 0] == state:
        return float(corners[i, 1])
    if i == 0 or i == count:
        return np.inf
    return float(corners[i - 1, 1] + _slope(corners, i - 1) * (state - corners[i - 1, 0]))


@subroutine
def _lower(work: _Work, a: Floats, n_a: int, b: Floats, n_b: int) -> int:
    """Turn `a` into the lower envelope of both, which is continuous. Returns its count."""
    if not (n_a and n_b):
        return n_a or _copy(b, 0, n_b, a, 0)
    count = n_a
    while count > 0 and a[count - 1, 0] >= b[0, 0]:  # what lies to the left of b stays
        count -= 1
    count = max(count - 1, 0)
    tail = work.scratch[_TAIL]
    n_tail, i, j = _copy(a, count, n_a, tail, 0), 0, 0
    before, lead, value = 0.0, np.nan, 0.0
    while i < n_tail or j < n_b:
        state = min(tail[i, 0] if i < n_tail else np.inf, b[j, 0] if j < n_b else np.inf)
        first, second = _at(tail, n_tail, i, state), _at(b, n_b, j, state)
        gap = first - second if max(first, second) < np.inf else np.nan
        if lead * gap < 0:  # they cross
            share = lead / (lead - gap)
            a[count, 0], a[count, 1] = (
                before + share * (state - before),
                value + share * (first - value),
            )
            count += before < a[count, 0] < state
        own_a, own_b = i < n_tail and tail[i, 0] == state, j < n_b and b[j, 0] == state
        if (
            (own_a and not gap > work.rounding)
            or (own_b and not gap < -work.rounding)
            or (lead * gap < 0)
        ):
            a[count, 0], a[count, 1] = state, min(first, second)
            count += 1
        before, lead, value, i, j = state, gap, first, i + own_a, j + own_b
    return count


@inlined
def _simplified(source: Floats, count: int, work: _Work, target: Floats) -> int:
    kept = _copy(source, 0, 1, target, 0)
    for i in range(1, count):
        start, end = target[kept - 1, 0], source[min(i + 1, count - 1), 0]
        if i < count - 1:
            share = (source[i, 0] - start) / (end - start)
            line = target[kept - 1, 1] + share * (source[i + 1, 1] - target[kept - 1, 1])
            if abs(source[i, 1] - line) <= work.rounding:
                continue
        if source[i, 0] > start:
            kept = _copy(source, i, i + 1, target, kept)
    return kept


@inlined
def _value(corners: Floats, state: float) -> float:
    """At the nearest state that the function has."""
    state, i = min(max(state, corners[0, 0]), corners[-1, 0]), 0
    while corners[i, 0] < state:
        i += 1
    return _at(corners, len(corners), i, state)


@subroutine
def _trace_back(
    steps: Steps, kept: Floats, first: Ints, origin: int, state: float, change: Floats
) -> float:
    """Fill in the cheapest schedule that ends in this state, and return the one it starts from."""
    periods = len(change)
    for k in range(periods - 1, -1, -1):
        t, before = (origin + k) % periods, kept[first[k] : first[k + 1]]
        low = high = lowest(steps, t)
        for j in range(steps.first[t], steps.first[t + 1]):
            high += steps.width[j]
        least, greatest = max(state - high, before[0, 0]), min(state - low, before[-1, 0])
        best, chosen, step = np.inf, state, low
        # The best lies at a corner of the period's cost or of the function.
        for j in range(steps.first[t] - 1, steps.first[t + 1] + len(before)):
            if j < steps.first[t + 1]:
                step += steps.width[j] if j >= steps.first[t] else 0.0
                source = min(max(state - step, least), greatest)
                cost = _value(before, source)
            else:
                source, cost = before[j - steps.first[t + 1], 0], before[j - steps.first[t + 1], 1]
                if not least <= source <= greatest:
                    continue
            cost = cost + landing(steps, t, state - source)[0]
            if cost < best:
                best, chosen = cost, source
        change[t], state = state - chosen, chosen
    return state
