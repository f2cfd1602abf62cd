"""An upper bound on the saving at the best bus, under a uniform price.

Problem. Bound max_b J0 − J(b) without solving for any bus b. J0 is the cost without a battery, and
J(b) the cost with one at bus b.

Method. The bound comes from the proof of the paper's Theorem 8. Suppose that every bus can serve
its own demand (the paper's assumption A2), and that no line can carry the whole demand of either of
its two buses (A3). A battery can then displace at most the demand d of its own bus and its
neighbours, with energy that was bought at the lowest price. For periods of h hours and the price π,

    J0 − J(b) ≤ h · Σ_t (d_b(t) + Σ_{i next to b} d_i(t)) · (π(t) − min π).

Parallel lines must count as one in A3, with their limits added. The paper does not say so.

Cost. O(nT + m) per scenario, for n buses, m lines and T periods.
"""

from typing import NamedTuple

import numpy as np

from sweep.compiled import kernel
from sweep.compiled.lanes import WIDTH, all_above, load_flat, padded, read, splat, total
from sweep.model.battery import Battery
from sweep.model.stack import Stack
from sweep.solvers.exchange.blocks import FROM_BUS, TO_BUS
from sweep.support.arrays import Bools, Floats, Ints, frozen

#: An odd number that scatters pairs of bus indices over a hash table.
_HASH_MULTIPLIER = 40503


class SavingBound(NamedTuple):
    """Theorem 8 for a stack, which holds B trials of S scenarios. Each field has shape (B, S)."""

    #: Whether the assumptions A2 and A3 hold.
    a2: Bools
    a3: Bools
    #: The bound, in the price's currency. It is computed even where A2 or A3 fails.
    saving: Floats


def theorem8(stack: Stack) -> SavingBound:
    """Return the bound and its two assumptions. A DC line counts as a line with its capacity."""
    shape = stack.demand.shape[:2]
    result = SavingBound(np.ones(shape, bool), np.ones(shape, bool), np.zeros(shape))
    limit, n_lines = stack.limit, stack.n_lines
    if stack.grid and stack.grid.dc_lines:
        dc_limits = np.tile(stack.grid.capacity[stack.grid.n_lines :], (len(limit), 1))
        limit = frozen(np.hstack([limit, dc_limits]))
        n_lines = frozen(np.array([len(stack.grid.ends)]))
    _theorem8(stack.ends, n_lines, limit, stack.price, stack.demand, stack.max_generation, result)
    result.saving[...] *= stack.hours
    return result


def saving_bound(stack: Stack, battery: Battery) -> Floats:
    """Return the (B, S) bounds on the saving, with NaN where Theorem 8 does not apply."""
    if battery.is_fleet or not stack.uniform_price:
        return np.full(stack.demand.shape[:2], np.nan)
    bound = theorem8(stack)
    holds = bound.a2 & bound.a3
    if stack.min_generation is not None:  # a generator that can consume acts as more demand
        holds &= stack.min_generation.min(axis=(2, 3)) >= 0
    # Losses earn money at a negative price, which the theorem omits.
    if battery.efficiency < 1 or battery.self_discharge:
        holds &= stack.price.min(axis=2) >= 0
    return np.where(holds, bound.saving, np.nan)


@kernel
def _theorem8(
    ends: Ints, n_lines: Ints, limits: Floats, prices: Floats, demands: Floats,
    max_generations: Floats, result: SavingBound,
) -> None:  # fmt: skip
    """Fill `result`, for periods of one hour. The arrays are those of a `Stack`."""
    trials, scenarios, n, periods = demands.shape
    pairs, largest_limit = _merge_parallel_lines(n, ends[0, : n_lines[0]], limits[0])
    # Σ_t d(t) · (π(t) − min π) for each bus, and for each bus together with its neighbours.
    bus_value, neighbourhood_value = np.empty(n), np.empty(n)
    premium = np.empty(padded(periods))  # π(t) − min π, and 0 in the padding
    for trial in range(trials):
        if 0 < trial < max(len(ends), len(limits)):  # its lines are not shared with the first
            lines = ends[trial % len(ends), : n_lines[trial % len(ends)]]
            pairs, largest_limit = _merge_parallel_lines(n, lines, limits[trial % len(limits)])
        for scenario in range(scenarios):
            price, demand = prices[trial, scenario], demands[trial, scenario]
            max_generation = max_generations[trial, scenario]
            lowest_price = price[0]
            for t in range(periods):
                lowest_price = min(lowest_price, price[t])
            for t in range(len(premium)):
                premium[t] = price[t] - lowest_price if t < periods else 0.0
            a2 = a3 = True
            for bus in range(n):
                value = splat(0.0)
                for t in range(0, periods, WIDTH):
                    start = bus * periods + t
                    bus_demand = read(demand, start, periods - t)
                    value += bus_demand * load_flat(premium, t)
                    a2 &= all_above(read(max_generation, start, periods - t), bus_demand)
                    a3 &= all_above(bus_demand, largest_limit[bus])
                bus_value[bus] = neighbourhood_value[bus] = total(value)
            for pair in range(len(pairs)):
                neighbourhood_value[pairs[pair, FROM_BUS]] += bus_value[pairs[pair, TO_BUS]]
                neighbourhood_value[pairs[pair, TO_BUS]] += bus_value[pairs[pair, FROM_BUS]]
            best = 0.0
            for bus in range(n):
                if neighbourhood_value[bus] > best:
                    best = neighbourhood_value[bus]
            result.a2[trial, scenario], result.a3[trial, scenario] = a2, a3
            result.saving[trial, scenario] = best


@kernel
def _merge_parallel_lines(n: int, ends: Ints, limit: Floats) -> tuple[Ints, Floats]:
    """Return the distinct pairs of neighbouring buses, and each bus's largest pair limit.

    A pair's limit is the sum of the limits of the parallel lines between its two buses.
    """
    m, n_pairs = len(ends), 0
    pairs, pair_limit = np.empty((m, 2), np.int64), np.zeros(m)
    # A hash table of the pairs. Each slot holds a linked list, which ends in −1. The number of
    # slots is a power of two above 4m, so `& mask` is the remainder.
    mask = (8 << int(np.log2(m))) - 1
    first_in_slot, next_in_slot = np.full(mask + 1, -1, np.int32), np.empty(m, np.int64)
    for line in range(m):
        lower = min(ends[line, FROM_BUS], ends[line, TO_BUS])
        higher = max(ends[line, FROM_BUS], ends[line, TO_BUS])
        slot = (higher + _HASH_MULTIPLIER * lower) & mask
        pair = int(first_in_slot[slot])
        while pair >= 0 and (pairs[pair, FROM_BUS] != lower or pairs[pair, TO_BUS] != higher):
            pair = next_in_slot[pair]
        if pair < 0:
            pair = n_pairs
            n_pairs += 1
            pairs[pair, FROM_BUS], pairs[pair, TO_BUS] = lower, higher
            next_in_slot[pair] = first_in_slot[slot]
            first_in_slot[slot] = pair
        pair_limit[pair] += limit[line]
    largest = np.zeros(n)
    for pair in range(n_pairs):
        for bus in (pairs[pair, FROM_BUS], pairs[pair, TO_BUS]):
            largest[bus] = pair_limit[pair] if pair_limit[pair] > largest[bus] else largest[bus]
    return pairs[:n_pairs], largest
