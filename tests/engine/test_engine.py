import dataclasses
import os
import subprocess
import sys
import textwrap

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import toy_systems
from folders import SUPPORT
from jax import lax

import wmrbatch
from wmrbatch import metrics
from wmrbatch.engine import noise
from wmrbatch.engine.backends import LocalBackend
from wmrbatch.engine.batch import Engine
from wmrbatch.engine.llvm import kernel
from wmrbatch.engine.problem import Problem
from wmrbatch.studies.monte_carlo.differentiable import as_function


class Params(wmrbatch.SystemParameters):
    pole: float = 0.9
    kick: float = 1.0


class Decay(wmrbatch.System):
    """x ← pole · x + noise, whose statistics are known."""

    Params = Params

    def init(self, params):
        return 1.0

    def step(self, params, x, tick):
        normal, uniform = tick.normal(params.kick), tick.uniform(1.0)
        return params.pole * x + normal, {"x": x, "normal": normal, "uniform": uniform}

    def metrics(self, params):
        return {
            "last": metrics.final("x"),
            "normal": metrics.final("normal"),
            "mean": metrics.mean("x"),
            "rms": metrics.rms("x"),
            "integral": metrics.integral("x"),
            "weighted": metrics.time_weighted_integral("x"),
            "highest": metrics.maximum("x"),
            "lowest": metrics.minimum("x").desirable(),
            "jitter": metrics.rms_change(["x", "uniform"]),
            "crossed": metrics.ever(lambda row: row["x"] > 4),
            "crossing": metrics.first_time(lambda row: row["x"] > 4),
        }


def problem_of(system, **values):
    return Problem(system, Params(**{"sim_time": 10.0, "time_step": 0.1, **values}))


DECAY = problem_of(Decay())
ROLLOUTS = np.arange(300)


def test_a_rollout_reads_its_own_noise_at_every_step():
    numbers = np.array([7, 4_000_000_000])
    (recording,) = Engine().record(DECAY, 5, numbers)
    steps = np.arange(101, dtype=np.uint32)
    expected = noise.draw(("normal", "uniform"), np.uint32(5), np.uint32(numbers)[:, None], steps)
    np.testing.assert_allclose(recording.signals["normal"][0], expected["normal"][0], atol=1e-5)
    np.testing.assert_array_equal(recording.signals["uniform"][0], expected["uniform"][0])


def test_noise_depends_on_nothing_but_seed_rollout_step_and_channel():
    def last_draws(engine, rollouts=ROLLOUTS, points=None, seed=0):
        return engine.metrics(DECAY, seed, rollouts, points)["normal"]

    usual = last_draws(Engine())
    for engine in (
        Engine(name="xla"),
        Engine(backend=LocalBackend(1)),
        Engine(64, LocalBackend(5)),
    ):
        np.testing.assert_array_equal(last_draws(engine), usual)
    np.testing.assert_array_equal(last_draws(Engine(), np.arange(20_000))[:, :300], usual)
    np.testing.assert_array_equal(last_draws(Engine(), ROLLOUTS[:290:-1]), usual[:, :290:-1])
    for count in (3, 200):
        on_grid = last_draws(Engine(), points={"pole": np.linspace(0, 1, count)})
        np.testing.assert_array_equal(on_grid, usual.repeat(count, axis=0))
    assert not np.any(last_draws(Engine(), seed=1) == usual)


def test_the_spread_is_that_of_the_closed_form():
    last = Engine().metrics(DECAY, 0, np.arange(100_000))["last"]
    assert last.var() == pytest.approx(1 / (1 - 0.9**2), rel=4 * np.sqrt(2 / last.size))


def test_running_metrics_equal_numpy_on_the_whole_signal():
    (recording,) = Engine().record(DECAY, 0, ROLLOUTS)
    x, uniform, t = recording.signals["x"][0], recording.signals["uniform"][0], recording.times
    above = x > 4
    expected = {
        "last": x[:, -1],
        "mean": x.mean(1),
        "rms": np.sqrt((x**2).mean(1)),
        "integral": x.sum(1) * 0.1,
        "weighted": x @ t * 0.1,
        "highest": x.max(1),
        "lowest": x.min(1),
        "jitter": np.sqrt((np.diff([x, uniform]) ** 2).mean((0, 2))),
        "crossed": above.any(1),
        "crossing": np.where(above.any(1), t[above.argmax(1)], 10.0),
    }
    assert 0 < above.any(1).mean() < 1
    for name, values in expected.items():
        np.testing.assert_allclose(recording.metrics[name][0], values, 1e-4, 1e-4, err_msg=name)


