"""Zeros, censoring and extremes against pscl, survival, evd and glmmTMB, on their own data.

`python -m tests.reference.test_special` records those.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from tests.reference.from_r import record, recorded, table

PAPERS, TERMS = "pscl::bioChemists", "art ~ fem + kid5 + ment"
LUNG = "transform(survival::lung, dead = status == 2)"
# Each death is known only to its half year, and the first half year has no lower end.
VISITS = (
    "transform(survival::lung, low = ifelse(status == 2 & time < 180, NA, ifelse(status == 2, "
    "time %/% 180 * 180, time)), high = ifelse(status == 2, time %/% 180 * 180 + 180, NA))"
)
SEA, NEWTS = "data.frame(y = c(evd::portpirie), t = (1:65) / 65)", "glmmTMB::Salamanders"
RAIN = "data.frame(y = evd::oxford[evd::oxford > 80.5])"


def _survreg(response, terms, name):
    return f"survival::survreg(survival::Surv({response}) ~ {terms}, d, dist = '{name}')"


CASES = {
    "zeroinfl": (
        PAPERS,
        f"pscl::zeroinfl({TERMS} | ment, d)",
        [TERMS, "pi ~ ment"],
        g.ZeroInflated(g.Poisson()),
    ),
    "zeroinfl negbin": (
        PAPERS,
        f"pscl::zeroinfl({TERMS} | ment, d, dist = 'negbin')",
        [TERMS, "theta ~ 1", "pi ~ ment"],
        g.ZeroInflated(g.NegativeBinomial()),
    ),
    "hurdle": (
        PAPERS,
        f"pscl::hurdle({TERMS} | ment, d, dist = 'negbin')",
        [TERMS, "theta ~ 1", "pi ~ ment"],
        g.Hurdle(g.NegativeBinomial()),
    ),
    "right": (
        LUNG,
        _survreg("time, dead", "age + sex", "weibull"),
        ["Surv(time, dead) ~ age + sex", "shape ~ 1"],
        g.Censored(g.Weibull()),
    ),
    "left": (
        "transform(survival::tobin, low = ifelse(durable > 0, durable, -Inf))",
        _survreg("durable, durable > 0, type = 'left'", "age + quant", "gaussian"),
        ["cbind(low, durable) ~ age + quant", "sigma ~ 1"],
        g.Censored(g.Gaussian()),
    ),
    "interval": (
        VISITS,
        _survreg("low, high, type = 'interval2'", "age + sex", "lognormal"),
        ["cbind(low, high) ~ age + sex", "sigma ~ 1"],
        g.Censored(g.LogNormal()),
    ),
    "fgev": (SEA, "evd::fgev(d$y, nsloc = d$t)", ["y ~ t", "sigma ~ 1", "xi ~ 1"], g.GEV()),
    "fpot": (RAIN, "evd::fpot(d$y, 80.5)", ["y ~ 1", "xi ~ 1"], g.GPD(80.5)),
    "truncated": (
        f"subset({NEWTS}, count > 0)",
        "glmmTMB(count ~ mined + cover, d, truncated_nbinom2)",
        ["count ~ mined + cover", "theta ~ 1"],
        g.Truncated(g.NegativeBinomial(), 0),
    ),
    "betabinomial": (
        "lme4::cbpp",
        "glmmTMB(cbind(incidence, size - incidence) ~ period, d, betabinomial)",
        ["cbind(incidence, size - incidence) ~ period", "phi ~ 1"],
        g.BetaBinomial(),
    ),
    "sites": (
        NEWTS,
        "glmmTMB(count ~ spp + mined + (1 | site), d, nbinom2, ~mined)",
        ["count ~ spp + mined + (1 | site)", "pi ~ mined"],
        g.ZeroInflated(g.NegativeBinomial()),
    ),
}


def fitted(name):
    data, _, formulas, family = CASES[name]
    res = g.gsm(formulas, table(data), family).fit()
    first = res.summary().parametric.filter(regex="^[^:]*$", axis=0)
    return res, first, recorded("special")[name]


@pytest.mark.parametrize("name", [name for name in CASES if name != "sites"])
def test_maximum_likelihood(name):
    res, first, theirs = fitted(name)
    scale = np.exp(first["estimate"]) if name == "fpot" else 1  # evd's scale has no link
    assert res.loglik == pytest.approx(theirs["loglik"][0], abs=0.01)
    assert_allclose(first["se"] * scale, theirs["se"][: len(first)], 0.03)


@pytest.mark.slow
def test_salamanders():
    res, first, theirs = fitted("sites")
    assert res.converged and res.coef["pi:minedno"] == pytest.approx(-3.48, abs=0.1)
    assert np.all(np.abs(first["estimate"] - theirs["coef"]) < np.array(theirs["se"])[:8] / 2)
    assert res.variance_components()["sd"].item() == pytest.approx(theirs["sd"][0], abs=0.1)


@pytest.mark.slow
def test_extra_zeros_that_vanish_leave_the_plain_model():
    rows, formula = table(NEWTS), "count ~ spp + mined + (1 | site)"
    with pytest.warns(g.GsmWarning, match="do not bound 'pi"):
        res = g.gsm([formula, "pi ~ spp"], rows, g.ZeroInflated(g.NegativeBinomial())).fit()
    plain = g.gsm(formula, rows, g.NegativeBinomial()).fit()
    assert res.loglik > plain.loglik - 1 and np.isfinite(res.caic())


if __name__ == "__main__":
    ANSWER = """if (inherits(fit, "glmmTMB")) list(loglik = logLik(fit), coef = fixef(fit)$cond,
        se = sqrt(diag(vcov(fit)$cond)), sd = sqrt(c(unlist(VarCorr(fit)$cond), 0)[1])
    ) else list(loglik = logLik(fit), se = sqrt(diag(vcov(fit))))"""
    record(
        "special",
        {k: f"library(glmmTMB); d <- {v[0]}; fit <- {v[1]}; {ANSWER}" for k, v in CASES.items()},
    )
