"""The one place that talks to HiGHS: scaling, warm starts, and no answer without its status."""

from typing import Any

import highspy
import numpy as np

from sweep.solvers.lp.program import Basis, Program, Scaling
from sweep.support.arrays import Floats
from sweep.support.errors import SolverError, TimeLimitError

_highspy: Any = highspy  # its type stubs lack calls that it has
_PLACES = [highspy.HighsBasisStatus(k) for k in range(5)]
_Status = highspy.HighsModelStatus
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 1e-9,
    "mip_abs_gap": 1e-9,
    "small_matrix_value": 1e-12,
    "threads": 1,  # workers are the parallelism
    "presolve": "choose",
    "solver": "choose",
    "simplex_strategy": 1,
    "simplex_dual_edge_weight_strategy": -1,
}
PRIMAL_SIMPLEX = {"simplex_strategy": 4, "presolve": "off"}
#: Exact edge weights would cost more to set up than a warm start's few steps.
WARM_DUAL_SIMPLEX = {"simplex_dual_edge_weight_strategy": 1}
#: What to try from cold, in turn, when a solve ends without an optimum.
_RETRIES: tuple[dict[str, Any], ...] = (
    {"presolve": "on", "simplex_strategy": 1},
    {"presolve": "off", "simplex_strategy": 4},
    {"presolve": "on", "solver": "ipm"},
)


class Highs:
    """A program that can be changed and solved again. `base` is a typical power."""

    #: In multiples of the base: a smaller violation of a row may go unseen.
    resolution = 4e-9
    #: Costs are right to this share of the turnover in money.
    accuracy = 1e-9

    def __init__(self, program: Program, base: float, **options: Any) -> None:
        self._scale, self._base, self._money = scaling = Scaling.of(program, base)
        self._mixed = bool(program.integers.any())
        self._options = _OPTIONS | options
        self._highs = _highspy.Highs()
        self._set(self._options)
        scaled = scaling.apply(program)
        matrix = scaled.matrix
        by_column, minimise = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
        status = self._highs.passModel(
            *matrix.shape[::-1], matrix.nnz, by_column, minimise, 0.0, scaled.cost,
            *np.ascontiguousarray(scaled.columns.T), *np.ascontiguousarray(scaled.rows.T),
            matrix.indptr, matrix.indices, matrix.data, program.integers.astype(np.int32),
        )  # fmt: skip
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model. Its numbers span too many decades.")
        #: Whether the last solve stopped at its time limit, with a solution that may not be best.
        self.timed_out = False
        self._start: tuple[Basis | None, Any] = None, None

    def _set(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def set_columns(self, columns: Any, low: Any, high: Any) -> None:
        columns = np.asarray(columns, np.int32)
        scale = self._scale[columns]
        self._highs.changeColsBounds(len(columns), columns, low / scale, high / scale)

    def set_cost(self, column: int, cost: float) -> None:
        self._highs.changeColCost(column, cost * self._scale[column] / self._money)

    def set_rows(self, rows: Any, bounds: Floats) -> None:
        low, high = np.ascontiguousarray(bounds.T / self._base)
        self._highs.changeRowsBounds(len(rows), np.asarray(rows, np.int32), low, high)

    @property
    def basis(self) -> Basis | None:
        found = self._highs.getBasis()
        if not found.valid:
            return None
        places = (found.col_status, found.row_status)
        return Basis(*(np.fromiter(map(int, each), np.int64, len(each)) for each in places))

    def start_from(self, basis: Basis | None) -> None:
        """Forget all earlier solves, so that the next does not depend on their order."""
        self._highs.clearSolver()
        if basis is None:
            return
        if basis is not self._start[0]:
            own: Any = highspy.HighsBasis()
            own.col_status, own.row_status = ([_PLACES[k] for k in each.tolist()] for each in basis)
            own.valid, own.alien = True, False
            self._start = basis, own
        self._highs.setBasis(self._start[1])

    def suggest(self, columns: Any, values: Floats) -> None:
        """Values of the integer columns, from which to build a first solution."""
        self._highs.setSolution(len(columns), np.asarray(columns, np.int32), values)

    def solve(self, time_limit: float = np.inf) -> bool:
        """True if there is a solution, and False if the program is infeasible."""
        # An LP's clock runs on from one solve to the next, and a MILP's starts afresh.
        spent = 0.0 if self._mixed else self._highs.getRunTime()
        self._highs.setOptionValue("time_limit", spent + time_limit)
        status = self._run()
        for retry in _RETRIES:
            if status in (_Status.kOptimal, _Status.kTimeLimit):
                break
            earlier = status
            self._highs.clearSolver()
            self._set(retry)
            status = self._run()
            self._set(self._options)
            if earlier == status == _Status.kInfeasible:  # found in two ways
                return False
        self.timed_out = status == _Status.kTimeLimit
        if self.timed_out:
            feasible = int(highspy.SolutionStatus.kSolutionStatusFeasible)
            if not (self._mixed and self._highs.getInfo().primal_solution_status == feasible):
                raise TimeLimitError(f"No solution within the time limit of {time_limit:.3g} s.")
        elif status == _Status.kInfeasible:
            return False
        elif status != _Status.kOptimal:
            raise SolverError(f"HiGHS ended with '{self._highs.modelStatusToString(status)}'.")
        return True

    def _run(self) -> Any:
        if self._highs.run() == highspy.HighsStatus.kError and self._options["threads"]:
            # Other code in this process has fixed HiGHS's thread count already.
            self._options["threads"] = 0
            self._set({"threads": 0})
            self._highs.run()
        return self._highs.getModelStatus()

    def optimum(self, time_limit: float = np.inf) -> float:
        """Solve a program that is known to be feasible."""
        if not self.solve(time_limit):
            raise SolverError("HiGHS found no solution to a feasible program. Check the units.")
        return self.objective

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue()) * self._money

    @property
    def lower_bound(self) -> float:
        """The proved bound on the objective."""
        if self._mixed:
            return float(self._highs.getInfo().mip_dual_bound) * self._money
        return self.objective

    @property
    def values(self) -> Floats:
        return np.asarray(self._highs.getSolution().col_value * self._scale)

    @property
    def row_duals(self) -> Floats:
        """The objective's rise per unit rise of each row's bound."""
        return np.asarray(np.multiply(self._highs.getSolution().row_dual, self._money / self._base))

    @property
    def column_duals(self) -> Floats:
        return np.asarray(self._highs.getSolution().col_dual * (self._money / self._scale))
