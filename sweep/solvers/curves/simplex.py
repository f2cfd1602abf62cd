"""The parametric simplex: one block's least-cost dispatch in one period, as an injection grows.

Problem
-------
A *block* is a biconnected component of the grid, and an *offer* is a range of output with a linear
or quadratic cost. For the outputs x of the block's offers, and a parameter θ ≥ 0:

    C(θ) = min  Σ_j cost_j · x_j + slope_j · x_j² / 2
           s.t. −limit ≤ f + A x + θ d ≤ limit      one row for each balance and limited line
                low ≤ x ≤ high

A is the PTDF at the offers, f the flow that fixed injections and phase shifts cause, and d the flow
per unit of θ. A *row* is one of these constraints, and a power balance is a row with limit 0. C is
convex, and its derivative is piecewise linear, or piecewise constant if all slopes are 0. Powers
and prices are scaled to about 1.

Method
------
This is a parametric active-set method. It follows the optimum along a straight line from a problem
whose solution is known to the one that is wanted, as described in the abstract of Ferreau, Kirches,
Potschka, Bock and Diehl, "qpOASES: a parametric active-set algorithm for quadratic programming",
Mathematical Programming Computation, 2014. The starting point, the pivoting rules and the
tolerances are the project's own.

An *item* is an offer or a row, and has two complementary variables, z and v. For an offer they are
the output and the reduced cost. For a row they are the shadow price and minus the flow. The
marginal offers and the binding rows are the *active* items. Each has a *slot*, which is its index
in the matrix that `tableau` keeps. `_raise_parameter` repeats these steps:

1. Raise θ. The active items' z and the other items' v move linearly, until one reaches a bound.
2. That item enters or leaves the active set: a line starts or ceases to bind, or an offer starts or
   ceases to be marginal.
3. If that alone would make the matrix singular, as it always does under linear costs, move the
   prices with θ and the flows fixed, until a second item reaches a bound and changes with the
   first. This is a dual simplex pivot. If no item ever does, a larger θ is infeasible.

`solve` starts from a dispatch that ignores all rows, and uses θ to bring the violated rows within
their limits. `trace` takes θ to be a battery's power, so that each rise of θ gives a segment of the
residual supply curve C′(θ). Costs are perturbed against cycling, but segments and shadow prices are
reported at the true costs. Every result is checked against the optimality conditions.

Cost
----
With m active items, an iteration costs O(m · items). A curve takes about one iteration for each
segment, and more where the problem is degenerate. After 200 + 20 · items iterations the method
gives up.
"""

import numpy as np

from sweep.compiled import inlined, subroutine
from sweep.compiled.lanes import WIDTH, all_at_least, all_equal, least, most, splat
from sweep.solvers.curves.block_tree import NONE
from sweep.solvers.curves.pivoting import (
    DONE,
    FAILED,
    INFEASIBLE,
    OUT_OF_SPACE,
    SLACK_TOLERANCE,
    change_active_set,
    hold_at_bound,
    rates_are_accurate,
    ratio_test,
    take_step,
)
from sweep.solvers.curves.tableau import (
    BALANCE_ROW,
    COST,
    CURRENT,
    FIRST_SLOT,
    IGNORED_LIMIT,
    LIMIT,
    NEGLIGIBLE,
    PARAMETER,
    PARAMETER_FLOW,
    PTDF_HIGH,
    PTDF_LOW,
    SAVED,
    SCRATCH,
    SLOPE,
    V_HIGH,
    V_LOW,
    Z_HIGH,
    Z_LOW,
    Tableau,
    V,
    Z,
    add_column,
    add_flows,
    add_slot,
    cache_row,
    fill,
    load_items,
    refactorise,
    restore,
    save,
    set_parameter_column,
    store_items,
    sweep,
)
from sweep.solvers.supply_curves import FIRST_PRICE, LAST_PRICE, POWER
from sweep.support.arrays import Floats, Record

