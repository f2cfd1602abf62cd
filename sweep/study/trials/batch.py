"""The two kinds of batch that a worker is handed, and how it runs them.

A cell is one combination of a study's settings. A trial is one repetition of a cell, and gives one
row of results for each method. A metric is a further number for each row, such as the curtailment.

A `Batch` computes new rows, and a `MetricBatch` computes metrics for rows that are already stored.
Both have a `cell` as their first field, `repetitions`, `names`, `select`, `only` and `run`. That is
all that the backlog and the executors use, so they treat the two alike.
"""

from collections.abc import Iterable, Mapping
from itertools import count
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sweep.solvers.task import Task
from sweep.study.plan.cell import Cell
from sweep.study.plan.methods import make_method
from sweep.study.plan.metrics import Metric, make_metric, measure
from sweep.study.trials.rows import Rows
from sweep.study.trials.solve import StackSolver, describe_error
from sweep.study.trials.warm_up import warm_up
from sweep.study.trials.watch import Watch
from sweep.support.arrays import Floats, Ints
from sweep.support.resources import peak_memory
from sweep.support.spread import Spread

#: Counts the batches of trials that this process has solved.
_batch_numbers = count()


class Result(NamedTuple):
    """The rows of a `Batch`, and the time and memory that computing them took."""

    #: Each table has the rows of one method. Either all its rows are errors, or none is.
    tables: list[pa.Table]
    seconds: float
    #: The most bytes that the worker's process has held so far.
    memory: int
    #: Whether this was the process's first batch, which also pays for late imports and for
    #: compiling a user's code.
    first: bool = False


class Batch(NamedTuple):
    """Some repetitions of one cell, to be solved by some methods."""

    cell: Cell
    #: Each method's settings, by name.
    methods: Mapping[str, dict[str, Any]]
    repetitions: Ints

    @property
    def names(self) -> list[str]:
        """The names of the methods."""
        return list(self.methods)

    def select(self, indices: Ints) -> "Batch":
        """Return a batch of only the trials at these indices."""
        return self._replace(repetitions=self.repetitions[indices])

    def only(self, names: Iterable[str]) -> "Batch":
        """Return a batch of only these methods."""
        return self._replace(methods={name: self.methods[name] for name in names})

    def run(self, spread: Spread, watch: Watch) -> Result:
        """Solve the trials, and tell `watch` which one is being worked on."""
        return solve(self, spread, watch)


def solve(batch: Batch, spread: Spread, watch: Watch | None = None) -> Result:
    """Draw and solve a batch's trials, and return their rows.

    The trials go one stack at a time. A stack is as many trials, in shared arrays, as fit in the
    processor's cache.
    """
    watch = watch or Watch()
    with watch.running(), np.errstate(invalid="ignore"):
        return _solve_stacks(batch, spread, watch)


def _solve_stacks(batch: Batch, spread: Spread, watch: Watch) -> Result:
    cell, repetitions = batch.cell, batch.repetitions
    methods = {name: make_method(name, settings) for name, settings in batch.methods.items()}
    metrics = {name: make_metric(name, settings) for name, settings in cell.metrics.items()}
    warm_up(cell, methods.values())
    started = perf_counter()
    rows_by_method = {name: Rows(cell, name, repetitions) for name in methods}

    def solve_stack(start: int, stop: int) -> None:
        spread.progress(0)  # raises if the executor has been closed
        watch.trials(start, stop)
        try:
            stack = cell.sampler.draw(repetitions[start:stop])
            solver = StackSolver(cell, stack, repetitions[start:stop], methods, metrics, spread)
            solved = solver.solve(watch, start)
            for name, (columns, messages) in solved.items():
                rows_by_method[name].put(start, stack.buses, columns, messages)
        except Exception as error:
            if stop - start > 1:  # try the trials one by one, so that only the bad ones fail
                for trial in range(start, stop):
                    solve_stack(trial, trial + 1)
            else:
                for rows in rows_by_method.values():
                    rows.fail(start, describe_error(error))

    for start in range(0, len(repetitions), cell.sampler.stack_size):
        solve_stack(start, min(start + cell.sampler.stack_size, len(repetitions)))
    watch.trials(0, 0)
    tables = [table for rows in rows_by_method.values() for table in rows.tables()]
    is_first = next(_batch_numbers) == 0
    return Result(tables, perf_counter() - started, peak_memory(), is_first)


