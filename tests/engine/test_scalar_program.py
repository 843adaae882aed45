"""The scalar program, compiled by LLVM, against XLA: operations, random programs and systems."""

import itertools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from problems import problem_of

import wmrbatch
from wmrbatch import metrics
from wmrbatch.engine.batch import Engine
from wmrbatch.engine.llvm import kernel
from wmrbatch.engine.llvm.driver import module_of
from wmrbatch.engine.problem import Problem
from wmrbatch.settings.defaults import built_in_systems

pytestmark = pytest.mark.long

FLOATS = [
    0.0,
    -0.0,
    0.5,
    -0.5,
    1,
    -1,
    1.5,
    2.5,
    -2.5,
    0.3,
    7,
    -100,
    88.5,
    1e-20,
    3e9,
    -3e9,
    5e9,
    1e30,
]
FLOATS += [np.inf, -np.inf, np.nan]
INTEGERS = [0, 1, -1, 2, 3, -7, 31, 32, 33, 64, 2**24 + 1, 2**31 - 1, -(2**31)]


class Params(wmrbatch.SystemParameters):
    sim_time: float = 1.0
    time_step: float = 1.0
    a: float = 0.0
    b: float = 0.0


def both_engines(function, a, b, precision=32):
    """The numbers in `function(a, b)`, by name, with a lane for each pair."""

    class Table(wmrbatch.System):
        def init(self, p):
            return 0.0

        def step(self, p, state, tick):
            row = {}
            for name, x in function(p.a, p.b).items():
                x = jnp.ravel(jnp.asarray(x))
                halves = [x >> 16, x & 0xFFFF] if x.dtype.kind in "iu" else [x]  # exact as floats
                row |= {f"{name}.{k}": y for k, y in enumerate(jnp.concatenate(halves))}
            return state, row

        def metrics(self, p):
            return {"none": metrics.final(lambda row: 0.0)}

    problem, draws = Problem(Table(), Params()), {"a": np.array(a, float), "b": np.array(b, float)}
    return [
        next(
            Engine(precision, name=name).record(problem, 0, np.arange(len(a)), draws=draws)
        ).signals
        for name in ("llvm", "xla")
    ]


def assert_agree(function, a, b, precision=32, rtol=0.0, atol=0.0):
    ours, theirs = both_engines(function, a, b, precision)
    for name in theirs:
        np.testing.assert_allclose(ours[name], theirs[name], rtol, atol, err_msg=name)


def pairs(values):
    return zip(*itertools.product(values, repeat=2), strict=True)


@pytest.mark.parametrize("precision", [32, 64])
def test_exact_operations_on_floats(precision):
    def table(a, b):
        of_two = "add sub mul div min max lt le gt ge eq ne rem"
        of_one = "neg abs sign floor ceil round sqrt is_finite"
        found = {x: getattr(lax, x)(a, b) for x in of_two.split()}
        found |= {x: getattr(lax, x)(a) for x in of_one.split()}
        found |= {x: a.astype(x) for x in ("int32", "uint32", "bool", "float32")}
        row = jnp.array([a, b, 0.5])
        found |= {
            "argmax": jnp.argmax(row),
            "argmin": jnp.argmin(row),
            "clamp": lax.clamp(-1.0, a, b),
        }
        found |= {"rint": jnp.rint(a), "square": a**2, "least": row.min(), "relu": jax.nn.relu(a)}
        return found | {"below": jnp.minimum(0.0, a), "sign of 0": jnp.signbit(a) & (a == 0)}

    assert_agree(table, *pairs(FLOATS), precision)


@pytest.mark.parametrize(("precision", "rtol"), [(32, 5e-7), (64, 1e-14)])
def test_elementary_functions(precision, rtol):
    def table(a, b):
        names = "exp expm1 log log1p sin cos tan asin acos atan tanh erf rsqrt logistic"
        found = {name: getattr(lax, name)(a) for name in names.split()}
        return found | {"pow": a**b, "atan2": lax.atan2(a, b), "cube": a**3, "inverse": a**-1}

    assert_agree(table, *pairs(FLOATS), precision, rtol, atol=1e-37)