#: Two special values of `frozen` in `trace`: no offer, and all offers at the traced supernode
#: except DC lines. Any other value is the `label` that `add_offer` gave to some offers, and must be
#: negative.
FREEZE_NOTHING, FREEZE_LOCAL = 0, -(2**62)
#: A block counts as balanced and within its limits if no more than this power is left over.
FEASIBILITY_TOLERANCE = 1e-9
#: The largest violation of the optimality conditions that is accepted.
_OPTIMALITY_TOLERANCE = 2e-8
#: A huge shadow price turns a tiny error in a binding flow into a large one in the cost. These say
#: for which errors that cost is bounded too. A dispatch at the edge of feasibility must exceed some
#: limit by a rounding error, so only its slack counts. The end of a curve may have any shadow
#: price.
NO_COSTS, _SLACK_COSTS, _ALL_COSTS = range(3)
#: The most checks of those conditions, with a step of iterative refinement between them.
_REFINEMENTS = 3
#: A dispatch that took more sweeps than this is refactorised, as many curves will start from it.
_MAX_UPDATES = 30
#: Costs are perturbed by about this much, as exact ties would make the pivots cycle.
_PERTURBATION = 1e-9
#: The golden ratio less 1. Its multiples, modulo 1, are all different and evenly spread.
_GOLDEN_FRACTION = 0.6180339887498949
#: With more offers than this, the first guess at the price is improved by so many bisections.
_FEW_OFFERS, _BISECTIONS = 16, 10
#: Stepping through the offers by this prime visits them in a scrambled order.
_SCRAMBLING_STRIDE = 7919


@subroutine
def solve(tableau: Tableau, n_balances: int, unused_segments: Floats) -> int:
    """Dispatch the offers added since `begin_block`, save that state, and return the status.

    The first `n_balances` rows are the balances. They are met first, and the line limits second.
    `unused_segments` is never touched. It is an argument because this function cannot allocate the
    array that `_raise_parameter` requires.
    """
    values, n_rows = tableau.values, tableau.sizes.rows
    fill(values, V_LOW, 0, n_rows, -np.inf)
    fill(values, V_HIGH, 0, n_rows, np.inf)
    if not _dispatch_at_one_price(tableau):
        return OUT_OF_SPACE
    is_at_edge = False
    for start, stop in ((0, n_balances), (n_balances, n_rows)):
        violation = _relax_violated_rows(values, n_rows, start, stop)
        if violation != 0:
            set_parameter_column(tableau)
            status, reached, _ = _raise_parameter(tableau, violation, np.inf, unused_segments, NONE)
            is_at_edge = status == INFEASIBLE and violation - reached <= FEASIBILITY_TOLERANCE
            if status != DONE and not is_at_edge:
                return status
    if tableau.sizes.updates > _MAX_UPDATES and not refactorise(tableau):
        return FAILED
    if not polish(tableau, 0.0, _SLACK_COSTS if is_at_edge else _ALL_COSTS):
        return FAILED
    save(tableau)
    return DONE


@inlined
def _dispatch_at_one_price(tableau: Tableau) -> bool:
    """Set each offer to its best output at one guessed price. Return False if the tableau is full.

    That dispatch is optimal if no row is enforced, so it is the known solution from which `solve`
    starts.
    """
    values, n_rows, n_items = tableau.values, tableau.sizes.rows, tableau.sizes.items
    # The padding after the last offer must never block a step.
    for field in (Z, V, Z_LOW, Z_HIGH):
        store_items(values, field, n_items, splat(0.0))
    store_items(values, V_LOW, n_items, splat(-np.inf))
    store_items(values, V_HIGH, n_items, splat(np.inf))
    for offer in range(n_rows, n_items):
        values[Z, offer] = 0.0
        values[V, offer] = values[COST, offer] + _perturbation(
            offer - n_rows, tableau.sizes.attempt
        )
    save(tableau)  # the state at z = 0, from which `_is_optimal` recomputes v

    cache_row(tableau, BALANCE_ROW)
    values[Z, BALANCE_ROW] = price = _guess_price(tableau)
    add_column(tableau, V, BALANCE_ROW, price)
    for offer in range(n_rows, n_items):
        low, high, slope = values[Z_LOW, offer], values[Z_HIGH, offer], values[SLOPE, offer]
        if slope != 0:
            desired = -values[V, offer] / slope
        elif values[V, offer] > 0:
            desired = low
        else:
            desired = high
        values[Z, offer] = output = min(max(desired, low), high)
        values[V, offer] += slope * output
        if output != 0:
            add_column(tableau, V, offer, output)
        if low < desired < high:
            slot = add_slot(tableau, offer, tableau.sizes.slots)
            if slot == NONE:
                return False
            values[V_LOW, offer], values[V_HIGH, offer] = -np.inf, np.inf
            sweep(tableau, slot, slot)
        else:
            hold_at_bound(values, offer, desired >= high)
    return True


