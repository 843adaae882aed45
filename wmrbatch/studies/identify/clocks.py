"""How far the poses lag the wheels: a latency where all runs agree, and else a clock's error.

Heading and distance are linear in the wheels' angles, whatever the robot's size. The lag is the
shift in time at which a regression of the ones on the others fits best.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wmrbatch.logs.signals import Log, Signal
from wmrbatch.studies.identify.findings import Estimate
from wmrbatch.studies.identify.odometry import POSE, odometry, wheel_angle, wheel_names
from wmrbatch.studies.identify.uncertainty import SEGMENTS, jackknife

LATENCY = "robot.pose_latency"
_LONGEST = 1.0  # s
_PIECE = 3.0  # s; slip adds up, so each piece of this length has an offset of its own
_COARSE = 0.1  # s
_MOST_POSES = 4000
_VAGUE = 0.1  # s; a wider interval says nothing
_ALIKE = 0.01  # s; runs may differ by this, or by half a sample


class Lag(NamedTuple):
    """In seconds."""

    value: float
    half_width: float


class Clocks(NamedTuple):
    """The logs with their poses moved onto the wheels' clock, and what that showed."""

    logs: list[Log]
    latency: Estimate
    warnings: list[str]


def synchronise(logs: Sequence[Log], wheels: Sequence[str], nominal: float) -> Clocks:
    """`nominal` is the latency that the user expects. A bag adds the time to a pose's arrival."""
    clocks = _by_motion(logs, wheels, nominal)
    if any(log.poses.is_shifted for log in logs):
        unknown = Estimate(LATENCY, "s", nominal, nominal, note="the files' clocks differ")
        return Clocks(clocks.logs, unknown, [])
    if not (ages := [log.poses.latency for log in logs if log.poses.latency]):
        return clocks
    row, age = clocks.latency, float(np.mean(ages))
    ends = (row.value, row.std, row.low, row.high) if row.determined else (0.0,) * 4
    value, std, low, high = ends
    note = f"{1000 * age:.0f} ms of it are from the poses' stamps to their arrival"
    late = Estimate(LATENCY, "s", nominal, value + age, std, low + age, high + age, True, note)
    return clocks._replace(latency=late)


def on_one_clock(log: Log, wheels: Sequence[str], span: float) -> Log:
    """Move poses from a file of their own to where they are as busy as the wheels, if that is far.

    How busy a robot is does not depend on the order and the signs of its wheels.
    """
    if not log.poses.is_apart:
        return log
    from scipy import signal  # slow to import, and most logs do without

    def changes(signals: Sequence[Signal]) -> np.ndarray:
        t = np.arange(signals[0].t[0], signals[0].t[-1], _COARSE)
        return np.array([x.at(t + 2 * _COARSE) - x.at(t - 2 * _COARSE) for x in signals])

    angles = [wheel_angle(log, name) for name in wheel_names(log, wheels)]
    poses = [log.signals[x.name] for x in POSE]
    dx, dy, turn = changes(poses)
    a, b = (
        np.maximum(np.hypot(dx, dy), np.abs(turn) * span / 2),
        np.abs(changes(angles)).sum(axis=0),
    )

    def sums(power_a: int, power_b: int) -> np.ndarray:
        return signal.correlate(a**power_a, b**power_b)

    count = np.round(sums(0, 0))
    variances = (sums(2, 0) - sums(1, 0) ** 2 / count) * (sums(0, 2) - sums(0, 1) ** 2 / count)
    alike = (sums(1, 1) - sums(1, 0) * sums(0, 1) / count) / np.sqrt(np.maximum(variances, 1e-12))
    alike[count < 0.5 * min(len(a), len(b))] = -1
    lags = signal.correlation_lags(len(a), len(b)) * _COARSE + poses[0].t[0] - angles[0].t[0]
    if alike.max() < alike[np.abs(lags) < _LONGEST / 2].max(initial=-1) + 0.02:
        return log
    lag = float(lags[alike.argmax()])
    warning = (
        f"'{log.name}': the files' clocks differ. The poses were moved by {-lag:+.1f} s, to where "
        "they agree with the wheels; their latency cannot be seen."
    )
    moved = _moved(log, lag)
    return dataclasses.replace(
        moved, warnings=[*log.warnings, warning], poses=log.poses._replace(is_shifted=True)
    )


