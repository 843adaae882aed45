"""The stored study: resuming, extending and sharing it, with real processes and signals."""

import json
import os
import signal
import subprocess
import sys
from unittest import mock
from wsgiref.util import setup_testing_defaults

import optuna
import pandas as pd
import pytest
from folders import SUPPORT
from optuna.storages.journal import JournalFileBackend
from tuning_systems import tune_bowl, winner

from wmrbatch import InputError
from wmrbatch.studies.tune.storage import hide_password

pytestmark = pytest.mark.long

GAINS = ["controller.a", "controller.b"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

# The command line. From a given generation on, it says so before each and waits for a line.
PROGRAM = """
import itertools, signal, sys
from wmrbatch import cli
from wmrbatch.studies.tune.storage import StoredStudy

first, *arguments = sys.argv[1:]
generations = itertools.count()

def add(self, trials, total, add=StoredStudy.add):
    if next(generations) >= int(first):
        print("held", flush=True)
        sys.stdin.readline()
    return add(self, trials, total)

StoredStudy.add = add
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(cli.main(arguments))
"""
COMMAND = (
    *("tune", "system._target_=tuning_systems.Bowl", "keep=0", "report=false", "tune.trials=192"),
    *("tune.space.controller.a=[0,10]", "tune.space.controller.b=[0,10]"),
)


@pytest.fixture
def start():
    """Start the command, and return once it is held. None outlives the test."""
    processes = []

    def started(generation, *arguments):
        process = subprocess.Popen(
            [sys.executable, "-c", PROGRAM, str(generation), *COMMAND, *arguments],
            env={**os.environ, "PYTHONPATH": str(SUPPORT)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        processes.append(process)
        assert process.stdout.readline() == "held\n"
        return process

    yield started
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return tune_bowl(out=tmp_path_factory.mktemp("whole"))


def journal(path):
    return optuna.storages.JournalStorage(JournalFileBackend(str(path)))


def assert_sound(storage, count):
    trials = optuna.load_study(study_name="wmrbatch", storage=storage).trials
    assert [trial.state.name for trial in trials] == ["COMPLETE"] * count
    assert len({tuple(trial.params.values()) for trial in trials}) == count


@posix
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stopped_study_carries_on_as_if_nothing_had_happened(tmp_path, start, whole, stop):
    process = start(3, f"out={tmp_path}")
    process.send_signal(getattr(signal, stop))
    assert process.wait() != 0
    assert_sound(journal(tmp_path / "study.log"), 48)
    with (tmp_path / "study.log").open("ab") as file:
        file.write(b'{"op_code":4,"worker_id":"killed in mid-line')

    resumed = tune_bowl(out=tmp_path)
    pd.testing.assert_frame_equal(resumed.trials, whole.trials)
    assert_sound(journal(tmp_path / "study.log"), 192)
    assert (tmp_path / "best.yaml").read_text() == (whole.folder / "best.yaml").read_text()


@pytest.mark.parametrize("sampler", ["cmaes", "tpe", "nsga2", "qmc", "random"])
def test_more_trials_extend_a_study(tmp_path, whole, sampler):
    first = tune_bowl({"trials": 70, "sampler": sampler}, out=tmp_path).trials
    result = tune_bowl({"trials": 140, "sampler": sampler}, out=tmp_path)
    pd.testing.assert_frame_equal(result.trials[:70], first)
    assert_sound(journal(tmp_path / "study.log"), 140)
    assert result.rollouts.query("point == 1")["controller.a"].iloc[0] == winner(result)["a"]
    if sampler == "cmaes":
        pd.testing.assert_frame_equal(result.trials, whole.trials[:140])
    if sampler in ("tpe", "nsga2"):  # they go on from what they had learnt
        assert result.trials.objective[70:].median() < 0.3 * first.objective[:16].median()


@pytest.mark.parametrize(
    ("options", "settings", "key"),
    [
        ({"objective": "energy"}, {}, "tune.objective"),
        ({"space.controller.a": [0, 9]}, {}, "tune.space.controller.a"),
        ({}, {"target": 4}, "target"),
    ],
)
def test_another_problem_is_refused_and_changes_nothing(tmp_path, whole, options, settings, key):
    before = {path: path.read_bytes() for path in whole.folder.iterdir() if path.is_file()}
    with pytest.raises(InputError, match=f"{key} was"):
        tune_bowl(options, **settings, out=whole.folder)
    with pytest.raises(InputError, match=f"tune.storage.*{key} was"):
        options = {**options, "storage": whole.folder / "study.log"}
        tune_bowl(options, **settings, out=tmp_path / "run")
    assert {path: path.read_bytes() for path in before} == before
    assert not any(tmp_path.iterdir())


def test_a_time_budget_ends_the_search_with_a_verdict(tmp_path, whole):
    result = tune_bowl({"timeout": 1e-6}, out=tmp_path)
    assert len(result.trials) == 16
    assert any("16 of 192" in text for text in result.info["warnings"])
    assert (tmp_path / "best.yaml").exists()
    pd.testing.assert_frame_equal(tune_bowl(out=tmp_path).trials, whole.trials)


def test_a_longer_search_does_not_list_its_trials_for_each_new_one(tmp_path):
    def listings(kind, generations):
        with mock.patch.object(
            kind, "get_all_trials", autospec=True, side_effect=kind.get_all_trials
        ) as spy:
            options = {"trials": 16 * generations, "population": 16}
            tune_bowl(options, out=tmp_path / f"{kind.__name__}{generations}")
        waiting = (optuna.trial.TrialState.WAITING,)  # which Optuna keeps track of
        return sum(call.kwargs.get("states") != waiting for call in spy.call_args_list)

    stored, working = optuna.storages.JournalStorage, optuna.storages.InMemoryStorage
    assert listings(stored, 13) == listings(stored, 3) > 0
    assert listings(working, 13) - listings(working, 3) <= 2 * 10


def test_a_database_holds_the_study(tmp_path, whole):
    url = f"sqlite:///{tmp_path / 'studies.db'}"
    tune_bowl({"storage": url, "trials": 20})
    result = tune_bowl({"storage": url, "trials": 40}, out=tmp_path / "run")
    pd.testing.assert_frame_equal(result.trials, whole.trials[:40])
    assert_sound(url, 40)
    assert "sqlite" not in (tmp_path / "run/config.yaml").read_text()
    other = tune_bowl({"storage": url, "trials": 4, "study": "other"}, target=4)
    assert len(other.trials) == 4


def test_a_storage_that_is_something_else_is_left_alone(tmp_path):
    notes = tmp_path / "notes.txt"
    notes.write_text("no line end")
    with pytest.raises(InputError, match="not an Optuna journal"):
        tune_bowl({"storage": notes})
    assert notes.read_text() == "no line end"
    with pytest.raises(InputError, match=r"tune\.storage: cannot open") as refusal:
        tune_bowl({"storage": "nosuchdriver://me:secret@/studies"})
    assert "secret" not in str(refusal.value)


def test_a_password_stays_out_of_the_command_line():
    line = "wmrbatch tune tune.storage=postgresql://me:p@ss@/db?password=word out=a@b"
    assert hide_password(line) == line.replace("p@ss", "***").replace("=word", "=***")


@pytest.mark.parametrize("sharing", ["folder", "storage"])
def test_two_processes_share_a_study(tmp_path, start, sharing):
    log = tmp_path / "a/study.log"
    second = [f"out={tmp_path / 'a'}"]
    if sharing == "storage":
        second = [f"out={tmp_path / 'b'}", f"tune.storage={log}"]
    processes = [start(0, f"out={tmp_path / 'a'}"), start(0, *second)]
    for process in processes * 5:  # they take turns, each a generation behind the other
        print(file=process.stdin, flush=True)
        assert process.stdout.readline() == "held\n"
    for process in processes:
        process.stdin.close()
    assert [process.wait() for process in processes] == [0, 0]

    assert_sound(journal(log), 192)
    entries = map(json.loads, log.read_text().splitlines())
    writers = pd.Series([x["worker_id"] for x in entries if "params" in x]).value_counts()
    assert len(writers) == 2 and writers.min() >= 64
    for best in tmp_path.glob("*/trials.parquet"):
        trials = pd.read_parquet(best)
        assert len(trials) == 192
        assert trials.loc[trials.objective.idxmin(), GAINS].tolist() == pytest.approx(
            [3, 2], abs=0.4
        )


def test_the_dashboard_opens_the_journal(whole):
    dashboard = pytest.importorskip("optuna_dashboard")
    from optuna_dashboard._storage_url import get_storage  # what its command line calls

    request = {"PATH_INFO": "/api/studies/0"}
    setup_testing_defaults(request)
    application = dashboard.wsgi(get_storage(str(whole.folder / "study.log")))
    study = json.loads(b"".join(application(request, lambda *_: None)))
    assert len(study["trials"]) == 192
    assert study["best_trials"][0]["values"] == [whole.trials.objective.min()]
