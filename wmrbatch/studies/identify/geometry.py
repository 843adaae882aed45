"""Fit the wheel radii and the span of a wheeled robot to measured poses."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from wmrbatch.errors import InputError
from wmrbatch.logs.quantities import Quantity
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.table import Table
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
    dead_reckon,
    odometry,
    stretches,
    whole_runs,
)
from wmrbatch.studies.identify.problem import Problem, Unknown, Values, evaluate, spread
from wmrbatch.studies.identify.uncertainty import SEGMENTS, Fit, fit
from wmrbatch.studies.identify.wiring import Size, read_checked, rough_size

RADIUS = "robot.wheel_radius"
_STRETCH = 4.0  # s on average; long enough to rise above pose noise, short enough to stay linear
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

    def path(self, values: Values, data: Odometry, pieces: Pieces) -> Array:
        """The dead-reckoned pose beside each measured one."""
        rolled = data.turned * values[RADIUS] * self.multipliers(values)[None]
        return dead_reckon(self.chassis.twist(rolled.T, values[self.chassis.span]), data, pieces)


def identify_geometry(
    geometry: Geometry,
    tables: Sequence[Table],
    quantities: Sequence[Quantity],
    settings: LogSettings,
    radii: Sequence[float],
    span: float,
) -> tuple[Findings, Odometry, Values]:
    """Fit the logs from the guessed `radii` and `span`. The values are those of short stretches."""
    guess = Size(float(np.mean(radii)), span)
    logs = read_checked(tables, quantities, settings, geometry.chassis, guess)
    data, notes = odometry(logs, geometry.chassis.wheels)
    if not data.turned.any():
        raise InputError("log.files: the wheels never turn in these logs.")
    rough = rough_size(data, geometry.chassis, guess)
    local = _fit_stretches(geometry, _unknowns(geometry, np.array(radii), span, rough), data)
    result = _refit_whole_runs(geometry, local, data)
    findings = Findings(logs, comparisons=_comparisons(geometry, result, data), warnings=notes)
    findings.add(_estimates(geometry, result))
    return findings, data, local.values


def _fit_stretches(geometry: Geometry, unknowns: list[Unknown], data: Odometry) -> Fit:
    duration = float(np.diff(data.t)[np.diff(data.run) == 0].sum())
    count = min(max(2 * SEGMENTS, round(duration / _STRETCH)), len(data.t) // 4)
    turn = geometry.chassis.twist(data.turned_between_poses().T, 1.0)[2]
    return fit(_problem(geometry, unknowns, data, stretches(data, count, turn), lever=None))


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
    whole = fit(problem, [unknown.name for unknown in held])
    if not whole.by_runs or len(whole.free) < len(local.free):
        return local

    def held_out_error(result: Fit) -> float:
        return sum(
            np.sum((_whole_path(geometry, values, data) - data.pose)[data.run == run, :2] ** 2)
            for run, values in enumerate(result.replicates)
        )

    return min(local, whole, key=held_out_error)


def _unknowns(geometry: Geometry, radii: np.ndarray, span: float, rough: Size) -> list[Unknown]:
    def length(name: str, nominal: float, start: float, advice: str) -> Unknown:
        low, high = nominal / 20, nominal * 20
        return Unknown(name, "m", nominal, min(max(start, low), high), low, high, advice)

    def contrast(c: Contrast) -> Unknown:
        nominal = float(radii @ c.signs / radii.sum())
        return Unknown(c.name, "", nominal, nominal, -0.3, 0.3, c.advice, margin=0.1)

    sides, *others = map(contrast, geometry.contrasts)
    turning = "log turns of different radii, such as a straight line and a turn on the spot"
    return [
        length(RADIUS, float(radii.mean()), rough.radius, "log the robot driving some way"),
        sides,
        length(geometry.chassis.span, span, rough.span, turning),
        *others,
    ]


def _problem(
    geometry: Geometry, unknowns: list[Unknown], data: Odometry, pieces: Pieces, lever: float | None
) -> Problem:
    """Heading errors have a noise level of their own, or count as arcs of radius `lever`."""
    run, piece, fold = (np.repeat(a, 3) for a in (data.run, pieces.number, folds(data.run, data.t)))
    channel = np.tile([0, 0, 0 if lever else 1], len(data.t))
    weights = np.array([1.0, 1.0, lever or 1.0])
    residuals = _residuals_of(geometry)
    return Problem(
        unknowns, residuals, (data, pieces, weights), run, piece, fold, channel, (1e-4, 1e-4)
    )


@functools.cache
def _residuals_of(geometry: Geometry) -> Callable:
    def residuals(values: Values, given: tuple[Odometry, Pieces, np.ndarray]) -> Array:
        data, pieces, weights = given
        return jnp.ravel((geometry.path(values, data, pieces) - data.pose) * weights[None])

    return residuals


def _whole_path(geometry: Geometry, values: Values, data: Odometry) -> np.ndarray:
    """Every run dead-reckoned from its first measured pose, by the code that the fit compiled."""
    given = (data, whole_runs(data), np.ones(3))
    return evaluate(_residuals_of(geometry), values, given)[0].reshape(-1, 3) + data.pose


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

        def multiplier(values: Values, index: int = index) -> Array:
            return geometry.multipliers(values)[index]

        def radius(values: Values, index: int = index) -> Array:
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
