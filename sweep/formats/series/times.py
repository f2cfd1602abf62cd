"""Work out when each row of a table starts, from the columns that `time_columns` has found.

The result is in wall time, which is what the file's clock shows. `clock.py` deals with daylight
saving afterwards.

A stamp is a parsed cell that holds a date, a time of day or both. A part is a component of the time
that has its own column of numbers, such as the year or the hour. The part "serial" is one number
for the whole time, such as Unix time.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from sweep.formats.series.dates import DAY, DateReadings, Stamp, midnight, parse_stamp
from sweep.formats.series.time_columns import (
    PERIODS_PER_DAY,
    TimeColumns,
    days_from_parts,
    is_whole_day,
    not_a_time,
    read_part,
    time_of_day_varies,
)
from sweep.formats.tables.header import plain_name
from sweep.formats.tables.table import Table
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError

#: Words in the name of a column whose times mark the ends of the periods. HE is "hour ending".
_ENDING_WORDS = re.compile(r"\b(end|ending|ende|bis|to|he|hourending|settlementdate)\b")
#: The date that Python gives a bare time of day.
_PLACEHOLDER_DATE = DateReadings(midnight(1900, 1, 1), midnight(1900, 1, 1))
#: The unit at the end of a name such as 'time (min)'.
_TIME_UNIT = re.compile(r"[(\[_ ](h|min|s)(ours?|rs?|utes?|ec|econds?)?[)\]]?$")
_SECONDS_PER_UNIT = {"h": 3600, "min": 60, "s": 1}
#: A spreadsheet's day number for 1 January 1970.
_SPREADSHEET_EPOCH = 25_569


@dataclass(frozen=True)
class Times:
    """The start of each row's period. Its wall time is `day + second`."""

    #: The day's midnight in seconds: from 1970 if `dated`, and from the first day otherwise.
    day: Ints
    #: Seconds from that midnight. They can exceed a day, as in the 25th hour of a long day.
    second: Ints
    #: Seconds ahead of UTC, if the file says.
    utc_offset: Ints | None
    #: False if the rows have only a time of day or a number, or dates without a year.
    dated: bool
    #: True if the rows are merely numbered, which says nothing of a period's length. They are then
    #: placed an hour apart.
    numbered: bool = False
    #: The time zone that the header names.
    zone: str | None = None
    #: If the file's times mark the periods' ends, the seconds that were taken off them.
    end_lag: int = 0


def time_keys(day: Ints, second: Ints) -> Ints:
    """Return a number for each distinct pair of a day and a time of day.

    Unlike `day + second`, the number tells the 25th hour of one day from the first hour of the
    next. The factor 4 puts consecutive midnights four days apart, which leaves room for such hours.
    """
    return day * 4 + second


def find_times(table: Table, columns: TimeColumns) -> Times | None:
    """Return when each row starts, or None if the columns turn out to say nothing about that."""
    date_column, clock_column = _choose_stamp_columns(table, columns)
    stamps = {column: list(filter(None, cells)) for column, cells in columns.stamps.items()}
    if date_column is None:
        yearless = columns.yearless or "year" not in columns.parts
        day = days_from_parts(table, columns.parts)
    else:
        yearless = columns.yearless
        if yearless and len({stamp.date for stamp in stamps[date_column]}) == 1:
            day = np.zeros(table.n_rows, np.int64)  # a single day, whichever way round it is read
        else:
            day = _read_days(table, date_column, stamps[date_column])

    if clock_column is not None:
        times: Times | None = _from_stamps(table, clock_column, stamps[clock_column], day)
    elif date_column is not None and not columns.has_count:
        times = _from_stamps(table, date_column, stamps[date_column], day)
    else:
        times = _from_numbers(table, columns, day)
    if times is None:
        return None
    if not yearless and (day_of_year := _days_of_typical_year(times)) is not None:
        table.notes.append(
            f"{table.path.name} is a typical year, whose months come from different years. So it "
            "is matched with other series row by row."
        )
        return replace(times, day=day_of_year, utc_offset=None, zone=None, dated=False)
    if yearless and day is not None:
        table.notes.append(
            f"{table.path.name} has no year, so it is matched with other series row by row."
        )
        return replace(times, day=times.day - day.min(), dated=False)
    stamp_column = date_column if clock_column is None else clock_column
    is_in_utc = times.utc_offset is not None and not times.utc_offset.any()
    if is_in_utc and stamp_column is not None:
        return _move_to_local_clock(table, times, stamp_column, stamps)
    return times


