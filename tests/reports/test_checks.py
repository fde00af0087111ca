import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, special, stats

import gsmfit as g
from tests.reference.cases import FAMILIES, MGCV
from tests.reference.data import simulated


@pytest.fixture(scope="module")
def wavy():
    rng = np.random.default_rng(0)
    x, z, noise = *rng.uniform(size=(2, 500)), rng.normal(0, 0.3, 500)
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "curve": np.sin(6 * x) + 0.5 * np.sin(25 * x) + noise,
            "surface": np.sin(7 * x) * np.cos(7 * z) + 2 * (x - z) ** 2 + noise,
            "drifting": np.sin(6 * x) + signal.lfilter([1], [1, -0.6], noise),
        }
    )


@pytest.mark.parametrize(
    ("formula", "small", "large"),
    [("curve ~ s(x, k={})", 6, 25), ("surface ~ s(x, z, k={})", 8, 60)],
)
def test_a_small_basis_is_found(wavy, formula, small, large):
    cramped, roomy = (g.gsm(formula.format(k), wavy).fit().check() for k in (small, large))
    assert cramped.basis["k_index"].iloc[0] < 0.8
    assert "may be too small" in str(cramped)
    assert roomy.basis["p_value"].iloc[0] > 0.05
    assert not roomy.notes


def test_autocorrelation_is_found(wavy):
    found = g.gsm("drifting ~ s(x)", wavy).fit().check()
    assert_allclose(found.autocorrelation[:3], 0.6 ** np.arange(1, 4), atol=0.08)
    assert "correlated residuals" in found._repr_html_()


@pytest.mark.parametrize("name", [*FAMILIES, "by_ordered", "rain"])
def test_every_family_can_be_checked(name):
    res = MGCV[name].fit()
    found = res.check()
    assert found.converged
    assert_allclose(found.basis["edf"], res.summary().smooth["edf"][found.basis.index])
    assert found.basis["k_index"].between(0.6, 1.2).all()


def test_deviance_residuals_of_a_family_that_gives_only_its_density():
    class Counts(g.Family):
        parameters = {"mu": "log"}

        def logpdf(self, y, mu):
            return stats.poisson.logpmf(y, mu)

    res, y = g.gsm("count ~ x0", simulated(), Counts()).fit(), simulated()["count"]
    mu = res.predict()
    exact = np.sign(y - mu) * np.sqrt(2 * (special.xlogy(y, y / mu) - y + mu))
    assert_allclose(res.residuals(), exact, atol=1e-6)
    with pytest.raises(NotImplementedError, match="`cdf`"):
        res.residuals("quantile")


def test_quantile_residuals_of_counts_fall_within_their_step():
    res, y = MGCV["offset"].fit(), simulated()["exposed"]
    uniform, fitted = special.ndtr(res.residuals("quantile")), stats.poisson(res.predict())
    assert np.all((fitted.cdf(y - 1) <= uniform + 1e-12) & (uniform <= fitted.cdf(y) + 1e-12))
    assert not res.residuals("quantile", seed=1).equals(res.residuals("quantile", seed=2))


def test_working_residuals_are_on_the_link_scale():
    res, y = MGCV["offset"].fit(), simulated()["exposed"]
    assert_allclose(res.residuals("working"), y / res.predict() - 1)


def test_residuals_stay_aligned_with_new_rows():
    res, new = (
        MGCV["weights"].fit(),
        simulated()[5:8].assign(x0=lambda t: t["x0"].mask(t.index == 6)),
    )
    assert_allclose(res.residuals(new=new), res.residuals()[5:8].mask(new["x0"].isna()))


def test_a_wrong_type_is_refused():
    res = MGCV["fx"].fit()
    with pytest.raises(ValueError, match="pearson"):
        res.residuals("person")
    with pytest.raises(ValueError, match="belong to Cox"):
        res.residuals("martingale")
