"""`model=mecanum`: wheel radii and lx + ly from poses, or the speed curve from timed runs."""

from collections.abc import Sequence
from typing import Any

from wmrbatch.logs.recordings import Need, recordings
from wmrbatch.logs.table import Table
from wmrbatch.models.wheeled import mecanum
from wmrbatch.models.wheeled.mecanum_drive import WHEELS, Robot
from wmrbatch.studies.identify import timed_runs
from wmrbatch.studies.identify.findings import Findings
from wmrbatch.studies.identify.geometry import RADIUS, Contrast, Geometry, identify_geometry
from wmrbatch.studies.identify.odometry import (
    IN_SPACE,
    POSE,
    POSE_NEED,
    Chassis,
    wheel_columns,
    wheel_quantities,
)
from wmrbatch.studies.identify.settings import IdentifySettings

SYSTEM, ROBOT = "mecanum", Robot
_SPAN = "lx + ly"
_QUANTITIES = (
    *POSE,
    *IN_SPACE,
    *(q for n, wheel in enumerate(WHEELS, start=1) for q in wheel_quantities(wheel, str(n))),
)


def _twist(rolled: Any, span: Any) -> tuple[Any, Any, Any]:
    return mecanum.forward(rolled[0], rolled[1], rolled[2], rolled[3], 1.0, span, 0.0)


_GEOMETRY = Geometry(
    Chassis(WHEELS, _twist, _SPAN),
    (
        Contrast("right-left difference", (-1, 1, -1, 1), "log the robot driving ahead"),
        Contrast("diagonal difference", (-1, 1, 1, -1), "log the robot driving ahead"),
        Contrast("front-back difference", (1, 1, -1, -1), "log the robot driving sideways"),
    ),
)


def identify(tables: Sequence[Table], settings: IdentifySettings, params: Any) -> Findings:
    """Fit what the logs show: they are all tables of timed runs, or all logs of poses."""
    if timed_runs.is_timed(tables[0], settings.log):
        findings = timed_runs.identify(tables, settings.log, params)
    else:
        findings = _from_poses(tables, settings, params.robot)
    findings.settings = {"system": SYSTEM, **findings.settings}  # no other system has this robot
    return findings


def _from_poses(tables: Sequence[Table], settings: IdentifySettings, robot: Robot) -> Findings:
    multipliers = [f"wheel_radius_multiplier_{wheel}" for wheel in WHEELS]
    radii = [robot.wheel_radius * getattr(robot, name) for name in multipliers]
    runs = recordings(tables, _QUANTITIES, [Need(wheel_columns(WHEELS)), POSE_NEED], settings.log)
    findings, *_ = identify_geometry(_GEOMETRY, runs, settings.log, radii, robot.lx + robot.ly)
    for name in (RADIUS.removeprefix("robot."), *multipliers):
        findings.adopt(f"robot.{name}", believed=f"estimator.{name}")

    span = findings.row(_SPAN)
    for name in ("lx", "ly") if span.determined else ():
        share = getattr(robot, name) / span.nominal
        numbers = {f: share * getattr(span, f) for f in ("nominal", "value", "std", "low", "high")}
        note = "motion shows only lx + ly, which is shared out as in the guess" * (name == "lx")
        findings.add([span._replace(parameter=f"robot.{name}", note=note, **numbers)])
        findings.adopt(f"robot.{name}", believed=f"estimator.{name}")
    return findings