def _days_of_typical_year(times: Times) -> Ints | None:
    """Return each row's midnight from the first day, if the dates follow on but their years jump.

    A typical year has no 29 February, even if its February comes from a leap year.
    """
    if not times.dated or np.abs(np.diff(times.day)).max(initial=0) < 300 * DAY:
        return None
    dates = times.day.astype("M8[s]").astype("M8[D]")
    months = dates.astype("M8[M]")
    in_common_year = (np.datetime64("2001-01") + months.astype(int) % 12).astype("M8[D]")
    day_of_year = (in_common_year + (dates - months)).astype(np.int64)
    steps = np.diff(day_of_year)[np.diff(times.day) != 0]
    return np.asarray((day_of_year - day_of_year[0]) * DAY) if (steps == 1).all() else None


def _choose_stamp_columns(table: Table, columns: TimeColumns) -> tuple[int | None, int | None]:
    """Return the column that gives the date, and the one that gives the time of day.

    They may be the same, and either may be None. Starts of periods are preferred to ends, and then
    UTC to local time. Raise InputError unless every cell of the chosen columns is valid.
    """
    stamps = columns.stamps

    def rank(column: int) -> tuple[bool, bool]:
        return _marks_ends(table, column), _stated_utc_offset(table, column) is None

    def has_dates(column: int) -> bool:
        return any(stamp and stamp.date for stamp in stamps[column][:20])

    ranked = sorted(stamps, key=rank)
    date_column = next(filter(has_dates, ranked), None)
    clock_column = next((column for column in ranked if time_of_day_varies(stamps[column])), None)
    if date_column is not None and clock_column is not None:
        # Times that have their own dates keep them, as a local date does not go with a time in UTC.
        dates = {stamp.date for stamp in stamps[clock_column] if stamp}
        if None not in dates and dates != {_PLACEHOLDER_DATE}:
            date_column = clock_column
    for column in {column for column in (date_column, clock_column) if column is not None}:
        for row, stamp in enumerate(stamps[column]):
            if not stamp or (column == date_column and not stamp.date):
                raise not_a_time(table, row, column)
    return date_column, clock_column


def _marks_ends(table: Table, column: int) -> bool:
    return bool(_ENDING_WORDS.search(plain_name(table.names[column])))


def _stated_utc_offset(table: Table, column: int) -> int | None:
    """Return the seconds ahead of UTC, if the column's name or a remark says 'UTC' or 'GMT+1'."""
    text = f"{table.names[column]} {table.remarks_on(column)}"
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()  # as in HourUTC
    match = re.search(r"(?<![a-z])(?:utc|gmt) ?([-+]\d\d?)?(?::?(30))?(?![a-z])", words)
    if not match:
        return None
    hours, half_hour = match[1] or "0", match[2]
    seconds = abs(int(hours)) * 3600 + (1800 if half_hour else 0)
    return -seconds if hours.startswith("-") else seconds


def _move_to_local_clock(
    table: Table, times: Times, utc_column: int, stamps: dict[int, list[Stamp]]
) -> Times:
    """Return times in UTC as local times with offsets, if another column gives the local times.

    UTC orders the rows beyond doubt, but only the local clock says where a day ends.
    """
    instants = times.day + times.second + times.end_lag
    for column, local in stamps.items():
        if column == utc_column or _stated_utc_offset(table, column) is not None:
            continue
        if _marks_ends(table, column) != _marks_ends(table, utc_column):
            continue
        has_every_row = len(local) == len(instants)
        if not (has_every_row and all(stamp.date and stamp.second is not None for stamp in local)):
            continue
        second = np.array([stamp.second for stamp in local])
        for day in _both_readings(local):
            # It is a local clock if its offset is one that a zone can have, with daylight saving.
            offset = day + second - instants
            if 0 < np.abs(offset).max() <= 14 * 3600 and np.ptp(offset) <= 3600:
                return replace(
                    times,
                    day=day.astype(np.int64),
                    second=second - times.end_lag,
                    utc_offset=offset.astype(np.int64),
                )
    if not table.hints.timezone:
        option = table.hints.option("timezone", "ZONE")
        table.notes.append(
            f"{table.path.name}: days and spans are in UTC. For local ones, use {option}."
        )
    return times


