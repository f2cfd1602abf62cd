"""Explain to the user why a period cannot be served without a battery.

Problem. Find the least load to shed, and surplus to spill, that makes the period feasible:

    minimise    Σ_i shed_i + spilled_i
    subject to  g_i + shed_i − spilled_i − d_i = Σ_j φ_ij    at each bus i
                0 ≤ shed_i ≤ max(d_i, d_i − max_generation_i, 0)
                0 ≤ spilled_i ≤ max(min_generation_i − d_i, 0)
                the bounds on generation g, the DC equations and the line limits.

Here d is the demand, and φ_ij is the flow from bus i to bus j.

Method. This is a feasibility relaxation, as Gurobi's manual describes it under `Model.feasRelax`,
with only the power balance relaxed. Naming the buses by its duals is this project's own.

Cost. One LP over one period of the whole grid.
"""

import numpy as np
from scipy import sparse

from sweep.model.grid import Grid
from sweep.model.problem import Problem
from sweep.solvers.lp.highs import Highs
from sweep.solvers.lp.program import between, magnitude
from sweep.solvers.opf.network import DcEquations
from sweep.support.arrays import Ints
from sweep.support.errors import InfeasibleError, SolverError, listing


def refusal(problem: Problem, period: int) -> InfeasibleError | SolverError:
    """Return the error to raise for a period that a solver has found infeasible."""
    at_edge = SolverError(f"Period {period} is at the very edge of feasibility. Raise the limits.")
    return diagnose(problem, period) or at_edge


def diagnose(problem: Problem, period: int) -> InfeasibleError | None:
    """Return an error that names the buses and MW at fault, or None for a feasible period."""
    grid, n = problem.grid, problem.grid.n_buses
    demand = problem.demand[:, period]
    least_outflow = problem.min_generation[:, period] - demand
    greatest_outflow = problem.max_generation[:, period] - demand
    # Only load can be shed, and only a forced injection can be spilled.
    max_shed = np.maximum(np.maximum(-greatest_outflow, 0), demand)
    max_spilled = np.maximum(least_outflow, 0)
    program = DcEquations.of(grid).program(
        outflow=between(least_outflow, greatest_outflow),
        injection=sparse.hstack([sparse.eye_array(n), -sparse.eye_array(n)]),
        cost=np.ones(2 * n),
        bounds=between(0, np.concatenate([max_shed, max_spilled])),
    )
    lp = Highs(program, magnitude(demand))
    if not lp.solve():
        return problem.infeasible(
            period, "phase shifts or DC lines force flows past the limits. Raise them."
        )
    if lp.objective <= 0:
        return None
    shed, spilled = lp.values[: 2 * n].reshape(2, n)
    is_shortage = shed.sum() >= spilled.sum()
    if is_shortage:
        relief, max_relief, marginal_relief = shed, max_shed, -lp.row_duals[:n]
    else:
        relief, max_relief, marginal_relief = spilled, max_spilled, lp.row_duals[:n]
    # The optimum may put all the relief on a few of the buses at fault. So also name each bus at
    # which one more MW would have to be shed, or spilled, in full.
    is_marginal = (marginal_relief > 1 - 1e-6) & (max_relief > 0)
    names = _describe_buses(grid, np.flatnonzero((relief > 1e-9 * lp.objective) | is_marginal))
    if is_shortage:
        return problem.infeasible(
            period,
            f"{names} cannot be served; {shed.sum():.6g} MW is missing. "
            "Raise max generation or the line limits (--limit-scale), lower the demand "
            "(--demand-scale), or let it go unserved at a price (--lost-load).",
        )
    return problem.infeasible(
        period,
        f"{names} must inject {spilled.sum():.6g} MW more than can be used. "
        "Lower the minimum outputs (--ignore-minimum), let power be sent back (--export), or raise "
        "the demand or the line limits.",
    )


def _describe_buses(grid: Grid, bus_indices: Ints) -> str:
    """Return the buses' names as a sentence's subject, with their island if they share one."""
    noun = "buses" if len(bus_indices) > 1 else "bus"
    names = f"{noun} {listing(grid.buses[index] for index in bus_indices)}"
    if len(set(grid.island[bus_indices])) == 1 and grid.island.any():
        island = np.flatnonzero(grid.island == grid.island[bus_indices[0]])
        names += f", in the island of buses {listing((grid.buses[index] for index in island), 16)},"
    return names
