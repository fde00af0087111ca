"""The summary's deviance explained and adjusted R squared."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gsmfit as g
from gsmfit.base.partitions import PIECE_ROWS
from tests.reference.data import simulated


def shares(formula, family=None, table=None, **options):
    table = simulated() if table is None else table
    summary = g.gsm(formula, table, family, **options).fit(starts=0).summary()
    return summary.deviance_explained, summary.adjusted_r_squared


@pytest.mark.parametrize(("shift", "unit"), [(0, 1), (1e6, 1), (0, 1e-9)])
def test_a_line_explains_its_squared_correlation(shift, unit):
    table = simulated()
    count, square = len(table), stats.linregress(table["x0"], table["normal"]).rvalue ** 2
    found = shares("normal ~ x0", table=table.assign(normal=shift + unit * table["normal"]))
    assert_allclose(found, [square, 1 - (1 - square) * (count - 1) / (count - 2)], atol=1e-9)


def test_the_null_model_has_the_offset_over_many_pieces():
    rng, count = np.random.default_rng(0), 2 * PIECE_ROWS + 7
    x, exposure = np.sort(rng.random(count)), rng.lognormal(0, 2, count)
    y = rng.poisson(exposure * np.exp(x))
    res = g.gsm("y ~ x + offset(log(v))", {"x": x, "v": exposure, "y": y}, g.Poisson()).fit()
    left, null = (
        special.kl_div(y, mu).sum() for mu in (res.predict(), exposure * y.sum() / exposure.sum())
    )
    assert res.summary().deviance_explained == pytest.approx(1 - left / null, abs=1e-9)


def test_an_intercept_explains_nothing():
    assert_allclose(shares("count ~ 1", g.NegativeBinomial()), 0, atol=1e-7)


def test_a_family_of_ones_own_gets_the_same():
    class Counts(g.Family):
        parameters = {"rate": "log"}

        def logpdf(self, y, rate):
            return stats.poisson.logpmf(y, rate)

        def mean(self, rate):
            return rate

    formula = "exposed ~ offset(log(w)) + s(x0)"
    assert_allclose(shares(formula, Counts()), shares(formula, g.Poisson()), atol=1e-6)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        (["normal ~ x0", "sigma ~ x1"], g.Gaussian()),
        ("count ~ x0", g.ZeroInflatedPoisson()),
        ("grade ~ x0", g.OrderedLogit()),
        ("binary ~ x0", g.Multinomial()),
        ("Surv(time, status) ~ x0", g.Cox()),
        ("extreme ~ x0", g.Family.from_scipy(stats.gumbel_r)),
    ],
)
def test_other_models_show_neither(formula, family):
    summary = g.gsm(formula, simulated(), family).fit().summary()
    assert np.isnan([summary.deviance_explained, summary.adjusted_r_squared]).all()
    assert "explained" not in str(summary) and "R-squared" not in str(summary)


def test_the_text_shows_both():
    summary = g.gsm("normal ~ s(x0)", simulated()).fit().summary()
    assert (
        f"deviance explained {100 * summary.deviance_explained:.1f}%, "
        f"adjusted R-squared {summary.adjusted_r_squared:.3f}\n"
    ) in str(summary)
