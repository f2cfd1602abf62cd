"""A battery's best schedule at each of some buses, given their supply curves, and what it saves.

Problem. A supply curve gives a bus's price in one period as a function of the battery's power. Let
c[t](Δ) be the cost of changing the state of charge by Δ MWh in period t: the area under that
period's curve, plus wear. It is defined as far as the curve and the battery's power reach. With
s[t] the state of charge after period t, of T periods:

    minimise    Σ c[t](s[t] − s[t − 1])
    subject to  0 ≤ s[t] ≤ energy,   s[−1] = s[T − 1]

The saving is minus that minimum. A period has one Δ, so the battery never charges and discharges
simultaneously.

Terms. The module `steps` holds c[t] as a list of *steps*, in order of rising Δ. A step is a range
of Δ that comes from one segment of the curve. Its *width* is in MWh, and its *slope* is dc/dΔ, the
cost per MWh stored. A step is *flat* if its slope is constant. The *idle point* is Δ = 0, where the
discharging steps end and the charging steps begin. In the code, `change` is Δ, `segments` holds the
segments of all curves, and `span` gives the range of `segments` that makes up each curve.

Method. Three solvers are tried in turn, an arrangement that is this project's own.

1. `convex` solves the relaxation that allows charging and discharging at once. Its schedule is
   the answer unless it gains by that, which requires a negative price or a nonconvex curve.
2. `nonconvex` then solves the true problem by dynamic programming.
3. `by_highs` solves it as a MILP, if `nonconvex` gives up even at a coarser tolerance.

All three solvers require flat steps. Under quadratic costs, c[t] is therefore replaced by its
tangents at the ends of each step. The optimum on the tangents bounds the saving from above, while
the true saving of that schedule bounds it from below. Steps are split until the two bounds agree.

Duals. The value of stored energy, λ[t], is the dual of s[t] = s[t − 1] + Δ. The battery trades
until the slope of c[t] reaches λ[t], or until its power or the curve runs out. `schedule_duals`
takes λ from `convex`, and converts the slope at the scheduled Δ back into the bus's price.

Cost. The first two solvers take time linear in the number of segments, for each round of
refinement. Linear costs need one round. The MILP can take exponential time.
"""

from typing import NamedTuple

import numpy as np

from sweep.compiled import inlined, kernel, subroutine
from sweep.model.battery import StorageDevice
from sweep.solvers.storage import convex, nonconvex
from sweep.solvers.storage.steps import (
    Ratings,
    Steps,
    move_by,
    refine_steps,
    steps_from_curves,
    tangent_error,
    tangent_steps,
)
from sweep.solvers.supply_curves import SupplyCurves
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.errors import SolverError

#: A saving is accurate to this fraction of the schedule's turnover, which is Σ |c[t](Δ)|.
ACCURACY = 1e-10
#: The multiples of that accuracy which are accepted where `nonconvex` has given up. It needs fewer
#: breakpoints then, and over a long horizon the only alternative is a MILP that takes hours.
_COARSE, _COARSE_FOR_LONG_HORIZON = 1e2, 1e4
#: The most rounds of refinement for a schedule, and the fixed number for its duals.
_MAX_ROUNDS, _ROUNDS_FOR_DUALS = 200, 12
#: `price_taker_profits` holds the curves of so many buses × periods at once.
_CHUNK_SIZE = 100_000
#: For the duals, slopes are sampled at Δ·(1 ± _NEARBY), on either side of a possible breakpoint.
_NEARBY = 1e-9


class Schedules(NamedTuple):
    """The best schedule at each of some buses. The arrays have the shape (buses, T)."""

    #: In MW, negative while the battery charges.
    discharge: Floats
    #: What each period adds to the saving, in money.
    gain: Floats
    #: The number of buses that were solved at a coarser tolerance, or as a MILP.
    n_coarse: int = 0


