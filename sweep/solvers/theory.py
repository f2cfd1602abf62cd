"""The paper's theory as functions."""

from collections.abc import Hashable

import numpy as np

from sweep.model.arrays import Floats
from sweep.model.errors import unknown
from sweep.model.problem import Problem
from sweep.solvers.spread import Spread
from sweep.solvers.traversal import Traversal, turnover_of


def _row(problem: Problem, bus: Hashable) -> int:
    if bus not in problem.grid.position:
        raise unknown("bus", bus, map(repr, problem.grid.buses))
    return problem.grid.position[bus]


def max_flows(problem: Problem, bus: Hashable) -> tuple[Floats, Floats]:
    """F_in(t) and F_out(t) of Definitions 1 and 2, on any grid."""
    row, high, capacity = _row(problem, bus), problem.max_generation, problem.grid.capacity
    # The ceiling stands in for infinity, so it must exceed any flow that is truly finite.
    finite = (np.abs(values[np.isfinite(values)]).sum() for values in (high, capacity))
    beyond = turnover_of(problem) + float(sum(finite)) + 1
    intervals = Traversal(problem, 2 * beyond, Spread())
    intervals.require(np.array([row]))
    give, take = intervals.room[row]
    inflow = give - np.minimum(high[row] - problem.demand[row], 2 * beyond)
    outflow = take - (problem.demand[row] - problem.min_generation[row])
    return np.where(inflow >= beyond, np.inf, inflow), outflow
