"""What is to be placed."""

import math
from dataclasses import dataclass
from numbers import Real

from sweep.support.errors import InputError


@dataclass(frozen=True)
class Battery:
    """The defaults are the paper's: one lossless battery of unlimited size.

    Args:
        power: the most it charges or discharges, in MW at the grid. None means unlimited.
        energy: the most it holds, in MWh. None means unlimited.
        efficiency: of a round trip. Its square root applies each way.
        count: how many such batteries to place, each at a bus of its own.
    """

    power: float = math.inf
    energy: float = math.inf
    efficiency: float = 1.0
    count: int = 1

    def __post_init__(self) -> None:
        for name in ("power", "energy"):
            value = math.inf if getattr(self, name) is None else getattr(self, name)
            if not isinstance(value, Real) or not float(value) >= 0:
                raise InputError(f"The battery's {name} is {value!r}. It must be 0 or more.")
            object.__setattr__(self, name, float(value))
        if not isinstance(self.efficiency, Real) or not 0 < float(self.efficiency) <= 1:
            raise InputError(
                f"The battery's efficiency is {self.efficiency!r}. It must be above 0 and at "
                "most 1: write 0.9 for 90%."
            )
        if not isinstance(self.count, Real) or not (self.count >= 1 and self.count % 1 == 0):
            raise InputError(f"The count of batteries is {self.count!r}. It must be 1, 2, 3, …")
        object.__setattr__(self, "efficiency", float(self.efficiency))
        object.__setattr__(self, "count", int(self.count))

    def require_buses(self, buses: int) -> None:
        if self.count > buses:
            raise InputError(
                f"{self.count} batteries do not fit on {buses} buses. Each needs a bus of its own."
            )
