"""The surrogate's derivatives, against differences of its value and of refitted criteria."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from gsmfit.fitting.planning import plan_for
from gsmfit.solver.approximation.mode import AtMode
from gsmfit.solver.problem import Problem
from gsmfit.solver.state import Derivatives

rng = np.random.default_rng(0)
T, G, X = np.arange(300) % 25, np.arange(300) // 25, rng.random(300)
ETA = np.sin(T / 3 + G) + rng.normal(0, 0.5, 12)[G] + np.sin(5 * X)
ROWS = {"t": T, "g": G, "h": T % 7, "x": X, "y": rng.normal(ETA), "event": rng.logistic(ETA) > 0}


def state_near(res, derivatives=None):
    """Return the state at a fit's estimates."""
    fit = res._fit
    likelihood = fit.likelihood("")
    plan = plan_for(g.QEFS(), fit.naming, likelihood, 0)
    problem = Problem(likelihood, fit.posterior.penalty, plan, 0, 1, 1e-4, fit.criterion)
    point = likelihood.evaluate(np.append(fit.posterior.coef, fit.posterior.theta))
    return AtMode(derivatives)(problem).at(point, fit.posterior.sp)


@pytest.mark.parametrize("criterion", ["reml", "ml"])
@pytest.mark.parametrize("sp", [None, {"s(g)": 2.0}, {"ar1(t | g)1": 2.0}])
def test_its_gradient_and_curvature_are_those_of_its_value(sp, criterion):
    res = g.gsm("y ~ x + ar1(t | g) + (1 | g)", ROWS).fit(sp=sp, criterion=criterion)
    surrogate = state_near(res).surrogate
    point = surrogate.at(surrogate.origin.hyper - 0.3)

    def value(step):
        return surrogate.at(point.hyper + step).value

    steps = 1e-2 * np.eye(len(point.hyper))
    assert_allclose(point.gradient, [(value(a) - value(-a)) / 2e-2 for a in steps], 1e-3, 1e-3)
    wanted = [
        [(value(a - b) + value(b - a) - value(a + b) - value(-a - b)) / 4e-4 for a in steps]
        for b in steps
    ]
    assert_allclose(surrogate.curvature(point), wanted, 5e-3, 2e-3 * np.abs(wanted).max())
    if sp is None:
        best = surrogate.with_best_dispersion(point)
        assert best.value == pytest.approx(value(best.hyper - point.hyper))
        assert best.gradient @ (best.hyper - point.hyper) == pytest.approx(0, abs=1e-7)


def test_the_exact_gradient_is_that_of_laplace_s_criterion():
    """At the paper's fixed point that is not zero, since H moves with λ."""
    model = g.gsm("event ~ s(x) + (1 | g)", ROWS, g.Binomial(), grow=False)
    res = model.fit(posterior="mode", tol=1e-7)

    def reml(step):
        return model.fit(posterior="mode", sp=dict(res.sp * np.exp(step))).reml

    wanted = [(reml(step) - reml(-step)) / 2e-3 for step in 1e-3 * np.eye(2)]
    assert np.abs(wanted).max() > 0.05
    assert_allclose(state_near(res).origin.gradient, 0, atol=1e-6)
    assert_allclose(state_near(res, Derivatives.ALL).origin.gradient, wanted, 1e-3, 1e-5)