class ScheduleDuals(NamedTuple):
    """The duals of one bus's schedule. Both arrays have the shape (T,), and are per MWh."""

    #: The value of stored energy.
    energy_price: Floats
    #: The bus's nodal price with the battery, or NaN while the battery is idle. Where a curve
    #: jumps, a range of prices is valid. This is then the price that agrees with `energy_price`, as
    #: it would in a single LP of the grid and the battery together.
    bus_price: Floats


class Accuracy(NamedTuple):
    """The accuracy of a schedule's cost on the tangents, in money."""

    #: The true cost less the cost on the tangents.
    error: float
    #: The largest error that is accepted.
    tolerance: float


def best_schedules(curves: SupplyCurves, device: StorageDevice, hours: float) -> Schedules:
    """Return the best schedule at each bus of `curves`, for periods that are `hours` long."""
    battery = _ratings(device, hours)
    n_buses, periods = curves.span.shape[:2]
    change, gain = np.empty((n_buses, periods)), np.empty((n_buses, periods))
    solved = np.zeros(n_buses, bool)
    # Most problems never need the second kernel, and so never wait for it to compile.
    _solve_convex(curves.span, curves.segments, battery, change, gain, solved)
    if not solved.all():
        _solve_nonconvex(curves.span, curves.segments, battery, change, gain, solved)
    for bus in np.flatnonzero(~solved):
        steps = steps_from_curves(curves.span[bus], curves.segments, battery)
        _solve_coarsely(steps, battery.energy, change[bus], gain[bus])
    efficiency = battery.one_way_efficiency
    discharge = np.where(change > 0, change / efficiency, change * efficiency) / -hours
    return Schedules(discharge + 0.0, gain, n_buses - int(solved.sum()))  # + 0 turns −0 into 0


def _ratings(device: StorageDevice, hours: float) -> Ratings:
    """Return the ratings as floats, because an integer among them would compile a second kernel."""
    numbers = device.power, device.energy, device.one_way_efficiency, device.wear, hours
    return Ratings(*map(float, numbers))


@kernel
def _solve_convex(
    span: Ints, segments: Floats, battery: Ratings, change: Floats, gain: Floats, solved: Bools
) -> None:
    """Solve bus after bus, until one would gain by charging and discharging simultaneously.

    Fill in `change` and `gain`, which are (buses, T), and mark each finished bus as `solved`.
    """
    periods, no_output = span.shape[1], np.empty(0)
    for bus in range(len(span)):
        steps = steps_from_curves(span[bus], segments, battery)
        bus_change = change[bus]
        for _ in range(_MAX_ROUNDS):
            flat = tangent_steps(steps)
            simultaneous_gain = convex.best_cycle(
                flat, battery.energy, bus_change, no_output, no_output
            )
            error, tolerance = fill_gains(steps, bus_change, gain[bus])
            if simultaneous_gain > tolerance:
                return
            if error <= tolerance:
                solved[bus] = True
                break
            steps = refine_steps(steps, bus_change, tolerance / periods)


@kernel
def _solve_nonconvex(
    span: Ints, segments: Floats, battery: Ratings, change: Floats, gain: Floats, solved: Bools
) -> None:
    """Solve the buses that are not yet `solved`, with `nonconvex` where the relaxation fails."""
    periods, no_output = span.shape[1], np.empty(0)
    for bus in range(len(span)):
        if solved[bus]:
            continue
        steps = steps_from_curves(span[bus], segments, battery)
        bus_change = change[bus]
        for _ in range(_MAX_ROUNDS):
            flat = tangent_steps(steps)
            simultaneous_gain = convex.best_cycle(
                flat, battery.energy, bus_change, no_output, no_output
            )
            error, tolerance = fill_gains(steps, bus_change, gain[bus])
            if simultaneous_gain > tolerance:
                allowed_gap = tolerance + ACCURACY * simultaneous_gain
                space = nonconvex.USUAL_SPACE
                if not nonconvex.best_cycle(flat, battery.energy, allowed_gap, bus_change, space):
                    break
                error, tolerance = fill_gains(steps, bus_change, gain[bus])
            if error <= tolerance:
                solved[bus] = True
                break
            steps = refine_steps(steps, bus_change, tolerance / periods)


