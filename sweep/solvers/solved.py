"""A method's answer to a task, with the details that are computed only when they are asked for.

A task is one placement to solve, and a method is a function that chooses its buses. The fields of
`PlacementResult` are filled in at once. Schedules, dispatches and everything derived from them come
from the task's network models, on first use.
"""

import logging
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Self

import numpy as np

from sweep.model.dispatch import Dispatch, Limits
from sweep.model.problem import Problem
from sweep.model.result import PlacementResult
from sweep.solvers.methods.catalogue import Method
from sweep.solvers.savings.evaluator import evaluate
from sweep.solvers.task import Task
from sweep.support.arrays import Floats, frozen
from sweep.support.errors import InputError
from sweep.support.statistics import Risk, risk, wins

if TYPE_CHECKING:
    from sweep.solvers.network.base import BatteryOperation

#: A function that returns the dispatch of a scenario.
Dispatches = Callable[[int], Dispatch]


@dataclass(frozen=True, eq=False)
class SolvedPlacement(PlacementResult):
    """A result that can also say how the batteries and the grid operate."""

    _task: Task = field(repr=False)
    _method: Method = field(repr=False)

    @classmethod
    def solve(cls, task: Task, method: Method) -> Self:
        """Run the method, evaluate its choice exactly, and turn bus indices into labels."""
        choice, labels = method(task), task.grid.buses
        chosen, is_single = choice.bus_indices, len(choice.bus_indices) == 1
        if choice.costs is None:
            costs, possible_ties = task.costs_and_possible_ties()
            savings = task.savings_at(chosen)
            cost = float(costs.baseline.mean()) - float(savings.mean())
        else:  # the method has evaluated every bus in its own way
            costs, possible_ties, cost = choice.costs, np.empty(0, np.int64), choice.claimed_cost
            savings = costs.savings[:, chosen[0]] if is_single else task.savings_at(chosen)

        baseline, saving_by_bus = float(costs.baseline.mean()), costs.mean_savings.copy()
        if is_single:  # a pruned search may not have evaluated a heuristic's bus
            saving_by_bus[chosen[0]] = savings.mean()
        evaluated = np.flatnonzero(~np.isnan(saving_by_bus))
        highest = saving_by_bus[evaluated].max(initial=0)
        ties = evaluated[saving_by_bus[evaluated] >= highest - costs.tolerance]

        best_by_scenario = np.fmax.reduce(costs.savings, axis=1)
        if choice.costs is None and task.search_result.timed_out:
            best_by_scenario[:] = np.nan  # a bus that was not evaluated may be better
        tie_share = costs.tolerance / highest if highest > 0 else 0.0
        win_shares = np.nan_to_num(wins(costs.savings.T, best_by_scenario, tie_share))
        spread = None
        if len(savings) > 1:
            reference = best_by_scenario if is_single else np.full(len(savings), np.nan)
            measures = risk(savings, reference, tie_share)
            spread = Risk(*(None if np.isnan(value) else float(value) for value in measures))
        origin = task.problems[0].origin
        if note := task.spread.take_fallback_note():
            logging.getLogger("sweep").warning(note)
            origin = replace(origin, notes=(*origin.notes, note))
        return cls(
            buses=tuple(labels[index] for index in chosen),
            cost=cost,
            baseline_cost=baseline,
            costs={labels[index]: baseline - float(saving_by_bus[index]) for index in evaluated},
            ties=tuple(labels[index] for index in ties),
            may_tie=tuple(labels[index] for index in possible_ties if index not in evaluated),
            claimed_cost=choice.claimed_cost,
            gap=choice.gap,
            status="time_limit" if choice.timed_out else "ok",
            savings=frozen(savings),
            wins={labels[index]: float(win_shares[index]) for index in np.flatnonzero(win_shares)},
            risk=spread,
            battery=task.battery,
            sizes=frozen(task.sizes_at(chosen)),
            candidates=tuple(compress(labels, task.allowed)),
            problems=tuple(task.problems),
            origin=origin,
            _task=task,
            _method=method,
        )

    @cached_property
    def _bus_indices(self) -> tuple[int, ...]:
        return tuple(self._task.grid.position[bus] for bus in self.buses)

    @cached_property
    def _operations(self) -> list["BatteryOperation"]:
        return self._task.operations_at(self._bus_indices)

    def _valid_scenario(self, scenario: int) -> int:
        if scenario not in self._task.scenarios:
            raise InputError(f"No scenario {scenario!r}. Give 0 to {len(self.problems) - 1}.")
        return scenario

    def dispatch(self, scenario: int = 0) -> Dispatch:
        """Return the generation, flows, congested lines and prices with the batteries."""
        return self._operations[self._valid_scenario(scenario)].dispatch

    def baseline_dispatch(self, scenario: int = 0) -> Dispatch:
        """Return the generation, flows, congested lines and prices without the batteries."""
        return self._task.model(self._valid_scenario(scenario)).baseline_dispatch

    def baseline_prices(self, scenario: int = 0) -> tuple[Floats, Floats]:
        """Return only the nodal prices and the lines' shadow prices of `baseline_dispatch`."""
        return self._task.model(self._valid_scenario(scenario)).baseline_prices()

    def limits(self, scenario: int = 0) -> Limits:
        """Return what keeps the batteries from saving more, period by period."""
        operation = self._operations[self._valid_scenario(scenario)]
        return operation.model.binding_limits(operation)

    def discharge(self, scenario: int = 0) -> Floats:
        """Return the (batteries, T) schedule in MW, negative while a battery charges."""
        return self._operations[self._valid_scenario(scenario)].discharge

    def energy_stored(self, scenario: int = 0) -> Floats:
        """Return the (batteries, T) MWh that each period adds to the state of charge."""
        charge, one_way = -self.discharge(scenario), self.battery.device.one_way_efficiency
        stored = np.where(charge > 0, charge * one_way, charge / one_way)
        return np.asarray(stored * self.problems[scenario].hours)

    def state_of_charge(self, scenario: int = 0) -> Floats:
        """Return the (batteries, T) MWh at each period's end.

        Without self-discharge, they are counted from the lowest level that a battery reaches.
        """
        if self.battery.self_discharge:
            return np.asarray(self.dispatch(scenario).state_of_charge)
        state = np.cumsum(self.energy_stored(scenario), axis=1)
        return np.asarray(state - state.min(axis=1, keepdims=True))

    @cached_property
    def storage_profits(self) -> Floats:
        """What each existing storage unit earns at the nodal prices, with the batteries."""
        return _storage_profits(self.problems, self.dispatch)

    @cached_property
    def baseline_storage_profits(self) -> Floats:
        """What each existing storage unit earns without the batteries."""
        return _storage_profits(self.problems, self.baseline_dispatch)

    @property
    def revenue(self) -> float:
        """What the batteries earn at the nodal prices that result with them in place."""
        return float(np.mean([operation.revenue for operation in self._operations]))

    @property
    def cycles(self) -> float:
        """The mean number of full cycles: the MWh put into a battery, divided by its capacity.

        For a battery of unlimited energy, the capacity is the range of its state of charge.
        """
        cycles = []
        for scenario in self._task.scenarios:
            stored = self.energy_stored(scenario)
            used = self.state_of_charge(scenario).max(axis=1)
            energy = np.where(self.sizes[:, 1] < np.inf, self.sizes[:, 1], used)
            cycles.append(np.maximum(stored, 0).sum(axis=1) / np.where(energy > 0, energy, np.inf))
        return float(np.mean(cycles))

    @cached_property
    def unserved(self) -> float:
        """The MWh of lost load with the batteries."""
        return unserved_energy(self.problems, self.dispatch)

    @cached_property
    def baseline_unserved(self) -> float:
        """The MWh of lost load without the batteries."""
        return unserved_energy(self.problems, self.baseline_dispatch)

    @cached_property
    def curtailment(self) -> float:
        """The MWh that curtailable generators could produce and do not, with the batteries."""
        return _curtailed_energy(self.problems, self.dispatch)

    @cached_property
    def baseline_curtailment(self) -> float:
        """The MWh that are curtailed without the batteries."""
        return _curtailed_energy(self.problems, self.baseline_dispatch)

    @cached_property
    def losses(self) -> float:
        """The MWh lost in lines and transformers with the batteries. The DC model has none."""
        return lost_energy(self.problems, self.dispatch)

    @cached_property
    def baseline_losses(self) -> float:
        """The MWh lost in lines and transformers without the batteries."""
        return lost_energy(self.problems, self.baseline_dispatch)

    @property
    def min_voltage(self) -> float | None:
        """The lowest per-unit voltage with the battery, or None under the DC model."""
        return min((float(voltage.min()) for voltage in self._voltages()), default=None)

    @property
    def max_voltage(self) -> float | None:
        """The highest per-unit voltage with the battery, or None under the DC model."""
        return max((float(voltage.max()) for voltage in self._voltages()), default=None)

    def _voltages(self) -> list[Floats]:
        voltages = (self.dispatch(s).voltage for s, p in enumerate(self.problems) if p.feeder)
        return [voltage for voltage in voltages if voltage is not None]

    @cached_property
    def _max_flows(self) -> tuple[Floats, Floats]:
        from sweep.solvers.exchange.flows import max_flows

        return max_flows(self.problems[0], self._bus_indices[0])

    @property
    def f_in(self) -> Floats:
        """F_in(t): the most that the rest of the grid can send to `bus`, in the first scenario."""
        return self._max_flows[0].copy()

    @property
    def f_out(self) -> Floats:
        """F_out(t): the most that the rest of the grid can take from `bus`."""
        return self._max_flows[1].copy()

    @cached_property
    def break_even_factor(self) -> float | None:
        """If no size pays, by what factor capital must get cheaper. Infinite if none would do."""
        if self.power or not self.battery.chooses_size or self.status == "time_limit":
            return None
        return self._task.size_search.break_even_factor(np.flatnonzero(self._task.allowed))

    def savings_by_count(self) -> list[float]:
        """Return the saving with 1, 2, … batteries, each number placed anew by the same method.

        The shares of a total power are added at their sizes instead, largest first.
        """
        savings, battery = [], self.battery
        for count in range(1, len(self.buses)):
            if battery.total_power is None:
                task = self._task.with_count(count)
                savings.append(float(task.savings_at(self._method(task).bus_indices).mean()))
                continue
            sizes, cuts = self.sizes[:count], self._task.fleet.cuts
            gross = cuts.evaluate(self._bus_indices[:count], sizes, -np.inf).savings
            capital = sizes.sum(axis=0) @ battery.rates(self._hours_modelled)
            savings.append(float(gross.mean() - capital))
        return [*savings, self.saving]

    @cached_property
    def redundant_buses(self) -> tuple[Hashable, ...]:
        """Buses whose batteries can all be left out without lowering the saving. One always stays.

        The batteries with the least throughput are tested first. If the sizes are chosen, the
        result is empty, because a redundant battery then gets size 0.
        """
        kept = list(self.buses)
        if len(kept) == 1 or self.battery.has_free_sizes:
            return ()
        throughput = sum(np.abs(operation.discharge).sum(axis=1) for operation in self._operations)
        for bus in [self.buses[row] for row in np.argsort(throughput, kind="stable")]:
            others = tuple(self._task.grid.position[other] for other in kept if other != bus)
            floor = self.saving - self._task.tolerance
            may_suffice = others and self._task.fleet.bound(others) >= floor
            if may_suffice and self._task.savings_at(others).mean() >= floor:
                kept.remove(bus)
        return tuple(bus for bus in self.buses if bus not in kept)

    def savings_by_month(self, scenario: int) -> Floats | None:
        """Return one battery's saving at each bus of `costs` in each of the scenario's months.

        Return None if the size is chosen.
        """
        if self.battery.chooses_size:
            return None
        bus_indices = np.array([self._task.grid.position[bus] for bus in self.costs])
        evaluate(evaluator := self._task.evaluator(scenario), bus_indices)
        return evaluator.by_month(bus_indices)

    def net_savings(self, powers: Floats, energies: Floats) -> Floats | None:
        """Return the saving less the capital cost at `bus`, for each of these sizes.

        Return None if the network model has no residual supply curves.
        """
        return self._task.size_search.net_savings(self._bus_indices[0], powers, energies)


