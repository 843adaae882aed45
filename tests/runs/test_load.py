import json
import shutil

import numpy as np
import pandas as pd
import pytest
from toy_systems import Ishigami, Walk

import wmrbatch
from wmrbatch import InputError, RunWarning


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("runs")
    common = {"rollouts": 4, "keep": 1, "report": False}
    wmrbatch.simulate(system=Walk, out=root / "walks/2", **common)
    wmrbatch.simulate(system=Walk, out=root / "walks/10", sigma=2, grid={"drift": [1, 2]}, **common)
    wmrbatch.simulate(system=Ishigami, out=root / "other é", precision=64, **common)
    wmrbatch.replay(root / "walks/10", out=root / "again", report=False)
    (root / "walks/11").mkdir()
    return root


def edited(source, target, **fields):
    shutil.copytree(source, target)
    info = json.loads((target / "run.json").read_text())
    (target / "run.json").write_text(json.dumps(info | fields))


def test_each_setting_that_differs_is_a_column(folder):
    runs = wmrbatch.load(folder / "walks")
    assert runs.settings == ["sigma", "grid.drift"]
    assert runs.runs["run"].tolist() == ["2", "10"]
    for table in (runs.rollouts, runs.summary, runs.trajectories):
        # A gridded parameter has its point's value, and in the other run its one value.
        found = table[["run", "sigma", "drift"]].drop_duplicates().to_numpy().tolist()
        assert found == [["2", 1, 0], ["10", 2, 1], ["10", 2, 2]]
    assert runs.rollouts.attrs["units"]["sigma"] == "m"
    assert runs.trials.empty


@pytest.mark.parametrize("name", ["rollouts", "summary", "trajectories"])
def test_runs_of_different_systems_and_commands_lose_nothing(folder, name):
    runs = wmrbatch.load(folder)
    stacked = runs.table(name)
    files = list(folder.rglob(f"{name}.parquet"))
    assert stacked["run"].nunique() == len(files) >= 3
    for file in files:
        own = pd.read_parquet(file)
        rows = stacked[stacked["run"] == file.parent.relative_to(folder).as_posix()]
        assert rows[own.columns].to_dict("list") == own.to_dict("list")


def test_columns_that_some_runs_lack_keep_their_kind(folder):
    rollouts = wmrbatch.load(folder).rollouts
    assert rollouts["beyond"].dtype == "boolean"
    assert rollouts["beyond"].isna().tolist() == (rollouts["run"] == "other é").tolist()
    assert rollouts["diverged"].dtype == bool
    assert rollouts["point"].dtype == np.int64
    assert set(rollouts["system"]) == {"toy_systems.Walk", "toy_systems.Ishigami"}


def test_one_run_loads_under_its_folders_name(folder):
    runs = wmrbatch.load(str(folder / "walks/2"))
    pd.testing.assert_frame_equal(runs.rollouts.drop(columns="run"), runs["2"].rollouts)


def test_an_unfinished_run_is_named(folder, tmp_path):
    edited(folder / "walks/2", tmp_path / "done")
    edited(folder / "walks/2", tmp_path / "cut", status="interrupted")
    with pytest.warns(RunWarning, match=r"unfinished runs.*: cut \(interrupted\)\.$"):
        assert len(wmrbatch.load(tmp_path).rollouts) == 8


def test_another_programs_run_is_passed_over(folder, tmp_path):
    edited(folder / "walks/2", tmp_path / "ours")
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs/run.json").write_text('{"status": "COMPLETED"}')
    with pytest.warns(RunWarning, match="passed over .*theirs"):
        assert wmrbatch.load(tmp_path).runs["run"].tolist() == ["ours"]


def test_a_newer_format_is_refused_by_name(folder, tmp_path):
    edited(folder / "walks/2", tmp_path / "future", format_version=99)
    with pytest.raises(InputError, match="future' has format version 99"):
        wmrbatch.load(tmp_path)


def test_a_damaged_table_is_named(folder, tmp_path):
    edited(folder / "walks/2", tmp_path / "run")
    (tmp_path / "run/summary.parquet").write_bytes(b"PAR1 cut short")
    with pytest.raises(InputError, match=r"summary\.parquet' is damaged"):
        wmrbatch.load(tmp_path).table("summary")


def test_a_folder_without_runs_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        wmrbatch.load(tmp_path)
    with pytest.raises(InputError, match="is not a folder"):
        wmrbatch.load(tmp_path / "missing")
