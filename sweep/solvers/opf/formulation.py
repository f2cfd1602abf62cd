"""The paper's MILP P0 and its LP P, written in Pyomo and converted to arrays for any solver.

P is the least-cost dispatch over all periods with batteries at given buses. P0 also chooses the
buses. Below, θ is a voltage angle and η the round-trip efficiency.

Problem. With a battery at every bus b, whose net discharge is u_b, minimise the mean over the
scenarios of the cost of generation and wear, plus any capital cost, subject in each period to

    Σ_{g at b} output_g + u_b − demand_b = Σ flows that leave b    at each bus
    reactance · flow = θ_from − θ_to − phase shift                 on each AC line
    state_b(t) = retention · state_b(t − 1) + hours · (√η · charge_b − discharge_b / √η)
    the bounds on outputs, flows, charge, discharge, state and cycles. The state is cyclic in t.

Existing storage units have variables and rows of their own, and add to their buses' balances.

P0 adds a binary σ_b for each bus, with Σ σ_b = the number of batteries and −M σ_b ≤ u_b ≤ M σ_b.
The big-M is an upper bound on the power that a battery can exchange at the bus.

Method. These are the programs of the paper's Sections II-C and II-D, which have one ideal battery
and a uniform price. The other features are this project's extensions. Apart from M, the programs
use none of the shortcuts of the method `exact`, and so they check its answers. Two nonlinear
conditions are left to `lp.optimise`. One is charge · discharge = 0. The other is square ≥ output² /
base power, where the variable `square` carries a generator's quadratic cost and the base power is a
typical demand.

Cost. Each scenario has O((n + m + G)·T) rows and columns, for n buses, m lines and G generators.

In the code, `m` is a Pyomo model or one scenario's `pyo.Block` in it, and b, g and t are a bus, a
generator and a period.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from sweep.model.battery import Battery
from sweep.model.dc_flow import typical_admittance
from sweep.model.problem import Problem
from sweep.solvers.injection_limits import INJECTION, WITHDRAWAL
from sweep.solvers.lp.optimise import Model
from sweep.solvers.lp.program import Program, between, magnitude
from sweep.support.arrays import Floats, Ints


def _bounds(low: Any, high: Any) -> tuple[float | None, float | None]:
    """Return the bounds with None in place of infinity, as Pyomo takes them."""
    return None if low == -math.inf else float(low), None if high == math.inf else float(high)


def _add_generation(m: Any, problem: Problem, base_power: float) -> None:
    """Add the generators' outputs, their `cost`, and the `generation` at each bus."""
    fleet = problem.fleet
    m.generators = pyo.RangeSet(0, len(fleet.bus) - 1)
    m.output = pyo.Var(
        m.generators, m.periods, bounds=lambda _, g, t: _bounds(fleet.low[g, t], fleet.high[g, t])
    )
    m.square = pyo.Var(np.flatnonzero(fleet.quadratic).tolist(), m.periods, bounds=(0, None))
    m.curve = pyo.Var(list(fleet.curves), m.periods)
    m.above_segment = pyo.ConstraintList()
    for g, t in m.curve:
        for slope, intercept in zip(*fleet.curves[g], strict=True):
            m.above_segment.add(m.curve[g, t] >= slope * m.output[g, t] + intercept)

    linear = sum(fleet.linear[g, t] * m.output[g, t] for g, t in m.output)
    quadratic = sum(fleet.quadratic[g] * base_power * m.square[g, t] for g, t in m.square)
    curves = sum(m.curve.values())
    m.cost = problem.hours * (linear + quadratic + curves + fleet.constant.sum() * problem.periods)
    at_bus: list[list[int]] = [[] for _ in m.buses]
    for g, bus in enumerate(fleet.bus):
        at_bus[bus].append(g)
    m.generation = pyo.Expression(
        m.buses, m.periods, rule=lambda m, b, t: sum(m.output[g, t] for g in at_bus[b])
    )


def _is_split(battery: Battery) -> bool:
    """Return whether charge and discharge need a variable each."""
    return battery.efficiency < 1 or battery.wear > 0 or battery.cycles_per_day is not None


