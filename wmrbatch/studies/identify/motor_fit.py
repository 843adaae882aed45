"""Fit the simulated motors to their logged responses, and keep the terms that the data support.

Friction, a breakaway and the limits make local minima, so each term is first looked for on a grid,
in a model that has the terms found so far.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wmrbatch.errors import InputError
from wmrbatch.models import motor
from wmrbatch.models.wheeled.drive import Robot
from wmrbatch.studies.identify import stages
from wmrbatch.studies.identify.bench import Bench, Response
from wmrbatch.studies.identify.findings import Comparison, Estimate, Findings, estimate, folds
from wmrbatch.studies.identify.problem import (
    Problem,
    Unknown,
    Values,
    by_differences,
    misfit,
    solve,
)
from wmrbatch.studies.identify.response import busiest
from wmrbatch.studies.identify.uncertainty import ABSENT, Fit, fit

GAIN, DEAD_BAND, DELAY = "motor.gain", "motor.dead_band", "delay"
LAG, LIMIT = "robot.time_constant", "robot.max_wheel_speed"
ACCELERATION, BREAKAWAY = "robot.max_wheel_acceleration", "robot.breakaway"
UNDERSTEER = "robot.understeer"
TURNING, GAIN_GAP, DEAD_BAND_GAP = "turning lag ratio", "gain difference", "dead band difference"
TRACK = "track ratio"  # the true track over the one that turned poses into speeds
_WITHOUT = {LIMIT: math.inf, ACCELERATION: math.inf, BREAKAWAY: 0.0, TURNING: 1.0, TRACK: 1.0}
_WITHOUT |= {GAIN_GAP: 0.0, DEAD_BAND_GAP: 0.0, UNDERSTEER: 0.0}
_HUGE = 1e9
_PAYS = 0.97  # a term must cut the misfit to this share
_SEARCHED = 15_000  # samples; of a longer log, the busiest choose the terms
_FITTED = 100_000  # and so many give the values; more would only narrow what is narrow already


class MotorFit(NamedTuple):
    """The fit, and what is no unknown of it."""

    result: Fit
    model: "_Model"
    breakaway: Estimate


@dataclasses.dataclass(frozen=True)
class _Model:
    responses: Sequence[Response]
    bench: Bench
    dead_band_type: str = "friction"

    def speeds(self, each: Sequence[Values]) -> np.ndarray:
        speeds = self.bench.speeds([_robot(values) for values in each], self.dead_band_type)
        if any(values[TRACK] != 1 for values in each):
            ahead = speeds.mean(axis=-1, keepdims=True)
            speeds = ahead + (speeds - ahead) / np.array([x[TRACK] for x in each])[:, None, None]
        return speeds

    def residuals(self, each: Sequence[Values]) -> list[np.ndarray]:
        return list((self.speeds(each) - self.bench.speed).reshape(len(each), -1))

    def misfits(self, each: Sequence[Values]) -> np.ndarray:
        return np.array([misfit(x) for x in self.residuals(each)])

    def problem(self, unknowns: Sequence[Unknown]) -> Problem:
        run = np.concatenate([np.full(len(one.t), one.run) for one in self.responses])
        t = np.concatenate([one.t for one in self.responses])
        where = (
            np.repeat(x, self.bench.speed.shape[1])
            for x in (run, np.arange(len(t)), folds(run, t), 0 * run)
        )
        resolution = [1e-3 * np.abs(self.bench.speed).max()]
        return Problem(unknowns, by_differences(self.residuals), *where, resolution)  # type: ignore


def _robot(values: Values) -> dict[str, float]:
    """The settings of `robot`, whose limit is one of the command and not of the speed."""
    gain, dead_band = values[GAIN], values[DEAD_BAND]
    return {
        **{f"motor_gain_{w}": of_wheel(values, GAIN, w) for w in "rl"},
        **{f"dead_band_{w}": of_wheel(values, DEAD_BAND, w) for w in "rl"},
        **{"time_constant": values[LAG], "turn_time_constant": values[LAG] * values[TURNING]},
        **{
            "delay": values[DELAY],
            "breakaway": values[BREAKAWAY],
            "understeer": values[UNDERSTEER],
        },
        "max_wheel_acceleration": min(values[ACCELERATION], _HUGE),
        "max_wheel_speed": min(values[LIMIT] / gain + dead_band, _HUGE),
    }


def of_wheel(values: Values, name: str, wheel: str) -> float:
    """The gain or the dead band of wheel `r` or `l`."""
    gap = values[{GAIN: GAIN_GAP, DEAD_BAND: DEAD_BAND_GAP}[name]]
    return values[name] * (1 + gap if wheel == "r" else 1 - gap)


def guesses(robot: Robot, time_step: float) -> dict[str, Any]:
    """The nominal values in a robot's settings."""
    return {
        **{GAIN: sum(robot.gains) / 2, DEAD_BAND: sum(robot.dead_bands) / 2},
        **{LAG: robot.time_constant, DELAY: robot.total_delay(time_step)},
        LIMIT: robot.max_wheel_speed,
        ACCELERATION: np.mean(robot.each("max_wheel_acceleration", math.inf)),
    }


