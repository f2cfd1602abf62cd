"""The best sizes of batteries at given buses, which is also the best split of a total power.

The saving is concave in the sizes, and every cut of `cuts` lies above it. So the *master* LP, which
maximises the lowest cut less the capital cost, bounds the net saving. Evaluating the master's
solution adds a cut that is exact there. This is Kelley's cutting-plane method. Its first solutions
jump between extremes, so each step is confined to a box around the best sizes so far, as in the
boxstep method. The box grows after a good step, and shrinks after a bad one.

The search lets the batteries charge and discharge at once. Its result is then evaluated truly, and
any difference is part of the gap.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sweep.solvers.answers import SPLIT_ACCURACY
from sweep.solvers.fleet.cuts import USUAL_DURATION, Cuts, Evaluation
from sweep.solvers.injection_limits import WITHDRAWAL
from sweep.solvers.lp.highs import Highs
from sweep.solvers.lp.program import Program, between, magnitude
from sweep.solvers.storage.planes import MW, MWH
from sweep.solvers.storage.sizing import ACCURACY, BestSize, BusSizer
from sweep.solvers.supply_curves import SupplyCurves
from sweep.support.arrays import Floats, Ints

_MAX_STEPS = 400
#: A step below this share of the total power is rounding error.
_SHORTEST_STEP = 1e-8
#: Without a total power, the first box reaches this share of the peak load.
_FIRST_SHARE = 1 / 32


class _Point(NamedTuple):
    sizes: Floats
    evaluation: Evaluation
    net_saving: float


class SizeMaster:
    """The master problem over the (buses, 2) MW and MWh at `bus_indices`."""

    def __init__(self, cuts: Cuts, bus_indices: Ints) -> None:
        self.cuts, self.bus_indices, battery = cuts, bus_indices, cuts.battery
        #: (scenarios, 2): the capital cost of a MW and of a MWh.
        self.annuities = np.array([battery.rates(p.periods * p.hours) for p in cuts.problems])
        peak_load = max(float(np.abs(p.demand).sum(axis=0).max()) for p in cuts.problems) or 1.0
        #: A typical size in MW, and what such a battery can earn for each MW.
        self.base_power = battery.total_power or min(_FIRST_SHARE * peak_load, battery.power) or 1.0
        self.base_profit = magnitude(cuts.terms[0] @ [1, battery.duration or USUAL_DURATION])
        #: The share of each cut in the last solution's bound.
        self.weights = np.ones(1)
        #: (buses, 2): the largest sizes that are allowed, and that the grid could use.
        self.largest = np.zeros((len(bus_indices), 2))
        for problem, limits in zip(cuts.problems, cuts.limits, strict=True):
            at_buses = limits[bus_indices]
            energy = at_buses[:, WITHDRAWAL].sum(axis=1) * problem.hours
            if battery.cycles_per_day:
                energy /= min(battery.cycles_per_day * problem.periods * problem.hours / 24, 1)
            usable = np.column_stack([at_buses.max(axis=(1, 2)), energy])
            self.largest = np.maximum(self.largest, usable)
        if battery.duration:
            power = np.maximum(self.largest[:, MW], self.largest[:, MWH] / battery.duration)
            self.largest = np.outer(power, [1, battery.duration])
        self.largest = np.minimum(self.largest, [battery.device.power, battery.device.energy])

    def _program(self, low: Floats, high: Floats) -> Program:
        """Return the master within these sizes. Its last column is the saving ÷ `base_profit`."""
        battery, count, cuts = self.cuts.battery, len(self.bus_indices), self.cuts
        slopes = np.array([terms[self.bus_indices].ravel() for terms in cuts.terms])
        program = Program(
            np.append(np.tile(self.annuities.mean(axis=0), count) / self.base_profit, -1.0),
            sparse.csr_array(np.column_stack([-slopes / self.base_profit, np.ones(len(slopes))])),
            between(-np.inf, np.array(cuts.constants) / self.base_profit),
            np.vstack([between(low, high), [-np.inf, np.inf]]),
        )
        power, energy = np.arange(2 * count).reshape(count, 2).T
        if battery.duration:
            tied = program.terms((energy, 1.0), (power, -battery.duration))
            program = program.with_rows(tied, between(0, 0, count))
        if battery.total_power is not None:
            total = sparse.csr_array(np.isin(np.arange(2 * count + 1), power)[None], dtype=float)
            program = program.with_rows(total, between(0, battery.total_power))
        return program

    def maximise(self, low: Floats, high: Floats) -> tuple[Floats, float]:
        """Return the sizes between `low` and `high` with the highest bound, and that bound."""
        solver = Highs(self._program(low, high), self.base_power, base_cost=self.base_power)
        bound = -solver.optimum() * self.base_profit
        self.weights = np.maximum(-solver.row_duals[: len(self.cuts.terms)], 0)
        self.weights /= self.weights.sum()
        sizes = np.clip(solver.values[:-1].reshape(-1, 2), low, high)
        sizes[sizes.max(axis=1) < 1e-9 * self.base_power] = 0.0
        return sizes + 0.0, bound

    def site_cut(self, weights: Floats) -> tuple[float, Floats]:
        """Return a cut on the net saving of any set of these buses, with its term for each bus.

        Its prices are the mean of the cuts' with these `weights`. With a master's final weights, it
        is exact at that master's buses. A bus's term is the net profit of its best size.
        """
        cuts, battery = self.cuts, self.cuts.battery
        constant = float(weights @ cuts.constants[: len(weights)])
        if battery.device.needs_lp:
            slopes = np.tensordot(weights, cuts.terms[: len(weights)], 1)[self.bus_indices]
            gains = (slopes - self.annuities.mean(axis=0)) * self.largest
            gains = gains.sum(axis=1, keepdims=True) if battery.duration else gains
            return constant, np.maximum(gains, 0).sum(axis=1)
        first_period = np.cumsum([0, *(problem.periods for problem in cuts.problems)])
        hours = np.array([problem.hours for problem in cuts.problems])
        limits, price = np.concatenate(cuts.limits, axis=2), np.hstack(cuts.mean_prices(weights))
        by_bus = (SupplyCurves.flat(limits[[bus]], price[bus]) for bus in self.bus_indices)
        sizers = (
            BusSizer(curves, first_period, hours, battery.device, battery.investment)
            for curves in by_bus
        )
        return constant, np.array([sizer.bound() for sizer in sizers])


class SizeSteps:
    """The search at `bus_indices`, which keeps its best result if the deadline interrupts it."""

    def __init__(self, cuts: Cuts, bus_indices: Ints) -> None:
        self._cuts, self.master = cuts, SizeMaster(cuts, bus_indices)
        nothing = Evaluation(np.zeros(len(cuts.problems)), 0.0, True, np.empty((0, 2)))
        self._best = _Point(np.zeros((len(bus_indices), 2)), nothing, 0.0)
        self.timed_out = False

    def run(self, start: Floats | None = None, floor: float = -np.inf) -> BestSize:
        """Return the best sizes, or stop as soon as they cannot save more than `floor`."""
        master, battery = self.master, self._cuts.battery
        nothing, radius = np.zeros(master.largest.shape), master.base_power
        if start is not None:
            self._step_to(start)
        self.timed_out = True
        with self._cuts.spread.until_deadline():
            for _ in range(_MAX_STEPS):
                best, bound = self._best, master.maximise(nothing, master.largest)[1]
                if bound <= max(best.net_saving + self.tolerance, floor):
                    break
                power, energy = best.sizes.sum(axis=0)
                duration = battery.duration or max(energy / power if power else 0, USUAL_DURATION)
                reach = radius * np.array([1, duration])
                trial, promised = master.maximise(
                    np.maximum(best.sizes - reach, 0),
                    np.minimum(best.sizes + reach, master.largest),
                )
                if promised <= best.net_saving + self.tolerance / 4:
                    radius *= 4
                    continue
                length = radius * float(np.abs((trial - best.sizes) / reach).max())
                if length < _SHORTEST_STEP * max(power, master.base_power):
                    break  # the cuts and the LP now differ only by the LP's own errors
                success = (self._step_to(trial) - best.net_saving) / (promised - best.net_saving)
                if success < 0:
                    radius = length / 2
                elif success > 0.5 and length >= 0.99 * radius:
                    radius *= 2
            self.timed_out = False
        return self._result(master.maximise(nothing, master.largest)[1], floor)

    def result_of(self, sizes: Floats) -> BestSize:
        """Return the true net savings of these sizes, without a search and so without a bound."""
        self._step_to(sizes)
        return self._result(np.inf, -np.inf)

    @property
    def tolerance(self) -> float:
        """The gap at which the search stops."""
        accuracy = ACCURACY if self._cuts.battery.total_power is None else SPLIT_ACCURACY
        return max(self._cuts.tolerance, accuracy * float(self._best.evaluation.savings.mean()))

    def _evaluate(self, sizes: Floats, floor: float = np.inf) -> Evaluation:
        is_built = sizes.any(axis=1)
        bus_indices = tuple(self.master.bus_indices[is_built].tolist())
        return self._cuts.evaluate(bus_indices, sizes[is_built], floor)

    def _step_to(self, sizes: Floats) -> float:
        """Evaluate these sizes, keep them if they are the best so far, and return their saving."""
        evaluation = self._evaluate(sizes)
        capital = self.master.annuities @ sizes.sum(axis=0)
        net_saving = float((evaluation.savings - capital).mean())
        if net_saving > self._best.net_saving:
            self._best = _Point(sizes, evaluation, net_saving)
        return net_saving

    def _result(self, bound: float, floor: float) -> BestSize:
        """Evaluate the best sizes truly, and trim any part of them that is free and unused."""
        (sizes, evaluation, net_saving), battery = self._best, self._cuts.battery
        if not evaluation.is_true and net_saving > floor:
            evaluation = self._evaluate(sizes, -np.inf)
        elif not evaluation.is_true:  # it cannot win, and so its true saving is not worth finding
            return BestSize(np.zeros(sizes.shape), np.zeros(len(evaluation.savings)), bound)
        if battery.chooses_size and not battery.duration:
            sizes = sizes.copy()
            sizes[sizes.any(axis=1)] = np.minimum(sizes[sizes.any(axis=1)], evaluation.sizes_used)
        savings = evaluation.savings - self.master.annuities @ sizes.sum(axis=0)
        if savings.mean() <= self._cuts.tolerance and battery.chooses_size:
            sizes, savings = np.zeros(sizes.shape), np.zeros(len(savings))
        gap = bound - float(savings.mean())
        is_proved = gap <= (self.tolerance if battery.total_power is None else self._cuts.tolerance)
        return BestSize(sizes, savings, 0.0 if is_proved else gap)
