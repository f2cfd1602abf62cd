"""The prices, dispatch or supply curves of a whole grid, by two passes over its tree of blocks.

Problem
-------
Each period is a DC optimal power flow, which chooses the outputs of *offers*: ranges of a
generator's output or a DC line's flow, each with a cost. A *block* is a biconnected component of
the grid: a bridge (a single line), a ring or a mesh. Its nodes are *supernodes*, which are buses
merged where no limited line separates them, and a *position* is a supernode's index in the block.

The blocks form a tree, in which a block meets its parent at one supernode, its *parent bus*. So the
parent needs only the least cost of block b and its descendants as a function of their export e:

    C_b(e) = min  cost of b's offers + Σ_children c  C_c(e_c)
             s.t. b's balances and line limits, with e_c injected at the parent bus of each child c,
                  and e withdrawn at the parent bus of b

Method
------
This is dynamic programming on the tree, in a form that is the project's own. On the pass up, each
block is dispatched alone, and its *upward curve*, the marginal cost C_b′, is *traced*: followed
segment by segment as e changes. Those segments become offers in the parent, so the root block sees
the whole grid. On the pass down, each block is dispatched again, with a stand-in for the rest of
the grid at its parent bus:

    task       stand-in
    PRICES     an offer of any amount at the nodal price of the parent bus
    DISPATCH   a fixed withdrawal of what the parent accepted from the block
    CURVES     that withdrawal, and the block's *downward curve*

The downward curve is the parent's supply curve at the parent bus. It is traced with the offers that
came from this block *frozen* at their outputs, so that it describes only the rest of the grid.

Cost
----
A period takes about two dispatches and two curves for each block, and one curve for each requested
supernode. The simplex only ever holds one block's binding lines, however many bind in the whole
grid. Periods are independent. Powers and prices are scaled to about 1.
"""

import numpy as np

from sweep.compiled import inlined, kernel, subroutine
from sweep.solvers.curves import bases, merit_order, shared, simplex
from sweep.solvers.curves.bases import BasisCache
from sweep.solvers.curves.block_tree import NONE, PARENT_BUS
from sweep.solvers.curves.offers import ScaledOffers
from sweep.solvers.curves.pivoting import DONE, FAILED, OUT_OF_SPACE
from sweep.solvers.curves.simplex import FREEZE_LOCAL, FREEZE_NOTHING
from sweep.solvers.curves.tableau import (
    COST,
    SCRATCH,
    SLOPE,
    Tableau,
    V,
    Z,
    add_offer,
    begin_block,
    inject,
    ptdf_column,
)
from sweep.solvers.curves.workspace import (
    CURVES,
    DISPATCH,
    DOWNWARD,
    PRICES,
    UPWARD,
    CurveRequest,
    PassResults,
    PassWorkspace,
    ScaledGrid,
    add_fixed_flows,
    allocate,
    plan_passes,
)
from sweep.solvers.injection_limits import INJECTION, WITHDRAWAL
from sweep.solvers.supply_curves import FIRST_PRICE, LAST_PRICE, POWER, START, STOP, UNKNOWN
from sweep.support.arrays import Floats, Ints, Record, Records

#: What `run` returns if it needs a larger `space`, or more rows in `PassResults.segments`.
MORE_SPACE, MORE_SEGMENTS = -1, -2
#: The largest `space`. It allows some two thousand binding lines in a block, and a period that
#: needs more fails.
_MAX_SPACE = 64
#: An offer's label in the tableau is its index in `ScaledOffers`, or _REST_OF_GRID if it stands in
#: for the rest of the grid, or _CHILD − c if it is a segment of the upward curve of block c.
_REST_OF_GRID, _CHILD = -1, -2

#: Sharing a curve pays only if a block has this many supernodes, and so many curves are requested.
_FEW_TO_SHARE = 8
#: In place of a side's power: that side is not to be traced.
_SKIP = -np.inf

#: A value for WITHDRAWAL and one for INJECTION.
_BySide = tuple[float, float]


