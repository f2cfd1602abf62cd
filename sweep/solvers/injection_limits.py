"""Upper bounds on each bus's withdrawal and injection limits, which need no optimisation.

In each period, a bus's withdrawal limit is the most power that the grid can deliver to a battery
there, and its injection limit is the most that the grid can absorb from one. `exchange` finds the
exact limits. The bounds here prune the search for the best bus, keep infinite capacities out of
sums, and are the big-M of P0, the paper's MILP with a binary per bus for the battery's location.
Each costs O(nT) for n buses and T periods.
"""

import numpy as np

from sweep.compiled import kernel
from sweep.compiled.lanes import WIDTH, least, read, splat, store_flat
from sweep.model.battery import StorageDevice
from sweep.model.problem import Problem
from sweep.support.arrays import Floats, frozen

#: The two sides of a bus's limits, which index the axis of length 2 in every `bus_limits` array.
WITHDRAWAL, INJECTION = 0, 1


@kernel
def totals(price: Floats, demand: Floats, min_generation: Floats) -> tuple[float, float]:
    """Return Σ price · demand and the turnover Σ|demand| + Σ|min_generation|.

    The sums are over all buses and periods. Under a uniform price, Σ price · demand times the
    length of a period is J0, the cost without a battery. `min_generation` is (n, T) like `demand`,
    or empty if it is all zero.
    """
    n, periods = demand.shape
    net_demand, absolute_demand = np.empty(WIDTH), np.empty(WIDTH)
    cost = turnover = 0.0
    for start in range(0, periods, WIDTH):
        count = min(WIDTH, periods - start)
        net, negative = splat(0.0), splat(0.0)
        for bus in range(n):
            bus_demand = read(demand, bus * periods + start, count)
            net += bus_demand
            negative += least(bus_demand, 0.0)
        store_flat(net_demand, 0, net)
        store_flat(absolute_demand, 0, net - negative * 2.0)
        for lane in range(count):
            cost += price[start + lane] * net_demand[lane]
            turnover += absolute_demand[lane]
    for minimum in min_generation.flat:
        turnover += abs(minimum)
    return cost, turnover


def turnover_of(problem: Problem) -> float:
    """Return the turnover in MW, as in `totals`. It bounds a battery's summed discharge."""
    _, turnover = totals(frozen(np.zeros(problem.periods)), problem.demand, problem.min_generation)
    # Existing units can waste energy, and so are a further load.
    return turnover + sum(float(unit.charge_power.sum()) for unit in problem.storage)


def power_ceiling(problem: Problem, device: StorageDevice, count: int = 1) -> float:
    """Return a finite stand-in for infinite power, which no battery reaches in any period.

    It allows for the losses of all `count` batteries, as energy may pass through each in turn.
    """
    ceiling = 2 * turnover_of(problem) / device.efficiency**count
    if device.self_discharge:  # which may use up any amount, but such a battery has a rating
        return max(ceiling, float(rated_limits(device, problem.hours).max()))
    return ceiling


def relaxed_limits(problem: Problem, ceiling: float, alone: bool = True) -> Floats:
    """Return (n, 2, T) bounds: what a bus itself can give or take, plus its lines' limits.

    A battery that is `alone` is also limited by the generators and loads of its whole island. That
    does not hold for several batteries, because one can feed another.
    """
    grid, demand = problem.grid, problem.demand
    # The result is large, so it is filled in place.
    limits = np.empty((grid.n_buses, 2, problem.periods))
    np.subtract(problem.max_generation, demand, out=limits[:, WITHDRAWAL])
    np.minimum(limits[:, WITHDRAWAL], ceiling, out=limits[:, WITHDRAWAL])
    np.subtract(demand, problem.min_generation, out=limits[:, INJECTION])
    for unit in problem.storage:
        limits[grid.position[unit.bus]] += unit.power, unit.charge_power
    islands = [(grid.island == island)[:, None, None] for island in range(grid.island.max() + 1)]
    caps = [limits.sum(axis=0, where=is_in) if alone else ceiling for is_in in islands]
    limits += grid.weighted_degree[:, None, None]
    for is_in, cap in zip(islands, caps, strict=True):
        np.minimum(limits, cap, out=limits, where=is_in)
    return limits


def battery_limits(problem: Problem, device: StorageDevice, count: int = 1) -> Floats:
    """Return the (n, 2, T) relaxed limits, cut to the battery's ratings. They are P0's big-M."""
    ceiling = power_ceiling(problem, device, count)
    bus_limits = relaxed_limits(problem, ceiling, alone=count == 1)
    rating = np.minimum(rated_limits(device, problem.hours), ceiling)
    return np.clip(bus_limits, 0, rating, out=bus_limits)


def rated_limits(device: StorageDevice, hours: float) -> Floats:
    """Return the most MW that the battery's ratings let it charge and discharge for one period.

    The shape is (2, 1), which broadcasts against limits of shape (…, 2, T).
    """
    one_way, power_to_fill = device.one_way_efficiency, device.energy / hours
    return np.minimum([[power_to_fill / one_way], [power_to_fill * one_way]], device.power)
