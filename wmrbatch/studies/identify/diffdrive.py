"""`model=diffdrive`: radii and track, noise and slip, and with commands the motors too."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wmrbatch.errors import InputError
from wmrbatch.logs.quantities import Quantity
from wmrbatch.logs.signals import Log
from wmrbatch.logs.table import Table
from wmrbatch.models.wheeled import kinematics
from wmrbatch.models.wheeled.drive import Robot
from wmrbatch.studies.identify import noise
from wmrbatch.studies.identify.findings import Estimate, Findings, estimate
from wmrbatch.studies.identify.geometry import RADIUS, Contrast, Geometry, identify_geometry
from wmrbatch.studies.identify.odometry import (
    POSE,
    Chassis,
    Odometry,
    wheel_angle,
    wheel_names,
    wheel_quantities,
)
from wmrbatch.studies.identify.problem import Values
from wmrbatch.studies.identify.response import (
    DEAD_BAND,
    GAIN,
    Response,
    agreement,
    fit_response,
    refuse_flipped,
    report_response,
    response,
)
from wmrbatch.studies.identify.settings import IdentifySettings

SYSTEM, ROBOT = "diffdrive", Robot
_TRACK = "robot.base_diameter"
_WHEELS = ("r", "l")
_COMMANDS = ("wheel_cmd_r", "wheel_cmd_l")
_QUANTITIES = (
    *POSE,
    *wheel_quantities("r"),
    *wheel_quantities("l"),
    *(Quantity(f"wheel_cmd_{w}", "speed", f"cmd_{w} rpm_cmd_{w}") for w in _WHEELS),
)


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
    radii = [robot.wheel_radius * multiplier for multiplier in robot.geometry.multiplier]
    findings, data, values = identify_geometry(
        _GEOMETRY, tables, _QUANTITIES, settings.log, radii, robot.base_diameter
    )
    for key in (RADIUS, f"{RADIUS}_multiplier_r", f"{RADIUS}_multiplier_l", _TRACK):
        findings.adopt(key, believed=key.replace("robot.", "estimator."))
    _add_noise(findings, data, values, params)
    if any(name in log.signals for log in findings.logs for name in _COMMANDS):
        _add_motors(findings, settings, params)
    return findings


def _add_noise(findings: Findings, data: Odometry, values: Values, params: Any) -> None:
    radii = values[RADIUS] * np.asarray(_GEOMETRY.multipliers(values))
    expected = _twist((data.turned_between_poses() * radii).T, values[_TRACK])
    ahead, left, turn = data.moved_between_poses().T - expected
    angles = [wheel_angle(log, name) for log in findings.logs for name in wheel_names(log, _WHEELS)]
    encoder, encoder_walk = noise.encoder_variances(angles)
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
    for index, wheel in enumerate(_WHEELS):
        variance = noise.slip_variance(rolled[index] / radii[index], data, index, encoder_walk)
        nominal = getattr(params.robot, f"slip_{wheel}")
        row = noise.level(f"robot.slip_{wheel}", "", nominal, variance * per_step)
        if row.high > 1:
            advice = "the poses are too noisy, or the logs too short, to show slip"
            row = Estimate(row.parameter, "", nominal, nominal, note=advice)
        elif row.determined:
            row = row._replace(note=row.note or f"for time_step={params.time_step:g}")
        findings.add([row])
        findings.adopt(row.parameter)


def _add_motors(findings: Findings, settings: IdentifySettings, params: Any) -> None:
    responses = [
        one
        for run, log in enumerate(findings.logs)
        if any(name in log.signals for name in _COMMANDS)
        for one in _responses(run, log)
    ]
    result = fit_response(responses, params.robot, settings.motor, params.time_step)
    report_response(findings, result, responses, params.time_step)
    gain, dead_band = estimate(result, GAIN), estimate(result, DEAD_BAND)
    findings.estimates += [row for row in (gain, dead_band) if row.determined]
    if gain.low > 1.1 or gain.high < 0.9:
        findings.warnings.append(
            f"the wheels turn {gain.value:.3g} times as fast as commanded, while the simulated "
            "robot's follow their command. Are the commands in the unit shown?"
        )


def _responses(run: int, log: Log) -> list[Response]:
    names = wheel_names(log, _WHEELS)

    def paired(commands: Sequence[str]) -> list[Response]:
        return [
            response(run, log, f"wheel_{wheel}", command, name)
            for wheel, command, name in zip(_WHEELS, commands, names, strict=True)
        ]

    given, swapped = paired(log.require(_COMMANDS)), paired(_COMMANDS[::-1])
    if 2 - sum(map(agreement, given)) > 0.02 + 2 * (2 - sum(map(agreement, swapped))):
        raise InputError(
            f"'{log.name}': each wheel follows the other's command, so wheel_cmd_r and "
            "wheel_cmd_l are swapped. Exchange them in log.columns."
        )
    for one, command in zip(given, _COMMANDS, strict=True):
        refuse_flipped(one, log, command)
    return given
