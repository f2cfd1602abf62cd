"""The reduced LP, against the tests' independent LP in bus angles and against Pyomo."""

import json
from pathlib import Path

import numpy as np
import pytest
from awkward import awkward

import sweep
from sweep.solvers.curves import block_tree
from sweep.solvers.opf.dispatch import Dispatcher
from sweep.support.spread import Spread

from oracle import lp_cost, random_mesh


def congested(seed, admittance=None, lines=None, **options):
    rng = np.random.default_rng(seed)
    lines = lines or random_mesh(rng, 7)
    n = 1 + max(map(max, lines))
    admittance = rng.uniform(0.5, 2, len(lines)) if admittance is None else admittance
    grid = sweep.Grid(lines, rng.uniform(0.5, 2, len(lines)), admittance, range(n), **options)
    generators = [sweep.Generator(bus, 6, 0, rng.uniform(6, 9, 5)) for bus in range(n)]
    generators += [
        sweep.Generator(bus, rng.uniform(1, 7, 5), 0, rng.uniform(-3, 4, 5)) for bus in (0, 2)
    ]
    return sweep.Problem(grid, demand=rng.uniform(0, 3, (n, 5)), generators=generators)


@pytest.mark.parametrize("seed", range(12))
def test_several_units_with_negative_prices(seed):
    problem = congested(seed, dc_lines=[(0, 3, -0.2, 0.5)] * (seed % 2))
    battery, lp = (
        sweep.Battery(1.5, 2, [1, 0.8, 0.5][seed % 3], wear=0.1 * (seed % 4)),
        Dispatcher(problem),
    )
    assert lp.baseline == pytest.approx(lp_cost(problem))
    dispatch = lp.dispatch(battery.device, (0, 2, 5))
    assert dispatch.cost == pytest.approx(lp_cost(problem, [0, 2, 5], battery), abs=1e-6)
    assert (np.abs(dispatch.flow) <= problem.grid.capacity[:, None] + 1e-7).all()


@pytest.mark.parametrize("seed", range(3))
def test_modes_over_a_long_horizon_are_chosen_window_by_window(seed):
    rng, periods = np.random.default_rng(seed), 300
    wind = rng.uniform(0, 2, periods) + 3 * (np.arange(periods) % 50 < 4)
    generators = [sweep.Generator(0, wind, 0, -20), sweep.Generator(2, 9, 0, 30, quadratic=seed)]
    grid = sweep.Grid([(0, 1), (1, 2), (0, 2)], [1.5, 2, 2])
    problem = sweep.Problem(grid, demand=rng.uniform(0.5, 1, (3, periods)), generators=generators)
    battery, lp = sweep.Battery(1, 1.5, 0.7), Dispatcher(problem)
    optimum = lp.solve(battery.device, (0,))
    assert optimum.cost == pytest.approx(sweep.place(problem, battery=battery).costs[0], rel=1e-8)
    assert optimum.cost - optimum.lower_bound <= 2 * lp.accuracy

    spread = Spread()
    with spread.time_limit(0):
        stopped = lp.finish(lp.relax(battery.device, (0,)), spread)
    assert stopped.lower_bound < optimum.cost - 1 < stopped.cost


@pytest.mark.parametrize("rounding", range(6))
def test_a_huge_shadow_price_does_not_excuse_an_error_in_the_dispatch(rounding):
    """A made-up grid with reactances over six decades, and a shadow price of 9e7 in one period.

    The expected cost is from an LP in dense PTDFs with tangents, solved by SciPy period by period.
    """
    case = json.loads((Path(__file__).parents[2] / "fixtures/barely_feasible.json").read_text())
    limit = [np.inf if value is None else value for value in case["limit"]]
    admittance = np.multiply(case["admittance"], 1 + rounding / 7)  # which changes no flow
    grid = sweep.Grid(case["lines"], limit, admittance, range(len(case["demand"])))
    generators = [sweep.Generator(*fields) for fields in case["generators"]]
    problem = sweep.Problem(grid, demand=case["demand"], generators=generators)
    result = sweep.place(problem, battery=sweep.Battery(10, 20), candidates=[33])
    assert result.baseline_cost == pytest.approx(742_411.7308, abs=0.01)


