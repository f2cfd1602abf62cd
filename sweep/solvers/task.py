"""What a method is asked, what it answers, and the exact costs that its answer is judged by."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sweep.model.arrays import Floats, Ints
from sweep.model.batch import Batch
from sweep.model.battery import Battery
from sweep.model.errors import InputError, unknown
from sweep.model.grid import Grid
from sweep.model.problem import Problem
from sweep.solvers import cactus
from sweep.solvers.costing import TIE, Costing, IntervalCosting, settle, settle_best
from sweep.solvers.spread import Spread

SEARCHES = ("all", "best")


def first_best(savings: Floats, tolerance: Floats | float) -> Ints:
    """Along the last axis, the first bus that ties with the best. NaN marks an unsolved bus."""
    floor = np.fmax.reduce(savings, axis=-1) - tolerance
    return np.asarray(np.argmax(savings >= floor[..., None], axis=-1))


@dataclass(frozen=True)
class Costs:
    """One battery at each bus in turn, in each of S scenarios."""

    baseline: Floats  # (S,)
    savings: Floats  # (S, n); NaN for a bus that was not solved
    #: Mean savings this close to the best tie with it.
    tolerance: float

    @property
    def best(self) -> int:
        return int(first_best(self.savings.mean(axis=0), self.tolerance))


@dataclass(frozen=True)
class Pick:
    """A method's answer."""

    #: Positions in `grid.buses`, one per battery.
    rows: tuple[int, ...]
    claimed_cost: float | None = None
    #: How far the claimed cost may lie above the optimum, in money. None if nothing is proved.
    gap: float | None = None
    timed_out: bool = False
    #: Given by a method that times itself, so as to keep modelling apart.
    seconds: float | None = None
    build_seconds: float = 0.0
    #: Given by a method that works out true costs in a way of its own.
    costs: Costs | None = None


@dataclass(frozen=True)
class Task:
    """Place `battery` once for all of `problems`, which are equally likely scenarios."""

    problems: Sequence[Problem]
    battery: Battery = field(default_factory=Battery)
    search: str = "all"
    spread: Spread = field(default_factory=Spread)

    def __post_init__(self) -> None:
        if not self.problems or not all(isinstance(p, Problem) for p in self.problems):
            raise InputError("Give a sweep.Problem, or a list of them as scenarios.")
        if any(problem.grid.buses != self.grid.buses for problem in self.problems):
            raise InputError("All scenarios must have the same buses, in the same order.")
        if not isinstance(self.battery, Battery):
            raise InputError("battery must be a sweep.Battery.")
        if self.battery.count > self.grid.n_buses:
            raise InputError(
                f"{self.battery.count} batteries do not fit on {self.grid.n_buses} buses. "
                "Each needs a bus of its own."
            )
        if self.search not in SEARCHES:
            raise unknown("search", self.search, SEARCHES)

    @property
    def grid(self) -> Grid:
        return self.problems[0].grid

    @cached_property
    def _costings(self) -> dict[int, Costing]:
        return {}

    def costing(self, scenario: int) -> Costing:
        if scenario not in self._costings:
            problem = self.problems[scenario]
            self._costings[scenario] = IntervalCosting(problem, self.battery, self.spread)
        return self._costings[scenario]

    @cached_property
    def costs(self) -> Costs:
        baselines, savings, tolerances = zip(
            *map(self._cost, range(len(self.problems))), strict=True
        )
        return Costs(np.array(baselines), np.array(savings), float(np.mean(tolerances)))

    def _cost(self, scenario: int) -> tuple[float, Floats, float]:
        solved = cactus.exact(Batch.of(self.problems[scenario]), self.battery)
        if solved.verdict[0] == cactus.SOLVED:
            return solved.baseline[0, 0], solved.savings[0, 0], TIE * solved.savings.max()
        costing = self.costing(scenario)
        if self.search == "best" and len(self.problems) == 1:
            settle_best(costing)
        else:
            settle(costing, np.arange(self.grid.n_buses))
        savings = np.where(costing.exact, costing.savings, np.nan)
        return costing.baseline, savings, costing.tolerance(float(np.nanmax(savings)))

    def savings_at(self, rows: tuple[int, ...]) -> Floats:
        """The true saving in each scenario, with a battery at each of `rows`."""
        savings = self.costs.savings[:, rows[0]].copy()
        for scenario in np.flatnonzero(np.isnan(savings)).tolist():
            settle(self.costing(scenario), np.array(rows))
            savings[scenario] = self.costing(scenario).savings[rows[0]]
        return savings

    def discharge(self, rows: tuple[int, ...], scenario: int) -> Floats:
        """u(t) of each battery, of shape (len(rows), T)."""
        costing = self.costing(scenario)
        settle(costing, np.array(rows))
        return costing.discharge(rows[0])[None]
