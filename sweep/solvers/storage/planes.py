"""The power and energy with the highest net saving at one bus, by a cutting-plane method.

Problem. Let S(P, E) be the saving of a battery of P MW and E MWh that may charge and discharge
simultaneously, as a mean over the scenarios. It is concave. Within a convex polygon of sizes:

    maximise  S(P, E) − cost_per_mw·P − cost_per_mwh·E

Method. This is Kelley's cutting-plane algorithm, as set out in the "Introductory theory" tutorial
of SDDP.jl. Each size that is tried gives a plane that lies above S and touches it there. The next
size to try is the highest point under all planes so far, whose height is an upper bound. Under
linear costs, the search ends at the exact vertex.

The planes come from Lagrangian duality. If λ[t] is paid for each MWh stored in period t, the
periods become independent. Each period then trades on those segments of its supply curves (the
bus's price against the battery's power) that make a profit at λ[t], up to the power P. Each MWh of
E earns Σ max(λ[t] − λ[t − 1], 0), by being full whenever λ rises. Any λ thus bounds S from above,
and the value of stored energy from `convex`, which solves the schedule at a given size, is the λ
whose bound is tight at that size.

Cost. It takes some tens of schedules per scenario, each linear in the number of segments. Finding
the highest point under n planes takes O(n²) clippings of a polygon, whatever the horizon.
"""

from typing import NamedTuple

import numpy as np

from sweep.compiled import inlined, kernel
from sweep.solvers.injection_limits import INJECTION, WITHDRAWAL
from sweep.solvers.storage import convex
from sweep.solvers.storage.schedule import fill_gains, steps_without_energy_limit
from sweep.solvers.storage.steps import Ratings, refine_steps, tangent_steps
from sweep.solvers.supply_curves import FIRST_PRICE, LAST_PRICE, POWER, START, STOP
from sweep.support.arrays import Floats, Ints

#: The columns of an array of sizes, such as the vertices of a polygon.
MW, MWH = range(2)
#: The columns of an array of planes: the net saving at size 0, and its slopes.
_INTERCEPT, _PER_MW, _PER_MWH = range(3)
#: The most sizes that are tried, and the most rounds in which one schedule's piecewise-linear
#: approximation of quadratic costs is refined.
_MAX_PLANES, _MAX_ROUNDS = 150, 30
#: The maximum is found to this share of the saving before capital costs.
_ACCURACY = 2e-10


class SizingProblem(NamedTuple):
    """One bus's supply curves in all scenarios, end to end, and the battery's technology."""

    #: As in `SupplyCurves`, but with no axis for the bus: `span` gives, by period and side, the
    #: START and STOP of a curve's rows in `segments`.
    span: Ints
    segments: Floats
    #: Scenario s has the periods from first_period[s] up to first_period[s + 1], of hours[s] each.
    first_period: Ints
    hours: Floats
    #: The square root of the round-trip efficiency, and the cost of each MWh that is discharged.
    one_way_efficiency: float
    wear: float


class BoundedSize(NamedTuple):
    """A size, with an upper bound on the net saving of every size in the polygon."""

    power: float
    energy: float
    bound: float


class _Tangent(NamedTuple):
    """The saving at one size before capital costs, and its slopes there."""

    saving: float
    per_mw: float
    per_mwh: float


@kernel
def longest_curve(span: Ints, segments: Floats) -> float:
    """Return the length in MW of the longest of one bus's curves."""
    longest = 0.0
    for t in range(len(span)):
        for side in (WITHDRAWAL, INJECTION):
            power = 0.0
            for segment in range(span[t, side, START], span[t, side, STOP]):
                power += segments[segment, POWER]
            longest = max(longest, power)
    return longest


