"""Fit how a motor's speed answers its command: dead band, gain, limit, lag and delay.

    τ du/dt + u = clip(gain · sign(c) · max(|c| − dead band, 0), ±limit),    c = command(t − delay)

The command holds from one sample to the next, so the lag is solved exactly at any time: the
samples may be uneven, and the delay need not be a whole number of them.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from wmrbatch.core import fastmath
from wmrbatch.errors import InputError
from wmrbatch.logs.signals import FEWEST_SAMPLES, Log
from wmrbatch.models import motor
from wmrbatch.models.wheeled.drive import Robot
from wmrbatch.studies.identify.findings import Comparison, Findings, estimate, folds, run_index
from wmrbatch.studies.identify.problem import Problem, Unknown, Values, evaluate
from wmrbatch.studies.identify.settings import MotorGuess
from wmrbatch.studies.identify.uncertainty import Fit, fit

GAIN, DEAD_BAND, DELAY = "motor.gain", "motor.dead_band", "delay"
LAG, LIMIT = "robot.time_constant", "robot.max_wheel_speed"
_LONGEST_DELAY = 2.0  # s
_WITHIN_SAMPLE = np.array([0.125, 0.375, 0.625, 0.875])


class Response(NamedTuple):
    """One motor in one run."""

    run: int
    signal: str  # what to call its speed
    command_t: np.ndarray
    command: np.ndarray
    t: np.ndarray
    speed: np.ndarray
    span: np.ndarray  # s; how long each speed was averaged over, up to its time


def response(run: int, log: Log, signal: str, command: str, measured: str) -> Response:
    """The log's column `measured`, ticks or speeds, while the column `command` is known."""
    given, (t, speed) = log.signals[command], log.signals[measured]
    span = np.zeros_like(t)
    if measured.startswith("ticks"):
        t, speed, span = t[1:], np.diff(speed) / np.diff(t), np.diff(t)
    known = t >= given.t[0]
    if known.sum() < FEWEST_SAMPLES:
        raise InputError(f"'{log.name}': {command} and {measured} hardly overlap in time.")
    return Response(run, signal, *given, t[known], speed[known], span[known])


def refuse_flipped(one: Response, log: Log, command: str) -> None:
    """Stop if the motor runs against its command."""
    if agreement(one) < -0.5:
        raise InputError(
            f"'{log.name}': {one.signal} runs against {command}, so a sign is flipped. "
            f"Reverse one of them with log.flip, as in log.flip=[{command}]."
        )


def agreement(one: Response) -> float:
    """The cosine between command and speed, at the delay where it is largest in size."""
    cosines = []
    for delay in np.linspace(0, 0.5, 11):
        command = np.interp(one.t - delay, one.command_t, one.command)
        norms = float(np.linalg.norm(command) * np.linalg.norm(one.speed))
        cosines.append(float(command @ one.speed) / norms if norms else 0.0)
    return max(cosines, key=abs)


class _Joined(NamedTuple):
    """Responses on one time axis, one after the other."""

    command_t: np.ndarray
    command: np.ndarray
    restarts: np.ndarray  # marks the first command of each response
    t: np.ndarray  # a few times within each sample
    began: np.ndarray  # the time of its response's first command
    response: np.ndarray  # which one
    speed: np.ndarray


def _join(responses: Sequence[Response]) -> _Joined:
    lengths = [max(one.t[-1], one.command_t[-1]) + 1 for one in responses]
    offsets = np.cumsum([0, *lengths[:-1]])
    index, owner = run_index([r.t for r in responses]), run_index([r.command for r in responses])
    command_t, command, t, speed, span = (
        np.concatenate([getattr(one, name) for one in responses])
        for name in ("command_t", "command", "t", "speed", "span")
    )
    command_t, restarts = command_t + offsets[owner], np.diff(owner, prepend=-1) > 0
    times = (t + offsets[index])[:, None] - span[:, None] * _WITHIN_SAMPLE
    return _Joined(command_t, command, restarts, times, command_t[restarts][index], index, speed)


def _residuals(values: Values, data: _Joined) -> Array:
    beyond = jnp.maximum(jnp.abs(data.command) - values[DEAD_BAND], 0.0)
    target = values[GAIN] * jnp.sign(data.command) * beyond
    target = fastmath.clip(target, -values[LIMIT], values[LIMIT])

    def step(speed: Array, row: Any) -> tuple[Array, Array]:
        held, factor, restart = row
        speed = jnp.where(restart, 0.0, speed)
        return jnp.asarray(motor.lag(speed, held, factor)), speed

    factors = motor.lag_factor(values[LAG], jnp.diff(data.command_t, append=data.command_t[-1]))
    at_commands = jax.lax.scan(step, jnp.zeros(()), (target, factors, data.restarts))[1]
    t = jnp.maximum(data.t - values[DELAY], data.began[:, None])
    last = jnp.searchsorted(data.command_t, t, side="right") - 1
    since = motor.lag_factor(values[LAG], t - data.command_t[last])
    error = jnp.mean(motor.lag(at_commands[last], target[last], since), axis=1) - data.speed

    # The speed at the start of each response enters linearly, so it is projected out.
    def total(terms: Array) -> Array:
        return jax.ops.segment_sum(terms, data.response, len(terms))[data.response]

    fading = jnp.mean(motor.lag_factor(values[LAG], t - data.began[:, None]), axis=1)
    return error - fading * total(fading * error) / (total(fading**2) + 1e-9)


