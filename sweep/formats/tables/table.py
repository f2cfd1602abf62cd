"""The one table reader: CSV, TSV, xlsx or Parquet, with titles, notes and padding taken off."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from sweep.formats.hints import Hints
from sweep.formats.tables.cells import MOST_CELLS, Row, split_text, split_workbook
from sweep.formats.tables.header import SAMPLE, header_row, is_data, only_units, without_remarks
from sweep.formats.text import decode, read_bytes
from sweep.support.errors import InputError, listing

IsHeader = Callable[[list[str]], bool]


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

    def where(self, row: int, column: int | None = None) -> str:
        place = f"{self.path}, {'line' if self.separator else 'row'} {self.rows[row]}"
        return place if column is None else f"{place}, column '{self.title(column)}'"

    def title(self, column: int) -> str:
        return self.names[column] or f"#{column + 1}"

    def text(self, column: int) -> list[str]:
        series = self.columns[column]
        if series.dtype.is_float() and (series.drop_nulls() % 1 == 0).all():
            series = series.cast(pl.Int64, strict=False)
        return series.cast(pl.String).fill_null("").to_list()


def read_table(path: Path, hints: Hints, is_header: IsHeader | None = None) -> Table:
    """`is_header` knows the header by its names. Otherwise it is the row above the first data."""
    content = read_bytes(path)
    notes: list[str] = []
    if content.startswith(b"PAR1"):
        return _parquet(content, path, hints)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected workbook. Save it as xlsx.")
    if content.startswith(b"PK\x03\x04"):
        rows, separator = (
            _only_sheet(split_workbook(content, path, hints), path, hints, is_header),
            "",
        )
    else:
        rows, separator = split_text(decode(content, path, notes), path)
    named = [i for i, (_, cells) in enumerate(rows[:SAMPLE]) if is_header and is_header(cells)]
    top = named[0] if named else header_row(rows)
    names, body = (rows[top][1] if top >= 0 else []), rows[top + 1 :]
    while body and names and (only_units(body[0][1]) or (named and set(body[0][1]) <= {"", "-"})):
        units = body.pop(0)[1] + [""] * len(names)
        names = [f"{a} [{b.strip('()[]')}]" if b else a for a, b in zip(names, units, strict=False)]
    body, skipped = without_remarks(body, names)
    if skipped := [number for number, _ in rows[: max(top, 0)]] + skipped:
        notes.append(f"{path.name}: skipped titles, remarks or totals on line {listing(skipped)}.")
    if not body:
        raise InputError(f"{path} has no rows of data. Check that it was saved whole.")
    width = max(len(names), *(len(cells) for _, cells in body))
    if width * len(body) > MOST_CELLS:
        raise InputError(f"{path} has more than {MOST_CELLS:,} cells. Cut it down, or use Parquet.")
    if 0 < len(names) < width and separator == ",":
        number = next(number for number, cells in body if len(cells) > len(names))
        raise InputError(
            f"{path}, line {number}, has more cells than the header has names. Name every column, "
            "and put quotes around numbers or names that hold a comma."
        )
    columns = zip(*(cells + [""] * (width - len(cells)) for _, cells in body), strict=True)
    titles = [" ".join(name.split()) for name in names] + [""] * width
    kept = [
        (a, pl.Series(b, dtype=pl.String))
        for a, b in zip(titles, columns, strict=False)
        if a or any(b)
    ]
    numbers = [number for number, _ in body]
    return Table(path, [a for a, _ in kept], [b for _, b in kept], numbers, separator, hints, notes)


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
