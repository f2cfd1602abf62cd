"""When each row of a table starts, from whichever of its columns say so."""

import re
from dataclasses import dataclass, replace

import numpy as np

from sweep.formats.series.dates import DAY, Stamp, midnight, parse_stamp
from sweep.formats.tables.header import plain
from sweep.formats.tables.numbers import is_numeric, numbers
from sweep.formats.tables.table import Table
from sweep.support.arrays import Floats, Ints
from sweep.support.errors import InputError

_PARTS = {
    "year": r"year|jahr|yr",
    "month": r"month|monat",
    "day": r"day|tag",
    "minute": r"min(ute)?s?",
    "hour": r"(\w+ )?(hours?|hr|stunde)( ?(ending|beginning|of day))?|he|h",
    "period": r"(\w+ )?(period|interval|step|slot)|t|index|snapshot",
    "serial": r"(\w+ )?(date|time|timestamp|datetime|datum|zeit)( \w+)?",
}
_ENDING = re.compile(r"\b(end|ending|ende|bis|to|he|hourending|settlementdate)\b")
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


def find_times(table: Table) -> tuple[Times | None, set[int]]:
    """Also returns the columns that hold times or row numbers, and so no values."""
    stamped, parts = dict[int, list[Stamp | None]](), dict[str, int]()
    for column, name in enumerate(table.names[:50]):
        if is_numeric(table, column):
            part = next(
                (part for part, words in _PARTS.items() if re.fullmatch(words, plain(name))), None
            )
            if part or (not name and column == 0 and len(table.names) > 1 and _counts_up(table)):
                parts.setdefault(part or "index", column)
                if part != "serial" or not parse_stamp(table.text(column)[0]):
                    continue
                parts.pop(part, None)  # 20240131
            elif not all(
                re.fullmatch(r"\d\d?\.\d\d?\.\d+", text) for text in table.text(column)[:5]
            ):
                continue
        texts = table.text(column)
        if 2 * sum(bool(parse_stamp(text)) for text in texts[:20]) > len(texts[:20]):
            known = {text: parse_stamp(text) for text in set(texts)}
            stamped[column] = [known[text] for text in texts]
    used = {*stamped, *parts.values()}
    _require_understood(table, used, stamped, parts)
    if not used:
        return None, used
    order = sorted(stamped, key=lambda column: bool(_ENDING.search(plain(table.names[column]))))
    dated = next((c for c in order if any(s and s.days for s in stamped[c][:20])), None)
    timed = next((c for c in order if len({s.second for s in stamped[c] if s}) > 1), None)
    for column in {column for column in (dated, timed) if column is not None}:
        for row, stamp in enumerate(stamped[column]):
            if not stamp or (column == dated and not stamp.days):
                raise _not_a_time(table, row, column)
    valid = {column: [stamp for stamp in stamps if stamp] for column, stamps in stamped.items()}
    day = _from_parts(table, parts) if dated is None else _read_days(table, dated, valid[dated])
    source = dated if timed is None else timed
    if timed is not None or (source is not None and not parts.keys() & {"hour", "period"}):
        assert source is not None
        return _from_stamps(table, source, valid[source], day), used
    return _from_numbers(table, parts, day), used


def _not_a_time(table: Table, row: int, column: int) -> InputError:
    return InputError(
        f"{table.where(row, column)}: '{table.text(column)[row][:40]}' is not a date or time. "
        "Write it like 2024-01-31 13:00."
    )


def _require_understood(
    table: Table, used: set[int], stamped: dict[int, list[Stamp | None]], parts: dict[str, int]
) -> None:
    """Passing over a column of times would silently make every row an hour long."""
    clocks = (len({s.second for s in stamps if s}) > 1 for stamps in stamped.values())
    if any(clocks) or parts.keys() & {"hour", "period"}:
        return
    for column in sorted(set(range(min(len(table.names), 50))) - used):
        first = table.text(column)[:20]
        named = any(re.fullmatch(words, plain(table.names[column])) for words in _PARTS.values())
        if len(set(first)) > 1 and (named or all(re.search(r"\d:\d\d", text) for text in first)):
            raise _not_a_time(
                table, next((k for k, t in enumerate(first) if not parse_stamp(t)), 0), column
            )


def _counts_up(table: Table) -> bool:
    steps = np.diff(numbers(table, [0])[:, 0])
    return len(steps) > 0 and bool((steps == 1).all() or (steps == -1).all())


def _column(table: Table, column: int) -> Floats:
    values = numbers(table, [column])[:, 0]
    if not (good := np.abs(values) < 1e14).all():
        raise InputError(
            f"{table.where(int(np.argmin(good)), column)} is empty or too large. Correct it."
        )
    return values


