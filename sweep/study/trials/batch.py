"""A batch of trials, from random numbers to rows, one stack after another."""

from collections.abc import Mapping
from itertools import count
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sweep.study.plan.cell import Cell
from sweep.study.plan.methods import make_method
from sweep.study.plan.metrics import make_metric
from sweep.study.trials.rows import Rows
from sweep.study.trials.solve import StackSolver, describe_error
from sweep.study.trials.warm_up import warm_up
from sweep.study.trials.watch import Watch
from sweep.support.arrays import Ints
from sweep.support.resources import peak_memory
from sweep.support.spread import Spread

_solved_here = count()


class Batch(NamedTuple):
    """Some repetitions of one cell, as a worker is handed them."""

    cell: Cell
    #: Each method's settings, by name.
    methods: Mapping[str, dict[str, Any]]
    repetitions: Ints


class Result(NamedTuple):
    #: Each holds rows of one method, and either only errors or none.
    tables: list[pa.Table]
    seconds: float
    #: The most bytes that its process has held so far.
    memory: int
    #: A process's first batch also pays for late imports, and for compiling a user's code.
    first: bool = False


def solve(batch: Batch, spread: Spread, watch: Watch | None = None) -> Result:
    with (watch := watch or Watch()).running(), np.errstate(invalid="ignore"):
        return _solve(batch, spread, watch)


def _solve(batch: Batch, spread: Spread, watch: Watch) -> Result:
    """A stack that raises is tried again trial by trial, so a bad trial costs only its row."""
    cell, repetitions = batch.cell, batch.repetitions
    methods = {name: make_method(name, settings) for name, settings in batch.methods.items()}
    metrics = {name: make_metric(name, settings) for name, settings in cell.metrics.items()}
    warm_up(cell, methods.values())
    started = perf_counter()
    rows = {name: Rows(cell, name, repetitions) for name in methods}

    def attempt(start: int, stop: int) -> None:
        spread.progress(0)
        watch.trials(start, stop)
        try:
            stack = cell.sampler.draw(repetitions[start:stop])
            solved = StackSolver(cell, stack, methods, metrics, spread).solve(watch, start)
            for name, (columns, messages) in solved.items():
                rows[name].put(start, stack.buses, columns, messages)
        except Exception as error:
            if stop - start > 1:
                for trial in range(start, stop):
                    attempt(trial, trial + 1)
            else:
                for own in rows.values():
                    own.fail(start, describe_error(error))

    for start in range(0, len(repetitions), cell.sampler.stack_size):
        attempt(start, min(start + cell.sampler.stack_size, len(repetitions)))
    watch.trials(0, 0)
    tables = [table for own in rows.values() for table in own.tables()]
    return Result(tables, perf_counter() - started, peak_memory(), not next(_solved_here))


def failure(batch: Batch, message: str) -> list[pa.Table]:
    """Error rows for work that kills whoever does it."""
    tables = []
    for name in batch.methods:
        rows = Rows(batch.cell, name, batch.repetitions)
        for trial in range(len(batch.repetitions)):
            rows.fail(trial, message)
        tables += rows.tables()
    return tables
