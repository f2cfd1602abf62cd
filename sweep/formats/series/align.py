"""Bring the series of several files onto the same periods.

A series is one file's values, with a row for each of its own time steps. Its `step` is their length
in seconds, or None if the file does not say. A wall time is what the file's clock shows, so it
jumps with daylight saving. An instant is elapsed time, which does not jump.

Series with dates are cut to the span that they share, at the finest step among them. Series without
dates are matched to those periods row by row, or repeated if they hold one day.
"""

import calendar
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep.formats.series.clock import count_irregularities, standard_time_to_utc, wall_to_utc
from sweep.formats.series.dates import DAY, format_time, parse_stamp
from sweep.formats.series.series import MAX_PERIODS, Series
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError
from sweep.support.options import spell
from sweep.support.wording import counted


@dataclass(frozen=True)
class Aligned:
    """Several series on the same periods, without gaps."""

    #: The length of a period.
    hours: float
    #: Each period's start on the first file's clock, in seconds from 1970 if `dated`.
    wall: Ints
    dated: bool
    #: Each series by name, with shape (periods, columns).
    values: dict[str, Floats]
    #: What the user is told about how the files were read and aligned.
    notes: list[str]

    def days(self) -> list[Ints]:
        """Return the periods of each whole day. If some days are partial, add a note."""
        step, day = round(self.hours * 3600), self.wall // DAY
        days = np.split(np.arange(len(day)), np.flatnonzero(np.diff(day)) + 1)

        def is_whole(periods: Ints) -> bool:
            start, end = self.wall[periods[0]], self.wall[periods[-1]] + step
            return bool(start % DAY == 0 and end % DAY == 0)

        whole = list(filter(is_whole, days))
        if not whole or step >= DAY:
            raise InputError("The series hold no whole day of several periods. Give a longer span.")
        if len(whole) < len(days):
            self.notes.append(
                f"Left out {counted(len(days) - len(whole), 'day')} that the series cover in part."
            )
        return whole


class _CommonPeriods(NamedTuple):
    """The periods that the series share, before --start and --end cut them down."""

    #: In seconds: a period's length, and each period's start on the clock of `lead`.
    step: int
    wall: Ints
    #: The series whose clock is used: the first with dates, or else the longest.
    lead: Series
    #: For each series with dates, by name, its row in each period.
    rows: dict[str, Ints]


def align(
    all_series: Mapping[str, Series], start: str | None = None, end: str | None = None
) -> Aligned:
    """Return the series on common periods, or raise InputError if they do not fit together.

    `start` and `end` are the user's --start and --end, as text. An `end` that is a date without a
    time includes that day.
    """
    notes = [note for series in all_series.values() for note in series.notes]
    # A constant series fits any periods, so it sets the periods only if all series are constant.
    varying = {name: series for name, series in all_series.items() if not series.constant}
    varying = varying or dict(all_series)
    dated = {name: series for name, series in varying.items() if series.dated}
    steps = {series.step for series in varying.values() if series.step}
    finest_step = math.gcd(*steps) if steps else 3600
    if dated:
        common = _periods_of_dated(dated, finest_step, notes)
    else:
        common = _periods_of_undated(list(varying.values()), finest_step)
    if not steps:
        notes.append(
            f"{common.lead.path.name} does not say how long a period is, so each row is taken for "
            f"an hour. For another length, use {common.lead.hints.option('period', 'LENGTH')}."
        )
    if common.step < finest_step:
        notes.append(
            f"The files' periods start at different minutes, so they are cut into periods of "
            f"{common.step / 60:g} minutes."
        )
    elif len(steps) > 1:
        notes.append(
            f"Periods are {common.step / 60:g} minutes long. A coarser series holds its value over "
            "several."
        )

    kept = _periods_between(common, start, end, bool(dated))
    values = {}
    for name, series in all_series.items():
        if name in common.rows:
            rows = common.rows[name][kept]
        else:
            rows = _rows_of_undated(series, common, kept, notes)
        values[name] = _take_without_gaps(series, rows, notes)
        if series.energy:  # MWh per period become MW, now that a period's length is known
            values[name] *= 3600 / common.step
    return Aligned(common.step / 3600, common.wall[kept], bool(dated), values, notes)


