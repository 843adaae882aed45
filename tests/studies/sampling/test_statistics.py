import numpy as np
import pytest
from scipy import stats

from wmrbatch import InputError
from wmrbatch.studies.sampling import statistics
from wmrbatch.studies.sampling.statistics import mean_interval, probability_interval, risk_measure

LOSSES = np.random.default_rng(0).lognormal(size=(3, 101))


@pytest.mark.parametrize(
    ("name", "same"),
    [
        ("cvar0", "mean"),
        ("cvar100", "max"),
        ("p100", "max"),
        ("p50", "median"),
        ("CVaR99.5", "max"),
    ],
)
def test_risk_measures_meet_at_their_ends(name, same):
    np.testing.assert_allclose(risk_measure(name)(LOSSES), risk_measure(same)(LOSSES), rtol=1e-14)


@pytest.mark.parametrize("percent", [0, 5, 33.3, 95, 99.9])
def test_quantiles_are_numpys(percent):
    expected = np.percentile(LOSSES, percent, axis=1)
    np.testing.assert_allclose(risk_measure(f"p{percent}")(LOSSES), expected, rtol=1e-9)


@pytest.mark.parametrize("share", [0.5, 0.9, 0.95, 0.985])
def test_cvar_is_rockafellar_and_uryasevs_minimum(share):
    losses = LOSSES[0]
    least = min(c + np.maximum(losses - c, 0).mean() / (1 - share) for c in losses)
    assert statistics.cvar(share)(losses) == pytest.approx(least, rel=1e-9)


def test_an_infinite_loss_shows_and_never_becomes_nan():
    losses = np.array([*range(9), np.inf], np.float32)
    found = {name: risk_measure(name)(losses) for name in ("mean", "p50", "p95", "cvar50", "max")}
    assert found == {"mean": np.inf, "p50": 4.5, "p95": np.inf, "cvar50": np.inf, "max": np.inf}
    assert risk_measure("p95")(np.full(4, np.inf)) == np.inf
    assert statistics.std(losses) == np.inf
    assert mean_interval(losses) == (np.inf, np.inf, np.inf)


@pytest.mark.parametrize("name", ["avg", "p101", "cvar", "p-5", 95, None])
def test_an_unknown_risk_names_the_choices(name):
    with pytest.raises(InputError, match=r"tune\.risk cannot be .*cvar90"):
        risk_measure(name)


def test_the_means_interval_is_scipys():
    expected = stats.ttest_1samp(LOSSES, 0, axis=1).confidence_interval()
    np.testing.assert_allclose(mean_interval(LOSSES)[1:], expected, rtol=1e-12)
    assert np.isnan(mean_interval(np.ones(1))[1:]).all()


def test_float32_samples_are_summed_in_float64():
    values = np.tile(np.float32([1000, 1000.125]), 2**20 + 1)
    assert statistics.mean(values) == 1000.0625
    assert statistics.std(values) == pytest.approx(0.0625, rel=1e-6)


@pytest.mark.parametrize(
    ("distribution", "count"), [(stats.norm(), 4), (stats.uniform(), 32), (stats.expon(), 1024)]
)
def test_the_means_interval_covers_95_percent(distribution, count):
    _, low, high = mean_interval(distribution.rvs((4000, count), random_state=1))
    covered = np.mean((low <= distribution.mean()) & (distribution.mean() <= high))
    assert covered == pytest.approx(0.95, abs=0.011)  # three standard errors


@pytest.mark.parametrize("count", [1, 10, 200])
def test_a_probabilitys_interval_is_exact_and_never_covers_less_than_95_percent(count):
    hits = np.arange(count + 1)
    _, low, high = probability_interval(np.arange(count) < hits[:, None])
    for k in {0, 1, count // 2, count}:
        expected = stats.binomtest(k, count).proportion_ci(method="exact")
        assert (low[k], high[k]) == pytest.approx(expected, abs=1e-9)
    truth = np.linspace(0.001, 0.999, 500)[:, None]
    coverage = (stats.binom.pmf(hits, count, truth) * ((low <= truth) & (truth <= high))).sum(1)
    assert coverage.min() >= 0.95