@kernel
def maximise_net_saving(
    problem: SizingProblem,
    cost_per_mw: float,
    cost_per_mwh: float,
    region: Floats,
    cutoff: float,
    simultaneous_gain: Floats,
) -> BoundedSize:
    """Return the best size in a region, and an upper bound on its mean net saving.

    Args:
        problem: the curves and the battery's technology.
        cost_per_mw: the capital cost of a MW, as a mean over the scenarios.
        cost_per_mwh: the capital cost of a MWh, likewise.
        region: the vertices of a convex polygon of sizes. The search starts at the first.
        cutoff: the search stops early once the bound falls to this net saving.
        simultaneous_gain: filled with what each period gains at the best size by charging and
            discharging simultaneously.
    """
    planes, trial_gain = np.empty((_MAX_PLANES, 3)), np.empty(len(simultaneous_gain))
    power, energy, bound = region[0, MW], region[0, MWH], np.inf
    best_net_saving, best_power, best_energy, tolerance = -np.inf, power, energy, 0.0
    for plane in range(_MAX_PLANES):
        saving, per_mw, per_mwh = mean_tangent(problem, power, energy, trial_gain)
        planes[plane, _INTERCEPT] = saving - per_mw * power - per_mwh * energy
        planes[plane, _PER_MW] = per_mw - cost_per_mw
        planes[plane, _PER_MWH] = per_mwh - cost_per_mwh
        net_saving = saving - cost_per_mw * power - cost_per_mwh * energy
        if net_saving > best_net_saving:
            best_net_saving, best_power, best_energy = net_saving, power, energy
            # A size that saves nothing gives no scale, so the last tolerance is tightened instead.
            tolerance = _ACCURACY * saving if saving > 0 else 1e-3 * tolerance
            for t in range(len(trial_gain)):
                simultaneous_gain[t] = trial_gain[t]
        power, energy, bound = _highest_point(planes[: plane + 1], region)
        if bound <= max(best_net_saving + tolerance, cutoff):
            break
    return BoundedSize(best_power, best_energy, bound)


@kernel
def mean_tangent(
    problem: SizingProblem, power: float, energy: float, simultaneous_gain: Floats
) -> _Tangent:
    """Return the tangent plane at this size, as a mean over the scenarios."""
    n_scenarios = len(problem.hours)
    saving = per_mw = per_mwh = 0.0
    for scenario in range(n_scenarios):
        hours = problem.hours[scenario]
        battery = Ratings(power, energy, problem.one_way_efficiency, problem.wear, hours)
        start, stop = problem.first_period[scenario], problem.first_period[scenario + 1]
        span = problem.span[start:stop]
        value = _energy_value(span, problem.segments, battery, simultaneous_gain[start:stop])
        tangent = _dual_bound(span, problem.segments, battery, value)
        saving += tangent.saving / n_scenarios
        per_mw += tangent.per_mw / n_scenarios
        per_mwh += tangent.per_mwh / n_scenarios
    return _Tangent(saving, per_mw, per_mwh)


@kernel
def _energy_value(
    span: Ints, segments: Floats, battery: Ratings, simultaneous_gain: Floats
) -> Floats:
    """Return λ, the value of stored energy in one scenario's best schedule by `convex`."""
    periods = len(span)
    steps = steps_without_energy_limit(span, segments, battery)
    change, gain, energy_value = np.empty(periods), np.empty(periods), np.empty(periods)
    for _ in range(_MAX_ROUNDS):
        flat = tangent_steps(steps)
        convex.best_cycle(flat, battery.energy, change, energy_value, simultaneous_gain)
        error, tolerance = fill_gains(steps, change, gain)
        if error <= tolerance:
            break
        steps = refine_steps(steps, change, tolerance / periods)
    return energy_value


@inlined
def _dual_bound(span: Ints, segments: Floats, battery: Ratings, energy_value: Floats) -> _Tangent:
    """Return the bound that this λ puts on one scenario's saving, and the bound's slopes."""
    trading_gain = per_mw = per_mwh = 0.0
    for t in range(len(span)):
        per_mwh += max(energy_value[t] - energy_value[t - 1], 0.0)
        for side in (WITHDRAWAL, INJECTION):
            curve = segments[span[t, side, START] : span[t, side, STOP]]
            hourly_gain, hourly_per_mw = _gain_on_curve(curve, side, energy_value[t], battery)
            trading_gain += hourly_gain * battery.hours
            per_mw += hourly_per_mw * battery.hours
    return _Tangent(trading_gain + per_mwh * battery.energy, per_mw, per_mwh)


