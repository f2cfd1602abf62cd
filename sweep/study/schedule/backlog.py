"""The trials that a run still owes, handed out in batches of a useful size."""

from collections import Counter, deque
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from sweep.solvers.route import Route
from sweep.store.arrow import to_numpy
from sweep.store.goals import Goal
from sweep.store.ledger import DONE, FAILED, MISSING, Ledger
from sweep.store.lock import POSITIONS
from sweep.store.schema import Status
from sweep.study.plan.plan import Plan
from sweep.study.plan.settings import Shard
from sweep.study.schedule.effort import seconds_per_trial
from sweep.study.schedule.executor import Ending
from sweep.study.schedule.guard import Crash, Overrun
from sweep.study.trials.batch import Batch, Result, failure
from sweep.support.arrays import Bools, Ints

#: Long enough to hide a task's overhead, and short enough to lose little.
BATCH_SECONDS = 0.5
#: Caps on a batch, which keep the driver's memory flat.
_BATCH_ROWS, _BATCH_VALUES = 25_000, 1_000_000
_CHUNK = 1 << 18
_DEATHS = 3


def positions(goal: Goal, shard: Shard) -> range:
    """The positions of a cell that a shard owns. Trials are spread evenly over them."""
    if goal.precision:
        return range(POSITIONS)
    return range(
        POSITIONS * shard.index // shard.count, POSITIONS * (shard.index + 1) // shard.count
    )


def own_goals(plan: Plan) -> list[Goal]:
    """With `precision`, a shard owns whole cells."""
    whole = sorted(goal.cell for goal in plan.goals if goal.precision)
    own = set(whole[plan.shard.index :: plan.shard.count])
    return [goal for goal in plan.goals if not goal.precision or goal.cell in own]


class Queue:
    """One cell's missing trials, up to its next checkpoint."""

    def __init__(self, goal: Goal, plan: Plan, ledger: Ledger, retry_failed: bool) -> None:
        self.goal, self.cell = goal, plan.cells[goal.cell]
        self._ledger, self._retry, self._owned = ledger, retry_failed, positions(goal, plan.shard)
        self._methods = {name: plan.methods[name] for name in goal.methods}
        self.seconds = seconds_per_trial(self.cell, self._methods)
        self.predictable = self.cell.route is Route.CLOSED_FORM
        self.running = self.checkpoint = self.waiting = self.finished = 0
        self._groups: Iterator[Batch] = iter(())
        self._current: Batch | None = None

    def owns(self, repetitions: Ints) -> Bools:
        """Which of these repetitions belong to this shard."""
        # Steps of the golden ratio spread any run of repetitions evenly.
        position = (repetitions * 0x9E3779B9 + int(self.cell.id[8:], 16)) % POSITIONS
        return np.asarray((position >= self._owned.start) & (position < self._owned.stop))

    def _missing(self, start: int, stop: int) -> Iterator[Batch]:
        for first in range(start, stop, _CHUNK):
            last = min(first + _CHUNK, stop)
            repetitions = np.arange(first, last)
            states = np.array(
                [self._ledger.states[self.cell.id, m].span(first, last) for m in self._methods]
            )
            lacking: Bools = states != DONE if self._retry else states == MISSING
            if len(self._owned) < POSITIONS:
                lacking &= self.owns(repetitions)
            left = lacking.any(axis=0)
            while left.any():
                pattern = lacking[:, np.argmax(left)]
                alike = (lacking == pattern[:, None]).all(axis=0)
                left &= ~alike
                names = [name for name, lacks in zip(self._methods, pattern, strict=True) if lacks]
                yield Batch(
                    self.cell, {name: self._methods[name] for name in names}, repetitions[alike]
                )

    def advance(self) -> int:
        """Go on to the next checkpoint, if it is time. Returns how many trials that adds."""
        goal = self.goal
        while not (self.waiting or self.running) and self.checkpoint < goal.repetitions:
            if self.checkpoint and goal.is_precise(self._ledger, self.checkpoint):
                break
            span = self.checkpoint, goal.checkpoint_after(self.checkpoint)
            self.checkpoint, self._groups = span[1], self._missing(*span)
            self.waiting = sum(len(batch.repetitions) for batch in self._missing(*span))
            if self.waiting:
                return self.waiting
        return 0

    def learn(self, result: Result, trials: int) -> None:
        self.seconds = max(result.seconds / trials, self.seconds / 8)
        self.finished += trials

    def take(self, size: int) -> Batch:
        batch = self._current or next(self._groups)
        taken, rest = batch.repetitions[:size], batch.repetitions[size:]
        self._current = batch._replace(repetitions=rest) if len(rest) else None
        self.waiting -= len(taken)
        self.running += 1
        return batch._replace(repetitions=taken)