def test_a_long_sum_keeps_its_digits():
    steady = problem_of(Decay(), sim_time=100_000.0, pole=1.0, kick=0.0)
    result = Engine().metrics(steady, 0, np.arange(1))
    assert result["integral"][0, 0] == pytest.approx(100_000.1, rel=1e-6)


@pytest.mark.parametrize("pole", [1.5, 100.0], ids=["huge", "overflowing"])
def test_a_blown_up_rollout_is_marked_and_spares_its_neighbours(pole):
    poles = np.full(300, 0.9)
    calm = Engine().metrics(DECAY, 0, ROLLOUTS, draws={"pole": poles})
    poles[17] = pole
    result = Engine().metrics(DECAY, 0, ROLLOUTS, draws={"pole": poles})
    assert np.flatnonzero(result["diverged"]).tolist() == [17]
    assert (result["rms"][0, 17], result["lowest"][0, 17]) == (np.inf, -np.inf)
    for name, values in result.items():
        np.testing.assert_array_equal(np.delete(values, 17), np.delete(calm[name], 17))


def test_points_land_in_their_places_whatever_their_structure():
    points = {"pole": np.array([0.5, 0.6, 0.7, 0.8]), "sim_time": np.array([0.3, 1.0, 1.0, 0.3])}
    quiet = DECAY.replace({"noise_scale": 0.0})
    last = Engine().metrics(quiet, 0, np.arange(5), points)["last"]
    expected = points["pole"] ** np.array([3, 10, 10, 3])
    np.testing.assert_allclose(last, expected[:, None].repeat(5, axis=1), rtol=1e-5)


def test_new_values_sizes_and_run_lengths_compile_nothing(monkeypatch):
    texts, function = set(), kernel._function
    monkeypatch.setattr(kernel, "_function", lambda text: texts.add(text) or function(text))
    fresh = problem_of(Decay())
    Engine().metrics(fresh, 0, ROLLOUTS)
    Engine().metrics(fresh.replace({"pole": 0.5, "noise_scale": 2.0}), 9, np.arange(50_000))
    Engine().metrics(fresh.replace({"sim_time": 7.7}), 0, ROLLOUTS, {"kick": np.ones(3)})
    next(Engine().record(fresh, 0, ROLLOUTS, draws={"pole": np.ones(300)}))
    assert len(texts) == 1
    Engine(64).metrics(fresh, 0, ROLLOUTS)
    assert len(texts) == 2


def test_an_edited_step_is_not_served_from_the_cache():
    def edited(order):
        class Pair(Decay):
            def init(self, params):
                return 0.0, 0.0

            def step(self, params, state, tick):
                return (state[0] + 1, state[1] + 2), {"x": state[order]}

            def metrics(self, params):
                return {"last": metrics.final("x")}

        return Engine().metrics(problem_of(Pair()), 0, np.arange(1))["last"].item()

    assert (edited(0), edited(1)) == (100, 200)


