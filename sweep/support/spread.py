"""How a solver shares out independent pieces of work, without knowing who does them."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

Item = TypeVar("Item")


class Spread:
    """Does all the work here. An executor subclasses it to use other processes."""

    #: Told of (pieces finished, pieces newly planned), for a progress bar.
    report: Callable[[int, int], None] | None = None

    def map(
        self, work: Callable[[Any, Sequence[Item]], Any], shared: Any, items: Sequence[Item]
    ) -> list[Any]:
        """`work(shared, some_items)` yields a result per item. Returns all, in order."""
        self.progress(0, len(items))
        results = []
        for result in work(shared, items):
            results.append(result)
            self.progress(1)
        return results

    def progress(self, finished: int, planned: int = 0) -> None:
        if self.report:
            self.report(finished, planned)


def totalled(progress: Callable[[int, int], None]) -> Callable[[int, int], None]:
    """A `Spread.report` that tells `progress` of all pieces so far: finished, and planned."""
    counts = [0, 0]

    def report(finished: int, planned: int) -> None:
        counts[:] = counts[0] + finished, counts[1] + planned
        progress(*counts)

    return report