def _solve_coarsely(steps: Steps, energy: float, change: Floats, gain: Floats) -> None:
    """Solve one bus with a multiple of the kernels' tolerance, and if need be as a MILP.

    `change` must hold some schedule, whose turnover sets the tolerance.
    """
    factor = _COARSE if len(change) <= nonconvex.SHORT_HORIZON else _COARSE_FOR_LONG_HORIZON
    _, tolerance = _fill_gains_from_python(steps, change, gain)
    for _ in range(_MAX_ROUNDS):
        flat = tangent_steps(steps)
        if not nonconvex.best_cycle(
            flat, energy, factor * tolerance, change, nonconvex.LARGEST_SPACE
        ):
            from sweep.solvers.storage import by_highs

            change[:] = by_highs.best_cycle(flat, energy)
        error, tolerance = _fill_gains_from_python(steps, change, gain)
        if error <= factor * tolerance:
            return
        steps = refine_steps(steps, change, factor * tolerance / len(change) / 10)
    raise SolverError("The schedule did not converge. Check the costs' units.")


@subroutine
def fill_gains(steps: Steps, change: Floats, gain: Floats) -> Accuracy:
    """Fill in each period's true gain from a schedule, and return the accuracy of the tangents."""
    error = turnover = cost_scale = 0.0
    for t in range(len(change)):
        move = move_by(steps, t, change[t])
        gain[t] = -move.cost
        turnover += abs(move.cost)
        error += tangent_error(steps, move)
        # An idle schedule has no turnover, and so would have no tolerance. A small part of the cost
        # of each period's first charging step is therefore added.
        step = steps.first_charging[t]
        if step < steps.first[t + 1]:
            cost_scale += abs(steps.slope[step]) * steps.width[step]
    return Accuracy(error, ACCURACY * (turnover + 1e-5 * cost_scale))


@kernel
def _fill_gains_from_python(steps: Steps, change: Floats, gain: Floats) -> Accuracy:
    return fill_gains(steps, change, gain)


