"""Show progress: as a bar on a terminal or in a notebook, and as plain lines in a log file."""

import contextlib
import html
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any

#: The shortest time between two lines in a log, and between two updates in a notebook.
_LOG_SECONDS = 10
_NOTEBOOK_SECONDS = 0.5
#: How often the heartbeat checks whether anything has been printed.
_HEARTBEAT_SECONDS = 5


class StderrHandler(logging.Handler):
    """A logging handler that prints bare messages on stderr, without disturbing a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        """Print the message."""
        # sys.stderr is looked up each time, because the bar redirects it while it is shown.
        print(record.getMessage(), file=sys.stderr, flush=True)


class _Meter:
    """A description of progress in words, with the rate and the time left."""

    def __init__(self, unit: str) -> None:
        self._unit = unit
        #: The time of the first report with any results, and their number.
        self._start_time = 0.0
        self._start_count = 0

    def describe(self, finished: int, total: int) -> str:
        """Return a line such as '40/100 trials, 2.00 a second, 0:00:30 left'.

        The rate is measured from the first result, which leaves out start-up and compilation.
        """
        now, count = time.monotonic(), f"{finished:,}/{total:,} {self._unit}"
        if not self._start_count:
            self._start_time, self._start_count = now, finished
        if finished == self._start_count:
            return count
        rate = (finished - self._start_count) / (now - self._start_time)
        time_left = timedelta(seconds=round((total - finished) / rate))
        decimals = 0 if rate > 20 else 2
        return f"{count}, {rate:,.{decimals}f} a second, {time_left} left"


@contextlib.contextmanager
def progress(unit: str, heartbeat: bool = False) -> Iterator[Callable[[int, int], None]]:
    """Yield a function `report(finished, total)` that shows progress on stderr.

    A terminal gets a bar, which is removed at the end. Anything else gets an occasional line.
    `unit` names what is counted, such as "trials". With `heartbeat`, a line is also printed while
    nothing finishes, as during one long call of a solver.
    """
    meter, stack = _Meter(unit), contextlib.ExitStack()
    printed_at, printed_count = time.monotonic(), 0
    bar: Any = None

    def print_line(finished: int, total: int) -> None:
        nonlocal printed_at, printed_count
        line = meter.describe(finished, total)
        if time.monotonic() - printed_at >= _LOG_SECONDS and finished != printed_count:
            printed_at, printed_count = time.monotonic(), finished
            print(line, file=sys.stderr, flush=True)

    def update_bar(finished: int, total: int) -> None:
        nonlocal bar
        line = meter.describe(finished, total)
        if bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TimeElapsedColumn

            columns = BarColumn(20), TimeElapsedColumn(), "{task.description}"
            bar = Progress(*columns, console=Console(stderr=True), transient=True)
            stack.enter_context(bar).add_task("")
        # Rich stops the clock of a task that it takes for finished, and more work may be planned.
        bar.update(bar.task_ids[0], completed=finished, total=total + 1e-9, description=line)

    def print_while_quiet(stopped: threading.Event) -> None:
        nonlocal printed_at
        started = time.monotonic()
        while not stopped.wait(_HEARTBEAT_SECONDS):
            quiet_seconds = time.monotonic() - printed_at
            if printed_at <= started or quiet_seconds > _LOG_SECONDS + _HEARTBEAT_SECONDS:
                printed_at = time.monotonic()
                elapsed = timedelta(seconds=round(printed_at - started))
                print(f"Still solving, after {elapsed}.", file=sys.stderr, flush=True)

    with stack:
        if heartbeat and not sys.stderr.isatty():
            stopped = threading.Event()
            stack.callback(stopped.set)
            threading.Thread(target=print_while_quiet, args=(stopped,), daemon=True).start()
        yield update_bar if sys.stderr.isatty() else print_line


@contextlib.contextmanager
def notebook_progress(unit: str) -> Iterator[Callable[[int, int], None] | None]:
    """Yield a function as `progress` does, for a bar in a notebook. Outside one, yield None.

    The bar appears only if the work takes a while, and is removed at the end.
    """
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
    """A progress bar in plain HTML, which needs no widgets.

    As a logging filter, it takes the messages of level INFO and shows the latest beside the bar.
    """

    def __init__(self, unit: str) -> None:
        super().__init__()
        self._meter = _Meter(unit)
        self._shown_at = time.monotonic()
        self._note = ""
        self._handle: Any = None

    def filter(self, record: logging.LogRecord) -> bool:
        """Show a message of level INFO, and let only more severe ones through to the log."""
        if record.levelno == logging.INFO:
            self._note = record.getMessage()
            self._show(f"<progress></progress> {html.escape(self._note)}")
        return record.levelno > logging.INFO

    def report(self, finished: int, total: int) -> None:
        """Update the bar, unless it was updated a moment ago."""
        if time.monotonic() - self._shown_at > _NOTEBOOK_SECONDS:
            text = self._meter.describe(finished, total) if finished else html.escape(self._note)
            self._show(f'<progress value="{finished}" max="{total}"></progress> {text}')

    def _show(self, markup: str) -> None:
        self._shown_at = time.monotonic()
        content = {"text/html": markup, "text/plain": ""}
        if self._handle:
            self._handle.update(content, raw=True)
        else:
            display = sys.modules["IPython.display"].display
            self._handle = display(content, raw=True, display_id=True)

    def close(self) -> None:
        """Remove the bar."""
        if self._handle:
            self._show("")
