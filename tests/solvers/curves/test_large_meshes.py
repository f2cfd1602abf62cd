"""Meshes that outgrow the kernels' first arrays or are highly degenerate, against SciPy's LP."""

import numpy as np
import pytest

import sweep
from sweep.solvers.curves import bases, passes
from sweep.solvers.curves.market import Market
from sweep.solvers.curves.network import DcNetwork
from sweep.solvers.injection_limits import INJECTION, WITHDRAWAL
from sweep.support.spread import PERIODS_BY_LP, Spread

from oracle import lp_cost


@pytest.fixture
def requests_to_grow(monkeypatch):
    """The list of all MORE_SPACE and MORE_SEGMENTS that the kernel returns during a test."""
    requests, run = [], passes.run

    def recording_run(*arguments):
        outcome = run(*arguments)
        if outcome < 0:
            requests.append(outcome)
        return outcome

    monkeypatch.setattr(passes, "run", recording_run)
    return requests


def lattice(side):
    """The lines of a square lattice, whose buses are numbered row by row."""
    across = [(bus, bus + 1) for bus in range(side * side) if (bus + 1) % side]
    return across + [(bus, bus + side) for bus in range(side * (side - 1))]


def market_of(problem, power, spread=None):
    network = DcNetwork(problem.grid)
    return Market(problem, power, spread or Spread(), network, network.tree)


def assert_curves_match_the_lp(problem, buses, power):
    """Compare the area under each curve of a single period with the change in the LP's cost."""
    market = market_of(problem, power)
    no_cutoffs = np.full((len(buses), 2), np.inf)
    curves, cost = market.curves(np.array(buses), power, no_cutoffs)
    assert curves.is_known.all()
    baseline = lp_cost(problem)
    assert cost.item() == pytest.approx(baseline, rel=1e-8)

    def cost_with_more_demand(bus, added):
        demand = np.array(problem.demand)
        demand[problem.grid.position[bus]] += added
        return lp_cost(problem.replace(demand=demand))

    for bus, span in zip(buses, curves.span[:, 0], strict=True):
        for side, sign in ((WITHDRAWAL, 1), (INJECTION, -1)):
            width, price, _ = curves.segments[slice(*span[side])].T
            ends, areas = np.cumsum(np.append(0, width)), np.cumsum(np.append(0, width * price))
            for reached in ends[-1] * np.array([0.4, 0.999]):
                change = cost_with_more_demand(bus, sign * reached) - baseline
                assert sign * np.interp(reached, ends, areas) == pytest.approx(change, abs=1e-6)
            if ends[-1] < power - 1e-6:  # a curve may end early only where the grid can do no more
                assert cost_with_more_demand(bus, sign * (ends[-1] + 1e-3)) is None


@pytest.mark.parametrize("seed", range(4))
def test_buses_share_their_pivots(seed):
    rng, lines = np.random.default_rng(seed), lattice(4)
    lines += [(5, 16), (16, 17), (10, 18)]  # spurs, whose offers are frozen in the lattice
    dc_lines = [(0, 15, -0.3, 0.3)] * (seed % 2)
    limit, admittance = rng.uniform(0.5, 2, (2, len(lines)))
    grid = sweep.Grid(lines, limit, admittance, range(19), dc_lines=dc_lines)
    generators = [sweep.Generator(bus, 0.6, 0, 9) for bus in grid.buses]
    generators += [sweep.Generator(bus, 3, 0, rng.integers(1, 5)) for bus in (0, 3, 9, 17)]
    problem = sweep.Problem(grid, demand=np.full((19, 1), 0.5), generators=generators)
    assert_curves_match_the_lp(problem, list(grid.buses), 1.5)
    assert bases.thread_cache().counts["hits"] > 0


def test_the_tableau_grows_when_many_lines_bind(requests_to_grow):
    rng, lines = np.random.default_rng(0), lattice(10)
    grid = sweep.Grid(lines, 0.1, rng.uniform(0.5, 2, len(lines)), range(100))
    generators = [sweep.Generator(bus, 3, 0, rng.uniform(1, 9)) for bus in grid.buses]
    problem = sweep.Problem(grid, demand=np.ones((100, 1)), generators=generators)
    assert_curves_match_the_lp(problem, [0, 45], 3.0)
    assert passes.MORE_SPACE in requests_to_grow


