"""Time a few trials of the cells, and from them work out what the rest of a study needs."""

import math
import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sweep.store.goals import FIRST_CHECKPOINT
from sweep.store.ledger import Ledger
from sweep.store.parts import PART_BYTES, PART_SECONDS, encoded
from sweep.study.plan.plan import Plan
from sweep.study.schedule.backlog import Backlog, Queue
from sweep.study.schedule.effort import RAY_SECONDS, bytes_per_trial, wants_ray
from sweep.study.schedule.executor import Ending
from sweep.study.schedule.guard import Overrun
from sweep.study.trials.batch import Batch, Result
from sweep.support.resources import cores, peak_memory

#: Of more cells, this many are timed.
_CELLS = 150
#: A cell's batches grow until they have taken this long or are this share of its trials.
_ENOUGH_SECONDS, _ENOUGH_SHARE = 0.15, 0.25
#: Trials that need LPs take unequal times, so several are timed unless they take longer than this.
_SEVERAL, _LONG_SECONDS = 4, 1.5
_RESTART_SECONDS = 3
#: A process's first batch is not counted, unless it is so long that its start-up hardly matters.
_COLD_SECONDS = 10
#: Measured: the driver with a local Ray's own processes, and what it keeps of each cell.
_RAY_BYTES, _CELL_BYTES = 6e8, 3e4


class Estimate(NamedTuple):
    """For the trials that are left."""

    trials: int
    #: The same, if no cell with a precision were to stop early.
    most_trials: int
    core_seconds: float
    #: From the command to its end, on this machine with `workers` cores.
    seconds: float
    workers: int
    #: The longest mean time of one cell's trials.
    trial_seconds: float
    #: For each core, and once for the driver and Ray's own processes.
    worker_bytes: float
    driver_bytes: float
    disk_bytes: float
    timed_cells: int


