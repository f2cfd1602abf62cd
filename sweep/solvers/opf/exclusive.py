"""Keep the batteries of a solved reduced LP from charging and discharging at once.

Doing both wastes energy, which the LP is indifferent to at a price of zero, and seeks at a negative
price. A unit's *mode* in a period is the one of the two that it may do.

Each unit is first held to the mode of its net change of charge. If that costs nothing, it is
optimal. Otherwise a MILP chooses the modes. It has every offer as a column, and tangents for the
quadratic costs, so its optimum is a lower bound. The LP with those modes gives an upper bound, and
adds any rows and tangents that the MILP lacked. The two alternate until their bounds meet.
"""

from collections.abc import Sequence

import numpy as np

from sweep.solvers.injection_limits import battery_limits
from sweep.solvers.lp.optimise import Model, Optimiser
from sweep.solvers.opf.operating_point import AT_LIMIT
from sweep.solvers.opf.reduced import ReducedLp, StorageUnit
from sweep.support.arrays import Bools, Floats
from sweep.support.errors import SolverError
from sweep.support.resources import require_memory

_MAX_ROUNDS = 200
#: The memory that the MILP takes for each offer and period.
_BYTES_PER_OFFER = 2_000


def forbid_simultaneous_use(lp: ReducedLp, units: Sequence[StorageUnit], tolerance: float) -> None:
    """Change and solve `lp` so that its solution is the best in which no lossy unit does both.

    `tolerance` is the error that is allowed in the sum of the periods' costs per hour.
    """
    if not _does_both(lp, units, lp.values).any():
        return
    point, lower_bound = lp.point, lp.hourly_costs().sum() - lp.regret
    problem, count = point.problem, len(units)
    devices = {unit.device for unit in units}
    by_device = {device: battery_limits(problem, device, count) for device in devices}
    limits = np.stack([by_device[device][bus_index] for bus_index, device in units], axis=1)
    # A bound that follows from the line limits is loosened, or it could take their shadow price.
    upper = np.minimum(2 * limits + point.base_power, [[unit.device.power] for unit in units])
    best_cost, best_upper = _solve_in_modes(lp, units, upper, lp.values)
    if best_cost <= lower_bound + tolerance:
        return

    require_memory(
        _BYTES_PER_OFFER * point.cost.size,
        "The MILP for batteries with losses at negative prices",
        "Use a shorter span, or one scenario per day.",
    )
    lp.add_offers(np.ones(point.cost.shape, bool))
    charging, discharging = np.arange(upper.size).reshape(upper.shape)
    periods = np.broadcast_to(np.arange(point.periods), charging.shape)
    exclusive = np.stack([charging, discharging, periods], axis=-1)[_is_lossy(units)].reshape(-1, 3)
    for _ in range(_MAX_ROUNDS):
        lp.limit_storage(limits)
        columns, program = lp.tangent_columns(), lp.program(by_tangents=True)
        relaxed = Optimiser().optimum(Model(program, point.base_power, exclusive=exclusive))
        values = relaxed.values[: len(columns)]
        has_changed = lp.add_violated_rows(values, len(point.constraints.limit), columns)
        has_changed |= lp.split_segments(lp.changes(values, columns))
        cost, mode_upper = _solve_in_modes(lp, units, upper, values)
        if cost < best_cost:
            best_cost, best_upper = cost, mode_upper
        if best_cost <= relaxed.lower_bound + tolerance or not has_changed:
            lp.limit_storage(best_upper)
            lp.solve()
            return
    raise SolverError("The batteries' modes did not converge. Check the costs' units.")


def _is_lossy(units: Sequence[StorageUnit]) -> Bools:
    return np.array([unit.device.efficiency < 1 for unit in units])


def _does_both(lp: ReducedLp, units: Sequence[StorageUnit], values: Floats) -> Bools:
    """Return whether each lossy unit both charges and discharges, by (unit, period)."""
    charge, discharge, _ = lp.storage(values)
    is_both = np.minimum(charge, discharge) > AT_LIMIT * lp.point.base_power
    return np.asarray(is_both & _is_lossy(units)[:, None])


def _solve_in_modes(
    lp: ReducedLp, units: Sequence[StorageUnit], upper: Floats, values: Floats
) -> tuple[float, Floats]:
    """Solve with the modes that `values` suggest. Return the cost, and the (2, K, T) bounds used.

    A mode is fixed only where the LP would otherwise do both, so that the other periods keep the
    prices of the relaxation.
    """
    charge, discharge, _ = lp.storage(values)
    charges = charge * np.array([[unit.device.efficiency] for unit in units]) > discharge
    is_closed, upper = np.stack([~charges, charges]), upper.copy()
    while True:
        lp.limit_storage(upper)
        lp.solve()  # which cannot be infeasible, as doing nothing is feasible
        does_both = _does_both(lp, units, lp.values)
        if not does_both.any():
            return float(lp.hourly_costs().sum()), upper
        upper[is_closed & does_both] = 0.0
