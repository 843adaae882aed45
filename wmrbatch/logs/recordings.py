"""Sort the rows of some tables into runs, with just the columns that a model needs.

A clock that restarts, or stands still for long, ends a run. Files with different sensors join.
"""

import dataclasses
import difflib
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wmrbatch.errors import InputError, unknown
from wmrbatch.logs.clock import Clock, read_clock, stretches
from wmrbatch.logs.columns import Column, choice_faults, find_all, unit_faults
from wmrbatch.logs.faults import Fault, refusal
from wmrbatch.logs.planar import SPATIAL
from wmrbatch.logs.quantities import CLOCK, Quantity
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.table import FEWEST_SAMPLES, Table

PAUSE = 20  # usual periods without a sample
_SHORTEST_PAUSE = 0.5  # s, that ends a run
_POSE = {"x", "y", "theta", *SPATIAL}


class Need(NamedTuple):
    """Sets of names of which any one will do, the best first."""

    alternatives: Sequence[Sequence[str]]
    optional: bool = False


@dataclass(frozen=True, eq=False)
class Piece:
    """Some rows of one table, and the columns that have values there."""

    table: Table
    clock: Clock
    rows: np.ndarray
    columns: dict[str, Column]
    number: int  # among the pieces of its table

    @property
    def span(self) -> tuple[float, float]:
        """Its first and last time, on a clock that other files may share."""
        t = self.clock.t[self.rows]
        return self.clock.origin + t.min(), self.clock.origin + t.max()

    def cut(self, rows: np.ndarray) -> "Piece":
        """With these rows instead."""
        columns = {
            name: x
            for name, x in self.columns.items()
            if self.table.filled(x.position)[rows].sum() >= x.quantity.fewest
        }
        return dataclasses.replace(self, rows=rows, columns=columns)


class Recording(NamedTuple):
    """One run. The first piece has its wheels or speeds, and its clock is the run's."""

    name: str
    pieces: Sequence[Piece]
    warnings: Sequence[str] = ()

    def has(self, name: str) -> bool:
        """Whether a piece has this column."""
        return any(name in piece.columns for piece in self.pieces)


def recordings(
    tables: Sequence[Table], quantities: Sequence[Quantity], needs: Sequence[Need], log: LogSettings
) -> list[Recording]:
    """The first of the `needs` is the motion. Raises one error for all that a run lacks."""
    found = find_all(tables, (*CLOCK, *quantities), log)
    known = [x.name for x in quantities if any(x.name in columns for columns in found)]
    for name in set(log.flip) - {*known, *["theta"] * ("qw" in known)}:
        raise unknown("name in log.flip", name, known)
    pieces, clock_faults, warnings = [], {}, []
    for table, columns in zip(tables, found, strict=True):
        measured = {name: x for name, x in columns.items() if name in known}
        if known and not measured:
            warnings.append(f"'{table.name}' has no column that is needed, and is not used.")
            continue
        clock, clock_faults[table] = read_clock(table, columns, log)
        parts = stretches(clock.t)
        whole = Piece(table, clock, parts[0], measured, 0)
        long = [x for x in parts if len(x) >= FEWEST_SAMPLES] or [max(parts, key=len)]
        pieces += [dataclasses.replace(whole.cut(x), number=k) for k, x in enumerate(long)]
        if len(parts) > 1:
            where = table.at([rows[0] for rows in parts[1:]])
            warnings.append(f"'{table.name}': the clock starts again at {where}, and so a new run.")

    runs: list[Recording] = []
    for group in _joined(pieces, needs[0]):
        name = " + ".join(dict.fromkeys(piece.table.name for piece in group))
        names, faults = _chosen(group, needs, log)
        if faults := [x for piece in group for x in clock_faults[piece.table]] + faults:
            raise refusal(name, faults, log)
        group = [
            dataclasses.replace(x, columns={k: y for k, y in x.columns.items() if k in names})
            for x in group
        ]
        runs += _between_pauses(name, [x for x in group if x.columns], names)
    counts = [run.name for run in runs]
    runs = [
        run._replace(name=f"{run.name}, from {run.pieces[0].table.at(run.pieces[0].rows[:1])}")
        if counts.count(run.name) > 1
        else run
        for run in runs
    ]
    return [runs[0]._replace(warnings=[*warnings, *runs[0].warnings]), *runs[1:]]


def _joined(pieces: Sequence[Piece], motion: Need) -> list[list[Piece]]:
    """Give each piece with the motion those that have other sensors and suit it best."""
    firsts = [names[0] for names in motion.alternatives]
    lead = next((name for name in firsts if any(name in x.columns for x in pieces)), None)
    if any(x.columns and x.columns.keys() <= _POSE and not x.table.odometry for x in pieces):
        pieces = [_without_odometry(piece) for piece in pieces]
    groups = [[piece] for piece in pieces if lead in piece.columns]
    others = [piece for piece in pieces if lead not in piece.columns]
    joined_to: dict[Piece, list[Piece]] = defaultdict(list)
    pairs = itertools.product(groups, others)
    for group, other in sorted(pairs, key=lambda x: _likeness(x[0][0], x[1]), reverse=True):
        # One long recording of poses may serve several runs, which then follow each other.
        is_free = all(
            overlap(group[0], other) and not overlap(group[0], x) for x in joined_to[other]
        )
        if is_free and not any(other.columns.keys() & piece.columns.keys() for piece in group):
            joined_to[other].append(group[0])
            group.append(other)
    groups += [[piece] for piece in others if not joined_to[piece]]
    return sorted(groups, key=lambda group: pieces.index(group[0]))


