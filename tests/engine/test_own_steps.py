"""What students write in a step: it gives the right numbers, or a message on what to change."""

import dataclasses
import math
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import wmrbatch
from wmrbatch import metrics

STEPS = 10
A = np.array([[0.9, 0.1], [0.0, 0.8]])
PAIR, ONE = np.array([1.0, 2.0]), 1.0


class Params(wmrbatch.SystemParameters):
    sim_time: float = 1.0
    time_step: float = 1 / STEPS
    a: float = 0.5
    matrix: tuple[tuple[float, ...], ...] = ()


def simulate(start, advance, signals=None, measures=None, **settings):
    """Rollouts of x ← advance(p, x, tick), whose metric y is the first number in the last state."""

    class Own(wmrbatch.System):
        def init(self, p):
            return start

        def step(self, p, x, tick):
            row = signals(x) if signals else {"y": jnp.ravel(jax.tree.leaves(x)[0])[0]}
            return advance(p, x, tick), row

        def metrics(self, p):
            return {"y": metrics.final("y")} if measures is None else measures

    Own.Params = Params
    return wmrbatch.simulate(**{"system": Own, "rollouts": 2, "keep": 0, **settings}).rollouts


def change_a_dict(p, x, tick):
    x["value"] *= p.a
    return x


def kalman_like(numpy, a, x):
    covariance = A @ x @ A.T + a * numpy.eye(2)
    return covariance - covariance @ numpy.linalg.solve(covariance + numpy.eye(2), covariance)


def iterated(function, x):
    for _ in range(STEPS):
        x = function(x)
    return np.ravel(x)[0]


KNOTS = np.array([0, 1, 2.0]), np.array([1.5, 0.2, 1.1])
WORKS = {
    "an int that becomes a float": (0, lambda p, x, t: x + p.a, 5),
    "an int that widens another": ((0, 0, 0), lambda p, x, t: (x[1], x[2], x[2] + 0.3), 2.4),
    "a counter as an index": (0, lambda p, x, t: jnp.array([1, 2, 0])[x], 1),
    "a dict changed in place": ({"value": 1024.0}, change_a_dict, 1),
    "a vector": (PAIR, lambda p, x, t: A @ x, iterated(lambda x: A @ x, PAIR)),
    "a matrix and jnp.linalg": (
        np.eye(2),
        lambda p, x, t: kalman_like(jnp, p.a, x),
        iterated(lambda x: kalman_like(np, 0.5, x), np.eye(2)),
    ),
    "lax.cond": (
        ONE,
        lambda p, x, t: lax.cond(x > 0.3, lambda: x * p.a, lambda: x + 1),
        iterated(lambda x: x / 2 if x > 0.3 else x + 1, ONE),
    ),
    "jnp.interp": (
        ONE,
        lambda p, x, t: jnp.interp(x, *KNOTS),
        iterated(lambda x: np.interp(x, *KNOTS), ONE),
    ),
    "sorting": (
        np.array([3.0, 1, 2]),
        lambda p, x, t: jnp.sort(jnp.cos(3 * x) * p.a) + jnp.median(x) / 8,
        iterated(lambda x: np.sort(np.cos(3 * x) / 2) + np.median(x) / 8, np.array([3.0, 1, 2])),
    ),
    "inputs that vanish": (ONE, lambda p, x, t: x + 0 * t.normal(p.a), 1),
}


@pytest.mark.parametrize("name", WORKS)
def test_plain_jax_gives_what_numpy_gives(name):
    start, advance, expected = WORKS[name]
    assert simulate(start, advance)["y"].tolist() == pytest.approx([expected] * 2, rel=1e-4)


def test_a_matrix_parameter_can_be_gridded():
    table = simulate(
        PAIR,
        lambda p, x, t: jnp.array(p.matrix) @ x,
        matrix=A.tolist(),
        grid={"matrix.0.1": [0, 0.1]},
        rollouts=1,
    )
    assert table["y"].tolist() == pytest.approx([0.9**STEPS, iterated(lambda x: A @ x, PAIR)])


def test_an_array_of_spreads_gives_independent_draws():
    table = simulate(
        np.zeros(2),
        lambda p, x, t: t.normal(jnp.array([3.0, 4.0])),
        signals=lambda x: {"y": x[0] - x[1]},
        rollouts=4096,
    )
    assert table["y"].std() == pytest.approx(5, rel=0.05)


