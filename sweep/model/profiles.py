"""What files give over time, on a grid's buses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.model.case import Case
from sweep.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Profiles:
    """Arrays of shape (…, rows, T), or None for a quantity that no file gives.

    Leading axes, if any, count days. One row stands for all buses.
    """

    hours: float
    #: One row, per MWh.
    price: Floats | None = None
    #: MW per bus, or one row: a load shape, which peaks at 1.
    demand: Floats | None = None
    #: MW.
    max_generation: Floats | None = None
    #: A row for each of `Case.measured`: the most and the least MW, and the cost per MWh.
    availability: Floats | None = None
    minimum: Floats | None = None
    cost: Floats | None = None

    def _arrays(self) -> dict[str, Floats]:
        return {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}

    @property
    def shape(self) -> tuple[int, ...]:
        """(…, T)."""
        shape = next(iter(self._arrays().values())).shape
        return (*shape[:-2], shape[-1])

    def during(self, periods: Ints) -> "Profiles":
        """These periods alone. A matrix of them, with a row per day, gives a leading axis."""
        cut = {name: np.moveaxis(v[:, periods], 0, -2) for name, v in self._arrays().items()}
        return replace(self, **cut)  # type: ignore[arg-type]

    def on(self, days: Ints) -> "Profiles":
        """These days, whose shape replaces the leading axis."""
        return replace(self, **{name: v[days] for name, v in self._arrays().items()})  # type: ignore[arg-type]

    def to_data(self) -> dict[str, Any]:
        """Days as plain lists, for a study folder. Cell ids hash this, so its form must stay."""
        data = {name: values.tolist() for name, values in self._arrays().items()}
        price = None if self.price is None else self.price[:, 0].tolist()
        return {"hours": self.hours, "demand": None} | data | {"price": price}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Profiles":
        arrays = {name: np.array(v) for name, v in data.items() if isinstance(v, list)}
        if "price" in arrays:
            arrays["price"] = arrays["price"][:, None]
        return cls(data["hours"], **arrays)


def loads(profile: Floats, case: Case | None, peak: float | None = None) -> Floats:
    """MW, shunts aside. A shape peaks at `peak` MW a bus, or else at the case's loads, or at 1."""
    if profile.shape[-2] > 1:
        return profile
    if peak is None and case and case.demand is not None:
        return profile * case.demand[:, None]
    return profile * (1.0 if peak is None else peak)


def scaled(values: Floats, factor: float | None) -> Floats:
    """What is unlimited stays so."""
    if factor is None:
        return values
    return np.multiply(values, factor, out=np.array(values), where=np.isfinite(values))
