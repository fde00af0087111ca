"""Agreement with mgcv's `gam(method="REML")`."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from tests.reference.cases import MGCV, rows_of, stored

GAUSSIAN = [name for name, case in MGCV.items() if case.r_family == "gaussian()"]
CANONICAL = [
    name for name, case in MGCV.items() if case.r_family in ("poisson()", "binomial()")
] + GAUSSIAN
WITH_GROUPS = [name for name in MGCV if "group_sd" in stored("mgcv")[name]]


def having(key):
    return [name for name in MGCV if key in stored("mgcv")[name]]


@cache
def both(name):
    """Return our fit and mgcv's, whose standard errors are moved to the REML scale."""
    theirs = SimpleNamespace(**{key: np.array(own) for key, own in stored("mgcv")[name].items()})
    theirs.se = theirs.se * np.sqrt(theirs.scale / theirs.sig2)
    return MGCV[name].fit(), theirs


def predictors(name):
    ours, table = both(name)[0], MGCV[name].table
    rows = table.iloc[rows_of(table)]
    return [
        ours.predict(rows, type="link", parameter=parameter, interval="confidence")
        for parameter in ours._fit.linked.predicted
    ]


def free_sp(ours):
    return ours.sp[ours._fit.posterior.penalty.free]


@pytest.mark.parametrize("name", MGCV)
def test_predictors_and_edf(name):
    ours, theirs = both(name)
    assert ours.converged
    for own, eta, se in zip(predictors(name), theirs.eta, theirs.se, strict=True):
        assert np.median(np.abs(own["fit"] - eta) / se) < 0.04
    first = [c.indices for c in ours._fit.structure.components if c.predictor == 0]
    edf = ours._fit.posterior.edf[np.concatenate(first)].sum()
    assert edf == pytest.approx(theirs.edf.item(), abs=0.35)


@pytest.mark.parametrize("name", MGCV)
def test_standard_errors(name):
    for own, se in zip(predictors(name), both(name)[1].se, strict=True):
        assert np.median(own["se"] / se) == pytest.approx(1, abs=0.03)


def test_ordered_coefficients_include_the_cut_points_uncertainty():
    ours = both("ordered")[0]
    posterior = ours._fit.posterior
    known = g.Results(
        replace(ours._fit, posterior=replace(posterior, by_constants=0 * posterior.by_constants))
    )
    assert ours.vcov().iloc[0, 0] > 1.1 * known.vcov().iloc[0, 0]


@pytest.mark.parametrize("name", GAUSSIAN)
def test_gaussian_fits_are_the_same(name):
    ours, theirs = both(name)
    (own,), response = predictors(name), MGCV[name].table[MGCV[name].formula.split()[0]]
    assert_allclose(own["fit"], theirs.eta[0], atol=2e-5 * response.std())
    assert_allclose(own["se"], theirs.se[0], rtol=1e-3)
    assert ours.parameters()["sigma"].iloc[0] ** 2 == pytest.approx(theirs.sig2.item(), rel=1e-5)
    assert_allclose(ours.summary(df="residual").parametric, theirs.parametric, rtol=2e-3, atol=1e-5)


@pytest.mark.parametrize("name", MGCV)
def test_sp_is_on_mgcvs_scale(name):
    ours, theirs = both(name)
    settled = theirs.sp < 5e5  # a larger one only has to be large
    ratios = np.log(free_sp(ours).to_numpy() * theirs.scale / theirs.sp)
    assert np.abs(ratios[settled]).max() < (2e-3 if name in GAUSSIAN else 0.3)
    assert np.all(free_sp(ours)[~settled] > 1e5)


# mgcv leaves constants out of the other two likelihoods.
@pytest.mark.parametrize("name", [n for n in MGCV if n not in ("multinomial", "multivariate")])
def test_reml_is_on_mgcvs_scale(name):
    ours, theirs = both(name)
    assert ours.reml == pytest.approx(theirs.reml.item(), abs=0.01)


