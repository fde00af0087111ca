"""Whole fits against the paper's equations, written out in dense algebra."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import gsmfit
from gsmfit import QEFS, datasets, gsm
from gsmfit.terms import assemble

CURVES = "s(x2, k=6) + s(x0, id, bs='fs', k=5)"


def dense_parts(result):
    """Return the first predictor's X, the penalties' diagonals, and β, in internal order."""
    fit = result._fit
    [frame] = fit.frames.pieces
    x = (fit.structure.design(frame).to_sparse(0) @ fit.structure.transform.to_sparse()).toarray()
    return x, fit.posterior.penalty.diagonals, fit.posterior.coef


def efs_ratios(hessian, diagonals, sp, beta):
    total = diagonals @ sp
    inverse = np.linalg.inv(hessian + np.diag(total))
    numerators = [
        np.trace((np.linalg.pinv(np.diag(total), 1e-300) - inverse) * own) for own in diagonals.T
    ]
    return numerators / (beta**2 @ diagonals)


def test_poisson_ends_at_the_mode_and_at_the_efs_fixed_point():
    data = datasets.simulate_multilevel(1500, "poisson", levels=30)
    result = gsm(f"y ~ {CURVES}", data, gsmfit.Poisson()).fit(tol=1e-7)
    (x, diagonals, beta), sp = dense_parts(result), result.sp.to_numpy()
    mu = np.exp(x @ beta)
    assert_allclose(x.T @ (data["y"] - mu), diagonals @ sp * beta, atol=1e-5)
    assert_allclose(efs_ratios(x.T * mu @ x, diagonals, sp, beta), 1, rtol=1e-6)


def test_gaussian_maximizes_the_exact_restricted_likelihood():
    data = datasets.simulate_multilevel(150, levels=25)
    result = gsm(f"y ~ {CURVES}", data).fit(tol=1e-7)
    (x, diagonals, _), y = dense_parts(result), data["y"].to_numpy()
    random = diagonals.any(axis=1)

    def criterion(logs):
        prior = 1 / (diagonals[random] @ np.exp(logs[:-1]))
        covariance = x[:, random] * prior @ x[:, random].T + np.exp(2 * logs[-1]) * np.eye(len(y))
        fixed, precision = x[:, ~random], np.linalg.inv(covariance)
        information = fixed.T @ precision @ fixed
        residual = y - fixed @ np.linalg.solve(information, fixed.T @ precision @ y)
        determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
        return (
            residual @ precision @ residual
            + determinants
            + (len(y) - fixed.shape[1]) * np.log(2 * np.pi)
        ) / 2

    found = np.log([*result.sp, result.parameters()["sigma"].iloc[0]])
    assert -criterion(found) == pytest.approx(result.reml, abs=1e-7)
    assert optimize.minimize(criterion, found + 0.3).fun > criterion(found) - 1e-7


@pytest.mark.parametrize("initial", ["identity", "design"])
@pytest.mark.parametrize("exact", ["none", "fixed"])
def test_the_implicit_path_is_the_dense_update(initial, exact):
    data = datasets.simulate_multilevel(1500, "cox", levels=40)
    data["time"] *= np.exp(-4 * data["f_id"])  # curves strong enough for every λ to be finite
    result = gsm(f"Surv(time, status) ~ {CURVES}", data, gsmfit.Cox()).fit(
        method=QEFS(exact, 10, initial), tol=1e-6
    )
    hessian, (x, diagonals, beta) = result._fit.posterior.hessian, dense_parts(result)
    assert len(hessian.weights) < 25 and hessian.base.layout.n_groups, (
        "the path must be the implicit one"
    )
    array, sp = hessian.to_array(), result.sp.to_numpy()
    assert_allclose(efs_ratios(array, diagonals, sp, beta), 1, rtol=1e-4)
    inverse = np.linalg.inv(array + np.diag(diagonals @ sp))
    assert result.edf == pytest.approx(np.trace(inverse @ array), rel=1e-8)
    se = result.predict(type="link", interval="confidence")["se"]
    assert_allclose(se, np.sqrt(np.sum(x @ inverse * x, axis=1)), rtol=1e-7)


@pytest.mark.parametrize("formula", [CURVES, "s(x2) + (1 | id) + (1 | other)"])
def test_every_layout_gives_the_same_fit(formula, monkeypatch):
    data = datasets.simulate_multilevel(2000, "poisson", levels=120).assign(
        other=np.arange(2000) % 110
    )
    model, fits = gsm(f"y ~ {formula}", data, gsmfit.Poisson()), []
    for small, cheap in ((10**6, 1e8), (100, 1e30), (0, 0)):
        monkeypatch.setattr(assemble, "_SMALL_GROUP", small)
        monkeypatch.setattr(assemble, "CHEAP_ELIMINATION", cheap)
        fits.append(model.fit(tol=1e-7))
    assert [len(own._fit.structure.groups) for own in fits] == [0, 1, formula.count("|") or 1]
    for other in fits[1:]:
        assert_allclose(other.coef, fits[0].coef, atol=1e-6)
        assert_allclose(other.conf_int(), fits[0].conf_int(), atol=1e-6)
        assert other.reml == pytest.approx(fits[0].reml, abs=1e-5)
        assert other.caic() == pytest.approx(fits[0].caic(), abs=0.05)


@pytest.mark.parametrize("method", [QEFS(), QEFS("fixed", 10, "identity")], ids=["exact", "secant"])
def test_nothing_square_is_formed_on_the_way_to_the_plots(method):
    data = datasets.simulate_multilevel(12_000, levels=1500)
    tracemalloc.start()
    result = gsm("y ~ s(x2, k=6) + s(x0, id, bs='fs', k=6)", data).fit(method=method)
    result.summary(), result.conf_int(), result.predict(interval="confidence"), result.plot()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(result.coef) ** 2 / 6
    assert result.vcov(term="s(x2)").shape == (5, 5)
    with pytest.raises(ValueError, match="9,006 coefficients"):
        result.vcov()


def test_random_scales_converge_although_the_hessian_is_indefinite():
    rng, level = np.random.default_rng(0), np.repeat(np.arange(1000), 5)
    mean, spread = rng.normal(0, 0.3, (2, 1000))[:, level]
    data = pd.DataFrame({"g": level, "y": rng.normal(mean, np.exp(spread))})
    result = gsm(["y ~ (1 | g)", "sigma ~ (1 | g)"], data).fit()
    assert result.converged and len(result.history) < 25
    assert np.linalg.eigvalsh(result._fit.posterior.hessian.blocks[1, 1]).min() < -1
    assert_allclose(result.variance_components()["sd"], 0.3, atol=0.12)


def test_a_large_smoothing_parameter_does_not_absorb():
    """A wave with no low-frequency part makes λ = ∞ a local optimum, but not the best."""
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 400)
    model = gsm(
        "y ~ s(x, k=30)", pd.DataFrame({"x": x, "y": rng.normal(0.8 * np.cos(14 * np.pi * x))})
    )
    straight = model.fit(sp={"s(x)": 1e12})
    assert straight.reml > model.fit(sp={"s(x)": 1e5}).reml
    escaped = model.fit(init=straight)
    assert escaped.reml > straight.reml + 5
    assert escaped.edf == pytest.approx(model.fit().edf, abs=1e-3)


@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ s(x) + s(z)"])
def test_a_perfect_fit_ends_with_a_warning(formula):
    x, z = np.random.default_rng(0).random((2, 200))
    with pytest.warns(gsmfit.GsmWarning, match="reproduces the response"):
        result = gsm(formula, {"x": x, "z": z, "y": 2 * x - z}).fit()
    assert len(result.history) < 15
    assert_allclose(result.predict(), 2 * x - z, atol=1e-9)
