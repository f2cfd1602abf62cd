"""Ctrl-C, SIGTERM and SIGUSR1 ask a run to stop, so that it can first save what is finished."""

import signal
import threading
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGHUP)


class StopSignals:
    def __init__(self) -> None:
        self.received = False
        self._before: dict[int, Any] = {}

    def listen(self) -> None:
        """Call it again after a library, such as Ray, has set handlers of its own."""
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                    self._before.setdefault(number, signal.signal(number, self._note))

    def _note(self, number: int, frame: Any) -> None:
        self.received = True

    def __enter__(self) -> "StopSignals":
        self.listen()
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
