"""A linear or mixed-integer program as plain arrays, and its scaling, for any solver."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sweep.support.arrays import Bools, Floats, Ints

#: The two columns of an array of bounds.
LOWER, UPPER = 0, 1
#: The status of a column or a row in a basis, numbered as in HiGHS.
AT_LOWER, BASIC = 0, 1


class Basis(NamedTuple):
    """A simplex basis: the status of each column and each row."""

    columns: Ints
    rows: Ints

    def grown_to(self, program: "Program") -> "Basis":
        """Extend the basis to a larger program, with new columns at their lower bound.

        New rows are basic, that is, not binding.
        """
        more_rows = len(program.rows) - len(self.rows)
        more_columns = len(program.cost) - len(self.columns)
        return Basis(
            np.pad(self.columns, (0, more_columns), constant_values=AT_LOWER),
            np.pad(self.rows, (0, more_rows), constant_values=BASIC),
        )


@dataclass(frozen=True)
class Program:
    """The program to minimise cost · x, with matrix · x within `rows` and x within `columns`."""

    cost: Floats
    #: A SciPy sparse array.
    matrix: Any
    #: The (count, 2) LOWER and UPPER bounds: `rows` on matrix · x, and `columns` on x.
    rows: Floats
    columns: Floats
    #: Which columns must be integers. None means that none must.
    integer: Bools | None = None

    @property
    def integers(self) -> Bools:
        """The mask of integer columns, also for a program that has none."""
        return np.zeros(len(self.cost), bool) if self.integer is None else self.integer

    def with_rows(self, matrix: Any, bounds: Floats) -> "Program":
        """Return the program with these rows appended."""
        stacked = sparse.vstack([self.matrix, matrix], format="csr")
        return replace(self, matrix=stacked, rows=np.vstack([self.rows, bounds]))

    def with_columns(self, bounds: Floats, matrix: Any = None, integer: bool = False) -> "Program":
        """Append columns of zero cost. `matrix` holds their coefficients in the existing rows."""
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
        """Return the program with new bounds on these columns."""
        bounds = self.columns.copy()
        bounds[columns, LOWER], bounds[columns, UPPER] = low, high
        return replace(self, columns=bounds)

    def terms(self, *pairs: tuple[Any, Any]) -> Any:
        """Return a matrix for `with_rows`, from pairs of (columns, weights).

        Row k is the sum over the pairs of weights[k] · x[columns[k]]. A weight may be a scalar.
        """
        first_columns, _ = pairs[0]
        count = np.size(first_columns)
        columns = np.concatenate([np.ravel(column) for column, _ in pairs])
        weights = np.concatenate([np.broadcast_to(weight, count) for _, weight in pairs])
        rows = np.tile(np.arange(count), len(pairs))
        return sparse.csr_array((weights, (rows, columns)), (count, len(self.cost)), dtype=float)


def between(low: Any, high: Any, count: int | None = None) -> Floats:
    """Return (count, 2) bounds. Without `count`, the sizes of `low` and `high` decide it."""
    pairs = np.stack(np.broadcast_arrays(np.ravel(low), np.ravel(high)), axis=1).astype(float)
    return pairs if count is None else np.array(np.broadcast_to(pairs, (count, 2)))


def magnitude(values: Floats) -> float:
    """Return the power of two nearest the mean size of the finite, non-zero values, or else 1.

    Dividing by a power of two causes no rounding error.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(2.0 ** np.round(np.log2(sizes.mean()))) if sizes.size else 1.0


class Scaling(NamedTuple):
    """The units in which a solver sees a program, chosen so that powers and costs are about 1.

    Solvers' tolerances are absolute. With this scaling, a grid in kW gives the same answer as one
    in GW.
    """

    #: The unit of each column: the base power, or 1 for an integer.
    columns: Floats
    #: The unit of every row.
    base_power: float
    #: The unit of the objective.
    base_cost: float

    @classmethod
    def of(cls, program: Program, base_power: float) -> "Scaling":
        """Return the scaling for a program whose typical power is `base_power`."""
        columns = np.where(program.integers, 1.0, base_power)
        base_cost = magnitude(program.cost * columns) if program.cost.any() else base_power
        return cls(columns, base_power, base_cost)

    def apply(self, program: Program) -> Program:
        """Return the program in these units, with its matrix stored by column."""
        matrix = sparse.csc_array(program.matrix, copy=True)
        entries_per_column = np.diff(matrix.indptr)
        matrix.data = matrix.data * np.repeat(self.columns / self.base_power, entries_per_column)
        return Program(
            cost=program.cost * self.columns / self.base_cost,
            matrix=matrix,
            rows=program.rows / self.base_power,
            columns=program.columns / self.columns[:, None],
            integer=program.integer,
        )