@inlined
def _guess_price(tableau: Tableau) -> float:
    """Return roughly the price that balances the block if no line binds.

    A good guess only saves iterations. The search is a bisection on the offers' costs. They are
    tried in a scrambled order, so that a trial tends to halve the bracket.
    """
    values, n_rows, n_items = tableau.values, tableau.sizes.rows, tableau.sizes.items
    too_low, high_enough, price = -np.inf, np.inf, 0.0
    n_offers = n_items - n_rows
    for turn in range(n_offers):
        candidate = values[COST, n_rows + turn * _SCRAMBLING_STRIDE % n_offers]
        if too_low < candidate < high_enough:
            price = candidate
            if _surplus(tableau, price) < 0:
                too_low = price
            else:
                high_enough = price
    if n_offers > _FEW_OFFERS and too_low > -np.inf:
        # Under quadratic costs the price lies between two offers' costs, or above them all.
        highest = too_low
        for offer in range(n_rows, n_items):
            if values[SLOPE, offer] != 0:
                top = values[COST, offer] + values[SLOPE, offer] * values[Z_HIGH, offer]
                highest = max(highest, min(top, high_enough))
        for _ in range(_BISECTIONS if highest > too_low else 0):
            price = (too_low + highest) / 2
            too_low, highest = (
                (price, highest) if _surplus(tableau, price) < 0 else (too_low, price)
            )
    return too_low if too_low > -np.inf else price


@inlined
def _surplus(tableau: Tableau, price: float) -> float:
    """Return the first balance's surplus if all offers but DC lines answer to this price."""
    values = tableau.values
    surplus: float = -values[V, BALANCE_ROW]
    for offer in range(tableau.sizes.rows, tableau.sizes.items):
        margin, slope = price - values[COST, offer], values[SLOPE, offer]
        output = values[Z_HIGH if margin > 0 else Z_LOW, offer]
        if slope != 0:
            output = min(max(margin / slope, values[Z_LOW, offer]), values[Z_HIGH, offer])
        surplus += output if tableau.items[offer].source == NONE else 0.0
    return surplus


@inlined
def _relax_violated_rows(values: Floats, n_rows: int, start: int, stop: int) -> float:
    """Enforce the rows from `start` to `stop`, and shift each violated flow to half its limit.

    PARAMETER_FLOW is set to undo the shifts. Return the largest shift, which is the value of the
    parameter at which every shift has been undone.
    """
    fill(values, PARAMETER_FLOW, 0, n_rows, 0.0)
    largest_shift = 0.0
    for row in range(start, stop):
        limit, v = values[LIMIT, row], values[V, row]
        values[V_LOW, row], values[V_HIGH, row] = -limit, limit
        if abs(v) > limit:
            values[V, row] = (0.5 if v > 0 else -0.5) * limit
            values[PARAMETER_FLOW, row] = shift = values[V, row] - v
            largest_shift = max(largest_shift, abs(shift))
    if largest_shift != 0:
        for row in range(start, stop):
            values[PARAMETER_FLOW, row] /= largest_shift
    return largest_shift


