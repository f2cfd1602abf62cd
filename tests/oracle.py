"""Independent answers and random problems. Nothing here uses the package's solvers."""

import numpy as np
from scipy.optimize import linprog

import sweep


class _Program:
    def __init__(self):
        self.cost, self.bounds, self.integer, self.rows = [], [], [], []

    def variable(self, low=None, high=None, cost=0.0, integer=False):
        self.cost.append(cost)
        self.bounds.append((low, high))
        self.integer.append(integer)
        return len(self.cost) - 1

    def require(self, terms, value, equal=True):
        self.rows.append((terms, value, equal))

    def minimum(self):
        matrix = np.zeros((len(self.rows), len(self.cost)))
        for row, (terms, _, _) in zip(matrix, self.rows, strict=True):
            for column, weight in terms:
                row[column] += weight
        values, equal = (np.array([row[k] for row in self.rows]) for k in (1, 2))
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        # The presolve of SciPy 1.15 cuts off the optimum of some MILPs.
        result = linprog(
            self.cost, matrix[~equal], values[~equal], matrix[equal], values[equal], self.bounds,
            integrality=self.integer,
            options=tight | {"mip_rel_gap": 0, "presolve": not any(self.integer)},
        )  # fmt: skip
        assert result.status in (0, 2), result.message
        return result.fun if result.status == 0 else None


def _add_period(lp, problem, t, injections, priced=True):
    """The DC equations. `injections` are (bus, column, weight)."""
    grid, hours = problem.grid, problem.hours * priced
    terms = {bus: [] for bus in grid.buses}
    for bus, column, weight in injections:
        terms[bus].append((column, weight))
    for row, bus in enumerate(grid.buses if problem.price is not None else ()):
        bounds = problem.min_generation[row, t], problem.max_generation[row, t]
        terms[bus].append((lp.variable(*bounds, problem.price[t] * hours), 1))
    for unit in problem.generators:
        assert not unit.quadratic
        output = lp.variable(unit.min_output[t], unit.max_output[t], unit.linear[t] * hours)
        terms[unit.bus].append((output, 1))
        lp.variable(1, 1, unit.constant * hours)
        curve = lp.variable(cost=hours) if len(unit.points) else None
        for (x0, y0), (x1, y1) in zip(unit.points, unit.points[1:], strict=False):
            slope = (y1 - y0) / (x1 - x0)
            lp.require([(output, slope), (curve, -1)], slope * x0 - y0, equal=False)
    for row, bus in enumerate(grid.buses if problem.lost_load is not None else ()):
        shed = lp.variable(0, max(problem.demand[row, t], 0), problem.lost_load * hours)
        terms[bus].append((shed, 1))
    angle = [lp.variable() for _ in grid.buses]
    for line, (i, j) in enumerate(grid.ends):
        flow = lp.variable(*grid.flow_bounds[line])
        terms[grid.buses[i]].append((flow, -1))
        terms[grid.buses[j]].append((flow, 1))
        if line < grid.n_lines:
            law = [(angle[i], 1), (angle[j], -1), (flow, -1 / grid.admittance[line])]
            lp.require(law, grid.shift[line])
    for row, bus in enumerate(grid.buses):
        lp.require(terms[bus], problem.demand[row, t])


def _add_storage(lp, unit, hours, injections):
    state = [lp.variable(0, unit.energy) for _ in injections]
    for t, at_buses in enumerate(injections):
        charge = lp.variable(0, unit.charge_power[t])
        discharge = lp.variable(0, unit.power[t], unit.wear[t] * hours)
        before = (state[t - 1], (1 - unit.self_discharge) ** hours)
        if t == 0 and unit.initial is not None:
            before = (lp.variable(unit.initial, unit.initial), 1)
        drawn = hours * unit.charge_efficiency / unit.efficiency
        changes = [(charge, hours * unit.charge_efficiency), (discharge, -drawn)]
        lp.require([before, (state[t], -1), (lp.variable(0, unit.inflow[t]), hours), *changes], 0)
        at_buses += [(unit.bus, charge, -1), (unit.bus, discharge, 1)]