class Backlog:
    """All cells' queues. It learns each cell's time per trial, and sizes the batches by it."""

    def __init__(self, plan: Plan, ledger: Ledger, retry_failed: bool) -> None:
        self._ledger, self._batch_size = ledger, plan.executor.batch_size
        self._queues = {g.cell: Queue(g, plan, ledger, retry_failed) for g in own_goals(plan)}
        self._again: deque[Batch] = deque()
        self._deaths: Counter[tuple[object, ...]] = Counter()
        self.core_seconds = 0.0
        #: Trials finished in this run, and those plus the ones known to be still to come.
        self.finished, self.total = 0, sum(queue.advance() for queue in self._queues.values())
        self._ready = deque(queue for queue in self._queues.values() if queue.waiting)

    def seconds_left(self) -> float:
        """On one core, for the trials not yet handed out."""
        return sum(queue.waiting * queue.seconds for queue in self._ready)

    def most_seconds(self) -> float:
        """The same, if no cell with a precision were to stop early."""
        open_ended = (q for q in self._ready if q.goal.precision)
        return self.seconds_left() + sum(
            (q.goal.repetitions - q.checkpoint) * q.seconds for q in open_ended
        )

    def take(self, slots: int) -> Batch | None:
        """The next batch, for an executor that holds `slots` of them."""
        if self._again:
            return self._again.popleft()
        if not self._ready:
            return None
        queue = self._ready[0]
        size = self._batch_size or self._size(queue, slots)
        batch = queue.take(size)
        if not queue.waiting:
            self._ready.popleft()
        return batch

    def _size(self, queue: Queue, slots: int) -> int:
        sampler, rows = queue.cell.sampler, _BATCH_ROWS
        if queue.cell.settings["per_bus"]:
            rows = min(rows, _BATCH_VALUES * sampler.periods // sampler.size // 4)
        size = min(BATCH_SECONDS / queue.seconds, rows / len(queue.goal.methods))
        if not queue.predictable:  # LPs take very unequal times, so feel the way
            size = min(size, 2 * queue.finished)
        if len(self._ready) < slots:  # towards the end, leave some for the other workers
            size = min(size, max(queue.waiting * len(self._ready) / slots, 0.02 / queue.seconds))
        return max(1, int(size))

    def settle(self, batch: Batch, ending: Ending) -> list[pa.Table]:
        """The rows to write for a batch that has ended. What it left undone goes out again."""
        queue, pieces = self._queues[batch.cell.id], list[Batch]()
        if isinstance(ending, Result):
            tables = ending.tables
            queue.learn(ending, len(batch.repetitions))
            self.core_seconds += ending.seconds
        elif isinstance(ending, Crash):
            pieces, tables = self._after_crash(batch, ending)
        else:
            pieces, tables = _after_overrun(batch, ending)
        for table in tables:
            state = FAILED if table["status"][0].as_py() == Status.ERROR else DONE
            repetitions = to_numpy(table["repetition"])
            delta = to_numpy(table["delta"]) if queue.goal.precision else None
            self._ledger.record(
                batch.cell.id, table["method"][0].as_py(), repetitions, state, delta
            )
        # A trial that is split by method is due once for each.
        settled = len(batch.repetitions) - sum(len(piece.repetitions) for piece in pieces)
        self.finished, self.total = self.finished + max(settled, 0), self.total + max(-settled, 0)
        self._again.extend(pieces)
        queue.running += len(pieces) - 1
        self._go_on(queue)
        return tables

    def _go_on(self, queue: Queue) -> None:
        if added := queue.advance():
            self.total += added
            self._ready.append(queue)

    def usual_seconds(self, cell: str) -> float:
        return self._queues[cell].seconds

    def _after_crash(self, batch: Batch, crash: Crash) -> tuple[list[Batch], list[pa.Table]]:
        """Smaller pieces go out again, until one is plainly the cause."""
        if (count := len(batch.repetitions)) > 1:
            parts = np.array_split(batch.repetitions, min(count, 16))
            return [batch._replace(repetitions=part) for part in parts], []
        if len(batch.methods) > 1:
            return [batch._replace(methods={name: own}) for name, own in batch.methods.items()], []
        self._deaths[key := (batch.cell.id, *batch.methods, int(batch.repetitions[0]))] += 1
        if self._deaths[key] < _DEATHS:
            return [batch], []
        return [], failure(batch, f"The trial's worker died {_DEATHS} times: {crash.reason}")

    def failed(self) -> int:
        """How many of this run's trials have an error row, from now or from before."""
        count = 0
        for cell, queue in self._queues.items():
            tracks = [self._ledger.states[cell, method] for method in queue.goal.methods]
            if any(track.count(FAILED) for track in tracks):
                flags = [track.span(0, queue.checkpoint) == FAILED for track in tracks]
                count += int(queue.owns(np.flatnonzero(np.any(flags, axis=0))).sum())
        return count

    def imprecise(self) -> list[str]:
        """The cells that reached their cap before their precision."""
        queues = (queue for queue in self._queues.values() if queue.goal.precision)
        return [q.cell.id for q in queues if not q.goal.is_precise(self._ledger, q.checkpoint)]


def _after_overrun(batch: Batch, overrun: Overrun) -> tuple[list[Batch], list[pa.Table]]:
    """Error rows for what was running, and the rest again. A stack is tried trial by trial."""
    before, running, after = np.split(batch.repetitions, overrun.position[:2])
    pieces = [batch._replace(repetitions=part) for part in (before, after) if len(part)]
    if len(running) > 1:
        return pieces + [batch._replace(repetitions=one) for one in running[:, None]], []
    others = dict(batch.methods)
    guilty = {name: others.pop(name) for name in overrun.position.among(list(others))}
    pieces += [Batch(batch.cell, others, running)] * bool(others)
    return pieces, failure(Batch(batch.cell, guilty, running), overrun.message)
