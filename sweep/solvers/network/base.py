"""The interface that every network model implements, and the batteries' operation on it.

A network model solves one scenario's grid. Its residual supply curves give the nodal price at a bus
as a function of a battery's power there, in each period. Its evaluator keeps an upper bound on each
bus's saving, and refines the bound on request until it is exact. Shapes use n buses, T periods and
K batteries.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sweep.model.battery import StorageDevice
from sweep.model.dispatch import Dispatch, Limits
from sweep.model.fleet import Fleet
from sweep.model.problem import Problem
from sweep.solvers.savings.evaluator import Evaluator
from sweep.solvers.storage.schedule import ScheduleDuals, schedule_duals
from sweep.solvers.supply_curves import SupplyCurves
from sweep.support.arrays import Bools, Floats, Ints
from sweep.support.spread import Spread

if TYPE_CHECKING:
    from sweep.solvers.network.lp import LpModel

#: A power counts as being at its limit if it is at least this share of the limit.
AT_LIMIT = 1 - 1e-7


class NetworkModel(ABC):
    """One scenario's grid, generators and demand, as the battery's solvers see them.

    A model is built once, and keeps what does not depend on the battery, such as the PTDF and the
    dispatch without a battery. Its methods raise InfeasibleError if the demand cannot be served
    without a battery.
    """

    #: Whether `supply_curves` only approximates the costs. Shorter curves are then more accurate.
    approximates_curves = False

    def __init__(self, problem: Problem, spread: Spread) -> None:
        self.problem, self.spread = problem, spread

    @abstractmethod
    def evaluator(self, device: StorageDevice, wanted: Ints, every_bus: bool) -> Evaluator:
        """Return an evaluator of what one such battery saves at each of the `wanted` buses.

        With `every_bus`, all of those savings will be asked for, so upper bounds are of no use.
        """

    @abstractmethod
    def nodal_prices(self) -> Floats:
        """Return the (n, T) nodal prices without a battery."""

    @abstractmethod
    def supply_curves(
        self, device: StorageDevice, bus_indices: Ints, power: float
    ) -> SupplyCurves | None:
        """Return these buses' residual supply curves, or None if this model has none.

        They are convex, and reach up to `power` MW, or as far as a battery within the ratings of
        `device` could use them.
        """

    @abstractmethod
    def best_discharge(self, batteries: "BatteryOperation") -> Floats:
        """Return the batteries' (K, T) best schedule in MW, negative while they charge."""

    @abstractmethod
    def curves_around(self, batteries: "BatteryOperation") -> SupplyCurves | None:
        """Return the curves at one battery's bus, from which its schedule's duals are computed.

        They reach beyond the scheduled power, so that the price on both sides of it is known.
        """

    @abstractmethod
    def clear(self, batteries: "BatteryOperation") -> Dispatch:
        """Clear the market with the batteries' injections. Shed load counts as generation here."""

    def binding_limits(self, batteries: "BatteryOperation") -> Limits:
        """Return what keeps the batteries from saving more: lines that have a shadow price."""
        grid, periods = self.problem.grid, self.problem.periods
        lines, never = np.zeros((len(grid.ends), periods), bool), np.zeros(periods, bool)
        if np.isfinite(grid.flow_bounds).any():
            lines = batteries.dispatch.binding_lines()
        return Limits(lines, batteries.at_full_power, never, never)

    @property
    def gaps(self) -> Floats | float:
        """How much more than its evaluated saving one battery may save, by bus or at all buses."""
        return 0.0

    def true_saving(self, device: StorageDevice, bus_index: int) -> float:
        """Return what this battery saves at one bus. Only needed if `approximates_curves`."""
        raise NotImplementedError

    @cached_property
    def baseline_dispatch(self) -> Dispatch:
        """The dispatch without a battery."""
        return BatteryOperation(self, StorageDevice(power=0), (0,), is_idle=True).dispatch

    def baseline_prices(self) -> tuple[Floats, Floats]:
        """Return the nodal prices and the lines' shadow prices of `baseline_dispatch`."""
        return self.baseline_dispatch.nodal_price, self.baseline_dispatch.line_price

    @property
    def whole_lp(self) -> "LpModel":
        """The same scenario as one LP over all periods. Only the DC models have one."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class BatteryOperation:
    """Batteries at given buses in one scenario. Each result is computed when it is first needed."""

    model: NetworkModel
    device: StorageDevice
    bus_indices: tuple[int, ...]
    #: (K, 2): each battery's power and energy, if they differ from those of `device`.
    sizes: Floats | None = None
    #: Whether the batteries do nothing, which gives the dispatch without them.
    is_idle: bool = False

    @cached_property
    def discharge(self) -> Floats:
        """The (K, T) schedule in MW, negative while a battery charges."""
        if self.is_idle:
            return np.zeros((len(self.bus_indices), self.model.problem.periods))
        return self.model.best_discharge(self)

    @cached_property
    def duals(self) -> ScheduleDuals | None:
        """The duals of one battery's schedule on its curves, or None if there are no curves."""
        curves = None if self.is_idle else self.model.curves_around(self)
        if curves is None:
            return None
        return schedule_duals(curves, self.device, self.model.problem.hours, self.discharge[0])

    @cached_property
    def dispatch(self) -> Dispatch:
        """The generation, flows and prices with the batteries."""
        return _separate_shed_load(self.model.clear(self), self.model.problem.fleet)

    @property
    def revenue(self) -> float:
        """What the batteries earn at the nodal prices of their buses."""
        if self.duals:
            price = self.duals.bus_price
        else:
            price = self.dispatch.nodal_price[list(self.bus_indices)]
        return float(np.nansum(self.discharge * price) * self.model.problem.hours)

    @property
    def at_full_power(self) -> Bools:
        """Whether, in each period, some battery charges or discharges at its rated power."""
        rating = np.array(self.device.power) if self.sizes is None else self.sizes[:, :1]
        is_at_rating = (np.abs(self.discharge) >= AT_LIMIT * rating) & (rating > 0)
        return np.asarray(is_at_rating.any(axis=0))


def _separate_shed_load(dispatch: Dispatch, fleet: Fleet) -> Dispatch:
    """Move the shed load, which the solvers treat as generation, to `Dispatch.unserved`."""
    if not fleet.sheds.any():
        return dispatch
    unserved = np.zeros(dispatch.generation.shape)
    unserved[fleet.bus[fleet.sheds]] = np.maximum(dispatch.output[fleet.sheds], 0)
    return replace(
        dispatch,
        generation=dispatch.generation - unserved,
        output=dispatch.output[~fleet.sheds],
        generator_price=dispatch.generator_price[~fleet.sheds],
        unserved=unserved,
    )