def _add_batteries(m: Any, problem: Problem, battery: Battery, limits: Floats) -> None:
    """Add a battery at every bus, with a net discharge `u` within the (n, 2, T) limits."""
    m.state = pyo.Var(m.buses, m.periods, bounds=_bounds(0, battery.energy))
    max_charge, max_discharge = limits[:, WITHDRAWAL], limits[:, INJECTION]
    if not _is_split(battery):
        m.u = pyo.Var(
            m.buses, m.periods, bounds=lambda _, b, t: (-max_charge[b, t], max_discharge[b, t])
        )
        stored = {key: -u for key, u in m.u.items()}
        m.wear = 0.0
    else:
        one_way = math.sqrt(battery.efficiency)
        m.charge = pyo.Var(m.buses, m.periods, bounds=lambda _, b, t: (0, max_charge[b, t]))
        m.discharge = pyo.Var(m.buses, m.periods, bounds=lambda _, b, t: (0, max_discharge[b, t]))
        m.u = pyo.Expression(
            m.buses, m.periods, rule=lambda m, b, t: m.discharge[b, t] - m.charge[b, t]
        )
        stored = {key: m.charge[key] * one_way - m.discharge[key] / one_way for key in m.charge}
        m.wear = battery.wear * problem.hours * sum(m.discharge.values())

    @m.Constraint(m.buses, m.periods)  # type: ignore[untyped-decorator]
    def state_of_charge(m: Any, b: int, t: int) -> Any:
        kept = (1 - battery.self_discharge) ** problem.hours * m.state[b, (t - 1) % problem.periods]
        return m.state[b, t] == kept + problem.hours * stored[b, t]


def _add_cycle_limits(m: Any, problem: Problem, battery: Battery, energy: Any) -> None:
    """Limit what each battery draws from its store, given each bus's `energy`."""
    assert battery.cycles_per_day is not None
    cycles = battery.cycles_per_day * problem.periods * problem.hours / 24
    per_mw = problem.hours / math.sqrt(battery.efficiency)
    m.within_cycles = pyo.ConstraintList()
    for b in m.buses:
        m.within_cycles.add(per_mw * sum(m.discharge[b, :]) <= cycles * energy[b])


def _add_existing_storage(m: Any, problem: Problem) -> None:
    """Add the existing units, their `storage_cost`, and their net `storage_output` at each bus."""
    units, hours = problem.storage, problem.hours
    keys = [(k, t) for k in range(len(units)) for t in m.periods]
    m.stored = pyo.Var(keys, bounds=lambda _, k, t: (0, float(units[k].charge_power[t])))
    m.released = pyo.Var(keys, bounds=lambda _, k, t: (0, float(units[k].power[t])))
    m.spilled = pyo.Var(keys, bounds=lambda _, k, t: (0, float(units[k].inflow[t])))
    m.level = pyo.Var(keys, bounds=lambda _, k, t: _bounds(0, units[k].energy))
    m.storage_cost = hours * sum(units[k].wear[t] * m.released[k, t] for k, t in keys)
    m.storage_output = {(b, t): 0.0 for b in m.buses for t in m.periods}
    m.storage_balance = pyo.ConstraintList()
    for k, t in keys:
        unit = units[k]
        assert unit.charge_efficiency
        before = (1 - unit.self_discharge) ** hours * m.level[k, (t - 1) % problem.periods]
        if t == 0 and unit.initial is not None:
            before = unit.initial
        net_inflow = unit.inflow[t] - m.spilled[k, t] + unit.charge_efficiency * m.stored[k, t]
        net_inflow -= unit.charge_efficiency / unit.efficiency * m.released[k, t]
        m.storage_balance.add(m.level[k, t] == before + hours * net_inflow)
        m.storage_output[problem.grid.position[unit.bus], t] += m.released[k, t] - m.stored[k, t]


