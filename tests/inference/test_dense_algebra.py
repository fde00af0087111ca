"""The posterior, the tests and the correction against their definitions in dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special

import gsmfit as g
from gsmfit.inference import tests
from gsmfit.inference.hyperparameters import curvature
from gsmfit.inference.hyperparameters.second_order import SecondOrder


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x, a, b = rng.uniform(size=900), rng.integers(150, size=900), rng.integers(12, size=900)
    mean = np.sin(6 * x) + rng.normal(0, 0.3, 150)[a] + rng.normal(0, 0.2, 12)[b]
    return pd.DataFrame({"x": x, "a": a, "b": b, "y": rng.normal(mean)})


@pytest.fixture(scope="module")
def fit(table):
    """The levels of `a` are a group of their own, so the factor is not a dense one."""
    return g.gsm("y ~ s(x) + (1 | a) + (1 | b)", table, g.Gaussian(sigma=1)).fit(tol=1e-7)._fit


@pytest.fixture(scope="module")
def design(fit):
    raw = fit.structure.design(fit.frames.pieces[0]).to_sparse(0)
    return (raw @ fit.structure.transform.to_sparse()).toarray()


def indices(fit, label):
    return next(c.indices for c in fit.structure.components if c.label == label)


def test_covariance_and_edf(fit, design):
    posterior = fit.posterior
    inverse = np.linalg.inv(design.T @ design + posterior.s_lambda.to_array())
    assert_allclose(posterior.variances(), inverse.diagonal(), rtol=1e-9)
    assert_allclose(posterior.edf, (inverse @ design.T @ design).diagonal(), atol=1e-9)


def test_curvature_and_jacobian_in_log_sp_are_those_of_reml(fit, design, table):
    penalty, y = fit.posterior.penalty, table["y"].to_numpy()
    gram = design.T @ design

    def solved(step):
        shift = penalty.total(fit.posterior.sp * np.exp(step)).diagonal
        matrix = gram + np.diag(shift)
        coef = np.linalg.solve(matrix, design.T @ y)
        determinants = np.log(shift[shift > 0]).sum() - np.linalg.slogdet(matrix)[1]
        return coef, (y @ design @ coef + determinants) / 2

    def bend(a, b):
        return sum(i * j * solved(i * a + j * b)[1] for i in (1, -1) for j in (1, -1)) / 4e-4

    steps = 1e-2 * np.eye(3)
    jacobian = np.column_stack([(solved(h)[0] - solved(-h)[0]) / 2e-2 for h in steps])
    assert_allclose(fit.hyper.curvature.jacobian, jacobian, atol=1e-5)
    assert_allclose(fit.hyper.curvature.matrix, [[-bend(a, b) for a in steps] for b in steps], 1e-3)


def test_a_large_model_gets_the_same_curvature_by_differences(fit, monkeypatch):
    dense = fit.hyper.curvature.matrix
    monkeypatch.setattr(curvature, "_DENSE_UP_TO", 0)
    large = curvature.HyperCurvature(fit.posterior, fit.hyper.model, fit.hyper.basis)
    assert not large.is_complete
    assert_allclose(large.matrix, dense, rtol=1e-4, atol=1e-6)


def test_random_test_has_the_null_distribution_of_its_statistic(fit, design):
    """Draw responses in which `b` has no effect and `a` is random, and refit at the same λ."""
    posterior, own, other = fit.posterior, indices(fit, "s(b)"), indices(fit, "s(a)")
    is_random = np.isin(np.arange(posterior.size), [*own, *other])
    inverse = np.linalg.inv(design.T @ design + posterior.s_lambda.to_array())
    precision = np.linalg.inv(inverse[np.ix_(own, own)])
    statistic, weights = tests._exactly(posterior, own, is_random)
    assert statistic == pytest.approx(posterior.coef[own] @ precision @ posterior.coef[own])
    effects = design[:, other] / np.sqrt(posterior.s_lambda.diagonal[other])
    estimator = inverse[own] @ design.T
    covariance = estimator @ (np.eye(len(design)) + effects @ effects.T) @ estimator.T
    assert_allclose(weights, linalg.eigvalsh(covariance, np.linalg.inv(precision)), atol=1e-9)


def test_moments_stand_in_for_the_exact_test_of_a_large_term(fit, monkeypatch):
    own, is_random = indices(fit, "s(a)"), np.zeros(fit.posterior.size, bool)
    is_random[[*own, *indices(fit, "s(b)")]] = True
    exact = tests.random_test(fit.posterior, own, is_random, noise=1e-11)
    monkeypatch.setattr(tests, "_EXACT_RANDOM_UP_TO", 0)
    matched = tests.random_test(fit.posterior, own, is_random, noise=1e-11)
    assert matched.statistic == pytest.approx(exact.statistic, rel=1e-8)
    assert np.log(matched.p_value) == pytest.approx(np.log(exact.p_value), rel=0.1)


def test_concurvity_with_random_intercepts(fit, design):
    """Their columns are aliased with the intercept, which a projection must survive."""
    own = indices(fit, "s(x)")
    others = linalg.orth(np.delete(design, own, axis=1))
    curve = design[:, own] @ fit.posterior.coef[own]
    worst = linalg.svdvals(others.T @ linalg.orth(design[:, own]))[0] ** 2
    observed = np.sum((curve @ others) ** 2) / (curve @ curve)
    found = g.Results(fit).concurvity().loc["s(x)", ["worst", "observed"]]
    assert_allclose(found, [worst, observed], rtol=1e-8)


def test_an_unpenalized_smooth_gets_the_classical_f_test(table):
    res = g.gsm("y ~ s(x, k=6, fx=True)", table[:60]).fit()
    left, total = np.sum(res.residuals() ** 2), 60 * table["y"][:60].var(ddof=0)
    row = res.summary().smooth.loc["s(x)"]
    assert row["statistic"] == pytest.approx((total - left) / 5 / (left / 54), rel=1e-5)


@pytest.mark.parametrize("random", ["", " + (1 | g)"])
def test_unconditional_errors_are_those_of_refitting_over_a_grid_of_lambda(random):
    rng = np.random.default_rng(3)
    x, level = rng.random(600), np.arange(600) % 100
    rows = {"x": x, "g": level, "y": rng.normal(x + rng.normal(size=100)[level] * bool(random))}
    model = g.gsm(f"y ~ s(x){random}", rows, g.Gaussian(sigma=1.0))
    res = model.fit()
    plain, wide = (res.effect("s(x)", unconditional=own) for own in (False, True))
    weights, squares = [], []
    for sp in np.exp(np.arange(-4, 30, 0.4)):
        other = model.fit(sp=dict(res.sp) | {"s(x)": sp})
        own = other.effect("s(x)")
        weights.append(other.reml - np.log(sp) / 2)
        squares.append(own["se"] ** 2 + (own["fit"] - plain["fit"]) ** 2)
    assert (wide["se"] / plain["se"]).mean() > 1.2
    assert_allclose(wide["se"], np.sqrt(special.softmax(weights) @ squares), 0.01)
    terms = res.predict(wide.assign(g=0), type="terms", interval="confidence", unconditional=True)
    assert_allclose(terms["se"]["s(x)"], wide["se"])


@pytest.mark.parametrize("more", ["s(z)", "te(z, w)", "(z | b)", "(1 | a) + (1 | b)"])
def test_the_second_order_term_is_that_of_differencing_a_cholesky_factor(table, more):
    rows = table.assign(z=lambda d: np.cos(90 * d.x), w=lambda d: np.sin(500 * d.x))
    rows["y"] += rows.eval("sin(3 * z) * exp(w) + z * sin(b)")
    fit = g.gsm(f"y ~ s(x) + {more}", rows, grow=False).fit()._fit
    posterior, (order, bases) = fit.posterior, fit.hyper.basis()
    usual, hessian = np.eye(posterior.size), posterior.hessian.to_array()
    for own, basis in bases:
        usual[np.ix_(own, own)] = basis
    usual = usual[:, order]

    def root(step):
        whole = hessian + posterior.penalty.total(posterior.sp * np.exp(step)).to_array()
        return np.linalg.solve(np.linalg.cholesky(usual.T @ whole @ usual), usual.T)

    spread = np.random.default_rng(0).normal(size=(len(posterior.sp),) * 2)
    slopes = np.vstack([(root(1e-4 * own) - root(-1e-4 * own)) / 2e-4 for own in spread.T])
    found, wanted = SecondOrder(posterior, spread, fit.hyper.basis()), slopes.T @ slopes
    assert_allclose(found.covariance(np.eye(posterior.size)), wanted, atol=1e-5 * wanted.max())
    assert found.edf() == pytest.approx(np.sum(wanted * hessian), rel=1e-5)
