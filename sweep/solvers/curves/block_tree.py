"""A grid as a tree of blocks, each with its own matrix of power transfer distribution factors.

Model
-----
A *block* is a biconnected component of the grid: a bridge (a single line that lies on no loop), a
ring or a mesh. Two blocks share at most one bus. A block without line limits or DC lines cannot
congest, so its buses merge into one *supernode*. Every other bus is a supernode by itself.

An *island* is a part of the grid that no line, AC or DC, joins to the rest. The blocks that remain
in an island form a tree. One supernode of a largest block is the island's *root supernode*, and the
largest block that contains it is the *root block*. Every other block meets its parent block at its
*parent bus*, which is a supernode too. A block's supernodes are its *members*, so a parent bus is a
member of several blocks. A member's *position* is its index within the block.

An *AC island* is a part of one block that the block's AC lines connect. A block without DC lines is
a single AC island. The *rows* of a block are its constraints: a power balance for each AC island,
and then a flow limit for each limited AC line. For the net injections p at its members, each row r
requires

    −limit_r ≤ fixed_flow_r + Σ_i PTDF_ri · p_i ≤ limit_r

For a line, PTDF_ri is its flow when 1 MW is injected at member i and withdrawn at the first member
of that AC island. This is the usual PTDF with a single slack bus, as in pandapower's `makePTDF`.
For a balance, the limit is 0, and PTDF_ri is 1 on that AC island and 0 elsewhere.

Method
------
`exchange.blocks` finds the blocks. Each block has its own copy of its members, and the DC power
flow equations of all these copies are factorised together, once. One solve then gives the PTDF
column of one position in every block. Keeping the PTDF by block in this way is the project's own
scheme.

Cost
----
One sparse factorisation, and one solve for each member of the largest block. A block's PTDF is
dense, with members × rows entries, so the largest block sets the memory. A tree for a working set
of the limits copies its few rows from `Constraints` instead, which keeps them for the next tree.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep.compiled import kernel
from sweep.compiled.lanes import WIDTH
from sweep.model.dc_flow import PowerFlow, TooHardError
from sweep.model.grid import Grid, islands
from sweep.solvers.exchange.blocks import Blocks, decompose
from sweep.solvers.opf.constraints import MAX_FACTOR, MIN_FACTOR, Constraints
from sweep.support.arrays import Floats, Ints, Records, aligned_zeros, frozen
from sweep.support.resources import memory

#: In place of an index, throughout `curves`: there is no such block, line, position and so on.
NONE = -1
#: The position of the parent bus in every block that has a parent.
PARENT_BUS = 0
#: A PTDF of up to so many factors is built without a look at the memory.
_SMALL_PTDF = 1e7
#: The number of PTDF columns that are solved for together.
_COLUMNS_AT_ONCE = 128

_BLOCK = np.dtype(
    [
        ("first_member", np.int64),  # in `BlockTree.members`
        ("n_members", np.int64),
        ("first_own_position", np.int64),  # 1 to skip the parent bus, or 0 in a root block
        ("first_row", np.int64),  # in `BlockTree.limit`, `fixed_flow` and `line`
        ("n_rows", np.int64),  # padded to a multiple of the SIMD WIDTH with unlimited rows
        ("n_balances", np.int64),
        ("first_ptdf", np.int64),  # PTDF_ri is ptdf[first_ptdf + i * n_rows + r]
        ("parent", np.int64),  # the parent block, or NONE for a root block
        ("position_in_parent", np.int64),  # the parent bus's position in the parent block
        ("is_bridge", np.bool_),
    ],
    align=True,
)


class BlockTree(NamedTuple):
    """The blocks of a grid, with their rows and PTDFs. Powers are in MW."""

    #: A `_BLOCK` for each block.
    blocks: Records
    #: The blocks' indices, with every child before its parent.
    order: Ints
    #: The supernode of each member, block after block.
    members: Ints
    #: By row, block after block: the limit, the flow that phase shifts cause, and the line's index
    #: in the grid, which is NONE for a balance or for padding.
    limit: Floats
    fixed_flow: Floats
    line: Ints
    #: The PTDFs of all blocks, flattened.
    ptdf: Floats
    #: By block: the summed capacity of its lines at its parent bus.
    max_exchange: Floats
    #: By bus: its supernode.
    supernode_of: Ints
    #: By supernode: its *home*, the one block of which it is a member but not the parent bus, and
    #: its position there. The home of a root supernode is the root block.
    home_block: Ints
    home_position: Ints
    #: By DC line: its block, and the positions at which it starts and ends.
    dc_block: Ints
    dc_start: Ints
    dc_end: Ints

    @property
    def n_supernodes(self) -> int:
        """The number of supernodes, including the empty ones that `merge_buses` adds."""
        return len(self.home_block)


def block_tree(grid: Grid, constraints: Constraints | None = None) -> BlockTree:
    """Return the grid's tree. Raise TooHardError if the PTDFs do not exist or are too large.

    If the grid has only a working set of its limits, the PTDFs come from its `constraints`.
    """
    supernode_of, lines, ends = merge_buses(grid)
    n_supernodes = int(ends.max()) + 1
    graph = decompose(n_supernodes, frozen(ends), 0)
    end_members, home_block, home_position = _locate_members(n_supernodes, graph, ends)
    n_members, n_lines = np.diff(graph.bus_start), np.diff(graph.line_start)
    n_blocks = len(n_members)

    # From here on, the arrays by line are sorted by block. Members are numbered consecutively,
    # block after block, so a position is a member's number less that of the block's first member.
    lines = lines[graph.lines]
    block_of_line = np.repeat(np.arange(n_blocks), n_lines)
    end_positions = end_members - graph.bus_start[block_of_line][:, None]
    capacity = np.append(grid.capacity, np.inf)[lines]  # NONE is −1, and so selects the ∞
    is_dc = lines >= grid.n_lines  # the grid numbers its DC lines after its AC lines
    is_limited = ~is_dc & np.isfinite(capacity)
    if is_dc.any():
        island_of_member = np.array(islands(n_members.sum(), end_members[~is_dc]))
    else:
        island_of_member = np.repeat(np.arange(n_blocks), n_members)
    # AC islands are numbered in the order of their first members, and none spans two blocks. So a
    # block's AC islands run from that of its first member up to that of the next block's first.
    n_balances = np.diff(island_of_member[graph.bus_start[:-1]], append=island_of_member.max() + 1)
    n_limited = np.bincount(block_of_line[is_limited], minlength=n_blocks)

    blocks = _describe_blocks(graph, n_balances, n_limited, home_block, home_position)
    n_rows, n_factors = blocks["n_rows"].sum(), blocks["n_rows"] @ n_members
    # A large PTDF, at 8 bytes for each factor, may fill at most a quarter of the memory.
    if n_factors > _SMALL_PTDF and 8 * n_factors > memory() / 4:
        raise TooHardError

    # For each limited line: its block, its row in that block, and its row among all rows. The
    # limited lines are sorted by block, so a line's index among them, less that of its block's
    # first limited line, is its rank within the block. The block's balances come before those rows.
    owner = block_of_line[is_limited]
    first_limited = np.cumsum(n_limited) - n_limited
    row_in_block = np.arange(len(owner)) + (n_balances - first_limited)[owner]
    row = blocks["first_row"][owner] + row_in_block
    limit, line_of_row = np.full(n_rows, np.inf), np.full(n_rows, NONE)
    limit[row], line_of_row[row] = capacity[is_limited], lines[is_limited]
    ptdf, fixed_flow = aligned_zeros(n_factors), np.zeros(n_rows)
    _set_balances(blocks, island_of_member, limit, ptdf)

    # A bridge needs no equations: it carries all that is injected at its far end, position 1. Its
    # rows are padded to exactly WIDTH, so the factors of position 1 start at first_ptdf + WIDTH.
    on_bridge = blocks["is_bridge"][owner]
    ptdf[blocks["first_ptdf"][owner[on_bridge]] + WIDTH + row_in_block[on_bridge]] = 1.0
    if constraints:
        bus_of_member = np.unique(supernode_of, return_index=True)[1].take(graph.buses, mode="clip")
        _copy_rows(constraints, blocks, bus_of_member, line_of_row, ptdf, fixed_flow)
    elif not on_bridge.all():
        in_loop = ~is_dc & ~blocks["is_bridge"][block_of_line]
        flows = _LoopFlows(grid, graph, lines[in_loop], end_members[in_loop], island_of_member)
        has_row = is_limited[in_loop]
        owner, row_in_block, row = owner[~on_bridge], row_in_block[~on_bridge], row[~on_bridge]
        if grid.shift.any():
            fixed_flow[row] = flows.from_phase_shifts()[has_row]
        for first_position, columns in flows.from_unit_injections():
            factors = np.ascontiguousarray(columns[has_row])
            _store_columns(blocks, owner, row_in_block, first_position, factors, ptdf)

    at_parent_bus = (end_positions == PARENT_BUS).any(axis=1)
    max_exchange = np.bincount(block_of_line[at_parent_bus], capacity[at_parent_bus], n_blocks)
    dc_lines = np.flatnonzero(is_dc)[np.argsort(lines[is_dc])]  # back in the grid's order
    dc_start, dc_end = end_positions[dc_lines].T
    return BlockTree(
        blocks=blocks,
        # `decompose` lists children first, but the blocks at a root supernode in any order. Moving
        # the root blocks to the end puts them after their children too.
        order=np.argsort(blocks["parent"] == NONE, kind="stable"),
        members=graph.buses,
        limit=limit,
        fixed_flow=fixed_flow,
        line=line_of_row,
        ptdf=ptdf,
        max_exchange=max_exchange.astype(float),
        supernode_of=supernode_of,
        home_block=home_block,
        home_position=home_position,
        dc_block=block_of_line[dc_lines],
        dc_start=dc_start,
        dc_end=dc_end,
    )


def merge_buses(grid: Grid) -> tuple[Ints, Ints, Ints]:
    """Return each bus's supernode, the lines that remain, and the supernodes at their ends.

    The supernodes of blocks with more lines are numbered first. `decompose` makes an island's
    lowest-numbered supernode the root supernode, which therefore lies in a largest block.

    An island that shrinks to one supernode would have no block. So an empty second supernode is
    added, and joined to the first by an unlimited line whose index is NONE.
    """
    graph = decompose(grid.n_buses, grid.ends, 0)
    is_dc = np.arange(len(grid.ends)) >= grid.n_lines
    can_bind = np.isfinite(grid.capacity) | is_dc
    can_congest = np.logical_or.reduceat(can_bind[graph.lines], graph.line_start[:-1])
    n_lines = np.diff(graph.line_start)
    # By line: the number of lines in its block, or 0 if that block is merged.
    block_size = np.empty(len(grid.ends), np.int64)
    block_size[graph.lines] = np.repeat(np.where(can_congest, n_lines, 0), n_lines)
    lines = np.flatnonzero(block_size)
    if block_size.all():
        supernode_of = np.arange(grid.n_buses)
    else:
        supernode_of = islands(grid.n_buses, grid.ends[block_size == 0])

    # Renumber the supernodes by the size of their largest block. Those with no block come last,
    # and the empty supernodes that are added for them follow.
    largest_block = np.zeros(supernode_of.max() + 1, np.int64)
    np.maximum.at(largest_block, supernode_of[grid.ends[lines]], block_size[lines, None])
    rank = np.argsort(np.argsort(-largest_block, kind="stable"))
    supernode_of = rank[supernode_of]
    isolated = np.arange(np.count_nonzero(largest_block), len(largest_block))
    added_ends = np.column_stack([isolated, isolated + len(isolated)])
    ends = np.vstack([supernode_of[grid.ends[lines]], added_ends])
    return supernode_of, np.append(lines, np.full(len(isolated), NONE)), ends


@kernel
def _locate_members(n_supernodes: int, graph: Blocks, ends: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the members at the ends of `graph.lines`, and `home_block` and `home_position`."""
    end_members = np.empty((len(ends), 2), np.int64)
    member_of = np.empty(n_supernodes, np.int64)  # by supernode: its member in the current block
    home_block, home_position = np.full(n_supernodes, NONE), np.full(n_supernodes, NONE)
    home_size = np.zeros(n_supernodes, np.int64)
    for block in range(len(graph.bus_start) - 1):
        start, stop = graph.bus_start[block], graph.bus_start[block + 1]
        for member in range(start, stop):
            supernode = graph.buses[member]
            member_of[supernode] = member
            # A root supernode is the first member of all its blocks, and its home is the one with
            # most members. Any other supernode's home is the one block in which it is not first.
            is_root = graph.root[supernode] == supernode
            if member > start or (is_root and stop - start > home_size[supernode]):
                home_block[supernode], home_position[supernode] = block, member - start
                home_size[supernode] = stop - start
        for i in range(graph.line_start[block], graph.line_start[block + 1]):
            for end in range(2):
                end_members[i, end] = member_of[ends[graph.lines[i], end]]
    return end_members, home_block, home_position


