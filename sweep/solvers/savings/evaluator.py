"""Finding the saving at every bus, or only the best bus, by upper bounds and refinement.

An evaluator starts with a cheap upper bound on each bus's saving, and tightens a bound on request
until it is the true saving. `evaluate` does so for given buses. `find_best` always refines the
highest bound, and so evaluates only as many buses as are required to prove that no other bus saves
more.
"""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from sweep.model.problem import Problem
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.spread import Spread

#: Savings within this share of the best one tie with it.
TIE = 1e-9


class Bounds(Protocol):
    """Upper bounds on the saving of one battery at each bus, which can be tightened."""

    #: J0, the cost without a battery.
    baseline: float
    #: (n,): the saving J0 − J(b), with J(b) the cost with the battery at bus b. It is exact where
    #: `exact` is set, and an upper bound elsewhere.
    savings: Floats
    exact: Bools

    def refine(self, bus_indices: Ints) -> None:
        """Tighten the bounds of these buses. After finitely many calls they are exact."""

    def tolerance(self, saving: float) -> float:
        """Return how close another saving must be to this one to tie with it."""


class Evaluator(Bounds, Protocol):
    """The bounds for one scenario, which a network model provides."""

    def by_month(self, bus_indices: Ints) -> Floats:
        """Return evaluated buses' savings in each of `Problem.months`."""


def restrict(bounds: Bounds, allowed: Bools) -> None:
    """Give the buses that are not `allowed` a saving of −∞, so that no work is spent on them."""
    bounds.savings[~allowed], bounds.exact[~allowed] = -np.inf, True


def evaluate(bounds: Bounds, bus_indices: Ints) -> None:
    """Refine the bounds of these buses until their savings are exact."""
    while (bus_indices := bus_indices[~bounds.exact[bus_indices]]).size:
        bounds.refine(bus_indices)


def in_growing_chunks(bus_indices: Ints, spread: Spread) -> Iterator[Ints]:
    """Yield the buses all at once, or under a time limit in chunks that double in size.

    The deadline discards the work on the chunk that it interrupts. Doubling keeps that loss to
    about as many buses as were finished before.
    """
    start, size = 0, 1 if spread.has_deadline else len(bus_indices)
    while start < len(bus_indices):
        yield bus_indices[start : start + size]
        start, size = start + size, 2 * size


def find_best(bounds: Bounds) -> None:
    """Refine the highest bound repeatedly, until no bus can beat the best exact saving.

    The first of the buses that tie wins, so an earlier bus whose bound ties is refined too.
    """
    while True:
        savings, exact = bounds.savings, bounds.exact
        best = savings[exact].max() if exact.any() else -np.inf
        margin = bounds.tolerance(best) if exact.any() else 0.0
        highest_bound = savings[~exact].max(initial=-np.inf)
        if highest_bound > best + margin:
            floor = highest_bound - bounds.tolerance(highest_bound)
            bus_index = np.argmax(~exact & (savings >= floor))
        else:
            bus_index = np.argmax(savings >= best - margin)
            if exact[bus_index]:
                return
        bounds.refine(np.array([bus_index]))


class MeanBounds:
    """Bounds on the mean saving over equally likely scenarios."""

    def __init__(self, scenarios: Sequence[Bounds]) -> None:
        self._scenarios = scenarios
        self.baseline = float(np.mean([bounds.baseline for bounds in scenarios]))
        self._update()

    def _update(self) -> None:
        self.savings: Floats = np.mean([bounds.savings for bounds in self._scenarios], axis=0)
        self.exact: Bools = np.all([bounds.exact for bounds in self._scenarios], axis=0)

    def refine(self, bus_indices: Ints) -> None:
        """Tighten these buses' bounds in every scenario in which they are not yet exact."""
        try:
            for bounds in self._scenarios:
                if (inexact := bus_indices[~bounds.exact[bus_indices]]).size:
                    bounds.refine(inexact)
        finally:  # a deadline may stop the loop
            self._update()

    def tolerance(self, saving: float) -> float:
        """Return the largest of the scenarios' tolerances."""
        return max(bounds.tolerance(saving) for bounds in self._scenarios)


def monthly(gain: Floats, problem: Problem) -> Floats:
    """Sum the (buses, T) gains of each period into (buses, months)."""
    names, month = problem.months()
    return np.asarray(gain @ (month[:, None] == np.arange(len(names))))
