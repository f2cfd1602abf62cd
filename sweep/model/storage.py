"""Storage that the grid already has, which runs both with and without the new batteries."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.support.arrays import Floats, require, shaped

#: The fields that may have a value for each period.
OVER_TIME = ("power", "charge_power", "wear", "inflow")


@dataclass(frozen=True, eq=False)
class Storage:
    """An existing storage unit. Unlike a new battery, it may charge and discharge at once.

    `power`, `charge_power`, `wear` and `inflow` are each one number, or one per period.

    Args:
        bus: the label of its bus.
        power: the most that it discharges, in MW at the grid.
        energy: the most that it stores, in MWh.
        efficiency: the efficiency of a round trip.
        wear: the cost of each MWh that it discharges to the grid.
        self_discharge: the share of its stored energy that it loses in an hour.
        initial: the MWh that it starts with, after which it may end at any state. By default it
            ends as it began, at whichever state is best.
        name: for tables and messages.
        charge_power: the most that it charges, in MW. By default it is `power`.
        charge_efficiency: the efficiency of charging. By default it is the square root of
            `efficiency`. Discharging has the rest of the round trip's loss.
        inflow: the MW that flow into the store by themselves, as into a reservoir. They may be
            spilled.
    """

    bus: Hashable
    power: Any
    energy: float
    efficiency: float = 1.0
    wear: Any = 0.0
    self_discharge: float = 0.0
    initial: float | None = None
    name: str = ""
    charge_power: Any = None
    charge_efficiency: float | None = None
    inflow: Any = 0.0

    @property
    def title(self) -> str:
        """The unit's name with its bus, for messages and tables."""
        return f"{self.name or 'the storage'} at bus {self.bus}"

    def over(self, periods: int) -> "Storage":
        """Return this unit, checked, with its defaults filled in and one value per period."""
        values: dict[str, Any] = {}

        def check(name: str, default: Any, high: float, rule: str, low: float = 0.0) -> None:
            value = default if getattr(self, name) is None else getattr(self, name)
            shape, kind = ((periods,), "one per period") if name in OVER_TIME else ((1,), "one")
            array = shaped(f"{name} of {self.title}", value, shape, f"numbers: {kind}")
            is_valid = (array >= low) & (array <= high)
            require(name, array, is_valid, rule, lambda _: f"for {self.title}")
            values[name] = array if name in OVER_TIME else float(array[0])

        finite, tiny = np.finfo(float).max.item(), 1e-9
        check("power", math.nan, finite, "a finite number of MW, 0 or more")
        check("charge_power", values["power"], finite, "a finite number of MW, 0 or more")
        check("energy", math.nan, math.inf, "0 or more MWh")
        check("efficiency", 1.0, 1, "above 0 and at most 1: write 0.9 for 90%", tiny)
        round_trip = values["efficiency"]
        rule = f"between the round trip's {round_trip:g} and 1"
        check("charge_efficiency", round_trip**0.5, 1, rule, round_trip)
        check("wear", 0.0, finite, "a finite cost per MWh", -finite)
        check("inflow", 0.0, finite, "a finite number of MW, 0 or more")
        check("self_discharge", 0.0, 1 - tiny, "a share per hour below 1: write 0.01 for 1%")
        if self.initial is not None:
            energy = min(values["energy"], finite)
            check("initial", None, energy, f"between 0 and its energy of {values['energy']:g} MWh")
        return replace(self, **values)

    def during(self, index: Any) -> "Storage":
        """Return a unit that `over` has made, with its arrays over time indexed by `index`."""
        return replace(self, **{name: getattr(self, name)[index] for name in OVER_TIME})


def with_series(units: Sequence[Storage], series: Floats | None) -> tuple[Storage, ...]:
    """Return the units with the rows of `series`, which has each one's `OVER_TIME` in turn."""
    if series is None:
        return tuple(units)
    by_unit = series.reshape(len(units), len(OVER_TIME), -1)
    changes: list[dict[str, Any]] = [dict(zip(OVER_TIME, rows, strict=True)) for rows in by_unit]
    return tuple(replace(unit, **change) for unit, change in zip(units, changes, strict=True))
