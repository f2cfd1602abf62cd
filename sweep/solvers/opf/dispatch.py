"""The least-cost dispatch with and without batteries at given buses, by the reduced LP.

This is the LP that the paper calls P (Theorem 1), extended to generator-specific costs and real
batteries. It covers every DC problem, and its duals are the nodal prices and the other shadow
prices. `reduced` states it and solves it.

Without storage the periods are independent. Their dispatch usually comes from the simplex in
`curves`, and `solve_baseline` finds it where that cannot. The LP's variables are changes from that
dispatch. The *baseline* is the optimum with the existing storage, if any, and every LP with new
batteries starts from the baseline's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sweep.model.battery import StorageDevice
from sweep.model.dispatch import Dispatch
from sweep.model.grid import Grid
from sweep.model.problem import Problem
from sweep.solvers.injection_limits import battery_limits, power_ceiling, rated_limits
from sweep.solvers.lp.program import magnitude
from sweep.solvers.opf import infeasible
from sweep.solvers.opf.constraints import Constraints
from sweep.solvers.opf.exclusive import conflicts, forbid_simultaneous_use
from sweep.solvers.opf.operating_point import AT_LIMIT, OperatingPoint, sum_rows
from sweep.solvers.opf.reduced import ReducedLp
from sweep.solvers.opf.units import STATE, StorageUnit
from sweep.support.arrays import Bools, Floats
from sweep.support.errors import SolverError
from sweep.support.resources import require_memory
from sweep.support.spread import Spread

#: The memory to allow for each generator and each line, in each period.
_BYTES_PER_ELEMENT = 100
#: The (generators × periods) whose baseline is one LP.
_BASELINE_CHUNK_SIZE = 2_000
#: An LP serves as a warm start until its removed batteries outnumber the new ones by this many.
_MOST_REMOVED = 2


class MarketOutcome(NamedTuple):
    """The outputs and prices of a least-cost dispatch. The periods are on the last axis."""

    #: In MW: the generators' outputs, and the flows on the links of `Constraints`.
    output: Floats
    link_flow: Floats
    #: Per MWh: by bus, and by line of `grid.ends`.
    nodal_price: Floats
    line_price: Floats


def solve_baseline(problem: Problem, constraints: Constraints, spread: Spread) -> MarketOutcome:
    """Return the baseline by the LP. Raise InfeasibleError if some period cannot be served."""
    length = max(_BASELINE_CHUNK_SIZE // len(problem.fleet.bus), 1)
    chunks = [range(t, min(t + length, problem.periods)) for t in range(0, problem.periods, length)]
    return _joined(spread.map(_baselines, (problem, constraints), chunks))


def _joined(parts: Sequence[MarketOutcome]) -> MarketOutcome:
    """Return the outcomes of consecutive periods as one."""
    return MarketOutcome(*(np.hstack(arrays) for arrays in zip(*parts, strict=True)))


def _baselines(
    shared: tuple[Problem, Constraints], chunks: Sequence[range]
) -> Iterator[MarketOutcome]:
    return (baseline_of_periods(*shared, periods) for periods in chunks)


def baseline_of_periods(
    problem: Problem, constraints: Constraints, periods: range, margin: float = 0.0
) -> MarketOutcome:
    """Return the baseline of consecutive periods, starting from the minimum outputs.

    Flows may exceed their limits by `margin` times the base power.
    """
    part = problem.during(slice(periods.start, periods.stop))
    fleet, (min_flow, max_flow) = part.fleet, part.grid.flow_bounds[constraints.links].T[..., None]
    link_flow = np.clip(np.zeros((len(constraints.links), part.periods)), min_flow, max_flow)
    point = OperatingPoint(part, constraints, np.array(fleet.low), link_flow, is_feasible=False)
    point.margin = margin * point.base_power
    lp = ReducedLp(point, (), np.broadcast_to(~point.is_shedding, point.cost.shape))
    try:
        is_solved = lp.solve()
    except SolverError:  # HiGHS often fails rather than prove that a program is infeasible
        is_solved = False
    if is_solved:
        return MarketOutcome(*point.moved_by(lp.changes(lp.values)), *_prices(lp))
    if len(periods) == 1:
        if margin < AT_LIMIT and infeasible.diagnose(problem, periods.start) is None:
            # It is at the very edge of feasibility, where the PTDF's rounding errors decide.
            return baseline_of_periods(problem, constraints, periods, max(4 * margin, 2e-9))
        raise infeasible.refusal(problem, periods.start)
    return _joined([baseline_of_periods(problem, constraints, range(t, t + 1)) for t in periods])


def _prices(lp: ReducedLp) -> tuple[Floats, Floats]:
    """Return the (buses, T) nodal prices and the (lines, T) shadow prices of a solved LP."""
    constraints = lp.point.constraints
    nodal_price, link_price = np.split(
        lp.prices(np.arange(constraints.n_terminals)).T, [constraints.grid.n_buses]
    )
    line_price = np.zeros((len(constraints.grid.ends), lp.point.periods))
    limits = slice(constraints.n_equations, None)
    line_price[constraints.line[limits]] = np.abs(lp.row_duals[:, limits].T.toarray())
    line_price[constraints.links] = np.abs(link_price)
    return nodal_price, line_price


class PlacementOptimum(NamedTuple):
    """The LP's optimum for one placement of batteries."""

    cost: float
    #: No schedule of these batteries costs less.
    lower_bound: float
    #: (T,): what each period adds to the saving.
    gain: Floats
    lp: ReducedLp
    #: The batteries, in the order of their `bus_indices`. Each has a finite power.
    devices: tuple[StorageDevice, ...]

    @property
    def has_conflicts(self) -> bool:
        """Whether some battery charges and discharges at once."""
        return bool(conflicts(self.lp, self.lp.values).any())

    @property
    def nodal_price(self) -> Floats:
        """The (n, T) nodal prices with the batteries."""
        return self.lp.prices(np.arange(self.lp.point.problem.grid.n_buses)).T


