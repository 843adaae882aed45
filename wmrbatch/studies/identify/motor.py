"""`model=motor`: one motor's gain, dead band, lag and delay, from its command and speed."""

from collections.abc import Sequence
from typing import Any

from wmrbatch.logs.quantities import Quantity
from wmrbatch.logs.signals import read_log
from wmrbatch.logs.table import Table
from wmrbatch.models.wheeled.drive import Robot
from wmrbatch.studies.identify import response
from wmrbatch.studies.identify.findings import Findings, estimate
from wmrbatch.studies.identify.motor_fit import (
    ACCELERATION,
    DEAD_BAND,
    GAIN,
    LIMIT,
    fit_motors,
    guesses,
    report_motors,
)
from wmrbatch.studies.identify.settings import IdentifySettings

SYSTEM, ROBOT = "diffdrive", Robot
_QUANTITIES = (
    Quantity("command", "command", "pwm duty u input voltage volts v speed_cmd pwm_cmd setpoint"),
    Quantity("speed", "speed", "rpm angular_speed", needs_unit=True),
    Quantity("ticks", "ticks", needs_unit=True),
)


def identify(tables: Sequence[Table], settings: IdentifySettings, params: Any) -> Findings:
    """Fit one motor to all the logs."""
    logs = [read_log(table, _QUANTITIES, settings.log) for table in tables]
    findings = Findings(
        logs,
        inputs={"command": [log.signals["command"] for log in logs if "command" in log.signals]},
    )
    responses = []
    for run, log in enumerate(logs):
        command, name = log.require(["command", "speed"], ["command", "ticks"])
        speed, span = response.measured(log, name)
        whole = response.response(run, log, [command], [speed], span)
        parts, warnings = response.cleaned(whole, log.name)
        response.refuse_miswired(whole, log, [command], ["speed"])
        responses += parts
        findings.warnings += warnings
    robot, guess = params.robot, settings.motor
    found = fit_motors(
        responses, guesses(robot, params.time_step) | {GAIN: guess.gain, DEAD_BAND: guess.dead_band}
    )
    rows = [estimate(found.result, GAIN), estimate(found.result, DEAD_BAND)]
    findings.add(rows)
    findings.settings |= {row.parameter: row.value for row in rows if row.determined}
    report_motors(findings, found, ["speed"])
    findings.adopt(LIMIT)
    findings.adopt(ACCELERATION)
    if found.breakaway.determined:
        findings.warnings.append(
            f"the motor sticks: {found.breakaway.note}, so slow motion will be jerky."
        )
    return findings