def unserved_energy(problems: Sequence[Problem], dispatch_of: Dispatches) -> float:
    """Return the MWh of lost load, as a mean over the scenarios."""
    total = 0.0
    for scenario, problem in enumerate(problems):
        if problem.fleet.sheds.any() and (shed := dispatch_of(scenario).unserved) is not None:
            total += float(shed.sum()) * problem.hours
    return total / len(problems)


def lost_energy(problems: Sequence[Problem], dispatch_of: Dispatches) -> float:
    """Return the MWh lost in lines and transformers, as a mean over the scenarios."""
    total = 0.0
    for scenario, problem in enumerate(problems):
        if problem.feeder and (losses := dispatch_of(scenario).losses) is not None:
            total += float(losses.sum()) * problem.hours
    return total / len(problems)


def _storage_profits(problems: Sequence[Problem], dispatch_of: Dispatches) -> Floats:
    """Return each existing unit's revenue less its wear, as a mean over the scenarios."""
    profits = np.zeros(len(problems[0].storage))
    for scenario, problem in enumerate(problems if len(profits) else ()):
        dispatch, position = dispatch_of(scenario), problem.grid.position
        assert dispatch.storage_charge is not None
        assert dispatch.storage_discharge is not None
        price = dispatch.nodal_price[[position[unit.bus] for unit in problem.storage]]
        margin = price - [unit.wear for unit in problem.storage]
        earned = margin * dispatch.storage_discharge - price * dispatch.storage_charge
        profits += earned.sum(axis=1) * problem.hours
    return profits / len(problems)


def _curtailed_energy(problems: Sequence[Problem], dispatch_of: Dispatches) -> float:
    """Return the MWh curtailed in the mean scenario. On a feeder, all local units count."""
    total = 0.0
    for scenario, problem in enumerate(problems):
        fleet = problem.fleet
        rows = np.flatnonzero(
            problem.feeder.is_local(fleet) if problem.feeder else fleet.curtailable
        )
        if rows.size:
            unused = fleet.high[rows] - dispatch_of(scenario).output[rows]
            total += float(np.maximum(unused, 0).sum()) * problem.hours
    return total / len(problems)
