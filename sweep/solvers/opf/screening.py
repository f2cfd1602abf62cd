"""The working set of line limits: those that some dispatch could reach, with or without a battery.

Most limits of a large grid cannot bind whatever the generators do, and the simplex need not carry
them. Let a_i be a line's PTDF at bus i. The injections of its AC island sum to zero, so
subtracting one constant c from every a_i does not change its flow. With each generator anywhere
within its bounds,

    flow ≤ constant + Σ_generators max((a − c) · low, (a − c) · high) − Σ_buses (a − c) · demand

in every period. The tightest c is the PTDF of the marginal generator when the load is served in
order of falling PTDF, as in a knapsack problem. It is chosen for the mean load. DC lines count as
generators, and a battery of P MW at bus b adds at most P · |a_b − c|. A limit above this bound in
both directions is redundant, so leaving it out changes no cost, price or curve.

This takes one sparse solve for each period, for each bus with a generator, and for each battery
bus.
"""

import numpy as np

from sweep.model.problem import Problem
from sweep.solvers.opf.constraints import Constraints
from sweep.solvers.opf.operating_point import sum_rows
from sweep.support.arrays import Bools, Floats, Ints

#: The columns that are solved for at once.
_CHUNK_SIZE = 128
#: A limit stays in the working set if the bound comes within this share of it.
_MARGIN = 1e-7
#: The two directions of a flow, as an axis that broadcasts against (rows,).
_SIGNS = np.array([[1.0], [-1.0]])


class Screening:
    """The bounds on the flows of one problem. The grid must have no cut lines."""

    def __init__(self, problem: Problem, constraints: Constraints) -> None:
        self._constraints, fleet, grid = constraints, problem.fleet, problem.grid
        self._rows = rows = slice(constraints.n_equations, None)
        self._line = constraints.line[rows]
        self._island = constraints.island[grid.ends[self._line, 0]]

        buses, bus_of = np.unique(fleet.bus, return_inverse=True)
        ranges = np.column_stack([fleet.low.min(axis=1), fleet.high.max(axis=1)])
        ranges = np.vstack(
            [sum_rows(ranges, bus_of, len(buses)), grid.flow_bounds[constraints.links]]
        )
        terminals = np.append(buses, np.arange(grid.n_buses, constraints.n_terminals))
        factors = np.hstack([self._columns(chunk) for chunk in _chunks(terminals)])
        load = sum_rows(problem.demand, constraints.island, constraints.n_balances)
        #: (directions, rows): the constant c, and the most flow without a battery.
        self._centre, self._most_flow = np.empty((2, 2, len(self._line)))
        for chunk in _chunks(np.arange(len(self._line))):
            balance, island = factors[self._island[chunk]], self._island[chunk]
            for direction, sign in enumerate(_SIGNS.ravel()):
                ptdf = sign * factors[rows][chunk]
                centre = _marginal_factor(ptdf, balance > 0, ranges, load.mean(axis=1)[island])
                shifted = ptdf - centre[:, None] * balance
                bound = np.where(shifted > 0, ranges[:, 1], ranges[:, 0])
                self._centre[direction, chunk] = centre
                self._most_flow[direction, chunk] = (
                    shifted * np.where(shifted != 0, bound, 0)
                ).sum(axis=1)

        by_load = np.full(self._centre.shape, -np.inf)
        for periods in _chunks(np.arange(problem.periods)):
            demand = np.pad(problem.demand[:, periods], ((0, len(constraints.links)), (0, 0)))
            flows = _SIGNS[..., None] * constraints.changes(demand)[rows]
            in_island = load[:, periods][self._island]
            by_load = np.maximum(by_load, (self._centre[..., None] * in_island - flows).max(axis=2))
        self._most_flow += by_load + _SIGNS * constraints.constant[rows]

    def _columns(self, terminals: Ints) -> Floats:
        """Return the (all rows, terminals) factors."""
        unit_powers = np.zeros((self._constraints.n_terminals, len(terminals)))
        unit_powers[terminals, np.arange(len(terminals))] = 1.0
        return self._constraints.changes(unit_powers)

    def working_set(self, bus_indices: Ints, power: float) -> Bools:
        """Return which AC lines can bind with a battery of `power` MW at any one of these buses."""
        reach = np.zeros(self._centre.shape)
        for chunk in _chunks(bus_indices):
            factors = self._columns(chunk)
            shifted = (
                _SIGNS[..., None] * factors[self._rows]
                - self._centre[..., None] * factors[self._island]
            )
            reach = np.maximum(reach, np.abs(shifted).max(axis=2))
        grid = self._constraints.grid
        is_redundant = self._most_flow + power * reach < (1 - _MARGIN) * grid.limit[self._line]
        can_bind = np.zeros(grid.n_lines, bool)
        can_bind[self._line] = ~is_redundant.all(axis=0)
        return can_bind


def _marginal_factor(ptdf: Floats, in_island: Bools, ranges: Floats, load: Floats) -> Floats:
    """Return for each row the PTDF at which generators, in falling order of it, meet the load."""
    low, high = ranges.T
    order = np.argsort(-ptdf, axis=1)
    room = np.take_along_axis(np.where(in_island, high - low, 0), order, axis=1)
    needed = load - np.where(in_island, low, 0).sum(axis=1)
    rank = np.minimum((np.cumsum(room, axis=1) < needed[:, None]).sum(axis=1), len(low) - 1)
    row = np.arange(len(ptdf))
    return np.asarray(ptdf[row, order[row, rank]])


def _chunks(indices: Ints) -> list[Ints]:
    return [indices[first : first + _CHUNK_SIZE] for first in range(0, len(indices), _CHUNK_SIZE)]
