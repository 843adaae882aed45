"""`model=motor`: one motor's gain, dead band, lag and delay, from its command and speed."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from wmrbatch.logs.damage import spread
from wmrbatch.logs.quantities import Quantity
from wmrbatch.logs.recordings import Need, Recording, recordings
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.signals import Log, read_log
from wmrbatch.logs.table import Table
from wmrbatch.models.wheeled.drive import Robot
from wmrbatch.studies.identify import response
from wmrbatch.studies.identify.bench import Response
from wmrbatch.studies.identify.findings import Findings, estimate
from wmrbatch.studies.identify.motor_fit import (
    ACCELERATION,
    DEAD_BAND,
    DELAY,
    GAIN,
    LIMIT,
    MotorFit,
    fit_motors,
    guesses,
    report_motors,
)
from wmrbatch.studies.identify.problem import Values
from wmrbatch.studies.identify.settings import IdentifySettings

SYSTEM, ROBOT = "diffdrive", Robot
_UNITS = {"pwm": "pwm", "duty": "duty", "V": r"volt|\bv\b|_v$"}  # by the command's header
_QUANTITIES = (
    Quantity("command", "command", "pwm duty u input voltage volts v speed_cmd pwm_cmd setpoint"),
    Quantity("speed", "speed", "rpm countps angular_speed", needs_unit=True),
    Quantity("ticks", "ticks", "angle position"),
)
_NEEDS = Need([["speed"], ["ticks"]]), Need([["command"]])


def identify(tables: Sequence[Table], settings: IdentifySettings, params: Any) -> Findings:
    """Fit one motor to all the logs."""
    runs = recordings(tables, _QUANTITIES, _NEEDS, settings.log)
    logs = _read(runs, settings.log)
    findings = Findings(logs, inputs={"command": [log.signals["command"] for log in logs]})
    responses, counts = [], None
    for run, log in enumerate(logs):
        command, name = log.first_of(["command", "speed"], ["command", "ticks"])
        counts = response.encoder_counts([log], name, settings.log) or counts
        speed, span = response.measured(log, name)
        whole = response.response(run, log, [command], [speed], span)
        response.refuse_miswired(whole, log, [command], ["speed"], settings.log)
        responses += response.between_pauses(whole)
    robot, guess = params.robot, settings.motor
    found = _fit(
        responses, guesses(robot, params.time_step) | {GAIN: guess.gain, DEAD_BAND: guess.dead_band}
    )
    findings.add([estimate(found.result, GAIN), estimate(found.result, DEAD_BAND)])
    report_motors(findings, found, ["speed"])
    for key in (GAIN, DEAD_BAND, LIMIT, ACCELERATION):
        findings.adopt(key)
    if findings.row(DEAD_BAND).determined:
        findings.settings["motor.dead_band_type"] = found.model.dead_band_type
    if found.breakaway.determined:
        findings.settings["motor.breakaway"] = found.breakaway.value
        findings.warnings.append(
            f"the motor sticks: {found.breakaway.note}, so slow motion will be jerky."
        )
    _add_bench(findings, found, counts, guess.max_command)
    return findings


def _read(runs: Sequence[Recording], settings: LogSettings) -> list[Log]:
    """Ticks are a running counter if the speed then follows the command more closely."""

    def agreement(logs: Sequence[Log]) -> float:
        speeds = (response.measured(log, "ticks") for log in logs)
        each = (
            response.response(0, x, ["command"], [y], z)
            for x, (y, z) in zip(logs, speeds, strict=True)
        )
        return sum(abs(response.agreement(one, 0, 0)) for one in each)

    logs = [read_log(run, settings) for run in runs]
    if not all("ticks" in log.unstated for log in logs):
        return logs
    inferred = {"ticks": ("cumulative", "only so does the speed follow the command")}
    return max(logs, [read_log(run, settings, inferred) for run in runs], key=agreement)


def _fit(responses: Sequence[Response], guess: Values) -> MotorFit:
    """A counter that is read late in its row seems to answer before a delay of zero would."""
    fits = [fit_motors(responses, guess)]
    if responses[0].span.any() and fits[0].result.values[DELAY] < 0.05 * fits[0].model.bench.period:
        fits.append(fit_motors([one._replace(span=0 * one.span) for one in responses], guess))
    return min(fits, key=lambda x: x.model.misfits([x.result.values])[0])


def _add_bench(findings: Findings, found: MotorFit, counts: float | None, limit: Any) -> None:
    """What the log shows of the controller, the driver and the sensor."""
    bench, log = found.model.bench, findings.logs[0]
    period = float(f"{np.median([np.median(np.diff(x.t)) for x in found.model.responses]):.3g}")
    (errors,) = found.model.residuals([found.result.values])
    noise = spread(np.diff(errors)) ** 2 / 2  # the model's own error is smooth, and cancels
    if counts:  # whose rounding, of two readings, is simulated by itself
        findings.settings["robot.encoder_counts"] = counts
        noise -= (math.tau / (counts * period)) ** 2 / 3
    if counts and not any(one.span.any() for one in found.model.responses):
        findings.settings["motor.counting_delay"] = period / 2
    column = log.reading("command").column.lower()
    findings.settings |= {
        "time_step": period,
        "motor.max_command": limit or float(np.abs(bench.command).max()),
        "motor.command_unit": next(
            (x for x, y in _UNITS.items() if re.search(y, column)), "command"
        ),
        "motor.speed_noise": math.sqrt(max(noise, 0.0)),
    }
    findings.remarks.append(
        f"For system=motor, fit.yaml also has the log's period, {period:g} s"
        + f", its largest command, {findings.settings['motor.max_command']:g}" * (limit is None)
        + (f", and {counts:g} encoder counts a turn." if counts else ", and the speed's noise.")
    )
    if bench.command.min() >= 0:
        findings.remarks.append(
            "No command is negative. If the driver cannot reverse, tune with motor.min_command=0."
        )
