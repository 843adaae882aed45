"""A differential-drive robot's two motors, from their commands and the encoders or the poses."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wmrbatch.errors import InputError
from wmrbatch.logs.quantities import Quantity
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.signals import Log, Signal
from wmrbatch.studies.identify import noise, response
from wmrbatch.studies.identify.bench import Response
from wmrbatch.studies.identify.findings import Estimate, Findings, derived, estimate
from wmrbatch.studies.identify.motor_fit import (
    ACCELERATION,
    BREAKAWAY,
    DEAD_BAND,
    DEAD_BAND_GAP,
    DELAY,
    GAIN,
    GAIN_GAP,
    LAG,
    LIMIT,
    TRACK,
    TURNING,
    UNDERSTEER,
    MotorFit,
    fit_motors,
    guesses,
    of_wheel,
    report_motors,
)
from wmrbatch.studies.identify.odometry import odometry, wheel_names

_WHEELS = ("r", "l")
_SIGNALS = ("wheel_r", "wheel_l")
_COMMANDS = {"rad/s": "wheel_cmd", "pwm": "pwm", "V": "voltage"}  # their columns, by unit
QUANTITIES = (
    *(Quantity(f"wheel_cmd_{w}", "speed", f"cmd_{w} rpm_cmd_{w}") for w in _WHEELS),
    *(Quantity(f"pwm_{w}", "command", f"duty_{w} pwm_cmd_{w}") for w in _WHEELS),
    *(Quantity(f"voltage_{w}", "voltage", f"volts_{w} voltage_cmd_{w}") for w in _WHEELS),
    Quantity("v_cmd", "command", "cmd_linear cmd_vel_linear_x"),
    Quantity("omega_cmd", "command", "cmd_angular cmd_vel_angular_z"),
)
_TWIST = ["v_cmd", "omega_cmd"]
_SPAN = 0.5  # s, over which poses are differenced to rise above their noise


def command_columns(robot: Any) -> list[list[str]]:
    """The sets of columns that can be the commands, first that in the robot's own unit."""
    own = robot.command_unit or "rad/s"
    pairs = [[f"{_COMMANDS[x]}_{w}" for w in _WHEELS] for x in dict.fromkeys((own, *_COMMANDS))]
    return pairs + [_TWIST] * (own == "rad/s")  # a twist says nothing of volts or pwm


def _split_twists(logs: Sequence[Log], robot: Any) -> None:
    """Add the wheels' commands that the robot made of a twist, by the geometry that it has."""
    for log in (log for log in logs if _TWIST[0] in log.signals):
        speed, turn_rate = (log.signals[name] for name in _TWIST)
        wheels = robot.geometry.wheels(speed.values, turn_rate.at(speed.t))
        log.signals |= {
            f"wheel_cmd_{w}": Signal(speed.t, x) for w, x in zip(_WHEELS, wheels, strict=True)
        }
        log.notes.append(
            "the twist is taken to be shared out by robot.wheel_radius and base_diameter"
        )


def has_commands(log: Log) -> bool:
    """Whether the log has a command for either wheel."""
    return any(x.name in log.signals for x in QUANTITIES)


def from_wheels(findings: Findings, params: Any, settings: LogSettings, averaged: bool) -> None:
    """Add the motors. The logged speeds are means over a sample if they are `averaged`."""
    responses = []
    _split_twists(findings.logs, params.robot)
    for run, log in enumerate(findings.logs):
        if has_commands(log):
            (right, span), (left, _) = (
                response.measured(log, x, averaged) for x in wheel_names(log, _WHEELS)
            )
            responses += _responses(findings, run, [right, left], span, params, settings)
    _report(findings, fit_motors(responses, guesses(params.robot, params.time_step)), params)


def from_poses(logs: Sequence[Log], params: Any, settings: LogSettings) -> Findings:
    """All that poses and commands show without encoders."""
    findings, robot, responses = Findings(logs), params.robot, []
    _split_twists(logs, robot)
    rolled = [_rolled(findings, log, params) for log in logs]
    for run, angles in enumerate(rolled):
        t = angles[0].t
        since = t[
            np.maximum(np.searchsorted(t, t - _SPAN), 1).clip(max=np.arange(len(t)).clip(1)) - 1
        ]
        speeds = [Signal(t[1:], (x.values - x.at(since))[1:] / (t - since)[1:]) for x in angles]
        responses += _responses(findings, run, speeds, (t - since)[1:], params, settings)
    found = fit_motors(responses, guesses(robot, params.time_step), with_track=True)

    radius, track = robot.wheel_radius, robot.base_diameter
    note = "without encoders it cannot be told from the motors' gain, which takes up its error"
    findings.add([Estimate("robot.wheel_radius", "m", radius, radius, note=note)])
    findings.add(
        [derived(found.result, "robot.base_diameter", "m", lambda x: track * x[TRACK], [TRACK])]
    )
    findings.adopt("robot.base_diameter", believed="estimator.base_diameter")
    _add_pose_noise(findings, logs, params)
    _report(findings, found, params)
    delay = findings.row(DELAY)
    note = "without encoders, this includes the poses' latency"
    findings.estimates[findings.estimates.index(delay)] = delay._replace(note=delay.note or note)
    return findings


def _as_if_obeyed(log: Log, params: Any) -> Log:
    """The log with its commands in place of its wheels, for `odometry` to clean the poses by."""
    commands = _commands(log, params)[1]
    wheels = {name: log.signals[x] for name, x in zip(_SIGNALS, commands, strict=True)}
    return dataclasses.replace(log, signals=log.signals | wheels)


