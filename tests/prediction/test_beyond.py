"""Predictions beyond the data."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from gsmfit import GsmWarning, gsm

rng = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": np.linspace(10, 11, 300), "z": rng.random(300), "g": np.arange(300) % 6})
ROWS["y"] = rng.normal(np.sin(5 * ROWS.x) + ROWS.z**2 + ROWS.x * (ROWS.g % 2) / 5, 0.2)


@pytest.mark.parametrize(
    "term",
    ["s(x)", "s(x, bs='tp')", "te(x, z)", "s(x, z)", "s(x, by=z)", "s(x, g, bs='fs', k=4)"],
)
def test_a_constant_holds_the_value_at_the_edge(term):
    held, plain = (gsm(f"y ~ {term}", ROWS, extrapolate=e).fit() for e in ("constant", "linear"))
    beyond, edges = ROWS[:4].assign(x=[9.2, 10, 11, 11.9]), ROWS[:4].assign(x=[10, 10, 11, 11])
    wanted = plain.predict(edges, interval="confidence")
    held.save(file := io.BytesIO(), data=True)
    loaded = g.load(io.BytesIO(file.getvalue()))
    for res in (held, loaded):
        assert_allclose(res.predict(beyond, interval="confidence"), wanted)
    assert_allclose(loaded.update().predict(beyond), wanted["fit"], atol=1e-2)


def test_lines_and_cycles_go_on():
    held = gsm("y ~ z + s(x, bs='cc')", ROWS, extrapolate="constant").fit()
    found = held.predict({"x": [10.3, 40.3, 10.3], "z": [0.5, 0.5, 1.5]})
    assert_allclose(found - found[0], [0, 0, held.coef["z"]], atol=1e-9)


def test_the_slope_at_the_edge_is_that_within():
    held, plain = (gsm("y ~ s(x)", ROWS, extrapolate=e).fit() for e in ("constant", "linear"))
    slopes = held.effect("s(x)", [10, 11, 11.5], derivative=1)["fit"]
    assert_allclose(slopes, [*plain.effect("s(x)", [10, 11], derivative=1)["fit"], 0], rtol=1e-3)


def test_a_hazard_is_held_only_after_the_last_time():
    rows = pd.DataFrame({"t": 1 + rng.weibull(2, 300), "event": 1})
    held, plain = (
        gsm("Surv(t, event) ~ s(t)", rows, g.Hazard(), extrapolate=e).fit()
        for e in ("constant", "linear")
    )
    assert held.loglik == pytest.approx(plain.loglik)
    late = held.predict({"t": rows.t.max() + np.array([0, 1])}, type="link")
    assert late[1] == pytest.approx(late[0])


@pytest.mark.parametrize("extrapolate", ["linear", "constant"])
@pytest.mark.parametrize("term", ["s(x)", "x", "poly(x, 2)", "te(z, x)", "s(log(x))", "(x || g)"])
def test_more_than_a_range_beyond_the_data_warns(term, extrapolate):
    res = gsm(f"y ~ {term}", ROWS, extrapolate=extrapolate).fit()
    res.predict(ROWS[:2].assign(x=[9.2, 11.95]))
    for far in (8.9, 12.2):
        with pytest.warns(GsmWarning, match="'x'.* far beyond the data in 1 row"):
            res.predict(ROWS[:2].assign(x=[10.5, far]))


def test_every_answer_about_such_rows_warns():
    res, far = gsm("y ~ s(x) + z", ROWS).fit(), ROWS[:3].assign(x=0.0)
    for answer in (
        lambda: res.quantiles(0.5, far),
        lambda: res.simulate(far),
        lambda: res.means(x=0),
        lambda: res.contrast("x", [0, 10.5]),
        lambda: res.contrast("z", new=far),
        lambda: res.effect("s(x)", [0]),
    ):
        with pytest.warns(GsmWarning, match="reaches 0, and the fit saw 10 to 11"):
            answer()
    res.predict(far, exclude="s(x)")


def test_the_covariate_of_a_curve_warns():
    res = gsm("y ~ a * exp(b * z)", ROWS, nonlinear={"a": 1, "b": 1}).fit()
    with pytest.warns(GsmWarning, match="'z' lies far beyond"):
        res.predict({"z": [99]})


def test_dates_are_named_as_dates():
    rows = ROWS.assign(x=pd.date_range("2024-01-01", periods=300))
    with pytest.warns(GsmWarning, match="reaches 1970-01-01"):
        gsm("y ~ s(x)", rows).fit().predict({"x": [pd.Timestamp(0)]})
