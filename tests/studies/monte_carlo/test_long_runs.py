"""Long and large work stays small in memory, or is refused; and its rounding is told."""

import re
import tracemalloc

import numpy as np
import problems
import pytest

import wmrbatch
from wmrbatch.engine.batch import Engine
from wmrbatch.studies.tune import search, task


@pytest.mark.parametrize("engine", ["llvm", "xla"])
@pytest.mark.parametrize("count", [3, 70])
def test_a_thinned_recording_has_the_rows_of_the_whole(engine, count):
    problem = problems.problem_of({"system": "motor", "sim_time": 1.03})
    whole, thin = (
        next(Engine(name=engine).record(problem, 0, np.arange(count), most_steps=most))
        for most in (1000, 20)
    )
    assert thin.steps.tolist() == [*range(0, 103, 6), 103]
    for name, signal in whole.signals.items():
        np.testing.assert_allclose(thin.signals[name], signal[..., thin.steps], atol=1e-4)


def test_a_long_rollout_holds_little_more_than_its_reference():
    settings = {"system": "open_loop", "rollouts": 1, "precision": 64}
    wmrbatch.simulate(**settings, sim_time=300)
    tracemalloc.start()
    wmrbatch.simulate(**settings, sim_time=5000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 500_000  # bytes a step; all signals of a block of lanes take 3,000


def test_drift_in_float32_is_measured_and_told():
    ahead = {"speed_r": 60, "speed_l": 60, "acceleration_r": 0, "acceleration_l": 0}
    settings = {"system": "open_loop", "controller": ahead, "noise_scale": 0, "rollouts": 1}
    single, double = (wmrbatch.simulate(**settings, sim_time=300, precision=x) for x in (32, 64))
    drift = 1000 * abs(single.trajectories.x - double.trajectories.x).max()
    (told,) = re.findall(r"by (\d+) mm.*precision=64", " ".join(single.info["warnings"]))
    assert float(told) == pytest.approx(drift, abs=1) and drift > 10
    assert not double.info["warnings"]
    assert not wmrbatch.simulate(**settings, sim_time=20).info["warnings"]


def test_a_huge_tuning_is_refused_at_once():
    with pytest.raises(wmrbatch.InputError, match=r"tune.rollouts=1,000,000 .* GB. Lower it to"):
        wmrbatch.tune(tune={"population": 4096, "rollouts": 1_000_000})


def test_a_large_generation_comes_in_parts_with_the_same_trials(monkeypatch):
    def trials(**more):
        tune = {"trials": 32, "population": 16, "rollouts": 8, "robust": False, **more}
        return wmrbatch.tune(tune=tune, rollouts=8, sim_time=1, keep=0).trials

    whole, sizes, score = trials(), [], search.score
    monkeypatch.setattr(task, "PART_ROLLOUTS", 5 * 8)
    monkeypatch.setattr(search, "score", lambda t, x, n: sizes.append(len(x)) or score(t, x, n))
    assert trials().equals(whole) and sizes == [5, 5, 5, 1] * 2
    assert len(trials(timeout=1e-6)) == 5
