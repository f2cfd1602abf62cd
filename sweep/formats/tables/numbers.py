"""A table's numbers, with a decimal point or a decimal comma and any thousands marks."""

import numpy as np
import polars as pl

from sweep.formats.tables.header import MISSING
from sweep.formats.tables.table import Table
from sweep.support.arrays import Bools, Floats
from sweep.support.errors import InputError

_MARKS = {"point": (".", ","), "comma": (",", ".")}
_TYPED = r"^-?\d\.\d{17}e[-+]\d+$"  # see cells.as_text


def _tidy(cells: pl.Series) -> pl.Series:
    return (
        cells.str.to_lowercase()
        .str.replace_all(r"""^='?"?|^'|"$|[€$£]|\b(eur|usd|gbp|chf)\b""", "")
        .str.strip_chars()
        .str.replace_all(r"(\d)[\s'’](\d{3})\b", "${1}${2}")
        .str.replace_all(r"(\d)[\s'’](\d{3})\b", "${1}${2}")
        .str.replace(r"^[−–]\s*|^-\s+", "-")
        .str.replace(r"^\(\s*([\d.,]+)\s*\)$|^([\d.,]+)-$", "-${1}${2}")
    )


def _parse(cells: pl.Series, convention: str) -> pl.Series:
    """Null where a cell is no number in this convention."""
    decimal, group = _MARKS[convention]
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)"
    pattern = rf"^[-+]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[-+]?\d+)?|inf|infinity)$"
    cell = pl.col("cell")
    bare = cell.str.replace_all(group, "", literal=True).str.replace(decimal, ".", literal=True)
    text = pl.when(cell.str.contains(_TYPED)).then(cell).when(cell.str.contains(pattern)).then(bare)
    return pl.DataFrame({"cell": cells}).select(text.cast(pl.Float64, strict=False)).to_series()


def is_numeric(table: Table, column: int) -> bool:
    """Whether most of a column's filled cells are numbers."""
    cells = table.columns[column]
    if cells.dtype.is_numeric():
        return bool(cells.drop_nans().count())
    filled = _tidy(cells.filter(~cells.str.to_lowercase().is_in(MISSING)).head(200))
    return 2 * max(_parse(filled, convention).count() for convention in _MARKS) > len(filled)


def numbers(table: Table, columns: list[int]) -> Floats:
    """Shape (rows, columns), with NaN for a missing value. One convention holds for all."""
    values = np.empty((len(columns), len(table.rows)))
    text = [k for k, column in enumerate(columns) if not table.columns[column].dtype.is_numeric()]
    for k in set(range(len(columns))) - set(text):
        values[k] = table.columns[columns[k]].to_numpy()
    if text:
        values[text] = _from_text(table, [columns[k] for k in text]).reshape(len(text), -1)
    return values.T


def _from_text(table: Table, columns: list[int]) -> Floats:
    written = pl.concat([table.columns[column] for column in columns])
    cells, hints = _tidy(written), table.hints
    missing = (cells.is_in(MISSING) | written.str.to_lowercase().is_in(MISSING)).to_numpy()

    def quote(flagged: Bools) -> str:
        index = int(np.argmax(flagged))
        column, row = divmod(index, len(table.rows))
        return f"{table.where(row, columns[column])}: '{written[index][:40]}'"

    readings = {
        name: _parse(cells, name).to_numpy() for name in _MARKS if hints.decimal in (None, name)
    }
    faults = {name: np.isnan(values) & ~missing for name, values in readings.items()}
    fitting = [name for name in readings if not faults[name].any()]
    if not fitting:
        nearest = min(faults, key=lambda name: faults[name].sum())
        raise InputError(
            f"{quote(faults[nearest])} is not a number with a decimal {nearest}. Correct it."
        )
    differ = (readings[fitting[0]] != readings[fitting[-1]]) & ~missing
    if not differ.any():
        return np.asarray(readings[fitting[0]])
    # Every mark has three digits after it. The other columns may tell which kind it is.
    others = _tidy(pl.concat([c.head(500) for c in table.columns if not c.dtype.is_numeric()]))
    point, comma = (_parse(others, name).is_not_null() for name in _MARKS)
    if (point & ~comma).any() != (comma & ~point).any():
        return np.asarray(readings["point" if (point & ~comma).any() else "comma"])
    if table.separator != ";" and not cells.str.contains(",", literal=True).any():
        if table.separator != ",":
            table.notes.append(
                f"{quote(differ)} was read with a decimal point. If the point marks thousands, "
                f"use {hints.option('decimal', 'comma')}."
            )
        return np.asarray(readings["point"])
    raise InputError(
        f"{quote(differ)} can be read with a decimal point or a decimal comma. "
        f"Say which with {hints.option('decimal', 'point')} or {hints.option('decimal', 'comma')}."
    )
