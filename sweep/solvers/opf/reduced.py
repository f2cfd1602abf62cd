"""The reduced LP: the dispatch of all periods with storage, as changes from a known dispatch.

Problem
-------
With x⁰ the outputs of the offers in a known dispatch, the variables are their changes Δ, and each
storage unit's charge c, discharge d and state of charge s:

    minimise    Σ_t Σ_offers (marginal cost at x⁰ · Δ + slope · Δ² / 2) + Σ wear · d
    subject to  the rows of `constraints` in every period, and the offers' bounds
                each storage unit's rows and bounds, as `units` states them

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

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sweep.solvers.lp.highs import WARM_DUAL_SIMPLEX, Highs
from sweep.solvers.lp.program import Basis, Program, between
from sweep.solvers.opf.operating_point import OperatingPoint
from sweep.solvers.opf.units import CHARGE, DISCHARGE, STATE, StorageUnit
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
_HIGHS_OPTIONS = {"presolve": "off", **WARM_DUAL_SIMPLEX}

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


#: In place of a row of `Constraints`, for a storage unit's row; and of a period, for a row over
#: all.
_STORAGE, _ALL_PERIODS = -1, -1


class ReducedLp:
    """The LP around one operating point. `solve` can be called again after any change.

    Its storage units are those that it starts with, and the new *batteries* of `with_batteries`.
    Costs are per hour.
    """

    def __init__(self, point: OperatingPoint, units: Sequence[StorageUnit], offers: Bools) -> None:
        """Start with the (T, offers) working set `offers`, and the rows that bind at `point`."""
        self.point, self._columns = point, np.empty(0, _COLUMN)
        #: By row: its period, and its row of `Constraints`.
        self.row_period = self._row = np.empty(0, np.int64)
        self._row_bounds: Floats = np.empty((0, 2))
        self._has_offer = point.min_change == point.max_change  # fixed offers need no column
        self._has_row = np.zeros(point.row_values.shape, bool)
        self._solver: Highs | None = None
        self._basis: Basis | None = None
        #: By unit: its data, its first row, and its part of the matrix.
        self._units: list[tuple[StorageUnit, int, Any]] = []
        #: (3, units, T): the columns of the charges, discharges and states.
        self.unit_columns = np.empty((3, 0, point.periods), np.int64)
        self._n_existing, self._batteries = len(units), np.empty(0, np.int64)
        #: Of the last solve: each column's value, each row's dual, the duals of the grid's rows as
        #: a sparse (T, rows) array, and the sum of the regrets.
        self.values = self.duals = np.empty(0)
        self.row_duals = sparse.csr_array(self._has_row.shape)
        self.regret = 0.0
        for unit in units:
            self._add_unit(unit)
        self._add_rows(*np.nonzero(point.binding_rows))
        self.add_offers(offers)

    def __getstate__(self) -> dict[str, Any]:
        self.unload()  # HiGHS's model cannot be copied or pickled
        return vars(self)

    def unload(self) -> None:
        """Free HiGHS's memory. The next solve still starts from the last basis."""
        if self._solver:
            self._basis, self._solver = self._solver.basis, None

    def with_batteries(self, batteries: Sequence[StorageUnit]) -> "ReducedLp":
        """Return a copy, with these new batteries in place of any earlier ones.

        The copy starts from this LP's working sets and basis. An earlier battery is resized if its
        bus is still wanted, and is otherwise left at size 0, so all must be of one technology.
        """
        lp = copy.copy(self)
        for name in ("_columns", "_row_bounds", "_has_offer", "_has_row", "_units"):
            setattr(lp, name, getattr(self, name).copy())
        spare, indices = list(range(self._n_existing, len(self._units))), []
        for battery in batteries:
            index = next((k for k in spare if lp._units[k][0].bus_index == battery.bus_index), None)
            if index is None:
                index = lp._add_unit(battery)
            else:
                spare.remove(index)
                lp._resize(index, battery)
            indices.append(index)
        for index in spare:
            lp._resize(index, lp._units[index][0]._replace(max_charge=0.0, max_discharge=0.0))
        lp._batteries = np.array(indices, np.int64)
        return lp

    def _add_unit(self, unit: StorageUnit) -> int:
        """Append a unit while the LP is not loaded into HiGHS, and return the unit's index."""
        periods, program = self.point.periods, unit.program(self.point.periods, self.point.hours)
        columns = np.zeros((3, periods), _COLUMN)
        columns["period"], columns["terminal"] = np.arange(periods), unit.bus_index
        columns["offer"], columns["sign"][CHARGE], columns["sign"][DISCHARGE] = -1, -1.0, 1.0
        columns["cost"] = program.cost.reshape(3, periods)
        columns["high"] = unit.upper_bounds(periods, self.point.hours)
        index = len(self._columns) + np.arange(3 * periods).reshape(3, 1, periods)
        self.unit_columns = np.concatenate([self.unit_columns, index], axis=1)
        self._units.append((unit, len(self._row), program.matrix.tocoo()))
        self._add_columns(columns.ravel())
        period = np.append(np.arange(periods), _ALL_PERIODS)[: len(program.rows)]
        self._append_rows(period, np.full(len(period), _STORAGE), program.rows)
        return len(self._units) - 1

    def _resize(self, index: int, unit: StorageUnit) -> None:
        periods, hours = self.point.periods, self.point.hours
        (_, first_row, matrix), bounds = self._units[index], unit.row_bounds(periods, hours)
        self._units[index] = unit, first_row, matrix
        self._columns["high"][self.unit_columns[:, index]] = unit.upper_bounds(periods, hours)
        self._row_bounds[first_row : first_row + len(bounds)] = bounds

    @property
    def batteries(self) -> list[StorageUnit]:
        """The K new batteries."""
        return [self._units[index][0] for index in self._batteries]

    @property
    def n_removed(self) -> int:
        """The number of earlier batteries that are left at size 0."""
        return len(self._units) - self._n_existing - len(self._batteries)

    @property
    def battery_columns(self) -> Ints:
        """The (3, K, T) columns of the new batteries' charges, discharges and states."""
        return self.unit_columns[:, self._batteries]

    @property
    def battery_limits(self) -> Floats:
        """The (2, K, T) upper bounds of the new batteries' charges and discharges."""
        return np.asarray(self._columns["high"][self.battery_columns[:STATE]])

    def limit_batteries(self, upper: Floats) -> None:
        """Set `battery_limits`."""
        columns = self.battery_columns[:STATE].ravel()
        self._columns["high"][columns] = upper.ravel()
        if self._solver:
            self._solver.set_columns(columns, np.zeros(upper.size), upper.ravel())

    def solve(self) -> bool:
        """Solve the whole problem. Return False if it is infeasible."""
        for round_number in range(_MAX_ROUNDS):
            if self._solver is None:
                self._solver = self._load()
            if not self._solver.solve():
                if not self.add_offers(~self._has_offer):
                    return False
                continue
            self.values, self.duals = self._solver.values, self._solver.row_duals
            priced = np.flatnonzero((self._row != _STORAGE) & (self.duals != 0))
            self.row_duals = sparse.csr_array(
                (self.duals[priced], (self.row_period[priced], self._row[priced])),
                self._has_row.shape,
            )
            has_new_rows = self.add_violated_rows(self.values, _FIRST_ROWS << min(round_number, 9))
            if not self._add_gaining_offers() and not has_new_rows:
                return True
        raise SolverError("The reduced LP did not converge. Check the costs' units.")

    def _load(self) -> Highs:
        point, program = self.point, self.program()
        base_cost = point.base_power * point.base_price
        solver = Highs(program, point.base_power, base_cost=base_cost, **_HIGHS_OPTIONS)
        if self._basis:
            solver.start_from(self._basis.grown_to(program))
        return solver

    def program(self, by_tangents: bool = False) -> Program:
        """Return the LP as it stands.

        With `by_tangents`, each segment of a quadratic cost is cut into two halves, each priced by
        the tangent at its end of the segment, so that the program's optimum is a lower bound. The
        half nearer to Δ = 0 keeps the segment's column, and the other halves are appended.
        """
        columns = self.tangent_columns() if by_tangents else self._columns
        matrix = self._matrix(self.row_period, self._row, columns)
        if self._units:
            parts = [
                (part.data, part.row + first_row, part.col + self.unit_columns[CHARGE, index, 0])
                for index, (_, first_row, part) in enumerate(self._units)
            ]
            entries, row, column = map(np.concatenate, zip(*parts, strict=True))
            matrix = matrix + sparse.csr_array((entries, (row, column)), matrix.shape)
        bounds = between(columns["low"], columns["high"])
        return Program(columns["cost"].copy(), matrix, self._row_bounds, bounds)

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
        moved, shape = (
            np.flatnonzero((values != 0) & (columns["offer"] >= 0)),
            self._has_offer.shape,
        )
        index = columns["period"][moved] * shape[1] + columns["offer"][moved]
        change = np.bincount(index, values[moved], self._has_offer.size)
        return change.astype(float, copy=False).reshape(shape)

    def hourly_costs(self) -> Floats:
        """Return the (T,) true costs per hour of the last solution, less those at the point."""
        discharges = self.unit_columns[DISCHARGE]
        wear = (self._columns["cost"][discharges] * self.values[discharges]).sum(axis=0)
        return np.asarray(self.point.added_cost(self.changes(self.values)) + wear)

    @property
    def energy_prices(self) -> Floats:
        """The (K, T) value of the energy that the new batteries store, per MWh."""
        first_rows = np.array([self._units[index][1] for index in self._batteries], np.int64)
        return np.asarray(-self.duals[first_rows[:, None] + np.arange(self.point.periods)])

    def prices(self, terminals: Ints) -> Floats:
        """Return (T, len(terminals)) prices: a bus's nodal price, or a link's price spread."""
        return self.point.prices(self.row_duals, terminals)

    def _matrix(self, row_period: Ints, row: Ints, columns: Records) -> sparse.csr_array:
        """Return the coefficients of these columns in these rows, but none in the units' rows."""
        by_period = np.argsort(columns["period"], kind="stable")
        by_period = by_period[columns["sign"][by_period] != 0]
        first = np.searchsorted(columns["period"][by_period], np.arange(self.point.periods + 1))
        counts = np.where(row == _STORAGE, 0, np.diff(first)[row_period])
        starts = np.append(0, np.cumsum(counts))
        column = by_period[
            np.arange(starts[-1]) + np.repeat(first[row_period] - starts[:-1], counts)
        ]
        distinct, index = np.unique(np.maximum(row, 0), return_inverse=True)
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
        self._append_rows(period, row, bounds)

    def _append_rows(self, period: Ints, row: Ints, bounds: Floats) -> None:
        self.row_period, self._row = np.append(self.row_period, period), np.append(self._row, row)
        self._row_bounds = np.vstack([self._row_bounds, bounds])

    def _add_columns(self, columns: Records) -> None:
        if self._solver:
            matrix = self._matrix(self.row_period, self._row, columns).tocsc()
            self._solver.add_columns(
                matrix, columns["cost"], between(columns["low"], columns["high"])
            )
        self._columns = np.concatenate([self._columns, columns])

    def add_violated_rows(self, values: Floats, most: int, columns: Records | None = None) -> bool:
        """Add the `most` rows that these values violate most in each period. Return whether any."""
        point, columns = self.point, self._columns[: len(values)] if columns is None else columns
        constraints, moved = point.constraints, np.flatnonzero(values * columns["sign"])
        moved = moved[np.argsort(columns["period"][moved], kind="stable")]
        moved_period, terminal = columns["period"][moved], columns["terminal"][moved]
        moved_power, n_terminals = values[moved] * columns["sign"][moved], constraints.n_terminals
        periods = np.unique(moved_period) if point.is_feasible else np.arange(point.periods)
        found_periods, found_rows = [periods[:0]], [periods[:0]]
        step = max(_CHUNK_SIZE // max(len(constraints.limit), n_terminals), 1)
        for chunk in (periods[first : first + step] for first in range(0, len(periods), step)):
            within = slice(*np.searchsorted(moved_period, [chunk[0], chunk[-1] + 1]))
            index = np.searchsorted(chunk, moved_period[within]) * n_terminals + terminal[within]
            power = np.bincount(index, moved_power[within], len(chunk) * n_terminals).astype(float)
            flows = point.row_values[chunk] + constraints.changes(power.reshape(len(chunk), -1).T).T
            excess = np.abs(flows) - constraints.limit
            is_violated = (excess > _RESOLUTION * point.base_power) & ~self._has_row[chunk]
            period, row = np.divmod(np.flatnonzero(is_violated), is_violated.shape[1])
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
        period, offer = np.divmod(np.flatnonzero(wanted & ~self._has_offer), wanted.shape[1])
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

    def _add_gaining_offers(self) -> bool:
        """Add or refine the offers that have a regret, and set `regret`. Return whether any."""
        point = self.point
        reduced_cost = point.cost - self.prices(point.terminal)
        threshold = _RESOLUTION * point.base_price
        gains = (reduced_cost < -threshold) & (point.max_change > 0)
        gains |= (reduced_cost > threshold) & (point.min_change < 0)
        if not point.slope.any():
            return self.add_offers(gains)

        curved, change = np.flatnonzero(point.slope), self.changes(self.values)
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