class Dispatcher:
    """A problem with its baseline, ready to be solved with any batteries.

    `start` is the dispatch without any storage, which by default the LP finds. If the grid needs
    its existing storage, `start` is a dispatch that lacks some power, and not `is_feasible`. The
    constructor raises InfeasibleError if there is no baseline.
    """

    def __init__(
        self,
        problem: Problem,
        constraints: Constraints | None = None,
        start: MarketOutcome | None = None,
        is_feasible: bool = True,
    ) -> None:
        fleet, constraints = problem.fleet, constraints or Constraints(problem.grid)
        needed = _BYTES_PER_ELEMENT * (len(fleet.bus) + len(problem.grid.ends)) * problem.periods
        remedy = "Use a shorter span, or one scenario per day."
        require_memory(needed, "The LP over all periods", remedy)
        output, link_flow, price, _ = start or solve_baseline(problem, constraints, Spread())
        self.problem = problem
        self._point = point = OperatingPoint(problem, constraints, output, link_flow, is_feasible)
        #: The (n, T) nodal prices without new batteries.
        self.nodal_price = price
        self._first_offers: dict[float, Bools] = {}
        self._lp, self._baseline_costs = self._solve_existing_storage()
        if problem.storage:
            self.nodal_price = self.prices_of(self._lp.row_duals)
        #: The cost without new batteries, and that cost's possible error.
        self.baseline = float((fleet.cost(output) + self._baseline_costs).sum()) * problem.hours
        self.accuracy = 1e-9 * point.cost_scale(np.zeros(1)) * problem.hours
        self.accuracy += 1e-9 * float(np.abs(self._baseline_costs).sum()) * problem.hours
        #: The cheapest true optimum so far, whose dispatch the answer will probably need.
        self._best: PlacementOptimum | None = None

    def _solve_existing_storage(self) -> tuple[ReducedLp, Floats]:
        """Return the LP without new batteries, and its (T,) costs per hour above the start's."""
        problem, point = self.problem, self._point
        if not problem.storage:
            return ReducedLp(point, (), np.zeros(point.cost.shape, bool)), np.zeros(point.periods)
        units = [StorageUnit.existing(unit, problem.grid.position) for unit in problem.storage]
        offers = self._offers_near_margin(max(unit.power.max() for unit in problem.storage))
        excess = np.abs(point.row_values) - point.constraints.limit
        is_short = np.asarray(excess.max(axis=1) > AT_LIMIT * point.base_power) & (
            not point.is_feasible
        )
        lp = ReducedLp(point, units, offers | is_short[:, None])
        if not lp.solve():
            raise problem.infeasible(
                int(np.argmax(is_short)),
                "it needs the existing storage, whose energy does not last through all such "
                "periods. Lower the demand (--demand-scale), or let it go unserved at a price "
                "(--lost-load). For a surplus, lower the minimum outputs (--ignore-minimum).",
            )
        lp.unload()
        return lp, lp.hourly_costs()

    def _offers_near_margin(self, power: float) -> Bools:
        """Return the (T, offers) that would move for `power` MW if no line were congested."""
        if power not in self._first_offers:
            point, n_buses = self._point, self.problem.grid.n_buses
            at_buses = self.nodal_price.T[:, np.minimum(point.terminal, n_buses - 1)]
            distance = np.where(point.terminal < n_buses, np.abs(point.cost - at_buses), 0.0)
            order = np.argsort(distance, axis=1)
            is_near = distance <= 1e-7 * point.base_price
            for headroom in (point.max_change, -point.min_change):
                in_order = np.take_along_axis(np.minimum(headroom, power), order, axis=1)
                is_needed = (np.cumsum(in_order, axis=1) - in_order < power) & (in_order > 0)
                periods, ranks = np.nonzero(is_needed)
                is_near[periods, order[periods, ranks]] = True
            self._first_offers = {power: is_near}
        return self._first_offers[power]

    def _devices(
        self, device: StorageDevice, count: int, sizes: Floats | None
    ) -> tuple[StorageDevice, ...]:
        """Return `count` batteries of these sizes, with a finite stand-in for unlimited power."""
        if sizes is None:
            sizes = np.tile([device.power, device.energy], (count, 1))
        ceiling = self._point.base_power
        if np.isinf(sizes[:, 0]).any():
            ceiling += 2 * power_ceiling(self.problem, device, count)
        return tuple(
            device.resized(power if power < np.inf else ceiling, energy)
            for power, energy in sizes.tolist()
        )

    def relax(
        self,
        device: StorageDevice,
        bus_indices: tuple[int, ...],
        sizes: Floats | None = None,
        earlier: PlacementOptimum | None = None,
    ) -> PlacementOptimum:
        """Return the optimum if the batteries at `bus_indices` may charge and discharge at once.

        `sizes` (K, 2), if given, are the batteries' powers and energies, in place of the device's.
        An `earlier` result of this method, for other sizes at much the same buses, gives a warm
        start.
        """
        devices, hours = self._devices(device, len(bus_indices), sizes), self.problem.hours
        is_warm = earlier and earlier.lp.n_removed <= len(bus_indices) + _MOST_REMOVED
        start = earlier.lp if earlier and is_warm else self._lp
        lp = start.with_batteries(list(map(StorageUnit.of, bus_indices, devices)))
        if not (is_warm or self.problem.storage):
            total_power = sum(float(rated_limits(each, hours).max()) for each in devices)
            lp.add_offers(self._offers_near_margin(total_power))
        if not lp.solve():
            raise SolverError("HiGHS found no solution to a feasible program. Check the units.")
        return self._optimum(lp, devices)

    def _optimum(
        self, lp: ReducedLp, devices: tuple[StorageDevice, ...], lower_bound: float | None = None
    ) -> PlacementOptimum:
        """Describe a solved LP. `lower_bound` is in the LP's own terms, and by default its own."""
        costs, hours = lp.hourly_costs(), self.problem.hours
        gain = (self._baseline_costs - costs) * hours
        gap = lp.regret if lower_bound is None else max(float(costs.sum()) - lower_bound, 0.0)
        cost = self.baseline - float(gain.sum())
        return PlacementOptimum(cost, cost - gap * hours, gain, lp, devices)

    def finish(self, optimum: PlacementOptimum, spread: Spread) -> PlacementOptimum:
        """Return the optimum in which no battery charges and discharges at once.

        A gap may remain, above all if the deadline of `spread` ends the search.
        """
        if optimum.has_conflicts:
            problem, devices, batteries = self.problem, optimum.devices, optimum.lp.batteries
            limits = {each: battery_limits(problem, each, len(devices)) for each in set(devices)}
            at_buses = [limits[d][b.bus_index] for d, b in zip(devices, batteries, strict=True)]
            lp = optimum.lp.with_batteries(batteries)  # a copy, as `optimum` may be a warm start
            lower_bound = forbid_simultaneous_use(
                lp, np.stack(at_buses, axis=1), self.accuracy / problem.hours, spread
            )
            optimum = self._optimum(lp, devices, lower_bound)
        if self._best is None or optimum.cost < self._best.cost:
            optimum.lp.unload()
            self._best = optimum
        return optimum

    def solve(
        self, device: StorageDevice, bus_indices: tuple[int, ...], sizes: Floats | None = None
    ) -> PlacementOptimum:
        """Return the true optimum for the arguments of `relax`."""
        best, wanted = self._best, (self._devices(device, len(bus_indices), sizes), bus_indices)
        if best and wanted == (best.devices, tuple(unit.bus_index for unit in best.lp.batteries)):
            return best
        return self.finish(self.relax(device, bus_indices, sizes), Spread())

    def prices_of(self, row_duals: Any) -> Floats:
        """Return the (n, T) nodal prices that belong to an LP's `row_duals`."""
        return self._point.prices(row_duals, np.arange(self.problem.grid.n_buses)).T

    def saving_of_others(self, optimum: PlacementOptimum) -> float:
        """Return a bound on the saving of a result of `relax`, less its batteries' profit."""
        lp, batteries = optimum.lp, optimum.lp.batteries
        charge, discharge, _ = lp.values[lp.battery_columns]
        price = lp.prices(np.array([battery.bus_index for battery in batteries], np.int64)).T
        wear = np.array([battery.wear for battery in batteries])
        profit = ((discharge - charge) * price).sum() - wear @ discharge.sum(axis=1)
        return float(self.baseline - optimum.lower_bound - profit * self.problem.hours)

    def dispatch(
        self, device: StorageDevice, bus_indices: tuple[int, ...], sizes: Floats | None = None
    ) -> Dispatch:
        """Solve as `solve` does, and return the outputs, flows and shadow prices."""
        lp, point = self.solve(device, bus_indices, sizes).lp, self._point
        outcome = MarketOutcome(*point.moved_by(lp.changes(lp.values)), *_prices(lp))
        charge, discharge, state = lp.values[lp.battery_columns]
        existing = lp.values[lp.unit_columns[:STATE, : len(self.problem.storage)]]
        schedule = Schedule(bus_indices, discharge - charge, lp.energy_prices, device.wear)
        dispatch = describe_dispatch(self.problem, point.constraints, outcome, schedule, existing)
        if device.self_discharge:
            return replace(dispatch, state_of_charge=state * self.problem.hours)
        return dispatch


