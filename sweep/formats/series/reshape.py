"""Turn a table with a column per period into one with a row per period, as later steps expect.

Each public function returns the table unchanged if it does not have the layout in question.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from sweep.formats.series.dates import parse_stamp
from sweep.formats.series.layout import is_key_name
from sweep.formats.series.time_columns import is_whole_day, time_part
from sweep.formats.tables.header import MISSING, is_data
from sweep.formats.tables.labels import match_buses
from sweep.formats.tables.numbers import is_numeric
from sweep.formats.tables.table import Table
from sweep.support.errors import listing

#: A period's column name in lower case, such as 'he 1', 'hour 3a', '00:30' or '0-1 [kw]'. It has a
#: word, a number or a clock time, the end of a range, a mark for the repeated hour, the quarter
#: of the hour as in 'hour 1 q2', and a unit.
_PERIOD_NAME = re.compile(
    r"(?P<word>\D*?)[ _]?(?P<number>\d{1,3})(?::(?P<minute>\d\d)(?::00)?)?"
    r"(?P<until> ?[-–] ?\d\d?(?::\d\d)?)? ?(?P<mark>[abx*时時h]?)"
    r"(?:[ _-]?q(?P<quarter>[1-4]))?(?P<unit> ?[(\[].*[)\]])?"
)
#: A word before a number that shows that the columns are series, as in 'meter 1' to 'meter 24'.
_SERIES_WORD = re.compile(r".*(bus|node|zone|area|region|gen|unit|load|house|meter).*")
#: Up to so many columns are the hours of a day, with spares for autumn's repeated hour.
_MAX_HOUR_COLUMNS = 26


def put_buses_in_columns(table: Table, buses: Sequence[Hashable]) -> Table:
    """Return the table with a column per bus, if it has either of two other layouts.

    One layout has a header of bare bus numbers, which was taken for a row of data. The other has a
    row per bus and a column per period, and is transposed.
    """
    if not buses or len(table.names) < 2:
        return table
    if not any(table.names) and table.n_rows > 1:
        first_row = [table.text(column)[0] for column in range(len(table.names))]
        if None not in match_buses(first_row, buses) and len(set(first_row)) == len(first_row):
            return replace(
                table,
                names=first_row,
                columns=[cells[1:] for cells in table.columns],
                line_numbers=table.line_numbers[1:],
            )
    periods = [name.lstrip("thTH_ ") for name in table.names[1:]]  # as in t1 or H_1
    if len(periods) > 1 and all(map(is_data, periods)) and is_key_name(table.names[0]):
        by_period = pl.DataFrame(
            [cells.rename(str(j)) for j, cells in enumerate(table.columns[1:])]
        )
        return replace(
            table,
            names=["period", *table.text(0)],
            columns=[pl.Series(periods), *by_period.transpose()],
            line_numbers=[table.line_numbers[0]] * len(periods),
        )
    return table


def put_periods_in_rows(table: Table, quantity: str, buses: Sequence[Hashable]) -> Table:
    """Return the table with a row per period, if it has a column for each period of a day.

    Each row of such a table is a day, a series, or a day of one series. The result has the columns
    that describe those rows, a column of periods, and a column of values named after `quantity`.
    """
    periods = _find_period_columns(table, buses)
    if not periods:
        return table
    wanted = table.hints.column
    if wanted and wanted.casefold() in (table.names[column].casefold() for column in periods):
        return table  # the user takes one of these columns for a series

    others = [column for column in range(len(table.names)) if column not in periods]
    numeric = [column for column in others if is_numeric(table, column)]
    stamped = [column for column in others if parse_stamp(table.text(column, 1)[0])]
    has_date_parts = {"month", "day"} <= {time_part(table.names[column]) for column in numeric}
    has_dates = bool(stamped) or has_date_parts
    has_labels = len(numeric) < len(others)
    is_single_day = not buses and table.n_rows == 1
    # The numbered columns are series after all if nothing says what a row stands for, or if the
    # rows are periods already.
    if not (has_dates or has_labels or is_single_day):
        return table
    if any(_has_times_of_day(table, column) for column in others):
        return table
    is_row_per_day = any(table.columns[column].n_unique() == table.n_rows for column in stamped)
    if not is_row_per_day and any(_numbers_the_periods(table, column) for column in numeric):
        return table

    # A column of fractions describes no row. It is a summary, such as the day's mean, and so is one
    # that is named like a period but does not number them, such as EPEX's 'Rush Hour'.
    summaries = [
        column
        for column in numeric
        if _has_fractions(table, column) or time_part(table.names[column]) in ("hour", "period")
    ]
    if summaries:
        table.notes.append(
            f"{table.path.name}: ignored the columns {listing(map(table.title, summaries))}."
        )
    descriptions = [column for column in others if column not in summaries]
    date = None if has_dates else _date_in_title(table)
    table = _unpivot(table, periods, descriptions, quantity)
    if date:
        dates = pl.Series([date] * table.n_rows)
        table = replace(table, names=["date", *table.names], columns=[dates, *table.columns])
    return table


def _find_period_columns(table: Table, buses: Sequence[Hashable]) -> dict[int, re.Match[str]]:
    """Return the columns whose names count through a day, each with its match of `_PERIOD_NAME`.

    Any word may stand before the number, as long as it is the same in all of them.
    """
    by_word: dict[str, dict[int, re.Match[str]]] = {}
    for column, name in enumerate(table.names[:400]):
        match = _PERIOD_NAME.fullmatch(name.lower())
        if match and not _SERIES_WORD.fullmatch(match["word"]):
            by_word.setdefault(match["word"], {})[column] = match
    for word, columns in by_word.items():
        # Plain numbers are treated as hours here, which does as well for seeing how they count.
        minutes = sorted({_minute_of_day(match) for match in columns.values()})
        is_even = len(set(np.diff(minutes))) == 1
        if not (is_even and minutes[0] <= 60 and is_whole_day(len(minutes))):
            continue
        are_buses = None not in match_buses([table.names[column] for column in columns], buses)
        if not are_buses or word in ("h", "he", "hour"):
            return columns
    return {}


def _minute_of_day(match: re.Match[str]) -> int:
    if match["quarter"]:
        return int(match["number"]) * 60 + (int(match["quarter"]) - 1) * 15
    return int(match["number"]) * 60 + int(match["minute"] or 0)


def _has_times_of_day(table: Table, column: int) -> bool:
    """Return whether any of a column's first 200 cells has a time other than midnight."""
    return any(stamp and stamp.second for stamp in map(parse_stamp, table.text(column, 200)))


