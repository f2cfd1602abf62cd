"""The state of the parametric simplex for one block and period, and its linear algebra.

`simplex` states the problem: the least-cost dispatch of a *block* (a biconnected component of the
grid) as a parameter θ, such as a battery's power, rises. The variables are *offers*, which are
ranges of output with a cost. The constraints are *rows*, which are power balances and line limits.
Offers and rows are both called *items* here. Each item has a variable z and a complementary
variable v:

    item    z                  v
    offer   its output         its reduced cost, which is marginal cost − nodal price
    row     its shadow price   minus its flow (a balance is a row whose limit is 0)

With the PTDF A (rows × offers), the optimality conditions are linear and symmetric in these:

    v = N z + constant − θ · PARAMETER_FLOW,    N = ⎡  0       −A      ⎤   rows
                                                    ⎣ −Aᵀ  diag(SLOPE) ⎦   offers

An item is *active* if it is a marginal offer or a binding row. Its v is then fixed, and its z
moves with the parameter θ. For an inactive item, z is fixed and v moves.

Each active item has a *slot*, which is a row and column of a small dense matrix. That matrix is
minus the inverse of N on the active items, and is updated by the symmetric sweep operator (see
Hua Zhou's lecture notes "Sweep Operator", UCLA Biostat M257). The parameter θ, and an item that is
about to enter, have slots that are not swept. The column of such a slot, negated, gives the rates
at which the active items' z change as θ or the entering item's z rises. The diagonal of N is zero
under linear costs, so `sweep` can also pivot on a 2 × 2 submatrix. The choice of this
representation is the project's own.

With m active items, a pivot costs O(m²), and the rates of all v cost O(m · items).

Layout
------
An offer's place in the block is a *position*: the index of its supernode, which is a bus or several
buses that no limited line separates.

Items are numbered with the rows first, padded to whole SIMD vectors, and then the offers. Numba
passes every array of a `Tableau` as seven or more arguments to every function that takes it, which
costs compile time. So the floats share two arrays, whose parts are named by constants:

    values[…, item]      meaning
    Z, V                 the two variables
    Z_LOW, Z_HIGH        the bounds on z
    V_LOW, V_HIGH        the bounds on v, which are infinite while the item is active
    SAVED + Z, …         copies of the six fields above, made by `save`
    COST, SLOPE          an offer's marginal cost is COST + SLOPE · z
    LIMIT                a row's flow must lie within ±LIMIT
    PARAMETER_FLOW       a row's additional flow per unit of θ
    V_RATE               the rate of change of v, from the last ratio test
    SCRATCH              temporary values
    IGNORED_LIMIT        a row's limit, while `shared` traces a curve without it
    PTDF_LOW + side,     the range of a row's PTDF within which that curve holds
    PTDF_HIGH + side

    matrix[…, slot, slot]
    CURRENT              the swept matrix
    _SAVED_COPY          its copy, made by `save`
    _TEMPORARY           four rows of temporary values

Loops over items and slots work on whole SIMD vectors, so they run past the last entry into padding.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep.compiled import inlined, subroutine
from sweep.compiled.lanes import WIDTH, Lanes, load_flat, splat, store_flat
from sweep.solvers.curves.block_tree import NONE
from sweep.support.arrays import CACHE_LINE, Floats, Record, Records, aligned_zeros

Z, V, Z_LOW, Z_HIGH, V_LOW, V_HIGH, SAVED = range(7)
COST, SLOPE, LIMIT, PARAMETER_FLOW, V_RATE, SCRATCH, IGNORED_LIMIT = range(2 * SAVED, 2 * SAVED + 7)
PTDF_LOW, PTDF_HIGH, _N_FIELDS = range(IGNORED_LIMIT + 1, IGNORED_LIMIT + 6, 2)
CURRENT, _SAVED_COPY, _TEMPORARY, _N_LAYERS = range(4)
#: The rows of matrix[_TEMPORARY]. P and Q are the two slots on which `sweep` pivots.
_COLUMN_P, _COLUMN_Q, _MULTIPLIER_P, _MULTIPLIER_Q = range(4)
#: The slot of the parameter θ. The items' slots follow it.
PARAMETER, FIRST_SLOT = 0, 1
#: The row of the block's first power balance. Only a block with DC lines can have more than one.
BALANCE_ROW = 0
#: Where many lines bind, most of the matrix is zero but for rounding. Such entries are skipped.
NEGLIGIBLE = 1e-15
#: A diagonal pivot must be this share of the largest other entry. It is Bunch and Parlett's value.
_PIVOT_SHARE = 0.64

_ITEM = np.dtype(
    [
        ("position", np.int64),  # of the supernode that an offer feeds, within the block
        ("source", np.int64),  # the position from which a DC line draws, and otherwise NONE
        ("label", np.int64),  # by which the caller recognises an offer
        ("cache_index", np.int64),  # a row's index in `ptdf_cache`, or NONE
        ("ranked_offer", np.int64),  # a separate list: `merit_order`'s offers in order of cost
        ("term_column", np.int64),  # another list: the flow terms' columns in `ptdf`…
        ("term_power", np.float64),  # …and the powers by which they are multiplied
    ]
)
_SLOT = np.dtype(
    [
        ("item", np.int64),
        ("saved_item", np.int64),
        ("is_swept", np.int64),  # used only while the matrix is being rebuilt
        ("z_rate", np.float64),  # the rate of change of the item's z, from the last ratio test
        ("moving_slot", np.int64),  # a separate list: the slots whose z moved in that test
    ]
)
_SIZES = np.dtype(
    [
        ("rows", np.int64),  # with padding, so this is also the number of the first offer
        ("items", np.int64),
        ("slots", np.int64),  # in use, including the parameter's
        ("saved_slots", np.int64),
        ("moving_slots", np.int64),
        ("moving_start", np.int64),  # V_RATE holds for the items from here…
        ("moving_stop", np.int64),  # …up to here, and all other v stand still
        ("flow_terms", np.int64),
        ("cached_rows", np.int64),
        ("updates", np.int64),  # the sweeps since the matrix was last built afresh
        ("attempt", np.int64),  # how often this period has failed before, which sets tolerances
        ("shared_side", np.int64),  # the side that `shared` is tracing, or NONE
        ("ptdf_start", np.int64),  # where the block's PTDF starts in `ptdf`
    ]
)


class Tableau(NamedTuple):
    """The state of the simplex. One tableau is reused for block after block."""

    values: Floats
    matrix: Floats
    #: An `_ITEM` for each item, a `_SLOT` for each slot, and one record of `_SIZES`.
    items: Records
    slots: Records
    sizes: Record
    #: The PTDFs of all blocks, as in `BlockTree`.
    ptdf: Floats
    #: (cached rows, items): the PTDF at each offer, for the rows that have been active.
    ptdf_cache: Floats
    #: No real price is this high. It marks the edge of feasibility, where pivots are only noise.
    price_cap: float


def empty_tableau(ptdf: Floats, max_items: int, max_slots: int, price_cap: float) -> Tableau:
    """Allocate a tableau. Unlike the rest of this module, this is called from Python."""
    # The arrays' last axes are an odd number of cache lines long. A power of two would cause cache
    # conflicts.
    item_row, slot_row = _odd_cache_lines(max_items), _odd_cache_lines(max_slots + WIDTH)
    return Tableau(
        values=aligned_zeros(_N_FIELDS, item_row),
        matrix=aligned_zeros(_N_LAYERS, max_slots, slot_row),
        items=np.zeros(max_items, _ITEM),
        slots=np.zeros(max_slots, _SLOT),
        sizes=np.zeros(1, _SIZES)[0],
        ptdf=ptdf,
        ptdf_cache=np.empty((2 * max_slots, item_row)),
        price_cap=price_cap,
    )


def _odd_cache_lines(length: int) -> int:
    """Return `length` rounded up to an odd number of cache lines."""
    return (math.ceil(length / CACHE_LINE) | 1) * CACHE_LINE


@inlined
def load_items(values: Floats, field: int, first: int) -> Lanes:
    """Return values[field, first : first + WIDTH] as a SIMD vector."""
    return load_flat(values, field * values.shape[1] + first)


@inlined
def store_items(values: Floats, field: int, first: int, vector: Lanes) -> None:
    """Set values[field, first : first + WIDTH]."""
    store_flat(values, field * values.shape[1] + first, vector)


@inlined
def fill(values: Floats, field: int, start: int, stop: int, value: float) -> None:
    """Set values[field, start:stop], and the rest of the last SIMD vector too."""
    for first in range(start, stop, WIDTH):
        store_items(values, field, first, splat(value))


@inlined
def ptdf_column(sizes: Record, position: int) -> int:
    """Return the index in `ptdf` at which the factors of one supernode start, one for each row."""
    start: int = sizes.ptdf_start + position * sizes.rows
    return start


@inlined
def begin_block(tableau: Tableau, ptdf_start: int, limits: Floats) -> None:
    """Reset the tableau to a block with these row limits, and with no offers or injections."""
    values, sizes, n_rows = tableau.values, tableau.sizes, len(limits)
    sizes.rows = sizes.items = n_rows
    sizes.ptdf_start, sizes.slots, sizes.cached_rows = ptdf_start, FIRST_SLOT, 0
    sizes.updates, sizes.shared_side = 0, NONE
    for row in range(n_rows):
        values[LIMIT, row] = limits[row]
        tableau.items[row].cache_index = NONE
    fill(values, Z, 0, n_rows, 0.0)
    fill(values, V, 0, n_rows, 0.0)


@inlined
def inject(tableau: Tableau, position: int, power: float) -> None:
    """Add a fixed injection at a supernode."""
    add_flows(tableau, V, position, -power)


@inlined
def add_offer(
    tableau: Tableau,
    position: int,
    source: int,
    label: int,
    low: float,
    high: float,
    cost: float,
    slope: float,
) -> bool:
    """Append an offer to the tableau. Return False if the tableau is full."""
    values, offer = tableau.values, tableau.sizes.items
    if offer + WIDTH >= len(tableau.items):
        return False
    record = tableau.items[offer]
    record.position, record.source, record.label = position, source, label
    values[Z_LOW, offer], values[Z_HIGH, offer] = low, high
    values[COST, offer], values[SLOPE, offer] = cost, slope
    tableau.sizes.items = offer + 1
    return True


@inlined
def add_flows(tableau: Tableau, field: int, position: int, power: float) -> None:
    """Add to a field of every row the flow that `power` injected at a supernode causes."""
    values, column = tableau.values, ptdf_column(tableau.sizes, position)
    for first in range(0, tableau.sizes.rows, WIDTH):
        flows = load_flat(tableau.ptdf, column + first) * power
        store_items(values, field, first, load_items(values, field, first) + flows)


@inlined
def list_flow_term(tableau: Tableau, position: int, source: int, power: float) -> None:
    """List `power` injected at a supernode, and withdrawn at `source` unless that is NONE.

    Summing the listed terms together is quicker than `add_flows`, which stores after each.
    """
    sizes, count = tableau.sizes, tableau.sizes.flow_terms
    term = tableau.items[count]
    term.term_column, term.term_power = ptdf_column(sizes, position), power
    if source != NONE:
        count += 1
        term = tableau.items[count]
        term.term_column, term.term_power = ptdf_column(sizes, source), -power
    sizes.flow_terms = count + 1


@inlined
def sum_flow_terms(tableau: Tableau, first: int, flows: Lanes) -> Lanes:
    """Return `flows` plus the flows of the listed terms, on the rows from `first` on."""
    for index in range(tableau.sizes.flow_terms):
        term = tableau.items[index]
        flows += load_flat(tableau.ptdf, term.term_column + first) * term.term_power
    return flows


@inlined
def add_column(tableau: Tableau, field: int, item: int, amount: float) -> None:
    """Add `amount` times an item's column of N to a field, leaving out the diagonal entry.

    If the item is a row, `cache_row` must have been called for it.
    """
    values, sizes, record = tableau.values, tableau.sizes, tableau.items[item]
    if item >= sizes.rows:
        add_flows(tableau, field, record.position, -amount)
        if record.source != NONE:
            add_flows(tableau, field, record.source, amount)
        return
    cached = record.cache_index * tableau.ptdf_cache.shape[1]
    for first in range(sizes.rows, sizes.items, WIDTH):
        prices = load_flat(tableau.ptdf_cache, cached + first) * amount
        store_items(values, field, first, load_items(values, field, first) - prices)


@inlined
def cache_row(tableau: Tableau, row: int) -> bool:
    """Gather a row's PTDF at every offer, if not yet done. Return False if the cache is full."""
    sizes, cache = tableau.sizes, tableau.ptdf_cache
    if tableau.items[row].cache_index != NONE:
        return True
    index = sizes.cached_rows
    if index == len(cache):
        return False
    tableau.items[row].cache_index = index
    sizes.cached_rows = index + 1
    fill(cache, index, sizes.rows, sizes.items, 0.0)  # for the sake of the padding
    for offer in range(sizes.rows, sizes.items):
        record = tableau.items[offer]
        factor = tableau.ptdf[ptdf_column(sizes, record.position) + row]
        if record.source != NONE:
            factor -= tableau.ptdf[ptdf_column(sizes, record.source) + row]
        cache[index, offer] = factor
    return True