def error_rows(batch: Batch, message: str) -> list[pa.Table]:
    """Return an error row for every trial and method of a batch that no worker could finish."""
    tables = []
    for name in batch.methods:
        rows = Rows(batch.cell, name, batch.repetitions)
        for trial in range(len(batch.repetitions)):
            rows.fail(trial, message)
        tables += rows.tables()
    return tables


class MetricResult(NamedTuple):
    """The values of a `MetricBatch`, and the time that computing them took."""

    #: By metric, a value for each row. It is NaN if the metric raised or gave no number.
    values: dict[str, Floats]
    #: By metric, the first error that it raised.
    errors: dict[str, str]
    seconds: float


class MetricBatch(NamedTuple):
    """Some rows of one cell in one stored Parquet file (a part), which lack some metrics."""

    cell: Cell
    #: The names of the metrics, whose settings are in the cell.
    names: list[str]
    #: For each row: its number within the part, its repetition, and the buses its method chose.
    rows: Ints
    repetitions: Ints
    buses: list[list[str]]

    def select(self, indices: Ints) -> "MetricBatch":
        """Return a batch of only the rows at these indices."""
        return self._replace(
            rows=self.rows[indices],
            repetitions=self.repetitions[indices],
            buses=[self.buses[i] for i in indices],
        )

    def only(self, names: Iterable[str]) -> "MetricBatch":
        """Return a batch of only these metrics."""
        return self._replace(names=list(names))

    def run(self, spread: Spread, watch: Watch) -> MetricResult:
        """Redraw each row's trial, and compute the metrics with batteries at the row's buses."""
        with watch.running(), np.errstate(invalid="ignore"):
            return _measure_rows(self, spread, watch)


def _measure_rows(batch: MetricBatch, spread: Spread, watch: Watch) -> MetricResult:
    cell = batch.cell
    metrics = {
        name: _watched(make_metric(name, cell.metrics[name]), index, watch)
        for index, name in enumerate(batch.names)
    }
    warm_up(cell, ())
    started = perf_counter()
    values = {name: np.full(len(batch.rows), np.nan) for name in metrics}
    errors: dict[str, str] = {}

    def note_error(name: str, error: Exception) -> None:
        errors.setdefault(name, describe_error(error))

    search, candidates = cell.settings["search"], cell.settings.get("candidates")
    for i, buses in enumerate(batch.buses):
        spread.progress(0)  # raises if the executor has been closed
        watch.trials(i, i + 1)
        try:
            problems = cell.sampler.draw(batch.repetitions[i : i + 1]).problems(0)
            task = Task(problems, cell.battery, search, spread, candidates)
            labels = [str(bus) for bus in task.grid.buses]
            bus_indices = tuple(labels.index(bus) for bus in buses)
            for name, value in measure(task, bus_indices, metrics, note_error).items():
                values[name][i] = value
        except Exception as error:
            for name in metrics:
                note_error(name, error)
    return MetricResult(values, errors, perf_counter() - started)


def _watched(metric: Metric, index: int, watch: Watch) -> Metric:
    """Wrap a metric to tell `watch` when it starts, so that a timeout fails only that metric."""

    def watched_metric(problem: Any, placement: Any) -> Any:
        watch.method(index)
        return metric(problem, placement)

    return watched_metric


AnyBatch = Batch | MetricBatch
AnyResult = Result | MetricResult
