"""Tables whose columns are periods, turned into tables whose rows are."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from sweep.formats.series.dates import parse_stamp
from sweep.formats.series.layout import bus_positions, is_key
from sweep.formats.series.time_columns import is_whole_day, time_part
from sweep.formats.tables.header import MISSING, is_data
from sweep.formats.tables.numbers import is_numeric
from sweep.formats.tables.table import Table
from sweep.support.errors import listing

#: Such as HE 1, Hour 3A, 00:30 or 0-1: a word, a number or a clock time, and what may follow.
_PERIOD = re.compile(
    r"(?P<word>\D*?)[ _]?(?P<number>\d{1,3})(?::(?P<minute>\d\d)(?::00)?)?"
    r"(?P<until> ?[-–] ?\d\d?(?::\d\d)?)? ?(?P<mark>[abx*时時h]?)(?P<unit> ?[(\[].*[)\]])?"
)
_NO_PERIOD = re.compile(r".*(bus|node|zone|area|region|gen|unit|load|house|meter).*")


def _period_columns(table: Table, buses: Sequence[Hashable]) -> dict[int, re.Match[str]]:
    """The columns whose names count through a day, whatever word stands before the number."""
    by_word: dict[str, dict[int, re.Match[str]]] = {}
    for column, name in enumerate(table.names[:400]):
        if (found := _PERIOD.fullmatch(name.lower())) and not _NO_PERIOD.fullmatch(found["word"]):
            by_word.setdefault(found["word"], {})[column] = found
    for word, columns in by_word.items():
        ticks = sorted({int(m["number"]) * 60 + int(m["minute"] or 0) for m in columns.values()})
        even = len(set(np.diff(ticks))) == 1 and ticks[0] <= 60 and is_whole_day(len(ticks))
        names = [table.names[column] for column in columns]
        are_buses = bool(buses) and None not in bus_positions(names, buses)
        if even and not (are_buses and word not in ("h", "he", "hour")):
            return columns
    return {}


def _has_hours(table: Table, column: int) -> bool:
    """Whether the rows of this column of numbers are the periods already."""
    first = table.text(column, 12)
    if time_part(table.names[column]) in ("hour", "period") and len(set(first)) > 1:
        return True
    counts = first in ([str(k) for k in range(start, start + 12)] for start in (0, 1))
    return (
        counts and len(table.rows) > 22 and not re.search(r"(?i)day|bus|node", table.names[column])
    )


def _has_clock(table: Table, column: int) -> bool:
    """Whether the rows have times of day. The first of them may well be midnight."""
    return any(stamp and stamp.second for stamp in map(parse_stamp, table.text(column, 200)))


def with_periods_down(table: Table, quantity: str, buses: Sequence[Hashable]) -> Table:
    """Turns a row per day or per series, with a column per period, into a row per period."""
    periods = _period_columns(table, buses)
    wanted = (table.hints.column or "").casefold()
    if not periods or (wanted and wanted in (table.names[k].casefold() for k in periods)):
        return table
    others = [column for column in range(len(table.names)) if column not in periods]
    stamps = [stamp for column in others if (stamp := parse_stamp(table.text(column, 1)[0]))]
    numeric = [column for column in others if is_numeric(table, column)]
    # Beside a column of times, or of nothing but numbers, the numbered columns are series.
    described = stamps or len(numeric) < len(others) or (not buses and len(table.rows) == 1)
    daily = {"month", "day"} <= {time_part(table.names[column]) for column in numeric}
    if not (described or daily) or any(_has_clock(table, column) for column in others):
        return table
    clocks = any(found["minute"] for found in periods.values())
    if any(_has_hours(table, column) for column in numeric):
        return table
    means = [c for c in numeric if any(re.search(r"\d[.,]\d*[1-9]", t) for t in table.text(c, 50))]
    if means:
        table.notes.append(
            f"{table.path.name}: ignored the columns {listing(map(table.title, means))}."
        )
    others = [column for column in others if column not in means]
    labels = [
        f"{m['number']}:{m['minute'] or '00'}" if clocks else m["number"] for m in periods.values()
    ]
    row, period = np.divmod(np.arange(len(periods) * len(table.rows)), len(periods))
    cells = pl.concat([table.columns[k] for k in periods])
    cells = cells.gather(period * len(table.rows) + row)
    # The column for autumn's extra hour is empty on other days.
    spare = np.array([label in labels[:k] or label == "25" for k, label in enumerate(labels)])
    spare &= len(labels) < 27
    kept = ~(spare[period] & cells.cast(pl.String).fill_null("").is_in(MISSING).to_numpy())
    first = next(iter(periods.values()))
    names = [table.names[k] for k in others]
    names += ["time" if clocks else "hour" if len(labels) < 27 else "period"]
    names += [quantity.replace("_", " ") + (first["unit"] or "")]
    columns = [table.columns[k].gather(row[kept]) for k in others]
    columns += [pl.Series(labels).gather(period[kept]), cells.filter(kept)]
    if not (stamps or daily) and (date := _date_in_title(table)):
        names, columns = ["date", *names], [pl.Series([date] * int(kept.sum())), *columns]
    return replace(table, names=names, columns=columns, rows=[table.rows[k] for k in row[kept]])


def _date_in_title(table: Table) -> str | None:
    """The date of a table that holds one day, if the titles give just one in a cell of its own."""
    dates = {
        cell: line
        for line, cells in table.remarks
        for cell in cells
        if line < table.rows[0] and (s := parse_stamp(cell)) and s.days and s.second is None
    }
    if len(dates) != 1:
        return None
    ((date, line),) = dates.items()
    table.notes.append(f"{table.path.name}: took the date {date} from line {line}.")
    return date


def with_buses_across(table: Table, buses: Sequence[Hashable]) -> Table:
    """Finds a header of bare bus numbers, and turns round a table with a column per period."""
    if not buses or len(table.names) < 2:
        return table
    if not any(table.names):
        top = [table.text(column)[0] for column in range(len(table.names))]
        if (
            None not in bus_positions(top, buses)
            and len(set(top)) == len(top)
            and len(table.rows) > 1
        ):
            return replace(
                table, names=top, columns=[c[1:] for c in table.columns], rows=table.rows[1:]
            )
    periods = [name.lstrip("thTH_ ") for name in table.names[1:]]
    if len(periods) > 1 and all(map(is_data, periods)) and is_key(table.names[0]):
        cells = pl.DataFrame(
            [column.rename(str(k)) for k, column in enumerate(table.columns[1:])]
        ).transpose()
        names = ["period", *table.text(0)]
        return replace(
            table,
            names=names,
            columns=[pl.Series(periods), *cells],
            rows=[table.rows[0]] * len(periods),
        )
    return table
