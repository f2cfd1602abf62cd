"""Explain the wait, the first time in a process that a kernel is not in the cache."""

import logging
from typing import Any

from numba.core import event

COMPILING = (
    "Compiling the solvers for this kind of problem, which takes up to three minutes. "
    "Later runs reuse them."
)


class Notice(event.Listener):
    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("sweep."):
            self.given = True
            logging.getLogger("sweep").info(COMPILING)

    def on_end(self, ended: Any) -> None:
        pass