@inlined
def _off_diagonal(tableau: Tableau, item: int, other: int) -> float:
    """Return the entry of N for two different items. A row among them must have been cached."""
    row, offer = min(item, other), max(item, other)
    if row < tableau.sizes.rows <= offer:
        entry: float = -tableau.ptdf_cache[tableau.items[row].cache_index, offer]
        return entry
    return 0.0


@inlined
def row_start(matrix: Floats, layer: int, slot: int) -> int:
    """Return the flat index of matrix[layer, slot, 0]."""
    start: int = (layer * matrix.shape[1] + slot) * matrix.shape[2]
    return start


@inlined
def _add_row(matrix: Floats, n_slots: int, target: int, source: int, factor: float) -> None:
    """Add `factor` times the row of slot `source` to the row of slot `target`."""
    to, start = row_start(matrix, CURRENT, target), row_start(matrix, CURRENT, source)
    for i in range(0, n_slots, WIDTH):
        total = load_flat(matrix, to + i) + load_flat(matrix, start + i) * factor
        store_flat(matrix, to + i, total)


@inlined
def _clear_row(matrix: Floats, n_slots: int, slot: int) -> None:
    start = row_start(matrix, CURRENT, slot)
    for i in range(0, n_slots, WIDTH):
        store_flat(matrix, start + i, splat(0.0))


