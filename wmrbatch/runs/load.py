"""Every run below a folder, as one set of DataFrames."""

import json
import re
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from wmrbatch.errors import InputError, RunWarning
from wmrbatch.runs.result import Result, Tables
from wmrbatch.runs.store import FolderStore, NewerFormatError
from wmrbatch.settings import nested

_TABLE_COLUMNS = ("run", "point", "rollout", "command", "status")  # no setting takes these names


class Runs(Tables):
    """The tables of several runs, stacked, with `run` and a column for each setting that differs.

    `runs["0"]` is one run's own `Result`.
    """

    def __init__(self, results: Mapping[str, Result]) -> None:
        self._results = dict(results)
        self._settings = {name: _settings_of(result) for name, result in results.items()}

    def __getitem__(self, run: str) -> Result:
        return self._results[run]

    @cached_property
    def settings(self) -> list[str]:
        """The dotted keys of the settings that differ between the runs."""
        every = list(self._settings.values())
        keys = dict.fromkeys(key for settings in every for key in settings)
        return [key for key in keys if any(x.get(key) != every[0].get(key) for x in every)]

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row per run: its name, command and status, and the settings that differ."""
        return pd.DataFrame(
            {"run": name, "command": result.info["command"], "status": result.info["status"]}
            | {key: self._settings[name].get(key) for key in self.settings}
            for name, result in self._results.items()
        )

    def table(self, name: str) -> pd.DataFrame:
        """The table `<name>.parquet` of every run that has one. A missing column is left empty."""
        frames = {run: result.table(name) for run, result in self._results.items()}
        frames = {run: frame for run, frame in frames.items() if len(frame.columns)}
        if not frames:
            return pd.DataFrame()
        # A parameter that is a column in one run has its one value in the others.
        columns = {column for frame in frames.values() for column in frame}
        infos = [self[run].info for run in frames]
        in_tables = [k for x in infos for k in x.get("parameter_values", {}) if k in columns]
        gridded = [k for x in infos for k in x.get("study", {}).get("point_keys", [])]
        keys = list(dict.fromkeys((*self.settings, *in_tables, *gridded * ("point" in columns))))
        stacked = _stack([self._labelled(run, frame, keys) for run, frame in frames.items()])
        stacked.attrs["units"] = _units(
            [frame.attrs["units"] for frame in frames.values()]
            + [{k: u for k, u in x.get("parameter_units", {}).items() if k in keys} for x in infos]
        )
        return stacked

    def _labelled(self, run: str, frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
        result = self[run]
        values = {**result.info.get("parameter_values", {}), **self._settings[run]}
        frame = frame.rename(columns={"run": "log"})  # an identification's own name for a log
        labels = {key: values[key] for key in keys if values.get(key) is not None}
        gridded = [k for k in result.info.get("study", {}).get("point_keys", []) if k not in frame]
        if gridded and "point" in frame:
            source = result.summary if len(result.summary) else result.rollouts
            points = source.drop_duplicates("point").set_index("point")
            labels |= {key: frame["point"].map(points[key]) for key in gridded}
        labels = {"run": run} | {key: x for key, x in labels.items() if key not in frame}
        return pd.concat([pd.DataFrame(labels, index=frame.index), frame], axis=1)

    def __repr__(self) -> str:
        return self.runs.to_string(index=False)


def load(path: str | Path) -> Runs:
    """Read one run, or every run below a folder. An unfinished run gives its finished parts."""
    root = Path(path).expanduser()
    if not root.is_dir():
        raise InputError(f"'{root}' is not a folder.")
    results = {}
    for file in sorted(root.rglob("run.json"), key=lambda file: _natural(file.parent.as_posix())):
        name = file.parent.relative_to(root).as_posix()
        result = Result(FolderStore(file.parent))
        try:
            result.info  # noqa: B018
        except InputError as error:
            if name == "." or isinstance(error, NewerFormatError):
                raise
            warnings.warn(f"passed over {error}", RunWarning, stacklevel=2)
        else:
            results[(root.resolve().name if name == "." else name)] = result
    if not results:
        raise InputError(f"'{root}' holds no run: there is no run.json in or below it.")
    statuses = {name: result.info["status"] for name, result in results.items()}
    if unfinished := [f"{name} ({x})" for name, x in statuses.items() if x != "finished"]:
        message = f"unfinished runs, whose rows may be incomplete: {', '.join(unfinished)}."
        warnings.warn(message, RunWarning, stacklevel=2)
    return Runs(results)


def _natural(name: str) -> list[Any]:
    """A sort key that puts job 2 before job 10."""
    return [int(x) if index % 2 else x for index, x in enumerate(re.split(r"(\d+)", name))]


def _settings_of(result: Result) -> dict[str, Any]:
    """The configuration by dotted key. A list becomes text, which pandas can group by."""
    flat = nested.flatten(result.config, is_leaf=lambda section: "_target_" in section)
    settings = {}
    for key, value in flat.items():
        if isinstance(value, dict):
            value = value["_target_"]
        elif isinstance(value, list):
            value = json.dumps(value, ensure_ascii=False)
        settings[f"{result.info['command']}.{key}" if key in _TABLE_COLUMNS else key] = value
    return settings


def _stack(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Concatenate, without turning flags into objects or integers into floats beside a gap."""
    shared = set.intersection(*(set(frame.columns) for frame in frames))
    nullable = {"b": "boolean", "i": "Int64"}

    def widened(frame: pd.DataFrame) -> pd.DataFrame:
        kinds = {name: x.kind for name, x in frame.dtypes.items() if name not in shared}
        return frame.astype({name: nullable[x] for name, x in kinds.items() if x in nullable})

    return pd.concat(map(widened, frames), ignore_index=True)


def _units(per_run: list[dict[str, str]]) -> dict[str, str]:
    found: dict[str, dict[str, None]] = {}
    for units in per_run:
        for name, unit in units.items():
            found.setdefault(name, {})[unit] = None
    return {name: " or ".join(filter(None, units)) for name, units in found.items()}
