"""Solve a program with two conditions that are not linear, by a sequence of LPs or MILPs.

Problem.

    minimise    cost · x + constant
    subject to  the program's rows, bounds and integers
                w ≥ g² / base    for each pair of columns (g, w) in `squares`
                c · d = 0        for each pair of columns (c, d) in `exclusive`.

The first condition gives quadratic costs: g is a generator's output, w is the column that bears the
cost, and `base` is a typical power. The second keeps a battery's charge c and discharge d from
being positive simultaneously.

Method. Both conditions are left out at first, and enforced only where a solution violates them.

- A square gets the tangent w ≥ (2 g₀ g − g₀²) / base at the solution's g₀. This is the textbook
  cutting-plane method known as Kelley's. HiGHS's own quadratic solver is slow, and takes no
  integers.
- An exclusive pair gets a binary z, with c ≤ z · max c and d ≤ (1 − z) · max d. So do the other
  pairs of the same period. The order of adding tangents and binaries is this project's own.

Each program is a relaxation, so its optimum is a lower bound. A solution's cost, with the true
squares put in, is an upper bound. The search ends when the two bounds meet, within the solver's
accuracy.

Cost. One solve if neither condition is violated. Otherwise each round of tangents is an LP that
starts from the last basis, and each round of binaries is a MILP. Either loop stops with a
SolverError after 200 rounds.
"""

from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np

from sweep.solvers.lp.highs import PRIMAL_SIMPLEX, WARM_DUAL_SIMPLEX, Highs
from sweep.solvers.lp.program import UPPER, Basis, Program, between
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.errors import SolverError, TimeLimitError

_MAX_ROUNDS = 200
#: A charge or discharge below this share of the base power counts as zero.
_ZERO_POWER = 1e-7

#: Integer columns, and their values in a first solution.
Start = tuple[Ints, Floats]


@dataclass(frozen=True)
class Model:
    """A program with the two conditions that it cannot express itself."""

    program: Program
    #: The base power, which is a typical power in the program.
    base: float
    #: Rows of (column g, column w), where w ≥ g² / base.
    squares: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))
    #: Rows of (charge column, discharge column, period), where one of the two columns must be 0.
    exclusive: Ints = field(default_factory=lambda: np.empty((0, 3), np.int64))
    #: A constant that is added to the objective.
    constant: float = 0.0


@dataclass(frozen=True)
class Solution:
    """The best solution that was found for a model."""

    #: The model with the tangents and binaries that were added.
    model: Model
    #: The `Highs` or `OtherSolver` after its last run, for duals and the basis.
    solver: Any
    values: Floats
    #: The objective with the true squares.
    cost: float
    lower_bound: float
    timed_out: bool

    @property
    def accuracy(self) -> float:
        """How far `cost` may be from the optimum, unless a time limit stopped the search."""
        return max(self.solver_accuracy, _missing_cost(self.model, self.values))

    @property
    def solver_accuracy(self) -> float:
        """How far `cost` may be off because of the solver's tolerances alone."""
        return float(self.solver.accuracy * (np.abs(self.model.program.cost) @ np.abs(self.values)))