@subroutine
def trace(
    tableau: Tableau,
    position: int,
    sign: float,
    max_power: float,
    cutoff: float,
    frozen: int,
    segments: Floats,
    n_segments: int,
) -> tuple[int, int]:
    """Trace one side of the residual supply curve at a supernode, and restore the saved dispatch.

    Args:
        tableau: A block that `solve` has dispatched.
        position: The index in the block of the supernode (a bus, or several merged buses).
        sign: +1 to inject power there, or −1 to withdraw it.
        max_power: The curve ends at this power, if it is feasible that far.
        cutoff: The curve also ends where its marginal cost reaches this.
        frozen: The label of offers that must keep their outputs, FREEZE_LOCAL or FREEZE_NOTHING.
        segments: Receives each segment's power, and the marginal cost at its start and its end.
            The marginal cost of an injection is minus the nodal price.
        n_segments: The number of `segments` that are already in use.

    Returns:
        The status, and the new number of segments in use.
    """
    values = tableau.values
    aim_parameter(tableau, position, sign)
    cost, _ = _marginal_cost(tableau)
    if cost >= cutoff or max_power <= 0:
        return DONE, n_segments
    if frozen != FREEZE_NOTHING:
        for offer in range(tableau.sizes.rows, tableau.sizes.items):
            if is_frozen(tableau.items[offer], position, frozen):
                values[Z_LOW, offer] = values[Z_HIGH, offer] = values[Z, offer]
                values[V_LOW, offer], values[V_HIGH, offer] = -np.inf, np.inf
    cutoff = min(cutoff, tableau.price_cap)
    status, reached, n_segments = _raise_parameter(tableau, max_power, cutoff, segments, n_segments)
    if status in (DONE, INFEASIBLE):  # a curve simply ends at the edge of feasibility
        status = DONE if reached == 0 or polish(tableau, reached, NO_COSTS) else FAILED
    restore(tableau)
    return status, n_segments


@inlined
def aim_parameter(tableau: Tableau, position: int, sign: float) -> None:
    """Make the parameter an injection at this supernode, or with the sign −1 a withdrawal."""
    fill(tableau.values, PARAMETER_FLOW, 0, tableau.sizes.rows, 0.0)
    add_flows(tableau, PARAMETER_FLOW, position, sign)
    set_parameter_column(tableau)


@inlined
def is_frozen(offer: Record, position: int, frozen: int) -> bool:
    """Return whether an offer must keep its output, with the arguments of `trace`."""
    if frozen == FREEZE_LOCAL:
        return bool(offer.position == position and offer.source == NONE)
    return bool(frozen != FREEZE_NOTHING and offer.label == frozen)


@subroutine
def _raise_parameter(
    tableau: Tableau, target: float, cutoff: float, segments: Floats, n_segments: int
) -> tuple[int, float, int]:
    """Raise the parameter from 0 to `target`, or until its marginal cost reaches `cutoff`.

    Each step is recorded in `segments` as in `trace`, unless `n_segments` is NONE. Return the
    status, the value that the parameter reached, and the new number of segments.
    """
    reached, first_segment = 0.0, n_segments
    n_stalled, most_stalled = 0, 100 + 3 * (tableau.sizes.items - tableau.sizes.rows)
    for _ in range(200 + 20 * tableau.sizes.items):
        cost, slope = _marginal_cost(tableau)
        if cost >= cutoff:
            return DONE, reached, n_segments
        step, item, slot, at_upper = ratio_test(tableau, PARAMETER, 1.0, False)
        if tableau.sizes.updates > 0 and not rates_are_accurate(tableau):
            if not refactorise(tableau):
                return FAILED, reached, n_segments
            continue
        longest = target - reached
        if slope > 0:
            longest = min(longest, (cutoff - cost) / slope)
        is_last_step = step >= longest
        step = min(step, longest)
        if n_segments != NONE and step > SLACK_TOLERANCE:
            if n_segments == len(segments):
                return OUT_OF_SPACE, reached, n_segments
            n_segments = record_step(segments, first_segment, n_segments, step, cost, slope)
        take_step(tableau, step)
        reached += step
        if tableau.sizes.shared_side != NONE and reached > 0:
            _narrow_factor_ranges(tableau, reached)
        if is_last_step:
            return DONE, reached, n_segments
        n_stalled = 0 if step > FEASIBILITY_TOLERANCE else n_stalled + 1
        if n_stalled > most_stalled:  # the pivots cycle
            break
        status = change_active_set(tableau, item, slot, at_upper, cutoff - cost - slope * step)
        if status != DONE:
            return status, reached, n_segments
    return FAILED, reached, n_segments


