"""The best set of buses for K batteries, and the set that is chosen one battery at a time.

Batteries compete for the same lines, so their savings do not add up. Every cut of `cuts` bounds the
saving of every set, and a *master* problem looks for a set whose lowest bound exceeds the best
saving so far. Evaluating that set adds a cut that is exact there. When the master finds none, the
best set is proved optimal. This is Benders' decomposition, with the whole LP as the subproblem.

The master first drops the buses that no such set can contain. It then swaps one bus at a time. When
swapping finds no set, it searches all sets with `subsets`, or failing that as a MILP. If the sizes
are chosen, `sizes` evaluates each set and gives its cut. The number of sets can grow exponentially
with K, so at a deadline the answer states its gap.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sweep.solvers.answers import first_best
from sweep.solvers.fleet.cuts import Cuts
from sweep.solvers.fleet.sizes import SizeMaster, SizeSteps
from sweep.solvers.fleet.subsets import best_subset
from sweep.solvers.lp.highs import PLAIN_BRANCHING, Highs
from sweep.solvers.lp.program import Program, between, magnitude
from sweep.solvers.storage.sizing import BestSize
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.errors import TimeLimitError

#: A set of bus indices, in ascending order.
Sites = tuple[int, ...]
#: The master is searched for about so long before a MILP takes over. The time is counted in terms
#: that are read, so that the result does not depend on the machine.
_SEARCH_SECONDS, _TERMS_PER_SECOND = 10.0, 3e8


class BestSites(NamedTuple):
    """The best set that was found, and how much more another may save."""

    sites: Sites
    gap: float
    timed_out: bool


class SiteSearch:
    """The sets of the `allowed` buses that have been evaluated, and the cuts on all others."""

    def __init__(self, cuts: Cuts, allowed: Bools) -> None:
        self.cuts, self._allowed = cuts, allowed
        #: By set: its result if that is known, and in any case an upper bound on its mean saving.
        self._results: dict[Sites, BestSize] = {}
        self._bounds: dict[Sites, float] = {}
        #: For chosen sizes: the weights from which each cut on sets is made, and those made so far.
        self._weights: list[Floats] = [np.ones(1)]
        self._sized_cuts: list[tuple[float, Floats]] = []
        #: The numbers of batteries whose master was too much work for `best_subset`.
        self._needs_milp: set[int] = set()

    def result_at(self, bus_indices: tuple[int, ...]) -> BestSize:
        """Return the true savings at these buses, and the sizes in the order of the buses."""
        sites = tuple(sorted(bus_indices))
        if sites not in self._results:
            self._evaluate(sites, -np.inf)
        result = self._results[sites]
        return result._replace(sizes=result.sizes[np.searchsorted(sites, bus_indices)])

    def adopt(self, bus_indices: tuple[int, ...], sizes: Floats) -> None:
        """Take these (K, 2) sizes as the set's result, unless better ones are known."""
        sites = tuple(sorted(bus_indices))
        result = SizeSteps(self.cuts, np.array(sites)).result_of(sizes[np.argsort(bus_indices)])
        if result.savings.mean() > self._saving(sites) + self.cuts.tolerance:
            self._results[sites] = result

    def _saving(self, sites: Sites) -> float:
        return float(self._results[sites].savings.mean()) if sites in self._results else -np.inf

    def _evaluate(self, sites: Sites, floor: float) -> None:
        """Find the set's result, or only a bound if it cannot save more than `floor`."""
        battery = self.cuts.battery
        if battery.has_free_sizes:
            steps = SizeSteps(self.cuts, np.array(sites))
            result = steps.run(floor=floor)
            if len(sites) > 1:
                self._weights.append(steps.master.weights)
            self._bounds[sites] = float(result.savings.mean()) + result.gap
            if result.savings.mean() > floor:
                self._results[sites] = result
            return
        savings, self._bounds[sites], is_true, _ = self.cuts.evaluate(sites, floor=floor)
        if is_true:
            sizes = np.tile([battery.power, battery.energy], (len(sites), 1))
            self._results[sites] = BestSize(sizes, savings, self._bounds[sites] - savings.mean())

    def split(self, start: Floats) -> BestSites:
        """Split the total power among the allowed buses, from the (n, 2) sizes `start`.

        Return the buses that get a share.
        """
        candidates = np.flatnonzero(self._allowed)
        steps = SizeSteps(self.cuts, candidates)
        result = steps.run(start[candidates])
        is_built = np.asarray(result.sizes.any(axis=1))
        if not is_built.any():
            is_built[start[candidates].sum(axis=1).argmax()] = True
        sites, sizes = tuple(candidates[is_built].tolist()), result.sizes[is_built]
        self._results[sites] = result._replace(sizes=sizes)
        return BestSites(sites, result.gap, steps.timed_out)

    def bound(self, bus_indices: tuple[int, ...]) -> float:
        """Return an upper bound on the mean saving of equal batteries at these buses."""
        return float(self._cut_values(bus_indices).min())

    def _cut_values(self, bus_indices: tuple[int, ...]) -> Floats:
        terms = np.array(self.cuts.terms)[:, list(bus_indices)]
        return np.asarray(self.cuts.constants + terms.sum(axis=1))

    def best_addition(self, placed: tuple[int, ...]) -> int:
        """Return the bus at which one more battery adds most, or the first of those that tie."""
        free = np.setdiff1d(np.flatnonzero(self._allowed), placed)
        sets, tolerance = (
            [tuple(sorted((*placed, bus))) for bus in free.tolist()],
            self.cuts.tolerance,
        )
        while True:
            savings = np.array([self._saving(sites) for sites in sets])
            by_cut = self._cut_values(placed)[:, None] + np.array(self.cuts.terms)[:, free]
            own_bounds = [self._bounds.get(sites, np.inf) for sites in sets]
            bounds = np.where(
                savings > -np.inf, savings, np.minimum(by_cut.min(axis=0), own_bounds)
            )
            likeliest = int(first_best(bounds, tolerance))
            if savings[likeliest] > -np.inf:
                return int(free[likeliest])
            self._evaluate(sets[likeliest], savings.max() - 2 * tolerance)

    def best_sites(self, start: tuple[int, ...]) -> BestSites:
        """Return the best set of as many buses as `start` has, which is evaluated in any case."""
        best, bound, timed_out = tuple(sorted(start)), np.inf, True
        self.result_at(best)
        known = [sites for sites in self._results if len(sites) == len(best)]
        best = max([best, *known], key=self._saving)
        with self.cuts.spread.until_deadline():
            while True:
                floor = self._saving(best) + self.cuts.tolerance
                trial, new_bound = self._next_trial(best, floor)
                bound = min(bound, new_bound)
                if trial is None:
                    break
                self._evaluate(trial, floor)
                best = trial if self._saving(trial) > floor else best
            timed_out = bound > floor
        own_bounds = [value for sites, value in self._bounds.items() if len(sites) == len(best)]
        gap = max(bound, *own_bounds) - self._saving(best)
        if gap <= 2 * self.cuts.tolerance:
            return BestSites(best, 0.0, False)
        return BestSites(best, gap, timed_out or self.cuts.spread.seconds_left <= 0)

    def _next_trial(self, best: Sites, floor: float) -> tuple[Sites | None, float]:
        """Return a new set that may save more than `floor`, and a bound on all new sets.

        There is no such set if the bound is at most `floor`, or if the time has run out.
        """
        buses, count = np.flatnonzero(self._allowed), len(best)
        constants, terms = self._site_cuts()
        terms = terms[:, buses]
        while len(buses) >= count:
            bounds = _bounds_by_member(constants, terms, count)
            if (can_win := bounds > floor).all():
                break
            buses, terms = buses[can_win], terms[:, can_win]
        else:
            return None, floor
        for start in (np.isin(buses, best) + 0.0, terms[-1], bounds):
            members, value = _improve_by_swaps(constants, terms, np.argsort(-start)[:count])
            sites = tuple(sorted(buses[members].tolist()))
            if value > floor and sites not in self._bounds:
                return sites, float(bounds.max())
        if count not in self._needs_milp:
            trial, bound = self._search_master(constants, terms, buses, count, floor)
            if bound == np.inf:
                self._needs_milp.add(count)
        if count in self._needs_milp:
            trial, bound = self._solve_master(constants, terms, buses, count, floor)
        return trial, min(bound, float(bounds.max()))

    def _search_master(
        self, constants: Floats, terms: Floats, buses: Ints, count: int, floor: float
    ) -> tuple[Sites | None, float]:
        """Solve the master by branch and bound. If that runs out of work, the bound is infinite."""
        position = np.full(len(self._allowed), -1)
        position[buses] = np.arange(len(buses))
        evaluated = np.array([sites for sites in self._bounds if len(sites) == count], np.int64)
        seconds = min(_SEARCH_SECONDS, self.cuts.spread.seconds_left / 2)
        members = np.arange(count)
        value, is_finished = best_subset(
            constants,
            np.ascontiguousarray(terms.T),
            position[evaluated],
            float(floor),
            seconds * _TERMS_PER_SECOND,
            members,
        )
        trial = tuple(sorted(buses[members].tolist())) if value > floor else None
        return trial, value if is_finished else np.inf

    def _site_cuts(self) -> tuple[Floats, Floats]:
        """Return the constants and the (cuts, n) terms of the cuts on sets of buses."""
        if not self.cuts.battery.has_free_sizes:
            return np.array(self.cuts.constants), np.array(self.cuts.terms)
        master = SizeMaster(self.cuts, np.arange(len(self._allowed)))
        self._sized_cuts += map(master.site_cut, self._weights[len(self._sized_cuts) :])
        constants, terms = zip(*self._sized_cuts, strict=True)
        return np.array(constants), np.array(terms)

    def _solve_master(
        self, constants: Floats, terms: Floats, buses: Ints, count: int, floor: float
    ) -> tuple[Sites | None, float]:
        """Solve the master as a MILP, with a binary for each of `buses` and then the saving."""
        evaluated = [np.isin(buses, sites) for sites in self._bounds if len(sites) == count]
        money, n_cuts = magnitude(terms), len(terms)
        matrix = np.zeros((n_cuts + 1 + len(evaluated), len(buses) + 1))
        matrix[:, :-1] = np.vstack([-terms / money, np.ones(len(buses)), *evaluated])
        matrix[:n_cuts, -1] = 1.0
        rows = [
            between(-np.inf, constants / money),
            between(count, count),
            between(-np.inf, count - 1, len(evaluated)),
        ]
        is_binary = np.arange(len(buses) + 1) < len(buses)
        columns = np.vstack([between(0, 1, len(buses)), [floor / money, np.inf]])
        program = Program(
            np.where(is_binary, 0.0, -1.0),
            sparse.csr_array(matrix),
            np.vstack(rows),
            columns,
            is_binary,
        )
        solver = Highs(program, 1.0, **PLAIN_BRANCHING)
        try:
            if not solver.solve(self.cuts.spread.seconds_left):
                return None, floor
        except TimeLimitError:
            return None, np.inf
        return tuple(buses[solver.values[:-1] > 0.5].tolist()), -solver.lower_bound * money


def _bounds_by_member(constants: Floats, terms: Floats, count: int) -> Floats:
    """Return, for each bus, an upper bound on the saving of any set of `count` that contains it."""
    highest = np.sort(terms, axis=1)[:, -count:]
    # Add each bus's own term to the K − 1 highest of other buses. For a bus among the K highest,
    # that is the sum of those K, which the minimum with the lowest of them gives.
    others = constants + highest[:, 1:].sum(axis=1)
    return np.asarray((np.minimum(terms, highest[:, :1]) + others[:, None]).min(axis=0))


def _improve_by_swaps(constants: Floats, terms: Floats, members: Ints) -> tuple[Ints, float]:
    """Swap members for other columns of `terms` while the lowest cut rises. Return that cut too."""
    while True:
        values = constants + terms[:, members].sum(axis=1)
        swapped = ((values[:, None] - terms[:, members])[..., None] + terms[:, None]).min(axis=0)
        swapped[:, members] = -np.inf
        leaving, entering = np.unravel_index(swapped.argmax(), swapped.shape)
        if swapped[leaving, entering] <= values.min() + 1e-12 * abs(values.min()):
            return members, float(values.min())
        members[leaving] = entering