def fit_response(
    responses: Sequence[Response], robot: Robot, guess: MotorGuess, time_step: float
) -> Fit:
    """Fit without a speed limit, and keep one only if the commands clearly went past it."""
    data = _join(responses)
    if not (data.command.any() and data.speed.any()):
        raise InputError("log.files: the command or the speed is zero throughout these logs.")
    run = np.array([one.run for one in responses])[data.response]
    t = np.concatenate([one.t for one in responses])
    in_time_order = np.unique(run + 1j * t, return_inverse=True)[1]
    unknowns = _unknowns(data, robot, guess, time_step, float(np.median(np.diff(responses[0].t))))
    resolution = [1e-3 * np.abs(data.speed).max()]
    problem = Problem(
        unknowns, _residuals, data, run, in_time_order, folds(run, t), 0 * run, resolution
    )
    linear, limited = fit(problem, held=[LIMIT]), fit(problem)
    found, values = [unknown.name for unknown in limited.free], limited.values
    if GAIN in found and LIMIT in found:
        asked = values[GAIN] * (np.abs(data.command).max() - values[DEAD_BAND])
        if asked > 1.03 * values[LIMIT] + limited.interval(LIMIT).half_width:
            return limited
    return linear


def _unknowns(
    data: _Joined, robot: Robot, guess: MotorGuess, time_step: float, period: float
) -> list[Unknown]:
    gain, lag, delay = _coarse_search(data, period)
    command, top = float(np.abs(data.command).max()), float(np.quantile(np.abs(data.speed), 0.98))
    limit = robot.max_wheel_speed if robot.max_wheel_speed > 1.05 * top else math.inf
    steps = "log steps of the command, sampled several times within the rise"
    sizes = "log commands of several sizes"
    reach = f"the motor reached {top:.4g} rad/s and was not clearly asked for more"
    top = max(top, 1e-3 * float(np.abs(data.speed).max()))
    return [
        Unknown(GAIN, "rad/s per command", guess.gain, gain, gain / 50, gain * 50, sizes),
        Unknown(LAG, "s", robot.time_constant, lag, 1.01 * motor.NO_LAG_BELOW, 100, steps, period),
        Unknown(
            DELAY, "s", robot.delay_steps * time_step, delay, 0, _LONGEST_DELAY, steps, 2 * period
        ),
        Unknown(LIMIT, "rad/s", limit, 0.9 * top, top / 10, top * 10, reach),
        Unknown(
            DEAD_BAND, "command", guess.dead_band, command / 50, 0, command, sizes, command / 5
        ),
    ]


def _coarse_search(data: _Joined, period: float) -> tuple[float, float, float]:
    """A gain, lag and delay in the right valley: a wrong delay is a local minimum."""
    candidates = []
    for lag, delay in itertools.product((0.03, 0.15, 0.8), np.linspace(0, 1, 11) ** 2):
        point = {LAG: lag, DELAY: delay + period / 4, DEAD_BAND: 0.0, LIMIT: math.inf, GAIN: 0.0}
        error, slopes = evaluate(_residuals, point, data)
        gain = -float(error @ slopes[GAIN]) / max(float(slopes[GAIN] @ slopes[GAIN]), 1e-300)
        cost = np.abs(error + gain * slopes[GAIN]).sum()
        candidates.append((gain <= 0, cost, abs(gain) or 1.0, lag, point[DELAY]))
    return min(candidates)[2:]


def report_response(
    findings: Findings, result: Fit, responses: Sequence[Response], time_step: float
) -> None:
    """Add the lag, delay and limit, and each motor's speed beside the model's."""
    findings.add([estimate(result, LAG), estimate(result, DELAY)])
    limit = estimate(result, LIMIT)
    reach = next(unknown.advice for unknown in result.problem.unknowns if unknown.name == LIMIT)
    findings.estimates.append(limit if limit.determined else limit._replace(note=reach))
    findings.adopt(LAG)
    findings.adopt(LIMIT)
    findings.adopt_delay(DELAY, time_step)

    problem, t = result.problem, np.concatenate([one.t for one in responses])
    for signal in dict.fromkeys(one.signal for one in responses):
        rows = np.array([one.signal == signal for one in responses])[problem.data.response]

        def predict(values: Values, rows: np.ndarray = rows) -> np.ndarray:
            return (evaluate(_residuals, values, problem.data)[0] + problem.data.speed)[rows, None]

        where = problem.run[rows], t[rows], problem.fold[rows]
        measured = problem.data.speed[rows, None]
        findings.comparisons.append(
            Comparison(signal, "rad/s", (signal,), *where, measured, predict, result)
        )
