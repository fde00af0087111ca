"""Data in awkward partitions, and the comparison of a fit to them with that in memory."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gsmfit import gsm

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")

CUTS = 0, 0.001, 0.3, 0.3, 0.42, 1, 1  # the first partition is empty; so are two more


def partitioned(table, cuts=CUTS, change=lambda part: part):
    """Cut a table at shares of its rows."""
    ends = [0, *(round(cut * len(table)) for cut in cuts)]
    parts = [change(table.iloc[a:b]) for a, b in pairwise(ends)]
    return dd.from_map(lambda i: parts[i], range(len(parts)), meta=parts[0], enforce_metadata=False)


def rows(n=1500, seed=0):
    """The levels of `g` and of `id`, and the range of `day`, differ between the partitions."""
    rng = np.random.default_rng(seed)
    x, z, u = rng.random((3, n))
    late = np.arange(n) > n / 2
    g = np.where(late, rng.choice(["a", "b", "c"], n), rng.choice(["b", "d"], n))
    group = np.sort(rng.integers(120, size=n))
    eta = np.sin(5 * x) + z * (1 - 2 * u) + 0.3 * (g == "b") + rng.normal(0, 0.4, 120)[group]
    eta += np.cos(np.arange(n) * 6 / n) / 2 + np.cos(5 * z) / 2
    table = pd.DataFrame({"x": x, "z": z, "u": u, "g": g, "id": group, "eta": eta})
    table.index = pd.RangeIndex(7, 7 + n)
    return table.assign(
        h=rng.choice(["p", "q"], n),
        site=rng.integers(110, size=n),
        day=pd.date_range("2021-03-01", periods=n, freq="7h", tz="Asia/Tokyo")[::-1],
        w=rng.integers(4, size=n),
        gappy=np.where((rng.random(n) < 0.1) | (np.arange(n) < 5), np.nan, z),
        y=rng.normal(eta, 0.3 * np.exp(z / 2)),
        y2=rng.normal(np.sin(4 * z), 0.5),
        count=rng.poisson((1 + u) * np.exp(eta) * rng.gamma(4, 0.25, n)),
        size=rng.gamma(3, np.exp(eta) / 3),
        rain=rng.gamma(rng.poisson(np.exp(eta)), 0.8),
        share=rng.beta(5 * np.exp(eta / 2), 5),
        yes=rng.logistic(eta) > 0,
        wild=eta + rng.standard_t(4, n),
        grade=np.digitize(rng.logistic(2 * eta), [-1, 1]),
    )


def assert_same(found, expected, tolerance=1e-5):
    assert found.converged and expected.converged and found.nobs == expected.nobs
    assert list(found.coef.index) == list(expected.coef.index)
    assert_allclose(found.coef, expected.coef, rtol=0, atol=tolerance)
    errors = (np.sqrt(np.diag(own.vcov())) for own in (found, expected))
    assert_allclose(*errors, rtol=tolerance)
    assert_allclose([found.edf, found.loglik], [expected.edf, expected.loglik], 0, tolerance)


def fit_both(formula, table, family=None, data=None, options=None, **model):
    """Fit in partitions and in memory, check that the fits agree, and return them."""
    both = [
        gsm(formula, own, family, **model).fit(**options or {})
        for own in (partitioned(table) if data is None else data, table)
    ]
    assert_same(*both)
    return both


def series(lengths=(40, 1, 130, 79, 150, 200), seed=0):
    """Series of a two-state chain, and the cuts that keep each in one partition."""
    rng, n = np.random.default_rng(seed), sum(lengths)
    state, x, group = np.cumsum(rng.random(n) < 0.12) % 2, rng.random(n), rng.integers(55, size=n)
    y = rng.normal(3 * state + np.sin(5 * x) + rng.normal(0, 0.3, 55)[group], 0.5)
    y[rng.random(n) < 0.03], y[lengths[0]] = np.nan, np.nan
    who = np.repeat([f"s{i}" for i in range(len(lengths))], lengths)
    cuts = np.cumsum(lengths)[[0, 1, 1, 3, -1]] / n
    return pd.DataFrame({"who": who, "x": x, "g": group, "y": y}), cuts
