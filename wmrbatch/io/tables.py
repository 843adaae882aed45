"""Arrow tables with explicit types, whose schemas carry units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa


def make_table(columns: Mapping[str, Any], units: Mapping[str, str] | None = None) -> pa.Table:
    """Columns, in order, as a table. Each column's unit is its field's `unit` metadata."""
    arrays = [x if isinstance(x, pa.Array) else _array(x) for x in columns.values()]
    schema = pa.schema(
        pa.field(name, array.type, metadata={"unit": (units or {}).get(name, "")})
        for name, array in zip(columns, arrays, strict=True)
    )
    return pa.Table.from_arrays(arrays, schema=schema)


def _array(values: Any) -> pa.Array:
    return pa.array(np.ravel(values) if isinstance(values, np.ndarray) else values)


def units_of(schema: pa.Schema) -> dict[str, str]:
    """Each column's unit; empty where it has none."""
    return {field.name: (field.metadata or {}).get(b"unit", b"").decode() for field in schema}