def test_a_period_goes_to_the_lp_when_the_tableau_may_not_grow(requests_to_grow, monkeypatch):
    monkeypatch.setattr(passes, "_MAX_SPACE", 1)
    rng = np.random.default_rng(0)
    grid = sweep.Grid(lattice(10), 0.1, buses=range(100))
    generators = [sweep.Generator(bus, 3, 0, rng.uniform(1, 9)) for bus in grid.buses]
    problem = sweep.Problem(grid, demand=np.ones((100, 1)), generators=generators)
    spread = Spread()
    assert market_of(problem, 0.0, spread).clear().cost.item() == pytest.approx(lp_cost(problem))
    assert not requests_to_grow
    assert spread.tally == {PERIODS_BY_LP: 1}


def test_the_pool_grows_when_long_curves_pass_through_many_blocks(requests_to_grow):
    # Each of the 30 bridges passes on a curve with a segment for each of the 100 generators.
    grid = sweep.Grid([(bus, bus + 1) for bus in range(30)], 50)
    generators = [sweep.Generator(30, 0.1, 0, 1 + rank) for rank in range(100)]
    problem = sweep.Problem(grid, demand=np.full((31, 1), 0.15), generators=generators)
    assert_curves_match_the_lp(problem, [0, 15], 1.0)
    assert passes.MORE_SPACE in requests_to_grow


@pytest.mark.parametrize("lines", [[(0, 1)], [(0, 1), (1, 2), (2, 0), (2, 3)]])
def test_the_results_grow_when_curves_have_many_segments(lines, requests_to_grow):
    # The last bus is in the root block of the first grid, and behind a bridge in the second.
    grid = sweep.Grid(lines, 50)
    generators = [sweep.Generator(0, 0.05, 0, 1 + rank) for rank in range(200)]
    demand = np.full((grid.n_buses, 1), 5 / grid.n_buses)
    problem = sweep.Problem(grid, demand=demand, generators=generators)
    assert_curves_match_the_lp(problem, [grid.n_buses - 1], 4.0)
    assert requests_to_grow.count(passes.MORE_SEGMENTS) == 1


def degenerate_lattice(costs, limit, load):
    """100 buses with equal limits, unit admittances and equal loads, and only a few costs."""
    grid = sweep.Grid(lattice(10), limit, buses=range(100))
    generators = [sweep.Generator(bus, 2, 0, costs(*divmod(bus, 10))) for bus in grid.buses]
    return sweep.Problem(grid, demand=np.tile(load, (100, 1)), generators=generators)


COSTS = {
    "all equal": lambda row, column: 1,
    "chequered": lambda row, column: 1 + (row + column) % 2,
    "two halves": lambda row, column: 1 + (row >= 5),
    "cheap centre": lambda row, column: 1 + (max(abs(row - 4.5), abs(column - 4.5)) > 2),
}


@pytest.mark.parametrize("limit", [0.25, 1])
@pytest.mark.parametrize("pattern", COSTS)
def test_curves_on_a_degenerate_mesh(pattern, limit, requests_to_grow):
    assert_curves_match_the_lp(degenerate_lattice(COSTS[pattern], limit, [1.0]), [0, 44], 3.0)


@pytest.mark.parametrize("pattern", ["chequered", "two halves"])
def test_placement_on_a_degenerate_mesh(pattern, requests_to_grow):
    problem, battery = degenerate_lattice(COSTS[pattern], 0.25, [1 / 32, 1.5]), sweep.Battery(2, 2)
    result = sweep.place(problem, battery=battery)
    assert result.saving > 0
    for bus in (result.bus, 9, 55):
        assert result.costs[bus] == pytest.approx(lp_cost(problem, bus, battery), abs=1e-6)
    assert not result.origin.notes
