"""Check that the wheels and the poses tell one story: right order, signs and units.

Over half a second the robot's motion is linear in the wheels' turns. That holds whatever the
guess, so it can rank other wirings and readings of a column, and it gives the fit its start.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wmrbatch.errors import InputError
from wmrbatch.io.logs.quantities import Quantity
from wmrbatch.io.logs.settings import LogSettings
from wmrbatch.io.logs.signals import Log, read_log
from wmrbatch.io.logs.table import Table
from wmrbatch.studies.identify.odometry import Chassis, Odometry, odometry, wheel_names

_WINDOW = 0.5  # s
_CLEARLY_BETTER = 0.15  # of the mismatch, which is 1 for each of travel and turn left unexplained
_FARTHEST_GUESS = 3.5  # a radius that is off by more is likelier a wrong unit
_OTHER_READINGS = {"ticks": "cumulative", "angle": "deg"}


class Size(NamedTuple):
    """The mean wheel radius and the span of `Chassis`, in m."""

    radius: float
    span: float


class _Wiring(NamedTuple):
    order: tuple[int, ...]  # the column that each wheel is really in
    signs: tuple[int, ...]  # of the wheels
    mirror: tuple[int, int]  # the signs of y and theta

    @property
    def changes(self) -> float:
        moved = sum(column != wheel for wheel, column in enumerate(self.order))
        return 0.45 * moved + self.signs.count(-1) + self.mirror.count(-1)


def rough_size(data: Odometry, chassis: Chassis, guess: Size) -> Size:
    """The size with equal wheels; the guess stands where the motion says nothing."""
    return _mismatch(*_windows(data), chassis, guess)[1]


def read_checked(
    table: Table,
    quantities: Sequence[Quantity],
    settings: LogSettings,
    chassis: Chassis,
    guess: Size,
) -> Log:
    """The log, read in the way that its poses confirm."""
    plain = read_log(table, quantities, settings)
    kinds = [kind for kind in _OTHER_READINGS if kind in plain.unstated]
    readings = [
        {kind: (_OTHER_READINGS[kind], "only so do wheels and poses agree") for kind in chosen}
        for count in (1, 2)
        for chosen in itertools.combinations(kinds, count)
    ]
    log, ranking = plain, _rank(plain, chassis, guess)
    for inferred in readings:
        if min(ranking.values())[0] < _CLEARLY_BETTER:
            break
        other = read_log(table, quantities, settings, inferred)
        other_ranking = _rank(other, chassis, guess)
        if min(other_ranking.values())[0] < min(ranking.values())[0] - _CLEARLY_BETTER:
            log, ranking = other, other_ranking
    least = min(ranking.values())[0]
    mismatch, size, explained = next(iter(ranking.values()))
    if mismatch > least + _CLEARLY_BETTER:
        good = [w for w, score in ranking.items() if score[0] < least + _CLEARLY_BETTER / 3]
        raise _miswired(log, min(good, key=lambda wiring: wiring.changes), chassis, settings)
    if explained > 0.5 and not _is_near(size.radius, guess.radius):
        in_ticks = wheel_names(log, chassis.wheels)[0].startswith("ticks")
        raise InputError(
            f"'{log.name}' gives a wheel radius near {size.radius:.3g} m, "
            f"{size.radius / guess.radius:.3g} times robot.wheel_radius={guess.radius:g}. If that "
            "is right, set robot.wheel_radius near it. If not, check log.units.position, "
            + ("log.ticks_per_turn" if in_ticks else "log.units.speed and log.units.time")
            + "."
        )
    return log


def _rank(log: Log, chassis: Chassis, guess: Size) -> dict[_Wiring, tuple[float, Size, float]]:
    """The mismatch of the given wiring, then of every other if one could be clearly better."""
    data, count = odometry([log], chassis.wheels)[0], len(chassis.wheels)
    ranking = {}
    for mirror in ((1, 1), (1, -1), (-1, 1)):  # flipping both is the same as swapping sides
        turned, moved = _windows(data._replace(pose=data.pose * (1, *mirror)))
        for order in itertools.permutations(range(count)):
            for signs in itertools.product((1, -1), repeat=count):
                score = _mismatch(turned[:, order] * signs, moved, chassis, guess)
                ranking[_Wiring(order, signs, mirror)] = score
                if len(ranking) == 1 and score[0] < _CLEARLY_BETTER:
                    return ranking
    return ranking


def _windows(data: Odometry) -> tuple[np.ndarray, np.ndarray]:
    """The wheels' turns and the robot's motion, summed over short windows."""
    window = data.run[1:] + 1j * np.floor(data.t[1:] / _WINDOW)
    starts = np.flatnonzero(np.diff(window, prepend=-1))
    turned = np.add.reduceat(data.turned_between_poses(), starts)
    return turned, np.add.reduceat(data.moved_between_poses(), starts)


def _mismatch(
    turned: np.ndarray, moved: np.ndarray, chassis: Chassis, guess: Size
) -> tuple[float, Size, float]:
    """How badly equal wheels explain the motion, their best size, and the share of travel met."""
    ahead, left, turn = chassis.twist(turned.T, 1.0)
    radius, travel = _explain(np.append(ahead, left), moved[:, :2].T.ravel(), 0.005)
    rate, turning = _explain(turn, moved[:, 2], 0.02)
    radius = radius if travel > 0.1 else guess.radius
    span = radius / rate if turning > 0.1 else guess.span
    # On a circle a wrong wiring fits too, but only with a robot of quite another size.
    odd = travel * (not _is_near(radius, guess.radius)) + turning * (not _is_near(span, guess.span))
    return 2 - travel - turning + 0.3 * odd, Size(radius, span), travel


def _explain(cause: np.ndarray, effect: np.ndarray, negligible: float) -> tuple[float, float]:
    """The best gain that is not negative, and the share of the effect's square that it explains."""
    product = max(float(cause @ effect), 0.0)
    gain = product / max(float(cause @ cause), 1e-300)
    return gain, gain * product / (float(effect @ effect) + len(effect) * negligible**2)


