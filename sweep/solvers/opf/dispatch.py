"""The least-cost dispatch with and without batteries at given buses, by the reduced LP.

This is the LP that the paper calls P (Theorem 1), extended to generator-specific costs and real
batteries. It covers every DC problem, and its duals are the nodal prices and the other shadow
prices. `reduced` states it and solves it.

Without batteries the periods are independent. Their dispatch, the *baseline*, usually comes from
the simplex in `curves`. `solve_baseline` finds it where that cannot. Every LP with batteries is
then solved as a change from the baseline, so doing nothing is always feasible.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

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
from sweep.solvers.opf.units import StorageUnit
from sweep.support.arrays import Bools, Floats
from sweep.support.errors import SolverError
from sweep.support.resources import require_memory
from sweep.support.spread import Spread

#: The memory to allow for each generator and each line, in each period.
_BYTES_PER_ELEMENT = 100
#: The (generators × periods) whose baseline is one LP.
_BASELINE_CHUNK_SIZE = 2_000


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
    problem: Problem, constraints: Constraints, periods: range
) -> MarketOutcome:
    """Return the baseline of consecutive periods, starting from the minimum outputs."""
    part = problem.during(slice(periods.start, periods.stop))
    fleet, (min_flow, max_flow) = part.fleet, part.grid.flow_bounds[constraints.links].T[..., None]
    link_flow = np.clip(np.zeros((len(constraints.links), part.periods)), min_flow, max_flow)
    point = OperatingPoint(part, constraints, np.array(fleet.low), link_flow, is_feasible=False)
    lp = ReducedLp(point, (), np.broadcast_to(~point.is_shedding, point.cost.shape))
    try:
        is_solved = lp.solve()
    except SolverError:  # HiGHS often fails rather than prove that a program is infeasible
        if len(periods) == 1 and infeasible.diagnose(problem, periods.start) is None:
            raise
        is_solved = False
    if is_solved:
        return MarketOutcome(*point.moved_by(lp.changes(lp.values)), *_prices(lp))
    if len(periods) == 1:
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
    """The optimum for one placement of batteries."""

    cost: float
    #: How far `cost` may lie above the least cost of this placement.
    gap: float
    #: (T,): what each period adds to the saving.
    gain: Floats
    #: (K, T): the net discharge in MW, with the batteries in the order of their `bus_indices`.
    discharge: Floats
    lp: ReducedLp

    @property
    def nodal_price(self) -> Floats:
        """The (n, T) nodal prices with the batteries."""
        return self.lp.prices(np.arange(self.lp.point.problem.grid.n_buses)).T


class Dispatcher:
    """A problem with its baseline, ready to be solved with any batteries.

    By default the baseline is found by the LP, which raises InfeasibleError if there is none.
    """

    def __init__(
        self,
        problem: Problem,
        constraints: Constraints | None = None,
        baseline: MarketOutcome | None = None,
    ) -> None:
        fleet, constraints = problem.fleet, constraints or Constraints(problem.grid)
        needed = _BYTES_PER_ELEMENT * (len(fleet.bus) + len(problem.grid.ends)) * problem.periods
        remedy = "Use a shorter span, or one scenario per day."
        require_memory(needed, "The LP over all periods", remedy)
        output, link_flow, nodal_price, _ = baseline or solve_baseline(
            problem, constraints, Spread()
        )
        self.problem = problem
        self._point = OperatingPoint(problem, constraints, output, link_flow, is_feasible=True)
        #: The cost without a battery, that cost's possible error, and the (n, T) nodal prices.
        self.baseline = float(fleet.cost(output).sum()) * problem.hours
        self.accuracy = 1e-9 * self._point.cost_scale(np.zeros(1)) * problem.hours
        self.nodal_price = nodal_price
        self._first_offers: dict[float, Bools] = {}
        self._lp = ReducedLp(self._point, (), np.zeros(self._point.cost.shape, bool))

    @cached_property
    def _reduced_costs(self) -> Floats:
        point, n_buses = self._point, self.problem.grid.n_buses
        at_buses = self.nodal_price.T[:, np.minimum(point.terminal, n_buses - 1)]
        return np.where(point.terminal < n_buses, point.cost - at_buses, 0.0)

    def _offers_near_margin(self, power: float) -> Bools:
        """Return the (T, offers) that would move for `power` MW if no line were congested."""
        if power not in self._first_offers:
            point, distance = self._point, np.abs(self._reduced_costs)
            order = np.argsort(distance, axis=1)
            is_near = distance <= 1e-7 * point.base_price
            for headroom in (point.max_change, -point.min_change):
                in_order = np.take_along_axis(np.minimum(headroom, power), order, axis=1)
                is_needed = (np.cumsum(in_order, axis=1) - in_order < power) & (in_order > 0)
                periods, ranks = np.nonzero(is_needed)
                is_near[periods, order[periods, ranks]] = True
            self._first_offers[power] = is_near
        return self._first_offers[power]

    def solve(
        self,
        device: StorageDevice,
        bus_indices: tuple[int, ...],
        sizes: Floats | None = None,
        spread: Spread | None = None,
    ) -> PlacementOptimum:
        """Return the optimum with a battery at each of `bus_indices`.

        `sizes` (K, 2), if given, are the batteries' powers and energies, in place of the device's.
        The deadline of `spread` ends the search for the batteries' modes, and leaves a gap.
        """
        problem, point, count = self.problem, self._point, len(bus_indices)
        if sizes is None:
            sizes = np.tile([device.power, device.energy], (count, 1))
        ceiling = point.base_power
        if np.isinf(sizes[:, 0]).any():
            ceiling += 2 * power_ceiling(problem, device, count)
        devices = [
            device.resized(power if power < np.inf else ceiling, energy)
            for power, energy in sizes.tolist()
        ]
        lp = self._lp.with_batteries(list(map(StorageUnit.of, bus_indices, devices)))
        total_power = sum(float(rated_limits(each, problem.hours).max()) for each in devices)
        lp.add_offers(self._offers_near_margin(total_power))
        if not lp.solve():
            raise SolverError("HiGHS found no solution to a feasible program. Check the units.")
        lower_bound = float(lp.hourly_costs().sum()) - lp.regret
        if conflicts(lp, lp.values).any():
            by_device = {each: battery_limits(problem, each, count) for each in set(devices)}
            limits = [
                by_device[each][index] for index, each in zip(bus_indices, devices, strict=True)
            ]
            lower_bound = forbid_simultaneous_use(
                lp, np.stack(limits, axis=1), self.accuracy / problem.hours, spread or Spread()
            )

        charge, discharge, _ = lp.values[lp.battery_columns]
        gain = -lp.hourly_costs() * problem.hours
        gap = max(-float(gain.sum()) - lower_bound * problem.hours, 0.0)
        return PlacementOptimum(
            self.baseline - float(gain.sum()), gap, gain, discharge - charge, lp
        )

    def dispatch(
        self, device: StorageDevice, bus_indices: tuple[int, ...], sizes: Floats | None = None
    ) -> Dispatch:
        """Solve as `solve` does, and return the outputs, flows and shadow prices."""
        optimum, point = self.solve(device, bus_indices, sizes), self._point
        output, link_flow = point.moved_by(optimum.lp.changes(optimum.lp.values))
        return describe_dispatch(
            self.problem,
            point.constraints,
            MarketOutcome(output, link_flow, *_prices(optimum.lp)),
            Schedule(bus_indices, optimum.discharge, optimum.lp.energy_prices, device.wear),
        )


class Schedule(NamedTuple):
    """What K batteries do. The arrays have the shape (K, T), as in `Dispatch`."""

    bus_indices: tuple[int, ...]
    discharge: Floats
    energy_price: Floats
    wear: float


def describe_dispatch(
    problem: Problem, constraints: Constraints, outcome: MarketOutcome, schedule: Schedule
) -> Dispatch:
    """Return a dispatch with its cost and flows, and with the generators' shadow prices."""
    grid, fleet, base_power = problem.grid, problem.fleet, magnitude(problem.demand)
    output, link_flow, nodal_price, line_price = outcome
    generation = sum_rows(output, fleet.bus, grid.n_buses)
    power = np.vstack([generation, link_flow])
    power[: grid.n_buses] -= problem.demand
    np.add.at(power, list(schedule.bus_indices), schedule.discharge)
    flow = constraints.flows(power)
    del power  # which is large over a year
    min_flow, max_flow = grid.flow_bounds.T[:, :, None]
    margin = AT_LIMIT * base_power
    # Marginal costs just below and above the output, which differ at a cost's breakpoint.
    below, above = (fleet.marginal_cost(output + step * base_power) for step in (-1e-9, 1e-9))
    price = nodal_price[fleet.bus]
    wear_cost = schedule.wear * np.maximum(schedule.discharge, 0).sum()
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
    )


def copper_plate(problem: Problem) -> Problem:
    """Return the problem with each island k merged into the single bus 2k.

    A Grid needs a line at every bus, so each is joined to an empty bus 2k + 1.
    """
    island, fleet = problem.grid.island, problem.fleet
    grid = Grid([(2 * k, 2 * k + 1) for k in range(island.max() + 1)])
    demand = sum_rows(problem.demand, 2 * island, grid.n_buses)
    return problem.replace(grid=grid, demand=demand, fleet=fleet.at_buses(2 * island[fleet.bus]))
