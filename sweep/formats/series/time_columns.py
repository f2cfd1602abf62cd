"""Which of a table's columns give the time, and what part of it.

A date or a clock time is known by its cells. A column of whole numbers is known by its name if that
is one of ours, and otherwise by how it counts, so that a header in any language will do.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from sweep.formats.series.dates import DAY, Stamp, midnight, month_number, parse_stamp
from sweep.formats.tables.header import plain
from sweep.formats.tables.numbers import is_numeric, numbers
from sweep.formats.tables.table import Table
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError, listing

_PARTS = {
    "year": r"year|jahr|yr",
    "month": r"month|monat",
    "day": r"day|tag",
    "minute": r"min(ute)?s?",
    "hour": r"(\w+ )?(hours?|hr|stunde)( ?(ending|beginning|of day))?|he|h",
    "period": r"(\w+ )?(period|interval|step|slot)|t|index|snapshot",
    "serial": r"(\w+ )?(date|time|timestamp|datetime|datum|zeit|epoch)( \w+)?|unix ?\w*",
}
#: A time at which the data were made, not one for which they hold.
_ISSUED = re.compile(r"(?i)publi|creat|issue|update|modified|changed")
#: 'Real Time Price' is no time.
_VALUE = re.compile(r".* (prices?|lmp|load|demand|power|[kmg]wh?)")
#: Into how many periods markets cut a day.
PER_DAY = (24, 48, 96, 144, 288)
#: Such as 02X or 3B: the hour that comes twice in autumn.
_MARKED_HOUR = r"^(\d\d?) ?[AaBbXx*]$"
_YEARLESS = re.compile(r"(\d\d?([-/])\d\d?|[A-Za-z]{3}( )\d\d?),?( +\d\d?:\d\d.*)")


@dataclass
class TimeColumns:
    #: The columns of dates or clock times, parsed.
    stamped: dict[int, list[Stamp | None]] = field(default_factory=dict)
    #: The columns of numbers, by their key in _PARTS, or as an `index` that only counts rows.
    parts: dict[str, int] = field(default_factory=dict)
    #: The dates have no year, and were given one in order to count the days.
    yearless: bool = False
    #: The columns that only their values gave away.
    guessed: list[int] = field(default_factory=list)
    #: Columns of times that add nothing, such as each period's end.
    spare: set[int] = field(default_factory=set)

    @property
    def used(self) -> set[int]:
        return {*self.stamped, *self.parts.values(), *self.spare}

    @property
    def has_clock(self) -> bool:
        return any(len({s.second for s in stamps if s}) > 1 for stamps in self.stamped.values())


def find_time_columns(table: Table, spoken_for: Collection[int]) -> TimeColumns:
    """The columns `spoken_for` hold values or buses, however they count."""
    named, found = _named_by_the_user(table), TimeColumns()
    candidates = range(min(len(table.names), 50)) if named is None else named
    numeric = [column for column in candidates if is_numeric(table, column)]
    for column in candidates:
        if _names_months(table, column):
            found.parts.setdefault("month", column)
        elif not (column in numeric and _by_name(table, column, found)):
            _as_stamps(table, column, found)
    if named is None:
        _set_aside_issue_times(table, found)
    _time_of_day(table, found)
    free = [c for c in numeric if c not in found.used and (named or c not in spoken_for)]
    if named or len(set(numeric) - found.used) > 1:  # one column must be left for the values
        _by_values(table, free, found, sure=bool(named))
    if named is None:
        _require_understood(table, found)
    for column in set(named or ()) - found.used:
        raise not_a_time(table, 0, column)
    return found


def _named_by_the_user(table: Table) -> list[int] | None:
    if (text := table.hints.time_columns) is None or text.lower() == "none":
        return None if text is None else []
    titles = [table.title(column).casefold() for column in range(len(table.names))]
    position = {f"#{k + 1}": k for k in range(len(titles))} | {t: k for k, t in enumerate(titles)}
    names = [text] if text.casefold() in position else [name.strip() for name in text.split(",")]
    for name in names:
        if name.casefold() not in position:
            raise InputError(
                f"{table.path} has no column '{name}'. Choose {table.hints.option('time_columns')} "
                f"from: {listing(map(table.title, range(len(titles))), 20)}."
            )
    return [position[name.casefold()] for name in names]


def time_part(name: str) -> str | None:
    """The key in _PARTS that a column's name stands for."""
    if _VALUE.fullmatch(plain(name)):
        return None
    return next((part for part, words in _PARTS.items() if re.fullmatch(words, plain(name))), None)


