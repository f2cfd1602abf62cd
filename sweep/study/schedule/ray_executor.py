"""Batches as Ray tasks. The backlog decides about retries, so Ray makes none."""

import contextlib
import logging
import os
import socket
import sys
import time
from collections.abc import Sequence
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from sweep.cluster.ray_session import REAL_HOME
from sweep.cluster.ray_spread import RaySpread
from sweep.cluster.versions import deciding_versions
from sweep.study.plan.cell import remembered
from sweep.study.plan.plan import Plan
from sweep.study.schedule.executor import Crash
from sweep.study.trials.batch import Batch, Result, solve
from sweep.support.errors import InputError

_CHECK_SECONDS = 120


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


@ray.remote(max_retries=0)
def _solve(
    versions: dict[str, str], folders: list[str], cell: Any, methods: Any, repetitions: Any
) -> Result:
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    if REAL_HOME in os.environ:
        os.environ["HOME"] = os.environ[REAL_HOME]
    _require_same(versions, deciding_versions(), socket.gethostname())
    return solve(Batch(remembered(cell), methods, repetitions), RaySpread())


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
        self._targets, self._folders = plan.targets, plan.import_folders
        self._running: dict[Any, Batch] = {}
        self._cells: dict[str, Any] = {}
        self._versions = deciding_versions()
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
                inspect.options(scheduling_strategy=there).remote(self._targets, self._folders)
            ] = node
        for ready in (
            ray.wait(list(checks), num_returns=len(checks), timeout=_CHECK_SECONDS)[0]
            if checks
            else ()
        ):
            with contextlib.suppress(ray.exceptions.RayError):  # the node has just left
                _require_same(self._versions, ray.get(ready), checks[ready]["NodeManagerAddress"])

    def submit(self, batch: Batch) -> None:
        if batch.cell.id not in self._cells:
            busy = {running.cell.id for running in self._running.values()}
            self._cells = {key: value for key, value in self._cells.items() if key in busy}
            self._cells[batch.cell.id] = ray.put(batch.cell)
        task = _solve.remote(
            self._versions,
            self._folders,
            self._cells[batch.cell.id],
            batch.methods,
            batch.repetitions,
        )
        self._running[task] = batch

    def collect(self, seconds: float) -> list[tuple[Batch, Result | Crash]]:
        if time.monotonic() - self._surveyed > 2:
            self._survey()
        if not self._running:
            time.sleep(seconds)
            return []
        tasks = list(self._running)
        ray.wait(tasks, timeout=seconds)
        ended = ray.wait(tasks, num_returns=min(len(tasks), 16), timeout=0)[0]
        return [(self._running.pop(task), self._outcome(task)) for task in ended]

    def _outcome(self, task: Any) -> Result | Crash:
        try:
            result: Result = ray.get(task)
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
        for task in self._running if self._remote else ():
            with contextlib.suppress(Exception):
                ray.cancel(task, force=True)