def fit_motors(responses: Sequence[Response], guess: Values, with_track: bool = False) -> MotorFit:
    """`guess` is as from `guesses`. Speeds that were worked out from poses need `with_track`."""
    stages.begin("motors")
    if not any(one.command.any() for one in responses) or not any(x.speed.any() for x in responses):
        raise InputError("log.files: the command or the speed is zero throughout these logs.")
    sample = busiest(responses, _SEARCHED)
    model = _Model(sample, Bench(sample))
    values = _first_values(model)
    unknowns = _unknowns(model.bench, guess, values, with_track)
    search = _Search(model, {x.name: x for x in unknowns}, values)
    breakaway = search.run()

    def fitted(model: _Model, values: Values, free: Sequence[str]) -> Fit:
        started = [x._replace(start=values[x.name]) for x in unknowns]
        return fit(model.problem(started), {k: x for k, x in values.items() if k not in free})

    model, result = search.model, fitted(search.model, search.values, search.free)
    if sum(len(one.t) for one in sample) < sum(len(one.t) for one in responses):
        stages.begin("intervals")
        sample = busiest(responses, _FITTED)
        model = _Model(sample, Bench(sample), model.dead_band_type)
        whole = fitted(model, result.values, [x.name for x in result.free])
        result = dataclasses.replace(whole, reasons={**result.reasons, **whole.reasons})
    return MotorFit(result, model, breakaway)


def _first_values(model: _Model) -> dict[str, float]:
    """A gain, lag and delay in the right valley: a wrong delay is a local minimum."""
    bench, plain = model.bench, _WITHOUT | {GAIN: 1.0, DEAD_BAND: 0.0}
    delays = np.linspace(0, 1, 10) ** 2 * bench.longest_delay / 2 + bench.period / 4
    size = float(np.abs(bench.speed).mean() / np.abs(bench.command).mean())
    grid = [
        plain | {GAIN: size, LAG: x, DELAY: y}
        for x, y in itertools.product((0.03, 0.15, 0.8), delays)
    ]
    candidates = []
    for values, speeds in zip(grid, model.speeds(grid), strict=True):
        factor = float(np.sum(speeds * bench.speed) / max(np.sum(speeds**2), 1e-300))
        gain = size * abs(factor) or 1.0
        candidates.append(
            (factor <= 0, misfit(factor * speeds - bench.speed), values | {GAIN: gain})
        )
    best = min(candidates, key=lambda candidate: candidate[:2])[2]
    return best | {DEAD_BAND: float(np.abs(bench.command).max()) / 50}


