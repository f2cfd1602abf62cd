"""`sweep.place`, and the `Placement` that it returns, which can tabulate, plot and save itself."""

import logging
import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.model.battery import Battery
from sweep.model.problem import Problem
from sweep.solvers.methods import catalogue
from sweep.solvers.solved import SolvedPlacement
from sweep.solvers.task import Task
from sweep.support.errors import InputError
from sweep.support.progress import notebook_progress
from sweep.support.spread import totalled

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Placement(SolvedPlacement):
    """Where the batteries stand and what the grid then costs, as a mean over the scenarios.

    docs/python.md lists its attributes. Polars and matplotlib are imported only on first use.
    """

    def ranking(self) -> "pl.DataFrame":
        """Rank the evaluated buses by one battery's saving, best first. Ties share a rank."""
        from sweep.reports.placement import frames

        return frames.ranking(self)

    def schedule(self, scenario: int = 0) -> "pl.DataFrame":
        """Return a row per battery and period.

        `charge` is the MW drawn from the grid, negative when discharging. `state_of_charge` is the
        MWh at the period's end, from the lowest start that keeps it from falling below zero.
        """
        from sweep.reports.placement import frames

        return frames.schedule(self, self._valid_scenario(scenario))

    def frame(self, name: str, scenario: int = 0) -> "pl.DataFrame":
        """Return an array of `dispatch`, such as "nodal_price" or "flow", with labels.

        It has a row per period: `time`, and then a column per bus, line, generator or battery.
        """
        from sweep.reports.placement import frames

        return frames.of_dispatch(self, name, scenario)

    def plot(self, kind: str = "grid") -> "Figure":
        """Return a figure: "grid", "schedule", "months", "charging", "sizing" or "voltage"."""
        from sweep.reports.placement import write

        return write.figure(self, kind)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write what `sweep place --output` does, and return the path of its index.html."""
        from sweep.reports.placement import explain, write

        return write.write_answer(explain.Explanation(self), Path(folder).expanduser())

    def _repr_html_(self) -> str:
        from sweep.reports.placement import explain

        return explain.Explanation(self).as_html()


def place(
    problem: Problem | Sequence[Problem],
    method: str | Callable[[Any], Any] = "exact",
    search: str = "all",
    battery: Battery | None = None,
    candidates: Iterable[Hashable] | None = None,
    **options: Any,
) -> Placement:
    """Find the bus at which a battery saves most. Of buses that tie, the first wins.

    Args:
        problem: a problem, or a list of equally likely scenarios that one placement must serve.
        method: "exact", "algorithm1", "degree", "price_taker", "greedy", "lp", "milp", or a
            function that chooses the buses.
        search: "all" evaluates every bus, and "best" only enough to prove which bus is optimal.
        battery: by default the paper's, which is lossless and unlimited.
        candidates: the only buses at which a battery may be placed.
        options: `solver` for "lp" and "milp"; `time_limit`, `time_limit_per_bus` or
            `time_limit_factor` for "milp"; `time_limit` for "exact". A
            function gets its options as keyword arguments.
    """
    if misplaced := [
        f"{key}={value!r}" for key, value in options.items() if key in vars(Battery())
    ]:
        raise InputError(
            "place takes the battery whole: place(problem, "
            f"battery=sweep.Battery({', '.join(misplaced)}))."
        )
    problems = tuple(problem) if isinstance(problem, list | tuple) else (problem,)
    if isinstance(candidates, Iterator):
        candidates = tuple(candidates)
    task = Task(problems, Battery() if battery is None else battery, search, candidates=candidates)
    notes = tuple(task.battery.notes(sum(p.periods * p.hours for p in problems)))
    for note in notes:
        logging.getLogger("sweep").warning(note)
    if callable(method):
        solver = catalogue.custom(method, **options)
    else:
        solver = catalogue.named(method, **options)
    with notebook_progress("solves") as progress:
        task.spread.report = totalled(progress) if progress else None
        try:
            placement = Placement.solve(task, solver)
        finally:
            task.spread.report = None  # details are computed later, when the bar is gone
    arguments = {"method": method, "search": search, "battery": battery, "candidates": candidates}
    written = (f"{k}={_as_code(v)}" for k, v in (arguments | options).items() if v is not None)
    origin = placement.origin
    call = f"{origin.call}\nresult = sweep.place(problem, {', '.join(written)})".strip()
    return replace(placement, origin=replace(origin, call=call, notes=origin.notes + notes))


def _as_code(value: Any) -> str:
    """Return an argument as the user would have typed it."""
    if isinstance(value, Battery):
        changed = (f"{k}={v!r}" for k, v in vars(value).items() if v != getattr(Battery(), k))
        return f"sweep.Battery({', '.join(changed)})"
    return str(getattr(value, "__name__", repr(value)))
