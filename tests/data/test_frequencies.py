"""Each row stands for as many as its frequency says."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit as g


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(0), 120
    rows = pd.DataFrame({"x": rng.random(n), "g": np.arange(n) // 4, "n": rng.integers(4, size=n)})
    rows["y"] = rng.normal(np.sin(4 * rows["x"]) + rng.normal(size=n)[rows["g"]])
    rows = rows.assign(time=np.ceil(4 * np.exp(rows["y"])), event=rng.random(n) < 0.8)
    return rows.assign(w=rng.uniform(1, 2, n), site=rows["g"] % 25).set_axis(1000 - np.arange(n))


def repeated(table):
    return table.loc[table.index.repeat(table["n"])]


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("y ~ s(x, k=5) + (1 | g)", g.Gaussian(), {"weights": "w"}),
        ("I(y > 0) ~ scale(x) + (1 | g)", g.Binomial(), {}),
        ("Surv(time, event) ~ ns(x, df=2)", g.Cox(), {}),
        ("y ~ x", g.Gaussian(), {"correlation": g.AR1()}),
    ],
)
def test_the_fit_is_that_of_repeated_rows(table, formula, family, options):
    res = g.gsm(formula, table, family, frequencies="n", **options).fit()
    wanted = g.gsm(formula, repeated(table), family, **options).fit()
    res.save(file := io.BytesIO(), data=True)
    for found in (res, res.update(), g.load(io.BytesIO(file.getvalue())).update()):
        assert found.nobs == table["n"].sum() and found.reml == pytest.approx(wanted.reml)
        assert_allclose(found.summary().parametric, wanted.summary().parametric, 2e-3)
    assert_allclose(res.contrast("x", new=table), wanted.contrast("x"), 1e-6)
    assert res.marginal_loglik() == pytest.approx(wanted.marginal_loglik())


def test_answers_by_row_have_one_for_each_row_of_the_table(table):
    res = g.gsm("y ~ x", table, weights=table["w"], frequencies="n").fit()
    wanted, used = g.gsm("y ~ x", repeated(table), weights="w").fit(), table.index[table["n"] > 0]
    for name in ("predict", "residuals", "loo", "logpdf", "parameters", "model_matrix"):
        found = getattr(res, name)()
        assert found.index.equals(used)
        assert_allclose(found.loc[repeated(table).index], getattr(wanted, name)())
    for cluster in ("rows", "site"):
        assert_allclose(res.vcov(cluster=cluster), wanted.vcov(cluster=cluster))
    assert len(res.simulate()) == res.nobs


def test_a_dot_leaves_them_out_and_a_gap_drops_its_row(table):
    rows = table[["y", "x", "n"]].assign(n=table["n"].mask(table.index == 1000))
    res = g.gsm("y ~ .", rows, frequencies="n").fit()
    assert list(res.coef.index) == ["(Intercept)", "x"] and res.nobs == rows["n"].sum()
    assert "1 dropped for missing" in str(res.summary())


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (1.5, "'n' is no count"),
        (-1, "'n' is no count"),
        (np.inf, "'n'"),
        ("many", "'n'"),
        (0, "frequency above zero"),
        (1e12, "120,000,000,000,000 rows that 'n' stands for"),
    ],
)
def test_what_is_no_count_is_refused(table, counts, message):
    with pytest.raises(g.DataError, match=message):
        g.gsm("y ~ x", table.assign(n=counts), frequencies="n").fit()


def test_they_are_named(table):
    with pytest.raises(TypeError, match="names a column"):
        g.gsm("y ~ x", table, frequencies=table["n"])
    with pytest.raises(ValueError, match="'count'"):
        g.gsm("y ~ x", table, frequencies="count").fit()
