import shlex

import cases
import pandas as pd
import pytest
import yaml

import wmrbatch
from wmrbatch.cli import main, usage


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in this process, in an empty folder: (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("simulate problem=missing.yaml", "problem: cannot read 'missing.yaml'"),
        ("simulate robot.wheel_raduis=1", "robot.wheel_radius"),
        ("tune robot.wheel_radius=-1", "robot.wheel_radius must be above 0"),
        ("simulate time_step=0", "time_step must be above 0"),
        ("simulate robot.wheel_radius=0,015", "decimal point"),
        ("simulate start=[1,2", "start: cannot read"),
        ("simulate system=haptik", "Did you mean 'haptic'"),
        ("simulate robot.yaml", "problem=robot.yaml"),
        ("simulate seed=${nowhere}", "nowhere"),
        ("simulate --config-dir nowhere", "nowhere"),
        ("simulat", "Did you mean 'simulate'"),
    ],
)
def test_bad_input_gives_status_2_and_writes_nothing(run, tmp_path, line, named):
    status, out, error = run(line)
    assert (status, out) == (2, "")
    assert named in error
    assert error.count("\n") == 1
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("command", usage.COMMANDS)
def test_every_command_has_help_and_shows_its_configuration(run, command):
    status, text, _ = run(f"{command} --help")
    assert status == 0
    assert f"Usage: wmrbatch {command}" in text
    status, text, _ = run(f"{command} out=there --cfg job")
    assert status == 0
    assert isinstance(yaml.safe_load(text), dict)


def test_the_command_line_wins_over_files_and_files_over_defaults(run, tmp_path):
    cases.write(cases.SLALOM, tmp_path / "mon robot, é.yaml")
    cases.write({"controller": {"kx": 7, "ky": 8}}, tmp_path / "best (1).yaml")
    _, text, _ = run(
        "simulate 'problem=[mon robot, é.yaml,best (1).yaml]' controller.ky=2.0 start.x=0.1 "
        "'controller.kp_l=${controller.ky}' --cfg job"
    )
    shown = yaml.safe_load(text)
    # ky=2.0 is also the default, and must still win over the file.
    assert list(shown["controller"].values())[:5] == [7, 2, 3.5, 5, 2]
    assert (shown["start"], shown["sim_time"]) == ([0.1, 0, 0], 5)


def test_a_users_hydra_configuration_lies_between_defaults_and_files(run, tmp_path):
    (tmp_path / "conf").mkdir()
    own = {"defaults": ["simulate", "_self_"], "seed": 3, "controller": {"kx": 9, "ky": 9}}
    cases.write(own, tmp_path / "conf" / "config.yaml")
    cases.write({"controller": {"ky": 8}}, tmp_path / "file.yaml")
    _, text, _ = run("simulate --config-dir conf --config-name config problem=file.yaml --cfg job")
    shown = yaml.safe_load(text)
    assert (shown["seed"], shown["controller"]["kx"], shown["controller"]["ky"]) == (3, 9, 8)

    cases.write(own, tmp_path / "conf" / "simulate.yaml")
    status, _, error = run("simulate --config-dir conf")
    assert status == 2
    assert "another name" in error


def test_the_console_script_equals_python_and_its_config_repeats_the_run(cli, tmp_path):
    file = cases.write(cases.SATURATING, tmp_path / "saturating.yaml")
    done = cli("simulate", f"problem={file}", "rollouts=50", "report=false", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stderr.startswith("warning: the path needs wheel speeds of 126 rad/s")
    assert "position_rmse" in done.stdout
    (folder,) = (tmp_path / "outputs").iterdir()
    stored = pd.read_parquet(folder / "rollouts.parquet")
    for result in (
        wmrbatch.simulate(problem=file, rollouts=50),
        wmrbatch.simulate(problem=folder / "config.yaml"),
    ):
        pd.testing.assert_frame_equal(result.rollouts, stored)