def _names_months(table: Table, column: int) -> bool:
    return time_part(table.names[column]) == "month" and all(
        text.isalpha() and month_number(text) for text in table.text(column, 20)
    )


def _by_name(table: Table, column: int, found: TimeColumns) -> bool:
    """For a column of numbers. False if they may be dates, such as 20240131 or 31.1.24."""
    first, part = table.text(column, 20), time_part(table.names[column])
    if plain(table.names[column]) == "min" and "max" in map(plain, table.names[:50]):
        return True
    if part == "serial" and part in found.parts and re.fullmatch(r"1\d{9}(\d{3})?", first[0]):
        found.spare.add(column)
        return True
    compact = all(re.fullmatch(r"(19|20)\d{6}(\d\d){0,3}", text) for text in first)
    if (compact or part == "serial") and parse_stamp(first[0]):
        days = {stamp.days for text in first if (stamp := parse_stamp(text)) and stamp.days}
        span = np.ptp([day[0] or 0 for day in days]) if days else np.inf
        return not (part == "serial" or (span <= 20 * DAY and all(map(parse_stamp, first))))
    if part:
        found.parts.setdefault(part, column)
    elif not table.names[column] and column == 0 and len(table.names) > 1:
        steps = np.diff(numbers(table, [0])[:, 0])
        if len(steps) and ((steps == 1).all() or (steps == -1).all()):
            found.parts["index"] = column
    return not all(re.fullmatch(r"\d\d?\.\d\d?\.\d+", text) for text in first[:5])


def _set_aside_issue_times(table: Table, found: TimeColumns) -> None:
    """Only if other columns give the date, since loggers call their one time 'created'."""
    issued = {column for column in found.stamped if _ISSUED.search(table.names[column])}
    rest = {column: stamps for column, stamps in found.stamped.items() if column not in issued}
    if issued and _days_so_far(table, replace(found, stamped=rest)) is not None:
        found.stamped = rest
        found.spare |= issued


def _time_of_day(table: Table, found: TimeColumns) -> None:
    """Beside dates, numbers called 'time' are times such as 1330, parts of a day, or hours."""
    column = found.parts.get("serial")
    if column is None or found.has_clock or found.parts.keys() & {"hour", "period"}:
        return
    if (day := _days_so_far(table, found)) is None or len(np.unique(day)) == len(day):
        return
    values = part_values(table, column)
    if values.min() < 0 or values.max() > 2400:
        return
    if values.max() <= 1:
        seconds = np.round(values * 1440) * 60
    elif values.max() >= 100 and (values % 5 == 0).all() and (values % 100 < 60).all():
        seconds = values // 100 * 3600 + values % 100 * 60
    elif _counts_periods(values, day, first=True):
        found.parts["hour" if values.max() <= 25 else "period"] = found.parts.pop("serial")
        return
    else:
        return
    del found.parts["serial"]
    found.stamped[column] = [Stamp(None, int(second), None) for second in seconds]


def _filled_down(table: Table, column: int) -> list[str] | None:
    """A column that gives each date once, above empty cells, as merged cells are saved."""
    first = table.text(column, 3)
    stamp = parse_stamp(first[0])
    if first[1:] != ["", ""] or not (stamp and stamp.days) or stamp.second:
        return None
    return table.columns[column].replace("", None).forward_fill().cast(str).to_list()


