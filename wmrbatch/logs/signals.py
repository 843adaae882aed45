"""Turn a recording into signals in SI units, each on its own clean time axis."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from wmrbatch.errors import InputError
from wmrbatch.logs import damage, planar
from wmrbatch.logs.columns import IMPLIED, SKIP, Reading, in_file_order, scale_of, understand
from wmrbatch.logs.faults import as_typed
from wmrbatch.logs.recordings import Piece, Recording, overlap
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.table import FEWEST_SAMPLES, at_lines


class Signal(NamedTuple):
    """Samples at strictly increasing times. Angles are unwrapped; ticks are the angle turned."""

    t: np.ndarray
    values: np.ndarray

    def at(self, t: np.ndarray) -> np.ndarray:
        """The linear interpolation at these times."""
        return np.interp(t, self.t, self.values)

    @property
    def period(self) -> float:
        """The typical time between samples."""
        return float(np.median(np.diff(self.t)))


class Poses(NamedTuple):
    """What is known of a log's poses besides their values."""

    lines: np.ndarray | None = None  # of each sample of x
    place: str = "line"
    is_apart: bool = False  # in a file of their own, perhaps with another clock
    is_spatial: bool = False  # from a quaternion, of a body that may face any way
    latency: float | None = None  # s from the stamp to the arrival
    odometry: str | None = None  # their topic, if it seems to come from the wheels
    is_shifted: bool = False  # onto the wheels' clock


@dataclass
class Log:
    """One run."""

    name: str
    signals: dict[str, Signal] = field(default_factory=dict)
    readings: list[Reading] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unstated: frozenset[str] = frozenset()  # the kinds of column whose unit only a name implies
    poses: Poses = field(default_factory=Poses)

    def first_of(self, *alternatives: Sequence[str]) -> Sequence[str]:
        """The first of these sets of names that the log has in full."""
        for names in alternatives:
            if all(name in self.signals for name in names):
                return names
        raise InputError(f"'{self.name}' has no {' and '.join(alternatives[0])}, unlike the rest.")

    def reading(self, name: str) -> Reading:
        """How the column of this name was understood."""
        return next(x for x in self.readings if x.name == name)


def read_log(
    recording: Recording,
    settings: LogSettings,
    inferred: Mapping[str, tuple[str, str]] | None = None,
) -> Log:
    """`inferred` gives (unit, reason) for kinds of column whose unit nothing states."""
    log, first = Log(recording.name, warnings=list(recording.warnings)), recording.pieces[0]
    for piece in recording.pieces:
        start = first.span[0] if overlap(first, piece) else piece.span[0]
        _add(log, piece, piece.span[0] - start, settings, inferred)
        if "x" in piece.columns:
            log.poses = log.poses._replace(is_apart=piece.table is not first.table)
    if settings.command is not None and "command" not in log.signals:
        t = next(iter(log.signals.values())).t
        log.signals["command"] = Signal(t, np.full(len(t), settings.command))
        log.readings.append(Reading("", "command", "as given", "log.command"))
    log.warnings += _contradictions(recording, log.readings, settings)
    return log


def renaming(log: Log, true_names: Mapping[str, str], settings: LogSettings) -> str:
    """The `log.columns` to type, under which these columns have their true names."""
    if settings.has_list_of_columns:
        listed = (true_names.get(x.name) or x.name or SKIP for x in log.readings)
        return f"log.columns=[{','.join(listed)}]"
    pairs = {
        f"log.columns.{new}": log.reading(k).column for k, new in true_names.items() if new != k
    }
    return as_typed(pairs, settings)