def _describe_blocks(
    graph: Blocks, n_balances: Ints, n_limited: Ints, home_block: Ints, home_position: Ints
) -> Records:
    """Return a `_BLOCK` for each block, given its numbers of balances and of limited lines."""
    first_member, n_members = graph.bus_start[:-1], np.diff(graph.bus_start)
    n_rows = (n_balances + n_limited + WIDTH - 1) // WIDTH * WIDTH
    n_factors = n_rows * n_members
    parent_bus = graph.buses[first_member]
    # Only a root block is the home of its own first member.
    is_root = home_block[parent_bus] == np.arange(len(n_members))
    blocks = np.zeros(len(n_members), _BLOCK)
    blocks["first_member"], blocks["n_members"] = first_member, n_members
    blocks["first_own_position"] = np.where(is_root, 0, PARENT_BUS + 1)
    blocks["first_row"], blocks["n_rows"] = np.cumsum(n_rows) - n_rows, n_rows
    blocks["n_balances"] = n_balances
    blocks["first_ptdf"] = np.cumsum(n_factors) - n_factors
    blocks["parent"] = np.where(is_root, NONE, home_block[parent_bus])
    blocks["position_in_parent"] = home_position[parent_bus]
    blocks["is_bridge"] = np.diff(graph.line_start) == 1
    return blocks