def run(
    task: int,
    grid: ScaledGrid,
    offers: ScaledOffers,
    request: CurveRequest,
    results: PassResults,
    space: int,
    attempt: int = 0,
) -> int:
    """Fill in `results` for the periods of `offers`, and return the number of segments written.

    If an array proves too small, return MORE_SPACE or MORE_SEGMENTS instead. The caller must then
    start again with new `results`. `space` scales the working arrays, and starts at 1. Each
    `attempt`, up to `ATTEMPTS`, has tolerances and perturbations of its own.
    """
    tableau, work = allocate(grid, offers, space)
    tableau.sizes["attempt"] = attempt
    return _solve_periods(task, grid, offers, request, results, tableau, work, space < _MAX_SPACE)


@kernel
def _solve_periods(
    task: int, grid: ScaledGrid, offers: ScaledOffers, request: CurveRequest, results: PassResults,
    tableau: Tableau, work: PassWorkspace, can_grow: bool,
) -> int:  # fmt: skip
    plan_passes(task, grid, offers, request, work)
    add_fixed_flows(grid, offers, work.fixed_v)
    for period in range(len(offers.cost)):
        status = _solve_period(task, period, grid, offers, request, results, tableau, work)
        results.status[period] = status
        if status == OUT_OF_SPACE and work.used.results == len(results.segments):
            return MORE_SEGMENTS
        if status == OUT_OF_SPACE and can_grow:
            return MORE_SPACE
    n_segments: int = work.used.results
    return n_segments


@subroutine
def _solve_period(
    task: int, period: int, grid: ScaledGrid, offers: ScaledOffers, request: CurveRequest,
    results: PassResults, tableau: Tableau, work: PassWorkspace,
) -> int:  # fmt: skip
    """Make the pass up and the pass down for one period, and return the status."""
    n_blocks = len(grid.order)
    work.used.pool, results.cost[period] = 0, 0.0
    # One loop makes both passes, so that the steps they share are compiled only once.
    for visit in range(2 * n_blocks):
        going_up = visit < n_blocks
        index = grid.order[visit if going_up else 2 * n_blocks - 1 - visit]
        block, state = grid.blocks[index], work.states[index]
        is_root = block.parent == NONE
        if going_up and is_root:
            continue
        if not going_up and not is_root and state.needed_power == 0:
            continue
        only_for_curves = task == CURVES and not going_up and not is_root
        if only_for_curves and state.traced_in_period != period:
            continue  # its downward curve has failed, so its own curves stay unknown

        work.cache.counts.bases = 0
        fits = _load_block(index, period, grid, offers, tableau, work)
        if not is_root:
            fits &= _add_rest_of_grid(
                index, going_up, task, grid.max_exchange[index], tableau, work
            )
        if not fits:
            return OUT_OF_SPACE
        # A bridge is solved by merit order, unless shadow prices are needed, which that does not
        # give, or the bridge is an HVDC line, which has a balance at each end.
        by_merit_order = False
        if block.is_bridge and block.n_balances == 1 and not is_root:
            by_merit_order = (going_up or task != PRICES) and merit_order.applies(tableau)
        if by_merit_order:
            status = merit_order.solve(tableau)
        else:
            status = simplex.solve(tableau, block.n_balances, work.pool)
        if status != DONE and status != OUT_OF_SPACE and only_for_curves:
            continue
        if status != DONE:
            return status

        if going_up:
            status = _trace_upward(index, by_merit_order, grid.max_exchange[index], tableau, work)
        else:
            if is_root:
                results.cost[period] += _dispatch_cost(state, work.states, tableau)
            _record_dispatch(state, work.states, tableau, period, results.accepted)
            if task == PRICES:
                _record_prices(index, period, grid, results, tableau, work.states)
            elif task == CURVES and state.needed_power != 0:
                status = _trace_downward(
                    block, by_merit_order, period, grid, request, results, tableau, work
                )
        if status != DONE:
            return status
    return DONE


