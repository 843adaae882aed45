"""Wheel motion beside measured poses, and dead reckoning from the one to the other."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from wmrbatch.errors import InputError
from wmrbatch.logs.damage import spread
from wmrbatch.logs.quantities import POSITION, Quantity
from wmrbatch.logs.recordings import Need
from wmrbatch.logs.signals import Log, Signal
from wmrbatch.logs.table import FEWEST_SAMPLES, at_lines
from wmrbatch.studies.identify.findings import run_index

POSE = (
    *POSITION,
    Quantity("theta", "angle", "yaw heading th psi gt_theta gt_yaw mocap_theta mocap_yaw"),
)
IN_SPACE = (
    Quantity("z", "position", "pz tz gt_z mocap_z"),
    *(
        Quantity(f"q{x}", "number", f"q_{x} quat_{x} quaternion_{x} orientation_{x} rotation_{x}")
        for x in "xyzw"
    ),
)
POSE_NEED = Need(
    [x.split() for x in ("x y theta", "x y z qx qy qz qw", "x y qx qy qz qw", "x y qz qw")]
)


class Chassis(NamedTuple):
    """What differs between wheeled robots."""

    wheels: tuple[str, ...]  # the endings of their column names
    # (distance rolled by each wheel, span) -> (ahead, left, turn). The span is the length that
    # turn is inversely proportional to.
    twist: Callable
    span: str  # its name


class Odometry(NamedTuple):
    """All runs end to end. A step is one sample of any sensor; the first of a run is zero."""

    turned: np.ndarray  # rad; a row for each step and a column for each wheel
    step: np.ndarray  # the step at which each pose was measured
    pose: np.ndarray  # x, y, unwrapped theta
    t: np.ndarray
    run: np.ndarray

    def turned_between_poses(self, power: int = 1) -> np.ndarray:
        """The sum of `turned` to this power, from each pose to the next in its run."""
        total = np.cumsum(self.turned**power, axis=0)[self.step]
        return np.diff(total, axis=0) * (np.diff(self.run) == 0)[:, None]

    def summed(self, steps: np.ndarray, seconds: float) -> np.ndarray:
        """What happens between poses, summed over windows of this length within each run."""
        window = self.run[1:] + 1j * np.floor(self.t[1:] / seconds)
        return np.add.reduceat(steps, np.flatnonzero(np.diff(window, prepend=-1)))

    def thinned(self, most: int) -> "Odometry":
        """About this many poses at most, with a few steps between each two."""
        every = math.ceil(len(self.t) / most)
        if every == 1:
            return self
        is_first = np.diff(self.run, prepend=-1) > 0
        kept = is_first | (np.arange(len(self.t)) % every == 0)
        ends = np.union1d(self.step[kept], np.arange(0, len(self.turned), max(every // 4, 1)))
        turned = np.diff(np.cumsum(self.turned, axis=0)[ends], axis=0, prepend=0)
        step = np.searchsorted(ends, self.step[kept])
        return Odometry(turned, step, self.pose[kept], self.t[kept], self.run[kept])

    def moved_between_poses(self) -> np.ndarray:
        """The measured motion ahead, to the left and about the axis, in the robot's frame."""
        dx, dy, turn = np.diff(self.pose, axis=0).T
        body = (dx + 1j * dy) * np.exp(-1j * (self.pose[:-1, 2] + turn / 2))
        return np.column_stack([body.real, body.imag, turn]) * (np.diff(self.run) == 0)[:, None]


def wheel_quantities(wheel: str, *synonyms: str) -> tuple[Quantity, Quantity]:
    """The ticks and the speed of one wheel."""
    ticks = " ".join(f"ticks_{name} d_{name}" for name in synonyms)
    speeds = " ".join(f"wheel_{name} rpm_{name} countps_{name}" for name in (wheel, *synonyms))
    return Quantity(f"ticks_{wheel}", "ticks", ticks), Quantity(f"wheel_{wheel}", "speed", speeds)


def wheel_columns(wheels: Sequence[str]) -> list[list[str]]:
    """The sets of columns that give the wheels' motion."""
    return [[f"{kind}_{wheel}" for wheel in wheels] for kind in ("ticks", "wheel")]


def wheel_names(log: Log, wheels: Sequence[str]) -> Sequence[str]:
    """The columns that give the wheels' motion: ticks if there are any, or else speeds."""
    return log.first_of(*wheel_columns(wheels))


def wheel_angle(log: Log, name: str) -> Signal:
    """The angle turned. A speed holds for the interval that ends at its time, as an encoder's."""
    t, values = log.signals[name]
    if name.startswith("ticks"):
        return Signal(t, values)
    return Signal(t, np.cumsum(values * np.diff(t, prepend=t[0])))


