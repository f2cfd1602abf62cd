"""Sampled designs: ranges of settings, and the cells that were drawn from them."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sweep.store.folder import Folder, digest
from sweep.support.arrays import Floats


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    log: bool = False
    #: Only whole numbers, with both ends among them.
    whole: bool = False

    def __str__(self) -> str:
        """In Hydra's grammar."""
        text = f"interval({self.low:.12g},{self.high:.12g})"
        text = f"int({text})" if self.whole else text
        return f"tag(log,{text})" if self.log else text

    def at(self, shares: Floats) -> Floats:
        """The values that lie these shares of the way through the range."""
        low, high = self._scaled(np.array([self.low, self.high + self.whole]))
        values = low + shares * (high - low)
        values = np.exp(values) if self.log else values
        return np.asarray(np.clip(np.floor(values) if self.whole else values, self.low, self.high))

    def position(self, values: Floats) -> Floats:
        """0 at the low end and 1 at the high end, on the range's own scale."""
        low, high = self._scaled(np.array([self.low, self.high]))
        return np.asarray((self._scaled(values) - low) / (high - low))

    def rounded(self, value: float) -> float:
        """To a millionth of the range, so that no id depends on a machine's last digit."""
        span = value * math.log(self.high / self.low) if self.log else self.high - self.low
        value = min(max(round(value, 6 - math.floor(math.log10(span))), self.low), self.high)
        return int(value) if self.whole else value

    def _scaled(self, values: Floats) -> Floats:
        return np.log(values) if self.log else values


@dataclass(frozen=True)
class Design:
    """The cells that were sampled with all other settings held."""

    ranges: dict[str, Range]
    #: By cell, a value from each range. They are in the order of the sequence.
    points: dict[str, list[float]]

    @property
    def cells(self) -> list[str]:
        return list(self.points)

    def save(self, folder: Folder) -> None:
        record = asdict(self)
        if not folder.has("designs", name := digest(record)):
            folder.put("designs", name, record)


def designs_in(folder: Folder) -> list[Design]:
    """A design that has grown comes once, at its largest."""
    found: dict[Any, Design] = {}
    for record in folder.all("designs").values():
        ranges = {key: Range(**own) for key, own in record["ranges"].items()}
        design = found.setdefault(
            (*ranges.items(), next(iter(record["points"]))), Design(ranges, {})
        )
        design.points.update(record["points"])
    return list(found.values())
