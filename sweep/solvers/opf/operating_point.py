"""A dispatch of all periods, with how far each offer can move from it, and each row's value.

An *offer* is one step of a generator's cost, or a link (see `constraints`). The reduced LP measures
its variables from such a point. Arrays have the T periods on their first axis.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sweep.model.problem import Problem
from sweep.solvers.lp.program import between, magnitude
from sweep.solvers.opf.constraints import Constraints
from sweep.solvers.opf.cost_steps import all_steps
from sweep.support.arrays import Bools, Floats, Ints

#: A row is at its limit, or a line congested, within this share of the base power.
AT_LIMIT = 1e-7
#: HiGHS fails on costs that are much more than this many times the base price.
_WIDEST_COSTS = 2.0**22


class OperatingPoint:
    """The point with these (generators, T) outputs and (links, T) flows, in MW.

    If it `is_feasible`, any violation of a row is rounding error, which the LP is not asked to
    undo.
    """

    def __init__(
        self,
        problem: Problem,
        constraints: Constraints,
        output: Floats,
        link_flow: Floats,
        is_feasible: bool,
    ) -> None:
        self.problem, self.constraints, self.is_feasible = problem, constraints, is_feasible
        self.periods, self.hours = problem.periods, problem.hours
        self.output, self.link_flow = output, link_flow
        #: The MW by which `row_bounds` lets a line's flow exceed its limit.
        self.margin = 0.0
        fleet, n_buses, n_links = problem.fleet, problem.grid.n_buses, len(constraints.links)
        typical_cost, highest_cost = fleet.price_scale
        self.base_power = magnitude(problem.demand)
        self.base_price = max(typical_cost, highest_cost / _WIDEST_COSTS)

        self._generator, start, stop, step_cost = all_steps(fleet)
        generator = self._generator
        low, high = fleet.low.T[:, generator], fleet.high.T[:, generator]
        # A segment of a quadratic cost needs an end, so this stands in for an unlimited output.
        turnover = np.abs(problem.demand).sum() + np.abs(fleet.low).sum() + self.base_power
        high = np.where(np.isinf(high) & (fleet.quadratic[generator] > 0), 100 * turnover, high)
        start, stop = np.clip(start, low, high), np.clip(stop, low, high)
        position = np.clip(output.T[:, generator], start, stop)
        min_flow, max_flow = problem.grid.flow_bounds[constraints.links].T
        flow = np.clip(link_flow.T, min_flow, max_flow)

        #: By offer: its terminal, and the rise of its marginal cost per MW.
        self.terminal = np.append(fleet.bus[generator], n_buses + np.arange(n_links))
        self.slope = np.pad(2 * fleet.quadratic[generator], (0, n_links))
        #: By offer: whether it sheds load.
        self.is_shedding = np.pad(fleet.sheds[generator], (0, n_links))
        #: (T, offers): the least and the greatest change in MW, and the marginal cost here.
        self.min_change = np.hstack([start - position, min_flow - flow])
        self.max_change = np.hstack([stop - position, max_flow - flow])
        cost = fleet.linear.T[:, generator] + step_cost + self.slope[: len(generator)] * position
        self.cost = np.pad(cost, ((0, 0), (0, n_links)))
        #: (T, rows): the value of each of the constraints' rows.
        injection = sum_rows(output, fleet.bus, n_buses) - problem.demand
        values = constraints.changes(np.vstack([injection, link_flow])).T
        self.row_values = np.ascontiguousarray(values + constraints.constant)

    def moved_by(self, change: Floats) -> tuple[Floats, Floats]:
        """Return the (generators, T) outputs and (links, T) flows after a (T, offers) change."""
        by_step, by_link = np.split(change.T, [len(self._generator)])
        output = self.output + sum_rows(by_step, self._generator, len(self.output))
        return output, self.link_flow + by_link

    def added_cost(self, change: Floats) -> Floats:
        """Return the (T,) rise of the cost per hour that a (T, offers) change causes."""
        return np.asarray(((self.cost + self.slope / 2 * change) * change).sum(axis=1))

    def prices(self, row_duals: Any, terminals: Ints) -> Floats:
        """Return the (T, len(terminals)) prices, for a sparse (T, rows) array of duals."""
        rows, index = np.unique(row_duals.indices, return_inverse=True)
        if not len(rows):
            return np.zeros((self.periods, len(terminals)))
        duals = sparse.csr_array(
            (row_duals.data, index, row_duals.indptr), (self.periods, len(rows))
        )
        return np.asarray(duals @ self.constraints.factors(rows)[:, terminals])

    def cost_scale(self, change: Floats) -> float:
        """Return the size of the hourly variable costs after a change, summed over the periods."""
        return self._cost_scale + float(np.abs(self.added_cost(change)).sum())

    @cached_property
    def _cost_scale(self) -> float:
        marginal_cost = self.problem.fleet.marginal_cost(self.output)
        return float(np.abs(marginal_cost * self.output).sum())

    @cached_property
    def binding_rows(self) -> Bools:
        """Whether each of the (T, rows) is an equation, or at its limit in a feasible point."""
        is_binding = np.abs(self.row_values) >= self.constraints.limit - AT_LIMIT * self.base_power
        if not self.is_feasible:
            is_binding[:, self.constraints.n_equations :] = False
        return np.asarray(is_binding)

    def row_bounds(self, period: Ints, row: Ints) -> Floats:
        """Return the least and the greatest change of these rows' values."""
        limit, value = self.constraints.limit[row], self.row_values[period, row]
        limit = limit + self.margin * (row >= self.constraints.n_equations)
        if self.is_feasible:
            value = np.clip(value, -limit, limit)
        return between(-limit - value, limit - value)


def sum_rows(values: Floats, target: Ints, n_targets: int) -> Floats:
    """Return the (n_targets, T) sums of the rows of `values`, each added to its `target`."""
    source = np.arange(len(target))
    return np.asarray(
        sparse.csr_array((np.ones(len(target)), (target, source)), (n_targets, len(target)))
        @ values
    )
