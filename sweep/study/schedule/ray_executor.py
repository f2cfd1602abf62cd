"""Batches as Ray tasks. The backlog decides about retries, so Ray makes none."""

import contextlib
import logging
import os
import socket
import sys
import time
import uuid
from collections.abc import Sequence
from functools import cache
from itertools import count
from typing import Any, NamedTuple

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from sweep.cluster import ray_board
from sweep.cluster.ray_session import REAL_HOME
from sweep.cluster.ray_spread import RaySpread
from sweep.cluster.versions import deciding_versions
from sweep.study.plan.cell import remembered
from sweep.study.plan.plan import Plan
from sweep.study.schedule.executor import Ending, Worker
from sweep.study.schedule.guard import Crash
from sweep.study.trials.batch import Batch
from sweep.study.trials.watch import Position
from sweep.support.errors import InputError

_CHECK_SECONDS = 120


class _Run(NamedTuple):
    """What every task of a run is told."""

    versions: dict[str, str]
    folders: list[str]
    timeout: float | None


def _inspector() -> Any:
    """Made here so that Ray sends it by value: the node may lack this package, or have another."""

    def inspect(targets: Sequence[str], folders: list[str]) -> dict[str, str] | str:
        sys.path.extend(folder for folder in folders if folder not in sys.path)
        try:
            import hydra.utils

            from sweep.cluster.versions import deciding_versions

            for target in targets:
                hydra.utils.get_object(target)
            return deciding_versions()
        except Exception as error:
            return " ".join(str(error).split())[:300]

    return ray.remote(num_cpus=0)(inspect)


@cache
def _worker(timeout: float | None) -> Worker:
    return Worker(timeout)


@ray.remote(max_retries=0)
def _solve(run: _Run, key: str, cell: Any, methods: Any, repetitions: Any) -> Ending:
    sys.path.extend(folder for folder in run.folders if folder not in sys.path)
    if REAL_HOME in os.environ:
        os.environ["HOME"] = os.environ[REAL_HOME]
    _require_same(run.versions, deciding_versions(), socket.gethostname())
    worker = _worker(run.timeout)
    with ray_board.posting(key, worker.position):
        return worker.solve(Batch(remembered(cell), methods, repetitions), RaySpread())


def _require_same(own: dict[str, str], found: dict[str, str] | str, node: str) -> None:
    if isinstance(found, str):
        raise InputError(
            f"The Ray node {node} cannot run this study: {found}. "
            "Install battery-sweep and any module of your own on every node."
        )
    for name, version in own.items():
        if found.get(name) != version:
            raise InputError(
                f"The Ray node {node} has {name} {found.get(name)}, and this machine has "
                f"{version}. "
                "Install the same versions on every node."
            )


class RayExecutor:
    """Needs an open Ray session. `executor.workers` caps the batches in flight."""

    def __init__(self, plan: Plan, remote: bool) -> None:
        self._workers, self._remote = plan.executor.workers, remote
        self._targets = plan.targets
        self._run = _Run(deciding_versions(), plan.import_folders, plan.timeout)
        #: By task: its key on the board, and its batch.
        self._running: dict[Any, tuple[str, Batch]] = {}
        self._prefix, self._numbers = uuid.uuid4().hex, count()
        self._cells: dict[str, Any] = {}
        self.slots = self._cores = 0
        self._survey(wait=True)

    def _survey(self, wait: bool = False) -> None:
        """Count the cluster's cores, and check the nodes that are new."""
        self._surveyed = time.monotonic()
        nodes = [n for n in ray.nodes() if n["Alive"] and n["Resources"].get("CPU")]  # type: ignore[no-untyped-call]
        cores = int(sum(node["Resources"]["CPU"] for node in nodes))
        if not cores and (wait or self._cores):
            logging.getLogger("sweep").warning(
                "The cluster has no CPUs. Waiting for a node to join."
            )
        # An autoscaler adds nodes only for tasks that wait, so there are always more than cores.
        self._cores, ample = cores, 2 * max(cores, 1)
        self.slots = self._workers if self._workers and self._workers < cores else ample
        if self._remote and wait:
            self._check(nodes)

    def _check(self, nodes: list[dict[str, Any]]) -> None:
        inspect, checks = _inspector(), {}
        for node in nodes:
            there = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
            checks[
                inspect.options(scheduling_strategy=there).remote(self._targets, self._run.folders)
            ] = node
        for ready in (
            ray.wait(list(checks), num_returns=len(checks), timeout=_CHECK_SECONDS)[0]
            if checks
            else ()
        ):
            with contextlib.suppress(ray.exceptions.RayError):  # the node has just left
                _require_same(
                    self._run.versions, ray.get(ready), checks[ready]["NodeManagerAddress"]
                )

    def submit(self, batch: Batch) -> None:
        if batch.cell.id not in self._cells:
            busy = {running.cell.id for _, running in self._running.values()}
            self._cells = {key: value for key, value in self._cells.items() if key in busy}
            self._cells[batch.cell.id] = ray.put(batch.cell)
        key, cell = f"{self._prefix}/{next(self._numbers)}", self._cells[batch.cell.id]
        task = _solve.remote(self._run, key, cell, batch.methods, batch.repetitions)
        self._running[task] = key, batch

    def collect(self, seconds: float) -> list[tuple[Batch, Ending]]:
        if time.monotonic() - self._surveyed > 2:
            self._survey()
        if not self._running:
            time.sleep(seconds)
            return []
        tasks = list(self._running)
        ray.wait(tasks, timeout=seconds)
        ended = ray.wait(tasks, num_returns=min(len(tasks), 16), timeout=0)[0]
        return [(self._running.pop(task)[1], self._outcome(task)) for task in ended]

    def positions(self) -> list[tuple[Batch, Position]]:
        posts = ray_board.posts(self._prefix)
        return [(b, Position(*posts[key])) for key, b in self._running.values() if posts.get(key)]

    def _outcome(self, task: Any) -> Ending:
        try:
            result: Ending = ray.get(task)
        except ray.exceptions.RayTaskError as error:
            if isinstance(error.cause, InputError):
                raise InputError(str(error.cause)) from None
            raise InputError(
                f"A Ray worker cannot run this study: {repr(error.cause)[-300:]}. "
                "Install the same battery-sweep on every node."
            ) from None
        except ray.exceptions.RayError as error:
            return Crash(f"{type(error).__name__}. It may have run out of memory, or crashed.")
        return result

    def close(self) -> None:
        """Frees a cluster that outlives the run."""
        if not self._remote:
            return
        for task in self._running:
            with contextlib.suppress(Exception):
                ray.cancel(task, force=True)
        with contextlib.suppress(Exception):  # the head may be gone
            ray_board.clear(self._prefix)
