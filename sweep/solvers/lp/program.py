"""A linear or mixed-integer program as plain arrays, whoever solves it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sweep.support.arrays import Bools, Floats, Ints

#: A column's or row's place in a basis, numbered as in HiGHS.
AT_LOWER, BASIC = 0, 1


class Basis(NamedTuple):
    columns: Ints
    rows: Ints

    def grown_to(self, program: "Program") -> "Basis":
        """Further columns rest at their lower bound, and further rows are slack."""
        more_rows, more_columns = (
            len(program.rows) - len(self.rows),
            len(program.cost) - len(self.columns),
        )
        return Basis(
            np.pad(self.columns, (0, more_columns), constant_values=AT_LOWER),
            np.pad(self.rows, (0, more_rows), constant_values=BASIC),
        )


@dataclass(frozen=True)
class Program:
    """Minimise cost·x, with rows[:, 0] ≤ matrix·x ≤ rows[:, 1] and x within `columns`."""

    cost: Floats
    matrix: Any
    rows: Floats
    columns: Floats
    integer: Bools | None = None

    @property
    def integers(self) -> Bools:
        return np.zeros(len(self.cost), bool) if self.integer is None else self.integer

    def with_rows(self, matrix: Any, bounds: Floats) -> "Program":
        stacked = sparse.vstack([self.matrix, matrix], format="csr")
        return replace(self, matrix=stacked, rows=np.vstack([self.rows, bounds]))

    def with_columns(self, bounds: Floats, matrix: Any = None, integer: bool = False) -> "Program":
        """The new columns cost nothing. `matrix` is their part of the present rows."""
        count = len(bounds)
        matrix = sparse.csr_array((len(self.rows), count)) if matrix is None else matrix
        return Program(
            np.pad(self.cost, (0, count)),
            sparse.hstack([self.matrix, matrix], format="csr"),
            self.rows,
            np.vstack([self.columns, bounds]),
            np.pad(self.integers, (0, count), constant_values=integer),
        )

    def with_bounds(self, columns: Any, low: Any, high: Any) -> "Program":
        bounds = self.columns.copy()
        bounds[columns, 0], bounds[columns, 1] = low, high
        return replace(self, columns=bounds)

    def terms(self, *pairs: tuple[Any, Any]) -> Any:
        """A matrix whose row k sums weight[k]·x[column[k]] over the (column, weight) pairs."""
        count = np.size(pairs[0][0])
        columns = np.concatenate([np.ravel(column) for column, _ in pairs])
        weights = np.concatenate([np.broadcast_to(weight, count) for _, weight in pairs])
        rows = np.tile(np.arange(count), len(pairs))
        return sparse.csr_array((weights, (rows, columns)), (count, len(self.cost)), dtype=float)


def side_by_side(programs: Sequence[Program]) -> Program:
    return Program(
        np.concatenate([program.cost for program in programs]),
        sparse.block_diag([program.matrix for program in programs], format="csr"),
        np.vstack([program.rows for program in programs]),
        np.vstack([program.columns for program in programs]),
    )


def between(low: Any, high: Any, count: int | None = None) -> Floats:
    """Bounds of shape (count, 2)."""
    pairs = np.stack(np.broadcast_arrays(np.ravel(low), np.ravel(high)), axis=1).astype(float)
    return pairs if count is None else np.array(np.broadcast_to(pairs, (count, 2)))


def magnitude(values: Floats) -> float:
    """A power of two near the typical size of `values`, so that dividing by it loses nothing."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(2.0 ** np.round(np.log2(sizes.mean()))) if sizes.size else 1.0


class Scaling(NamedTuple):
    """Solvers' tolerances are absolute, so every solver sees powers and costs of about 1.

    A grid in kW then gives the same answer as in GW.
    """

    #: What 1 stands for: in each column, in the rows, and in the objective.
    columns: Floats
    base: float
    money: float

    @classmethod
    def of(cls, program: Program, base: float) -> "Scaling":
        columns = np.where(program.integers, 1.0, base)
        return cls(columns, base, magnitude(program.cost * columns) if program.cost.any() else base)

    def apply(self, program: Program) -> Program:
        matrix = sparse.csc_array(program.matrix, copy=True)
        matrix.data = matrix.data * np.repeat(self.columns / self.base, np.diff(matrix.indptr))
        cost, bounds = (
            program.cost * self.columns / self.money,
            program.columns / self.columns[:, None],
        )
        return Program(cost, matrix, program.rows / self.base, bounds, program.integer)