SQUARE = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (3, 4)]


@pytest.mark.parametrize(
    ("admittance", "shift"),
    [
        ([np.inf, np.inf, 1, 2, np.inf, 1], 0),  # a loop of zero reactance
        ([np.inf, np.inf, 1, 2, np.inf, 1], [0.1, 0.2, 0, 0.1, 0.3, 0]),  # whose shifts cancel
        ([2, 2, 2, 2, -2, 1], 0),  # reactances that cancel
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_grids_without_a_ptdf(admittance, shift, seed):
    problem, battery = congested(seed, admittance, SQUARE, shift=shift), sweep.Battery(1, 2)
    result = sweep.place(problem, battery=battery)
    expected = {bus: lp_cost(problem, bus, battery) for bus in problem.grid.buses}
    assert result.costs == pytest.approx(expected, abs=1e-6)
    assert result.dispatch().cost == pytest.approx(result.cost)
    assert "buses evaluated by the LP: 5" in result.origin.notes[0]


def test_shifts_that_contradict_a_loop_of_zero_reactance_are_refused():
    problem = congested(0, [np.inf, np.inf, 1, 2, np.inf, 1], SQUARE, shift=[0.1, 0, 0, 0, 0, 0])
    with pytest.raises(sweep.InputError, match="infeasible"):
        sweep.place(problem)


def test_a_grid_whose_ptdf_does_not_fit(monkeypatch):
    problem, battery = congested(1), sweep.Battery(1, 2, 0.9)
    expected = sweep.place(problem, battery=battery)
    monkeypatch.setattr(block_tree, "_SMALL_PTDF", 0)
    monkeypatch.setattr(block_tree, "memory", lambda: 0)
    result = sweep.place(problem, battery=battery)
    assert result.origin.notes
    assert result.costs == pytest.approx(expected.costs)


def test_quadratic_costs_on_paper():
    # At a cost of g², a battery evens out the loads of 1 and 3 to 2 and 2, at the price 4.
    generators = [sweep.Generator(0, np.inf, quadratic=1)]
    problem = sweep.Problem(sweep.Grid([(0, 1)]), demand=[[0, 0], [1, 3]], generators=generators)
    lp = Dispatcher(problem)
    dispatch = lp.dispatch(sweep.Battery().device, (1,))
    assert (lp.baseline, dispatch.cost) == (pytest.approx(10, rel=1e-9), pytest.approx(8, rel=1e-9))
    assert dispatch.nodal_price == pytest.approx(4, rel=1e-3)
    assert dispatch.energy_price == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("seed", range(60))
def test_awkward_problems_agree_with_pyomo_or_are_refused_by_both(seed):
    problem, battery = awkward(seed)
    try:
        result = sweep.place(problem, battery=battery)
    except sweep.InputError:
        assert lp_cost(problem.replace(generators=linear_part(problem))) is None
        return
    buses = list({result.bus, problem.grid.buses[-1]})
    by_pyomo = sweep.place(problem, "lp", battery=battery, candidates=buses)
    lp, accuracy = Dispatcher(problem), 1e-7 * (abs(result.baseline_cost) + result.saving) + 1e-9
    for bus in buses:
        assert result.costs[bus] == pytest.approx(by_pyomo.costs[bus], abs=accuracy)
        assert lp.solve(battery.device, (bus,)).cost == pytest.approx(
            result.costs[bus], abs=accuracy
        )
    assert result.dispatch().cost == pytest.approx(result.cost, abs=accuracy)


def linear_part(problem):
    return [
        sweep.Generator(unit.bus, unit.max_output, unit.min_output) for unit in problem.generators
    ]
