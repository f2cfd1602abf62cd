"""Progress and notes on stderr: a bar on a terminal, and plain lines in a log."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any

_LOG_SECONDS = 10


class Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because the bar redirects stderr while it is shown.
        print(record.getMessage(), file=sys.stderr, flush=True)


class _Meter:
    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._first: tuple[float, int] | None = None

    def describe(self, finished: int, total: int) -> str:
        """The rate counts from the first result, which leaves out starting and compiling."""
        now, count = time.monotonic(), f"{finished:,}/{total:,} {self._unit}"
        if finished and not self._first:
            self._first = now, finished
        if not self._first or finished == self._first[1]:
            return count
        rate = (finished - self._first[1]) / (now - self._first[0])
        left = timedelta(seconds=round((total - finished) / rate))
        return f"{count}, {rate:,.{0 if rate > 20 else 2}f} a second, {left} left"


@contextlib.contextmanager
def progress(unit: str) -> Iterator[Callable[[int, int], None]]:
    meter, shown, last = _Meter(unit), time.monotonic(), 0
    bar: Any = None

    def report(finished: int, total: int) -> None:
        nonlocal bar, shown, last
        line = meter.describe(finished, total)
        if not terminal:
            if time.monotonic() - shown >= _LOG_SECONDS and finished != last:
                shown, last = time.monotonic(), finished
                print(line, file=sys.stderr, flush=True)
            return
        if bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress

            bar = Progress(
                BarColumn(20), "{task.description}", console=Console(stderr=True), transient=True
            )
            stack.enter_context(bar).add_task("")
        bar.update(bar.task_ids[0], completed=finished, total=total, description=line)

    terminal = sys.stderr.isatty()
    with contextlib.ExitStack() as stack:
        yield report