def test_our_own_exp_log_and_tanh_are_within_a_few_roundings():
    x = np.r_[np.linspace(-87, 88, 4001), np.linspace(-1, 1, 4001)].astype("f4").astype(float)
    y = np.r_[np.geomspace(1e-37, 1e38, 4001), np.linspace(0.5, 2, 4001)].astype("f4").astype(float)
    ours, _ = both_engines(lambda a, b: {"e": jnp.exp(a), "l": jnp.log(b), "t": jnp.tanh(a)}, x, y)
    for name, exact in (("e.0", np.exp(x)), ("l.0", np.log(y)), ("t.0", np.tanh(x))):
        np.testing.assert_allclose(ours[name][0, :, 0], exact, rtol=3e-7)


@pytest.mark.parametrize("kind", ["int32", "uint32", "int64"])
def test_integers_at_their_edges(kind):
    def table(a, b):
        edges = jnp.array(np.array(INTEGERS).astype(kind))
        i, j = edges[a.astype("int32")], edges[b.astype("int32")]
        names = "add sub mul div rem min max lt le gt ge eq ne bitwise_and bitwise_or bitwise_xor "
        names += "shift_left shift_right_logical shift_right_arithmetic"
        found = {name: getattr(lax, name)(i, j) for name in names.split()}
        found |= {"not": ~i, "neg": -i, "abs": abs(i), "floor": i // j, "mod": i % j, "cube": i**3}
        return found | {
            "float": i.astype("float32"),
            "int32": i.astype("int32"),
            "xor": (i > 0) ^ (j > 0),
        }

    assert_agree(table, *pairs(range(len(INTEGERS))), precision=64 if kind == "int64" else 32)


def test_arrays_indices_and_loops():
    def table(a, b):
        i, j = a.astype(int), b.astype(int)
        m = jnp.arange(12.0).reshape(3, 4) + b
        v = m[1]
        return {
            **{"index": v[i], "two": m[i, j], "column": m[:, j], "flags": (v > 5)[i]},
            **{
                "take": jnp.take(m, jnp.array([i, j]), axis=1),
                "window": lax.dynamic_slice(m, (i, j), (2, 2)),
            },
            **{
                "set": v.at[i].set(a),
                "add": m.at[i, 1:3].add(a),
                "twice": v.at[jnp.array([i, j])].add(1.0),
            },
            **{
                "clipped": v.at[i].max(6.0, mode="clip"),
                "patch": lax.dynamic_update_slice(m, -m[:2, :2], (i, j)),
            },
            **{
                "product": m @ m.T,
                "batched": jnp.einsum("ij,ij->i", m, m),
                "outer": jnp.outer(v, v),
            },
            **{
                "sums": m.sum(0),
                "running": jnp.cumsum(m, 1),
                "back": lax.cummax(m, 0, reverse=True),
            },
            **{"pad": lax.pad(v, a, [(1, -1, 1)]), "roll": jnp.roll(v, 1), "tile": jnp.tile(v, 2)},
            **{
                "interp": jnp.interp(a, v, v**2),
                "switch": lax.switch(i, [jnp.negative, jnp.abs, jnp.square], b),
            },
            "scan": jnp.append(
                *lax.scan(lambda c, x: (c * a + x.sum(), x * c), b, m, reverse=True)
            ),
            "while": lax.while_loop(
                lambda x: x < 9, lambda x: lax.fori_loop(0, j + 1, lambda _, y: y + 1, x + 1), a
            ),
        }

    assert_agree(table, *pairs([-5, -1, 0, 1, 2, 3, 4, 9]), rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_random_programs(seed):
    """No product here, so nothing is fused, and the engines must agree to the bit."""
    steps = [
        *(lambda x, y, z, f=f: f(x, y) for f in (lax.add, lax.sub, lax.min, lax.max)),
        *(lambda x, y, z, f=f: f(x) for f in (lax.neg, lax.abs, lax.floor, lax.sign, jnp.rint)),
        lambda x, y, z: jnp.where((x > y) | ~(z <= y), y, z),
        lambda x, y, z: (x.astype(int) // (y.astype(int) ^ 3)).astype(float),
        lambda x, y, z: jnp.array([x, y, z])[z.astype(int) % 3],
        lambda x, y, z: jnp.array([x, y]).at[z.astype(int)].set(z)[1],
        lambda x, y, z: lax.cond(x < z, lambda: y, lambda: x - y),
        lambda x, y, z: lax.fori_loop(0, 3, lambda k, c: jnp.maximum(c, z) - y, x),
    ]

    def program(a, b):
        rng, values = np.random.default_rng(seed), [a, b]
        for _ in range(80):
            operands = (values[k] for k in rng.integers(len(values), size=3))
            values.append(steps[rng.integers(len(steps))](*operands))
        return {str(k): x for k, x in enumerate(values)}

    assert_agree(program, *pairs(FLOATS))


@pytest.mark.parametrize("system", built_in_systems())
def test_every_system_agrees_between_the_engines(system):
    """In float64, where rounding is too small to tip an encoder's count."""
    delay = 0 if system.startswith("haptic") else 17  # a ring buffer, where that is stable
    problem = problem_of({"system": system, "sim_time": 1.5, "robot.delay_steps": delay})
    ours, theirs = (
        next(Engine(64, name=x).record(problem, 1, np.arange(4))) for x in ("llvm", "xla")
    )
    for found, expected in ((ours.metrics, theirs.metrics), (ours.signals, theirs.signals)):
        for name, x in expected.items():
            np.testing.assert_allclose(found[name], x, rtol=1e-5, atol=1e-5, err_msg=name)


def test_a_ring_buffer_can_be_read_anywhere():
    class Echo(wmrbatch.System):
        def init(self, p):
            return -jnp.arange(40.0)

        def step(self, p, past, tick):
            return jnp.append(tick.t + 1, past[:-1]), {"echo": past[p.a.astype(int)]}

        def metrics(self, p):
            return {"last": metrics.final("echo")}

    problem, lags = Problem(Echo(), Params(sim_time=99.0)), np.arange(40.0)
    (recording,) = Engine(name="llvm").record(problem, 0, np.arange(40), draws={"a": lags})
    np.testing.assert_array_equal(recording.signals["echo"][0], np.arange(100) - lags[:, None])


def many(key, count):
    spots = [[1 + k, 2 + k % 2] for k in range(count)]
    boxes = [{"center": spot, "size": [0.1, 0.1]} for spot in spots]
    if key in ("robot.delay", "robot.pose_latency"):
        return {key: count / 100, "estimator.compensate": True}
    return {key: {"planner.waypoints": spots, "environment.obstacles": boxes}.get(key, count)}


@pytest.mark.parametrize(
    ("system", "key"),
    [
        ("haptic", "substeps"),
        ("diffdrive", "robot.delay_steps"),
        ("mecanum", "robot.delay_steps"),
        ("diffdrive", "robot.delay"),
        ("diffdrive", "robot.pose_latency"),
        ("mecanum", "planner.waypoints"),
        ("diffdrive", "environment.obstacles"),
    ],
)
def test_the_code_does_not_grow_with(system, key):
    def instructions(count):
        program = Engine().kernel(problem_of({"system": system, **many(key, count)})).program
        return module_of(program, 8, is_x86=False).text.count("\n")

    assert instructions(200) == instructions(20)


@pytest.mark.parametrize(
    ("cpu", "features"),
    [("x86-64", "+sse2"), ("haswell", "+avx2,+fma")],
    ids=["sse2", "avx2"],
)
def test_a_worker_compiles_the_program_for_its_own_processor(cpu, features, monkeypatch):
    here = kernel.host()
    if not set(features.split(",")) <= set(here.features.split(",")):
        pytest.skip(f"this processor lacks {features}")

    class Elsewhere:
        platform, workers = "cpu", 1

        def map(self, sent, calls):
            monkeypatch.setattr(kernel, "host", lambda: kernel.Host(here.triple, cpu, features))
            return (pickle.loads(pickle.dumps(sent)).run(call) for call in calls)

    problem, rollouts = problem_of({}), np.arange(70)
    expected = Engine().metrics(problem, 0, rollouts)["position_rmse"]
    found = Engine(backend=Elsewhere()).metrics(problem, 0, rollouts)["position_rmse"]
    np.testing.assert_allclose(found, expected, rtol=1e-4)
