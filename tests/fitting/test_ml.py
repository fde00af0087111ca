"""`criterion="ml"`, against dense algebra and a general optimizer."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gsmfit as g

rng = np.random.default_rng(0)
LEVEL, X = np.arange(120) // 8, rng.normal(size=120)
Z, FIXED = np.eye(15)[LEVEL], np.column_stack([np.ones(120), X])
ETA = 0.4 * X + rng.normal(0, 0.8, 15)[LEVEL]
ROWS = {"g": LEVEL, "x": X, "y": rng.normal(ETA), "count": rng.poisson(np.exp(ETA))}


def highest(loglik, size):
    found = optimize.minimize(lambda v: -loglik(v), np.zeros(size), method="BFGS")
    return found.x, -found.fun


def test_a_linear_mixed_model_has_its_exact_likelihood():
    def loglik(v):
        covariance = np.exp(2 * v[2]) * Z @ Z.T + np.exp(2 * v[3]) * np.eye(120)
        return stats.multivariate_normal.logpdf(ROWS["y"], FIXED @ v[:2], covariance)

    best, height = highest(loglik, 4)
    res = g.gsm("y ~ x + (1 | g)", ROWS).fit(criterion="ml")
    assert res.reml == pytest.approx(height, abs=1e-6)
    assert_allclose([*res.coef[:2], np.log(res.variance_components()["sd"].item())], best[:3], 1e-3)
    assert ", ML -" in str(res.summary())


def test_fixed_effects_maximize_laplace_s_approximation():
    def loglik(v):
        effects, precision = np.zeros(15), np.exp(-2 * v[2])
        for _ in range(30):
            mean = np.exp(FIXED @ v[:2] + Z @ effects)
            step = ((ROWS["count"] - mean) @ Z - precision * effects) / (mean @ Z + precision)
            effects += np.clip(step, -1, 1)
        cost = precision * effects @ effects + np.log1p(mean @ Z / precision).sum()
        return stats.poisson.logpmf(ROWS["count"], mean).sum() - cost / 2

    best, height = highest(loglik, 3)
    model = g.gsm("count ~ x + (1 | g)", ROWS, g.Poisson())
    res, averaged = (model.fit(criterion="ml", posterior=way) for way in ("mode", "averaged"))
    assert res.reml == pytest.approx(height, abs=1e-6)
    assert_allclose(res.coef[:2], best[:2], atol=1e-4)
    assert averaged.reml == pytest.approx(height, abs=0.1)


def test_without_a_penalty_it_is_the_likelihood():
    res = g.gsm("y ~ x", ROWS).fit(criterion="ml")
    assert res.reml == pytest.approx(res.loglik)
    assert res.parameters()["sigma"].iloc[0] == pytest.approx(
        res.residuals("response").std(ddof=0), 1e-5
    )


def test_it_is_kept_by_refits_and_files():
    res = g.gsm("y ~ x + (1 | g)", ROWS).fit(criterion="ml")
    res.save(file := io.BytesIO(), data=True)
    for again in res.refine(), g.load(io.BytesIO(file.getvalue())).update():
        assert again.reml == pytest.approx(res.reml, abs=1e-6)
    assert res.update(criterion="reml").reml < res.reml - 1
    with pytest.raises(ValueError, match="criterion"):
        res.update(criterion="gcv")
