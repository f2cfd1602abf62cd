"""Keep the new batteries of a solved reduced LP from charging and discharging at once.

Doing both wastes energy, which the LP is indifferent to at a price of zero, and seeks at a negative
price. A battery's *mode* in a period is the one of the two that it may do.

Each battery is first held to the mode of its net change of charge. If that costs nothing, it is
optimal. Otherwise a MILP branches on the modes in a *window* of periods around each conflict. The
rows that tie a window to the other periods are replaced by their duals in the LP, so the window
buys its first state of charge and sells its last. This is a Lagrangian relaxation: what the windows
lose by keeping to modes adds up to a lower bound on what the whole problem loses. The LP with the
windows' modes gives an upper bound. If the two bounds do not meet, wider windows are tried.

A window has every offer as a column, and tangents for the quadratic costs. The work on a window is
limited, so the time grows only linearly with the number of conflicts, and a gap may remain.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sweep.solvers.lp.highs import PLAIN_BRANCHING
from sweep.solvers.lp.optimise import Model, Optimiser, with_binaries
from sweep.solvers.lp.program import Program
from sweep.solvers.opf.operating_point import AT_LIMIT
from sweep.solvers.opf.reduced import ReducedLp
from sweep.solvers.opf.units import STATE
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.errors import TimeLimitError
from sweep.support.spread import Spread

#: The periods that a window reaches beyond a conflict, in each attempt.
_MARGINS = (4, 24)
#: The most periods of one window.
_LONGEST_WINDOW = 96
#: The most times that the windows are solved with more rows and tangents, in each attempt.
_MAX_ROUNDS = 30
#: The limit on the nodes bounds the work on a window.
_MILP_OPTIONS = PLAIN_BRANCHING | {"mip_max_nodes": 1000}


class _Relaxation(NamedTuple):
    """What the LP found while the batteries could charge and discharge at once."""

    values: Floats
    row_duals: Floats
    hourly_costs: Floats
    lower_bound: float
    #: (K, T): whether the price at a battery's bus makes wasting energy pay, or free.
    may_waste: Bools


def conflicts(lp: ReducedLp, values: Floats) -> Bools:
    """Return whether each lossy new battery both charges and discharges, by (battery, period)."""
    charge, discharge, _ = values[lp.battery_columns]
    is_both = np.minimum(charge, discharge) > AT_LIMIT * lp.point.base_power
    return np.asarray(is_both & _is_lossy(lp)[:, None])


def forbid_simultaneous_use(
    lp: ReducedLp, limits: Floats, tolerance: float, spread: Spread
) -> float:
    """Solve `lp` again so that no battery does both. Return a lower bound on the least such cost.

    `limits` is the (2, K, T) MW that the batteries can at most charge and discharge. The bound, and
    the `tolerance` within which it is to meet the solution, are sums of the periods' costs per
    hour. At the deadline of `spread`, the search ends with its gap.
    """
    costs = lp.hourly_costs()
    price = lp.prices(np.array([unit.bus_index for unit in lp.batteries])).T
    may_waste = price <= AT_LIMIT * lp.point.base_price
    relaxation = _Relaxation(lp.values, lp.duals, costs, float(costs.sum()) - lp.regret, may_waste)
    lower_bound, has_conflict = (
        relaxation.lower_bound,
        np.asarray(conflicts(lp, lp.values).any(axis=0)),
    )
    # A bound that follows from the line limits is loosened, or it could take their shadow price.
    upper = np.minimum(2 * limits + lp.point.base_power, lp.battery_limits)
    best_cost, best_upper = _solve_in_modes(lp, upper, relaxation.values)
    best_values = lp.values.copy()
    has_conflict |= (best_upper < upper).any(axis=(0, 1))
    for margin in _MARGINS:
        for _ in range(_MAX_ROUNDS):
            if best_cost <= lower_bound + tolerance or spread.seconds_left <= 0:
                break
            windows = _windows(has_conflict, margin)
            values, loss, has_changed = _solve_windows(lp, limits, relaxation, windows, spread)
            lower_bound = max(lower_bound, relaxation.lower_bound + loss)
            cost, mode_upper = _solve_in_modes(lp, upper, values)
            has_conflict |= (mode_upper < upper).any(axis=(0, 1))
            if cost < best_cost:
                best_cost, best_upper, best_values = cost, mode_upper, lp.values.copy()
            if not has_changed:
                break
        if len(_windows(has_conflict, margin)[0]) == lp.point.periods:
            break  # no window is wider
    if not np.array_equal(lp.battery_limits, best_upper):
        # The LP may find another optimum there, which has new conflicts.
        _solve_in_modes(lp, best_upper, best_values)
    return lower_bound


def _is_lossy(lp: ReducedLp) -> Bools:
    return np.array([unit.efficiency < 1 for unit in lp.batteries], bool)


def _solve_in_modes(lp: ReducedLp, upper: Floats, values: Floats) -> tuple[float, Floats]:
    """Solve with the modes that `values` suggest. Return the cost, and the (2, K, T) bounds used.

    A mode is fixed only where the LP would otherwise do both, so that the other periods keep the
    prices of the relaxation.
    """
    charge, discharge, _ = values[lp.battery_columns]
    charges = charge * np.array([[unit.efficiency] for unit in lp.batteries]) > discharge
    is_closed, upper = np.stack([~charges, charges]), upper.copy()
    while True:
        lp.limit_batteries(upper)
        lp.solve()  # which cannot be infeasible, as idle batteries are feasible
        does_both = conflicts(lp, lp.values)
        if not does_both.any():
            return float(lp.hourly_costs().sum()), upper
        upper[is_closed & does_both] = 0.0


def _windows(has_conflict: Bools, margin: int) -> list[Ints]:
    """Return runs of periods around the conflicts, round the cycle. No two of them are adjacent."""
    periods = len(has_conflict)
    is_inside = np.zeros(periods, bool)
    is_inside[
        (np.flatnonzero(has_conflict)[:, None] + np.arange(-margin, margin + 1)) % periods
    ] = 1
    if periods <= _LONGEST_WINDOW and (is_inside.mean() > 0.5 or margin == _MARGINS[-1]):
        return [np.arange(periods)]
    order = np.roll(np.arange(periods), -int(np.argmin(is_inside)))[1:]
    runs = np.split(order, np.flatnonzero(np.diff(is_inside[order])) + 1)
    return [
        run[first : first + _LONGEST_WINDOW]
        for run in runs
        if is_inside[run[0]]
        for first in range(0, len(run), _LONGEST_WINDOW + 1)
    ]


def _solve_windows(
    lp: ReducedLp, limits: Floats, relaxation: _Relaxation, windows: list[Ints], spread: Spread
) -> tuple[Floats, float, bool]:
    """Solve the windows' MILPs, and give `lp` the rows and tangents that their solutions lack.

    Return the columns' values, a lower bound on what the modes cost, and whether `lp` has grown.
    """
    is_inside = np.isin(np.arange(lp.point.periods), np.concatenate(windows))
    lp.add_offers(np.broadcast_to(is_inside[:, None], lp.point.cost.shape))
    columns, program = lp.tangent_columns(), lp.program(by_tangents=True)
    program = program.with_bounds(lp.battery_columns[:STATE].ravel(), 0.0, limits.ravel())
    relaxed = np.pad(relaxation.values, (0, len(columns) - len(relaxation.values)))
    duals = np.pad(relaxation.row_duals, (0, len(lp.row_period) - len(relaxation.row_duals)))
    values, loss = relaxed.copy(), 0.0
    for window in windows:
        is_whole = len(window) == lp.point.periods
        has_row = np.isin(lp.row_period, window) | is_whole
        has_column = np.isin(columns["period"], window)
        has_column[lp.unit_columns[STATE, :, window[0] - 1]] = True
        ties = -((duals * ~has_row) @ program.matrix)[has_column]
        part = Program(
            program.cost[has_column] + ties,
            program.matrix[has_row][:, has_column],
            program.rows[has_row],
            program.columns[has_column],
        )
        pairs = (np.cumsum(has_column) - 1)[lp.battery_columns[:STATE, _is_lossy(lp)][..., window]]
        exclusive = np.stack([*pairs, np.broadcast_to(window, pairs[0].shape)], -1).reshape(-1, 3)
        with suppress(TimeLimitError):
            optimiser = Optimiser("highs", spread.seconds_left, _MILP_OPTIONS)
            model = Model(part, lp.point.base_power, exclusive=exclusive)
            is_likely = relaxation.may_waste[_is_lossy(lp)][:, window].ravel()
            solution = optimiser.optimum(with_binaries(model, is_likely))
            values[has_column] = solution.values[: len(part.cost)]
            relaxed_cost = relaxation.hourly_costs[window].sum() + ties @ relaxed[has_column]
            loss += max(solution.lower_bound - relaxed_cost, 0.0)
    within = values * is_inside[columns["period"]]
    has_changed = lp.add_violated_rows(within, len(lp.point.constraints.limit), columns)
    has_changed |= lp.split_segments(lp.changes(within, columns))
    return values, loss, has_changed
