"""The tracking loop as one would write it without wmrbatch: NumPy, plain JAX and Numba.

Each function takes a run's resolved configuration and its reference, as rows of (x, y, θ, v, ω),
and returns every rollout's `position_rmse`. None shares code with the package. They cover the EKF
with one speed limit and no delay.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

FIRST_VARIANCES = (0.05**2, 0.05**2, np.radians(5) ** 2)


class Model(NamedTuple):
    """The configuration, flattened into the numbers that the loop needs."""

    dt: float
    radius: float
    track: float
    limit: float
    lag: float
    slip_r: float
    slip_l: float
    believed_radius: float
    believed_track: float
    encoder_noise: float  # rad/s
    noise_pos: float
    noise_angle: float
    q_pos: float
    q_theta: float
    kx: float
    ky: float
    ktheta: float
    kp_r: float
    kp_l: float
    ki_r: float
    ki_l: float


def read_model(config: dict) -> Model:
    """The model of a problem that starts at the origin."""
    dt, robot, estimator = config["time_step"], config["robot"], config["estimator"]
    numbers = (
        *(dt, robot["wheel_radius"], robot["base_diameter"], robot["max_wheel_speed"]),
        *(np.exp(-dt / robot["time_constant"]), robot["slip_r"], robot["slip_l"]),
        *(estimator["wheel_radius"], estimator["base_diameter"], estimator["enc_angle_noise"] / dt),
        *(estimator["noise_pos"], estimator["noise_angle"]),
        *(estimator["proc_pos_std"] ** 2, estimator["proc_theta_std"] ** 2),
        *(config["controller"][name] for name in Model._fields[-7:]),
    )
    return Model(*map(float, numbers))


def matrix_step(xp: Any, m: Model, state: Any, wanted: Any, normal: Any, uniform: Any) -> Any:
    """One step with 3×3 matrices, in NumPy or JAX. Rollouts, if several, are the first axis."""
    pose, estimate, p, wheels, integral, cost = state
    cost = cost + xp.sum((pose[..., :2] - wanted[:2]) ** 2, axis=-1)

    def move(pose: Any, wheels: Any, radius: float, track: float) -> Any:
        v, turn = radius * wheels.mean(axis=-1), radius * (wheels[..., 0] - wheels[..., 1]) / track
        return m.dt * xp.stack([v * xp.cos(pose[..., 2]), v * xp.sin(pose[..., 2]), turn], axis=-1)

    def wrap(angle: Any) -> Any:
        return (angle + np.pi) % (2 * np.pi) - np.pi

    measured = wheels + m.encoder_noise * normal[..., :2]
    step = move(estimate, measured, m.believed_radius, m.believed_track)
    column = xp.stack([-step[..., 1], step[..., 0], 0 * cost], axis=-1)
    f = xp.eye(3) + column[..., None] * xp.array([0.0, 0.0, 1.0])
    p = f @ p @ f.swapaxes(-1, -2) + xp.diag(xp.array([m.q_pos, m.q_pos, m.q_theta]))
    noise = xp.array([m.noise_pos, m.noise_pos, m.noise_angle])
    residual = pose + noise * normal[..., 2:] - (estimate + step)
    residual = xp.concatenate([residual[..., :2], wrap(residual[..., 2:])], axis=-1)
    gain = p @ xp.linalg.inv(p + xp.diag(noise**2))
    estimate, p = estimate + step + (gain @ residual[..., None])[..., 0], p - gain @ p

    dx, dy, theta = wanted[0] - estimate[..., 0], wanted[1] - estimate[..., 1], estimate[..., 2]
    turn = wrap(wanted[2] - theta)
    v = wanted[3] * xp.cos(turn) + m.kx * (dx * xp.cos(theta) + dy * xp.sin(theta))
    left = dy * xp.cos(theta) - dx * xp.sin(theta)
    omega = wanted[4] + wanted[3] * (m.ky * left + m.ktheta * xp.sin(turn)) + m.ktheta * turn
    spin = omega * m.believed_track / 2
    asked = xp.stack([v + spin, v - spin], axis=-1) / m.believed_radius
    error = asked - measured
    integral = integral + error * m.dt
    command = asked + xp.array([m.kp_r, m.kp_l]) * error + xp.array([m.ki_r, m.ki_l]) * integral
    wheels = m.lag * wheels + (1 - m.lag) * xp.clip(command, -m.limit, m.limit)
    ground = wheels * (1 - xp.array([m.slip_r, m.slip_l]) * uniform)
    return pose + move(pose, ground, m.radius, m.track), estimate, p, wheels, integral, cost


def at_rest(xp: Any, *batch: int) -> Any:
    """The first state of `matrix_step`."""
    p = xp.broadcast_to(xp.diag(xp.array(FIRST_VARIANCES)), (*batch, 3, 3))
    poses, pairs = xp.zeros((*batch, 3)), xp.zeros((*batch, 2))
    return poses, poses, p, pairs, pairs, xp.zeros(batch)


def numpy_loop(config: dict, reference: np.ndarray, rollouts: int) -> np.ndarray:
    """A Python loop over time, with NumPy arrays across the rollouts."""
    m, rng, state = read_model(config), np.random.default_rng(0), at_rest(np, rollouts)
    for wanted in reference:
        draws = rng.standard_normal((rollouts, 5)), rng.uniform(-1, 1, (rollouts, 2))
        state = matrix_step(np, m, state, wanted, *draws)
    return np.sqrt(state[-1] / len(reference))


def plain_jax(config: dict, reference: np.ndarray, rollouts: int) -> np.ndarray:
    """`vmap` of `scan`, with matrices and `jax.random`."""
    keys = jax.random.split(jax.random.key(0), rollouts)
    return np.asarray(_jax_rollouts(read_model(config), reference, keys))


@jax.jit
@functools.partial(jax.vmap, in_axes=(None, None, 0))
def _jax_rollouts(m: Model, reference: jax.Array, key: jax.Array) -> jax.Array:
    def step(state: Any, inputs: Any) -> Any:
        wanted, (first, second) = inputs[0], jax.random.split(inputs[1])
        draws = jax.random.normal(first, (5,)), jax.random.uniform(second, (2,), minval=-1)
        return matrix_step(jnp, m, state, wanted, *draws), None

    state, _ = jax.lax.scan(step, at_rest(jnp), (reference, jax.random.split(key, len(reference))))
    return jnp.sqrt(state[-1] / len(reference))


def numba_prange(config: dict, reference: np.ndarray, rollouts: int) -> np.ndarray:
    """A compiled scalar loop in float64, with the EKF in closed form, on all cores."""
    return _numba_kernel()(read_model(config), reference, rollouts)


def scalar_rollout(m: Model, reference: np.ndarray) -> float:
    """One rollout in scalars, for Numba."""
    x = y = theta = xh = yh = th = right = left = sum_r = sum_l = cost = pxy = pxt = pyt = 0.0
    pxx, pyy, ptt = FIRST_VARIANCES
    r, rt, randn = m.noise_pos**2, m.noise_angle**2, np.random.standard_normal
    for row in range(len(reference)):
        xd, yd, td, vd, wd = reference[row]
        cost += (x - xd) ** 2 + (y - yd) ** 2
        seen_r, seen_l = right + m.encoder_noise * randn(), left + m.encoder_noise * randn()
        ds = m.believed_radius * (seen_r + seen_l) / 2 * m.dt
        dx, dy = ds * np.cos(th), ds * np.sin(th)
        th += m.believed_radius * (seen_r - seen_l) / m.believed_track * m.dt

        # S = P⁻ + R = [[a, b, c], [b, d, e], [c, e, f]]. With H = I, I − K = R S⁻¹.
        c, e, f = pxt - dy * ptt, pyt + dx * ptt, ptt + m.q_theta + rt
        a, d = pxx - dy * (pxt + c) + m.q_pos + r, pyy + dx * (pyt + e) + m.q_pos + r
        b = pxy + dx * pxt - dy * e
        scale = 1 / (a * (d * f - e * e) + b * (c * e - b * f) + c * (b * e - c * d))
        ixx, ixy, ixt = (d * f - e * e) * scale, (c * e - b * f) * scale, (b * e - c * d) * scale
        iyy, iyt, itt = (a * f - c * c) * scale, (b * c - a * e) * scale, (a * d - b * b) * scale
        zx, zy = x + m.noise_pos * randn(), y + m.noise_pos * randn()
        ex, ey, et = zx - xh - dx, zy - yh - dy, theta + m.noise_angle * randn() - th
        et -= 2 * np.pi * np.rint(et / (2 * np.pi))
        xh, yh = (
            zx - r * (ixx * ex + ixy * ey + ixt * et),
            zy - r * (ixy * ex + iyy * ey + iyt * et),
        )
        th += et - rt * (ixt * ex + iyt * ey + itt * et)
        pxx, pxy, pxt = r - r * r * ixx, -r * r * ixy, -r * rt * ixt
        pyy, pyt, ptt = r - r * r * iyy, -r * rt * iyt, rt - rt * rt * itt

        turn = td - th - 2 * np.pi * np.rint((td - th) / (2 * np.pi))
        v = vd * np.cos(turn) + m.kx * ((xd - xh) * np.cos(th) + (yd - yh) * np.sin(th))
        across = (yd - yh) * np.cos(th) - (xd - xh) * np.sin(th)
        spin = (wd + vd * (m.ky * across + m.ktheta * np.sin(turn)) + m.ktheta * turn) / 2
        ask_r = (v + spin * m.believed_track) / m.believed_radius
        ask_l = (v - spin * m.believed_track) / m.believed_radius
        sum_r, sum_l = sum_r + (ask_r - seen_r) * m.dt, sum_l + (ask_l - seen_l) * m.dt
        ask_r += m.kp_r * (ask_r - seen_r) + m.ki_r * sum_r
        ask_l += m.kp_l * (ask_l - seen_l) + m.ki_l * sum_l
        right = m.lag * right + (1 - m.lag) * min(max(ask_r, -m.limit), m.limit)
        left = m.lag * left + (1 - m.lag) * min(max(ask_l, -m.limit), m.limit)

        ground_r = right * (1 - m.slip_r * (2 * np.random.random() - 1))
        ground_l = left * (1 - m.slip_l * (2 * np.random.random() - 1))
        ds = m.radius * (ground_r + ground_l) / 2 * m.dt
        x, y = x + ds * np.cos(theta), y + ds * np.sin(theta)
        theta += m.radius * (ground_r - ground_l) / m.track * m.dt
    return np.sqrt(cost / len(reference))


@functools.cache
def _numba_kernel() -> Callable[..., np.ndarray]:
    import numba

    rollout = numba.njit(scalar_rollout, fastmath=True, error_model="numpy")

    @numba.njit(parallel=True)
    def kernel(m: Model, reference: np.ndarray, rollouts: int) -> np.ndarray:
        results = np.empty(rollouts)
        for index in numba.prange(rollouts):
            results[index] = rollout(m, reference)
        return results

    return kernel
