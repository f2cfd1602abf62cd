"""Every bus's saving by the whole LP, where residual supply curves do not apply.

The whole LP is the least-cost dispatch of the whole grid over all periods, with the schedules of
all storage as variables (`opf.dispatch`). Evaluating a bus, which means finding its exact saving,
solves that LP once. Upper bounds spare most of those LPs. Every LP that is solved gives nodal
prices, and with them a *cut*: a bound on the saving at every bus, which `fleet.cuts` derives.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sweep.model.battery import StorageDevice
from sweep.solvers.injection_limits import battery_limits
from sweep.solvers.opf.dispatch import Dispatcher
from sweep.solvers.savings import price_taker
from sweep.solvers.savings.evaluator import monthly
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.spread import BUSES_BY_LP, UNPROVED_SCHEDULES, Spread


class BusResult(NamedTuple):
    """What the LP found for one battery at one bus."""

    #: The saving in each month, or None if the battery charges and discharges at once.
    by_month: Floats | None
    #: The most that the battery can save at this bus, and at every bus if a cut was asked for.
    bound: float
    cut: Floats | None


class _Request(NamedTuple):
    """What `BusLps` asks of a worker."""

    dispatcher: Dispatcher
    device: StorageDevice
    #: The (n, 2, T) limits of the battery for the cuts, or None if no cuts are wanted.
    limits: Floats | None
    #: A bus that cannot save this much is left with only a bound.
    floor: float
    seconds_left: float


class BusLps:
    """One scenario's LPs with a single battery, and the gaps that they leave."""

    def __init__(self, dispatcher: Dispatcher, spread: Spread) -> None:
        self.dispatcher, self._spread = dispatcher, spread
        #: By bus: how much more than its evaluated saving a battery may save there.
        self.gaps = np.zeros(dispatcher.problem.grid.n_buses)

    def solve(
        self,
        device: StorageDevice,
        bus_indices: Ints,
        limits: Floats | None = None,
        floor: float = -np.inf,
    ) -> list[BusResult]:
        """Return the result at each of these buses. `limits` and `floor` are as in `_Request`."""
        request = _Request(self.dispatcher, device, limits, floor, self._spread.seconds_left)
        results: list[BusResult] = self._spread.map(_solve_buses, request, bus_indices.tolist())
        if not (self.dispatcher.problem.storage or device.needs_lp):  # so curves have failed
            self._spread.tally[BUSES_BY_LP] += len(bus_indices)
        for index, (by_month, bound, _) in zip(bus_indices, results, strict=True):
            if by_month is not None and bound - by_month.sum() > 2 * self.dispatcher.accuracy:
                self.gaps[index] = bound - by_month.sum()
                self._spread.tally[UNPROVED_SCHEDULES] += 1
        return results


def _solve_buses(request: _Request, bus_indices: Sequence[int]) -> Iterator[BusResult]:
    dispatcher, device, limits, floor, seconds_left = request
    problem, spread = dispatcher.problem, Spread()
    with spread.time_limit(seconds_left):
        for index in bus_indices:
            optimum, cut, by_month = dispatcher.relax(device, (index,)), None, None
            if limits is not None:
                profits = price_taker.profits(limits, optimum.nodal_price, device, problem.hours)
                cut = dispatcher.saving_of_others(optimum) + profits
            if not optimum.has_conflicts or dispatcher.baseline - optimum.lower_bound >= floor:
                optimum = dispatcher.finish(optimum, spread)
                by_month = monthly(optimum.gain, problem)
            yield BusResult(by_month, dispatcher.baseline - optimum.lower_bound, cut)


class LpEvaluator:
    """An `Evaluator` of one battery. The buses of a group in `group_of` share their saving."""

    def __init__(
        self, lps: BusLps, device: StorageDevice, group_of: Ints, has_bounds: bool
    ) -> None:
        self._lps, self._device, self._group_of = lps, device, group_of
        dispatcher, problem = lps.dispatcher, lps.dispatcher.problem
        self.baseline = dispatcher.baseline
        self.savings: Floats = np.full(len(group_of), np.inf)
        self.exact: Bools = np.zeros(len(group_of), bool)
        self._is_relaxed = self.exact.copy()
        self._by_month = np.zeros((len(group_of), len(problem.months()[0])))
        self._limits = battery_limits(problem, device) if has_bounds else None
        if self._limits is not None:
            price = dispatcher.nodal_price
            self.savings = price_taker.profits(self._limits, price, device, problem.hours)

    def refine(self, bus_indices: Ints) -> None:
        """Solve the LP at these buses, and tighten the other buses' bounds.

        The first call for a single bus does not branch on the battery's modes, which is slow, if
        the bus cannot be the best anyway.
        """
        floor, limits = -np.inf, None
        if len(bus_indices) == 1 and not self._is_relaxed[bus_indices[0]]:
            floor, limits = float(self.savings[self.exact].max(initial=-np.inf)), self._limits
        firsts = bus_indices[np.unique(self._group_of[bus_indices], return_index=True)[1]]
        results = self._lps.solve(self._device, firsts, limits, floor)
        for index, (by_month, bound, cut) in zip(firsts, results, strict=True):
            group = (self._group_of == self._group_of[index]) & ~self.exact
            self.savings[group], self._is_relaxed[group] = bound, True
            if by_month is not None:
                self._by_month[group], self.savings[group] = by_month, max(by_month.sum(), 0)
                self.exact |= group
            if cut is not None:
                np.minimum(self.savings, cut, out=self.savings, where=~self.exact)

    def tolerance(self, saving: float) -> float:
        """Return how close two savings must be to tie, given the accuracy of the LP."""
        return 2 * self._lps.dispatcher.accuracy

    def by_month(self, bus_indices: Ints) -> Floats:
        """Return the (len(bus_indices), months) savings of buses that have been evaluated."""
        return self._by_month[bus_indices]
