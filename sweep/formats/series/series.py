"""What a file of prices, demand or generation comes to."""

from dataclasses import dataclass
from pathlib import Path

from sweep.formats.hints import Hints
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError

MOST_PERIODS = 1_000_000


@dataclass(frozen=True)
class Series:
    path: Path
    hints: Hints
    notes: list[str]
    #: (periods, columns) in MW or per MWh, with NaN in the gaps.
    values: Floats
    #: Each column's position in the grid's buses. None for one series that belongs to no bus.
    buses: list[int] | None
    #: For each period, the file's line at or before it.
    lines: Ints
    #: Each period's start on the file's clock, and the first one's in elapsed seconds.
    wall: Ints
    start: int = 0
    #: Seconds. None if the file does not say.
    step: int | None = None
    dated: bool = False
    #: Whose rules the clock follows. Unless `anchored`, any zone with the same rules would do.
    zone: str | None = None
    anchored: bool = False
    #: One value per bus, for all periods.
    constant: bool = False
    #: The values are MWh per period, because the period's length is not known yet.
    energy: bool = False
    #: Set if the values are shares or currents. They can give a shape, and for MW this is raised.
    no_power: InputError | None = None
    #: Whether the file calls its values shares of 1, and whether it states any unit.
    shares: bool = False
    unit_stated: bool = False
    currency: str = ""
