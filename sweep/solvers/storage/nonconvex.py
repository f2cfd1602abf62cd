"""The best cyclic schedule on flat steps that must be taken in order, although slopes may fall.

Problem. As in `schedule`, minimise Σ c[t](Δ[t]) over T periods, where Δ[t] is the change in the
state of charge. The state stays between 0 and `energy`, and a *cycle* ends in the state in which it
starts. Here c[t] is piecewise linear but not convex. Its linear pieces are the *flat steps*, each
with a width in MWh and a *slope* in money per MWh stored.

Slopes fall where a lossy battery meets a negative price: it would earn by charging and
discharging simultaneously, which it cannot do. They also fall on an AC feeder at a negative price.

Method. It is this project's own: dynamic programming over the state of charge, without discretising
the states. The *value function* is the least cost of reaching each state s:

    V[t + 1](s) = min over Δ of V[t](s − Δ) + c[t](Δ),   for 0 ≤ s ≤ energy

It is piecewise linear, and is held by its breakpoints. Both V[t] and c[t] are cut into convex
*runs*, which are ranges over which the slope does not fall. Each pair of runs combines by merging
slopes, as in `convex`, and V[t + 1] is the lower envelope of all pairs.

For any V[0], the minimum of V[T] − V[0] is a lower bound on the cost of a cycle. After one pass
over the periods V has usually settled, and tracing back through a second pass finds a cycle that
meets this bound. If that cycle does not, and the horizon is short, each period in turn is tried as
one that starts with an empty battery. The method gives up if the horizon is long, or if there are
too many breakpoints.

Cost. Breakpoints are discarded as they move below the state 0 or above `energy`, so they usually
stay few, and the time and memory are then linear in T. Trying each period as the empty one takes up
to T more passes.
"""

from typing import NamedTuple

import numpy as np

from sweep.compiled import inlined, kernel, subroutine
from sweep.solvers.storage.steps import Steps, lowest_change, move_by
from sweep.support.arrays import Floats, Ints

#: The columns of a piecewise-linear function, whose rows are its breakpoints in order of state.
_STATE, _COST = range(2)
#: The usual and the largest number of rows for each function in a `_Workspace`.
USUAL_SPACE, LARGEST_SPACE = 4_096, 262_144
#: The most breakpoints in a whole `_History`.
_MAX_HISTORY = 20_000_000
#: A `_History` starts with space for this many breakpoints a period, and for one whole function.
_USUAL_POINTS = 16
#: Up to this many periods, each of them may be tried as the one before which the battery is empty.
SHORT_HORIZON = 200
#: The length of the first pass over a longer horizon.
_SETTLING_PERIODS = 500
#: Returned in place of a number of breakpoints that would not fit.
_TOO_MANY = -1


class _Workspace(NamedTuple):
    """The constants of one solve, and scratch space for the functions that a period needs."""

    energy: float
    #: A breakpoint is dropped if it lies within this cost of the line through its neighbours.
    rounding: float
    #: The value function.
    current: Floats
    #: One convex run of the value function, combined with one convex run of the period's steps.
    pair: Floats
    #: The lower envelope of the pairs for one run of steps, and the envelope of all runs so far.
    run_envelope: Floats
    envelope: Floats
    #: A copy of the part of an envelope that is being rewritten.
    overlap: Floats


class _History(NamedTuple):
    """The value functions of a pass: before each period, and after the last."""

    #: Function i is points[first[i] : first[i + 1]], less a constant.
    points: Floats
    first: Ints
    #: That constant, for the last function.
    offset: float
    #: The period at which the pass starts.
    first_period: int
    #: False if the pass was abandoned, because it had too many breakpoints.
    is_complete: bool


