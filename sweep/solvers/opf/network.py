"""One period's DC equations as sparse rows. Every LP that goes straight to HiGHS uses these.

    flow on line (i, j) = admittance · (θ_i − θ_j − shift),   within the line's limit
    what a bus sends out = the sum of the flows that leave it

A DC line has a flow of its own instead, and so has a line of zero reactance, which ties its two
angles together. `formulation` states the same in Pyomo, as an independent check.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sweep.model.dc_flow import typical_admittance
from sweep.model.grid import Grid
from sweep.solvers.lp.program import Program, between
from sweep.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Network:
    """The state z is an angle per bus, then a flow per line that angles do not determine.

    Line flows are flow @ z + fixed_flow. The first `n_buses` rows of `matrix`, plus
    `fixed_outflow`, are what each bus sends out. The other rows must lie within `bounds`:
    first the flows of the `limited` lines, then the angles across lines of zero reactance.
    """

    n_buses: int
    flow: Any
    fixed_flow: Floats
    matrix: Any
    fixed_outflow: Floats
    bounds: Floats
    limited: Ints

    @classmethod
    def of(cls, grid: Grid, buses: Ints | None = None, lines: Ints | None = None) -> "Network":
        """The whole grid, or the block with these buses and lines."""
        buses = np.arange(grid.n_buses) if buses is None else buses
        lines = np.arange(len(grid.ends)) if lines is None else lines
        n, m = len(buses), len(lines)
        local = np.empty(grid.n_buses, np.int64)
        local[buses] = np.arange(n)
        incidence = sparse.csr_array(
            (np.tile([1.0, -1.0], m), local[grid.ends[lines]].ravel(), np.arange(m + 1) * 2), (m, n)
        )
        links = len(grid.dc_lines)
        admittance = np.pad(grid.admittance, (0, links), constant_values=np.nan)[lines]
        shift = np.pad(grid.shift, (0, links))[lines]
        ordinary, rigid = np.isfinite(admittance), np.flatnonzero(np.isinf(admittance))
        admittance = np.where(ordinary, admittance, 0.0)
        # Angles are scaled so that they are about as large as flows.
        typical = typical_admittance(admittance)
        own_column = sparse.eye_array(m, format="csc")[:, np.flatnonzero(~ordinary)]
        flow = sparse.hstack(
            [sparse.diags_array(admittance / typical) @ incidence, own_column]
        ).tocsr()
        fixed = -admittance * shift
        limited = np.flatnonzero(np.isfinite(grid.flow_bounds[lines]).any(axis=1))
        across = incidence[rigid] @ sparse.eye_array(n, flow.shape[1])
        bounds = [
            grid.flow_bounds[lines[limited]] - fixed[limited, None],
            np.repeat(shift[rigid, None] * typical, 2, axis=1),
        ]
        matrix = sparse.vstack([incidence.T @ flow, flow[limited], across]).tocsr()
        return cls(n, flow, fixed, matrix, incidence.T @ fixed, np.vstack(bounds), limited)

    @property
    def n_states(self) -> int:
        return int(self.matrix.shape[1])

    @property
    def n_rows(self) -> int:
        return int(self.matrix.shape[0])

    def flows(self, state: Floats) -> Floats:
        """(lines, T) in MW, from states of shape (n_states, T)."""
        return np.asarray(self.flow @ state + self.fixed_flow[:, None])

    def line_prices(self, row_duals: Floats) -> Floats:
        """Each line's shadow price, from the duals of a program's rows along the first axis."""
        prices = np.zeros((len(self.fixed_flow), *row_duals.shape[1:]))
        prices[self.limited] = np.abs(row_duals[self.n_buses : self.n_buses + len(self.limited)])
        return prices

    def row_bounds(self, outflow: Floats) -> Floats:
        return np.vstack([outflow - self.fixed_outflow[:, None], self.bounds])

    def program(self, outflow: Floats, injection: Any, cost: Floats, bounds: Floats) -> Program:
        """Columns x, then z. Each bus sends out `injection` @ x plus an amount within `outflow`."""
        supply = sparse.eye_array(self.matrix.shape[0], self.n_buses) @ injection
        return Program(
            np.pad(cost, (0, self.n_states)),
            sparse.hstack([-supply, self.matrix], format="csr"),
            self.row_bounds(outflow),
            np.vstack([bounds, between(-np.inf, np.inf, self.n_states)]),
        )
