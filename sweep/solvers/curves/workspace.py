"""The inputs, outputs and working arrays of `passes`, and the plan of which curves it needs.

`passes` goes up and then down a tree of *blocks*, the grid's biconnected components. A block's
*members* are its supernodes (buses, merged where no limited line separates them), and it meets its
parent block at the member called its *parent bus*. Two supply curves are exchanged there:

- The *upward* curve is the marginal cost at which the block and its descendants export.
- The *downward* curve is the marginal cost at which the rest of the grid supplies the block.

The passes find the curves for a battery at the requested supernodes. A curve has two *sides*,
withdrawal and injection. A side's *cutoff* is the marginal cost beyond which the battery would
never trade, so tracing can stop there.

An *offer* is a range of a generator's output or of an HVDC line's flow, with its cost. T is the
number of periods that are solved in one call.

All powers are multiples of the base power, and all prices multiples of the base price.
"""

from typing import NamedTuple

import numpy as np

from sweep.compiled import inlined
from sweep.compiled.lanes import WIDTH, load_flat, store_flat
from sweep.solvers.curves.bases import BasisCache, thread_cache
from sweep.solvers.curves.block_tree import NONE
from sweep.solvers.curves.offers import ScaledOffers
from sweep.solvers.curves.tableau import Tableau, empty_tableau
from sweep.solvers.injection_limits import INJECTION, WITHDRAWAL
from sweep.support.arrays import Floats, Ints, Record, Records

#: The tasks of the passes: what they compute besides each period's cost.
PRICES, DISPATCH, CURVES = range(3)
#: The two curves at a block's parent bus.
UPWARD, DOWNWARD = 0, 1
#: Each unit of `space` in `allocate` gives the simplex this many slots. It needs a slot for each
#: marginal offer and each binding constraint.
_SLOTS_PER_SPACE = 64
#: `add_fixed_flows` works on tiles of this size, which fit in the first-level cache.
_ROWS_AT_ONCE, _PERIODS_AT_ONCE = 256, 12

_BLOCK_STATE = np.dtype(
    [
        # `plan_passes` sets these once. `first_child` and `next_sibling` link a block's children
        # into a list. `next_at_supernode` links the children that share a parent bus and need a
        # downward curve. Each list ends in NONE.
        ("first_child", np.int64),
        ("next_sibling", np.int64),
        ("next_at_supernode", np.int64),
        # The power up to which the downward curve is needed, or 0 if the pass down can skip the
        # block.
        ("needed_power", np.float64),
        # The cutoffs of the downward curve's two sides.
        ("withdrawal_cutoff", np.float64),
        ("injection_cutoff", np.float64),
        # The summed ranges of all offers in the block and its descendants.
        ("flexibility", np.float64),
        # The passes set the remaining fields in each period. This is the export when the block is
        # dispatched alone. Both sides of the upward curve are measured from it.
        ("base_export", np.float64),
        # The cost of that dispatch.
        ("base_cost", np.float64),
        # What the parent's dispatch accepts on top of `base_export`.
        ("extra_export", np.float64),
        # The nodal price at the parent bus.
        ("parent_price", np.float64),
        # The last period in which the downward curve was traced successfully.
        ("traced_in_period", np.int64),
    ]
)
#: The numbers of rows in use in `PassWorkspace.pool` and in `PassResults.segments`.
_ROWS_USED = np.dtype([("pool", np.int64), ("results", np.int64)])


class ScaledGrid(NamedTuple):
    """The parts of a `BlockTree` that the passes read, scaled by the base power."""

    blocks: Records
    #: The blocks' indices, with every child before its parent.
    order: Ints
    members: Ints
    #: For each balance and limited line: its limit, and the flow that phase shifts cause on it.
    limit: Floats
    fixed_flow: Floats
    ptdf: Floats
    #: (blocks,): the most that each block can exchange at its parent bus, at most `power_cap`.
    max_exchange: Floats
    #: The stand-in for infinite capacity. No offer, line or battery carries this much.
    power_cap: float
    #: A price above any real one, at which a curve ends.
    price_cap: float


