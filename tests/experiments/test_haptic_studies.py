"""The haptic systems' default tunings, their experiments, and the benchmark's baselines."""

import runpy

import numpy as np
import pandas as pd
import pytest
import yaml
from folders import ROOT

import wmrbatch

pytestmark = pytest.mark.long

EXPERIMENTS = ROOT / "experiments"
FRESH_SEED = 12345


def script(name):
    return runpy.run_path(str(EXPERIMENTS / name))


def tuned_gains(system, folder):
    result = wmrbatch.tune(system=system, rollouts=32, keep=0, report=False, out=folder)
    assert result.info["warnings"] == []
    assert "pass the stress test" in " ".join(str(result).split())
    return yaml.safe_load((folder / "best.yaml").read_text())["controller"]


def test_tuning_beats_the_thesis_gains_on_fresh_noise(tmp_path):
    thesis, tuned = (
        wmrbatch.simulate(
            system="haptic", controller=gains, rollouts=128, seed=FRESH_SEED, keep=0
        ).rollouts
        for gains in ({"kp": 0.06, "ki": 0.04, "kd": 0.01}, tuned_gains("haptic", tmp_path / "t"))
    )
    assert tuned["settled"].all()
    assert tuned["settling_time"].max() < thesis["settling_time"].min()
    assert tuned["final_error"].max() < 1e-3


def test_tuning_finds_a_stiff_wall_that_is_quiet_with_a_step_of_delay(tmp_path):
    gains = tuned_gains("haptic_wall", tmp_path / "t")

    def quiet(factor):
        return wmrbatch.simulate(
            system="haptic_wall",
            controller={**gains, "stiffness": factor * gains["stiffness"]},
            robot={"delay_steps": 1},
            **{"rollouts": 128, "seed": FRESH_SEED, "keep": 0},
        ).rollouts["quiet"]

    assert gains["stiffness"] > 2 * 300  # the start
    assert quiet(1).all()
    assert not quiet(3).any()


def test_pid_studies_show_the_three_trends(tmp_path):
    script("haptic_pid_studies.py")["main"](["--small", "--out", str(tmp_path)])
    table = pd.read_csv(tmp_path / "findings.csv").set_index("study")
    assert table["final_error_deg"]["kp"].round(1).tolist() == [45.8, 13.2, 1.5]
    assert table["overshoot_deg"]["kd"].round().tolist() == [30, 14, 0]
    assert table["final_error_deg"]["ki"].round(1).tolist() == [9.1, 3.9, 0.1]
    assert (tmp_path / "kp.png").stat().st_size > 30_000


def test_wall_map_shows_that_delay_and_too_much_damping_cost_stiffness(tmp_path):
    script("haptic_wall_map.py")["main"](["--small", "--out", str(tmp_path)])
    cells = pd.read_csv(tmp_path / "map.csv")
    quiet = cells[cells["quiet"]].groupby("case").max()
    stiffest = quiet["controller.stiffness"]
    assert stiffest["One step of delay"] < stiffest["The default device"] / 2
    # A sampled damper on a mass m is stable below 2 m / T, which is 49 N·s/m here.
    assert 40 < quiet["controller.damping"]["Exact sensors, no Coulomb friction"] < 50
    assert (tmp_path / "map.png").stat().st_size > 30_000


@pytest.mark.parametrize("name", ["numpy_loop", "plain_jax", "numba_prange"])
def test_a_baseline_agrees_with_the_engine(name):
    # Off the axis of symmetry, and with enough noise that the spread tests the noise model.
    settings = {"goal": [0.07, 0.1], "sim_time": 1.0, "noise_scale": 10}
    result = wmrbatch.simulate(system="haptic", rollouts=512, keep=0, **settings)
    ours = result.rollouts["iae"].to_numpy(float)
    theirs = script("baselines/haptic.py")[name](result.config, 512)
    error = np.sqrt((ours.var() + theirs.var()) / 512)
    assert error < 0.003 * ours.mean()
    assert abs(ours.mean() - theirs.mean()) < 4 * error
    assert theirs.std() == pytest.approx(ours.std(), rel=0.2)