@dataclass(frozen=True)
class Optimiser:
    """A choice of solver and its settings, with which to solve models."""

    #: "highs", or a solver's name in Pyomo.
    solver: str = "highs"
    #: In seconds, for all rounds together. It applies only to MILPs.
    time_limit: float = np.inf
    #: HiGHS's options for MILPs. Reaching a limit on the nodes counts as running out of time.
    milp_options: dict[str, Any] = field(default_factory=dict)

    def solve(
        self, model: Model, basis: Basis | None = None, start: Start | None = None
    ) -> Solution | None:
        """Return the best solution, or None if the model is infeasible.

        An LP starts from `basis`, which should be primal feasible, and a MILP from `start`.
        """
        deadline, best = perf_counter() + self.time_limit, None
        for round_number in range(_MAX_ROUNDS):
            has_integers = model.program.integers.any()
            if has_integers:
                seconds_left = self.time_limit
                if round_number > 0:
                    seconds_left = max(deadline - perf_counter(), 0)
                try:
                    solution = self._solve_milp(model, start, seconds_left)
                except TimeLimitError:
                    if best is None:
                        raise
                    return replace(best, timed_out=True)
            else:
                solution = self._solve_lp(model, basis, PRIMAL_SIMPLEX)
            if solution is None:
                return None
            if not solution.timed_out and (extended := _with_needed_binaries(solution)):
                model = extended
                continue
            if best is None or solution.cost < best.cost:
                best = solution
            best = replace(best, lower_bound=solution.lower_bound, timed_out=solution.timed_out)
            # New tangents may change the best integers, so only a MILP needs another round.
            has_new_tangents = len(solution.model.program.rows) > len(model.program.rows)
            if solution.timed_out or not (has_integers and has_new_tangents):
                return best
            if best.cost - best.lower_bound <= 2 * best.accuracy:
                return best
            model = solution.model
        raise SolverError("The cuts did not converge. Check the costs' units.")

    def optimum(
        self, model: Model, basis: Basis | None = None, start: Start | None = None
    ) -> Solution:
        """Solve a model that is known to be feasible. Raise SolverError if the solver disagrees."""
        solution = self.solve(model, basis, start)
        if solution is None:
            raise SolverError(
                "The solver found no solution to a feasible problem. Check the units."
            )
        return solution

    def _load(self, model: Model, **options: Any) -> Any:
        """Return a solver that holds the model's program. Only HiGHS uses the options."""
        if self.solver == "highs":
            return Highs(model.program, model.base, **options)
        from sweep.solvers.lp.other_solver import OtherSolver

        return OtherSolver(model.program, model.base, self.solver)

    def _solve_lp(
        self, model: Model, basis: Basis | None, options: dict[str, Any]
    ) -> Solution | None:
        """Solve, add tangents where a square falls short, and repeat from the last basis."""
        for _ in range(_MAX_ROUNDS):
            if basis is None:
                solver = self._load(model)
            else:
                solver = self._load(model, **options)
                solver.start_from(basis.grown_to(model.program))
            if not solver.solve():
                return None
            solution = _read_solution(model, solver)
            with_tangents = _with_needed_tangents(solution)
            if with_tangents is None:
                return solution
            model, basis, options = with_tangents, solver.basis, WARM_DUAL_SIMPLEX
        raise SolverError("The cuts did not converge. Check the costs' units.")

    def _solve_milp(self, model: Model, start: Start | None, time_limit: float) -> Solution | None:
        """Solve once with integers. Then fix them to refine the tangents."""
        solver = self._load(model, **self.milp_options)
        if start:
            solver.suggest(*start)
        if not solver.solve(time_limit):
            return None
        solution, program = _read_solution(model, solver), model.program
        if solution.timed_out or not len(model.squares):
            return solution
        chosen = solution.values[program.integers].round()
        fixed = replace(program.with_bounds(program.integers, chosen, chosen), integer=None)
        refined = self._solve_lp(replace(model, program=fixed), None, {})
        if refined is None:
            raise SolverError("A solution did not survive rounding its integers. Check the units.")
        # Keep the new tangents, and free the integers again.
        freed = replace(refined.model.program, columns=program.columns, integer=program.integer)
        return replace(
            refined, model=replace(model, program=freed), lower_bound=solution.lower_bound
        )


def _shortfall(model: Model, values: Floats) -> Floats:
    """Return how far each square's column lies below the true square."""
    output, square = model.squares.T
    return np.asarray(values[output] ** 2 / model.base - values[square])


def _missing_cost(model: Model, values: Floats) -> float:
    """Return the part of the quadratic costs that the tangents so far leave out."""
    _, square = model.squares.T
    return float(model.program.cost[square] @ _shortfall(model, values))


def _read_solution(model: Model, solver: Any) -> Solution:
    values = solver.values
    cost = solver.objective + _missing_cost(model, values) + model.constant
    lower_bound = solver.lower_bound + model.constant
    return Solution(model, solver, values, float(cost), lower_bound, solver.timed_out)


def _with_needed_tangents(solution: Solution) -> Model | None:
    """Add a tangent wherever a square falls short. Return None if the cost is accurate already."""
    model = solution.model
    is_short = _shortfall(model, solution.values) > solution.solver.resolution * model.base
    if not is_short.any() or solution.cost - solution.lower_bound <= solution.solver_accuracy / 4:
        return None
    output, square = model.squares[is_short].T
    point = solution.values[output]
    tangents = model.program.terms((square, 1.0), (output, -2 * point / model.base))
    bounds = between(-(point**2) / model.base, np.inf)
    return replace(model, program=model.program.with_rows(tangents, bounds))


def _with_needed_binaries(solution: Solution) -> Model | None:
    """Add binaries in each period of simultaneous charge and discharge.

    Return None if there is no such period.
    """
    model, values = solution.model, solution.values
    charge, discharge, period = model.exclusive.T
    does_both = np.minimum(values[charge], values[discharge]) > _ZERO_POWER * model.base
    if not does_both.any():
        return None
    return with_binaries(model, np.isin(period, period[does_both]))


def with_binaries(model: Model, chosen: Bools) -> Model:
    """Give each chosen exclusive pair a binary, where 1 allows charging and 0 discharging."""
    program, upper = model.program, model.program.columns[:, UPPER]
    charge, discharge, _ = model.exclusive[chosen].T
    can_do_both = (upper[charge] > 0) & (upper[discharge] > 0)
    charge, discharge = charge[can_do_both], discharge[can_do_both]
    count = len(charge)
    mode = len(program.cost) + np.arange(count)
    program = program.with_columns(between(0, 1, count), integer=True)
    charge_rows = program.terms((charge, 1.0), (mode, -upper[charge]))
    program = program.with_rows(charge_rows, between(-np.inf, 0, count))
    discharge_rows = program.terms((discharge, 1.0), (mode, upper[discharge]))
    program = program.with_rows(discharge_rows, between(-np.inf, upper[discharge]))
    return replace(model, program=program, exclusive=model.exclusive[~chosen])