@inlined
def _load_block(
    index: int, period: int, grid: ScaledGrid, offers: ScaledOffers, tableau: Tableau,
    work: PassWorkspace,
) -> bool:  # fmt: skip
    """Load a block into the tableau. Return False if its offers do not fit.

    Each child block adds a fixed injection of its `base_export`, and its upward curve as offers.
    """
    block, fits = grid.blocks[index], True
    begin_block(
        tableau, block.first_ptdf, grid.limit[block.first_row : block.first_row + block.n_rows]
    )
    # The tableau's items are the rows (balances and line limits), followed by the offers. A row's
    # V is minus its flow, and an offer's Z is its output.
    for row in range(block.n_rows):
        tableau.values[V, row] = work.fixed_v[period, block.first_row + row]
    for offer in range(offers.block_start[index], offers.block_start[index + 1]):
        low = max(offers.low[offer], -grid.power_cap)
        high = min(offers.high[period, offer], grid.power_cap)
        if low != 0 or high != 0:
            position, source = offers.position[offer], offers.source[offer]
            cost, slope = offers.cost[period, offer], offers.slope[offer]
            fits &= add_offer(tableau, position, source, offer, low, high, cost, slope)
    child = work.states[index].first_child
    while child != NONE:
        position = grid.blocks[child].position_in_parent
        inject(tableau, position, work.states[child].base_export)
        fits &= _add_curve(tableau, position, _CHILD - child, work.spans[child, UPWARD], work.pool)
        child = work.states[child].next_sibling
    return fits


@inlined
def _add_curve(tableau: Tableau, position: int, label: int, span: Ints, pool: Floats) -> bool:
    """Add a neighbouring block's curve as offers. Return False if they do not fit.

    What can be withdrawn from the neighbour is a positive output here, and what can be injected
    into it is a negative output. `span` gives each side's first row in `pool`, and the row after
    its last.
    """
    fits = True
    for side in range(2):
        for segment in range(span[side, START], span[side, STOP]):
            power, cost = pool[segment, POWER], pool[segment, FIRST_PRICE]
            slope = (pool[segment, LAST_PRICE] - cost) / power
            low, high, price = (0.0, power, cost) if side == WITHDRAWAL else (-power, 0.0, -cost)
            fits &= add_offer(tableau, position, NONE, label, low, high, price, slope)
    return fits


@inlined
def _add_rest_of_grid(
    index: int, going_up: bool, task: int, max_exchange: float, tableau: Tableau,
    work: PassWorkspace,
) -> bool:  # fmt: skip
    """Add the stand-in for the rest of the grid at the parent bus. Return False if it does not fit.

    On the pass up the stand-in is an offer at price 0, which lets the block choose a feasible
    export.
    """
    state = work.states[index]
    if going_up:
        bound, price = max_exchange, 0.0
    elif task == PRICES:
        # This offer is wider than any feasible exchange, so that its bound never takes over the
        # shadow price of a line.
        bound, price = 2 * max_exchange + 1, state.parent_price
    else:
        inject(tableau, PARENT_BUS, -state.base_export - state.extra_export)
        if task == DISPATCH:
            return True
        span = work.spans[index, DOWNWARD]
        return _add_curve(tableau, PARENT_BUS, _REST_OF_GRID, span, work.pool)
    return add_offer(tableau, PARENT_BUS, NONE, _REST_OF_GRID, -bound, bound, price, 0.0)


@inlined
def _dispatch_cost(state: Record, states: Records, tableau: Tableau) -> float:
    """Return the cost of the offers accepted in the loaded block and in its descendants."""
    values, cost, child = tableau.values, 0.0, state.first_child
    while child != NONE:
        cost += states[child].base_cost
        child = states[child].next_sibling
    for offer in range(tableau.sizes.rows, tableau.sizes.items):
        output = values[Z, offer]
        cost += (values[COST, offer] + 0.5 * values[SLOPE, offer] * output) * output
    return cost


