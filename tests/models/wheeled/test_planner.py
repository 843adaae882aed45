import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import make_interp_spline

from wmrbatch.models.wheeled.planner import Knot, plan

TIMES = np.linspace(0, 4, 401)
coordinates = st.integers(-500, 500).map(lambda centimetres: centimetres / 100)
knot_lists = st.lists(
    st.builds(Knot, coordinates, coordinates, st.none() | st.floats(-7, 7)), min_size=2, max_size=12
)
seeded = settings(derandomize=True, deadline=None, database=None)


def path_parameter(times, duration):
    s = np.minimum(times / duration, 1)
    return 10 * s**3 - 15 * s**4 + 6 * s**5


def test_without_inner_headings_the_path_is_the_clamped_quintic_spline():
    # The minimum-jerk interpolant is the C⁴ quintic spline, which SciPy finds another way.
    points = np.random.default_rng(1).normal(size=(7, 2))
    knots = [Knot(*points[0], 0.3), *(Knot(*point) for point in points[1:])]
    ends = [(1, [np.cos(0.3), np.sin(0.3)]), (2, [0, 0])], [(1, [0, 0]), (2, [0, 0])]
    spline = make_interp_spline(np.linspace(0, 1, 7), points, k=5, bc_type=ends)
    planned = plan(knots, 4.0, TIMES)
    expected = spline(path_parameter(TIMES, 4.0))
    np.testing.assert_allclose(np.c_[planned.x, planned.y], expected, atol=1e-10)


def test_derivatives_are_those_of_the_position():
    times = np.linspace(0, 4, 40_001)
    p = plan([Knot(0, 0, 0), Knot(0.8, 0.2), Knot(1.5, 1, 1.0), Knot(2, 1.5, 0.5)], 4.0, times)
    pairs = (p.x, p.vx), (p.y, p.vy), (p.vx, p.ax), (p.vy, p.ay), (np.unwrap(p.theta), p.omega)
    for value, rate in pairs:
        np.testing.assert_allclose(np.gradient(value, times), rate, atol=5e-3)
    np.testing.assert_allclose(p.v, np.hypot(p.vx, p.vy), atol=1e-12)


@seeded
@given(knot_lists)
def test_any_plan_is_finite_and_rests_at_its_ends(knots):
    p = plan(knots, 3.0, TIMES)
    assert np.isfinite(p).all()
    assert (p.x[0], p.y[0], p.v[0]) == pytest.approx((knots[0].x, knots[0].y, 0))
    resting = TIMES >= 3
    np.testing.assert_allclose(
        np.hypot(p.x - knots[-1].x, p.y - knots[-1].y)[resting], 0, atol=1e-9
    )
    assert not p.v[resting].any()
    assert np.ptp(p.theta[resting]) == 0


@seeded
@given(knot_lists.filter(lambda knots: len({(k.x, k.y) for k in knots}) > 1))
def test_any_plan_passes_its_knots_with_their_headings(knots):
    fine = np.linspace(0, 1, 200_001)
    times = np.interp(np.linspace(0, 1, len(knots)), path_parameter(fine, 1.0), fine)
    p = plan(knots, 1.0, times)
    for knot, x, y, theta in zip(knots, p.x, p.y, p.theta, strict=True):
        assert (x, y) == pytest.approx((knot.x, knot.y), abs=1e-6)
        if knot.theta is not None:
            assert np.exp(1j * theta) == pytest.approx(np.exp(1j * knot.theta), abs=1e-4)


@seeded
@given(knot_lists, st.floats(-3, 3))
def test_a_plan_turns_and_moves_with_its_knots(knots, angle):
    def moved(x, y):
        return (x + 1j * y) * np.exp(1j * angle) + (1000 - 2000j)

    turned = [
        Knot(
            moved(k.x, k.y).real, moved(k.x, k.y).imag, None if k.theta is None else k.theta + angle
        )
        for k in knots
    ]
    before, after = plan(knots, 4.0, TIMES), plan(turned, 4.0, TIMES)
    np.testing.assert_allclose(after.x + 1j * after.y, moved(before.x, before.y), rtol=0, atol=1e-8)


def test_the_heading_holds_where_the_tangent_vanishes():
    p = plan([Knot(1, 1), Knot(0, 2)], 3.0, TIMES)
    np.testing.assert_allclose(p.theta, 3 * np.pi / 4, atol=1e-6)


def test_a_turn_on_the_spot_takes_the_short_way():
    p = plan([Knot(1, 2, 3.0), Knot(1, 2, -3.0)], 4.0, TIMES)
    assert set(p.x) == {1} and set(p.y) == {2} and not p.v.any()
    assert np.trapezoid(p.omega, TIMES) == pytest.approx(2 * np.pi - 6)
    assert p.theta[-1] == pytest.approx(-3.0)