@kernel
def _set_balances(blocks: Records, island_of_member: Ints, limit: Floats, ptdf: Floats) -> None:
    """Fill in the limit and the PTDF of every balance row."""
    for block in blocks:
        # A block's AC islands are numbered consecutively, starting with that of its first member.
        first_island = island_of_member[block.first_member]
        for position in range(block.n_members):
            row = island_of_member[block.first_member + position] - first_island
            limit[block.first_row + row] = 0.0
            ptdf[block.first_ptdf + position * block.n_rows + row] = 1.0


def _copy_rows(
    constraints: Constraints,
    blocks: Records,
    bus_of_member: Ints,
    line_of_row: Ints,
    ptdf: Floats,
    fixed_flow: Floats,
) -> None:
    """Fill in the lines' rows in rings and meshes, moving their factors to each block's slack."""
    grid, island = constraints.grid, constraints.island
    for block in blocks[~blocks["is_bridge"]]:
        own_rows = slice(block["first_row"], block["first_row"] + block["n_rows"])
        rows = np.flatnonzero(line_of_row[own_rows] != NONE)
        if not len(rows):
            continue
        lines = line_of_row[own_rows][rows]
        buses = bus_of_member[block["first_member"] :][: block["n_members"]]
        grid_rows = np.searchsorted(constraints.line, lines)
        factors = constraints.factors(grid_rows)[:, buses]
        in_island = island[grid.ends[lines, :1]] == island[buses]
        factors -= factors[np.arange(len(rows)), in_island.argmax(axis=1), None]
        factors[~in_island | (np.abs(factors) <= MIN_FACTOR)] = 0.0
        size = block["n_members"] * block["n_rows"]
        ptdf[block["first_ptdf"] :][:size].reshape(-1, block["n_rows"])[:, rows] = factors.T
        fixed_flow[own_rows][rows] = constraints.constant[grid_rows]


