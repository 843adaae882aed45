import os
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from folders import SUPPORT
from toy_systems import Walk

import wmrbatch
from wmrbatch.cli import main
from wmrbatch.cli.multirun import Mailbox
from wmrbatch.engine.llvm import kernel

pytestmark = pytest.mark.long

WALK = ("system=walk.yaml", "rollouts=16", "report=false")
TESTS = str(SUPPORT)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    (tmp_path / "walk.yaml").write_text("system: {_target_: toy_systems.Walk}")
    monkeypatch.chdir(tmp_path)


def assert_equals_single_runs(runs):
    for run in runs.runs["run"]:
        config = runs[run].config
        alone = wmrbatch.simulate(**{**config, "system": Walk}).rollouts
        assert alone["end"].dtype == f"float{config['precision']}"
        pd.testing.assert_frame_equal(runs[run].rollouts, alone, check_exact=True)


def test_jobs_have_their_own_folder_and_precision_and_share_compiled_code(monkeypatch):
    compiled, function = set(), kernel._function
    monkeypatch.setattr(kernel, "_function", lambda text: compiled.add(text) or function(text))
    # No other test has this length of run, so nothing is compiled yet.
    assert main(["simulate", "-m", *WALK, "sim_time=1.7", "drift=0,1,2", "precision=32,64"]) == 0
    assert len(compiled) == 2  # one kernel in each precision
    (folder,) = Path("outputs").iterdir()
    runs = wmrbatch.load(folder)
    assert runs.settings == ["drift", "precision"]
    assert runs.runs["run"].tolist() == list("012345")
    assert_equals_single_runs(runs)


def test_a_failed_job_is_reported_before_the_next_and_the_others_stay(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr", sys.stdout)
    assert main(["simulate", "-m", *WALK, "sigma=1,-1,2", "out=sweep"]) == 2
    printed = capsys.readouterr().out
    assert (
        printed.index("[job 0")
        < printed.index("sigma must be at least 0")
        < printed.index("[job 2")
    )
    assert wmrbatch.load("sweep").runs["sigma"].tolist() == [1, 2]
    assert sorted(os.listdir("sweep")) == ["0", "2", "multirun.yaml"]


def test_a_sweep_of_bad_input_leaves_nothing(capsys):
    assert main(["simulate", "-m", *WALK, "sigam=1,2"]) == 2
    assert "Did you mean 'sigma'" in capsys.readouterr().err
    assert os.listdir() == ["walk.yaml"]


def test_a_used_folder_takes_the_same_sweep_and_no_other(capsys):
    sweep = ["simulate", "-m", *WALK, "out=sweep"]
    assert main([*sweep, "sigma=1,2"]) == main([*sweep, "sigma=1,2"]) == 0
    before = {path: path.read_bytes() for path in Path("sweep").rglob("*.*")}
    assert main([*sweep, "sigma=3,4"]) == 2
    assert main(["simulate", *WALK, "out=sweep"]) == 2
    assert main(["simulate", "-m", *WALK, "sigma=1,2", "out=sweep/0"]) == 2
    errors = capsys.readouterr().err
    assert all(x in errors for x in ("sigma was 1.0", "holds other results", "holds a single run"))
    assert {path: path.read_bytes() for path in Path("sweep").rglob("*.*")} == before


def test_a_single_run_is_the_same_with_and_without_hydras_composition():
    settings = [*WALK, "+grid.drift=[0,1e-1]", "vary.sigma={low:1,high:2}", "sensor=fitted"]
    assert main(["simulate", *settings, "out=plain"]) == 0
    assert main(["simulate", *settings, "out=composed", "hydra.job.name=x"]) == 0
    assert Path("plain/config.yaml").read_text() == Path("composed/config.yaml").read_text()


def test_sensitivity_and_replay_sweep_too():
    assert main(["sensitivity", "-m", *WALK, "+vary.sigma=[1,2]", "seed=1,2", "out=a"]) == 0
    assert set(wmrbatch.load("a").table("sensitivity")["seed"]) == {1, 2}
    replay = ["replay", "-m", "run=a/0,a/1", "point=0", "rollout=3,5", "report=false", "out=b"]
    assert main(replay) == 0
    stored = wmrbatch.load("a").rollouts.query("point == 0 and rollout in (3, 5)")
    np.testing.assert_array_equal(wmrbatch.load("b").rollouts["end"], stored["end"])


def test_a_sweep_of_reports_goes_where_out_says():
    assert main(["simulate", "-m", *WALK, "seed=1,2", "out=a"]) == 0
    assert main(["report", "-m", "run=a/0,a/1", "out=pages"]) == 0
    assert sorted(Path().rglob("*.html")) == [Path(f"pages/{job}/report.html") for job in "01"]


@pytest.mark.parametrize(
    ("plugin", "launcher"),
    [
        ("hydra_joblib_launcher", ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]),
        ("hydra_submitit_launcher", ["hydra/launcher=submitit_local"]),
    ],
)
def test_launchers_give_the_same_tables_and_report_a_failed_job(plugin, launcher, cli, tmp_path):
    pytest.importorskip(f"hydra_plugins.{plugin}")
    arguments = ("simulate", "-m", *WALK, "precision=32,16,64", "out=sweep", *launcher)
    done = cli(*arguments, cwd=tmp_path, env={"PYTHONPATH": TESTS})
    assert done.returncode == 2, done.stderr
    assert "error: precision cannot be '16'" in done.stderr
    assert "Traceback" not in done.stderr
    assert done.stdout.count("[job ") == 2 and done.stdout.count("95% interval") == 1
    runs = wmrbatch.load("sweep")
    assert runs.runs["precision"].tolist() == [32, 64]
    assert_equals_single_runs(runs)


def test_a_far_jobs_message_is_shown_while_the_others_still_run(tmp_path, monkeypatch):
    shown, mailbox = threading.Event(), Mailbox(tmp_path)
    monkeypatch.setattr("builtins.print", lambda text, **_: text == "job 1 failed" and shown.set())
    with mailbox.relayed():
        mailbox.post("job 1 failed", is_error=True)
        assert shown.wait(120)
    assert os.listdir() == ["walk.yaml"]
