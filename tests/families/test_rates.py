"""A Poisson rate with its exposure as the weight is the count with an offset."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gsmfit as g

rng = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": rng.random(400), "years": rng.uniform(0.1, 3, 400)})
ROWS["claims"] = rng.poisson(ROWS.years * np.exp(np.sin(5 * ROWS.x)))


def test_every_answer_is_that_of_the_counts():
    count = g.gsm("claims ~ s(x) + offset(log(years))", ROWS, g.Poisson()).fit()
    rate = g.gsm("I(claims / years) ~ s(x)", ROWS, g.Poisson(), weights="years").fit()
    rate.save(file := io.BytesIO(), data=True)
    for res in (rate, g.load(io.BytesIO(file.getvalue()), family=g.Poisson()).update()):
        assert repr(res.family) == "Poisson()"
        assert_allclose([res.loglik, res.caic()], [count.loglik, count.caic()], rtol=1e-6)
        assert_allclose(res.predict() * ROWS.years, count.predict(), rtol=1e-4)
        assert_allclose(res.quantiles(0.9).iloc[:, 0] * ROWS.years, count.quantiles(0.9)[0.9])
        assert_allclose(res.simulate() * ROWS.years, count.simulate())
        assert_allclose(res.rootogram(), count.rootogram(), rtol=1e-3)
        for type in ("quantile", "deviance", "pearson"):
            assert_allclose(res.residuals(type), count.residuals(type), atol=1e-3)


def test_the_shares_of_variance_are_those_of_the_counts():
    rows = ROWS.assign(g=(ROWS.x * 12).astype(int))
    count = g.gsm("claims ~ x + (1 | g) + offset(log(years))", rows, g.Poisson()).fit()
    rate = g.gsm("I(claims / years) ~ x + (1 | g)", rows, g.Poisson(), weights="years").fit()
    assert rate.summary().icc == pytest.approx(count.summary().icc, rel=1e-3)


@pytest.mark.parametrize("response", ["I(claims / years)", "rate"])
def test_rates_that_are_all_whole(response):
    rows = ROWS.assign(years=np.resize([0.25, 0.5, 1], 400)).eval("rate = claims / years")
    count = g.gsm("claims ~ x + offset(log(years))", rows, g.Poisson()).fit()
    rate = g.gsm(f"{response} ~ x", rows, g.Poisson(), weights="years").fit()
    assert rate.loglik == pytest.approx(count.loglik)
    weighted = g.gsm("claims ~ x", rows, g.Poisson(), weights="years").fit()
    densities = stats.poisson.logpmf(rows.claims, weighted.predict())
    assert weighted.loglik == pytest.approx(rows.years @ densities)


def test_a_rate_that_a_file_has_rounded():
    rows = ROWS.assign(rate=(ROWS.claims / ROWS.years).round(4))
    count = g.gsm("claims ~ x + offset(log(years))", ROWS, g.Poisson()).fit()
    rate = g.gsm("rate ~ x", rows, g.Poisson(), weights="years").fit()
    assert_allclose(rate.residuals("quantile"), count.residuals("quantile"), atol=1e-3)


@pytest.mark.parametrize(
    ("family", "weights"),
    [(g.Poisson(), None), (g.Poisson(), "x"), (g.NegativeBinomial(), "years")],
)
def test_other_fractions_are_refused(family, weights):
    with pytest.raises(g.DataError, match=r"outside the support.*offset\(log\(exposure\)\)"):
        g.gsm("I(claims / years) ~ 1", ROWS, family, weights=weights).fit()
