"""Read a Parquet file into columns of floats and of text, as the other kinds of table give."""

import io
import json
import re
from pathlib import Path
from typing import Any

import polars as pl

from sweep.formats.tables.cells import MAX_CELLS
from sweep.support.errors import InputError

_MAX_PARQUET_CELLS = 10 * MAX_CELLS
#: Pandas stores a period as a count from 1970. These are the seconds of a count, by frequency.
_SECONDS_PER_COUNT = {"s": 1, "min": 60, "t": 60, "h": 3600, "d": 86_400}


def read_parquet(content: bytes, path: Path) -> tuple[list[str], list[pl.Series]]:
    """Return the names and the columns. Numbers become floats, and dates and all else text."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        if file.metadata.num_rows * file.metadata.num_columns > _MAX_PARQUET_CELLS:
            raise InputError(f"{path} has more than {_MAX_PARQUET_CELLS:,} cells. Cut it down.")
        if not file.metadata.num_rows or not file.metadata.num_columns:
            raise InputError(f"{path} has no rows of data. Check that it was saved whole.")
        table = file.read()
        columns = [
            _convert(cells, field, path)
            for cells, field in zip(table.columns, table.schema, strict=True)
        ]
    except (pa.ArrowException, pl.exceptions.PolarsError, OSError, UnicodeError) as error:
        raise InputError(
            f"{path} is not a readable Parquet table ({error}). Save it again."
        ) from None
    # Pandas stores an index that has no name as __index_level_0__.
    names = [
        "" if name.startswith("__index_level") else name.strip() for name in table.schema.names
    ]
    return names, columns


def _convert(cells: Any, field: Any, path: Path) -> pl.Series:
    """Convert an Arrow column. Polars itself knows neither pandas' periods nor fixed offsets."""
    import pyarrow as pa

    suffix = ""
    if frequency := _period_frequency(field):
        seconds = _SECONDS_PER_COUNT.get(frequency.lstrip("0123456789").lower())
        if seconds is None:
            raise InputError(
                f"{path} has periods of frequency '{frequency}'. Give periods of a day or less."
            )
        column = pl.from_epoch(pl.Series(cells.cast(pa.int64())) * seconds, "s")
    elif offset := re.fullmatch(r"([-+])(\d\d):?(\d\d)", getattr(field.type, "tz", None) or ""):
        sign, hours, minutes = offset.groups()
        utc = pl.Series(cells.cast(pa.timestamp(field.type.unit)))
        column = utc.dt.offset_by(f"{sign.strip('+')}{int(hours)}h{int(minutes)}m")
        suffix = f"{sign}{hours}:{minutes}"
    else:
        column = pl.Series(cells)
    if column.dtype.is_numeric():
        return column.cast(pl.Float64)
    return (column.cast(pl.String) + suffix).fill_null("").str.strip_chars()


def _period_frequency(field: Any) -> str:
    """Return the frequency of a column of pandas' periods, such as '15min', or else ''."""
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return str(getattr(field.type, "freq", ""))  # if pandas is loaded, Arrow knows its types
