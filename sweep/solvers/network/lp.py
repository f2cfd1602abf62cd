"""The DC model as one LP over all periods, in `opf.dispatch`.

That LP is called the whole LP. The other models use residual supply curves, which give the nodal
price at a bus as a function of one battery's power. The whole LP solves what those curves cannot:
several batteries, which compete for the same lines, grids without a dense PTDF, and the rare bus at
which the simplex fails.
"""

from functools import cached_property

from sweep.model.battery import StorageDevice
from sweep.model.dispatch import Dispatch
from sweep.solvers.curves.market import clear_market
from sweep.solvers.curves.network import DcNetwork, Trees
from sweep.solvers.network.base import BatteryOperation, NetworkModel
from sweep.solvers.opf.dispatch import Dispatcher, copper_plate
from sweep.solvers.savings.whole_lp import LpEvaluator
from sweep.support.arrays import Floats, Ints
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
        """The LP, with its baseline from the simplex if that applies."""
        baseline = clear_market(self._trees, self.spread)
        return Dispatcher(self.problem, self._trees.network.constraints, baseline)

    @cached_property
    def _copper_plate(self) -> Dispatcher:
        plate = copper_plate(self.problem)
        return LpModel(Trees(plate, DcNetwork(plate.grid)), Spread()).dispatcher

    def evaluator(self, device: StorageDevice, wanted: Ints, every_bus: bool) -> LpEvaluator:
        return self.joint_evaluator(device, 1)

    def joint_evaluator(self, device: StorageDevice, count: int) -> LpEvaluator:
        """Return an evaluator of up to `count` such batteries together."""
        return LpEvaluator(self.dispatcher, self._copper_plate, device, count, self.spread)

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
