"""The saving at every bus of one problem: first a bound, and the true value when asked."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from sweep.support.arrays import Bools, Floats, Ints

#: Savings within this share of the best one tie with it.
TIE = 1e-9


class Costing(Protocol):
    baseline: float
    #: J0 − J(b) where `exact` is set, and an upper bound on it elsewhere.
    savings: Floats
    exact: Bools

    def refine(self, buses: Ints) -> None:
        """Bring these buses nearer to `exact`. Enough calls reach it."""

    def tolerance(self, saving: float) -> float:
        """By how much another saving may fall short of this one and still tie."""


def settle(costing: Costing, buses: Ints) -> None:
    while (buses := buses[~costing.exact[buses]]).size:
        costing.refine(buses)


def settle_best(costing: Costing) -> None:
    """Refine in order of the bound, until no other bus can win, or tie from an earlier place."""
    while True:
        savings, exact = costing.savings, costing.exact
        best = savings[exact].max() if exact.any() else -np.inf
        margin = costing.tolerance(best) if exact.any() else 0.0
        highest = savings[~exact].max(initial=-np.inf)
        if highest > best + margin:
            floor = highest - costing.tolerance(highest)
            bus = np.argmax(~exact & (savings >= floor))
        elif exact[bus := np.argmax(savings >= best - margin)]:
            return
        costing.refine(np.array([bus]))


class MeanCosting:
    """The mean over scenarios."""

    def __init__(self, parts: Sequence[Costing]) -> None:
        self._parts, self.baseline = parts, float(np.mean([part.baseline for part in parts]))
        self._update()

    def _update(self) -> None:
        self.savings: Floats = np.mean([part.savings for part in self._parts], axis=0)
        self.exact: Bools = np.all([part.exact for part in self._parts], axis=0)

    def refine(self, buses: Ints) -> None:
        for part in self._parts:
            if (open_ := buses[~part.exact[buses]]).size:
                part.refine(open_)
        self._update()

    def tolerance(self, saving: float) -> float:
        return max(part.tolerance(saving) for part in self._parts)