def _both_readings(stamps: list[Stamp]) -> tuple[Floats, Floats]:
    """Return the midnights of dated stamps, read day first and month first, with NaN if invalid."""
    dates = [stamp.date for stamp in stamps if stamp.date]
    return (
        np.array([date.day_first for date in dates], float),
        np.array([date.month_first for date in dates], float),
    )


def _read_days(table: Table, column: int, stamps: list[Stamp]) -> Ints:
    """Return each row's midnight, with one order of day and month for the whole column.

    If both orders give valid dates, the one in which the days are consecutive is taken. Raise
    InputError if that does not settle it.
    """
    hints = table.hints
    day_first, month_first = _both_readings(stamps)
    readings = {"day-first": day_first, "month-first": month_first}
    if hints.dates is not None:
        readings = {hints.dates: readings[hints.dates]}
    valid = [order for order, days in readings.items() if not np.isnan(days).any()]
    if not valid:
        nearest = min(readings, key=lambda order: np.isnan(readings[order]).sum())
        row = int(np.argmax(np.isnan(readings[nearest])))
        raise InputError(
            f"{table.where(row, column)}: '{table.text(column)[row]}' is not a {nearest} date. "
            "Correct it."
        )
    is_ambiguous = day_first != month_first
    if len(valid) > 1 and is_ambiguous.any():
        valid = [order for order in valid if (np.diff(np.unique(readings[order])) == DAY).all()]
        if len(valid) != 1:
            row = int(np.argmax(is_ambiguous))
            raise InputError(
                f"{table.where(row, column)}: in '{table.text(column)[row]}' the day or the month "
                f"may come first. Say which with {hints.option('dates', 'day-first')} or "
                f"{hints.option('dates', 'month-first')}."
            )
        table.notes.append(
            f"{table.path.name}: read dates {valid[0]}, as only then the days follow each other."
        )
    return readings[valid[0]].astype(np.int64)


def _from_stamps(table: Table, column: int, stamps: list[Stamp], day: Ints | None) -> Times:
    """Return the times in a column of stamps, on the given days if there are any."""
    second = np.array([stamp.second or 0 for stamp in stamps])
    has_ranges = any(stamp.range_end for stamp in stamps)
    # Some meters close the day at 23:59, because they cannot write 24:00. Such a file has no 00:00,
    # and all its other times are multiples of five minutes.
    in_last_minute = (second >= DAY - 60) & (second < DAY)
    others = second[~in_last_minute]
    if len(others) and (others != 0).all() and (others % 300 == 0).all():
        second[in_last_minute] = DAY
    if day is not None and not has_ranges and _midnight_comes_last(day, second):
        second[second == 0] = DAY
    if day is None and has_ranges:
        _refuse_unequal_ranges(table, stamps, second)

    offsets = [stamp.utc_offset for stamp in stamps]
    utc_offset = None
    if None not in offsets:
        utc_offset = np.array(offsets)
    elif (stated := _stated_utc_offset(table, column)) is not None:
        utc_offset = np.full(len(stamps), stated)
    times = Times(
        day=np.zeros_like(second) if day is None else day,
        second=second,
        utc_offset=utc_offset,
        dated=day is not None,
        zone="Europe/Berlin" if re.search(r"cest|mesz", table.names[column].lower()) else None,
    )
    runs_to_24 = (second == DAY).any() and not (second == 0).any()
    if not has_ranges and (runs_to_24 or _marks_ends(table, column)):
        steps = np.diff(np.unique(times.day + second))
        step = int(steps.min()) if len(steps) else 3600
        table.notes.append(f"{table.path.name}: each time marks the end of its period.")
        return replace(times, second=second - step, end_lag=step)
    return times