def _add_network(m: Any, problem: Problem) -> None:
    """Add the flows and angles, the power balance at each bus, and the voltage law."""
    grid = problem.grid
    ends, scale = grid.ends.tolist(), typical_admittance(grid.admittance)
    # Angles are scaled so that they are about as large as flows.
    reactance, phase_shift = (scale / grid.admittance).tolist(), (scale * grid.shift).tolist()
    at_bus: list[list[tuple[int, int]]] = [[] for _ in m.buses]
    for line, (start, end) in enumerate(ends):
        at_bus[start].append((line, 1))
        at_bus[end].append((line, -1))
    m.flow = pyo.Var(
        range(len(ends)), m.periods, bounds=lambda _, line, t: _bounds(*grid.flow_bounds[line])
    )
    m.angle = pyo.Var(m.buses, m.periods, bounds=lambda _, b, t: (0, 0) if b == 0 else (None, None))

    @m.Constraint(m.buses, m.periods)  # type: ignore[untyped-decorator]
    def balance(m: Any, b: int, t: int) -> Any:
        outflow = sum(sign * m.flow[line, t] for line, sign in at_bus[b])
        supply = m.generation[b, t] + m.u[b, t] + m.storage_output[b, t]
        return supply - problem.demand[b, t] == outflow

    @m.Constraint(range(grid.n_lines), m.periods)  # type: ignore[untyped-decorator]
    def voltage_law(m: Any, line: int, t: int) -> Any:
        start, end = ends[line]
        difference = m.angle[start, t] - m.angle[end, t] - phase_shift[line]
        return reactance[line] * m.flow[line, t] == difference


def _charge_and_discharge(scenario: Any, battery: Battery, b: int, t: int) -> tuple[Any, Any]:
    """Return the two expressions that a battery's power rating bounds from above."""
    if _is_split(battery):
        return scenario.charge[b, t], scenario.discharge[b, t]
    return -scenario.u[b, t], scenario.u[b, t]


def _add_siting(m: Any, battery: Battery, big_m: Sequence[Floats]) -> None:
    """Add P0's binaries σ. `big_m` has an (n, 2, T) array for each scenario."""
    m.sigma = pyo.Var(range(len(big_m[0])), domain=pyo.Binary)
    m.count = pyo.Constraint(expr=sum(m.sigma.values()) == battery.count)
    m.only_where_sited = pyo.ConstraintList()
    for scenario, limits in zip(m.scenario.values(), big_m, strict=True):
        for b, t in scenario.state:
            charge, discharge = _charge_and_discharge(scenario, battery, b, t)
            m.only_where_sited.add(charge <= limits[b, WITHDRAWAL, t] * m.sigma[b])
            m.only_where_sited.add(discharge <= limits[b, INJECTION, t] * m.sigma[b])
            if battery.energy < math.inf:
                m.only_where_sited.add(scenario.state[b, t] <= battery.energy * m.sigma[b])


def _add_sizes(m: Any, battery: Battery, hours: float) -> None:
    """Add a power and an energy at every bus, shared by all scenarios, and their `capital` cost.

    `hours` is the scenarios' mean length, for which the capital is charged.
    """
    buses = m.scenario[0].buses
    m.power = pyo.Var(list(buses), bounds=_bounds(0, battery.power))
    m.energy = pyo.Var(list(buses), bounds=_bounds(0, battery.energy))
    m.within_size = pyo.ConstraintList()
    if battery.duration:
        for b in buses:
            m.within_size.add(m.energy[b] == battery.duration * m.power[b])
    for scenario in m.scenario.values():
        for b, t in scenario.state:
            charge, discharge = _charge_and_discharge(scenario, battery, b, t)
            m.within_size.add(charge <= m.power[b])
            m.within_size.add(discharge <= m.power[b])
            m.within_size.add(scenario.state[b, t] <= m.energy[b])
    if battery.total_power is not None:
        m.within_size.add(sum(m.power.values()) <= battery.total_power)
    per_mw, per_mwh = battery.rates(hours)
    m.capital = per_mw * sum(m.power.values()) + per_mwh * sum(m.energy.values())


class Formulation(NamedTuple):
    """P or P0 as arrays, and the columns that callers need to find in it."""

    model: Model
    #: For each bus, the columns through which its battery exchanges power with the grid.
    battery_columns: Ints
    #: The columns of σ. There are none in P.
    sigma: Ints
    #: (n, 2): the columns of each bus's power and energy. It is empty unless they are chosen.
    sizes: Ints
    #: For each scenario, the columns that belong to it alone.
    scenarios: list[Ints]


