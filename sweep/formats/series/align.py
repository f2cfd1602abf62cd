"""Several series on the same periods: the span that they share, at the finest step among them."""

import calendar
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweep.formats.series.clock import irregularities, localise, standard_time
from sweep.formats.series.dates import DAY, parse_stamp, show
from sweep.formats.series.series import MOST_PERIODS, Series
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError
from sweep.support.wording import counted


@dataclass(frozen=True)
class Aligned:
    hours: float
    #: Each period's start on the first file's clock, in seconds from 1970 if `dated`.
    wall: Ints
    dated: bool
    #: (periods, columns) for each series.
    values: dict[str, Floats]
    notes: list[str]

    def days(self) -> list[Ints]:
        """The periods of each whole day."""
        step, day = round(self.hours * 3600), self.wall // DAY
        days = np.split(np.arange(len(day)), np.flatnonzero(np.diff(day)) + 1)
        whole = [
            p for p in days if self.wall[p[0]] % DAY == 0 and (self.wall[p[-1]] + step) % DAY == 0
        ]
        if not whole or step >= DAY:
            raise InputError("The series hold no whole day of several periods. Give a longer span.")
        if len(whole) < len(days):
            self.notes.append(
                f"Left out {counted(len(days) - len(whole), 'day')} that the series cover in part."
            )
        return whole


def _span(series: Series) -> str:
    return f"{series.path} runs from {show(series.wall[0])} to {show(series.wall[-1])}"


def _starts(dated: list[Series], notes: list[str]) -> list[int]:
    """Each series' first instant, on one scale."""
    guessed = {series.zone for series in dated if series.zone and not series.anchored}
    local = {series.zone for series in dated if series.anchored} - {"UTC"}
    naive = [series for series in dated if not series.anchored]
    if naive and (len(guessed | local) > 1 or (len(naive) < len(dated) and not local)):
        raise InputError(
            f"The files' clocks differ, and {naive[0].path} does not say which it uses. "
            f"Name its zone with {naive[0].hints.option('timezone', 'ZONE')}, such as "
            "Europe/Berlin."
        )
    zone, starts = next(iter(guessed | local), None), []
    for series in dated:
        if series.zone or not zone:
            starts.append(series.start)
        elif irregularities(instants := localise(series.wall, 0, zone)):
            notes.append(
                f"{series.path.name} has no daylight saving, so it was read as winter time."
            )
            starts.append(int(standard_time(series.wall, zone)[0]))
        else:
            starts.append(int(instants[0]))
        if local and not series.anchored:
            notes.append(f"{series.path.name} names no time zone, and was read in {zone}.")
    return starts


def _bound(text: str, option: str, dated: bool) -> int:
    stamp = parse_stamp(text)
    if not dated:
        raise InputError(f"{option} needs a series with dates. Add them, or cut the file.")
    if not (stamp and stamp.days and stamp.days[0] is not None and stamp.days[0] == stamp.days[1]):
        written = re.match(r"\s*(\d{4})-(0?[1-9]|1[0-2])-(\d\d?)\b", text)
        year, month, day = map(int, written.groups()) if written else (1970, 1, 1)
        if year and day > (days := calendar.monthrange(year, month)[1]):
            name = calendar.month_name[month]
            raise InputError(
                f"{option} is '{text}', but {name} {year} has {days} days. Correct it."
            )
        raise InputError(f"{option} is '{text}'. Write it like 2024-10-31 or '2024-10-31 13:00'.")
    whole_day = DAY if option == "--end" else 0
    return stamp.days[0] + (whole_day if stamp.second is None else stamp.second)


