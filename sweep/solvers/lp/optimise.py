"""Solve a program with two conditions that are not linear, by adding what enforces them on demand.

Quadratic costs get tangent cuts, because HiGHS is slow on them and refuses them with integers.
A battery that charges and discharges at once gets a binary for that period.
"""

from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np

from sweep.solvers.lp.highs import PRIMAL_SIMPLEX, WARM_DUAL_SIMPLEX, Highs
from sweep.solvers.lp.program import Basis, Program, between
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import SolverError, TimeLimitError

_MOST_ROUNDS = 200


def _none(width: int) -> Ints:
    return np.empty((0, width), np.int64)


@dataclass(frozen=True)
class Model:
    program: Program
    #: A typical power.
    base: float
    #: Columns (g, w) with w ≥ g² / base.
    squares: Ints = field(default_factory=lambda: _none(2))
    #: (charge column, discharge column, period): one of the two columns must be 0.
    exclusive: Ints = field(default_factory=lambda: _none(3))
    #: Added to the objective.
    constant: float = 0.0


@dataclass(frozen=True)
class Solution:
    #: With the cuts that were added.
    model: Model
    #: The solver after its last run, for duals and the basis.
    solver: Any
    values: Floats
    cost: float
    lower_bound: float
    timed_out: bool

    @property
    def accuracy(self) -> float:
        """How far `cost` may be off, apart from a time limit."""
        return max(self.wanted_accuracy, _missed(self.model, self.values))

    @property
    def wanted_accuracy(self) -> float:
        return float(self.solver.accuracy * (np.abs(self.model.program.cost) @ np.abs(self.values)))


@dataclass(frozen=True)
class Optimiser:
    solver: str = "highs"
    time_limit: float = np.inf
    #: Whether to end on an LP, with the integers fixed, so that there are duals.
    duals: bool = False

    def solve(
        self,
        model: Model,
        basis: Basis | None = None,
        start: tuple[Ints, Floats] | None = None,
        feasible: bool = True,
    ) -> Solution | None:
        """None if infeasible. `start` gives integers' values, and `feasible` describes `basis`."""
        deadline, best = perf_counter() + self.time_limit, None
        for round_ in range(_MOST_ROUNDS):
            if model.program.integers.any():
                try:
                    limit = max(deadline - perf_counter(), 0) if round_ else self.time_limit
                    found = self._mixed(model, start, limit)
                except TimeLimitError:
                    if best is None:
                        raise
                    return replace(best, timed_out=True)
            else:
                found = self._linear(
                    model, basis, PRIMAL_SIMPLEX if feasible else WARM_DUAL_SIMPLEX
                )
            if found is None:
                return None
            if not found.timed_out and (binaries := _with_binaries(found)):
                model = binaries
                continue
            best = found if best is None or found.cost < best.cost else best
            best = replace(best, lower_bound=found.lower_bound, timed_out=found.timed_out)
            settled = len(found.model.program.rows) == len(model.program.rows)
            if settled or found.timed_out or best.cost - best.lower_bound <= 2 * best.accuracy:
                return best
            if not model.program.integers.any():
                return best
            model = found.model
        raise SolverError("The cuts did not converge. Check the costs' units.")

    def optimum(self, model: Model, basis: Basis | None = None, start: Any = None) -> Solution:
        """For a model that is known to be feasible."""
        if (found := self.solve(model, basis, start)) is None:
            raise SolverError(
                "The solver found no solution to a feasible problem. Check the units."
            )
        return found

    def _open(self, model: Model, **options: Any) -> Any:
        if self.solver == "highs":
            return Highs(model.program, model.base, **options)
        from sweep.solvers.lp.other_solver import OtherSolver

        return OtherSolver(model.program, model.base, self.solver)

    def _linear(
        self, model: Model, basis: Basis | None, options: dict[str, Any]
    ) -> Solution | None:
        """Solve, add tangents where a square falls short, and repeat from the last basis."""
        for _ in range(_MOST_ROUNDS):
            solver = self._open(model, **(options if basis else {}))
            if basis:
                solver.start_from(basis.grown_to(model.program))
            if not solver.solve():
                return None
            found = _read(model, solver)
            if (cut := _with_cuts(found)) is None:
                return found
            model, basis, options = cut, solver.basis, WARM_DUAL_SIMPLEX
        raise SolverError("The cuts did not converge. Check the costs' units.")

    def _mixed(self, model: Model, start: Any, time_limit: float) -> Solution | None:
        """Solve once with integers. Then fix them, to refine the tangents and get duals."""
        solver = self._open(model)
        if start:
            solver.suggest(*start)
        if not solver.solve(time_limit):
            return None
        found, program = _read(model, solver), model.program
        if found.timed_out or not (self.duals or len(model.squares)):
            return found
        chosen = found.values[program.integers].round()
        fixed = replace(program.with_bounds(program.integers, chosen, chosen), integer=None)
        polished = self._linear(replace(model, program=fixed), None, {})
        if polished is None:
            raise SolverError("A solution did not survive rounding its integers. Check the units.")
        cut = replace(polished.model.program, columns=program.columns, integer=program.integer)
        return replace(polished, model=replace(model, program=cut), lower_bound=found.lower_bound)


def _shortfall(model: Model, values: Floats) -> Floats:
    """How far each square's column lies below the true square."""
    output, square = model.squares.T
    return np.asarray(values[output] ** 2 / model.base - values[square])


def _missed(model: Model, values: Floats) -> float:
    """The cost that the tangents so far leave out."""
    return float(model.program.cost[model.squares[:, 1]] @ _shortfall(model, values))


def _read(model: Model, solver: Any) -> Solution:
    values = solver.values
    missed = _missed(model, values)
    cost, bound = solver.objective + missed + model.constant, solver.lower_bound + model.constant
    return Solution(model, solver, values, float(cost), bound, solver.timed_out)


def _with_cuts(found: Solution) -> Model | None:
    """A tangent wherever a square falls short, until that costs less than the accuracy."""
    model = found.model
    short = _shortfall(model, found.values) > found.solver.resolution * model.base
    if not short.any() or found.cost - found.lower_bound <= found.wanted_accuracy / 4:
        return None
    output, square = model.squares[short].T
    at = found.values[output]
    tangents = model.program.terms((square, 1.0), (output, -2 * at / model.base))
    return replace(
        model, program=model.program.with_rows(tangents, between(-(at**2) / model.base, np.inf))
    )


def _with_binaries(found: Solution) -> Model | None:
    """The model with binaries wherever a battery charges and discharges at once, if any does."""
    charge, discharge, period = found.model.exclusive.T
    both = np.minimum(found.values[charge], found.values[discharge]) > 1e-7 * found.model.base
    return with_binaries(found.model, np.isin(period, period[both])) if both.any() else None


def with_binaries(model: Model, chosen: Any) -> Model:
    """Give the `chosen` pairs a binary: 1 allows charging, and 0 discharging."""
    program = model.program
    pairs = model.exclusive[chosen, :2]
    pairs = pairs[(program.columns[pairs, 1] > 0).all(axis=1)]
    (charge, discharge), (most_in, most_out) = pairs.T, program.columns[pairs, 1].T
    mode = len(program.cost) + np.arange(len(pairs))
    program = program.with_columns(between(0, 1, len(pairs)), integer=True)
    program = program.with_rows(
        program.terms((charge, 1.0), (mode, -most_in)), between(-np.inf, 0, len(pairs))
    )
    program = program.with_rows(
        program.terms((discharge, 1.0), (mode, most_out)), between(-np.inf, most_out)
    )
    return replace(model, program=program, exclusive=model.exclusive[~chosen])