@kernel
def best_cycle(steps: Steps, energy: float, tolerance: float, change: Floats, space: int) -> bool:
    """Fill in `change` with a schedule within `tolerance` of the least cost, or return False.

    A value function may have about a tenth as many breakpoints as `space`.
    """
    periods, total_width = len(change), 0.0
    for step in range(steps.first[periods]):
        total_width += steps.width[step]
    energy = min(energy, total_width)  # no schedule needs more
    workspace = _new_workspace(energy, 0.1 * tolerance / periods, space)

    # The first pass starts from any state at no cost, and each other from where the last ended.
    # Over a long horizon, V usually settles within the last periods, so those are tried first.
    any_state = np.empty((2, 2))
    _set_point(any_state, 0, 0.0, 0.0)
    _set_point(any_state, 1, energy, 0.0)
    first_length = min(periods, _SETTLING_PERIODS)
    history = _forward_pass(workspace, steps, any_state, periods - first_length, first_length)
    bound = -np.inf
    for _ in range(1 if first_length == periods else 2):
        if not history.is_complete:
            return False
        initial = _last_function(history)
        history = _forward_pass(workspace, steps, initial, 0, periods)
        if not history.is_complete:
            return False
        final = _last_function(history)
        bound = _lower_bound(initial, final, history.offset)
        # The path to the cheapest final state starts from one that probably lies on the best cycle.
        state = _trace_back(steps, history, _cheapest_state(final), change)
        is_cycle = abs(_trace_back(steps, history, state, change) - state) <= 1e-11 * energy
        if is_cycle and _schedule_cost(steps, change) <= bound + tolerance:
            return True
    if periods > SHORT_HORIZON:
        return False

    # A cycle can be shifted down until the battery is empty at some time, so try every time.
    empty_state, best_cost = any_state[:1], np.inf
    for first_period in range(periods):
        history = _forward_pass(workspace, steps, empty_state, first_period, periods)
        if not history.is_complete:
            return False
        cost_to_end_empty = history.offset + history.points[history.first[periods], _COST]
        if cost_to_end_empty < best_cost:
            best_cost = cost_to_end_empty
            _trace_back(steps, history, 0.0, change)
        if best_cost <= bound + tolerance:
            break
    return True


@kernel
def _new_workspace(energy: float, rounding: float, space: int) -> _Workspace:
    shape = (space, 2)
    return _Workspace(
        energy,
        rounding,
        current=np.empty(shape),
        pair=np.empty(shape),
        run_envelope=np.empty(shape),
        envelope=np.empty(shape),
        overlap=np.empty(shape),
    )


@kernel
def _forward_pass(
    workspace: _Workspace, steps: Steps, initial: Floats, first_period: int, length: int
) -> _History:
    """Carry the value function `initial` through `length` periods, from `first_period` on."""
    periods, current = len(steps.first_charging), workspace.current
    points = np.empty((_USUAL_POINTS * length + len(current), 2))
    first = np.empty(length + 2, np.int64)
    first[0] = 0
    count, offset = _copy_points(initial, 0, len(initial), current, 0), 0.0
    for i in range(length + 1):
        if first[i] + count > len(points):
            larger = np.empty((2 * len(points), 2))
            _copy_points(points, 0, first[i], larger, 0)
            points = larger
        first[i + 1] = _copy_points(current, 0, count, points, first[i])
        if i == length:
            break
        count = _advance(workspace, steps, (first_period + i) % periods, count)
        if count == _TOO_MANY or first[i + 1] > _MAX_HISTORY:
            return _History(points, first, offset, first_period, False)
        # Keep the costs near 0, so that a long horizon loses no precision.
        first_cost = current[0, _COST]
        offset += first_cost
        for point in range(count):
            current[point, _COST] -= first_cost
    return _History(points, first, offset, first_period, True)


@kernel
def _last_function(history: _History) -> Floats:
    return history.points[history.first[-2] : history.first[-1]]


@subroutine
def _advance(workspace: _Workspace, steps: Steps, t: int, count: int) -> int:
    """Carry `workspace.current`, which has `count` breakpoints, through period t.

    Return its new number of breakpoints, or _TOO_MANY.
    """
    current, last_point = workspace.current, count - 1
    run_start, period_stop = steps.first[t], steps.first[t + 1]
    if run_start == period_stop:
        return count
    # The period's change in the state of charge, and its cost, where the run of steps starts.
    change = lowest_change(steps, t)
    cost = move_by(steps, t, change).cost
    n_envelope = 0
    while run_start < period_stop:
        run_stop = run_start + 1
        while run_stop < period_stop and not _falls(
            steps.slope[run_stop - 1], steps.slope[run_stop]
        ):
            run_stop += 1
        left = n_run = 0
        while True:
            # The value function is convex from the breakpoint `left` to the breakpoint `right`.
            right = min(left + 1, last_point)
            while right < last_point and _slope(current, right) >= _slope(current, right - 1):
                right += 1
            # The factor of 3 leaves space for the breakpoints at which functions cross.
            if n_run + n_envelope + count + run_stop - run_start > len(current) // 3:
                return _TOO_MANY
            n_pair = _combine_runs(workspace, left, right, steps, run_start, run_stop, change, cost)
            n_run = _lower_envelope(
                workspace, workspace.run_envelope, n_run, workspace.pair, n_pair
            )
            if right == last_point:
                break
            left = right
        n_envelope = _lower_envelope(
            workspace, workspace.envelope, n_envelope, workspace.run_envelope, n_run
        )
        for step in range(run_start, run_stop):
            change += steps.width[step]
            cost += steps.width[step] * steps.slope[step]
        run_start = run_stop
    return _copy_simplified(workspace.envelope, n_envelope, workspace.rounding, current)


