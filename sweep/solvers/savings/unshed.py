"""Savings under a uniform price with lost load, at the buses where shedding provably never pays.

Lost load is a second cost, so in general such a problem needs residual supply curves. But even on a
grid that can serve its load, shedding could pay in only one way: by relieving a line, and so
raising the withdrawal or injection limit of the battery's bus.

A limit L is concave in the generation capacities. So if lowering the capacity of every loaded bus
by ε lowers it to L′, then one MW shed anywhere raises it by at most (L − L′) / ε. A MW of limit
earns at most the difference between its period's price and the highest or the lowest price. If that
product is below the extra cost of shedding for every limit that the battery uses, the saving is the
one without lost load. This takes about twice as long as that saving alone.
"""

import numpy as np

from sweep.model.battery import StorageDevice
from sweep.model.problem import Problem
from sweep.solvers.exchange.traversal import Traversal
from sweep.solvers.injection_limits import power_ceiling, rated_limits
from sweep.solvers.lp.program import magnitude
from sweep.solvers.savings.evaluator import evaluate
from sweep.solvers.savings.uniform_price import IntervalEvaluator, IntervalScheduler
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.errors import InfeasibleError
from sweep.support.spread import Spread

#: ε, as a share of the base power. It is far above the error of a limit.
_STEP = 1e-4


class UnshedSavings:
    """The savings on a problem without its lost load, and the test of where they hold with it."""

    def __init__(
        self, unshed: Problem, cut: Floats, lost_load: float, device: StorageDevice, spread: Spread
    ) -> None:
        """`cut` is the (n, T) MW by which capacities are lowered: ε at a loaded bus, or else 0."""
        self._scheduler = scheduler = IntervalScheduler(unshed, device, spread)
        self._evaluator = IntervalEvaluator(scheduler)
        lowered = unshed.replace(max_generation=unshed.max_generation - cut)
        self._lowered = Traversal(lowered, power_ceiling(unshed, device), spread)
        self._rating, price = rated_limits(device, unshed.hours), scheduler.price
        #: (2, T): what one MW of a limit can earn; and (T,): what it costs to shed ε.
        self._most_gain = np.array([price.max() - price, price - price.min()])
        self._shedding_cost = (lost_load - price) * cut.max()

    @classmethod
    def of(cls, problem: Problem, device: StorageDevice, spread: Spread) -> "UnshedSavings | None":
        """Return None if the argument above does not apply to this problem."""
        fleet, lost_load = problem.fleet, problem.lost_load
        if lost_load is None or fleet.curves or fleet.quadratic.any():
            return None
        price = fleet.linear[0]
        if (fleet.linear[~fleet.sheds] != price).any() or price.max() >= lost_load:
            return None
        sheddable = np.maximum(problem.demand, 0)
        capacity = problem.max_generation - sheddable
        cut = np.where(sheddable > 0, _STEP * magnitude(problem.demand), 0.0)
        is_convex = device.efficiency == 1 or price.min() >= 0
        if not is_convex or (capacity - cut < problem.min_generation).any():
            return None
        try:
            unshed = problem.replace(price=price, max_generation=capacity)
            return cls(unshed, cut, lost_load, device, spread)
        except InfeasibleError:
            return None

    def monthly_savings(self, bus_indices: Ints) -> tuple[Bools, Floats]:
        """Return at which of these buses shedding never pays, and the savings by month there."""
        evaluate(self._evaluator, bus_indices)
        traversal = self._scheduler.traversal
        # The schedule does not use an inexact limit, but it might use one that is now 0.
        matters = traversal.known[bus_indices] | (traversal.bus_limits[bus_indices] <= 0)
        limits = []
        for each in (traversal, self._lowered):
            each.require(bus_indices, matters)
            limits.append(np.minimum(each.bus_limits[bus_indices], self._rating))
        may_pay = matters & ((limits[0] - limits[1]) * self._most_gain > self._shedding_cost)
        holds = np.asarray(~may_pay.any(axis=(1, 2)))
        return holds, self._evaluator.by_month(bus_indices)[holds]
