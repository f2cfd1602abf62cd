"""A cache of simplex bases, through which the curves of a block's supernodes share their pivots.

Under linear costs, the basis that follows a pivot depends only on the basis before it and on the
item that blocks, and not on where the battery stands. So the bases that one dispatch leads to form
a tree, and most curves run through the same few of them.

A basis is stored with its solution extrapolated to θ = 0, where θ is the battery's power. With the
battery at any supernode, the outputs and flows in that basis are then

    stored value + θ · rate,

and the rates follow from the supernode's PTDF. `trace` walks down the tree in this way, and pivots
only to add a basis that no earlier curve has reached. A basis is checked for optimality once, when
it is added, and each segment is checked for feasibility at both ends. Whatever is doubtful is left
to `simplex.trace`.

A segment costs one pass over the rows for each marginal offer, and changes nothing in the tableau.
`tableau` explains its terms: items, slots, z and v.
"""

import threading
from typing import NamedTuple

import numpy as np

from sweep.compiled import inlined, subroutine
from sweep.compiled.lanes import WIDTH, all_at_least, least, load_flat, padded, splat, store_flat
from sweep.solvers.curves import simplex
from sweep.solvers.curves.block_tree import NONE
from sweep.solvers.curves.pivoting import (
    DONE,
    FAILED,
    INFEASIBLE,
    OUT_OF_SPACE,
    RATE_ACCURACY,
    RATE_TOLERANCES,
    SLACK_TOLERANCE,
    change_active_set,
    ratio_test,
    take_step,
)
from sweep.solvers.curves.tableau import (
    COST,
    CURRENT,
    FIRST_SLOT,
    NEGLIGIBLE,
    PARAMETER,
    SAVED,
    V_HIGH,
    V_LOW,
    V_RATE,
    Z_HIGH,
    Z_LOW,
    Tableau,
    V,
    Z,
    list_flow_term,
    load_items,
    ptdf_column,
    restore,
    row_start,
    store_items,
    sum_flow_terms,
)
from sweep.support.arrays import Floats, Record, Records, aligned_zeros

#: The most bases of one block and period, and the most floats that they may take together.
_MAX_BASES, _MAX_FLOATS = 1024, 2_000_000
#: Adding a basis costs about as much as this many pivots, so the cache stops growing unless it has
#: spared that many for each. The first few bases are added on credit.
_PIVOTS_PER_BASIS, _FIRST_BASES = 2, 24
#: A larger rate of an output marks an ill-conditioned basis, which is not extrapolated.
_MAX_RATE = 1e4
_ROOT = 0

_BASIS = np.dtype(
    [
        ("status", np.int64),  # DONE, or INFEASIBLE past the edge of feasibility, or FAILED
        ("blocked_by", np.int64),  # 2 · item + whether it was at its upper bound, in the parent
        ("first_child", np.int64),
        ("next_sibling", np.int64),
        ("slots", np.int64),
        # Where `floats` has the six fields of the items, the slots' items, and the matrix.
        ("fields", np.int64),
        ("items", np.int64),
        ("matrix", np.int64),
    ]
)
_COUNTS = np.dtype(
    [
        ("bases", np.int64),
        ("floats", np.int64),
        ("hits", np.int64),  # the pivots that the cache has spared
        ("loaded", np.int64),  # the basis that the tableau holds
    ]
)


class BasisCache(NamedTuple):
    """The bases of the present block and period. It is unused while `counts.bases` is 0."""

    bases: Records
    floats: Floats
    counts: Record


_by_thread = threading.local()


def thread_cache() -> BasisCache:
    """Return this thread's cache, which is reused because its memory is slow to touch anew."""
    if not hasattr(_by_thread, "cache"):
        bases, counts = np.zeros(_MAX_BASES, _BASIS), np.zeros(1, _COUNTS)[0]
        _by_thread.cache = BasisCache(bases, aligned_zeros(_MAX_FLOATS), counts)
    cache: BasisCache = _by_thread.cache
    return cache


@inlined
def start(cache: BasisCache, tableau: Tableau) -> None:
    """Empty the cache, and make the tableau's saved dispatch its root."""
    counts = cache.counts
    counts.floats, counts.hits, counts.loaded = 0, 0, _ROOT
    counts.bases = 1 if _store(cache, cache.bases[_ROOT], tableau) else 0


