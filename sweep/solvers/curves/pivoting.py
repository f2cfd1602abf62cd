"""One iteration of the parametric simplex: the ratio test, the step, and the new active set.

`simplex` describes the method, which follows the optimal dispatch as a *parameter* θ rises, and
`tableau` holds its state. An *item* is an offer (a range of output with a cost) or a *row* (a power
balance or a line limit). Each item has two complementary variables:

    item    z                  v
    offer   its output         its reduced cost
    row     its shadow price   minus its flow

The *active set* is the marginal offers and the binding rows. An active item's z moves and its v is
fixed, and the reverse holds for the other items. An item *enters* the active set when its v reaches
a bound, and *leaves* it when its z does. The first item to reach a bound *blocks* the step.

The parameter and each active item have a *slot*: an index into the tableau's dense matrix. To
*sweep* a slot is to pivot on it, which takes its item into or out of the inverse in that matrix.
"""

import numpy as np

from sweep.compiled import inlined, subroutine
from sweep.compiled.lanes import WIDTH, all_above, if_positive, largest, most, splat
from sweep.solvers.curves.block_tree import NONE
from sweep.solvers.curves.tableau import (
    CURRENT,
    FIRST_SLOT,
    LIMIT,
    NEGLIGIBLE,
    PARAMETER,
    PARAMETER_FLOW,
    SCRATCH,
    SLOPE,
    V_HIGH,
    V_LOW,
    V_RATE,
    Z_HIGH,
    Z_LOW,
    Tableau,
    V,
    Z,
    add_column,
    add_slot,
    drop_slot,
    fill,
    list_flow_term,
    load_items,
    store_items,
    sum_flow_terms,
    sweep,
)
from sweep.support.arrays import Floats

#: How a solve ended. INFEASIBLE means that the parameter can rise no further. FAILED means too many
#: iterations, or a result that is not optimal. OUT_OF_SPACE asks for larger arrays.
DONE, INFEASIBLE, FAILED, OUT_OF_SPACE = range(4)
#: A slack (the distance to a bound) or a step that is less than this is rounding error.
SLACK_TOLERANCE = 1e-13
#: Where the simplex fails, it starts again with other tolerances. The next two have one for each
#: attempt. A rate counts as zero below this × max(1, the largest |rate| of any z of the same kind).
RATE_TOLERANCES = (1e-10, 1e-13, 1e-9, 1e-11)
#: The matrix is built afresh if a rate is wrong by this on the same scale.
RATE_ACCURACY = 2e-11
#: A pivot counts as zero below this × max(1, the largest |entry| in its row of the matrix).
_PIVOT_TOLERANCES = (1e-11, 1e-14, 1e-9, 1e-12)
#: A pivot below this is the square of rounding errors.
_NO_CURVATURE = 1e-22
ATTEMPTS = len(_PIVOT_TOLERANCES)


@subroutine
def ratio_test(
    tableau: Tableau, driver: int, sign: float, enters: bool
) -> tuple[float, int, int, bool]:
    """Compute the rates of all z and v as one variable moves, and find the first to reach a bound.

    `driver` is the slot of that variable, and `sign` is its direction. The variable is the
    parameter, or the z of an item that `enters`, or the v of an item that leaves.

    Of several items that block at once, the fastest gives the most stable pivot. So the test picks
    the greatest *urgency*, which is |rate| ÷ slack with an allowance for rounding in both.

    Returns:
        Four values. The length of the step, which is infinite if nothing blocks. The blocking item,
        or NONE. That item's slot if its z blocks, or NONE if its v blocks. Whether the bound that
        is reached is the upper one.
    """
    values, slots, sizes = tableau.values, tableau.slots, tableau.sizes
    column, n_rows = tableau.matrix[CURRENT, driver], sizes.rows

    # Every slot is written to the list, and only those that move are counted. This avoids a
    # branch that the processor could not predict.
    n_moving = 0
    for slot in range(FIRST_SLOT, sizes.slots):
        slots[n_moving].moving_slot = slot
        moves = enters if slot == driver else abs(column[slot]) > NEGLIGIBLE
        n_moving += moves
    sizes.moving_slots = n_moving

    # Powers and prices each have their own scale, since near the edge of feasibility the prices can
    # move a billion times faster.
    flows_move, prices_move = driver == PARAMETER, False
    zero_power_rate = zero_price_rate = tolerance = RATE_TOLERANCES[sizes.attempt]
    for i in range(n_moving):
        slot = slots[i].moving_slot
        slots[slot].z_rate = rate = sign if slot == driver else -sign * column[slot]
        if slots[slot].item >= n_rows:
            flows_move, zero_power_rate = True, max(zero_power_rate, tolerance * abs(rate))
        else:
            prices_move, zero_price_rate = True, max(zero_price_rate, tolerance * abs(rate))
    # Under linear costs only the flows move or only the prices, so either the offers (items from
    # n_rows on) or the rows can be skipped.
    sizes.moving_start = start = 0 if flows_move else n_rows
    sizes.moving_stop = stop = sizes.items if prices_move else n_rows
    fill(values, V_RATE, n_rows, stop, 0.0)

    sizes.flow_terms = 0
    greatest_urgency, blocking_item, blocking_slot = 0.0, NONE, NONE
    for i in range(n_moving):
        slot = slots[i].moving_slot
        rate, item = slots[slot].z_rate, slots[slot].item
        if item < n_rows:
            add_column(tableau, V_RATE, item, rate)
        else:
            list_flow_term(tableau, tableau.items[item].position, tableau.items[item].source, -rate)
        to_bound = values[Z_HIGH if rate > 0 else Z_LOW, item] - values[Z, item]
        slack = max(to_bound if rate > 0 else -to_bound, 0.0)
        zero_rate = zero_price_rate if item < n_rows else zero_power_rate
        urgency = (abs(rate) - zero_rate) / (slack + SLACK_TOLERANCE)
        if urgency > greatest_urgency:
            greatest_urgency, blocking_item, blocking_slot = urgency, item, slot
    for first in range(start, n_rows, WIDTH):
        rates = load_items(values, PARAMETER_FLOW, first) * (-1.0 if driver == PARAMETER else 0.0)
        store_items(values, V_RATE, first, sum_flow_terms(tableau, first, rates))

    item = _most_urgent_v(
        values, start, stop, n_rows, greatest_urgency, zero_power_rate, zero_price_rate
    )
    if item != NONE:
        blocking_item, blocking_slot = item, NONE
        rate = values[V_RATE, item]
        to_bound = values[V_HIGH if rate > 0 else V_LOW, item] - values[V, item]
    elif blocking_item != NONE:
        rate = slots[blocking_slot].z_rate
        to_bound = values[Z_HIGH if rate > 0 else Z_LOW, blocking_item] - values[Z, blocking_item]
    else:
        return np.inf, NONE, NONE, False
    return max(to_bound / rate, 0.0), blocking_item, blocking_slot, rate > 0


