"""`Series`, the result of reading one file of prices, demand or generation."""

from dataclasses import dataclass
from pathlib import Path

from sweep.formats.hints import Hints
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError

MAX_PERIODS = 1_000_000


@dataclass(frozen=True)
class Series:
    """One file's values at even steps of time, with what is known of their clock and unit."""

    path: Path
    hints: Hints
    #: What the user is told about how the file was read.
    notes: list[str]
    #: Shape (periods, columns), in MW or per MWh, with NaN in the gaps.
    values: Floats
    #: Each column's index in the grid's buses, or, in a file by generator, area or zone, its index
    #: among those. Several loads may share a bus. None for a single series that belongs to no bus.
    buses: list[int] | None
    #: For each period, the file's line that gives its value, or the last line before a gap.
    lines: Ints
    #: Each period's start on the file's clock, in seconds.
    wall: Ints
    #: The first period's start in seconds: in UTC if `zone` is set, else on the file's clock.
    start: int = 0
    #: A period's length in seconds. None if the file does not say.
    step: int | None = None
    #: Whether the file has dates. If so, `wall` and `start` count from 1970.
    dated: bool = False
    #: The time zone whose daylight saving the clock follows, or "UTC" if the file gives offsets.
    zone: str | None = None
    #: Whether the file or the user states the zone. If not, `zone` was guessed from the days on
    #: which the clock changes, and any zone with the same rules would fit as well.
    zone_stated: bool = False
    #: Whether there is just one value per bus, which holds for all periods.
    constant: bool = False
    #: Whether the values are still MWh per period, because a period's length is not known yet.
    energy: bool = False
    #: Set if the values are shares or currents. Those can give a load shape, but a caller that
    #: needs MW raises this error.
    no_power: InputError | None = None
    #: Whether the file calls its values shares, such as % or p.u. They are then shares of 1.
    shares: bool = False
    #: Whether the file or the user states any unit.
    unit_stated: bool = False
    #: The currency that a file of prices names, if any.
    currency: str = ""
    #: The name of the first column that was read, for messages.
    title: str = ""
