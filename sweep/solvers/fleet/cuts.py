"""The whole LP at one placement of batteries, and the cut that it gives on all other placements.

Take any nodal prices p, and let everything else on the grid trade with the new batteries at those
prices. By weak duality, batteries at any buses then save at most

    D(p) + Σ_batteries what each would earn as a price taker at its bus's prices,

where D(p) is what the rest of the grid gains against its baseline. At the prices of an LP's optimum
this bound equals that LP's saving, and D(p) is the saving less the batteries' profit. So each LP
gives a *cut*: a plane that lies above the saving of every placement, and touches it at this one.

For equal batteries, a cut has a term for each bus, which counts if a battery stands there. For free
sizes, it has a slope for each bus's MW and MWh. All savings are means over the scenarios.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sweep.model.battery import Battery
from sweep.solvers.injection_limits import battery_limits
from sweep.solvers.opf.dispatch import Dispatcher, PlacementOptimum
from sweep.solvers.savings import price_taker
from sweep.support.arrays import Floats
from sweep.support.spread import Spread

#: The duration in hours at which a first cut is tangent, if the duration is free.
USUAL_DURATION = 4.0
_TINY = 1e-6


class Evaluation(NamedTuple):
    """The LP's result for one placement, before capital costs."""

    #: (scenarios,): the saving. It may be too high unless `is_true`.
    savings: Floats
    #: An upper bound on the mean saving of this placement.
    bound: float
    #: Whether no battery charges and discharges at once.
    is_true: bool
    #: (K, 2): the least MW and MWh that allow the same schedules.
    sizes_used: Floats


class Cuts:
    """The cuts found so far for the batteries `battery`, on each scenario's LP."""

    def __init__(self, dispatchers: Sequence[Dispatcher], battery: Battery, spread: Spread) -> None:
        self.battery, self.spread, self._dispatchers = battery, spread, dispatchers
        self.problems = [dispatcher.problem for dispatcher in dispatchers]
        #: How close two savings must be to tie.
        self.tolerance = 2 * max(dispatcher.accuracy for dispatcher in dispatchers)
        #: By cut: its constant, and its (n,) terms, or for free sizes its (n, 2) slopes.
        self.constants: list[float] = []
        self.terms: list[Floats] = []
        self._last: list[PlacementOptimum | None] = [None] * len(dispatchers)
        #: By cut after the first, and by scenario: the duals from which its prices follow.
        self._duals: list[list[Any]] = []
        prices = [dispatcher.nodal_price for dispatcher in dispatchers]
        self._add_cut(0.0, prices, (), np.empty((0, 2)))

    @cached_property
    def limits(self) -> list[Floats]:
        """For each scenario, the (n, 2, T) MW that one of several batteries can exchange."""
        n_buses, battery = self.problems[0].grid.n_buses, self.battery
        count = min(max(battery.count, 2), n_buses)
        return [battery_limits(problem, battery.device, count) for problem in self.problems]

    def evaluate(
        self, bus_indices: tuple[int, ...], sizes: Floats | None = None, floor: float = np.inf
    ) -> Evaluation:
        """Solve the LP with these batteries, and add its cut.

        Charging and discharging at once is forbidden only if the mean saving could exceed `floor`.
        """
        self.spread.progress(0, len(self._dispatchers))
        optima = []
        for scenario, dispatcher in enumerate(self._dispatchers):
            optimum = dispatcher.relax(
                self.battery.device, bus_indices, sizes, self._last[scenario]
            )
            optimum.lp.unload()
            if sizes is not None:  # after a change of buses alone, a warm start is no quicker
                self._last[scenario] = optimum
            optima.append(optimum)
            self.spread.progress(1)
        pairs = list(zip(self._dispatchers, optima, strict=True))
        constant = np.mean([dispatcher.saving_of_others(optimum) for dispatcher, optimum in pairs])
        self._add_cut(float(constant), [each.nodal_price for each in optima], bus_indices, sizes)
        self._duals.append([optimum.lp.row_duals for optimum in optima])
        evaluation = self._summarise(optima)
        if evaluation.bound <= floor and not evaluation.is_true:
            return evaluation
        return self._summarise([each.finish(optimum, self.spread) for each, optimum in pairs])

    def mean_prices(self, weights: Floats) -> list[Floats]:
        """Return each scenario's (n, T) nodal prices, as a weighted mean over the first cuts."""
        prices = [weights[0] * dispatcher.nodal_price for dispatcher in self._dispatchers]
        for cut in np.flatnonzero(weights[1:]).tolist():
            for scenario, dispatcher in enumerate(self._dispatchers):
                prices[scenario] += weights[1 + cut] * dispatcher.prices_of(
                    self._duals[cut][scenario]
                )
        return prices

    def _summarise(self, optima: list[PlacementOptimum]) -> Evaluation:
        baselines = np.array([dispatcher.baseline for dispatcher in self._dispatchers])
        bound = np.mean(baselines - [optimum.lower_bound for optimum in optima])
        is_true = not any(optimum.has_conflicts for optimum in optima)
        savings = baselines - [optimum.cost for optimum in optima]
        used = []
        for optimum, problem in zip(optima, self.problems, strict=True):
            charge, discharge, state = optimum.lp.values[optimum.lp.battery_columns]
            energy = np.ptp(state, axis=1) * problem.hours
            if self.battery.device.needs_lp:  # a smaller store would change what is allowed
                energy = np.full(len(state), np.inf)
            used.append(np.column_stack([np.maximum(charge, discharge).max(axis=1), energy]))
        return Evaluation(savings, float(bound), is_true, np.max(used, axis=0))

    def _add_cut(
        self,
        constant: float,
        prices: list[Floats],
        bus_indices: tuple[int, ...],
        sizes: Floats | None,
    ) -> None:
        device, terms = self.battery.device, []
        for scenario, (problem, price) in enumerate(zip(self.problems, prices, strict=True)):
            if sizes is not None and self.battery.has_free_sizes:
                durations = self._durations(bus_indices, sizes)
                terms.append(price_taker.slopes(durations, price, device, problem.hours))
            else:
                terms.append(
                    price_taker.profits(self.limits[scenario], price, device, problem.hours)
                )
        self.constants.append(constant)
        self.terms.append(np.mean(terms, axis=0))

    def _durations(self, bus_indices: tuple[int, ...], sizes: Floats) -> Floats:
        """Return each bus's duration: its battery's own, or else that of all batteries together."""
        power, energy = sizes.T
        usual = energy.sum() / power.sum() if sizes.sum(axis=0).all() else USUAL_DURATION
        durations = np.full(self.problems[0].grid.n_buses, self.battery.duration or usual)
        if not self.battery.duration:
            # A battery without power or without energy gets the tangent at an extreme duration.
            own = np.maximum(energy, _TINY * power) / np.maximum(power, _TINY * energy)
            durations[list(bus_indices)] = own
        return durations
