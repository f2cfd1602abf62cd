"""When each row of a table starts, from whichever of its columns say so."""

import re
from dataclasses import dataclass, replace

import numpy as np

from sweep.formats.series.dates import DAY, Stamp, midnight, parse_stamp
from sweep.formats.series.time_columns import (
    PER_DAY,
    TimeColumns,
    days_from_parts,
    is_whole_day,
    not_a_time,
    part_values,
)
from sweep.formats.tables.header import plain
from sweep.formats.tables.table import Table
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError

_ENDING = re.compile(r"\b(end|ending|ende|bis|to|he|hourending|settlementdate)\b")
#: The date that Python gives a bare time of day.
_NO_DATE = (midnight(1900, 1, 1),) * 2
_TIME_UNIT = re.compile(r"[(\[_ ](h|min|s)(ours?|rs?|utes?|ec|econds?)?[)\]]?$")


@dataclass(frozen=True)
class Times:
    """By row. A wall clock's reading is day + second."""

    day: Ints
    second: Ints
    #: Seconds ahead of UTC, if the file says.
    offset: Ints | None
    #: False if the rows only have a time of day or a number.
    dated: bool
    #: True if the rows are merely numbered, which says nothing of a period's length.
    numbered: bool = False
    #: The zone that the header names.
    zone: str | None = None
    #: How much later the file's own times are, if they mark the periods' ends.
    late: int = 0


def find_times(table: Table, columns: TimeColumns) -> Times | None:
    """None if the rows say nothing of time."""
    stamped, parts = columns.stamped, columns.parts
    order = sorted(
        stamped, key=lambda column: (_marks_ends(table, column), _utc(table, column) is None)
    )
    dated = next((c for c in order if any(s and s.days for s in stamped[c][:20])), None)
    timed = next((c for c in order if len({s.second for s in stamped[c] if s}) > 1), None)
    valid = {column: [stamp for stamp in stamps if stamp] for column, stamps in stamped.items()}
    own_days = set() if timed is None else {stamp.days for stamp in valid[timed]}
    if dated is not None and None not in own_days and own_days - {_NO_DATE}:
        dated = timed  # a local date does not go with a time in UTC
    for column in {column for column in (dated, timed) if column is not None}:
        for row, stamp in enumerate(stamped[column]):
            if not stamp or (column == dated and not stamp.days):
                raise not_a_time(table, row, column)
    yearless = columns.yearless or (dated is None and "year" not in parts)
    if dated is None:
        day = days_from_parts(table, parts)
    elif yearless and len({stamp.days for stamp in valid[dated]}) == 1:
        day = np.zeros(len(table.rows), np.int64)  # whichever way round it is written
    else:
        day = _read_days(table, dated, valid[dated])
    source = dated if timed is None else timed
    if source is not None and (timed is not None or not parts.keys() & {"hour", "period"}):
        times: Times | None = _from_stamps(table, source, valid[source], day)
    else:
        times = _from_numbers(table, parts, day)
    if times and day is not None and yearless:
        table.notes.append(
            f"{table.path.name} has no year, so it is matched with other series row by row."
        )
        return replace(times, day=times.day - day.min(), dated=False)
    if times and source is not None and times.offset is not None and not times.offset.any():
        return _on_the_local_clock(table, times, source, valid)
    return times


def _marks_ends(table: Table, column: int) -> bool:
    return bool(_ENDING.search(plain(table.names[column])))


