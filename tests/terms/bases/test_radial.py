import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator

import gsmfit as g
from gsmfit.terms.bases.radial import RadialSums, radial


@pytest.mark.parametrize(("d", "order"), [(1, 1), (1, 2), (2, 2), (2, 3)])
def test_quick_sums_equal_direct_ones(d, order):
    rng = np.random.default_rng(0)
    knots, weights = rng.uniform(-0.5, 0.5, (700, d)), rng.normal(size=(700, 3))
    points = rng.normal(0, 0.3, (30_000, d))  # some far beyond the knots
    quick = RadialSums(knots, weights, order, 7.0)(points)[:2_000]
    direct = radial(points[:2_000], knots, order, 7.0) @ weights
    assert_allclose(quick, direct, atol=1e-10 * np.abs(direct).max())


def test_full_basis_interpolates_as_scipys_thin_plate_spline():
    rng = np.random.default_rng(1)
    knots, values, new = (
        rng.uniform(0, 9, (20, 2)),
        rng.normal(size=20),
        rng.uniform(-1, 10, (9, 2)),
    )
    table = pd.DataFrame(knots, columns=["x", "z"]).assign(y=values)
    res = g.gsm("y ~ s(x, z, k=20, fx=True)", table, g.Gaussian(sigma=1)).fit()
    ours = res.predict(pd.DataFrame(new, columns=["x", "z"]))
    assert_allclose(ours, RBFInterpolator(knots, values)(new), atol=1e-7)


def test_a_row_of_a_large_surface_is_the_same_alone():
    rng = np.random.default_rng(2)
    x, z = rng.uniform(size=(2, 12_000))
    truth = np.sin(3 * x) * np.cos(4 * z)
    table = pd.DataFrame({"x": x, "z": z, "y": rng.normal(truth, 0.2)})
    res = g.gsm("y ~ s(x, z)", table).fit()
    fitted = res.predict()
    assert np.std(fitted - truth) < 0.02
    assert_allclose(res.predict(table[:5]), fitted[:5], atol=1e-9)


def test_rows_at_the_knots_are_those_of_any_other_point():
    rows = dict(zip("xzy", np.random.default_rng(3).random((3, 200)), strict=True))
    res = g.gsm("y ~ s(x, z, fx=True)", rows).fit()
    beside = {name: np.append(own, 0.5) for name, own in rows.items()}
    assert_allclose(res.predict(beside)[:-1], res.predict(), atol=1e-10)
