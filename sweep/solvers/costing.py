"""The saving at every bus of one problem: first a bound, and the true value when asked."""

from typing import Protocol

import numpy as np

from sweep.model.arrays import Bools, Floats, Ints
from sweep.model.battery import Battery
from sweep.model.problem import Problem
from sweep.solvers.intervals import totals
from sweep.solvers.ring import GIVE, TAKE
from sweep.solvers.spread import Spread
from sweep.solvers.storage import ideal_savings, ideal_schedule
from sweep.solvers.traversal import Traversal, tiled

#: Savings within this share of the best one tie with it.
TIE = 1e-9
#: The same, where one-period LPs gave the intervals.
LP_TIE = 1e-8


class Costing(Protocol):
    baseline: float
    #: J0 − J(b) where `exact` is set, and an upper bound on it elsewhere.
    savings: Floats
    exact: Bools

    def refine(self, buses: Ints) -> None:
        """Bring these buses nearer to `exact`. Enough calls reach it."""

    def tolerance(self, saving: float) -> float:
        """By how much another saving may fall short of this one and still tie."""

    def discharge(self, bus: int) -> Floats:
        """The best u(t) at an exact bus."""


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


class IntervalCosting:
    """Under one price the grid reaches the battery only through its bus's intervals."""

    def __init__(self, problem: Problem, battery: Battery, spread: Spread) -> None:
        assert problem.price is not None
        self._price, self._hours, self._battery = problem.price, problem.hours, battery
        hourly, turnover = totals(problem.price, problem.demand, problem.min_generation)
        self.baseline = hourly * problem.hours
        self._intervals = Traversal(problem, 2 * turnover / battery.efficiency, spread)
        self.savings = self._savings(self._intervals.room)
        self.exact = np.asarray(self._intervals.known.all(axis=(1, 2)))

    def _savings(self, room: Floats) -> Floats:
        savings = np.empty(len(room))
        ideal_savings(tiled(room), self._price, savings)
        return savings * self._hours

    def _missing(self, buses: Ints) -> Bools:
        """The unknown ends that the best schedule uses. With none, it is feasible, so optimal."""
        room = self._intervals.room[buses]
        discharge = ideal_schedule(room[:, GIVE], room[:, TAKE], self._price)
        return np.stack([discharge < 0, discharge > 0], axis=1) & ~self._intervals.known[buses]

    def refine(self, buses: Ints) -> None:
        self._intervals.require(buses, self._missing(buses))
        self.savings[buses] = self._savings(self._intervals.room[buses])
        self.exact[buses] = ~self._missing(buses).any(axis=(1, 2))

    def tolerance(self, saving: float) -> float:
        return (LP_TIE if self._intervals.uses_lp else TIE) * saving

    def discharge(self, bus: int) -> Floats:
        room = self._intervals.room[bus]
        return ideal_schedule(room[GIVE], room[TAKE], self._price)
