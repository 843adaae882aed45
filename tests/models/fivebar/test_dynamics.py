"""Five-bar dynamics against an independently derived Lagrangian, and against closed forms."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from wmrbatch.models.fivebar import dynamics
from wmrbatch.models.fivebar.dynamics import MassMatrix, Mechanism, Motion
from wmrbatch.models.fivebar.geometry import Planar

pytestmark = pytest.mark.long

THESIS = Mechanism()
UNEQUAL = Mechanism(l0=0.06, l1=0.07, l2=0.13, l3=0.115, l4=0.09, coulomb_friction=0.0)
MOVING = Motion(2.2, 0.9, 1.5, 2.5)
advance = jax.jit(dynamics.advance)


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64():
        yield


def kinetic_energy(mechanism, motion):
    mass = dynamics.mass_matrix(mechanism, dynamics.links_at(motion.q1, motion.q2, mechanism))
    momentum1, momentum2 = mass.times(motion.dq1, motion.dq2)
    return 0.5 * (momentum1 * motion.dq1 + momentum2 * motion.dq2)


def joints(q, m):
    """O, A, E, B and C, with the tip by the law of cosines."""
    o, c = jnp.zeros(2), jnp.array([m.l0, 0.0])
    a = o + m.l1 * jnp.array([jnp.cos(q[0]), jnp.sin(q[0])])
    b = c + m.l4 * jnp.array([jnp.cos(q[1]), jnp.sin(q[1])])
    span = jnp.linalg.norm(b - a)
    at_a = jnp.arccos((m.l2**2 + span**2 - m.l3**2) / (2 * m.l2 * span))
    direction = jnp.arctan2(b[1] - a[1], b[0] - a[0]) + at_a
    return jnp.stack([o, a, a + m.l2 * jnp.array([jnp.cos(direction), jnp.sin(direction)]), b, c])


def lagrangian(q, dq, m):
    """Each rod's energy as that of its centre of mass plus its spin about it."""

    def centres_and_directions(q):
        points = joints(q, m)
        rods = points[1:] - points[:-1]
        return (points[1:] + points[:-1]) / 2, jnp.arctan2(rods[:, 1], rods[:, 0]), points[2]

    _, (velocities, spins, tip) = jax.jvp(centres_and_directions, (q,), (dq,))
    masses = jnp.array([m.proximal_mass, m.distal_mass, m.distal_mass, m.proximal_mass])
    lengths = jnp.array([m.l1, m.l2, m.l3, m.l4])
    rods = masses @ ((velocities**2).sum(axis=1) + lengths**2 / 12 * spins**2)
    return (rods + m.handle_mass * tip @ tip + m.rotor_inertia * dq @ dq) / 2


@jax.jit
def euler_lagrange(q, dq, m):
    """M and c in d/dt ∂L/∂q̇ − ∂L/∂q = M q̈ + c."""
    by_q, by_dq = jax.jacfwd(jax.grad(lagrangian, 1), (0, 1))(q, dq, m)
    return by_dq, by_q @ dq - jax.grad(lagrangian)(q, dq, m)


def test_mass_matrix_at_right_angles_is_the_check_value():
    mass = dynamics.mass_matrix(THESIS, dynamics.links_at(np.pi / 2, np.pi / 2, THESIS))
    assert_allclose(mass, (2.3067e-4, 0.88e-4, 2.3067e-4), atol=5e-9)


@pytest.mark.parametrize("mechanism", [THESIS, UNEQUAL], ids=["thesis", "unequal"])
def test_mass_matrix_and_coriolis_terms_are_the_lagrangian_s(mechanism):
    states = np.random.default_rng(1).uniform((1.6, 0.4, -9, -9), (2.7, 1.5, 9, 9), (30, 4))

    @jax.jit
    def ours(state):
        links = dynamics.links_at(*state[:2], mechanism)
        return dynamics.mass_matrix(mechanism, links), dynamics.coriolis(
            mechanism, links, *state[2:]
        )

    for state in states:
        mass, bias = euler_lagrange(state[:2], state[2:], mechanism)
        expected = (mass[0, 0], mass[0, 1], mass[1, 1])
        assert_allclose(ours(state)[0], expected, atol=1e-15)
        assert_allclose(ours(state)[1], bias, atol=1e-14)


def test_motion_converges_to_scipy_s_solution_at_first_order():
    torque, duration = np.array([0.004, -0.002]), 0.2

    def spring_damper(position, velocity):
        return Planar(5 * (0.02 - position[0]) - 0.1 * velocity[0], -0.05 - 0.2 * velocity[1])

    @jax.jit
    def rates(state):
        q, dq = state[:2], state[2:]
        mass, bias = euler_lagrange(q, dq, UNEQUAL)
        jacobian = jax.jacfwd(joints)(q, UNEQUAL)[2]
        force = jnp.array(spring_damper(joints(q, UNEQUAL)[2], jacobian @ dq))
        net = torque + jacobian.T @ force - bias - UNEQUAL.viscous_friction * dq
        return jnp.concatenate([dq, jnp.linalg.solve(mass, net)])

    exact = solve_ivp(lambda _, y: rates(y), (0, duration), MOVING, rtol=1e-11, atol=1e-12).y[:, -1]
    run = jax.jit(
        lambda n: dynamics.advance(UNEQUAL, MOVING, tuple(torque), duration, n, spring_damper)
    )
    errors = np.array([np.abs(np.array(run(n)) - exact).max() for n in (400, 4000, 40000)])
    assert np.abs(exact[:2] - MOVING[:2]).min() > 0.1
    assert_allclose(errors[:-1] / errors[1:], 10, rtol=0.05)
    assert errors[-1] < 2e-4


