"""The one table reader: CSV, TSV, xlsx or Parquet, with titles, notes and padding taken off."""

import contextlib
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import dropwhile
from pathlib import Path

import polars as pl

from sweep.formats.hints import Hints
from sweep.formats.tables.cells import MOST_CELLS, Row, find_separator, split_text, split_workbook
from sweep.formats.tables.header import SAMPLE, below_header, header_row, is_data, without_remarks
from sweep.formats.text import decode, read_bytes
from sweep.support.errors import InputError, listing

IsHeader = Callable[[list[str]], bool]
#: Gets a long table's first rows, and a function that counts the distinct values of some columns:
#: as combinations, or with `pooled` all in one heap. It may refuse the file before it is parsed.
CheckSize = Callable[["Table", Callable[[list[int], bool], int]], None]
_LONG = 1_000_000


@dataclass(frozen=True)
class Table:
    path: Path
    #: Empty text for a column without a name.
    names: list[str]
    #: Text, or numbers where the file stores them as such.
    columns: list[pl.Series]
    #: Where each row stands in the file.
    rows: list[int]
    separator: str
    hints: Hints
    notes: list[str]
    #: The titles and remarks around the data, which may state a unit or a date.
    remarks: Sequence[Row] = ()

    def where(self, row: int, column: int | None = None) -> str:
        place = f"{self.path}, {'line' if self.separator else 'row'} {self.rows[row]}"
        return place if column is None else f"{place}, column '{self.title(column)}'"

    def title(self, column: int) -> str:
        return self.names[column] or f"#{column + 1}"

    def text(self, column: int, count: int | None = None) -> list[str]:
        """The column's cells, or its first `count`."""
        series = self.columns[column][:count]
        if series.dtype.is_float() and (series.drop_nulls() % 1 == 0).all():
            series = series.cast(pl.Int64, strict=False)
        return series.cast(pl.String).fill_null("").to_list()

    def said_of(self, column: int) -> str:
        """What remarks say right after this column's name, as in 'time in UTC, power in kW'."""
        name = re.escape(self.names[column])
        pattern = rf"(?i)(?<!\w){name}(?!\w)\W*([^,;]*)"
        texts = (", ".join(cells) for _, cells in self.remarks) if name else ()
        return " ".join(said for text in texts for said in re.findall(pattern, text[:2000]))


def read_table(
    path: Path, hints: Hints, is_header: IsHeader | None = None, check: CheckSize | None = None
) -> Table:
    """`is_header` knows the header by its names. Otherwise it is the row above the first data."""
    content = read_bytes(path)
    notes: list[str] = []
    if content.startswith(b"PAR1"):
        table = _parquet(content, path, hints)
        if check and len(table.rows) > _LONG:
            head = replace(
                table, columns=[c[:SAMPLE] for c in table.columns], rows=table.rows[:SAMPLE]
            )
            check(head, partial(_count_distinct, table.columns))
        return table
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected workbook. Save it as xlsx.")
    if content.startswith(b"PK\x03\x04"):
        rows = _only_sheet(split_workbook(content, path, hints), path, hints, is_header)
        return _from_rows(rows, path, "", hints, notes, is_header)
    separator, text = find_separator(decode(content, path, notes, hints), hints)
    if check and text.count("\n") > _LONG:
        _check_early(text, path, separator, hints, is_header, check)
    return _from_rows(split_text(text, separator, path), path, separator, hints, notes, is_header)


def _check_early(
    text: str,
    path: Path,
    separator: str,
    hints: Hints,
    is_header: IsHeader | None,
    check: CheckSize,
) -> None:
    """Polars splits a million rows in a moment. It is too lax to read them, but can count them."""
    lines = text.split("\n", SAMPLE)[:SAMPLE]
    top = split_text("\n".join(lines), separator, path)
    head = _from_rows(top, path, separator, hints, [], is_header)
    width = max(len(cells) for number, cells in top if number >= head.rows[0])
    with contextlib.suppress(pl.exceptions.PolarsError):
        frame = pl.read_csv(
            text.encode(),
            has_header=False,
            separator=separator if " " <= separator < "\x7f" or separator == "\t" else "\x1f",
            skip_lines=head.rows[0] - 1,
            infer_schema=False,
            truncate_ragged_lines=True,
            comment_prefix="#",
        )
        if width == len(head.names) <= frame.width:  # no empty column has shifted the others
            frame = frame.filter(frame.to_series(width - 1).is_not_null())  # without footers
            check(head, partial(_count_distinct, frame.get_columns()))


def _count_distinct(columns: list[pl.Series], chosen: list[int], pooled: bool) -> int:
    """With none chosen, every row is distinct."""
    if not chosen:
        return len(columns[0])
    texts = [columns[k].cast(pl.String).str.strip_chars().rename(str(k)) for k in chosen]
    return pl.concat(texts).n_unique() if pooled else pl.DataFrame(texts).n_unique()


