"""The withdrawal and injection limits of buses on any grid, computed only where they are needed.

A bus's withdrawal and injection limits, its two sides, are the most that a battery there can draw
from the grid and feed into it in a period. A block is a biconnected component: a bridge, a ring or
a mesh. The blocks form a tree from a root bus, and a block's parent bus is its bus nearest the
root. The pass up adds to each parent bus what its block can exchange with it, and the pass down
then completes the limits of the block's other buses.

Problem. For a bus b and a period, find the least and the greatest battery injection y such that

    g_i − d_i + [i = b]·y = Σ_j φ_ij    at each bus i

for some generation g within its bounds, and some flows φ that obey the DC equations and the line
limits. Here d is the demand. These are the paper's problems of maximum inflow and outflow, MIF and
MOF (Definitions 1 and 2).

Method. The paper leaves general grids to future work, and this method is the project's own. It runs
the two passes of `intervals`, and uses `mesh` for each block that has no closed form. The pass up
is done at once, because it tells whether the problem is feasible. The pass down is lazy: it enters,
or opens, only the blocks between the root and the buses that a caller requires. The other buses
keep an upper bound, which is enough to rule most of them out of a search for the best bus.

Cost. Bridges and rings cost O(nT) together, unless rings are long. A mesh costs up to 2T LPs in the
pass up, and then one for each bus, side and period that is required.
"""

from itertools import groupby

import numpy as np

from sweep.compiled.lanes import WIDTH
from sweep.model.problem import Problem
from sweep.solvers.exchange.blocks import decompose
from sweep.solvers.exchange.intervals import (
    first_infeasible,
    from_vectors,
    local_limits,
    pass_down,
    pass_up,
    to_vectors,
)
from sweep.solvers.exchange.mesh import PARENT, LimitQuery, Mesh, find_limits
from sweep.solvers.exchange.ring import empty_ring
from sweep.solvers.injection_limits import INJECTION, WITHDRAWAL, relaxed_limits, turnover_of
from sweep.solvers.lp.program import magnitude
from sweep.solvers.opf import infeasible
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.spread import Spread

#: The stages of `Traversal.tighten`.
_LINES_ONLY, _PEAK_LIMITS, _FULLY_TIGHTENED = range(3)
#: If a bus has no more unknown limits than this, it is as cheap to find them as to tighten them.
_FEW_LIMITS = 8
#: This multiple of the largest limit stands for a bus without limits.
_UNLIMITED = 1e3
#: A tightened bound is raised by this share, so that the LP's error cannot make it too low.
_SAFETY_MARGIN = 1e-8


