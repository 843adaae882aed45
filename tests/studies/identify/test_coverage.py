"""From a guess that is off by two, each model finds the truth, and 95% intervals cover it."""

import jax
import numpy as np
import pandas as pd
import pytest
import simulated_logs as logs
from scipy.stats import ttest_1samp

from wmrbatch.logs.table import Table
from wmrbatch.settings.request import Request
from wmrbatch.studies.identify.command import resolve_model
from wmrbatch.studies.identify.uncertainty import jackknife

pytestmark = pytest.mark.long

TRIALS = 20
RADII = dict(
    zip([f"wheel_radius_{w}" for w in ("fl", "fr", "bl", "br")], logs.MECANUM_RADII, strict=True)
)


def timed_runs(rng):
    command, distance = (a.ravel() for a in np.meshgrid([30, 40, 50, 60, 70], [0.2, 0.5, 1, 2]))
    duration = (0.4 + distance / 0.03 / (0.15 * (command - 12))) * rng.normal(1, 0.02, 20)
    return pd.DataFrame({"command": command, "distance": distance, "duration": duration})


CASES = {
    "diffdrive": (logs.diffdrive, logs.DIFFDRIVE, {"wheel_radius": 0.066, "base_diameter": 0.08}),
    "mecanum": (
        logs.mecanum,
        {"lx + ly": logs.MECANUM_SPAN, **RADII},
        {"wheel_radius": 0.015, "lx": 0.13, "ly": 0.13},
    ),
    "mecanum timed": (
        timed_runs,
        {"gain": 0.15, "robot.dead_band": 12, "delay": 0.4},
        {"dead_band": 24, "delay_steps": 4},
    ),
    "motor": (logs.motor, logs.MOTOR, {"time_constant": 0.24, "delay_steps": 7}),
    "haptic": (logs.haptic, logs.HAPTIC, {key[6:]: 2 * x for key, x in logs.HAPTIC.items()}),
}


def repeated_fits(case, trials):
    """The rows of fit.parquet beside the truth, without the cost of files and held-out fits."""
    simulate, truth, guess = CASES[case]
    settings = {"model": case.split()[0], "robot": guess}
    config, model = resolve_model(
        Request("identify", settings | ({"time_step": logs.DT} if case == "diffdrive" else {}))
    )
    rows = []
    for seed in range(trials):
        frame = simulate(np.random.default_rng(seed))
        table = Table("log", list(frame), frame.set_axis(range(frame.shape[1]), axis=1), [])
        with jax.enable_x64(True):
            findings = model.identify([table], config.settings, config.problem.params)
        rows += [{**findings.row(name)._asdict(), "truth": x} for name, x in truth.items()]
    fits = pd.DataFrame(rows)
    return fits.assign(covered=fits.truth.between(fits.low, fits.high))


@pytest.mark.parametrize("case", CASES)
def test_intervals_cover_the_truth_and_are_no_wider_than_needed(case):
    fits = repeated_fits(case, TRIALS)
    assert fits.determined.all()
    assert fits.covered.mean() >= 0.85
    by_parameter = fits.groupby("parameter")
    assert by_parameter.covered.mean().min() >= 0.75  # at a true 95%, 3 in 10,000 fall below
    np.testing.assert_allclose(by_parameter.value.mean(), by_parameter.truth.first(), rtol=0.1)
    stated_over_real = by_parameter["std"].mean() / by_parameter.value.std()
    assert stated_over_real.between(0.5, 2).all(), stated_over_real


def test_the_jackknife_of_a_mean_is_students_interval():
    sample = np.random.default_rng(0).normal(size=7)
    interval = jackknife([np.delete(sample, i).mean() for i in range(7)])
    high = ttest_1samp(sample, 0).confidence_interval(0.95).high
    assert interval.half_width == pytest.approx(high - sample.mean())