def _is_near(value: float, guess: float) -> bool:
    return abs(math.log(value / guess)) < math.log(_FARTHEST_GUESS)


def _miswired(log: Log, wiring: _Wiring, chassis: Chassis, settings: LogSettings) -> InputError:
    names = wheel_names(log, chassis.wheels)
    columns = {reading.name: reading.column for reading in log.readings}
    flipped = [name for name, sign in zip(names, wiring.signs, strict=True) if sign < 0]
    flipped += [name for name, sign in zip(("y", "theta"), wiring.mirror, strict=True) if sign < 0]
    faults, fixes = [], []
    true_name = {names[column]: name for name, column in zip(names, wiring.order, strict=True)}
    if swapped := [name for name in names if true_name[name] != name]:
        faults.append(f"{' and '.join(swapped)} are swapped")
        if isinstance(settings.columns, list | tuple):
            listed = [true_name.get(r.name) or r.name or "_" for r in log.readings]
            fixes.append(f"log.columns=[{','.join(listed)}]")
        else:
            pairs = dict(settings.columns or {}) | {true_name[n]: columns[n] for n in swapped}
            fixes.append(f"log.columns='{{{','.join(f'{k}:{v}' for k, v in pairs.items())}}}'")
    if flipped:
        faults.append(f"the sign of {' and '.join(flipped)} is flipped")
    flip = {true_name.get(name, name) for name in settings.flip} ^ set(flipped)
    if flip != set(settings.flip):
        fixes.append(f"log.flip=[{','.join(n for n in columns if n in flip)}]")
    return InputError(
        f"'{log.name}': the wheels contradict the poses; it looks as if {' and '.join(faults)}. "
        f"They agree with: {' '.join(fixes)}\n"
        "(A wheel counts up when it rolls forward, y is to the left of x, and theta grows "
        "counter-clockwise.)"
    )
