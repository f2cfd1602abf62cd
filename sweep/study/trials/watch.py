"""Which trial a worker is at, and for how long, where another thread or process can see it."""

import contextlib
import math
import struct
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Any, NamedTuple

from numba.core import event

from sweep.compiled.notice import is_ours

#: Position's fields, with the time at which the clock started in place of its seconds.
_LAYOUT = struct.Struct("qqqd?")
WATCH_BYTES = _LAYOUT.size
#: In place of a method: drawing and the exact solve, which all methods need.
SHARED = -1


class Position(NamedTuple):
    #: Within the batch. There are several trials while a whole stack is worked on.
    start: int
    stop: int
    #: Which of the batch's methods, or SHARED.
    method: int
    #: What the trial's shared work and this method have taken so far.
    seconds: float
    compiling: bool

    def among(self, methods: list[str]) -> list[str]:
        """Those of the batch's methods that wait for this work."""
        return methods if self.method == SHARED else [methods[self.method]]


class Watch:
    """The worker writes, and anyone with the same `memory` reads."""

    def __init__(self, memory: Any = None) -> None:
        self._memory = bytearray(WATCH_BYTES) if memory is None else memory
        self._trials, self._method, self._compiling = (0, 0), SHARED, False
        self._since, self._shared_seconds = math.inf, 0.0

    def read(self) -> Position | None:
        """None between batches."""
        while (fields := _LAYOUT.unpack_from(self._memory)) != _LAYOUT.unpack_from(self._memory):
            pass  # it was being written
        start, stop, method, since, compiling = fields
        position = Position(start, stop, method, max(monotonic() - since, 0), compiling)
        return position if stop or compiling else None

    def trials(self, start: int, stop: int) -> None:
        """The shared work on these trials begins, unless it has already."""
        if (start, stop) != self._trials:
            self._trials, self._method, self._since = (start, stop), SHARED, monotonic()
            self._write()

    def method(self, index: int) -> None:
        """No method is charged with the time of another."""
        if self._method == SHARED:
            self._shared_seconds = monotonic() - self._since
        self._method, self._since = index, monotonic() - self._shared_seconds
        self._write()

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """The clock stands while Numba compiles or loads any function, a user's too."""
        with (
            event.install_listener("numba:compiler_lock", _During(self._paused)),
            event.install_listener("numba:compile", _During(self._compiles)),
        ):
            try:
                yield
            finally:
                self.trials(0, 0)

    @contextlib.contextmanager
    def _paused(self, started: Any) -> Iterator[None]:
        seconds, self._since = monotonic() - self._since, math.inf
        self._write()
        yield
        self._since = monotonic() - seconds
        self._write()

    @contextlib.contextmanager
    def _compiles(self, started: Any) -> Iterator[None]:
        self._compiling = is_ours(started)
        self._write()
        yield
        self._compiling = False

    def _write(self) -> None:
        packed = _LAYOUT.pack(*self._trials, self._method, self._since, self._compiling)
        self._memory[:WATCH_BYTES] = packed


class _During(event.Listener):
    """Holds a context open from the start of an event to its end. Such events nest."""

    def __init__(self, context: Callable[[Any], contextlib.AbstractContextManager[None]]) -> None:
        self._context, self._open, self._depth = context, contextlib.ExitStack(), 0

    def on_start(self, started: Any) -> None:
        if not self._depth:
            self._open.enter_context(self._context(started))
        self._depth += 1

    def on_end(self, ended: Any) -> None:
        self._depth = max(self._depth - 1, 0)
        if not self._depth:
            self._open.close()
