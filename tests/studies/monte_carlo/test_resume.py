"""Real signals and a real write failure, on real processes."""

import contextlib
import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
from folders import SUPPORT
from toy_systems import Walk

import wmrbatch
from wmrbatch import InputError, RunWarning
from wmrbatch.studies.monte_carlo import study as monte_carlo

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits"),
]

PART = 100
SETTINGS = {"rollouts": 600, "keep": 600, "sampling": "lhs", "vary.sigma": [1, 2], "report": False}
TABLES = ("rollouts", "summary", "trajectories", "bands", "highlights")

# The command line with small parts. Each trap holds it at a known place, so no test races it.
PROGRAM = f"""
import os, resource, signal, sys, time
from wmrbatch import cli
from wmrbatch.studies.monte_carlo import study as monte_carlo

def hold():
    print("held", flush=True)
    time.sleep(600)

def slow_simulate(study, tile, *rest, simulate=monte_carlo.MonteCarlo.simulate):
    return hold() if tile.rollouts.start == {3 * PART} else simulate(study, tile, *rest)

def slow_disk(file):
    if os.path.exists(f"run/rollouts.parquet/.part-000003.parquet.{{os.getpid()}}.tmp"):
        os.ftruncate(file, 100)
        hold()

signal.signal(signal.SIGINT, signal.default_int_handler)
monte_carlo.PART_ROLLOUTS = {PART}
trap, *arguments = sys.argv[1:]
if trap == "simulating":
    monte_carlo.MonteCarlo.simulate = slow_simulate
if trap == "writing":
    os.fsync = slow_disk
if trap == "full":
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
sys.exit(cli.main(arguments))
"""


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(monte_carlo, "PART_ROLLOUTS", PART)


def simulate(out, **changes):
    return wmrbatch.simulate(**{"system": Walk, **SETTINGS, **changes}, out=out)


@contextlib.contextmanager
def started(trap, folder, **env):
    (folder / "walk.yaml").write_text("system: {_target_: toy_systems.Walk}")
    arguments = [f"{key}={value}" for key, value in SETTINGS.items()]
    with subprocess.Popen(
        [
            sys.executable,
            "-c",
            PROGRAM,
            trap,
            "simulate",
            "system=walk.yaml",
            "out=run",
            *arguments,
        ],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(SUPPORT), **env},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def status(out):
    return json.loads((out / "run.json").read_text())["status"]


def assert_carries_on(out, rows):
    unbroken = simulate(None)
    found = pd.read_parquet(out / "rollouts.parquet")
    pd.testing.assert_frame_equal(found, unbroken.rollouts[:rows], check_exact=True)
    with pytest.warns(RunWarning, match="unfinished runs"):
        assert len(wmrbatch.load(out).rollouts) == rows

    written = {part: part.stat().st_mtime_ns for part in out.glob("rollouts.parquet/part-*")}
    simulate(out)
    assert {part: part.stat().st_mtime_ns for part in written} == written
    for name in TABLES:
        table = pd.read_parquet(out / f"{name}.parquet")
        pd.testing.assert_frame_equal(table, unbroken.table(name), check_exact=True)
    assert status(out) == "finished"
    assert not list(out.rglob("*.tmp"))


def test_ctrl_c(tmp_path):
    with started("simulating", tmp_path) as process:
        assert process.stdout.readline() == "held\n", process.stderr.read()
        process.send_signal(signal.SIGINT)
        errors = process.stderr.read()
        assert process.wait() == 1
    assert "out=run to carry on" in errors
    assert "Traceback" not in errors
    assert status(tmp_path / "run") == "interrupted"
    assert_carries_on(tmp_path / "run", 3 * PART)


def test_a_second_writer_is_refused_and_a_kill_in_mid_write_loses_one_part(tmp_path):
    out = tmp_path / "run"
    with started("writing", tmp_path) as process:
        assert process.stdout.readline() == "held\n", process.stderr.read()
        with pytest.raises(InputError, match="another process is writing"):
            simulate(out)
        process.kill()
        assert process.wait() == -signal.SIGKILL
    assert status(out) == "running"
    assert list(out.rglob("*.tmp"))
    assert wmrbatch.replay(out).info["replay"]["matches"]
    assert_carries_on(out, 3 * PART)


def test_a_full_disk(tmp_path):
    # The size limit lets the rollouts' parts through, and stops the trajectories.
    limited = {"XDG_CACHE_HOME": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    with started("full", tmp_path, **limited) as process:
        errors = process.stderr.read()
        assert process.wait() == 1
    assert "File too large" in errors
    assert "out=run to carry on" in errors
    assert "Traceback" not in errors
    assert status(tmp_path / "run") == "failed"
    assert_carries_on(tmp_path / "run", 6 * PART)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0, and is now 1"),
        ({"rollouts": 700}, "rollouts was 600"),
        ({"vary.sigma": [1, 3]}, "vary.sigma was"),
        ({"grid.drift": [1]}, "grid.drift was None"),
    ],
)
def test_another_configuration_is_refused_and_changes_nothing(change, message, tmp_path):
    simulate(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        simulate(tmp_path, **change)
    assert contents(tmp_path) == before


def test_parts_from_other_code_are_not_carried_on(tmp_path):
    def pushed(push):
        class Pushed(Walk):
            def step(self, params, x, tick):
                return super().step(params, x + push, tick)

        return Pushed

    simulate(tmp_path, system=pushed(0.0))
    before = contents(tmp_path)
    with pytest.raises(InputError, match="the system's code"):
        simulate(tmp_path, system=pushed(0.1))
    assert contents(tmp_path) == before


def test_a_folder_with_other_results_or_a_file_is_refused(tmp_path):
    (tmp_path / "mine.parquet").write_text("precious")
    with pytest.raises(InputError, match="holds other results"):
        simulate(tmp_path)
    with pytest.raises(InputError, match="out: cannot write"):
        simulate(tmp_path / "mine.parquet")
    assert contents(tmp_path) == {tmp_path / "mine.parquet": b"precious"}
