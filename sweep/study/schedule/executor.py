"""What runs batches. The driver only hands them out and writes what comes back."""

import queue
import threading
from typing import NamedTuple, Protocol

from sweep.study.trials.batch import Batch, Result, solve
from sweep.support.spread import Spread


class Crash(NamedTuple):
    """A batch whose worker died."""

    reason: str


class Executor(Protocol):
    #: How many batches to keep in flight. It may change while the run goes on.
    slots: int

    def submit(self, batch: Batch) -> None: ...

    def collect(self, seconds: float) -> list[tuple[Batch, Result | Crash]]:
        """The batches that have ended, waiting this long for the first."""

    def close(self) -> None: ...


class _Closed(BaseException):
    pass


class Serial:
    """One batch at a time. It runs in a thread, so that the driver can flush and heed signals."""

    slots = 1

    def __init__(self) -> None:
        self._ended: queue.SimpleQueue[tuple[Batch, Result | BaseException]] = queue.SimpleQueue()
        self._closed = False
        self._spread = Spread()
        self._spread.report = self._check

    def _check(self, finished: int, planned: int) -> None:
        if self._closed:
            raise _Closed

    def submit(self, batch: Batch) -> None:
        threading.Thread(target=self._run, args=(batch,), daemon=True).start()

    def _run(self, batch: Batch) -> None:
        try:
            self._ended.put((batch, solve(batch, self._spread)))
        except BaseException as error:
            self._ended.put((batch, error))

    def collect(self, seconds: float) -> list[tuple[Batch, Result | Crash]]:
        try:
            batch, result = self._ended.get(timeout=seconds)
        except queue.Empty:
            return []
        if isinstance(result, SystemExit):
            return [(batch, Crash("it called sys.exit."))]
        if isinstance(result, BaseException):
            raise result
        return [(batch, result)]

    def close(self) -> None:
        self._closed = True
