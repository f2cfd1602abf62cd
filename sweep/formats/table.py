"""The one table reader: CSV, TSV, xlsx or Parquet, with titles, notes and padding taken off."""

import io
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from sweep.formats.cells import MOST_CELLS, Row, split_text, split_workbook
from sweep.formats.hints import Hints
from sweep.formats.text import decode, read_bytes
from sweep.model.errors import InputError, listing

#: In lower case.
MISSING = (
    "",
    "-",
    "--",
    "–",
    "—",
    "n/a",
    "na",
    "n/e",
    "n.a.",
    "nan",
    "null",
    "none",
    "#n/a",
    "\\n",
)
_DATA = re.compile(
    r"""[-+−–(€$£'\s]*(?:[.,]?\d[\d\s.,:/'’+\-−–TZe()€$£]*|inf(?:inity)?)(?:[AP]\.?M\.?|CES?T|UTC|GMT|EUR|USD|h|\))*
    | .*\d{1,2}:\d\d.* | .*\d.*(?:19|20)\d\d | \d{1,2}[- ][a-zä]{3,9}[- ]\d\d""",
    re.IGNORECASE | re.VERBOSE,
)
_UNIT = re.compile(r"[(\[].*[)\]]|(\S{1,5}\s?/\s?)?[kmg]?wh?|mva|p\.?u\.?|ohms?|-", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean)\W*", re.IGNORECASE)
_SAMPLE = 200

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


def plain(name: str) -> str:
    """A header's words in lower case, without units in brackets or punctuation."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", re.sub(r"[(\[].*?[)\]]", " ", name))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def is_data(cell: str) -> bool:
    """Whether it looks like a number or a time."""
    return len(cell) < 100 and bool(_DATA.fullmatch(cell))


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
    named = [i for i, (_, cells) in enumerate(rows[:_SAMPLE]) if is_header and is_header(cells)]
    top = named[0] if named else _header_row(rows)
    names, body = (rows[top][1] if top >= 0 else []), rows[top + 1 :]
    while body and names and (_only_units(body[0][1]) or (named and set(body[0][1]) <= {"", "-"})):
        units = body.pop(0)[1] + [""] * len(names)
        names = [f"{a} [{b.strip('()[]')}]" if b else a for a, b in zip(names, units, strict=False)]
    body, skipped = _without_remarks(body, names)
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
            return any(is_header(cells) for _, cells in rows[:_SAMPLE])
        return sum(any(map(is_data, cells)) for _, cells in rows[:_SAMPLE]) > 1

    names = [name for name, rows in sheets.items() if fits(rows)] or list(sheets)
    if len(names) > 1:
        raise InputError(
            f"{path} has data on the sheets {listing(names)}. "
            f"Choose one with {hints.option('sheet', 'NAME')}."
        )
    return sheets[names[0]] if names else []


def _header_row(rows: list[Row]) -> int:
    """−1 if the table has no header."""
    sample = [cells for _, cells in rows[:_SAMPLE]]
    votes = Counter(
        (j, is_data(cell))
        for cells in sample[len(sample) // 2 :]
        for j, cell in enumerate(cells[:50])
        if cell.lower() not in MISSING
    )
    typed = sorted(j for j, data in votes if data and votes[j, True] >= votes[j, False])
    if not typed:
        return 0 if sample else -1
    full = [
        len(cells) > typed[0]
        and is_data(cells[typed[0]])
        and sum(map(bool, cells)) >= len(typed[:2])
        for cells in sample
    ]
    if True not in full:
        return 0
    first = full.index(True)
    # Buses as numbers above a column of names, or a dated title above the real header.
    for i, cells in enumerate(sample[first : first + 10], first):
        words = sum(bool(c) and not is_data(c) and c.lower() not in MISSING for c in cells)
        if words >= max(2, len(cells)) and sum(full[:i]) <= 2 and full[i + 1 : i + 3] == [True] * 2:
            first = first if cells[0].startswith("#") or len(cells) <= typed[-1] else i + 1
    if len(typed) > 1 and first == 0 and typed[0] > 0 and plain(sample[0][0]) in ("bus", "node"):
        return 0
    above = [i for i in range(first) if not (i and _only_units(sample[i]))]
    above = [
        i
        for i in above
        if not all(is_data(c) or c.lower() in MISSING for c in sample[i]) or not sample[i][0]
    ]
    if len(above) > 1 and typed == [0] and re.search(r"^\d|\d[.,]\d", sample[above[-1]][0]):
        above.pop()  # more likely a spoilt first value than a name
    wide = [i for i in above if len(sample[i]) > typed[-1]]
    return next(
        reversed([i for i in wide if not sample[i][0].startswith("#")] or wide or above), -1
    )


def _only_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return (
        all(map(_UNIT.fullmatch, filled)) and set(filled) != {"-"} and not any(map(is_data, filled))
    )


def _without_remarks(body: list[Row], names: list[str]) -> tuple[list[Row], list[int]]:
    def is_comment(cells: list[str]) -> bool:
        return cells == names or bool(
            re.match(r"#(\s|$)" if len(cells) > 1 else r"#[^!/]*$", cells[0])
        )

    def is_footer(cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        sentence = len(filled) == 1 and " " in filled[0] and not re.match(r"\W*\d", filled[0])
        stub = 1 < len(cells) <= len(names) // 2 and not any(map(is_data, cells)) and len(names) > 4
        return sentence or stub or bool(_TOTAL.fullmatch(filled[0])) or filled[0].endswith(":")

    kept = [row for row in body if not is_comment(row[1])]
    while kept and is_footer(kept[-1][1]):
        kept.pop()
    return kept, sorted({number for number, _ in body} - {number for number, _ in kept})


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
