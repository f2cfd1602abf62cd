"""The methods by name, and the wrapper that makes a user's function one of them.

A method is a function from a `Task`, which is one placement to solve, to a `Choice` of buses. The
paper's LP P is the least-cost dispatch over all periods with batteries at given buses. Its MILP P0
also chooses the buses, and its Algorithm 1 is a closed form for trees and cacti.
"""

import inspect
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from timeit import repeat
from typing import Any

import numpy as np

from sweep.model.result import PlacementResult
from sweep.solvers.answers import Choice
from sweep.solvers.methods.heuristics import algorithm1, degree, price_taker
from sweep.solvers.methods.several import greedy, place_fleet
from sweep.solvers.route import Route, route_of
from sweep.solvers.task import Task
from sweep.support.errors import InputError, unknown
from sweep.support.schema import arguments, within

Method = Callable[[Task], Choice]


def exact(task: Task, /, time_limit: float | None = None) -> Choice:
    """Return a provably optimal placement, or the best within `time_limit` seconds with its gap.

    A first placement is always completed, however short the limit.
    """
    with task.spread.time_limit(time_limit):
        costs, gap, timed_out = task.search_result
        if route_of(task.problems[0], task.battery) is Route.SEVERAL:
            choice = place_fleet(task)
            return replace(choice, timed_out=choice.timed_out or timed_out)
    cost = costs.baseline.mean() - costs.mean_savings[costs.best]
    return Choice((int(costs.best),), float(cost), gap, timed_out)


def is_exact(method: Method) -> bool:
    """Return whether a method is `exact`, with or without a time limit."""
    return getattr(method, "func", method) is exact


def lp(task: Task, /, solver: str = "highs") -> Choice:
    """Solve the paper's LP P for every bus, or every set of buses."""
    from sweep.solvers.methods.reference import every_lp

    return every_lp(task, solver)


def milp(
    task: Task,
    /,
    solver: str = "highs",
    time_limit: float | None = None,
    time_limit_per_bus: float | None = None,
    time_limit_factor: float | None = None,
) -> Choice:
    """Solve the paper's MILP P0.

    Its time limit is the least of those given: in seconds, in seconds per bus, and in multiples of
    the time that Algorithm 1 takes.
    """
    from sweep.solvers.methods.reference import one_milp

    limits = [math.inf if time_limit is None else time_limit]
    if time_limit_per_bus is not None:
        limits.append(time_limit_per_bus * task.grid.n_buses)
    if time_limit_factor is not None:
        limits.append(time_limit_factor * min(repeat(lambda: algorithm1(task), number=1, repeat=3)))
    return one_milp(task, solver, min(limits))


_METHODS: dict[str, Callable[..., Choice]] = {
    "exact": exact, "algorithm1": algorithm1, "degree": degree, "lp": lp, "milp": milp,
    "price_taker": price_taker, "greedy": greedy,
}  # fmt: skip


def named(name: str, /, **options: Any) -> Method:
    """Return the built-in method of this name, with its options checked and bound."""
    if not isinstance(name, str) or name not in _METHODS:
        raise unknown("method", name, _METHODS)
    checked = arguments(_METHODS[name], options, name)
    for key, value in checked.items():
        if key.startswith("time_limit") and value is not None:
            within(f"{name}.{key}", value, 0)
    if checked.get("solver", "highs") != "highs":
        from sweep.solvers.lp.other_solver import find_solver

        find_solver(checked["solver"])
    return partial(_METHODS[name], **checked) if checked else _METHODS[name]


def custom(function: Callable[..., Any], /, **options: Any) -> Method:
    """Return a user's function as a method, with its options checked and bound."""
    if not options:
        return Custom(function)
    try:
        provided = dict.fromkeys(_requests(function))
        inspect.signature(function).bind("the problem", **(provided | options))
    except TypeError as error:
        raise InputError(
            f"The method cannot be called with these options: {error}. Give only the keyword "
            "arguments that it takes after the problem."
        ) from None
    return Custom(partial(function, **options))


def _requests(function: Callable[..., Any]) -> list[str]:
    """Return which of `battery` and `rng` a function asks for, by a parameter without a default."""
    try:
        _, *parameters = inspect.signature(function).parameters.values()
    except ValueError:  # it has no signature, or no parameter
        return []
    return [p.name for p in parameters if p.name in ("battery", "rng") and p.default is p.empty]


@dataclass(frozen=True, eq=False)
class Custom:
    """A user's function as a method.

    `choose` takes the problem, or the list of scenarios if there are several, and may ask for the
    `battery` and an `rng`. It returns a bus label, several of them, or a Placement.
    """

    choose: Callable[..., Any]

    def __call__(self, task: Task) -> Choice:
        """Call the function, and check that it returns a different candidate for each battery."""
        problem = task.problems[0] if len(task.problems) == 1 else list(task.problems)
        requests = _requests(self.choose)
        provided = {name: task.new_rng() if name == "rng" else task.battery for name in requests}
        chosen = self.choose(problem, **provided)
        if isinstance(chosen, PlacementResult):
            chosen = list(chosen.buses)
        elif isinstance(chosen, np.ndarray):
            chosen = chosen.tolist()
        is_label = isinstance(chosen, tuple) and chosen in task.grid.position
        buses = chosen if isinstance(chosen, list | tuple) and not is_label else [chosen]
        count = task.battery.count if task.battery.total_power is None else max(len(buses), 1)
        position = task.grid.position
        bus_indices = tuple(
            position.get(bus, -1) if isinstance(bus, Hashable) else -1 for bus in buses
        )
        if -1 in bus_indices or not len(set(bus_indices)) == len(bus_indices) == count:
            raise InputError(
                f"The method returned {chosen!r}. It must return a label from problem.grid.buses, "
                "or a list with a different one for each battery. A row's number is not its label."
            )
        if not task.allowed[list(bus_indices)].all():
            raise InputError(
                f"The method returned {chosen!r}. It must return one of the candidates."
            )
        return Choice(bus_indices)
