"""`read_table`, which reads a CSV, TSV, xlsx or Parquet file into named columns.

The kind of file is recognised by its content. Titles, remarks and totals are set apart from the
data, and each row keeps its line number so that an error can point to it.
"""

import contextlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import dropwhile
from pathlib import Path
from typing import Protocol

import polars as pl

from sweep.formats.hints import Hints
from sweep.formats.tables.cells import (
    Row,
    check_cell_count,
    find_separator,
    split_text,
    split_workbook,
)
from sweep.formats.tables.header import (
    SAMPLE_ROWS,
    drop_remarks,
    guess_header,
    is_data,
    take_unit_rows,
)
from sweep.formats.tables.parquet import read_parquet
from sweep.formats.tables.renaming import DROPPED, new_names, require_columns
from sweep.formats.text import decode, read_bytes
from sweep.support.errors import InputError, listing

#: Times, bus labels and units are looked for in this many columns at the left of a table.
_LEADING_COLUMNS = 50
#: A table with more rows than this has its size checked before it is parsed.
_LONG_TABLE_ROWS = 1_000_000
#: The first bytes of a Parquet file, of a zip archive such as xlsx, and of an OLE file such as xls.
_PARQUET, _ZIP, _OLE = b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Table:
    """The data of one file, in columns. Methods take rows and columns by their index from 0."""

    path: Path
    #: The column names, with an empty string for a column that has none.
    names: list[str]
    #: The cells of each column: text, or floats where a Parquet file stores numbers.
    columns: list[pl.Series]
    #: For each row, its line in a text file or its row in any other, counted from 1.
    line_numbers: list[int]
    #: The character between the cells of a text file. Empty for a workbook or a Parquet file.
    separator: str
    hints: Hints
    #: What the user is told about how the file was read. Every later step appends to this list.
    notes: list[str]
    #: The titles and remarks around the data, which may state a unit or a date.
    remarks: Sequence[Row] = ()
    #: For each name that the hint `columns` gave, the column's name in the file, or its position.
    renamed: Mapping[str, str] = field(default_factory=dict)
    #: In a table of lines or generators, the column of each role. See the module `roles`.
    roles: Mapping[str, int] = field(default_factory=dict)
    #: The roles whose columns have a less certain name, such as 'voltage' for "base_kv".
    guessed_roles: frozenset[str] = frozenset()

    @property
    def n_rows(self) -> int:
        """The number of rows of data."""
        return len(self.line_numbers)

    @property
    def leading_columns(self) -> range:
        """The columns that are searched for times, bus labels and units."""
        return range(min(len(self.names), _LEADING_COLUMNS))

    def where(self, row: int, column: int | None = None) -> str:
        """Return a row's or a cell's place in the file, for a message."""
        place = f"{self.path}, {'line' if self.separator else 'row'} {self.line_numbers[row]}"
        return place if column is None else f"{place}, column '{self.written_name(column)}'"

    def title(self, column: int) -> str:
        """Return a column's name, or its position such as '#3' if it has none."""
        return self.names[column] or f"#{column + 1}"

    def written_name(self, column: int) -> str:
        """Return a column's title as the file has it, before any renaming."""
        return self.renamed.get(self.names[column], self.title(column))

    def rename_option(self, new_name: str, column: int) -> str:
        """Return the option that gives a column this name, for a message."""
        pair = f"{new_name}={self.written_name(column)}"
        return self.hints.columns_option(pair, replaces=self.names[column])

    def text(self, column: int, count: int | None = None) -> list[str]:
        """Return a column's cells as text, or only the first `count` of them."""
        cells = self.columns[column][:count]
        if cells.dtype.is_float() and (cells.drop_nulls() % 1 == 0).all():
            cells = cells.cast(pl.Int64, strict=False)  # so that bus 7 does not become '7.0'
        return cells.cast(pl.String).fill_null("").to_list()

    def remarks_on(self, column: int) -> str:
        """Return what the remarks say after a column's name, up to the next comma or semicolon.

        From 'time in UTC, power in kW', that is 'in kW' for the column 'power'.
        """
        if not self.names[column]:
            return ""
        pattern = rf"(?i)(?<!\w){re.escape(self.written_name(column))}(?!\w)\W*([^,;]*)"
        texts = (", ".join(remark.cells)[:2000] for remark in self.remarks)
        return " ".join(phrase for text in texts for phrase in re.findall(pattern, text))


class CountDistinct(Protocol):
    """A function that counts the distinct values in some columns of a file not yet parsed."""

    def __call__(self, columns: list[int], pooled: bool) -> int:
        """Count the rows' distinct combinations, or with `pooled` the distinct single cells."""