class Everything(Decay):
    """Uses many kinds of operation at once."""

    def init(self, params):
        return jnp.arange(4.0) / 9

    def step(self, params, v, tick):
        x = 0.5 + 0.1 * jnp.tanh(v[0] + tick.normal(1.0))
        names = "abs arccos arcsin arctan ceil cos cosh exp exp2 expm1 floor log log1p negative"
        names += " round sign sin sinh sqrt square tan"
        total = sum(getattr(jnp, name)(x) for name in names.split())
        total += lax.erf(x) + lax.rsqrt(x) + jax.nn.sigmoid(x) + x**x + x**3 + x % 0.3
        total += jnp.arctan2(x, 2.0) + lax.clamp(0.0, x, 1.0) + lax.stop_gradient(x / total)
        total += lax.cond(tick.first, jnp.sin, jnp.cos, x) + v[tick.index % 4] + jnp.copy(x)
        total += lax.fori_loop(0, 3, lambda _, y: y * x, x) + v[(x > 0.5).astype(int)]
        total += lax.while_loop(lambda y: y < 2, lambda y: y + x, x) + wmrbatch.fastmath.sqrt(x)
        total += (jnp.any(v > x) ^ ~jnp.all(jnp.isfinite(v)) | (x != 1)) + v.min() + v.max()
        halves = jnp.stack(jnp.split(jnp.concatenate([v[1:], x[None]])[::-1], 2)).T
        return halves.reshape(4) + 1e-3 * jnp.unstack(halves)[0].sum(), {"x": total}

    def metrics(self, params):
        return {"mean": metrics.mean("x")}


def test_the_kernel_computes_what_plain_jax_computes():
    problem = problem_of(Everything())
    plain = as_function(problem, 0, ROLLOUTS)({})["mean"]
    for points in (None, {"kick": np.ones(1)}):
        fast = Engine(name="llvm").metrics(problem, 0, ROLLOUTS, points)["mean"][0]
        np.testing.assert_allclose(fast, plain, rtol=1e-3)


def run_python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)],
        cwd=SUPPORT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.long
def test_several_devices_share_the_work_and_give_the_same_table():
    code = """
        import toy_systems, wmrbatch
        from wmrbatch.engine.xla import XlaKernel
        used, run = set(), XlaKernel.run
        XlaKernel.run = lambda self, x, device: used.add(device.id) or run(self, x, device)
        table = wmrbatch.simulate(system=toy_systems.Walk, rollouts=30_000, engine="xla").rollouts
        print(float(table.end.sum()), len(used))
    """
    printed = run_python(code, XLA_FLAGS="--xla_force_host_platform_device_count=3")
    table = wmrbatch.simulate(system=toy_systems.Walk, rollouts=30_000, engine="xla").rollouts
    assert printed == f"{table.end.sum()} 3"


def test_an_accelerator_gets_wide_blocks_of_xla():
    @dataclasses.dataclass
    class Accelerator:
        platform, workers = "cuda", 2
        seen: list

        def map(self, kernel, calls):
            for call in calls:
                if not self.seen:
                    self.seen.append(jax.export.deserialize(bytearray(kernel.portable(call).code)))
                yield np.zeros(self.seen[0].out_avals[0].shape), None

    seen = []
    Engine(backend=Accelerator(seen)).metrics(DECAY, 0, np.arange(1_000_000))
    assert seen[0].platforms == ("cuda",)
    assert seen[0].out_avals[0].shape == (12, 65_536)


@pytest.mark.long
def test_a_second_process_finds_its_kernel_compiled_and_replaces_a_damaged_one(tmp_path):
    code = """
        import toy_systems, wmrbatch
        from wmrbatch.engine.llvm import kernel
        compiled, machine_code = [], kernel._machine_code
        kernel._machine_code = lambda text: compiled.append(1) or machine_code(text)
        table = wmrbatch.simulate(system=toy_systems.Walk, rollouts=4, sim_time=%d).rollouts
        print(len(compiled), table.end.sum())
    """
    cold, warm = (run_python(code % n, XDG_CACHE_HOME=str(tmp_path)).split() for n in (1, 2))
    assert (cold[0], warm[0]) == ("1", "0")
    (entry,) = (tmp_path / "wmrbatch").iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(whole[: len(whole) // 2])
    assert run_python(code % 1, XDG_CACHE_HOME=str(tmp_path)).split() == cold
    assert entry.read_bytes() == whole


def test_importing_changes_nothing_in_the_host():
    code = """
        import logging, os, sys, warnings
        import jax, pandas, scipy.special
        def state():
            root = logging.getLogger()
            return dict(os.environ), dict(jax.config.values), list(root.handlers), list(sys.path)
        before = state()
        import wmrbatch
        [getattr(wmrbatch, name) for name in wmrbatch.__all__]
        from jax._src import xla_bridge
        print(state() == before, xla_bridge.backends_are_initialized())
    """
    assert run_python(code) == "True False"