class Traversal:
    """A problem's bus limits, which start as upper bounds and are made exact on request.

    `ceiling` is a finite stand-in for infinite MW, which caps what one bus or line contributes. The
    constructor raises InfeasibleError if the problem is infeasible without a battery.
    """

    def __init__(self, problem: Problem, ceiling: float, spread: Spread) -> None:
        grid = problem.grid
        self._problem, self._ceiling, self._spread = problem, ceiling, spread
        #: (n, 2, T) in MW: exact where `known` is set, and an upper bound elsewhere.
        self.bus_limits = relaxed_limits(problem, ceiling)
        self.known = np.zeros(self.bus_limits.shape, bool)

        # The root's limits are usually found on the way, so choose a bus that is likely to be best.
        root = int(np.argmax(grid.weighted_degree))
        self._blocks = decompose(grid.n_buses, grid.ends, root)
        self._n_blocks = len(self._blocks.bus_start) - 1
        self._needs_lp = self._find_meshes()
        self._block_of = self._find_block_of_each_bus()
        #: For each block, whether the pass down has reached it.
        self._opened = np.zeros(self._n_blocks, bool)
        self._meshes: dict[int, Mesh | None] = {}
        #: For each mesh, the (1, 2, T) limits that it added to its parent bus in the pass up.
        self._sent_up: dict[int, Floats] = {}
        #: For each opened mesh, the (buses, 2, T) limits that its buses have without the mesh's
        #: lines.
        self._outside: dict[int, Floats] = {}
        #: For each bus, the next stage of `tighten`.
        self._stage = np.full(grid.n_buses, _LINES_ONLY)

        self._ring = empty_ring(self._blocks)
        n_vectors = (problem.periods + WIDTH - 1) // WIDTH
        #: The limits that the passes have summed so far, in the shape that the kernels use.
        self._sums = np.empty((n_vectors, grid.n_buses, 2, WIDTH))
        local_limits(
            problem.demand, problem.min_generation, problem.max_generation, ceiling, self._sums
        )
        self._pass_up()
        if self.uses_lp:
            self._accept_sums(np.flatnonzero(self._block_of < 0))
        else:
            self._pass_down(0, self._n_blocks)
            self._accept_sums(np.arange(grid.n_buses))

    @property
    def uses_lp(self) -> bool:
        """Whether any block has no closed form."""
        return bool(self._needs_lp.any())

    def require(self, buses: Ints, ends: Bools | bool = True) -> None:
        """Make these buses' limits exact: all of them, or those that `ends` (buses, 2, T) marks."""
        wanted = np.zeros(self.bus_limits.shape, bool)
        wanted[buses] = ends
        wanted &= ~self.known
        # To open a block, all limits of its parent bus must be known. So walk towards the root.
        on_path: set[int] = set()
        pending_buses = buses[wanted[buses].any(axis=(1, 2))]
        for block in np.unique(self._block_of[pending_buses]).tolist():
            while block >= 0 and block not in on_path:
                on_path.add(block)
                if self._opened[block]:
                    break
                parent = self._buses(block)[PARENT]
                wanted[parent] = ~self.known[parent]
                block = int(self._block_of[parent])
        # A block is numbered after all of its child blocks, so this order leads away from the root.
        for block in sorted(on_path, reverse=True):
            members = self._buses(block)
            if not self._opened[block]:
                self._open(block)
            missing = wanted[members] & ~self.known[members]
            if not missing.any():
                continue
            limits = self._solve_mesh(block, self._outside[block], missing)
            if np.isnan(limits).any():
                _, _, period = np.argwhere(np.isnan(limits))[0]
                raise infeasible.refusal(self._problem, int(period))
            self.bus_limits[members] = np.where(missing, limits, self.bus_limits[members])
            self.known[members] |= missing

    def tighten(self, bus: int) -> bool:
        """Lower the upper bounds on a mesh bus's limits, by LPs that hold for all periods at once.

        The first call for a bus considers only the line limits. The second also gives every other
        bus the greatest limits that it has in any period. Return False if nothing is left to try.
        """
        block, stage = int(self._block_of[bus]), self._stage[bus]
        if stage == _FULLY_TIGHTENED or np.count_nonzero(~self.known[bus]) <= _FEW_LIMITS:
            return False
        if block not in self._outside or not self._simplex_applies(block, self._outside[block]):
            return False
        self._stage[bus] += 1
        mesh, outside = self._mesh(block), self._outside[block]
        assert mesh is not None
        position = int(np.argmax(self._buses(block) == bus))
        if stage == _LINES_ONLY:
            relaxed = np.full(outside.shape[:2], _UNLIMITED * outside.max())
            sides = [WITHDRAWAL]  # the lines alone limit both sides equally
        else:
            relaxed = outside.max(axis=2)
            sides = [WITHDRAWAL, INJECTION]
        relaxed[position] = 0.0
        wanted = np.array([[position, side] for side in sides])
        (through_mesh,) = find_limits(mesh, [LimitQuery(relaxed, wanted)])
        bound = outside[position] + through_mesh[:, None] * (1 + _SAFETY_MARGIN)
        bound = np.minimum(self.bus_limits[bus], bound)
        self.bus_limits[bus] = np.where(self.known[bus], self.bus_limits[bus], bound)
        return True

    def _find_meshes(self) -> Bools:
        """Return for each block whether it has no closed form, and so is treated as a mesh."""
        grid, blocks = self._problem.grid, self._blocks
        n_buses, n_lines = np.diff(blocks.bus_start), np.diff(blocks.line_start)
        is_ordinary = (grid.admittance > 0) & np.isfinite(grid.admittance) & (grid.shift == 0)
        is_special = ~np.pad(is_ordinary, (0, len(grid.dc_lines)))[blocks.lines]
        first_lines = blocks.line_start[:-1]
        has_dc_line = np.logical_or.reduceat(blocks.lines >= grid.n_lines, first_lines)
        has_special_line = np.logical_or.reduceat(is_special, first_lines)
        return np.asarray((n_lines > n_buses) | has_dc_line | (has_special_line & (n_lines > 1)))

    def _find_block_of_each_bus(self) -> Ints:
        """Return for each bus the one block that has it other than as parent, or −1 for a root."""
        blocks = self._blocks
        block_of_entry = np.repeat(np.arange(self._n_blocks), np.diff(blocks.bus_start))
        child_entries = np.delete(np.arange(len(block_of_entry)), blocks.bus_start[:-1])
        block_of = np.full(len(blocks.root), -1)
        block_of[blocks.buses[child_entries]] = block_of_entry[child_entries]
        return block_of

    def _buses(self, block: int) -> Ints:
        """Return a block's buses, with its parent bus first."""
        start = self._blocks.bus_start
        return self._blocks.buses[start[block] : start[block + 1]]

    def _sums_at(self, buses: Ints) -> Floats:
        """Return the (len(buses), 2, T) limits that the passes have summed so far."""
        return from_vectors(self._sums[:, buses], self._problem.periods)

    def _accept_sums(self, buses: Ints) -> None:
        """Record these buses' sums, which must be complete, as their exact limits."""
        self.bus_limits[buses] = self._sums_at(buses)
        self.known[buses] = True

    def _pass_up(self) -> None:
        """Add every block's limits to its parent bus. Raise InfeasibleError if a period fails."""
        grid = self._problem.grid
        slack = np.zeros(len(self._sums) * WIDTH)
        for needs_lp, group in groupby(range(self._n_blocks), self._needs_lp.__getitem__):
            run = list(group)
            if needs_lp:
                for block in run:
                    self._pass_up_mesh(block, slack)
            else:
                pass_up(
                    self._blocks, run[0], run[-1] + 1, grid.capacity, grid.admittance,
                    self._ceiling, self._sums, self._ring, slack,
                )  # fmt: skip
        period = first_infeasible(self._blocks, self._sums, slack, turnover_of(self._problem))
        if period >= 0:
            raise infeasible.refusal(self._problem, period)

    def _pass_up_mesh(self, block: int, slack: Floats) -> None:
        """Add a mesh's limits to its parent bus, and set `slack` to −∞ where it is infeasible."""
        buses = self._buses(block)
        parent, outside = buses[PARENT], self._sums_at(buses)
        if block == self._n_blocks - 1 and self._simplex_applies(block, outside):
            # This is the last block, so no other needs its result. It is feasible with all flows at
            # zero, as each bus can serve itself. So even its parent bus's limits can wait until
            # they are required.
            self._outside[block] = outside
            self._opened[block] = True
            self._block_of[parent] = block
            return
        outside[PARENT] = 0.0
        wanted = np.zeros(outside.shape, bool)
        wanted[PARENT] = True
        sent_up = self._solve_mesh(block, outside, wanted)[[PARENT]]
        slack[np.isnan(to_vectors(sent_up)[:, :, WITHDRAWAL]).ravel()] = -np.inf
        self._sent_up[block] = np.nan_to_num(sent_up)
        self._sums[:, [parent]] += to_vectors(self._sent_up[block])

    def _pass_down(self, start: int, stop: int) -> None:
        grid = self._problem.grid
        pass_down(
            self._blocks, start, stop, grid.capacity, grid.admittance, self._ceiling, self._sums,
            self._ring,
        )  # fmt: skip

    def _open(self, block: int) -> None:
        """Take the pass down into a block, whose parent bus's limits must be known."""
        members = self._buses(block)
        parent = members[:1]
        if self._needs_lp[block]:
            outside = self._outside[block] = self._sums_at(members)
            outside[[PARENT]] = self.bus_limits[parent] - self._sent_up[block]
        else:
            self._sums[:, parent] = to_vectors(self.bus_limits[parent])
            self._pass_down(block, block + 1)
            self._accept_sums(members[1:])
        self._opened[block] = True

    def _mesh(self, block: int) -> Mesh | None:
        """Return a block as a Mesh, or None if none of its lines has a limit."""
        if block not in self._meshes:
            grid, start = self._problem.grid, self._blocks.line_start
            lines = self._blocks.lines[start[block] : start[block + 1]]
            if np.isinf(grid.flow_bounds[lines]).all():
                self._meshes[block] = None
            else:
                base_power = magnitude(self._problem.demand)
                self._meshes[block] = Mesh(grid, self._buses(block), lines, base_power)
        return self._meshes[block]

    def _simplex_applies(self, block: int, outside: Floats) -> bool:
        """Return whether the lines suit `mesh_simplex`, and each bus can always serve itself."""
        mesh = self._mesh(block)
        return mesh is not None and mesh.neighbours is not None and bool(outside.min() >= 0)

    def _solve_mesh(self, block: int, outside: Floats, wanted: Bools) -> Floats:
        """Return the (buses, 2, T) limits of a mesh's buses, which are valid only where `wanted`.

        `outside` holds their limits without the mesh. An infeasible period gives NaN.
        """
        limits, mesh = np.zeros(outside.shape), self._mesh(block)
        if mesh is None:  # no line limits, so each bus can reach all that the mesh's buses offer
            return np.asarray(limits + outside.sum(axis=0))
        periods = np.flatnonzero(wanted.any(axis=(0, 1)))
        queries = [LimitQuery(outside[..., t], np.argwhere(wanted[..., t])) for t in periods]
        answers = self._spread.map(find_limits, mesh, queries)
        for t, answer in zip(periods, answers, strict=True):
            limits[..., t][wanted[..., t]] = answer
        return limits
