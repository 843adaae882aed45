"""The mecanum robot's command-to-speed curve and delay, from runs timed with a stopwatch.

    time = delay + (angle that the wheels turn) / speed(command)

The curve is a line from the dead band, with a bend half-way if the runs clearly show one. Turning
on the spot has the same curve times an efficiency.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from wmrbatch.errors import InputError
from wmrbatch.logs.columns import choice_faults, find_all, in_file_order, understand, unit_faults
from wmrbatch.logs.faults import refusal
from wmrbatch.logs.quantities import UNITS, Quantity
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.signals import Log
from wmrbatch.logs.table import Table
from wmrbatch.models.wheeled import mecanum
from wmrbatch.models.wheeled.mecanum_drive import Robot
from wmrbatch.models.wheeled.speed_curve import Measurement, speed_at
from wmrbatch.studies.identify.findings import Comparison, Findings, derived, estimate
from wmrbatch.studies.identify.problem import Problem, Unknown, Values, by_jax, evaluate
from wmrbatch.studies.identify.uncertainty import SEGMENTS, Fit, fit

_COMMAND = Quantity("command", "command", "pwm duty")
_QUANTITIES = (
    _COMMAND,
    Quantity("drive_time", "time", "time_for_1_m time_1_m"),
    Quantity("turn_time", "time", "time_for_one_turn time_for_1_turn"),
    Quantity("duration", "time", "time t"),
    Quantity("distance", "position"),
    Quantity("angle", "angle", needs_unit=True),
)
_GAIN, _DEAD_BAND, _DELAY = "gain", "robot.dead_band", "delay"
_TURNING, _BEND = "turning efficiency", "bend"
_FEWEST_RUNS = 4


class _Runs(NamedTuple):
    file: np.ndarray
    command: np.ndarray
    duration: np.ndarray
    wheel_angle: np.ndarray
    turning: np.ndarray


def is_timed(table: Table, settings: LogSettings) -> bool:
    """Whether the table lists timed runs: it has a command, and no position."""
    given = settings.columns.split(",") if isinstance(settings.columns, str) else settings.columns
    names = given if isinstance(given, list) else table.header or []
    names = [*map(str, names), *(given if isinstance(given, Mapping) else ())]
    return any(map(_COMMAND.matches, names)) and not any(
        map(Quantity("x", "position").matches, names)
    )


def identify(tables: Sequence[Table], settings: LogSettings, params: Any) -> Findings:
    """Fit the curve and the delay to all the rows."""
    logs, rows = zip(*(_read(table, settings, params.robot) for table in tables), strict=True)
    joined = [(file, *row) for file, own in enumerate(rows) for row in own]
    if len(joined) < _FEWEST_RUNS:
        raise InputError(
            f"log.files: {len(joined)} timed run(s); at least {_FEWEST_RUNS} are needed."
        )
    if len({command for _, command, *_ in joined}) < 2:
        raise InputError("log.files: all runs have one command; a curve needs at least two.")
    runs = _Runs(*map(np.array, zip(*sorted(joined), strict=True)))
    unknowns, index = _unknowns(runs, params), np.arange(len(joined))
    where = runs.file, index % SEGMENTS, index % 5, 0 * index
    groups = "timed runs" if len(index) <= SEGMENTS else "groups of timed runs"
    problem = Problem(unknowns, by_jax(_residuals, runs), *where, [1e-3], groups)
    one_kind = runs.turning.all() or not runs.turning.any()
    held = {x.name: x.nominal for x in unknowns if x.name == _TURNING and one_kind}
    result = fit(problem, held)
    if abs(result.values[_BEND]) <= result.interval(_BEND).half_width or not result.values[_BEND]:
        result = fit(problem, held | {_BEND: 0.0})

    findings = Findings(logs)
    shown = [_GAIN, _DEAD_BAND, _DELAY, *[_TURNING] * (not one_kind)]
    findings.add([estimate(result, name) for name in shown])
    findings.adopt(_DEAD_BAND, believed="estimator.dead_band")
    findings.adopt_delay(_DELAY)
    for turning in np.unique(runs.turning):
        if estimate(result, _GAIN).determined:
            _adopt_table(findings, result, runs, bool(turning))
        findings.comparisons.append(_comparison(result, runs, bool(turning)))
    return findings


def _read(table: Table, settings: LogSettings, robot: Robot) -> tuple[Log, list[tuple]]:
    """How the table was understood, and (command, duration, wheel angle, turning) of each run."""
    (columns,) = find_all([table], _QUANTITIES, settings)
    each = ((*choice_faults(table, x), *unit_faults(table, x, settings)) for x in columns.values())
    if faults := [fault for own in each for fault in own]:
        raise refusal(table.name, faults, settings)
    readings = {name: understand(table, column, settings) for name, column in columns.items()}
    cells = {
        name: np.abs(table.numbers(column.position))
        * UNITS[column.quantity.kind][readings[name].unit]
        for name, column in columns.items()
    }
    empty = np.full(len(table.cells), np.nan)
    kinds = [
        (cells.get("drive_time", empty), np.ones_like(empty), False),
        (cells.get("turn_time", empty), np.full_like(empty, 2 * math.pi), True),
        (cells.get("duration", empty), cells.get("distance", empty), False),
        (cells.get("duration", empty), cells.get("angle", empty), True),
    ]
    commands, rows = cells.get("command", empty), {}
    for kind, (durations, amounts, turning) in enumerate(kinds):
        for i in np.flatnonzero(np.isfinite(durations) & (amounts > 0)):
            place = f"'{table.name}', {table.at([int(i)])}"
            if not (commands[i] > 0 and durations[i] > 0):
                raise InputError(f"{place}: a timed run needs a command and a time above zero.")
            if kind == 3 and (2, i) in rows:
                raise InputError(f"{place}: give a distance or an angle, not both.")
            ahead, turn = (0.0, amounts[i]) if turning else (amounts[i], 0.0)
            angle = mecanum.inverse(ahead, 0.0, turn, robot.wheel_radius, robot.lx, robot.ly)[1]
            rows[kind, i] = (commands[i], durations[i], angle, turning)
    if not rows:
        raise InputError(
            f"log.columns: '{table.name}' has no timed runs. Beside command they need drive_time "
            "(for 1 m), turn_time (for one turn), or duration with distance or angle."
        )
    log = Log(table.name, {}, in_file_order(table, columns, readings), table.notes, table.warnings)
    return log, list(rows.values())


def _unknowns(runs: _Runs, params: Any) -> list[Unknown]:
    robot, least, most = params.robot, float(runs.command.min()), float(runs.command.max())
    dead_band = robot.dead_band if robot.dead_band < 0.9 * least else 0.0
    ahead, around = (
        float(speed_at(table, dead_band, most)) for table in (robot.drive_table, robot.turn_table)
    )
    gain = float(np.median(runs.wheel_angle / runs.duration / runs.command))
    delay, soonest = float(robot.total_delay(params.time_step)), float(runs.duration.min())
    commands, lengths = "time more commands", "time a short and a long run at each command"
    both = "time drives and turns at the same commands"
    efficiency = 1.0 if runs.turning.all() else around / ahead
    return [
        Unknown(_GAIN, "rad/s per count", ahead / (most - dead_band), gain, 0, math.inf, commands),
        Unknown(_TURNING, "", efficiency, 1.0, 0.1, 3.0, both),
        Unknown(_DEAD_BAND, "counts", dead_band, least / 5, 0, 0.95 * least, commands, least / 2),
        Unknown(_DELAY, "s", delay, soonest / 10, 0, soonest, lengths, margin=0.15),
        Unknown(_BEND, "", 0.0, 0.0, -0.5, 0.5, commands, margin=0.1),
    ]


def _table(values: Values, runs: _Runs) -> tuple[Measurement, Measurement]:
    """The curve for driving straight, at the middle and the largest of the commands."""
    most = runs.command.max()
    middle = 0.5 * runs.command.min() + 0.5 * most
    return (
        Measurement(middle, values[_GAIN] * (middle - values[_DEAD_BAND]) * (1 + values[_BEND])),
        Measurement(most, values[_GAIN] * (most - values[_DEAD_BAND])),
    )


def _residuals(values: Values, runs: _Runs) -> Array:
    """Errors of time, relative, because a slow run varies more."""
    speed = speed_at(_table(values, runs), values[_DEAD_BAND], jnp.asarray(runs.command))
    speed = speed * jnp.where(runs.turning, values[_TURNING], 1.0)
    return (values[_DELAY] + runs.wheel_angle / speed) / runs.duration - 1


def _adopt_table(findings: Findings, result: Fit, runs: _Runs, turning: bool) -> None:
    name = "turn_table" if turning else "drive_table"
    table = []
    for row, knot in enumerate((0, 1) if result.values[_BEND] else (1,)):

        def speed(values: Values, knot: int = knot) -> Any:
            return _table(values, runs)[knot].speed * (values[_TURNING] if turning else 1)

        key, command = f"robot.{name}.{row}.speed", _table(result.values, runs)[knot].command
        found = derived(result, key, "rad/s", speed, [_GAIN])
        findings.add([found._replace(note=f"at command {command:g}")])
        findings.vary(key)
        table.append([float(command), float(f"{found.value:.7g}")])
    for section in ("robot", "estimator"):
        findings.settings[f"{section}.{name}"] = table
        findings.settings[f"{section}.dead_band"] = result.values[_DEAD_BAND]


def _comparison(result: Fit, runs: _Runs, turning: bool) -> Comparison:
    """The times of the turns, or of the drives."""
    rows, name = runs.turning == turning, "turn_time" if turning else "drive_time"

    def predict(values: Values) -> np.ndarray:
        return ((evaluate(_residuals, values, runs)[0] + 1) * runs.duration)[rows, None]

    where = runs.file[rows], runs.command[rows], result.problem.fold[rows]
    measured = runs.duration[rows, None]
    return Comparison(name, "s", (name,), *where, measured, predict, result, abscissa="command")