def odometry(logs: Sequence[Log], wheels: Sequence[str]) -> tuple[Odometry, list[str]]:
    """The logs' wheel motion and poses on common steps, and what was left out."""
    turned, steps, poses, times, notes = [], [], [], [], []
    steps_so_far = 0
    for log in logs:
        x, y, theta = (log.signals[quantity.name] for quantity in POSE)
        angles = [wheel_angle(log, name) for name in wheel_names(log, wheels)]
        signals = [y, theta, *angles]
        t = x.t[(x.t >= max(s.t[0] for s in signals)) & (x.t <= min(s.t[-1] for s in signals))]
        if len(t) < FEWEST_SAMPLES:
            raise InputError(f"'{log.name}': poses and wheel motion hardly overlap in time.")
        pose = np.column_stack([x.at(t), y.at(t), theta.at(t)])
        good = ~_is_stale(pose, np.column_stack([angle.at(t) for angle in angles]))
        is_held = (~good).sum() > 0.25 * np.count_nonzero(np.diff(angles[0].at(t)))
        if is_held:  # as a controller logs it; then it repeats at rest too
            good = np.append(True, np.diff(pose, axis=0).any(axis=1))
        expected = good.copy() if is_held else np.ones_like(good)
        good[good] = ~_is_glitch(pose[good])
        if good.sum() < FEWEST_SAMPLES:
            raise InputError(f"'{log.name}': the wheels turn, but x, y and theta never change.")
        if (lost := t[expected & ~good]).size and log.poses.lines is not None:
            where = at_lines(log.poses.lines[np.searchsorted(x.t, lost)], log.poses.place)
            notes.append(
                f"'{log.name}': left out {lost.size} repeated or jumping pose(s), at {where}."
            )
        grid = np.union1d(t, angles[0].t[(angles[0].t > t[0]) & (angles[0].t < t[-1])])
        total = np.column_stack([angle.at(grid) for angle in angles])
        steps.append(steps_so_far + np.searchsorted(grid, t[good]))
        turned.append(np.diff(total, axis=0, prepend=total[:1]))
        steps_so_far += len(grid)
        poses.append(np.column_stack([pose[good, :2], np.unwrap(pose[good, 2])]))
        times.append(t[good])
    joined = map(np.concatenate, (turned, steps, poses, times))
    return Odometry(*joined, run_index(times)), notes  # type: ignore[call-arg]


def _is_stale(pose: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Where a slower sensor's last pose was logged again although the wheels moved."""
    same = (np.diff(pose, axis=0) == 0).all(axis=1) & np.diff(angles, axis=0).any(axis=1)
    return np.append(False, same)


def _is_glitch(pose: np.ndarray) -> np.ndarray:
    """Where the pose leaves its neighbours by far more than a step, as when a marker is lost."""
    if len(pose) < FEWEST_SAMPLES:
        return np.zeros(len(pose), dtype=bool)
    points = np.column_stack([pose[:, :2], np.cos(pose[:, 2]), np.sin(pose[:, 2])])
    offset = np.abs(points - median_filter(points, size=(9, 1), mode="mirror"))
    steps = np.diff(points, axis=0)
    limits = np.repeat(
        [max(30 * spread(steps[:, :2]), 0.05), max(30 * spread(steps[:, 2:]), 0.5)], 2
    )
    return (offset > limits).any(axis=1)


class Pieces(NamedTuple):
    """Stretches of poses that are each dead-reckoned from a start of their own."""

    number: np.ndarray  # the piece of each pose
    weight: np.ndarray  # how much each pose counts in placing its piece; they sum to 1 in each


def whole_runs(data: Odometry) -> Pieces:
    """Each run is one piece, which starts from its first measured pose."""
    return Pieces(data.run, (np.diff(data.run, prepend=-1) > 0).astype(float))


def stretches(data: Odometry, count: int, turn: np.ndarray) -> Pieces:
    """About `count` pieces, shorter where the robot is busy, each placed where it fits best."""
    busy = np.abs([np.ones_like(turn), turn, np.abs(data.turned_between_poses()).sum(axis=1)])
    shares = (busy / np.maximum(busy.sum(axis=1, keepdims=True), 1e-12)).mean(axis=0)
    progress = np.append(0.0, np.cumsum(shares))
    stretch = np.minimum((progress * count / progress[-1]).astype(int), count - 1)
    index = np.unique(data.run * count + stretch, return_inverse=True)[1]
    return Pieces(index, 1 / np.bincount(index)[index])


def dead_reckon(
    twist: Sequence[np.ndarray], data: Odometry, pieces: Pieces, marker: Sequence[float]
) -> np.ndarray:
    """The marker's poses that these steps lead to, along the heading at the middle of each."""

    def mean(values: np.ndarray) -> np.ndarray:  # of each piece
        return np.bincount(pieces.number, values * pieces.weight)

    ahead, left, turn = twist
    heading = np.cumsum(turn)
    place = np.cumsum((ahead + 1j * left) * np.exp(1j * (heading - turn / 2)))[data.step]
    if arm := complex(*marker[:2]):
        place += arm * np.exp(1j * heading[data.step])
    theta = heading[data.step] + marker[2]
    rotation = mean(data.pose[:, 2] - theta)
    place *= np.exp(1j * rotation)[pieces.number]
    shift = mean(data.pose[:, 0] - place.real) + 1j * mean(data.pose[:, 1] - place.imag)
    place += shift[pieces.number]
    return np.column_stack([place.real, place.imag, theta + rotation[pieces.number]])


def at_centre(data: Odometry, marker: Sequence[float]) -> Odometry:
    """The same, with the poses of the robot's centre in place of the marker's."""
    theta = data.pose[:, 2] - marker[2]
    arm = complex(*marker[:2]) * np.exp(1j * theta)
    return data._replace(
        pose=np.column_stack([data.pose[:, 0] - arm.real, data.pose[:, 1] - arm.imag, theta])
    )