@inlined
def _gain_on_curve(
    curve: Floats, side: int, energy_value: float, battery: Ratings
) -> tuple[float, float]:
    """Return what trading on one curve gains in an hour at this λ, and what a MW more would add."""
    if side == WITHDRAWAL:
        sign, break_even_price = 1.0, energy_value * battery.one_way_efficiency
    else:
        sign, break_even_price = -1.0, energy_value / battery.one_way_efficiency + battery.wear
    gain, remaining = 0.0, battery.power
    for segment in range(len(curve)):
        full_width = curve[segment, POWER]
        if full_width <= 0:
            continue
        # The margin is the gain per MWh. It is linear along the part of the segment within reach.
        width = min(full_width, remaining)
        first_margin = sign * (break_even_price - curve[segment, FIRST_PRICE])
        last_margin = sign * (break_even_price - curve[segment, LAST_PRICE])
        last_margin = first_margin + (last_margin - first_margin) * width / full_width
        if first_margin > 0:
            if last_margin >= 0:
                gain += 0.5 * width * (first_margin + last_margin)
            else:  # only the triangle in which the margin is positive
                gain += 0.5 * width * (first_margin * first_margin / (first_margin - last_margin))
        if full_width > remaining:
            return gain, max(last_margin, 0.0)
        remaining -= width
    return gain, 0.0


@kernel
def _highest_point(planes: Floats, region: Floats) -> BoundedSize:
    """Return the size in `region` at which the lowest of the planes is highest, and that height.

    The region divides into polygons, in each of which a single plane is the lowest. The highest
    point is a vertex of one of those polygons.
    """
    capacity = 2 * (len(planes) + len(region))
    polygon, clipped = np.empty((capacity, 2)), np.empty((capacity, 2))
    peak, power, energy = -np.inf, 0.0, 0.0
    for lowest in range(len(planes)):
        count = len(region)
        for i in range(count):
            polygon[i, MW], polygon[i, MWH] = region[i, MW], region[i, MWH]
        for other in range(len(planes) - 1, -1, -1):
            count = _clip(polygon[:count], planes[other], planes[lowest], clipped)
            polygon, clipped = clipped, polygon
        for i in range(count):
            vertex, height = polygon[i], np.inf
            for other in range(len(planes)):
                height = min(height, _height(planes[other], vertex))
            if height > peak:
                peak, power, energy = height, vertex[MW], vertex[MWH]
    return BoundedSize(max(power, 0.0), max(energy, 0.0), peak)


@inlined
def _height(plane: Floats, size: Floats) -> float:
    return float(plane[_INTERCEPT] + plane[_PER_MW] * size[MW] + plane[_PER_MWH] * size[MWH])


@inlined
def _clip(polygon: Floats, upper: Floats, lower: Floats, clipped: Floats) -> int:
    """Write to `clipped` the part of a polygon in which the plane `upper` is not below `lower`.

    Return the number of its vertices.
    """
    count = 0
    for i in range(len(polygon)):
        start, end = polygon[i - 1], polygon[i]
        start_gap = _height(upper, start) - _height(lower, start)
        end_gap = _height(upper, end) - _height(lower, end)
        if start_gap * end_gap < 0 and count < len(clipped):
            rise = end_gap - start_gap
            clipped[count, MW] = (start[MW] * end_gap - end[MW] * start_gap) / rise
            clipped[count, MWH] = (start[MWH] * end_gap - end[MWH] * start_gap) / rise
            count += 1
        if end_gap >= 0 and count < len(clipped):
            clipped[count, MW], clipped[count, MWH] = end[MW], end[MWH]
            count += 1
    return count