def test_energy_drift_halves_with_the_step():
    free = dataclasses.replace(UNEQUAL, viscous_friction=0.0)
    start = kinetic_energy(free, MOVING)
    assert_allclose(start, jax.jit(lagrangian)(jnp.array(MOVING[:2]), jnp.array(MOVING[2:]), free))
    ends = [advance(free, MOVING, (0.0, 0.0), 0.2, n) for n in (400, 800, 1600)]
    drift = np.array([abs(kinetic_energy(free, end) / start - 1) for end in ends])
    assert_allclose(drift[:-1] / drift[1:], 2, rtol=0.02)
    assert drift[0] < 1e-3


def test_turning_the_links_along_agrees_with_fresh_sines_at_every_substep():
    motion = Motion(2.2, 0.9, 15.0, -12.0)
    expected = motion
    for _ in range(10):
        expected = advance(THESIS, expected, (0.05, 0.02), 0.0005, 1)
    assert_allclose(advance(THESIS, motion, (0.05, 0.02), 0.005, 10), expected, atol=1e-10)


def test_friction_holds_exactly_below_its_limit_and_slips_above_it():
    rest = Motion(2.2, 0.9, 0.0, 0.0)
    assert advance(THESIS, rest, (0.0079, -0.0079), 1.0, 2000) == rest
    moved = advance(THESIS, rest, (0.009, 0.0), 0.01, 20)
    assert (moved.q2, moved.dq2) == (0.9, 0.0)
    inertia = dynamics.mass_matrix(THESIS, dynamics.links_at(2.2, 0.9, THESIS)).m11
    terminal = 0.001 / THESIS.viscous_friction
    speed = terminal * (1 - np.exp(-THESIS.viscous_friction * 0.01 / inertia))
    assert moved.dq1 == pytest.approx(speed, rel=1e-3)


def test_friction_takes_the_kinetic_energy_and_then_sticks():
    dry = Mechanism(viscous_friction=0.0)
    end = advance(dry, MOVING, (0.0, 0.0), 0.5, 50000)
    assert (end.dq1, end.dq2) == (0.0, 0.0)
    work = dry.coulomb_friction * (end.q1 - MOVING.q1 + end.q2 - MOVING.q2)
    assert work == pytest.approx(float(kinetic_energy(dry, MOVING)), rel=1e-3)


def test_friction_impulses_satisfy_coulomb_s_law_in_every_case():
    rng = np.random.default_rng(2)
    m11, m22 = rng.uniform(0.2, 3, (2, 5000))
    mass = MassMatrix(m11, rng.uniform(-0.98, 0.98, 5000) * np.sqrt(m11 * m22), m22)
    momentum = rng.normal(0, 2, (2, 5000))
    speeds = np.array(dynamics.speeds_after_friction(mass, tuple(momentum), (1.0, 1.0)))
    impulses = np.array(mass.times(*speeds)) - momentum
    assert_allclose(impulses[speeds != 0], -np.sign(speeds[speeds != 0]), atol=1e-10)
    assert np.abs(impulses).max() < 1 + 1e-10
    assert set(zip(*np.sign(speeds), strict=True)) == set(itertools.product((-1, 0, 1), repeat=2))


def test_gradients_match_differences_and_are_finite_at_rest():
    def final_angle(mechanism, motion, torque):
        return dynamics.advance(mechanism, motion, (torque, 0.0), 0.02, 40).q1

    value_and_gradient = jax.jit(jax.value_and_grad(final_angle))
    _, gradient = value_and_gradient(THESIS, MOVING, 0.02)
    for name in ("handle_mass", "coulomb_friction", "viscous_friction", "l2"):
        value = getattr(THESIS, name)
        up, down = (
            value_and_gradient(Mechanism(**{name: value * factor}), MOVING, 0.02)[0]
            for factor in (1.0001, 0.9999)
        )
        assert getattr(gradient, name) == pytest.approx(float(up - down) / (2e-4 * value), rel=1e-5)
    _, at_rest = value_and_gradient(THESIS, Motion(2.2, 0.9, 0.0, 0.0), 0.0)
    assert np.isfinite(jax.tree.leaves(at_rest)).all()


@pytest.mark.parametrize("skew", [0.0, 1e-4, 1e-2])
def test_a_run_through_the_stretched_pose_keeps_its_speed_bounded(skew):
    free = Mechanism(viscous_friction=0.0, coulomb_friction=0.0)
    start = Motion(np.pi - 0.1, 0.1 + skew, 10.0, -10.0)
    end = advance(free, start, (0.0, 0.0), 0.02, 40)
    assert end.q1 > np.pi
    assert kinetic_energy(free, end) < kinetic_energy(free, start)