class Pilot(Backlog):
    """A backlog of only the trials to be timed. Their rows are kept like any others."""

    def __init__(self, plan: Plan, ledger: Ledger, retry_failed: bool) -> None:
        super().__init__(plan, ledger, retry_failed)
        #: The cells with trials left, and the rough time of a trial before any has run.
        self._rough = {queue: queue.seconds for queue in self._ready}
        self._results: dict[str, list[tuple[int, Result]]] = defaultdict(list)
        #: On disk, for each further trial of a cell, and for a part with a single row.
        self._bytes: dict[str, float] = {}
        self._part_bytes = 0
        self._plan = plan
        # Imports and planning are done. Loading the kernels and the summary take about as long.
        self._start_seconds = 2 * time.process_time()
        self._ready.clear()  # nothing is due but what `_time` adds
        self.total = 0
        for queue in self._chosen():
            self._time(queue, 1)

    def _chosen(self) -> list[Queue]:
        """Each of the costly cells, the largest one, and a random share of the others."""
        queues = list(self._rough)
        if len(queues) <= _CELLS:
            return queues
        costs = np.array([queue.waiting * queue.seconds for queue in queues])
        picks = np.random.default_rng(0).choice(len(queues), _CELLS, False, costs / costs.sum())
        largest = max(queues, key=lambda queue: bytes_per_trial(queue.cell))
        return list(dict.fromkeys([*(queues[k] for k in picks), largest]))

    def _time(self, queue: Queue, size: int) -> None:
        self._again.append(batch := queue.take(min(size, self._size(queue, 0) * 2)))
        self.total += len(batch.repetitions)

    def settle(self, batch: Batch, ending: Ending) -> list[pa.Table]:
        if isinstance(ending, Result):
            self._results[batch.cell.id].append(
                (len(batch.repetitions), ending._replace(tables=[]))
            )
            rows = pa.concat_tables(ending.tables, promote_options="default")
            self._part_bytes = len(encoded(rows.slice(0, 1)))
            self._bytes[batch.cell.id] = _disk_per_trial(rows, len(batch.repetitions))
        elif isinstance(ending, Overrun) and ending.position.stop - ending.position.start == 1:
            lost = Result([], ending.position.seconds + _RESTART_SECONDS, peak_memory())
            self._results[batch.cell.id].append((1, lost))
            self._queues[batch.cell.id].learn(lost, 1)
        return super().settle(batch, ending)

    def _go_on(self, queue: Queue) -> None:
        timed = self._results[queue.cell.id]
        seconds = sum(result.seconds for _, result in _warm(timed))
        enough = seconds > (_ENOUGH_SECONDS if queue.finished >= _SEVERAL else _LONG_SECONDS)
        wanted = max(math.ceil(_ENOUGH_SHARE * (queue.finished + queue.waiting)), _SEVERAL)
        if queue.goal.precision:  # δ's spread decides how many it needs
            enough, wanted = seconds > _LONG_SECONDS, FIRST_CHECKPOINT
        if timed and queue.waiting and not (queue.running or enough or queue.finished >= wanted):
            size = max(3 * queue.finished, int(_ENOUGH_SECONDS / queue.seconds) * queue.predictable)
            self._time(queue, min(size, wanted - queue.finished))

    def estimate(self) -> Estimate:
        """A cell that was not timed is taken to differ from its rough time as the others do."""
        timed = [queue for queue in self._rough if self._results[queue.cell.id]]
        seconds = {queue.cell.id: self._seconds_per_trial(queue) for queue in timed}
        ratio = np.mean([seconds[q.cell.id] / self._rough[q] for q in timed] or [1])
        usual_bytes = np.mean(list(self._bytes.values()) or [0])
        trials, most, each, size = np.array([
            (
                *self._left(queue),
                seconds.get(queue.cell.id, ratio * rough),
                self._bytes.get(queue.cell.id, usual_bytes),
            )
            for queue, rough in self._rough.items()
        ]).reshape(-1, 4).T  # fmt: skip
        worker = max(
            (r.memory for own in self._results.values() for _, r in own), default=peak_memory()
        )
        core_seconds, longest = float(trials @ each), float(each.max(initial=0))
        on_ray = wants_ray(
            self._plan, workers := self._plan.executor.workers or cores(), core_seconds
        )
        workers = workers if on_ray else 1
        solving = max(core_seconds / workers, longest)
        # Slow trials fill a part with few rows, so most of it is the file's own description.
        disk = float(trials @ size) + math.ceil(solving / PART_SECONDS) * self._part_bytes
        return Estimate(
            int(trials.sum()),
            int(most.sum()),
            core_seconds,
            self._start_seconds + 2 * RAY_SECONDS * on_ray + solving,
            workers,
            longest,
            worker * (2 if self._plan.timeout else 1),
            _RAY_BYTES * on_ray + min(4 * disk, 3 * PART_BYTES) + _CELL_BYTES * len(self._queues),
            disk,
            len(timed),
        )

    def _seconds_per_trial(self, queue: Queue) -> float:
        """A cell's first batch also pays for cold caches, so a quick one is left out."""
        timed = self._results[queue.cell.id]
        batches = [(n, result.seconds) for n, result in _warm(timed) or timed]
        (fewest, short), (most, long) = min(batches), max(batches)
        if queue.predictable and most > fewest and long < _ENOUGH_SECONDS / 2:
            # So short a batch is mostly a fixed cost, which the rest of the cell pays only once.
            each = min(max((long - short) / (most - fewest), self._rough[queue]), long / most)
            return each + (long - most * each) / max(self._left(queue)[0], 1)
        cold = len(batches) > 1 and batches[0][1] < _ENOUGH_SECONDS
        counts, seconds = np.array(batches[cold:]).T
        return float(seconds.sum() / counts.sum())

    def _left(self, queue: Queue) -> tuple[float, float]:
        """The trials that a cell will probably need, and the most that it can."""
        goal, due = queue.goal, queue.waiting
        if not goal.precision:
            return due, due
        known = self._ledger.delta[goal.cell].span(0, queue.checkpoint)
        known, needed = known[~np.isnan(known)], goal.repetitions
        if len(known) > 1 and known.mean():
            needed = min((2 * known.std(ddof=1) / goal.precision / known.mean()) ** 2, needed)
        return (
            due + max(needed - queue.checkpoint, 0),
            due + goal.repetitions - queue.checkpoint,
        )


def _warm(timed: list[tuple[int, Result]]) -> list[tuple[int, Result]]:
    return [(n, own) for n, own in timed if not own.first or own.seconds > _COLD_SECONDS]


def _disk_per_trial(rows: pa.Table, trials: int) -> float:
    """Without what a file takes for its first row, as a whole part pays for that only once."""
    if trials == 1:
        return float(rows.nbytes) / 4
    return (
        float(len(encoded(rows)) - len(encoded(rows.slice(0, 1))))
        * len(rows)
        / (len(rows) - 1)
        / trials
    )
