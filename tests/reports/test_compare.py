from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal

import gsmfit as g
from tests.reference.data import simulated

ROUGH = g.QEFS(exact="none", memory=4, initial="identity")
SURVIVAL = "Surv(week, status) ~ s(x0)"


def fit(formula, family=None, table=None, **settings):
    return g.gsm(formula, simulated() if table is None else table, family).fit(**settings)


def test_the_table_ranks_by_caic():
    small, large = fit("normal ~ s(x0)"), fit("normal ~ s(x0) + s(x1)")
    table = g.compare(small=small, large=large)
    assert list(table.index) == ["large", "small"]
    assert_allclose(table["caic"], [large.caic(), small.caic()])
    assert_allclose(np.log(table["weight"] / table["weight"].max()), -table["delta"] / 2)
    assert set(table["hessian"]) == {"exact"}


def test_without_penalties_the_caic_is_the_aic():
    res = fit("count ~ x0 + f", g.Poisson())
    assert res.caic() == pytest.approx(2 * 4 - 2 * res.loglik)


def test_the_table_fits_a_terminal():
    table = g.compare(small=fit("normal ~ x0"), large=fit("normal ~ s(x0) + s(x1) + s(x2)"))
    assert max(map(len, table.to_string().splitlines())) < 80


@pytest.mark.parametrize(
    ("formula", "rows", "cause"),
    [
        ("positive ~ x0", slice(-1), "different rows, weights or values"),
        ("positive ~ x0", slice(None), "different rows, .* of them.*Drop the rows"),
        ("log(positive) ~ x0", slice(1, None), r"responses, positive and log\(positive\)"),
    ],
)
def test_other_rows_or_responses_are_refused(formula, rows, cause):
    base = fit("positive ~ x0", table=simulated()[1:])
    with pytest.raises(g.DataError, match=cause):
        g.compare(base, fit(formula, table=simulated()[rows]))


def test_shuffled_rows_are_the_same_rows():
    shuffled = fit("normal ~ x0", table=simulated().sample(frac=1, random_state=0))
    assert_allclose(g.compare(fit("normal ~ x0"), shuffled)["delta"], 0, atol=1e-6)


def test_other_risk_sets_are_refused():
    base = fit(SURVIVAL, g.Cox())
    for other in (fit(SURVIVAL + " + strata(f)", g.Cox()), fit(SURVIVAL, g.Cox("breslow"))):
        with pytest.raises(g.DataError, match=r"differ in their (strata|handling of ties)"):
            g.compare(base, other)


def test_a_partial_likelihood_is_not_compared_with_a_full_one():
    class Exponential(g.Family):
        parameters = {"rate": "log"}

        def logpdf(self, y, rate):
            return y[:, 1] * np.log(rate) - y[:, 0] * rate

    with pytest.raises(g.DataError, match="only one is a Cox model"):
        g.compare(fit(SURVIVAL, Exponential()), fit(SURVIVAL, g.Cox()))


def test_probabilities_against_densities_warn():
    with pytest.warns(g.GsmWarning, match="probabilities and others densities"):
        g.compare(fit("count ~ x0"), fit("count ~ x0", g.Poisson()))


@pytest.mark.parametrize(
    ("formula", "family"),
    [(SURVIVAL, g.Cox()), ("positive ~ s(x0)", g.Gamma()), ("heavy ~ s(x0)", g.ScaledT())],
)
def test_refine_keeps_the_estimates_and_finds_the_exact_hessian(formula, family):
    rough = fit(formula + " + s(x1)", family, method=ROUGH)
    refined = rough.refine()
    exact = fit(formula + " + s(x1)", family, method="efs", sp=rough.sp.to_dict())
    assert_series_equal(refined.coef, rough.coef)
    assert refined.curvature.is_exact
    assert not rough.curvature.is_exact
    assert_allclose(np.diag(refined.vcov()), np.diag(exact.vcov()), rtol=0.02)
    assert not np.allclose(np.diag(rough.vcov()), np.diag(exact.vcov()), rtol=0.1)


def test_approximate_hessians_are_rebuilt_for_the_terms_that_differ():
    formulas = SURVIVAL + " + s(x1)", SURVIVAL + " + s(x1) + s(x2)"
    rough = [fit(formula, g.Cox(), method=ROUGH) for formula in formulas]
    table = g.compare(*rough).sort_index()
    assert set(table["hessian"]) == {"refined"}
    gap = rough[1].refine().caic() - rough[0].refine().caic()
    assert table["caic"].diff().iloc[1] == pytest.approx(gap, abs=1)


def test_a_hessian_that_cannot_be_rebuilt_is_reported():
    rough, other = fit(SURVIVAL, g.Cox(), method=ROUGH), fit(SURVIVAL + " + x1", g.Cox())
    g.compare(rough, other)  # leaves the fingerprint that a saved model has
    with pytest.warns(g.GsmWarning, match="no training rows"):
        table = g.compare(g.Results(replace(rough._fit, frames=None)), other)
    assert table.loc[0, "hessian"] == "approximate"


def cost_of_an_idle_term(seed, method):
    """Return what a random term with no variance adds to the cAIC. `method` is given the set B."""
    table = g.datasets.simulate_additive(480, seed=seed)
    # Dealt out in order of their noise, the groups differ less than chance would have them.
    table["group"] = (table.y - table.eta).rank().astype(int) % 8
    formula = "y ~ s(x0) + s(x1) + s(x2) + s(x3)"
    smaller = fit(formula, table=table, method=method(["(Intercept)"]))
    larger = fit(
        formula + " + (1 | group)", table=table, method=method(["(Intercept)", "s(group)"])
    )
    assert larger.summary().smooth.edf["s(group)"] < 1e-3
    return larger.caic() - smaller.caic()


@pytest.mark.parametrize("seed", range(4))
def test_a_tie_goes_to_the_simpler_model(seed):
    assert cost_of_an_idle_term(seed, lambda exact: "efs") == pytest.approx(0.04, abs=2e-3)


def test_the_errors_of_two_approximate_hessians_mostly_cancel():
    costs = [cost_of_an_idle_term(s, lambda b: g.QEFS(b, 0.75, "identity")) for s in range(11)]
    assert np.median(np.abs(np.subtract(costs, 0.04))) < 0.02