@inlined
def set_parameter_column(tableau: Tableau) -> None:
    """Compute the parameter's row and column of the matrix from PARAMETER_FLOW."""
    values, matrix, n_slots = tableau.values, tableau.matrix, tableau.sizes.slots
    _clear_row(matrix, n_slots, PARAMETER)
    for slot in range(FIRST_SLOT, n_slots):
        item = tableau.slots[slot].item
        if item < tableau.sizes.rows and values[PARAMETER_FLOW, item] != 0:
            _add_row(matrix, n_slots, PARAMETER, slot, values[PARAMETER_FLOW, item])
    for slot in range(FIRST_SLOT, n_slots):
        matrix[CURRENT, slot, PARAMETER] = matrix[CURRENT, PARAMETER, slot]


@inlined
def add_slot(tableau: Tableau, item: int, first_unswept: int) -> int:
    """Give an item a new, unswept slot, and return it. Return NONE if the tableau is full.

    The items' slots before `first_unswept` must be swept, and any from there on must not.
    """
    matrix, slots = tableau.matrix[CURRENT], tableau.slots
    new: int = tableau.sizes.slots
    is_row = item < tableau.sizes.rows
    if new == len(matrix) or (is_row and not cache_row(tableau, item)):
        return NONE
    slots[new].item = item
    tableau.sizes.slots = n_slots = new + 1
    _clear_row(tableau.matrix, n_slots, new)
    matrix[new, PARAMETER] = -tableau.values[PARAMETER_FLOW, item] if is_row else 0.0
    for slot in range(first_unswept, new):
        matrix[new, slot] = _off_diagonal(tableau, item, slots[slot].item)
    # Apply the earlier sweeps to the item's column of N.
    column = tableau.matrix[_TEMPORARY, _COLUMN_P]
    for slot in range(FIRST_SLOT, first_unswept):
        column[slot] = entry = _off_diagonal(tableau, item, slots[slot].item)
        if entry != 0:
            _add_row(tableau.matrix, n_slots, new, slot, -entry)
    diagonal = 0.0 if is_row else tableau.values[SLOPE, item]
    for slot in range(FIRST_SLOT, first_unswept):
        diagonal -= column[slot] * matrix[new, slot]
    matrix[new, new] = diagonal
    for slot in range(new):
        matrix[slot, new] = matrix[new, slot]
    return new


