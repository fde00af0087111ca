"""Fits whose levels are integrated out, and their answers, against brute force."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gsmfit as g
from benchmarks import brute_force
from benchmarks.brute_force import bernoulli
from tests.promises.test_release import CASES, loaded

FORMULA = "event ~ x + (1 | g)"


@cache
def rows(levels=300, sd=3.0, seed=0):
    rng = np.random.default_rng(seed)
    level = rng.permutation(np.repeat(np.arange(levels), rng.integers(1, 6, levels)))
    x, w = rng.normal(size=len(level)), rng.random(len(level))
    effect, slope, other = rng.normal(size=(3, levels))[:, level]
    eta = x - 1 + sd * effect
    columns = {
        "g": level,
        "h": level // 5,
        "c": rng.integers(0, 105, len(level)),
        "x": x,
        "w": w,
        "event": rng.logistic(eta) > 0,
        "sloped": rng.logistic(x + 2 * effect + x * (effect + slope)) > 0,
        "curved": rng.logistic(eta + 2 * np.sin(3 * w)) > 0,
        "grade": np.digitize(rng.logistic(eta), [-1, 1.5]),
        "count": rng.poisson(np.exp(1 + x / 2 + effect)) * (rng.random(len(level)) > 0.3),
        "real": rng.normal(x + effect, np.exp(other / 2)),
    }
    return pd.DataFrame(columns)


def column(name):
    return rows()[name].to_numpy()[:, None]


def binary(p):
    return lambda z: bernoulli(column("event"), p[0] + p[1] * column("x") + np.exp(p[2]) * z)


@cache
def exact():
    """Return the likeliest intercept, slope and log sd, their covariance, and the likelihood."""

    def loglik(p):
        return brute_force.loglik(binary(p), rows()["g"])

    best, value = brute_force.maximum(loglik, [-1, 1, 1])
    return best, np.linalg.inv(-brute_force.hessian(loglik, best)), value


@cache
def fitted(criterion="ml"):
    return g.gsm(FORMULA, rows(), g.Binomial()).fit(criterion=criterion)


def is_integrated(res):
    return res.converged and any("by quadrature" in note for note in res.summary().notes)


def test_maximum_likelihood_and_its_errors():
    (best, covariance, value), res = exact(), fitted()
    sd, _, upper = res.variance_components().iloc[0]
    assert is_integrated(res) and res.posterior == "averaged"
    assert_allclose(res.reml, value, atol=1e-3)
    assert_allclose([*res.coef[:2], np.log(sd)], best, atol=2e-3)
    assert_allclose(res.vcov().to_numpy()[:2, :2], covariance[:2, :2], 5e-3)
    assert_allclose(np.log(upper / sd), 1.96 * np.sqrt(covariance[2, 2]), 5e-3)
    assert_allclose(res.history["sp:s(g)"].iloc[-1], res.sp.iloc[0], 1e-3)


def test_reml_integrates_the_fixed_effects_too():
    def marginal(log_sd):
        def loglik(p):
            return brute_force.loglik(binary([*p, log_sd]), rows()["g"])

        best, value = brute_force.maximum(loglik, [-1, 1])
        return value - np.linalg.slogdet(-brute_force.hessian(loglik, best) / (2 * np.pi))[1] / 2

    res = fitted("reml")
    log_sd = np.log(res.variance_components()["sd"].iloc[0])
    below, here, above = (marginal(log_sd + step) for step in (-0.02, 0, 0.02))
    assert_allclose(res.reml, here, atol=2e-3)
    assert abs(0.01 * (above - below) / (2 * here - above - below)) < 1e-3
    assert log_sd > exact()[0][2] + 5e-3


def ordered(p):
    cuts, codes = np.array([-np.inf, p[0], p[1], np.inf]), column("grade")

    def logpdf(z):
        eta = p[2] * column("x") + p[3] * z
        return np.log(
            special.expit(cuts[codes + 1] - eta) - special.expit(cuts[codes] - eta) + 1e-300
        )

    return brute_force.loglik(logpdf, rows()["g"])


def inflated(p):
    def logpdf(z):
        y, zero = column("count"), special.expit(p[2])
        count = stats.poisson.logpmf(y, np.exp(p[0] + p[1] * column("x") + p[3] * z))
        return np.logaddexp(np.log1p(-zero) + count, np.where(y == 0, np.log(zero), -np.inf))

    return brute_force.loglik(logpdf, rows()["g"], 1, 281)


@pytest.mark.parametrize(
    ("formula", "family", "loglik", "start"),
    [
        ("grade ~ x + (1 | g)", g.OrderedLogit(), ordered, [0, 2.5, 1, 3]),
        ("count ~ x + (1 | g)", g.ZeroInflated(g.Poisson()), inflated, [1, 0.5, -1, 1]),
    ],
    ids=["ordered", "zero-inflated"],
)
def test_other_families_reach_the_exact_likelihood(formula, family, loglik, start):
    res, (best, value) = (
        g.gsm(formula, rows(), family).fit(criterion="ml"),
        brute_force.maximum(loglik, start),
    )
    assert_allclose(res.reml, value, atol=3e-3)
    assert_allclose(res.variance_components()["sd"].iloc[0], best[3], 3e-3)


def test_correlated_effects_reach_the_exact_likelihood():
    res = g.gsm("sloped ~ x + (x | g)", rows(), g.Binomial()).fit(criterion="ml")
    root, design = (
        np.linalg.cholesky(res.random_covariance("g")),
        np.hstack([column("x") ** 0, column("x")]),
    )

    def loglik(p):
        effects = design @ [[p[2], 0], [p[3], p[4]]]
        return brute_force.loglik(
            lambda z: bernoulli(column("sloped"), design @ p[:2, None] + effects @ z),
            rows()["g"],
            2,
            47,
        )

    found = np.array([*res.coef[:2], *root[np.tril_indices(2)]])
    slopes = [(loglik(found + h) - loglik(found - h)) / 2e-3 for h in 1e-3 * np.eye(5)]
    assert_allclose(res.reml, loglik(found), atol=3e-3)
    assert_allclose(slopes, 0, atol=0.05)


def test_effects_in_two_predictors():
    res = g.gsm(["real ~ x + (1 | g)", "sigma ~ (1 | g)"], rows()).fit(criterion="ml")
    (first, second), x = res.variance_components()["sd"], column("x")
    mean, log_sd = res.coef["(Intercept)"] + res.coef["x"] * x, res.coef["sigma:(Intercept)"]
    level, size = rows()["g"].to_numpy(), np.bincount(rows()["g"])[:, None]
    sums, squares = (
        np.bincount(level, (column("real") - mean)[:, 0] ** k)[:, None] for k in (1, 2)
    )
    z, log_weights = brute_force.grid(1, 141)
    variance = np.exp(2 * (log_sd + second * z))  # given which, a level's rows are jointly normal
    whole = variance + size * first**2
    terms = (
        (squares - sums**2 / size) / variance + sums**2 / size / whole + np.log(whole / variance)
    )
    terms = -(terms + size * np.log(2 * np.pi * variance)) / 2
    assert_allclose(res.reml, special.logsumexp(terms + log_weights, axis=1).sum(), atol=5e-3)


def test_nested_levels():
    rng, inner = np.random.default_rng(0), np.arange(1200) // 2
    outer = inner // 15
    y = rng.logistic(rng.normal(0, 3, 600)[inner] + rng.normal(0, 2, 40)[outer]) > 0
    res = g.gsm("y ~ (1 | a) + (1 | b)", {"y": y, "a": inner, "b": outer}, g.Binomial()).fit(
        criterion="ml"
    )

    def loglik(p):
        return brute_force.nested_loglik(y, np.full(1200, p[0]), inner, outer, np.exp(p[1:]), 61)

    best, value = brute_force.maximum(loglik, [0, 1, 0.7])
    errors = np.sqrt(np.linalg.inv(-brute_force.hessian(loglik, best)).diagonal())
    sd, _, upper = res.variance_components().to_numpy().T
    assert_allclose(sd, np.exp(best[1:]), 0.02)
    assert_allclose(np.log(upper / sd) / 1.96, errors[1:], 0.04)
    assert_allclose(res.reml, value, atol=0.3)  # since the outer levels take Laplace's method


def level_moments(p):
    z = brute_force.grid(1, 141)[0][0] * np.exp(p[2])
    weights = special.softmax(brute_force.by_level(binary(p), rows()["g"]), axis=1)
    return weights @ z, weights @ z**2 - (weights @ z) ** 2


def test_random_effects_are_posterior_means_with_every_uncertainty():
    (best, covariance, _), found = exact(), fitted().random_effects("g")
    means, variances = level_moments(best)
    slopes = np.array([level_moments(best + h)[0] - means for h in 1e-4 * np.eye(3)]) / 1e-4
    assert_allclose(found["fit"], means, atol=0.01)
    assert_allclose(
        found["se"] ** 2, variances + np.sum(slopes * (covariance @ slopes), axis=0), 5e-3
    )


def test_predictions_for_a_new_level_and_for_the_population():
    (best, covariance, _), res = exact(), fitted()
    new, (z, log_weights) = pd.DataFrame({"x": [2.0], "g": [-1]}), brute_force.grid(1, 141)
    alone = res.predict(new, type="link", interval="confidence").iloc[0]
    assert_allclose(
        alone["se"] ** 2, np.exp(2 * best[2]) + [1, 2, 0] @ covariance @ [1, 2, 0], 5e-3
    )

    def average(p):
        return special.expit(p[0] + 2 * p[1] + np.exp(p[2]) * z[0]) @ np.exp(log_weights)

    slopes = np.array([average(best + h) - average(best - h) for h in 1e-4 * np.eye(3)]) / 2e-4
    found = res.predict(new, random="average", interval="confidence").iloc[0]
    assert_allclose(
        found[["fit", "se"]], [average(best), np.sqrt(slopes @ covariance @ slopes)], 5e-3
    )


def test_loo_is_each_rows_density_under_the_posterior_without_it():
    res = fitted("reml")
    log_sd, level = np.log(res.variance_components()["sd"].iloc[0]), rows()["g"].to_numpy()
    root, (z, _) = np.linalg.cholesky(exact()[1][:2, :2]), brute_force.grid(1, 141)
    wholes, conditionals = [], []
    for step in brute_force.grid(2, 11, 4.0)[0].T:
        logpdf = binary([*(res.coef[:2] + root @ step), log_sd])
        terms = brute_force.by_level(logpdf, level)
        integrals = special.logsumexp(terms, axis=1)
        wholes.append(integrals.sum())
        conditionals.append(integrals[level] - special.logsumexp(terms[level] - logpdf(z), axis=1))
    wanted = -np.log(special.softmax(wholes) @ np.exp(-np.array(conditionals)))
    assert_allclose(res.loo(), wanted, atol=2e-3)
    assert_allclose(res.loo().sum(), wanted.sum(), atol=0.1)


def test_loo_of_large_levels_among_small_ones(monkeypatch):
    table = rows().assign(g=lambda d: np.where(d["g"] < 60, d["g"] % 2, d["g"]))
    res = g.gsm(FORMULA, table, g.Binomial()).fit()
    by_sites = res.loo()
    monkeypatch.setattr("gsmfit.prediction.loo._MOST_VALUES", 1e9)
    assert 0 < (by_sites - res.loo()).abs().max() < 0.01


def test_clustered_errors_use_the_scores_of_the_integrated_likelihood():
    best, level = exact()[0], rows()["g"]
    res = g.gsm(FORMULA, rows(), g.Binomial()).fit(
        sp={"s(g)": np.exp(-2 * best[2])}, criterion="ml"
    )

    def integrals(p):
        return special.logsumexp(brute_force.by_level(binary([*p, best[2]]), level), axis=1)

    scores = np.array([integrals(best[:2] + h) - integrals(best[:2] - h) for h in 1e-4 * np.eye(2)])
    scores = pd.DataFrame(scores.T / 2e-4).groupby(np.arange(300) // 5).sum().to_numpy()
    bread = np.linalg.inv(brute_force.hessian(lambda p: integrals(p).sum(), best[:2]))
    wanted = bread @ scores.T @ scores @ bread * 60 / 59
    assert_allclose(res.vcov(cluster="h").to_numpy()[:2, :2], wanted, 5e-3)


def test_a_saved_fit_gives_the_same():
    res, file = fitted("reml"), io.BytesIO()
    res.save(file, data=True)
    again = g.load(io.BytesIO(file.getvalue()))
    new = rows()[:3]
    for question in (
        g.Results.loo,
        lambda r: r.predict(new, random="average", interval="confidence"),
    ):
        assert_allclose(question(again), question(res), 1e-10)
    assert again.caic() == pytest.approx(res.caic(), abs=1e-8)


def test_a_crossed_term_that_had_a_part_of_its_own(monkeypatch):
    model = g.gsm("event ~ x + I(2 * x) + (1 | c) + s(w, k=4) + (1 | g)", rows(), g.Binomial())
    with pytest.warns(g.GsmWarning, match="Dropped"):
        dense = model.fit(tol=1e-3)
        monkeypatch.setattr("gsmfit.terms.assemble.CHEAP_ELIMINATION", 0)
        assert len(model.fit(posterior="mode")._fit.structure.groups) == 2
        moved = model.fit(tol=1e-3)
    assert is_integrated(moved)
    assert_allclose(
        moved.predict(interval="confidence"), dense.predict(interval="confidence"), atol=1e-3
    )


def test_few_levels_and_a_variance_of_zero():
    rng = np.random.default_rng(2)
    table = {"y": rng.poisson(3, 200), "x": rng.normal(size=200), "g": np.arange(200) % 8}
    res, plain = (
        g.gsm(f, table, g.Poisson()).fit(criterion="ml") for f in ("y ~ x + (1 | g)", "y ~ x")
    )
    assert is_integrated(res) and res.variance_components()["sd"].iloc[0] < 1e-3
    assert_allclose(res.reml, plain.loglik, atol=1e-6)
    assert_allclose(res.conf_int()[:2], plain.conf_int(), atol=1e-4)


def test_a_model_with_nothing_but_levels():
    res = g.gsm("event ~ 0 + (1 | g)", rows(), g.Binomial()).fit()
    best, value = brute_force.maximum(
        lambda p: brute_force.loglik(binary([0, 0, *p]), rows()["g"]), [1]
    )
    assert_allclose(
        [res.reml, res.variance_components()["sd"].iloc[0]], [value, np.exp(best[0])], atol=5e-3
    )


def test_a_shape_holds():
    free, bound = (
        g.gsm(f"curved ~ x + s(w{shape}) + (1 | g)", rows(), g.Binomial(), grow=False).fit()
        for shape in ("", ", shape='increasing'")
    )
    assert is_integrated(bound) and bound.reml <= free.reml + 1e-6
    assert np.diff(free.effect("s(w)")["fit"]).min() < -1e-3
    assert np.diff(bound.effect("s(w)")["fit"]).min() > -1e-8
    assert_allclose(*(res.variance_components() for res in (free, bound)), 0.1)


def test_compare_integrates_a_fit_at_the_mode():
    mode = g.gsm(FORMULA, rows(), g.Binomial()).fit(posterior="mode")
    with pytest.warns(g.GsmWarning, match="averaged too"):
        table = g.compare(mode, fitted("reml"))
    assert_allclose(table["delta"], 0, atol=0.01)
    with pytest.warns(g.GsmWarning, match="too small"):
        by_sites = mode.update(posterior="averaged", gamma=1.01)
    with pytest.warns(g.GsmWarning, match="only approximately"):
        g.compare(by_sites, fitted("reml"))


def test_levels_may_lie_in_several_partitions(monkeypatch):
    dd = pytest.importorskip("dask.dataframe")
    monkeypatch.setattr("gsmfit.likelihood.gather._ROWS", 300)
    res = g.gsm(FORMULA, dd.from_pandas(rows(), npartitions=4), g.Binomial()).fit()
    assert_allclose(res.coef, fitted("reml").coef, atol=1e-3)
    assert_allclose(res.variance_components(), fitted("reml").variance_components(), 1e-3)


def test_the_released_average_of_a_moderate_variance_hardly_moves():
    new, old = CASES["8132d6e/averaged"].fit(), loaded("8132d6e/averaged")
    errors = np.sqrt(np.diag(old.vcov()))
    assert np.abs((new.coef - old.coef) / errors).max() < 0.05


class LogOdds(g.Family):
    parameters = {"eta": "identity"}

    def logpdf(self, y, eta):
        return bernoulli(y, eta)


@pytest.mark.parametrize(("sd", "is_off"), [(1.0, False), (5.0, True)])
@pytest.mark.parametrize("family", [g.Binomial(), LogOdds()], ids=["built in", "own"])
def test_sites_say_when_they_are_likely_to_be_off(sd, is_off, family, recwarn):
    rng = np.random.default_rng(0)
    process = np.convolve(rng.normal(0, sd / np.sqrt(2), 401), [1, 1], "valid")
    table = {"t": (t := np.arange(1200) // 3), "y": rng.logistic(process[t]) > 0}
    res = g.gsm("y ~ ar1(t)", table, family).fit(posterior="averaged")
    for said in ([str(warning.message) for warning in recwarn], res.summary().notes):
        assert any("ar1(t)" in text and "likely too small" in text for text in said) == is_off


class TwoParameters(g.Family):
    parameters = {"easiness": "identity", "discrimination": "log", "ability": "identity"}

    def logpdf(self, y, easiness, discrimination, ability):
        return bernoulli(y, easiness + discrimination * ability)


@pytest.mark.parametrize("criterion", ["ml", pytest.param("reml", marks=pytest.mark.slow)])
def test_an_item_response_model_whose_joint_mode_is_useless(criterion):
    rng, (person, item) = np.random.default_rng(0), np.divmod(np.arange(1500), 5)
    y = rng.logistic(item / 3 - 1 + (1 + item / 4) * rng.normal(size=300)[person]) > 0
    formulas = [
        "y ~ 0 + factor(item)",
        "discrimination ~ 0 + factor(item)",
        "ability ~ 0 + s(person, bs='re', sp=1)",
    ]
    res = g.gsm(formulas, {"y": y, "item": item, "person": person}, TwoParameters()).fit(
        criterion=criterion
    )

    def loglik(p):
        return brute_force.loglik(
            lambda z: bernoulli(y[:, None], p[item, None] + np.exp(p[5 + item, None]) * z),
            person,
            1,
            41,
        )

    best, value = brute_force.maximum(loglik, res.coef[:10].to_numpy())
    assert is_integrated(res)
    assert_allclose(res.coef[:10], best, atol=0.005 if criterion == "ml" else 0.15)
    assert criterion == "reml" or abs(res.reml - value) < 3e-3


def test_a_variance_that_the_likelihood_cannot_tell_is_named():
    rng, person = np.random.default_rng(0), np.arange(1500) // 5
    table = {"y": rng.logistic(rng.normal(0, 1.5, 300)[person]) > 0, "person": person}
    with pytest.warns(g.GsmWarning, match="flat in a variance of person"):
        res = g.gsm(["y ~ 1", "ability ~ 0 + (1 | person)"], table, TwoParameters()).fit(
            criterion="ml"
        )
    assert res.variance_components().iloc[0, 1:].tolist() == [0, np.inf]


@pytest.mark.parametrize(("sd", "by_quadrature"), [(1.0, False), (4.0, True)])
@pytest.mark.slow
def test_a_second_grouping_of_small_levels_takes_sites_or_a_warning(sd, by_quadrature, recwarn):
    rng, inner = np.random.default_rng(0), np.arange(1200) // 2
    y = rng.logistic(rng.normal(size=600)[inner] + rng.normal(0, sd, 300)[inner // 2]) > 0
    res = g.gsm("y ~ (1 | a) + (1 | b)", {"y": y, "a": inner, "b": inner // 2}, g.Binomial()).fit(
        tol=1e-2
    )
    assert res.posterior == "averaged" and is_integrated(res) == by_quadrature
    assert ["s(b) have few rows too" in str(warning.message) for warning in recwarn] == [
        True
    ] * by_quadrature


@pytest.mark.filterwarnings("ignore::gsmfit.GsmWarning")
def test_gamma_acts_on_averaged_levels():
    model = g.gsm(FORMULA, rows(), g.Binomial())
    fits = [model.fit(gamma=gamma, posterior=p) for gamma, p in ((1.3, "averaged"), (9, "mode"))]
    assert fits[0].variance_components()["sd"].iloc[0] < 0.8 * np.exp(exact()[0][2])
    assert fits[1].edf < 2.01 and np.isfinite(fits[1].caic())


def test_separation_leaves_the_other_estimates_as_they_are():
    table = rows().assign(
        never=lambda d: (d["g"] < 30) & ~d["event"].groupby(d["g"]).transform("any")
    )
    with pytest.warns(g.GsmWarning, match=r"do not bound 'never', as"):
        res = g.gsm("event ~ x + never + (1 | g)", table, g.Binomial()).fit(criterion="ml")
    rest = g.gsm(FORMULA, table[~table["never"]], g.Binomial()).fit(criterion="ml")
    assert_allclose(res.conf_int()[:2], rest.conf_int()[:2], atol=5e-3)
    assert_allclose(res.variance_components(), rest.variance_components(), 5e-3)