def align(
    everything: Mapping[str, Series], start: str | None = None, end: str | None = None
) -> Aligned:
    """An `end` that is a date includes that day."""
    notes = [note for series in everything.values() for note in series.notes]
    varying = {name: series for name, series in everything.items() if not series.constant}
    varying = varying or dict(everything)
    dated = {name: series for name, series in varying.items() if series.dated}
    steps = {series.step for series in varying.values() if series.step}
    step, index = math.gcd(*steps) or 3600, {}
    if dated:
        starts = _starts(list(dated.values()), notes)
        step = math.gcd(step, *(first - starts[0] for first in starts))
        ends = [
            first + len(s.values) * (s.step or 0)
            for first, s in zip(starts, dated.values(), strict=True)
        ]
        if max(starts) >= min(ends):
            spans = ", and ".join(map(_span, dated.values()))
            raise InputError(f"The series share no time: {spans}. Give files of the same dates.")
        if (min(ends) - max(starts)) // step > MOST_PERIODS:
            raise InputError(
                f"Together the series make over {MOST_PERIODS:,} periods. Check their times."
            )
        instants = np.arange(max(starts), min(ends), step)
        for (name, series), first in zip(dated.items(), starts, strict=True):
            index[name] = (instants - first) // (series.step or step)
        name, lead = next(iter(dated.items()))
        wall = lead.wall[index[name]] + (instants - starts[0]) % (lead.step or step)
        if len(set(starts)) + len(set(ends)) > 2:
            notes.append(
                f"Used the span that the series share, from {show(wall[0])} to "
                f"{show(wall[-1] + step)}."
            )
    else:
        lead = max(
            varying.values(),
            key=lambda series: (bool(series.step), len(series.values) * (series.step or 1)),
        )
        wall = np.arange(len(lead.values) * (lead.step or step) // step) * step + (
            lead.wall[0] if lead.step else 0
        )
    if not steps:
        notes.append(
            f"{lead.path.name} does not say how long a period is, so each row is taken for an "
            f"hour. For another length, use {lead.hints.option('period', 'LENGTH')}."
        )
    if len(steps) > 1:
        notes.append(
            f"Periods are {step / 60:g} minutes long. A coarser series holds its value over "
            "several."
        )

    inside = np.ones(len(wall), bool)
    if start is not None:
        inside &= wall >= _bound(start, "--start", bool(dated))
    if end is not None:
        inside &= wall < _bound(end, "--end", bool(dated))
    if not inside.any():
        raise InputError(
            f"No period lies between --start and --end: {_span(lead)}. Choose within that."
        )
    kept = slice(int(np.argmax(inside)), len(inside) - int(np.argmax(inside[::-1])))
    values = {}
    for name, series in everything.items():
        rows = (
            index[name][kept] if name in index else _undated(series, wall, kept, step, lead, notes)
        )
        values[name] = _without_gaps(series, rows, notes) * (3600 / step if series.energy else 1)
    return Aligned(step / 3600, wall[kept], bool(dated), values, notes)


def _undated(
    series: Series, wall: Ints, kept: slice, step: int, lead: Series, notes: list[str]
) -> Ints:
    """Row by row if the lengths agree, or else as the same day again and again."""
    own, count, periods = series.step or step, len(series.values), np.arange(len(wall))
    if series.constant:
        return periods[kept] * 0
    if (
        series.step
        and count * own == DAY
        and series is not lead
        and (len(wall) * step != DAY or lead.dated)
    ):
        notes.append(
            f"{series.path.name} holds one day without a date, which is used for every day."
        )
        return np.asarray((wall[kept] - series.wall[0]) % DAY // own)
    if count * own == len(wall) * step:
        return periods[kept] * step // own
    if count * own == len(wall[kept]) * step:
        return periods[: len(wall[kept])] * step // own
    raise InputError(
        f"{series.path} has {counted(count, 'period')} and no dates, but {lead.path} gives "
        f"{len(wall[kept]):,}. Make them equally long, or give both a column of times, "
        f"or give its period's length with {series.hints.option('period', 'LENGTH')}."
    )


def _without_gaps(series: Series, rows: Ints, notes: list[str]) -> Floats:
    values = series.values[rows]
    if not (gaps := np.isnan(values)).any():
        return values
    first = rows[np.argmax(gaps.any(axis=1))]
    if series.hints.gaps is None or np.isnan(series.values).all(axis=0).any():
        when = (
            f"for {show(series.wall[first], series.dated)}"
            if series.step
            else f"in row {first + 1} of its data"
        )
        raise InputError(
            f"{series.path} has no value {when}, at or after line {series.lines[first]}; "
            f"{counted(int(gaps.any(axis=1).sum()), 'period')} in all. Fill them in, choose "
            "another span, "
            f"or use {series.hints.option('gaps', 'interpolate')}."
        )
    for column in np.flatnonzero(gaps.any(axis=0)):
        known = np.flatnonzero(~np.isnan(series.values[:, column]))
        values[:, column] = np.interp(rows, known, series.values[known, column])
    notes.append(f"{series.path.name}: interpolated {counted(int(gaps.sum()), 'missing value')}.")
    return values