def _add(
    log: Log, piece: Piece, start: float, settings: LogSettings, inferred: Mapping | None
) -> None:
    table, columns = piece.table, piece.columns
    readings = {name: understand(table, x, settings, inferred) for name, x in columns.items()}
    log.unstated |= {columns[k].quantity.kind for k, x in readings.items() if x.reason == IMPLIED}
    rows, notes = _rows_in_order(piece)
    t = piece.clock.t[rows] - piece.clock.t[rows[0]] + start
    values = {name: table.numbers(x.position)[rows] for name, x in columns.items()}
    scales = {k: scale_of(x.quantity.kind, readings[k].unit, settings) for k, x in columns.items()}
    lines = table.cells.index.to_numpy()[rows]

    def warn(what: str, where: np.ndarray) -> None:
        if where.size:
            times = ", ".join(f"{x:.6g}" for x in t[where][:12]) + ", …" * (where.size > 12)
            place = at_lines(lines[where], table.place)
            log.warnings.append(f"'{table.name}': {what}, at {place} (t = {times} s).")

    if "qw" in columns:
        flat, y_is_up = planar.flattened(values, table.y_is_up)
        values = {k: x for k, x in values.items() if k not in planar.SPATIAL} | flat
        scales["theta"] = 1.0
        notes += ["y is up, so the floor's y is -z"] * y_is_up
    if {"x", "y", "theta"} <= values.keys():
        known = np.flatnonzero(np.isfinite(values["x"] + values["y"]))
        blank = known[damage.placeholders(*(values[k][known] * scales[k] for k in "xy"))]
        warn("left out poses of zero that only hold a place", blank)
        for name in ("x", "y", "theta"):
            values[name][blank] = np.nan

    for name, logged in values.items():
        kept = np.flatnonzero(np.isfinite(logged))
        own = logged[kept] * (-1 if name in settings.flip else 1)
        kind = columns[name].quantity.kind if name in columns else "angle"
        if kind == "ticks":
            own, cause, wrong = _counts_so_far(t[kept], own, readings[name].unit)
            warn(f"{name} {cause}", kept[wrong])
        elif kind == "speed" and not columns[name].quantity.is_held:
            wrong = damage.spikes(own)[0]
            named = wrong & ((own != 0) | (kept > kept[0]))  # a first zero may well be true
            warn(f"left out {named.sum()} spike(s) in {name}", kept[named])
            kept, own = kept[~wrong], own[~wrong]
        own = np.unwrap(own * scales[name]) if kind == "angle" else own * scales[name]
        latest = np.append(np.diff(t[kept]) > 0, True)[: len(kept)]  # of rows with one time
        if latest.sum() < (columns[name].quantity.fewest if name in columns else FEWEST_SAMPLES):
            raise InputError(f"'{log.name}': {name} has too few sound values at different times.")
        log.signals[name] = Signal(t[kept][latest], own[latest])
        if name == "x":
            odometry = table.odometry
            log.poses = Poses(
                lines[kept][latest], table.place, False, "qw" in columns, table.latency, odometry
            )
    log.readings += in_file_order(table, columns, readings, settings.flip, piece.clock.reading)
    log.notes += [*table.notes, *filter(None, [piece.clock.note]), *notes]
    log.warnings += table.warnings


def _counts_so_far(
    t: np.ndarray, ticks: np.ndarray, unit: str
) -> tuple[np.ndarray, str, np.ndarray]:
    """From the first row; and what was mended where."""
    if unit == "per_sample":
        wrong, usual = damage.spikes(ticks, least=3.0)
        wrong &= np.abs(ticks) > np.abs(usual).max()  # a late row has more ticks, and rightly
        wrong &= np.diff(t, prepend=t[0]) < 1.5 * np.median(np.diff(t))
        steps, cause = np.where(wrong, usual, ticks), "has spikes, which were smoothed over"
    else:
        turn = {"rad": [math.tau], "deg": [360.0]}.get(unit, [])
        steps, wrong = damage.counted(t, ticks, *turn)
        cause = "restarts or leaps, which was smoothed over"
    return np.cumsum(steps) - steps[0], cause, wrong


def _rows_in_order(piece: Piece) -> tuple[np.ndarray, list[str]]:
    """The rows that are no copy of another, sorted by time."""
    t, table = piece.clock.t, piece.table
    values = [t, *(table.numbers(column.position) for column in piece.columns.values())]
    copies = pd.DataFrame(np.column_stack(values)[piece.rows]).duplicated().to_numpy()
    rows = piece.rows[~copies]
    counts = {
        "dropped {} repeated row(s)": copies.sum(),
        "dropped {} row(s) with no time": np.isnan(t).sum(),
        "sorted {} row(s) by time": (np.diff(t[rows]) < 0).sum(),
    }
    notes = [text.format(count) for text, count in counts.items() if count and not table.meanings]
    return rows[np.argsort(t[rows], kind="stable")], notes


def _contradictions(
    recording: Recording, readings: Sequence[Reading], settings: LogSettings
) -> list[str]:
    """A unit in `log.units` that no column took, since each header states another."""
    kinds = {k: x.quantity.kind for piece in recording.pieces for k, x in piece.columns.items()}
    found = []
    for kind in dict.fromkeys(("time", *kinds.values())):
        given = getattr(settings.units, kind, None)
        own = [x for x in readings if (kinds | {"t": "time"}).get(x.name) == kind]
        if given and own and all(x.unit != given for x in own) and "date" not in own[0].reason:
            found.append(
                f"log.units.{kind}={given} contradicts the header '{own[0].column}', which says "
                f"{own[0].unit}. The header was followed; if it is wrong, correct it in the file."
            )
    return found
