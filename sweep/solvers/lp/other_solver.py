"""Any solver that Pyomo knows, behind the interface of `Highs`."""

import logging
import math
import subprocess
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition as Ended
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver
from scipy import sparse

from sweep.solvers.lp.program import Program, Scaling
from sweep.support.arrays import Floats
from sweep.support.errors import InputError, SolverError, TimeLimitError


class _Dialect(NamedTuple):
    """A solver's own words for the gap and the tolerances that HiGHS gets, and for a time limit."""

    tolerances: dict[str, float]
    time_limit: str = ""


_DIALECTS = {
    "gurobi": _Dialect(
        dict.fromkeys(
            ("MIPGap", "MIPGapAbs", "FeasibilityTol", "OptimalityTol", "IntFeasTol"), 1e-9
        ),
        "TimeLimit",
    ),
    "cbc": _Dialect(
        dict.fromkeys(("ratio", "allowableGap", "increment", "primalT", "dualT", "integerT"), 1e-9),
        "sec",
    ),
    "glpk": _Dialect({"mipgap": 0.0}, "tmlim"),
    "highs": _Dialect(
        {"mip_rel_gap": 1e-9, "mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-8}
    ),
}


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
    #: As in `Highs`. They are coarser because some solvers write only eight digits to their files.
    resolution, accuracy = 2e-7, 2e-8

    def __init__(self, program: Program, base: float, name: str) -> None:
        self._name, self._solver, self.timed_out = name, find_solver(name), False
        self._dialect = next((own for word, own in _DIALECTS.items() if word in name), None)
        self._scaling = Scaling.of(program, base)
        self._program = self._scaling.apply(program)
        self._model = _in_pyomo(self._program)

    def suggest(self, columns: Any, values: Any) -> None:
        """Solvers differ too much in how they take a start, so it goes unused."""

    def solve(self, time_limit: float = math.inf) -> bool:
        results, limited = self._run(time_limit), time_limit < math.inf
        ended = results.solver.termination_condition
        if ended in (Ended.infeasible, Ended.infeasibleOrUnbounded):
            return False
        unfinished = (Ended.maxTimeLimit, Ended.feasible, Ended.intermediateNonInteger, Ended.other)
        self.timed_out = limited and ended in unfinished
        if not self.timed_out and ended != Ended.optimal:
            raise SolverError(f"The solver {self._name} ended with '{ended}'.")
        if self.timed_out and (not len(results.solution) or ended == Ended.intermediateNonInteger):
            raise _too_late(time_limit)
        with LoggingIntercept(level=logging.ERROR):
            self._model.solutions.load_from(results)
        program = self._program
        found = np.clip([x.value or 0.0 for x in self._model.x.values()], *program.columns.T)
        if self.timed_out and not _is_solution(program, found):  # some give their relaxation
            raise _too_late(time_limit)
        self.values = found * self._scaling.columns
        self.objective = self.lower_bound = float(program.cost @ found) * self._scaling.money
        # With our gap set, 'optimal' is a proof. Otherwise only the solver's own bound is.
        if program.integers.any() and (self.timed_out or not self._dialect):
            bound = results.problem.lower_bound
            bound = float(bound) if isinstance(bound, int | float) else -math.inf
            self.lower_bound = min(bound * self._scaling.money, self.objective)
        return True

    def _run(self, time_limit: float) -> Any:
        arguments: dict[str, Any] = {"load_solutions": False}
        options = dict(self._dialect.tolerances) if self._dialect else {}
        if time_limit < math.inf:
            seconds = max(math.ceil(time_limit), 1)  # most interfaces take whole seconds only
            if self._dialect and self._dialect.time_limit:
                options[self._dialect.time_limit] = seconds
                if self._name == "cbc":  # it ignores the limit in its first LP, so have it killed
                    arguments["timelimit"] = 2 * seconds + 5
            else:  # Pyomo then kills a solver that overruns, and its solution is lost
                arguments["timelimit"] = seconds
        try:
            if isinstance(self._solver, PersistentSolver):
                self._solver.set_instance(self._model)
            return self._solver.solve(self._model, options=options, **arguments)
        except subprocess.TimeoutExpired:
            raise _too_late(time_limit) from None
        except Exception as error:  # each interface has exceptions of its own, as for a licence
            reason = " ".join(str(error).split())[:300]
            raise SolverError(f"The solver {self._name} failed: {reason}. Try highs.") from None


def _too_late(time_limit: float) -> TimeLimitError:
    return TimeLimitError(f"No solution within the time limit of {time_limit:.3g} s.")


def _is_solution(program: Program, values: Floats) -> bool:
    rows, whole = program.matrix @ values, values[program.integers]
    off = (program.rows[:, 0] - rows, rows - program.rows[:, 1], np.abs(whole - whole.round()))
    return bool(np.concatenate(off).max(initial=0) < 1e-5)


def _in_pyomo(program: Program) -> Any:
    kinds, matrix = program.integers, sparse.csr_array(program.matrix)
    model = pyo.ConcreteModel()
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
    return model