def _describe_span(series: Series) -> str:
    first, last = format_time(series.wall[0]), format_time(series.wall[-1])
    return f"{series.path} runs from {first} to {last}"


def _periods_of_dated(dated: dict[str, Series], step: int, notes: list[str]) -> _CommonPeriods:
    """Return the periods in the span that all series with dates cover."""
    starts = _first_instants(list(dated.values()), notes)
    # Series whose periods are offset against each other need a finer step still.
    step = math.gcd(step, *(start - starts[0] for start in starts))
    ends = [
        start + len(series.values) * (series.step or 0)
        for start, series in zip(starts, dated.values(), strict=True)
    ]
    if max(starts) >= min(ends):
        spans = ", and ".join(map(_describe_span, dated.values()))
        last = list(dated.values())[-1]
        raise InputError(
            f"The series share no time: {spans}. Give files of the same dates. A file of as many "
            "periods as the others can be matched row by row instead, as with "
            f"{last.hints.option('time_columns', 'none')}."
        )
    if (min(ends) - max(starts)) // step > MAX_PERIODS:
        raise InputError(
            f"Together the series make over {MAX_PERIODS:,} periods. Check their times."
        )
    instants = np.arange(max(starts), min(ends), step)
    rows = {
        name: (instants - start) // (series.step or step)
        for (name, series), start in zip(dated.items(), starts, strict=True)
    }
    lead_name, lead = next(iter(dated.items()))
    seconds_into_row = (instants - starts[0]) % (lead.step or step)
    wall = lead.wall[rows[lead_name]] + seconds_into_row
    if len(set(starts)) > 1 or len(set(ends)) > 1:
        notes.append(
            f"Used the span that the series share, from {format_time(wall[0])} to "
            f"{format_time(wall[-1] + step)}."
        )
    return _CommonPeriods(step, wall, lead, rows)


def _first_instants(dated: list[Series], notes: list[str]) -> list[int]:
    """Return the first instant of each series, all on one scale.

    A series that states no time zone is read in the zone of the others. Raise InputError if those
    others have several zones, or state only an offset from UTC.
    """
    unstated = [series for series in dated if not series.zone_stated]
    stated_zones = {series.zone for series in dated if series.zone_stated} - {"UTC"}
    zones = stated_zones | {series.zone for series in unstated if series.zone}
    only_utc_is_stated = len(unstated) < len(dated) and not stated_zones
    if unstated and (len(zones) > 1 or only_utc_is_stated):
        raise InputError(
            f"The files' clocks differ, and {unstated[0].path} does not say which it uses. "
            f"Name its zone with {unstated[0].hints.option('timezone', 'ZONE')}, such as "
            "Europe/Berlin."
        )
    zone = next(iter(zones), None)
    starts = []
    for series in dated:
        if series.zone or not zone:  # it is in UTC already, or all share an unknown clock
            starts.append(series.start)
        else:
            instants = wall_to_utc(series.wall, 0, zone)
            if count_irregularities(instants):
                notes.append(
                    f"{series.path.name} has no daylight saving, so it was read as winter time."
                )
                instants = standard_time_to_utc(series.wall, zone)
            starts.append(int(instants[0]))
        if stated_zones and not series.zone_stated:
            notes.append(f"{series.path.name} names no time zone, and was read in {zone}.")
    return starts


def _periods_of_undated(undated: list[Series], step: int) -> _CommonPeriods:
    """Return the periods of the longest series, preferring one that knows its own step."""
    lead = max(
        undated, key=lambda series: (bool(series.step), len(series.values) * (series.step or 1))
    )
    n_periods = len(lead.values) * (lead.step or step) // step
    first = lead.wall[0] if lead.step else 0
    return _CommonPeriods(step, first + np.arange(n_periods) * step, lead, rows={})


def _periods_between(
    common: _CommonPeriods, start: str | None, end: str | None, dated: bool
) -> slice:
    """Return the periods from the first to the last that start within the user's bounds."""
    is_inside = np.ones(len(common.wall), bool)
    if start is not None:
        is_inside &= common.wall >= _parse_bound(start, "start", dated)
    if end is not None:
        is_inside &= common.wall < _parse_bound(end, "end", dated)
    inside = np.flatnonzero(is_inside)
    if not len(inside):
        raise InputError(
            f"No period lies between {spell('start')} and {spell('end')}: "
            f"{_describe_span(common.lead)}. Choose within that."
        )
    return slice(int(inside[0]), int(inside[-1]) + 1)


