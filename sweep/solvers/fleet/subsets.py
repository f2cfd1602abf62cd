"""The set of K buses whose lowest cut is highest, by depth-first branch and bound.

A cut's value is its constant plus a term for each member of the set. At each node some members are
fixed. A bus is dropped if, on some cut, it falls short even with the best of the other buses. The
search then branches on the bus that does most for the tightest cut: first with it, then without.

The work grows steeply with K, so it is limited. For a few batteries on a large grid, this is many
times quicker than a MILP.
"""

import numpy as np

from sweep.compiled import kernel
from sweep.support.arrays import Floats, Ints


@kernel
def best_subset(
    constants: Floats, terms: Floats, excluded: Ints, floor: float, max_work: float, best: Ints
) -> tuple[float, bool]:
    """Write to `best` the rows of `terms`, by (bus, cut), whose lowest cut is highest.

    Only sets above `floor` count, and none in `excluded`, which has a set of len(best) in each row.
    Return that cut's value, or `floor` if there is no such set, and whether the search was finished
    before it had read about `max_work` terms.
    """
    count, (n_buses, n_cuts) = len(best), terms.shape
    # By depth: the cuts' values with the members so far, and the buses that may still join them.
    values, highest = np.empty((count, n_cuts)), np.empty((count, n_cuts))
    buses, n_left = np.empty((count, n_buses), np.int64), np.empty(count, np.int64)
    members, slack = np.empty(count, np.int64), np.empty(n_cuts)
    for bus in range(n_buses):
        buses[0, bus] = bus
    for cut in range(n_cuts):
        values[0, cut] = constants[cut]
    depth, work, n_left[0] = 0, 0.0, n_buses
    while depth >= 0 and work < max_work:
        n_wanted, left = count - depth, buses[depth, : n_left[depth]]
        work += (len(left) + n_wanted) * n_cuts
        n_kept, leader = _keep_promising(
            terms, left, values[depth], floor, highest[:n_wanted], slack
        )
        if n_kept < n_wanted:
            depth -= 1
            continue
        members[depth], left[leader], n_left[depth] = left[leader], left[n_kept - 1], n_kept - 1
        if n_wanted > 1:
            for cut in range(n_cuts):
                values[depth + 1, cut] = values[depth, cut] + terms[members[depth], cut]
            for position in range(n_kept - 1):
                buses[depth + 1, position] = left[position]
            depth += 1
            n_left[depth] = n_kept - 1
        elif not _is_among(members, excluded):
            floor = np.inf
            for cut in range(n_cuts):
                floor = min(floor, values[depth, cut] + terms[members[depth], cut])
            for position in range(count):
                best[position] = members[position]
    return floor, depth < 0


@kernel
def _keep_promising(
    terms: Floats, buses: Ints, values: Floats, floor: float, highest: Floats, slack: Floats
) -> tuple[int, int]:
    """Move to the front the `buses` with which len(highest) more members may exceed `floor`.

    Return their number, and the position of the one with the highest term on the tightest cut.
    `highest` and `slack` are scratch space.
    """
    n_wanted, n_cuts = highest.shape
    for rank in range(n_wanted):
        for cut in range(n_cuts):
            highest[rank, cut] = -np.inf
    for bus in buses:
        for cut in range(n_cuts):
            rank, term = n_wanted - 1, terms[bus, cut]
            if term > highest[rank, cut]:
                while rank > 0 and term > highest[rank - 1, cut]:
                    highest[rank, cut] = highest[rank - 1, cut]
                    rank -= 1
                highest[rank, cut] = term
    tightest, least = 0, np.inf
    for cut in range(n_cuts):
        slack[cut] = values[cut] - floor
        for rank in range(n_wanted - 1):
            slack[cut] += highest[rank, cut]
        if slack[cut] + highest[-1, cut] < least:
            tightest, least = cut, slack[cut] + highest[-1, cut]
    n_kept = leader = 0
    for bus in buses[: len(buses) * (least > 0)]:
        cut = 0
        while cut < n_cuts and slack[cut] + terms[bus, cut] > 0:
            cut += 1
        if cut == n_cuts:
            buses[n_kept] = bus
            if terms[bus, tightest] > terms[buses[leader], tightest]:
                leader = n_kept
            n_kept += 1
    return n_kept, leader


@kernel
def _is_among(members: Ints, sets: Ints) -> bool:
    for row in range(len(sets)):
        n_shared = 0
        for member in members:
            for other in sets[row]:
                n_shared += member == other
        if n_shared == len(members):
            return True
    return False
