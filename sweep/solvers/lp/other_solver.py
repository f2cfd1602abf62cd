"""Any solver that Pyomo knows, behind the interface of `Highs`."""

import logging
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition as Ended
from scipy import sparse

from sweep.solvers.lp.program import Program
from sweep.support.errors import InputError, SolverError, TimeLimitError


def find_solver(name: str) -> Any:
    with LoggingIntercept(level=logging.ERROR):
        solver = pyo.SolverFactory(name)
        if not solver.available(exception_flag=False):
            raise InputError(f"Pyomo cannot find the solver '{name}'. Install it, or use highs.")
    return solver


def _finite(bounds: Any) -> tuple[float | None, ...]:
    return tuple(None if math.isinf(bound) else float(bound) for bound in bounds)


class OtherSolver:
    basis = None

    def __init__(self, program: Program, name: str) -> None:
        self._name, self._solver, self.timed_out = name, find_solver(name), False
        self._mixed, self._columns = bool(program.integers.any()), program.columns
        kinds, matrix = program.integers, sparse.csr_array(program.matrix)
        self._model = model = pyo.ConcreteModel()
        model.x = pyo.Var(
            range(len(kinds)),
            bounds=lambda _, j: _finite(program.columns[j]),
            domain=lambda _, j: pyo.Integers if kinds[j] else pyo.Reals,
        )
        model.cost = pyo.Objective(
            expr=sum(c * model.x[j] for j, c in enumerate(program.cost.tolist()) if c)
        )
        model.rows = pyo.ConstraintList()
        for (low, high), start, stop in zip(
            map(_finite, program.rows), matrix.indptr, matrix.indptr[1:], strict=False
        ):
            terms = zip(
                matrix.data[start:stop].tolist(), matrix.indices[start:stop].tolist(), strict=True
            )
            row = sum(a * model.x[j] for a, j in terms)
            model.rows.add(row == low if low == high else (low, row, high))

    def suggest(self, columns: Any, values: Any) -> None:
        """Solvers differ too much in how they take a start, so it goes unused."""

    def solve(self, time_limit: float = math.inf) -> bool:
        # Most solvers' interfaces take whole seconds only.
        limit = {} if math.isinf(time_limit) else {"timelimit": max(math.ceil(time_limit), 1)}
        results = self._solver.solve(self._model, load_solutions=False, **limit)
        ended = results.solver.termination_condition
        if ended in (Ended.infeasible, Ended.infeasibleOrUnbounded):
            return False
        self.timed_out = bool(limit) and ended in (
            Ended.maxTimeLimit,
            Ended.feasible,
            Ended.intermediateNonInteger,
        )
        if self.timed_out and (not len(results.solution) or ended == Ended.intermediateNonInteger):
            raise TimeLimitError(f"No solution within the time limit of {time_limit:.3g} s.")
        if not self.timed_out and ended != Ended.optimal:
            raise SolverError(f"The solver {self._name} ended with '{ended}'.")
        with LoggingIntercept(level=logging.ERROR):
            self._model.solutions.load_from(results)
        found = np.array([x.value or 0.0 for x in self._model.x.values()])
        self.values = np.clip(found, *self._columns.T)
        self.objective = self.lower_bound = float(pyo.value(self._model.cost, exception=False) or 0)
        if self._mixed and (self.timed_out or results.problem.lower_bound not in (None, -math.inf)):
            self.lower_bound = min(float(results.problem.lower_bound or -math.inf), self.objective)
        return True
