"""Averaging over the posterior, against quadrature, dense algebra and the joint sampler."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import gsmfit as g
from gsmfit.likelihood.moments import grid, match_moments
from gsmfit.likelihood.quadrature import cubature

FORMULA = "y ~ x + (1 | g)"
SITES = {"gamma": 1 + 1e-9}  # with which the levels are not integrated, and nothing else changes


@cache
def grouped(kind, size=4, n=1600):
    rng, level = np.random.default_rng(3), np.arange(n) // size
    x = rng.normal(size=n)
    eta = x + rng.normal(0, 1.5, n)[level]
    y = rng.random(n) < special.expit(eta) if kind == "binary" else rng.poisson(np.exp(eta - 2))
    return pd.DataFrame({"y": y.astype(int), "x": x, "g": level})


@cache
def binary():
    return g.gsm(FORMULA, grouped("binary"), g.Binomial()).fit(**SITES)


def by_quadrature(table, logpdf):
    """Return the maximum likelihood intercept, slope and log sd, their errors, and the maximum."""
    z = np.linspace(-6, 6, 601)
    weights = stats.norm.pdf(z) * (z[1] - z[0])
    y, x = (table[name].to_numpy().reshape(table["g"].nunique(), -1, 1) for name in "yx")

    def loss(p):
        by_level = logpdf(y, p[0] + p[1] * x + np.exp(p[2]) * z).sum(axis=1)
        return -special.logsumexp(by_level, b=weights, axis=1).sum()

    best, steps = optimize.minimize(loss, [0, 1, 0.3]), np.eye(3) * 1e-3
    hessian = [
        [
            loss(best.x + a + b)
            - loss(best.x + a - b)
            - loss(best.x - a + b)
            + loss(best.x - a - b)
            for a in steps
        ]
        for b in steps
    ]
    return best.x, np.sqrt(np.linalg.inv(np.array(hessian) / 4e-6).diagonal()), -best.fun


def best_bound(rows, logpdf, beta, sd):
    """Return the greatest E ℓ − KL over a normal posterior for each level, by search on a grid."""
    z, weights = special.roots_hermitenorm(15)
    m, s = np.linspace(-6, 6, 121)[:, None], np.geomspace(0.05, 2, 30)
    divergence = np.log(sd / s) + (s**2 + m**2) / (2 * sd**2) - 0.5
    nodes, total = m[..., None] + s[:, None] * z, 0.0
    for _, own in rows.groupby("g"):
        fixed = beta[0] + beta[1] * own["x"]
        loglik = sum(logpdf(y, eta + nodes) for y, eta in zip(own["y"], fixed, strict=True))
        total += (loglik @ weights / weights.sum() - divergence).max()
    return total


@pytest.mark.parametrize(
    ("kind", "family", "logpdf"),
    [
        ("binary", g.Binomial(), lambda y, eta: y * eta - np.logaddexp(0, eta)),
        ("counts", g.Poisson(), lambda y, eta: y * eta - np.exp(eta) - special.gammaln(y + 1)),
    ],
)
@pytest.mark.slow
def test_estimates_errors_and_evidence_match_quadrature(kind, family, logpdf):
    res = g.gsm(FORMULA, grouped(kind), family).fit(**SITES)
    wanted, errors, height = by_quadrature(grouped(kind), logpdf)
    sd, table = np.log(res.variance_components().iloc[0]), res.summary().parametric
    assert res.posterior == "averaged" and res.converged
    assert np.all(np.abs([*table["estimate"], sd["sd"]] - wanted) < 0.5 * errors)
    assert_allclose([*table["se"], (sd["upper"] - sd["sd"]) / 1.96], errors, rtol=0.1)
    volume = np.linalg.slogdet(2 * np.pi * res.vcov(term=["(Intercept)", "x"]))[1] / 2
    # Expectation propagation understates the evidence, but less than the variational bound does.
    bound = best_bound(grouped(kind), logpdf, table["estimate"].to_numpy(), np.exp(sd["sd"]))
    assert bound < res.reml - volume < height


def test_the_mode_is_biased_and_only_the_average_says_that_it_is_one():
    mode = g.gsm(FORMULA, grouped("binary"), g.Binomial()).fit(posterior="mode")
    assert mode.posterior == "mode" and mode.coef["x"] < 0.9 * binary().coef["x"]
    assert "averaged" in str(binary().summary()) and "averaged" not in str(mode.summary())


def test_a_site_matches_the_moments_of_the_tilted_density():
    ((z, weights), _, statistics, stencil), found = grid(1), np.empty((3, 1))

    def loglik(u):
        return -np.logaddexp(0, 0.3 - 0.9 * u)

    match_moments(loglik(z), statistics, stencil, weights, found)
    _, a, b = found[:, 0]
    moments = [
        integrate.quad(
            lambda u, k=k: u**k * np.exp(loglik(u) - a * u + (b - 1) * u**2 / 2), -12, 12
        )[0]
        for k in range(3)
    ]
    assert_allclose(np.array(moments) / moments[0], [1, 0, 1], atol=1e-5)


@pytest.mark.parametrize("dimension", [2, 3, 4, 5])
def test_cubature_has_the_moments_of_a_normal(dimension):
    z, w = cubature(dimension)
    found = [w.sum(), w @ z[:, 0] ** 2, w @ z[:, 0] ** 4, w @ (z[:, 0] * z[:, 1]) ** 2]
    assert_allclose(found, [1, 1, 3, 1])


def test_a_gaussian_mean_is_the_same_either_way():
    table = grouped("binary").assign(y=lambda t: np.sin(t.x) + t.y + np.cos(t.g))
    model = g.gsm("y ~ s(x) + (1 | g)", table)
    mode, averaged = (model.fit(posterior=own, tol=1e-6) for own in ("auto", "averaged"))
    assert (mode.posterior, averaged.posterior) == ("mode", "averaged")
    assert_allclose(
        [averaged.reml, averaged.edf, *averaged.sp], [mode.reml, mode.edf, *mode.sp], 1e-4
    )
    assert_allclose(averaged.variance_components(), mode.variance_components(), 5e-3)
    # The first-order term is in the averaged errors already, and must not come twice.
    ours, theirs = (np.diag(own.vcov(corrected=True)) for own in (averaged, mode))
    assert_allclose(ours, theirs, 0.02)


@pytest.mark.parametrize("formula", ["y ~ s(x)", "y ~ x"])
def test_auto_leaves_a_good_mode_as_it_is(formula):
    model = g.gsm(formula, grouped("binary"), g.Binomial())
    auto, mode = model.fit(), model.fit(posterior="mode")
    assert auto.posterior == "mode" and auto.coef.equals(mode.coef)


def test_a_density_alone_and_weights_give_the_same():
    class Coin(g.Family):
        parameters, discrete = {"p": "logit"}, True

        def logpdf(self, y, p):
            return np.log(np.where(y == 1, p, 1 - p))

    table = grouped("binary")
    assert_allclose(g.gsm(FORMULA, table, Coin()).fit(**SITES).coef, binary().coef, atol=1e-3)
    weighted = g.gsm(FORMULA, table.assign(w=2.0), Coin(), weights="w").fit(**SITES)
    trials = g.gsm("cbind(2 * y, 2 - 2 * y) ~ x + (1 | g)", table, g.Binomial()).fit(**SITES)
    assert_allclose(weighted.coef, trials.coef, atol=2e-3)


def test_partitions_give_the_same():
    frames = pytest.importorskip("dask.dataframe")
    res = g.gsm(FORMULA, frames.from_pandas(grouped("binary"), npartitions=3), g.Binomial()).fit(
        **SITES
    )
    assert_allclose(res.conf_int(), binary().conf_int(), atol=1e-3)


def test_draws_predictions_and_a_saved_model_carry_the_same_errors(tmp_path):
    res = binary()
    se = res.summary().parametric["se"]
    assert_allclose(res.sample(4000)[se.index].std(), se, rtol=0.04)
    band = res.predict({"x": [0.0]}, type="link", exclude="s(g)", interval="confidence")
    assert band["se"].item() == pytest.approx(se.iloc[0])
    res.save(tmp_path / "model")
    back = g.load(tmp_path / "model")
    assert back.posterior == "averaged" and str(back.summary()) == str(res.summary())


def test_compare_puts_fits_on_one_footing():
    model = g.gsm(FORMULA, grouped("binary"), g.Binomial())
    with pytest.warns(g.GsmWarning, match="model 1 was averaged too"):
        table = g.compare(binary(), model.fit(posterior="mode", **SITES))
    assert table["delta"].max() < 0.05 and set(table["posterior"]) == {"averaged"}


@pytest.mark.parametrize("family", [g.NegativeBinomial(), g.Beta()], ids=repr)
def test_one_row_to_a_level_invents_no_effect(family):
    rng = np.random.default_rng(1)
    x = rng.normal(size=600)
    counts, mean = rng.poisson(rng.gamma(2, np.exp(1 + x / 2) / 2)), special.expit(x / 2)
    rows = {
        "x": x,
        "g": np.arange(600),
        "y": counts if family.discrete else rng.beta(6 * mean, 6 - 6 * mean),
    }
    res, plain = (g.gsm(own, rows, family).fit() for own in (FORMULA, "y ~ x"))
    assert res.variance_components()["sd"].item() < 0.01 and "cannot tell" in str(res.summary())
    assert_allclose(
        res.summary().constants["estimate"], plain.summary().constants["estimate"], 0.02
    )


def test_one_row_to_a_level_keeps_a_real_effect():
    rng = np.random.default_rng(1)
    rows = {"g": np.arange(600), "y": rng.poisson(np.exp(rng.normal(2, 1.2, 600)))}
    res = g.gsm("y ~ (1 | g)", rows, g.NegativeBinomial()).fit()
    assert res.variance_components()["sd"].item() == pytest.approx(1.2, abs=0.15)


def test_a_level_of_zeros_is_still_named():
    table = grouped("counts").assign(f=lambda t: t.g < 5, y=lambda t: t.y * (t.g >= 5))
    with pytest.warns(g.GsmWarning, match="do not bound 'f'"):
        res = g.gsm(FORMULA + " + f", table, g.Poisson()).fit()
    assert res.posterior == "averaged" and res.converged


@pytest.mark.parametrize("options", [{}, SITES])
def test_random_scales_are_covered(options):
    rng, level = np.random.default_rng(0), np.arange(900) // 3
    log_sigma = rng.normal(0, 0.4, 300)[level]
    rows = {"y": rng.normal(rng.normal(size=300)[level], np.exp(log_sigma)), "g": level}
    res = g.gsm(["y ~ (1 | g)", "sigma ~ (1 | g)"], rows).fit(**options)
    band = res.predict(type="link", parameter="sigma", interval="confidence")
    assert res.posterior == "averaged" and np.mean((band["fit"] - log_sigma) ** 2) < 0.2


def test_a_joint_likelihood_says_that_it_cannot_be_averaged():
    table = grouped("binary").assign(t=lambda t: np.exp(t.x) * (1 + t.g % 7))
    with pytest.warns(g.GsmWarning, match="cannot be averaged"):
        res = g.gsm("Surv(t, y) ~ s(x)", table[:200], g.Cox()).fit(posterior="averaged")
    assert res.posterior == "mode"
    with pytest.raises(ValueError, match="is not known"):
        g.gsm(FORMULA, table).fit(posterior="mean")


@pytest.mark.filterwarnings("ignore::FutureWarning:arviz", "ignore:Estimated shape")
@pytest.mark.slow
def test_two_predictors_agree_with_the_joint_sampler():
    pytest.importorskip("mici")
    arviz = pytest.importorskip("arviz")

    class Logistic(g.Family):
        parameters = {"mu": "identity", "scale": "log"}

        def logpdf(self, y, mu, scale):
            return -2 * np.logaddexp((y - mu) / scale / 2, (mu - y) / scale / 2) - np.log(scale)

        def gradient(self, y, mu, scale):
            slope = np.tanh((y - mu) / scale / 2) / scale
            return {"mu": slope, "scale": (slope * (y - mu) - 1) / scale}

    rng, level = np.random.default_rng(0), np.arange(240) // 6
    x = rng.normal(size=240)
    rows = {"x": x, "g": level, "y": rng.logistic(x + rng.normal(0, 1.5, 40)[level], np.exp(x / 2))}
    res = g.gsm([FORMULA, "scale ~ x"], rows, Logistic()).fit(posterior="averaged")
    drawn = res.mcmc(1500, warmup=200, chains=1, smoothing=True)
    coef, se = np.asarray(drawn.posterior["coef"])[0], np.sqrt(np.diag(res.vcov()))
    assert np.max(np.abs(coef.mean(axis=0) - res.coef) / se) < 0.2
    assert_allclose(coef.std(axis=0), se, rtol=0.15)
    assert np.median(drawn.posterior["sd"]) == pytest.approx(
        res.variance_components()["sd"].item(), 0.06
    )
    assert np.sum(arviz.loo(drawn, pointwise=True)["loo_i"].values) == pytest.approx(
        res.loo().sum(), abs=2
    )


@pytest.mark.parametrize("seed", [3, 11, 12])
def test_the_choice_is_the_same_in_any_coding(seed):
    rng, level = np.random.default_rng(seed), np.arange(400) // 8
    z, f = rng.random(400), rng.choice(list("abc"), 400)
    y = rng.poisson(np.exp(z + 0.5 * (f == "b") + rng.normal(0, 0.9, 50)[level] - 0.8))
    terms = "z + f", "I(z + 2000) + f", "0 + f + I(z - 0.5)", "z + relevel(f, 'c')"
    rows = {"y": y, "z": z, "f": f, "g": level}
    assert (
        len({g.gsm(f"y ~ {term} + (1 | g)", rows, g.Poisson()).fit().posterior for term in terms})
        == 1
    )
