"""Less usual ways to write a term, each against the plain one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit as g

rng = np.random.default_rng(6)
DATA = pd.DataFrame({"x": rng.random(240), "z": rng.random(240), "id": np.arange(240) // 12})
DATA["f"] = np.array(["a", "b", "c"])[codes := np.arange(240) % 3]
DATA["y"] = rng.normal(DATA["x"] ** 2 + rng.normal(0, [0.4, 1, 2], (20, 3))[DATA["id"], codes], 0.4)
DATA[["a", "b", "c"]] = np.eye(3)[codes]
DATA["day"] = pd.Timestamp("2024-05-01") + pd.to_timedelta(DATA["id"], "D")


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("(0 + f || id)", "(0 + a + b + c || id)"),
        ("(f || id)", "(b + c || id)"),
        ("(0 + x:f || id)", "(0 + x:a + x:b + x:c || id)"),
    ],
)
def test_a_factor_before_a_double_bar_is_its_columns(short, long):
    found, wanted = (g.gsm(f"y ~ f + {term}", DATA).fit() for term in (short, long))
    assert found.reml == pytest.approx(wanted.reml, abs=1e-5)
    assert_allclose(found.variance_components(), wanted.variance_components(), 1e-2)


@pytest.mark.parametrize(
    ("term", "names"),
    [
        ("(f || id)", ["(Intercept)", "fb", "fc"]),
        ("(0 + x:f || id)", ["x:fa", "x:fb", "x:fc"]),
        ("s(id, bs='re', by=f)", ["fa", "fb", "fc"]),
        ("s(id, bs='re', by=x)", ["x"]),
    ],
)
def test_the_effect_of_one_level_is_named_as_its_column(term, names):
    res = g.gsm(f"y ~ f + {term}", DATA).fit()
    assert list(res.random_covariance("id")) == names
    assert list(res.random_effects("id")["effect"].unique()) == names


@pytest.mark.parametrize("group", ["day", "day:f", "floor(id / 2)"])
def test_a_grid_leaves_any_group_at_the_population(group):
    res = g.gsm(f"y ~ x + (1 | {group})", DATA).fit()
    rows = res.grid("x", n=2)
    wanted = res.predict(rows[["x"]], exclude=res.sp.index[0], interval="confidence")
    assert_allclose(res.predict(rows, interval="confidence"), wanted)


def test_the_sphere_of_order_minus_one_reproduces_planes():
    north, east = np.arcsin(2 * DATA["x"] - 1), 2 * np.pi * DATA["z"]
    plane = np.sin(north) - 2 * np.cos(north) * np.cos(east) + np.cos(north) * np.sin(east)
    data = {"lat": np.degrees(north), "lon": np.degrees(east), "y": plane + 1e-3 * DATA["y"]}
    res = g.gsm("y ~ s(lat, lon, bs='sos', m=-1, k=20, sp=1e14)", data).fit()
    assert res.edf == pytest.approx(5, abs=1e-3)
    assert_allclose(res.predict(), plane, atol=1e-3)


def test_a_shape_with_no_penalty_has_the_band_of_a_slight_one():
    found, wanted = (
        g.gsm(f"y ~ s(x, shape='increasing', k=5, {how})", DATA)
        .fit()
        .predict(interval="confidence")
        for how in ("fx=TRUE", "sp=1e-9")
    )
    assert_allclose(found, wanted, atol=0.03)


def test_a_shape_cannot_borrow_another_basis():
    with pytest.raises(g.FormulaError, match="id=1 would give it the basis of s\\(z\\)"):
        g.gsm("y ~ s(z, bs='tp', id=1) + s(x, id=1, shape='convex')", DATA).fit()
