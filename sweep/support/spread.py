"""How a solver shares out independent items of work, without knowing who does them.

An item is one piece of a solve that does not depend on the others, such as evaluating one bus. As
every long solve is a series of items, this is also where progress is counted and time runs out.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import monotonic
from typing import Any, TypeVar

Item = TypeVar("Item")
#: The keys of `Spread.tally`: the kinds of work that a fast solver can leave to a slow one.
PERIODS_BY_LP, BUSES_BY_LP = "periods dispatched by the LP", "buses evaluated by the LP"
COARSE_SCHEDULES = "schedules found with a coarser tolerance"
UNPROVED_SCHEDULES = "schedules not proved optimal, which may save more"


class _OutOfTime(BaseException):
    """Unwinds the work within `Spread.until_deadline`. No `except Exception` may stop it."""


class Spread:
    """A runner of work items in this process. A subclass sends them to other processes."""

    #: Called with the numbers of items just finished and newly planned, for a progress bar.
    report: Callable[[int, int], None] | None = None

    def __init__(self) -> None:
        #: How much work fell back to a slower solver, which the user is told.
        self.tally: Counter[str] = Counter()
        self._deadline, self._may_stop = math.inf, False

    def map(
        self, work: Callable[[Any, Sequence[Item]], Any], shared: Any, items: Sequence[Item]
    ) -> list[Any]:
        """Return all results in order. `work(shared, some_items)` yields one for each item."""
        self.progress(0, len(items))
        results = []
        for result in work(shared, items):
            results.append(result)
            self.progress(1)
        return results

    def progress(self, finished: int, planned: int = 0) -> None:
        """Report items that were just finished, and any that were newly planned."""
        if self.report:
            self.report(finished, planned)
        if self._may_stop and self.seconds_left <= 0:
            raise _OutOfTime

    @property
    def has_deadline(self) -> bool:
        """Whether a time limit applies."""
        return self._deadline < math.inf

    @property
    def seconds_left(self) -> float:
        """The time until the deadline. It is infinite if there is none, and never negative."""
        return max(self._deadline - monotonic(), 0.0)

    @contextmanager
    def time_limit(self, seconds: float | None) -> Iterator[None]:
        """Set a deadline within this context. It stops only the work within `until_deadline`."""
        earlier = self._deadline
        self._deadline = earlier if seconds is None else monotonic() + seconds
        try:
            yield
        finally:
            self._deadline = earlier

    @contextmanager
    def until_deadline(self) -> Iterator[None]:
        """Leave this context at the first call of `map` or `progress` after the deadline.

        The work within must keep its results consistent whenever it calls `map` or `progress`.
        """
        could_stop, self._may_stop = self._may_stop, True
        try:
            yield
        except _OutOfTime:
            pass
        finally:
            self._may_stop = could_stop

    def take_fallback_note(self) -> str:
        """Return a sentence on the work that fell back since the last call, or '' if none did."""
        counts = [f"{kind}: {count:,}" for kind, count in self.tally.items() if count]
        self.tally.clear()
        if not counts:
            return ""
        return f"Some work went to a fallback solver ({'; '.join(counts)})."


def totalled(progress: Callable[[int, int], None]) -> Callable[[int, int], None]:
    """Return a `Spread.report` that gives `progress` the totals finished and planned so far."""
    counts = [0, 0]

    def report(finished: int, planned: int) -> None:
        counts[:] = counts[0] + finished, counts[1] + planned
        progress(*counts)

    return report