class CurveRequest(NamedTuple):
    """The supernodes whose residual supply curves are wanted, and how far."""

    #: (supernodes,): each supernode's index among the curves, or NONE if it is not wanted.
    curve_of: Ints
    #: (curves, sides): each side's cutoff. The marginal cost of an injection is minus the nodal
    #: price.
    cutoffs: Floats
    #: The most that the battery charges or discharges.
    power: float


class PassResults(NamedTuple):
    """The results for a chunk of T periods. Arrays that the task does not fill are empty."""

    #: (T,): a status from `pivoting`. Unless it is DONE, the period's other results are invalid.
    status: Ints
    #: (T,): the cost of the accepted offers.
    cost: Floats
    #: For PRICES: (T, supernodes), and optionally (T, the balances and line limits of all blocks).
    nodal_price: Floats
    shadow_price: Floats
    #: For DISPATCH: (T, offers), the power accepted of each offer.
    accepted: Floats
    #: For CURVES: as in `SupplyCurves`.
    span: Ints
    segments: Floats


class PassWorkspace(NamedTuple):
    """What the passes keep between blocks."""

    #: A `_BLOCK_STATE` for each block.
    states: Records
    #: For each member, the head of the list that `next_at_supernode` continues, or NONE.
    first_child_at: Ints
    #: The segments of this period's curves between blocks. They hold marginal costs, which on the
    #: injection side are minus the prices.
    pool: Floats
    #: (blocks, UPWARD or DOWNWARD, sides, START or STOP): where those curves are in `pool`.
    spans: Ints
    #: (sides, START or STOP): where `pool` has the curve that the present block's supernodes share.
    shared_span: Ints
    #: (T, rows of all blocks): minus the flows that phase shifts and fixed injections cause.
    fixed_v: Floats
    #: One record of `_ROWS_USED`.
    used: Record
    #: One supernode's offers, with the rest of its block as a curve, for `merit_order` to trace.
    local_market: Tableau
    #: The bases that the present block's curves have reached.
    cache: BasisCache
    #: Whether all offers have linear costs.
    is_linear: bool


def allocate(grid: ScaledGrid, offers: ScaledOffers, space: int) -> tuple[Tableau, PassWorkspace]:
    """Return a tableau and a workspace whose capacities grow in proportion to `space`.

    How much is needed depends on the lines that bind and the segments of the curves, which are not
    known in advance. So these sizes are guesses, and the caller tries again if they are too small.
    """
    n_blocks, n_offers = len(grid.blocks), len(offers.slope)
    # The tableau's items are a block's constraints and its offers. A row of `pool` is a segment:
    # its power, and its first and last marginal cost. The items also list two flow terms per slot.
    max_items = (
        int(grid.blocks["n_rows"].max()) + (n_offers + 64) * space + 2 * _SLOTS_PER_SPACE * space
    )
    workspace = PassWorkspace(
        states=np.zeros(n_blocks, _BLOCK_STATE),
        first_child_at=np.full(len(grid.members), NONE),
        pool=np.empty(((n_offers + 8 * n_blocks) * 4 * space, 3)),
        spans=np.zeros((n_blocks, 2, 2, 2), np.int64),
        shared_span=np.zeros((2, 2), np.int64),
        fixed_v=np.tile(-grid.fixed_flow, (len(offers.cost), 1)),
        used=np.zeros(1, _ROWS_USED)[0],
        local_market=empty_tableau(grid.ptdf, max_items, 1, grid.price_cap),
        cache=thread_cache(),
        is_linear=not offers.slope.any(),
    )
    return empty_tableau(grid.ptdf, max_items, _SLOTS_PER_SPACE * space, grid.price_cap), workspace


