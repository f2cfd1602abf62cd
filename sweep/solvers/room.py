"""Bounds on what a battery can exchange at each bus, which need no solving."""

import numpy as np

from sweep.model.battery import Battery
from sweep.model.grid import Grid
from sweep.model.problem import Problem
from sweep.solvers.exchange.blocks import decompose
from sweep.solvers.exchange.intervals import totals
from sweep.support.arrays import Floats, Ints, frozen


def islands(grid: Grid) -> Ints:
    """Each bus's island, numbered from 0 in the order of their first buses."""
    return np.unique(decompose(grid.n_buses, grid.ends, 0).root, return_inverse=True)[1]


def turnover_of(problem: Problem) -> float:
    """More than a battery can discharge in all periods together."""
    return totals(frozen(np.zeros(problem.periods)), problem.demand, problem.min_generation)[1]


def ceiling_of(problem: Problem, battery: Battery) -> float:
    """More than any battery charges or discharges in a period, even if one feeds the next."""
    return 2 * turnover_of(problem) / battery.efficiency**battery.count


def widened_room(problem: Problem, ceiling: float, alone: bool = True) -> Floats:
    """(n, 2, T): each bus's own room plus Σf.

    A battery that is `alone` also has no more than its island's generators and loads offer.
    """
    grid = problem.grid
    give = np.minimum(problem.max_generation - problem.demand, ceiling)
    own = np.stack([give, problem.demand - problem.min_generation], axis=1)
    widened = own + grid.weighted_degree[:, None, None]
    if not alone:
        return np.asarray(np.minimum(widened, ceiling))
    island = islands(grid)
    total = np.stack([own[island == k].sum(axis=0) for k in range(island.max() + 1)])
    return np.asarray(np.minimum(widened, total[island]))


def battery_room(problem: Problem, battery: Battery) -> Floats:
    """The widened room, within the battery's own power and energy. It is P0's big-M."""
    ceiling = ceiling_of(problem, battery)
    room = widened_room(problem, ceiling, battery.count == 1)
    return np.clip(room, 0, np.minimum(own_limits(battery, problem.hours), ceiling))


def own_limits(battery: Battery, hours: float) -> Floats:
    """(2, 1): the most that the battery itself can charge, and discharge, in one period."""
    one_way, full = battery.efficiency**0.5, battery.energy / hours
    return np.minimum([[full / one_way], [full * one_way]], battery.power)