def _from_parts(table: Table, parts: dict[str, int]) -> Ints | None:
    if not {"year", "month", "day"} <= parts.keys():
        return None
    fields = (
        _column(table, parts[part]).astype(np.int64).tolist() for part in ("year", "month", "day")
    )
    days = [midnight(*date) for date in zip(*fields, strict=True)]
    if None in days:
        raise InputError(f"{table.where(days.index(None))} has no valid date. Correct it.")
    return np.array(days)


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
    if offset is None and (utc := re.search(r"(?<![a-z])(?:utc|gmt) ?([-+]\d\d?)?(?![a-z])", name)):
        offset = np.full(len(stamps), int(utc[1] or 0) * 3600)
    zone = "Europe/Berlin" if re.search(r"cest|mesz", name) else None
    times = Times(
        np.zeros_like(second) if day is None else day, second, offset, day is not None, zone=zone
    )
    if offset is not None and not offset.any() and not table.hints.timezone:
        option = table.hints.option("timezone", "ZONE")
        table.notes.append(
            f"{table.path.name}: days and spans are in UTC. For local ones, use {option}."
        )
    closing = (second == DAY).any() and not (second == 0).any()
    if not ranges and (closing or _ENDING.search(plain(table.names[column]))):
        gaps = np.diff(np.unique(times.day + second))
        step = int(gaps.min()) if len(gaps) else 3600
        table.notes.append(f"{table.path.name}: each time marks the end of its period.")
        return replace(times, second=second - step, late=step)
    return times


def _elapsed(table: Table, parts: dict[str, int]) -> Ints | None:
    """Seconds from a column such as 'time (min)'. None if there is none, or it only counts rows."""
    if (column := parts.get("minute", parts.get("serial"))) is None:
        return None
    values, unit = _column(table, column), _TIME_UNIT.search(table.names[column].lower())
    if unit or "minute" in parts:
        return np.round(values * {"h": 3600, "min": 60, "s": 1}[unit[1] if unit else "min"]).astype(
            np.int64
        )
    if len(steps := np.diff(np.unique(values))) and steps.min() != 1:
        raise InputError(
            f"{table.where(1, column)} does not say its unit. Name the column 'time (h)' or "
            "'time (min)'."
        )
    return None


def _from_numbers(table: Table, parts: dict[str, int], day: Ints | None) -> Times | None:
    if (
        day is None
        and "serial" in parts
        and (serial := _column(table, parts["serial"])).min() > 20_000
    ):
        unix = serial.min() > 1e8
        seconds = serial / (1000 if serial.min() > 1e11 else 1) if unix else (serial - 25_569) * DAY
        if seconds.max() > 7e9:
            raise InputError(
                f"{table.where(0, parts['serial'])} is not a date or time. Write it like "
                "2024-01-31 13:00."
            )
        day, second = np.divmod(np.round(seconds).astype(np.int64), DAY)
        day *= DAY
        if second.any() or not parts.keys() & {"hour", "period"}:
            return Times(day, second, np.zeros_like(day) if unix else None, True)
    if (
        day is None
        and not parts.keys() & {"hour", "period"}
        and (elapsed := _elapsed(table, parts)) is not None
    ):
        return Times(np.zeros_like(elapsed), elapsed, None, False)
    part = next((part for part in ("hour", "period", "serial", "index") if part in parts), None)
    if part is None or (day is not None and part not in ("hour", "period")):
        return None if day is None else Times(day, np.zeros_like(day), None, True)
    count, step = _column(table, parts[part]), 3600
    if day is None and "day" in parts and "month" not in parts:
        day_number = _column(table, parts["day"]).astype(np.int64)
        count = count + (day_number - day_number.min()) * (count.max() - count.min() + 1)
    if part == "period" and day is not None:
        step = DAY // min((24, 48, 96, 144, 288), key=lambda periods: abs(periods - count.max()))
    name = plain(table.names[parts[part]])
    from_one = count.min() == 1 and (day is None or part == "period" or count.max() >= 24)
    second = (count - (from_one or bool(_ENDING.search(name)))) * step
    if "minute" in parts and part == "hour":
        second = second + _column(table, parts["minute"]) * 60
    elif part == "hour" and "period" in parts and day is not None:  # quarter hours within the hour
        within = _column(table, parts["period"])
        second = second + (within - within.min()) * 3600 / (np.ptp(within) + 1)
    whole = np.round(second).astype(np.int64)
    numbered = day is None and part != "hour"
    return Times(
        np.zeros_like(whole) if day is None else day, whole, None, day is not None, numbered
    )
