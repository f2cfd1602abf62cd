"""One curve for all supernodes of a block in which no line binds.

Without its line limits a block is a copper plate, on which all supernodes have the same curve. That
curve is traced once for each side, at the block's slack. Let θ_k be the battery's power at its
breakpoint k, and f_rk the flow on line r there. With the battery at supernode i instead, the offers
move in the same way, and the flow is f_rk ± PTDF_ri · θ_k. So the curve holds for i if, on every
line, ±PTDF_ri lies between

    max_k (−limit_r − f_rk) / θ_k   and   min_k (limit_r − f_rk) / θ_k.

Flows are linear between the breakpoints, so those are the only points to check. Testing a supernode
takes one pass over the lines, whereas tracing its curve takes several for each segment.
"""

import numpy as np

from sweep.compiled import inlined, subroutine
from sweep.compiled.lanes import WIDTH, all_at_least, least, load_flat, splat
from sweep.solvers.curves import simplex
from sweep.solvers.curves.block_tree import NONE
from sweep.solvers.curves.pivoting import DONE, OUT_OF_SPACE
from sweep.solvers.curves.tableau import (
    BALANCE_ROW,
    FIRST_SLOT,
    IGNORED_LIMIT,
    LIMIT,
    PTDF_HIGH,
    PTDF_LOW,
    V_HIGH,
    V_LOW,
    Tableau,
    fill,
    load_items,
    ptdf_column,
    restore,
)
from sweep.solvers.injection_limits import WITHDRAWAL
from sweep.solvers.supply_curves import FIRST_PRICE, LAST_PRICE, POWER
from sweep.support.arrays import Floats

#: The position whose PTDF is 0 on every line.
_SLACK = 0


@inlined
def is_uncongested(tableau: Tableau) -> bool:
    """Return whether the first balance is the only active row."""
    for slot in range(FIRST_SLOT, tableau.sizes.slots):
        if BALANCE_ROW < tableau.slots[slot].item < tableau.sizes.rows:
            return False
    return True


@subroutine
def trace(
    tableau: Tableau, side: int, max_power: float, cutoff: float, segments: Floats, n_segments: int
) -> tuple[int, int]:
    """Trace one side of the copper plate's curve as `simplex.trace` does.

    Each row's PTDF_LOW and PTDF_HIGH for that side receive the range within which the curve holds.
    """
    values, n_rows = tableau.values, tableau.sizes.rows
    fill(values, PTDF_LOW + side, 0, n_rows, -np.inf)
    fill(values, PTDF_HIGH + side, 0, n_rows, np.inf)
    values[IGNORED_LIMIT, BALANCE_ROW] = np.inf
    for row in range(BALANCE_ROW + 1, n_rows):
        values[IGNORED_LIMIT, row], values[LIMIT, row] = values[LIMIT, row], np.inf
        values[V_LOW, row], values[V_HIGH, row] = -np.inf, np.inf
    tableau.sizes.shared_side = side
    sign = -1.0 if side == WITHDRAWAL else 1.0
    status, n_segments = simplex.trace(
        tableau, _SLACK, sign, max_power, cutoff, simplex.FREEZE_NOTHING, segments, n_segments
    )
    tableau.sizes.shared_side = NONE
    restore(tableau)
    for row in range(BALANCE_ROW + 1, n_rows):
        values[LIMIT, row] = values[IGNORED_LIMIT, row]
    return status, n_segments


@inlined
def holds_at(tableau: Tableau, position: int, side: int) -> bool:
    """Return whether the side that `trace` has traced is this supernode's own."""
    values, column = tableau.values, ptdf_column(tableau.sizes, position)
    sign, margin = -1.0 if side == WITHDRAWAL else 1.0, splat(np.inf)
    for first in range(0, tableau.sizes.rows, WIDTH):
        factor = load_flat(tableau.ptdf, column + first) * sign
        margin = least(margin, factor - load_items(values, PTDF_LOW + side, first))
        margin = least(margin, load_items(values, PTDF_HIGH + side, first) - factor)
    return all_at_least(margin, 0.0)


@inlined
def copy_start(
    source: Floats,
    start: int,
    stop: int,
    max_power: float,
    cutoff: float,
    target: Floats,
    n_used: int,
) -> tuple[int, int]:
    """Append a curve to `target` up to a power and a cutoff. Return as `simplex.trace` does."""
    for segment in range(start, stop):
        width, first_price = source[segment, POWER], source[segment, FIRST_PRICE]
        if max_power <= 0 or first_price >= cutoff:
            break
        if n_used == len(target):
            return OUT_OF_SPACE, n_used
        target[n_used, POWER] = power = min(width, max_power)
        target[n_used, FIRST_PRICE] = first_price
        rise = source[segment, LAST_PRICE] - first_price
        target[n_used, LAST_PRICE] = first_price + rise * (power / width)
        max_power, n_used = max_power - power, n_used + 1
    return DONE, n_used
