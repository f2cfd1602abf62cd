"""The benchmarks call private functions, so a change to one can break them unseen.

Each baseline checks its own answer against the exact one. No speed is judged here.
"""

import importlib
import logging
import pkgutil
from functools import partial

import pytest

import sweep

import benchmarks
from benchmarks import baselines, tools


def test_every_group_can_be_imported():
    names = {module.name for module in pkgutil.iter_modules(benchmarks.__path__)} - {"__main__"}
    assert [importlib.import_module(f"benchmarks.{name}") for name in names]


@pytest.mark.parametrize(
    "baseline",
    [
        baselines.milp_seconds,
        partial(baselines.lp_seconds, sample=3, warm=True),
        partial(baselines.lp_seconds, sample=3, warm=False),
    ],
)
def test_a_baseline_finds_the_exact_cost(baseline):
    assert baseline(tools.problem_of(tools.cell_of("grid=ieee15", "periods=4"), 0)) > 0


def test_pypsa_finds_the_exact_cost(request):
    request.addfinalizer(partial(logging.disable, logging.NOTSET))
    units = [sweep.Generator(1, 5, 0, 10), sweep.Generator(2, 5, 0, 50)]
    problem = sweep.Problem(sweep.Grid([(1, 2)], 2), demand=[[0, 0], [1, 4]], generators=units)
    assert baselines.pypsa_seconds(problem, sweep.Battery(1, 2, 0.9), 1) > 0


def test_a_whole_trial_is_timed():
    assert tools.trial_seconds(tools.cell_of("grid=ieee15"), 2) > 0
