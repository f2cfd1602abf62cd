"""Explain the wait, the first time in a process that a kernel is not in the cache."""

import logging
from functools import cache
from typing import Any

from numba.core import event


@cache
def announce() -> None:
    logging.getLogger("sweep").info(
        "Compiling the solvers for this kind of problem, which takes up to three minutes. "
        "Later runs reuse them."
    )


def is_ours(compiling: Any) -> bool:
    return bool(compiling.data["dispatcher"].py_func.__module__.startswith("sweep."))


class Notice(event.Listener):
    def on_start(self, started: Any) -> None:
        if is_ours(started):
            announce()

    def on_end(self, ended: Any) -> None:
        pass
