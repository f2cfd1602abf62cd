"""The best size for a battery at one bus, given that bus's supply curves in every scenario.

Problem. Choose the power P and the energy E that maximise the mean, over the scenarios, of the
best schedule's saving less the annuity of P and E. That difference is the *net saving*. A scenario
is one series of periods, and a supply curve is the bus's price in one period as a function of the
battery's power. The device's ratings are upper limits on P and E. If a duration is given, it fixes
the ratio of E to P.

Method. `planes` solves the relaxation in which the battery may charge and discharge
simultaneously. That is the answer unless a lossy battery meets negative prices. Then the search
goes on by best-first branch and bound, with a branching rule that is this project's own: the period
that gains most by charging and discharging at once may only charge in one branch, and only
discharge in the other. Each node's size is evaluated by the *true* schedule, which never does both
at once. If the search reaches its limit on nodes, the answer states its optimality gap.

Cost. Each node takes one search by `planes`, and at most one true schedule per scenario. There is
usually only one node, and there are never more than `_MAX_NODES`.
"""

import heapq
from typing import NamedTuple

import numpy as np

from sweep.model.battery import Investment, StorageDevice
from sweep.solvers.injection_limits import INJECTION, WITHDRAWAL
from sweep.solvers.storage.planes import MW, MWH, SizingProblem, longest_curve, maximise_net_saving
from sweep.solvers.storage.schedule import best_schedules
from sweep.solvers.supply_curves import SupplyCurves
from sweep.support.arrays import Floats, Ints

#: A net saving is accurate to this share of the saving before capital costs.
ACCURACY = 1e-8
#: Branch and bound stops after so many nodes, or once nodes × periods reaches the second limit.
_MAX_NODES, _MAX_NODE_PERIODS = 1000, 15_000
#: A true schedule can be slow. After so many sizes, one is found only for a node whose number is a
#: power of two, or that owes at most this share of its bound to charging and discharging at once.
_FIRST_SIZES, _SMALL_GAIN = 16, 1e-6


class BestSize(NamedTuple):
    """The chosen size of one or more batteries, and what they save."""

    #: (batteries, 2): MW and MWh.
    sizes: Floats
    #: (scenarios,): the saving less the capital cost.
    savings: Floats
    #: How much more than the mean of `savings` another size may save.
    gap: float = 0.0
    #: The power up to which the search relied on the supply curves, in MW. If the curves were
    #: traced only that far, the search must be repeated on longer curves.
    power_examined: float = 0.0


class _Node(NamedTuple):
    """A node of the branch and bound. Nodes sort by their parent's bound, highest first."""

    negated_bound: float
    #: A unique number, which breaks ties.
    number: int
    #: The bus's `SupplyCurves.span`: the range of segments that makes up each period's charging and
    #: discharging curve. Branching forbids a direction by emptying its range.
    span: Ints


class _Performance(NamedTuple):
    """What the true best schedules of one size achieve."""

    #: (scenarios,): the saving before capital costs.
    gross_savings: Floats
    #: The least MW and MWh that allow the same schedules.
    size_used: Floats