def _unknowns(bench: Bench, guess: Values, first: Values, with_track: bool) -> list[Unknown]:
    command, gain, period = float(np.abs(bench.command).max()), first[GAIN], bench.period
    top = max(float(np.quantile(np.abs(bench.speed), 0.98)), 1e-3 * np.abs(bench.speed).max())
    steps = "log steps of the command, sampled several times within the rise"
    sizes, turns = "log commands of several sizes", "log turns as well as driving straight"
    reach = f"the motor reached {top:.4g} rad/s and was not clearly asked for more"
    is_pair = bench.speed.shape[1] == 2

    def unknown(
        name: str, unit: str, low: float, high: float, advice: str, margin: float = 0.0
    ) -> Unknown:
        nominal, absent = guess.get(name, _WITHOUT.get(name)), _WITHOUT.get(name)
        if name == LIMIT and nominal <= 1.05 * top:
            nominal = math.inf
        return Unknown(name, unit, nominal, first[name], low, high, advice, margin, absent)

    every = [
        unknown(GAIN, "rad/s per command", gain / 50, gain * 50, sizes),
        unknown(TRACK, "", 0.05, 20, turns)._replace(absent=None),
        unknown(LAG, "s", 1.01 * motor.NO_LAG_BELOW, 100, steps, period),
        unknown(DELAY, "s", 0, bench.longest_delay, steps, 2 * period),
        unknown(LIMIT, "rad/s", top / 10, top * 10, reach),
        unknown(DEAD_BAND, "command", 0, command, sizes, command / 5),
        unknown(ACCELERATION, "rad/s²", top / 1000, 10 * top / period, ABSENT),
        unknown(BREAKAWAY, "command", 0, command, ABSENT),
        unknown(TURNING, "", 0.05, 20, turns),
        unknown(UNDERSTEER, "s/rad", -1 / top, 1 / top, "log fast turns", 0.2 / top),
        unknown(GAIN_GAP, "", -0.5, 0.5, turns, 0.2),
        unknown(DEAD_BAND_GAP, "", -1, 1, sizes, 0.5),
    ]
    left_out = [TRACK] * (not with_track) + [TURNING, UNDERSTEER, GAIN_GAP, DEAD_BAND_GAP] * (
        not is_pair
    )
    return [x._replace(high=x.low) if x.name in left_out else x for x in every]


