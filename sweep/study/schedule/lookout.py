"""Say why a run seems to stand still: a worker is compiling, or a trial takes very long."""

import logging
import time

from sweep.compiled.notice import announce
from sweep.study.schedule.backlog import Backlog
from sweep.study.schedule.executor import Executor
from sweep.support.errors import listing
from sweep.support.wording import duration

#: A trial is named when it has taken this long, and this many times the usual time of its cell.
_LONG_SECONDS, _LONG_FACTOR = 10, 50
_LOOK_SECONDS, _MOST_NOTES = 2, 5


class Lookout:
    def __init__(self, executor: Executor, backlog: Backlog) -> None:
        self._executor, self._backlog = executor, backlog
        self._looked = time.monotonic()
        self._named: set[tuple[str, int]] = set()

    def look_if_due(self) -> None:
        if time.monotonic() - self._looked < _LOOK_SECONDS:
            return
        self._looked = time.monotonic()
        for batch, position in self._executor.positions():
            if position.compiling:
                announce()
            usual = self._backlog.usual_seconds(batch.cell.id)
            long = position.seconds > max(_LONG_SECONDS, _LONG_FACTOR * usual)
            if not (long and position.stop) or len(self._named) >= _MOST_NOTES:
                continue
            repetitions = batch.repetitions[position.start : position.stop].tolist()
            if (trial := (batch.cell.id, repetitions[0])) not in self._named:
                self._named.add(trial)
                logging.getLogger("sweep").warning(
                    f"Cell {batch.cell.id}, repetition {listing(repetitions, 3)}, has taken "
                    f"{duration(position.seconds)} so far in "
                    f"{listing(position.among(list(batch.methods)))}, far longer than usual. If it "
                    "hangs, press Ctrl-C and run again with a timeout=SECONDS."
                )