@inlined
def _record_dispatch(
    state: Record, states: Records, tableau: Tableau, period: int, accepted: Floats
) -> None:
    """Set each child's `extra_export`, and write the block's own offers to `accepted` if wanted."""
    child = state.first_child
    while child != NONE:
        states[child].extra_export = 0.0
        child = states[child].next_sibling
    for offer in range(tableau.sizes.rows, tableau.sizes.items):
        label = tableau.items[offer].label
        if label <= _CHILD:
            states[_CHILD - label].extra_export += tableau.values[Z, offer]
        elif label != _REST_OF_GRID and len(accepted) > 0:
            accepted[period, label] = tableau.values[Z, offer]


@inlined
def _record_prices(
    index: int, period: int, grid: ScaledGrid, results: PassResults, tableau: Tableau,
    states: Records,
) -> None:  # fmt: skip
    """Write the block's shadow prices and nodal prices, and set each child's `parent_price`.

    A nodal price is the sum of shadow price × PTDF over the block's balances and line limits.
    """
    block, nodal_price = grid.blocks[index], results.nodal_price[period]
    simplex.compute_shadow_prices(tableau)
    for row in range(block.n_rows):
        shadow_price = tableau.values[SCRATCH, row]
        if shadow_price == 0:
            continue
        if len(results.shadow_price) > 0:
            results.shadow_price[period, block.first_row + row] = shadow_price
        for position in range(block.first_own_position, block.n_members):
            factor = grid.ptdf[ptdf_column(tableau.sizes, position) + row]
            nodal_price[grid.members[block.first_member + position]] += shadow_price * factor
    child = states[index].first_child
    while child != NONE:
        parent_bus = grid.members[block.first_member + grid.blocks[child].position_in_parent]
        states[child].parent_price = nodal_price[parent_bus]
        child = states[child].next_sibling


@subroutine
def _trace_curve(
    tableau: Tableau, by_merit_order: bool, position: int, frozen: int, max_powers: _BySide,
    cutoffs: _BySide, segments: Floats, n_segments: int, span: Ints, cache: BasisCache,
) -> tuple[int, int]:  # fmt: skip
    """Trace a curve's withdrawal and injection sides into `segments`, as `simplex.trace` does.

    Write each side's START and STOP to `span`. Return the status and the new `n_segments`. A side
    whose `max_powers` is _SKIP is skipped, and keeps its span.
    """
    status = DONE
    for side in range(2):
        sign = -1.0 if side == WITHDRAWAL else 1.0
        max_power, cutoff = max_powers[side], cutoffs[side]
        if max_power == _SKIP:
            continue
        span[side, START] = n_segments
        if status == DONE and by_merit_order:
            status, n_segments = merit_order.trace(
                tableau, sign, max_power, cutoff, frozen, segments, n_segments
            )
        elif status == DONE:
            status = FAILED
            if cache.counts.bases > 0:
                status, n_segments = bases.trace(
                    cache, tableau, position, sign, max_power, cutoff, frozen, segments, n_segments
                )
            if status == FAILED:
                status, n_segments = simplex.trace(
                    tableau, position, sign, max_power, cutoff, frozen, segments, n_segments
                )
        span[side, STOP] = n_segments
    return status, n_segments


@inlined
def _trace_upward(
    index: int, by_merit_order: bool, max_exchange: float, tableau: Tableau, work: PassWorkspace
) -> int:
    """Trace the dispatched block's whole curve at its parent bus, and return the status."""
    state, rest_of_grid = work.states[index], tableau.sizes.items - 1  # the last offer added
    state.base_export = export = -tableau.values[Z, rest_of_grid]
    state.base_cost = _dispatch_cost(state, work.states, tableau)
    max_powers, cutoffs = (max_exchange - export, max_exchange + export), (np.inf, np.inf)
    status, work.used.pool = _trace_curve(
        tableau, by_merit_order, PARENT_BUS, _REST_OF_GRID, max_powers, cutoffs,
        work.pool, work.used.pool, work.spans[index, UPWARD], work.cache,
    )  # fmt: skip
    return status


