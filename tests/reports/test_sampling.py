import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special

import gsmfit as g
from tests.reference.cases import MGCV
from tests.reference.data import simulated


@pytest.fixture(scope="module")
def arviz():
    pytest.importorskip("mici")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it announces its next release when imported
        return pytest.importorskip("arviz")


def whitened(draws, res):
    root = np.linalg.cholesky(res.vcov())
    return np.linalg.solve(root, (np.asarray(draws) - res.coef.to_numpy()).T).T


@pytest.mark.parametrize("name", ["by_factor", "ordered", "gaussian_scale", "cox"])
def test_draws_have_the_posteriors_moments(name):
    res = MGCV[name].fit()
    draws = res.sample(20_000, seed=1)
    assert list(draws.columns) == list(res.coef.index)
    z = whitened(draws, res)
    assert_allclose(z.mean(axis=0), 0, atol=0.03)
    assert_allclose(np.cov(z.T), np.eye(z.shape[1]), atol=0.04)


def test_a_seed_fixes_the_draws():
    res = MGCV["fx"].fit()
    assert_frame_equal(res.sample(3, seed=2), res.sample(3, seed=2))
    assert not res.sample(3, seed=2).equals(res.sample(3, seed=3))
    with pytest.raises(ValueError, match="positive whole number"):
        res.sample(0)


def test_mcmc_matches_an_exact_gaussian_posterior(arviz):
    res = g.gsm("normal ~ s(x0, k=5, sp=5)", simulated()[:100], g.Gaussian(sigma=0.9)).fit()
    found = res.mcmc(500, warmup=100)
    assert list(found.posterior["coefficient"].values) == list(res.coef.index)
    z = whitened(found.posterior["coef"].values.reshape(1000, -1), res)
    # Four standard errors, given that half of the draws are effective.
    assert_allclose(z.mean(axis=0), 0, atol=4 * (1 / 500) ** 0.5)
    assert_allclose(np.cov(z.T), np.eye(5), atol=4 * (2 / 500) ** 0.5)
    assert z.var() == pytest.approx(1, abs=4 * (2 / 2500) ** 0.5)
    assert arviz.rhat(found)["coef"].max() < 1.02
    assert not found.sample_stats["diverging"].any()


def test_mcmc_finds_the_skew_that_the_approximation_misses(arviz):
    """With a flat prior on log μ and two events in all, μ is gamma with shape 2."""
    res = g.gsm("y ~ 1", pd.DataFrame({"y": [0, 0, 1, 0, 1]}), g.Poisson()).fit()
    draws = res.mcmc(1500, warmup=100, chains=1).posterior["coef"].values
    exact = special.digamma(2) - np.log(5)
    assert draws.mean() == pytest.approx(exact, abs=0.1)
    assert res.coef.iloc[0] - exact > 0.25


def test_mcmc_draws_the_constants(arviz):
    """With flat priors on the mean and log σ, σ² is inverse gamma."""
    y = simulated()["normal"][:15]
    sigma = (
        g.gsm("normal ~ 1", y.to_frame()).fit().mcmc(800, warmup=100, chains=1).posterior["sigma"]
    )
    assert np.mean(sigma.values**-2) == pytest.approx(1 / y.var(), rel=0.06)


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (np.arange(20) * 2, range(2, 40, 2)),
        (pd.MultiIndex.from_product([["a"], range(20)]), [f"('a', {i})" for i in range(1, 20)]),
    ],
)
def test_mcmc_labels_the_rows_and_holds_their_responses(arviz, index, labels):
    rows = pd.DataFrame({"yes": np.arange(20.0) % 4, "no": 3}, index)
    rows.iloc[0, 0] = np.nan
    found = g.gsm("cbind(yes, no) ~ 1", rows, g.Binomial()).fit().mcmc(4, warmup=4, chains=1)
    for group in (found.log_likelihood, found.observed_data):
        assert group["row"].values.tolist() == list(labels)
    assert_allclose(found.observed_data["y"], rows["yes"].iloc[1:])
    assert_allclose(found.observed_data["y2"], 3)
