"""The batteries to be placed.

`Battery` is what users write. The solvers use it as two records: a `StorageDevice` says how one
unit operates, and an `Investment` says what its size costs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from numbers import Real
from typing import NamedTuple

from sweep.support.errors import InputError

HOURS_A_YEAR = 8760
#: A capital cost per kW or kWh that is this high was probably meant per MW or MWh.
_SUSPECT_COST = 10_000


class StorageDevice(NamedTuple):
    """The operating limits of one storage unit. The defaults are the paper's ideal battery."""

    #: The most that it charges or discharges, in MW at the grid.
    power: float = math.inf
    #: The most that it stores, in MWh.
    energy: float = math.inf
    #: The efficiency of a round trip.
    efficiency: float = 1.0
    #: The cost of each MWh that it discharges to the grid.
    wear: float = 0.0
    #: The share of its stored energy that it loses in an hour.
    self_discharge: float = 0.0
    #: The most that discharging draws from the store, in multiples of `energy` per day.
    cycles_per_day: float | None = None

    @property
    def needs_lp(self) -> bool:
        """Whether only an LP can schedule it, and not the dynamic programs on supply curves."""
        return self.self_discharge > 0 or self.cycles_per_day is not None

    @property
    def one_way_efficiency(self) -> float:
        """The efficiency of charging, and that of discharging: the round trip's square root."""
        return float(self.efficiency**0.5)

    def resized(self, power: float, energy: float) -> "StorageDevice":
        """Return a device of the same technology with this power and energy."""
        return self._replace(power=float(power), energy=float(energy))


class Investment(NamedTuple):
    """The terms on which a battery's size is chosen."""

    #: The capital cost of a MW of power, and of a MWh of energy.
    cost_per_mw: float
    cost_per_mwh: float
    #: The years over which the capital is paid off, and the yearly discount rate.
    lifetime: float
    discount_rate: float
    #: The fixed ratio of energy to power in hours, or None if both are chosen freely.
    duration: float | None

    def annuities(self, hours: float) -> tuple[float, float]:
        """Return the annualised capital cost of a MW and of a MWh, prorated to `hours`."""
        rate, years = self.discount_rate, self.lifetime
        recovery_factor = rate / -math.expm1(-years * math.log1p(rate)) if rate else 1 / years
        return (
            self.cost_per_mw * recovery_factor * hours / HOURS_A_YEAR,
            self.cost_per_mwh * recovery_factor * hours / HOURS_A_YEAR,
        )


