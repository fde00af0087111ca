import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gsmfit as g
from tests.reference.data import simulated


def test_a_linear_model_has_the_classical_tables():
    table = simulated()[:40]
    res = g.gsm("normal ~ f", table).fit()
    classical = stats.f_oneway(*(own for _, own in table.groupby("f")["normal"]))
    assert_allclose(res.summary().terms.loc["f", ["statistic", "p_value"]], classical, rtol=1e-5)
    res = g.gsm("normal ~ z", table).fit()
    line = stats.linregress(table["z"], table["normal"])
    ends = stats.t.interval(0.9, 38, line.slope, line.stderr)
    assert_allclose(res.conf_int(0.9).loc["z"], ends, rtol=1e-5)
    assert_allclose(np.diag(res.vcov()), [line.intercept_stderr**2, line.stderr**2], rtol=1e-5)


def test_errors_with_cut_points_come_from_the_joint_information():
    """With an intercept alone, the estimates are logits of cumulative shares."""
    y = simulated()["grade"].to_numpy()
    report = g.gsm("grade ~ 1", simulated(), g.OrderedLogit()).fit().summary()
    shares = np.cumsum(np.bincount(y))[:-1] / len(y)
    slopes = 1 / (shares * (1 - shares))
    covariance = np.minimum.outer(shares, shares) - np.outer(shares, shares)
    covariance *= np.outer(slopes, slopes) / len(y)
    gaps = np.eye(3) - np.eye(3)[0]
    assert report.parametric["se"].iloc[0] == pytest.approx(covariance[0, 0] ** 0.5, rel=0.01)
    assert_allclose(report.constants["estimate"], gaps @ special.logit(shares) - 1, atol=0.01)
    assert_allclose(report.constants["se"], np.diag(gaps @ covariance @ gaps.T) ** 0.5, rtol=0.01)


@pytest.mark.parametrize("corrected", [False, True])
def test_a_terms_covariance_is_its_block(corrected):
    res = g.gsm(["heavy ~ z + s(x0) + (1 | g)", "sigma ~ 1"], simulated(), g.ScaledT()).fit()
    whole, block = res.vcov(corrected), res.vcov(corrected, term=["s(g)", "z"])
    assert_allclose(block, whole.loc[block.index, block.columns], atol=1e-12)
    assert np.linalg.eigvalsh(whole).min() > 0
