"""Correlated effects, autocorrelation, maps and given penalties, against R."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from tests.reference.correlated import HERE, OBJECTS, rows

STORED = json.loads((HERE / "results/correlated.json").read_text())
ROWS, SOME = rows(), rows()[::30]


def assert_curve(res, theirs, new=SOME, **options):
    band = res.predict(new, type="link", interval="confidence", **options)
    assert np.max(np.abs(band["fit"] - theirs["fit"]) / theirs["se"]) < 0.1
    assert_allclose(band["se"], theirs["se"], 0.02)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("three", "slopes ~ x + (x + z | g)"),
        ("crossed", "slopes ~ x + (x | g) + (z | h)"),
        ("singular", "singular ~ x + (z + x | g)"),
        ("factor", "slopes ~ x + (0 + f | g)"),
    ],
)
def test_lmer(name, formula):
    res, theirs = g.gsm(formula, ROWS).fit(), STORED[name]
    summary, effects = res.summary(), res.random_effects("g")
    assert res.converged and res.reml == pytest.approx(theirs["reml"][0], abs=2e-3)
    assert_allclose(res.variance_components()["sd"], theirs["sd"], atol=1e-3)
    assert_allclose(summary.correlations["estimate"], theirs["cor"], atol=1e-3)
    assert_allclose(summary.parametric[["estimate", "se"]].T, [theirs["coef"], theirs["se"]], 1e-3)
    assert_allclose(effects["fit"][effects["g"].isin([0, 1, 2])], theirs["ranef"], atol=1e-3)
    assert ("is singular" in " ".join(summary.notes)) == bool(theirs["singular"][0])


def test_glmer():
    res, theirs = g.gsm("binary ~ z + (z | g)", ROWS, g.Binomial()).fit(), STORED["binary"]
    spreads = np.log(res.variance_components())
    assert np.all(np.abs(res.coef[:2] - theirs["coef"]) < np.array(theirs["se"]) / 2)
    assert np.all(
        np.abs(spreads["sd"] - np.log(theirs["sd"])) < (spreads["upper"] - spreads["sd"]) / 4
    )


@pytest.mark.parametrize(
    ("name", "terms", "time", "table"),
    [
        ("gls", "x", None, ROWS),
        ("gls", "x", "t", ROWS.sample(frac=1, random_state=0)),
        ("gaps", "x", "t", ROWS[ROWS["z"] < 1]),
        (
            "gaps",
            "x",
            None,
            ROWS.assign(serial=ROWS["serial"].where(ROWS["z"] < 1)).sort_values("t"),
        ),
        ("uneven", "x", "when", ROWS),
        ("lme", "x + (1 | g)", "t", ROWS),
    ],
    ids=["steps", "shuffled", "gaps", "dropped and interleaved", "uneven", "lme"],
)
def test_nlme(name, terms, time, table):
    res, theirs = (
        g.gsm(f"serial ~ {terms}", table, correlation=g.AR1(time, "g")).fit(),
        STORED[name],
    )
    summary = res.summary()
    assert_allclose(
        summary.constants["estimate"][["rho", "sigma"]], theirs["rho"] + theirs["sigma"], 1e-3
    )
    assert_allclose(summary.parametric["estimate"], theirs["coef"], 1e-3)
    assert_allclose(
        summary.parametric["se"], theirs["se"], 5e-3
    )  # ours hold the uncertainty of rho
    assert res.reml == pytest.approx(theirs["reml"][0], abs=1e-3)
    if "whitened" in theirs:
        assert_allclose(res.residuals("whitened")[SOME.index], theirs["whitened"], atol=1e-3)


def test_gamm_and_bam():
    res = g.gsm("serial ~ s(x) + (1 | g)", ROWS, correlation=g.AR1("t", "g")).fit()
    assert res.summary().constants["estimate"]["rho"] == pytest.approx(
        STORED["gamm"]["rho"][0], abs=1e-3
    )
    assert_curve(res, STORED["gamm"], exclude="s(g)")
    assert_curve(
        g.gsm("serial ~ s(x)", ROWS, correlation=g.AR1(None, "g", 0.6)).fit(), STORED["bam"]
    )


@pytest.mark.parametrize("term", ["ar1(t | g)", "ar1(0 + factor(t) | g)"])
def test_glmmtmb(term):
    res, theirs = g.gsm(f"count ~ z + {term}", ROWS, g.Poisson()).fit(), STORED["latent"]
    assert_allclose(
        res.variance_components()[["sd", "rho"]].iloc[0], theirs["sd"] + theirs["rho"], atol=0.02
    )
    assert np.all(np.abs(res.coef[:2] - theirs["coef"]) < np.array(theirs["se"]) / 4)
    assert_allclose(res.summary().parametric["se"], theirs["se"], 0.05)


@pytest.mark.parametrize(
    ("name", "column", "k"),
    [("small", "small", -1), ("reduced", "small", 12), ("large", "large", -1)],
)
def test_markov_random_field(name, column, k):
    formula = f"{column}_y ~ s({column}, bs='mrf', k={k}, xt=list(nb={column}))"
    res = g.gsm(formula, ROWS, g.Poisson(), objects=OBJECTS).fit(posterior="mode")
    assert_curve(res, STORED[name], pd.DataFrame({column: [*SOME[column], "r2_2"]}))
    assert res.predict(type="terms").mean().item() == pytest.approx(0, abs=1e-3)


def test_adaptive():
    assert_curve(g.gsm("spike ~ s(x, bs='ad')", ROWS).fit(), STORED["adaptive"])


def test_penalized():
    formula = "weighed ~ penalized(cbind(c0, c1, c2, c3, c4, c5), S1, S2)"
    res = g.gsm(formula, ROWS, objects=OBJECTS).fit()
    assert_curve(res, STORED["penalized"])
    matrix = {"weighed": ROWS["weighed"], "X": ROWS.filter(regex=r"c\d").to_numpy()}
    again = g.gsm("weighed ~ penalized(X, S1, S2)", matrix, objects=OBJECTS).fit()
    assert_allclose(again.predict(), res.predict())