@inlined
def _falls(slope: float, next_slope: float) -> bool:
    """Return whether the next step's slope is lower by more than rounding error."""
    return slope - next_slope > 1e-14 * abs(slope)


@inlined
def _combine_runs(
    workspace: _Workspace,
    point: int,
    last_point: int,
    steps: Steps,
    step: int,
    stop_step: int,
    change: float,
    change_cost: float,
) -> int:
    """Merge the slopes of two convex runs into `workspace.pair`, and return its breakpoints' count.

    One run is the value function from `point` to `last_point`. The other is the steps from `step`
    up to `stop_step`, which start at this `change` in the state of charge and its cost. The result
    is cut off at the states 0 and `energy`.
    """
    current, pair, energy = workspace.current, workspace.pair, workspace.energy
    state, cost = current[point, _STATE] + change, current[point, _COST] + change_cost
    count = 0
    while (point < last_point or step < stop_step) and state < energy:
        if step == stop_step or (
            point < last_point and _slope(current, point) <= steps.slope[step]
        ):
            width = current[point + 1, _STATE] - current[point, _STATE]
            slope = _slope(current, point)
            point += 1
        else:
            width, slope = steps.width[step], steps.slope[step]
            step += 1
        if state + width > 0:
            if count == 0:
                _set_point(pair, 0, max(state, 0.0), cost + slope * max(-state, 0.0))
                count = 1
            end_state = min(state + width, energy)
            if end_state > pair[count - 1, _STATE]:
                _set_point(pair, count, end_state, cost + slope * (end_state - state))
                count += 1
        state += width
        cost += slope * width
    if count == 0 and -1e-12 * energy <= state <= energy * (1 + 1e-12):
        # The result only touches the empty or the full state.
        _set_point(pair, 0, min(max(state, 0.0), energy), cost)
        count = 1
    return count


@subroutine
def _lower_envelope(
    workspace: _Workspace, envelope: Floats, n_envelope: int, new: Floats, n_new: int
) -> int:
    """Lower `envelope` to the function `new` wherever that is less. Return its breakpoints' count.

    The lower envelope of the two must be continuous.
    """
    if n_envelope == 0:
        return _copy_points(new, 0, n_new, envelope, 0)
    if n_new == 0:
        return n_envelope
    # What lies to the left of the new function stays in place.
    count = n_envelope
    while count > 0 and envelope[count - 1, _STATE] >= new[0, _STATE]:
        count -= 1
    count = max(count - 1, 0)
    old = workspace.overlap
    n_old = _copy_points(envelope, count, n_envelope, old, 0)

    # Visit the breakpoints of both in order. The gap is NaN where only one of them is defined.
    i = j = 0
    previous_state, previous_old_cost, previous_gap = 0.0, 0.0, np.nan
    while i < n_old or j < n_new:
        old_state = old[i, _STATE] if i < n_old else np.inf
        new_state = new[j, _STATE] if j < n_new else np.inf
        state = min(old_state, new_state)
        old_cost, new_cost = _interpolate(old, n_old, i, state), _interpolate(new, n_new, j, state)
        gap = old_cost - new_cost if max(old_cost, new_cost) < np.inf else np.nan
        is_needed = False
        if previous_gap * gap < 0:  # the two have crossed
            is_needed = True
            share = previous_gap / (previous_gap - gap)
            crossing = previous_state + share * (state - previous_state)
            if previous_state < crossing < state:
                crossing_cost = previous_old_cost + share * (old_cost - previous_old_cost)
                _set_point(envelope, count, crossing, crossing_cost)
                count += 1
        # A function's breakpoint is needed unless the other function is clearly lower there.
        if old_state == state:
            i += 1
            if not gap > workspace.rounding:
                is_needed = True
        if new_state == state:
            j += 1
            if not gap < -workspace.rounding:
                is_needed = True
        if is_needed:
            _set_point(envelope, count, state, min(old_cost, new_cost))
            count += 1
        previous_state, previous_old_cost, previous_gap = state, old_cost, gap
    return count