class Schedule(NamedTuple):
    """What K batteries do. The arrays have the shape (K, T), as in `Dispatch`."""

    bus_indices: tuple[int, ...]
    discharge: Floats
    energy_price: Floats
    wear: float


def describe_dispatch(
    problem: Problem,
    constraints: Constraints,
    outcome: MarketOutcome,
    schedule: Schedule,
    existing: Floats | None = None,
) -> Dispatch:
    """Return a dispatch with its cost and flows, and with the generators' shadow prices.

    `existing` is the (2, units, T) charge and discharge of the problem's existing storage.
    """
    grid, fleet, base_power = problem.grid, problem.fleet, magnitude(problem.demand)
    output, link_flow, nodal_price, line_price = outcome
    generation = sum_rows(output, fleet.bus, grid.n_buses)
    power = np.vstack([generation, link_flow])
    power[: grid.n_buses] -= problem.demand
    np.add.at(power, list(schedule.bus_indices), schedule.discharge)
    wear_cost = schedule.wear * np.maximum(schedule.discharge, 0).sum()
    charge, discharge = existing if existing is not None and problem.storage else (None, None)
    if charge is not None and discharge is not None:
        np.add.at(power, [grid.position[unit.bus] for unit in problem.storage], discharge - charge)
        wear_cost += (discharge * [unit.wear for unit in problem.storage]).sum()
    flow = constraints.flows(power)
    del power  # which is large over a year
    min_flow, max_flow = grid.flow_bounds.T[:, :, None]
    margin = AT_LIMIT * base_power
    # Marginal costs just below and above the output, which differ at a cost's breakpoint.
    below, above = (fleet.marginal_cost(output + step * base_power) for step in (-1e-9, 1e-9))
    price = nodal_price[fleet.bus]
    return Dispatch(
        cost=float((fleet.cost(output).sum() + wear_cost) * problem.hours),
        generation=generation,
        output=output,
        discharge=schedule.discharge,
        flow=flow,
        congested=(flow <= min_flow + margin) | (flow >= max_flow - margin),
        nodal_price=nodal_price,
        line_price=line_price,
        generator_price=price - np.clip(price, below, above),
        energy_price=schedule.energy_price,
        storage_charge=charge,
        storage_discharge=discharge,
    )


def copper_plate(problem: Problem) -> Problem:
    """Return the problem with each island k merged into the single bus 2k.

    A Grid needs a line at every bus, so each is joined to an empty bus 2k + 1.
    """
    island, fleet = problem.grid.island, problem.fleet
    grid = Grid([(2 * k, 2 * k + 1) for k in range(island.max() + 1)])
    demand = sum_rows(problem.demand, 2 * island, grid.n_buses)
    return problem.replace(grid=grid, demand=demand, fleet=fleet.at_buses(2 * island[fleet.bus]))