def _numbers_the_periods(table: Table, column: int) -> bool:
    """Return whether a column of numbers counts hours or periods, by its name or its values."""
    name, head = table.names[column], table.text(column, 12)
    if time_part(name) in ("hour", "period") and len(set(head)) > 1:
        return not _has_fractions(table, column) or len(name.split()) == 1
    counts_up = any(head == [str(start + i) for i in range(12)] for start in (0, 1))
    return counts_up and table.n_rows > 22 and not re.search(r"(?i)day|bus|node", name)


def _has_fractions(table: Table, column: int) -> bool:
    return any(re.search(r"\d[.,]\d*[1-9]", text) for text in table.text(column, 50))


def _unpivot(
    table: Table, periods: dict[int, re.Match[str]], descriptions: list[int], quantity: str
) -> Table:
    """Return a table with a row for each cell of the columns `periods`.

    Its columns are the `descriptions` of the cell's row, the cell's period, and its value.
    """
    matches = list(periods.values())
    are_hours = len(matches) <= _MAX_HOUR_COLUMNS
    has_quarters = all(match["quarter"] for match in matches)
    if has_quarters:
        period_name, first = "time", min(map(_minute_of_day, matches))
        starts = (divmod(_minute_of_day(match) - first, 60) for match in matches)
        labels = [f"{hour}:{minute:02}" for hour, minute in starts]
    elif any(match["minute"] for match in matches):
        period_name = "time"
        labels = [f"{match['number']}:{match['minute'] or '00'}" for match in matches]
    else:
        period_name = "hour" if are_hours else "period"
        labels = [match["number"] for match in matches]
    value_name = quantity.replace("_", " ") + (matches[0]["unit"] or "")

    # For each new row, the old row and the period that it comes from.
    row, period = np.divmod(np.arange(len(periods) * table.n_rows), len(periods))
    # The period columns are joined end to end, so a cell's index is period · n_rows + row.
    stacked = pl.concat([table.columns[column] for column in periods])
    cells = stacked.gather(period * table.n_rows + row)
    if are_hours or has_quarters:
        # The column for autumn's extra hour is empty on all other days, which is not a gap.
        is_spare = np.array(
            [label in labels[:i] or label == "25" for i, label in enumerate(labels)]
        )
        is_empty = cells.cast(pl.String).fill_null("").is_in(MISSING).to_numpy()
        is_kept = ~(is_spare[period] & is_empty)
        row, period, cells = row[is_kept], period[is_kept], cells.filter(is_kept)
    return replace(
        table,
        names=[*(table.names[column] for column in descriptions), period_name, value_name],
        columns=[
            *(table.columns[column].gather(row) for column in descriptions),
            pl.Series(labels).gather(period),
            cells,
        ],
        line_numbers=[table.line_numbers[i] for i in row],
    )


def _date_in_title(table: Table) -> str | None:
    """Return the date above a table of one day, if just one date has a cell of its own there."""
    line_of = {}
    for remark in table.remarks:
        if remark.line < table.line_numbers[0]:
            for cell in remark.cells:
                stamp = parse_stamp(cell)
                if stamp and stamp.date and stamp.second is None:
                    line_of[cell] = remark.line
    if len(line_of) != 1:
        return None
    date, line = line_of.popitem()
    table.notes.append(f"{table.path.name}: took the date {date} from line {line}.")
    return date
