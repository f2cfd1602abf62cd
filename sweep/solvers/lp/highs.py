"""The package's only interface to HiGHS.

It scales each program, restarts from a basis, retries a solve that fails, and checks the solver's
status before it gives an answer. Callers pass and receive unscaled numbers.
"""

from typing import Any

import highspy
import numpy as np

from sweep.solvers.lp.program import Basis, Program, Scaling
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import SolverError, TimeLimitError

_highspy: Any = highspy  # its type stubs lack calls that it has
_BASIS_STATUSES = [highspy.HighsBasisStatus(code) for code in range(5)]
_Status = highspy.HighsModelStatus
#: HiGHS reports a limit on the nodes as one on the solutions.
_LIMITS = _Status.kTimeLimit, _Status.kSolutionLimit
#: Values of the options simplex_strategy and simplex_dual_edge_weight_strategy.
_DUAL, _PRIMAL = 1, 4
_AUTOMATIC, _DEVEX = -1, 1
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 1e-9,
    "mip_abs_gap": 1e-9,
    "small_matrix_value": 1e-12,
    "threads": 1,  # parallel work is done by worker processes
    "presolve": "choose",
    "solver": "choose",
    "simplex_strategy": _DUAL,
    "simplex_dual_edge_weight_strategy": _AUTOMATIC,
}
#: Options for a start from a feasible basis.
PRIMAL_SIMPLEX = {"simplex_strategy": _PRIMAL, "presolve": "off"}
#: Options for a start from the optimal basis of a similar program. Exact edge weights would cost
#: more to set up than the few iterations that such a start requires.
WARM_DUAL_SIMPLEX = {"simplex_dual_edge_weight_strategy": _DEVEX}
#: Options for a MILP with few binaries, which plain branching solves three times sooner.
PLAIN_BRANCHING: dict[str, Any] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}
#: The options to try in turn, without a basis, when a solve ends without an optimum.
_RETRIES: tuple[dict[str, Any], ...] = (
    {"presolve": "on", "simplex_strategy": _DUAL},
    {"presolve": "off", "simplex_strategy": _PRIMAL},
    {"presolve": "on", "solver": "ipm"},
    # Reactances that span many decades can put our tolerances out of reach. These are HiGHS's own.
    {"presolve": "off", "primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
    {"presolve": "on", "primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
)


class Highs:
    """A program loaded into HiGHS, which can be changed and solved again.

    `base_power` is a typical power, by which the program is scaled. `base_cost` is the typical cost
    of that power, by default judged from the program. `options` are HiGHS's own.
    """

    #: A row's violation may go unnoticed if it is below this multiple of the base power.
    resolution = 4e-9
    #: The objective is accurate to this share of Σ |cost · x|.
    accuracy = 1e-9

    def __init__(
        self, program: Program, base_power: float, *, base_cost: Any = None, **options: Any
    ) -> None:
        self._scaling = Scaling.of(program, base_power)
        if base_cost is not None:
            self._scaling = self._scaling._replace(base_cost=base_cost)
        self._has_integers = bool(program.integers.any())
        self._options = _OPTIONS | options
        self._highs = _highspy.Highs()
        self._set_options(self._options)
        scaled = self._scaling.apply(program)
        matrix = scaled.matrix
        n_rows, n_columns = matrix.shape
        by_column, minimise = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
        status = self._highs.passModel(
            n_columns, n_rows, matrix.nnz, by_column, minimise, 0.0, scaled.cost,
            *np.ascontiguousarray(scaled.columns.T), *np.ascontiguousarray(scaled.rows.T),
            matrix.indptr, matrix.indices, matrix.data, program.integers.astype(np.int32),
        )  # fmt: skip
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model. Its numbers span too many decades.")
        #: Whether the last solve stopped at its time limit, with a possibly suboptimal solution.
        self.timed_out = False
        #: The last basis given to `start_from`, and its conversion for HiGHS, kept for reuse.
        self._last_basis: Basis | None = None
        self._last_highs_basis: Any = None

    def _set_options(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def set_columns(self, columns: Any, low: Any, high: Any) -> None:
        """Change the bounds of these columns."""
        columns = np.asarray(columns, np.int32)
        unit = self._scaling.columns[columns]
        self._highs.changeColsBounds(len(columns), columns, low / unit, high / unit)

    def set_costs(self, columns: Any, costs: Any) -> None:
        """Change the costs of these columns."""
        columns, scaling = np.asarray(columns, np.int32), self._scaling
        scaled = costs * scaling.columns[columns] / scaling.base_cost
        self._highs.changeColsCost(len(columns), columns, scaled)

    def add_rows(self, matrix: Any, bounds: Floats) -> None:
        """Append rows to an LP, from a sparse array in CSR format. The basis is kept."""
        low, high = np.ascontiguousarray(bounds.T / self._scaling.base_power)
        self._highs.addRows(
            len(low), low, high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )

    def add_columns(self, matrix: Any, costs: Floats, bounds: Floats) -> None:
        """Append columns to an LP, from a sparse array in CSC format. The basis is kept."""
        units, base_power, base_cost = self._scaling
        self._scaling = Scaling(
            np.pad(units, (0, len(costs)), constant_values=base_power), base_power, base_cost
        )
        low, high = np.ascontiguousarray(bounds.T / base_power)
        entries = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        self._highs.addCols(len(low), costs * (base_power / base_cost), low, high, *entries)

    def set_rows(self, rows: Any, bounds: Floats) -> None:
        """Change the bounds of these rows to `bounds`, of shape (len(rows), 2)."""
        low, high = np.ascontiguousarray(bounds.T / self._scaling.base_power)
        self._highs.changeRowsBounds(len(rows), np.asarray(rows, np.int32), low, high)

    @property
    def basis(self) -> Basis | None:
        """The basis of the last solve, or None if it left none."""
        basis = self._highs.getBasis()
        if not basis.valid:
            return None
        return Basis(_status_codes(basis.col_status), _status_codes(basis.row_status))

    def start_from(self, basis: Basis | None) -> None:
        """Start the next solve from this basis, or from none.

        All earlier solves are forgotten, so that an answer does not depend on their order.
        """
        self._highs.clearSolver()
        if basis is None:
            return
        if basis is not self._last_basis:
            highs_basis: Any = highspy.HighsBasis()
            highs_basis.col_status = [_BASIS_STATUSES[code] for code in basis.columns.tolist()]
            highs_basis.row_status = [_BASIS_STATUSES[code] for code in basis.rows.tolist()]
            highs_basis.valid, highs_basis.alien = True, False
            self._last_basis, self._last_highs_basis = basis, highs_basis
        self._highs.setBasis(self._last_highs_basis)

    def suggest(self, columns: Any, values: Floats) -> None:
        """Give values for integer columns, from which HiGHS builds a first solution."""
        self._highs.setSolution(len(columns), np.asarray(columns, np.int32), values)

    def solve(self, time_limit: float = np.inf) -> bool:
        """Return True if there is a solution, and False if the program is infeasible.

        Raise TimeLimitError if `time_limit` seconds pass without one, and SolverError if every
        retry fails. A MILP that runs out of time keeps its best solution, and sets `timed_out`.
        """
        # An LP's clock runs on from one solve to the next, and a MILP's starts afresh.
        spent = 0.0 if self._has_integers else self._highs.getRunTime()
        self._highs.setOptionValue("time_limit", spent + time_limit)
        status = self._run()
        for retry in _RETRIES:
            if status == _Status.kOptimal or status in _LIMITS:
                break
            earlier = status
            self._highs.clearSolver()
            self._set_options(retry)
            status = self._run()
            self._set_options(self._options)
            if earlier == status == _Status.kInfeasible:  # two different methods agree
                return False
        self.timed_out = status in _LIMITS
        if self.timed_out:
            feasible = int(highspy.SolutionStatus.kSolutionStatusFeasible)
            has_solution = self._highs.getInfo().primal_solution_status == feasible
            if not (self._has_integers and has_solution):
                raise TimeLimitError(f"No solution within the time limit of {time_limit:.3g} s.")
        elif status == _Status.kInfeasible:
            return False
        elif status != _Status.kOptimal:
            raise SolverError(f"HiGHS ended with '{self._highs.modelStatusToString(status)}'.")
        return True

    def _run(self) -> Any:
        """Run HiGHS once, and return the model's status."""
        if self._highs.run() == highspy.HighsStatus.kError and self._options["threads"]:
            # Other code in this process has fixed HiGHS's thread count already.
            self._options["threads"] = 0
            self._set_options({"threads": 0})
            self._highs.run()
        elif self._options["threads"]:
            # A run fixes the thread count for all later models, including the user's. Undo that.
            self._highs.resetGlobalScheduler(True)
        return self._highs.getModelStatus()

    def optimum(self, time_limit: float = np.inf) -> float:
        """Solve a program that is known to be feasible, and return its objective."""
        if not self.solve(time_limit):
            raise SolverError("HiGHS found no solution to a feasible program. Check the units.")
        return self.objective

    @property
    def objective(self) -> float:
        """The objective of the last solution."""
        return float(self._highs.getObjectiveValue()) * self._scaling.base_cost

    @property
    def lower_bound(self) -> float:
        """The proved lower bound on the objective."""
        if self._has_integers:
            return float(self._highs.getInfo().mip_dual_bound) * self._scaling.base_cost
        return self.objective

    @property
    def values(self) -> Floats:
        """The value of each column."""
        return np.asarray(self._highs.getSolution().col_value * self._scaling.columns)

    @property
    def row_duals(self) -> Floats:
        """The objective's rise per unit rise of each row's binding bound."""
        unit = self._scaling.base_cost / self._scaling.base_power
        return np.asarray(np.multiply(self._highs.getSolution().row_dual, unit))


def _status_codes(statuses: list[Any]) -> Ints:
    return np.fromiter(map(int, statuses), np.int64, len(statuses))
