"""Ends a local Ray's processes and removes its folder, even if the driver is killed outright.

Ray's agents would linger. The driver runs this as a script just before it starts Ray, writes a
byte to it when Ray is up, and closes its input, or dies, when all is over.
"""

import contextlib
import os
import select
import shutil
import sys

import psutil


def _children(parents: set[psutil.Process]) -> set[psutil.Process]:
    found = set()
    for parent in parents:
        with contextlib.suppress(psutil.Error):
            found.update(parent.children())
    return found


def reap(folder: str, driver: int, others: set[int]) -> None:
    """`others` are the driver's children that are not Ray's."""
    starter, others = {psutil.Process(driver)}, others | {os.getpid()}
    ray: set[psutil.Process] = set()
    offspring: set[psutil.Process] = set()
    while True:
        ready = select.select([0], [], [], 0.1 if starter else 1.0)[0]
        # Orphans cannot be traced to their parents, so keep track of them while those live.
        ray |= {child for child in _children(starter) if child.pid not in others}
        offspring = {each for each in offspring if each.is_running()} | _children(ray)
        if ready and not os.read(0, 1):
            break
        starter = set() if ready else starter
    for process in ray | offspring:
        with contextlib.suppress(psutil.Error):  # psutil never signals a reused id
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    reap(sys.argv[1], int(sys.argv[2]), set(map(int, sys.argv[3:])))
