"""The methods by name, and the wrapper that makes a user's function one of them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from sweep.model.errors import InputError, unknown
from sweep.model.placement import Placement
from sweep.solvers.heuristics import algorithm1, degree
from sweep.solvers.task import Pick, Task

Method = Callable[[Task], Pick]


def exact(task: Task) -> Pick:
    costs = task.costs
    cost = costs.baseline.mean() - costs.savings.mean(axis=0)[costs.best]
    return Pick((costs.best,), float(cost), gap=0.0)


_PLAIN: dict[str, Method] = {"exact": exact, "algorithm1": algorithm1, "degree": degree}
NAMES = (*_PLAIN,)


def named(name: str, **options: Any) -> Method:
    if name not in _PLAIN:
        raise unknown("method", name, NAMES)
    if options:
        raise InputError(f"The method {name} takes no {', '.join(options)}. Leave that out.")
    return _PLAIN[name]


@dataclass(frozen=True)
class Custom:
    """A user's `choose(problem)`, which returns a bus label, a list of them, or a Placement.

    With several scenarios it gets the list of them.
    """

    choose: Callable[[Any], Any]

    def __call__(self, task: Task) -> Pick:
        chosen = self.choose(task.problems[0] if len(task.problems) == 1 else list(task.problems))
        if isinstance(chosen, Placement):
            chosen = list(chosen.buses)
        buses = chosen if isinstance(chosen, list) else [chosen]
        position = task.grid.position
        rows = tuple(position.get(bus, -1) if isinstance(bus, Hashable) else -1 for bus in buses)
        if -1 in rows or not len(set(rows)) == len(rows) == task.battery.count:
            raise InputError(
                f"The method returned {chosen!r}. It must return a label from problem.grid.buses, "
                "or a list with a different one for each battery."
            )
        return Pick(rows)
