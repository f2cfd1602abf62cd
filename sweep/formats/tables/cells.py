"""The cells of a delimited text file or a workbook, as rows of text."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from sweep.formats.hints import Hints
from sweep.formats.text import MOST_BYTES
from sweep.support.errors import InputError, listing, unknown

MOST_CELLS = 20_000_000
#: A line or row number, and the trimmed cells there.
Row = tuple[int, list[str]]
#: As a separator: a character that no text holds.
_ONE_COLUMN = "\0"
_INVISIBLE = " \t\u00a0\u200b\u200e\u200f\u202f\u3000"
_NUMBER = re.compile(r"\W*\d[\d\s.,'’]*+(?:e[-+]?\d+)?\W*(?:eur|usd)?\s*", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+−]?[\d. ']+(,\d+)?")


def find_separator(text: str, hints: Hints) -> tuple[str, str]:
    """The separator, and the text without a first line that declares it."""
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text, re.IGNORECASE):
        return hints.mark or declared[1], text[declared.end() :]
    return hints.mark or _separator(text[:1_000_000]), text


def split_text(text: str, separator: str, path: Path) -> list[Row]:
    """The rows that are not empty."""
    _limit(text.count(separator) + text.count("\n") if separator != " " else 0, path)
    try:
        return _collect(_rows(text, separator), path)
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}. Look for an unclosed quote.") from None


def _rows(text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        text = re.sub(r"(?m)^ +", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    quotes = '""' in text
    for cells in reader:
        # That is how a spreadsheet writes an empty cell of a single column, unlike an empty row.
        empty_cell = separator == _ONE_COLUMN and cells == [""] and quotes
        yield reader.line_num, ["n/a"] if empty_cell else cells


def _separator(text: str) -> str:
    """The first separator that splits most lines. A comma comes late, as it may be a decimal."""
    lines = [line for line in text.split("\n")[:300] if line.strip() and line[0] != "#"]
    lines = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines]
    body = lines[len(lines) // 2 :]
    for separator in ";\t|,":
        splits_most = 2 * sum(separator in line for line in body) >= len(body) > 0
        padding = splits_most and separator == "\t" and _tabs_are_padding(lines)
        if splits_most and not padding and not _is_inside_cells(separator, lines):
            return _ONE_COLUMN if separator == "," and _commas_are_decimal(lines) else separator
    widths = Counter(len(line.split()) for line in lines)
    width, count = widths.most_common(1)[0] if widths else (1, 0)
    grouped = any(re.fullmatch(r"-?\d{1,3}( \d{3})+([.,]\d+)?", line) for line in body)
    return " " if width > 1 and count > 1 and not (grouped and 1 in widths) else _ONE_COLUMN


def _is_inside_cells(mark: str, lines: list[str]) -> bool:
    """Whether it is part of a name, as in BZN|NL: it sets no number apart, and commas do."""

    def frees_a_number(separator: str) -> bool:
        cells = (cell for line in lines[len(lines) // 2 :] for cell in line.split(separator))
        return any(map(_NUMBER.fullmatch, cells))

    commas = all("," in line for line in lines if mark in line)
    return commas and frees_a_number(",") and not frees_a_number(mark)


def _tabs_are_padding(lines: list[str]) -> bool:
    tabbed = (line for line in lines[len(lines) // 2 :] if "\t" in line)
    return "," in lines[0] and all(re.search(r",\s*\t|\t\s*,|\t$", line) for line in tabbed)


def _commas_are_decimal(lines: list[str]) -> bool:
    """Whether one name stands above lines such as 12,5."""
    numeric = [bool(_DECIMAL_COMMA.fullmatch(line)) for line in lines]
    first = numeric.index(True) if all(numeric[len(lines) // 2 :]) else 0
    return first > 0 and "," not in lines[first - 1]


def _limit(cells: int, path: Path) -> None:
    if cells > MOST_CELLS:
        raise InputError(f"{path} has more than {MOST_CELLS:,} cells. Cut it down, or use Parquet.")


def _collect(rows: Iterable[Row], path: Path) -> list[Row]:
    kept, count = [], 0
    for number, cells in rows:
        _limit(count := count + len(cells) + 1, path)
        cells = [cell.strip(_INVISIBLE + "\n") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept.append((number, cells))
    return kept


def split_workbook(content: bytes, path: Path, hints: Hints) -> dict[str, list[Row]]:
    """The rows of each visible sheet that has any, or of the sheet asked for."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
            if sum(entry.file_size for entry in archive.infolist()) > 4 * MOST_BYTES:
                raise InputError(f"{path} unpacks to more than 1 GB. Cut it down, or use Parquet.")
        if "[Content_Types].xml" not in names:
            raise InputError(
                f"{path} is an archive of {listing(names, 3)}. Unpack it, or save it as xlsx."
            )
        with warnings.catch_warnings(action="ignore"):  # about styles
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            sheets = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
            if hints.sheet is not None:
                sheets = [name for name in values.sheetnames if name.lower() == hints.sheet.lower()]
                if not sheets:
                    raise unknown(f"sheet of {path.name}", hints.sheet, values.sheetnames)
            found = {
                name: _collect(_sheet(values[name], formulas[name], path), path) for name in sheets
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl has no exception type of its own
        raise InputError(f"{path} is not a readable workbook ({error}). Save it again.") from None
    return {name: rows for name, rows in found.items() if rows}


def _sheet(values: Any, formulas: Any, path: Path) -> Iterator[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs write wrong ones
    both = zip(values.values, formulas.values, strict=True)
    for number, (row, written) in enumerate(both, 1):
        if any(a is None and b is not None for a, b in zip(row, written, strict=True)):
            raise InputError(
                f"{path}, row {number}, has a formula without a result. "
                "Open the file in a spreadsheet and save it again."
            )
        yield number, [as_text(value) for value in row]


def as_text(value: Any) -> str:
    """A typed cell. A fraction gets 17 decimals and an exponent, which no one reads in two ways."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    if isinstance(value, datetime.datetime):  # a spreadsheet's times are a little off
        return str((value + datetime.timedelta(milliseconds=500)).replace(microsecond=0))
    if isinstance(value, datetime.timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value)
