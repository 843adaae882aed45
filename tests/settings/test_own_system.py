"""A user's own system and control law, from a folder outside the checkout."""

import json
import math
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from folders import ROOT
from scipy import signal

import wmrbatch
from wmrbatch import Parameters, SystemParameters
from wmrbatch.settings.system_lookup import find_system

EXAMPLES = ROOT / "examples"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A copy of the examples as the current folder."""
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_the_example_is_short():
    assert len([x for x in (EXAMPLES / "motor_speed.py").read_text().splitlines() if x]) <= 42


def test_the_example_is_the_linear_loop_that_scipy_simulates(folder):
    result = wmrbatch.simulate(system="motor_speed.yaml", noise_scale=0, load=0, rollouts=1)
    pole = math.exp(-0.01 / 0.15)
    zeros = 20 * (1 - pole) * np.array([0.02, 0.1 * 0.01 - 0.02])
    poles = np.poly([pole, 1, 0])  # the motor, the integral and a step of delay
    _, (speed,) = signal.dstep((100 * zeros, np.polyadd(poles, zeros), 0.01), n=201)
    np.testing.assert_allclose(result.trajectories["speed"], speed[:, 0], atol=1e-3)
    assert result.trajectories.attrs["units"]["speed"] == "rad/s"


@pytest.mark.long
def test_the_console_script_grids_varies_reports_and_replays_it(folder, cli):
    study = ("+grid.controller.kp=[0.02,0.2]", "+vary.time_constant.std=0.01", "rollouts=8")
    done = cli("simulate", "system=motor_speed.yaml", *study, "out=run", cwd=folder)
    assert done.returncode == 0, done.stderr
    table = pd.read_parquet("run/rollouts.parquet")
    assert table.groupby("controller.kp")["time_constant"].nunique().tolist() == [8, 8]
    assert table.groupby("controller.kp")["jitter"].mean().is_monotonic_increasing
    assert "voltage" in (folder / "run/report.html").read_text()

    replay = ("replay", "run=run", "out=again", "report=false")
    refused = cli(*replay, cwd=folder)  # a run folder is data, and does not say where code is
    assert (refused.returncode, "system=<that file>" in refused.stderr) == (2, True)
    assert cli(*replay, "system=motor_speed.yaml", cwd=folder).returncode == 0
    assert json.loads((folder / "again/run.json").read_text())["replay"]["matches"]


@pytest.mark.parametrize("global_package", [False, True])
def test_hydra_finds_it_in_a_config_dir(folder, cli, global_package):
    text = (folder / "motor_speed.yaml").read_text()
    if global_package:
        text = "# @package _global_\n" + text.replace("_target_:", "system:\n  _target_:")
    (folder / "conf/system").mkdir(parents=True)
    (folder / "conf/system/own.yaml").write_text(text)
    settings = ("system=own", "controller.kp=0.1", "rollouts=8", "report=false", "out=run")
    done = cli("simulate", "--config-dir", "conf", *settings, cwd=folder)
    assert done.returncode == 0, done.stderr
    expected = wmrbatch.simulate(system="motor_speed.yaml", controller={"kp": 0.1}, rollouts=8)
    pd.testing.assert_frame_equal(pd.read_parquet("run/rollouts.parquet"), expected.rollouts)


def test_python_takes_the_class_itself(folder):
    settings = yaml.safe_load((folder / "motor_speed.yaml").read_text())
    del settings["_target_"], settings["tune"]
    own = type(find_system("motor_speed.yaml").system)
    direct = wmrbatch.simulate(system=own, rollouts=8, **settings)
    from_file = wmrbatch.simulate(system="motor_speed.yaml", rollouts=8)
    pd.testing.assert_frame_equal(direct.rollouts, from_file.rollouts)


def test_its_default_tuning_is_robust_and_its_gains_load(folder):
    result = wmrbatch.tune(system="motor_speed.yaml", rollouts=8, out="tuned", report=False)
    assert not result.info["tuning"]["fragile"]
    before, after = (
        wmrbatch.simulate(system="motor_speed.yaml", problem=files, rollouts=8).rollouts["iae"]
        for files in (None, "tuned/best.yaml")
    )
    assert after.max() < before.min() / 5


def test_an_edit_takes_effect_and_does_not_carry_on_old_results(folder):
    settings = {"system": "motor_speed.yaml", "rollouts": 8, "report": False}
    before = wmrbatch.simulate(**settings, out="run").rollouts
    edit(folder / "motor_speed.py", 'abs(row["error"])', '2 * abs(row["error"])')
    with pytest.raises(wmrbatch.InputError, match="code_digest"):
        wmrbatch.simulate(**settings, out="run")
    after = wmrbatch.simulate(**settings, problem="run/config.yaml").rollouts
    np.testing.assert_allclose(after["iae"], 2 * before["iae"], rtol=1e-6)


def test_the_swapped_law_tracks_the_plan_on_the_built_in_robot(folder):
    own = wmrbatch.simulate(system="point_ahead.yaml", reach=0.1, pull=8, rollouts=8, keep=0)
    loose = wmrbatch.simulate(system="point_ahead.yaml", reach=0.1, pull=0, rollouts=8, keep=0)
    assert own.rollouts["position_rmse"].max() < 0.03
    assert loose.rollouts["position_rmse"].min() > 0.05


def test_a_swapped_law_has_a_memory_and_none_of_the_built_in_conditions():
    class Counting(wmrbatch.LineFollow):
        def first_memory(self, params):
            return {"calls": 0}

        def control_law(self, params, memory, pose, tick):
            return {"calls": memory["calls"] + 1}, 0.1 * (memory["calls"] < 3)

    result = wmrbatch.simulate(system=Counting, controller={"kd": 1}, noise_scale=0, rollouts=1)
    assert result.trajectories["theta"].iloc[-1] == pytest.approx(-0.3, abs=1e-5)
    assert result.info["warnings"] == []


@pytest.mark.parametrize("name", ["DiffDrive", "GoToPose", "LineFollow", "Mecanum"])
def test_a_law_that_forgets_its_memory_is_told_the_form(name):
    class Forgetful(getattr(wmrbatch, name)):
        def control_law(self, *arguments):
            return 0.1 if name == "LineFollow" else (0.1, 0.0)

    with pytest.raises(wmrbatch.InputError, match=r"control_law must return \(memory, "):
        wmrbatch.simulate(system=Forgetful)


def test_the_module_beside_the_file_wins_over_one_of_its_name_elsewhere(folder):
    shutil.copytree(EXAMPLES, folder / "other")
    edit(folder / "other/motor_speed.py", '"voltage": "V"', '"voltage": "mV"')
    units = [find_system(f"{x}/motor_speed.yaml").system.units for x in (".", "other", ".")]
    assert [x["voltage"] for x in units] == ["V", "mV", "V"]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("yaml", "_target_", "target_class", "must name a class"),
        ("yaml", "motor_speed.MotorSpeed", "MotorSpeed", "must be 'module.Class'"),
        ("yaml", "motor_speed.Motor", "motor_sped.Motor", "Put the module beside its YAML"),
        ("yaml", ".MotorSpeed", ".MotorSped", "Did you mean 'MotorSpeed'"),
        ("yaml", ".MotorSpeed", ".Gains", "subclass of wmrbatch.System"),
        ("yaml", "max_voltage: 12.0", "", "no value is given for max_voltage"),
        ("yaml", "max_voltage", "max_votlage", "Did you mean 'max_voltage'"),
        ("yaml", "time_constant: 0.15", "time_constant: 0", "time_constant must be above 0"),
        ("py", "def init(self, p):", "def init(self, p)", r"motor_speed.py, line 26: SyntaxError"),
        ("py", "import jax.numpy", "import jax.nunpy", r"line 3: ModuleNotFoundError"),
        ("py", "kp: float =", "kp =", r"line 8: TypeError: 'kp' is a field but has no type"),
        ("py", "def metrics", "def metric", "MotorSpeed must define metrics"),
        ("py", "Params(SystemParameters)", "Params", "Params must be a subclass"),
        ("py", "def init(", "def __init__(self, a): ...\n    def init(", "without arguments"),
        ("py", "jnp.clip(wanted, -p.max_voltage,", "min(wanted,", r"line 33:\n.*min\(wanted"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(folder, file, old, new, message):
    edit(folder / f"motor_speed.{file}", old, new)
    with pytest.raises(wmrbatch.InputError, match=message):
        wmrbatch.simulate(system="motor_speed.yaml", keep=0, out="run")
    assert not (folder / "run").exists()


def test_a_module_named_like_python_s_own_or_given_directly_is_refused(folder):
    with pytest.raises(wmrbatch.InputError, match=r"_target_: motor_speed\.<your class>"):
        wmrbatch.simulate(system="motor_speed.py")
    (folder / "motor_speed.py").rename("random.py")
    edit(folder / "motor_speed.yaml", "motor_speed.Motor", "random.Motor")
    with pytest.raises(wmrbatch.InputError, match="name of another Python module, 'random'"):
        wmrbatch.simulate(system="motor_speed.yaml")


class Untyped(SystemParameters):
    gain = 2.0


class Section(Parameters):
    gains: list[float]


class WithList(SystemParameters):
    controller: Section


class WithSeed(SystemParameters):
    seed: int


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (Untyped, "Write 'gain: float = 2.0'"),
        (WithList, r"Section.gains must be .* tuple\[float, ...\]"),
        (WithSeed, "cannot have 'seed'"),
    ],
)
def test_a_parameter_that_could_never_be_set_is_refused(params, message):
    with pytest.raises(wmrbatch.InputError, match=message):
        wmrbatch.simulate(system=type("Own", (wmrbatch.LineFollow,), {"Params": params}))
