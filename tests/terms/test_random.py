"""Random terms against the mixed model's marginal form, and their spellings against each other."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

from gsmfit import DataError, GsmWarning, gsm
from tests.data.frames import assert_same_fit, fit, tidy

DF = tidy()


def dummies(column):
    return pd.get_dummies(column).to_numpy(float)


@pytest.mark.parametrize(
    ("lme4", "mgcv"),
    [
        ("(1 | id)", 's(id, bs="re")'),
        ("(1 | id)", 's(factor(id), bs="re")'),
        ("(0 + x | id)", 's(x, id, bs="re")'),
        ("(x - 1 | id)", 's(id, x, bs="re")'),
        ("(x || id)", 's(id, bs="re") + s(x, id, bs="re")'),
        ("(1 + x + z || g)", 's(g, bs="re") + s(x, g, bs="re") + s(z, g, bs="re")'),
        ("(1 | g/id)", 's(g, bs="re") + s(g, factor(id), bs="re")'),
        ("(1 | g:h)", 's(interaction(g, h), bs="re")'),
    ],
)
def test_spellings_agree(lme4, mgcv):
    assert_same_fit(fit(f"y ~ z + {lme4}", DF), fit(f"y ~ z + {mgcv}", DF), 1e-6)


@pytest.mark.parametrize("levels", [8, 120])  # the larger is stored level by level
def test_intercepts_and_slopes_are_the_best_linear_predictors(levels):
    df = tidy(480).assign(id=np.arange(480) % levels)
    df["y"] += np.random.default_rng(1).normal(size=levels)[df.id] * df.x
    res = fit("y ~ z + (x || id)", df)
    sd, sigma = res.variance_components().sd, res.parameters().sigma.iloc[0]
    X, Z = np.column_stack([np.ones(480), df.z]), dummies(df.id)
    shared = Z @ Z.T * (sd.iloc[0] ** 2 + sd.iloc[1] ** 2 * np.outer(df.x, df.x))
    precision = np.linalg.inv(shared + sigma**2 * np.eye(480))
    beta = np.linalg.solve(X.T @ precision @ X, X.T @ precision @ df.y)
    assert_allclose(res.coef[:2], beta, atol=1e-5)
    assert_allclose(res.predict(), X @ beta + shared @ precision @ (df.y - X @ beta), atol=1e-5)


def test_a_random_smooth_is_a_spline_per_level_with_two_shared_penalties():
    k, model = 6, gsm('y ~ s(x, id, bs="fs", k=6)', DF)
    res = model.fit(sp={"s(x,id)1": 3.0, "s(x,id)2": 0.7})
    low, high = DF.x.min(), DF.x.max()
    low, high = low - 0.001 * (high - low), high + 0.001 * (high - low)
    knots = low + (high - low) / (k - 3) * np.arange(-3, k + 1)
    basis = BSpline.design_matrix(DF.x, knots, 3).toarray()
    differences = np.diff(np.eye(k), axis=0)
    shape = differences.T @ differences
    penalty = 3.0 * shape / np.abs(shape).sum(axis=0).max() + 0.7 * np.ones((k, k)) / k
    Z = (dummies(DF.id)[:, :, None] * basis[:, None, :]).reshape(len(DF), -1)
    X, S = np.column_stack([np.ones(len(DF)), Z]), np.pad(np.kron(np.eye(8), penalty), (1, 0))
    variance = res.parameters().sigma.iloc[0] ** 2
    assert_allclose(
        res.predict(), X @ np.linalg.solve(X.T @ X + variance * S, X.T @ DF.y), atol=1e-5
    )


def test_a_group_cannot_be_fractions():
    with pytest.raises(DataError, match=r"needs a group.*factor\(x\)"):
        fit('y ~ s(x, bs="re")', DF)


def test_whole_numbers_beside_a_factor_are_a_slope_with_a_warning():
    with pytest.warns(GsmWarning, match=r"'id'.*slope.*factor\(id\)"):
        res = fit('y ~ s(g, id, bs="re")', DF)
    assert_same_fit(res, fit("y ~ (0 + id | g)", DF))