class BusSizer:
    """The sizing of a battery at one bus.

    `curves` holds that bus's curves in all scenarios, end to end. Scenario s has the periods from
    first_period[s] up to first_period[s + 1], each hours[s] long. `device` is the largest battery
    that is allowed.
    """

    def __init__(
        self,
        curves: SupplyCurves,
        first_period: Ints,
        hours: Floats,
        device: StorageDevice,
        investment: Investment,
    ) -> None:
        self._device, self._duration = device, investment.duration
        (span,), segments = curves
        self._problem = SizingProblem(
            span, segments, first_period, hours, device.one_way_efficiency, device.wear
        )
        self._longest_curve = longest_curve(span, segments)
        self._scenario_hours = np.diff(first_period) * hours
        #: (scenarios, 2): the capital cost of a MW and of a MWh that falls on each scenario.
        self._annuities = np.array([investment.annuities(h) for h in self._scenario_hours])

    def net_saving(self, power: float, energy: float) -> float:
        """Return the mean saving of a battery of this size, less its capital cost."""
        gross_savings = self._operate(power, energy).gross_savings
        return float((gross_savings - self._annuities @ (power, energy)).mean())

    def best(self) -> BestSize:
        """Return the size with the highest mean net saving, which is 0 if no battery pays."""
        best = BestSize(np.zeros((1, 2)), np.zeros(len(self._scenario_hours)))
        region, periods = self._feasible_sizes(), len(self._problem.span)
        cost_per_mw, cost_per_mwh = self._annuities.mean(axis=0)
        nodes = [_Node(-np.inf, 0, self._problem.span)]
        tried: dict[str, _Performance] = {}  # many nodes lead to the same size
        # A node whose bound does not exceed the cutoff cannot improve on `best`.
        cutoff = unresolved_bound = power_examined = 0.0
        for n_visited in range(int(np.clip(_MAX_NODE_PERIODS // periods, 1, _MAX_NODES))):
            if not nodes or -nodes[0].negated_bound <= cutoff:
                break
            span, simultaneous_gain = heapq.heappop(nodes).span, np.zeros(periods)
            relaxation = self._problem._replace(span=span)
            power, energy, bound = maximise_net_saving(
                relaxation, cost_per_mw, cost_per_mwh, region, cutoff, simultaneous_gain
            )
            if n_visited:
                power_examined = np.inf  # without concavity, any longer curve may matter
            elif bound > cutoff:
                power_examined = power
            if bound <= cutoff:
                continue

            key = f"{power:.12g} {energy:.12g}"
            is_promising = (
                simultaneous_gain.sum() <= _SMALL_GAIN * bound or n_visited.bit_count() < 2
            )
            if key not in tried and (len(tried) < _FIRST_SIZES or is_promising):
                tried[key] = self._operate(power, energy)
            gross_savings, size = tried.get(key, next(iter(tried.values())))
            savings = gross_savings - self._annuities @ size
            tolerance = ACCURACY * gross_savings.mean()
            if savings.mean() > max(best.savings.mean(), tolerance):
                best = BestSize(size[None], savings)
            cutoff = max(cutoff, best.savings.mean() + tolerance)
            if bound <= cutoff:
                continue

            if simultaneous_gain.max() <= 0.1 * tolerance / periods:  # nothing to branch on
                unresolved_bound = max(unresolved_bound, bound)
                continue
            for side in (WITHDRAWAL, INJECTION):
                branch = span.copy()
                branch[simultaneous_gain.argmax(), side] = 0  # START = STOP: an empty curve
                heapq.heappush(nodes, _Node(-bound, 2 * n_visited + side, branch))

        highest_bound = max(unresolved_bound, -nodes[0].negated_bound if nodes else 0.0)
        gap = 0.0
        if highest_bound > cutoff:
            # A gap is not reported if it is only rounding on the scale of the largest size's
            # saving.
            largest_saving = self._operate(*region[0]).gross_savings.mean()
            if highest_bound > cutoff + ACCURACY * 1e-3 * largest_saving:
                gap = float(highest_bound - best.savings.mean())
        return best._replace(gap=gap, power_examined=min(power_examined, self._longest_curve))

    def bound(self) -> float:
        """Return the highest mean net saving if the battery may charge and discharge at once."""
        per_mw, per_mwh = self._annuities.mean(axis=0)
        region, gain = self._feasible_sizes(), np.zeros(len(self._problem.span))
        return max(
            maximise_net_saving(self._problem, per_mw, per_mwh, region, 0.0, gain).bound, 0.0
        )

    def best_capital_recovery(self, small_power: float) -> float:
        """Return the greatest share of its capital cost that any battery earns back.

        The saving is concave in the size, so the smallest batteries do best. The search covers the
        sizes whose capital cost equals that of a battery of `small_power` MW with the shortest
        duration. Their durations range from one period to the longest scenario, unless the duration
        is fixed.
        """
        annuities = self._annuities.mean(axis=0)
        if not annuities.any() or self._device.power == 0 or self._device.energy == 0:
            return 0.0
        if self._duration:
            longest = shortest = self._duration
        else:
            longest = self._scenario_hours.max()
            shortest = self._problem.hours.min() * self._problem.one_way_efficiency
        sizes_of_one_mw = np.array([[1.0, longest], [1.0, shortest]])
        capital = small_power * sizes_of_one_mw[-1] @ annuities
        region = sizes_of_one_mw * (capital / (sizes_of_one_mw @ annuities))[:, None]
        simultaneous_gain = np.zeros(len(self._problem.span))
        size = maximise_net_saving(self._problem, 0.0, 0.0, region, 0.0, simultaneous_gain)
        return float(self._operate(size.power, size.energy).gross_savings.mean() / capital)

    def _operate(self, power: float, energy: float) -> _Performance:
        """Find the true best schedule of a battery of this size in each scenario."""
        problem, device = self._problem, self._device.resized(power, energy)
        efficiency = problem.one_way_efficiency
        savings, sizes_used = [], []
        for scenario, hours in enumerate(problem.hours):
            start, stop = problem.first_period[scenario : scenario + 2]
            curves = SupplyCurves(problem.span[None, start:stop], problem.segments)
            (discharge,), gain, _ = best_schedules(curves, device, hours)
            drawn = np.where(discharge < 0, discharge * efficiency, discharge / efficiency)
            savings.append(gain.sum())
            sizes_used.append((np.abs(discharge).max(), np.ptp(np.cumsum(drawn) * hours)))
        size = np.max(sizes_used, axis=0)
        if self._duration:
            size = max(size[MW], size[MWH] / self._duration) * np.array([1, self._duration])
        limits = min(power, self._device.power), min(energy, self._device.energy)
        return _Performance(np.array(savings), np.minimum(size, limits))

    def _feasible_sizes(self) -> Floats:
        """Return the polygon of allowed and usable sizes, as (MW, MWh) vertices, largest first."""
        power = self._longest_curve
        energy = power * self._scenario_hours.max()
        if self._duration:
            power = min(max(power, energy / self._duration), self._device.power)
            return np.array([[power, power * self._duration], [0, 0]])
        power, energy = min(power, self._device.power), min(energy, self._device.energy)
        return np.array([[power, energy], [0, energy], [0, 0], [power, 0]], float)