@inlined
def rates_are_accurate(tableau: Tableau) -> bool:
    """Return whether the active items' v stand still in the last ratio test on the parameter.

    They must in exact arithmetic, so their rates measure the rounding errors in the matrix.
    """
    values, slots, sizes = tableau.values, tableau.slots, tableau.sizes
    power_error = price_error = 0.0
    power_scale = price_scale = 1.0
    for slot in range(FIRST_SLOT, sizes.slots):
        item, z_rate = slots[slot].item, -tableau.matrix[CURRENT, PARAMETER, slot]
        if item < sizes.rows:
            power_error = max(power_error, abs(values[V_RATE, item]))
            price_scale = max(price_scale, abs(z_rate))
            continue
        power_scale = max(power_scale, abs(z_rate))
        if item < sizes.moving_stop:
            price_error = max(price_error, abs(values[V_RATE, item] + values[SLOPE, item] * z_rate))
    return max(power_error / power_scale, price_error / price_scale) <= RATE_ACCURACY


@inlined
def _most_urgent_v(
    values: Floats,
    start: int,
    stop: int,
    n_rows: int,
    to_beat: float,
    zero_power_rate: float,
    zero_price_rate: float,
) -> int:
    """Return the item whose v blocks first, or NONE if its urgency does not exceed `to_beat`."""
    greatest_by_lane = splat(0.0)
    for first in range(start, stop, WIDTH):
        rate, v = load_items(values, V_RATE, first), load_items(values, V, first)
        to_upper = load_items(values, V_HIGH, first) - v
        to_lower = v - load_items(values, V_LOW, first)
        slack = most(if_positive(rate, to_upper, to_lower), 0.0)
        zero_rate = zero_power_rate if first < n_rows else zero_price_rate
        urgency = (most(rate, rate * -1.0) - zero_rate) / (slack + SLACK_TOLERANCE)
        store_items(values, SCRATCH, first, urgency)
        greatest_by_lane = most(greatest_by_lane, urgency)
    greatest = largest(greatest_by_lane)
    if greatest > to_beat:
        for first in range(start, stop, WIDTH):
            if not all_above(greatest, load_items(values, SCRATCH, first)):
                for item in range(first, first + WIDTH):
                    if values[SCRATCH, item] == greatest:
                        return item
    return NONE


@inlined
def take_step(tableau: Tableau, step: float) -> None:
    """Move all z and v by `step` times their rates from the last ratio test."""
    values, slots, sizes = tableau.values, tableau.slots, tableau.sizes
    for i in range(sizes.moving_slots):
        moving = slots[slots[i].moving_slot]
        values[Z, moving.item] += step * moving.z_rate
    for first in range(sizes.moving_start, sizes.moving_stop, WIDTH):
        moved = load_items(values, V, first) + load_items(values, V_RATE, first) * step
        store_items(values, V, first, moved)


@inlined
def hold_at_bound(values: Floats, offer: int, at_upper: bool) -> None:
    """Restrict an offer's reduced cost to the sign that keeps its output at a bound.

    That is at most 0 at the upper bound, and at least 0 at the lower. If the two bounds are equal,
    any reduced cost will do.
    """
    is_fixed = values[Z_LOW, offer] == values[Z_HIGH, offer]
    values[V_LOW, offer] = -np.inf if at_upper or is_fixed else 0.0
    values[V_HIGH, offer] = 0.0 if at_upper and not is_fixed else np.inf


