"""The DC model as one LP over all periods, in `opf.dispatch`.

That LP is called the whole LP. The other models use residual supply curves, which give the nodal
price at a bus as a function of one battery's power. The whole LP solves what those curves cannot:
several batteries, existing storage, self-discharge, a limit on cycles, grids without a dense PTDF,
and the rare bus at which the simplex fails.
"""

from functools import cached_property

import numpy as np

from sweep.model.battery import StorageDevice
from sweep.model.dispatch import Dispatch
from sweep.model.fleet import Fleet
from sweep.model.problem import Problem
from sweep.solvers.curves.block_tree import merge_buses
from sweep.solvers.curves.market import clear_market
from sweep.solvers.curves.network import Trees
from sweep.solvers.network.base import BatteryOperation, NetworkModel
from sweep.solvers.opf.dispatch import Dispatcher
from sweep.solvers.savings.whole_lp import BusLps, LpEvaluator
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InfeasibleError
from sweep.support.spread import Spread


class LpModel(NetworkModel):
    """A scenario that is solved by the whole LP."""

    def __init__(self, trees: Trees, spread: Spread) -> None:
        super().__init__(trees.problem, spread)
        self._trees = trees

    @property
    def whole_lp(self) -> "LpModel":
        return self

    @cached_property
    def dispatcher(self) -> Dispatcher:
        """The LP, which starts from the dispatch without storage if there is one."""
        problem, network = self.problem, self._trees.network
        try:
            start = clear_market(self._trees, self.spread)
        except InfeasibleError:
            if not problem.storage:
                raise
        else:
            return Dispatcher(problem, network.constraints, start)
        supported = problem.replace(fleet=problem.fleet + _as_generators(problem))
        start = clear_market(Trees(supported, network), self.spread)
        start = start._replace(output=start.output[: len(problem.fleet.bus)])
        return Dispatcher(problem, network.constraints, start, is_feasible=False)

    @cached_property
    def bus_lps(self) -> BusLps:
        """The LPs with one battery."""
        return BusLps(self.dispatcher, self.spread)

    def evaluator(self, device: StorageDevice, wanted: Ints, every_bus: bool) -> LpEvaluator:
        supernode_of, has_bounds = merge_buses(self.problem.grid)[0], len(wanted) and not every_bus
        return LpEvaluator(self.bus_lps, device, supernode_of, bool(has_bounds))

    @property
    def gaps(self) -> Floats | float:
        return self.bus_lps.gaps if "bus_lps" in vars(self) else 0.0

    def nodal_prices(self) -> Floats:
        return self.dispatcher.nodal_price

    def supply_curves(self, device: StorageDevice, bus_indices: Ints, power: float) -> None:
        return None

    def best_discharge(self, batteries: BatteryOperation) -> Floats:
        return batteries.dispatch.discharge

    def curves_around(self, batteries: BatteryOperation) -> None:
        return None

    def clear(self, batteries: BatteryOperation) -> Dispatch:
        """Solve the LP, which finds the batteries' schedule along with the dispatch."""
        return self.dispatcher.dispatch(batteries.device, batteries.bus_indices, batteries.sizes)


def _as_generators(problem: Problem) -> Fleet:
    """Return the existing storage as generators and loads that are used only as a last resort."""
    units, penalty = problem.storage, 2 * problem.fleet.price_scale[1]
    buses = np.tile([problem.grid.position[unit.bus] for unit in units], 2)
    power = np.array([*(unit.power for unit in units), *(-unit.charge_power for unit in units)])
    cost = np.repeat([[penalty], [-penalty]], len(units), axis=0)
    return Fleet.at_cost(buses, np.minimum(power, 0), np.maximum(power, 0), cost)
