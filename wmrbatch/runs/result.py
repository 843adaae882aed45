"""A finished run, as Python sees it."""

from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from wmrbatch.runs.store import Store
from wmrbatch.runs.tables import units_of
from wmrbatch.runs.terminal import printable

if TYPE_CHECKING:
    import pandas as pd


class Tables(ABC):
    """Tables as DataFrames, read when first asked for.

    A table that is not there is empty. Each has its columns' units in `.attrs["units"]`.
    """

    @abstractmethod
    def table(self, name: str) -> "pd.DataFrame":
        """The table `<name>.parquet`."""

    @cached_property
    def rollouts(self) -> "pd.DataFrame":
        """A row per rollout."""
        return self.table("rollouts")

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A row per point and metric."""
        return self.table("summary")

    @cached_property
    def trajectories(self) -> "pd.DataFrame":
        """A row per kept rollout and step."""
        return self.table("trajectories")

    @cached_property
    def trials(self) -> "pd.DataFrame":
        """A row per trial of a tuning."""
        return self.table("trials")

    @cached_property
    def fit(self) -> "pd.DataFrame":
        """A row per parameter of an identification."""
        return self.table("fit")


class Result(Tables):
    """One run's tables, settings and notes. Printing it gives the summary."""

    def __init__(self, store: Store) -> None:
        self._store = store

    @property
    def folder(self) -> Path | None:
        """The run's folder, if it has one."""
        return self._store.folder

    @cached_property
    def info(self) -> dict[str, Any]:
        """The content of `run.json`."""
        return self._store.read_info()

    @cached_property
    def config(self) -> dict[str, Any]:
        """The resolved configuration."""
        return yaml.safe_load(self._store.read_text("config.yaml") or "{}")

    def table(self, name: str) -> "pd.DataFrame":
        """The table `<name>.parquet`."""
        import pandas as pd

        if not self._store.has_table(name):
            return pd.DataFrame()
        table = self._store.read_table(name)
        frame = table.to_pandas()
        frame.attrs["units"] = units_of(table.schema)
        return frame

    def __str__(self) -> str:
        return printable(self._store.read_text("summary.txt") or "").rstrip("\n")

    def __repr__(self) -> str:
        return str(self) or f"<{self.info['command']} run, {self.info['status']}>"
