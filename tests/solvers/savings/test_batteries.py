"""Finite and lossy batteries, own costs, several batteries and scenarios."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import minimize

import sweep
from sweep.solvers.methods.several import greedy
from sweep.solvers.task import Task

from oracle import (
    awkward_problem,
    lp_cost,
    random_battery,
    random_cactus,
    random_mesh,
    servable,
    with_own_costs,
)


def draw(seed, buses=6, periods=None):
    rng = np.random.default_rng(seed)
    lines = (random_mesh if seed % 2 else random_cactus)(rng, buses)
    p = servable(awkward_problem(rng, lines, periods))
    return rng, sweep.Problem(
        p.grid, p.price, p.demand, p.max_generation, hours=rng.choice([0.25, 1, 2])
    )


def assert_obeys(result):
    battery, schedule = result.battery, result.schedule()
    assert schedule["charge"].abs().max() <= battery.power + 1e-7
    assert schedule["state_of_charge"].max() <= battery.energy + 1e-6
    for _, own in schedule.group_by("bus"):
        charge, one_way = own["charge"].to_numpy(), battery.efficiency**0.5
        # A period that both charged and discharged would lose more than its net flow explains.
        assert np.where(charge > 0, charge * one_way, charge / one_way).sum() == pytest.approx(
            0, abs=1e-6
        )


@pytest.mark.parametrize("seed", range(60))
def test_a_real_battery_equals_the_milp_of_each_bus(seed):
    rng, problem = draw(seed, periods=seed % 19 + 1 if seed % 3 == 0 else None)
    battery = random_battery(rng)
    result = sweep.place(problem, battery=battery)
    expected = {bus: lp_cost(problem, bus, battery) for bus in problem.grid.buses}
    assert result.costs == pytest.approx(expected, rel=1e-7, abs=2e-6)
    assert sweep.place(problem, search="best", battery=battery).bus == result.bus
    assert_obeys(result)
    earned = -result.schedule()["charge"].to_numpy() @ problem.price * problem.hours
    assert earned == pytest.approx(result.saving, abs=1e-7)


def test_a_lossy_battery_on_paper():
    # It holds 0.9 MWh, which takes 1 MWh at 10 and gives 0.81 MWh at 50.
    problem = sweep.Problem(sweep.Grid([(1, 2)]), [10, 50], 5, 9)
    assert sweep.place(problem, battery=sweep.Battery(3, 0.9, 0.81)).saving == pytest.approx(30.5)


@pytest.mark.parametrize("method", ["exact", "lp", "milp"])
def test_a_battery_cannot_burn_energy_within_a_period(method):
    # Charging 1 and discharging 0.25 at once would earn 7.5 in each period.
    problem = sweep.Problem(sweep.Grid([(1, 2)]), [-10, -10], 5, 9)
    result = sweep.place(problem, method, battery=sweep.Battery(1, 10, 0.25))
    assert result.baseline_cost - result.claimed_cost == pytest.approx(7.5)


@pytest.mark.parametrize("seed", range(24))
def test_own_costs_equal_the_lp(seed):
    rng, problem = draw(seed)
    problem, battery = with_own_costs(rng, problem), random_battery(rng)
    result = sweep.place(problem, battery=battery)
    assert result.baseline_cost == pytest.approx(lp_cost(problem), rel=1e-9)
    expected = {bus: lp_cost(problem, bus, battery) for bus in problem.grid.buses}
    assert result.costs == pytest.approx(expected, rel=1e-7)
    assert sweep.place(problem, search="best", battery=battery).bus == result.bus
    assert_obeys(result)


@pytest.mark.parametrize("seed", range(18))
def test_lp_and_milp_cover_the_same_cases(seed):
    rng, problem = draw(seed, 5)
    if seed % 3:
        problem = with_own_costs(rng, problem, quadratic=seed % 3 == 2)
    battery = random_battery(rng)
    exact, lp, milp = (sweep.place(problem, m, battery=battery) for m in ("exact", "lp", "milp"))
    assert lp.costs == pytest.approx(exact.costs, rel=1e-7, abs=1e-7)
    assert milp.claimed_cost == pytest.approx(exact.cost, rel=1e-7, abs=1e-7)
    assert sweep.place(problem, search="best", battery=battery).bus == exact.bus


@pytest.mark.parametrize("limit", [None, 100, 1.2])
def test_quadratic_costs_equal_a_smooth_minimisation(limit):
    units = [sweep.Generator("a", 50, 0, 1, 0.5), sweep.Generator("b", 50, 0, 2, 2)]
    demand = np.array([[0, 0, 0], [1, 4, 2]])
    problem = sweep.Problem(sweep.Grid([("a", "b")], limit), demand=demand, generators=units)

    def cost(x):
        sent, u = x[:3], np.append(x[3:], -x[3:].sum())
        own = demand[1] - sent - u
        return (sent + 0.5 * sent**2 + 2 * own + 2 * own**2).sum()

    bounds = [(0, limit)] * 3 + [(None, None)] * 2
    expected = minimize(cost, np.zeros(5), bounds=bounds, method="SLSQP", tol=1e-14).fun
    assert sweep.place(problem).costs["b"] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("seed", range(16))
def test_several_batteries_equal_brute_force(seed):
    rng, problem = draw(seed, 5, 4)
    problem = with_own_costs(rng, problem) if seed % 4 > 1 else problem
    battery = random_battery(rng, count=2 + (seed % 5 == 0))
    costs = {
        rows: lp_cost(problem, list(rows), battery)
        for rows in combinations(problem.grid.buses, battery.count)
    }
    for method in ("exact", "lp", "milp"):
        result = sweep.place(problem, method, battery=battery)
        assert result.cost == pytest.approx(min(costs.values()), rel=1e-7, abs=2e-6)
        assert costs[result.buses] == pytest.approx(result.cost, rel=1e-7, abs=2e-6)
        assert result.proved
    assert_obeys(result)


def test_a_case_where_greedy_is_wrong():
    # Spare generation is 3, 1.5 and 3, and lines carry 2. Alone, the middle charges 5.5 and an
    # end 5. The middle with an end charges 6.5, but the two ends get all 7.5.
    grid = sweep.Grid([("a", "m"), ("m", "b")], 2)
    problem = sweep.Problem(grid, [0, 1], 10, [[13, 13], [11.5, 11.5], [13, 13]])
    battery = sweep.Battery(count=2)
    assert greedy(Task([problem], battery)).bus_indices == (1, 0)
    result = sweep.place(problem, battery=battery)
    assert (result.buses, result.proved) == (("a", "b"), True)
    assert result.savings_by_count() == pytest.approx([5.5, 7.5])

    hurried = sweep.place(problem, battery=battery, time_limit=0)
    assert (hurried.status, hurried.proved) == ("time_limit", False)
    assert hurried.saving == pytest.approx(6.5)
    assert 7.5 <= hurried.saving + hurried.gap < 5.5 + 5.5  # the bound is tighter than two alone


@pytest.mark.parametrize("method", ["exact", "lp", "milp"])
@pytest.mark.parametrize("seed", range(4))
def test_one_placement_for_several_scenarios(seed, method):
    rng, first = draw(seed)
    shape = first.demand.shape
    problems = [
        sweep.Problem(first.grid, rng.random(shape[1]), rng.random(shape), 1.5) for _ in range(3)
    ]
    costs = np.array([[lp_cost(p, bus) for bus in first.grid.buses] for p in problems])
    result = sweep.place(problems, method, search="best")
    assert result.cost == pytest.approx(costs.mean(axis=0).min(), rel=1e-8)
    assert result.risk.regret == pytest.approx(result.cost - costs.min(axis=1).mean(), abs=1e-7)


def test_risk_on_paper():
    # With no line capacity, a bus saves its own dear load: "a" 1 … 40, and "b" always 10.5.
    grid = sweep.Grid([("a", "b")], 0)
    result = sweep.place(
        [sweep.Problem(grid, [0, 1], [[0, k], [0, 10.5]], 99) for k in range(1, 41)]
    )
    assert (result.bus, result.saving) == ("a", 20.5)
    assert result.risk.saving_worst == 1.5
    assert result.risk.regret == pytest.approx(50 / 40)
    assert result.wins == {"a": 0.75, "b": 0.25}
    assert result.risk.saving_high - 20.5 == pytest.approx(2.0227 * 11.6905 / 40**0.5, rel=1e-4)


@pytest.mark.parametrize("method", ["algorithm1", "degree"])
def test_heuristics_are_costed_under_the_true_model(method):
    rng = np.random.default_rng(0)
    problem = sweep.Problem(sweep.Grid(random_cactus(rng, 7), 0.5), rng.random(4), 1, 2)
    problem, battery = with_own_costs(rng, problem), sweep.Battery(1, 1, 0.9, count=2)
    result = sweep.place(problem, method, battery=battery)
    assert result.cost == pytest.approx(lp_cost(problem, list(result.buses), battery), rel=1e-7)
    assert not result.proved


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
def test_a_real_battery_equals_a_pypsa_storage_unit(seed):
    import pypsa

    rng = np.random.default_rng(seed)
    grid = sweep.Grid(
        lines := random_mesh(rng, 6),
        rng.uniform(0.2, 1, len(lines)),
        rng.uniform(0.5, 2, len(lines)),
    )
    problem = sweep.Problem(grid, rng.uniform(0.1, 1, 8), rng.uniform(0, 1, (6, 8)), 1.2)
    result = sweep.place(problem, battery=sweep.Battery(1.5, 2, 0.81))

    network = pypsa.Network(snapshots=range(8))
    for row, bus in enumerate(map(str, grid.buses)):
        network.add("Bus", bus)
        network.add("Load", bus, bus=bus, p_set=problem.demand[row])
        network.add("Generator", bus, bus=bus, p_nom=1.2, marginal_cost=problem.price)
    for k, (i, j) in enumerate(grid.lines):
        network.add(
            "Line",
            f"line {k}",
            bus0=str(i),
            bus1=str(j),
            x=1 / grid.admittance[k],
            s_nom=grid.limit[k],
        )
    network.add(
        "StorageUnit", "battery", bus=str(result.bus), p_nom=1.5, max_hours=2 / 1.5,
        efficiency_store=0.9, efficiency_dispatch=0.9, cyclic_state_of_charge=True,
    )  # fmt: skip
    network.optimize(log_to_console=False, threads=1)
    assert result.cost == pytest.approx(network.objective, rel=1e-7)
