"""Effects, derivatives and differences against SciPy's B-splines and dense algebra."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.interpolate import BSpline

from gsmfit import DataError, FormulaError, Tweedie, gsm

GRID = np.linspace(0.03, 0.97, 41)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    x, z, g = rng.random(600), rng.random(600), rng.choice(["a", "b"], 600)
    y = np.where(g == "a", np.sin(6 * x), 1 + 2 * np.cos(4 * x)) + rng.normal(0, 0.4, 600)
    return pd.DataFrame({"x": x, "z": z, "g": g, "y": y})


@pytest.fixture(scope="module")
def res(data):
    return gsm("y ~ g + s(x, by=g)").fit(data, tol=1e-7)


def basis(data, x, derivative=0):
    low, high = data["x"].min(), data["x"].max()
    low, high = low - 0.001 * (high - low), high + 0.001 * (high - low)
    knots = low + (high - low) / 7 * np.arange(-3, 11)
    return BSpline(knots, np.eye(10), 3)(x, derivative)


def dense_level(data, res, level):
    """With the main effect, each level is a P-spline of its own. Return its mean and covariance."""
    own, variance = data[data["g"] == level], res.parameters()["sigma"].iloc[0] ** 2
    x, d = basis(data, own["x"]), np.diff(np.eye(10), 2, axis=0)
    covariance = np.linalg.inv(x.T @ x / variance + res.sp[f"s(x):g{level}"] * d.T @ d / 16)
    return covariance @ x.T @ own["y"].to_numpy() / variance, covariance


def rows(data, x, derivative, centred):
    centre = basis(data, data["x"]).mean(axis=0) if centred and not derivative else 0
    return basis(data, x, derivative) - centre


def assert_table(res, table, maps, coef, covariance, level=0.95):
    fit, se = maps @ coef, np.sqrt(np.diag(maps @ covariance @ maps.T))
    reach, tolerance = stats.t.ppf((1 + level) / 2, res.nobs - res.edf) * se, 1e-4 * se.min()
    expected = np.column_stack([fit, se, fit - reach, fit + reach])
    assert_allclose(table[["fit", "se", "lower", "upper"]], expected, rtol=1e-5, atol=tolerance)


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_effect(data, res, derivative):
    table = res.effect("s(x):gb", GRID, derivative=derivative, level=0.9)
    assert list(table.columns) == ["x", "fit", "se", "lower", "upper"]
    assert_table(res, table, rows(data, GRID, derivative, True), *dense_level(data, res, "b"), 0.9)


@pytest.mark.parametrize(("derivative", "means"), [(0, False), (0, True), (1, True), (2, False)])
def test_difference(data, res, derivative, means):
    (a, va), (b, vb) = (dense_level(data, res, level) for level in "ab")
    table = res.difference("s(x):ga", "s(x):gb", GRID, derivative=derivative, means=means)
    assert_table(res, table, rows(data, GRID, derivative, not means), a - b, va + vb)


@pytest.mark.parametrize("main", ["g", "factor(g)", "C(g, contr.sum)", "(1 | g)", "g - 1"])
def test_difference_of_means_is_the_difference_of_predictions(data, main):
    res = gsm(f"y ~ s(x, by=g) + {main}").fit(data)
    a, b = (res.predict(pd.DataFrame({"x": GRID, "g": level})) for level in "ab")
    assert_allclose(res.difference("s(x):ga", "s(x):gb", GRID, means=True)["fit"], a - b, atol=1e-9)


def test_derivative_at_more_points_than_one_batch(data, res):
    x = np.linspace(0.01, 0.99, 6_000)
    coef, _ = dense_level(data, res, "a")
    found = res.effect("s(x):ga", x, derivative=1)["fit"]
    assert_allclose(found, basis(data, x, 1) @ coef, atol=1e-5)


def test_simultaneous_band_holds_the_whole_curve(data, res):
    table = res.effect("s(x):ga", GRID, simultaneous=True, level=0.9)
    _, covariance = dense_level(data, res, "a")
    draws = np.random.default_rng(5).multivariate_normal(np.zeros(10), covariance, 40_000)
    errors = draws @ rows(data, GRID, 0, True).T
    inside = (np.abs(errors) <= (table["upper"] - table["fit"]).to_numpy()).all(axis=1)
    assert inside.mean() == pytest.approx(0.9, abs=0.008)
    assert table.equals(res.effect("s(x):ga", GRID, simultaneous=True, level=0.9))


@pytest.mark.parametrize("bs", ["cr", "cc", "cp", "tp"])
def test_derivatives_integrate_to_the_curve(data, bs):
    res = gsm(f'y ~ s(x, bs="{bs}")').fit(data)
    x = np.linspace(data["x"].min(), data["x"].max(), 2_001)
    curves = [res.effect("s(x)", x, derivative=order)["fit"].to_numpy() for order in range(3)]
    for curve, slope in pairwise(curves):
        rise = np.cumsum((slope[1:] + slope[:-1]) / 2 * np.diff(x))
        assert_allclose(rise, curve[1:] - curve[0], atol=1e-4 * np.ptp(curve))


@pytest.mark.parametrize("derivative", [1, 2])
@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e9)])
def test_derivatives_follow_the_units(data, derivative, scale, shift):
    plain, moved = (
        gsm("y ~ s(x)").fit(own).effect("s(x)", derivative=derivative)["fit"]
        for own in (data, data.assign(x=data["x"] * scale + shift))
    )
    assert_allclose(moved * scale**derivative, plain, atol=1e-3 * np.ptp(plain))


def test_a_time_is_shown_as_dates_and_differentiated_per_day(data):
    when = pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + pd.to_timedelta(data["x"] * 100, "D")
    table = gsm("y ~ s(when)").fit(data.assign(when=when)).effect("s(when)", derivative=1)
    plain = gsm("y ~ s(x)").fit(data).effect("s(x)", derivative=1)
    assert abs(table["when"].iloc[0] - when.min()) < pd.Timedelta("1ms")
    assert_allclose(table["fit"] * 100, plain["fit"], atol=1e-4)


def test_effects_at_rows_equal_the_predicted_terms(data):
    data = data.assign(id=np.arange(600) % 7, w=np.cos(np.arange(600)))
    formulas = ["y ~ te(x, z) + g:w + s(sqrt(z), by=w) + (1 | id)", "sigma ~ poly(z, 2)"]
    res, new = gsm(formulas).fit(data), data.iloc[[9, 3, 200]]
    for parameter in ("mu", "sigma"):
        terms = res.predict(new, type="terms", parameter=parameter, interval="confidence")
        for label in terms["fit"]:
            table = res.effect(label, new)
            assert table.index.equals(new.index)
            assert_allclose(table["fit"], terms["fit"][label], atol=1e-10)
            assert_allclose(table["se"], terms["se"][label], rtol=1e-7)


def test_covariates_left_out_get_a_grid(data):
    res = gsm("y ~ te(x, z)").fit(data)
    table = res.effect("te(x, z)", {"z": [0.2, 0.7]})
    assert table["z"].value_counts().to_dict() == {0.2: 100, 0.7: 100}
    assert_allclose(table["fit"] + res.coef["(Intercept)"], res.predict(table), atol=1e-10)


def test_a_series_is_one_row_or_one_column(data, res):
    row, column = data[["x", "z"]].iloc[3], data["x"].iloc[3:5]
    assert res.effect("s(x):ga", row)["x"].tolist() == [row["x"]]
    assert res.effect("s(x):ga", column)["x"].tolist() == column.tolist()


def test_a_covariate_may_be_called_fit(data):
    table = gsm("y ~ s(fit)").fit(data.rename(columns={"x": "fit"})).effect("s(fit)", [0.5])
    assert table["fit_"].item() == 0.5 and table["lower"].item() < table["fit"].item()


@pytest.mark.parametrize(
    ("label", "options", "error", "words"),
    [
        ("s(x):g", {}, FormulaError, "Name one"),
        ("s(x):gc", {}, FormulaError, "Did you mean"),
        (0, {}, TypeError, "label"),
        ("g", {"derivative": 1}, ValueError, "no numeric covariate"),
        ("g", {"at": ["c"]}, DataError, "did not see"),
        ("s(x):ga", {"derivative": 3}, ValueError, "0, 1 or 2"),
        ("s(x):ga", {"level": 95}, ValueError, "between 0 and 1"),
        ("s(x):ga", {"at": []}, DataError, "no points"),
        ("s(x):ga", {"at": [0.1, np.nan]}, DataError, "missing"),
        ("s(x):ga", {"at": [[0.1, 0.2]]}, DataError, "2 columns"),
        ("s(x):ga", {"at": {"z": [0.1]}}, DataError, "none of the term's covariates"),
        ("s(x):ga", {"at": np.zeros(9_999), "simultaneous": True}, ValueError, "too many"),
    ],
)
def test_bad_requests(res, label, options, error, words):
    with pytest.raises(error, match=words):
        res.effect(label, **options)


def test_difference_needs_the_same_covariates(res):
    with pytest.raises(FormulaError, match="different covariates"):
        res.difference("s(x):ga", "g")


def test_tweedie_model_recovers_its_curves_and_constants():
    rng, n, p, phi = np.random.default_rng(0), 30_000, 1.4, 1.5
    data = pd.DataFrame(
        {"x0": rng.random(n), "x1": rng.random(n), "id": rng.choice(list("abc"), n)}
    )
    truths = {
        "s(x0)": lambda x: np.sin(np.pi * x) - 2 / np.pi,
        "s(x1):ida": lambda x: np.sin(2 * np.pi * x),
        "s(x1):idb": lambda x: 2 * x - 1,
        "s(x1):idc": lambda x: 2 * special.expit(10 * (0.5 - x)) - 1,
    }
    by_level = sum((data["id"] == g) * truths[f"s(x1):id{g}"](data["x1"]) for g in "abc")
    mu = np.exp(0.5 + truths["s(x0)"](data["x0"]) + by_level)
    events = rng.poisson(mu ** (2 - p) / (phi * (2 - p)))
    data["y"] = rng.gamma(events * (2 - p) / (p - 1), phi * (p - 1) * mu ** (p - 1))

    res = gsm("y ~ s(x0) + s(x1, by=id)", family=Tweedie()).fit(data)
    assert res.converged
    for label, truth in truths.items():
        table = res.effect(label, simultaneous=True, level=0.99)
        expected = truth(table.iloc[:, 0])
        assert np.sqrt(np.mean((table["fit"] - expected) ** 2)) < 0.04
        assert expected.between(table["lower"] - 0.02, table["upper"] + 0.02).all()
    constants = res.summary().constants["estimate"]
    assert constants["p"] == pytest.approx(p, abs=0.01)
    assert constants["phi"] == pytest.approx(phi, rel=0.02)
