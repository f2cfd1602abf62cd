"""The methods `lp` and `milp`: the paper's programs P and P0, handed to a solver.

They cover every problem and use none of our shortcuts, so they check `exact` and are its baseline
for speed. `lp` solves one LP over all periods for each bus. `milp` solves one MILP.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from time import perf_counter
from typing import NamedTuple

import numpy as np

from sweep.solvers.answers import Costs, Pick, first_best
from sweep.solvers.lp.optimise import Model, Optimiser, Solution
from sweep.solvers.lp.program import Basis
from sweep.solvers.methods.formulation import Compiled, formulate
from sweep.solvers.room import battery_room, ceiling_of
from sweep.solvers.task import Task
from sweep.support.arrays import Bools, Floats
from sweep.support.errors import InputError, SolverError, TimeLimitError
from sweep.support.resources import require_memory

MOST_COMBINATIONS = 100_000


def _require_room(task: Task) -> None:
    size = sum((p.grid.n_buses + len(p.grid.ends)) * p.periods for p in task.problems)
    require_memory(6000 * size, "The Pyomo model", "Use fewer periods, or exact with one battery.")


class _Ready(NamedTuple):
    """P with no battery, solved, and what it takes to switch one on."""

    compiled: Compiled
    idle: Model
    basis: Basis | None
    solver: str


def _costs(ready: _Ready, placements: Sequence[tuple[int, ...]]) -> Iterator[float]:
    for sites in placements:
        columns = ready.compiled.battery_columns[list(sites)].ravel()
        program = ready.idle.program.with_bounds(
            columns, *ready.compiled.model.program.columns[columns].T
        )
        yield (
            Optimiser(ready.solver).optimum(replace(ready.idle, program=program), ready.basis).cost
        )


def every_lp(task: Task, solver: str) -> Pick:
    """P for every bus, or for every set of buses. Each scenario's model is built once."""
    n, battery = task.grid.n_buses, task.battery
    if math.comb(n, battery.count) > MOST_COMBINATIONS and battery.count > 1:
        raise InputError(
            f"lp would try over {MOST_COMBINATIONS:,} sets of buses. Use exact or milp."
        )
    _require_room(task)
    sets = list(combinations(range(n), battery.count))
    singles = [(site,) for site in range(n)] if battery.count > 1 else []
    started, building = perf_counter(), 0.0
    baselines, savings, accuracy = [], [], 0.0
    for scenario, problem in enumerate(task.problems):
        began = perf_counter()
        most = np.full((n, 2, problem.periods), min(battery.power, ceiling_of(problem, battery)))
        compiled = formulate([problem], battery, [most], siting=False)
        building += perf_counter() - began
        off = compiled.model.program.with_bounds(compiled.battery_columns.ravel(), 0, 0)
        idle = Optimiser(solver).solve(replace(compiled.model, program=off))
        if idle is None:
            task.costing(scenario)  # names the period and the buses
            raise SolverError(f"{solver} calls a feasible problem infeasible. Check the units.")
        ready = _Ready(compiled, idle.model, idle.solver.basis, solver)
        savings.append(idle.cost - np.array(task.spread.map(_costs, ready, singles + sets)))
        baselines.append(idle.cost)
        accuracy = max(accuracy, 2 * idle.accuracy)
    mean = np.mean(savings, axis=0)[len(singles) :]
    best = int(first_best(mean, accuracy))
    return Pick(
        sets[best],
        float(np.mean(baselines) - mean[best]),
        gap=0.0,
        seconds=perf_counter() - started - building,
        build_seconds=building,
        costs=Costs(np.array(baselines), np.array(savings)[:, :n], accuracy),
    )


def one_milp(
    task: Task,
    solver: str,
    time_limit: float,
    start: tuple[int, ...] = (),
    allowed: Bools | None = None,
) -> Pick:
    """P0. `start` is a first placement, and `allowed` marks the buses still in the running."""
    costs = task.costs  # refuses a problem that only a battery makes feasible
    _require_room(task)
    began = perf_counter()
    most: list[Floats] = [battery_room(problem, task.battery) for problem in task.problems]
    model, _, sigma = formulate(task.problems, task.battery, most, siting=True)
    if allowed is not None:
        model = replace(model, program=model.program.with_bounds(sigma[~allowed], 0, 0))
    first = (sigma, np.isin(np.arange(len(sigma)), start).astype(float)) if start else None
    built = perf_counter()
    try:
        found: Solution = Optimiser(solver, time_limit).optimum(model, start=first)
    except TimeLimitError as error:
        error.seconds, error.build_seconds = perf_counter() - built, built - began
        raise
    seconds = perf_counter() - built
    sites = tuple(np.flatnonzero(found.values[sigma] > 0.5).tolist())
    if len(sites) != task.battery.count:
        raise SolverError(
            f"{solver} returned {len(sites)} buses for {task.battery.count} batteries."
        )
    gap = max(found.cost - found.lower_bound, 0.0)
    proved = not found.timed_out and (solver == "highs" or gap <= 100 * found.accuracy)
    if len(sites) == 1 and not found.timed_out:
        best = (int(costs.best),)
        lost = float(task.savings_at(best).mean() - task.savings_at(sites).mean())
        if abs(lost) <= max(
            costs.tolerance, (solver != "highs") * 2 * found.accuracy
        ):  # a solver picks any of the buses that tie
            sites = best
        elif solver != "highs" and lost > 0:  # its tolerances are too coarse to tell them apart
            gap, proved = max(gap, lost), False
    return Pick(sites, found.cost, 0.0 if proved else gap, found.timed_out, seconds, built - began)
