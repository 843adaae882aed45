"""A log's commands beside the speeds that answered them, cleaned and checked."""

import math
from collections.abc import Sequence

import numpy as np

from wmrbatch.errors import InputError
from wmrbatch.logs.columns import scale_of
from wmrbatch.logs.quantities import BY_COUNTS
from wmrbatch.logs.recordings import PAUSE
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.signals import Log, Signal, renaming
from wmrbatch.logs.table import FEWEST_SAMPLES
from wmrbatch.studies.identify.bench import Response

_CHUNK = 3000  # samples


def encoder_counts(logs: Sequence[Log], name: str, settings: LogSettings) -> float | None:
    """The encoder's resolution: as given for whole ticks, or as the speeds show it."""
    if name.startswith("ticks") and logs[0].reading(name).unit in BY_COUNTS:
        ticks = logs[0].signals[name].values * (settings.ticks_per_turn or 1) / math.tau
        is_whole = np.quantile(np.abs(np.diff(ticks) - np.diff(ticks).round()), 0.95) < 1e-3
        return settings.ticks_per_turn if is_whole else None
    found = [_counts_in_speeds(log, name, settings) for log in logs if name in log.signals]
    return max((x for x in found if x), default=None)


def _counts_in_speeds(log: Log, name: str, settings: LogSettings) -> float | None:
    """The encoder's resolution, if the motion in this column is whole counts in each period."""
    speed, kind = log.signals[name], "ticks" if name.startswith("ticks") else "speed"
    unit = scale_of(kind, log.reading(name).unit, settings)
    if kind == "ticks":
        speed, unit = Signal(speed.t[1:], np.diff(speed.values) / speed.period), unit / speed.period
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
    digits = math.log10(step / unit)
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


def between_pauses(one: Response) -> list[Response]:
    """Cut where the log lacks some rows, too few to end the run."""
    pauses = np.flatnonzero(np.diff(one.t) > PAUSE * np.median(np.diff(one.t))) + 1
    stretches = np.split(np.arange(len(one.t)), pauses)
    return [_part(one, rows) for rows in stretches if len(rows) >= FEWEST_SAMPLES]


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
    one: Response, log: Log, commands: Sequence[str], signals: Sequence[str], settings: LogSettings
) -> None:
    """Stop if two motors follow each other's command, or one runs against its own."""
    own = [agreement(one, k, k) for k in range(len(commands))]
    if "v_cmd" in log.signals:
        return  # the wheels' commands were worked out, and are no columns
    if len(own) == 2 and 2 - sum(own) > 0.02 + 2 * (
        2 - agreement(one, 0, 1) - agreement(one, 1, 0)
    ):
        exchanged = renaming(log, dict(zip(commands, commands[::-1], strict=True)), settings)
        raise InputError(
            f"'{log.name}': each wheel follows the other's command, so {' and '.join(commands)} "
            f"are swapped. Add: {exchanged}"
        )
    if against := [k for k, cosine in enumerate(own) if cosine < -0.5]:
        flip = sorted(set(settings.flip) ^ {commands[k] for k in against})
        pairs = " and ".join(f"{signals[k]} runs against {commands[k]}" for k in against)
        raise InputError(
            f"'{log.name}': {pairs}, so a sign is flipped. Add: log.flip=[{','.join(flip)}]"
        )
