"""Check that the wheels and the poses tell one story: right order, signs and units.

Over half a second the robot's motion is linear in the wheels' turns. That holds whatever the
guess, so it can rank other wirings and readings of a column, and it gives the fit its start.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wmrbatch.errors import InputError
from wmrbatch.logs.recordings import Recording
from wmrbatch.logs.settings import LogSettings
from wmrbatch.logs.signals import Log, read_log, renaming
from wmrbatch.studies.identify.clocks import on_one_clock
from wmrbatch.studies.identify.odometry import Chassis, Odometry, odometry, wheel_names

_WINDOW = 0.5  # s
_CLEARLY_BETTER = 0.15  # of the mismatch, which is 1 for each of travel and turn left unexplained
_FARTHEST_GUESS = 3.5  # a radius that is off by more is likelier a wrong unit
_ASKEW = 0.2  # rad; a smaller angle is fitted with the marker's place
_OTHER_READINGS = {"ticks": "cumulative", "angle": "deg"}
_REASON = "only so do wheels and poses agree"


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


class _Score(NamedTuple):
    mismatch: float
    room: float  # the most by which anything could lower it
    travel: float  # the share of it that the wheels explain
    size: Size


class _Candidate(NamedTuple):
    """One way to read a log, with the score of its given wiring first."""

    kinds: frozenset[str]  # of column, that are read in the other way
    log: Log
    scores: dict[_Wiring, _Score]

    @property
    def best(self) -> _Score:
        return min(self.scores.values())


def rough_size(data: Odometry, chassis: Chassis, guess: Size) -> Size:
    """The size with equal wheels; the guess stands where the motion says nothing."""
    return _score(*_windows(data), chassis, guess).size


def read_checked(
    runs: Sequence[Recording],
    settings: LogSettings,
    chassis: Chassis,
    guess: Size,
) -> list[Log]:
    """The logs, read in the way that their poses confirm."""

    @functools.cache
    def candidate(index: int, kinds: frozenset[str]) -> _Candidate:
        inferred = {kind: (_OTHER_READINGS[kind], _REASON) for kind in kinds}
        log = on_one_clock(read_log(runs[index], settings, inferred), chassis.wheels, guess.span)
        log = _facing_ahead(log, chassis, guess) if log.poses.is_spatial else log
        return _Candidate(kinds, log, _rank(log, chassis, guess))

    def choose(index: int, preferred: frozenset[str]) -> _Candidate:
        unstated = candidate(index, frozenset()).log.unstated
        chosen = candidate(index, preferred & unstated)
        for kinds in map(frozenset, ((), ["ticks"], ["angle"], ["ticks", "angle"])):
            if kinds <= unstated and chosen.best.room > _CLEARLY_BETTER:
                other = candidate(index, kinds)
                if other.best.mismatch < chosen.best.mismatch - _CLEARLY_BETTER:
                    chosen = other
        return chosen

    # A log whose motion leaves the reading open, such as a straight run, follows the others.
    indices = range(len(runs))
    shown = frozenset(kind for index in indices for kind in choose(index, frozenset()).kinds)
    candidates = [choose(index, shown) for index in indices]
    for one in candidates:
        _check(one, chassis, settings, guess)
    return [one.log for one in candidates]


def _facing_ahead(log: Log, chassis: Chassis, guess: Size) -> Log:
    """Motion capture lets a body's x point anywhere. Turn it to where the wheels drive."""
    turned, moved = _windows(odometry([log], chassis.wheels)[0])
    ahead, left, _ = chassis.twist(turned.T, 1.0)
    angle = float(np.angle(np.vdot(ahead + 1j * left, moved[:, 0] + 1j * moved[:, 1])))
    theta = log.signals["theta"]
    note = f"theta is turned by {math.degrees(angle):.0f}°, to where the robot drives"
    facing = dataclasses.replace(
        log,
        signals=log.signals | {"theta": theta._replace(values=theta.values + angle)},
        notes=[*log.notes, note],
    )
    if abs(angle) < _ASKEW:
        return log
    score = _score(*_windows(odometry([facing], chassis.wheels)[0]), chassis, guess)
    return facing if score.room < _CLEARLY_BETTER else log