def _midnight_comes_last(day: Ints, second: Ints) -> bool:
    """Return whether 00:00 stands for 24:00, as when each date runs from 01:00 to 00:00.

    It does if every 00:00 stands next to the latest time of the same date: after it, or before it
    in a file that has the newest row first.
    """
    is_new_time = np.append(True, np.diff(day + second) != 0)
    day, second = day[is_new_time], second[is_new_time]
    if len(np.unique(second)) < 3 or second.min() != 0:
        return False
    day_if_latest = np.where(second == second.max(), day, -1)
    follows_latest = np.append(-1, day_if_latest[:-1]) == day
    precedes_latest = np.append(day_if_latest[1:], -1) == day
    return bool(follows_latest[second == 0].all() or precedes_latest[second == 0].all())


def _refuse_unequal_ranges(table: Table, stamps: list[Stamp], starts: Ints) -> None:
    """Raise InputError for ranges of different lengths, such as 00:00-08:00 and 08:00-24:00."""
    lengths = set()
    for stamp, start in zip(stamps, starts, strict=True):
        if end := parse_stamp(stamp.range_end):
            lengths.add(((end.second or 0) - start) % DAY)
    if len(lengths) > 1:
        raise InputError(f"{table.path} has periods of unequal length. Give a row for every hour.")


def _from_numbers(table: Table, columns: TimeColumns, day: Ints | None) -> Times | None:
    """Return the times in the columns of numbers, on the given days if there are any."""
    parts = columns.parts
    if day is None and "serial" in parts and (serial := _from_serial(table, parts["serial"])):
        if serial.second.any() or not columns.has_count:
            return serial
        day = serial.day  # it gives only the dates, beside a count of hours or periods
    if not columns.has_count:
        if day is not None:
            return Times(day, np.zeros_like(day), None, dated=True)
        elapsed = _read_elapsed_time(table, parts)
        if elapsed is not None:
            return Times(np.zeros_like(elapsed), elapsed, None, dated=False)
    for part in ("hour", "period", "serial", "index"):
        if part in parts:
            return _from_count(table, parts, part, day)
    return None


def _from_serial(table: Table, column: int) -> Times | None:
    """Return the times in a column of a spreadsheet's day numbers, or of Unix time.

    The size of the numbers tells the two kinds apart. Return None if they are too small for either.
    """
    serial = read_part(table, column)
    if serial.min() <= 20_000:  # the day number of a date in 1954
        return None
    is_unix_time = serial.min() > 1e8
    if not is_unix_time:
        seconds = (serial - _SPREADSHEET_EPOCH) * DAY
    elif serial.min() > 1e11:  # in milliseconds
        seconds = serial / 1000
    else:
        seconds = serial
    if seconds.max() > 7e9:  # about the year 2190
        raise not_a_time(table, 0, column)
    day_number, second = np.divmod(np.round(seconds).astype(np.int64), DAY)
    utc_offset = np.zeros_like(second) if is_unix_time else None
    return Times(day_number * DAY, second, utc_offset, dated=True)


def _read_elapsed_time(table: Table, parts: dict[str, int]) -> Ints | None:
    """Return the seconds in a column such as 'time (min)'.

    Return None if there is no such column, or if it has no unit and merely counts the rows.
    """
    column = parts.get("minute", parts.get("serial"))
    if column is None:
        return None
    values = read_part(table, column)
    unit = _TIME_UNIT.search(table.names[column].lower())
    if unit or "minute" in parts:
        seconds = values * _SECONDS_PER_UNIT[unit[1] if unit else "min"]
        return np.round(seconds).astype(np.int64)
    steps = np.diff(np.unique(values))
    if len(steps) and steps.min() != 1:
        raise InputError(
            f"{table.where(1, column)} does not say its unit. Name the column 'time (h)' or "
            f"'time (min)', or use {table.hints.option('time_columns', 'none')} and "
            f"{table.hints.option('period', 'LENGTH')}."
        )
    return None


