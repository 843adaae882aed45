"""Read a run folder for drawing, in bounded memory however large its tables are."""

import contextlib
import os
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from wmrbatch.errors import InputError
from wmrbatch.runs.store import FolderStore
from wmrbatch.runs.tables import to_numpy, units_of
from wmrbatch.settings import nested
from wmrbatch.settings.yaml_file import read_yaml

_BATCH = 2**16  # rows read at once


class RunFolder:
    """A stored run. A table that it lacks is empty."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._store = folder, FolderStore(folder)
        self.info = self._store.read_info()

    @property
    def name(self) -> str:
        """What the user called it."""
        return Path(os.path.abspath(self.folder)).name

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The resolved configuration, by dotted key."""
        path = self.folder / "config.yaml"
        return nested.flatten(nested.nest(read_yaml(path, "run").settings)) if path.exists() else {}

    @property
    def metrics(self) -> dict[str, dict[str, Any]]:
        """Each metric's `unit`, `higher_is_better` and `is_event`. The first is the headline."""
        return self.info.get("metrics", {})

    def unit(self, name: str) -> str:
        """Of a metric or a parameter."""
        parameters = self.info.get("parameter_units", {})
        return self.metrics[name]["unit"] if name in self.metrics else parameters.get(name, "")

    def text(self, filename: str) -> str:
        """A text file of the run."""
        return self._store.read_text(filename) or ""

    def require(self, *names: str) -> None:
        """Refuse a run that has lost one of these tables."""
        for name in names:
            if not self._store.has_table(name):
                raise InputError(f"run: '{self._store.path(name)}' is missing.")

    def units(self, name: str) -> dict[str, str]:
        """A table's columns, with their units."""
        for part in self._store.part_numbers(name)[:1]:
            with self._opened(name, part) as file:
                return units_of(file.schema_arrow)
        return {}

    def table(
        self,
        name: str,
        columns: Sequence[str] | None = None,
        points: Collection[int] | None = None,
        most: float = np.inf,
    ) -> pd.DataFrame:
        """A table's first `most` rows, of all points or of some."""
        pieces, count = [], 0
        for batch in self.batches(name, columns, points):
            pieces.append(batch.slice(0, int(min(len(batch), most - count))))
            count += len(pieces[-1])
            if count >= most:
                break
        if not pieces:
            return pd.DataFrame(columns=list(columns or self.units(name)))
        return pa.Table.from_batches(pieces).to_pandas()

    def batches(
        self, name: str, columns: Sequence[str] | None = None, points: Collection[int] | None = None
    ) -> Iterator[pa.RecordBatch]:
        """A table, some rows at a time. With `points`, `columns` must include `point`."""
        for part in self._store.part_numbers(name):
            with self._opened(name, part) as file:
                groups = [i for i in range(file.num_row_groups) if _may_hold(file, i, points)]
                for batch in file.iter_batches(_BATCH, groups, columns) if groups else ():
                    if points is not None:
                        found = to_numpy(pa.chunked_array([batch["point"]]))
                        batch = batch.filter(np.isin(found, list(points)))
                    if len(batch):
                        yield batch

    @contextlib.contextmanager
    def _opened(self, name: str, part: int | None) -> Iterator[pq.ParquetFile]:
        path = self._store.path(name, part)
        try:
            with path.open("rb") as stream:
                yield pq.ParquetFile(stream, buffer_size=2**18, pre_buffer=False)
        except (pa.ArrowInvalid, OSError) as error:
            raise InputError(f"run: cannot read '{path}': {error}") from error


def _may_hold(file: pq.ParquetFile, group: int, points: Collection[int] | None) -> bool:
    """False if a row group's statistics rule out all of the points."""
    if points is None:
        return True
    column = file.schema_arrow.get_field_index("point")
    known = file.metadata.row_group(group).column(column).statistics
    return not (known and known.has_min_max) or any(known.min <= p <= known.max for p in points)
