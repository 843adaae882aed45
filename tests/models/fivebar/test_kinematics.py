"""Five-bar kinematics against the thesis, plane geometry and automatic differentiation."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from wmrbatch.errors import InputError
from wmrbatch.models.fivebar import kinematics as fivebar

THESIS = fivebar.Linkage()
UNEQUAL = fivebar.Linkage(l0=0.05, l1=0.07, l2=0.13, l3=0.11, l4=0.09)
COAXIAL = fivebar.Linkage(l0=0.0)
linkages = pytest.mark.parametrize(
    "linkage", [THESIS, UNEQUAL, COAXIAL], ids=["thesis", "unequal", "coaxial"]
)


@pytest.fixture
def float64():
    with jax.enable_x64():
        yield


def workspace(linkage, count=500):
    """Points spread over all that is reachable. A fixed count lets tests share compiled code."""
    x, y = np.random.default_rng(0).uniform(-0.25, 0.25, (2, 20 * count))
    inside = fivebar.reachable(x, y, linkage)
    assert inside.sum() >= count
    return x[inside][:count], y[inside][:count]


def test_tip_at_right_angles_is_the_thesis_figure():
    assert_allclose(fivebar.forward(np.pi / 2, np.pi / 2), (0.0400, 0.1931), atol=5e-5)


@pytest.mark.parametrize(
    ("tip", "degrees", "last_digit"),
    [((0.04, 0.1931), (90.075, 89.925), 1e-3), ((0.04, 0.0731), (155.86, 24.14), 1e-2)],
)
def test_inverse_gives_the_thesis_figures(tip, degrees, last_digit):
    assert_allclose(np.degrees(fivebar.inverse(*tip)), degrees, atol=last_digit / 2)


@pytest.mark.parametrize(
    ("degrees", "speeds", "velocity", "last_digit"),
    [((90, 90), (10, -10), (0, -0.0049365), 1e-7), ((135, 45), (-40, 40), (0, 0.093028), 1e-6)],
)
def test_tip_velocity_gives_the_thesis_figures(degrees, speeds, velocity, last_digit):
    found = np.asarray(fivebar.jacobian(*np.radians(degrees))) @ np.radians(speeds)
    # To one unit of the last digit: the second figure is 0.0930289 before it is cut short.
    assert_allclose(found, velocity, atol=last_digit)


@linkages
def test_inverse_then_forward_is_the_identity(linkage, float64):
    x, y = workspace(linkage)
    assert_allclose(fivebar.forward(*fivebar.inverse(x, y, linkage), linkage), (x, y), atol=1e-12)


def test_inverse_then_forward_holds_to_ten_microns_in_float32():
    x, y = workspace(THESIS)
    assert_allclose(fivebar.forward(*fivebar.inverse(x, y)), (x, y), atol=1e-5)


@linkages
def test_inverse_is_the_law_of_cosines(linkage, float64):
    x, y = workspace(linkage)
    oe, ce = np.hypot(x, y), np.hypot(x - linkage.l0, y)
    at_o = np.arccos((linkage.l1**2 - linkage.l2**2 + oe**2) / (2 * linkage.l1 * oe))
    at_c = np.arccos((linkage.l4**2 - linkage.l3**2 + ce**2) / (2 * linkage.l4 * ce))
    expected = np.array([np.arctan2(y, x) + at_o, np.arctan2(y, x - linkage.l0) - at_c])
    found = np.array(fivebar.inverse(x, y, linkage))
    assert_allclose(np.exp(1j * found), np.exp(1j * expected), atol=1e-10)


def test_inverse_does_not_jump_where_the_tip_crosses_the_base_line():
    q1, q2 = fivebar.inverse(-0.08, np.array([1e-4, -1e-4]))
    assert abs(q1[0] - q1[1]) < 0.01
    assert abs(q2[0] - q2[1]) < 0.01


@linkages
def test_jacobian_equals_automatic_differentiation(linkage, float64):
    angles = jnp.stack(fivebar.inverse(*workspace(linkage), linkage), axis=-1)
    derivative = jax.jit(jax.vmap(jax.jacfwd(lambda q: jnp.stack(fivebar.forward(*q, linkage)))))
    assert_allclose(fivebar.jacobian(*angles.T, linkage), derivative(angles), atol=1e-10)


def test_gradient_of_the_inverse_is_the_inverse_jacobian(float64):
    tip = jnp.array([0.01, 0.12])
    derivative = jax.jit(jax.jacrev(lambda p: jnp.stack(fivebar.inverse(*p, UNEQUAL))))(tip)
    jacobian = fivebar.jacobian(*fivebar.inverse(*tip, UNEQUAL), UNEQUAL)
    assert_allclose(derivative @ jacobian, np.eye(2), atol=1e-12)


@linkages
def test_passive_angles_and_singularity_distance_follow_from_the_triangles(linkage, float64):
    x, y = workspace(linkage)
    q1, q2 = fivebar.inverse(x, y, linkage)
    a, b = np.array(fivebar.elbows(q1, q2, linkage))

    def corner(side1, side2, opposite):
        return np.arccos((side1**2 + side2**2 - opposite**2) / (2 * side1 * side2))

    at_a = corner(linkage.l1, linkage.l2, np.hypot(x, y))
    at_b = corner(linkage.l4, linkage.l3, np.hypot(x - linkage.l0, y))
    corners = np.array([at_a, at_b, corner(linkage.l2, linkage.l3, np.hypot(*(a - b)))])
    expected = (np.pi - at_b, np.pi + at_a)
    assert_allclose(fivebar.passive_angles(q1, q2, linkage), expected, atol=1e-9)
    nearest = np.minimum(corners, np.pi - corners).min(axis=0)
    assert_allclose(fivebar.singularity_distance(q1, q2, linkage), nearest, atol=1e-9)
    assert nearest.min() > np.radians(2)


def test_statics_obey_virtual_work_and_invert(float64):
    q1, q2 = fivebar.inverse(*workspace(UNEQUAL), UNEQUAL)
    force = (0.3, -1.2)

    def work(q1, q2):
        x, y = fivebar.forward(q1, q2, UNEQUAL)
        return jnp.sum(force[0] * x + force[1] * y)

    torques = fivebar.joint_torques(q1, q2, *force, UNEQUAL)
    assert_allclose(torques, jax.jit(jax.grad(work, (0, 1)))(q1, q2), atol=1e-10)
    back = np.array(fivebar.tip_force(q1, q2, *torques, UNEQUAL))
    assert_allclose(back.T, np.broadcast_to(force, back.T.shape), atol=1e-9)


def test_forward_works_with_one_elbow_above_the_other():
    q1, q2 = np.radians([-60.0, 120.0])
    a, b = np.array(fivebar.elbows(q1, q2))
    assert a[0] == pytest.approx(b[0], abs=1e-7)
    assert_allclose(fivebar.forward(q1, q2), (0.04 - np.sqrt(0.12**2 - a[1] ** 2), 0), atol=1e-7)


def test_stretched_pose_is_singular_and_beyond_it_there_is_no_pose():
    assert_allclose(fivebar.forward(np.pi, 0), (0.04, 0), atol=1e-4)
    assert fivebar.singularity_distance(np.pi, 0) < 2e-3
    assert np.isnan(fivebar.forward(np.pi, 0, fivebar.Linkage(l2=0.11))).all()


def test_angles_and_lengths_broadcast():
    linkage = fivebar.Linkage(l2=np.array([0.11, 0.12, 0.13]))
    jacobians = fivebar.jacobian(np.array([[2.0], [2.2]]), 1, linkage)
    assert jacobians.shape == (2, 3, 2, 2)
    assert_allclose(jacobians[1, 1], fivebar.jacobian(2.2, 1), atol=1e-7)
    assert_allclose(fivebar.inverse([0.04, 0.04], [0.1, 0.0731])[0][1], 2.7202, atol=1e-4)


@pytest.mark.parametrize(
    ("point", "cause"),
    [
        ((0.04, 0.25), "out of reach"),
        ((0.3, 0.1), "out of reach"),
        ((0.0, 0.0), "out of reach"),  # on a motor
        ((0.04, -0.1), "out of reach"),  # only with crossed elbows
        ((40.0, 73.1), "out of reach"),  # millimetres
        ((0.04, 0.19595), "singular"),  # elbows straight
        ((0.04, 0.002), "singular"),  # distal links in line
    ],
)
def test_a_refused_target_comes_with_the_nearest_reachable_point(point, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        fivebar.inverse(*point)
    x, y = map(float, re.search(r"point is \((.+), (.+)\)", str(refusal.value)).groups())
    assert np.isfinite(fivebar.inverse(x, y)).all()
    xs, ys = np.meshgrid(*[np.linspace(-0.2, 0.2, 801)] * 2)
    distances = np.hypot(xs - point[0], ys - point[1])[fivebar.reachable(xs, ys)]
    assert np.hypot(x - point[0], y - point[1]) < distances.min() + 1e-5


def test_nearest_point_beyond_the_far_edge_is_on_the_arc_about_the_other_motor():
    reach = np.sqrt(0.08**2 + 0.12**2 + 2 * 0.08 * 0.12 * np.cos(np.radians(2)))
    assert_allclose(fivebar.nearest_reachable(0.4, 0.3), (0.8 * reach, 0.6 * reach), atol=1e-3)
    assert fivebar.nearest_reachable(0.04, 0.1) == (0.04, 0.1)


def test_a_batch_is_refused_for_its_first_bad_point_or_marks_it():
    x, y = np.array([0.04, 0.05]), np.array([0.1, 0.3])
    with pytest.raises(InputError, match=r"\(0.05, 0.3\)"):
        fivebar.inverse(x, y)
    for q1, _ in (fivebar.inverse(x, y, check=False), jax.jit(fivebar.inverse)(x, y)):
        assert np.isnan(q1).tolist() == [False, True]


def test_hopeless_input_is_refused():
    with pytest.raises(InputError, match="not finite"):
        fivebar.inverse(np.nan, 0.1)
    with pytest.raises(InputError, match="reaches no point"):
        fivebar.inverse(0.04, 0.1, fivebar.Linkage(l0=1.0))
