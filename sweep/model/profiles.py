"""The time series that a user's files give, arranged by the buses and generators of a grid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.model.case import Case
from sweep.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Profiles:
    """Series as arrays of shape (…, rows, T), with None for a quantity that no file gives.

    T is the number of periods, and a row is a bus or a generator. Leading axes, if any, count days.
    A single row stands for all buses.
    """

    #: The length of a period.
    hours: float
    #: The price per MWh, in one row.
    price: Floats | None = None
    #: MW with a row per bus, or else one row: a load shape, which peaks at 1.
    demand: Floats | None = None
    #: The generation capacity in MW.
    max_generation: Floats | None = None
    #: With a row for each generator in `Case.measured`: its maximum MW, minimum MW and cost per
    #: MWh.
    availability: Floats | None = None
    minimum: Floats | None = None
    cost: Floats | None = None
    #: The series of the units in `Case.storage`, as `with_series` takes them.
    storage: Floats | None = None

    def _arrays(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape (…, T) of the series, without the axis of rows."""
        shape = next(iter(self._arrays().values())).shape
        return (*shape[:-2], shape[-1])

    def by_day(self, periods: Ints) -> "Profiles":
        """Return the series with a leading axis of days. `periods` has a row for each day."""
        arrays: dict[str, Any] = {
            name: np.moveaxis(values[:, periods], 0, -2) for name, values in self._arrays().items()
        }
        return replace(self, **arrays)

    def on_days(self, days: Ints) -> "Profiles":
        """Return the series of these days. The shape of `days` replaces the leading axis."""
        return replace(self, **{name: values[days] for name, values in self._arrays().items()})

    def to_data(self) -> dict[str, Any]:
        """Return series by day as plain lists, for a study folder.

        The id of a cell (one combination of a study's settings) is a hash that includes these data,
        so their form must not change: `demand` and `price` are always present, and `price` has no
        axis of rows.
        """
        lists = {name: values.tolist() for name, values in self._arrays().items()}
        price = None if self.price is None else self.price[:, 0].tolist()
        return {"hours": self.hours, "demand": None} | lists | {"price": price}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Profiles":
        """Return the profiles that `to_data` has stored."""
        arrays = {name: np.array(value) for name, value in data.items() if isinstance(value, list)}
        if "price" in arrays:
            arrays["price"] = arrays["price"][:, None]
        return cls(data["hours"], **arrays)


def loads(profile: Floats, case: Case | None, peak: float | None = None) -> Floats:
    """Return a demand profile in MW, without shunts.

    A profile with a row per bus is in MW already. A load shape is scaled to `peak` MW at every bus,
    or else to the case's loads, or else to 1 MW.
    """
    if profile.shape[-2] > 1:
        return profile
    if peak is None and case and case.demand is not None:
        return profile * case.demand[:, None]
    return profile * (1.0 if peak is None else peak)
