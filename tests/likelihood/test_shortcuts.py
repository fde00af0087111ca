"""The ways to save passes over the rows give what the passes give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import gsmfit as g
from benchmarks import cliffs
from gsmfit.families.cumulants import BernoulliCumulants
from gsmfit.likelihood.linked import Linked
from gsmfit.solver.surrogate import Surrogate


def assert_alike(fast, plain, within):
    found, wanted = (res.predict(type="link", interval="confidence") for res in (fast, plain))
    assert fast.converged and plain.converged
    assert np.max(np.abs(found["fit"] - wanted["fit"]) / wanted["se"]) < within
    assert_allclose(found["se"], wanted["se"], rtol=within)
    assert_allclose([fast.loglik, fast.reml], [plain.loglik, plain.reml], atol=10 * within, rtol=0)


class RowByRow(g.Gaussian):
    """A subclass may have changed the density, so it gets no shortcut."""


@pytest.mark.parametrize(("noise", "origin"), [(1, 0), (1e-6, 0), (1, 1e6)])
def test_a_gaussian_mean_is_known_everywhere_from_one_pass(noise, origin):
    rng, rows = np.random.default_rng(0), g.datasets.simulate_multilevel(3000, levels=120)
    rows["w"] = rng.uniform(0.5, 2, 3000)
    rows["y"] = origin + rows["x1"] ** 2 + rows["x2"] + noise * (rows["y"] - rows["eta"])
    fast, plain = (
        g.gsm("y ~ s(x1) + offset(x2) + (1 | id)", rows, family, weights="w", grow=False).fit(
            posterior="mode"
        )
        for family in (g.Gaussian(), RowByRow())
    )
    assert_alike(fast, plain, 1e-3)


@pytest.mark.parametrize("has_rare_level", [False, True])
def test_a_pilot_fit_changes_no_answer(has_rare_level):
    rows = g.datasets.simulate_additive(200_000, "poisson")
    rows["kind"] = np.isin(rows.index, [1, 2, 3]) if has_rare_level else rows.index % 2 == 0
    model = g.gsm("y ~ kind + s(x1) + s(x3)", rows, g.Poisson(), grow=False)
    fast, plain = model.fit(), model.fit(init={"mu": rows["y"].mean()})
    assert fast.attempts.query("kept")["start"].str.contains("pilot").item() != has_rare_level
    assert_alike(fast, plain, 1e-2)


def test_one_probe_of_several_predictors_foresees_the_same_shift():
    rows = g.datasets.simulate_additive(4000)
    rows["kind"] = np.digitize(rows["y"], [4, 7, 10])
    fit = g.gsm("kind ~ s(x2)", rows, g.Multinomial(), grow=False).fit(posterior="mode")._fit
    likelihood, factor = fit.likelihood(""), fit.posterior.factor
    point = likelihood.evaluate(fit.posterior.coef)
    probed, exact = (likelihood.gradient_bend(point, factor, reach) for reach in (1.0, 0.05))
    error = probed - exact
    assert error @ factor.solve(error) < 0.3**2 * exact @ factor.solve(exact)


def test_the_series_of_the_logistic_cumulants_are_exact_to_rounding():
    eta = np.concatenate([np.linspace(-40, 40, 20_001), [-690, -1e-300, 1e-12, 690]])
    mean, rest, found = special.expit(eta), special.expit(-eta), BernoulliCumulants(eta).derivative
    for order, wanted in enumerate([np.logaddexp(0, eta), mean, mean * rest]):
        assert_allclose(found(order), wanted, rtol=2e-13)
    assert_allclose(found(3), mean * rest * (rest - mean), atol=1e-15)
    wild = BernoulliCumulants(np.array([-1e300, 1e300, np.inf, np.nan])).derivative(0)
    assert_allclose(wild, [0, 1e300, np.inf, np.nan], atol=1e-300)


def counts(size=600):
    rng, level = np.random.default_rng(0), np.arange(size) // 3
    x, eta = rng.random(size), rng.normal(0, 1.2, size)[level]
    eta += np.sin(5 * x)
    columns = {"yes": rng.binomial(2, special.expit(eta)), "count": rng.poisson(np.exp(eta - 1))}
    return columns | {"x": x, "g": level, "w": rng.integers(1, 3, size), "real": rng.normal(eta)}


@pytest.mark.parametrize("random", ["", " + (1 | g)", " + ar1(g)"])
@pytest.mark.parametrize(
    ("left", "kind"), [("cbind(yes, 2 - yes)", g.Binomial), ("count", g.Poisson)]
)
def test_a_canonical_link_needs_no_call_of_the_family(left, kind, random, monkeypatch):
    model = g.gsm(f"{left} ~ s(x){random}", counts(), kind(), weights="w", grow=False)
    fast = model.fit()
    assert fast._fit.linked.cumulants
    monkeypatch.setattr(Linked, "cumulants", None)
    assert_alike(fast, model.fit(), 2e-3)


@pytest.mark.parametrize(
    ("formula", "family"),
    [("count ~ s(x)", g.NegativeBinomial()), (["real ~ s(x)", "sigma ~ s(x)"], g.ScaledT())],
)
def test_few_rows_take_all_the_nodes_of_their_sites_at_once(formula, family, monkeypatch):
    model = g.gsm(formula, counts(300), family, grow=False)
    fast = model.fit(posterior="averaged")
    monkeypatch.setattr("gsmfit.likelihood.sites._AT_ONCE", 0)
    assert_alike(fast, model.fit(posterior="averaged"), 1e-3)


def test_many_smoothing_parameters_are_probed_together(monkeypatch):
    rng = np.random.default_rng(0)
    rows = {f"x{j}": x for j, x in enumerate(rng.random((12, 900)))}
    formula = "y ~ " + " + ".join(f"s({x}, k=6)" for x in rows)
    rows["y"] = rng.logistic(np.sin(2 * np.pi * np.array([*rows.values()])).sum(axis=0)) > 0
    fast = g.gsm(formula, rows, g.Binomial()).fit(posterior="averaged")
    monkeypatch.setattr("gsmfit.solver.approximation.sensitivity.MOST_ALONE", 99)
    plain = g.gsm(formula, rows, g.Binomial()).fit(posterior="averaged")
    assert_alike(fast, plain, 5e-3)
    errors = [res._fit.posterior.averaging.log_sp_covariance.diagonal() for res in (fast, plain)]
    assert_allclose(*errors, rtol=0.02)
    assert not np.array_equal(*errors)


def test_a_small_fit_s_summary_is_the_same_without_its_kept_design(monkeypatch):
    model = g.gsm("count ~ s(x) + offset(log(w)) + (1 | g)", counts(), g.Poisson())
    fast = model.fit()
    monkeypatch.setattr("gsmfit.fitting.prepare._MOST_KEPT", 0)
    plain = model.fit()
    assert fast._fit.small and not plain._fit.small
    assert str(fast.summary()) == str(plain.summary())


def test_the_average_information_leads_to_the_same_correlated_effects(monkeypatch):
    model = g.gsm("y ~ f + (f | g)", cliffs.correlated_effects(4))
    fast = model.fit()
    exact = Surrogate.curvature
    monkeypatch.setattr(Surrogate, "curvature", lambda self, at, **_: exact(self, at))
    assert_alike(fast, model.fit(), 1e-3)
