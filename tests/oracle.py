"""Independent answers and random problems. Nothing here uses the package's solvers."""

import numpy as np
from scipy.optimize import linprog

import sweep


def _period(problem):
    """Balance and voltage rows over [generation, flow, angle], for one period."""
    grid = problem.grid
    n, m = grid.n_buses, len(grid.ends)
    incidence = np.zeros((m, n))
    incidence[np.arange(m), grid.ends[:, 0]] = 1
    incidence[np.arange(m), grid.ends[:, 1]] = -1
    k = grid.n_lines
    balance = np.hstack([np.eye(n), -incidence.T, np.zeros((n, n))])
    law = np.hstack([np.zeros((k, n)), np.eye(k, m) / grid.admittance[:, None], -incidence[:k]])
    return np.vstack([balance, law])


def _bounds(problem, t):
    outputs = zip(problem.min_generation[:, t], problem.max_generation[:, t], strict=True)
    return [*outputs, *map(tuple, problem.grid.flow_bounds), *[(None, None)] * problem.grid.n_buses]


def lp_cost(problem, bus=None):
    """J(bus) by the paper's LP P, or J0. None if infeasible."""
    grid, periods = problem.grid, problem.periods
    block = _period(problem)
    battery = np.zeros((len(block), 1))
    if bus is not None:
        battery[grid.buses.index(bus)] = 1
    block = np.hstack([block, battery])
    cycle = np.tile(np.eye(block.shape[1])[-1], periods)
    generation = np.arange(block.shape[1]) < grid.n_buses
    result = linprog(
        np.kron(problem.price, generation) * problem.hours,
        A_eq=np.vstack([np.kron(np.eye(periods), block), cycle]),
        b_eq=[*(v for t in range(periods) for v in (*problem.demand[:, t], *-grid.shift)), 0],
        bounds=[b for t in range(periods) for b in (*_bounds(problem, t), (None, None))],
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    assert result.status in (0, 2), result.message
    return result.fun if result.status == 0 else None


def lp_flows(problem, bus, t):
    """F_in and F_out by the paper's Definitions 1 and 2."""
    grid, row = problem.grid, problem.grid.buses.index(bus)
    block, bounds = _period(problem), _bounds(problem, t)
    bounds[row] = (None, None)
    own, rhs = np.eye(block.shape[1])[row], [*problem.demand[:, t], *-grid.shift]
    low, high = (linprog(s * own, A_eq=block, b_eq=rhs, bounds=bounds).x[row] for s in (1, -1))
    return problem.demand[row, t] - low, high - problem.demand[row, t]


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
