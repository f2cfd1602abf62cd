"""A storage unit as columns and rows of an LP.

With the charge c and the discharge d in MW, and the state of charge s in MW × periods,

    0 ≤ s(t) − retention · s(t − 1) − η_charge · c(t) + d(t) ÷ η_discharge ≤ inflow

in every period. Inflow that is not stored is spilled. The first period follows the last, unless the
unit has an initial state. One more row limits the sum of what is drawn from the store.
"""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sweep.model.battery import StorageDevice
from sweep.model.storage import Storage
from sweep.solvers.lp.program import Program, between
from sweep.support.arrays import Floats

#: A unit's three kinds of column.
CHARGE, DISCHARGE, STATE = range(3)


class StorageUnit(NamedTuple):
    """A storage unit at a bus. A value that may vary over time is a number or has shape (T,)."""

    bus_index: int
    #: In MW at the grid. They may vary, and must be finite.
    max_charge: Any
    max_discharge: Any
    #: In MWh.
    energy: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    #: The cost per MWh discharged, which may vary.
    wear: Any = 0.0
    #: The share of the stored energy that is lost in an hour.
    self_discharge: float = 0.0
    #: The MWh before the first period, or None for a unit that ends as it began.
    initial: float | None = None
    #: In MW, and may vary.
    inflow: Any = 0.0
    #: The most that discharging may draw from the store over all periods, in MWh per day.
    daily_throughput: float | None = None

    @classmethod
    def of(cls, bus_index: int, device: StorageDevice) -> "StorageUnit":
        """Return a new battery, whose power must be finite."""
        power, one_way, cycles = device.power, device.one_way_efficiency, device.cycles_per_day
        return cls(
            bus_index, power, power, device.energy, one_way, one_way, device.wear,
            device.self_discharge,
            daily_throughput=None if cycles is None else cycles and cycles * device.energy,
        )  # fmt: skip

    @classmethod
    def existing(cls, unit: Storage, position: Mapping[Hashable, int]) -> "StorageUnit":
        """Return one of a problem's units. `position` maps bus labels to indices."""
        assert unit.charge_efficiency
        return cls(
            position[unit.bus], unit.charge_power, unit.power, unit.energy, unit.charge_efficiency,
            unit.efficiency / unit.charge_efficiency, unit.wear, unit.self_discharge, unit.initial,
            unit.inflow,
        )  # fmt: skip

    @property
    def efficiency(self) -> float:
        """The efficiency of a round trip."""
        return self.charge_efficiency * self.discharge_efficiency

    def upper_bounds(self, periods: int, hours: float) -> Floats:
        """Return the (3, T) upper bounds of the columns. The lower bounds are 0."""
        bounds = np.empty((3, periods))
        bounds[CHARGE], bounds[DISCHARGE] = self.max_charge, self.max_discharge
        bounds[STATE] = self.energy / hours
        return bounds

    def row_bounds(self, periods: int, hours: float) -> Floats:
        """Return the bounds of the T rows of state, and of any row of throughput."""
        bounds = between(0.0, self.inflow, periods)
        bounds[0] += (self.initial or 0.0) / hours
        if self.daily_throughput is None:
            return bounds
        return np.vstack([bounds, [-np.inf, self.daily_throughput * periods / 24]])

    def program(self, periods: int, hours: float) -> Program:
        """Return the unit alone, with its columns in the order (3, T). Costs are per hour."""
        charge, discharge, state = np.arange(3 * periods).reshape(3, periods)
        period, retention = np.arange(periods), np.full(periods, (1 - self.self_discharge) ** hours)
        if self.initial is not None:
            retention[0] = 0.0
        terms = [
            (period, state, 1.0),
            (period, np.roll(state, 1), -retention),
            (period, charge, -self.charge_efficiency),
            (period, discharge, 1 / self.discharge_efficiency),
        ]
        if self.daily_throughput is not None:
            terms.append((np.full(periods, periods), discharge, 1 / self.discharge_efficiency))
        rows, columns, entries = (
            np.concatenate([np.broadcast_to(part, periods) for part in parts])
            for parts in zip(*terms, strict=True)
        )
        row_bounds, cost = self.row_bounds(periods, hours), np.zeros(3 * periods)
        matrix = sparse.csr_array((entries, (rows, columns)), (len(row_bounds), 3 * periods))
        matrix.eliminate_zeros()
        cost[discharge] = self.wear
        return Program(cost, matrix, row_bounds, between(0.0, self.upper_bounds(periods, hours)))
