"""A differential-drive robot in MuJoCo, which shares no equations with wmrbatch.

It has mass, tyres, geared motors with friction and a current limit, counting encoders, and a pose
sensor that is slow and late.
"""

import collections
import copy
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import mujoco
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

STEP = 0.001  # s, of the physics
POSE, COMMANDS = ["x", "y", "theta"], ["wheel_cmd_r", "wheel_cmd_l"]
TRUE_POSE = [f"true_{name}" for name in POSE]
PLAN = [f"{name}_ref" for name in (*POSE, "v", "omega")]


def wrap(angle: Any) -> Any:
    """The same direction in [−π, π)."""
    return (angle + math.pi) % math.tau - math.pi


class Robot:
    """Its description has the `truth`, and the `problem`: what its owner knows.

    On a bad day its battery is low, it carries a load, one tyre is soft, its commands come later,
    and it is put down beside the start.
    """

    def __init__(self, description: dict[str, Any], bad_day: bool = False) -> None:
        truth, problem = copy.deepcopy(description["truth"]), description["problem"]
        self.dt, self.limit = problem["time_step"], problem["robot"]["max_wheel_speed"]
        self.truth, self.misplaced = truth, np.zeros(3)
        if bad_day:
            truth["mass"] *= 1.25
            truth["inertia"] *= 1.25
            truth["motor_gain"] = [0.85 * gain for gain in truth["motor_gain"]]
            truth["radius_ratio"][0] *= 0.99
            truth["command_delay"] += self.dt / 2
            self.misplaced = np.array([0, 0.2 * truth["track"], 0.1])
        radius, track, damping = truth["wheel_radius"], truth["track"], truth["damping"]
        xml = (
            Path(__file__)
            .with_name("wheeled.xml")
            .read_text()
            .format(
                **truth,
                step=STEP,
                wheel_mass=truth["mass"] / 50,
                tilt_inertia=0.6 * truth["inertia"],
                behind=-0.06 * track,
                half_track=track / 2,
                ball=radius / 2,
                lifted=0.48 * radius,
                radii=[radius * ratio for ratio in truth["radius_ratio"]],
                frictions=[damping * band for band in truth["dead_band"]],
                torques=[damping * gain for gain in truth["motor_gain"]],
            )
        )
        self.model = mujoco.MjModel.from_xml_string(xml)

    def log(self, seed: int, seconds: float = 15.0) -> pd.DataFrame:
        """What an owner would record: open-loop commands that change about every second."""
        rng, commands = np.random.default_rng(1000 + seed), [np.zeros(2)] * round(0.5 / self.dt)
        while len(commands) * self.dt < seconds:
            ahead, turn = rng.uniform(-0.3, 0.65), rng.uniform(-0.25, 0.25)
            target = self.limit * np.array([ahead + turn, ahead - turn]) * (rng.random() > 0.15)
            commands += [*np.linspace(commands[-1], target, round(rng.uniform(0.1, 0.4) / self.dt))]
            commands += [target] * round(rng.uniform(0.5, 1.2) / self.dt)
        log = self._drive(lambda row, _: commands[row], round(seconds / self.dt), (0, 0, 0), seed)
        return log.drop(columns=TRUE_POSE)

    def track(self, controller: Any, plan: pd.DataFrame, seed: int) -> dict[str, float]:
        """Follow the plan. Errors are in m and rad, and the jitter is a share of the limit."""
        rows, wanted = plan[PLAN].to_dict("records"), plan[PLAN[:3]].to_numpy()

        def firmware(row: int, sensors: dict[str, float]) -> list[float]:
            outputs = controller.step(**sensors, **rows[row])
            return [outputs[name] for name in COMMANDS]

        log = self._drive(firmware, len(rows), wanted[0] + self.misplaced, seed)
        error = log[TRUE_POSE].to_numpy() - wanted
        if self.misplaced.any():  # it has half the run to recover
            error = error[len(error) // 2 :]
        return {
            "position_rmse": math.sqrt((error[:, :2] ** 2).sum(axis=1).mean()),
            "heading_rmse": math.sqrt((wrap(error[:, 2]) ** 2).mean()),
            "jitter": math.sqrt((np.diff(log[COMMANDS], axis=0) ** 2).mean()) / self.limit,
        }

    def lap(
        self, controller: Any, path: np.ndarray, seconds: float, near: float, seed: int
    ) -> dict[str, float]:
        """Start on a dense path of x, y and θ. The lap is over once it is `near` the end."""

        def firmware(row: int, sensors: dict[str, float]) -> list[float]:
            outputs = controller.step(**sensors)
            return [outputs[name] for name in COMMANDS]

        log = self._drive(firmware, round(seconds / self.dt), path[0] + self.misplaced, seed)
        driven = log[TRUE_POSE[:2]].to_numpy()
        aside = KDTree(path[:, :2]).query(driven)[0]
        is_there = np.linalg.norm(driven - path[-1, :2], axis=1) < near
        end = is_there.argmax() if is_there.any() else len(log)
        return {
            "cross_track_rmse": math.sqrt((aside[:end] ** 2).mean()),
            "cross_track_max": aside.max(),
            "lap_time": end * self.dt,
            "arrived": float(is_there[-1]),
        }

    def _drive(
        self, firmware: Callable, rows: int, start: Sequence[float], seed: int
    ) -> pd.DataFrame:
        """A row for each control period. The sensor's pose is filled in only when one arrives."""
        truth, rng, data = self.truth, np.random.default_rng(seed), mujoco.MjData(self.model)
        data.qpos[:2] = start[:2]
        data.qpos[3:7] = math.cos(start[2] / 2), 0, 0, math.sin(start[2] / 2)
        mujoco.mj_step(self.model, data, 200)  # settle on the tyres
        tick, substeps = math.tau / truth["ticks_per_turn"], round(self.dt / STEP)
        noise = np.array([truth["noise_pos"], truth["noise_pos"], truth["noise_angle"]])
        whole, part = divmod(round(truth["command_delay"] / STEP), substeps)
        every, late = (round(truth[key] / self.dt) for key in ("pose_period", "pose_latency"))
        waiting = collections.deque([np.zeros(2)] * whole)
        counts, poses, log = np.floor(data.qpos[7:9] / tick), [], []
        for row in range(rows):
            w, x, y, z = data.qpos[3:7]
            heading = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
            poses.append(np.array([*data.qpos[:2], heading]))
            before, counts = counts, np.floor(data.qpos[7:9] / tick)
            wheels = (counts - before) * tick / self.dt
            if is_new := row % every == 0:
                seen = poses[max(row - late, 0)] + noise * rng.standard_normal(3)
                seen[2] = wrap(seen[2])
            names = "wheel_meas_r", "wheel_meas_l", "x_meas", "y_meas", "theta_meas", "pose_is_new"
            sensors = dict(zip(names, (*wheels, *seen, is_new), strict=True))
            command = np.clip(firmware(row, sensors), -self.limit, self.limit)
            log.append(
                (row * self.dt, *(seen if is_new else [np.nan] * 3), *wheels, *command, *poses[-1])
            )
            waiting.append(command)
            if part:
                mujoco.mj_step(self.model, data, part)
            data.ctrl[:] = waiting.popleft()
            mujoco.mj_step(self.model, data, substeps - part)
        return pd.DataFrame(log, columns=["t", *POSE, "wheel_r", "wheel_l", *COMMANDS, *TRUE_POSE])
