"""Leave-one-out densities, against refitting without each row."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gsmfit as g
from benchmarks import brute_force

rng = np.random.default_rng(0)
X, LEVEL = rng.random(60), np.arange(60) // 3
ETA = np.sin(5 * X) + rng.normal(0, 0.7, 20)[LEVEL]
ROWS = pd.DataFrame(
    {"x": X, "g": LEVEL, "normal": rng.normal(ETA, 0.5), "count": rng.poisson(np.exp(ETA + 1))}
)


def left_out(formula, family, logpdf, **options):
    model, z = g.gsm(formula, family=family), np.linspace(-6, 6, 241)
    res, found = model.fit(ROWS, **options), []
    for i in ROWS.index:
        rest = model.fit(ROWS.drop(i), sp=res.sp, **options)
        band = rest.predict(ROWS.loc[[i]], type="link", interval="confidence").iloc[0]
        values = logpdf(ROWS.loc[i], band["fit"] + band["se"] * z)
        found.append(special.logsumexp(values, b=stats.norm.pdf(z) * (z[1] - z[0])))
    return res.loo(), np.array(found)


def test_it_is_exact_for_a_known_variance():
    ours, wanted = left_out(
        "normal ~ x + (1 | g)",
        g.Gaussian(sigma=0.5),
        lambda row, eta: stats.norm.logpdf(row["normal"], eta, 0.5),
    )
    assert_allclose(ours, wanted, atol=1e-6)


def test_counts_by_sites():
    ours, wanted = left_out(
        "count ~ x + (1 | g)",
        g.Poisson(),
        lambda row, eta: stats.poisson.logpmf(row["count"], np.exp(eta)),
        posterior="averaged",
        gamma=1 + 1e-9,  # with which the levels are not integrated
    )
    # Without a row the sites of its neighbours would change too, which loo() leaves out.
    assert_allclose(ours, wanted, rtol=0.06)
    assert ours.sum() == pytest.approx(wanted.sum(), abs=1)


def test_counts_whose_levels_are_integrated():
    res = g.gsm("count ~ x + (1 | g)", ROWS, g.Poisson()).fit(posterior="averaged")
    sd, root = res.variance_components()["sd"].iloc[0], np.linalg.cholesky(res.vcov().iloc[:2, :2])
    z, log_weights = brute_force.grid(1, 141)
    steps = brute_force.grid(2, 21, 6.0)[0]
    eta = np.column_stack([np.ones(60), X]) @ (res.coef[:2].to_numpy()[:, None] + root @ steps)
    rows = stats.poisson.logpmf(
        ROWS[["count"]].to_numpy()[..., None], np.exp(eta[..., None] + sd * z)
    )
    terms = rows.reshape(20, 3, *rows.shape[1:]).sum(axis=1) + log_weights
    levels, without = (
        special.logsumexp(terms, axis=2),
        special.logsumexp(terms[LEVEL] - rows, axis=2),
    )
    whole = levels.sum(axis=0)
    wanted = special.logsumexp(whole) - special.logsumexp(whole - levels[LEVEL] + without, axis=1)
    assert_allclose(res.loo(), wanted, rtol=0.01)


def test_compare_ranks_by_it():
    line, curve = (g.gsm(f"normal ~ {own} + (1 | g)", ROWS).fit() for own in ("x", "s(x)"))
    table, gap = g.compare(line=line, curve=curve, by="loo"), curve.loo() - line.loo()
    assert list(table.index) == ["curve", "line"]
    assert_allclose(table.loc["line", ["delta", "se"]], [gap.sum(), gap.std() * np.sqrt(60)])
    assert set(g.compare(by=line, other=curve).index) == {"by", "other"}


def test_rows_that_cannot_be_left_out():
    with pytest.warns(g.GsmWarning, match="alone decides"):
        found = g.gsm("normal ~ f", ROWS.assign(f=ROWS.index == 0)).fit().loo()
    assert list(found.index[found.isna()]) == [0]
    with pytest.raises(ValueError, match="depend on each other"):
        g.gsm("Surv(x, count > 1) ~ normal", ROWS, g.Cox()).fit().loo()
