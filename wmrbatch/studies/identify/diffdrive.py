"""`model=diffdrive`: radii and track, noise and slip, and with commands the motors too."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wmrbatch.logs.recordings import Need, recordings
from wmrbatch.logs.signals import read_log
from wmrbatch.logs.table import Table
from wmrbatch.models.wheeled import kinematics
from wmrbatch.models.wheeled.drive import Robot
from wmrbatch.studies.identify import noise, stages, wheel_motors
from wmrbatch.studies.identify.clocks import LATENCY
from wmrbatch.studies.identify.findings import Estimate, Findings
from wmrbatch.studies.identify.geometry import RADIUS, Contrast, Geometry, identify_geometry
from wmrbatch.studies.identify.odometry import (
    IN_SPACE,
    POSE,
    POSE_NEED,
    Chassis,
    Odometry,
    wheel_angle,
    wheel_columns,
    wheel_names,
    wheel_quantities,
)
from wmrbatch.studies.identify.problem import Values
from wmrbatch.studies.identify.response import encoder_counts
from wmrbatch.studies.identify.settings import IdentifySettings

SYSTEM, ROBOT = "diffdrive", Robot
_TRACK = "robot.base_diameter"
_WHEELS = ("r", "l")
_SLIGHT = 0.02  # slip that changes nothing, whatever it is
_ENCODERS = (*wheel_quantities("r", "fr"), *wheel_quantities("l", "fl"))  # a skid-steer's front
_QUANTITIES = (*POSE, *IN_SPACE, *_ENCODERS, *wheel_motors.QUANTITIES)


def _twist(rolled: Any, track: Any) -> tuple[Any, Any, Any]:
    ahead, turn = kinematics.forward(rolled[0], rolled[1], 1.0, track)
    return ahead, 0 * ahead, turn


_GEOMETRY = Geometry(
    Chassis(_WHEELS, _twist, _TRACK),
    (Contrast("right-left difference", (1, -1), "log the robot driving some way"),),
)


def identify(tables: Sequence[Table], settings: IdentifySettings, params: Any) -> Findings:
    """Fit all that the logs' columns allow."""
    robot = params.robot
    commands = wheel_motors.command_columns(robot)
    needs = Need(wheel_columns(_WHEELS) + commands), POSE_NEED, Need(commands, optional=True)
    runs = recordings(tables, _QUANTITIES, needs, settings.log)
    if not any(runs[0].has(x.name) for x in _ENCODERS):
        logs = [read_log(run, settings.log) for run in runs]
        return wheel_motors.from_poses(logs, params, settings.log)
    radii = [robot.wheel_radius * multiplier for multiplier in robot.geometry.multiplier]
    findings, data, values = identify_geometry(
        _GEOMETRY,
        runs,
        settings.log,
        radii,
        robot.base_diameter,
        robot.pose_latency or 0.0,
    )
    for key in (RADIUS, f"{RADIUS}_multiplier_r", f"{RADIUS}_multiplier_l", _TRACK):
        findings.adopt(key, believed=key.replace("robot.", "estimator."))
    stages.begin("noise")
    counts = encoder_counts(findings.logs, wheel_names(findings.logs[0], _WHEELS)[0], settings.log)
    _add_sensors(findings, data, counts, robot)
    if not any(log.poses.odometry for log in findings.logs):
        _add_noise(findings, data, values, counts, params)
    if any(wheel_motors.has_commands(log) for log in findings.logs):
        wheel_motors.from_wheels(findings, params, settings.log, averaged=counts is not None)
    return findings


def _add_sensors(findings: Findings, data: Odometry, counts: float | None, robot: Robot) -> None:
    """The pose's latency and rate, and the encoders' resolution."""
    latency = findings.row(LATENCY)
    if latency.determined:
        findings.settings[LATENCY] = latency.value
    if latency.determined and latency.value:
        findings.adopt(LATENCY)
        findings.settings["estimator.compensate"] = True
    period = np.median(np.diff(data.t)[np.diff(data.run) == 0])
    log = findings.logs[0]
    # Poses that come with every row may come faster still on the robot.
    is_slow = period > 1.5 * log.signals[wheel_names(log, _WHEELS)[0]].period
    shown = {
        "pose_rate": ("Hz", 1 / period if is_slow else None),
        "encoder_counts": ("1/turn", counts),
    }
    for name, (unit, value) in shown.items():
        if value:
            nominal = getattr(robot, name) or math.inf
            findings.mention(
                Estimate(f"robot.{name}", unit, nominal, value, 0.0, value, value, True)
            )
            findings.adopt(f"robot.{name}")


def _add_noise(
    findings: Findings, data: Odometry, values: Values, counts: float | None, params: Any
) -> None:
    radii = values[RADIUS] * np.asarray(_GEOMETRY.multipliers(values))
    expected = _twist((data.turned_between_poses() * radii).T, values[_TRACK])
    ahead, left, turn = data.moved_between_poses().T - expected
    angles = [wheel_angle(log, name) for log in findings.logs for name in wheel_names(log, _WHEELS)]
    encoder, encoder_walk = noise.encoder_variances(angles, math.tau / counts if counts else 0.0)
    sensors = {
        "noise_pos": ("m", np.mean([noise.pose_variance(e, data.run) for e in (ahead, left)], 0)),
        "noise_angle": ("rad", noise.pose_variance(turn, data.run)),
        "enc_angle_noise": ("rad", encoder),
    }
    for name, (unit, variance) in sensors.items():
        row = noise.level(f"estimator.{name}", unit, getattr(params.estimator, name), variance)
        findings.add([row])
        findings.settings |= {row.parameter: row.value} if row.determined else {}

    # Slip is drawn anew in each step, so shorter steps need more of it for the same drift.
    per_step = np.median([angle.period for angle in angles]) / params.time_step
    rolled = kinematics.inverse(ahead, turn, 1.0, values[_TRACK])
    # A pose's error cancels between two steps, but for what a turn swings sideways.
    sideways = np.nan_to_num(sensors["noise_pos"][1][0]).clip(0) * expected[2] ** 2
    for index, wheel in enumerate(_WHEELS):
        mismatch = rolled[index] / radii[index]
        mismatch = mismatch - noise.systematic_part(mismatch, data)
        variance = noise.slip_variance(
            mismatch, data, index, encoder_walk, sideways / radii[index] ** 2
        )
        nominal = getattr(params.robot, f"slip_{wheel}")
        row = noise.level(f"robot.slip_{wheel}", "", nominal, variance * per_step, signed=False)
        unknown = Estimate(row.parameter, "", nominal, nominal)
        if row.high > 1:
            row = unknown._replace(
                note="the poses are too noisy, or the logs too short, to show slip"
            )
        elif row.low > _SLIGHT and noise.drifts_steadily(mismatch, data):
            note = "the wheel and the poses part steadily, and not at random"
            row = unknown._replace(note=note)
        elif row.determined:
            row = row._replace(
                value=row.value * (row.low > 0),
                note=row.note or f"for time_step={params.time_step:g}",
            )
        findings.add([row])
        if row.determined:
            findings.settings[row.parameter] = row.value
        if row.determined and row.value:
            findings.vary(row.parameter)
