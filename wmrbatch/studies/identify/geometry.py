"""Fit the wheel radii and the span of a wheeled robot to measured poses."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wmrbatch.errors import InputError
from wmrbatch.logs.recordings import Recording
from wmrbatch.logs.settings import LogSettings
from wmrbatch.studies.identify import stages
from wmrbatch.studies.identify.clocks import synchronise
from wmrbatch.studies.identify.findings import (
    Comparison,
    Estimate,
    Findings,
    derived,
    estimate,
    folds,
)
from wmrbatch.studies.identify.odometry import (
    Chassis,
    Odometry,
    Pieces,
    at_centre,
    dead_reckon,
    odometry,
    stretches,
    whole_runs,
)
from wmrbatch.studies.identify.problem import (
    Problem,
    Unknown,
    Values,
    by_differences,
    solve,
    spread,
)
from wmrbatch.studies.identify.uncertainty import FEWEST_RUNS, SEGMENTS, Fit, fit
from wmrbatch.studies.identify.wiring import Size, read_checked, rough_size

RADIUS = "robot.wheel_radius"
_STRETCH = 4.0  # s on average; long enough to rise above pose noise, short enough to stay linear
_NO_DRIFT = 1.2  # the scatter in longer stretches, over that in short ones
_MOST_POSES = 20_000  # of a longer log, every n-th is fitted
_MARKER = {"marker_ahead": "m", "marker_left": "m", "marker_angle": "rad"}
_MOST_DRIFT = 0.2  # rad; past it a whole run's error is no longer linear in the unknowns


class Contrast(NamedTuple):
    """One way for the wheels to differ: radius = mean · (1 + Σ contrast · sign)."""

    name: str
    signs: tuple[int, ...]
    advice: str


class Geometry(NamedTuple):
    """A chassis and the ways in which its wheels differ."""

    chassis: Chassis
    contrasts: tuple[Contrast, ...]

    def multipliers(self, values: Values) -> Any:
        """Each wheel's radius over the mean."""
        return 1 + sum(values[c.name] * np.array(c.signs) for c in self.contrasts)

    def path(self, values: Values, data: Odometry, pieces: Pieces) -> Any:
        """The dead-reckoned pose beside each measured one."""
        rolled = data.turned * values[RADIUS] * self.multipliers(values)[None]
        return dead_reckon(
            self.chassis.twist(rolled.T, values[self.chassis.span]), data, pieces, _marker(values)
        )


def _marker(values: Values) -> list[float]:
    return [values[name] for name in _MARKER]


def identify_geometry(
    geometry: Geometry,
    runs: Sequence[Recording],
    settings: LogSettings,
    radii: Sequence[float],
    span: float,
    latency: float = 0.0,
) -> tuple[Findings, Odometry, Values]:
    """Fit the logs from the guessed `radii`, `span` and `latency` of the poses.

    The values are those of short stretches, and the poses those of the robot's centre.
    """
    guess, wheels = Size(float(np.mean(radii)), span), geometry.chassis.wheels
    logs = read_checked(runs, settings, geometry.chassis, guess)
    data, notes = odometry(logs, wheels)
    if not data.turned.any():
        raise InputError("log.files: the wheels never turn in these logs.")
    stages.begin("clocks")
    clocks = synchronise(logs, wheels, latency)
    stages.begin("geometry")
    data = odometry(clocks.logs, wheels)[0]
    fitted = data.thinned(_MOST_POSES)
    rough = rough_size(fitted, geometry.chassis, guess)
    local = _fit_stretches(geometry, _unknowns(geometry, np.array(radii), span, rough), fitted)
    result = _refit_whole_runs(geometry, local, fitted)
    comparisons = _comparisons(geometry, result, fitted)
    findings = Findings(logs, comparisons=comparisons, warnings=notes + clocks.warnings)
    findings.add(_estimates(geometry, result))
    findings.mention(clocks.latency)
    findings.warnings += [
        f"{topic} seems to be the wheels' own odometry, which cannot calibrate them: the "
        "radius and track only repeat those that it was worked out with, and noise and "
        "slip are not seen. Record a pose from outside too, such as SLAM's or motion capture's."
        for topic in dict.fromkeys(log.poses.odometry for log in logs if log.poses.odometry)
    ]
    _add_marker(findings, result, result.values[geometry.chassis.span])
    return findings, at_centre(data, _marker(local.values)), local.values


