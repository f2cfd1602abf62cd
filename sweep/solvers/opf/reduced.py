"""The reduced LP: the dispatch of all periods with storage, as changes from a known dispatch.

Problem
-------
With x⁰ the outputs of the offers in a known dispatch, the variables are their changes Δ, and each
storage unit's charge c, discharge d and state of charge s:

    minimise    Σ_t Σ_offers (marginal cost at x⁰ · Δ + slope · Δ² / 2) + Σ wear · d
    subject to  the rows of `constraints` in every period, and the offers' bounds
                s(t) = s(t − 1) + √η c(t) − d(t) / √η,   0 ≤ s ≤ energy ÷ hours,   cyclic in t

Method
------
Few offers change and few limits bind, so the LP holds only a *working set* of each: the pairs of a
period and an offer or a row that have been found to matter. After each solve, it gains the most
violated rows of each period, and the offers that would gain by moving at the new nodal prices.
HiGHS then continues from its last basis. When nothing is added, the solution is optimal for the
whole problem. These are the textbook methods of row generation and column generation.

An offer with a quadratic cost is several columns, each a *segment* of Δ at the cost's mean slope
there. At the nodal prices, each offer's *regret* is what it would gain by moving to its own best
output. By Lagrangian duality the regrets add up to a bound on the distance from the optimum. So
segments are split around those best outputs until that sum is negligible.

Cost
----
Each round solves the LP warm, and takes O(T · (offers + lines)) to check the rest. Linear costs
take about five rounds, and quadratic ones about fifteen.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sweep.model.battery import StorageDevice
from sweep.solvers.lp.highs import Highs
from sweep.solvers.lp.program import Program, between
from sweep.solvers.opf.operating_point import OperatingPoint
from sweep.support.arrays import Bools, Floats, Ints, Records
from sweep.support.errors import SolverError

#: The sum of the regrets that is accepted, as a share of the generators' variable costs.
ACCURACY = 1e-10
#: A violation below this share of the base power, or a reduced cost below this share of the base
#: price, is within HiGHS's own tolerance.
_RESOLUTION = 2e-9
_MAX_ROUNDS = 500
#: The most violated rows of one period that the first round adds. Later rounds may add more.
_FIRST_ROWS, _MOST_ROWS = 2, 64
#: The (periods × rows) values that are checked at once.
_CHUNK_SIZE = 2_000_000

_COLUMN = np.dtype(
    [
        ("period", np.int64),
        ("terminal", np.int64),
        ("sign", np.float64),  # of the power at the terminal: −1 for a charge, and 0 for a state
        ("offer", np.int64),  # or −1 for a storage unit's column
        ("low", np.float64),
        ("high", np.float64),
        ("cost", np.float64),
        ("start", np.float64),  # the Δ at which a segment of a quadratic cost begins
    ]
)


class StorageUnit(NamedTuple):
    """A storage unit at a bus. Its device's power must be finite."""

    bus_index: int
    device: StorageDevice