@inlined
def plan_passes(
    task: int, grid: ScaledGrid, offers: ScaledOffers, request: CurveRequest, work: PassWorkspace
) -> None:
    """Link each block to its children, and find how much of its downward curve it needs.

    A block needs its downward curve if a battery's curve is requested in it or in a descendant.

    Suppose that only bridges (blocks of one line) lie between a battery of power P and the block's
    parent bus. The battery then changes the export there by at most P, and power is imported only
    at prices that the battery itself would pay. So the downward curve is needed only up to P, and
    up to the battery's own cutoffs.

    In a ring or a mesh, a battery can also relieve a congested line, which lets every generator in
    the block and its descendants change its output. So there the curve must reach P plus their
    summed ranges, which is `flexibility`, and it has no cutoff.
    """
    for state in work.states:
        state.first_child = state.next_sibling = state.next_at_supernode = NONE
        state.traced_in_period = NONE
        state.withdrawal_cutoff = state.injection_cutoff = -np.inf
    for index in grid.order:
        block, state = grid.blocks[index], work.states[index]
        for offer in range(offers.block_start[index], offers.block_start[index + 1]):
            widest_range = 0.0
            for period in range(len(offers.high)):
                widest_range = max(widest_range, offers.high[period, offer] - offers.low[offer])
            state.flexibility += widest_range

        if task == CURVES:
            # The parent bus is skipped, because its curve is traced in the parent block.
            for position in range(block.first_own_position, block.n_members):
                curve = request.curve_of[grid.members[block.first_member + position]]
                if curve != NONE:
                    withdrawal_cutoff = request.cutoffs[curve, WITHDRAWAL]
                    injection_cutoff = request.cutoffs[curve, INJECTION]
                    _extend_need(state, request.power, withdrawal_cutoff, injection_cutoff)
        else:
            state.needed_power = np.inf  # the pass down visits every block
        if state.needed_power != 0 and state.flexibility != 0 and not block.is_bridge:
            state.needed_power = request.power + state.flexibility
            state.withdrawal_cutoff = state.injection_cutoff = np.inf

        if block.parent != NONE:
            parent = work.states[block.parent]
            state.next_sibling = parent.first_child
            parent.first_child = index
            if state.needed_power != 0:
                member = grid.blocks[block.parent].first_member + block.position_in_parent
                state.next_at_supernode = work.first_child_at[member]
                work.first_child_at[member] = index
            parent.flexibility += state.flexibility
            _extend_need(
                parent, state.needed_power, state.withdrawal_cutoff, state.injection_cutoff
            )


@inlined
def add_fixed_flows(grid: ScaledGrid, offers: ScaledOffers, fixed_v: Floats) -> None:
    """Subtract from `fixed_v` the flows of the fixed injections, for all periods at once.

    A large PTDF does not fit in the processor's cache, so this reads it once, not once a period.
    """
    n_periods, n_rows = fixed_v.shape
    for block in grid.blocks:
        for start in range(0, block.n_rows, _ROWS_AT_ONCE):
            stop = min(start + _ROWS_AT_ONCE, block.n_rows)
            for first_period in range(0, n_periods, _PERIODS_AT_ONCE):
                for position in range(block.first_own_position, block.n_members):
                    supernode = grid.members[block.first_member + position]
                    column = block.first_ptdf + position * block.n_rows
                    for period in range(
                        first_period, min(first_period + _PERIODS_AT_ONCE, n_periods)
                    ):
                        power, target = (
                            offers.injection[period, supernode],
                            period * n_rows + block.first_row,
                        )
                        for row in range(start, stop if power != 0 else start, WIDTH):
                            flows = load_flat(grid.ptdf, column + row) * -power
                            store_flat(
                                fixed_v, target + row, load_flat(fixed_v, target + row) + flows
                            )


@inlined
def _extend_need(
    state: Record, power: float, withdrawal_cutoff: float, injection_cutoff: float
) -> None:
    """Make a block's downward curve reach at least this power and these cutoffs."""
    state.needed_power = max(state.needed_power, power)
    state.withdrawal_cutoff = max(state.withdrawal_cutoff, withdrawal_cutoff)
    state.injection_cutoff = max(state.injection_cutoff, injection_cutoff)