@subroutine
def trace(
    cache: BasisCache, tableau: Tableau, position: int, sign: float, max_power: float,
    cutoff: float, frozen: int, segments: Floats, n_segments: int,
) -> tuple[int, int]:  # fmt: skip
    """Trace one side of a curve as `simplex.trace` does, or return FAILED to leave it to that."""
    index, reached, stop, status = _ROOT, 0.0, n_segments, DONE
    cutoff = min(cutoff, tableau.price_cap)
    while status == DONE and reached < max_power:
        basis = cache.bases[index]
        is_usable, cost, step, blocked_by = _offers_step(
            cache.floats, basis, tableau, position, sign, frozen, reached, max_power - reached
        )
        if is_usable and cost >= cutoff:
            break
        if is_usable:
            is_usable, step, blocked_by = _rows_step(
                cache.floats, basis, tableau, reached, step, blocked_by
            )
        if not is_usable:
            status = FAILED
        elif step > SLACK_TOLERANCE and stop == len(segments):
            status = OUT_OF_SPACE
        else:
            if step > SLACK_TOLERANCE:
                stop = simplex.record_step(segments, n_segments, stop, step, cost, 0.0)
            if blocked_by == NONE:
                break
            reached += step
            child = basis.first_child
            while child != NONE and cache.bases[child].blocked_by != blocked_by:
                child = cache.bases[child].next_sibling
            if child == NONE:
                child = _add_child(cache, tableau, index, blocked_by, position, sign, reached)
            else:
                cache.counts.hits += 1
            index, status = child, FAILED if child == NONE else cache.bases[child].status
    if cache.counts.loaded != _ROOT:
        restore(tableau)
        cache.counts.loaded = _ROOT
    if status == FAILED:
        return FAILED, n_segments
    return OUT_OF_SPACE if status == OUT_OF_SPACE else DONE, stop


@inlined
def _offers_step(
    floats: Floats, basis: Record, tableau: Tableau, position: int, sign: float, frozen: int,
    reached: float, step: float,
) -> tuple[bool, float, float, int]:  # fmt: skip
    """Find the marginal offers' rates, list their flow terms, and shorten `step` to their bounds.

    Return whether the basis can be used, the marginal cost, the step, and what blocks it or NONE.
    """
    sizes, column = tableau.sizes, ptdf_column(tableau.sizes, position)
    width, field = padded(basis.slots), padded(sizes.items)
    rates = tableau.matrix[CURRENT, PARAMETER]  # free, as every use of it sets it afresh
    for first in range(0, basis.slots, WIDTH):
        total = splat(0.0)
        for slot in range(FIRST_SLOT, basis.slots):
            item = int(floats[basis.items + slot])
            if item < sizes.rows:
                entries = load_flat(floats, basis.matrix + slot * width + first)
                total -= entries * (sign * tableau.ptdf[column + item])
        store_flat(rates, first, total)

    sizes.flow_terms = 0
    list_flow_term(tableau, position, NONE, -sign)
    is_usable, cost, blocked_by = True, 0.0, NONE
    for slot in range(FIRST_SLOT, basis.slots):
        offer, rate = int(floats[basis.items + slot]), rates[slot]
        if offer < sizes.rows:
            continue
        at = basis.fields + offer
        output = floats[at + Z * field] + rate * reached
        to_low, to_high = output - floats[at + Z_LOW * field], floats[at + Z_HIGH * field] - output
        is_usable &= min(to_low, to_high) >= -simplex.FEASIBILITY_TOLERANCE
        if abs(rate) <= NEGLIGIBLE:
            continue
        record = tableau.items[offer]
        is_usable &= abs(rate) <= _MAX_RATE and not simplex.is_frozen(record, position, frozen)
        list_flow_term(tableau, record.position, record.source, -rate)
        cost += tableau.values[COST, offer] * rate
        slack = max(to_high if rate > 0 else to_low, 0.0)
        if abs(rate) > RATE_TOLERANCES[0] and slack < abs(rate) * step:
            step, blocked_by = slack / abs(rate), 2 * offer + (rate > 0)
    return is_usable, cost, step, blocked_by


