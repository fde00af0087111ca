"""The simulators draw from the distributions that they state."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from gsmfit.datasets.simulators import simulate_additive, simulate_multilevel, simulate_tensor

MEAN_AND_VARIANCE = {
    "gaussian": lambda eta: (eta, 4.0),
    "binomial": lambda eta: (special.expit(eta), special.expit(eta) * special.expit(-eta)),
    "poisson": lambda eta: (np.exp(eta), np.exp(eta)),
    "gamma": lambda eta: (np.exp(eta), 0.5 * np.exp(2 * eta)),
    "tweedie": lambda eta: (np.exp(eta), np.exp(1.5 * eta)),
}


@pytest.mark.parametrize("family", MEAN_AND_VARIANCE)
def test_moments(family):
    table = simulate_additive(50_000, family)
    mean, variance = MEAN_AND_VARIANCE[family](table["eta"])
    scores = (table["y"] - mean) / np.sqrt(variance)
    assert_allclose([scores.mean(), scores.std()], [0, 1], atol=0.02)


def test_scaled_t():
    table = simulate_additive(20_000, "scaled_t")
    assert stats.kstest((table["y"] - table["eta"]) / 2, stats.t(4).cdf).pvalue > 0.01


def test_events_match_the_cumulative_hazard():
    table = simulate_additive(50_000, "cox")
    expected = (table["time"] * np.exp(table["eta"])).sum()
    assert table["status"].sum() == pytest.approx(expected, rel=0.02)
    assert 0.5 < table["status"].mean() < 0.8


@pytest.mark.parametrize("simulate", [simulate_additive, simulate_tensor, simulate_multilevel])
def test_effects_add_up_and_the_seed_decides(simulate):
    table = simulate(100, seed=1)
    assert_allclose(table.filter(regex="^f").sum(axis=1), table["eta"])
    assert table.equals(simulate(100, seed=1)) and not table.equals(simulate(100, seed=2))


def test_covariates_are_uniform_and_correlated():
    table = simulate_additive(20_000, correlation=0.6)
    assert stats.kstest(table["x2"], "uniform").pvalue > 0.01
    assert special.ndtri(table["x0"]).corr(special.ndtri(table["x3"])) == pytest.approx(0.6, 0.03)


def test_every_level_has_a_row_however_unequal():
    counts = simulate_multilevel(3_000, levels=100, imbalance=2.0)["id"].value_counts()
    assert len(counts) == 100 and counts.max() > 100 * counts.min()


@pytest.mark.parametrize("options", [{"family": "poison"}, {"correlation": 1}, {"levels": 11}])
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=r"Did you mean 'poisson'|correlation must|levels must"):
        simulate_multilevel(10, **{"levels": 2} | options)