def _as_stamps(table: Table, column: int, found: TimeColumns) -> None:
    filled = _filled_down(table, column)
    first = filled[:20] if filled else table.text(column, 20)
    yearless = all(map(_YEARLESS.fullmatch, first))
    if yearless or 2 * sum(bool(parse_stamp(text)) for text in first) > len(first):
        texts = filled or table.text(column)
        spelled = {text: text for text in set(texts)}
        if yearless:
            leap = any(re.match(r"(?i)(0?2|feb)\W29|29\W0?2", text) for text in spelled)
            with_year = rf"\1\2\g<3>{2000 if leap else 2001}\4"
            spelled = {text: _YEARLESS.sub(with_year, text) for text in spelled}
            found.yearless = True
        known = {text: parse_stamp(spelling) for text, spelling in spelled.items()}
        found.stamped[column] = [known[text] for text in texts]


def _by_values(table: Table, free: list[int], found: TimeColumns, sure: bool) -> None:
    """Adds the columns that count as dates, hours or periods do. If `sure`, any count will do."""
    whole = {}
    for column in free[:8]:
        if all(re.fullmatch(r"\d{1,4} ?[AaBbXx*]?", text) for text in table.text(column, 50)):
            try:
                whole[column] = part_values(table, column)
            except InputError:  # so it holds values, and its fault will be named with those
                continue
    before, parts = found.used, found.parts
    day = _days_so_far(table, found)
    if day is None and (date := _date_columns(whole)):
        parts |= date
        day = _days_so_far(table, found)
    for column, values in whole.items() if not found.has_clock else ():
        if column in found.used or parts.keys() & {"minute", "period"}:
            continue
        if "hour" in parts:
            if part := _within_the_hour(values, part_values(table, parts["hour"])):
                parts[part] = column
        elif sure or _counts_periods(values, day, first=column == min(free)):
            parts["hour" if day is not None and 23 <= values.max() <= 25 else "period"] = column
    if sure and (left := [column for column in free if column not in found.used]):
        parts.setdefault("period" if day is not None else "serial", left[0])
    if not sure and (new := sorted(found.used - before)):
        found.guessed = new
        table.notes.append(
            f"{table.path.name}: the time is counted in {listing(map(table.title, new))}, to judge "
            f"by the values. If it is not, use {table.hints.option('time_columns', 'A,B')}."
        )


def _days_so_far(table: Table, found: TimeColumns) -> Ints | None:
    """A number per row that tells the days apart."""
    for stamps in found.stamped.values():
        if stamps[0] and stamps[0].days:
            return np.array([hash(stamp and stamp.days) for stamp in stamps])
    return days_from_parts(table, found.parts)


def _date_columns(whole: dict[int, Floats]) -> dict[str, int]:
    """Three neighbours that give the year, month and day, with each day following the last."""
    fitting = []
    for first in (column for column in whole if {column + 1, column + 2} <= whole.keys()):
        for order in ("year month day", "day month year", "month day year"):
            parts = {part: first + k for k, part in enumerate(order.split())}
            columns = (whole[parts[part]].astype(int).tolist() for part in ("year", "month", "day"))
            dates = set(zip(*columns, strict=True))
            days = [midnight(*date) if 1900 <= date[0] <= 2200 else None for date in dates]
            if None not in days and np.mean([1, *(np.diff(np.sort(np.array(days))) == DAY)]) > 0.9:
                fitting.append(parts)
    return fitting[0] if len(fitting) == 1 else {}


