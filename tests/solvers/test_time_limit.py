"""A time limit gives a true answer with a true gap on every route. No test here measures time."""

import numpy as np
import polars as pl
import pytest

import sweep
from sweep.support import spread

from helpers import rows
from oracle import awkward_problem, random_mesh, servable, with_own_costs


def problem_for(route):
    rng = np.random.default_rng(5)
    if route == "ac":
        return sweep.pose("baran_wu", flow="ac", price=pl.Series("price", [10.0, 50, 20]))
    problem = servable(awkward_problem(rng, random_mesh(rng, 12), periods=5))
    if route == "uniform":
        return problem
    problem = with_own_costs(rng, problem, quadratic=True)
    if route == "scenarios":
        return [problem, problem.replace(demand=problem.demand * 0.7)]
    return problem


@pytest.fixture
def ticking_clock(monkeypatch):
    """A clock that advances by a second whenever it is read."""
    ticks = iter(range(10**9))
    monkeypatch.setattr(spread, "monotonic", lambda: next(ticks))


@pytest.mark.parametrize(
    ("route", "battery"),
    [
        ("uniform", sweep.Battery(3, 5)),
        ("costs", sweep.Battery(3, 5)),
        ("scenarios", sweep.Battery(3, 5)),
        ("ac", sweep.Battery(0.5, 1)),
        ("costs", sweep.Battery(energy_cost=20)),
        ("costs", sweep.Battery(3, 5, count=3)),
    ],
)
def test_the_answer_is_true_and_its_gap_covers_the_optimum(ticking_clock, route, battery):
    problem = problem_for(route)
    best = sweep.place(problem, battery=battery)
    for seconds in (0, 7, 15, 30, 10**6):
        result = sweep.place(problem, battery=battery, time_limit=seconds)
        same_buses = sweep.place(problem, battery=battery, candidates=result.buses)
        assert result.cost == pytest.approx(same_buses.cost, rel=1e-7)
        assert result.saving + result.gap >= best.saving - 1e-7 * abs(best.baseline_cost)
        assert repr(result)
        if seconds == 0:
            assert result.status == "time_limit"
            assert len(result.costs) < len(best.costs)
    assert (result.status, result.buses, result.gap) == ("ok", best.buses, 0)


def test_the_limit_bounds_a_studys_reference_solve():
    study = "grid=delaunay grid.n=20 scheme=market repetitions=2 battery.count=4 battery.power=20"
    settings = [*study.split(), "methods=[exact,degree]", "method.exact.time_limit=0"]
    found = rows(sweep.run(*settings, "output=study"))
    assert found["cost"].is_finite().all()
    exact, degree = (found.filter(method=name).sort("repetition") for name in ("exact", "degree"))
    assert set(exact["status"]) == {"time_limit"}
    assert exact["gap"].max() > 0
    is_marked = degree["message"].str.contains("reference solve").fill_null(False)
    assert is_marked.to_list() == (exact["gap"] > 0).to_list()


def path_with_an_expensive_end(peak=2.0):
    generators = [sweep.Generator(0, 10, linear=10), sweep.Generator(2, 10, linear=100)]
    demand = np.array([[0, 0], [0, 0], [0, peak]])
    return sweep.Problem(sweep.Grid([(0, 1), (1, 2)], [5, 1]), demand=demand, generators=generators)


def test_a_stopped_search_does_not_claim_that_no_battery_pays():
    problem, battery = path_with_an_expensive_end(), sweep.Battery(energy_cost=20)
    assert sweep.place(problem, battery=battery).saving > 0
    stopped = sweep.place(problem, battery=battery, time_limit=0)
    assert (stopped.saving, stopped.break_even_factor, stopped.may_tie) == (0, None, (1, 2))
    assert "No battery that pays was found by the time limit." in stopped._repr_html_()


def test_a_stopped_search_does_not_say_which_bus_is_best_on_each_day():
    days = [path_with_an_expensive_end(peak) for peak in (2.0, 1.5)]
    stopped = sweep.place(days, battery=sweep.Battery(2, 3), time_limit=0)
    assert (stopped.risk.regret, stopped.risk.best_share, stopped.wins) == (None, None, {})
    assert "best_share" not in stopped.ranking().columns


@pytest.mark.parametrize("count", [1, 2])
def test_buses_that_were_not_reached_may_tie(count):
    grid = sweep.Grid([(0, 1), (1, 2), (2, 3), (3, 4)], 50)
    generators = [sweep.Generator(0, 100, linear=[10, 20]), sweep.Generator(1, 1, linear=90)]
    problem = sweep.Problem(grid, demand=np.full((5, 2), 3), generators=generators)
    stopped = sweep.place(problem, battery=sweep.Battery(1, 1, count=count), time_limit=0)
    assert (stopped.status, stopped.ties, stopped.may_tie) == ("time_limit", (0,), (1, 2, 3, 4))


def test_several_batteries_of_chosen_size_get_an_answer():
    problem, battery = path_with_an_expensive_end(), sweep.Battery(energy_cost=20, count=2)
    stopped = sweep.place(problem, battery=battery, time_limit=0)
    assert (stopped.status, len(stopped.buses)) == ("time_limit", 2)
    assert stopped.cost - stopped.gap <= sweep.place(problem, battery=battery).cost < stopped.cost
    assert stopped.cost == pytest.approx(110)  # 1 MWh at 10 and 1 MWh at 100, as no battery pays
