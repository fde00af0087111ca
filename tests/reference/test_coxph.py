"""Agreement with `coxph`, `survfit` and `basehaz` of the R package survival."""

from functools import cache

import pytest
from numpy.testing import assert_allclose

from tests.reference.cases import COXPH, rows_of, stored

pytestmark = pytest.mark.parametrize("name", COXPH)


@cache
def both(name):
    return COXPH[name].fit(), stored("coxph")[name]


def test_estimates(name):
    ours, theirs = both(name)
    assert_allclose(ours.coef, theirs["coef"], rtol=1e-6)
    assert_allclose(ours.summary().parametric["se"], theirs["se"], rtol=1e-6)
    assert_allclose(ours.loglik, theirs["loglik"], rtol=1e-9)


def test_residuals(name):
    ours, theirs = both(name)
    rows = rows_of(COXPH[name].table)[:8]
    for kind in ("martingale", "deviance"):
        assert_allclose(ours.residuals(kind).iloc[rows], theirs[kind], atol=1e-7)


def test_survival_curves(name):
    ours, theirs = both(name)
    curves = ours.survival(COXPH[name].table[:3], theirs["times"])
    assert_allclose(curves[["fit", "se", "lower", "upper"]], theirs["survival"], rtol=1e-6)


def test_baseline_hazard(name):
    ours, theirs = both(name)
    table = ours.baseline_hazard()
    last = table.groupby("strata" if "strata" in table else lambda _: 0)["cumulative_hazard"].last()
    assert_allclose(last, theirs["last_hazard"], rtol=1e-6)
