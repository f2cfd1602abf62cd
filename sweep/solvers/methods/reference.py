"""The methods `lp` and `milp`: the paper's programs P and P0, handed to a general solver.

P is the least-cost dispatch over all periods with batteries at given buses, and P0 adds a binary
variable per bus for where they stand. `opf.formulation` states both. They cover every DC problem
and use none of our shortcuts, so they check the method `exact` and are the baseline for its speed.
`lp` solves P once for each bus or set of buses, and `milp` solves P0 once.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from time import perf_counter

import numpy as np

from sweep.solvers.answers import Choice, Costs, first_best
from sweep.solvers.injection_limits import battery_limits
from sweep.solvers.lp.optimise import Optimiser
from sweep.solvers.opf.formulation import formulate
from sweep.solvers.opf.switched import SwitchedLp, require_formulation_fits
from sweep.solvers.task import Task
from sweep.support.arrays import Floats
from sweep.support.errors import InfeasibleError, InputError, SolverError, TimeLimitError

MOST_COMBINATIONS = 100_000


def _savings(program: SwitchedLp, placements: Sequence[tuple[int, ...]]) -> Iterator[Floats]:
    for bus_indices in placements:
        savings, _ = program.solve(bus_indices)
        yield savings


def every_lp(task: Task, solver: str) -> Choice:
    """Solve P for every candidate, or for every set of them, and choose the cheapest."""
    battery, candidates = task.battery, np.flatnonzero(task.allowed).tolist()
    if battery.total_power is not None:  # every candidate has a battery, so P0 has no binaries
        return one_milp(task, solver, np.inf)
    if math.comb(len(candidates), battery.count) > MOST_COMBINATIONS and battery.count > 1:
        raise InputError(
            f"lp would try over {MOST_COMBINATIONS:,} sets of buses. Use exact or milp."
        )
    require_formulation_fits(task.problems)
    sets = list(combinations(candidates, battery.count))
    # The answer also ranks the buses for one battery.
    singles = [(index,) for index in candidates] if battery.count > 1 else []
    started, build_seconds = perf_counter(), 0.0
    baselines, by_group, tolerance = [], [], 0.0
    # A chosen size ties the scenarios together. Otherwise each is a model of its own.
    groups = [task.problems] if battery.chooses_size else [[p] for p in task.problems]
    for scenarios in groups:
        try:
            program = SwitchedLp(scenarios, battery, solver)
        except InfeasibleError:
            for scenario in task.scenarios:
                task.evaluator(scenario)  # raises it again, and names the scenario
            raise
        by_group.append(np.transpose(task.spread.map(_savings, program, singles + sets)))
        baselines += program.baselines.tolist()
        build_seconds += program.build_seconds
        tolerance = max(tolerance, 2 * program.accuracy)
    savings, by_bus = np.vstack(by_group), np.full((len(baselines), task.grid.n_buses), np.nan)
    by_bus[:, candidates] = savings[:, : len(candidates)]
    by_set = savings.mean(axis=0)[len(singles) :]
    best = int(first_best(by_set, tolerance))
    return Choice(
        sets[best],
        float(np.mean(baselines) - by_set[best]),
        gap=0.0,
        seconds=perf_counter() - started - build_seconds,
        build_seconds=build_seconds,
        costs=Costs(np.array(baselines), by_bus, tolerance),
    )


def one_milp(
    task: Task,
    solver: str,
    time_limit: float,
) -> Choice:
    """Solve P0."""
    costs = task.costs  # refuses a problem that only a battery makes feasible
    require_formulation_fits(task.problems)
    battery, began = task.battery, perf_counter()
    is_split = battery.total_power is not None
    count = 2 if is_split else battery.count
    big_m = [battery_limits(problem, battery.device, count) for problem in task.problems]
    compiled = formulate(task.problems, battery, big_m, siting=not is_split)
    model, sigma = compiled.model, compiled.sigma
    excluded = (compiled.sizes if is_split else sigma)[~task.allowed].ravel()
    model = replace(model, program=model.program.with_bounds(excluded, 0, 0))
    built = perf_counter()
    try:
        time_limit = min(time_limit, task.spread.seconds_left)  # building counts for a deadline
        solution = Optimiser(solver, time_limit).optimum(model)
    except TimeLimitError as error:
        error.seconds, error.build_seconds = perf_counter() - built, built - began
        raise
    seconds = perf_counter() - built
    chosen = tuple(np.flatnonzero(solution.values[sigma] > 0.5).tolist())
    if is_split:
        power = solution.values[compiled.sizes[:, 0]]
        by_size = np.argsort(-power, kind="stable")[: np.count_nonzero(power > 1e-7 * model.base)]
        chosen = tuple(by_size.tolist()) or (int(costs.best),)
    elif len(chosen) != battery.count:
        raise SolverError(f"{solver} returned {len(chosen)} buses for {battery.count} batteries.")
    if battery.has_free_sizes:
        task.adopt(chosen, np.maximum(solution.values[compiled.sizes[list(chosen)]], 0))
        costs = task.costs

    # We set HiGHS's tolerances ourselves. Other solvers may be too coarse to tell buses apart.
    is_highs, gap = solver == "highs", max(solution.cost - solution.lower_bound, 0.0)
    proved = not solution.timed_out and (is_highs or gap <= 100 * solution.accuracy)
    if not battery.is_fleet and not solution.timed_out:
        best = (int(costs.best),)
        shortfall = float(task.savings_at(best).mean() - task.savings_at(chosen).mean())
        if abs(shortfall) <= max(costs.tolerance, 0.0 if is_highs else 2 * solution.accuracy):
            chosen = best  # a solver returns any of the buses that tie, and we give the first
        elif not is_highs and shortfall > 0:
            gap, proved = max(gap, shortfall), False
    gap = 0.0 if proved else gap
    return Choice(chosen, solution.cost, gap, solution.timed_out, seconds, built - began)