@inlined
def _switch_bounds(values: Floats, item: int, is_row: bool, enters: bool, at_upper: bool) -> float:
    """Fix the variable of an item that has reached a bound, and free its complementary variable.

    Return the direction, +1 or −1, in which the freed variable may move.
    """
    if enters:
        values[V, item] = values[V_HIGH if at_upper else V_LOW, item]
        values[V_LOW, item], values[V_HIGH, item] = -np.inf, np.inf
        if is_row:
            is_equality = values[LIMIT, item] == 0  # so its shadow price may have either sign
            values[Z_LOW, item] = 0.0 if at_upper and not is_equality else -np.inf
            values[Z_HIGH, item] = np.inf if at_upper or is_equality else 0.0
    elif is_row:
        limit = values[LIMIT, item]
        values[Z, item], values[V, item] = 0.0, -limit if at_upper else limit
        values[V_LOW, item], values[V_HIGH, item] = -limit, limit
    else:
        values[Z, item], values[V, item] = values[Z_HIGH if at_upper else Z_LOW, item], 0.0
        hold_at_bound(values, item, at_upper)
    # From an upper bound, an offer's freed variable falls and a row's rises. A lower bound is the
    # mirror image.
    return 1.0 if at_upper == is_row else -1.0


@inlined
def _pivot_is_zero(tableau: Tableau, slot: int, n_swept: int) -> bool:
    """Recompute a slot's diagonal entry, and return whether it is too small to be swept alone.

    The entry is the curvature of the cost along the slot's column, Σ slope · rate², up to its sign.
    In that form it is nearly exact where it should be zero, unlike the entry that sweeps leave.
    """
    values, matrix_row = tableau.values, tableau.matrix[CURRENT, slot]
    item = tableau.slots[slot].item
    if matrix_row[slot] == 0:
        return True
    is_offer, enters = item >= tableau.sizes.rows, slot >= n_swept
    scale, curvature = 1.0, values[SLOPE, item] if is_offer and enters else 0.0
    for other in range(FIRST_SLOT, n_swept):
        rate, other_item = matrix_row[other], tableau.slots[other].item
        scale = max(scale, abs(rate))
        if other_item >= tableau.sizes.rows:
            curvature += values[SLOPE, other_item] * rate * rate
    is_zero: bool = curvature <= _PIVOT_TOLERANCES[tableau.sizes.attempt] * scale
    if not (is_zero and curvature > _NO_CURVATURE):
        matrix_row[slot] = 0.0 if is_zero else curvature if is_offer == enters else -curvature
    return is_zero


@inlined
def change_active_set(
    tableau: Tableau, item: int, slot: int, at_upper: bool, max_rise: float
) -> int:
    """Let the blocking item of a ratio test enter or leave the active set.

    If its pivot is zero, a second ratio test finds a *partner* item that enters or leaves with it.
    These are steps 2 and 3 of the method in `simplex`. `slot` is NONE for an item that enters.
    Return DONE, INFEASIBLE or OUT_OF_SPACE. If the parameter's marginal cost would jump by
    `max_rise` or more, the state is left as it is, and counts as INFEASIBLE.
    """
    values, n_rows, n_swept = tableau.values, tableau.sizes.rows, tableau.sizes.slots
    old_v_low, old_v_high = values[V_LOW, item], values[V_HIGH, item]
    enters = slot == NONE
    sign = _switch_bounds(values, item, item < n_rows, enters, at_upper)
    if enters:
        slot = add_slot(tableau, item, n_swept)
        if slot == NONE:
            return OUT_OF_SPACE

    partner_slot, partner_enters = slot, enters
    if _pivot_is_zero(tableau, slot, n_swept):
        step, partner, partner_slot, at_upper = ratio_test(tableau, slot, sign, enters)
        if (
            step > tableau.price_cap
            or step * abs(tableau.matrix[CURRENT, slot, PARAMETER]) >= max_rise
        ):
            values[V_LOW, item], values[V_HIGH, item] = old_v_low, old_v_high
            if enters:
                drop_slot(tableau, slot)
            return INFEASIBLE
        take_step(tableau, step)
        partner_enters = partner_slot == NONE
        _switch_bounds(values, partner, partner < n_rows, partner_enters, at_upper)
        if partner == item:  # the item has only crossed over to its other bound
            if enters:
                drop_slot(tableau, slot)
            return DONE
        if partner_enters:
            partner_slot = add_slot(tableau, partner, n_swept)
            if partner_slot == NONE:
                return OUT_OF_SPACE
    sweep(tableau, slot, partner_slot)

    # Dropping a slot moves the last one, so the later of two is dropped first.
    leaving = NONE if enters else slot
    partner_leaving = NONE if partner_enters or partner_slot == slot else partner_slot
    for dropped in (max(leaving, partner_leaving), min(leaving, partner_leaving)):
        if dropped != NONE:
            drop_slot(tableau, dropped)
    return DONE
