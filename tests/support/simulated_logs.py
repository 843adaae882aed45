"""Noisy logs of devices with known parameters. The wheeled ones use no code of the package."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.signal import lfilter

from wmrbatch.models.fivebar import dynamics

DT = 0.02
DIFFDRIVE = {
    "robot.wheel_radius": 0.033,
    "robot.base_diameter": 0.16,
    "robot.wheel_radius_multiplier_r": 1.02,
    "robot.wheel_radius_multiplier_l": 0.98,
    "robot.slip_r": 0.15,
    "robot.slip_l": 0.08,
    "estimator.noise_pos": 0.001,
    "estimator.noise_angle": 0.005,
    "estimator.enc_angle_noise": 0.002,
}
MECANUM_RADII = np.array([0.0306, 0.0297, 0.0303, 0.0294])
MECANUM_SPAN = 0.13
MOTOR = {"motor.gain": 0.12, "motor.dead_band": 30.0, "robot.time_constant": 0.12, "delay": 0.035}
HAPTIC = {
    "robot.rotor_inertia": 5e-5,
    "robot.handle_mass": 0.04,
    "robot.distal_mass": 0.02,
    "robot.viscous_friction": 4e-4,
    "robot.coulomb_friction": 0.004,
}


def save(frames, folder):
    """Write each frame as a CSV file, and return the paths."""
    paths = [folder / f"run{index}.csv" for index in range(len(frames))]
    for frame, path in zip(frames, paths, strict=True):
        frame.to_csv(path, index=False)
    return paths


def wander(rng, t, size):
    """A smooth random signal."""
    frequencies, phases = rng.uniform(0.2, 1.5, 3), rng.uniform(0, 2 * np.pi, 3)
    return size * np.sin(t[:, None] * frequencies + phases).mean(axis=1)


def coloured(rng, count, std, memory=0.9):
    """Noise whose neighbouring samples are correlated."""
    white = rng.normal(0, std * np.sqrt(1 - memory**2), count + 100)
    return lfilter([1], [1, -memory], white)[100:]


def poses(rng, ahead, left, turn, noise_pos, noise_angle):
    """Noisy, wrapped poses after these steps, each along an exact arc."""
    theta = rng.uniform(-3, 3) + np.cumsum(turn)
    chord = (ahead + 1j * left) * np.sinc(turn / (2 * np.pi)) * np.exp(1j * (theta - turn / 2))
    position = complex(*rng.normal(size=2)) + np.cumsum(chord)
    return {
        "x": position.real + rng.normal(0, noise_pos, len(turn)),
        "y": position.imag + rng.normal(0, noise_pos, len(turn)),
        "theta": np.angle(np.exp(1j * (theta + rng.normal(0, noise_angle, len(turn))))),
    }


def diffdrive(rng, speeds=None, samples=1000, truth=DIFFDRIVE):
    """Columns t, x, y, theta, wheel_r, wheel_l. `speeds` are the true ones, right and left."""
    t = np.arange(samples) * DT
    if speeds is None:
        speeds = [10 + wander(rng, t, 12) for _ in "rl"]
    radius, rolled, measured = truth["robot.wheel_radius"], [], {}
    for side, speed in zip("rl", speeds, strict=True):
        grip = 1 - truth[f"robot.slip_{side}"] * rng.uniform(-1, 1, samples)
        rolled.append(speed * DT * grip * radius * truth[f"robot.wheel_radius_multiplier_{side}"])
        noise = rng.normal(0, truth["estimator.enc_angle_noise"] / DT, samples)
        measured[f"wheel_{side}"] = speed + noise
    ahead, turn = (
        (rolled[0] + rolled[1]) / 2,
        (rolled[0] - rolled[1]) / truth["robot.base_diameter"],
    )
    noise = truth["estimator.noise_pos"], truth["estimator.noise_angle"]
    return pd.DataFrame({"t": t, **poses(rng, ahead, 0, turn, *noise), **measured})


def mecanum(rng, samples=1000):
    """Columns t, x, y, theta, wheel_fl, wheel_fr, wheel_bl, wheel_br."""
    t = np.arange(samples) * DT
    ahead, left, turn = (wander(rng, t, 10) for _ in range(3))
    speeds = np.array(
        [ahead - left - turn, ahead + left + turn, ahead + left - turn, ahead - left + turn]
    )
    a, b, c, d = speeds * DT * MECANUM_RADII[:, None] * rng.uniform(0.9, 1.1, speeds.shape) / 4
    steps = a + b + c + d, -a + b + c - d, (-a + b - c + d) / MECANUM_SPAN
    wheels = dict(zip(["wheel_fl", "wheel_fr", "wheel_bl", "wheel_br"], speeds, strict=True))
    return pd.DataFrame({"t": t, **poses(rng, *steps, 0.003, 0.01), **wheels})


def motor_speed(command, dt, gain=1.0, dead_band=0.0, lag=0.1, delay=0.0, limit=np.inf):
    """The speed at each sample, integrated in steps of a millisecond."""
    fine = round(dt / 1e-3)
    target = np.clip(
        gain * np.sign(command) * np.maximum(abs(command) - dead_band, 0), -limit, limit
    )
    late = np.concatenate([np.zeros(round(delay / 1e-3)), np.repeat(target, fine)])
    keep = np.exp(-1e-3 / lag)
    return lfilter([0, 1 - keep], [1, -keep], late)[: len(command) * fine : fine]


def motor(rng, command=None, noise=0.4):
    """Columns time_ms, pwm, rpm, with coloured noise on the speed."""
    if command is None:
        command = np.repeat(rng.integers(-255, 256, 25), 60)
    speed = motor_speed(command, 0.01, *MOTOR.values()) + coloured(rng, len(command), noise)
    t = 10 * np.arange(len(command))
    return pd.DataFrame({"time_ms": t, "pwm": command, "rpm": speed * 30 / np.pi})


@functools.cache
def _linkage_under_pd():
    mechanism = dynamics.Mechanism(**{key[6:]: value for key, value in HAPTIC.items()})

    def step(state, row):
        target, noise, disturbance = row
        seen = jnp.round((state[:2] + noise) * 6207) / 6207
        torque = 0.08 * (target - seen) - 0.002 * state[2:]
        pushed = tuple(torque + disturbance)
        moved = dynamics.advance(mechanism, dynamics.Motion(*state), pushed, 0.005, 20)
        return jnp.stack(moved), jnp.concatenate([seen, torque])

    return jax.jit(lambda *rows: jax.lax.scan(step, jnp.array([2.0, 1.14, 0, 0]), rows)[1])


def haptic(rng, samples=3000):
    """Columns time, theta1, theta2 in degrees, and v1, v2: the five-bar following a random path."""
    t = np.arange(samples) * 0.005
    target = np.column_stack([middle + wander(rng, 10 * t, 0.45) for middle in (2.0, 1.14)])
    with jax.enable_x64(True):
        noises = rng.normal(0, 1e-4, target.shape), rng.normal(0, 5e-4, target.shape)
        q1, q2, torque1, torque2 = np.asarray(_linkage_under_pd()(target, *noises)).T
    angles = {"theta1": np.degrees(q1), "theta2": np.degrees(q2)}
    return pd.DataFrame({**angles, "time": t, "v1": 91.35 * torque1, "v2": 91.35 * torque2})