class ReducedLp:
    """The LP around one operating point. `solve` can be called again after a change of bounds.

    Its first columns are the (3, K, T) charges, discharges and states of the K units, and its first
    rows are their (K, T) equations of state. Costs are per hour.
    """

    def __init__(self, point: OperatingPoint, units: Sequence[StorageUnit], offers: Bools) -> None:
        """Start with the (T, offers) working set `offers`, and the rows that bind at `point`."""
        self.point, self._n_units = point, len(units)
        self._columns, self._state_equations = _storage_columns(units, point)
        self._row_period = self._row = np.empty(0, np.int64)
        self._row_bounds: Floats = np.empty((0, 2))
        self._has_offer = point.min_change == point.max_change  # fixed offers need no column
        self._has_row = np.zeros(point.row_values.shape, bool)
        self._solver: Highs | None = None
        #: Of the last solve: each column's value, the (T, rows) duals as a sparse array, and the
        #: sum of the regrets.
        self.values: Floats = np.empty(0)
        self.row_duals = sparse.csr_array(self._has_row.shape)
        self.regret = 0.0
        self._add_rows(*np.nonzero(point.binding_rows))
        self.add_offers(offers)

    def solve(self) -> bool:
        """Solve the whole problem. Return False if it is infeasible."""
        for round_number in range(_MAX_ROUNDS):
            if self._solver is None:
                self._solver = self._load()
            if not self._solver.solve():
                if not self.add_offers(~self._has_offer):
                    return False
                continue
            self.values = self._solver.values
            duals = self._solver.row_duals[self._state_equations.shape[0] :]
            self.row_duals = sparse.csr_array(
                (duals, (self._row_period, self._row)), self._has_row.shape
            )
            self.row_duals.eliminate_zeros()
            change = self.changes(self.values)
            has_new_rows = self.add_violated_rows(self.values, _FIRST_ROWS << min(round_number, 9))
            if not self._add_gaining_offers(change) and not has_new_rows:
                return True
        raise SolverError("The reduced LP did not converge. Check the costs' units.")

    def _load(self) -> Highs:
        point = self.point
        base_cost = point.base_power * point.base_price
        return Highs(self.program(), point.base_power, base_cost=base_cost, presolve="off")

    def program(self, by_tangents: bool = False) -> Program:
        """Return the LP as it stands.

        With `by_tangents`, each segment of a quadratic cost is cut into two halves, each priced by
        the tangent at its end of the segment, so that the program's optimum is a lower bound. The
        half nearer to Δ = 0 keeps the segment's column, and the other halves are appended.
        """
        columns = self.tangent_columns() if by_tangents else self._columns
        equations = self._state_equations.copy()
        equations.resize((equations.shape[0], len(columns)))
        matrix = sparse.vstack([equations, self._matrix(self._row_period, self._row, columns)])
        rows = np.vstack([np.zeros((equations.shape[0], 2)), self._row_bounds])
        return Program(
            columns["cost"].copy(), matrix, rows, between(columns["low"], columns["high"])
        )

    def tangent_columns(self) -> Records:
        """Return the columns of `program(by_tangents=True)`."""
        inner, curved = self._columns.copy(), self._curved_columns()
        outer = inner[curved]
        width = outer["low"] + outer["high"]  # negative for a segment below x⁰
        half_rise = self.point.slope[outer["offer"]] * width / 2
        outer["low"], outer["high"] = outer["low"] / 2, outer["high"] / 2
        inner[curved] = outer
        inner["cost"][curved] -= half_rise
        outer["cost"] += half_rise
        return np.concatenate([inner, outer])

    def changes(self, values: Floats, columns: Records | None = None) -> Floats:
        """Return the (T, offers) changes Δ that these values of the columns make."""
        columns = self._columns[: len(values)] if columns is None else columns
        first, shape = self._state_equations.shape[1], self._has_offer.shape
        index = columns["period"][first:] * shape[1] + columns["offer"][first:]
        return np.bincount(index, values[first:], self._has_offer.size).astype(float).reshape(shape)

    def hourly_costs(self) -> Floats:
        """Return the (T,) true costs per hour of the last solution, less those at the point."""
        first = self._state_equations.shape[1]
        wear = self.storage(self._columns["cost"][:first] * self.values[:first]).sum(axis=(0, 1))
        return np.asarray(self.point.added_cost(self.changes(self.values)) + wear)

    def storage(self, values: Floats) -> Floats:
        """Return the (3, K, T) charges, discharges and states among the columns' values."""
        return values[: self._state_equations.shape[1]].reshape(
            3, self._n_units, self.point.periods
        )

    @property
    def energy_prices(self) -> Floats:
        """The (K, T) value of stored energy, per MWh."""
        assert self._solver is not None
        duals = self._solver.row_duals[: self._state_equations.shape[0]]
        return -duals.reshape(self._n_units, self.point.periods)

    def prices(self, terminals: Ints) -> Floats:
        """Return (T, len(terminals)) prices: a bus's nodal price, or a link's price spread."""
        rows = np.unique(self._row)
        return np.asarray(
            self.row_duals[:, rows] @ self.point.constraints.factors(rows)[:, terminals]
        )

    def limit_storage(self, upper: Floats) -> None:
        """Set the (2, K, T) upper bounds of the charges and the discharges."""
        self._columns["high"][: upper.size] = upper.ravel()
        if self._solver:
            self._solver.set_columns(np.arange(upper.size), np.zeros(upper.size), upper.ravel())

    def _matrix(self, row_period: Ints, row: Ints, columns: Records) -> sparse.csr_array:
        """Return the coefficients of these columns in these rows, which share only some periods."""
        by_period = np.argsort(columns["period"], kind="stable")
        by_period = by_period[columns["sign"][by_period] != 0]
        first = np.searchsorted(columns["period"][by_period], np.arange(self.point.periods + 1))
        counts = np.diff(first)[row_period]
        starts = np.append(0, np.cumsum(counts))
        column = by_period[
            np.arange(starts[-1]) + np.repeat(first[row_period] - starts[:-1], counts)
        ]
        distinct, index = np.unique(row, return_inverse=True)
        factors = self.point.constraints.factors(distinct)
        entries = (
            factors[np.repeat(index, counts), columns["terminal"][column]] * columns["sign"][column]
        )
        matrix = sparse.csr_array((entries, column, starts), (len(row), len(columns)))
        matrix.eliminate_zeros()
        return matrix

    def _add_rows(self, period: Ints, row: Ints) -> None:
        bounds = self.point.row_bounds(period, row)
        if self._solver:
            self._solver.add_rows(self._matrix(period, row, self._columns), bounds)
        self._has_row[period, row] = True
        self._row_period, self._row = np.append(self._row_period, period), np.append(self._row, row)
        self._row_bounds = np.vstack([self._row_bounds, bounds])

    def _add_columns(self, columns: Records) -> None:
        if self._solver:
            matrix = self._matrix(self._row_period, self._row, columns).tocsc()
            matrix.resize((self._state_equations.shape[0] + len(self._row), len(columns)))
            matrix.indices += self._state_equations.shape[0]
            self._solver.add_columns(
                matrix, columns["cost"], between(columns["low"], columns["high"])
            )
        self._columns = np.concatenate([self._columns, columns])

    def add_violated_rows(self, values: Floats, most: int, columns: Records | None = None) -> bool:
        """Add the `most` rows that these values violate most in each period. Return whether any."""
        point, columns = self.point, self._columns[: len(values)] if columns is None else columns
        constraints, moved = point.constraints, np.flatnonzero(values * columns["sign"])
        entries = (
            values[moved] * columns["sign"][moved],
            (columns["period"][moved], columns["terminal"][moved]),
        )
        power = sparse.csr_array(entries, (point.periods, constraints.n_terminals))
        periods = np.flatnonzero((np.diff(power.indptr) > 0) | (not point.is_feasible))
        found_periods, found_rows = [], []
        for chunk in np.array_split(
            periods, 1 + len(periods) * len(constraints.limit) // _CHUNK_SIZE
        ):
            flows = point.row_values[chunk] + constraints.changes(power[chunk].T.toarray()).T
            excess = np.abs(flows) - constraints.limit
            is_violated = (excess > _RESOLUTION * point.base_power) & ~self._has_row[chunk]
            period, row = np.nonzero(is_violated)
            order = np.lexsort((-excess[period, row], period))
            period, row = period[order], row[order]
            is_taken = np.arange(len(period)) - np.searchsorted(period, period) < min(
                most, _MOST_ROWS
            )
            found_periods.append(chunk[period[is_taken]])
            found_rows.append(row[is_taken])
        period, row = np.concatenate(found_periods), np.concatenate(found_rows)
        if len(row):
            self._add_rows(period, row)
        return bool(len(row))

    def add_offers(self, wanted: Bools) -> bool:
        """Add those of the (T, offers) `wanted` that the LP lacks. Return whether there were any.

        A linear offer is one column. A quadratic one starts as a segment on each side of x⁰.
        """
        point = self.point
        period, offer = np.nonzero(wanted & ~self._has_offer)
        if not len(offer):
            return False
        self._has_offer[period, offer] = True
        columns = np.zeros(len(offer), _COLUMN)
        columns["period"], columns["offer"], columns["sign"] = period, offer, 1.0
        columns["terminal"], columns["cost"] = point.terminal[offer], point.cost[period, offer]
        columns["low"], columns["high"] = (
            point.min_change[period, offer],
            point.max_change[period, offer],
        )
        is_curved = point.slope[offer] > 0
        below, above = columns[is_curved], columns[is_curved]
        below["high"] = above["low"] = 0.0
        segments = np.concatenate([below, above])
        segments = segments[segments["low"] < segments["high"]]
        segments["cost"] += (
            point.slope[segments["offer"]] * (segments["low"] + segments["high"]) / 2
        )
        self._add_columns(np.concatenate([columns[~is_curved], segments]))
        return True

    def _add_gaining_offers(self, change: Floats) -> bool:
        """Add or refine the offers that have a regret, and set `regret`. Return whether any."""
        point = self.point
        reduced_cost = point.cost - self.prices(point.terminal)
        threshold = _RESOLUTION * point.base_price
        gains = (reduced_cost < -threshold) & (point.max_change > 0)
        gains |= (reduced_cost > threshold) & (point.min_change < 0)
        if not point.slope.any():
            return self.add_offers(gains)

        curved = np.flatnonzero(point.slope)
        slope, present, gradient = point.slope[curved], change[:, curved], reduced_cost[:, curved]
        best = np.clip(-gradient / slope, point.min_change[:, curved], point.max_change[:, curved])
        regret = (present - best) * (gradient + slope * (present + best) / 2)
        self.regret = float(regret.sum())
        allowed = ACCURACY * point.cost_scale(change)
        is_coarse = np.abs(gradient + slope * present) > threshold
        is_coarse &= regret > allowed / max(int(np.count_nonzero(regret > 0)), 1)
        gains[:, curved] = is_coarse = is_coarse & (self.regret > allowed)
        has_changed = self.add_offers(gains)
        # A breakpoint goes at the best output, and one to each side of it, as the prices will move.
        for share in (1.0, 0.5, 1.25) if is_coarse.any() else ():
            breakpoints = np.full(change.shape, np.nan)
            breakpoints[:, curved] = np.where(is_coarse, present + share * (best - present), np.nan)
            has_changed |= self.split_segments(breakpoints)
        return has_changed

    def _curved_columns(self) -> Ints:
        offer = self._columns["offer"]
        return np.flatnonzero((offer >= 0) & (self.point.slope[offer] > 0))

    def split_segments(self, breakpoints: Floats) -> bool:
        """Split segments at the (T, offers) values of Δ that are not NaN. Return whether any."""
        point, index = self.point, self._curved_columns()
        segments = self._columns[index]
        period, offer = segments["period"], segments["offer"]
        slope, width = point.slope[offer], segments["low"] + segments["high"]
        inner_width = breakpoints[period, offer] - segments["start"]
        margin = _RESOLUTION * point.base_power
        is_split = (inner_width * np.sign(width) > margin) & (
            np.abs(inner_width) < np.abs(width) - margin
        )
        if not is_split.any():
            return False
        index, slope, width, inner_width = (a[is_split] for a in (index, slope, width, inner_width))
        inner, outer = segments[is_split], segments[is_split]
        inner["cost"] -= slope * (width - inner_width) / 2
        outer["cost"] += slope * inner_width / 2
        outer["start"] += inner_width
        for part, part_width in ((inner, inner_width), (outer, width - inner_width)):
            part["low"], part["high"] = np.minimum(part_width, 0), np.maximum(part_width, 0)
        self._columns[index] = inner
        if self._solver:
            self._solver.set_columns(index, inner["low"], inner["high"])
            self._solver.set_costs(index, inner["cost"])
        self._add_columns(outer)
        return True


def _storage_columns(
    units: Sequence[StorageUnit], point: OperatingPoint
) -> tuple[Records, sparse.csr_array]:
    """Return the units' columns, and the matrix of their equations of state."""
    columns = np.zeros((3, len(units), point.periods), _COLUMN)
    charge, discharge, state = columns
    columns["period"], columns["offer"] = np.arange(point.periods), -1
    charge["sign"], discharge["sign"] = -1.0, 1.0
    for k, (bus_index, device) in enumerate(units):
        columns["terminal"][:, k] = bus_index
        charge["high"][k] = discharge["high"][k] = device.power
        state["high"][k], discharge["cost"][k] = device.energy / point.hours, device.wear
    one_way = np.repeat([unit.device.one_way_efficiency for unit in units], point.periods)
    charging, discharging, states = np.arange(columns.size).reshape(columns.shape)
    column = np.concatenate([states, np.roll(states, 1, axis=1), charging, discharging], axis=None)
    entries = np.concatenate([np.ones(state.size), -np.ones(state.size), -one_way, 1 / one_way])
    row = np.tile(np.arange(state.size), 4)
    return columns.ravel(), sparse.csr_array((entries, (row, column)), (state.size, columns.size))