def _by_motion(logs: Sequence[Log], wheels: Sequence[str], nominal: float) -> Clocks:
    lags = [_lag(log, wheels) for log in logs]
    known = [(log, lag) for log, lag in zip(logs, lags, strict=True) if lag.half_width < _VAGUE]
    unknown = Estimate(LATENCY, "s", nominal, nominal, note="log changes of speed and turn rate")
    if not known:
        return Clocks(list(logs), unknown, [])
    period = max(log.signals[wheel_names(log, wheels)[0]].period for log in logs)
    slack, usual = max(_ALIKE, period / 2), np.median([lag.value for _, lag in known])
    if any(abs(x.value - usual) > max(2 * x.half_width, slack) for _, x in known):
        each = ", ".join(f"{round(1000 * x.value)} ms in '{log.name}'" for log, x in known)
        moved = [
            _moved(log, x.value * (x.half_width < _VAGUE))
            for log, x in zip(logs, lags, strict=True)
        ]
        warning = (
            f"the poses lag the wheels by {each}. A latency would be the same in all, so the two "
            "clocks differ. Each run was corrected by itself."
        )
        return Clocks(moved, unknown._replace(note="the clocks differ from run to run"), [warning])

    values, widths = np.transpose([lag for _, lag in known])
    weights = np.maximum(widths, 1e-6) ** -2
    value, half_width = float(values @ weights / weights.sum()), float(weights.sum() ** -0.5)
    shift = value * (abs(value) > half_width)
    moved = [_moved(log, shift) for log in logs]
    if value + half_width < -0.75 * period:  # speeds of an instant, not of a sample, lead by half
        warning = (
            f"the poses lead the wheels by {-1000 * value:.0f} ms, which no latency can do: the "
            "two clocks differ, or the wheels are logged late. The logs were corrected."
        )
        return Clocks(moved, unknown._replace(note="the clocks differ"), [warning])
    low, high = max(value - half_width, 0.0), max(value + half_width, half_width)
    note = "one run cannot tell this from an offset between two clocks" * (
        len(known) == 1 and shift > 0
    )
    return Clocks(
        moved,
        Estimate(LATENCY, "s", nominal, max(0.0, shift), half_width / 2.2, low, high, True, note),
        [],
    )


def _moved(log: Log, lag: float) -> Log:
    poses = {x.name: Signal(log.signals[x.name].t - lag, log.signals[x.name].values) for x in POSE}
    return dataclasses.replace(log, signals=log.signals | poses)


def _lag(log: Log, wheels: Sequence[str]) -> Lag:
    data = odometry([log], wheels)[0].thinned(_MOST_POSES)
    angles = [wheel_angle(log, name) for name in wheel_names(log, wheels)]
    reach = min(_LONGEST, np.ptp(data.t) / 8)
    inner = (data.t > data.t[0] + reach) & (data.t < data.t[-1] - reach)
    t, moved = (
        data.t[inner],
        np.cumsum(np.vstack([np.zeros(3), data.moved_between_poses()]), axis=0),
    )
    if len(t) < 3 * SEGMENTS:
        return Lag(0.0, math.inf)
    count = min(max(SEGMENTS // 2, round(np.ptp(t) / _PIECE)), len(t) // 6)
    piece = np.arange(len(t)) * count // len(t)

    def by_piece(values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(piece, x) / np.bincount(piece) for x in values.T])

    def centred(values: np.ndarray) -> np.ndarray:
        return values - by_piece(values)[piece]

    motion = centred(moved[inner][:, [0, 1, 2] if len(wheels) > 2 else [0, 2]])

    def unexplained(lag: float, weights: np.ndarray) -> np.ndarray:
        turned = centred(np.column_stack([angle.at(t - lag) for angle in angles]))
        pairs = ((turned * w[:, None], y * w) for y, w in zip(motion.T, weights.T, strict=True))
        return np.column_stack([y - x @ np.linalg.lstsq(x, y)[0] for x, y in pairs])

    def weights_at(lag: float) -> np.ndarray:
        """Each channel by its own noise, and a piece in which the robot was pushed by less."""
        variances = by_piece(unexplained(lag, np.ones_like(motion)) ** 2)
        return np.maximum(variances, 4 * np.median(variances, axis=0) + 1e-12)[piece] ** -0.5

    weights = weights_at(0.0)
    lag = min(np.linspace(-reach, reach, 41), key=lambda x: np.sum(unexplained(x, weights) ** 2))
    step, weights = angles[0].period / 2, weights_at(lag)
    for _ in range(5):
        slope = (unexplained(lag + step, weights) - unexplained(lag - step, weights)) / (2 * step)
        pull, stiffness = (
            np.bincount(piece, (slope * x).sum(axis=1)) for x in (unexplained(lag, weights), slope)
        )
        # Noise in the wheels' speeds looks like a slope too, but not over a long step.
        far = (unexplained(lag + 8 * step, weights) - unexplained(lag - 8 * step, weights)) / (
            16 * step
        )
        if np.sum(far**2) < 0.4 * stiffness.sum() or not stiffness.any() or abs(lag) > reach:
            return Lag(0.0, math.inf)
        lag -= pull.sum() / stiffness.sum()
    replicates = (pull.sum() - pull) / np.maximum(stiffness.sum() - stiffness, 1e-12)
    return Lag(float(lag), jackknife(replicates).half_width)
