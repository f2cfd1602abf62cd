"""The paper's F_in and F_out at a bus, and the lines that limit them, for explaining an answer.

F_in is the most power that the rest of the grid can send to the bus in a period, and F_out is the
most that it can absorb from the bus. Both functions here work on any grid. They solve one-period
LPs, and are not used to find the best bus.
"""

import numpy as np
from scipy import sparse

from sweep.model.problem import Problem
from sweep.solvers.exchange.traversal import Traversal
from sweep.solvers.injection_limits import turnover_of
from sweep.solvers.lp.highs import WARM_DUAL_SIMPLEX, Highs
from sweep.solvers.lp.program import between, magnitude
from sweep.solvers.opf.network import DcEquations
from sweep.support.arrays import Bools, Floats
from sweep.support.spread import Spread

#: A smaller shadow price, in MW of injection per MW of line limit, counts as zero.
_ZERO_PRICE = 1e-7


def max_flows(problem: Problem, bus_index: int) -> tuple[Floats, Floats]:
    """Return F_in(t) and F_out(t) in MW. F_in is infinite where nothing limits it.

    They are the most that a battery at the bus could withdraw and inject, less what the bus's own
    generators and load contribute.
    """
    finite_totals = [
        np.abs(values[np.isfinite(values)]).sum()
        for values in (problem.max_generation, problem.grid.capacity)
    ]
    # The ceiling stands for infinity, so it must exceed every flow that is truly finite.
    above_any_flow = turnover_of(problem) + float(sum(finite_totals)) + 1
    ceiling = 2 * above_any_flow
    traversal = Traversal(problem, ceiling, Spread())
    traversal.require(np.array([bus_index]))
    withdrawal, injection = traversal.bus_limits[bus_index]
    demand = problem.demand[bus_index]
    inflow = withdrawal - np.minimum(problem.max_generation[bus_index] - demand, ceiling)
    outflow = injection - (demand - problem.min_generation[bus_index])
    return np.where(inflow >= above_any_flow, np.inf, inflow), outflow


def blocking_lines(problem: Problem, bus_index: int, direction: Floats) -> Bools:
    """Return a (lines, T) mask of the lines that keep a battery at the bus from moving more power.

    `direction` is +1 for a period of discharging, −1 for one of charging, and 0 for one to skip. A
    line blocks if it has a shadow price in the LP that maximises the power in that period.
    """
    equations, n = DcEquations.of(problem.grid), problem.grid.n_buses
    blocking = np.zeros((len(problem.grid.ends), problem.periods), bool)
    if not len(equations.limited):
        return blocking
    battery_column = 0
    battery = sparse.csr_array(([1.0], ([bus_index], [battery_column])), (n, 1))
    program = equations.program(np.zeros((n, 2)), battery, np.zeros(1), between(-np.inf, np.inf))
    for sign in (1, -1):
        lp = Highs(program, magnitude(problem.demand), **WARM_DUAL_SIMPLEX)
        lp.set_costs([battery_column], -sign)
        for t in np.flatnonzero(direction == sign):
            generation = between(problem.min_generation[:, t], problem.max_generation[:, t])
            outflow = generation - problem.demand[:, t, None]
            lp.set_rows(np.arange(n), equations.row_bounds(outflow)[:n])
            lp.optimum()
            blocking[:, t] = equations.line_prices(lp.row_duals) > _ZERO_PRICE
    return blocking
