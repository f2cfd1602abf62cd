"""Many problems of one size, stacked into the arrays that kernels read.

A trial is one repetition of a study's experiment: a grid, with one or more equally likely scenarios
of load and price. A kernel is a function that Numba compiles. The closed-form solvers process a
whole stack at once. The other solvers require `Problem` objects, which a stack makes for one trial
at a time.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from sweep.model.feeder import Feeder
from sweep.model.fleet import Fleet
from sweep.model.grid import Grid
from sweep.model.problem import Problem
from sweep.model.storage import Storage, with_series
from sweep.support.arrays import Floats, Ints, frozen


class Lines(NamedTuple):
    """The grids of a stack's trials. The fields mean the same as in `Stack`."""

    grid: Grid | None
    n_buses: int
    ends: Ints
    n_lines: Ints
    limit: Floats
    admittance: Floats
    feeder: Feeder | None = None

    @classmethod
    def of(cls, grid: Grid, feeder: Feeder | None = None) -> "Lines":
        """Return the lines of a grid that all trials share."""
        ends, n_lines = grid.ends[None], np.array([grid.n_lines])
        limit, admittance = grid.limit[None], grid.admittance[None]
        return cls(grid, grid.n_buses, ends, n_lines, limit, admittance, feeder)

    @classmethod
    def from_ends(cls, ends: Ints, n_buses: int) -> "Lines":
        """Return unlimited lines of admittance 1 with these ends, which may be padded with −1."""
        n_lines = np.count_nonzero(ends[:, :, 0] >= 0, axis=1)
        shape = (1, ends.shape[1])
        limit, admittance = np.broadcast_to(np.inf, shape), np.broadcast_to(1.0, shape)
        return cls(None, n_buses, ends, n_lines, limit, admittance)

    @property
    def most_lines(self) -> int:
        """The length m of the axis of lines, including any padding but not DC lines."""
        return int(self.limit.shape[1])


@dataclass(frozen=True, eq=False)
class Stack:
    """B trials of S scenarios each, with n buses, at most m lines and T periods.

    An array whose first axis has length 1 is shared by all trials.
    """

    #: The grid whose buses and lines all trials share. If None, buses are labelled 1 … n.
    grid: Grid | None
    #: The bus indices of each line. A trial uses only its first `n_lines` lines, and the rest are
    #: padding. The DC lines of `grid` follow after the m lines.
    ends: Ints  # (B or 1, m, 2)
    n_lines: Ints  # (B or 1,)
    limit: Floats  # (B or 1, m)
    admittance: Floats  # (B or 1, m)
    price: Floats  # (B, S, T)
    demand: Floats  # (B, S, n, T)
    max_generation: Floats  # (B, S, n, T)
    #: None stands for zeros.
    min_generation: Floats | None = None  # (B, S, n, T)
    #: The length of a period.
    hours: float = 1.0
    #: The generators, if their costs differ. `price` is then not used.
    fleet: Fleet | None = None
    #: The data of the AC power flow, or None under the DC model.
    feeder: Feeder | None = None
    #: The price per MWh at which demand may go unserved.
    lost_load: float | None = None
    #: The existing storage, and any series of it as `with_series` takes them.
    storage: tuple[Storage, ...] = ()
    storage_series: Floats | None = None  # (B, S, rows, T)

    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                object.__setattr__(self, field.name, frozen(value))

    @classmethod
    def of(cls, problem: Problem) -> "Stack":
        """Return a stack of one trial with this one scenario, under the DC model."""
        grid = problem.grid
        return cls(
            grid,
            grid.ends[None],
            np.array([grid.n_lines]),
            grid.limit[None],
            grid.admittance[None],
            (np.zeros(problem.periods) if problem.price is None else problem.price)[None, None],
            problem.demand[None, None],
            problem.max_generation[None, None],
            problem.min_generation[None, None],
            problem.hours,
            problem.fleet if problem.price is None else None,
        )

    def __len__(self) -> int:
        return len(self.demand)

    @property
    def n_buses(self) -> int:
        """The number of buses, n."""
        return int(self.demand.shape[2])

    @property
    def buses(self) -> Sequence[Hashable]:
        """The labels of the buses."""
        return self.grid.buses if self.grid else range(1, self.n_buses + 1)

    @property
    def uniform_price(self) -> bool:
        """Whether power costs `price` at every bus: uniform costs, and nothing else to dispatch."""
        return not (self.fleet or self.feeder or self.storage) and self.lost_load is None

    def problems(self, trial: int) -> list[Problem]:
        """Return the scenarios of one trial, checked."""
        # The remainder selects row 0 of an array that all trials share.
        n_lines = self.n_lines[trial % len(self.n_lines)]
        limit = self.limit[trial % len(self.limit), :n_lines]
        admittance = self.admittance[trial % len(self.admittance), :n_lines]
        if self.grid:
            grid = self.grid.replace(limit=limit, admittance=admittance)
        else:
            ends = self.ends[trial % len(self.ends), :n_lines]
            grid = Grid(ends + 1, limit, admittance, self.buses)
        return [self._problem(grid, trial, scenario) for scenario in range(self.demand.shape[1])]

    def _problem(self, grid: Grid, trial: int, scenario: int) -> Problem:
        at = (trial, scenario)
        if self.fleet:
            fleet = self.fleet.cut(at, self.demand.shape[:2])
        else:
            high = self.max_generation[at]
            low = np.zeros(high.shape) if self.min_generation is None else self.min_generation[at]
            fleet = Fleet.at_uniform_price(low, high, self.price[at])
        series = None if self.storage_series is None else self.storage_series[at]
        return Problem.assemble(
            grid,
            self.demand[at],
            fleet,
            self.hours,
            lost_load=self.lost_load,
            feeder=self.feeder,
            storage=with_series(self.storage, series),
        )