#: Says whether a row's cells are the column names that the caller is looking for.
IsHeader = Callable[[list[str]], bool]
#: Raises InputError if a long file is too large, given its first rows and a way to count the rest.
CheckSize = Callable[[Table, CountDistinct], None]


def read_table(
    path: Path, hints: Hints, is_header: IsHeader | None = None, check_size: CheckSize | None = None
) -> Table:
    """Read a file as a table, or raise InputError.

    Args:
        path: A CSV, TSV, xlsx or Parquet file.
        hints: What the user says about the file.
        is_header: Recognises the header by its names. If it is None or recognises no row, the
            header is taken to be the row above the first data.
        check_size: Called for a text or Parquet file of over a million rows, so that one that
            is too large can be refused before the slow work of parsing it.
    """
    content = read_bytes(path)
    notes: list[str] = []
    if hints.columns and is_header:
        is_header = partial(_is_header_once_renamed, hints=hints, is_header=is_header)
    if content.startswith(_PARQUET):
        names, columns = read_parquet(content, path)
        line_numbers = list(range(1, len(columns[0]) + 1))
        table = _rename(Table(path, names, columns, line_numbers, "", hints, notes))
        if check_size and table.n_rows > _LONG_TABLE_ROWS:
            head = replace(
                table,
                columns=[column[:SAMPLE_ROWS] for column in table.columns],
                line_numbers=table.line_numbers[:SAMPLE_ROWS],
            )
            check_size(head, partial(_count_distinct, table.columns))
        return table
    if content.startswith(_OLE):
        raise InputError(f"{path} is an old or password-protected workbook. Save it as xlsx.")
    if content.startswith(_ZIP):
        rows = _choose_sheet(split_workbook(content, path, hints), path, hints, is_header)
        return _build_table(rows, path, "", hints, notes, is_header)
    separator, text = find_separator(decode(content, path, notes, hints), hints)
    if check_size and text.count("\n") > _LONG_TABLE_ROWS:
        _check_size_of_text(text, path, separator, hints, is_header, check_size)
    return _build_table(split_text(text, separator, path), path, separator, hints, notes, is_header)


def _is_header_once_renamed(cells: list[str], hints: Hints, is_header: IsHeader) -> bool:
    """Implement `IsHeader` under the hint `columns`."""
    changes = new_names(cells, hints)
    if any(is_data(cells[j]) for j in changes):  # a position fits any row
        return False
    return is_header([changes.get(j, cell) for j, cell in enumerate(cells)])


def _rename(table: Table) -> Table:
    """Return the table with its columns renamed or dropped, as the hint `columns` says."""
    if not table.hints.columns:
        return table
    require_columns(table.names, table.hints, table.path)
    changes = new_names(table.names, table.hints)
    names = [changes.get(j, name) for j, name in enumerate(table.names)]
    kept = [j for j in range(len(names)) if changes.get(j) != DROPPED]
    if not kept:
        raise InputError(
            f"{table.hints.option('columns')} leaves {table.path} no column. Keep one."
        )
    return replace(
        table,
        names=[names[j] for j in kept],
        columns=[table.columns[j] for j in kept],
        renamed={names[j]: table.title(j) for j in kept if j in changes},
    )


def _check_size_of_text(
    text: str,
    path: Path,
    separator: str,
    hints: Hints,
    is_header: IsHeader | None,
    check_size: CheckSize,
) -> None:
    """Call `check_size` on a long text, with polars to split its rows.

    Polars splits a million rows in a moment. It is too lax to read them, but good enough to count
    them. If it fails, or finds other columns than we do, the check is skipped.
    """
    first_lines = text.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
    first_rows = split_text("\n".join(first_lines), separator, path)
    head = _build_table(first_rows, path, separator, hints, [], is_header)
    first_data_line = head.line_numbers[0]
    width = max(len(row.cells) for row in first_rows if row.line >= first_data_line)
    # Polars needs a separator of one byte. An unused control character gives a single column.
    is_usable = " " <= separator < "\x7f" or separator == "\t"
    with contextlib.suppress(pl.exceptions.PolarsError):
        frame = pl.read_csv(
            text.encode(),
            has_header=False,
            separator=separator if is_usable else "\x1f",
            skip_lines=first_data_line - 1,
            infer_schema=False,
            truncate_ragged_lines=True,
            comment_prefix="#",
        )
        if width == len(head.names) <= frame.width:  # no empty column has shifted the others
            frame = frame.filter(frame.to_series(width - 1).is_not_null())  # without footers
            check_size(head, partial(_count_distinct, frame.get_columns()))