@subroutine
def sweep(tableau: Tableau, p: int, q: int) -> None:
    """Sweep the matrix on slot p, or on the 2 × 2 submatrix of p and q if they differ.

    Sweeping a slot a second time takes its item out of the inverse. That leaves its own row and
    column with the wrong sign, which does no harm, as the caller then drops the slot.
    """
    layers, matrix, n_slots = tableau.matrix, tableau.matrix[CURRENT], tableau.sizes.slots
    # The inverse of the pivot submatrix is [[a, b], [b, d]].
    a, b, d = 1.0 / matrix[p, p], 0.0, 0.0
    if p != q:
        scale = 1.0 / (matrix[p, p] * matrix[q, q] - matrix[p, q] * matrix[p, q])
        a, b, d = matrix[q, q] * scale, -matrix[p, q] * scale, matrix[p, p] * scale
    temporary = layers[_TEMPORARY]
    column_p = row_start(layers, _TEMPORARY, _COLUMN_P)
    column_q = row_start(layers, _TEMPORARY, _COLUMN_Q)
    store_flat(layers, column_p + n_slots, splat(0.0))
    store_flat(layers, column_q + n_slots, splat(0.0))
    for i in range(n_slots):
        entry_p, entry_q = matrix[p, i], matrix[q, i]
        temporary[_COLUMN_P, i], temporary[_COLUMN_Q, i] = entry_p, entry_q
        temporary[_MULTIPLIER_P, i] = a * entry_p + b * entry_q
        temporary[_MULTIPLIER_Q, i] = b * entry_p + d * entry_q
    for slot in range(n_slots):
        times_p, times_q = temporary[_MULTIPLIER_P, slot], temporary[_MULTIPLIER_Q, slot]
        if abs(times_p) + abs(times_q) > NEGLIGIBLE:
            start = row_start(layers, CURRENT, slot)
            for i in range(0, n_slots, WIDTH):
                change = load_flat(layers, column_p + i) * times_p
                change += load_flat(layers, column_q + i) * times_q
                store_flat(layers, start + i, load_flat(layers, start + i) - change)
    # Slot p is written last, so that its values stand if p and q are the same.
    for i in range(n_slots):
        matrix[q, i] = matrix[i, q] = temporary[_MULTIPLIER_Q, i]
        matrix[p, i] = matrix[i, p] = temporary[_MULTIPLIER_P, i]
    matrix[q, q] = -d
    matrix[p, q] = matrix[q, p] = -b
    matrix[p, p] = -a
    tableau.sizes.updates += 1


