"""Work in a child process, which can be killed when a trial runs over, even in compiled code.

The child is this module, run as a program. It serves one call after another.
"""

import contextlib
import mmap
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from typing import Any, NamedTuple, TypeVar

from sweep.study.plan.cell import Cell, remembered
from sweep.study.trials.watch import WATCH_BYTES, Position, Watch

T = TypeVar("T")
#: It leads a process group, and kills that when its input closes. So the child, and any solver that
#: it started, end with this process, even if that is killed outright. The waiting is done in a
#: subshell, because a Ray worker that exits first kills its direct children.
_LEADER = ["sh", "-c", "trap '' INT TERM HUP USR1; exec 3<&0; (read _ <&3; kill -KILL 0) & wait"]


class Crash(NamedTuple):
    """Work whose process died."""

    reason: str


class Overrun(NamedTuple):
    """Work that was ended because of the trial at `position`."""

    position: Position
    message: str


class _Child:
    def __init__(self) -> None:
        self._leader = subprocess.Popen(_LEADER, stdin=subprocess.PIPE, process_group=0)
        self.connection, far = Pipe()
        with far, tempfile.TemporaryFile() as file:
            file.truncate(WATCH_BYTES)
            self.watch = Watch(mmap.mmap(file.fileno(), WATCH_BYTES))
            shared = far.fileno(), file.fileno()
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *map(str, shared)],
                stdin=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                pass_fds=shared,
                process_group=self._leader.pid,
            )
        self.cell: Cell | None = None

    def end(self) -> None:
        if self._leader.returncode is None:  # until it is waited for, its id is not reused
            with contextlib.suppress(OSError):
                os.killpg(self._leader.pid, signal.SIGKILL)
        self.process.wait()
        self._leader.communicate()


class Guard:
    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._child: _Child | None = None

    def run(self, work: Callable[..., T], cell: Cell, *arguments: Any) -> T | Overrun | Crash:
        """`work(cell, *arguments, watch)`, which must tell the watch what it is at."""
        child = self._child = self._child or _Child()
        try:
            child.connection.send((sys.path, work, None if cell is child.cell else cell, arguments))
            child.cell, wait = cell, 0.0
            while not child.connection.poll(wait):
                position = child.watch.read()
                left = self._timeout - (position.seconds if position else 0)
                if position and left <= 0:
                    self.close()
                    return Overrun(
                        position,
                        f"TimeoutError: the trial took longer than timeout={self._timeout:g} "
                        "seconds. Raise it, and use --retry-failed.",
                    )
                if child.process.poll() is not None:  # a fork of it may keep the connection open
                    raise EOFError
                wait = min(left, 0.5)
            result: T | Exception = child.connection.recv()
        except (EOFError, OSError):
            self.close()
            return Crash("its process ended. It may have run out of memory, or crashed.")
        if isinstance(result, Exception):
            raise result
        return result

    def position(self) -> Position | None:
        return child.watch.read() if (child := self._child) else None

    def close(self) -> None:
        child, self._child = self._child, None
        if child:
            child.end()


def _serve(connection: Connection, watch: Watch) -> None:
    while True:
        # A Ray worker may go on to serve a study with other folders of modules.
        sys.path[:], work, sent, arguments = connection.recv()
        try:
            if sent:
                cell = remembered(sent)
            result = work(cell, *arguments, watch)
        except Exception as error:
            result = error
        for stream in (sys.stdout, sys.stderr):  # it is killed, and never ends in good order
            stream.flush()
        connection.send(result)


if __name__ == "__main__":
    with contextlib.suppress(EOFError, ConnectionError):
        _serve(Connection(int(sys.argv[1])), Watch(mmap.mmap(int(sys.argv[2]), WATCH_BYTES)))
