"""Every bus's saving by the whole LP: beside other batteries, or on a grid without a PTDF.

The whole LP is the least-cost dispatch of the whole grid over all periods, with the batteries'
schedules as variables (`opf.dispatch`). Evaluating a bus, which means finding its exact saving,
solves that LP once. Two upper bounds spare most of those LPs. The cost cannot fall below that of
the copper plate, which is the grid without line limits. And as costs are convex, a battery saves no
more than it would earn as a price taker at the nodal prices of the grid without that battery.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sweep.model.battery import StorageDevice
from sweep.solvers.injection_limits import battery_limits
from sweep.solvers.opf.dispatch import Dispatcher
from sweep.solvers.savings.arbitrage import savings_within
from sweep.solvers.savings.evaluator import monthly
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.spread import BUSES_BY_LP, Spread


class LpEvaluator:
    """An `Evaluator` of one more battery at each bus, up to `count` batteries in all.

    `savings` has the saving of all the batteries together, against the grid without any. An entry
    is exact where `exact` is set, and an upper bound elsewhere.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        copper_plate: Dispatcher,
        device: StorageDevice,
        count: int,
        spread: Spread,
    ) -> None:
        self._dispatcher, self._copper_plate, self._spread = dispatcher, copper_plate, spread
        self._problem, self._device, self._count = dispatcher.problem, device, count
        self._island = self._problem.grid.island
        self._has_no_limits = bool(np.isinf(self._problem.grid.flow_bounds).all())
        self.baseline = dispatcher.baseline
        self._copper_plate_costs: dict[tuple[int, ...], float] = {}
        self.restart_beside(())

    def _copper_plate_cost(self, bus_indices: tuple[int, ...]) -> float:
        """Return a lower bound on the cost of any placement in the islands of these buses."""
        # On the copper plate, island k is merged into bus 2k.
        key = tuple(sorted(2 * int(self._island[index]) for index in bus_indices))
        if key not in self._copper_plate_costs:
            self._copper_plate_costs[key] = self._copper_plate.solve(self._device, key).cost
        return self._copper_plate_costs[key]

    def _price_taker_profits(self, price: Floats) -> Floats:
        """Return what a battery would earn at each bus, if it did not move the (n, T) prices."""
        limits, hours = (
            battery_limits(self._problem, self._device, self._count),
            self._problem.hours,
        )
        profits = [
            savings_within(limits[[index]], price[index], self._device, hours)
            for index in range(len(price))
        ]
        return np.concatenate(profits)

    def cost(self, bus_indices: tuple[int, ...]) -> float:
        """Return the cost with a battery at each of these buses."""
        if self._has_no_limits:
            return self._copper_plate_cost(bus_indices)
        return self._dispatcher.solve(self._device, bus_indices).cost

    def restart_beside(self, placed: tuple[int, ...]) -> None:
        """Reset the bounds to those of one more battery, given batteries at the buses `placed`."""
        self._placed, dispatcher = placed, self._dispatcher
        self._by_month: dict[int, Floats] = {}
        first_buses = np.unique(self._island, return_index=True)[1].tolist()
        least_cost = np.array([self._copper_plate_cost((*placed, index)) for index in first_buses])
        self.savings: Floats = np.maximum(self.baseline - least_cost[self._island], 0)
        self.exact: Bools = np.full(len(self._island), self._has_no_limits)
        if not self._has_no_limits:
            lower_bound, price = self.baseline, dispatcher.nodal_price
            if placed:
                solved = dispatcher.solve(self._device, placed)
                lower_bound, price = (
                    solved.cost - solved.lp.regret * self._problem.hours,
                    solved.nodal_price,
                )
            by_prices = self.baseline - lower_bound + self._price_taker_profits(price)
            self.savings = np.minimum(self.savings, by_prices)
        self.savings[list(placed)], self.exact[list(placed)] = -np.inf, True

    def bounds_on_sets(self) -> tuple[Floats, float]:
        """Return two upper bounds on what `count` batteries save together.

        The first bound is an array by bus: its sum over any set of buses bounds that set's saving.
        The second is one number, from the copper plate, which bounds the saving of every set.
        """
        dispatcher, total = self._dispatcher, np.inf
        if not self._island.any():
            total = self.baseline - self._copper_plate_cost((0,) * self._count)
        if self._has_no_limits:
            return np.full(len(self._island), np.inf), total
        profits = self._price_taker_profits(dispatcher.nodal_price)
        return profits, total

    def refine(self, bus_indices: Ints) -> None:
        """Solve the LP with one more battery at each of these buses."""
        placements = [(*self._placed, index) for index in bus_indices.tolist()]
        savings = monthly_savings(self._dispatcher, self._device, placements, self._spread)
        self._by_month.update(zip(bus_indices.tolist(), savings, strict=True))
        self.savings[bus_indices] = np.maximum(savings.sum(axis=1), 0)
        if self._count == 1:
            self._spread.tally[BUSES_BY_LP] += len(bus_indices)
        self.exact[bus_indices] = True

    def tolerance(self, saving: float) -> float:
        """Return how close two savings must be to tie, given the accuracy of the LP."""
        return 2 * self._dispatcher.accuracy

    def by_month(self, bus_indices: Ints) -> Floats | None:
        """Return the savings in each month, unless the copper plate has spared these buses' LPs."""
        if not self._by_month.keys() >= set(bus_indices.tolist()):
            return None
        return np.array([self._by_month[index] for index in bus_indices.tolist()])


def monthly_savings(
    dispatcher: Dispatcher,
    device: StorageDevice,
    placements: Sequence[tuple[int, ...]],
    spread: Spread,
) -> Floats:
    """Return the (placements, months) savings of batteries at each of these sets of buses."""
    return np.array(spread.map(_monthly_savings, (dispatcher, device), placements))


def _monthly_savings(
    shared: tuple[Dispatcher, StorageDevice], placements: Sequence[tuple[int, ...]]
) -> Iterator[Floats]:
    dispatcher, device = shared
    for bus_indices in placements:
        yield monthly(dispatcher.solve(device, bus_indices).gain, dispatcher.problem)
