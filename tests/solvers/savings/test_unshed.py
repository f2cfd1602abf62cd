"""Lost load under a uniform price: the test of whether shedding can pay, against SciPy's LP."""

import numpy as np
import pytest

import sweep
from sweep.solvers.savings.unshed import UnshedSavings
from sweep.support.spread import Spread

from oracle import lp_cost, random_mesh


def problem_with(lost_load, seed, n=8):
    rng = np.random.default_rng(seed)
    lines = random_mesh(rng, n) + [(bus, (bus + 3) % n) for bus in range(n)]
    grid = sweep.Grid(lines, 0.4, 10 ** rng.uniform(-1, 1, len(lines)), range(n))
    demand = rng.uniform(1, 2, (n, 4))
    capacity = demand + rng.choice([0.05, 3], (n, 1))
    return sweep.Problem(grid, rng.random(4), demand, capacity, lost_load=lost_load)


@pytest.mark.parametrize("battery", [sweep.Battery(), sweep.Battery(2, 3, 0.9, wear=0.01)])
def test_a_bus_passes_only_if_its_saving_is_right(battery):
    n_passed = 0
    for seed in range(12):
        problem = problem_with([1.01, 3, 100][seed % 3], seed)
        unshed, buses = UnshedSavings.of(problem, battery.device, Spread()), np.arange(8)
        holds, by_month = unshed.monthly_savings(buses)
        savings = np.array([lp_cost(problem) - lp_cost(problem, bus, battery) for bus in range(8)])
        assert by_month.sum(axis=1) == pytest.approx(savings[holds], abs=1e-7)
        n_passed += holds.sum()
    assert n_passed > 30


@pytest.mark.parametrize(("lost_load", "shedding_pays"), [(10, True), (30, False)])
def test_shedding_pays_where_it_relieves_a_weak_line(lost_load, shedding_pays):
    # The weak line 0–2 carries 1/21 of what bus 1 draws from bus 0, and 11/21 of what bus 2 draws.
    # So one MW shed at bus 2 lets a battery at bus 1 draw 11 MW more, which earn 1 each.
    grid = sweep.Grid([(0, 1), (0, 2), (2, 1)], [99, 0.1, 99], [10, 1, 1], range(3))
    demand = np.array([[0, 0], [0, 50], [1, 1]])
    capacity = np.array([[99, 99], [0, 50.1], [1.1, 1.1]])
    problem = sweep.Problem(grid, [0, 1], demand, capacity, lost_load=lost_load)
    saving_without_shedding = 2.1 + 0.1 * 11
    saving = lp_cost(problem) - lp_cost(problem, 1)
    assert saving == pytest.approx(saving_without_shedding + (11 - lost_load) * shedding_pays)
    unshed = UnshedSavings.of(problem, sweep.Battery().device, Spread())
    holds, by_month = unshed.monthly_savings(np.array([1]))
    assert by_month.sum(axis=1) == pytest.approx([] if shedding_pays else [saving])
    assert holds[0] != shedding_pays


def test_it_does_not_apply_where_load_must_be_shed_or_is_cheaper_to_shed():
    problem, device = problem_with(None, 0), sweep.Battery().device
    short = sweep.Problem(problem.grid, problem.price, problem.demand, 0.5, lost_load=100)
    assert UnshedSavings.of(short, device, Spread()) is None
    assert UnshedSavings.of(problem_with(0.1, 0), device, Spread()) is None


def test_a_large_mesh_mixes_it_with_curves():
    problem = problem_with(4, 1, n=45)
    costs = sweep.place(problem).costs
    for bus in range(0, 45, 6):
        assert costs[bus] == pytest.approx(lp_cost(problem, bus), abs=1e-6)
