"""NumPy to Arrow and back, by buffers. PyArrow's own conversions import pandas, which is slow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from sweep.support.arrays import Ints


def from_numpy(values: Any, valid: Any = None) -> pa.Array:
    """Null where `valid` is false."""
    values = np.ascontiguousarray(values)
    mask = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [mask, pa.py_buffer(values)])


def from_texts(texts: Sequence[str], index: Ints) -> pa.Array:
    """texts[index], and null where the index is negative."""
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers).take(
        from_numpy(index, index >= 0)
    )


def as_lists(items: pa.Array, lengths: Ints) -> pa.Array:
    """Null where the length is 0."""
    offsets = np.append(0, np.cumsum(lengths)).astype(np.int32)
    buffers = [pa.py_buffer(np.packbits(lengths > 0, bitorder="little")), pa.py_buffer(offsets)]
    return pa.Array.from_buffers(pa.list_(items.type), len(lengths), buffers, children=[items])


def to_numpy(column: Any) -> Any:
    """Whole numbers, or floats with NaN for null."""
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    mask, data = array.buffers()
    kind = f"{'f' if pa.types.is_floating(array.type) else 'i'}{array.type.byte_width}"
    span = slice(array.offset, array.offset + len(array))
    values = np.frombuffer(data, kind, span.stop)[span]
    if not array.null_count:
        return values
    return np.where(
        np.unpackbits(np.frombuffer(mask, np.uint8), bitorder="little")[span], values, np.nan
    )
