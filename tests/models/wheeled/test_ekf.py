import jax
import numpy as np
import pytest

from wmrbatch.models.wheeled import ekf
from wmrbatch.models.wheeled.kinematics import Pose

UPPER = np.triu_indices(3)


def textbook_step(pose, p, move, measured, q, r):
    f = np.array([[1, 0, -move[1]], [0, 1, move[0]], [0, 0, 1]])
    p = f @ p @ f.T + np.diag([q[0], q[0], q[1]])
    gain = p @ np.linalg.inv(p + np.diag([r[0], r[0], r[1]]))
    residual = measured - pose
    residual[2] = np.angle(np.exp(1j * residual[2]))
    return pose + gain @ residual, (np.eye(3) - gain) @ p


@jax.jit
def our_step(pose, p, move, measured, q, r):
    return ekf.update(pose, ekf.predict(p, *move, *q), Pose(*measured), *r)


@pytest.mark.parametrize(
    ("q", "r"),
    [
        ((4e-4, 2.5e-3), (4e-4, 4.9e-3)),
        ((0.0, 0.0), (4e-4, 4.9e-3)),
        ((0.49, 0.49), (0.0, 0.0)),
        ((0.49, 0.49), (1e-13, 4.9e-3)),
        ((1e-8, 1e-8), (1e4, 1e2)),
    ],
)
def test_float32_follows_the_matrix_equations_in_float64(q, r):
    rng = np.random.default_rng(0)
    ours, our_p = Pose(0.0, 0.0, 3.1), ekf.Covariance()
    theirs, their_p = np.array([0, 0, 3.1]), np.diag([0.05, 0.05, np.radians(5)]) ** 2
    for _ in range(300):
        move = rng.normal(0.01, 0.01, 2)
        measured = rng.normal([0, 0, np.pi], 0.05)
        measured[2] = np.angle(np.exp(1j * measured[2]))
        ours, our_p = our_step(ours, our_p, move, measured, q, r)
        theirs, their_p = textbook_step(theirs, their_p, move, measured, q, r)
    np.testing.assert_allclose([ours.x, ours.y], theirs[:2], atol=1e-4)
    assert np.exp(1j * float(ours.theta)) == pytest.approx(np.exp(1j * theirs[2]), abs=1e-4)
    np.testing.assert_allclose(our_p, their_p[UPPER], atol=1e-3 * np.abs(their_p).max() + 1e-15)


@pytest.mark.parametrize("r_theta", [0.0, 4.9e-3])
def test_an_exact_measurement_wins_when_q_is_zero_too(r_theta):
    rng = np.random.default_rng(0)
    pose, p = Pose(0.0, 0.0, 0.0), ekf.Covariance()
    for _ in range(300):
        measured = rng.normal(0, 0.05, 3)
        pose, p = our_step(pose, p, rng.normal(0, 0.01, 2), measured, (0.0, 0.0), (0.0, r_theta))
        assert (pose.x, pose.y) == pytest.approx(measured[:2], abs=1e-6)
        assert np.isfinite([*pose, *p]).all()
    assert r_theta or pose.theta == pytest.approx(measured[2], abs=1e-6)