def assign(p, x, tick):
    x[0] = 1.0
    return x


def fill_a_numpy_array(p, x, tick):
    values = np.zeros(2)
    values[0] = x
    return values[0]


def set_a_parameter(p, x, tick):
    p.a = x
    return x


def keep_a_list(p, x, tick, history=[]):  # noqa: B006
    history.append(x)
    return sum(history)


MISTAKES = {
    "if": (ONE, lambda p, x, t: x if x > 0 else -x, r"(?s)x if x > 0 else -x.*Use jnp.where"),
    "min": (ONE, lambda p, x, t: min(x, 2), "jnp.minimum"),
    "math.sin": (ONE, lambda p, x, t: math.sin(x), r"(?s)math.sin\(x\).*Use jax.numpy"),
    "np.clip": (ONE, lambda p, x, t: np.clip(x, -1, 1), "jnp.clip for np.clip"),
    "assignment": (PAIR, assign, r"(?s)x\[0\] = 1.0.*x.at\[i\].set"),
    "NumPy assignment": (ONE, fill_a_numpy_array, "NumPy array cannot hold"),
    "a changed parameter": (ONE, set_a_parameter, "parameters are constants"),
    "a growing state": (PAIR, lambda p, x, t: jnp.append(x, 1), r"array\[2\], not array\[3\]"),
    "a list for a tuple": ((1.0, 2.0), lambda p, x, t: list(x), "Tuples, lists and arrays"),
    "a mask": (PAIR, lambda p, x, t: x[x > 0], "Mask with jnp.where"),
    "a float as a count": (ONE, lambda p, x, t: jnp.zeros(p.a)[0], "as an int"),
    "a list for an array": (ONE, lambda p, x, t: jnp.interp(x, [0, 1], [1, 2]), "takes no lists"),
    "formatting": (ONE, lambda p, x, t: print(f"{x:.2f}"), "Return it as a signal"),
    "jax.jit": (ONE, jax.jit(lambda p, x, t: x), "remove @jax.jit"),
    "a typo": (ONE, lambda p, x, t: p.b, r"(?s)test_own_steps.py, line \d+.*no attribute 'b'"),
    "a dataclass": (dataclasses.make_dataclass("S", ["x"])(1.0), None, "NamedTuples or dicts"),
    "np.random": (ONE, lambda p, x, t: x + np.random.randn(), "draw noise with tick.normal"),
    "random": (ONE, lambda p, x, t: x + random.gauss(0, 1), "draw noise with tick.normal"),
    "a list on the side": (ONE, keep_a_list, "Return it in the state"),
    "noise in a loop": (
        ONE,
        lambda p, x, t: lax.fori_loop(0, 4, lambda i, x: x + t.normal(0.1), x),
        r"(?s)lax.fori_loop.*Draw before it",
    ),
    "endless noise": (ONE, lambda p, x, t: t.normal(jnp.ones(9999))[0], "at most 256"),
    "an int array": (np.array([0, 0]), lambda p, x, t: x.at[0].add(p.a), "write 0.0 for 0"),
}


@pytest.mark.filterwarnings("ignore:scatter inputs have incompatible types")
@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_gets_advice(name):
    start, advance, message = MISTAKES[name]
    with pytest.raises(wmrbatch.InputError, match=message):
        simulate(start, advance)


@pytest.mark.parametrize(
    ("signals", "measures", "message"),
    [
        (lambda x: x, None, r"must return \(next state, "),
        (lambda x: {"y": x}, None, "signal 'y' must be one number"),
        (lambda x: {"y": "on"}, None, "signal 'y' must be one number"),
        (lambda x: {"t": x[0]}, None, "rename that signal"),
        (lambda x: {"z": x[0]}, None, "unknown signal in a metric, 'y'"),
        (None, {}, "must return metrics by name"),
        (None, {"y": metrics.rms}, "must return metrics by name"),
        (None, {"rollout": metrics.rms("y")}, "rename that metric"),
    ],
)
def test_wrong_signals_and_metrics_are_named(signals, measures, message):
    with pytest.raises(wmrbatch.InputError, match=message):
        simulate(PAIR, lambda p, x, t: x, signals, measures)
