"""The DC model under a uniform price, in which the grid only limits a battery's power.

All generation costs the same, so a bus's residual supply curve (its nodal price as a function of a
battery's power) is one flat segment each way. The segment ends at the bus's withdrawal or injection
limit, which is the most that the grid can supply to the battery or absorb from it. Savings and
schedules follow from those limits alone. Flows and nodal prices are needed only to explain an
answer, and come from the DC model for generator-specific costs.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sweep.model.battery import StorageDevice
from sweep.model.dispatch import Dispatch, Limits
from sweep.model.problem import Problem
from sweep.solvers.exchange.flows import blocking_lines
from sweep.solvers.injection_limits import INJECTION, WITHDRAWAL
from sweep.solvers.network.base import AT_LIMIT, BatteryOperation, NetworkModel
from sweep.solvers.savings.uniform_price import IntervalEvaluator, IntervalScheduler
from sweep.solvers.supply_curves import SupplyCurves
from sweep.support.arrays import Floats, Ints
from sweep.support.spread import Spread

if TYPE_CHECKING:
    from sweep.solvers.network.lp import LpModel


class UniformPriceModel(NetworkModel):
    """A scenario under a uniform price. `dc_model` builds the model that gives its dispatch."""

    def __init__(
        self, problem: Problem, spread: Spread, dc_model: Callable[[], NetworkModel]
    ) -> None:
        super().__init__(problem, spread)
        self._build_dc_model = dc_model
        self._schedulers: dict[StorageDevice, IntervalScheduler] = {}

    @cached_property
    def _dc_model(self) -> NetworkModel:
        return self._build_dc_model()

    @property
    def whole_lp(self) -> "LpModel":
        return self._dc_model.whole_lp

    def _scheduler(self, device: StorageDevice) -> IntervalScheduler:
        if device not in self._schedulers:
            self._schedulers[device] = IntervalScheduler(self.problem, device, self.spread)
        return self._schedulers[device]

    def evaluator(self, device: StorageDevice, wanted: Ints, every_bus: bool) -> IntervalEvaluator:
        return IntervalEvaluator(self._scheduler(device))

    def nodal_prices(self) -> Floats:
        return self._dc_model.nodal_prices()

    def supply_curves(self, device: StorageDevice, bus_indices: Ints, power: float) -> SupplyCurves:
        scheduler = self._scheduler(device)
        scheduler.traversal.require(bus_indices)
        limits = np.clip(scheduler.traversal.bus_limits[bus_indices], 0, power)
        return SupplyCurves.flat(limits, scheduler.price)

    def best_discharge(self, batteries: BatteryOperation) -> Floats:
        scheduler, bus_indices = self._scheduler(batteries.device), np.array(batteries.bus_indices)
        while (unknown := scheduler.limits_to_find(bus_indices)).any():
            scheduler.traversal.require(bus_indices, unknown)
        return scheduler.schedules(bus_indices)

    def _limits_at_bus(self, batteries: BatteryOperation) -> Floats:
        """Return the (2, T) limits at the battery's bus, exact wherever its schedule uses them."""
        batteries.discharge  # noqa: B018  Finding the schedule makes those limits exact.
        traversal = self._scheduler(batteries.device).traversal
        return np.asarray(traversal.bus_limits[batteries.bus_indices[0]])

    def curves_around(self, batteries: BatteryOperation) -> SupplyCurves:
        limits = np.maximum(self._limits_at_bus(batteries), 0)
        return SupplyCurves.flat(limits[None], self._scheduler(batteries.device).price)

    def clear(self, batteries: BatteryOperation) -> Dispatch:
        return self._dc_model.clear(batteries)

    def binding_limits(self, batteries: BatteryOperation) -> Limits:
        """Where the schedule is at its bus's limit, tell whether lines, supply or demand set it."""
        limits, discharge = self._limits_at_bus(batteries), batteries.discharge[0]
        limit = np.where(discharge > 0, limits[INJECTION], limits[WITHDRAWAL])
        direction = np.sign(discharge) * (np.abs(discharge) >= AT_LIMIT * limit)
        lines = blocking_lines(self.problem, batteries.bus_indices[0], direction)
        uncongested = ~lines.any(axis=0)
        generation, demand = uncongested & (direction < 0), uncongested & (direction > 0)
        return Limits(lines, batteries.at_full_power, generation, demand)
