"""The withdrawal and injection limits of buses inside a mesh, by a one-period LP over that block.

A bus's withdrawal and injection limits, its two sides, are the most that a battery there can draw
and feed in. A block is a biconnected component of the grid, and a mesh is a block that has no
closed form, usually because it has several loops. Its parent bus is the one nearest the grid's root
bus.

Problem. Each bus i comes with the limits that it has without the mesh, from its own generators and
load and from its other blocks. With y the injection of a battery at bus b,

    maximise    −y for the withdrawal limit, or y for the injection limit
    subject to  −injection_i ≤ Σ_j φ_ij − [i = b]·y ≤ withdrawal_i    at each bus i
                the DC equations and the limits of the mesh's lines (see `opf.network`).

φ_ij is the flow from bus i to bus j. These are the paper's problems of maximum inflow and outflow,
MIF and MOF (Definitions 1 and 2). Confining them to one block is this project's own.

Method. The compiled `mesh_simplex` goes first, if the lines allow it and every bus can serve
itself. HiGHS solves whatever is left, by its primal simplex method.

Cost. One LP for each bus, side and period that is wanted. HiGHS's LP has a row for each bus and
each limited line of the mesh.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sweep.model.dc_flow import typical_admittance
from sweep.model.grid import Grid
from sweep.solvers.exchange import mesh_simplex
from sweep.solvers.injection_limits import INJECTION, WITHDRAWAL
from sweep.solvers.lp.highs import PRIMAL_SIMPLEX, Highs
from sweep.solvers.opf.network import DcEquations
from sweep.support.arrays import Floats, Ints, frozen

#: The number of a mesh's parent bus within the mesh.
PARENT = 0
#: A limit that is negative by less than this share of the base power counts as zero.
_ROUNDING = 1e-12


class Mesh:
    """A block that has no closed form. Its buses are numbered in the order given, parent first."""

    def __init__(self, grid: Grid, buses: Ints, lines: Ints, base_power: float) -> None:
        self._grid, self._buses, self._lines = grid, buses, lines
        self.base_power = base_power
        #: The scaled lines for `mesh_simplex`, or None if that method does not apply.
        self.neighbours = self._scaled_lines()

    def _scaled_lines(self) -> mesh_simplex.Neighbours | None:
        """Return None if the mesh has a DC line, a phase shifter or a line of zero reactance."""
        grid, buses, lines = self._grid, self._buses, self._lines
        if lines.max() >= grid.n_lines or grid.shift[lines].any():
            return None
        admittance = grid.admittance[lines]
        if not np.isfinite(admittance).all():
            return None
        number_in_mesh = np.empty(grid.n_buses, np.int64)
        number_in_mesh[buses] = np.arange(len(buses))
        return mesh_simplex.neighbours(
            len(buses),
            frozen(number_in_mesh[grid.ends[lines]]),
            admittance / typical_admittance(admittance),
            grid.limit[lines] / self.base_power,
        )

    @cached_property
    def equations(self) -> DcEquations:
        """The mesh's DC equations, which only HiGHS needs."""
        return DcEquations.of(self._grid, self._buses, self._lines)


class LimitQuery(NamedTuple):
    """The limits that are wanted in one period."""

    #: (buses, 2): each bus's withdrawal and injection limits without the mesh, in MW.
    bus_limits: Floats
    #: (count, 2): the bus and the side of each limit to find.
    wanted: Ints


def find_limits(mesh: Mesh, queries: Sequence[LimitQuery]) -> Iterator[Floats]:
    """Yield the wanted limits for each query, in MW. They are NaN if the mesh is infeasible."""
    for bus_limits, wanted in queries:
        limits = np.full(len(wanted), np.nan)
        if mesh.neighbours and bus_limits.min() >= -_ROUNDING * mesh.base_power:
            scaled = np.maximum(bus_limits / mesh.base_power, 0, order="C")
            per_unit = mesh_simplex.interval_ends(
                mesh.neighbours, scaled, np.ascontiguousarray(wanted)
            )
            limits = per_unit * mesh.base_power
        unsolved = np.isnan(limits)
        if unsolved.any():
            limits[unsolved] = limits_by_highs(mesh, LimitQuery(bus_limits, wanted[unsolved]))
        yield limits


def limits_by_highs(mesh: Mesh, query: LimitQuery) -> Floats:
    """Return the wanted limits in MW, or NaN for all of them if the mesh is infeasible.

    The LP has a battery at every bus, fixed at zero. Freeing one changes only one cost and one
    column's bounds, so every solve starts from the same basis and takes few iterations.
    """
    n = mesh.equations.n_buses
    outflow = np.column_stack([-query.bus_limits[:, INJECTION], query.bus_limits[:, WITHDRAWAL]])
    program = mesh.equations.program(outflow, sparse.eye_array(n), np.zeros(n), np.zeros((n, 2)))
    lp = Highs(program, mesh.base_power, **PRIMAL_SIMPLEX)
    if (query.wanted[:, mesh_simplex.WANTED_BUS] == PARENT).all():
        # When `traversal` works towards the root, it asks only for the parent bus. The mesh may
        # then need power from that bus, whose limits are not known yet.
        lp.set_columns([PARENT], -np.inf, np.inf)
    # With no costs yet, this finds zero flows if they are feasible, and otherwise some dispatch.
    if not lp.solve():
        return np.full(len(query.wanted), np.nan)
    basis = lp.basis
    limits = np.empty(len(query.wanted))
    for i, (bus, side) in enumerate(query.wanted.tolist()):
        lp.set_columns([bus], -np.inf, np.inf)
        lp.set_costs([bus], 1.0 if side == WITHDRAWAL else -1.0)
        lp.start_from(basis)
        limits[i] = -lp.optimum()
        lp.set_columns([bus], 0.0, 0.0)
        lp.set_costs([bus], 0.0)
    return limits