def formulate(
    problems: Sequence[Problem], battery: Battery, bus_limits: Sequence[Floats], siting: bool
) -> Formulation:
    """Return P0 if `siting` is set, and otherwise P with a battery at every bus.

    `problems` are the scenarios. `bus_limits` has an (n, 2, T) array for each, which bounds the
    batteries' charge and discharge and is P0's big-M.
    """
    base_power = magnitude(problems[0].demand)
    m = pyo.ConcreteModel()
    m.scenario = pyo.Block(range(len(problems)))
    for scenario, problem, limits in zip(m.scenario.values(), problems, bus_limits, strict=True):
        scenario.buses = pyo.RangeSet(0, problem.grid.n_buses - 1)
        scenario.periods = pyo.RangeSet(0, problem.periods - 1)
        _add_generation(scenario, problem, base_power)
        _add_batteries(scenario, problem, battery, limits)
        _add_existing_storage(scenario, problem)
        _add_network(scenario, problem)
    if siting:
        _add_siting(m, battery, bus_limits)
    capital = 0
    if battery.has_free_sizes:
        mean_hours = float(np.mean([problem.periods * problem.hours for problem in problems]))
        _add_sizes(m, battery, mean_hours)
        capital = m.capital
    if battery.cycles_per_day is not None:
        energy = m.energy if battery.has_free_sizes else [battery.energy] * len(bus_limits[0])
        for scenario, problem in zip(m.scenario.values(), problems, strict=True):
            _add_cycle_limits(scenario, problem, battery, energy)
    running = sum(s.cost + s.wear + s.storage_cost for s in m.scenario.values()) / len(problems)
    m.mean_cost = pyo.Objective(expr=running + capital)
    return _to_arrays(m, base_power, battery, siting)


def _to_program(form: Any) -> Program:
    """Return Pyomo's standard form as a Program."""
    # A row's bound type is −1 for ≥, 0 for = and 1 for ≤.
    sense, rhs = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, float)
    bounds = np.array([variable.bounds for variable in form.columns], float)  # None becomes NaN
    return Program(
        cost=form.c.toarray()[0].astype(float),
        matrix=form.A.astype(float),
        rows=between(np.where(sense <= 0, rhs, -np.inf), np.where(sense >= 0, rhs, np.inf)),
        columns=np.where(np.isnan(bounds), [-np.inf, np.inf], bounds),
        integer=np.array([variable.is_binary() for variable in form.columns]),
    )


def _to_arrays(m: Any, base_power: float, battery: Battery, siting: bool) -> Formulation:
    """Convert the Pyomo model, and find the columns of its variables."""
    form = LinearStandardFormCompiler().write(m, format=StandardFormFormat.MIXED_STANDARD_FORM)
    column_of = {id(variable): column for column, variable in enumerate(form.columns)}

    def columns(variables: Any) -> Ints:
        return np.array([column_of[id(variable)] for variable in variables], np.int64)

    squares, battery_columns, scenarios = [], [], []
    exclusive = [np.empty((0, 3), np.int64)]
    for scenario in m.scenario.values():
        outputs = columns(scenario.output[key] for key in scenario.square)
        squares.append(np.column_stack([outputs, columns(scenario.square.values())]))
        if _is_split(battery):
            powers = [columns(scenario.charge.values()), columns(scenario.discharge.values())]
        else:
            powers = [columns(scenario.u.values())]
        battery_columns += [power.reshape(len(scenario.buses), -1) for power in powers]
        variables = scenario.component_data_objects(pyo.Var)
        scenarios.append(columns(variable for variable in variables if id(variable) in column_of))
        if battery.efficiency < 1:
            # The offset keeps the periods of different scenarios distinct.
            period = np.array([t for _, t in scenario.charge]) + sum(map(len, exclusive))
            exclusive.append(np.column_stack([*powers, period]))
    constant = float(form.c_offset[0])
    model = Model(_to_program(form), base_power, np.vstack(squares), np.vstack(exclusive), constant)
    sigma = sizes = np.empty(0, np.int64)
    if siting:
        sigma = columns(m.sigma.values())
    if battery.has_free_sizes:
        sizes = np.column_stack([columns(m.power.values()), columns(m.energy.values())])
    return Formulation(model, np.hstack(battery_columns), sigma, sizes, scenarios)
