"""What runs batches. The driver only hands them out and writes what comes back."""

import queue
import threading
from typing import NamedTuple, Protocol

from sweep.study.trials.batch import Result, Work, solve
from sweep.support.spread import Spread


class Crash(NamedTuple):
    """A batch whose worker died."""

    reason: str


class Executor(Protocol):
    #: How many batches to keep in flight. It may change while the run goes on.
    slots: int

    def submit(self, work: Work) -> None: ...

    def collect(self, seconds: float) -> list[tuple[Work, Result | Crash]]:
        """The batches that have ended, waiting this long for the first."""

    def close(self) -> None: ...


class _Closed(BaseException):
    pass


class Serial:
    """One batch at a time. It runs in a thread, so that the driver can flush and heed signals."""

    slots = 1

    def __init__(self) -> None:
        self._ended: queue.SimpleQueue[tuple[Work, Result | BaseException]] = queue.SimpleQueue()
        self._closed = False
        self._spread = Spread()
        self._spread.report = self._check

    def _check(self, finished: int, planned: int) -> None:
        if self._closed:
            raise _Closed

    def submit(self, work: Work) -> None:
        threading.Thread(target=self._run, args=(work,), daemon=True).start()

    def _run(self, work: Work) -> None:
        try:
            self._ended.put((work, solve(work, self._spread)))
        except BaseException as error:
            self._ended.put((work, error))

    def collect(self, seconds: float) -> list[tuple[Work, Result | Crash]]:
        try:
            work, result = self._ended.get(timeout=seconds)
        except queue.Empty:
            return []
        if isinstance(result, SystemExit):
            return [(work, Crash("it called sys.exit."))]
        if isinstance(result, BaseException):
            raise result
        return [(work, result)]

    def close(self) -> None:
        self._closed = True
