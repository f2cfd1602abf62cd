"""The buses of a fleet: the best set, the best split of a total power, and the greedy set.

`fleet` does the searching. This module starts it from the buses that are best for one battery.
"""

from dataclasses import replace

import numpy as np

from sweep.solvers.answers import Choice
from sweep.solvers.task import Task
from sweep.support.arrays import Ints
from sweep.support.errors import NotApplicableError

#: Cutting planes may leave a gap on chosen sizes, where lossy batteries meet negative prices. Up to
#: so many buses × periods, the MILP P0 then closes it.
_SMALL = 2_000


def greedy(task: Task, /) -> Choice:
    """Place the batteries one at a time, each where it adds most. That need not be the best set."""
    if task.battery.is_fleet and task.battery.has_free_sizes:
        raise NotApplicableError(
            "greedy places batteries of a given size. Leave out the capital costs and the total "
            "power, or use the method exact."
        )
    placed: tuple[int, ...] = (int(task.costs.best),)
    while len(placed) < task.battery.count:
        placed += (task.fleet.best_addition(placed),)
    return Choice(placed)


def _best_alone(task: Task) -> Ints:
    """Return the candidates by falling saving of one battery, and then those not evaluated."""
    candidates, savings = np.flatnonzero(task.allowed), task.costs.mean_savings.copy()
    savings[task.costs.best] = np.inf
    terms = task.fleet.cuts.terms[0].reshape(len(savings), -1).sum(axis=1)
    return np.asarray(candidates[np.lexsort((-terms[candidates], -savings[candidates]))])


def place_fleet(task: Task) -> Choice:
    """Return the best buses, or the best found by the deadline of `task.spread`."""
    battery, ranked = task.battery, _best_alone(task)
    if battery.total_power is None:
        sites, gap, timed_out = task.fleet.best_sites(tuple(ranked[: battery.count].tolist()))
        elements = task.grid.n_buses * sum(problem.periods for problem in task.problems)
        if gap and battery.chooses_size and elements <= _SMALL and not task.spread.has_deadline:
            from sweep.solvers.methods.reference import one_milp

            return replace(one_milp(task, "highs", np.inf), seconds=None, build_seconds=0.0)
    else:
        size, sizes = task.sizes_at((int(ranked[0]),))[0], np.zeros((task.grid.n_buses, 2))
        left = battery.total_power - size[0] * np.arange(len(ranked))
        if size[0] > 0:
            sizes[ranked] = np.outer(np.clip(left / size[0], 0, 1), size)
        if battery.chooses_size:
            sizes[ranked[1:]] = 0.0
        sites, gap, timed_out = task.fleet.split(sizes)
        # The largest share comes first, and among equal ones the bus that is best alone.
        shares = np.round(task.sizes_at(sites)[:, 0] / (battery.total_power or 1.0), 9)
        ranks = [ranked.tolist().index(site) for site in sites]
        sites = tuple(sites[row] for row in np.lexsort((ranks, -shares)))
    cost = float(task.costs.baseline.mean() - task.savings_at(sites).mean())
    return Choice(sites, cost, gap, timed_out)
