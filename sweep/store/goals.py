"""What a cell is to reach: its repetitions, or as many as its precision needs."""

from dataclasses import dataclass

import numpy as np

from sweep.store.ledger import MISSING, Ledger
from sweep.support.statistics import half_width

#: Precision is judged at this many trials, then after every further quarter. Fixed checkpoints
#: make a cell stop at the same repetition however its batches were run.
FIRST_CHECKPOINT = 32


@dataclass(frozen=True)
class Goal:
    cell: str
    methods: tuple[str, ...]
    repetitions: int
    precision: float | None = None

    def checkpoint_after(self, count: int) -> int:
        if self.precision is None:
            return self.repetitions
        return min(max(FIRST_CHECKPOINT, count + count // 4), self.repetitions)

    def is_precise(self, ledger: Ledger, count: int) -> bool:
        """Whether the first `count` trials give an interval of mean δ that is narrow enough."""
        if self.precision is None:
            return False
        delta = ledger.delta[self.cell].span(0, count)
        delta = delta[~np.isnan(delta)]
        if len(delta) < 2:
            return False
        error = half_width(delta.std(ddof=1) / np.sqrt(len(delta)), len(delta))
        return bool(error <= self.precision * abs(delta.mean()))

    def wanted(self, ledger: Ledger) -> int:
        """The repetitions needed, as far as the trials so far can tell."""
        count = self.checkpoint_after(0)
        while count < self.repetitions:
            tracks = (ledger.states[self.cell, method] for method in self.methods)
            complete = any(MISSING not in track.span(0, count) for track in tracks)
            if not complete or self.is_precise(ledger, count):
                break
            count = self.checkpoint_after(count)
        return count
