"""Nonlinear formulas, shared terms and tags, beside nls, nlme, mgcv and brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gsmfit as g
from benchmarks import brute_force
from benchmarks.measure import in_r
from benchmarks.nonlinear import LOGISTIC, MIXED, ONE_COMPARTMENT
from tests.reference.from_r import table

CURVES = {
    "subset(Puromycin, state == 'treated')": (
        "rate ~ Vm * conc / (K + conc)",
        {"Vm": 213, "K": 0.064},
    ),
    "subset(DNase, Run == 1)": (
        f"density ~ {LOGISTIC('log(conc)')}",
        {"top": 2.35, "middle": 1.48, "width": 1.04},
    ),
    "BOD": ("demand ~ A * (1 - exp(-exp(rate) * Time))", {"A": 19.1, "rate": -0.63}),
    "subset(Indometh, Subject == 1)": (
        "conc ~ A * exp(-a * time) + B * exp(-b * time)",
        {"A": 2.03, "a": 1.78, "B": 0.19, "b": 0.167},
    ),
    "subset(ChickWeight, Chick == 1)": (
        f"weight ~ {LOGISTIC('Time')}",
        {"top": 937, "middle": 35.2, "width": 11.4},
    ),
    "subset(Theoph, Subject == 1)": (
        f"conc ~ {ONE_COMPARTMENT}",
        {"lKe": -2.9, "lKa": 0.58, "lCl": -3.9},
    ),
}


@pytest.mark.parametrize("data", CURVES)
@pytest.mark.slow
def test_nls_from_starts_that_are_off_by_two(data):
    rows, (formula, start) = table(data), CURVES[data]
    values = ", ".join(f"{name} = {value}" for name, value in start.items())
    *wanted, sigma = in_r(
        "closely <- nls.control(tol = 1e-7, nDcentral = TRUE)\n"
        f"m <- summary(nls({formula}, d, list({values}), closely))"
        "\noptions(digits = 10); cat(t(m$coefficients[, 1:2]), m$sigma)",
        d=rows,
    )
    for powers in ([1] * 4, [-1] * 4, [1, -1] * 2, [-1, 1] * 2):
        off = {
            name: value * 2.0**k for (name, value), k in zip(start.items(), powers, strict=False)
        }
        found = g.gsm(formula, rows, nonlinear=off).fit().summary()
        assert_allclose(found.parametric[["estimate", "se"]].to_numpy().ravel(), wanted, 1e-4)
        assert found.constants.loc["sigma", "estimate"] == pytest.approx(sigma, rel=1e-4)
    searched = g.gsm(formula, rows, nonlinear=dict.fromkeys(start)).fit()
    assert searched.parameters()["sigma"].iloc[0] == pytest.approx(sigma, rel=1e-4)


@pytest.mark.parametrize("name", MIXED)
def test_the_mode_is_nlme_s_approximation(name):
    rows, (wanted, errors) = table(MIXED[name].data), MIXED[name].by_nlme()
    found = MIXED[name].fit(rows, posterior="mode").summary().parametric["estimate"]
    assert np.all(np.abs(found - wanted) < 0.05 * errors)


def test_the_soybeans_have_their_exact_likelihood_and_nlme_s_correlation():
    rows = table("nlme::Soybean")
    weight, day = (rows[[name]].to_numpy() for name in ("weight", "Time"))

    def loglik(x):
        (top, middle, width, sigma), root = x[:4], np.array([[x[4], 0], x[5:]])

        def logpdf(z):
            height, delay = root @ z
            mean = (top + height) / (1 + np.exp((middle + delay - day) / width))
            return stats.norm.logpdf(weight, mean, sigma)

        return brute_force.loglik(logpdf, rows["Plot"].astype(str), 2, 121)

    res = MIXED["Soybean"].fit(rows, criterion="ml")
    root, fixed = np.linalg.cholesky(res.random_covariance("Plot")), res.summary().parametric
    x = np.array([*fixed["estimate"], res.parameters()["sigma"].iloc[0], *root[np.tril_indices(2)]])
    assert res.reml == pytest.approx(loglik(x), abs=0.01)
    for step in 0.02 * np.eye(7)[:3] * fixed[["se"]].to_numpy():  # so it is that likelihood's peak
        assert abs(loglik(x + step) - loglik(x - step)) / 0.04 < 0.05
    assert MIXED["Soybean"].fit(rows).summary().correlations.iloc[0, 0] == pytest.approx(
        0.57, abs=0.01
    )


def test_a_curve_with_ar1_is_that_of_gnls():
    rows, curve = table("nlme::Ovary"), "follicles ~ level + size * sin(2 * pi * Time + phase)"
    wanted = in_r(
        f"""m <- gnls({curve}, d, start = c(level = 12, size = -3, phase = 0.3),
        correlation = corAR1(form = ~ 1 | Mare), control = list(nlsTol = 0.01))
        cat(coef(m), coef(m$modelStruct$corStruct, FALSE), logLik(m))""",
        d=rows,
    )
    start = {"level": 10, "size": -2, "phase": 0.1}
    res = g.gsm(curve, rows, nonlinear=start, correlation=g.AR1(series="Mare")).fit(criterion="ml")
    assert_allclose([*res.coef, res.parameters()["rho"].iloc[0], res.reml], wanted, atol=3e-3)


@pytest.mark.slow
def test_correlated_intercepts_of_two_responses_are_those_of_lme():
    rows = table("survival::pbcseq").eval("bili = log(bili)").eval("year = day / 365")
    stacked = rows.melt(["id", "year"], ["bili", "albumin"])
    wanted = in_r(
        """d$variable <- relevel(d$variable, "bili")
        m <- lme(value ~ 0 + variable + variable:year, d, ~ 0 + variable | id,
                 weights = varIdent(form = ~ 1 | variable))
        cat(getVarCov(m), fixef(m)[c(1, 3, 2, 4)], sqrt(diag(vcov(m)))[c(1, 3, 2, 4)])""",
        d=stacked,
    )
    family = g.Independent(b=g.Gaussian(), a=g.Gaussian())
    first, second = (name for name in family.parameters if "mu" in name)
    formulas = ["cbind(bili, albumin) ~ year + (1 | p | id)", f"`{second}` ~ year + (1 | p | id)"]
    res = g.gsm(formulas, rows, family).fit()
    covariance, fixed = res.random_covariance("id"), res.summary().parametric
    assert list(covariance) == [f"{name}:(Intercept)" for name in (first, second)]
    assert_allclose(
        [*covariance.to_numpy().ravel(), *fixed["estimate"], *fixed["se"]], wanted, 0.01
    )


@pytest.mark.parametrize("left", ["1 + 2", "u + v"])
def test_a_shared_smooth_is_mgcv_s(left):
    table("BOD")  # which skips where there is no R
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.random((400, 3)), columns=["x", "z", "w"])
    common, noise = (
        np.sin(6 * rows["x"]),
        rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 2]], 400),
    )
    rows = rows.assign(
        u=common + 3 * rows["z"] ** 2 + noise[:, 0], v=common + rows["w"] + noise[:, 1]
    )
    wanted, errors = in_r(
        """p <- predict(gam(list(u ~ s(z), v ~ w, 1 + 2 ~ s(x) - 1), mvn(2), d), se.fit = TRUE)
        cat(p$fit, p$se.fit)""",
        d=rows,
    ).reshape(2, -1)
    formulas = ["u ~ s(z)", "v ~ w", f"{left} ~ s(x) - 1"]
    res = g.gsm(formulas, rows, g.MultivariateNormal(), defaults="mgcv").fit()
    found = pd.concat([res.predict(parameter=name, interval="confidence") for name in "uv"])
    assert np.max(np.abs(found["fit"] - wanted) / errors) < 0.1
    assert_allclose(found["se"], errors, 0.03)
    assert list(res.summary().smooth.index) == ["s(z)", "u+v:s(x)"]
    assert (
        sum(bool(axes.get_title()) or bool(axes.get_title("left")) for axes in res.plot().axes) == 2
    )


def test_both_routes_to_the_ml_of_a_curve_leave_a_lesser_optimum_at_no_variance():
    formulas = ["weight ~ top / (1 + exp((middle - Time) / width))", "width ~ (1 | Chick)"]
    start = {"top": 300, "middle": 16, "width": 7}
    model = g.gsm(formulas, table("ChickWeight"), nonlinear=start)
    pooled = g.gsm(formulas[0], table("ChickWeight"), nonlinear=start).fit(criterion="ml")
    found = model.fit(criterion="ml").marginal_loglik()
    assert found == pytest.approx(model.fit().marginal_loglik(), abs=0.02)
    assert found > pooled.loglik + 50
