"""The benchmark's wheeled model is the engine's. Nothing here is timed."""

import runpy

import numpy as np
from folders import ROOT

import wmrbatch

EXPERIMENTS = ROOT / "experiments"


def test_the_engine_agrees_with_the_matrix_equations_in_numpy():
    result = wmrbatch.simulate(problem=EXPERIMENTS / "saturating.yaml", rollouts=1000, keep=1)
    reference = result.trajectories[["x_ref", "y_ref", "theta_ref", "v_ref", "omega_ref"]]
    numpy_loop = runpy.run_path(str(EXPERIMENTS / "baselines" / "wheeled.py"))["numpy_loop"]
    theirs = numpy_loop(result.config, reference.to_numpy(), 1000)
    ours = result.rollouts["position_rmse"]
    assert abs(theirs.mean() - ours.mean()) < 4 * ours.std() * np.sqrt(2 / 1000)
