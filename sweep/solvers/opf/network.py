"""One period's DC power flow equations as sparse rows, for LPs that go to HiGHS without Pyomo.

    flow on line (i, j) = admittance · (θ_i − θ_j − phase shift),   within the line's limit
    outflow of a bus    = the sum of the flows that leave it

A DC line's flow is a variable of its own instead. So is the flow on a line of zero reactance, which
adds the equation θ_i − θ_j = phase shift. `formulation` states the same equations in Pyomo, as an
independent check.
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
class DcEquations:
    """The equations in terms of a state z.

    The state is an angle for each bus, and then a flow for each line that angles do not determine.
    """

    n_buses: int
    #: The part of each line's flow that does not depend on z, which comes from phase shifts.
    fixed_flow: Floats
    #: matrix @ z gives the buses' outflows less `fixed_outflow`, then the flows of the `limited`
    #: lines less their fixed part, and then the angle differences across lines of zero reactance.
    matrix: Any
    #: Each bus's outflow due to `fixed_flow`.
    fixed_outflow: Floats
    #: The lower and upper bounds of the rows of `matrix` after the first `n_buses`.
    bounds: Floats
    #: The indices of the lines that have a limit.
    limited: Ints

    @classmethod
    def of(cls, grid: Grid, buses: Ints | None = None, lines: Ints | None = None) -> "DcEquations":
        """Return the equations of the whole grid, or of the subgrid with these buses and lines."""
        buses = np.arange(grid.n_buses) if buses is None else buses
        lines = np.arange(len(grid.ends)) if lines is None else lines
        n, m = len(buses), len(lines)
        number_in_block = np.empty(grid.n_buses, np.int64)
        number_in_block[buses] = np.arange(n)
        ends = number_in_block[grid.ends[lines]]
        incidence = sparse.csr_array(
            (np.tile([1.0, -1.0], m), ends.ravel(), np.arange(m + 1) * 2), (m, n)
        )
        n_dc_lines = len(grid.dc_lines)
        admittance = np.pad(grid.admittance, (0, n_dc_lines), constant_values=np.nan)[lines]
        phase_shift = np.pad(grid.shift, (0, n_dc_lines))[lines]
        follows_angles = np.isfinite(admittance)
        zero_reactance = np.flatnonzero(np.isinf(admittance))
        admittance = np.where(follows_angles, admittance, 0.0)

        # Angles are scaled so that they are about as large as flows.
        angle_scale = typical_admittance(admittance)
        by_angles = sparse.diags_array(admittance / angle_scale) @ incidence
        by_own_variable = sparse.eye_array(m, format="csc")[:, np.flatnonzero(~follows_angles)]
        flow = sparse.hstack([by_angles, by_own_variable]).tocsr()
        fixed_flow = -admittance * phase_shift

        limited = np.flatnonzero(np.isfinite(grid.flow_bounds[lines]).any(axis=1))
        flow_bounds = grid.flow_bounds[lines[limited]] - fixed_flow[limited, None]
        angle_difference = incidence[zero_reactance] @ sparse.eye_array(n, flow.shape[1])
        angle_bounds = np.repeat(phase_shift[zero_reactance, None] * angle_scale, 2, axis=1)
        return cls(
            n_buses=n,
            fixed_flow=fixed_flow,
            matrix=sparse.vstack([incidence.T @ flow, flow[limited], angle_difference]).tocsr(),
            fixed_outflow=incidence.T @ fixed_flow,
            bounds=np.vstack([flow_bounds, angle_bounds]),
            limited=limited,
        )

    @property
    def n_states(self) -> int:
        """The length of the state z."""
        return int(self.matrix.shape[1])

    @property
    def n_rows(self) -> int:
        """The number of rows that the equations take in a program."""
        return int(self.matrix.shape[0])

    def line_prices(self, row_duals: Floats) -> Floats:
        """Return each line's shadow price, given a program's row duals along the first axis."""
        prices = np.zeros((len(self.fixed_flow), *row_duals.shape[1:]))
        prices[self.limited] = np.abs(row_duals[self.n_buses : self.n_buses + len(self.limited)])
        return prices

    def row_bounds(self, outflow: Floats) -> Floats:
        """Return the bounds of all rows, given the (n_buses, 2) bounds on the buses' outflows."""
        return np.vstack([outflow - self.fixed_outflow[:, None], self.bounds])

    def program(self, outflow: Floats, injection: Any, cost: Floats, bounds: Floats) -> Program:
        """Return an LP whose columns are the caller's x, with `cost` and `bounds`, and then z.

        The outflow of bus i is (`injection` @ x)[i], plus an amount within the bounds `outflow`[i].
        """
        supply = sparse.eye_array(self.n_rows, self.n_buses) @ injection
        return Program(
            np.pad(cost, (0, self.n_states)),
            sparse.hstack([-supply, self.matrix], format="csr"),
            self.row_bounds(outflow),
            np.vstack([bounds, between(-np.inf, np.inf, self.n_states)]),
        )
