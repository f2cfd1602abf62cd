"""Tell the user why a run waits when a kernel is not in the cache, and for how long.

A kernel is a function that Numba compiles. Its compile time is estimated in probes: one probe is
the time that this machine needs for a small, fixed job of Python's own compiler.
"""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from numba.core import event

from sweep.compiled.fingerprint import call_tree

#: The name of a Numba event that lasts while a kernel compiles. Its data are the estimated seconds.
COMPILING = "sweep:compiling"
#: What the kernels of each package compute.
_SUBJECTS = {
    "sweep.solvers.curves": "the dispatch and supply curves",
    "sweep.solvers.storage": "the battery's schedule",
    "sweep.solvers.exchange": "the injection limits",
    "sweep.solvers.savings": "the closed-form savings",
    "sweep.solvers.fleet": "the search for a set of buses",
    "sweep.solvers.ac": "the AC power flow",
}
#: A shorter wait needs no explanation.
_SHORTEST_SECONDS = 2.0
#: The compile time per bytecode instruction, in multiples of `_probe_seconds`, as fitted to this
#: package's kernels. A callee that an earlier kernel used only has to be optimised again.
_PROBES_PER_NEW_INSTRUCTION, _PROBES_PER_KNOWN_INSTRUCTION = 0.58, 0.17

#: The functions that this process has translated to LLVM IR.
_translated: set[Callable[..., Any]] = set()
_last_notice = {"ends": 0.0}


def estimated_seconds(function: Callable[..., Any]) -> float:
    """Estimate a kernel's compile time, from its size and from this machine's present speed."""
    probes = 0.0
    for reached in call_tree(function):
        opcodes = reached.__code__.co_code[::2]
        instructions = len(opcodes) - opcodes.count(0)  # zeros are the interpreter's inline caches
        if reached in _translated and reached is not function:
            probes += instructions * _PROBES_PER_KNOWN_INSTRUCTION
        else:
            probes += instructions * _PROBES_PER_NEW_INSTRUCTION
    return probes * _probe_seconds()


@cache
def _probe_seconds() -> float:
    """Time a small job of Python's own compiler, as a proxy for Numba's speed on this machine."""
    source = "".join(f"x{k} = f(a[{k}] + b * {k}) if c else d\n" for k in range(200))
    started = time.perf_counter()
    for _ in range(10):
        compile(source, "probe", "exec")
    return (time.perf_counter() - started) / 10


@contextlib.contextmanager
def announced(function: Callable[..., Any]) -> Iterator[None]:
    """Tell the user, and any listener to `COMPILING`, that this kernel is being compiled."""
    seconds = estimated_seconds(function)
    _announce(_SUBJECTS.get(function.__module__.rpartition(".")[0], "a kernel"), seconds)
    with event.trigger_event(COMPILING, data=seconds):
        yield
    _translated.update(call_tree(function))


def announce_worker(seconds: float) -> None:
    """Tell the user that a worker is compiling, unless the last notice still explains the wait."""
    if time.monotonic() > _last_notice["ends"]:
        _announce("a solver on the workers", seconds)


def _announce(subject: str, seconds: float) -> None:
    if seconds >= _SHORTEST_SECONDS:
        _last_notice["ends"] = time.monotonic() + 2 * seconds
        logging.getLogger("sweep").info(
            f"Compiling {subject}, which takes about {seconds:.0f} s. Later runs reuse the result."
        )