def _count_distinct(all_columns: list[pl.Series], columns: list[int], pooled: bool) -> int:
    """Implement `CountDistinct`. If `columns` is empty, every row counts as distinct."""
    if not columns:
        return len(all_columns[0])
    texts = [all_columns[j].cast(pl.String).str.strip_chars().rename(str(j)) for j in columns]
    return pl.concat(texts).n_unique() if pooled else pl.DataFrame(texts).n_unique()


def _find_header(rows: list[Row], path: Path, hints: Hints, is_header: IsHeader | None) -> int:
    """Return the index in `rows` of the header, or -1 if the table has none."""
    if hints.header_row is None:
        if is_header:
            for i, row in enumerate(rows[:SAMPLE_ROWS]):
                if is_header(row.cells):
                    return i
        return guess_header(rows)
    line = int(hints.header_row)
    if line == 0:
        return -1
    for i, row in enumerate(rows):
        if row.line == line:
            return i
    raise InputError(
        f"{path} has nothing on line {line}. Correct {hints.option('header_row')}, which "
        "counts from 1."
    )


def _drop_titles(rows: list[Row]) -> list[Row]:
    """Drop the lone words above a table that has three or more columns and no header."""
    if not rows or len(rows[len(rows) // 2].cells) <= 2:
        return rows
    return list(dropwhile(lambda row: len(row.cells) == 1 and not is_data(row.cells[0]), rows))


def _build_table(
    rows: list[Row],
    path: Path,
    separator: str,
    hints: Hints,
    notes: list[str],
    is_header: IsHeader | None,
) -> Table:
    """Sort a file's rows into header, data and remarks, and turn the data into columns."""
    header_index = _find_header(rows, path, hints, is_header)
    header = rows[header_index].cells if header_index >= 0 else []
    body = rows[header_index + 1 :]
    if not header and hints.header_row is None:
        body = _drop_titles(body)
    has_labels = is_header is not None and is_header(header)
    names, body = take_unit_rows(header, body, has_labels)
    header_rows = rows[header_index : len(rows) - len(body)] if header else []
    body = drop_remarks(body, header, has_labels)

    line_numbers = [row.line for row in body]
    used_lines = {row.line for row in header_rows}.union(line_numbers)
    remarks = [row for row in rows if row.line not in used_lines]
    if remarks:
        skipped = listing(row.line for row in remarks)
        notes.append(f"{path.name}: skipped titles, remarks or totals on line {skipped}.")
    if not body:
        raise InputError(
            f"{path} has no rows of data. Check that it was saved whole, or say where its names "
            f"stand with {hints.option('header_row', 'LINE')}."
        )
    width = max(len(names), *(len(row.cells) for row in body))
    check_cell_count(width * len(body), path)
    if 0 < len(names) < width and separator == ",":
        line = next(row.line for row in body if len(row.cells) > len(names))
        raise InputError(
            f"{path}, line {line}, has more cells than the header has names. Name every column, "
            "and put quotes around numbers or names that hold a comma. If it is misread, use "
            f"{hints.option('header_row', 'LINE')} or {hints.option('separator', 'CHAR')}."
        )
    names, columns = _transpose(names, body, width)
    return _rename(Table(path, names, columns, line_numbers, separator, hints, notes, remarks))


def _transpose(names: list[str], body: list[Row], width: int) -> tuple[list[str], list[pl.Series]]:
    """Return the names and the cells of all columns that have a name or any content."""
    padded_names = [" ".join(name.split()) for name in names] + [""] * (width - len(names))
    padded_rows = (cells + [""] * (width - len(cells)) for _, cells in body)
    kept_names, columns = [], []
    for name, cells in zip(padded_names, zip(*padded_rows, strict=True), strict=True):
        if name or any(cells):
            kept_names.append(name)
            columns.append(pl.Series(cells, dtype=pl.String))
    return kept_names, columns


def _choose_sheet(
    sheets: dict[str, list[Row]], path: Path, hints: Hints, is_header: IsHeader | None
) -> list[Row]:
    """Return the rows of the only sheet that holds data. Raise InputError if several do."""

    def holds_data(rows: list[Row]) -> bool:
        if is_header:
            return any(is_header(row.cells) for row in rows[:SAMPLE_ROWS])
        return sum(any(map(is_data, row.cells)) for row in rows[:SAMPLE_ROWS]) > 1

    names = [name for name, rows in sheets.items() if holds_data(rows)] or list(sheets)
    if len(names) > 1:
        raise InputError(
            f"{path} has data on the sheets {listing(names)}. "
            f"Choose one with {hints.option('sheet', 'NAME')}."
        )
    return sheets[names[0]] if names else []
