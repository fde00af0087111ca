"""The ways to save passes over the rows give what the passes give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmfit as g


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
