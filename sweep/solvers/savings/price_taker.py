"""What a battery would earn at each bus if it did not move the nodal prices.

As costs are convex, that profit bounds what the battery can save. Here it may charge and discharge
simultaneously, so the profit is concave in its size, and proportional to it at a fixed duration.

The kernels of `storage` solve an ordinary battery. One with self-discharge or a limit on its cycles
takes a small LP for each bus, which starts from the solution at the bus before.
"""

from collections.abc import Iterator

import numpy as np

from sweep.model.battery import StorageDevice
from sweep.solvers.injection_limits import INJECTION, WITHDRAWAL
from sweep.solvers.lp.highs import WARM_DUAL_SIMPLEX, Highs
from sweep.solvers.lp.program import UPPER, magnitude
from sweep.solvers.opf.units import CHARGE, DISCHARGE, STATE, StorageUnit
from sweep.solvers.storage.planes import SizingProblem, mean_tangent
from sweep.solvers.storage.schedule import price_taker_profits
from sweep.solvers.supply_curves import SupplyCurves
from sweep.support.arrays import Floats


def profits(limits: Floats, price: Floats, device: StorageDevice, hours: float) -> Floats:
    """Return each bus's profit at its (n, T) prices, within finite (n, 2, T) limits in MW."""
    if not device.needs_lp:
        return price_taker_profits(limits, price, device, hours)
    solvers = _solved_at_each_bus(limits, price, device.resized(1.0, device.energy), hours)
    return np.array([max(-solver.objective * hours, 0.0) for solver, _ in solvers])


def slopes(durations: Floats, price: Floats, device: StorageDevice, hours: float) -> Floats:
    """Return (n, 2): what a MW and a MWh earn at each bus, for a battery of that bus's duration.

    A battery of any size earns at most its MW and its MWh times these slopes.
    """
    result, periods = np.empty((len(price), 2)), price.shape[1]
    if device.needs_lp:
        for duration in np.unique(durations).tolist():
            chosen = durations == duration
            result[chosen] = list(_slopes_by_lp(price[chosen], device.resized(1, duration), hours))
        return result
    # The curves reach beyond the battery's 1 MW, so that the slope is that of its own rating.
    limits, no_gain = np.full((1, 2, periods), 2.0), np.empty(periods)
    technology = np.array([0, periods]), np.array([hours]), device.one_way_efficiency, device.wear
    for bus, duration in enumerate(durations.tolist()):
        (span,), segments = SupplyCurves.flat(limits, price[bus])
        tangent = mean_tangent(SizingProblem(span, segments, *technology), 1.0, duration, no_gain)
        result[bus] = tangent.per_mw, tangent.per_mwh
    return result


def _slopes_by_lp(price: Floats, device: StorageDevice, hours: float) -> Iterator[Floats]:
    """Yield the slopes of a battery of 1 MW at each bus, from the duals of its bounds."""
    periods = price.shape[1]
    program = StorageUnit.of(0, device).program(periods, hours)
    for solver, cost in _solved_at_each_bus(
        np.ones((len(price), 2, periods)), price, device, hours
    ):
        duals = solver.row_duals
        gains = np.maximum(duals @ program.matrix - cost, 0).reshape(3, periods)
        by_cycles = -duals[periods:] @ program.rows[periods:, UPPER] / device.energy
        yield np.array([gains[:STATE].sum() * hours, gains[STATE].sum() + by_cycles * hours])


def _solved_at_each_bus(
    limits: Floats, price: Floats, device: StorageDevice, hours: float
) -> Iterator[tuple[Highs, Floats]]:
    """Yield the solved LP and its costs per hour, for each bus in turn."""
    periods = price.shape[1]
    program, base_power = StorageUnit.of(0, device).program(periods, hours), magnitude(limits)
    base_cost = base_power * magnitude(price)
    solver = Highs(program, base_power, base_cost=base_cost, presolve="off", **WARM_DUAL_SIMPLEX)
    powers = np.arange(2 * periods)
    for bus_limits, bus_price in zip(limits, price, strict=True):
        cost = program.cost.reshape(3, periods).copy()
        cost[CHARGE] += bus_price
        cost[DISCHARGE] -= bus_price
        solver.set_costs(powers, cost[:STATE].ravel())
        solver.set_columns(
            powers, np.zeros(len(powers)), bus_limits[[WITHDRAWAL, INJECTION]].ravel()
        )
        solver.optimum()
        yield solver, cost.ravel()