def _check(candidate: _Candidate, chassis: Chassis, settings: LogSettings, guess: Size) -> None:
    log, least = candidate.log, candidate.best.mismatch
    given = next(iter(candidate.scores.values()))
    if given.mismatch > least + _CLEARLY_BETTER:
        good = [w for w, s in candidate.scores.items() if s.mismatch < least + _CLEARLY_BETTER / 3]
        raise _miswired(log, min(good, key=lambda wiring: wiring.changes), chassis, settings)
    if given.travel > 0.5 and not _is_near(given.size.radius, guess.radius):
        in_ticks = wheel_names(log, chassis.wheels)[0].startswith("ticks")
        keys = "log.ticks_per_turn" if in_ticks else "log.units.speed and log.units.time"
        raise InputError(
            f"'{log.name}' gives a wheel radius near {given.size.radius:.3g} m, which is "
            f"{given.size.radius / guess.radius:.3g} times robot.wheel_radius={guess.radius:g}. "
            "If that is right, set robot.wheel_radius near it. If not, check "
            f"log.units.position, {keys}."
        )


def _rank(log: Log, chassis: Chassis, guess: Size) -> dict[_Wiring, _Score]:
    """The score of the given wiring, then of every other if one could be clearly better."""
    data, count = odometry([log], chassis.wheels)[0], len(chassis.wheels)
    scores = {}
    for mirror in ((1, 1), (1, -1), (-1, 1)):  # flipping both is the same as swapping sides
        turned, moved = _windows(data._replace(pose=data.pose * (1, *mirror)))
        for order in itertools.permutations(range(count)):
            for signs in itertools.product((1, -1), repeat=count):
                score = _score(turned[:, order] * signs, moved, chassis, guess)
                scores[_Wiring(order, signs, mirror)] = score
                if len(scores) == 1 and score.room < _CLEARLY_BETTER:
                    return scores
    return scores


def _windows(data: Odometry) -> tuple[np.ndarray, np.ndarray]:
    """The wheels' turns and the robot's motion, summed over short windows."""
    turned, moved = data.turned_between_poses(), data.moved_between_poses()
    return data.summed(turned, _WINDOW), data.summed(moved, _WINDOW)


def _score(turned: np.ndarray, moved: np.ndarray, chassis: Chassis, guess: Size) -> _Score:
    """How well equal wheels, of whatever size, explain the motion."""
    ahead, left, turn = chassis.twist(turned.T, 1.0)
    radius, travel, moving = _explain(np.append(ahead, left), moved[:, :2].T.ravel(), 0.005)
    rate, turning, rotating = _explain(turn, moved[:, 2], 0.02)
    radius = radius if travel > 0.1 else guess.radius
    span = radius / rate if turning > 0.1 else guess.span
    # On a circle a wrong wiring fits too, but only with a robot of quite another size.
    odd = travel * (not _is_near(radius, guess.radius)) + turning * (not _is_near(span, guess.span))
    cost = 0.3 * odd - travel - turning
    return _Score(2 + cost, moving + rotating + cost, travel, Size(radius, span))


def _explain(cause: np.ndarray, effect: np.ndarray, small: float) -> tuple[float, float, float]:
    """The best gain that is not negative, the share that it explains, and the most that any could.

    The shares are of the effect's square, padded so that a `small` effect hardly counts.
    """
    product, square = max(float(cause @ effect), 0.0), float(effect @ effect)
    gain, total = product / max(float(cause @ cause), 1e-300), square + len(effect) * small**2
    return gain, gain * product / total, square / total


def _is_near(value: float, guess: float) -> bool:
    return abs(math.log(value / guess)) < math.log(_FARTHEST_GUESS)


def _miswired(log: Log, wiring: _Wiring, chassis: Chassis, settings: LogSettings) -> InputError:
    names = wheel_names(log, chassis.wheels)
    flipped = [name for name, sign in zip(names, wiring.signs, strict=True) if sign < 0]
    flipped += [name for name, sign in zip(("y", "theta"), wiring.mirror, strict=True) if sign < 0]
    faults, fixes = [], []
    true_name = {names[column]: name for name, column in zip(names, wiring.order, strict=True)}
    if swapped := [name for name in names if true_name[name] != name]:
        faults.append(f"{' and '.join(swapped)} are swapped")
        fixes.append(renaming(log, true_name, settings))
    if flipped:
        faults.append(f"the sign of {' and '.join(flipped)} is flipped")
    columns = dict.fromkeys((*(x.name for x in log.readings), "theta"))  # it may be a quaternion's
    flip = {true_name.get(name, name) for name in settings.flip} ^ set(flipped)
    if flip != set(settings.flip):
        fixes.append(f"log.flip=[{','.join(n for n in columns if n in flip)}]")
    return InputError(
        f"'{log.name}': the wheels contradict the poses; it looks as if {' and '.join(faults)}. "
        f"Add: {' '.join(fixes)}\n"
        "(A wheel counts up when it rolls forward, y is to the left of x, and theta grows "
        "counter-clockwise.)"
    )