@inlined
def _copy_simplified(source: Floats, count: int, rounding: float, target: Floats) -> int:
    """Copy a function without its repeated and collinear breakpoints. Return how many are left."""
    _set_point(target, 0, source[0, _STATE], source[0, _COST])
    n_kept = 1
    for i in range(1, count):
        kept_state, kept_cost = target[n_kept - 1, _STATE], target[n_kept - 1, _COST]
        state, cost = source[i, _STATE], source[i, _COST]
        if i < count - 1:
            share = (state - kept_state) / (source[i + 1, _STATE] - kept_state)
            cost_on_line = kept_cost + share * (source[i + 1, _COST] - kept_cost)
            if abs(cost - cost_on_line) <= rounding:
                continue
        if state > kept_state:
            _set_point(target, n_kept, state, cost)
            n_kept += 1
    return n_kept


@inlined
def _lower_bound(initial: Floats, final: Floats, offset: float) -> float:
    """Return the minimum of `final` + `offset` − `initial`, by trying all their breakpoints."""
    bound = np.inf
    for function in (initial, final):
        for point in range(len(function)):
            state = function[point, _STATE]
            bound = min(bound, offset + _cost_at(final, state) - _cost_at(initial, state))
    return bound


@subroutine
def _trace_back(steps: Steps, history: _History, state: float, change: Floats) -> float:
    """Fill in the cheapest schedule that ends in `state`, and return the state it starts from."""
    periods = len(change)
    for i in range(periods - 1, -1, -1):
        t = (history.first_period + i) % periods
        before = history.points[history.first[i] : history.first[i + 1]]
        previous_state = _best_previous_state(steps, t, before, state)
        change[t], state = state - previous_state, previous_state
    return state


@inlined
def _best_previous_state(steps: Steps, t: int, before: Floats, state: float) -> float:
    """Return the best state from which to reach `state` in period t, whose V is `before`.

    Either that state is a breakpoint of the value function, or the change from it is a breakpoint
    of the period's cost.
    """
    start, stop = steps.first[t], steps.first[t + 1]
    change = highest_change = lowest_change(steps, t)
    for step in range(start, stop):
        highest_change += steps.width[step]
    lowest = max(state - highest_change, before[0, _STATE])
    highest = min(state - change, before[-1, _STATE])
    best_cost, best_state = np.inf, state
    for step in range(start, stop + 1):
        previous = min(max(state - change, lowest), highest)
        cost = _cost_at(before, previous) + move_by(steps, t, state - previous).cost
        if cost < best_cost:
            best_cost, best_state = cost, previous
        if step < stop:
            change += steps.width[step]
    for point in range(len(before)):
        previous = before[point, _STATE]
        if lowest <= previous <= highest:
            cost = before[point, _COST] + move_by(steps, t, state - previous).cost
            if cost < best_cost:
                best_cost, best_state = cost, previous
    return best_state


@inlined
def _schedule_cost(steps: Steps, change: Floats) -> float:
    cost = 0.0
    for t in range(len(change)):
        cost += move_by(steps, t, change[t]).cost
    return cost


@inlined
def _cheapest_state(function: Floats) -> float:
    cheapest = 0
    for point in range(len(function)):
        if function[point, _COST] < function[cheapest, _COST]:
            cheapest = point
    return float(function[cheapest, _STATE])


@inlined
def _cost_at(function: Floats, state: float) -> float:
    """Return a function's value at `state`, or at the nearest state at which it is defined."""
    state = min(max(state, function[0, _STATE]), function[-1, _STATE])
    point = 0
    while function[point, _STATE] < state:
        point += 1
    return _interpolate(function, len(function), point, state)


@inlined
def _interpolate(function: Floats, count: int, point: int, state: float) -> float:
    """Return the value at a state after breakpoint `point` − 1 and up to `point`, or ∞ outside."""
    if point < count and function[point, _STATE] == state:
        return float(function[point, _COST])
    if point == 0 or point == count:
        return np.inf
    distance = state - function[point - 1, _STATE]
    return float(function[point - 1, _COST] + _slope(function, point - 1) * distance)


@inlined
def _slope(function: Floats, point: int) -> float:
    """Return the slope between a breakpoint and the next."""
    rise = function[point + 1, _COST] - function[point, _COST]
    return float(rise / (function[point + 1, _STATE] - function[point, _STATE]))


@inlined
def _set_point(function: Floats, point: int, state: float, cost: float) -> None:
    function[point, _STATE], function[point, _COST] = state, cost


@inlined
def _copy_points(source: Floats, start: int, stop: int, target: Floats, target_start: int) -> int:
    """Copy source[start:stop] into `target`, and return the row of `target` after the copy."""
    for i in range(start, stop):
        _set_point(target, target_start + i - start, source[i, _STATE], source[i, _COST])
    return target_start + stop - start