def assert_same_p_values(ours, theirs, slope, margin):
    """mgcv resolves p-values to about 1e-5, so smaller ones only have to be small."""
    resolved = theirs > 1e-4
    logs = np.log10(theirs[resolved])
    assert np.all(np.abs(np.log10(ours[resolved]) - logs) < margin + slope * np.abs(logs))
    assert np.all(ours[~resolved] < 3e-4)


@pytest.mark.parametrize("name", CANONICAL)
def test_p_values_with_mgcvs_smoothing_and_scale(name):
    free, theirs = both(name)
    sp = dict(zip(free_sp(free).index, theirs.sp / theirs.scale, strict=True))
    family = g.Gaussian(sigma=theirs.scale.item() ** 0.5) if name in GAUSSIAN else None
    table = MGCV[name].fit(family, sp=sp).summary().smooth
    assert_allclose(table[["edf", "ref_df"]], theirs.smooth[:, :2], atol=2e-3)
    # With several random terms, mgcv uses a different statistic.
    factor = 1.5 if name == "random" else 1.15
    assert_same_p_values(table["p_value"].to_numpy(), theirs.known_scale_p, 0, np.log10(factor))


@pytest.mark.parametrize("name", MGCV)
def test_p_values_of_free_fits(name):
    ours, theirs = both(name)
    table = ours.summary().smooth
    if isinstance(MGCV[name].formula, str):
        assert list(table.index) == list(theirs.labels)
    # mgcv's tests use the Fletcher scale, which can be far from the REML scale.
    same_scale = abs(np.log(theirs.scale / theirs.sig2)) < 0.1
    p_values = theirs.smooth[:, 3] if same_scale else theirs.known_scale_p
    assert_same_p_values(table["p_value"].to_numpy(), p_values, 0.05, 0.15)


@pytest.mark.parametrize("name", MGCV)
def test_correction_of_the_caic(name):
    ours, theirs = both(name)
    correction = (ours.caic() - ours.caic(corrected=False)) / 2
    assert correction == pytest.approx(theirs.correction.item(), abs=0.35)


@pytest.mark.parametrize("name", ["weights", "fx", "by_numeric", "id", "cr", "sp", "cc"])
def test_corrected_covariance(name):
    (ours, theirs), table = both(name), MGCV[name].table
    fit = ours._fit
    frame = fit.frames.pieces[0].take(rows_of(table))
    rows = fit.structure.design(frame).to_sparse(0) @ fit.structure.transform.to_sparse()
    added = fit.hyper.curvature.added_covariance(rows.toarray().T).diagonal()
    assert_allclose(added, theirs.corrected_se[0] ** 2 - theirs.se[0] ** 2, rtol=0.03)


# Random intercepts make X singular, and mgcv's figures for the other terms then hold rounding.
@pytest.mark.parametrize("name", [n for n in having("concurvity") if n not in WITH_GROUPS])
def test_concurvity(name):
    ours, theirs = both(name)
    table = ours.concurvity().drop("para")
    assert_allclose(table, theirs.concurvity[-len(table) :], atol=0.01)


@pytest.mark.parametrize("name", having("deviance"))
@pytest.mark.parametrize("kind", ["deviance", "pearson"])
def test_residuals(name, kind):
    ours, theirs = both(name)
    found = ours.residuals(kind).iloc[rows_of(MGCV[name].table)[:8]]
    assert_allclose(found, getattr(theirs, kind), atol=1e-4 if name in GAUSSIAN else 0.006)


@pytest.mark.parametrize("name", having("adjusted_r_squared"))
def test_deviance_explained_and_r_squared(name):
    ours, theirs = both(name)
    summary, tight = ours.summary(), name in GAUSSIAN
    assert_allclose(
        summary.deviance_explained, theirs.deviance_explained, atol=1e-6 if tight else 6e-4
    )
    # mgcv centres the weighted residuals first.
    assert_allclose(
        summary.adjusted_r_squared, theirs.adjusted_r_squared, atol=2e-5 if tight else 1.2e-3
    )


@pytest.mark.parametrize("name", WITH_GROUPS)
def test_intervals_of_variance_components(name):
    ours, theirs = both(name)
    assert_allclose(ours.variance_components().loc["s(g)"], theirs.group_sd, rtol=0.015)
