"""Spellings that could be misread give the fit of a plain one, or are refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from tests.rows import ROWS


@pytest.mark.parametrize(
    ("given", "plain"),
    [
        ("scale(flag)", "scale(as.numeric(flag))"),
        ("C(relevel(f, 'b'), contr.treatment)", "relevel(f, 'b')"),
        ("factor(relevel(f, 'b'))", "relevel(f, 'b')"),
        ("relevel(C(f, contr.sum), 'a')", "C(f, contr.sum)"),
        ("I(factor(id) %in% c(1:3, 5))", "I(id %in% c(1, 2, 3, 5))"),
        ("s(id, bs='re', by=x > .5 & z > 0)", "s(id, bs='re', by=I(x > .5 & z > 0))"),
    ],
)
def test_a_term(given, plain):
    found, wanted = (g.gsm(f"y ~ {own}", ROWS).fit().coef for own in (given, plain))
    assert_allclose(found, wanted, atol=1e-8)


def test_cbind_keeps_its_order():
    found, wanted = (
        g.gsm(f"cbind({own}, m) ~ x", ROWS, g.Binomial()).fit().coef for own in ("yes=k", "k")
    )
    assert_allclose(found, wanted)


def test_a_guessed_group_is_named():
    with pytest.warns(g.GsmWarning, match="'k' is taken as the group"):
        g.gsm("y ~ s(id, k, bs='re')", ROWS).fit()


def test_a_labelled_penalty_is_matched_to_the_levels():
    labelled = pd.DataFrame(np.diag([1e-3, 1, 1e3]), list("abc"), list("abc"))
    found, wanted = (
        g.gsm("y ~ penalized(f, S, sp=1)", ROWS, objects={"S": own}).fit().predict()
        for own in (labelled.iloc[::-1, ::-1], labelled.to_numpy())
    )
    assert_allclose(found, wanted)


def test_a_column_named_weights_keeps_its_gaps():
    rows = ROWS.assign(weights=ROWS.k.astype("Int64").mask(ROWS.id == 0))
    assert g.gsm("y ~ weights", rows, weights=np.ones(300)).fit().nobs == 285


def test_rows_without_trials_say_nothing_of_the_dispersion():
    padded = pd.concat([ROWS, ROWS.assign(k=0, m=0)])
    found, wanted = (
        g.gsm("cbind(k, m) ~ x", own, g.QuasiBinomial()).fit() for own in (padded, ROWS)
    )
    assert_allclose(found.vcov(), wanted.vcov(), 1e-4)


def test_an_interval_from_zero_holds_the_zeros():
    amount = np.exp(ROWS.y) * (ROWS.k > 2)
    fits = [
        g.gsm(
            "cbind(low, high) ~ 1",
            {"low": np.where(amount < 1.5, own, amount), "high": np.maximum(amount, 1.5)},
            g.Censored(g.Hurdle(g.Gamma(), pi=0.3)),
        ).fit()
        for own in (0, -np.inf)
    ]
    assert fits[0].loglik == pytest.approx(fits[1].loglik)


def test_a_subclass_of_a_wrapper_is_checked_as_ones_own():
    class Doubled(g.ZeroInflated):
        def logpdf(self, y, /, weights, **values):
            return 2 * super().logpdf(y, weights, **values)

    with pytest.raises(ValueError, match="gradient"):
        g.gsm("k ~ x", ROWS, Doubled(g.Poisson())).fit()


def test_angles_keep_their_circle_in_a_state_model():
    angles = np.random.default_rng(1).vonmises(np.where(np.arange(300) // 30 % 2, 2.6, -2.6), 20)
    res = g.gsm("a ~ 1", {"a": angles}, g.HMM(2, g.VonMises())).fit(starts=1)
    assert np.all(np.abs(res.predict()) > 2.9)
    assert np.all(np.abs(res.residuals("response")) < 1.5)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (["y ~ x", "sigma ~ y"], {}, "its own covariate"),
        ("y ~ s(x, by=t) + s(x, by=t2)", {}, "Two terms have the label"),
        ("y ~ ifelse(x > .5, 'a', NA)", {}, "gives NA"),
        ("y ~ s(f, x, bs='sz', xt='ad')", {}, "one penalty"),
        ("cbind(k, m) ~ x", {"family": g.BetaBinomial(), "weights": "w"}, "cannot weight"),
        ("cbind(y, weights) ~ x", {"family": g.MultivariateNormal()}, "cannot be named"),
    ],
)
def test_refusals(formula, options, message):
    rows = ROWS.assign(t=np.where(ROWS.flag, "1", "2"), t2=ROWS.z, weights=ROWS.z).astype(
        {"t": "category"}
    )
    with pytest.raises((g.DataError, g.FormulaError), match=message):
        g.gsm(formula, rows, **options).fit()