@subroutine
def _trace_downward(
    block: Record, by_merit_order: bool, period: int, grid: ScaledGrid, request: CurveRequest,
    results: PassResults, tableau: Tableau, work: PassWorkspace,
) -> int:  # fmt: skip
    """Trace the block's requested curves and its children's downward curves.

    Return DONE or OUT_OF_SPACE. A curve that fails stays unknown, and the others are unaffected.
    """
    segments, used, shared_span = results.segments, work.used, work.shared_span
    status = FAILED
    if block.n_balances == 1 and not by_merit_order:
        status = _trace_shared(block, request, tableau, work)
    if status == OUT_OF_SPACE:
        return status
    has_shared, first_shared_segment = status == DONE, NONE
    if has_shared:  # the requested curves refer to one copy of it
        first_shared_segment = used.results
        for side in range(2):
            start, stop = shared_span[side, START], shared_span[side, STOP]
            status, used.results = shared.copy_start(
                work.pool, start, stop, np.inf, np.inf, segments, used.results
            )
            if status != DONE:
                return status
        n_injecting = shared_span[INJECTION, STOP] - shared_span[INJECTION, START]
        _negate_prices(segments, used.results - n_injecting, used.results)

    if work.is_linear and min(block.n_members, len(request.cutoffs)) >= _FEW_TO_SHARE:
        bases.start(work.cache, tableau)
    for position in range(block.first_own_position, block.n_members):
        member = block.first_member + position
        curve, child = request.curve_of[grid.members[member]], work.first_child_at[member]
        if curve == NONE and child == NONE:
            continue
        shares = (
            has_shared and shared.holds_at(tableau, position, WITHDRAWAL),
            has_shared and shared.holds_at(tableau, position, INJECTION),
        )
        power, cutoffs = 0.0, (-np.inf, -np.inf)
        if curve != NONE:
            power = request.power
            cutoffs = (request.cutoffs[curve, WITHDRAWAL], request.cutoffs[curve, INJECTION])
        is_local = False
        if not by_merit_order and child != NONE and not (shares[0] and shares[1]):
            is_local = _build_local_market(position, child, power, cutoffs, tableau, work)
        market = work.local_market if is_local else tableau
        in_closed_form = by_merit_order or is_local

        if curve != NONE:
            span = results.span[curve, period]
            max_powers = (_SKIP if shares[0] else power, _SKIP if shares[1] else power)
            status, used.results = _trace_curve(
                market, in_closed_form, position, FREEZE_NOTHING, max_powers, cutoffs,
                segments, used.results, span, work.cache,
            )  # fmt: skip
            if status == OUT_OF_SPACE:
                return status
            if not shares[INJECTION]:
                _negate_prices(segments, span[INJECTION, START], span[INJECTION, STOP])
            for side in range(2):
                if status != DONE:
                    span[side, START], span[side, STOP] = UNKNOWN
                elif shares[side]:
                    offset = first_shared_segment - shared_span[WITHDRAWAL, START]
                    span[side, START] = shared_span[side, START] + offset
                    span[side, STOP] = shared_span[side, STOP] + offset

        while child != NONE:
            status = _trace_for_child(child, position, shares, in_closed_form, grid, market, work)
            if status == OUT_OF_SPACE:
                return status
            if status == DONE:
                work.states[child].traced_in_period = period
            child = work.states[child].next_at_supernode
    return DONE


@inlined
def _negate_prices(segments: Floats, start: int, stop: int) -> None:
    """Turn the marginal costs of an injection into nodal prices."""
    for segment in range(start, stop):
        segments[segment, FIRST_PRICE] = -segments[segment, FIRST_PRICE]
        segments[segment, LAST_PRICE] = -segments[segment, LAST_PRICE]


