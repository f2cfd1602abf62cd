"""Share the pieces of one large problem among idle Ray workers."""

import pickle
import time
from collections.abc import Callable, Sequence
from typing import Any

import ray
from ray import cloudpickle

from sweep.support.spread import Item, Spread

#: Work that would end sooner than this is not worth sending away.
_WORTH_SECONDS = 1.5
_LOOK_SECONDS = 0.3


@ray.remote(max_retries=3)
def _share(work: Callable[[Any, Sequence[Any]], Any], shared: bytes, items: Sequence[Any]) -> bytes:
    return _packed(list(work(pickle.loads(shared), items)))


def _packed(value: Any) -> bytes:
    """Ray would make every array read-only, and Numba would then compile its kernels anew."""
    return bytes(cloudpickle.dumps(value, protocol=5))  # type: ignore[no-untyped-call]


class RaySpread(Spread):
    """Starts on the work itself, and hands the rest out if it is long and a core is idle.

    A piece's result does not depend on who does it, or after which other pieces.
    """

    def map(
        self, work: Callable[[Any, Sequence[Item]], Any], shared: Any, items: Sequence[Item]
    ) -> list[Any]:
        self.progress(0, len(items))
        results: list[Any] = []
        started = looked = time.monotonic()
        for result in work(shared, items):
            results.append(result)
            self.progress(1)
            if (now := time.monotonic()) - looked > _LOOK_SECONDS:
                looked, rest = now, items[len(results) :]
                seconds = (now - started) / len(results) * len(rest)
                if len(rest) > 1 and seconds > _WORTH_SECONDS and _cores(ray.available_resources()):
                    return results + self._hand_out(work, shared, rest, seconds)
        return results

    def _hand_out(self, work: Any, shared: Any, items: Sequence[Item], seconds: float) -> list[Any]:
        # Each share repeats some setting up, so there are few unless the work is long.
        cores = max(_cores(ray.cluster_resources()), 1)
        count = min(len(items), cores * (1 + min(int(seconds / cores / 10), 20)))
        common = ray.put(_packed(shared))
        pending = {_share.remote(work, common, items[k::count]): k for k in range(count)}
        results: list[Any] = [None] * len(items)
        while pending:
            for task in ray.wait(list(pending))[0]:
                try:
                    share = pickle.loads(ray.get(task))
                except ray.exceptions.RayTaskError as error:
                    raise error.cause from None
                results[pending.pop(task) :: count] = share
                self.progress(len(share))
        return results


def _cores(resources: dict[str, float]) -> int:
    return int(resources.get("CPU", 0))
