import math

import numpy as np
import pandas as pd
import pytest
from toy_systems import Ishigami, Walk

import wmrbatch
from wmrbatch import InputError
from wmrbatch.studies.monte_carlo import study as monte_carlo
from wmrbatch.studies.sampling.sobol_indices import sobol_indices

CIRCLE = {key: [-math.pi, math.pi] for key in "abc"}
# The partial variances of Ishigami's function with coefficients 7 and 0.1, in closed form.
V_A, V_B, V_AC = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
FIRST = np.array([V_A, V_B, 0]) / (V_A + V_B + V_AC)
TOTAL = np.array([V_A + V_AC, V_B, V_AC]) / (V_A + V_B + V_AC)


@pytest.fixture(scope="module")
def ishigami():
    return wmrbatch.sensitivity(system=Ishigami, vary=CIRCLE, rollouts=2**14)


def test_the_indices_of_ishigamis_function(ishigami):
    found = ishigami.table("sensitivity").query("metric == 'value'")
    assert found["parameter"].tolist() == ["a", "b", "c", "noise"]
    for name, truth in (("first_order", [*FIRST, 0]), ("total", [*TOTAL, 0])):
        np.testing.assert_allclose(found[name], truth, atol=0.005)
        assert (found[f"{name}_low"] <= truth).all()
        assert (truth <= found[f"{name}_high"]).all()
    assert [line.split()[0] for line in str(ishigami).splitlines()[3:7]] == ["a", "b", "c", "noise"]


def test_the_noise_gets_its_own_share(ishigami):
    found = ishigami.table("sensitivity").query("metric == 'noisy'")
    share = 1 / (1 + math.pi**2 / 3)
    for name in ("first_order", "total"):
        np.testing.assert_allclose(found[name], [1 - share, 0, 0, share], atol=0.02)


def test_the_summary_and_trajectories_are_of_the_first_sample(ishigami):
    first = ishigami.rollouts.query("point == 0")["value"]
    assert ishigami.summary["mean"][0] == pytest.approx(first.astype(float).mean())
    np.testing.assert_array_equal(ishigami.trajectories.query("step == 0")["value"], first[:8])


@pytest.mark.parametrize(("count", "runs"), [(512, 150), (8192, 25)])
def test_the_intervals_cover_95_percent(count, runs):
    rng, covered = np.random.default_rng(0), []
    for seed in range(runs):
        a, b = rng.uniform(-math.pi, math.pi, (2, 3, count))
        x = np.stack([a, b, *(np.where(np.arange(3)[:, None] == i, b, a) for i in range(3))], 1)
        values = np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2
        for found, truth in zip(sobol_indices(values, seed), (FIRST, TOTAL), strict=True):
            covered += list((found.low <= truth) & (truth <= found.high))
    assert np.mean(covered) == pytest.approx(0.95, abs=3 * math.sqrt(0.05 * 0.95 / len(covered)))


def test_parts_do_not_change_the_design(monkeypatch):
    settings = {"system": Ishigami, "vary": CIRCLE, "rollouts": 50}
    whole = wmrbatch.sensitivity(**settings)
    assert whole.info["warnings"] == ["rollouts=50 is raised to 64, a power of two."]
    monkeypatch.setattr(monte_carlo, "PART_ROLLOUTS", 24)
    parts = wmrbatch.sensitivity(**settings)
    for name in ("rollouts", "sensitivity"):
        pd.testing.assert_frame_equal(parts.table(name), whole.table(name), check_exact=True)


def test_divergence_is_traced_to_its_cause_and_gives_no_false_index():
    result = wmrbatch.sensitivity(system=Walk, vary={"growth": [0, 30]}, rollouts=512)
    total = result.table("sensitivity").set_index(["metric", "parameter"])["total"]
    assert total["end"].isna().all()
    assert total["diverged", "growth"] > 0.9
    assert "diverged" in result.info["warnings"][0]


def test_a_run_without_variance_says_so():
    result = wmrbatch.sensitivity(system=Walk, vary={"growth": [0, 1]}, noise_scale=0, rollouts=16)
    assert str(result).startswith("No metric has a finite variance")


@pytest.mark.parametrize(
    ("settings", "message"),
    [({}, "vary: sensitivity needs"), ({"vary": CIRCLE, "rollouts": 10**8}, "Lower rollouts to")],
)
def test_bad_input_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        wmrbatch.sensitivity(system=Ishigami, **settings)