@inlined
def _rows_step(
    floats: Floats, basis: Record, tableau: Tableau, reached: float, step: float, blocked_by: int
) -> tuple[bool, float, int]:
    """Shorten `step` to the rows' limits. Return as `_offers_step` does, but without the cost."""
    values, field, margin = tableau.values, padded(tableau.sizes.items), splat(0.0)
    for first in range(0, tableau.sizes.rows, WIDTH):
        rates, at = sum_flow_terms(tableau, first, splat(0.0)), basis.fields + first
        store_items(values, V_RATE, first, rates)
        v = load_flat(floats, at + V * field) + rates * reached
        to_low = v - load_flat(floats, at + V_LOW * field)
        to_high = load_flat(floats, at + V_HIGH * field) - v
        margin = least(margin, least(to_low, to_high))
        if all_at_least(least(to_low + rates * step, to_high - rates * step), 0.0):
            continue
        for row in range(first, first + WIDTH):
            rate, at = values[V_RATE, row], basis.fields + row
            bound = floats[at + (V_HIGH if rate > 0 else V_LOW) * field]
            if abs(rate) > RATE_TOLERANCES[0]:
                longest = max((bound - floats[at + V * field]) / rate - reached, 0.0)
                if longest < step:
                    step, blocked_by = longest, 2 * row + (rate > 0)
    is_usable = all_at_least(margin, -simplex.FEASIBILITY_TOLERANCE)
    for slot in range(FIRST_SLOT, basis.slots):  # the binding rows must stay at their limits
        item = int(floats[basis.items + slot])
        if item < tableau.sizes.rows:
            is_usable &= abs(values[V_RATE, item]) <= RATE_ACCURACY
    return is_usable, step, blocked_by


@subroutine
def _add_child(
    cache: BasisCache, tableau: Tableau, parent: int, blocked_by: int, position: int, sign: float,
    reached: float,
) -> int:  # fmt: skip
    """Pivot at the power `reached`, and return the new basis, or NONE if none may be added."""
    counts, index = cache.counts, cache.counts.bases
    if index >= min(len(cache.bases), _FIRST_BASES + counts.hits // _PIVOTS_PER_BASIS):
        return NONE
    if counts.loaded != parent:
        _load(cache.floats, cache.bases[parent], tableau)
    simplex.aim_parameter(tableau, position, sign)
    ratio_test(tableau, PARAMETER, 1.0, False)
    take_step(tableau, reached)
    item, slot = blocked_by // 2, NONE
    for other in range(FIRST_SLOT, tableau.sizes.slots):
        slot = other if tableau.slots[other].item == item else slot
    status = change_active_set(tableau, item, slot, blocked_by % 2 == 1, np.inf)
    child, counts.loaded = cache.bases[index], NONE
    if status == DONE and simplex.polish(tableau, reached, simplex.NO_COSTS):
        ratio_test(tableau, PARAMETER, 1.0, False)
        take_step(tableau, -reached)
        if not _store(cache, child, tableau):
            return NONE
        counts.loaded = index
    else:
        child.status = INFEASIBLE if status == INFEASIBLE else FAILED
    child.blocked_by, child.next_sibling = blocked_by, cache.bases[parent].first_child
    cache.bases[parent].first_child, counts.bases = index, index + 1
    return int(index)


@subroutine
def _store(cache: BasisCache, basis: Record, tableau: Tableau) -> bool:
    """Copy the tableau into `basis`. Return False if the cache is full."""
    floats, n_slots, field = cache.floats, tableau.sizes.slots, padded(tableau.sizes.items)
    width = padded(n_slots)
    basis.status, basis.first_child, basis.slots = DONE, NONE, n_slots
    basis.fields = cache.counts.floats
    basis.items = basis.fields + SAVED * field
    basis.matrix = basis.items + width
    if basis.matrix + n_slots * width > len(floats):
        return False
    cache.counts.floats = basis.matrix + n_slots * width
    for name in range(SAVED):
        for first in range(0, field, WIDTH):
            vector = load_items(tableau.values, name, first)
            store_flat(floats, basis.fields + name * field + first, vector)
    for slot in range(n_slots):
        floats[basis.items + slot] = tableau.slots[slot].item
        row = row_start(tableau.matrix, CURRENT, slot)
        for first in range(0, width, WIDTH):
            vector = load_flat(tableau.matrix, row + first)
            store_flat(floats, basis.matrix + slot * width + first, vector)
    return True


@inlined
def _load(floats: Floats, basis: Record, tableau: Tableau) -> None:
    """Copy `basis` into the tableau."""
    field, width = padded(tableau.sizes.items), padded(basis.slots)
    tableau.sizes.slots = basis.slots
    for name in range(SAVED):
        for first in range(0, field, WIDTH):
            vector = load_flat(floats, basis.fields + name * field + first)
            store_items(tableau.values, name, first, vector)
    for slot in range(basis.slots):
        tableau.slots[slot].item = int(floats[basis.items + slot])
        row = row_start(tableau.matrix, CURRENT, slot)
        for first in range(0, width, WIDTH):
            vector = load_flat(floats, basis.matrix + slot * width + first)
            store_flat(tableau.matrix, row + first, vector)
