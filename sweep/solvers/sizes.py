"""The battery size with the highest net saving, at each bus.

The net saving is the saving in operation, less the annuity of the capital cost. A residual supply
curve is the nodal price at a bus as a function of a battery's power there, in one period. To trace
a curve is to compute it from zero up to some power, which is the curve's length.

One size serves all scenarios. For one battery, the network models trace each bus's residual supply
curves, and `storage.sizing` searches on them. Long curves take time, so a large problem starts with
short ones, and traces further only at the buses whose search for a size reaches the end of the
traced curves. A bus without curves is left to the cutting planes of `fleet`.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sweep.model.battery import Battery
from sweep.solvers.answers import Costs, SearchResult
from sweep.solvers.network.base import NetworkModel
from sweep.solvers.savings.evaluator import Evaluator, in_growing_chunks
from sweep.solvers.storage.sizing import ACCURACY, BestSize, BusSizer
from sweep.solvers.supply_curves import SupplyCurves
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.spread import BUSES_BY_LP, Spread

if TYPE_CHECKING:
    from sweep.solvers.fleet.sites import SiteSearch

#: The buses × periods whose curves are held at once. Approximate curves have more segments.
_CHUNK_SIZE, _APPROXIMATE_CHUNK_SIZE = 700_000, 175_000
#: From this many buses × periods on, curves are first traced up to `_FIRST_SHARE` of the peak load.
_LARGE_PROBLEM, _FIRST_SHARE = 20_000, 1 / 32


class SizeSearch:
    """The best sizes for `battery`, given each scenario's network model and evaluator."""

    def __init__(
        self,
        models: Sequence[NetworkModel],
        evaluators: Sequence[Evaluator],
        battery: Battery,
        spread: Spread,
        fleet: Callable[[], "SiteSearch"],
    ) -> None:
        self._models, self._evaluators, self._fleet = models, evaluators, fleet
        self._battery, self._spread = battery, spread
        self._problems = problems = [model.problem for model in models]
        self._is_approximate = models[0].approximates_curves
        #: Where each scenario starts among the periods of all scenarios, and where the last ends.
        self._first_period = np.cumsum([0, *(problem.periods for problem in problems)])
        self._hours = np.array([problem.hours for problem in problems])
        peak_loads = [float(np.abs(problem.demand).sum(axis=0).max()) for problem in problems]
        self._peak_load = max(peak_loads) or 1.0
        self._best: dict[int, BestSize] = {}

    def _sizers(self, bus_indices: Ints, power: float) -> Iterator[tuple[Ints, list[BusSizer]]]:
        """Yield (bus indices, a `BusSizer` for each) in chunks, with curves up to `power` MW.

        A bus without curves is left out, as are all buses of a grid without a dense PTDF.
        """
        device, investment = self._battery.device, self._battery.investment
        chunk_size = _APPROXIMATE_CHUNK_SIZE if self._is_approximate else _CHUNK_SIZE
        total_size = len(bus_indices) * self._first_period[-1]
        n_chunks = min(1 + total_size // chunk_size, len(bus_indices))
        for chunk in np.array_split(bus_indices, n_chunks):
            traced = (model.supply_curves(device, chunk, power) for model in self._models)
            by_scenario = [curves for curves in traced if curves is not None]
            if len(by_scenario) == len(self._models):
                joined = SupplyCurves.joined(by_scenario)
                known = np.flatnonzero(joined.is_known)
                by_bus = (joined.of(slice(row, row + 1)) for row in known)
                sizers = [
                    BusSizer(curves, self._first_period, self._hours, device, investment)
                    for curves in by_bus
                ]
                yield chunk[known], sizers

    def _search_on_curves(self, bus_indices: Ints) -> None:
        """Find the best size at each bus.

        Where the search reaches the end of a bus's curves, trace them four times as far and repeat.
        """
        is_large = len(bus_indices) * self._first_period[-1] >= _LARGE_PROBLEM
        power = max_power = self._battery.power
        if is_large or self._is_approximate:
            power = min(_FIRST_SHARE * self._peak_load, max_power)
        while len(bus_indices):
            too_short = []
            for index in bus_indices.tolist():  # in case its longer curves cannot be traced
                self._best.pop(index, None)
            for chunk, sizers in self._sizers(bus_indices, power):
                results = self._spread.map(_best_sizes, sizers, range(len(chunk)))
                for index, choice in zip(chunk.tolist(), results, strict=True):
                    self._best[index] = choice
                    if power < max_power and choice.power_examined >= power * (1 - 1e-6):
                        too_short.append(index)
            bus_indices, power = np.array(too_short, np.int64), min(4 * power, max_power)

    def _with_true_savings(self, bus_index: int) -> BestSize:
        """Return the size chosen on approximate curves, with its true net savings.

        If the mean of those savings is not positive, return no battery.
        """
        choice = self._best[bus_index]
        if not choice.sizes.any():
            return choice
        (size,) = choice.sizes
        device, savings = self._battery.device.resized(*size), []
        for model in self._models:
            capital = size @ self._battery.rates(model.problem.periods * model.problem.hours)
            savings.append(model.true_saving(device, bus_index) - capital)
        if np.mean(savings) > 0:
            return BestSize(choice.sizes, np.array(savings), choice.gap)
        return BestSize(np.zeros((1, 2)), np.zeros(len(savings)), choice.gap)

    def best_at_each(self, bus_indices: Ints) -> dict[int, BestSize]:
        """Return the best size of one battery at each of these buses."""
        self._search_on_curves(bus_indices)
        results = {}
        for index in bus_indices.tolist():
            self._spread.progress(0)
            if self._is_approximate:
                self._best[index] = self._with_true_savings(index)
            results[index] = self.best_at(index)
        return results

    def search(self, allowed: Bools) -> SearchResult:
        """Return the costs with one battery of its best size at each allowed bus.

        At a deadline, the buses that are left have no bound, so the gap is infinite.
        """
        chunks = in_growing_chunks(np.flatnonzero(allowed), self._spread)
        by_bus = self.best_at_each(next(chunks))
        with self._spread.until_deadline():
            for chunk in chunks:
                by_bus |= self.best_at_each(chunk)
        self._best = by_bus
        return self.result(allowed)

    def adopt(self, bus_index: int, sizes: Floats) -> None:
        """Take these (1, 2) sizes for the bus, if they save more than the search's own."""
        known = self.best_at(bus_index)
        self._fleet().adopt((bus_index,), sizes)
        result = self._fleet().result_at((bus_index,))
        if (gain := float(result.savings.mean() - known.savings.mean())) > 0:
            self._best[bus_index] = result._replace(gap=max(known.gap - gain, 0.0))

    def result(self, allowed: Bools) -> SearchResult:
        """Return the costs and the gap, by the sizes that have been found."""
        bus_indices, results = list(self._best), list(self._best.values())
        savings = np.full((len(self._models), len(allowed)), np.nan)
        savings[:, bus_indices] = np.transpose([choice.savings for choice in results])
        best = max(results, key=lambda choice: choice.savings.mean())
        gross_saving = float(best.savings.mean()) + self.capital_cost(best.sizes)
        tie_tolerances = [evaluator.tolerance(gross_saving) for evaluator in self._evaluators]
        tolerance = max(2 * ACCURACY * gross_saving, *tie_tolerances)
        upper_bound = max(choice.savings.mean() + choice.gap for choice in results)
        gap = float(upper_bound - best.savings.mean())
        baselines = np.array([evaluator.baseline for evaluator in self._evaluators])
        costs = Costs(baselines, savings, tolerance)
        if len(results) < np.count_nonzero(allowed):
            return SearchResult(costs, np.inf, timed_out=True)
        return SearchResult(costs, gap if gap > tolerance else 0.0)

    def capital_cost(self, sizes: Floats) -> float:
        """Return the annuity of batteries of these (K, 2) sizes, as a mean over the scenarios."""
        hours = float(np.mean(np.diff(self._first_period) * self._hours))
        return float(sizes.sum(axis=0) @ self._battery.rates(hours))

    def best_at(self, bus_index: int) -> BestSize:
        """Return the best size at this bus, by the whole LP unless its curves have given it."""
        if bus_index not in self._best:
            if not (self._problems[0].storage or self._battery.device.needs_lp):
                self._spread.tally[BUSES_BY_LP] += 1
            self._best[bus_index] = self._fleet().result_at((bus_index,))
        return self._best[bus_index]

    def net_savings(self, bus_index: int, powers: Floats, energies: Floats) -> Floats | None:
        """Return one bus's net saving for each of these sizes, or None if it has no curves."""
        chunks = self._sizers(np.array([bus_index]), float(powers.max()))
        sizer = next((sizer for _, sizers in chunks for sizer in sizers), None)
        return None if sizer is None else np.vectorize(sizer.net_saving)(powers, energies)

    def break_even_factor(self, bus_indices: Ints) -> float | None:
        """Return by what factor capital must get cheaper for a battery to pay at some bus.

        It is infinite if even a free battery saves nothing, and None if the grid has no curves.
        """
        scale = min(self._peak_load, 1e3 * self._battery.power, 1e3 * self._battery.energy)
        small_power = 1e-7 * scale
        chunks = self._sizers(bus_indices, 2 * small_power)
        recoveries = [
            sizer.best_capital_recovery(small_power) for _, sizers in chunks for sizer in sizers
        ]
        if not recoveries:
            return None
        return 1 / max(recoveries) if max(recoveries) > 1e-9 else np.inf


def _best_sizes(sizers: Sequence[BusSizer], numbers: Sequence[int]) -> Iterator[BestSize]:
    """Yield the best size of each of these sizers. This may run in a worker process."""
    return (sizers[number].best() for number in numbers)