def _parse_bound(text: str, name: str, dated: bool) -> int:
    """Return the wall time given for --start or --end. Its date must have only one reading."""
    option = spell(name)
    if not dated:
        raise InputError(f"{option} needs a series with dates. Add them, or cut the file.")
    stamp = parse_stamp(text)
    if stamp and stamp.date:
        day = stamp.date.day_first
        if day is not None and day == stamp.date.month_first:
            if stamp.second is not None:
                return day + stamp.second
            return day + DAY if name == "end" else day
    if written := re.match(r"\s*(\d{4})-(0?[1-9]|1[0-2])-(\d\d?)\b", text):
        year, month, day_of_month = map(int, written.groups())
        if year > 0 and day_of_month > (n_days := calendar.monthrange(year, month)[1]):
            raise InputError(
                f"{option} is '{text}', but {calendar.month_name[month]} {year} has {n_days} days. "
                "Correct it."
            )
    raise InputError(f"{option} is '{text}'. Write it like 2024-10-31 or '2024-10-31 13:00'.")


def _rows_of_undated(series: Series, common: _CommonPeriods, kept: slice, notes: list[str]) -> Ints:
    """Return the row of a series without dates in each period that is kept.

    A series of exactly one day is repeated by the time of day. Any other must be as long as the
    common periods, either before or after --start and --end cut them down.
    """
    step, wall, lead = common.step, common.wall, common.lead
    periods = np.arange(len(wall))[kept]
    if series.constant:
        return np.zeros_like(periods)
    row_length = series.step or step
    duration, common_duration = len(series.values) * row_length, len(wall) * step
    is_one_day = bool(series.step) and duration == DAY
    if is_one_day and series is not lead and (lead.dated or common_duration != DAY):
        notes.append(
            f"{series.path.name} holds one day without a date, which is used for every day."
        )
        return np.asarray((wall[kept] - series.wall[0]) % DAY // row_length)
    if duration == common_duration:
        return periods * step // row_length
    if duration == len(periods) * step:
        return np.arange(len(periods)) * step // row_length
    raise InputError(
        f"{series.path} has {counted(len(series.values), 'period')} and no dates, but {lead.path} "
        f"gives {len(periods):,}. Make them equally long, or give both a column of times, "
        f"or give its period's length with {series.hints.option('period', 'LENGTH')}."
    )


def _take_without_gaps(series: Series, rows: Ints, notes: list[str]) -> Floats:
    """Return a copy of the given rows, with any gaps interpolated if the user allows that.

    Raise InputError for a gap otherwise, or if a column has no value to interpolate from.
    """
    values = series.values[rows]
    is_gap = np.isnan(values)
    if not is_gap.any():
        return values
    if series.hints.gaps is None or np.isnan(series.values).all(axis=0).any():
        rows_with_gap = rows[is_gap.any(axis=1)]
        first = rows_with_gap[0]
        if series.step:
            when = f"for {format_time(series.wall[first], series.dated)}"
        else:
            when = f"in row {first + 1} of its data"
        interpolate = series.hints.option("gaps", "interpolate")
        remedy = f"Fill them in, choose another span, or use {interpolate}"
        n_missing = np.isnan(series.values).sum(axis=0).max()
        if n_missing > max(len(series.values) / 2, 3):  # too few values to interpolate between
            remedy = "Most values are missing, so check the file's times and columns"
        raise InputError(
            f"{series.path} has no value {when}, at or after line {series.lines[first]}; "
            f"{counted(len(rows_with_gap), 'period')} in all. {remedy}."
        )
    for column in np.flatnonzero(is_gap.any(axis=0)):
        known = np.flatnonzero(~np.isnan(series.values[:, column]))
        values[:, column] = np.interp(rows, known, series.values[known, column])
    notes.append(f"{series.path.name}: interpolated {counted(int(is_gap.sum()), 'missing value')}.")
    return values
