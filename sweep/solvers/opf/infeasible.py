"""Why a period cannot be served without a battery, in words.

One LP finds the least load to shed, or surplus to spill, that makes the period feasible. Its duals
tell which buses are part of the trouble.
"""

import numpy as np
from scipy import sparse

from sweep.model.problem import Problem
from sweep.solvers.lp.highs import Highs
from sweep.solvers.lp.program import magnitude
from sweep.solvers.opf.network import Network
from sweep.support.errors import InfeasibleError, SolverError, listing


def explain(problem: Problem, period: int) -> InfeasibleError:
    grid, n = problem.grid, problem.grid.n_buses
    demand = problem.demand[:, period]
    outflow = np.column_stack(
        [problem.min_generation[:, period], problem.max_generation[:, period]]
    )
    outflow -= demand[:, None]
    # Only load can be shed, and only a forced injection spilled.
    most = np.maximum(np.concatenate([-outflow[:, 1], outflow[:, 0]]), 0)
    most[:n] = np.maximum(most[:n], demand)
    slacks = sparse.hstack([sparse.eye_array(n), -sparse.eye_array(n)])
    bounds = np.column_stack([np.zeros(2 * n), most])
    lp = Highs(Network.of(grid).program(outflow, slacks, np.ones(2 * n), bounds), magnitude(demand))
    if not lp.solve():
        return problem.infeasible(
            period, "phase shifts or DC lines force flows past the limits. Raise them."
        )
    if lp.objective <= 0:
        raise SolverError(f"Period {period} is at the very edge of feasibility. Raise the limits.")
    shed, spilled = lp.values[: 2 * n].reshape(2, n)
    short = shed.sum() >= spilled.sum()
    # A bus is part of the trouble if one more MW there would go unserved too.
    marginal = -lp.row_duals[:n] * (1 if short else -1) > 1 - 1e-6
    affected = (shed if short else spilled) > 1e-9 * lp.objective
    rows = np.flatnonzero(affected | (marginal & (most.reshape(2, n)[0 if short else 1] > 0)))
    names = f"bus{'es' * (len(rows) > 1)} {listing(grid.buses[row] for row in rows)}"
    if len(set(grid.island[rows])) == 1 and grid.island.any():
        island = np.flatnonzero(grid.island == grid.island[rows[0]])
        names += f", in the island of buses {listing((grid.buses[row] for row in island), 16)},"
    if short:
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
