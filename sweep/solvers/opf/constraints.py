"""A grid's constraints as linear functions of the injections, for the simplex and for the LP.

Model
-----
A *terminal* is a place where power can be controlled: one of the n buses, or a *link*, which is a
line whose flow is a variable of its own. Each constraint, or *row*, r requires

    −limit_r ≤ constant_r + Σ_terminals factor_ri · power_i ≤ limit_r

The rows are a balance for each AC island, a loop equation for each *cut* line, and a flow limit for
each other limited line. For a limit, the factors at the buses are the PTDF, and the constant is the
flow that phase shifts cause. Balances and loop equations have the limit 0.

The links are the DC lines and the cut lines. Lines are cut only if the DC power flow is singular,
as it is with a loop of zero reactance, or with reactances that cancel. Each line of zero or
negative reactance that closes a loop then becomes a link. Its loop equation ties its flow to the
angles at its ends.

Cost
----
One sparse factorisation. Checking all rows takes one solve per period, and a row's factors take one
solve when they are first asked for. So no dense PTDF is ever needed.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from sweep.model.dc_flow import PowerFlow, TooHardError
from sweep.model.grid import Grid, islands
from sweep.support.arrays import Floats, Ints

#: A factor below the minimum is rounding error. One above the maximum means that reactances cancel.
MIN_FACTOR, MAX_FACTOR = 1e-13, 1e6
#: The most factors that are kept for reuse.
_MAX_CACHED_FACTORS = 25_000_000
#: Up to so many factors in all, a dense product checks many periods sooner than a sparse solve.
_FEW_FACTORS = 500_000
#: The periods whose flows are solved for together, which bounds the temporary memory.
_PERIODS_AT_ONCE = 128


class Constraints:
    """The rows of one grid. All scenarios on that grid share them."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        ac_lines, dc_lines = np.split(np.arange(len(grid.ends)), [grid.n_lines])
        #: Each bus's AC island, which is also the number of its balance row.
        self.island = islands(grid.n_buses, grid.ends[ac_lines])
        self.n_balances = int(self.island.max()) + 1
        #: The AC lines whose flows follow from the injections, and the others.
        self._kept, self._cut = ac_lines, ac_lines[:0]
        if self._is_singular():
            vars(self).pop("_power_flow", None)
            self._cut = _lines_to_cut(grid)
            self._kept = np.setdiff1d(ac_lines, self._cut)
        #: Each link's index in `grid.ends`. The DC lines come first.
        self.links = np.append(dc_lines, self._cut)
        self.n_terminals = grid.n_buses + len(self.links)
        self._limited = np.flatnonzero(np.isfinite(grid.limit[self._kept]))
        #: The number of balances and loop equations, which are the first rows.
        self.n_equations = self.n_balances + len(self._cut)
        #: By row: its limit in MW, and the index of the line that it limits, or −1.
        self.limit = np.pad(grid.limit[self._kept[self._limited]], (self.n_equations, 0))
        self.line = np.pad(self._kept[self._limited], (self.n_equations, 0), constant_values=-1)
        self._factors: dict[int, Floats] = {}

    def __getstate__(self) -> dict[str, object]:
        # SciPy's LU factors cannot be pickled, so a copy factorises again.
        return {name: value for name, value in vars(self).items() if name != "_power_flow"}

    @property
    def has_cut_lines(self) -> bool:
        """Whether some AC lines' flows do not follow from the injections and the DC lines."""
        return bool(len(self._cut))

    @cached_property
    def _power_flow(self) -> PowerFlow:
        grid = self.grid
        return PowerFlow(grid.ends[self._kept], grid.admittance[self._kept], self.island)

    def _is_singular(self) -> bool:
        admittance = self.grid.admittance
        if ((admittance > 0) & (admittance < np.inf)).all():
            return False
        injection = np.random.default_rng(0).normal(size=(self.grid.n_buses, 1))
        try:
            return not np.abs(self._power_flow.flows(injection)).max() < MAX_FACTOR
        except TooHardError:
            return True

    @cached_property
    def _to_buses(self) -> sparse.csr_array:
        """The matrix that turns the terminals' powers into the buses' injections."""
        n, n_links = self.grid.n_buses, len(self.links)
        buses = np.append(np.arange(n), self.grid.ends[self.links].ravel())
        terminals = np.append(np.arange(n), n + np.repeat(np.arange(n_links), 2))
        signs = np.append(np.ones(n), np.tile([-1.0, 1.0], n_links))
        return sparse.csr_array((signs, (buses, terminals)), (n, n + n_links))

    @cached_property
    def _from_state(self) -> sparse.csr_array:
        """The matrix that gives the rows after the balances from the power flow's state."""
        n, n_cut, n_limited = self.grid.n_buses, len(self._cut), len(self._limited)
        rows = np.append(np.repeat(np.arange(n_cut), 2), n_cut + np.arange(n_limited))
        unknowns = np.append(self.grid.ends[self._cut].ravel(), n + self._limited)
        signs = np.append(np.tile([1.0, -1.0], n_cut), np.ones(n_limited))
        return sparse.csr_array((signs, (rows, unknowns)), (n_cut + n_limited, n + len(self._kept)))

    @cached_property
    def _from_terminals(self) -> sparse.csr_array:
        """The matrix that gives the balances, and each cut line's own term in its loop equation."""
        grid, n_terminals = self.grid, self.n_terminals
        by_island = sparse.csr_array(
            (np.ones(grid.n_buses), (self.island, np.arange(grid.n_buses)))
        )
        cut = np.arange(len(self._cut))
        own_terms = -self._power_flow.angle_scale / grid.admittance[self._cut]
        shape = (len(self.limit) - self.n_balances, n_terminals)
        loops = sparse.csr_array((own_terms, (cut, n_terminals - len(cut) + cut)), shape)
        return sparse.vstack([by_island @ self._to_buses, loops], format="csr")

    def flows(self, power: Floats) -> Floats:
        """Return the (lines, k) MW on all of `grid.ends`, for the (terminals, k) powers."""
        flows = np.empty((len(self.grid.ends), power.shape[1]))
        shift = self.grid.shift[self._kept]
        for first in range(0, power.shape[1], _PERIODS_AT_ONCE):
            chunk = slice(first, first + _PERIODS_AT_ONCE)
            injection = self._to_buses @ power[:, chunk]
            flows[self._kept, chunk] = self._power_flow.flows(injection, shift)
        flows[self.links] = power[self.grid.n_buses :]
        return flows

    def changes(self, power: Floats) -> Floats:
        """Return the (rows, k) values without their constants, for the (terminals, k) powers."""
        n_rows = len(self.limit)
        if power.shape[1] > n_rows and n_rows * self.n_terminals <= _FEW_FACTORS:
            return np.asarray((power.T @ self.factors(np.arange(n_rows)).T).T)
        values = self._from_terminals @ power
        values[self.n_balances :] += self._from_state @ self._power_flow.state(
            self._to_buses @ power
        )
        return np.asarray(values)

    @cached_property
    def constant(self) -> Floats:
        """The value of each row when nothing is injected, which phase shifts cause."""
        shift, power_flow = self.grid.shift, self._power_flow
        state = power_flow.state(np.zeros((self.grid.n_buses, 1)), shift[self._kept])
        values = self._from_state @ state.ravel()
        values[: len(self._cut)] -= power_flow.angle_scale * shift[self._cut]
        return np.pad(values, (self.n_balances, 0))

    def factors(self, rows: Ints) -> Floats:
        """Return the (len(rows), terminals) factors of these distinct rows."""
        if len(self._factors) * self.n_terminals > _MAX_CACHED_FACTORS:
            self._factors.clear()
        new = np.array([row for row in rows.tolist() if row not in self._factors], np.int64)
        if len(new):
            factors, by_state = self._from_terminals[new].toarray(), new >= self.n_balances
            weights = self._from_state[new[by_state] - self.n_balances].T.toarray()
            factors[by_state] += self._power_flow.sensitivities(weights).T @ self._to_buses
            factors[np.abs(factors) < MIN_FACTOR] = 0.0
            self._factors.update(zip(new.tolist(), factors, strict=True))
        return np.array([self._factors[row] for row in rows.tolist()])


def _lines_to_cut(grid: Grid) -> Ints:
    """Return the lines of zero or negative reactance that close a loop.

    A spanning forest takes lines of zero reactance first and those of negative reactance last. So
    no loop remains that has a negative reactance, or only zero ones.
    """
    from scipy.cluster.hierarchy import DisjointSet

    rank = np.select([np.isinf(grid.admittance), grid.admittance > 0], [0, 1], 2)
    joined, cut = DisjointSet(range(grid.n_buses)), []
    for line in np.argsort(rank, kind="stable").tolist():
        if not joined.merge(*grid.ends[line].tolist()) and rank[line] != 1:
            cut.append(line)
    return np.array(sorted(cut), np.int64)
