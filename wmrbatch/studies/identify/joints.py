"""The five-bar's logged angles and torques, and the windows in which a joint slides."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import savgol_coeffs, savgol_filter

from wmrbatch.errors import InputError
from wmrbatch.logs.damage import spread
from wmrbatch.logs.quantities import Quantity
from wmrbatch.logs.recordings import Need, Recording, recordings
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.signals import Log, read_log
from wmrbatch.logs.table import Table
from wmrbatch.models.fivebar.device import Device
from wmrbatch.studies.identify.findings import run_index

_QUANTITIES = (
    *(Quantity(f"q{j}", "angle", f"theta{j} angle{j} joint{j} th{j} ticks{j}") for j in (1, 2)),
    *(Quantity(f"torque{j}", "torque") for j in (1, 2)),
    *(Quantity(f"voltage{j}", "voltage", f"v{j} volt{j} volts{j}") for j in (1, 2)),
)
_NEEDS = Need([["q1", "q2"]]), Need([["torque1", "torque2"], ["voltage1", "voltage2"]])
_WINDOW = 0.12  # s; shorter than a swing of the linkage
_SLOWEST = 0.02  # rad/s; a slower joint may be sticking
_AT_HOME = 0.05  # rad
_PAUSE = 1.0  # s between runs on the common clock


class Joints(NamedTuple):
    """All runs end to end, with a row for each sample and a column for each joint."""

    run: np.ndarray
    t: np.ndarray
    clock: np.ndarray  # rises through all runs
    share: np.ndarray  # s; half the time from the sample before to the one after
    angle: np.ndarray
    speed: np.ndarray
    smooth_speed: np.ndarray
    speed_change: np.ndarray  # from the interval before the sample to the one after
    impulse: np.ndarray  # N·m·s since the first sample
    window: np.ndarray  # the samples of each window
    direction: np.ndarray  # for each window and joint: ±1 if it slides throughout, or else 0

    def impulse_at(self, clock: Any) -> Array:
        """The impulse up to these times."""
        return jnp.stack([jnp.interp(clock, self.clock, joint) for joint in self.impulse.T], axis=1)

    def average(self, impulses: Any) -> Array:
        """The mean torque in each window, from the impulse around each sample."""
        weights = np.hanning(self.window.shape[1] + 2)[1:-1]
        duration = self.share[self.window] @ weights
        return jnp.einsum("wsj,s->wj", impulses[self.window], weights) / duration[:, None]

    def mean_torque(self, delay: Any) -> Array:
        """The mean torque that acted in each window, if it came this late."""
        return self.average(jnp.gradient(self.impulse_at(self.clock - delay), axis=0))


def read_joints(
    tables: Sequence[Table], settings: LogSettings, device: Device, home: Sequence[float]
) -> tuple[list[Log], Joints]:
    """The logs, and their samples as `Joints`. Counters that begin at zero do so at `home`."""
    logs = [_read(run, settings, home) for run in recordings(tables, _QUANTITIES, _NEEDS, settings)]
    times = [log.signals["q1"].t for log in logs]
    period = float(np.median(np.concatenate([np.diff(t) for t in times])))
    length = max(5, round(_WINDOW / period)) | 1
    for log, t in zip(logs, times, strict=True):
        if len(t) < length + 2:
            raise InputError(f"'{log.name}' is too short: it lasts {t[-1] - t[0]:.3g} s.")

    run, t = run_index(times), np.concatenate(times)
    clock = t + np.cumsum([0, *(math.ceil(own[-1] + _PAUSE) for own in times[:-1])])[run]
    parts = [_samples(log, device, length) for log in logs]
    angle, speed, smooth, change, gained = map(np.concatenate, zip(*parts, strict=True))
    window = sliding_window_view(np.arange(1, len(t) - 1), length)[:: max(1, length // 4)]

    jitter = spread(np.diff(angle, 3, axis=0)) / math.sqrt(20)  # rad, if it is white noise
    noise = jitter / period * float(np.linalg.norm(savgol_coeffs(_smoothing(length), 3, deriv=1)))
    least = max(_SLOWEST, 4 * noise)
    direction = np.sign(smooth[window[:, 0]])
    direction *= (smooth[window] * direction[:, None] > least).all(axis=1)
    share = np.gradient(clock)
    direction[(share[window] > 3 * period).any(axis=1)] = 0  # a gap, or the end of a run
    impulse = np.cumsum(gained, axis=0)
    joints = Joints(run, t, clock, share, angle, speed, smooth, change, impulse, window, direction)
    return logs, joints


def _read(run: Recording, settings: LogSettings, home: Sequence[float]) -> Log:
    log = read_log(run, settings)
    farthest = max(abs(log.signals[name].values[0]) for name in ("q1", "q2"))
    if "angle" in log.unstated and farthest > 2 * math.pi:
        inferred = {"angle": ("deg", "no joint of a five-bar turns so far in radians")}
        return read_log(run, settings, inferred)
    if log.reading("q1").unit == "counts" and farthest < _AT_HOME:
        for name, angle in zip(("q1", "q2"), home, strict=True):
            log.signals[name].values[:] += angle
        log.notes.append("the counters begin at zero, which is taken to be at `start`")
    return log


def _smoothing(length: int) -> int:
    """Over how many samples a cubic gives the speed."""
    return max(5, length // 3) | 1


def _samples(log: Log, device: Device, length: int) -> tuple[np.ndarray, ...]:
    """One run's angle, speed, smoothed speed, change of speed and gain in impulse."""
    t = log.signals["q1"].t
    angle = np.column_stack([log.signals[name].at(t) for name in ("q1", "q2")])
    between = np.diff(angle, axis=0) / np.diff(t)[:, None]
    change = np.diff(between, axis=0, prepend=between[:1], append=between[-1:])
    speed = np.gradient(angle, axis=0) / np.gradient(t)[:, None]
    slopes = savgol_filter(np.column_stack([angle, t]), _smoothing(length), 3, deriv=1, axis=0)
    smooth = slopes[:, :2] / np.maximum(slopes[:, 2:], np.diff(t).min())

    impulses = []
    for name in log.first_of(["torque1", "torque2"], ["voltage1", "voltage2"]):
        when, held = log.signals[name]
        torque = held / device.volts_per_torque if name.startswith("voltage") else held
        impulses.append(np.interp(t, when, np.append(0, np.cumsum(torque[:-1] * np.diff(when)))))
    impulse = np.column_stack(impulses)
    return angle, speed, smooth, change, np.diff(impulse, axis=0, prepend=impulse[:1])