def price_taker_profits(
    bus_limits: Floats, price: Floats, device: StorageDevice, hours: float
) -> Floats:
    """Return what the battery would earn at each bus if it did not move the prices there.

    `bus_limits` is the (buses, 2, T) MW that each bus can withdraw and inject, and `price` is
    (buses, T). The battery may charge and discharge simultaneously here, so with losses at negative
    prices the result is an upper bound.
    """
    n_buses, _, periods = bus_limits.shape
    profits, buses_per_chunk = np.empty(n_buses), max(_CHUNK_SIZE // periods, 1)
    for start in range(0, n_buses, buses_per_chunk):
        chunk = slice(start, start + buses_per_chunk)
        curves = SupplyCurves.flat(bus_limits[chunk], price[chunk])
        _relaxed_profits(curves.span, curves.segments, _ratings(device, hours), profits[chunk])
    return profits


@kernel
def _relaxed_profits(span: Ints, segments: Floats, battery: Ratings, profits: Floats) -> None:
    """Fill in each bus's optimum of the relaxation, on curves whose segments are all flat."""
    periods, no_output = span.shape[1], np.empty(0)
    change = np.empty(periods)
    for bus in range(len(span)):
        steps = steps_from_curves(span[bus], segments, battery)
        simultaneous_gain = convex.best_cycle(steps, battery.energy, change, no_output, no_output)
        profit = 0.0
        for t in range(periods):
            profit -= move_by(steps, t, change[t]).cost
        profits[bus] = max(profit + simultaneous_gain, 0.0)


def schedule_duals(
    curves: SupplyCurves, device: StorageDevice, hours: float, discharge: Floats
) -> ScheduleDuals:
    """Return the duals of `discharge`, which is a best schedule at the one bus of `curves`."""
    battery = _ratings(device, hours)
    efficiency = battery.one_way_efficiency
    change = np.where(discharge < 0, discharge * efficiency, discharge / efficiency) * -hours
    energy_value, slope = np.empty(len(change)), np.full(len(change), np.nan)
    _fill_duals(curves.span[0], curves.segments, battery, change, energy_value, slope)
    # This inverts the conversion in `steps`. With the one-way efficiency e, a price p has the
    # slope p / e when charging, and (p − wear)·e when discharging.
    bus_price = np.where(change > 0, slope * efficiency, slope / efficiency + battery.wear)
    return ScheduleDuals(energy_value, bus_price)


@kernel
def _fill_duals(
    span: Ints,
    segments: Floats,
    battery: Ratings,
    change: Floats,
    energy_value: Floats,
    slope: Floats,
) -> None:
    """Fill in `energy_value`, which is λ, and the `slope` of c[t] at each Δ that is not 0.

    The steps are refined around the schedule `change`, so that their tangents are accurate there.
    `convex` then solves the problem again, and only its duals are kept.
    """
    steps = steps_without_energy_limit(span, segments, battery)
    for _ in range(_ROUNDS_FOR_DUALS):
        steps = refine_steps(steps, change, 0.0)
    flat = tangent_steps(steps)
    _close_unused_sides(flat, change)
    convex.best_cycle(flat, battery.energy, np.empty(len(change)), energy_value, np.empty(0))
    for t in range(len(change)):
        if change[t] != 0:
            slope[t] = _marginal_slope(flat, battery, t, change[t], energy_value[t])


@kernel
def steps_without_energy_limit(span: Ints, segments: Floats, battery: Ratings) -> Steps:
    """Return steps that are cut off at the battery's power only, as the duals need them.

    If steps were also cut off at the energy capacity, a period that fills the battery from empty
    would meet two bounds at once. The shadow price could then fall on the step's width instead of
    on s ≤ energy, and would be missing from the value of stored energy.
    """
    power, _, one_way_efficiency, wear, hours = battery
    return steps_from_curves(
        span, segments, Ratings(power, np.inf, one_way_efficiency, wear, hours)
    )


@inlined
def _close_unused_sides(flat: Steps, change: Floats) -> None:
    """Forbid the direction that the schedule does not use, wherever the slope falls at Δ = 0.

    In such a period `convex` would charge and discharge at once, and so give the duals of another
    schedule. The charging steps are set to width 0 unless the schedule charges, and the discharging
    steps unless it discharges.
    """
    for t in range(len(change)):
        start, idle, stop = flat.first[t], flat.first_charging[t], flat.first[t + 1]
        if start < idle < stop and flat.slope[idle] < flat.slope[idle - 1]:
            for step in range(start, stop):
                is_used = change[t] < 0 if step < idle else change[t] > 0
                if not is_used:
                    flat.width[step] = 0.0


@inlined
def _marginal_slope(
    flat: Steps, battery: Ratings, t: int, change: float, energy_value: float
) -> float:
    """Return the slope of c[t] at Δ = `change`, which is not 0.

    The *inner* slope is sampled just short of Δ, towards the idle point, and the *outer* slope just
    beyond Δ. They differ only at a breakpoint. Any slope between them is then valid, and the one
    nearest to `energy_value` is returned.

    If the steps end at Δ, the outer slope depends on why. Where the grid can trade no more, it is
    infinite, so the price can move all the way to `energy_value`. Where the battery is at full
    power, it is the last step's slope, as the battery's rating does not affect the grid's price.
    """
    inner = move_by(flat, t, change * (1 - _NEARBY))
    outer = move_by(flat, t, change * (1 + _NEARBY))
    inner_slope: float = flat.slope[inner.last_step]
    outer_slope: float = flat.slope[outer.last_step]
    stored_per_mwh = battery.one_way_efficiency if change > 0 else 1 / battery.one_way_efficiency
    is_at_full_power = abs(change) >= battery.power * battery.hours * stored_per_mwh * (1 - _NEARBY)
    # The outer sample uses the whole of its last step if it has run past the end of the steps.
    if outer.used == flat.width[outer.last_step] and not is_at_full_power:
        outer_slope = np.inf if change > 0 else -np.inf
    lower, upper = min(inner_slope, outer_slope), max(inner_slope, outer_slope)
    return min(max(energy_value, lower), upper)
