"""A pandas or polars frame, as the Parquet file that it would be. So it is read like any file."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from sweep.formats.text import InMemory
from sweep.support.errors import InputError, listing

#: A larger whole number is a label, which a float would change.
_EXACT = 2**53


def is_frame(value: Any) -> bool:
    library = type(value).__module__.partition(".")[0]
    return library in ("pandas", "polars") and type(value).__name__.endswith(("Frame", "Series"))


def as_file(frame: Any, name: str) -> Path:
    """`name` says what it holds, for messages."""
    path = InMemory(f"the {name} frame")
    if isinstance(frame, pl.LazyFrame | pl.Series):
        frame = frame.collect() if isinstance(frame, pl.LazyFrame) else frame.to_frame()
    columns = frame.get_columns() if isinstance(frame, pl.DataFrame) else _of_pandas(frame, name)
    names = [column.name for column in columns]
    if twice := sorted({own for own in names if names.count(own) > 1}):
        raise InputError(f"{path} has several columns named {listing(twice)}. Rename them.")
    pl.DataFrame([_readable(column, path) for column in columns]).write_parquet(
        file := io.BytesIO()
    )
    path.content = file.getvalue()
    return path


def _of_pandas(frame: Any, name: str) -> list[pl.Series]:
    """The index comes first, unless it is the row numbers that pandas gives by default."""
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame(name if frame.name is None else frame.name)
    if frame.columns.nlevels > 1:
        raise InputError(f"the {name} frame has several levels of columns. Select one, or drop it.")
    labels, index = {}, frame.index
    for k in range(index.nlevels):
        level = index.get_level_values(k)
        level = level.to_timestamp() if isinstance(level, pd.PeriodIndex) else level
        if level.name is not None or not isinstance(index, pd.RangeIndex) or index.start != 0:
            unnamed = "time" if level.dtype.kind in "mM" else f"__index_level_{k}__"
            labels[unnamed if level.name is None else level.name] = level.to_series()
    columns = []
    for title, values in (*labels.items(), *frame.items()):
        if values.dtype.kind in "fm" or (values.dtype.kind in "iu" and values.abs().max() < _EXACT):
            kind = float if values.dtype.kind != "m" else "m8[us]"
            columns.append(pl.Series(str(title), values.to_numpy(kind, na_value=np.nan)))
        else:
            texts = values.astype(str).where(values.notna(), "").tolist()
            columns.append(pl.Series(str(title), texts, pl.String))
    return columns


def _readable(column: pl.Series, path: Path) -> pl.Series:
    """Times since midnight become clock times, and NaN a gap."""
    if column.dtype == pl.Duration:
        if not column.dt.total_seconds().is_between(0, 86_400, "left").all():
            raise InputError(f"{path} has times beyond one day, and no date. Give it dates.")
        return column.dt.total_nanoseconds().cast(pl.Time).dt.strftime("%H:%M:%S")
    if column.dtype == pl.Object or column.dtype.is_nested():
        raise InputError(f"{path} has objects in '{column.name}'. Give numbers, times or text.")
    if column.dtype.is_integer() and (column.cast(pl.Float64).abs() >= _EXACT).any():
        return column.cast(pl.String)
    return column.fill_nan(None) if column.dtype.is_float() else column
