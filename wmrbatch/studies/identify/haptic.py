"""`model=haptic`: the five-bar's inertia and friction, from joint angles and torques.

While a joint slides, M(q) q̈ + c(q, q̇) + b q̇ + τ_c sign(q̇) = τ is linear in the unknowns, so any
guess converges. Both sides are averaged over short Hann windows, which takes the noise out of q̈.
Windows in which the joint stops are left out: friction may then be anything up to τ_c.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import nnls

from wmrbatch.errors import InputError
from wmrbatch.logs.table import Table
from wmrbatch.models.fivebar import dynamics
from wmrbatch.models.fivebar.device import Device
from wmrbatch.studies.identify.findings import Comparison, Findings, derived, estimate, folds
from wmrbatch.studies.identify.joints import Joints, read_joints
from wmrbatch.studies.identify.problem import Problem, Unknown, Values, by_jax
from wmrbatch.studies.identify.settings import IdentifySettings
from wmrbatch.studies.identify.uncertainty import SEGMENTS, fit

SYSTEM, ROBOT = "haptic", Device
_MADE_UP_FOR = 0.8  # of the friction, which is less on a warm device
_DELAY = "delay"
_SHAKE, _SWEEP = "log faster motion of each joint alone", "log each joint at several speeds"
_FITTED = {
    "coulomb_friction": ("N·m", _SWEEP),
    "rotor_inertia": ("kg·m²", _SHAKE),
    "viscous_friction": ("N·m·s", _SWEEP),
    "handle_mass": ("kg", _SHAKE),
    "distal_mass": ("kg", "weigh the rods, or log motion over more of the workspace"),
}
_HORIZON = 0.25  # s; without feedback, any model of the linkage soon drifts from the log


class _Given(NamedTuple):
    device: Device
    joints: Joints


def identify(tables: Sequence[Table], settings: IdentifySettings, params: Any) -> Findings:
    """Fit the masses and friction to all the logs."""
    device = params.robot
    logs, joints = read_joints(tables, settings.log, device, tuple(params.start))
    problem = _problem(_Given(device, joints), params.time_step)
    names = logs[0].first_of(["torque1", "torque2"], ["voltage1", "voltage2"])
    _check_wiring(problem, joints, names)
    result = fit(problem)

    def inertia(values: Values) -> Any:
        mechanism = _with_values(device, values)
        upright = dynamics.links_at(math.pi / 2, math.pi / 2, mechanism)
        return dynamics.mass_matrix(mechanism, upright).m11

    findings = Findings(logs)
    keys = [f"robot.{name}" for name in _FITTED]
    findings.add([estimate(result, key) for key in (*keys, _DELAY)])
    masses = [key for key in keys if "friction" not in key]
    findings.add([derived(result, "joint_inertia", "kg·m²", inertia, masses)])
    for key in keys:
        findings.adopt(key)
    findings.adopt_delay(_DELAY)
    friction = findings.row("robot.coulomb_friction")
    if friction.determined and friction.low > 0:
        findings.settings["controller.friction"] = _MADE_UP_FOR * friction.low

    def predict(values: Values) -> np.ndarray:
        substeps = min(max(5, math.ceil(float(np.median(np.diff(joints.clock))) / 1e-3)), 50)
        numbers = {name: np.float64(value) for name, value in values.items()}
        return np.asarray(_simulate(numbers, _Given(device, joints), substeps))

    where = joints.run, joints.t, _folds(joints)
    findings.comparisons.append(
        Comparison("joint_angle", "rad", ("q1", "q2"), *where, joints.angle, predict, result)
    )
    return findings


def _with_values(device: Device, values: Values) -> Device:
    return dataclasses.replace(device, **{name: values[f"robot.{name}"] for name in _FITTED})


def _folds(joints: Joints) -> np.ndarray:
    """A single run is halved by its motion, since a step response is soon over."""
    return folds(joints.run, np.cumsum(np.abs(joints.smooth_speed).sum(axis=1) ** 2))


def _problem(given: _Given, time_step: float) -> Problem:
    device, joints = given
    rods = device.proximal_mass + device.distal_mass
    lever = float(device.l1**2)
    inertia = float(device.rotor_inertia + (rods / 3 + device.handle_mass) * lever)
    friction = 0.02 * float(np.abs(joints.mean_torque(0.0)).max())
    margins = {  # what is small beside the whole inertia, or the largest torque
        "coulomb_friction": friction,
        "rotor_inertia": inertia / 4,
        "viscous_friction": friction / 5,
        "handle_mass": inertia / lever / 4,
        "distal_mass": inertia / lever / 8,
    }
    unknowns = []
    for name, (unit, advice) in _FITTED.items():
        guess, margin = getattr(device, name), margins[name]
        start, low = max(guess, margin), 1e-9 * (name == "rotor_inertia")
        unknowns.append(Unknown(f"robot.{name}", unit, guess, start, low, math.inf, advice, margin))
    delay = float(device.total_delay(time_step))
    unknowns.append(Unknown(_DELAY, "s", delay, delay, -0.02, delay + 0.1, _SHAKE, margin=0.005))

    sliding = joints.direction.ravel() != 0
    if sliding.sum() < 2 * SEGMENTS:
        raise InputError(
            "log.files: the joints hardly move in these logs. Log a few seconds of swinging."
        )
    middle = np.repeat(joints.window[:, joints.window.shape[1] // 2], 2)
    piece = np.where(sliding, middle, -1)
    run, fold = joints.run[middle], _folds(joints)[middle]
    return Problem(unknowns, by_jax(_residuals, given), run, piece, fold, 0 * run, [friction / 100])


def _residuals(values: Values, given: _Given) -> Array:
    """The mean torque that the model needs in each window, less the one that was applied."""
    device, joints = _with_values(given.device, values), given.joints
    q1, q2 = joints.angle.T
    links = dynamics.links_at(q1, q2, device)
    change = jnp.stack(dynamics.mass_matrix(device, links).times(*joints.speed_change.T), axis=1)
    bias = jnp.stack(dynamics.coriolis(device, links, *joints.speed.T), axis=1)
    needed = change + (bias + device.viscous_friction * joints.speed) * joints.share[:, None]
    sliding = device.coulomb_friction * joints.direction
    return jnp.ravel(joints.average(needed) + sliding - joints.mean_torque(values[_DELAY]))


def _check_wiring(problem: Problem, joints: Joints, names: Sequence[str]) -> None:
    """Refuse torques that explain the motion far better when swapped or flipped."""
    used, nominal = problem.piece >= 0, {u.name: u.nominal for u in problem.unknowns}
    slopes = problem.model(nominal, problem.unknowns)[1]
    effects = np.column_stack([slopes[f"robot.{name}"][used] for name in _FITTED])
    effects /= np.linalg.norm(effects, axis=0)
    torque = np.asarray(joints.mean_torque(nominal[_DELAY]))
    if not torque.any():
        raise InputError(f"log.files: {' and '.join(names)} are zero throughout these logs.")
    misfit = {}
    for order, signs in itertools.product((1, -1), itertools.product((1, -1), repeat=2)):
        applied = (torque[:, ::order] * signs).ravel()[used]
        misfit[order, signs] = nnls(effects, applied)[1] / max(np.linalg.norm(applied), 1e-300)
    order, signs = min(misfit, key=misfit.__getitem__)
    if misfit[1, (1, 1)] < 2 * misfit[order, signs] + 0.1:
        return
    faults = [f"{' and '.join(names)} are swapped (see log.columns)"] if order < 0 else []
    if flipped := [name for name, sign in zip(names, signs, strict=True) if sign < 0]:
        faults.append(f"the sign of {' and '.join(flipped)} is flipped (see log.flip)")
    raise InputError(
        f"log.files: the motion contradicts the torques; it looks as if {', and '.join(faults)}, "
        "or the same for the angles. Both count counter-clockwise, and the angles from +x."
    )


@functools.partial(jax.jit, static_argnums=2)
def _simulate(values: Values, given: _Given, substeps: int) -> Array:
    """The angles under the logged torques, restarted from the measured motion now and then."""
    device, joints = _with_values(given.device, values), given.joints
    dt = jnp.diff(joints.clock, append=joints.clock[-1] + 1e-3)
    impulse = joints.impulse_at(joints.clock - values[_DELAY])
    torque = jnp.diff(impulse, axis=0, append=impulse[-1:]) / dt[:, None]
    restart = jnp.diff(jnp.floor(joints.clock / _HORIZON), prepend=-1) > 0

    def step(state: Array, row: Any) -> tuple[Array, Array]:
        measured, restarts, applied, period = row
        state = jnp.where(restarts, measured, state)
        moved = dynamics.advance(device, dynamics.Motion(*state), tuple(applied), period, substeps)
        return jnp.stack(moved), state[:2]

    measured = jnp.hstack([joints.angle, joints.smooth_speed])
    return jax.lax.scan(step, measured[0], (measured, restart, torque, dt))[1]
