"""Shape constraints, against a general optimizer and on a fine grid."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import gsmfit as g
from benchmarks.random_models import random_case

rng = np.random.default_rng(0)
X = rng.random(300)
ETA = X + 0.4 * np.sin(12 * X)
ROWS = pd.DataFrame({"x": X, "f": np.arange(300) % 2 > 0, "id": np.arange(300) // 2})
ROWS = ROWS.assign(y=rng.normal(ETA, 0.3), count=rng.poisson(np.exp(1 + ETA)))
ROWS["event"] = rng.logistic(ETA + rng.normal(0, 2, 150)[ROWS["id"]]) > 0
GRID = np.linspace(-1, 2, 601)


@pytest.mark.parametrize("shape", ["mpi", "mpd", "cx", "cv", "micx", "micv", "mdcx", "mdcv"])
@pytest.mark.filterwarnings("ignore:.* lies far beyond the data")
def test_the_shape_holds_everywhere(shape):
    res = g.gsm(f"count ~ f + s(x, by=f, bs='{shape}')", ROWS, g.Poisson()).fit()
    band = res.predict({"x": GRID, "f": True}, type="link", interval="confidence")
    slope = 1 if shape[:2] == "mi" or shape == "mpi" else -(shape[0] == "m")
    bend = {"cx": 1, "cv": -1}.get(shape[-2:], 0)
    assert np.all(slope * np.diff(band[["fit", "lower", "upper"]], axis=0) > -1e-8)
    assert np.all(bend * np.diff(band["fit"], 2) > -1e-9)
    curvature = res.effect("s(x):fTRUE", derivative=2)
    assert np.all(bend * curvature[["lower", "upper"]] > -1e-4)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("Surv(exp(-y), f) ~ {}", g.Cox()),
        ("event ~ {} + (1 | id)", g.Binomial()),
        ("count ~ {}", g.NegativeBinomial()),
        ("y ~ {}", g.Gaussian()),
    ],
)
@pytest.mark.filterwarnings("ignore:.* lies far beyond the data")
def test_any_family_and_its_draws(formula, family):
    res = g.gsm(formula.format("s(x, shape='increasing')"), ROWS, family).fit()
    assert np.all(np.diff(res.effect("s(x)", GRID)[["fit", "lower", "upper"]], axis=0) > -1e-8)
    cone = res._fit.posterior.cone
    assert np.all(cone.rows @ res._fit.draw(50, rng)[0][: cone.rows.shape[1]] > -1e-7)


def test_bands_stay_finite_where_the_data_contradict_the_shape():
    case = random_case(430439)
    band = case.fit(0).predict(type="link", interval="confidence")
    assert np.median(band["upper"] - band["lower"]) < case.data["y"].std()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # at the optimizer's wild points
def test_it_is_the_constrained_maximum():
    fit = g.gsm("count ~ s(x, bs='mpi')", ROWS, g.Poisson()).fit()._fit
    posterior, likelihood = fit.posterior, fit.likelihood("")

    def loss(beta):
        point = likelihood.slope(beta)
        return posterior.s_lambda.form(
            beta
        ) / 2 - point.value, posterior.s_lambda @ beta - point.gradient

    allowed = optimize.LinearConstraint(posterior.cone.rows, 0)
    best = optimize.minimize(loss, 0 * posterior.coef, jac=True, constraints=allowed, tol=1e-12)
    assert posterior.cone.active.any()
    assert_allclose(posterior.coef, best.x, atol=1e-5)


def test_a_false_shape_is_noted_and_leaves_a_constant():
    res = g.gsm("y ~ s(x, shape='decreasing')", ROWS.assign(y=rng.normal(3 * X, 0.3))).fit()
    summary = res.summary()
    assert "speak against the shape of 's(x)'" in summary.notes[0]
    assert res.edf == pytest.approx(2, abs=1e-3)
    assert summary.constants["estimate"].item() == pytest.approx(res.residuals("response").std())


@pytest.mark.parametrize("family", [g.Gamma(), g.Weibull(), g.GEV()], ids=repr)
def test_averaging_under_a_false_shape_leaves_the_constants(family):
    rows = ROWS.assign(y=np.random.default_rng(1).gamma(20, np.exp(1.5 * X)))
    res = g.gsm("y ~ s(x, shape='decreasing')", rows, family).fit(posterior="averaged")
    flat = g.gsm("y ~ 1", rows, family).fit()
    assert res.posterior == "averaged"
    assert res.loglik == pytest.approx(flat.loglik, abs=0.2)


def test_averaging_under_a_false_shape_remakes_the_sites():
    own = np.random.default_rng(2)
    rows = ROWS.assign(event=own.logistic(4 * X + own.normal(0, 2, 150)[ROWS["id"]]) > 1)
    res = g.gsm("event ~ s(x, shape='decreasing') + (1 | id)", rows, g.Binomial())
    res = res.fit(posterior="averaged")
    flat = g.gsm("event ~ (1 | id)", rows, g.Binomial())
    flat = flat.fit(sp={"s(id)": res.sp["s(id)"]}, posterior="averaged")
    assert_allclose(res.predict(type="link"), flat.predict(type="link"), atol=0.05)


def test_a_fit_that_stops_short_under_its_shape_says_so():
    rows = ROWS.assign(count=np.random.default_rng(3).poisson(np.exp(6 * X)))
    free = g.gsm("count ~ s(x, bs='ps', k=10)", rows, g.Poisson()).fit()
    with pytest.warns(g.ConvergenceWarning, match=r"under the shape of 's\(x\)'"):
        res = free.update("count ~ s(x, shape='decreasing', k=10)", max_iter=2)
    assert not res.converged


@pytest.mark.parametrize("family", [g.Gaussian(), g.Poisson()])
def test_the_criterion_is_that_of_the_constrained_fit(family):
    """A falling curve can only be flat on rising data, and so fits about as a constant does."""
    rows = ROWS.assign(count=np.random.default_rng(3).poisson(np.exp(3 * X)))
    falling, flat, free = (
        g.gsm(f"count ~ {term}", rows, family).fit()
        for term in ("s(x, shape='decreasing', k=10)", "1", "s(x, k=10)")
    )
    assert flat.reml - 3 < falling.reml < flat.reml + 10 < free.reml - 100
    stiff = falling.update(sp=dict(falling.sp * 1e4))  # which changes nothing in a flat curve
    assert stiff.reml == pytest.approx(falling.reml, abs=0.5)


def test_a_shape_keeps_its_line_where_other_terms_hold_it_too():
    alone = g.gsm("y ~ s(x, shape='increasing', k=10)", ROWS).fit()
    with pytest.warns(g.GsmWarning, match="Dropped.*'x'"):
        beside = g.gsm("y ~ x + s(x, shape='increasing', k=10)", ROWS).fit()
    np.testing.assert_allclose(beside.predict(), alone.predict(), atol=1e-6)