@inlined
def _trace_shared(
    block: Record, request: CurveRequest, tableau: Tableau, work: PassWorkspace
) -> int:
    """Trace the curve that the block's supernodes may share. Return FAILED if it has none."""
    if min(block.n_members, len(request.cutoffs)) < _FEW_TO_SHARE or not shared.is_uncongested(
        tableau
    ):
        return FAILED
    for side in range(2):
        cutoff = -np.inf
        for curve in range(len(request.cutoffs)):
            cutoff = max(cutoff, request.cutoffs[curve, side])
        work.shared_span[side, START] = work.used.pool
        status, work.used.pool = shared.trace(
            tableau, side, request.power, cutoff, work.pool, work.used.pool
        )
        work.shared_span[side, STOP] = work.used.pool
        if status != DONE:
            return status
    return DONE


@inlined
def _trace_for_child(
    child: int, position: int, shares: tuple[bool, bool], by_merit_order: bool, grid: ScaledGrid,
    market: Tableau, work: PassWorkspace,
) -> int:  # fmt: skip
    """Find a child's downward curve, and return the status.

    `shares` says, for withdrawal and injection, whether the child's parent bus has the block's
    shared curve. A child without offers can reuse that curve, as no offers need to be frozen for
    it.
    """
    state, max_exchange = work.states[child], grid.max_exchange[child]
    span = work.spans[child, DOWNWARD]
    export = state.base_export + state.extra_export
    max_powers = (
        min(state.needed_power, max_exchange + export),
        min(state.needed_power, max_exchange - export),
    )
    cutoffs = (state.withdrawal_cutoff, state.injection_cutoff)
    if state.flexibility == 0:
        for side in range(2):
            if shares[side]:
                start, stop = work.shared_span[side, START], work.shared_span[side, STOP]
                span[side, START] = work.used.pool
                status, work.used.pool = shared.copy_start(
                    work.pool,
                    start,
                    stop,
                    max_powers[side],
                    cutoffs[side],
                    work.pool,
                    work.used.pool,
                )
                span[side, STOP] = work.used.pool
                if status != DONE:
                    return status
        max_powers = (_SKIP if shares[0] else max_powers[0], _SKIP if shares[1] else max_powers[1])
    status, work.used.pool = _trace_curve(
        market, by_merit_order, position, _CHILD - child, max_powers, cutoffs,
        work.pool, work.used.pool, span, work.cache,
    )  # fmt: skip
    return status


@inlined
def _build_local_market(
    position: int, first_child: int, power: float, cutoffs: _BySide, tableau: Tableau,
    work: PassWorkspace,
) -> bool:  # fmt: skip
    """Reduce the block to a market at one supernode, if several curves are needed there.

    The rest of the block is traced once by the simplex. That curve and the supernode's own offers
    make `work.local_market`, in which a curve is traced by sorting offers. Return whether it was
    built. `power` and `cutoffs` are those of the supernode's requested curve, or 0 and −∞ if it has
    none.
    """
    n_curves = 1 if power > 0 else 0
    child = first_child
    withdrawal_cutoff, injection_cutoff = cutoffs
    while child != NONE:
        state = work.states[child]
        n_curves += 1
        power = max(power, state.needed_power)
        withdrawal_cutoff = max(withdrawal_cutoff, state.withdrawal_cutoff)
        injection_cutoff = max(injection_cutoff, state.injection_cutoff)
        child = state.next_at_supernode
    if n_curves < 2 or not work.is_linear:
        return False

    market = work.local_market
    merit_order.copy_local_offers(tableau, position, market)
    n_local_offers = market.sizes.items
    span = work.spans[first_child, DOWNWARD]  # borrowed until that child's curve is traced
    status, work.used.pool = _trace_curve(
        tableau, False, position, FREEZE_LOCAL, (power, power),
        (withdrawal_cutoff, injection_cutoff), work.pool, work.used.pool, span, work.cache,
    )  # fmt: skip
    if status != DONE or not _add_curve(market, position, _REST_OF_GRID, span, work.pool):
        return False
    if not merit_order.applies(market):
        return False
    for offer in range(n_local_offers, market.sizes.items):
        market.values[Z, offer] = 0.0  # the curve's offers are changes from the present dispatch
    merit_order.rank_offers(market)
    return True