def _header(rows: list[Row], path: Path, hints: Hints, is_header: IsHeader | None) -> int:
    if hints.header_row is None:
        named = [i for i, (_, cells) in enumerate(rows[:SAMPLE]) if is_header and is_header(cells)]
        return named[0] if named else header_row(rows)
    line = int(hints.header_row)
    found = next((i for i, (number, _) in enumerate(rows) if number == line), -1)
    if line and found < 0:
        raise InputError(
            f"{path} has nothing on line {line}. Correct {hints.option('header_row')}, which "
            "counts from 1."
        )
    return found


def _from_rows(
    rows: list[Row],
    path: Path,
    separator: str,
    hints: Hints,
    notes: list[str],
    is_header: IsHeader | None,
) -> Table:
    top = _header(rows, path, hints, is_header)
    names, body = (rows[top][1] if top >= 0 else []), rows[top + 1 :]
    if top < 0 and hints.header_row is None:
        wide = len(body[len(body) // 2][1]) > 2 if body else False
        body = list(
            dropwhile(lambda row: wide and len(row[1]) == 1 and not is_data(row[1][0]), body)
        )
    labels = bool(is_header and is_header(names))
    names, body = below_header(names, body, labels)
    below = {number for number, _ in rows[max(top, 0) : len(rows) - len(body)]} if names else set()
    body = without_remarks(body, rows[top][1] if top >= 0 else [], labels)
    numbers = [number for number, _ in body]
    used = below.union(numbers)
    if remarks := [row for row in rows if row[0] not in used]:
        skipped = listing(number for number, _ in remarks)
        notes.append(f"{path.name}: skipped titles, remarks or totals on line {skipped}.")
    if not body:
        raise InputError(
            f"{path} has no rows of data. Check that it was saved whole, or say where its names "
            f"stand with {hints.option('header_row', 'LINE')}."
        )
    width = max(len(names), *(len(cells) for _, cells in body))
    if width * len(body) > MOST_CELLS:
        raise InputError(f"{path} has more than {MOST_CELLS:,} cells. Cut it down, or use Parquet.")
    if 0 < len(names) < width and separator == ",":
        number = next(number for number, cells in body if len(cells) > len(names))
        raise InputError(
            f"{path}, line {number}, has more cells than the header has names. Name every column, "
            "and put quotes around numbers or names that hold a comma. If it is misread, use "
            f"{hints.option('header_row', 'LINE')} or {hints.option('separator', 'CHAR')}."
        )
    columns = zip(*(cells + [""] * (width - len(cells)) for _, cells in body), strict=True)
    titles = [" ".join(name.split()) for name in names] + [""] * width
    kept = [(a, b) for a, b in zip(titles, columns, strict=False) if a or any(b)]
    series = [pl.Series(cells, dtype=pl.String) for _, cells in kept]
    return Table(path, [a for a, _ in kept], series, numbers, separator, hints, notes, remarks)


def _only_sheet(
    sheets: dict[str, list[Row]], path: Path, hints: Hints, is_header: IsHeader | None
) -> list[Row]:
    def fits(rows: list[Row]) -> bool:
        if is_header:
            return any(is_header(cells) for _, cells in rows[:SAMPLE])
        return sum(any(map(is_data, cells)) for _, cells in rows[:SAMPLE]) > 1

    names = [name for name, rows in sheets.items() if fits(rows)] or list(sheets)
    if len(names) > 1:
        raise InputError(
            f"{path} has data on the sheets {listing(names)}. "
            f"Choose one with {hints.option('sheet', 'NAME')}."
        )
    return sheets[names[0]] if names else []


def _parquet(content: bytes, path: Path, hints: Hints) -> Table:
    try:
        lazy = pl.scan_parquet(io.BytesIO(content))
        if lazy.select(pl.len()).collect().item() * len(lazy.collect_schema()) > 10 * MOST_CELLS:
            raise InputError(f"{path} has more than {10 * MOST_CELLS:,} cells. Cut it down.")
        frame = lazy.collect()
        columns = [
            c.cast(pl.Float64)
            if c.dtype.is_numeric()
            else c.cast(pl.String).fill_null("").str.strip_chars()
            for c in frame.get_columns()
        ]
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(
            f"{path} is not a readable Parquet table ({error}). Save it again."
        ) from None
    if frame.is_empty():
        raise InputError(f"{path} has no rows of data. Check that it was saved whole.")
    names = ["" if name.startswith("__index_level") else name.strip() for name in frame.columns]
    return Table(path, names, columns, list(range(1, len(frame) + 1)), "", hints, [])
