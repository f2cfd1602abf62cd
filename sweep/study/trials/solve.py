"""Solve one stack of trials by every method.

A stack is a group of trials that are drawn and solved together in shared arrays. A cactus is a grid
in which no line lies on more than one ring. Under a uniform price, the savings on trees and cacti
have closed forms, which solve the whole stack in one call. Some methods also have a stacked form,
which chooses the buses of all trials at once.

Any trial that the closed forms cannot solve, any method without a stacked form, and any metric goes
trial by trial through a `Task`, the general solver of one problem.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from sweep.model.grid import candidate_mask
from sweep.model.stack import Stack
from sweep.sampling.streams import Streams
from sweep.solvers.answers import Costs, over_scenarios
from sweep.solvers.methods.catalogue import Method, exact, is_exact
from sweep.solvers.methods.stacked import STACKED
from sweep.solvers.route import Route, route
from sweep.solvers.savings import cactus
from sweep.solvers.savings.bound import saving_bound
from sweep.solvers.solved import lost_energy, unserved_energy
from sweep.solvers.task import Task
from sweep.store.schema import Status
from sweep.study.plan.cell import Cell
from sweep.study.plan.metrics import Metric, measure
from sweep.study.trials.betweenness import betweenness
from sweep.study.trials.columns import Optimum, Outcome, method_columns, trial_columns
from sweep.study.trials.watch import Watch
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InfeasibleError, NotApplicableError, TimeLimitError
from sweep.support.spread import Spread
from sweep.support.statistics import wins

T = TypeVar("T")


def describe_error(error: BaseException) -> str:
    """Return the text that a row stores for an exception."""
    return f"{type(error).__name__}: {error}"[:2000]


class StackSolver:
    """The solver of one stack. Building it applies the closed forms, and `solve` does the rest."""

    def __init__(
        self,
        cell: Cell,
        stack: Stack,
        repetitions: Ints,
        methods: Mapping[str, Method],
        metrics: Mapping[str, Metric],
        spread: Spread,
    ) -> None:
        self._stack, self._cell, self._spread = stack, cell, spread
        self._repetitions, self._methods, self._metrics = repetitions, methods, metrics
        # How often to time a call on the whole stack. If slow methods also run, the stack is small
        # and the processor's caches are cold, so take the fastest of three timings.
        self._timings = 1 if all(method in STACKED for method in methods.values()) else 3
        result, self._exact_seconds = cactus.unsolved(stack), 0.0
        # The grids of a stack may differ, so ask for the solver as if all were cacti. The verdict
        # of `cactus.exact` then tells which trials it has solved.
        if_cactus = route(uniform_price=stack.uniform_price, cactus=True, battery=cell.battery)
        if if_cactus is Route.CLOSED_FORM:
            result, self._exact_seconds = self._timed(cactus.exact, stack, cell.battery.device)
        self._allowed = None
        excluded = stack.grid.excluded if stack.grid else ()
        if excluded or "candidates" in cell.settings:
            self._allowed = candidate_mask(stack.buses, cell.settings.get("candidates"), excluded)
            result.savings[..., ~self._allowed] = np.nan
        self._has_closed_form = result.verdict == cactus.SOLVED
        costs = Costs.in_closed_form(result.baseline, result.savings)
        best = costs.best
        self._optimum = Optimum(
            costs,
            best,
            best_saving=costs.mean_savings[np.arange(len(stack)), best],
            bound=over_scenarios(saving_bound(stack, cell.battery)),
        )
        trials, scenarios = costs.baseline.shape
        most_buses = cell.battery.count if cell.battery.total_power is None else stack.n_buses
        self._outcomes = {name: Outcome(trials, scenarios, most_buses) for name in methods}

    def solve(self, watch: Watch, start: int) -> dict[str, tuple[dict[str, Any], dict[int, str]]]:
        """Return each method's columns, and its messages by trial.

        `start` is the index in the batch of the stack's first trial, which `watch` reports.
        """
        stack, settings, methods = self._stack, self._cell.settings, self._methods
        unstacked = {name: method for name, method in methods.items() if method not in STACKED}
        if self._has_closed_form.any():
            for name in methods.keys() - unstacked.keys():
                self._solve_stacked(methods[name], self._outcomes[name])
        needs_task = ~self._has_closed_form | bool(unstacked or self._metrics)
        for trial in np.flatnonzero(needs_task).tolist():
            self._spread.progress(0)
            watch.trials(start + trial, start + trial + 1)
            search, candidates = settings["search"], settings.get("candidates")
            new_rng = partial(
                Streams(settings["seed"], self._repetitions[[trial]]).generator, "method"
            )
            problems, battery = stack.problems(trial), self._cell.battery
            task = Task(problems, battery, search, self._spread, candidates, new_rng)
            if remaining := unstacked if self._has_closed_form[trial] else methods:
                self._solve_trial(trial, task, remaining, watch)
            if self._metrics:
                self._measure_trial(trial, task, watch)
        watch.trials(start, start + len(stack))
        every_bus = not self._cell.battery.is_fleet and settings["search"] == "all"
        shared = trial_columns(self._optimum, every_bus, self._allowed)
        shared |= {"n_buses": stack.n_buses, "n_lines": stack.n_lines}
        if settings["per_bus"]:
            shared |= _per_bus_columns(stack, self._optimum)
        return {
            name: (method_columns(self._optimum, outcome, shared), outcome.message)
            for name, outcome in self._outcomes.items()
        }

    def _timed(self, function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
        """Call a function of the whole stack. Return its result and seconds per trial."""
        seconds = []
        for _ in range(self._timings):
            started = perf_counter()
            result = function(*arguments)
            seconds.append(perf_counter() - started)
        return result, min(seconds) / len(self._stack)

    def _solve_stacked(self, method: Method, outcome: Outcome) -> None:
        """Run a method's stacked form, and keep its answers to the trials with a closed form."""
        costs, trials = self._optimum.costs, np.arange(len(self._stack))
        (choice, refusals), seconds = self._timed(STACKED[method], self._stack, costs)
        seconds = self._exact_seconds if method is exact else seconds
        outcome.choice.put(slice(None), replace(choice, seconds=seconds))
        outcome.savings[:] = costs.savings[trials, :, choice.bus_indices[:, 0]]
        for trial in np.flatnonzero(~self._has_closed_form).tolist():
            outcome.clear(trial)
        for trial, reason in refusals.items():
            if self._has_closed_form[trial]:
                outcome.clear(trial)
                outcome.mark(trial, Status.NOT_APPLICABLE, reason)

    def _solve_trial(
        self, trial: int, task: Task, methods: Mapping[str, Method], watch: Watch
    ) -> None:
        """Solve one trial exactly, and then by each of `methods`.

        A method that fails marks only its own row.
        """
        started = perf_counter()
        reference = next(filter(is_exact, self._methods.values()), exact)
        try:
            best = reference(task)
        except InfeasibleError as error:
            self._optimum.clear(trial)
            for name in methods:
                self._outcomes[name].mark(trial, Status.INFEASIBLE, str(error))
            return
        best = replace(best, seconds=perf_counter() - started)
        fallback_note = self._spread.take_fallback_note()
        if not self._has_closed_form[trial]:
            costs = replace(task.costs, tolerance=task.tolerance)
            self._optimum.put(trial, costs, best.bus_indices[0], task.savings_at(best.bus_indices))
        for name, method in methods.items():
            watch.method(list(self._methods).index(name))
            outcome, started = self._outcomes[name], perf_counter()
            try:
                choice = best if method is reference else method(task)
                if choice.seconds is None:
                    choice = replace(choice, seconds=perf_counter() - started)
                outcome.savings[trial] = task.savings_at(choice.bus_indices)
                outcome.put_extras(trial, self._extras(task, choice.bus_indices))
            except NotApplicableError as error:
                outcome.mark(trial, Status.NOT_APPLICABLE, str(error))
            except TimeLimitError as error:
                outcome.mark(trial, Status.TIME_LIMIT, str(error))
                outcome.choice.seconds[trial] = error.seconds
                outcome.choice.build_seconds[trial] = error.build_seconds
            except Exception as error:
                outcome.mark(trial, Status.ERROR, describe_error(error))
            else:
                outcome.choice.put(trial, choice)
                note = self._spread.take_fallback_note() or fallback_note
                if choice.timed_out:
                    message = "This is the best solution found by the time limit."
                    outcome.mark(trial, Status.TIME_LIMIT, message)
                elif best.timed_out and best.gap > 0:
                    message = (
                        "The reference solve reached its time limit, so the optimum may save up to "
                        f"{best.gap:.6g} more than this row assumes."
                    )
                    outcome.mark(trial, Status.TIME_LIMIT, message)
                elif note:
                    outcome.mark(trial, Status.OK, note)

    def _measure_trial(self, trial: int, task: Task, watch: Watch) -> None:
        """Compute the metrics for each method that has chosen buses in this trial."""
        for index, outcome in enumerate(self._outcomes.values()):
            chosen = outcome.choice.bus_indices[trial]
            if bus_indices := tuple(chosen[chosen >= 0].tolist()):
                watch.method(index)
                outcome.put_extras(trial, measure(task, bus_indices, self._metrics))

    def _extras(self, task: Task, bus_indices: tuple[int, ...]) -> dict[str, float]:
        """Return the optional columns that apply: the chosen size, the lost load and the losses."""
        extras = {}
        if task.battery.has_free_sizes:
            sizes = task.sizes_at(bus_indices)
            extras["power"], extras["energy"] = sizes.sum(axis=0)
            extras["capital_cost"] = task.size_search.capital_cost(sizes)
        energies = {}
        if self._stack.lost_load is not None:
            energies["unserved"] = unserved_energy
        if self._stack.feeder:
            energies["losses"] = lost_energy
        operations = task.operations_at(bus_indices) if energies else []
        for name, energy in energies.items():
            extras[name] = energy(task.problems, lambda s: operations[s].dispatch)
            baseline = energy(task.problems, lambda s: task.model(s).baseline_dispatch)
            extras[f"baseline_{name}"] = baseline
        return extras


def _per_bus_columns(stack: Stack, optimum: Optimum) -> dict[str, Any]:
    """Return the columns that `per_bus` adds: a list per trial, in the order of the buses."""
    without_padding = (ends[ends[:, 0] >= 0] for ends in stack.ends)
    centrality = [_betweenness(stack.n_buses, ends.tobytes()) for ends in without_padding]
    costs = optimum.costs
    by_bus = costs.savings.transpose(0, 2, 1)
    best, tie_share = by_bus.max(axis=1, keepdims=True), optimum.tie_share[:, None, None]
    return {
        "bus_costs": over_scenarios(costs.baseline)[:, None] - costs.mean_savings,
        "bus_degree": cactus.weighted_degrees(stack),
        "bus_betweenness": np.broadcast_to(centrality, (len(stack), stack.n_buses)),
        "bus_wins": wins(by_bus, best, tie_share),
    }


@lru_cache(maxsize=1)
def _betweenness(n_buses: int, ends: bytes) -> Floats:
    """Return the betweenness centrality. Most cells have one grid, so the last one is kept."""
    return betweenness(n_buses, np.frombuffer(ends, np.int64).reshape(-1, 2))
