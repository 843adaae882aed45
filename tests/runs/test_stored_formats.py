"""Run folders that released versions wrote must keep opening whole. Never regenerate them."""

import json
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml
from folders import ROOT

import wmrbatch
from wmrbatch import cli
from wmrbatch.report.command import stored_document

FIXTURES = ROOT / "tests" / "fixtures" / "format_1"
KINDS = ("identify", "replay", "sensitivity", "simulate", "tune")


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(FIXTURES, tmp_path / "stored"))


@pytest.mark.parametrize("kind", KINDS)
def test_every_stored_value_loads(kind):
    folder, runs = FIXTURES / kind, wmrbatch.load(FIXTURES)
    info = json.loads((folder / "run.json").read_text())
    assert (info["format_version"], info["command"], info["status"]) == (1, kind, "finished")
    assert runs[kind].info == info
    assert runs[kind].config == yaml.safe_load((folder / "config.yaml").read_text())
    tables = list(folder.glob("*.parquet"))
    assert len(tables) >= 3
    for path in tables:
        expected = pd.read_parquet(path)
        pd.testing.assert_frame_equal(runs[kind].table(path.stem), expected)
        assert (runs.table(path.stem)["run"] == kind).sum() == len(expected) > 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_is_drawn(stored, kind):
    (page,) = wmrbatch.write_report(stored / kind)
    assert "<img" in page.read_text() or "<svg" in page.read_text()


def test_a_stored_rollout_replays_and_its_run_repeats(stored):
    assert wmrbatch.replay(stored / "simulate").info["replay"]["matches"]
    again = wmrbatch.simulate(problem=stored / "simulate" / "config.yaml")
    expected = pd.read_parquet(stored / "simulate" / "rollouts.parquet")
    pd.testing.assert_frame_equal(again.rollouts, expected, rtol=1e-4)


def test_a_stored_study_exports_and_extends(stored):
    folder = stored / "tune"
    best, before = (folder / "best.yaml").read_text(), pd.read_parquet(folder / "trials.parquet")
    (file,) = wmrbatch.export(folder, format="json")
    exported = json.loads(file.read_text())["controller"]
    assert exported.items() >= yaml.safe_load(best)["controller"].items()
    after = wmrbatch.tune(problem=folder / "config.yaml", out=folder, tune={"trials": 40}).trials
    assert len(after) == 40
    pd.testing.assert_frame_equal(after.head(32), before)


def test_a_stored_study_extends_by_its_own_command_whatever_the_defaults(stored, monkeypatch):
    monkeypatch.chdir(stored)
    command = shlex.split(
        json.loads(Path("tune/run.json").read_text())["command_line"].replace(
            "trials=32", "trials=40"
        )
    )
    assert cli.main(command[1:]) == 0
    config = yaml.safe_load(Path("tune/config.yaml").read_text())
    assert len(pd.read_parquet("tune/trials.parquet")) == 40
    assert (config["tune"]["robust"], config["vary"]) == (False, {})


def test_format_2(tmp_path):
    """A motor's fit and tuning, its margins, and pure pursuit on a route from a file."""
    stored = Path(shutil.copytree(FIXTURES.with_name("format_2"), tmp_path / "stored"))
    runs = wmrbatch.load(stored)
    assert runs.runs.command.tolist() == ["identify", "margins", "simulate", "tune"]
    for path in stored.glob("*/*.parquet"):
        found = runs[path.parent.name].table(path.stem)
        pd.testing.assert_frame_equal(found, pd.read_parquet(path))
    for name in runs.runs.run:
        assert runs[name].info["format_version"] == 2
        assert stored_document(stored / name, tmp_path).answer
    assert wmrbatch.replay(stored / "simulate").info["replay"]["matches"]
    assert "lookahead_dist" in wmrbatch.export(stored / "simulate", format="ros2")[0].read_text()
    before, folder = runs["tune"].trials, stored / "tune"
    after = wmrbatch.tune(problem=folder / "config.yaml", out=folder, tune={"trials": 24}).trials
    pd.testing.assert_frame_equal(after[:16], before)


@pytest.mark.parametrize(
    "opener", [wmrbatch.load, wmrbatch.replay, wmrbatch.write_report, wmrbatch.export]
)
def test_a_newer_format_is_refused_by_name(stored, opener):
    file = stored / "tune" / "run.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format_version": 3}))
    with pytest.raises(wmrbatch.InputError, match="format version 3"):
        opener(file.parent)
