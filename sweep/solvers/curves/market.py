"""One problem's market without a battery: its cost, nodal prices, dispatch and supply curves.

Problem
-------
Each period is a DC optimal power flow. With y MW injected at bus b, for the outputs g:

    C_b(y) = min  Σ_j cost_j(g_j)
             s.t. every AC island is in balance
                  −limit ≤ PTDF · (generation − demand + DC lines + y at b) + phase shifts ≤ limit
                  the outputs and the DC lines' flows are within their bounds

Costs are convex: linear, piecewise linear or quadratic. `clear` and `dispatch` solve this at y = 0.
`curves` gives the residual supply curve, which is the nodal price −C_b′(y) on both sides of y = 0,
as segments over which the price is constant or linear. Buses that no limited line separates have
the same price and curve, and count as one *supernode*. T is the number of periods.

Method
------
This module divides powers and prices by a base power and a base price, so that they are near 1. It
hands *chunks* of consecutive periods to a `Spread`, which may share them among worker processes. It
also enlarges the arrays of the compiled kernels when they prove too small. `passes` and `simplex`
solve each period, and describe how. No period starts from the solution of another. A period on
which the simplex fails is dispatched by the LP, and has no curves.

Cost
----
No LP spans periods, so the time is linear in their number.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sweep.model.problem import Problem
from sweep.solvers.curves import passes
from sweep.solvers.curves.block_tree import NONE, BlockTree
from sweep.solvers.curves.network import DcNetwork, Trees
from sweep.solvers.curves.offers import Offers
from sweep.solvers.curves.pivoting import ATTEMPTS, DONE
from sweep.solvers.curves.workspace import (
    CURVES,
    DISPATCH,
    PRICES,
    CurveRequest,
    PassResults,
    ScaledGrid,
)
from sweep.solvers.lp.program import magnitude
from sweep.solvers.opf.dispatch import MarketOutcome, baseline_of_periods, solve_baseline
from sweep.solvers.supply_curves import START, STOP, UNKNOWN, SupplyCurves
from sweep.support.arrays import Floats, Ints
from sweep.support.spread import PERIODS_BY_LP, Spread

#: Supernodes × periods in one chunk, which bounds the memory and paces the progress bar.
_CHUNK_SIZE = 20_000
#: A curve ends at this many times the marginal cost of the most expensive generator. Most failures
#: happen near that end, so each of the `ATTEMPTS` has a cap of its own.
_PRICE_CAPS = (1e5, 1e4, 1e4, 1e3)
#: The first guess at the mean number of segments in one period's curve, on both sides together.
_SEGMENTS_PER_CURVE = 64
_NO_CURVES = CurveRequest(np.empty(0, np.int64), np.empty((0, 2)), np.inf)


class Cleared(NamedTuple):
    """The cost and the prices of a cleared market."""

    #: (T,): the cost per hour.
    cost: Floats
    #: (buses, T).
    nodal_price: Floats
    #: (lines, T): the shadow price of each line's limit. It is empty unless `lines` is set.
    line_price: Floats


class Market:
    """A problem prepared for the kernels.

    `max_power` is the MW up to which curves can be traced, and must be finite. Every public method
    raises InfeasibleError if some period's demand cannot be served.
    """

    def __init__(
        self,
        problem: Problem,
        max_power: float,
        spread: Spread,
        network: DcNetwork,
        tree: BlockTree,
    ) -> None:
        self.problem, self._spread, self._network = problem, spread, network
        self.tree = tree
        fleet = problem.fleet
        self._offers = Offers(fleet, problem.grid, tree)
        self._base_power = base_power = magnitude(problem.demand)
        self._base_price, highest_cost = fleet.price_scale
        self._max_power = max_power
        # The kernels need finite bounds, so `power_cap` stands in for unlimited generators and
        # lines. Its factors are safety margins.
        peak = np.abs(problem.demand).sum(axis=0).max() + np.abs(fleet.low).sum(axis=0).max()
        power_cap = float(16 * peak + 2 * self._max_power) / base_power
        self._grid = ScaledGrid(
            blocks=tree.blocks,
            order=tree.order,
            members=tree.members,
            limit=tree.limit / base_power,
            fixed_flow=tree.fixed_flow / base_power,
            ptdf=tree.ptdf,
            max_exchange=np.minimum(tree.max_exchange / base_power, power_cap),
            power_cap=power_cap,
            price_cap=_PRICE_CAPS[0] * highest_cost / self._base_price,
        )
        #: The sizes of the kernels' arrays. Once they have grown, later chunks keep them.
        self._space, self._segments_per_curve = 1, _SEGMENTS_PER_CURVE

    def __getstate__(self) -> dict[str, object]:
        """Pickle with a serial `Spread`, as a worker process solves its chunks by itself."""
        return vars(self) | {"_spread": Spread()}

    def clear(self, lines: bool = False) -> Cleared:
        """Return the cost and the nodal prices, and with `lines` the lines' shadow prices too."""
        grid, chunks = self.problem.grid, self._chunks()
        cost, price = np.empty(self.problem.periods), np.empty(self.problem.demand.shape)
        # Few lines ever have a price, so most of this array's memory is never touched.
        line_price = np.zeros((len(grid.ends) if lines else 0, len(cost)))
        results = self._spread.map(_clear_chunks, (self, lines), chunks)
        for periods, (cleared, priced_lines, n_failed) in zip(chunks, results, strict=True):
            cost[periods] = cleared.cost
            price[:, periods] = cleared.nodal_price[self.tree.supernode_of]
            line_price[priced_lines, periods] = cleared.line_price
            self._spread.tally[PERIODS_BY_LP] += n_failed
        if lines:
            start, end = grid.ends[grid.n_lines :].T
            line_price[grid.n_lines :] = np.abs(price[end] - price[start])
        return Cleared(cost, price, line_price)

    def dispatch(self) -> tuple[Floats, Floats]:
        """Return the (generators, T) outputs and the (DC lines, T) flows, in MW."""
        chunks = self._spread.map(_dispatch_chunks, self, self._chunks())
        outputs, dc_flows = zip(*chunks, strict=True)
        return np.hstack(outputs), np.hstack(dc_flows)

    def curves(
        self, bus_indices: Ints, power: float, cutoffs: Floats
    ) -> tuple[SupplyCurves, Floats]:
        """Return these buses' curves up to `power` MW each way, and the (T,) cost per hour.

        `cutoffs` has shape (len(bus_indices), 2). A curve may end where charging costs
        cutoffs[:, WITHDRAWAL] per MWh, and where discharging earns only −cutoffs[:, INJECTION].
        """
        supernodes, first, row = np.unique(
            self.tree.supernode_of[bus_indices], return_index=True, return_inverse=True
        )
        curve_of = np.full(self.tree.n_supernodes, NONE)
        curve_of[supernodes] = np.arange(len(supernodes))
        scaled_power = min(power, self._max_power) / self._base_power
        request = CurveRequest(curve_of, cutoffs[first] / self._base_price, scaled_power)
        chunks = self._spread.map(_trace_chunks, (self, request), self._chunks())
        curves, costs = zip(*chunks, strict=True)
        return SupplyCurves.joined(curves).of(row), np.concatenate(costs)

    def _chunks(self) -> list[slice]:
        length, n_periods = max(_CHUNK_SIZE // self.tree.n_supernodes, 1), self.problem.periods
        return [slice(t, min(t + length, n_periods)) for t in range(0, n_periods, length)]

    def _run_passes(
        self, task: int, periods: slice, request: CurveRequest = _NO_CURVES, lines: bool = False
    ) -> PassResults:
        """Solve a chunk, and then try again any periods and curves on which the simplex failed.

        `task` is PRICES, DISPATCH or CURVES. The results are in the problem's units.
        """
        results = self._attempt(0, task, periods, request, lines)
        pieces, n_segments = [results.segments], len(results.segments)
        for attempt in range(1, ATTEMPTS):
            is_unknown = np.asarray(
                (results.span[..., START] > results.span[..., STOP]).any(axis=2)
            )
            for t in np.flatnonzero((results.status != DONE) | is_unknown.any(axis=0)).tolist():
                is_wanted = np.append(is_unknown[:, t], False)[request.curve_of]  # NONE is −1
                wanted = request._replace(curve_of=np.where(is_wanted, request.curve_of, NONE))
                period = slice(periods.start + t, periods.start + t + 1)
                again = self._attempt(attempt, task, period, wanted, lines)
                if again.status[0] != DONE:
                    continue
                for name in ("status", "cost", "nodal_price", "shadow_price", "accepted"):
                    getattr(results, name)[t : t + 1] = getattr(again, name)
                results.span[is_unknown[:, t], t] = again.span[is_unknown[:, t], 0] + n_segments
                pieces.append(again.segments)
                n_segments += len(again.segments)
        return results._replace(segments=np.concatenate(pieces)) if len(pieces) > 1 else results

    def _attempt(
        self, attempt: int, task: int, periods: slice, request: CurveRequest, lines: bool
    ) -> PassResults:
        """Run `passes.run`, with larger arrays until they fit."""
        base_power, base_price, fleet = self._base_power, self._base_price, self.problem.fleet
        offers = self._offers.during(periods, self.problem.demand, base_power, base_price)
        lower_cap = self._grid.price_cap * _PRICE_CAPS[attempt] / _PRICE_CAPS[0]
        grid = self._grid._replace(price_cap=lower_cap)
        n_periods, n_offers = offers.cost.shape
        n_curves = len(request.cutoffs)
        while True:
            results = PassResults(
                status=np.empty(n_periods, np.int64),
                cost=np.empty(n_periods),
                nodal_price=np.zeros((n_periods if task == PRICES else 0, self.tree.n_supernodes)),
                shadow_price=np.zeros((n_periods if lines else 0, len(self.tree.limit))),
                accepted=np.zeros((n_periods if task == DISPATCH else 0, n_offers)),
                span=np.tile(UNKNOWN, (n_curves, n_periods, 2, 1)),
                segments=np.empty((n_curves * n_periods * self._segments_per_curve + 64, 3)),
            )
            n_segments = passes.run(task, grid, offers, request, results, self._space, attempt)
            if n_segments == passes.MORE_SEGMENTS:
                self._segments_per_curve *= 4
            elif n_segments == passes.MORE_SPACE:
                self._space *= 2
            else:
                break
        # The kernel's cost covers only the output above each generator's minimum.
        cost_at_minimum = fleet.cost_at_minimum[periods]
        results.cost[:] = results.cost * (base_power * base_price) + cost_at_minimum
        results.nodal_price[:] *= base_price
        results.shadow_price[:] *= base_price
        results.accepted[:] *= base_power
        results.span[:, results.status != DONE] = UNKNOWN
        segments = results.segments[:n_segments] * [base_power, base_price, base_price]
        return results._replace(segments=segments)

    def _failed_periods(
        self, results: PassResults, periods: slice
    ) -> Iterator[tuple[int, MarketOutcome]]:
        """Solve by the LP each period on which the simplex failed, and correct `results.cost`.

        Yield each such period's index in the chunk and its solution, so that the caller can correct
        the other results.
        """
        for t in np.flatnonzero(results.status != DONE).tolist():
            period = range(periods.start + t, periods.start + t + 1)
            outcome = baseline_of_periods(self.problem, self._network.constraints, period)
            results.cost[t] = self.problem.fleet.cost(
                outcome.output, slice(period.start, period.stop)
            )[0]
            yield t, outcome


def clear_market(trees: Trees, spread: Spread, bidding: Trees | None = None) -> MarketOutcome:
    """Return a problem's dispatch, with its own prices or with those of the problem `bidding`.

    The simplex finds them, unless the grid has no dense PTDF, or has flows that it leaves open.
    """
    network, priced = trees.network, bidding or trees
    if trees.without_battery and priced.without_battery and not network.constraints.has_cut_lines:
        dispatch = Market(trees.problem, 0.0, spread, network, trees.without_battery).dispatch()
        prices = Market(priced.problem, 0.0, spread, network, priced.without_battery).clear(True)
        return MarketOutcome(*dispatch, prices.nodal_price, prices.line_price)
    outcome = solve_baseline(trees.problem, network.constraints, spread)
    if bidding is None:
        return outcome
    *_, nodal_price, line_price = solve_baseline(bidding.problem, network.constraints, spread)
    return outcome._replace(nodal_price=nodal_price, line_price=line_price)


def _clear_chunks(
    shared: tuple[Market, bool], chunks: Sequence[slice]
) -> Iterator[tuple[Cleared, Ints, int]]:
    """Yield each chunk's results, the lines that have a price, and the number of failed periods.

    The results have a row for each supernode, and for each of those lines.
    """
    market, lines = shared
    tree = market.tree
    is_line, n_lines = tree.line != NONE, len(market.problem.grid.ends) if lines else 0
    for periods in chunks:
        results = market._run_passes(PRICES, periods, lines=lines)
        line_price = np.zeros((len(results.cost), n_lines))
        if lines:
            line_price[:, tree.line[is_line]] = np.abs(results.shadow_price[:, is_line])
        for t, outcome in market._failed_periods(results, periods):
            results.nodal_price[t, tree.supernode_of] = outcome.nodal_price[:, 0]
            line_price[t] = outcome.line_price[:n_lines, 0]
        priced = np.flatnonzero(line_price.any(axis=0))
        cleared = Cleared(results.cost, results.nodal_price.T, line_price.T[priced])
        yield cleared, priced, int(np.count_nonzero(results.status != DONE))


def _dispatch_chunks(market: Market, chunks: Sequence[slice]) -> Iterator[tuple[Floats, Floats]]:
    """Yield the generators' outputs and the DC lines' flows for each chunk."""
    for periods in chunks:
        results = market._run_passes(DISPATCH, periods)
        output, dc_flow = market._offers.outputs(periods, results.accepted)
        for t, outcome in market._failed_periods(results, periods):
            output[:, t], dc_flow[:, t] = outcome.output[:, 0], outcome.link_flow[: len(dc_flow), 0]
        yield output, dc_flow


def _trace_chunks(
    shared: tuple[Market, CurveRequest], chunks: Sequence[slice]
) -> Iterator[tuple[SupplyCurves, Floats]]:
    """Yield the requested curves and the cost per hour for each chunk."""
    market, request = shared
    for periods in chunks:
        results = market._run_passes(CURVES, periods, request)
        list(market._failed_periods(results, periods))  # for their costs
        yield SupplyCurves(results.span, results.segments), results.cost
