"""Cox models with rounded times, wild risks and covariates that the strata absorb."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import gsmfit as g
from gsmfit.families.cox.risk_sets import RiskSets
from gsmfit.families.cox.shares import Shares, Tree

rng = np.random.default_rng(5)
X = rng.normal(size=150)
ROWS = pd.DataFrame(
    {
        "x": X,
        "stop": 1 + np.ceil(20 * rng.exponential(np.exp(-X))) / 10,
        "event": rng.random(150) < 0.8,
    }
)
ROWS = ROWS.assign(
    start=rng.integers(10, size=150) / 10, site=np.arange(150) % 3, w=rng.uniform(0.5, 2, 150)
)
FORMS = ["Surv(stop, event) ~ x", "Surv(start, stop, event) ~ x + strata(site)"]


def fit(formula, rows=ROWS, **options):
    return g.gsm(formula, rows, g.Cox(), **options).fit()


def by_definition(eta, efron):
    total, logs = 0.0, eta + np.log(ROWS["w"].to_numpy())
    for (site, time), own in ROWS[ROWS["event"]].groupby(["site", "stop"]):
        at_risk = (
            (ROWS["site"] == site) & (ROWS["start"] < time) & (ROWS["stop"] >= time)
        ).to_numpy()
        for rank in range(len(own)):
            kept = at_risk * (1 - efron * rank / len(own) * ROWS.index.isin(own.index))
            total -= own["w"].mean() * special.logsumexp(logs[at_risk], b=kept[at_risk])
        total += own["w"] @ eta[own.index]
    return total


@pytest.mark.parametrize("efron", [True, False])
def test_shares_follow_the_definition_at_any_range(efron):
    y = ROWS[["start", "stop", "event"]].to_numpy(float)
    sets, way = RiskSets(y, ROWS["w"], ROWS["site"].to_numpy(), efron), np.cos(np.arange(150))
    eta = X + 900 * (np.arange(150) % 7 - 3)
    here, ahead, behind = (Shares(sets, Tree(sets), eta + h * way) for h in (0, 1e-4, -1e-4))
    assert here.value == pytest.approx(by_definition(eta, efron), rel=1e-12)
    assert here.slopes[0] @ way == pytest.approx((ahead.value - behind.value) / 2e-4, abs=1e-5)
    assert_allclose(
        here.product(way[None, :, None])[..., 0], (behind.slopes - ahead.slopes) / 2e-4, atol=1e-6
    )


@pytest.mark.parametrize("formula", FORMS)
def test_rounding_splits_no_ties(formula):
    shift = rng.integers(5000, size=150) / 10
    blurred = ROWS.assign(
        stop=(ROWS["stop"] + shift) - shift, start=(ROWS["start"] + shift) - shift
    )
    exact, res = fit(formula), fit(formula, blurred)
    assert_allclose(res.coef, exact.coef, 1e-9)
    assert_allclose(*(own.survival(ROWS[:2], [1.3, 2.1]) for own in (res, exact)), 1e-7)


@pytest.mark.parametrize("formula", FORMS)
def test_a_first_death_with_a_wild_covariate_adds_nothing(formula):
    wild = pd.DataFrame({"x": [9999], "start": 0.0, "stop": 0.05, "event": True, "site": 0})
    res, plain = fit(formula, pd.concat([ROWS, wild], ignore_index=True)), fit(formula)
    assert_allclose(res.conf_int(), plain.conf_int(), 1e-4)
    assert_allclose(res.residuals()[:150], plain.residuals(), atol=1e-4)
    assert_allclose(*(own.survival(ROWS[:2], [2.0]) for own in (res, plain)), 1e-3)


@pytest.mark.parametrize("change", [{"x": 60}, {"w": 1e17}])
def test_a_late_entry_with_a_huge_risk_changes_nothing(change):
    late = ROWS[:1].assign(start=1e3, stop=1e3 + 1, event=False, **change)
    later = ROWS[:1].assign(start=1e3, stop=1e3 + 0.5, event=True, site=0, w=1e-12)
    res = fit(FORMS[1], pd.concat([ROWS, late, later]), weights="w")
    assert_allclose(res.conf_int(), fit(FORMS[1], weights="w").conf_int(), 1e-5)


@pytest.mark.parametrize("terms", ["x + I(site^2)", "I(site + 0.5) + x", "x + factor(site)"])
def test_the_strata_absorb_what_is_constant_in_them(terms):
    with pytest.warns(g.GsmWarning, match="constant within strata.*site"):
        res = fit(f"Surv(stop, event) ~ {terms} + strata(site)")
    assert_allclose(res.conf_int(), fit("Surv(stop, event) ~ x + strata(site)").conf_int(), 1e-6)
