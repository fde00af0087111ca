import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, interpolate

import gsmfit as g
from gsmfit.terms.bases.cubic import CubicSpline
from gsmfit.terms.bases.pspline import PSpline

KNOTS = np.array([0, 0.1, 0.35, 0.5, 0.8, 1])
X = np.linspace(0, 1, 2001)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=200)
    return pd.DataFrame({"x": x, "z": rng.uniform(size=200), "y": rng.normal(np.sin(6 * x), 0.3)})


@pytest.mark.parametrize("periodic", [False, True])
def test_cubic_spline_and_its_penalty_are_scipys(periodic):
    basis, values = CubicSpline(KNOTS, periodic), np.array([1.0, -2, 0.5, 3, 0, 1])
    shape, coef = basis.spec(), values[: len(values) - periodic]
    spline = interpolate.CubicSpline(KNOTS, values, bc_type="periodic" if periodic else "natural")
    assert_allclose(basis.rows(X[:, None]).to_array() @ shape.to_raw @ coef, spline(X), atol=1e-12)
    bending = integrate.simpson(spline(X, 2) ** 2, x=X)
    assert coef @ shape.penalty @ coef == pytest.approx(bending, rel=1e-9)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_b_splines_are_scipys(degree):
    knots = np.concatenate([np.arange(-degree, 0), KNOTS, 1 + np.arange(1, degree + 1)])
    ours = PSpline(knots, degree, 2, False).rows(X[:, None]).to_array()
    assert_allclose(ours, interpolate.BSpline.design_matrix(X, knots, degree).toarray(), atol=1e-13)


@pytest.mark.parametrize("bs", ["ps", "cr", "tp"])
@pytest.mark.filterwarnings("ignore:.* lies far beyond the data")
def test_extrapolation_follows_the_tangent(table, bs):
    res = g.gsm(f"y ~ s(x, bs='{bs}')", table).fit()
    x = table["x"].max() + np.array([-1e-3, 0, 1, 2, 5])
    slopes = np.diff(res.predict({"x": x})) / np.diff(x)
    assert slopes[2] == pytest.approx(slopes[3], rel=1e-7)
    assert slopes[0] == pytest.approx(slopes[3], rel=0.02)


@pytest.mark.parametrize("bs", ["cc", "cp"])
def test_cyclic_bases_wrap_around(table, bs):
    res = g.gsm(f"y ~ s(x, bs='{bs}')", table, knots={"x": [0, 1]}).fit()
    assert_allclose(res.predict({"x": X - 2}), res.predict({"x": X}), atol=1e-10)


@pytest.mark.parametrize("bs", ["ps", "cp", "cr", "cc", "tp"])
def test_units_do_not_matter(table, bs):
    model = g.gsm(f"y ~ s(x, bs='{bs}')")
    for x in (1e9 * table["x"], 1e-9 * table["x"], 1e9 + table["x"]):
        assert_allclose(
            model.fit(table.assign(x=x)).predict(), model.fit(table).predict(), atol=1e-4
        )


@pytest.mark.parametrize(
    ("term", "knots", "message"),
    [
        ("s(x, z, bs='cr')", None, "one covariate"),
        ("s(x, bs='cr', k=5)", {"x": KNOTS}, "give k knots"),
        ("s(x)", {"x": KNOTS}, "give 14 knots"),
        ("s(x, bs='cc')", {"x": [0.2, 1]}, "beyond its knots"),
        ("s(x, z, m=1)", None, "m must be"),
        ("s(x, z, k=3)", None, "at least 4"),
        ("s(x, z)", {"x": KNOTS}, "equally many knots"),
    ],
)
def test_bad_settings_are_named(table, term, knots, message):
    with pytest.raises((g.FormulaError, g.DataError), match=message):
        g.gsm(f"y ~ {term}", table, knots=knots).fit()
