"""Wall-clock times as elapsed time, across the changes of daylight saving."""

import datetime
import zoneinfo
from typing import NamedTuple

import numpy as np

from sweep.formats.series.dates import DAY
from sweep.formats.series.times import Times
from sweep.support.arrays import Ints
from sweep.support.errors import unknown

#: Between them, these have the rules by which most markets change their clocks.
_RULES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_QUARTER = 900


class Elapsed(NamedTuple):
    #: Seconds from 1970 in UTC, or on the file's own clock if `zone` is None.
    instants: Ints
    zone: str | None


def _zone(name: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise unknown("time zone", name, sorted(zoneinfo.available_timezones())) from None


def offsets_at(instants: Ints, zone: str) -> Ints:
    """Seconds ahead of UTC."""
    quarters, index = np.unique(instants // _QUARTER, return_inverse=True)
    rules, origin = _zone(zone), datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
    moments = (
        (origin + datetime.timedelta(seconds=q * _QUARTER)).astimezone(rules)
        for q in quarters.tolist()
    )
    return np.array(
        [(moment.utcoffset() or datetime.timedelta()).total_seconds() for moment in moments],
        np.int64,
    )[index]


def localise(wall: Ints, repeat: Ints | int, zone: str) -> Ints:
    """`repeat` is 1 the second time that a clock shows this reading."""
    keys, index = np.unique(wall // _QUARTER * 2 + np.minimum(repeat, 1), return_inverse=True)
    rules, origin = _zone(zone), datetime.datetime(1970, 1, 1)
    moments = (
        (origin + datetime.timedelta(seconds=k // 2 * _QUARTER)).replace(fold=k % 2)
        for k in keys.tolist()
    )
    ahead = [
        (rules.utcoffset(moment) or datetime.timedelta()).total_seconds() for moment in moments
    ]
    return wall - np.array(ahead, np.int64)[index]


def standard_time(wall: Ints, zone: str) -> Ints:
    """For a clock that stays on winter time."""
    return wall - int(offsets_at(wall[:1] + np.array([0, 182 * DAY]), zone).min())


def irregularities(instants: Ints) -> int:
    steps = np.diff(np.sort(instants))
    return int(np.count_nonzero(steps[1:] != steps[:-1]) + 2 * np.count_nonzero(steps == 0))


def elapsed(times: Times, repeat: Ints, zone: str | None) -> Elapsed:
    """Of the possible readings of the clock, the first that makes the steps most even."""
    wall = times.day + times.second
    if times.offset is not None:
        return Elapsed(wall - times.offset, "UTC")
    zone = zone or times.zone
    overlong = bool((times.second >= DAY).any())  # a 25th hour
    if not times.dated or not (zone or overlong or irregularities(wall)):
        return Elapsed(wall, None)
    best = Elapsed(localise(wall, repeat, zone), zone) if zone else Elapsed(wall, None)
    fewest = irregularities(best.instants) + overlong
    for rule in [zone] if zone else _RULES:
        if not fewest:
            break
        # Some files count a day's hours from 1 to 23 or 25, and not by the clock.
        readings = [localise(wall, repeat, rule), localise(times.day, 0, rule) + times.second]
        readings.append(localise(wall + times.late, repeat, rule) - times.late)
        for reading in readings + [standard_time(wall, rule)] * bool(zone):
            spills = overlong and (reading + offsets_at(reading, rule) >= times.day + DAY).any()
            if (count := irregularities(reading) + int(spills)) < fewest:
                best, fewest = Elapsed(reading, rule), count
    return best
