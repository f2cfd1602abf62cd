"""The DC model under generator-specific costs, solved by residual supply curves.

A residual supply curve is the nodal price at a bus as a function of a battery's power there, in one
period. A supernode is a set of buses that no limited line separates, and that therefore share their
prices and curves. A block is a biconnected component of the grid of supernodes.

Without storage the periods are independent. So `curves.market` dispatches each period alone and
traces what power costs at a bus, and `storage.schedule` finds the best schedule on those curves.
No LP spans the periods, and the time is linear in T. Only a bus at which the simplex fails is left
to the whole LP.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from sweep.model.battery import StorageDevice
from sweep.model.dispatch import Dispatch
from sweep.model.fleet import Fleet
from sweep.model.problem import Problem
from sweep.solvers.curves.market import Cleared, Market, clear_market
from sweep.solvers.curves.network import DcNetwork, Trees
from sweep.solvers.injection_limits import battery_limits, rated_limits, turnover_of
from sweep.solvers.lp.program import magnitude
from sweep.solvers.network.base import BatteryOperation, NetworkModel
from sweep.solvers.network.lp import LpModel
from sweep.solvers.opf.dispatch import Schedule, copper_plate, describe_dispatch
from sweep.solvers.savings.evaluator import monthly
from sweep.solvers.savings.on_curves import CurveEvaluator
from sweep.solvers.savings.unshed import UnshedSavings
from sweep.solvers.storage.schedule import best_schedules, price_taker_profits
from sweep.solvers.supply_curves import SupplyCurves
from sweep.support.arrays import Floats, Ints
from sweep.support.spread import COARSE_SCHEDULES, Spread

#: Supernodes × periods whose curves are held at once, which takes a few hundred MB.
_CURVES_AT_ONCE = 700_000
#: Supernodes × periods whose schedules are one piece of work for a worker.
_SCHEDULES_AT_ONCE = 20_000
#: Up to this many supernodes, tracing their curves in full is quicker than first finding the nodal
#: prices by which curves can be cut short and buses ruled out.
_FEW_SUPERNODES = 40
#: So it is for a battery below this share of the mean load, whose curves are short anyway.
_SMALL_BATTERY = 0.05


class DcModel(NetworkModel):
    """A scenario under generator-specific costs. It must have a tree without a battery."""

    def __init__(self, trees: Trees, spread: Spread) -> None:
        super().__init__(trees.problem, spread)
        assert trees.without_battery
        self._trees, self._network, self._tree = trees, trees.network, trees.without_battery
        #: Buses of one supernode have the same curves, and so the same saving.
        self.group_of = self._network.supernode_of
        # A market replaces infinite capacities by a finite number that depends on the battery's
        # power. So that power is the key of these two caches.
        self._clearings: dict[float, Cleared] = {}
        self._baseline_costs: dict[float, float] = {}
        self._unshed: dict[StorageDevice, UnshedSavings | None] = {}
        #: By device and supernode, the schedules that saved most in their chunk of work.
        self._schedules: dict[tuple[StorageDevice, int], Floats] = {}

    @cached_property
    def _turnover(self) -> float:
        return turnover_of(self.problem)

    @cached_property
    def whole_lp(self) -> LpModel:
        return LpModel(self._trees, self.spread)

    def _rating(self, device: StorageDevice) -> float:
        return float(rated_limits(device, self.problem.hours).max())

    def _max_power(self, device: StorageDevice) -> float:
        """Return the finite MW up to which this device's curves may have to be traced.

        A battery discharges at most the turnover in all, and so charges at most the turnover
        divided by its efficiency. The factor is kept at 4 or more, as a safety margin.
        """
        reach = max(4, 1 / device.efficiency) * self._turnover + magnitude(self.problem.demand)
        return min(2 * self._rating(device), reach)  # `curves_around` traces to twice the rating

    def _cleared(self, power: float) -> Cleared:
        if power not in self._clearings:
            market = Market(self.problem, power, self.spread, self._network, self._tree)
            cleared = self._clearings[power] = market.clear()
            self._baseline_costs.setdefault(power, float(cleared.cost.sum()) * self.problem.hours)
        return self._clearings[power]

    def _can_trace_in_full(self, device: StorageDevice) -> bool:
        """Whether curves that are not cut off at a price are both quick and accurate."""
        if self._network.is_screened:
            return False
        problem = self.problem
        is_quick = self._tree.blocks["n_members"].max() <= _FEW_SUPERNODES or (
            self._rating(device) <= _SMALL_BATTERY * problem.demand.sum() / problem.periods
            and problem.lost_load is None
        )
        # Uncut curves run to the edge of feasibility, where quadratic costs lose precision. They
        # are safe without such costs, or without limited lines (all of `tree.line` is negative).
        is_accurate = not problem.fleet.quadratic.any() or self._tree.line.max() < 0
        return bool(is_quick and is_accurate)

    def _trace(
        self, max_power: float, bus_indices: Ints, power: float, cutoffs: Floats
    ) -> SupplyCurves:
        """Return these buses' curves as `Market.curves` does, each group on its own tree."""
        problem, power = self.problem, min(power, max_power)
        groups, parts = self._trees.groups(bus_indices, power), []
        for group in groups:
            if tree := self._trees.with_battery(bus_indices[group], power):
                market = Market(problem, max_power, self.spread, self._network, tree)
                curves, cost = market.curves(bus_indices[group], power, cutoffs[group])
                self._baseline_costs.setdefault(max_power, float(cost.sum()) * problem.hours)
            else:
                curves = SupplyCurves.unknown(len(group), problem.periods)
            parts.append(curves)
        if len(parts) == 1:
            return parts[0]
        return SupplyCurves.joined(parts, axis=0).of(np.argsort(np.concatenate(groups)))

    def supply_curves(self, device: StorageDevice, bus_indices: Ints, power: float) -> SupplyCurves:
        """Return these buses' curves up to `power` MW, as far as `device` could use them.

        With the round-trip efficiency η and the nodal prices without a battery, a battery never
        buys above η × the highest price, nor sells below the lowest price ÷ η. Where those prices
        are known or worth finding, the curves end at these two cutoffs, which spares many segments
        near the edge of feasibility.
        """
        cutoffs = self._cutoffs(device, bus_indices, 0.0)
        return self._trace(
            self._max_power(device), bus_indices, min(power, self._rating(device)), cutoffs
        )

    def _cutoffs(self, device: StorageDevice, bus_indices: Ints, margin: float) -> Floats:
        """Return the cutoffs of `supply_curves`, raised by `margin` times their size."""
        max_power = self._max_power(device)
        if max_power not in self._clearings and self._can_trace_in_full(device):
            return np.full((len(bus_indices), 2), np.inf)
        price = self._cleared(max_power).nodal_price[bus_indices]
        highest, lowest = price.max(axis=1), price.min(axis=1)
        cutoffs = np.column_stack([highest * device.efficiency, -lowest / device.efficiency])
        size = np.abs(cutoffs).sum(axis=1, keepdims=True) + self.problem.fleet.price_scale[0]
        return np.asarray(cutoffs + margin * size)

    def evaluator(self, device: StorageDevice, wanted: Ints, every_bus: bool) -> CurveEvaluator:
        return CurveEvaluator(self, device, wanted, every_bus)

    def baseline_cost(self, device: StorageDevice) -> float:
        """Return the cost without a battery, which any earlier trace for `device` has found."""
        if (max_power := self._max_power(device)) not in self._baseline_costs:
            self._cleared(max_power)
        return self._baseline_costs[max_power]

    def saving_bounds(self, device: StorageDevice) -> Floats | None:
        """Return an upper bound on each bus's saving, or None if the grid is too small to need it.

        As costs are convex, a battery saves no more than it would earn as a price taker at the
        nodal prices without it. Nor can the cost fall below that of the copper plate, which is the
        grid without line limits, with the same battery.
        """
        is_small = self._tree.n_supernodes <= _FEW_SUPERNODES and self._can_trace_in_full(device)
        if is_small and not self.spread.has_deadline:  # a time limit needs them for its gap
            return None
        problem, price = self.problem, self._cleared(self._max_power(device)).nodal_price
        limits = battery_limits(problem, device)
        profits = price_taker_profits(limits, price, device, problem.hours)
        # The copper plate merges all of island k into bus 2k.
        plate, bus_on_plate = copper_plate(problem), 2 * problem.grid.island
        model = DcModel(Trees(plate, DcNetwork(plate.grid)), Spread())
        on_plate = model.evaluator(device, np.unique(bus_on_plate), every_bus=True)
        congestion_cost = self.baseline_cost(device) - on_plate.baseline
        return np.minimum(profits, np.maximum(congestion_cost + on_plate.savings[bus_on_plate], 0))

    def monthly_savings(self, device: StorageDevice, groups: Ints) -> Floats:
        """Return the (len(groups), months) savings of the best schedule at these supernodes."""
        savings = np.full((len(groups), len(self.problem.months()[0])), np.nan)
        buses = np.unique(self.group_of, return_index=True)[1][groups]
        if device not in self._unshed and not self._can_trace_in_full(device):
            self._unshed[device] = UnshedSavings.of(self.problem, device, self.spread)
        if unshed := self._unshed.get(device):
            holds, by_month = unshed.monthly_savings(buses)
            savings[holds] = by_month
        if len(left := np.flatnonzero(np.isnan(savings[:, 0]))):
            if self._network.is_screened:  # neighbouring buses can share a working set of limits
                left = left[np.argsort(self._network.rank[buses[left]])]
            n_chunks = min(1 + len(left) * self.problem.periods // _CURVES_AT_ONCE, len(left))
            for chunk in np.array_split(left, n_chunks):
                savings[chunk] = self._savings_on_curves(device, buses[chunk])
        if len(left := np.flatnonzero(np.isnan(savings[:, 0]))):
            savings[left] = [
                each.by_month for each in self.whole_lp.bus_lps.solve(device, buses[left])
            ]
        return savings

    def _savings_on_curves(self, device: StorageDevice, bus_indices: Ints) -> Floats:
        """Return these buses' savings by month, with NaN where a curve could not be traced."""
        savings = np.full((len(bus_indices), len(self.problem.months()[0])), np.nan)
        curves = self.supply_curves(device, bus_indices, np.inf)
        known = np.flatnonzero(curves.is_known)
        step = max(_SCHEDULES_AT_ONCE // self.problem.periods, 1)
        chunks = [known[first : first + step] for first in range(0, len(known), step)]
        results = self.spread.map(_monthly_savings, (curves, device, self.problem), chunks)
        for chunk, (by_month, best, discharge, n_coarse) in zip(chunks, results, strict=True):
            savings[chunk] = by_month
            self._schedules[device, self.group_of[bus_indices[chunk[best]]]] = discharge
            self.spread.tally[COARSE_SCHEDULES] += n_coarse
        return savings

    @property
    def gaps(self) -> Floats | float:
        return self.whole_lp.gaps

    def tie_tolerance(self, baseline: float, saving: float) -> float:
        """Return how close two savings must be to tie. Fixed costs add no rounding error."""
        fixed_cost = self.problem.fleet.constant.sum() * self.problem.periods * self.problem.hours
        return float(2e-9 * max(abs(baseline - fixed_cost), saving))

    def nodal_prices(self) -> Floats:
        return self._cleared(0.0).nodal_price

    def baseline_prices(self) -> tuple[Floats, Floats]:
        """Clear the market for its prices alone, which spares the memory of the flows."""
        if "baseline_dispatch" in vars(self) or self._network.constraints.has_cut_lines:
            return super().baseline_prices()
        cleared = Market(self.problem, 0.0, self.spread, self._network, self._tree).clear(True)
        return cleared.nodal_price, cleared.line_price

    def best_discharge(self, batteries: BatteryOperation) -> Floats:
        if (key := (batteries.device, self.group_of[batteries.bus_indices[0]])) in self._schedules:
            return self._schedules[key].copy()
        curves = self.supply_curves(batteries.device, np.array(batteries.bus_indices), np.inf)
        if curves.is_known.all():
            return best_schedules(curves, batteries.device, self.problem.hours).discharge
        return self.whole_lp.clear(batteries).discharge

    def curves_around(self, batteries: BatteryOperation) -> SupplyCurves | None:
        # Trace to twice the rating. If a curve ended at the power that fills the battery in one
        # period, the shadow price could fall on the curve's end instead of on the energy limit.
        device, buses = batteries.device, np.array(batteries.bus_indices)
        cutoffs = self._cutoffs(device, buses, 2.0)
        curves = self._trace(self._max_power(device), buses, device.power, cutoffs)
        return curves if curves.is_known.all() else None

    def clear(self, batteries: BatteryOperation) -> Dispatch:
        """Clear the market twice: once for the outputs, and once for the prices.

        The outputs are those of the market with the schedule taken off the demand. That market's
        prices need not be unique, as a battery often stops just where the price jumps. So the
        prices come from a market in which the battery bids at the value of its stored energy, which
        gives the duals of one LP over all periods. Without curves, they come from that LP.
        """
        problem, network, discharge = self.problem, self._network, batteries.discharge
        demand = np.array(problem.demand)
        demand[batteries.bus_indices[0]] -= discharge[0]
        energy_price, bidding = np.zeros(discharge.shape), None
        if batteries.duals:
            energy_price[0] = batteries.duals.energy_price
            bids = _bids(batteries, energy_price[0], magnitude(problem.demand))
            bidding = Trees(problem.replace(fleet=problem.fleet + bids), network)
        outcome = clear_market(Trees(problem.replace(demand=demand), network), self.spread, bidding)
        if not (batteries.duals or batteries.is_idle):
            by_lp = self.whole_lp.clear(batteries)
            outcome = outcome._replace(nodal_price=by_lp.nodal_price, line_price=by_lp.line_price)
            energy_price = by_lp.energy_price
        del demand, bidding  # which are large over a year
        schedule = Schedule(batteries.bus_indices, discharge, energy_price, batteries.device.wear)
        return describe_dispatch(problem, network.constraints, outcome, schedule)


def _monthly_savings(
    shared: tuple[SupplyCurves, StorageDevice, Problem], rows: Sequence[Ints]
) -> Iterator[tuple[Floats, int, Floats, int]]:
    """Yield each chunk's savings, its best row and that row's schedule, and `n_coarse`."""
    curves, device, problem = shared
    for chunk in rows:
        schedules = best_schedules(curves.of(chunk), device, problem.hours)
        by_month = monthly(schedules.gain, problem)
        best = int(np.argmax(by_month.sum(axis=1)))
        yield by_month, best, schedules.discharge[[best]], schedules.n_coarse


def _bids(batteries: BatteryOperation, energy_price: Floats, base_power: float) -> Fleet:
    """Return the battery as two generators: one that consumes, and one that produces."""
    device, discharge = batteries.device, batteries.discharge[0]
    one_way, zero = device.one_way_efficiency, np.zeros(len(discharge))
    power = min(device.power, 2 * np.abs(discharge).max() + base_power)
    buying, selling = energy_price * one_way, energy_price / one_way + device.wear
    # Where the buying price exceeds the selling price, the two bids would trade with each other. So
    # the battery then bids only on the side that its schedule uses.
    bids_both = buying <= selling
    low = np.array([-power * (bids_both | (discharge < 0)), zero])
    high = np.array([zero, power * (bids_both | (discharge > 0))])
    return Fleet.at_cost(
        np.repeat(batteries.bus_indices, 2), low, high, np.array([buying, selling])
    )