def lp_cost(problem, bus=None, battery=None):
    """J(bus) by the paper's LP P, or J0. `bus` may be a list. None if infeasible."""
    battery, lp, periods = battery or sweep.Battery(), _Program(), range(problem.periods)
    injections, one_way = [[] for _ in periods], battery.efficiency**0.5
    for at in [] if bus is None else bus if isinstance(bus, list) else [bus]:
        state, drawn = [lp.variable(0, battery.energy) for _ in periods], []
        most = (
            battery.power
            if one_way == 1
            else min(battery.power, 2 * np.abs(problem.demand).sum() / battery.efficiency + 1)
        )
        for t in periods:
            charge, discharge = (
                lp.variable(0, most),
                lp.variable(0, most, cost=battery.wear * problem.hours),
            )
            stored = [(charge, problem.hours * one_way), (discharge, -problem.hours / one_way)]
            kept = (1 - battery.self_discharge) ** problem.hours
            lp.require([(state[t - 1], kept), (state[t], -1), *stored], 0)
            drawn.append((discharge, problem.hours / one_way))
            injections[t] += [(at, charge, -1), (at, discharge, 1)]
            if one_way < 1:
                charging = lp.variable(0, 1, integer=True)
                lp.require([(charge, 1), (charging, -most)], 0, equal=False)
                lp.require([(discharge, 1), (charging, most)], most, equal=False)
        if battery.cycles_per_day is not None:
            days = problem.periods * problem.hours / 24
            lp.require(drawn, battery.cycles_per_day * days * battery.energy, equal=False)
    for unit in problem.storage:
        _add_storage(lp, unit, problem.hours, injections)
    for t in periods:
        _add_period(lp, problem, t, injections[t])
    return lp.minimum()


def lp_flows(problem, bus, t):
    """F_in and F_out by the paper's Definitions 1 and 2."""
    row, most = problem.grid.position[bus], []
    for sign in (-1, 1):
        lp = _Program()
        _add_period(lp, problem, t, [(bus, lp.variable(cost=-1), sign)], priced=False)
        most.append(-lp.minimum())
    demand = problem.demand[row, t]
    return most[0] - problem.max_generation[row, t] + demand, most[
        1
    ] - demand + problem.min_generation[row, t]


def random_cactus(rng, n, longest=7):
    """Lines of a cactus with shuffled labels, directions and order. Rings of two are parallel."""
    lines, count = [], 1
    while count < n:
        top = int(rng.integers(count))
        new = min(int(rng.integers(1, longest)), n - count) if rng.random() < 0.55 else 0
        chain = [top, *range(count, count + max(new, 1))]
        lines += list(zip(chain, chain[1:] + chain[:1] * bool(new), strict=False))
        count += max(new, 1)
    label = rng.permutation(n).tolist()
    lines = [(label[i], label[j]) if rng.random() < 0.5 else (label[j], label[i]) for i, j in lines]
    return [lines[k] for k in rng.permutation(len(lines))]


def random_mesh(rng, n):
    """A cactus with a few more lines: meshes with rings and trees hanging from them."""
    lines = random_cactus(rng, n, 4)
    for _ in range(int(rng.integers(1, 4))):
        first, second = (lines[k] for k in rng.choice(len(lines), 2))
        lines.append((first[0], second[1]) if first[0] != second[1] else first)
    return lines


def awkward_problem(rng, lines, periods=None, **grid_options):
    """Uneven limits and admittances, zero demands, buses without generation, odd prices."""
    m, periods = len(lines), periods or int(rng.integers(1, 7))
    limit = 10 ** rng.uniform(-1.5, 1.5, m)
    limit[rng.random(m) < 0.1] = np.inf
    grid_options.setdefault("admittance", 10 ** rng.uniform(-1.5, 1.5, m))
    grid = sweep.Grid(lines, limit, **grid_options)
    shape = (grid.n_buses, periods)
    demand = rng.uniform(0, 2, shape) * (rng.random(shape) < 0.8)
    generation = demand + 10 ** rng.uniform(-2, 1.3, shape)
    if rng.random() < 0.5:
        passive = rng.random(grid.n_buses) < 0.25
        generation[passive], demand[passive] = 0, demand[passive] * 0.1
    price = rng.uniform(-0.3, 1, periods).round(1 if rng.random() < 0.5 else 9)
    return sweep.Problem(grid, price, demand, generation)


def servable(problem):
    """The problem, with more generation if it cannot be served as it is."""
    if lp_cost(problem) is not None:
        return problem
    high = np.maximum(problem.max_generation, problem.demand + 0.1)
    return sweep.Problem(problem.grid, problem.price, problem.demand, high)


def with_own_costs(rng, problem, quadratic=False):
    """A dear generator for each bus's load, and a few cheap ones of every kind."""
    grid, shape = problem.grid, problem.demand.shape
    units = [sweep.Generator(bus, 3, 0, rng.uniform(2, 3) + problem.price) for bus in grid.buses]
    for row in rng.integers(grid.n_buses, size=4):
        curve = [(0, 0), (1, 0.2), (2, 1), (4, 5)] if rng.random() < 0.5 else ()
        square = rng.uniform(0.05, 0.5) * quadratic
        units.append(sweep.Generator(grid.buses[row], 4, 0, rng.random(), square, 1, curve))
    demand = rng.uniform(0.5, 1, shape) * rng.uniform(0.2, 2.5, shape[1])
    return sweep.Problem(grid, demand=demand, generators=units, hours=0.5)


def random_battery(rng, count=1):
    power, energy = (
        size if rng.random() < 0.75 else None for size in 10 ** rng.uniform(-0.7, 0.7, 2)
    )
    return sweep.Battery(
        power or (2 if count > 1 else None), energy, rng.choice([1, 0.9, 0.6]), count
    )