def _without_odometry(piece: Piece) -> Piece:
    if not piece.table.odometry:
        return piece
    columns = {name: x for name, x in piece.columns.items() if name not in _POSE}
    return dataclasses.replace(piece, columns=columns)


def overlap(one: Piece, other: Piece) -> bool:
    """Whether half of the shorter lies within the other, by their clocks."""
    (a, b), (c, d) = one.span, other.span
    return min(b, d) - max(a, c) > 0.5 * min(b - a, d - c)


def _likeness(one: Piece, other: Piece) -> tuple[bool, bool, float, int]:
    a, b = one.table.name, other.table.name
    same_numbers = re.findall(r"\d+", a) == re.findall(r"\d+", b)
    alike = difflib.SequenceMatcher(None, a, b).ratio()
    return overlap(one, other), same_numbers, alike, -abs(one.number - other.number)


def _chosen(
    group: Sequence[Piece], needs: Sequence[Need], log: LogSettings
) -> tuple[list[str], list[Fault]]:
    """For each need, the first alternative that can be read as it is, or else what one lacks."""
    held = {name: (x.table, column) for x in group for name, column in x.columns.items()}
    present = held.keys() | ({"command"} if log.command is not None else set())

    def faults_of(names: Sequence[str]) -> list[Fault]:
        own = [held[name] for name in names if name in held]
        return [x for pair in own for x in (*choice_faults(*pair), *unit_faults(*pair, log))]

    def is_used(name: str) -> bool:
        table, column = held[name]
        return bool(np.nansum(np.abs(table.numbers(column.position))))

    chosen: list[str] = []
    faults: list[Fault] = []
    for need in needs:
        whole = [names for names in need.alternatives if present >= set(names)]
        whole = [names for names in whole if not need.optional or any(map(is_used, names))]
        if whole:
            names = next((names for names in whole if not faults_of(names)), whole[0])
        elif need.optional:
            continue
        else:
            names = min(need.alternatives, key=lambda x: len(set(x) - present))
            faults.append(_missing(group, [name for name in names if name not in present], need))
        chosen += names
        faults += faults_of(names)
    return chosen, faults


def _missing(group: Sequence[Piece], names: Sequence[str], need: Need) -> Fault:
    unused = [
        x.table.label(place) + f" ({place + 1})" * isinstance(x.table.typed(place), int)
        for x in group
        for place in x.table.cells
        if x.table.filled(place).any()
        and place not in [column.position for column in x.columns.values()]
        and x.table.label(place) != getattr(x.clock.reading, "column", None)
    ]
    others = [x for x in need.alternatives if not set(names) & set(x) and len(x) < 5][:2]
    cause = f"it has no column of values for {' and '.join(names)}"
    cause += "".join(f", nor {' and '.join(x)}" for x in others if "x" not in x) + "."
    if names == ["command"]:
        cause += " A log of one step can be given its command."
        if not unused:
            return Fault(cause, {"log.command": "<command>"})
        cause += " That is log.command=<command>."
    if not unused:
        return Fault(f"{cause} Name the file that has them in log.files too.")
    listed = ", ".join(unused[:20]) + ", …" * (len(unused) > 20)
    pairs = {f"log.columns.{name}": "<header>" for name in names}
    return Fault(f"{cause} Not yet named in log.columns: {listed}.", pairs)


def _between_pauses(name: str, group: Sequence[Piece], names: Sequence[str]) -> Iterator[Recording]:
    """Nothing is known of what happened in a pause, or of how long a clock's jump took."""
    held = {k: (piece, x) for piece in group for k, x in piece.columns.items()}
    first, column = next(held[k] for k in names if k in held and not held[k][1].quantity.is_held)
    table, t = first.table, first.clock.t
    rows = first.rows[table.filled(column.position)[first.rows]]
    rows = rows[np.argsort(t[rows], kind="stable")]
    steps = np.diff(t[rows])
    if np.count_nonzero(steps) < FEWEST_SAMPLES - 1:
        raise InputError(f"'{name}': the time hardly changes; is the right column taken for t?")
    gaps = np.flatnonzero(steps > max(PAUSE * np.median(steps[steps > 0]), _SHORTEST_PAUSE))
    part = np.searchsorted(t[rows[gaps]] + steps[gaps] / 2, t[first.rows])
    parts = [first.cut(first.rows[part == k]) for k in range(len(gaps) + 1)]
    parts = [x for x in parts if x.columns.keys() == first.columns.keys()]
    if not parts:
        raise InputError(f"'{name}' has no stretch of {FEWEST_SAMPLES} rows without a pause.")
    warnings = []
    if gaps[:1].tolist() == [0]:
        warnings.append(f"'{name}': left out {table.at(rows[:1])}, which is long before the rest.")
    if (later := gaps[gaps > 0]).size and not table.has_tests:
        where = table.at(rows[later + 1])
        warnings.append(
            f"'{name}': the clock jumps ahead, or the log pauses, at {where}, by up to "
            f"{steps[later].max():.3g} s. Each stretch is taken as a run of its own."
        )
    for k, piece in enumerate(parts):
        yield Recording(name, [piece, *(x for x in group if x is not first)], warnings * (k == 0))
