"""Log, identify, tune and then move a five-bar that is simulated in MuJoCo.

python experiments/hardware/fivebar_transfer.py [light usual heavy] [--out FOLDER]
"""

import argparse
import collections
import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import mujoco
import numpy as np
import pandas as pd
from transfer import QUIET, exported

import wmrbatch

BASE, PROXIMAL, DISTAL = 0.08, 0.08, 0.12  # m
PERIOD, STEP = 0.005, 0.00025  # s, of the controller and of the physics
MAX_TORQUE, COUNT = 0.104, math.tau / 39000  # N·m, rad
MOTORS = {
    "rotor_inertia": 4e-5,
    "viscous": 4e-4,
    "coulomb": 0.004,
    "delay": 0.003,
    "amplifier_lag": 0.002,
}
MASSES = {
    "light": {"proximal_mass": 0.02, "distal_mass": 0.012, "handle_mass": 0.01},
    "usual": {"proximal_mass": 0.03, "distal_mass": 0.02, "handle_mass": 0.04},
    "heavy": {"proximal_mass": 0.05, "distal_mass": 0.04, "handle_mass": 0.1},
}
GOALS = {"tuned_on": (0.04, 0.0731), "unseen": (0.1, 0.08), "far": (-0.01, 0.15)}


class Device:
    """It starts at (90°, 90°)."""

    def __init__(self, truth: dict[str, float]) -> None:
        xml = (
            Path(__file__)
            .with_name("fivebar.xml")
            .read_text()
            .format(
                **truth,
                step=STEP,
                base=BASE,
                proximal=PROXIMAL,
                across=BASE / 2,
                up=math.sqrt(DISTAL**2 - BASE**2 / 4),
                half_handle=truth["handle_mass"] / 2,
            )
        )
        self.model, self.late = mujoco.MjModel.from_xml_string(xml), round(truth["delay"] / STEP)

    def log(self, seed: int) -> pd.DataFrame:
        """Both joints swung independently under a soft PD."""
        rates = math.tau * np.random.default_rng(seed).uniform(
            [[0.3], [1.2]], [[0.8], [2.2]], (2, 2)
        )
        errors: list[np.ndarray] = []

        def firmware(t: float, angles: np.ndarray) -> np.ndarray:
            swing = min(t, 1) * np.array([0.45, -0.45]) + np.array([0.3, 0.15]) @ np.sin(rates * t)
            errors.append(math.pi / 2 + swing - angles)
            return 0.15 * errors[-1] + 0.008 * (errors[-1] - errors[-2:][0]) / PERIOD

        return self._drive(firmware, 10).drop(columns=["true_x", "true_y"])

    def move(self, controller: Any, goal: tuple[float, float]) -> dict[str, float]:
        """A step. The buzz is the torques' deviation at rest."""
        (x, y), wanted = goal, {}
        for name, along, side in (("q1_ref", x, 1), ("q2_ref", x - BASE, -1)):
            reach = math.hypot(along, y)
            bend = math.acos((PROXIMAL**2 + reach**2 - DISTAL**2) / (2 * PROXIMAL * reach))
            wanted[name] = math.atan2(y, along) + side * bend

        def firmware(t: float, angles: np.ndarray) -> tuple[float, float]:
            outputs = controller.step(q1_meas=angles[0], q2_meas=angles[1], **wanted)
            return outputs["torque1"], outputs["torque2"]

        log = self._drive(firmware, 4)
        error = log[["true_x", "true_y"]].to_numpy() - goal
        distance = np.hypot(*error.T)
        return {
            "settling_s": log.t[distance > 0.02 * distance[0]].max() + PERIOD,
            "overshoot_percent": max(0, -100 * (error @ error[0]).min() / distance[0] ** 2),
            "final_mm": 1000 * distance[-1],
            "buzz_percent": 100 * log[["torque1", "torque2"]].tail(200).std().max() / MAX_TORQUE,
        }

    def _drive(self, firmware: Callable, seconds: float) -> pd.DataFrame:
        data, log = mujoco.MjData(self.model), []
        waiting = collections.deque([np.zeros(2)] * self.late)
        mujoco.mj_forward(self.model, data)
        for row in range(round(seconds / PERIOD)):
            angles = np.round((data.qpos[[0, 2]] + math.pi / 2) / COUNT) * COUNT
            torques = np.clip(firmware(row * PERIOD, angles), -MAX_TORQUE, MAX_TORQUE)
            log.append((row * PERIOD, *angles, *torques, *data.site_xpos[0, :2]))
            for _ in range(round(PERIOD / STEP)):
                waiting.append(torques)
                data.ctrl[:] = waiting.popleft()
                mujoco.mj_step(self.model, data)
        return pd.DataFrame(
            log, columns=["t", "q1", "q2", "torque1", "torque2", "true_x", "true_y"]
        )


def transfer(device: Device, folder: Path) -> Iterator[dict[str, Any]]:
    """With default settings. A row for each goal."""
    folder.mkdir(parents=True)
    logs = [folder / f"log{seed}.csv" for seed in range(4)]
    for seed, log in enumerate(logs):
        device.log(seed).to_csv(log, index=False)
    fit, best = folder / "fit/fit.yaml", folder / "tuned/best.yaml"
    wmrbatch.identify(model="haptic", log={"files": logs}, out=fit.parent, report=False)
    wmrbatch.tune(system="haptic", problem=fit, out=best.parent, **QUIET)
    for name, goal in GOALS.items():
        model = wmrbatch.simulate(
            system="haptic", problem=[fit, best], goal=goal, sim_time=4, rollouts=64
        )
        predicted = float(model.rollouts.settling_time.mean())
        found = device.move(exported(best.parent)(), goal)
        yield {"device": folder.name, "goal": name, "predicted_s": predicted, **found}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("devices", nargs="*", default=list(MASSES))
    parser.add_argument("--out", type=Path, help="a new folder in which to keep the logs and runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.out or Path(scratch)
        rows = [
            row
            for x in arguments.devices
            for row in transfer(Device(MOTORS | MASSES[x]), folder / x)
        ]
    print(pd.DataFrame(rows).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