def _rolled(findings: Findings, log: Log, params: Any) -> list[Signal]:
    """The wheels' angles that would give the poses, on a robot of the guessed size."""
    data, notes = odometry([_as_if_obeyed(log, params)], _WHEELS)
    findings.warnings += notes
    ahead, _, turn = np.cumsum(np.vstack([np.zeros(3), data.moved_between_poses()]), axis=0).T
    return [Signal(data.t, angle) for angle in params.robot.geometry.wheels(ahead, turn)]


def _add_pose_noise(findings: Findings, logs: Sequence[Log], params: Any) -> None:
    """From third differences, in which smooth motion all but vanishes."""
    data = odometry([_as_if_obeyed(log, params) for log in logs], _WHEELS)[0]
    thirds = np.diff(data.pose, 3, axis=0)[data.run[3:] == data.run[:-3]]
    for name, unit, part in (
        ("noise_pos", "m", thirds[:, :2]),
        ("noise_angle", "rad", thirds[:, 2]),
    ):
        row = noise.level(
            f"estimator.{name}", unit, getattr(params.estimator, name), noise.white_variance(part)
        )
        findings.add([row])
        findings.settings |= {row.parameter: row.value} if row.determined else {}
    period = np.median(np.diff(data.t))
    if period > 1.5 * logs[0].signals[_commands(logs[0], params)[1][0]].period:
        findings.settings["robot.pose_rate"] = float(1 / period)


def _commands(log: Log, params: Any) -> tuple[str, Sequence[str]]:
    """The commands' unit and columns. Plain `wheel_cmd` columns are in the robot's own unit."""
    own = params.robot.command_unit or "rad/s"
    choices = {unit: [f"{_COMMANDS[unit]}_{w}" for w in _WHEELS] for unit in (own, *_COMMANDS)}
    names = log.first_of(*choices.values())
    unit = next(unit for unit, columns in choices.items() if columns == names)
    return own if unit == "rad/s" else unit, names


def _responses(
    findings: Findings,
    run: int,
    speeds: Sequence[Signal],
    span: np.ndarray,
    params: Any,
    settings: LogSettings,
) -> list[Response]:
    log = findings.logs[run]
    unit, commands = _commands(log, params)
    if unit != _commands(next(filter(has_commands, findings.logs)), params)[0]:
        raise InputError(f"'{log.name}' has its commands in {unit}, unlike the logs before it.")
    whole = response.response(run, log, commands, speeds, span)
    response.refuse_miswired(whole, log, commands, _SIGNALS, settings)
    return response.between_pauses(whole)


def _report(findings: Findings, found: MotorFit, params: Any) -> None:
    result, values = found.result, found.result.values
    report_motors(findings, found, _SIGNALS)
    turning = derived(
        result, "robot.turn_time_constant", "s", lambda x: x[LAG] * x[TURNING], [TURNING]
    )
    gain, dead_band = estimate(result, GAIN), estimate(result, DEAD_BAND)
    findings.add([gain])
    findings.mention(turning, estimate(result, UNDERSTEER), dead_band)
    findings.adopt(turning.parameter)
    findings.adopt(UNDERSTEER)
    findings.adopt(ACCELERATION)
    if found.breakaway.determined:
        findings.adopt(BREAKAWAY)
    for row, gap, key in ((gain, GAIN_GAP, "motor_gain"), (dead_band, DEAD_BAND_GAP, "dead_band")):
        is_there = row.determined and (row is gain or row.low > 1e-3 * _largest(found))
        findings.settings |= {f"robot.{key}": 0.0} if row.determined and not is_there else {}
        for wheel in _WHEELS if is_there else ():

            def formula(x: Any, name: str = row.parameter, wheel: str = wheel) -> float:
                return of_wheel(x, name, wheel)

            own = derived(result, f"robot.{key}_{wheel}", row.unit, formula, [row.parameter, gap])
            findings.mention(own._replace(low=max(own.low, 0.0)))
            findings.adopt(own.parameter)
    if "robot.dead_band_r" in findings.settings:
        findings.settings["robot.dead_band_type"] = found.model.dead_band_type
    if gain.determined:
        findings.settings["estimator.compensate"] = True
    _adopt_limits(findings, found, params)
    if findings.settings.get("robot.command_unit") is None and not 0.5 < values[GAIN] < 2:
        findings.warnings.append(
            f"the wheels turn {values[GAIN]:.3g} times as fast as commanded. If the commands are "
            "not in rad/s, set robot.command_unit and robot.max_command."
        )


def _largest(found: MotorFit) -> float:
    return float(np.abs(found.model.bench.command).max())


def _adopt_limits(findings: Findings, found: MotorFit, params: Any) -> None:
    """The robot's limit is one of the command: that which the fit found, or else the user's."""
    values, robot = found.result.values, params.robot
    limit = values[LIMIT] / values[GAIN] + values[DEAD_BAND]
    unit = _commands(next(filter(has_commands, findings.logs)), params)[0]
    if unit == "rad/s":
        findings.settings |= {LIMIT: limit} if math.isfinite(limit) else {}
        return
    given = robot.max_command if robot.command_unit == unit else None
    if given is None and not math.isfinite(limit):
        findings.warnings.append(
            f"robot.max_command is taken as {_largest(found):.4g} {unit}, the largest logged."
        )
    full = limit if math.isfinite(limit) else given or _largest(found)
    findings.settings |= {
        "robot.command_unit": unit,
        "robot.max_command": full,
        LIMIT: values[GAIN] * full,
    }
