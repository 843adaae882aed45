"""Exports are compiled, parsed and simulated."""

import json
import shutil
import subprocess

import cases
import numpy as np
import pytest
import yaml
from tuning_systems import Bowl, tune_bowl

import wmrbatch
from wmrbatch import InputError, RunWarning
from wmrbatch.cli import main

ORDER = ["kx", "ky", "ktheta", "kp_r", "kp_l", "ki_r", "ki_l"]
SMALL = {"rollouts": 32, "keep": 0, "report": False}
HOSTILE = '*/ #error "/* ??/\\\nint é; /*'


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    options = {"trials": 48, "robust": False}
    options |= {"space.estimator.proc_pos_std": [1e-3, 0.1, "log"]}
    return wmrbatch.tune(**cases.SLALOM, **SMALL, tune=options, out=tmp_path_factory.mktemp("run"))


@pytest.fixture
def bowl(tmp_path):
    return tune_bowl({"trials": 32}, out=tmp_path / "run").folder


def best(folder):
    return yaml.safe_load((folder / "best.yaml").read_text())


def printed(header, expressions, compiler="cc", standard="c89"):
    """The values of C expressions, from a program that includes the header twice."""
    if not shutil.which(compiler):
        pytest.skip(f"needs {compiler}")
    source, program = header.with_name("main.c"), header.with_name("main")
    prints = "".join(f'printf("%.9g\\n", (double)({x}));' for x in expressions)
    includes = f'#include "{header.name}"\n' * 2
    source.write_text(f"#include <stdio.h>\n{includes}int main(void) {{ {prints} return 0; }}\n")
    flags = [f"-std={standard}", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    subprocess.run([compiler, *flags, source, "-o", program], check=True)
    return [float(line) for line in subprocess.check_output([program]).split()]


@pytest.mark.parametrize(("compiler", "standard"), [("cc", "c89"), ("c++", "c++17")])
def test_the_header_compiles_and_holds_the_gains(tuned, tmp_path, compiler, standard):
    (header,) = wmrbatch.export(tuned.folder, format="c", out=tmp_path)
    gains = best(tuned.folder)
    names = [*ORDER, "estimator_proc_pos_std", "control_period_s"]
    expected = [*map(gains["controller"].get, ORDER), gains["estimator"]["proc_pos_std"], 0.01]
    found = printed(header, [f"WMRBATCH_{name.upper()}" for name in names], compiler, standard)
    np.testing.assert_allclose(found, expected, rtol=2e-7)
    assert "controller.ky [1/m^2]" in header.read_text(encoding="ascii")


def test_the_header_keeps_signs_tiny_numbers_and_text_harmless(tmp_path):
    gains = {"a": -2.0, "b": 1e-50, "notch": 3}
    run = wmrbatch.simulate(system=Bowl, controller=gains, **SMALL, out=tmp_path).folder
    info = json.loads((run / "run.json").read_text())
    info["parameter_units"]["controller.a"], info["assumed"] = HOSTILE, {HOSTILE: 1}
    (run / "run.json").write_text(json.dumps(info))
    header, problem = wmrbatch.export(run, format=["c", "yaml"], prefix="BOT")
    assert printed(header, ["1-BOT_A", "BOT_B", "BOT_NOTCH", "sizeof BOT_SHAPE"]) == [3, 0, 3, 6]
    assert yaml.safe_load(problem.read_text())["controller"] == {**gains, "shape": "sharp"}


def test_the_problem_file_is_wmr_simulators_and_repeats_the_validation(tuned, tmp_path):
    (path,) = wmrbatch.export(tuned.folder, out=tmp_path / "robot.yaml")
    gains, expected = best(tuned.folder), {**cases.SLALOM}
    expected["controller"] = {"gains": [gains["controller"][name] for name in ORDER]}
    expected["estimator"] = {**cases.SLALOM["estimator"], **gains["estimator"]}
    assert yaml.safe_load(path.read_text()) == expected
    again = wmrbatch.simulate(problem=path, **SMALL).rollouts.pose_mse
    np.testing.assert_allclose(again, tuned.rollouts.query("point == 1").pose_mse, rtol=1e-3)


def test_what_wmr_simulator_lacks_is_kept_and_named(tmp_path):
    robot = {"min_wheel_speed": 0, "wheel_radius_multiplier_r": 1.02}
    settings = {"robot": robot, "estimator.wheel_radius_multiplier_r": 1, **SMALL}
    run = wmrbatch.simulate(**settings, out=tmp_path)
    with pytest.warns(RunWarning, match=r"wmr-simulator will ignore.*robot\.min_wheel_speed"):
        (path,) = wmrbatch.export(tmp_path, format="yaml")
    again = wmrbatch.simulate(problem=path, **SMALL)
    np.testing.assert_allclose(again.rollouts.pose_mse, run.rollouts.pose_mse, rtol=1e-3)


def test_another_system_gets_a_problem_file_of_its_own(tmp_path):
    run = wmrbatch.simulate(system="line_follow", controller={"kp": 0.3}, **SMALL, out=tmp_path)
    (path,) = wmrbatch.export(tmp_path, format="yaml")
    assert wmrbatch.simulate(problem=path, **SMALL).rollouts.equals(run.rollouts)


def test_json_has_the_gains_their_units_and_the_period(tuned, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["export", f"run={tuned.folder}", "format=json", "out=."]) == 0
    content = json.loads((tmp_path / "gains.json").read_text())
    assert content["controller"] == {**best(tuned.folder)["controller"], "anti_windup": False}
    assert (content["control_period"], content["units"]["controller"]["kx"]) == (0.01, "1/s")
    assert content["fragile"] == tuned.info["tuning"]["fragile"]


def test_fragile_gains_say_so_in_every_format(tmp_path):
    tune_bowl({"trials": 64, "robust": False}, cliff=3.1, out=tmp_path)
    with pytest.warns(RunWarning, match="failed a check"):
        paths = wmrbatch.export(tmp_path)
    assert [path.name for path in paths] == ["problem.yaml", "gains.json", "gains.h"]
    assert all("FRAGILE" in path.read_text(encoding="utf-8") for path in paths)


def test_gains_rounded_by_hand_are_exported_without_the_verdict(bowl):
    (bowl / "best.yaml").write_text("controller: {a: 3, b: 2}")
    with pytest.warns(RunWarning, match="not been validated"):
        (path,) = wmrbatch.export(bowl, format="json")
    content = json.loads(path.read_text())
    assert (content["controller"]["a"], content["fragile"]) == (3, None)
    (bowl / "best.yaml").write_text("controller: {a: three}")
    with pytest.raises(InputError, match=r"best\.yaml: controller\.a must be a number"):
        wmrbatch.export(bowl)


def test_replaces_only_its_own_files(bowl, tmp_path):
    assert wmrbatch.export(bowl) == wmrbatch.export(bowl)
    (tmp_path / "gains.h").write_text("mine")
    with pytest.raises(InputError, match="not an earlier export"):
        wmrbatch.export(bowl, out=tmp_path)
    assert (tmp_path / "gains.h").read_text() == "mine"
    assert not (tmp_path / "gains.json").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"format": "cpp"}, "unknown format 'cpp'"),
        ({"fromat": "c"}, "Did you mean 'format'"),
        ({"prefix": "my robot"}, "prefix must be a C name"),
        ({"format": "json", "out": "gains.h"}, "is a file for format=c"),
        ({"run": "absent"}, "run: 'absent' is not a folder"),
        ({"run": "."}, "has no run.json"),
    ],
)
def test_bad_input_is_named(tuned, tmp_path, monkeypatch, settings, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        wmrbatch.export(**{"run": tuned.folder, **settings})
    assert not any(tmp_path.iterdir())


def test_a_grid_has_no_one_set_of_gains(tmp_path):
    wmrbatch.simulate(system=Bowl, grid={"target": [1, 2]}, **SMALL, out=tmp_path)
    with pytest.raises(InputError, match="is a grid"):
        wmrbatch.export(tmp_path)
