"""Supply curves on every kind of problem, against the whole LP and the tests' independent LP."""

import re

import numpy as np
import pytest

import sweep
from sweep.solvers.curves import network, passes
from sweep.solvers.curves.network import DcNetwork, Trees
from sweep.solvers.curves.pivoting import FAILED
from sweep.solvers.opf.dispatch import Dispatcher
from sweep.solvers.supply_curves import UNKNOWN

from oracle import lp_cost, random_cactus, random_mesh

KINDS = (
    "linear", "stepped", "quadratic", "links", "shifts", "islands", "minimum", "negative",
    "degenerate", "reactances", "unlimited", "mixed",
)  # fmt: skip


def draw(seed, buses=None, periods=None):
    """A congested problem and a battery. Costly generators at all buses keep most feasible."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]

    def has(name):
        return kind == name or (kind == "mixed" and name != "degenerate" and rng.random() < 0.5)

    n, periods = buses or int(rng.integers(3, 24)), periods or int(rng.integers(2, 9))
    lines = (random_mesh if rng.random() < 0.7 else random_cactus)(rng, n)
    n_extra_lines = rng.integers(n)
    if seed % 5 < 2:
        lines += [tuple(map(int, rng.choice(n, 2, False))) for _ in range(n_extra_lines)]
    if has("islands"):
        lines += [(i + n, j + n) for i, j in random_mesh(rng, 4)]
        n += 4
    degenerate = has("degenerate")  # equal costs, parallel lines, and lines exactly at their limit
    if degenerate:
        lines += lines[:3]

    def u(low, high, size=None):
        values = rng.uniform(low, high, size)
        return np.round(values) if degenerate else values

    m = len(lines)
    limit = np.where(rng.random(m) < (0.7 if has("unlimited") else 0.1), np.inf, u(0.3, 3, m))
    admittance = np.ones(m) if degenerate else 10 ** u(-1, 1, m)
    if has("reactances"):
        admittance[-1], admittance[0] = -31, np.inf
    links = [(0, n - 1, -0.4, 1.5), (1, 2, 0.1, 0.6)] if has("links") else []
    shift = rng.normal(0, 0.01, m) * has("shifts") * np.isfinite(admittance)
    grid = sweep.Grid(lines, limit, admittance, range(n), shift=shift, dc_lines=links)
    generators = [sweep.Generator(bus, 6, 0, u(6, 9) + u(0, 2, periods)) for bus in range(n)]
    for bus in rng.integers(n, size=n // 2 + 2).tolist():
        points = [(0, 0), (1, 0.5), (2, 2), (4, 9)] if has("stepped") else ()
        square = u(0.01, 0.6) * has("quadratic") * (rng.random() < 0.7)
        cost = u(-5, 2, periods) if has("negative") else u(0, 5)
        low, high = u(0, 0.15) * has("minimum"), u(1, 7, periods)
        generators.append(sweep.Generator(bus, high, low, cost, square, 1, points))
    demand = u(0.5, 2, (n, 1)) * u(0.5, 2.4, periods)
    problem = sweep.Problem(grid, demand=demand, generators=generators, hours=rng.choice([0.5, 1]))
    power, energy = (u(1, 6) if rng.random() < 0.8 else None for _ in range(2))
    return problem, sweep.Battery(power, energy, rng.choice([1, 0.9, 0.64]))


def by_whole_lp(problem, battery):
    lp = Dispatcher(problem)  # whose baseline owes nothing to the simplex
    costs = [lp.solve(battery.device, (bus,)).cost for bus in range(problem.grid.n_buses)]
    return lp.baseline, lp.baseline - np.array(costs)


def savings(result):
    return result.baseline_cost - np.array(list(result.costs.values()))


@pytest.mark.parametrize("seed", range(60))
def test_every_bus_saves_what_the_whole_lp_says(seed):
    problem, battery = draw(seed)
    try:
        baseline, expected = by_whole_lp(problem, battery)
    except sweep.InputError:
        with pytest.raises(sweep.InputError, match="infeasible"):
            sweep.place(problem, battery=battery)
        return
    result = sweep.place(problem, battery=battery)
    assert result.baseline_cost == pytest.approx(baseline, rel=1e-8, abs=1e-7)
    assert savings(result) == pytest.approx(expected, abs=2e-8 * abs(baseline) + 1e-6)
    pruned = sweep.place(problem, search="best", battery=battery)
    assert (pruned.bus, pruned.cost) == (result.bus, pytest.approx(result.cost))
    assert not result.origin.notes


@pytest.mark.parametrize("seed", range(100, 124))
def test_lp_and_the_oracle_agree_too(seed):
    problem, battery = draw(seed, 5, 4)
    result = sweep.place(problem, battery=battery)
    lp = sweep.place(problem, "lp", battery=battery)
    assert result.costs == pytest.approx(lp.costs, rel=1e-7, abs=1e-6)
    if not problem.fleet.quadratic.any():
        assert result.cost == pytest.approx(lp_cost(problem, result.bus, battery), abs=1e-5)


@pytest.mark.parametrize("seed", range(200, 224))
def test_the_dispatch_is_feasible_and_its_prices_support_it(seed):
    problem, battery = draw(seed)
    result = sweep.place(problem, battery=battery)
    dispatch, grid, fleet = result.dispatch(), problem.grid, problem.fleet
    assert dispatch.cost == pytest.approx(result.cost, rel=1e-8)
    net = dispatch.generation - problem.demand
    net[grid.position[result.bus]] += dispatch.discharge[0]
    for side, sign in enumerate((-1, 1)):
        np.add.at(net, grid.ends[:, side], sign * dispatch.flow)
    assert net == pytest.approx(0, abs=1e-7)
    assert (np.abs(dispatch.flow) <= grid.capacity[:, None] + 1e-7).all()
    # Only what is at a limit has a shadow price.
    assert (dispatch.line_price[~dispatch.congested] < 1e-3).all()
    assert (dispatch.generator_price[dispatch.output < fleet.high - 1e-6] < 1e-3).all()
    assert (dispatch.generator_price[dispatch.output > fleet.low + 1e-6] > -1e-3).all()
    earned = dispatch.discharge[0] @ dispatch.nodal_price[grid.position[result.bus]] * problem.hours
    assert result.revenue == pytest.approx(earned, abs=1e-3)
    assert result.revenue <= result.saving + 1e-3


@pytest.mark.parametrize("seed", range(300, 336))
def test_working_sets_of_limits_change_no_answer(seed, monkeypatch):
    problem, battery = draw(seed, 20)
    wide = np.random.default_rng(seed).choice([1, 1, 8, 30], problem.grid.n_lines)
    problem = problem.replace(grid=problem.grid.replace(limit=problem.grid.limit * wide))
    try:
        expected = sweep.place(problem, battery=battery)
    except sweep.InputError:
        problem = problem.replace(demand=problem.demand / 2, lost_load=50)
        expected = sweep.place(problem, battery=battery)
    for name, value in {"_MANY_LIMITS": 0, "_GROUP_SIZE": 4, "_MOST_LIMITS": 1}.items():
        monkeypatch.setattr(network, name, value)
    result = sweep.place(problem, battery=battery)
    assert result.costs == pytest.approx(expected.costs, rel=1e-8, abs=1e-6)
    assert result.dispatch().cost == pytest.approx(expected.cost, rel=1e-8, abs=1e-6)


def test_the_working_set_on_paper(monkeypatch):
    # Bus 2 takes at most 3 MW, and with a battery of 2 MW there, 5 MW.
    grid = sweep.Grid([(0, 1), (1, 2)], [3.5, 4.5])
    problem = sweep.Problem(
        grid, demand=[[0, 0], [0, 0], [1, 3]], generators=[sweep.Generator(0, 9)]
    )
    monkeypatch.setattr(network, "_MANY_LIMITS", 0)
    monkeypatch.setattr(network, "_MOST_LIMITS", 1)
    trees = Trees(problem, DcNetwork(grid))

    def lines(bus, power):
        return sorted(set(trees.with_battery(np.array([bus]), power).line.tolist()) - {-1})

    assert [lines(0, 2), lines(1, 2), lines(2, 1), lines(2, 2)] == [[], [0], [0], [0, 1]]


def break_the_simplex(monkeypatch, damage):
    run = passes.run

    def failing(task, grid, offers, request, results, space, attempt):
        n_segments = run(task, grid, offers, request, results, space, attempt)
        damage(results, attempt)
        return n_segments

    monkeypatch.setattr(passes, "run", failing)


def fail_first_period(results, attempt):
    results.status[0], results.cost[0], results.span[:, 0] = FAILED, np.nan, 0
    results.nodal_price[:1], results.accepted[:1] = np.nan, np.nan


def fail_first_curve(results, attempt):
    results.span[:1, 0] = UNKNOWN


@pytest.mark.parametrize(
    ("damage", "note"),
    [
        (lambda results, attempt: attempt < 2 and fail_first_period(results, attempt), ""),
        (lambda results, attempt: attempt < 2 and fail_first_curve(results, attempt), ""),
        (fail_first_curve, "buses evaluated by the LP: 1"),
        (fail_first_period, "buses evaluated by the LP: 5"),
    ],
)
@pytest.mark.parametrize("battery", [sweep.Battery(2, 3, 0.9), sweep.Battery(energy_cost=20)])
def test_a_failure_is_retried_and_then_left_to_the_lp(monkeypatch, damage, note, battery):
    problem, _ = draw(0, 5, 3)
    expected = sweep.place(problem, battery=battery)
    break_the_simplex(monkeypatch, damage)
    result = sweep.place(problem, battery=battery)
    assert expected.saving > 0
    assert result.costs == pytest.approx(expected.costs, rel=1e-8)
    fallbacks = "".join(line for line in result.origin.notes if "fallback" in line)
    assert re.search(rf"{note}\b", fallbacks) if note else not fallbacks
    assert result.dispatch().cost + result.capital_cost == pytest.approx(expected.cost, rel=1e-8)
