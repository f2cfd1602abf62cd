"""Share the independent pieces of one large problem among idle Ray workers.

Solvers hand a list of independent work items to a `Spread`, and so need not know of Ray.
`RaySpread` is the subclass that uses Ray.
"""

import pickle
import time
from collections.abc import Callable, Sequence
from typing import Any

import ray
from ray import cloudpickle

from sweep.support.spread import Item, Spread

#: Work that would finish here sooner than this is not worth sending to other workers.
_MIN_SECONDS_TO_SHARE = 1.5
#: The time between checks for whether to hand out the remaining work.
_CHECK_SECONDS = 0.3


@ray.remote(max_retries=3)
def _run_share(
    work: Callable[[Any, Sequence[Any]], Any], shared: bytes, items: Sequence[Any]
) -> bytes:
    return _pickled(list(work(pickle.loads(shared), items)))


def _pickled(value: Any) -> bytes:
    """Pickle a value here, so that Ray passes on plain bytes.

    Ray's own serialisation makes arrays read-only, for which Numba would compile its kernels again.
    """
    return bytes(cloudpickle.dumps(value, protocol=5))  # type: ignore[no-untyped-call]


class RaySpread(Spread):
    """A `Spread` that starts the work in this process, and may hand the rest to Ray tasks.

    It does so once the remaining items look slow enough to be worth sending, and a core is idle.
    An item's result must not depend on which process computes it, or after which other items.
    """

    def map(
        self, work: Callable[[Any, Sequence[Item]], Any], shared: Any, items: Sequence[Item]
    ) -> list[Any]:
        """Return the results of `work(shared, items)`, one for each item, in order."""
        self.progress(0, len(items))
        results: list[Any] = []
        started_at = checked_at = time.monotonic()
        for result in work(shared, items):
            results.append(result)
            self.progress(1)
            now = time.monotonic()
            if now - checked_at > _CHECK_SECONDS:
                checked_at = now
                remaining = items[len(results) :]
                seconds_left = (now - started_at) / len(results) * len(remaining)
                is_long = len(remaining) > 1 and seconds_left > _MIN_SECONDS_TO_SHARE
                if is_long and _cpus_in(ray.available_resources()):
                    return results + self._hand_out(work, shared, remaining, seconds_left)
        return results

    def _hand_out(self, work: Any, shared: Any, items: Sequence[Item], seconds: float) -> list[Any]:
        """Deal the items out to Ray tasks in turn. They would take `seconds` on one core."""
        # Every task repeats some set-up, so a core gets one, plus one for each 10 s of its work.
        cores = max(_cpus_in(ray.cluster_resources()), 1)
        tasks_per_core = 1 + min(int(seconds / cores / 10), 20)
        n_tasks = min(len(items), cores * tasks_per_core)
        shared_ref = ray.put(_pickled(shared))
        pending = {
            _run_share.remote(work, shared_ref, items[first::n_tasks]): first
            for first in range(n_tasks)
        }
        results: list[Any] = [None] * len(items)
        try:
            while pending:
                finished, _ = ray.wait(list(pending), timeout=_CHECK_SECONDS)
                self.progress(0)
                for task in finished:
                    task_results = pickle.loads(ray.get(task))
                    first = pending.pop(task)
                    results[first::n_tasks] = task_results
                    self.progress(len(task_results))
        except ray.exceptions.RayTaskError as error:
            raise error.cause from None
        finally:
            for task in pending:  # after an error or at the deadline
                ray.cancel(task)
        return results


def _cpus_in(resources: dict[str, float]) -> int:
    return int(resources.get("CPU", 0))
