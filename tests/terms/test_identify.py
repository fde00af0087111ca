"""Overlap between terms is removed without changing what the model can fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gsmfit import GsmWarning
from gsmfit.terms.identify import independent_columns
from tests.data.frames import assert_same_fit, fit, tidy

DF = tidy()


def test_columns_are_kept_in_order_whatever_their_units():
    a, b, c = np.random.default_rng(0).normal(size=(3, 30))
    X = np.column_stack([1e-8 * a, 0 * a, 1e8 * b, a - b, c, 3 * c])
    assert independent_columns(X.T @ X).tolist() == [True, False, True, False, True, False]


@pytest.mark.parametrize(
    ("redundant", "plain"),
    [
        ("x + s(x)", "s(x)"),
        ("z + s(x, by=z)", "s(x, by=z)"),
        ("g * x + s(x, by=g)", "g + s(x, by=g)"),
        ("x * z + te(x, z)", "te(x, z)"),
    ],
)
def test_a_linear_term_takes_over_a_smooths_null_space(redundant, plain):
    a, b = fit(f"y ~ {redundant}", DF), fit(f"y ~ {plain}", DF)
    assert len(a.coef) == len(b.coef)
    assert_same_fit(a, b, 1e-3)


def test_a_tensor_product_loses_only_the_line_that_a_smooth_has():
    res = fit("y ~ s(x) + te(x, z)", DF)
    assert res.converged
    assert len(res.coef) == 1 + 9 + 23
    assert np.linalg.eigvalsh(res.vcov()).min() > 0
    swapped = fit("y ~ te(x, z) + s(x)", DF)
    assert_same_fit(res, swapped, 1e-4)
    assert_allclose(
        res.predict(type="terms")["s(x)"], swapped.predict(type="terms")["s(x)"], atol=1e-3
    )


def test_unpenalized_overlap_gives_the_projection_on_the_joint_span():
    res = fit("y ~ s(x, k=5, fx=TRUE) + te(x, z, k=5, fx=TRUE)", DF)
    assert_same_fit(res, fit("y ~ te(x, z, k=5, fx=TRUE)", DF), 1e-5)


@pytest.mark.parametrize(
    ("extra", "name"),
    [(3.0, "e"), (0.0, "e"), (2 * DF.z + 1, "e"), ("only", "eonly"), (DF.g == "c", "eTRUE")],
    ids=["constant", "zero", "combination", "one level", "dummy"],
)
def test_aliased_columns_are_dropped_and_named(extra, name):
    with pytest.warns(GsmWarning, match=f"Dropped.*'{name}'"):
        res = fit("y ~ z + g + e + s(x)", DF.assign(e=extra))
    assert name not in res.coef
    assert f"'{name}'" in str(res.summary())
    assert_same_fit(res, fit("y ~ z + g + s(x)", DF), 1e-6)


def test_each_predictor_keeps_its_own_copy_of_a_column():
    res = fit(["y ~ z", "~ z"], DF)
    assert list(res.coef.index) == ["(Intercept)", "z", "sigma:(Intercept)", "sigma:z"]
