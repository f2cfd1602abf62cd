"""What all network models promise, whichever solver is behind them."""

import pickle

import numpy as np
import pytest

import sweep
from sweep.solvers.curves import network
from sweep.solvers.task import Task

MESH = sweep.Grid([(1, 2), (2, 3), (3, 1), (3, 4), (4, 1)], 1)
WITHOUT_PTDF = sweep.Grid([(1, 2), (1, 2), (2, 3), (3, 4)], 1, [np.inf, np.inf, 1, 1])
#: Its loop without reactance needs no PTDF, but its flows are not determined.
UNLIMITED_LOOP = WITHOUT_PTDF.replace(limit=[None, None, 1, 1])
BATTERY = sweep.Battery(0.5, 1)


def with_generators(grid):
    generators = [sweep.Generator(bus, 3, 0, [bus, 9 - bus]) for bus in grid.buses]
    return sweep.Problem(grid, demand=np.ones((4, 2)), generators=generators)


PROBLEMS = {
    "UniformPriceModel": lambda: sweep.Problem(MESH, [1, 3], 1, 2),
    "DcModel": lambda: with_generators(MESH),
    "LpModel": lambda: with_generators(WITHOUT_PTDF),
    "UniformPriceModel, unlimited loop": lambda: sweep.Problem(UNLIMITED_LOOP, [1, 3], 1, 2),
    "DcModel, unlimited loop": lambda: with_generators(UNLIMITED_LOOP),
    "AcModel": lambda: sweep.pose("baran_wu", flow="ac"),
}


@pytest.mark.parametrize("model", PROBLEMS)
def test_the_dispatches_cost_what_the_answer_says(model):
    problem = PROBLEMS[model]()
    assert type(Task([problem]).model(0)).__name__ == model.split(",")[0]
    result = sweep.place(problem, battery=BATTERY)
    assert result.saving > 0
    assert result.dispatch().cost == pytest.approx(result.cost, rel=1e-8)
    baseline = result.baseline_dispatch()
    assert baseline.cost == pytest.approx(result.baseline_cost, rel=1e-8)
    assert not baseline.discharge.any()


@pytest.mark.parametrize("model", PROBLEMS)
def test_a_pickled_placement_still_computes_its_details(model):
    result = sweep.place(PROBLEMS[model](), battery=BATTERY)
    before = pickle.loads(pickle.dumps(result))
    assert before.revenue == pytest.approx(result.revenue)
    assert before.dispatch().flow == pytest.approx(result.dispatch().flow)
    after = pickle.loads(pickle.dumps(result))  # now that it holds a dispatch
    assert after.baseline_dispatch().cost == pytest.approx(result.baseline_cost)


@pytest.mark.parametrize("battery", [BATTERY, sweep.Battery(power=0.5, energy_cost=0.01)])
def test_scenarios_on_one_grid_compute_its_ptdf_once(battery, monkeypatch):
    grids, block_tree = [], network.block_tree
    monkeypatch.setattr(network, "block_tree", lambda grid: grids.append(grid) or block_tree(grid))
    problem = with_generators(MESH)
    result = sweep.place([problem, problem.replace(demand=problem.demand / 2)], battery=battery)
    for scenario in (0, 1):
        assert result.dispatch(scenario).cost < result.baseline_dispatch(scenario).cost
    assert grids == [MESH]


@pytest.mark.parametrize("efficiency", [0.02, 0.1, 0.2, 0.25, 0.9])
@pytest.mark.parametrize(
    "options", [{}, {"energy": 1}, {"power": 1000}, {"energy_cost": 1e-9}, {"count": 2}]
)
@pytest.mark.parametrize(
    "supply",
    [
        {"generators": [sweep.Generator(1, np.inf, 0, [1, 100])]},
        {"price": [1, 100], "max_generation": np.inf},
    ],
)
def test_a_very_lossy_battery_buys_all_that_it_needs(supply, options, efficiency):
    """It serves the 1 MWh that would cost 100, and buys 1 / efficiency MWh at a price of 1."""
    problem = sweep.Problem(sweep.Grid([(1, 2)]), demand=[[0, 0], [0, 1]], **supply)
    if "energy" in options:  # just enough to deliver 1 MWh
        options = {"energy": efficiency**-0.5}
    result = sweep.place(problem, battery=sweep.Battery(efficiency=efficiency, **options))
    assert result.saving == pytest.approx(100 - 1 / efficiency)
    assert result.dispatch().cost == pytest.approx(1 / efficiency)


def test_a_function_gets_its_options_and_unknown_ones_are_refused():
    def nth_bus(problem, position=0):
        return problem.grid.buses[position]

    problem = PROBLEMS["UniformPriceModel"]()
    assert sweep.place(problem, nth_bus).bus == 1
    assert sweep.place(problem, nth_bus, position=2).bus == 3
    with pytest.raises(sweep.InputError, match="nonsense"):
        sweep.place(problem, nth_bus, nonsense=3)
