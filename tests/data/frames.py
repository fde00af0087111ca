"""A small tidy table for the tests to spoil, and a check that two fits are the same."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from gsmfit import gsm


def tidy(n=150, seed=0):
    rng = np.random.default_rng(seed)
    df = pd.DataFrame(
        {
            "x": rng.random(n),
            "z": rng.uniform(0.5, 2, n),
            "g": rng.choice(["a", "b", "c"], n).astype(object),
            "h": rng.choice(["u", "v"], n).astype(object),
            "id": rng.permutation(n) % 8,
            "w": rng.uniform(0.5, 2, n),
        }
    )
    signal = np.sin(6 * df.x) + 0.5 * df.z + 0.7 * (df.g == "b") + rng.normal(0, 0.5, 8)[df.id]
    return df.assign(
        y=signal + rng.normal(0, 0.3, n),
        count=rng.poisson(np.exp(signal)),
        hit=signal + rng.logistic(size=n) > 1,
    )


def fit(formula, data, family=None, **options):
    return gsm(formula, data, family, **options).fit()


def assert_same_fit(a, b, tol=1e-7):
    """Compare the fitted values, their intervals and the degrees of freedom, row by row."""
    assert a.nobs == b.nobs
    assert_allclose(a.edf, b.edf, rtol=10 * tol)
    first, second = (own.predict(interval="confidence").to_numpy() for own in (a, b))
    assert_allclose(first, second, rtol=tol, atol=tol)