class _Search:
    """The best model so far."""

    def __init__(self, model: _Model, unknowns: dict[str, Unknown], values: Values) -> None:
        self.model, self.unknowns, self.values = model, unknowns, dict(values)
        looked_for = (LIMIT, ACCELERATION, BREAKAWAY)
        self.free = [k for k, x in unknowns.items() if x.high > x.low and k not in looked_for]
        self.misfit = math.inf

    def run(self) -> Estimate:
        """Add each term that pays. Returns the breakaway, which has no slope to fit it by."""
        bench, values = self.model.bench, self.values
        self._try([values])
        breakaway = self._find_breakaway()
        self._try_the_other_dead_band()
        values, top = self.values, float(np.abs(bench.speed).max())
        grid = itertools.product(np.geomspace(0.08, 0.9, 5), (0.3, 0.55, 0.85), (0.4, 1.0))
        self._try(
            [
                values
                | {
                    ACCELERATION: a * top / values[LAG],
                    LAG: b * values[LAG],
                    DELAY: c * values[DELAY],
                }
                for a, b, c in grid
            ],
            ACCELERATION,
        )
        values, reached = self.values, float(np.quantile(np.abs(bench.speed), 0.98))
        grid = itertools.product((0.9, 0.98), (1.0, 1.2, 1.5))  # type: ignore[assignment]
        self._try(
            [values | {LIMIT: x[0] * reached, GAIN: x[1] * values[GAIN]} for x in grid], LIMIT
        )
        if {ACCELERATION, LIMIT} & set(self.free):
            self._try_the_other_dead_band()
        return breakaway

    def _try(self, starts: Sequence[Values], term: str = "", model: _Model | None = None) -> None:
        """Fit from the best of these starts, and keep the result if it pays."""
        model, free = model or self.model, self.free + [term] * bool(term)
        start = starts[int(model.misfits(starts).argmin())]
        unknowns = [self.unknowns[name]._replace(start=start[name]) for name in free]
        values = solve(model.problem(unknowns), start, unknowns, losses=["soft_l1"])
        asked = values[GAIN] * (np.abs(model.bench.command).max() - values[DEAD_BAND])
        (found,) = model.misfits([values])
        floor = 1e-5 * np.abs(model.bench.speed).max()
        if found + floor < _PAYS * (self.misfit + floor) and (
            term != LIMIT or asked > 1.03 * values[LIMIT]
        ):
            self.model, self.values, self.free, self.misfit = model, values, free, found

    def _try_the_other_dead_band(self) -> None:
        other = "driver" if self.model.dead_band_type == "friction" else "friction"
        self._try([self.values], model=dataclasses.replace(self.model, dead_band_type=other))

    def _find_breakaway(self) -> Estimate:
        """The least command that started a wheel, if smaller ones left it standing for long."""
        failed, started = [0.0], []
        top = np.abs(self.model.bench.speed).max()
        wait = self.values[DELAY] + 2 * self.values[LAG] + 3 * self.model.bench.period
        for one in self.model.responses:
            given = np.abs(one.command[np.searchsorted(one.command_t, one.t, "right") - 1])
            for speed, command in zip(np.abs(one.speed).T, given.T, strict=True):
                runs = np.split(
                    np.arange(len(speed)), np.flatnonzero(np.diff(speed < 0.03 * top)) + 1
                )
                for rows in (x for x in runs if speed[x[0]] < 0.03 * top):
                    failed += command[rows][one.t[rows] < one.t[rows[-1]] - wait].tolist()
                    started += [command[rows[-1]]] * int(rows[-1] < len(speed) - 1)
        low = max(failed)
        high = min((x for x in started if x > low), default=0.0)
        if high:
            starts = [
                self.values | {BREAKAWAY: high * (1 - 1e-6), DEAD_BAND: x * low} for x in (0.1, 0.5)
            ]
            starts = [
                x | {GAIN: top / (np.abs(self.model.bench.command).max() - x[DEAD_BAND])}
                for x in starts
            ]
            self._try(starts)
        without = self.values | {BREAKAWAY: 0.0}
        if _PAYS * self.model.misfits([without])[0] <= self.misfit:
            self.values = without
            return Estimate(BREAKAWAY, "command", 0.0, 0.0, note=ABSENT)
        note = f"it stood still at {low:.4g}, and started at {high:.4g}"
        return Estimate(
            BREAKAWAY, "command", 0.0, self.values[BREAKAWAY], math.nan, low, high, True, note
        )


def report_motors(findings: Findings, found: MotorFit, signals: Sequence[str]) -> None:
    """Add the lag, delay and limits, and each motor's speed beside the model's."""
    result, model = found.result, found.model
    findings.add([estimate(result, LAG), estimate(result, DELAY)])
    findings.mention(estimate(result, LIMIT), estimate(result, ACCELERATION), found.breakaway)
    findings.adopt(LAG)
    findings.adopt_delay(DELAY)
    if not findings.row(LAG).determined and result.values[LAG] != result.nominal[LAG]:
        findings.settings[LAG] = result.values[LAG]  # too short to measure, and not the guess

    t, motors = np.concatenate([one.t for one in model.responses]), len(signals)
    where = result.problem.run[::motors], t, result.problem.fold[::motors]
    for index, signal in enumerate(signals):

        def predict(values: Values, index: int = index) -> np.ndarray:
            return model.speeds([values])[0][:, [index]]

        measured = model.bench.speed[:, [index]]
        findings.comparisons.append(
            Comparison(signal, "rad/s", (signal,), *where, measured, predict, result)
        )
