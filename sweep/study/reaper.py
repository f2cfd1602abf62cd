"""Ends a local Ray's processes and removes its folder, even if the driver is killed outright.

Ray's agents outlive a killed driver by minutes. This runs as a script, with the folder and the
ids of the processes that the driver started, and acts when the driver's end of its input closes.
"""

import contextlib
import select
import shutil
import sys

import psutil


def reap(folder: str, started: list[int]) -> None:
    known: set[psutil.Process] = set()
    for pid in started:
        with contextlib.suppress(psutil.Error):
            known.add(psutil.Process(pid))
    ended = False
    while True:
        # Orphans cannot be traced to their parents, so keep track of them while they live.
        for process in list(known):
            try:
                known.update(process.children() if process.pid in started else ())
            except psutil.Error:
                known.discard(process)
        if ended:
            break
        ended = bool(select.select([sys.stdin], [], [], 1.0)[0])
    for process in known:
        with contextlib.suppress(psutil.Error):  # psutil never signals a reused id
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    reap(sys.argv[1], [int(pid) for pid in sys.argv[2:]])