@inlined
def _narrow_factor_ranges(tableau: Tableau, power: float) -> None:
    """Add the present breakpoint to the ranges of the PTDFs that `shared` describes."""
    values, side = tableau.values, tableau.sizes.shared_side
    for first in range(0, tableau.sizes.rows, WIDTH):
        v, limit = load_items(values, V, first), load_items(values, IGNORED_LIMIT, first)
        lowest = most(load_items(values, PTDF_LOW + side, first), (v - limit) * (1 / power))
        highest = least(load_items(values, PTDF_HIGH + side, first), (v + limit) * (1 / power))
        store_items(values, PTDF_LOW + side, first, lowest)
        store_items(values, PTDF_HIGH + side, first, highest)


@inlined
def record_step(
    segments: Floats, start: int, stop: int, power: float, cost: float, slope: float
) -> int:
    """Extend the curve in segments[start:stop] by one step, and return its new stop."""
    if stop > start:
        last = stop - 1
        # Rounding must not make the curve fall. The last segment's end is lowered first,
        # because the end of a short, steep segment is the least accurate number.
        last_start = segments[last, FIRST_PRICE]
        last_end = max(min(segments[last, LAST_PRICE], cost), last_start)
        segments[last, LAST_PRICE] = last_end
        cost = max(cost, last_end)
        if slope == 0 and cost - last_start <= 1e-13 * (1 + abs(cost)):  # the same flat price
            segments[last, POWER] += power
            return stop
    segments[stop, POWER] = power
    segments[stop, FIRST_PRICE], segments[stop, LAST_PRICE] = cost, cost + slope * power
    return stop + 1


@inlined
def _marginal_cost(tableau: Tableau) -> tuple[float, float]:
    """Return C′(θ) and C″(θ) for the present active set, at the unperturbed costs."""
    values, column = tableau.values, tableau.matrix[CURRENT, PARAMETER]
    cost = curvature = 0.0
    for slot in range(FIRST_SLOT, tableau.sizes.slots):
        item = tableau.slots[slot].item
        if abs(column[slot]) > NEGLIGIBLE and item >= tableau.sizes.rows:
            rate, slope = -column[slot], values[SLOPE, item]
            cost += (values[COST, item] + slope * values[Z, item]) * rate
            curvature += slope * rate * rate
    return cost, curvature if curvature > 1e-20 else 0.0


@inlined
def _recompute_v(tableau: Tableau, parameter: float) -> tuple[float, float]:
    """Compute v from z and the saved state, free of the rounding errors in the matrix.

    Return the scales, each at least 1, by which errors in power and in price are to be divided.
    """
    values, n_rows, n_items = tableau.values, tableau.sizes.rows, tableau.sizes.items
    for first in range(0, n_items, WIDTH):
        v = load_items(values, SAVED + V, first)
        if first < n_rows:
            v -= load_items(values, PARAMETER_FLOW, first) * parameter
        store_items(values, V, first, v)
    power_scale = price_scale = 1.0
    for first in range(0, n_items, WIDTH):
        if all_equal(load_items(values, Z, first), load_items(values, SAVED + Z, first)):
            continue
        for item in range(first, min(first + WIDTH, n_items)):
            change = values[Z, item] - values[SAVED + Z, item]
            if change != 0:
                add_column(tableau, V, item, change)
                if item < n_rows:
                    price_scale = max(price_scale, abs(change))
                else:
                    power_scale = max(power_scale, 1e-4 * abs(change))
                    values[V, item] += values[SLOPE, item] * change
    return power_scale, price_scale


