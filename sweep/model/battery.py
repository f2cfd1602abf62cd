"""What is to be placed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from numbers import Real

from sweep.support.errors import InputError

HOURS_A_YEAR = 8760
#: Per kW or kWh. Few currencies make a battery cost as much, and a cost per MW or MWh always does.
_SUSPECT_COST = 10_000


@dataclass(frozen=True)
class Battery:
    """The defaults are the paper's: one lossless battery of unlimited size, free to build and run.

    Args:
        power: the most it charges or discharges, in MW at the grid. None means unlimited.
        energy: the most it holds, in MWh. None means unlimited.
        efficiency: of a round trip. Its square root applies each way.
        count: how many such batteries to place, each at a bus of its own.
        duration: in hours. The energy is the power times this, also where the size is chosen.
        wear: the cost of each MWh that it discharges to the grid.
        power_cost, energy_cost: capital, per kW and per kWh. With either, each battery's size is
            chosen, and `power` and `energy` are its caps.
        lifetime, discount_rate: in years and per year. They turn capital into an annuity.
    """

    power: float = math.inf
    energy: float = math.inf
    efficiency: float = 1.0
    count: int = 1
    duration: float | None = None
    wear: float = 0.0
    power_cost: float | None = None
    energy_cost: float | None = None
    lifetime: float = 15.0
    discount_rate: float = 0.07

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
        for field in fields(self)[4:]:
            value = getattr(self, field.name)
            checked = field.default if value is None else _checked(field.name, value)
            object.__setattr__(self, field.name, checked)
        if self.duration is not None:
            self._tie_energy_to_power(self.duration)

    def _tie_energy_to_power(self, duration: float) -> None:
        if self.power == self.energy == math.inf and not self.chooses_size:
            raise InputError("A duration needs a power or an energy, or a cost to choose them by.")
        if math.isclose(self.energy, self.power * duration):
            return
        if max(self.power, self.energy) < math.inf and not self.chooses_size:
            raise InputError(
                f"{self.power:g} MW for {duration:g} hours is not {self.energy:g} MWh. Give two of "
                "the battery's power, energy and duration."
            )
        if self.power * duration < self.energy:
            object.__setattr__(self, "energy", self.power * duration)
        else:
            object.__setattr__(self, "power", self.energy / duration)

    @property
    def chooses_size(self) -> bool:
        return self.power_cost is not None or self.energy_cost is not None

    @property
    def prices(self) -> tuple[float, float]:
        """What a MW and a MWh cost to build."""
        return 1000 * (self.power_cost or 0.0), 1000 * (self.energy_cost or 0.0)

    def rates(self, hours: float) -> tuple[float, float]:
        """The annuity of a MW and of a MWh, over so many hours."""
        rate, years = self.discount_rate, self.lifetime
        yearly = rate / -math.expm1(-years * math.log1p(rate)) if rate else 1 / years
        per_mw, per_mwh = (price * yearly * hours / HOURS_A_YEAR for price in self.prices)
        return per_mw, per_mwh

    def of_size(self, power: float, energy: float) -> "Battery":
        """As it runs once it is built, and its capital is spent."""
        return Battery(power, energy, self.efficiency, self.count, wear=self.wear)

    def notes(self, hours: float) -> Iterator[str]:
        """What a user should know, if all scenarios together span so many hours."""
        for name, unit in (("power_cost", "W"), ("energy_cost", "Wh")):
            if (cost := getattr(self, name) or 0) >= _SUSPECT_COST:
                yield (
                    f"The {name.replace('_', ' ')} is {cost:,.12g} per k{unit}, which looks like a "
                    f"cost per M{unit}. If so, write {cost / 1000:g}."
                )
        if self.chooses_size and hours < HOURS_A_YEAR - 24:
            span = f"{hours / 24:.4g} days" if hours >= 48 else f"{hours:g} hours"
            yield f"The size is chosen from {span}, which stand for the whole year."
        defaults = Battery.lifetime, Battery.discount_rate
        if not self.chooses_size and (self.lifetime, self.discount_rate) != defaults:
            yield "The lifetime and the discount rate do nothing without a power or energy cost."

    def require_buses(self, buses: int, noun: str = "buses") -> None:
        if self.count > buses:
            raise InputError(
                f"{self.count} batteries do not fit on {buses} {noun}. Each needs a bus of its own."
            )


def _checked(name: str, value: object) -> float:
    start = f"The battery's {name.replace('_', ' ')} is {value!r}. It must be"
    number = float(value) if isinstance(value, Real) else math.nan
    if name in ("duration", "lifetime") and not 0 < number < math.inf:
        raise InputError(
            f"{start} a number of {'hours' if name == 'duration' else 'years'} above 0."
        )
    if name == "discount_rate" and not 0 <= number < 1:
        raise InputError(f"{start} 0 or more and below 1: write 0.07 for 7%.")
    if not 0 <= number < math.inf:
        raise InputError(f"{start} a number, 0 or more.")
    return number