@subroutine
def refactorise(tableau: Tableau) -> bool:
    """Build the matrix afresh for the active items. Return False if they make it singular.

    This removes the rounding errors of earlier sweeps. They can be large, because an offer of
    nearly linear cost has a tiny pivot. The pivots here are chosen as Bunch and Parlett do ("Direct
    methods for solving symmetric indefinite systems of linear equations", 1971): the largest
    diagonal entry if it is large enough, and otherwise the 2 × 2 submatrix of the largest entry.
    """
    matrix, slots, n_slots = tableau.matrix[CURRENT], tableau.slots, tableau.sizes.slots
    for slot in range(FIRST_SLOT, n_slots):
        item = slots[slot].item
        slots[slot].is_swept = False
        for other in range(FIRST_SLOT, slot):
            entry = _off_diagonal(tableau, item, slots[other].item)
            matrix[slot, other] = matrix[other, slot] = entry
        matrix[slot, slot] = 0.0 if item < tableau.sizes.rows else tableau.values[SLOPE, item]
    n_left = n_slots - FIRST_SLOT
    while n_left > 0:
        on_diagonal = off_diagonal = 0.0
        single = p = q = FIRST_SLOT
        for slot in range(FIRST_SLOT, n_slots):
            if slots[slot].is_swept:
                continue
            if abs(matrix[slot, slot]) > on_diagonal:
                on_diagonal, single = abs(matrix[slot, slot]), slot
            for other in range(FIRST_SLOT, slot):
                if abs(matrix[slot, other]) > off_diagonal and not slots[other].is_swept:
                    off_diagonal, p, q = abs(matrix[slot, other]), slot, other
        if not max(on_diagonal, off_diagonal) > 0:
            return False
        if on_diagonal >= _PIVOT_SHARE * off_diagonal:
            p = q = single
        sweep(tableau, p, q)
        slots[p].is_swept = slots[q].is_swept = True
        n_left -= 1 if p == q else 2
    set_parameter_column(tableau)
    tableau.sizes.updates = 0
    return True


