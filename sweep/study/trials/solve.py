"""Solve trials that were drawn together: all at once where kernels can, else one by one."""

from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from sweep.model.stack import Stack
from sweep.solvers.methods import heuristics
from sweep.solvers.methods.catalogue import Method, exact
from sweep.solvers.savings import cactus
from sweep.solvers.savings.bound import theorem8
from sweep.solvers.savings.costing import TIE
from sweep.solvers.task import Task, first_best
from sweep.store.schema import Status
from sweep.study.plan.cell import Cell
from sweep.study.trials.columns import Picks, Truth, method_columns, over_scenarios, trial_columns
from sweep.study.trials.per_bus import per_bus_columns
from sweep.support.arrays import Bools
from sweep.support.errors import InfeasibleError, NotApplicableError, TimeLimitError
from sweep.support.spread import Spread

T = TypeVar("T")
#: The methods that kernels run on whole tiles.
COMPILED = (exact, heuristics.algorithm1, heuristics.degree)


def describe_error(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:2000]


class Tile:
    def __init__(
        self, cell: Cell, stack: Stack, methods: Mapping[str, Method], spread: Spread
    ) -> None:
        self.stack, self._cell, self._spread = stack, cell, spread
        self._single = cell.battery.count == 1
        self._methods = methods
        # Beside slow methods a tile is small and the caches are cold, so one timing would mislead.
        self._timings = 1 if all(method in COMPILED for method in methods.values()) else 3
        solved, self._seconds = self._timed(cactus.exact, stack, cell.battery)
        savings = over_scenarios(solved.savings)
        highest = savings.max(axis=1)
        best = first_best(savings, TIE * highest)
        #: The trials whose exact answer the kernels gave.
        self._easy: Bools = (solved.verdict == cactus.SOLVED) & self._single
        best_saving = savings[np.arange(len(stack)), best]
        self._truth = Truth(
            solved.baseline, solved.savings, best, best_saving, TIE * highest, self._bound()
        )

    def _timed(self, kernel: Callable[..., T], *arguments: Any) -> tuple[T, float]:
        """The result, and the seconds per trial."""
        seconds = []
        for _ in range(self._timings):
            started = perf_counter()
            result = kernel(*arguments)
            seconds.append(perf_counter() - started)
        return result, min(seconds) / len(self.stack)

    def _bound(self) -> Any:
        stack = self.stack
        if not (self._single and stack.one_price):
            return np.full(len(stack), np.nan)
        found = theorem8(stack)
        holds = found.a2 & found.a3
        if stack.min_generation is not None:  # a generator that can consume acts as more demand
            holds &= stack.min_generation.min(axis=(2, 3)) >= 0
        if self._cell.battery.efficiency < 1:  # losses pay at a negative price, which it leaves out
            holds &= stack.price.min(axis=2) >= 0
        return over_scenarios(np.where(holds, found.saving, np.nan))

    def solve(self) -> dict[str, tuple[dict[str, Any], dict[int, str]]]:
        """Each method's columns, and its messages by trial."""
        stack, settings, methods = self.stack, self._cell.settings, self._methods
        picks = {
            name: Picks(len(stack), settings["scenarios"], self._cell.battery.count)
            for name in methods
        }
        for name, method in methods.items():
            if method in COMPILED and self._easy.any():
                self._all_at_once(method, picks[name])
        others = {name: method for name, method in methods.items() if method not in COMPILED}
        for trial in np.flatnonzero(~self._easy | bool(others)).tolist():
            self._spread.progress(0)
            self._one(trial, others if self._easy[trial] else methods, picks)
        shared = trial_columns(self._truth, self._single and settings["search"] == "all")
        shared |= {"n_buses": stack.n_buses, "n_lines": stack.n_lines}
        if settings["per_bus"]:
            shared |= per_bus_columns(stack, self._truth)
        return {
            name: (method_columns(self._truth, own, shared), own.message)
            for name, own in picks.items()
        }

    def _all_at_once(self, method: Method, picks: Picks) -> None:
        truth, easy, every = self._truth, self._easy, np.arange(len(self.stack))
        seconds, claimed = self._seconds, np.full(len(every), np.nan)
        if method is exact:
            rows, claimed = truth.best, over_scenarios(truth.baseline) - truth.best_saving
            picks.gap[easy] = 0
        elif method is heuristics.degree:
            degrees, seconds = self._timed(cactus.weighted_degrees, self.stack)
            rows = heuristics.highest(degrees)
        else:
            solved, seconds = self._timed(cactus.algorithm1, self.stack)
            savings = over_scenarios(solved.savings)
            rows = heuristics.highest(savings)
            claimed = over_scenarios(solved.baseline) - savings[every, rows]
            for trial in np.flatnonzero(easy & (solved.verdict != cactus.SOLVED)).tolist():
                picks.fail(trial, Status.NOT_APPLICABLE, heuristics.WHY_NOT[solved.verdict[trial]])
            easy = easy & (solved.verdict == cactus.SOLVED)
        picks.seconds[easy] = seconds
        picks.rows[easy, 0], picks.claimed_cost[easy] = rows[easy], claimed[easy]
        picks.saved[easy] = truth.savings[every, :, rows][easy]

    def _one(self, trial: int, methods: Mapping[str, Method], picks: Mapping[str, Picks]) -> None:
        cell, truth = self._cell, self._truth
        task = Task(self.stack.problems(trial), cell.battery, cell.settings["search"], self._spread)
        started = perf_counter()
        try:
            best = exact(task)
        except InfeasibleError as error:
            truth.best[trial] = -1
            for values in (truth.baseline, truth.savings, truth.best_saving, truth.bound):
                values[trial] = np.nan
            for name in methods:
                picks[name].fail(trial, Status.INFEASIBLE, str(error))
            return
        exact_seconds = perf_counter() - started
        if not self._easy[trial]:
            truth.baseline[trial], truth.savings[trial] = task.costs.baseline, task.costs.savings
            truth.best[trial], truth.tolerance[trial] = best.sites[0], task.tolerance
            truth.best_saving[trial] = over_scenarios(task.savings_at(best.sites)[None])[0]
        for name, method in methods.items():
            own, started = picks[name], perf_counter()
            try:
                pick = best if method is exact else method(task)
                elapsed = exact_seconds if method is exact else perf_counter() - started
                own.saved[trial] = task.savings_at(pick.sites)
            except NotApplicableError as error:
                own.fail(trial, Status.NOT_APPLICABLE, str(error))
            except TimeLimitError as error:
                own.fail(trial, Status.TIME_LIMIT, str(error))
                own.seconds[trial], own.build_seconds[trial] = error.seconds, error.build_seconds
            except Exception as error:
                own.fail(trial, Status.ERROR, describe_error(error))
            else:
                own.rows[trial], own.claimed_cost[trial], own.gap[trial] = (
                    pick.sites,
                    pick.claimed_cost,
                    pick.gap,
                )
                own.seconds[trial] = elapsed if pick.seconds is None else pick.seconds
                own.build_seconds[trial] = pick.build_seconds
                if pick.timed_out:
                    own.fail(
                        trial,
                        Status.TIME_LIMIT,
                        "This is the best solution found by the time limit.",
                    )
