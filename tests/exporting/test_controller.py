"""Exported controllers are compiled and run, on the inputs that the simulation recorded."""

import ctypes
import json
import math
import re
import runpy
import shutil
import subprocess

import jax.numpy as jnp
import numpy as np
import pytest
from folders import ROOT
from jax import lax

import wmrbatch
from wmrbatch import metrics, number
from wmrbatch.settings.defaults import built_in_systems

pytestmark = pytest.mark.long

STRICT = ["-Wall", "-Wextra", "-Wshadow", "-Werror", "-pedantic", "-Os"]
COMPILERS = {
    "gcc": ["-std=c99", "-Wdouble-promotion", "-Wconversion"],
    "g++": ["-x", "c++"],
    "arm-none-eabi-gcc": ["-std=c99", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"],
    "avr-gcc": ["-std=c99", "-mmcu=atmega328p"],
}
MICROPYTHON = ROOT / ".venv/node_modules/@micropython/micropython-webassembly-pyscript"


class Busy(wmrbatch.System):
    """A controller with arrays, counters and loops, and with awkward names."""

    class Params(wmrbatch.SystemParameters):
        sim_time: float = 2.0
        time_step: float = 0.05
        nan: float = number("*/ #error", default=0.7, role="gain")
        taps: tuple[float, ...] = (0.5, 0.3, 0.2)
        unread: float = 1.0

    inputs, outputs = {"lambda": "m", "spare": ""}, {"float": "V", 'ω"\n': "rad/s"}

    def reference(self, p, times):
        return {"goal": np.cos(times)}

    def init(self, p):
        return 0.0, {"past": jnp.zeros(3), "count": 0, "least": jnp.inf, "on": False, "idle": 1.0}

    def sense(self, p, x, tick):
        return {"lambda": x + tick.normal(0.3), "spare": 0.0}

    def control(self, p, memory, inputs, tick):
        sin = tick.reference["goal"] - inputs["lambda"]
        past = jnp.append(memory["past"][1:], sin)
        root = lax.while_loop(
            lambda r: abs(r * r - 2 - sin**2) > 1e-5, lambda r: (r + (2 + sin**2) / r) / 2, 1.0
        )
        _, sums = lax.scan(lambda total, x: (total + x,) * 2, 0.0, past)
        guarded = jnp.where(sin > 0, jnp.log(sin) / jnp.floor(sin + 1), jnp.sqrt(-sin))
        on = (sin > 0.2) | (memory["on"] & ~(sin < -0.2))
        least, count = jnp.minimum(memory["least"], sin), memory["count"] + jnp.argmax(past)
        other = (
            root + sums[count % 3] + jnp.tanh(guarded) + jnp.round(3 * sin) + on + least + tick.t
        )
        memory = {"past": past, "count": count, "least": least, "on": on, "idle": memory["idle"]}
        return memory, {"float": p.nan * jnp.array(p.taps) @ past, 'ω"\n': other}

    def actuate(self, p, x, outputs, tick):
        return x + outputs["float"] * tick.dt

    def metrics(self, p):
        return {"error": metrics.rms(lambda row: row["lambda"] - 1)}


CASES = {name: {"system": name, "sim_time": 3} for name in built_in_systems()} | {
    "dead reckoning": {"estimator": {"type": "dr", "noise_pos": 0, "noise_angle": 0}},
    "limited": {"robot.max_wheel_speed": 50, "controller.anti_windup": True, "sim_time": 3},
    "compensated": {
        "robot": {"command_unit": "V", "max_command": 12, "dead_band": 0.8, "delay": 0.004}
        | {"encoder_counts": 900, "pose_rate": 10, "pose_latency": 0.155},
        **{"estimator.compensate": True, "controller.law_period": 0.02, "sim_time": 3},
    },
    "pure pursuit": {
        "controller": {"type": "pure_pursuit", "lookahead_dist": 0.15, "law_period": 0.02},
        **{"planner.type": "route", "start": [0.1, 0, 2], "sim_time": 9},
    },
    "elsewhere": {"start": [31, -22, 1], "goal": [32, -21, 0], "planner.waypoints": []},
    "by the clock": {"system": "mecanum", "controller.type": "open_loop"},
    "no headings": {
        "system": "mecanum",
        "planner.waypoints": [[0.1, 0.1], [0.2, 0]],
        "sim_time": 9,
    },
    "own law": {"system": str(ROOT / "examples/point_ahead.yaml")},
    "own system": {"system": Busy},
}


class Exported:
    def __init__(self, folder, settings):
        self.folder = folder
        self.table = wmrbatch.simulate(
            **settings, rollouts=1, out=folder, report=False
        ).trajectories
        wmrbatch.export(folder, format=["firmware", "python"])
        self.header = (folder / "controller.h").read_text()
        self.controller = runpy.run_path(str(folder / "controller.py"))["Controller"]
        self.fields = re.findall(r"float (\w+);", self.header.split("} wmrbatch_inputs")[0])
        self.inputs = self.table[[x.replace("lambda_2", "lambda") for x in self.fields]].to_numpy()
        self.rows = [dict(zip(self.fields, x, strict=True)) for x in self.inputs.tolist()]
        self.expected = self.table[list(self.controller().step(**self.rows[0]))].to_numpy()

    def in_python(self, inputs):
        controller = self.controller()
        rows = (dict(zip(self.fields, x, strict=True)) for x in inputs.tolist())
        return np.array([list(controller.step(**row).values()) for row in rows])

    def in_c(self, inputs, pose=None):
        if not shutil.which("gcc"):
            pytest.skip("gcc is not installed")
        shared = self.folder / "controller.so"
        if not shared.exists():
            subprocess.run(
                ["gcc", "-shared", "-fPIC", "-O1", "controller.c", "-o", shared, "-lm"],
                cwd=self.folder,
                check=True,
            )
        library, state = ctypes.CDLL(shared), ctypes.create_string_buffer(4096)
        library.wmrbatch_init(state)
        if pose:
            library.wmrbatch_reset(state, *map(ctypes.c_float, pose))
        outputs = np.full((len(inputs), self.expected.shape[1]), np.nan, "f4")
        for given, found in zip(np.ascontiguousarray(inputs, "f4"), outputs, strict=True):
            library.wmrbatch_step(state, given.ctypes, found.ctypes)
        return outputs

    def assert_reproduces(self, outputs):
        """Nothing corrects the integrals in a replay, so their rounding adds up."""
        error = np.abs(outputs - self.expected).max(axis=0) / np.abs(self.expected).max(axis=0)
        assert error.max() < 2e-4


@pytest.fixture(scope="module", params=CASES)
def exported(request, tmp_path_factory):
    return Exported(tmp_path_factory.mktemp("run"), CASES[request.param])


def test_python_reproduces_the_recorded_outputs(exported):
    exported.assert_reproduces(exported.in_python(exported.inputs))
    assert re.findall(
        r"^\s*(?:import|from) .*", (exported.folder / "controller.py").read_text(), re.M
    ) == ["\nimport math"]


def test_c_reproduces_the_recorded_outputs(exported):
    exported.assert_reproduces(exported.in_c(exported.inputs))
    source = exported.header + (exported.folder / "controller.c").read_text()
    assert re.findall(r"#include (.*)", source) == ['"controller.h"', "<math.h>"]


@pytest.mark.parametrize("compiler", COMPILERS)
def test_c_builds_without_warnings(exported, compiler):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    command = [compiler, *COMPILERS[compiler], *STRICT, "-c", "controller.c"]
    done = subprocess.run(command, cwd=exported.folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_micropython_reproduces_the_recorded_outputs(exported):
    if not (shutil.which("node") and MICROPYTHON.exists()):
        pytest.skip("MicroPython's npm package is not installed; .ci/run shows how")
    names = list(exported.controller().step(**exported.rows[0]))
    code = (exported.folder / "controller.py").read_text() + (
        "\nimport json\nown = Controller()\n"
        f"for row in json.loads({json.dumps(exported.rows)!r}):\n"
        f"    found = own.step(**row)\n    print(json.dumps([found[x] for x in {names!r}]))\n"
    )
    module = json.dumps(str(MICROPYTHON / "micropython.mjs"))
    runner = (
        f"const {{loadMicroPython}} = await import({module});"
        "const fs = await import('fs');"
        "(await loadMicroPython({heapsize: 2**25})).runPython(fs.readFileSync(0, 'utf8'));"
    )
    printed = subprocess.check_output(
        ["node", "--liftoff-only", "--input-type=module", "-e", runner], input=code, text=True
    )
    exported.assert_reproduces(np.array([json.loads(line) for line in printed.splitlines()]))


@pytest.mark.parametrize("bad", [math.nan, math.inf])
@pytest.mark.parametrize("language", ["in_python", "in_c"])
def test_a_bad_input_gives_zero_and_leaves_the_state(exported, language, bad):
    run, clean = getattr(exported, language), exported.inputs[:20]
    for place, name in enumerate(exported.fields):
        row = np.where(np.arange(len(exported.fields)) == place, bad, clean[10])
        if re.search(rf"float {name};.*not read", exported.header):
            np.testing.assert_array_equal(run(np.vstack([clean[:10], row])), run(clean[:11]))
        else:
            outputs = run(np.insert(clean, 10, row, axis=0))
            assert not outputs[10].any()
            np.testing.assert_array_equal(np.delete(outputs, 10, axis=0), run(clean))


def test_a_reset_moves_the_belief_and_a_held_pose_is_not_used_again(tmp_path):
    exported = Exported(tmp_path, {"controller": {"kp_r": 0, "kp_l": 0, "ki_r": 0, "ki_l": 0}})
    still = dict.fromkeys(exported.fields, 0.0) | {"x_meas": 50.0, "x_ref": 3.1, "y_ref": 4.0}
    controller = exported.controller()
    controller.reset(3.0, 4.0, 0.0)
    expected = [2.0 * 0.1 / 0.015] * 2  # kx · the error / the wheel's radius
    assert list(controller.step(**still).values()) == pytest.approx(expected)
    found = exported.in_c(np.array([list(still.values())]), pose=(3.0, 4.0, 0.0))
    assert found[0] == pytest.approx(expected, rel=1e-5)


def test_gains_alone_say_when_they_depend_on_more(tmp_path):
    wmrbatch.simulate(estimator={"compensate": True}, rollouts=1, out=tmp_path, report=False)
    with pytest.warns(wmrbatch.RunWarning, match="estimator.compensate=false"):
        files = wmrbatch.export(tmp_path, format=["c", "json", "yaml"])
    assert all("depend on a feedforward" in file.read_text() for file in files)


def test_what_the_law_never_reads_is_left_out(tmp_path):
    Exported(tmp_path / "open", {"system": "open_loop"})
    assert "belief" not in (tmp_path / "open/controller.h").read_text()
    Exported(tmp_path / "own", {"system": Busy})
    assert not re.search("(?i)idle|unread", (tmp_path / "own/controller.c").read_text())


def test_a_users_controller_takes_an_edited_best_yaml(tmp_path):
    options = {"objective": "error", "space": {"nan": [0.1, 5]}, "trials": 16}
    wmrbatch.tune(system=Busy, tune=options, rollouts=16, out=tmp_path, report=False)
    (tmp_path / "best.yaml").write_text("nan: 1.25")
    (file,) = wmrbatch.export(tmp_path, format="python")
    assert runpy.run_path(str(file))["NAN_2"] == 1.25
    assert "best.yaml was edited" in file.read_text()


class OwnStep(wmrbatch.DiffDrive):
    def step(self, p, state, tick):
        return super().step(p, state, tick)


class Noisy(wmrbatch.DiffDrive):
    def control_law(self, p, memory, pose, tick):
        return memory, (tick.normal(0.1), 0.0)


@pytest.mark.parametrize(
    ("system", "cause"), [(OwnStep, "a step of its own"), (Noisy, "draws noise")]
)
def test_a_controller_that_cannot_run_alone_is_refused(system, cause, tmp_path):
    wmrbatch.simulate(system=system, rollouts=1, out=tmp_path, report=False)
    with pytest.raises(wmrbatch.InputError, match=cause):
        wmrbatch.export(tmp_path, format="firmware")
    with pytest.warns(wmrbatch.RunWarning, match=cause):
        assert [x.name for x in wmrbatch.export(tmp_path)] == [
            "problem.yaml",
            "gains.json",
            "gains.h",
        ]