@subroutine
def polish(tableau: Tableau, parameter: float, checked_costs: int) -> bool:
    """Return whether the state is optimal, if need be after some steps of iterative refinement.

    A step moves the active items' z so that their v return to the bounds at which they belong.
    """
    values, slots, matrix = tableau.values, tableau.slots, tableau.matrix[CURRENT]
    for _ in range(_REFINEMENTS):
        if _is_optimal(tableau, parameter, checked_costs):
            return True
        for slot in range(FIRST_SLOT, tableau.sizes.slots):
            item = slots[slot].item
            residual = values[V, item]
            if item < tableau.sizes.rows:
                residual -= values[LIMIT, item] * (1.0 if values[Z_LOW, item] == 0 else -1.0)
            for other in range(FIRST_SLOT, tableau.sizes.slots):
                values[Z, slots[other].item] += matrix[slot, other] * residual
    return False


@subroutine
def _is_optimal(tableau: Tableau, parameter: float, checked_costs: int) -> bool:
    """Recompute v, and return whether feasibility and complementary slackness hold."""
    values = tableau.values
    power_scale, price_scale = _recompute_v(tableau, parameter)
    if _cost_of_row_errors(tableau, checked_costs) > _OPTIMALITY_TOLERANCE * tableau.sizes.items:
        return False
    error = splat(0.0)
    for first in range(0, tableau.sizes.items, WIDTH):
        z, v = load_items(values, Z, first), load_items(values, V, first)
        if first < tableau.sizes.rows:
            # A flow is within its limit, and at the limit if the row has a shadow price.
            limit = load_items(values, LIMIT, first)
            error = most(error, (most(v, v * -1.0) - limit) / power_scale)
            error = most(error, least(z / price_scale, (limit - v) / power_scale))
            error = most(error, least(z / -price_scale, (limit + v) / power_scale))
        else:
            # An output is within its bounds, and at one of them unless its reduced cost is 0.
            above_low = (z - load_items(values, Z_LOW, first)) / power_scale
            below_high = (load_items(values, Z_HIGH, first) - z) / power_scale
            error = most(error, least(above_low, below_high) * -1.0)
            should_fall = least(v / price_scale, above_low)
            should_rise = least(v / -price_scale, below_high)
            error = most(error, most(should_fall, should_rise))
        error += v * 0.0  # `most` can lose a NaN, which must fail the test
        if not all_at_least(_OPTIMALITY_TOLERANCE, error):
            return False
    return True


@inlined
def _cost_of_row_errors(tableau: Tableau, checked_costs: int) -> float:
    """Return the sum, over the binding rows, of the shadow price times the miss of the limit."""
    values, cost = tableau.values, 0.0
    for slot in range(FIRST_SLOT, tableau.sizes.slots if checked_costs != NO_COSTS else 0):
        row = tableau.slots[slot].item
        if row < tableau.sizes.rows:
            slack = values[LIMIT, row] - abs(values[V, row])
            if slack > 0 or checked_costs == _ALL_COSTS:
                cost += abs(values[Z, row] * slack)
    return cost


@inlined
def compute_shadow_prices(tableau: Tableau) -> None:
    """Write each row's shadow price at the unperturbed costs into the field SCRATCH."""
    prices, slots, n_rows = tableau.values[SCRATCH], tableau.slots, tableau.sizes.rows
    for row in range(n_rows):
        prices[row] = tableau.values[Z, row]
    for offer_slot in range(FIRST_SLOT, tableau.sizes.slots):
        offer = slots[offer_slot].item
        if offer >= n_rows:
            perturbation = _perturbation(offer - n_rows, tableau.sizes.attempt)
            for row_slot in range(FIRST_SLOT, tableau.sizes.slots):
                row = slots[row_slot].item
                if row < n_rows:
                    prices[row] -= tableau.matrix[CURRENT, offer_slot, row_slot] * perturbation


@inlined
def _perturbation(index: int, attempt: int) -> float:
    """Return what is added to the cost of the block's offer with this index, counted from 0."""
    return _PERTURBATION * (0.5 + (index + 1) * (1 + 6 * attempt) * _GOLDEN_FRACTION % 1)
