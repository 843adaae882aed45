"""Logs of a robot with friction and a current limit. It uses no code of the package."""

import numpy as np
import pandas as pd

DT, FINE = 0.02, 0.001
TRUTH = {
    **{"robot.wheel_radius": 0.05, "robot.base_diameter": 0.3, "robot.pose_latency": 0.06},
    **{"robot.motor_gain_r": 0.92, "robot.motor_gain_l": 1.04, "delay": 0.027},
    **{"robot.dead_band_r": 1.5, "robot.dead_band_l": 1.1, "robot.max_wheel_acceleration": 45.0},
    **{"robot.time_constant": 0.18, "robot.turn_time_constant": 0.11},
    **{"estimator.noise_pos": 0.003, "estimator.noise_angle": 0.006},
}
COUNTS, POSE_EVERY = 1024, 4


def log(rng, seconds=30.0):
    """Columns t, x, y, theta (at a quarter of the rate), the wheels' speeds and their commands."""
    rows, per_row = round(seconds / DT), round(DT / FINE)
    ahead, turn = rng.uniform(-10, 20, rows // 50 + 1), rng.uniform(-8, 8, rows // 50 + 1)
    commands = np.repeat(np.column_stack([ahead + turn, ahead - turn]), 50, axis=0)[:rows]
    commands[:25] = 0
    late = np.vstack([np.zeros((round(TRUTH["delay"] / FINE), 2)), np.repeat(commands, per_row, 0)])
    gains = [TRUTH[f"robot.motor_gain_{x}"] for x in "rl"]
    frictions = [gain * TRUTH[f"robot.dead_band_{x}"] for gain, x in zip(gains, "rl", strict=True)]
    lag, turning = TRUTH["robot.time_constant"], TRUTH["robot.turn_time_constant"]
    most, speeds, history = lag * TRUTH["robot.max_wheel_acceleration"], [0.0, 0.0], []

    def pull(wanted, speed, friction):
        return max(-most, min(most, wanted - speed)) - friction * max(-1, min(1, speed / 0.02))

    for wanted in (gains * late[: rows * per_row]).tolist():
        right, left = map(pull, wanted, speeds, frictions)
        common, apart = FINE * (right + left) / 2 / lag, FINE * (right - left) / 2 / turning
        history.append(speeds := [speeds[0] + common + apart, speeds[1] + common - apart])
    angles = np.vstack([[0, 0], np.cumsum(history, axis=0) * FINE])
    rolled = angles * TRUTH["robot.wheel_radius"]
    theta = (rolled[:, 0] - rolled[:, 1]) / TRUTH["robot.base_diameter"]
    place = np.cumsum(np.diff(rolled.mean(axis=1), prepend=0) * np.exp(1j * theta))
    seen = np.maximum(np.arange(rows) * per_row - round(TRUTH["robot.pose_latency"] / FINE), 0)
    noise = [TRUTH["estimator.noise_pos"]] * 2 + [TRUTH["estimator.noise_angle"]]
    poses = np.column_stack([place.real, place.imag, theta])[seen] + rng.normal(0, noise, (rows, 3))
    poses[np.arange(rows) % POSE_EVERY > 0] = np.nan
    counts = np.floor(angles[: rows * per_row : per_row] * COUNTS / (2 * np.pi))
    wheels = np.diff(counts, axis=0, prepend=counts[:1]) * 2 * np.pi / COUNTS / DT
    names = ["t", "x", "y", "theta", "wheel_r", "wheel_l", "wheel_cmd_r", "wheel_cmd_l"]
    return pd.DataFrame(
        np.column_stack([np.arange(rows) * DT, poses, wheels, commands]), columns=names
    )
