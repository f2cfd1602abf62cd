"""Progress: a bar on a terminal or in a notebook, and plain lines in a log."""

import contextlib
import html
import logging
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any

_LOG_SECONDS, _NOTEBOOK_SECONDS = 10, 0.5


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


@contextlib.contextmanager
def notebook_progress(unit: str) -> Iterator[Callable[[int, int], None] | None]:
    """None outside a notebook. The bar appears only if the work takes a while, and then goes."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel"):
        yield None
        return
    bar, log = _NotebookBar(unit), logging.getLogger("sweep")
    level = log.level
    if not log.isEnabledFor(logging.INFO):
        log.setLevel(logging.INFO)
        log.addFilter(bar)
    try:
        yield bar.report
    finally:
        log.removeFilter(bar)
        log.setLevel(level)
        bar.close()


class _NotebookBar(logging.Filter):
    """Plain HTML, which needs no widgets. It also shows what would be logged as information."""

    def __init__(self, unit: str) -> None:
        super().__init__()
        self._meter, self._shown, self._note = _Meter(unit), time.monotonic(), ""
        self._handle: Any = None

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno == logging.INFO:
            self._note = record.getMessage()
            self._show(f"<progress></progress> {html.escape(self._note)}")
        return record.levelno > logging.INFO

    def report(self, finished: int, total: int) -> None:
        if time.monotonic() - self._shown > _NOTEBOOK_SECONDS:
            words = self._meter.describe(finished, total) if finished else html.escape(self._note)
            self._show(f'<progress value="{finished}" max="{total}"></progress> {words}')

    def _show(self, markup: str) -> None:
        self._shown, content = time.monotonic(), {"text/html": markup, "text/plain": ""}
        if self._handle:
            self._handle.update(content, raw=True)
        else:
            display = sys.modules["IPython.display"].display
            self._handle = display(content, raw=True, display_id=True)

    def close(self) -> None:
        if self._handle:
            self._show("")
