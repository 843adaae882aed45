"""`model=motor`: one motor's gain, dead band, lag and delay, from its command and speed."""

from collections.abc import Sequence
from typing import Any

from wmrbatch.logs.quantities import Quantity
from wmrbatch.logs.signals import read_log
from wmrbatch.logs.table import Table
from wmrbatch.models.wheeled.drive import Robot
from wmrbatch.studies.identify.findings import Findings, estimate
from wmrbatch.studies.identify.response import (
    DEAD_BAND,
    GAIN,
    fit_response,
    refuse_flipped,
    report_response,
    response,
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
    responses = [
        response(run, log, "speed", *log.require(["command", "speed"], ["command", "ticks"]))
        for run, log in enumerate(logs)
    ]
    for one, log in zip(responses, logs, strict=True):
        refuse_flipped(one, log, "command")
    result = fit_response(responses, params.robot, settings.motor, params.time_step)
    findings = Findings(logs, inputs={"command": [log.signals["command"] for log in logs]})
    findings.add([estimate(result, GAIN), estimate(result, DEAD_BAND)])
    determined = [row for row in findings.estimates if row.determined]
    findings.settings |= {row.parameter: row.value for row in determined}
    report_response(findings, result, responses, params.time_step)
    return findings