def _from_count(table: Table, parts: dict[str, int], part: str, day: Ints | None) -> Times:
    """Return the times from the column `parts[part]`, which numbers hours, periods or rows."""
    dated, hinted_step = day is not None, table.hints.seconds
    # A column of periods beside one of hours counts either within the hour or through the day.
    subperiod = None
    if "hour" in parts and "period" in parts:
        subperiod = read_part(table, parts["period"])
        if subperiod.max() > 12:  # an hour has at most 12 periods, of five minutes each
            subperiod = None
            if dated:
                part = "period"
    count = read_part(table, parts[part])
    if part == "index" and count[0] > count[-1]:  # they may be left over from reversing a frame
        table.notes.append(
            f"{table.path.name}: its row numbers count down, so the last row is the first period. "
            "To take the rows as they come, remove the numbers, as reset_index(drop=True) does."
        )
    if day is None:
        day = _undated_days(table, parts, part, count)

    counts_within_days = part == "period" and (dated or day.any())
    step = _period_lengths(table, parts[part], count, day) if counts_within_days else 3600
    if hinted_step and part != "hour":
        step = hinted_step
    # A count from 1 usually starts at midnight. But part of a day may really start at 1:00, unless
    # the periods within its hours are counted from 1 too.
    subperiods_from_one = subperiod is not None and subperiod.min() == 1
    one_is_midnight = not dated or part == "period" or count.max() >= 24 or subperiods_from_one
    if (count.min() == 1 and one_is_midnight) or _marks_ends(table, parts[part]):
        second = (count - 1) * step
    else:
        second = count * step

    if part == "hour" and "minute" in parts:
        second = second + read_part(table, parts["minute"]) * 60
        if second.max() == DAY and second.min() > 0:  # they run to 24:00, so they mark the ends
            second = second - np.diff(np.unique([0, *second])).min()
    elif subperiod is not None and (dated or (np.diff(count) == 0).any()):
        second = second + (subperiod - subperiod.min()) * 3600 / (np.ptp(subperiod) + 1)
    is_absurd = np.abs(second) > 36_500 * DAY
    if dated and is_absurd.any():
        raise InputError(f"{table.where(int(np.argmax(is_absurd)))} has no valid time. Correct it.")
    knows_step = dated or counts_within_days or part == "hour" or hinted_step
    return Times(day, np.round(second).astype(np.int64), None, dated, numbered=not knows_step)


def _undated_days(table: Table, parts: dict[str, int], part: str, count: Floats) -> Ints:
    """Return each row's midnight in seconds from the first day, for a table without dates.

    The days come from a column that numbers them, or from periods that start again each day.
    Failing those, all rows are on day 0.
    """
    if "day" in parts:
        day_number = read_part(table, parts["day"]).astype(np.int64)
        return np.asarray((day_number - day_number.min()) * DAY)
    restarts = np.diff(count) < 0
    mostly_rises = np.mean([*~restarts, True]) > 0.9
    counts_whole_days = part == "period" and is_whole_day(np.ptp(count) + 1) and mostly_rises
    if counts_whole_days and "year" not in parts and "month" not in parts:
        return np.asarray(np.append(0, np.cumsum(restarts)) * DAY)
    return np.zeros(len(count), np.int64)


def _period_lengths(table: Table, column: int, count: Floats, day: Ints) -> Ints:
    """Return each row's duration in seconds, judged by the number of periods in its day.

    A market may move from hours to quarter hours, but not back.
    """
    days, day_index = np.unique(day, return_inverse=True)
    n_periods = np.zeros(len(days))
    np.maximum.at(n_periods, day_index, count + 1 if count.min() == 0 else count)
    most = n_periods.max()
    if most > 25 and not (is_whole_day(most) or table.hints.seconds):
        raise InputError(
            f"{table.path}: '{table.title(column)}' counts up to {most:g}, which makes no whole "
            f"day. Give a period's length with {table.hints.option('period', 'LENGTH')}."
        )
    # On a single date, even 24 periods leave a doubt: they may be a morning's half hours.
    if most < (26 if len(days) == 1 else 23) and not table.hints.seconds:
        table.notes.append(
            f"{table.path.name}: took each '{table.title(column)}' for an hour. For another "
            f"length, use {table.hints.option('period', 'LENGTH')}."
        )
    # Each day has the finest resolution of any whole day so far. Partial days at the start have
    # that of the first whole day, or else hours.
    per_day = np.maximum.accumulate([n if is_whole_day(n) else 0 for n in n_periods.tolist()])
    per_day[per_day == 0] = per_day[per_day > 0][0] if per_day.any() else 24
    nearest = np.abs(per_day[:, None] - PERIODS_PER_DAY).argmin(axis=1)
    return np.asarray(DAY // np.array(PERIODS_PER_DAY)[nearest][day_index])
