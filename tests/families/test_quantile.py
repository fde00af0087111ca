"""Quantile regression against sample quantiles and their asymptotic errors."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

import gsmfit as g

pytestmark = pytest.mark.filterwarnings("ignore:Some fits are averaged")


def two_groups(ratio, size=800, seed=3):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"arm": np.tile(["calm", "wild"], size), "x": rng.random(2 * size)})
    return data.assign(y=rng.normal(size=2 * size) * np.tile([1, ratio], size))


@pytest.mark.parametrize("ratio", [8, 1_000])
@pytest.mark.parametrize("q", [0.15, 0.5])
def test_each_group_gets_its_own_quantile_and_error(ratio, q):
    data = two_groups(ratio)
    found = g.gsm("y ~ 0 + arm", data, g.Quantile(q)).fit().summary().parametric
    se = np.sqrt(q * (1 - q) / 800) / stats.norm.pdf(stats.norm.ppf(q)) * np.array([1, ratio])
    assert np.all(np.abs(found["estimate"].to_numpy() - data.groupby("arm")["y"].quantile(q)) < se)
    assert_allclose(found["se"], se, 0.25)


@pytest.mark.parametrize("far", [1e4, 1e9])
def test_how_far_some_values_lie_does_not_matter(far):
    data = two_groups(1, 150).eval("y = y + sin(5 * x)")
    near, wild = (
        g.gsm("y ~ s(x)", data.assign(y=data["y"].mask(data.index < 4, y)), g.Quantile(0.8))
        .fit()
        .predict(interval="confidence")
        for y in (30, far)
    )
    assert np.all(np.abs(wild["fit"] - near["fit"]) < 0.3 * near["se"])
    assert_allclose(wild["se"], near["se"], 0.15)


def test_a_fill_value_beyond_rounding_is_named():
    data = two_groups(1, 50)
    with pytest.raises(g.DataError, match=r"'y' lies 1e\+20 from the median.*NaN"):
        g.gsm("y ~ x", data.assign(y=data["y"].mask(data.index == 0, 1e20)), g.Quantile(0.8)).fit()


def test_a_cauchy_tail_is_not_smoothed_over():
    y = stats.cauchy.ppf((np.arange(2_000) + 0.5) / 2_000)
    row = g.gsm("y ~ 1", {"y": y}, g.Quantile(0.95)).fit().summary().parametric.iloc[0]
    se = np.sqrt(0.95 * 0.05 / 2_000) / stats.cauchy.pdf(truth := stats.cauchy.ppf(0.95))
    assert abs(row["estimate"] - truth) < 0.7 * se and 0.75 < row["se"] / se < 1.25


def test_an_offset_far_wider_than_the_noise():
    data = two_groups(5, 100).assign(shift=1e4 * np.cos(np.arange(200.0) ** 2))
    plain = g.gsm("y ~ arm + x", data, g.Quantile(0.3)).fit()
    moved = g.gsm("I(y + shift) ~ arm + x + offset(shift)", data, g.Quantile(0.3)).fit()
    assert_allclose(moved.summary().parametric, plain.summary().parametric, 2e-3)


@pytest.mark.parametrize("bandwidth", [0.3, 0.02])
def test_a_start_where_the_curvature_has_vanished(bandwidth):
    data = two_groups(300, 803)
    res = g.gsm("y ~ arm", data, g.Quantile(0.9, bandwidth=bandwidth, scale=1)).fit()
    wanted = data.groupby("arm")["y"].quantile(0.9)
    assert res.converged
    assert_allclose(res.predict({"arm": wanted.index}), wanted, 0.01, bandwidth)


def test_a_bandwidth_too_narrow_for_errors_is_doubted():
    with pytest.warns(g.GsmWarning, match="bandwidth=0.001 is so narrow"):
        g.gsm("y ~ x", two_groups(1, 100), g.Quantile(0.5, bandwidth=0.001)).fit()


def test_compared_fits_share_the_larger_one_s_calibration():
    """With one loss, the likelihood ratio is nearly the square of Wald's statistic."""
    data = two_groups(6, 300).eval("y = y + 0.6 * x")
    larger = g.gsm("y ~ arm + x", data, g.Quantile(0.7)).fit()
    wald = larger.summary().parametric.at["x", "statistic"] ** 2
    for rows in (data, data.sample(frac=1, random_state=0)):
        smaller = g.gsm("y ~ arm", rows, g.Quantile(0.7)).fit()
        assert (ratio := g.anova(smaller, larger).at[1, "statistic"]) == pytest.approx(wald, 0.15)
        assert g.compare(smaller, larger).at[0, "delta"] == pytest.approx(ratio - 2)
    smaller.save(file := io.BytesIO())
    with pytest.warns(g.GsmWarning, match="calibration of the largest"):
        g.compare(g.load(io.BytesIO(file.getvalue())), larger)


def test_the_spread_is_saved_and_serves_new_rows():
    data = two_groups(20, 100)
    (res := g.gsm("y ~ arm + x", data, g.Quantile(0.7)).fit()).save(file := io.BytesIO())
    assert g.load(io.BytesIO(file.getvalue())).logpdf(data).sum() == pytest.approx(res.loglik)


def exact_line(x, y, q):
    """Quantile regression as a linear program."""
    size = len(y)
    equations = sparse.hstack([np.column_stack([x**0, x]), sparse.eye(size), -sparse.eye(size)])
    costs = np.concatenate([[0, 0], np.full(size, q), np.full(size, 1 - q)])
    bounds = [(None, None)] * 2 + [(0, None)] * 2 * size
    return optimize.linprog(costs, A_eq=equations, b_eq=y, bounds=bounds)


@pytest.mark.parametrize(("q", "steepness"), [(0.9, 6), (0.5, 4)])
def test_a_line_through_a_widening_curve_does_not_give_up_the_loud_rows(q, steepness):
    rng = np.random.default_rng(5)
    y = np.exp(steepness * (x := rng.random(600)) + rng.normal(0, 0.5, 600))
    errors = g.gsm("y ~ x", {"x": x, "y": y}, g.Quantile(q)).fit().residuals("response")
    assert np.mean(errors < 0) == pytest.approx(q, abs=0.03)
    assert errors @ (q - (errors < 0)) < 1.02 * exact_line(x, y, q).fun


def test_small_weights_do_not_move_a_quantile():
    data = two_groups(6, 150).assign(w=1e-3)
    plain, light = (
        g.gsm("y ~ arm + x", data, g.Quantile(0.9), weights=weights).fit()
        for weights in (None, "w")
    )
    assert np.all(np.abs(light.coef - plain.coef) < 0.1 * np.sqrt(np.diag(plain.vcov())))
