"""Drive the wheeled robot's own motors with logged commands, at many parameter values at once."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wmrbatch.core import fastmath, metrics
from wmrbatch.core.metrics import Metric, Signals
from wmrbatch.core.system import Reference, System, SystemParameters
from wmrbatch.core.tick import Tick
from wmrbatch.engine.batch import Engine
from wmrbatch.engine.problem import Problem
from wmrbatch.models.wheeled import drive
from wmrbatch.models.wheeled.kinematics import Pose
from wmrbatch.models.wheeled.motors import Wheels

LONGEST_DELAY = 2.0  # s
_MOST_DELAY_STEPS = 600
_AT_REST = 0.05  # of the top speed


class Response(NamedTuple):
    """A stretch of a log without a pause, with a column for one motor, or for right and left."""

    run: int
    command_t: np.ndarray
    command: np.ndarray  # each holds until the next
    t: np.ndarray
    speed: np.ndarray
    span: np.ndarray  # s; how long each speed was averaged over, up to its time


class Bench:
    """The responses end to end on an even clock, each after enough rows to fill a delay."""

    def __init__(self, responses: Sequence[Response]) -> None:
        periods = (
            np.median(np.diff(t)) for one in responses for t in (one.command_t, one.t) if len(t) > 1
        )
        self.period = float(min(periods))
        self.longest_delay = min(LONGEST_DELAY, _MOST_DELAY_STEPS * self.period)
        self._lead = math.ceil(self.longest_delay / self.period) + 1
        self.speed = np.concatenate([one.speed for one in responses])
        self.command = np.concatenate([one.command for one in responses])
        blocks: list[np.ndarray] = []
        ends = []
        for one in responses:
            ends.append(
                sum(map(len, blocks)) + self._lead + (one.t - one.command_t[0]) / self.period
            )
            blocks.append(self._rows(one))
        self._ends = np.concatenate(ends)  # in rows
        self._spans = np.concatenate([one.span for one in responses]) / self.period
        self._system = _Motors(np.concatenate(blocks), bool(self._spans.any()))
        self._problems: dict[str, Problem] = {}

    def _rows(self, one: Response) -> np.ndarray:
        """Both commands, whether the wheels are set to a speed here, and those speeds."""
        count = math.ceil((one.t[-1] - one.command_t[0]) / self.period) + 2
        edges = one.command_t[0] + self.period * np.arange(count + 1)
        t = np.append(one.command_t, max(edges[-1], one.command_t[-1]) + self.period)
        sums = np.vstack(
            [0 * one.command[:1], np.cumsum(one.command * np.diff(t)[:, None], axis=0)]
        )
        means = np.column_stack([np.diff(np.interp(edges, t, x)) / self.period for x in sums.T])
        moving = np.abs(one.speed[0]) > _AT_REST * np.abs(self.speed).max()
        commands = np.vstack([np.tile(means[0] * moving, (self._lead, 1)), means])[:, [0, -1]]
        speeds = np.tile((one.speed[0] * moving)[[0, -1]], (len(commands), 1))
        return np.column_stack([commands, np.arange(len(commands)) <= self._lead, speeds])

    def speeds(self, robots: Sequence[Mapping[str, float]], dead_band_type: Any) -> np.ndarray:
        """(robots, samples, motors): what each would have logged. They are settings of `robot`."""
        if dead_band_type not in self._problems:
            rows = len(self._system.rows)
            fixed = {"wheel_radius": 1.0, "base_diameter": 1.0, "max_wheel_speed": 1.0}
            robot: Any = {**fixed, **robots[0], "history_steps": self._lead + 3}
            given = _Parameters(
                sim_time=(rows - 1) * self.period, time_step=self.period,
                robot=drive.Robot(**robot | {"delay": 0.0}, dead_band_type=dead_band_type),
            )  # fmt: skip
            self._problems[dead_band_type] = Problem(self._system, given)
        draws = {f"robot.{name}": np.array([x[name] for x in robots]) for name in robots[0]}
        (found,) = Engine(64).record(
            self._problems[dead_band_type], 0, np.arange(len(robots)), draws=draws
        )
        motors = [found.signals[side][0].T for side in ("right", "left")[: self.speed.shape[1]]]
        return np.stack([self._sampled(x).T for x in motors], axis=-1)

    def _sampled(self, signal: np.ndarray) -> np.ndarray:
        def at(rows: np.ndarray) -> np.ndarray:
            whole = np.floor(rows + 1e-6).astype(int)
            return signal[whole] + (rows - whole)[:, None] * (signal[whole + 1] - signal[whole])

        if not self._system.as_angles:
            return at(self._ends)
        spans = np.maximum(self._spans, 1.0)
        return (at(self._ends) - at(self._ends - spans)) / (spans * self.period)[:, None]


class _Parameters(SystemParameters):
    robot: drive.Robot


class _Motors(System):
    """`drive.turn_wheels`, as a system. Its signals are the speeds, or else the angles."""

    Params = _Parameters

    def __init__(self, rows: np.ndarray, as_angles: bool) -> None:
        self.rows, self.as_angles = rows, as_angles

    def reference(self, params: Any, times: np.ndarray) -> Reference:
        return dict(
            zip(("right", "left", "is_set", "speed_r", "speed_l"), self.rows.T, strict=True)
        )

    def init(self, params: Any) -> Any:
        return drive.at_rest(params.robot, Pose(0.0, 0.0)), Wheels()

    def step(self, params: Any, state: Any, tick: Tick) -> tuple[Any, Signals]:
        (robot, angles), row = state, tick.reference
        speeds = fastmath.choose(
            row["is_set"] > 0, Wheels(row["speed_r"], row["speed_l"]), robot.motors
        )
        command = drive.saturate(params.robot.limits, Wheels(row["right"], row["left"]))
        robot, mean = drive.turn_wheels(
            params.robot, robot._replace(motors=speeds), command, tick.dt
        )
        after = Wheels(
            *(angle + speed * tick.dt for angle, speed in zip(angles, mean, strict=True))
        )
        return (robot, after), (angles if self.as_angles else speeds)._asdict()

    def metrics(self, params: Any) -> Mapping[str, Metric]:
        return {"end": metrics.final("right")}
