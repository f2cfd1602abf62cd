"""Where intervals do not suffice, a bus needs the whole LP. Two bounds spare most of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sweep.model.battery import Battery
from sweep.model.generator import Generator
from sweep.model.grid import Grid
from sweep.model.problem import Problem
from sweep.solvers.opf.dispatch import Dispatcher
from sweep.solvers.room import islands
from sweep.solvers.savings.arbitrage import savings_within
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.errors import InfeasibleError
from sweep.support.spread import Spread


def _costs(dispatcher: Dispatcher, placements: Sequence[tuple[int, ...]]) -> Iterator[float]:
    return (dispatcher.solve(sites).cost for sites in placements)


def copper_plate(problem: Problem) -> Problem:
    """The problem without line limits: island k becomes bus 2k, with an empty bus beside it."""
    island, position = islands(problem.grid), problem.grid.position
    grid = Grid([(2 * k, 2 * k + 1) for k in range(island.max() + 1)])
    demand = np.zeros((grid.n_buses, problem.periods))
    np.add.at(demand, 2 * island, problem.demand)
    generators = problem.generators or [
        Generator(*generator, problem.price)
        for generator in zip(position, problem.max_generation, problem.min_generation, strict=True)
    ]
    moved = (
        replace(generator, bus=2 * int(island[position[generator.bus]])) for generator in generators
    )
    return Problem(grid, demand=demand, generators=moved, hours=problem.hours)


class LpCosting:
    """The saving with one more battery at each bus, beside any that are placed already."""

    def __init__(self, problem: Problem, battery: Battery, spread: Spread) -> None:
        self._problem, self._battery, self._spread = problem, battery, spread
        self._island = islands(problem.grid)
        #: Without line limits, all buses of an island are alike.
        self._unlimited = bool(np.isinf(problem.grid.flow_bounds).all())
        plate = copper_plate(problem)
        try:
            self._plate = Dispatcher(plate, battery)
        except InfeasibleError:
            Dispatcher(problem, battery)  # raises it again, with the real buses' names
            raise
        self._dispatcher = self._plate if self._unlimited else Dispatcher(problem, battery)
        self.baseline = self._dispatcher.baseline
        self._plate_costs: dict[tuple[int, ...], float] = {}
        self.beside(())

    @property
    def mean_price(self) -> Floats:
        price = self._dispatcher.nodal_price
        return np.asarray((price[2 * self._island] if self._unlimited else price).mean(axis=0))

    def _on_plate(self, sites: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(2 * int(self._island[site]) for site in sites))

    def _plate_cost(self, sites: tuple[int, ...]) -> float:
        """No placement in these islands costs less."""
        if (key := self._on_plate(sites)) not in self._plate_costs:
            self._plate_costs[key] = self._plate.solve(key).cost
        return self._plate_costs[key]

    def cost(self, sites: tuple[int, ...]) -> float:
        return self._plate_cost(sites) if self._unlimited else self._dispatcher.solve(sites).cost

    def discharge(self, sites: tuple[int, ...]) -> Floats:
        if self._unlimited:
            sites = tuple(2 * int(self._island[site]) for site in sites)
        return self._dispatcher.solve(sites).discharge

    def beside(self, placed: tuple[int, ...]) -> None:
        """Start afresh, with savings counted from no battery at all."""
        self._placed, dispatcher = placed, self._dispatcher
        firsts = np.unique(self._island, return_index=True)[1].tolist()
        lifted = np.array([self._plate_cost((*placed, site)) for site in firsts])
        self.savings: Floats = np.maximum(self.baseline - lifted[self._island], 0)
        self.exact: Bools = np.full(len(self._island), self._unlimited)
        if not self._unlimited:
            floor, price = dispatcher.lower_bound, dispatcher.nodal_price
            if placed:
                solved = dispatcher.solve(placed)
                floor, price = solved.lower_bound, dispatcher.prices(solved.solution)
            self.savings = np.minimum(self.savings, self.baseline - floor + self._profits(price))
        self.savings[list(placed)], self.exact[list(placed)] = -np.inf, True

    def _profits(self, price: Floats) -> Floats:
        """Costs are convex, so a battery saves no more than it would earn at its bus's prices."""
        rooms, hours = self._dispatcher.room, self._problem.hours
        return np.concatenate(
            [
                savings_within(r[None], p, self._battery, hours)
                for r, p in zip(rooms, price, strict=True)
            ]
        )

    def limits_on_sets(self) -> tuple[Floats, float]:
        """Several batteries save no more than the sum of the first, nor more than the second."""
        count, dispatcher = self._battery.count, self._dispatcher
        total = self.baseline - self._plate_cost((0,) * count) if not self._island.any() else np.inf
        if self._unlimited:
            return np.full(len(self._island), np.inf), total
        return self._profits(dispatcher.nodal_price) + self.baseline - dispatcher.lower_bound, total

    def refine(self, buses: Ints) -> None:
        placements = [(*self._placed, bus) for bus in buses.tolist()]
        costs = np.array(self._spread.map(_costs, self._dispatcher, placements))
        self.savings[buses], self.exact[buses] = np.maximum(self.baseline - costs, 0), True

    def tolerance(self, saving: float) -> float:
        return 2 * self._dispatcher.accuracy
