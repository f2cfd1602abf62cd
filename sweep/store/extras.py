"""Side tables: further numbers for the rows of the part of the same name.

Null means that a number was not asked for, and NaN that it was, and has no value.
"""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from sweep.store.folder import Folder
from sweep.store.schema import KEY
from sweep.support.errors import InputError


def read_extras(folder: Folder, part: Path) -> dict[str, pa.ChunkedArray]:
    """Empty if the part has no side table."""
    if not (path := folder.extras / part.name).exists():
        return {}
    try:
        table = pq.ParquetFile(path).read(use_threads=False)
    except (pa.ArrowException, OSError):
        raise damaged(path) from None
    return {name: table[name] for name in table.column_names if name not in KEY}


def damaged(path: Path) -> InputError:
    return InputError(
        f"{path} is damaged. Copy it again, or delete the part of the same name in trials and "
        "repeat the study's `sweep run`."
    )


def with_columns(table: pa.Table, columns: dict[str, pa.ChunkedArray]) -> pa.Table:
    for name, column in columns.items():
        table = table.append_column(name, column)
    return table
