"""Parquet. A small file can hold a huge table, so its size is checked before it is read."""

from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.table import Table, check_size, refusing

_LONGEST_TEXT = 64  # more is neither a number nor a time


def read(path: Path, name: str, settings: LogSettings) -> list[Table]:
    """Its table, with an index that has a name as a column."""
    with refusing(path, "Parquet"):
        facts = pq.read_metadata(path)
        groups = [facts.row_group(k) for k in range(facts.num_row_groups)]
        cells = sum(x.column(k).num_values for x in groups for k in range(x.num_columns))
        check_size(name, facts.num_rows, cells, sum(x.total_byte_size for x in groups))
        schema = facts.schema.to_arrow_schema()
        flat = [x.name for x in schema if not pa.types.is_nested(x.type)]
        table = pq.ParquetFile(path, read_dictionary=flat).read(flat)
        frame = table.select([x for x in flat if _is_short(table[x])]).to_pandas()
    frame = frame.reset_index(drop=not any(frame.index.names))
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("category"), "string"))
    header = [str(column) for column in frame.columns]
    cells = frame.set_axis(range(len(header)), axis=1).set_axis(range(1, len(frame) + 1))
    unnamed = all(column.isdigit() for column in header)
    return [Table(name, None if unnamed else header, cells, decimal=settings.decimal, place="row")]


def _is_short(column: pa.ChunkedArray) -> bool:
    texts = [x.dictionary for x in column.chunks] if pa.types.is_dictionary(column.type) else []
    return all((pc.max(pc.binary_length(x)).as_py() or 0) <= _LONGEST_TEXT for x in texts)
