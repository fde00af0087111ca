"""Answers at the edges of a range, a scale or a shape."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from tests.rows import ROWS


@pytest.mark.parametrize("family", [g.LogNormal(), g.Hurdle(g.LogNormal(), pi=0.1)])
def test_a_mean_of_logarithms_may_be_negative(family):
    res = g.gsm("exp(y - 3) ~ x", ROWS, family).fit()
    band = res.predict(parameter="mu", interval="confidence")
    first = res.conf_int().iloc[0]
    reach = (first["upper"] - first["lower"]) / 2 / res.summary().parametric["se"].iloc[0]
    assert_allclose(band["upper"], band["fit"] + reach * band["se"], 1e-4)


@pytest.mark.parametrize("term", ["x", "I(x + 0 * sqrt(x))"])
@pytest.mark.parametrize("least", [0, 1e-16])
def test_a_slope_beside_zero(term, least):
    res = g.gsm(f"y ~ {term}", ROWS.assign(x=np.append(least, ROWS.x[1:]))).fit()
    assert_allclose(
        res.contrast("x")[["fit", "se"]].iloc[0], res.summary().parametric.iloc[1, :2], 1e-5
    )


def test_a_contrast_keeps_a_shape():
    rows = ROWS.assign(y=np.minimum(ROWS.x, 0.5) + 0.2 * ROWS.z)
    assert (
        g.gsm("y ~ s(x, shape='increasing')", rows).fit().contrast("x", [0.7, 0.9])["lower"].item()
        > -1e-8
    )


def test_a_column_that_is_both_a_factor_and_a_number():
    res = g.gsm("y ~ factor(w) + w:x", ROWS).fit()
    assert res.predict(res.grid("x", "w", n=3)).notna().sum() == 12
    assert len(res.contrast("w")) == 3


def test_a_grid_names_what_it_cannot_leave_at_the_population():
    res = g.gsm("y ~ x + ar1(id)", ROWS).fit()
    with pytest.warns(g.GsmWarning, match=r"exclude=\['ar1\(id\)'\]"):
        res.grid("x")


def test_points_stay_at_their_own_level():
    [ax] = g.gsm("y ~ f", ROWS).fit().plot_predictions("f", at={"f": ["a", "c"]}).axes
    x, y = max((own.get_data() for own in ax.lines), key=lambda own: len(own[0]))
    assert_allclose(np.sort(y[np.rint(x) == 1]), np.sort(ROWS.y[ROWS.f == "c"]))


@pytest.mark.parametrize("term", ["(z | id)", "ar1(id)"])
@pytest.mark.slow
def test_a_null_term_with_correlations_is_rejected_at_the_nominal_rate(term):
    def p_value(seed):
        rows = ROWS.assign(y=np.random.default_rng(seed).normal(size=300))
        return g.gsm(f"y ~ z + {term}", rows).fit().summary().smooth["p_value"].item()

    assert np.mean([p_value(seed) < 0.2 for seed in range(60)]) < 0.33
