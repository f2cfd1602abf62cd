"""The answer to a problem."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import numpy as np

from sweep.model.arrays import Floats
from sweep.model.battery import Battery
from sweep.model.errors import InputError
from sweep.model.problem import Problem

if TYPE_CHECKING:
    import polars as pl


class Details(Protocol):
    """What a solver works out only when it is asked."""

    def discharge(self, scenario: int) -> Floats: ...
    def max_flows(self, scenario: int) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the batteries stand and what the grid then costs, as a mean over the scenarios."""

    buses: tuple[Hashable, ...]
    #: The true cost with these buses, and J0, the cost without a battery.
    cost: float
    baseline_cost: float
    #: J(b) for one battery, at every bus that was solved.
    costs: Mapping[Hashable, float] = field(repr=False)
    #: The solved buses that tie for the best single battery.
    ties: tuple[Hashable, ...] = field(repr=False)
    #: The cost that the method itself computed, if any.
    claimed_cost: float | None = field(repr=False)
    #: How far `cost` may lie above the optimum. None for a method that proves nothing.
    gap: float | None = field(repr=False)
    #: "ok", or "time_limit" for the best solution found by then.
    status: str
    battery: Battery = field(repr=False)
    problems: tuple[Problem, ...] = field(repr=False)
    _details: Details = field(repr=False)

    @property
    def bus(self) -> Hashable:
        return self.buses[0]

    @property
    def saving(self) -> float:
        return self.baseline_cost - self.cost

    @property
    def proved(self) -> bool:
        """Whether no other placement costs less."""
        return self.gap == 0

    @property
    def f_in(self) -> Floats:
        """F_in(t): the most that the rest of the grid can send to `bus`, in the first scenario."""
        return np.asarray(self._details.max_flows(0)[0])

    @property
    def f_out(self) -> Floats:
        """F_out(t): the most that the rest of the grid can take from `bus`."""
        return np.asarray(self._details.max_flows(0)[1])

    def _check(self, scenario: int) -> int:
        if scenario not in range(len(self.problems)):
            raise InputError(f"No scenario {scenario!r}. Give 0 to {len(self.problems) - 1}.")
        return scenario

    def schedule(self, scenario: int = 0) -> "pl.DataFrame":
        """A row per battery and period.

        `charge` is MW drawn from the grid, negative when discharging. `state_of_charge` is MWh at
        the period's end, from the lowest start that keeps it from falling below zero.
        """
        import polars as pl

        charge = 0.0 - self._details.discharge(self._check(scenario))
        problem, one_way = self.problems[scenario], self.battery.efficiency**0.5
        stored = np.where(charge > 0, charge * one_way, charge / one_way) * problem.hours
        level = np.cumsum(stored, axis=1)
        columns = {
            "bus": np.repeat([str(bus) for bus in self.buses], problem.periods),
            "period": np.tile(np.arange(problem.periods), len(self.buses)),
            "charge": charge.ravel(),
            "state_of_charge": (level - level.min(axis=1, keepdims=True)).ravel(),
        }
        if problem.price is not None:
            columns["price"] = np.tile(problem.price, len(self.buses))
        return pl.DataFrame(columns)
