"""The master problem's branch and bound, against trying every set."""

from itertools import combinations

import numpy as np
import pytest

import sweep
from sweep.solvers.fleet import sites
from sweep.solvers.fleet.subsets import best_subset

from oracle import awkward_problem, random_mesh, servable, with_own_costs


@pytest.mark.parametrize("count", range(1, 6))
def test_the_best_set_is_that_of_an_enumeration(count):
    rng = np.random.default_rng(count)
    for _ in range(40):
        # Whole numbers give many ties.
        terms = rng.integers(-2, 9, (rng.integers(count, 11), 6)).astype(float)
        constants, sets = (
            rng.integers(9, size=6) + 0.0,
            list(combinations(range(len(terms)), count)),
        )
        values = {each: (constants + terms[list(each)].sum(axis=0)).min() for each in sets}
        excluded = sorted(sets, key=values.get)[-rng.integers(1, 4) :]
        floor, best = float(rng.choice([*values.values(), -99])), np.arange(count)
        expected = max([floor, *(values[each] for each in sets if each not in excluded)])
        arguments = constants, terms, np.array(excluded), floor
        assert best_subset(*arguments, np.inf, best) == (expected, True)
        if expected > floor:
            assert tuple(sorted(best)) not in excluded
            assert values[tuple(sorted(best))] == expected
        assert best_subset(*arguments, 0.0, best) == (floor, False)


def test_the_milp_takes_over_when_the_search_runs_out_of_work(monkeypatch):
    monkeypatch.setattr(sites, "_SEARCH_SECONDS", 0.0)
    battery, n_by_milp = sweep.Battery(1, 2, count=3), 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        problem = servable(awkward_problem(rng, random_mesh(rng, 12), periods=5))
        problem = with_own_costs(rng, problem, False)
        result = sweep.place(problem, battery=battery)
        n_by_milp += bool(result._task.fleet._needs_milp)
        assert result.proved
        assert result.cost == pytest.approx(sweep.place(problem, "milp", battery=battery).cost)
    assert n_by_milp
