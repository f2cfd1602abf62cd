"""The trees of blocks on which the simplex works, each with only the limits that it needs."""

from functools import cached_property

import numpy as np
from scipy import sparse

from sweep.model.dc_flow import TooHardError
from sweep.model.grid import Grid
from sweep.model.problem import Problem
from sweep.solvers.curves.block_tree import BlockTree, block_tree, merge_buses
from sweep.solvers.opf.constraints import Constraints
from sweep.solvers.opf.screening import Screening
from sweep.support.arrays import Ints

#: With fewer limited lines than this, screening them takes more time than it saves.
_MANY_LIMITS = 400
#: The buses that share one working set. A larger group has more rows, and a smaller one repeats the
#: dispatch of every period more often.
_GROUP_SIZE = 160
#: If a working set has more than this share of the limits, the tree with all of them is used.
_MOST_LIMITS = 0.7
_NO_BUSES = np.empty(0, np.int64)


class DcNetwork:
    """What all scenarios on one grid share, each part being built on first use."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    @cached_property
    def constraints(self) -> Constraints:
        """All rows of the grid, whose factors are computed on demand."""
        return Constraints(self.grid)

    @cached_property
    def tree(self) -> BlockTree:
        """The grid's blocks with all limits. Raises TooHardError if singular or too large."""
        return block_tree(self.grid)

    @cached_property
    def is_screened(self) -> bool:
        """Whether the simplex gets a working set of the limits, rather than all."""
        return self.n_limits >= _MANY_LIMITS and not self.constraints.has_cut_lines

    @property
    def n_limits(self) -> int:
        """The number of AC lines that have a limit."""
        return int(np.count_nonzero(self.grid.limit < np.inf))

    @cached_property
    def supernode_of(self) -> Ints:
        """Each bus's supernode, when all limits count."""
        return merge_buses(self.grid)[0] if self.is_screened else self.tree.supernode_of

    @cached_property
    def rank(self) -> Ints:
        """Each bus's place in a depth-first order, in which neighbours tend to be close."""
        n, ends = self.grid.n_buses, self.grid.ends
        # An extra node n joins the islands, so that one search reaches all buses.
        first_buses = np.unique(self.grid.island, return_index=True)[1]
        ends = np.vstack([ends, np.column_stack([first_buses, np.full(len(first_buses), n)])])
        graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (n + 1, n + 1))
        order = sparse.csgraph.depth_first_order(
            graph, n, directed=False, return_predecessors=False
        )
        return np.argsort(order[1:])


class Trees:
    """The trees for one problem on a network."""

    def __init__(self, problem: Problem, network: DcNetwork) -> None:
        self.problem, self.network = problem, network

    @cached_property
    def _screening(self) -> Screening:
        return Screening(self.problem, self.network.constraints)

    @cached_property
    def without_battery(self) -> BlockTree | None:
        """The tree for the dispatch and its prices, or None if the grid has no dense PTDF."""
        return self.with_battery(_NO_BUSES, 0.0)

    def with_battery(self, bus_indices: Ints, power: float) -> BlockTree | None:
        """Return a tree for the curves of these buses up to `power` MW, or None as above."""
        network, grid = self.network, self.network.grid
        try:
            if network.is_screened:
                can_bind = self._screening.working_set(bus_indices, power)
                if can_bind.sum() <= _MOST_LIMITS * network.n_limits:
                    relaxed = grid.replace(limit=np.where(can_bind, grid.limit, np.inf))
                    return block_tree(relaxed, network.constraints)
            return network.tree
        except TooHardError:
            return None

    def groups(self, bus_indices: Ints, power: float) -> list[Ints]:
        """Split the buses into groups of neighbours, each for one tree. Return their positions."""
        network, everyone = self.network, [np.arange(len(bus_indices))]
        if not network.is_screened or len(bus_indices) <= _GROUP_SIZE:
            return everyone
        order = np.argsort(network.rank[bus_indices])
        groups = np.array_split(order, -(-len(order) // _GROUP_SIZE))
        sample = self._screening.working_set(bus_indices[groups[len(groups) // 2]], power)
        return groups if sample.sum() <= _MOST_LIMITS * network.n_limits else everyone