def _add_marker(findings: Findings, result: Fit, span: float) -> None:
    rows = [row for name in _MARKER if (row := estimate(result, name)).determined]
    findings.mention(*rows)
    if any(abs(row.value) > (0.02 * span if row.unit == "m" else 0.02) for row in rows):
        ahead, left, angle = _marker(result.values)
        findings.warnings.append(
            f"the poses are those of a point {1000 * ahead:.0f} mm ahead of the robot's centre and "
            f"{1000 * left:.0f} mm to its left, turned by {angle:.3f} rad. The fit allows for "
            "that; a controller must be given the pose of the centre."
        )


def _fit_stretches(geometry: Geometry, unknowns: list[Unknown], data: Odometry) -> Fit:
    """In stretches as long as they can be before the drift outgrows the poses' noise."""
    duration = float(np.diff(data.t)[np.diff(data.run) == 0].sum())
    count = min(max(2 * SEGMENTS, round(duration / _STRETCH)), len(data.t) // 4)
    turn = geometry.chassis.twist(data.turned_between_poses().T, 1.0)[2]

    def cut_into(count: int) -> Problem:
        return _problem(geometry, unknowns, data, stretches(data, count, turn), lever=None)

    def scatter(problem: Problem) -> np.ndarray:
        values = solve(problem, {x.name: x.start for x in unknowns}, plain, losses=["soft_l1"])
        return np.array([spread(x) for x in problem.model(values, [])[0].reshape(-1, 3).T])

    plain, best = [x for x in unknowns if x.absent is None], cut_into(count)
    least = scatter(best)
    for fewer in [count // 3] * (count >= 3 * SEGMENTS) + [1] * int(
        data.run[-1] + 1 >= FEWEST_RUNS
    ):
        if (scatter(longer := cut_into(fewer)) > _NO_DRIFT * least).any():
            break
        best = longer
    return fit(best)


def _refit_whole_runs(geometry: Geometry, local: Fit, data: Odometry) -> Fit:
    """The fit to whole runs if it predicts the runs left out better, or else the `local` one.

    Whole runs take in what stretches cannot see, such as a marker that sits askew, but each hangs
    on its first pose. So they are tried only if that pose's noise is small beside their drift.
    """
    if not (local.by_runs and _first_poses_suffice(geometry, local.values, data)):
        return local
    unknowns = [unknown._replace(start=local.values[unknown.name]) for unknown in local.free]
    held = [unknown for unknown in local.problem.unknowns if unknown not in local.free]
    lever = local.values[geometry.chassis.span] / 2
    problem = _problem(geometry, unknowns + held, data, whole_runs(data), lever)
    whole = fit(problem, {unknown.name: local.values[unknown.name] for unknown in held})
    if not whole.by_runs or len(whole.free) < len(local.free):
        return local

    def held_out_error(result: Fit) -> float:
        return sum(
            np.sum((_whole_path(geometry, values, data) - data.pose)[data.run == run, :2] ** 2)
            for run, values in enumerate(result.replicates)
        )

    return min(local, replace(whole, reasons=local.reasons), key=held_out_error)


def _unknowns(geometry: Geometry, radii: np.ndarray, span: float, rough: Size) -> list[Unknown]:
    def length(name: str, nominal: float, start: float, advice: str) -> Unknown:
        low, high = nominal / 20, nominal * 20
        return Unknown(name, "m", nominal, min(max(start, low), high), low, high, advice)

    def contrast(c: Contrast) -> Unknown:
        nominal = float(radii @ c.signs / radii.sum())
        return Unknown(c.name, "", nominal, nominal, -0.3, 0.3, c.advice, margin=0.1)

    def marker(name: str, size: float) -> Unknown:
        advice = "log turns on the spot, and driving straight"
        return Unknown(
            name, _MARKER[name], 0.0, 0.0, -3 * size, 3 * size, advice, size / 4, absent=0.0
        )

    sides, *others = map(contrast, geometry.contrasts)
    turning = "log turns of different radii, such as a straight line and a turn on the spot"
    return [
        length(RADIUS, float(radii.mean()), rough.radius, "log the robot driving some way"),
        sides,
        length(geometry.chassis.span, span, rough.span, turning),
        *map(marker, _MARKER, (span, span, 0.5)),
        *others,
    ]


def _problem(
    geometry: Geometry, unknowns: list[Unknown], data: Odometry, pieces: Pieces, lever: float | None
) -> Problem:
    """Heading errors have a noise level of their own, or count as arcs of radius `lever`."""
    run, piece, fold = (np.repeat(a, 3) for a in (data.run, pieces.number, folds(data.run, data.t)))
    channel = np.tile([0, 0, 0 if lever else 1], len(data.t))
    weights = np.array([1.0, 1.0, lever or 1.0])

    def residuals(each: Sequence[Values]) -> list[np.ndarray]:
        return [np.ravel((geometry.path(x, data, pieces) - data.pose) * weights) for x in each]

    return Problem(unknowns, by_differences(residuals), run, piece, fold, channel, (1e-4, 1e-4))


def _whole_path(geometry: Geometry, values: Values, data: Odometry) -> np.ndarray:
    """Every run dead-reckoned from its first measured pose."""
    return geometry.path(values, data, whole_runs(data))


def _first_poses_suffice(geometry: Geometry, values: Values, data: Odometry) -> bool:
    error = _whole_path(geometry, values, data) - data.pose
    position_noise, heading_noise = (
        spread(np.diff(part, axis=0)) / np.sqrt(2) for part in (error[:, :2], error[:, 2])
    )
    first = data.pose[np.searchsorted(data.run, data.run), :2]
    reach = np.mean(np.sum((data.pose[:, :2] - first) ** 2, axis=1))
    from_noise = 4 * position_noise**2 + reach * heading_noise**2
    drift = np.mean(np.sum(error[:, :2] ** 2, axis=1))
    return bool(from_noise < drift / 4 and spread(error[:, 2]) < _MOST_DRIFT)


def _estimates(geometry: Geometry, result: Fit) -> list[Estimate]:
    """The mean radius, the span, and each wheel's multiplier and radius."""
    contrasts = [contrast.name for contrast in geometry.contrasts]
    rows = [estimate(result, RADIUS), estimate(result, geometry.chassis.span)]
    radii = []
    for index, wheel in enumerate(geometry.chassis.wheels):

        def multiplier(values: Values, index: int = index) -> Any:
            return geometry.multipliers(values)[index]

        def radius(values: Values, index: int = index) -> Any:
            return values[RADIUS] * geometry.multipliers(values)[index]

        rows.append(derived(result, f"{RADIUS}_multiplier_{wheel}", "", multiplier, contrasts))
        radii.append(derived(result, f"wheel_radius_{wheel}", "m", radius, [RADIUS, *contrasts]))
    return rows + (radii if all(row.determined for row in (rows[0], rows[-1])) else [])


def _comparisons(geometry: Geometry, result: Fit, data: Odometry) -> list[Comparison]:
    """Dead reckoning over whole runs, beside the measured positions and headings."""

    def compare(
        name: str, unit: str, signals: tuple[str, ...], part: slice, drift: float
    ) -> Comparison:
        def predict(values: Values) -> np.ndarray:
            return _whole_path(geometry, values, data)[:, part]

        where = (data.run, data.t, folds(data.run, data.t))
        return Comparison(
            name, unit, signals, *where, data.pose[:, part], predict, result, tolerable=drift
        )

    return [
        compare("position", "m", ("x", "y"), slice(0, 2), 0.05),
        compare("heading", "rad", ("theta",), slice(2, 3), _MOST_DRIFT),
    ]
