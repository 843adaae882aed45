"""A log's commands beside the speeds that answered them, cleaned and checked."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from wmrbatch.errors import InputError
from wmrbatch.logs.quantities import UNITS
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.signals import FEWEST_SAMPLES, PAUSE, Log, Signal
from wmrbatch.studies.identify.bench import Response
from wmrbatch.studies.identify.problem import spread

_SPIKE = 0.3  # of the top speed
_NAMED = 12  # spikes
_CHUNK = 3000  # samples


def encoder_counts(logs: Sequence[Log], name: str, settings: LogSettings) -> float | None:
    """The encoder's resolution: as given for whole ticks, or as the speeds show it."""
    if name.startswith("ticks"):
        ticks = logs[0].signals[name].values * (settings.ticks_per_turn or 1) / math.tau
        return settings.ticks_per_turn if np.abs(ticks - ticks.round()).max() < 1e-3 else None
    found = [_counts_in_speeds(log, name) for log in logs if name in log.signals]
    return max((x for x in found if x), default=None)


def _counts_in_speeds(log: Log, name: str) -> float | None:
    """The encoder's resolution, if the speeds in this column are whole counts in a period."""
    speed, unit = log.signals[name], next(x.unit for x in log.readings if x.name == name)
    levels = np.unique(speed.values.round(6))
    # A coarse encoder has few levels, but flickers between them; a noise-free speed does not.
    flickers = len(levels) > 2 and np.count_nonzero(np.diff(speed.values)) > 10 * len(levels)
    if len(levels) < FEWEST_SAMPLES and not flickers:
        return None
    step = np.diff(levels).min()
    for _ in range(2):  # printed with few digits, the levels are not quite even
        counts = np.round(np.diff(levels) / step)
        step = np.ptp(levels) / counts.sum()
    is_even = np.abs(levels / step - np.round(levels / step)).max() < 0.1 and step > 1e-4
    digits = math.log10(step / UNITS["speed"][unit])
    is_rounded = abs(digits - min(round(digits), 0)) < 1e-3  # when it was printed
    return float(f"{math.tau / (step * speed.period):.4g}") if is_even and not is_rounded else None


def measured(log: Log, name: str, averaged: bool = False) -> tuple[Signal, np.ndarray]:
    """The speeds in a column of ticks or speeds, and how long each was averaged over."""
    t, values = log.signals[name]
    if name.startswith("ticks"):
        return Signal(t[1:], np.diff(values) / np.diff(t)), np.diff(t)
    return Signal(t, values), np.diff(t, prepend=2 * t[0] - t[1]) * averaged


def response(
    run: int, log: Log, commands: Sequence[str], speeds: Sequence[Signal], span: np.ndarray
) -> Response:
    """The speeds, at the times of the first, while the commands are known."""
    given = [log.signals[name] for name in commands]
    t = np.unique(np.concatenate([x.t for x in given]))
    command = np.column_stack(
        [x.values[np.maximum(np.searchsorted(x.t, t, "right") - 1, 0)] for x in given]
    )
    known = speeds[0].t >= t[0]
    if known.sum() < FEWEST_SAMPLES:
        raise InputError(f"'{log.name}': {commands[0]} and the motion hardly overlap in time.")
    times = speeds[0].t[known]
    return Response(
        run, t, command, times, np.column_stack([x.at(times) for x in speeds]), span[known]
    )


def cleaned(one: Response, name: str) -> tuple[list[Response], list[str]]:
    """Without its spikes, and cut at each pause; and a warning that names the spikes."""
    usual = median_filter(one.speed, size=(5, 1), mode="mirror")
    off = np.abs(one.speed - usual)
    noise = spread(np.diff(one.speed, axis=0))
    is_spike = (off > max(_SPIKE * np.abs(usual).max(), 10 * noise)).any(axis=1)
    # A first row of zeros may be a placeholder, or true; neither is worth a warning.
    named, warnings = one.t[is_spike & ((one.t > one.t[0]) | one.speed.any(axis=1))], []
    if named.size:
        times = ", ".join(f"{t:.6g}" for t in named[:_NAMED]) + ", …" * int(named.size > _NAMED)
        warnings.append(f"'{name}': left out {named.size} spike(s) in the speed, at t = {times} s.")
    pauses = np.flatnonzero(np.diff(one.t) > PAUSE * np.median(np.diff(one.t))) + 1
    stretches = (rows[~is_spike[rows]] for rows in np.split(np.arange(len(one.t)), pauses))
    return [_part(one, rows) for rows in stretches if len(rows) >= FEWEST_SAMPLES], warnings


def busiest(responses: Sequence[Response], most: int) -> list[Response]:
    """About `most` samples, in stretches where the commands change most."""
    if sum(len(one.t) for one in responses) <= most:
        return list(responses)
    chunks = [
        _part(one, rows)
        for one in responses
        for rows in np.array_split(np.arange(len(one.t)), math.ceil(len(one.t) / _CHUNK))
    ]
    order = np.argsort([-np.abs(np.diff(x.command, axis=0)).sum() / len(x.t) for x in chunks])
    count = np.searchsorted(np.cumsum([len(chunks[k].t) for k in order]), most)
    return [chunks[k] for k in sorted(order[:count])]


def _part(one: Response, rows: np.ndarray) -> Response:
    t = one.t[rows]
    first, last = np.searchsorted(one.command_t, t[[0, -1]], "right")
    command_t = np.maximum(one.command_t[first - 1 : last], t[0] - one.span[rows[0]])
    return Response(
        one.run, command_t, one.command[first - 1 : last], t, one.speed[rows], one.span[rows]
    )


def agreement(one: Response, command: int, motor: int) -> float:
    """The cosine between a command and a speed, at the delay where it is largest in size."""
    cosines, speed = [], one.speed[:, motor]
    for delay in np.linspace(0, 0.5, 11):
        given = np.interp(one.t - delay, one.command_t, one.command[:, command])
        norms = float(np.linalg.norm(given) * np.linalg.norm(speed))
        cosines.append(float(given @ speed) / norms if norms else 0.0)
    return max(cosines, key=abs)


def refuse_miswired(
    one: Response, log: Log, commands: Sequence[str], signals: Sequence[str]
) -> None:
    """Stop if two motors follow each other's command, or one runs against its own."""
    own = [agreement(one, k, k) for k in range(len(commands))]
    if len(own) == 2 and 2 - sum(own) > 0.02 + 2 * (
        2 - agreement(one, 0, 1) - agreement(one, 1, 0)
    ):
        raise InputError(
            f"'{log.name}': each wheel follows the other's command, so {' and '.join(commands)} "
            "are swapped. Exchange them in log.columns."
        )
    for cosine, command, signal in zip(own, commands, signals, strict=True):
        if cosine < -0.5:
            raise InputError(
                f"'{log.name}': {signal} runs against {command}, so a sign is flipped. "
                f"Reverse one of them with log.flip, as in log.flip=[{command}]."
            )
