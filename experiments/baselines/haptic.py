"""The haptic step task as one would write it without wmrbatch: NumPy, plain JAX and Numba.

Each function takes a run's resolved configuration and returns every rollout's `iae`. None shares
code with the package. They cover the thesis's controller: a step target, with no delay or options.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class Model(NamedTuple):
    """The configuration, flattened into the numbers that the loop needs."""

    l0: float
    l1: float
    l2: float
    l3: float
    l4: float
    inertia1: float  # about each motor
    inertia2: float
    tip_mass: float
    coupling: float  # between the two ends of a distal rod
    viscous: float
    coulomb: float
    max_torque: float
    count: float  # rad per encoder count
    angle_noise: float
    torque_noise: float
    kp: float
    ki: float
    kd: float
    dt: float
    start1: float
    start2: float
    wanted1: float
    wanted2: float
    goal_x: float
    goal_y: float


def read_model(config: dict) -> tuple[Model, int, int]:
    """The model, the number of rows, and the number of sub-steps in each."""
    robot, gains = config["robot"], config["controller"]
    options = ("derivative_filter", "derivative_on_measurement", "anti_windup")
    if config["path"]["type"] != "step" or robot["delay_steps"] or any(map(gains.get, options)):
        raise ValueError("the baselines cover a step target with no delay and no PID option")
    l0, l1, l2, l3, l4 = (robot[f"l{i}"] for i in range(5))
    x, y = config["goal"]
    oe, ce = np.hypot(x, y), np.hypot(x - l0, y)
    rods = (robot["proximal_mass"] + robot["distal_mass"]) / 3
    numbers = (
        *(l0, l1, l2, l3, l4),
        *(robot["rotor_inertia"] + rods * length**2 for length in (l1, l4)),
        robot["handle_mass"] + 2 * robot["distal_mass"] / 3,
        robot["distal_mass"] / 6,
        *(robot["viscous_friction"], robot["coulomb_friction"]),
        robot["max_voltage"] / robot["volts_per_torque"],
        2 * np.pi / robot["encoder_counts"],
        *(config["noise_scale"] * robot[name] for name in ("angle_noise", "torque_noise")),
        *(gains["kp"], gains["ki"], gains["kd"], config["time_step"], *config["start"]),
        np.arctan2(y, x) + np.arccos((l1**2 - l2**2 + oe**2) / (2 * l1 * oe)),
        np.arctan2(y, x - l0) - np.arccos((l4**2 - l3**2 + ce**2) / (2 * l4 * ce)),
        *(x, y),
    )
    rows = round(config["sim_time"] / config["time_step"]) + 1
    return Model(*map(float, numbers)), rows, config["substeps"]


def substep(m: Model, h: float, q1: Any, q2: Any, v1: Any, v2: Any, tau1: Any, tau2: Any) -> Any:
    """The joint speeds h seconds later, and the present tip. For numbers or arrays of them."""
    ax, ay, bx, by = m.l1 * np.cos(q1), m.l1 * np.sin(q1), m.l4 * np.cos(q2), m.l4 * np.sin(q2)
    sx, sy = m.l0 + bx - ax, by - ay
    span2 = sx * sx + sy * sy
    along = 0.5 + 0.5 * (m.l2**2 - m.l3**2) / span2
    across = np.sqrt(m.l2**2 / span2 - along * along)
    ux, uy = along * sx - across * sy, along * sy + across * sx  # E − A
    wx, wy = ux - sx, uy - sy  # E − B
    per_area = 1 / (ux * wy - uy * wx)
    k1, k2 = (ax * uy - ay * ux) * per_area, (bx * wy - by * wx) * per_area
    j1x, j1y, j2x, j2y = k1 * wy, -k1 * wx, -k2 * uy, k2 * ux

    m11 = m.inertia1 + m.tip_mass * (j1x**2 + j1y**2) + 2 * m.coupling * (ax * j1y - ay * j1x)
    m22 = m.inertia2 + m.tip_mass * (j2x**2 + j2y**2) + 2 * m.coupling * (bx * j2y - by * j2x)
    m12 = m.tip_mass * (j1x * j2x + j1y * j2y)
    m12 += m.coupling * (ax * j2y - ay * j2x + bx * j1y - by * j1x)

    ex, ey = j1x * v1 + j2x * v2, j1y * v1 + j2y * v2
    r1 = -(ux * ax + uy * ay) * v1**2 - (ex + ay * v1) ** 2 - (ey - ax * v1) ** 2
    r2 = -(wx * bx + wy * by) * v2**2 - (ex + by * v2) ** 2 - (ey - bx * v2) ** 2
    gx, gy = (r1 * wy - r2 * uy) * per_area, (r2 * ux - r1 * wx) * per_area  # Ë when q̈ = 0
    fx = m.tip_mass * gx - m.coupling * (ax * v1**2 + bx * v2**2)
    fy = m.tip_mass * gy - m.coupling * (ay * v1**2 + by * v2**2)
    c1 = j1x * fx + j1y * fy + m.coupling * (ax * gy - ay * gx)
    c2 = j2x * fx + j2y * fy + m.coupling * (bx * gy - by * gx)

    def friction(momentum: Any) -> Any:
        return np.minimum(np.maximum(momentum, -h * m.coulomb), h * m.coulomb)

    p1, p2 = m11 * v1 + m12 * v2 + h * (tau1 - c1), m12 * v1 + m22 * v2 + h * (tau2 - c2)
    m11, m22 = m11 + h * m.viscous, m22 + h * m.viscous
    p1 -= friction(p1 - m12 / m22 * (p2 - friction(p2)))
    p2 -= friction(p2 - m12 / m11 * p1)
    scale = 1 / (m11 * m22 - m12 * m12)
    return (m22 * p1 - m12 * p2) * scale, (m11 * p2 - m12 * p1) * scale, ax + ux, ay + uy


def numpy_loop(config: dict, rollouts: int) -> np.ndarray:
    """A Python loop over time, with NumPy arrays across the rollouts."""
    m, rows, substeps = read_model(config)
    rng, h = np.random.default_rng(config["seed"]), m.dt / substeps
    wanted = np.array([[m.wanted1], [m.wanted2]])
    q = np.array([[m.start1], [m.start2]]).repeat(rollouts, axis=1)
    v, integral, previous = np.zeros((3, 2, rollouts))
    iae = np.zeros(rollouts)
    for row in range(rows):
        error = wanted - m.count * np.rint(rng.normal(q, m.angle_noise) / m.count)
        integral += error * m.dt
        rate = (error - previous) / m.dt if row else 0.0
        previous = error
        torque = np.clip(m.kp * error + m.ki * integral + m.kd * rate, -m.max_torque, m.max_torque)
        torque = rng.normal(torque, m.torque_noise)
        for index in range(substeps):
            v[0], v[1], x, y = substep(m, h, *q, *v, *torque)
            q += h * v
            if index == 0:
                iae += np.hypot(x - m.goal_x, y - m.goal_y) * m.dt
    return iae


def numba_prange(config: dict, rollouts: int) -> np.ndarray:
    """A compiled scalar loop in float64, with the rollouts spread over all cores."""
    return _numba_kernel()(*read_model(config), config["seed"], rollouts)


@functools.cache
def _numba_kernel() -> Callable[..., np.ndarray]:
    import numba

    compiled_substep = numba.njit(substep, fastmath=True, error_model="numpy")

    @numba.njit(fastmath=True, error_model="numpy")
    def rollout(m: Model, rows: int, substeps: int) -> float:
        h, iae = m.dt / substeps, 0.0
        q1, q2, v1, v2 = m.start1, m.start2, 0.0, 0.0
        sum1 = sum2 = last1 = last2 = 0.0
        for row in range(rows):
            e1 = m.wanted1 - m.count * np.rint(np.random.normal(q1, m.angle_noise) / m.count)
            e2 = m.wanted2 - m.count * np.rint(np.random.normal(q2, m.angle_noise) / m.count)
            if row == 0:
                last1, last2 = e1, e2
            sum1, sum2 = sum1 + e1 * m.dt, sum2 + e2 * m.dt
            tau1 = m.kp * e1 + m.ki * sum1 + m.kd * (e1 - last1) / m.dt
            tau2 = m.kp * e2 + m.ki * sum2 + m.kd * (e2 - last2) / m.dt
            last1, last2 = e1, e2
            tau1 = np.random.normal(min(max(tau1, -m.max_torque), m.max_torque), m.torque_noise)
            tau2 = np.random.normal(min(max(tau2, -m.max_torque), m.max_torque), m.torque_noise)
            for index in range(substeps):
                v1, v2, x, y = compiled_substep(m, h, q1, q2, v1, v2, tau1, tau2)
                q1, q2 = q1 + h * v1, q2 + h * v2
                if index == 0:
                    iae += np.hypot(x - m.goal_x, y - m.goal_y) * m.dt
        return iae

    @numba.njit(parallel=True)
    def kernel(m: Model, rows: int, substeps: int, seed: int, rollouts: int) -> np.ndarray:
        iae = np.empty(rollouts)
        for index in numba.prange(rollouts):
            np.random.seed((seed * rollouts + np.int64(index)) % 2**32)
            iae[index] = rollout(m, rows, substeps)
        return iae

    return kernel


def plain_jax(config: dict, rollouts: int) -> np.ndarray:
    """`vmap` of `scan`, with vectors, 2×2 matrices and `jax.random`."""
    m, rows, substeps = read_model(config)
    keys = jax.random.split(jax.random.key(config["seed"]), rollouts)
    return np.asarray(_jax_batch(m, rows, substeps, keys))


@functools.partial(jax.jit, static_argnums=(1, 2))
def _jax_batch(m: Model, rows: int, substeps: int, keys: jax.Array) -> jax.Array:
    wanted, goal = jnp.array([m.wanted1, m.wanted2]), jnp.array([m.goal_x, m.goal_y])

    def step(carry: Any, inputs: Any) -> Any:
        q, v, integral, previous, iae = carry
        row, key = inputs
        sensor, disturbance = jax.random.normal(key, (2, 2))
        error = wanted - m.count * jnp.rint((q + m.angle_noise * sensor) / m.count)
        integral += error * m.dt
        rate = jnp.where(row == 0, 0.0, (error - previous) / m.dt)
        torque = jnp.clip(m.kp * error + m.ki * integral + m.kd * rate, -m.max_torque, m.max_torque)
        torque += m.torque_noise * disturbance
        proximal, distal = _jax_links(m, q)
        iae += jnp.linalg.norm(proximal[0] + distal[0] - goal) * m.dt
        q, v = jax.lax.fori_loop(
            0, substeps, lambda _, now: _jax_substep(m, m.dt / substeps, *now, torque), (q, v)
        )
        return (q, v, integral, error, iae), None

    def rollout(key: jax.Array) -> jax.Array:
        start = (jnp.array([m.start1, m.start2]), *jnp.zeros((3, 2)), 0.0)
        return jax.lax.scan(step, start, (jnp.arange(rows), jax.random.split(key, rows)))[0][-1]

    return jax.vmap(rollout)(keys)


def _jax_links(m: Model, q: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The proximal links and the distal links, each as the rows of a matrix."""
    proximal = jnp.array([[m.l1], [m.l4]]) * jnp.stack([jnp.cos(q), jnp.sin(q)], axis=1)
    span = jnp.array([m.l0, 0.0]) + proximal[1] - proximal[0]
    along = 0.5 + 0.5 * (m.l2**2 - m.l3**2) / (span @ span)
    across = jnp.sqrt(m.l2**2 / (span @ span) - along**2)
    left = along * span + across * jnp.array([-span[1], span[0]])
    return proximal, jnp.stack([left, left - span])


