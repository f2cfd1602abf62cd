"""The best set of buses for K equal batteries.

The problem is to choose K distinct candidates that minimise the cost of the whole LP, which is the
least-cost dispatch over all periods with a battery at each of those buses. Batteries compete for
the same lines, so their savings do not add up, and the set that is chosen greedily need not be
optimal. The search starts from that set:

1. Place the batteries one at a time, each where it adds most.
2. Bound the saving of every set that contains a given bus, with the bounds of `savings.whole_lp`.
   If none can beat the greedy set, that set is proved optimal.
3. Otherwise solve the paper's MILP P0, which has a binary per bus for a battery's location, over
   the buses whose bound can still win.

The first two steps take a few LPs for each battery. The third can take exponential time, and at a
time limit the answer states its gap.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from sweep.solvers.answers import Choice, first_best
from sweep.solvers.savings.evaluator import MeanBounds, find_best, restrict
from sweep.solvers.task import Task
from sweep.support.arrays import Floats
from sweep.support.errors import TimeLimitError

#: The time that Pyomo takes to build P0, for each bus and period. It cannot be interrupted.
_BUILD_SECONDS = 4e-4


def greedy(task: Task) -> tuple[int, ...]:
    """Return the buses at which each battery in turn adds most. They need not be the best set.

    At a deadline, the remaining batteries go to the buses with the highest bounds so far.
    """
    placed: tuple[int, ...] = (int(task.costs.best),)
    evaluators = task.joint_evaluators
    with task.spread.until_deadline():
        while len(placed) < task.battery.count:
            for evaluator in evaluators:
                task.spread.progress(0)
                evaluator.restart_beside(placed)
                restrict(evaluator, task.allowed)
            find_best(mean := MeanBounds(evaluators))
            exact_savings = np.where(mean.exact, mean.savings, np.nan)
            placed += (int(first_best(exact_savings, task.tolerance)),)
    likeliest = np.argsort(-MeanBounds(evaluators).savings, kind="stable").tolist()
    others = (index for index in likeliest if task.allowed[index] and index not in placed)
    return (*placed, *islice(others, task.battery.count - len(placed)))


def _bounds_by_member(task: Task) -> Floats:
    """Return, for each bus, an upper bound on the saving of any set of buses that contains it."""
    by_bus, totals = zip(*(e.bounds_on_sets() for e in task.joint_evaluators), strict=True)
    alone = np.where(task.allowed, np.mean(by_bus, axis=0), -np.inf)
    highest = np.sort(alone)[-task.battery.count :]
    # Add each bus's own bound to the K − 1 highest bounds of other buses. For a bus among the K
    # highest, that is the sum of those K, which the minimum with highest[0] gives.
    summed = np.minimum(alone, highest[0]) + np.where(task.allowed, highest[1:].sum(), 0)
    return np.asarray(np.minimum(summed, np.mean(totals)))


def _has_time_for_milp(task: Task) -> bool:
    """Return whether P0 can probably be built before the deadline."""
    size = task.grid.n_buses * sum(problem.periods for problem in task.problems)
    return task.spread.seconds_left > _BUILD_SECONDS * size


def _place_and_size(task: Task) -> Choice:
    """Return P0's choice of buses and sizes, or at a deadline the buses that are best alone."""
    from sweep.solvers.methods.reference import one_milp

    if _has_time_for_milp(task):
        with suppress(TimeLimitError):
            return replace(one_milp(task, "highs", np.inf), seconds=None, build_seconds=0.0)
    candidates = np.flatnonzero(task.allowed)
    order = np.argsort(-task.costs.mean_savings[candidates], kind="stable")  # NaN comes last
    best = tuple(sorted(candidates[order[: task.battery.count]].tolist()))
    cost = float(task.costs.baseline.mean() - task.savings_at(best).mean())
    return Choice(best, cost, np.inf, timed_out=True)


def place_several(task: Task) -> Choice:
    """Return the best set of buses, or the best found by the deadline of `task.spread`."""
    if task.battery.chooses_size:  # the bounds hold only for a given size
        return _place_and_size(task)
    baseline = float(task.costs.baseline.mean())
    best = tuple(sorted(greedy(task)))
    saving, tolerance = float(task.savings_at(best).mean()), task.tolerance
    bounds = _bounds_by_member(task)
    upper_bound, timed_out = float(bounds.max()), not _has_time_for_milp(task)
    if upper_bound > saving + tolerance and not timed_out:
        from sweep.solvers.methods.reference import one_milp

        can_win = bounds >= saving - tolerance
        can_win[list(best)] = True
        try:
            by_milp = one_milp(task, "highs", np.inf, best, can_win)
        except TimeLimitError:
            timed_out = True
        else:
            milp_saving = float(task.savings_at(by_milp.bus_indices).mean())
            if milp_saving > saving + tolerance:
                best, saving = by_milp.bus_indices, milp_saving
            upper_bound = min(upper_bound, baseline - by_milp.claimed_cost + by_milp.gap)
            timed_out = by_milp.timed_out
    if timed_out and upper_bound > saving + tolerance:
        return Choice(best, baseline - saving, upper_bound - saving, timed_out=True)
    return Choice(best, baseline - saving, gap=0.0)