@dataclass(frozen=True)
class Battery:
    """The batteries to place. By default, the paper's: one, lossless, unlimited and free.

    Args:
        power: the most it charges or discharges, in MW at the grid. None means unlimited.
        energy: the most it stores, in MWh. None means unlimited.
        efficiency: the efficiency of a round trip. Its square root applies each way.
        count: how many such batteries to place, each at a different bus.
        duration: the ratio of energy to power in hours, which also holds if the size is chosen.
        wear: the cost of each MWh that it discharges to the grid.
        power_cost: the capital cost per kW. With this or `energy_cost`, each battery's size is
            chosen, and `power` and `energy` are upper limits.
        energy_cost: the capital cost per kWh.
        lifetime: the years over which the capital is paid off as an annuity.
        discount_rate: the yearly discount rate of that annuity.
        cycles_per_day: over the whole span, discharging draws at most this many times its energy
            per day from the store.
        self_discharge: the share of its stored energy that it loses in an hour.
        total_power: the MW to split among any buses. It needs a `duration` or a capital cost, with
            which it is an upper limit. `power` and `energy` then limit the size at each bus.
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
    cycles_per_day: float | None = None
    self_discharge: float = 0.0
    total_power: float | None = None

    def __post_init__(self) -> None:
        for name in ("power", "energy"):
            value = math.inf if getattr(self, name) is None else getattr(self, name)
            if not isinstance(value, Real) or not float(value) >= 0:
                raise _out_of_range(name, value, "0 or more")
            object.__setattr__(self, name, float(value))
        if not isinstance(self.efficiency, Real) or not 0 < float(self.efficiency) <= 1:
            rule = "above 0 and at most 1: write 0.9 for 90%"
            raise _out_of_range("efficiency", self.efficiency, rule)
        if not isinstance(self.count, Real) or not (self.count >= 1 and self.count % 1 == 0):
            message = f"The count of batteries is {self.count!r}. It must be 1, 2, 3, …"
            raise InputError(message, setting="battery.count")
        object.__setattr__(self, "efficiency", float(self.efficiency))
        object.__setattr__(self, "count", int(self.count))
        for field in fields(self):
            if field.name not in ("power", "energy", "efficiency", "count"):
                value = getattr(self, field.name)
                number = field.default if value is None else _valid_number(field.name, value)
                object.__setattr__(self, field.name, number)
        if self.duration is not None:
            self._tie_energy_to_power(self.duration)
        self._check_combination()

    def _check_combination(self) -> None:
        if self.total_power is not None and not (self.duration or self.chooses_size):
            raise InputError(
                "A total power needs a duration, or a power or energy cost, to give the batteries "
                "their energy. Add one.",
                setting="battery.total_power",
            )
        if self.total_power is not None and self.count > 1:
            raise InputError(
                "A total power is split among any number of buses. Leave out either it or the "
                "count of batteries.",
                setting="battery.total_power",
            )
        if self.cycles_per_day is not None and self.energy == math.inf and not self.has_free_sizes:
            raise InputError(
                "A limit on cycles counts them against the battery's energy. Give it one.",
                setting="battery.cycles_per_day",
            )
        if self.self_discharge and self.device.power == self.device.energy == math.inf:
            raise InputError(
                "An unlimited battery with self-discharge could absorb power without end. Give it "
                "a power or an energy, which is an upper limit if its size is chosen.",
                setting="battery.self_discharge",
            )

    def _tie_energy_to_power(self, duration: float) -> None:
        """Set the power or the energy from the other, whichever gives the smaller battery."""
        if self.power == self.energy == math.inf and not self.has_free_sizes:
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
        """Whether the size is to be chosen, because a capital cost is given."""
        return self.power_cost is not None or self.energy_cost is not None

    @property
    def has_free_sizes(self) -> bool:
        """Whether the sizes are part of the answer: chosen by their cost, or shares of a total."""
        return self.chooses_size or self.total_power is not None

    @property
    def is_fleet(self) -> bool:
        """Whether there may be more than one battery."""
        return self.count > 1 or self.total_power is not None

    @property
    def device(self) -> StorageDevice:
        """One of the batteries. If the sizes are free, this is the largest allowed."""
        power, energy = self.power, self.energy
        if self.total_power is not None and self.total_power < power:
            power = self.total_power
            energy = power * self.duration if self.duration else energy
        return StorageDevice(
            power, energy, self.efficiency, self.wear, self.self_discharge, self.cycles_per_day
        )

    @property
    def prices(self) -> tuple[float, float]:
        """The capital cost of a MW and of a MWh. A cost that is not given is 0."""
        return 1000 * (self.power_cost or 0.0), 1000 * (self.energy_cost or 0.0)

    @property
    def investment(self) -> Investment:
        """The terms on which the size is chosen."""
        return Investment(*self.prices, self.lifetime, self.discount_rate, self.duration)

    def rates(self, hours: float) -> tuple[float, float]:
        """Return the annualised capital cost of a MW and of a MWh, prorated to `hours`."""
        return self.investment.annuities(hours)

    def of_size(self, power: float, energy: float) -> "Battery":
        """Return these batteries as built: with this power and energy, and no capital cost."""
        return Battery(**self.device.resized(power, energy)._asdict(), count=self.count)

    def notes(self, hours: float) -> Iterator[str]:
        """Yield what the user should know, given that all scenarios span so many hours in total."""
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
        """Raise InputError if there are more batteries than `buses`."""
        if self.count > buses:
            raise InputError(
                f"{self.count} batteries do not fit on {buses} {noun}. Each needs a bus of its own."
            )


def _valid_number(name: str, value: object) -> float:
    """Return an optional field's value as a float, or raise InputError if it is out of range."""
    number = float(value) if isinstance(value, Real) else math.nan
    if name in ("duration", "lifetime") and not 0 < number < math.inf:
        unit = "hours" if name == "duration" else "years"
        raise _out_of_range(name, value, f"a number of {unit} above 0")
    if name == "discount_rate" and not 0 <= number < 1:
        raise _out_of_range(name, value, "0 or more and below 1: write 0.07 for 7%")
    if name == "self_discharge" and not 0 <= number < 1:
        raise _out_of_range(name, value, "a share per hour below 1: write 0.01 for 1%")
    if not 0 <= number < math.inf:
        raise _out_of_range(name, value, "a number, 0 or more")
    return number


def _out_of_range(name: str, value: object, rule: str) -> InputError:
    message = f"The battery's {name.replace('_', ' ')} is {value!r}. It must be {rule}."
    return InputError(message, setting=f"battery.{name}")
