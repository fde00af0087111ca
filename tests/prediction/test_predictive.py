import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_series_equal
from scipy import stats

import gsmfit as g
from tests.reference.cases import MGCV
from tests.reference.data import simulated

UNIVARIATE = [
    *("weights", "offset", "trials", "gamma_weights", "tweedie", "gaussian_scale"),
    *("inverse_gaussian", "negative_binomial", "scaled_t", "beta", "gumbel"),
]


@pytest.mark.parametrize("name", UNIVARIATE)
def test_simulations_follow_the_fitted_distribution(name):
    case = MGCV[name]
    res, new = case.fit(), pd.concat([case.table] * 10, ignore_index=True)
    y = res.simulate(new, seed=1)
    assert_series_equal(y, res.simulate(new, seed=1))
    new[y.name] = y
    assert stats.kstest(res.residuals("quantile", new=new, seed=2), "norm").pvalue > 0.002
    pearson = res.residuals("scaled.pearson", new=new)
    assert (pearson.mean(), pearson.std()) == pytest.approx((0, 1), abs=0.06)
    ends = res.predict(new[:300], interval="prediction", level=0.8)
    inside = y[:300].between(ends["lower"] - 1e-12, ends["upper"] + 1e-12).mean()
    assert 0.74 < inside < (0.97 if res.family.discrete else 0.91)


def test_gaussian_interval_is_the_classical_one():
    table = simulated()[:12]
    ends = g.gsm("normal ~ z", table).fit().predict({"z": [3.0]}, interval="prediction")
    x, at = np.column_stack([np.ones(12), table["z"]]), np.array([1, 3.0])
    coef, left = np.linalg.lstsq(x, table["normal"], rcond=None)[:2]
    sd = np.sqrt(left[0] / 10 * (1 + at @ np.linalg.solve(x.T @ x, at)))
    assert_allclose(
        ends.iloc[0][["lower", "upper"]], stats.t.interval(0.95, 10, at @ coef, sd), 1e-5
    )


def test_count_interval_holds_the_error_of_the_estimate():
    """One count of 400 leaves as much doubt about the mean as a new count has noise."""
    res = g.gsm("y ~ 1", pd.DataFrame({"y": [400]}), g.Poisson()).fit()
    ends = res.predict(interval="prediction").iloc[0]
    assert_allclose(ends[["lower", "upper"]], stats.nbinom.interval(0.95, 400, 0.5), atol=1)


def test_a_family_that_only_samples_gets_intervals_from_draws():
    class Exponential(g.Family):
        parameters = {"scale": "log"}

        def logpdf(self, y, scale):
            return -np.log(scale) - y / scale

        def sample(self, rng, scale):
            return rng.exponential(scale)

    res = g.gsm("time ~ 1", simulated(), Exponential()).fit()
    ends = res.predict(simulated()[:1], interval="prediction", level=0.5).iloc[0]
    exact = stats.expon.interval(0.5, scale=simulated()["time"].mean())
    assert_allclose(ends[["lower", "upper"]], exact, rtol=0.1)


def test_rows_of_a_new_level_share_one_random_effect():
    res = g.gsm("normal ~ (1 | g)", simulated(), g.Gaussian(sigma=0.01)).fit()
    levels = np.repeat([f"new{i}" for i in range(2_000)], 2)
    pairs = res.simulate({"g": levels}).to_numpy().reshape(-1, 2)
    assert np.std(pairs[:, 0] - pairs[:, 1]) == pytest.approx(0.01 * 2**0.5, rel=0.05)
    assert pairs.std() == pytest.approx(res.variance_components()["sd"].iloc[0], rel=0.05)


def test_simulations_take_the_form_of_the_response():
    table = simulated()
    assert_array_equal(MGCV["cbind"].fit().simulate().sum(axis=1), table["trials"])
    classes = g.gsm("f ~ x0", table, g.Multinomial()).fit().simulate()
    assert set(classes) == {"a", "b", "c"}
    new = table[:3].assign(x0=[0.5, np.nan, 0.2])
    assert MGCV["fx"].fit().simulate(new).isna().tolist() == [False, True, False]


def test_multivariate_simulations_keep_the_correlation():
    res = MGCV["multivariate"].fit()
    new = pd.concat([simulated()] * 10, ignore_index=True)
    correlation = (res.simulate(new) - res.predict(new)).corr().iloc[0, 1]
    assert correlation == pytest.approx(res.residuals("quantile").corr().iloc[0, 1], abs=0.03)


@pytest.mark.parametrize("name", ["multinomial", "cox"])
def test_an_interval_that_has_no_meaning_is_refused(name):
    with pytest.raises(ValueError, match="no interval for one new observation"):
        MGCV[name].fit().predict(interval="prediction")


def test_a_small_lognormal_sample_has_the_interval_of_its_logarithms():
    rng, x = np.random.default_rng(4), np.linspace(0, 1, 10)
    rows, new = {"x": x, "y": rng.lognormal(x, 0.5)}, {"x": [0.5, 1.5]}
    found = g.gsm("y ~ x", rows, g.LogNormal()).fit().predict(new, interval="prediction")
    exact = g.gsm("log(y) ~ x", rows).fit().predict(new, interval="prediction")
    errors = (np.log(found[["lower", "upper"]]) - exact[["lower", "upper"]]).div(
        exact["se"], axis=0
    )
    assert_allclose(errors, 0, atol=0.04)  # a lognormal dispersion is 0.2 short


def test_a_shape_near_its_limit_does_not_widen_the_interval():
    rng = np.random.default_rng(24)
    rows = {"x": (x := rng.random(200)), "y": x + rng.standard_t(100, 200)}
    res, normal = (g.gsm("y ~ x", rows, own).fit() for own in (g.ScaledT(), g.Gaussian()))
    nu = res.summary().constants.loc["nu"]
    assert 100 < nu["estimate"] < nu["se"]
    found, wanted = (own.predict({"x": [0.5]}, interval="prediction") for own in (res, normal))
    assert_allclose(found[["lower", "upper"]], wanted[["lower", "upper"]], atol=0.04)