@inlined
def drop_slot(tableau: Tableau, slot: int) -> None:
    """Remove a slot by moving the last slot into its place."""
    matrix, last = tableau.matrix[CURRENT], tableau.sizes.slots - 1
    for i in range(last):
        matrix[slot, i] = matrix[i, slot] = matrix[last, i]
    matrix[slot, slot] = matrix[last, last]
    tableau.slots[slot].item = tableau.slots[last].item
    tableau.sizes.slots = last


@inlined
def _copy_floats(tableau: Tableau, source: int, target: int) -> None:
    """Copy z, v, their bounds and the matrix from one of CURRENT and _SAVED_COPY to the other."""
    values, matrix, n_slots = tableau.values, tableau.matrix, tableau.sizes.slots
    source_offset, target_offset = (0, SAVED) if source == CURRENT else (SAVED, 0)
    for field in range(SAVED):
        for first in range(0, tableau.sizes.items, WIDTH):
            vector = load_items(values, source_offset + field, first)
            store_items(values, target_offset + field, first, vector)
    for slot in range(n_slots):
        start, to = row_start(matrix, source, slot), row_start(matrix, target, slot)
        for i in range(0, n_slots, WIDTH):
            store_flat(matrix, to + i, load_flat(matrix, start + i))


@inlined
def save(tableau: Tableau) -> None:
    """Keep a copy of everything that tracing a curve changes."""
    tableau.sizes.saved_slots = tableau.sizes.slots
    for slot in range(tableau.sizes.slots):
        tableau.slots[slot].saved_item = tableau.slots[slot].item
    _copy_floats(tableau, CURRENT, _SAVED_COPY)


@inlined
def restore(tableau: Tableau) -> None:
    """Return to the state at the last `save`."""
    tableau.sizes.slots, tableau.sizes.updates = tableau.sizes.saved_slots, 1
    for slot in range(tableau.sizes.slots):
        tableau.slots[slot].item = tableau.slots[slot].saved_item
    _copy_floats(tableau, _SAVED_COPY, CURRENT)