def is_whole_day(count: float) -> bool:
    """Whether so many periods make a day, give or take the hour of daylight saving."""
    return any(abs(count - periods) in (0, periods // 24) for periods in PER_DAY)


def _counts_periods(values: Floats, day: Ints | None, first: bool) -> bool:
    distinct = np.unique(values)
    if len(distinct) < 12 or distinct[0] > 1 or (np.diff(distinct) != 1).mean() > 0.1:
        return False
    steps = np.abs(np.diff(values))
    in_order = np.mean(steps <= 1) > 0.9
    if day is None:
        return bool(
            first and in_order and (len(distinct) == len(values) or is_whole_day(len(distinct)))
        )
    return bool(in_order and is_whole_day(len(distinct)) and len(np.unique(day)) < len(day))


def _within_the_hour(values: Floats, hour: Floats) -> str | None:
    """Minutes, or a count of the hour's or the day's periods."""
    distinct = np.unique(values).tolist()
    count = len(distinct)
    if count < 2 or not (np.diff(values)[np.diff(hour) == 0] != 0).any():
        return None
    if count in (2, 4, 6, 12) and distinct == list(range(0, 60, 60 // count)):
        return "minute"
    counts = distinct == list(range(1, count + 1))
    return "period" if counts and (count in (2, 4, 6, 12) or is_whole_day(count)) else None


def part_values(table: Table, column: int) -> Floats:
    """A column of numbers that give the time. None may be missing."""
    cells = table.columns[column]
    if not cells.dtype.is_numeric():
        unmarked = cells.str.replace(_MARKED_HOUR, "${1}")
        if _names_months(table, column):
            unmarked = cells.replace({t: str(month_number(t) or t) for t in cells.unique()})
        table = replace(
            table, columns=[*table.columns[:column], unmarked, *table.columns[column + 1 :]]
        )
    values = numbers(table, [column])[:, 0]
    if not (good := np.abs(values) < 1e14).all():
        raise InputError(
            f"{table.where(int(np.argmin(good)), column)} is empty or too large. Correct it."
        )
    return values


def days_from_parts(table: Table, parts: dict[str, int]) -> Ints | None:
    """Each row's midnight in seconds from 1970. Without a year, that of some year."""
    if not {"month", "day"} <= parts.keys():
        return None
    month, day = (part_values(table, parts[part]).astype(np.int64) for part in ("month", "day"))
    year = np.full(len(day), 2000 if ((month == 2) & (day == 29)).any() else 2001)
    if "year" in parts:
        year = part_values(table, parts["year"]).astype(np.int64)
    days = [
        midnight(*date) for date in zip(year.tolist(), month.tolist(), day.tolist(), strict=True)
    ]
    if None in days:
        raise InputError(f"{table.where(days.index(None))} has no valid date. Correct it.")
    return np.array(days)


def not_a_time(table: Table, row: int, column: int) -> InputError:
    text = table.text(column)[row]
    header = f" If this row holds the names, use {table.hints.option('header_row', 'LINE')}."
    return InputError(
        f"{table.where(row, column)}: '{text[:40]}' is not a date or time. "
        f"Write it like 2024-01-31 13:00, or use {table.hints.option('time_columns', 'none')} "
        f"and {table.hints.option('period', 'LENGTH')} to take the rows as they come."
        + header
        * (row == 0 and text[:1].isalpha())
    )


def _require_understood(table: Table, found: TimeColumns) -> None:
    """Passing over a column of times would silently make every row an hour long."""
    if found.has_clock or found.parts.keys() & {"hour", "period"}:
        return
    for column in sorted(set(range(min(len(table.names), 50))) - found.used):
        first = table.text(column, 20)
        timelike = all(re.search(r"\d[:h]\d\d|\d[时時]|\d{4}[-/年]\d", text) for text in first)
        # Beside dates, the names of days or months add nothing.
        wordy = found.stamped and time_part(table.names[column]) in ("day", "month")
        if len(set(first)) > 1 and (timelike or (time_part(table.names[column]) and not wordy)):
            row = next((k for k, text in enumerate(first) if not parse_stamp(text)), 0)
            raise not_a_time(table, row, column)
