"""`place`: run a method on a problem, and put its answer in the user's terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from typing import Any

import numpy as np

from sweep.model.arrays import Floats
from sweep.model.battery import Battery
from sweep.model.placement import Placement
from sweep.model.problem import Problem
from sweep.solvers import methods
from sweep.solvers.task import Task
from sweep.solvers.theory import max_flows


def place(
    problem: Problem | Sequence[Problem],
    method: str | Callable[[Any], Any] = "exact",
    search: str = "all",
    battery: Battery | None = None,
    **options: Any,
) -> Placement:
    """Find the bus at which a battery saves most. Of buses that tie, the first wins.

    Args:
        problem: a problem, or a list of equally likely scenarios that one placement must serve.
        method: "exact", "algorithm1", "degree", "lp", "milp", or a function that picks a bus.
        search: "all" costs every bus; "best" only as many as the proof needs.
        battery: by default the paper's, lossless and unlimited.
        options: `solver` for "lp" and "milp"; `time_limit`, `time_limit_per_bus` or
            `time_limit_factor` for "milp"; `time_limit` for "exact" with several batteries.
    """
    problems = tuple(problem) if isinstance(problem, list | tuple) else (problem,)
    task = Task(problems, Battery() if battery is None else battery, search)  # type: ignore[arg-type]
    chosen = methods.Custom(method) if callable(method) else methods.named(method, **options)
    return answer(task, chosen)


def answer(task: Task, method: methods.Method) -> Placement:
    pick = method(task)
    costs, buses = pick.costs or task.costs, task.grid.buses
    baseline, savings = float(costs.baseline.mean()), costs.savings.mean(axis=0)
    if pick.costs and pick.claimed_cost is not None:
        cost = pick.claimed_cost
    else:
        cost = baseline - float(task.savings_at(pick.rows).mean())
    solved = np.flatnonzero(~np.isnan(savings))
    by_bus = dict(
        zip(map(buses.__getitem__, solved), (baseline - savings[solved]).tolist(), strict=True)
    )
    if len(pick.rows) == 1:
        by_bus.setdefault(buses[pick.rows[0]], cost)
    ties = solved[savings[solved] >= savings[solved].max(initial=0) - costs.tolerance]
    return Placement(
        buses=tuple(buses[row] for row in pick.rows),
        cost=cost,
        baseline_cost=baseline,
        costs=by_bus,
        ties=tuple(buses[row] for row in ties),
        claimed_cost=pick.claimed_cost,
        gap=pick.gap,
        status="time_limit" if pick.timed_out else "ok",
        battery=task.battery,
        problems=tuple(task.problems),
        _details=_Details(task, pick.rows),
    )


@dataclass(frozen=True)
class _Details:
    task: Task
    rows: tuple[int, ...]

    def discharge(self, scenario: int) -> Floats:
        return self.task.discharge(self.rows, scenario)

    def max_flows(self, scenario: int) -> Floats:
        bus = self.task.grid.buses[self.rows[0]]
        return np.array(max_flows(self.task.problems[scenario], bus))