def _utc(table: Table, column: int) -> int | None:
    """Seconds ahead of UTC, if the column's name or a remark on it says so."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", f"{table.names[column]} {table.said_of(column)}")
    found = re.search(r"(?<![a-z])(?:utc|gmt) ?([-+]\d\d?)?(?::?(30))?(?![a-z])", words.lower())
    return found and int(float(f"{found[1] or 0}.{5 if found[2] else 0}") * 3600)


def _on_the_local_clock(
    table: Table, times: Times, source: int, stamps: dict[int, list[Stamp]]
) -> Times:
    """Times in UTC order the rows beyond doubt. A local column beside them says where days end."""
    instants = times.day + times.second + times.late
    for column, own in stamps.items():
        alike = _marks_ends(table, column) == _marks_ends(table, source)
        whole = len(own) == len(instants) and all(s.days and s.second is not None for s in own)
        if column != source and alike and whole and _utc(table, column) is None:
            second = np.array([stamp.second for stamp in own])
            for day in np.array([stamp.days for stamp in own], float).T:
                ahead = day + second - instants
                if 0 < np.abs(ahead).max() <= 14 * 3600 and np.ptp(ahead) <= 3600:
                    offset = ahead.astype(np.int64)
                    return replace(
                        times, day=day.astype(np.int64), second=second - times.late, offset=offset
                    )
    if not table.hints.timezone:
        option = table.hints.option("timezone", "ZONE")
        table.notes.append(
            f"{table.path.name}: days and spans are in UTC. For local ones, use {option}."
        )
    return times


def _read_days(table: Table, column: int, stamps: list[Stamp]) -> Ints:
    hints, both = table.hints, np.array([stamp.days for stamp in stamps], float)
    readings = {
        name: both[:, k]
        for k, name in enumerate(("day-first", "month-first"))
        if hints.dates in (None, name)
    }
    fitting = {name: days for name, days in readings.items() if not np.isnan(days).any()}
    if not fitting:
        name = min(readings, key=lambda name: np.isnan(readings[name]).sum())
        row = int(np.argmax(np.isnan(readings[name])))
        raise InputError(
            f"{table.where(row, column)}: '{table.text(column)[row]}' is not a {name} date. "
            "Correct it."
        )
    if len(fitting) > 1 and (differ := both[:, 0] != both[:, 1]).any():
        unbroken = [
            name for name, days in fitting.items() if (np.diff(np.unique(days)) == DAY).all()
        ]
        row = int(np.argmax(differ))
        if len(unbroken) != 1:
            raise InputError(
                f"{table.where(row, column)}: in '{table.text(column)[row]}' the day or the month "
                "may come "
                f"first. Say which with {hints.option('dates', 'day-first')} or "
                f"{hints.option('dates', 'month-first')}."
            )
        table.notes.append(
            f"{table.path.name}: read dates {unbroken[0]}, as only then the days follow each other."
        )
        fitting = {unbroken[0]: fitting[unbroken[0]]}
    return next(iter(fitting.values())).astype(np.int64)


def _midnight_comes_last(day: Ints, second: Ints) -> bool:
    """Whether each date runs from 01:00 to 00:00, in either direction."""
    distinct = np.append(True, np.diff(day + second) != 0)
    day, second = day[distinct], second[distinct]
    if len(np.unique(second)) < 3 or second.min():
        return False
    closing = np.where(second == second.max(), day, -1)
    beside = (np.append(-1, closing[:-1]), np.append(closing[1:], -1))
    return any((side == day)[second == 0].all() for side in beside)


def _from_stamps(table: Table, column: int, stamps: list[Stamp], day: Ints | None) -> Times:
    name = table.names[column].lower()
    second = np.array([stamp.second or 0 for stamp in stamps])
    ranges = any(stamp.until for stamp in stamps)
    # Some meters close the day at 23:59, because they cannot write 24:00.
    last = (second >= DAY - 60) & (second < DAY)
    if second.all() and not last.all() and not (second[~last] % 300).any():
        second[last] = DAY
    if day is not None and not ranges and _midnight_comes_last(day, second):
        second[second == 0] = DAY
    if day is None and ranges:
        ends = (parse_stamp(stamp.until) for stamp in stamps)
        if (
            len(
                {
                    ((end.second or 0) - at) % DAY
                    for end, at in zip(ends, second, strict=True)
                    if end
                }
            )
            > 1
        ):
            raise InputError(
                f"{table.path} has periods of unequal length. Give a row for every hour."
            )
    offsets = [stamp.offset for stamp in stamps]
    offset = None if None in offsets else np.array(offsets)
    if offset is None and (ahead := _utc(table, column)) is not None:
        offset = np.full(len(stamps), ahead)
    zone = "Europe/Berlin" if re.search(r"cest|mesz", name) else None
    times = Times(
        np.zeros_like(second) if day is None else day, second, offset, day is not None, zone=zone
    )
    closing = (second == DAY).any() and not (second == 0).any()
    if not ranges and (closing or _marks_ends(table, column)):
        gaps = np.diff(np.unique(times.day + second))
        step = int(gaps.min()) if len(gaps) else 3600
        table.notes.append(f"{table.path.name}: each time marks the end of its period.")
        return replace(times, second=second - step, late=step)
    return times


def _elapsed(table: Table, parts: dict[str, int]) -> Ints | None:
    """Seconds from a column such as 'time (min)'. None if there is none, or it only counts rows."""
    if (column := parts.get("minute", parts.get("serial"))) is None:
        return None
    values, unit = part_values(table, column), _TIME_UNIT.search(table.names[column].lower())
    if unit or "minute" in parts:
        return np.round(values * {"h": 3600, "min": 60, "s": 1}[unit[1] if unit else "min"]).astype(
            np.int64
        )
    if len(steps := np.diff(np.unique(values))) and steps.min() != 1:
        raise InputError(
            f"{table.where(1, column)} does not say its unit. Name the column 'time (h)' or "
            f"'time (min)', or use {table.hints.option('time_columns', 'none')} and "
            f"{table.hints.option('period', 'LENGTH')}."
        )
    return None


def _from_serial(table: Table, column: int) -> Times | None:
    """A spreadsheet's days since 1900, or Unix seconds.

    None if the numbers are too small for that.
    """
    if (serial := part_values(table, column)).min() <= 20_000:
        return None
    unix = serial.min() > 1e8
    seconds = serial / (1000 if serial.min() > 1e11 else 1) if unix else (serial - 25_569) * DAY
    if seconds.max() > 7e9:
        raise not_a_time(table, 0, column)
    day, second = np.divmod(np.round(seconds).astype(np.int64), DAY)
    return Times(day * DAY, second, np.zeros_like(day) if unix else None, True)


def _from_numbers(table: Table, parts: dict[str, int], day: Ints | None) -> Times | None:
    counted = bool(parts.keys() & {"hour", "period"})
    if day is None and "serial" in parts and (serial := _from_serial(table, parts["serial"])):
        if serial.second.any() or not counted:
            return serial
        day = serial.day
    if day is None and not counted and (elapsed := _elapsed(table, parts)) is not None:
        return Times(np.zeros_like(elapsed), elapsed, None, False)
    if day is not None and not counted:
        return Times(day, np.zeros_like(day), None, True)
    if not (part := next((p for p in ("hour", "period", "serial", "index") if p in parts), None)):
        return None
    within = part_values(table, parts["period"]) if {"hour", "period"} <= parts.keys() else None
    if day is not None and within is not None and within.max() > 12:  # it counts through the day
        part, within = "period", None
    count, dated = part_values(table, parts[part]), day is not None
    if part == "index" and count[0] > count[-1]:  # they may be left over from turning a frame round
        table.notes.append(
            f"{table.path.name}: its row numbers count down, so the last row is the first period. "
            "To take the rows as they come, remove the numbers, as reset_index(drop=True) does."
        )
    if day is None:
        day = _undated_days(table, parts, part, count)
    by_day = part == "period" and (dated or day.any())
    step = _period_lengths(table, parts[part], count, day) if by_day else 3600
    if part != "hour" and table.hints.seconds:
        step = table.hints.seconds
    # Part of a day may start at 1:00, unless the hour's own periods are counted from 1 too.
    counts_all = part == "period" or count.max() >= 24 or (within is not None and within.min() == 1)
    from_one = count.min() == 1 and (not dated or counts_all)
    second = (count - (from_one or _marks_ends(table, parts[part]))) * step
    if "minute" in parts and part == "hour":
        second = second + part_values(table, parts["minute"]) * 60
        if second.max() == DAY and second.min() > 0:  # up to 24:00, so they mark the ends
            second = second - np.diff(np.unique([0, *second])).min()
    elif within is not None and within.max() <= 12 and (dated or not np.diff(count).all()):
        second = second + (within - within.min()) * 3600 / (np.ptp(within) + 1)
    if dated and (far := np.abs(second) > 36_500 * DAY).any():
        raise InputError(f"{table.where(int(np.argmax(far)))} has no valid time. Correct it.")
    numbered = not (dated or by_day or part == "hour" or table.hints.seconds)
    return Times(day, np.round(second).astype(np.int64), None, dated, numbered)


def _undated_days(table: Table, parts: dict[str, int], part: str, count: Floats) -> Ints:
    """From a column that numbers the days, or from periods that start again and again."""
    if "day" in parts:
        number = part_values(table, parts["day"]).astype(np.int64)
        return np.asarray((number - number.min()) * DAY)
    steps = np.diff(count)
    number = np.append(0, np.cumsum(steps < 0))
    cyclic = (
        part == "period" and is_whole_day(np.ptp(count) + 1) and np.mean([*(steps >= 0), 1]) > 0.9
    )
    return np.asarray(number * DAY * (cyclic and not parts.keys() & {"year", "month"}))


def _period_lengths(table: Table, column: int, count: Floats, day: Ints) -> Ints:
    """In seconds, by row. A market may move from hours to quarter hours, but not back."""
    days, index = np.unique(day, return_inverse=True)
    periods = np.zeros(len(days))
    np.maximum.at(periods, index, count + (count.min() == 0))
    most = periods.max()
    if most > 25 and not (is_whole_day(most) or table.hints.seconds):
        raise InputError(
            f"{table.path}: '{table.title(column)}' counts up to {most:g}, which makes no whole "
            f"day. Give a period's length with {table.hints.option('period', 'LENGTH')}."
        )
    # The 24 periods of a single date may also be a morning's half hours.
    if most < (26 if len(days) == 1 else 23) and not table.hints.seconds:
        table.notes.append(
            f"{table.path.name}: took each '{table.title(column)}' for an hour. For another "
            f"length, use {table.hints.option('period', 'LENGTH')}."
        )
    periods = np.maximum.accumulate(
        [each if is_whole_day(each) else 0 for each in periods.tolist()]
    )
    periods[periods == 0] = periods[periods > 0][0] if periods.any() else 24
    nearest = np.abs(periods[:, None] - PER_DAY).argmin(axis=1)
    return np.asarray(DAY // np.array(PER_DAY)[nearest][index])
