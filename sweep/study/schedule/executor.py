"""What runs batches. The driver only hands them out and writes what comes back."""

import queue
import threading
from collections.abc import Mapping
from typing import Any, Protocol

from sweep.study.plan.cell import Cell
from sweep.study.schedule.guard import Crash, Guard, Overrun
from sweep.study.trials.batch import Batch, Result, solve
from sweep.study.trials.watch import Position, Watch
from sweep.support.arrays import Ints
from sweep.support.spread import Spread

Ending = Result | Crash | Overrun


class Executor(Protocol):
    #: How many batches to keep in flight. It may change while the run goes on.
    slots: int

    def submit(self, batch: Batch) -> None: ...

    def collect(self, seconds: float) -> list[tuple[Batch, Ending]]:
        """The batches that have ended, waiting this long for the first."""

    def positions(self) -> list[tuple[Batch, Position]]:
        """Where the batches are that have been running for some seconds. Others may be left out."""

    def close(self) -> None: ...


class Worker:
    """Solves batches in this process, or with a timeout in a guarded one."""

    def __init__(self, timeout: float | None) -> None:
        self._guard, self._watch = Guard(timeout) if timeout else None, Watch()

    def solve(self, batch: Batch, spread: Spread) -> Ending:
        if self._guard:
            return self._guard.run(_alone, *batch)
        return solve(batch, spread, self._watch)

    def position(self) -> Position | None:
        return self._guard.position() if self._guard else self._watch.read()

    def close(self) -> None:
        if self._guard:
            self._guard.close()


def _alone(
    cell: Cell, methods: Mapping[str, dict[str, Any]], repetitions: Ints, watch: Watch
) -> Result:
    """A trial that may be killed shares no work with other processes, which would outlive it."""
    return solve(Batch(cell, methods, repetitions), Spread(), watch)


class _Closed(BaseException):
    pass


class Serial:
    """One batch at a time. It runs in a thread, so that the driver can flush and heed signals."""

    slots = 1

    def __init__(self, timeout: float | None = None) -> None:
        self._ended: queue.SimpleQueue[Ending | BaseException] = queue.SimpleQueue()
        self._worker, self._closed = Worker(timeout), False
        self._spread = Spread()
        self._spread.report = self._check

    def _check(self, finished: int, planned: int) -> None:
        if self._closed:
            raise _Closed

    def submit(self, batch: Batch) -> None:
        self._batch = batch
        threading.Thread(target=self._run, daemon=True).start()

    def _run(self) -> None:
        try:
            self._ended.put(self._worker.solve(self._batch, self._spread))
        except BaseException as error:
            self._ended.put(error)

    def collect(self, seconds: float) -> list[tuple[Batch, Ending]]:
        try:
            ending = self._ended.get(timeout=seconds)
        except queue.Empty:
            return []
        if isinstance(ending, SystemExit):
            ending = Crash("it called sys.exit.")
        if isinstance(ending, BaseException):
            raise ending
        return [(self._batch, ending)]

    def positions(self) -> list[tuple[Batch, Position]]:
        return [(self._batch, position)] if (position := self._worker.position()) else []

    def close(self) -> None:
        self._closed = True
        self._worker.close()
