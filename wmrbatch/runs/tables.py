"""Arrow tables with explicit types, whose schemas carry units.

PyArrow's own conversions from and to NumPy import pandas, which would be a large share of a short
run's time. Plain arrays therefore pass through their buffers.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa


def make_table(columns: Mapping[str, Any], units: Mapping[str, str] | None = None) -> pa.Table:
    """Columns, in order, as a table. Each column's unit is its field's `unit` metadata."""
    arrays = [x if isinstance(x, pa.Array) else _to_arrow(x) for x in columns.values()]
    schema = pa.schema(
        pa.field(name, array.type, metadata={"unit": (units or {}).get(name, "")})
        for name, array in zip(columns, arrays, strict=True)
    )
    return pa.Table.from_arrays(arrays, schema=schema)


def as_columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """An array for each key of the rows."""
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def from_rows(
    rows: Sequence[Mapping[str, Any]], units: Mapping[str, str] | None = None
) -> pa.Table:
    """`make_table`, for rows with the same keys."""
    return make_table(as_columns(rows), units)


def units_of(schema: pa.Schema) -> dict[str, str]:
    """Each column's unit; empty where it has none."""
    return {field.name: (field.metadata or {}).get(b"unit", b"").decode() for field in schema}


def to_numpy(column: pa.ChunkedArray) -> np.ndarray:
    """A column that has no nulls, as an array that may be read-only."""
    array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if pa.types.is_boolean(array.type):
        bits = np.unpackbits(np.frombuffer(array.buffers()[1], np.uint8), bitorder="little")
        return bits[array.offset : array.offset + len(array)].view(bool)
    if pa.types.is_floating(array.type) or pa.types.is_integer(array.type):
        return np.from_dlpack(array)
    return np.array(array.to_pylist())


def _to_arrow(values: Any) -> pa.Array:
    if not isinstance(values, np.ndarray):
        return pa.array(values)
    flat = np.ascontiguousarray(values).ravel()
    buffers: list[np.ndarray]
    if flat.dtype.kind == "b":
        kind, buffers = pa.bool_(), [np.packbits(flat, bitorder="little")]
    elif flat.dtype.kind in "iuf":
        kind, buffers = pa.from_numpy_dtype(flat.dtype), [flat]
    elif flat.dtype.kind == "U":
        texts = [text.encode() for text in flat.tolist()]
        offsets = np.cumsum([0, *map(len, texts)], dtype=np.int32)
        kind, buffers = pa.string(), [offsets, np.frombuffer(b"".join(texts), np.uint8)]
    else:
        return pa.array(flat)
    return pa.Array.from_buffers(kind, len(flat), [None, *map(pa.py_buffer, buffers)])