def _jax_substep(m: Model, h: float, q: jax.Array, v: jax.Array, torque: jax.Array) -> Any:
    proximal, distal = _jax_links(m, q)
    elbows = jnp.stack([-proximal[:, 1], proximal[:, 0]])  # columns ∂A/∂q1 and ∂B/∂q2
    to_tip = _inverse(distal)
    jacobian = to_tip * jnp.sum(distal * elbows.T, axis=1)
    shared = m.coupling * elbows.T @ jacobian
    mass = jnp.diag(jnp.array([m.inertia1, m.inertia2])) + m.tip_mass * jacobian.T @ jacobian
    mass += shared + shared.T

    relative = jacobian @ v - (elbows * v).T
    bias = -to_tip @ (jnp.sum(distal * proximal, axis=1) * v**2 + jnp.sum(relative**2, axis=1))
    force = m.tip_mass * bias - m.coupling * v**2 @ proximal
    momentum = mass @ v + h * (torque - jacobian.T @ force - m.coupling * elbows.T @ bias)

    mass += h * m.viscous * jnp.eye(2)
    limit = h * m.coulomb
    other = (momentum - jnp.clip(momentum, -limit, limit))[::-1] / jnp.diag(mass)[::-1]
    v = _inverse(mass) @ (momentum - jnp.clip(momentum - mass[0, 1] * other, -limit, limit))
    return q + h * v, v


def _inverse(matrix: jax.Array) -> jax.Array:
    """Written out, since `jnp.linalg.inv` would make this baseline needlessly slow."""
    (a, b), (c, d) = matrix
    return jnp.array([[d, -b], [-c, a]]) / (a * d - b * c)