class _LoopFlows:
    """The DC power flow on the AC lines of all rings and meshes, each block being kept apart."""

    def __init__(
        self, grid: Grid, graph: Blocks, lines: Ints, end_members: Ints, island_of_member: Ints
    ) -> None:
        members, ends = np.unique(end_members, return_inverse=True)
        block = np.searchsorted(graph.bus_start, members, side="right") - 1
        self._position = members - graph.bus_start[block]
        self._phase_shift = grid.shift[lines]
        self._power_flow = PowerFlow(
            ends.reshape(-1, 2), grid.admittance[lines], island_of_member[members]
        )

    def from_phase_shifts(self) -> Floats:
        """Return the flow on each line when nothing is injected."""
        no_injection = np.zeros((len(self._position), 1))
        return self._power_flow.flows(no_injection, self._phase_shift).ravel()

    def from_unit_injections(self) -> Iterator[tuple[int, Floats]]:
        """Yield the PTDF in chunks, as (first position, array of shape (lines, positions)).

        The column of a position injects 1 MW at that position in every block at once. Each block
        has its own copy of its members, so a line carries only the injection in its own block.
        """
        n_positions = self._position.max() + 1
        for first in range(0, n_positions, _COLUMNS_AT_ONCE):
            positions = np.arange(first, min(first + _COLUMNS_AT_ONCE, n_positions))
            flows = self._power_flow.flows(np.asarray(self._position[:, None] == positions, float))
            if not np.abs(flows).max() < MAX_FACTOR:  # written so that NaN fails too
                raise TooHardError
            yield first, flows


@kernel
def _store_columns(
    blocks: Records, owner: Ints, row: Ints, first_position: int, factors: Floats, ptdf: Floats
) -> None:
    """Copy a chunk of `factors`, of shape (lines, positions), into `ptdf`.

    For each line, `owner` is its block and `row` is its row within that block.
    """
    for line in range(len(owner)):
        block = blocks[owner[line]]
        stop = min(first_position + factors.shape[1], block.n_members)
        offset, n_rows = block.first_ptdf + row[line], block.n_rows
        for position in range(first_position, stop):
            factor = factors[line, position - first_position]
            ptdf[offset + position * n_rows] = factor if abs(factor) > MIN_FACTOR else 0.0
