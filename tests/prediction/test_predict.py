"""`predict` and `parameters` against dense algebra, and on awkward new rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from gsmfit import Binomial, DataError, FormulaError, Gamma, Multinomial, Poisson
from tests.data.frames import fit, tidy

DF = tidy()
NEW = tidy(12, seed=1).set_axis(list("abcdefghijkk"))
Z95 = stats.norm.ppf(0.975)


def blocks(df):
    """Return each term's columns of the model matrix of `counts`."""
    return {
        "(Intercept)": np.ones((len(df), 1)),
        "x": df[["x"]].to_numpy(),
        "I(x^2)": df[["x"]].to_numpy() ** 2,
        "g": np.column_stack([df.g == "b", df.g == "c"]).astype(float),
        "s(id)": (df[["id"]].to_numpy() == np.arange(8)).astype(float),
    }


def matrix(df, only=None):
    return np.hstack([own * (only is None or label in only) for label, own in blocks(df).items()])


def errors(X, V):
    return np.sqrt(np.einsum("ij,jk,ik->i", X, V, X))


@pytest.fixture(scope="module")
def counts():
    return fit("count ~ x + I(x^2) + g + (1 | id) + offset(log(w))", DF, Poisson())


@pytest.fixture(scope="module")
def covariance(counts):
    X = matrix(DF)
    mu = np.exp(X @ counts.coef) * DF.w.to_numpy()
    return np.linalg.inv(X.T * mu @ X + np.diag([0] * 5 + [counts.sp["s(id)"]] * 8))


@pytest.fixture(scope="module")
def smooth():
    return fit("y ~ s(x) + g + s(z, by=h) + (1 | id)", DF)


def test_link_and_response_intervals(counts, covariance):
    eta, se = matrix(NEW) @ counts.coef + np.log(NEW.w), errors(matrix(NEW), covariance)
    reach = stats.norm.ppf(0.9) * se
    link = counts.predict(NEW, type="link", interval="confidence", level=0.8)
    assert list(link) == ["fit", "se", "lower", "upper"]
    assert link.index.equals(NEW.index)
    assert_allclose(link.T, [eta, se, eta - reach, eta + reach], atol=1e-4)
    response = counts.predict(NEW, interval="confidence", level=0.8)
    expected = [np.exp(eta), np.exp(eta) * se, np.exp(eta - reach), np.exp(eta + reach)]
    assert_allclose(response.T, expected, rtol=1e-4)


def test_terms_and_their_errors(counts, covariance):
    table = counts.predict(NEW, type="terms", interval="confidence")
    assert list(table["fit"]) == ["x", "I(x^2)", "g", "s(id)"]
    for label in table["fit"]:
        X = matrix(NEW, [label])
        assert_allclose(table["fit", label], X @ counts.coef, atol=1e-10)
        assert_allclose(table["se", label], errors(X, covariance), rtol=1e-4, atol=1e-9)


def test_terms_add_up_to_the_link(smooth):
    total = smooth.predict(NEW, type="terms").sum(axis=1) + smooth.coef["(Intercept)"]
    assert_allclose(total, smooth.predict(NEW, type="link"), atol=1e-12)


@pytest.mark.parametrize("label", ["s(id)", "(1 | id)", "mu:s( id )"])
def test_excluded_terms_are_zero_and_need_no_column(label, counts, covariance):
    new = NEW.drop(columns=["id", "g"])
    table = counts.predict(new, type="link", exclude=[label, "g"], interval="confidence")
    X = matrix(NEW, ["(Intercept)", "x", "I(x^2)"])
    assert_allclose(table.fit, X @ counts.coef + np.log(NEW.w), atol=1e-10)
    assert_allclose(table.se, errors(X, covariance), rtol=1e-4)


def test_one_level_or_all_of_a_by_can_be_excluded(smooth):
    terms, whole = smooth.predict(NEW, type="terms"), smooth.predict(NEW)
    assert_allclose(smooth.predict(NEW, exclude="s(z):hu"), whole - terms["s(z):hu"])
    without = smooth.predict(NEW.drop(columns=["z", "h"]), exclude="s(z):h")
    assert_allclose(without, whole - terms["s(z):hu"] - terms["s(z):hv"])


def test_a_new_level_gets_the_population_value_and_variance(counts, covariance):
    new = NEW.assign(id=[99, 3] * 6)
    table = counts.predict(new, type="link", interval="confidence")
    assert_allclose(table.fit, matrix(new) @ counts.coef + np.log(new.w), atol=1e-10)
    variance = errors(matrix(new), covariance) ** 2 + (new.id == 99) / counts.sp["s(id)"]
    assert_allclose(table.se**2, variance, rtol=1e-4)


@pytest.mark.parametrize("levels", [8, 120])  # the larger is stored level by level
def test_a_new_level_of_a_slope_adds_its_variance_times_the_square(levels):
    df = tidy(480).assign(id=np.arange(480) % levels)
    df["y"] += np.random.default_rng(1).normal(size=levels)[df.id] * df.z
    res, new = fit("y ~ s(x) + (0 + z | id)", df), NEW.assign(id="new")
    table, base = (res.predict(new, interval="confidence", exclude=own) for own in ((), "s(z,id)"))
    assert_allclose(table.fit, base.fit)
    assert_allclose(table.se**2 - base.se**2, (res.variance_components().sd.iloc[0] * new.z) ** 2)


@pytest.mark.parametrize("column", ["g", "h"])
def test_a_new_level_of_a_fixed_factor_or_a_by_is_named(column, smooth):
    with pytest.raises(DataError, match=f"'{column}' has levels that the fit did not see: 'odd'"):
        smooth.predict(NEW.assign(**{column: "odd"}))


@pytest.mark.parametrize("interval", [None, "confidence", "prediction"])
def test_one_row_equals_the_same_row_in_a_batch(interval, smooth):
    batch = smooth.predict(NEW, interval=interval)[2:3]
    row = NEW.drop(columns="y").iloc[2]
    for new in (NEW[2:3], row, row.to_dict(), {**row, "x": [row.x], "extra": object()}):
        assert_allclose(smooth.predict(new, interval=interval), batch, rtol=1e-10)
    assert len(smooth.predict(NEW[:0], interval=interval)) == 0


@pytest.mark.parametrize("column", ["x", "g", "h", "id"])
def test_a_missing_covariate_gives_nan_in_its_row_alone(column, smooth):
    gap = np.arange(12) == 4
    new = NEW.assign(**{column: NEW[column].mask(gap), "y": np.nan})
    table = smooth.predict(new, interval="confidence")
    assert table.index.equals(NEW.index)
    assert table[gap].isna().all(axis=None)
    assert_allclose(table[~gap], smooth.predict(NEW, interval="confidence")[~gap])
    assert smooth.parameters(new).mu.isna().tolist() == gap.tolist()


@pytest.mark.parametrize("basis", ["ps", "cr", "tp"])
@pytest.mark.filterwarnings("ignore:.* lies far beyond the data")
def test_extrapolation_continues_the_tangent(basis):
    res = fit(f'y ~ s(x, bs="{basis}")', DF)
    for end, side in ((DF.x.min(), -1), (DF.x.max(), 1)):
        at = end + side * np.array([0, 1e-4, 1, 2, 10])
        values = res.predict({"x": at}).to_numpy()
        slopes = np.diff(values) / np.diff(at)
        assert_allclose(slopes[2], slopes[3], rtol=1e-7)
        assert_allclose(slopes[0], slopes[3], rtol=0.02)


@pytest.mark.parametrize("basis", ["cc", "cp"])
def test_a_cyclic_basis_wraps_around(basis):
    res = fit(f'y ~ s(x, bs="{basis}")', DF, knots={"x": [0, 1]})
    for turns in (-3, 1):
        assert_allclose(res.predict({"x": NEW.x + turns}), res.predict(NEW), atol=1e-10)


def test_offsets_reach_intervals_and_simulations(counts):
    rows = NEW.iloc[[0] * 4000].assign(w=500.0)
    mean = 500 * counts.predict(NEW[:1].assign(w=1.0)).iloc[0]
    assert_allclose(counts.predict(rows[:1]), mean)
    assert_allclose(counts.simulate(rows).mean(), mean, atol=4 * np.sqrt(mean / 4000))
    link = counts.predict(rows[:1], type="link", interval="confidence").iloc[0]
    rng = np.random.default_rng(0)
    draws = rng.poisson(np.exp(rng.normal(link.fit, link.se, 200_000)))
    found = counts.predict(rows[:1], interval="prediction").iloc[0]
    assert_allclose(found[["lower", "upper"]], np.quantile(draws, [0.025, 0.975]), rtol=0.01)


def test_a_prediction_interval_for_counts_holds_the_noise_too(counts):
    found = counts.predict(interval="prediction")
    assert (found[["lower", "upper"]] % 1 == 0).all(axis=None)
    inside = stats.poisson.cdf([found.lower - 1, found.upper], found.fit)
    assert 0.95 < np.diff(inside, axis=0).min() < 0.98


def test_a_gaussian_prediction_interval_adds_the_noise(smooth):
    table, sigma = smooth.predict(NEW, interval="confidence"), smooth.parameters(NEW).sigma
    found = smooth.predict(NEW, interval="prediction")
    # The uncertainty of sigma widens it by about a percent.
    assert_allclose(found.upper - table.fit, Z95 * np.hypot(table.se, sigma), rtol=0.02)
    assert_allclose(table.fit - found.lower, Z95 * np.hypot(table.se, sigma), rtol=0.02)


def test_every_predictor_has_its_own_terms_offset_and_errors():
    res = fit(["w ~ x", "phi ~ z + offset(x)"], DF, Gamma())
    b, V = res.coef.to_numpy(), res.vcov().to_numpy()
    expected = {"mu": np.exp(b[0] + b[1] * NEW.x), "phi": np.exp(b[2] + b[3] * NEW.z + NEW.x)}
    pd.testing.assert_frame_equal(res.parameters(NEW), pd.DataFrame(expected))
    table = res.predict(NEW, parameter="phi", type="link", interval="confidence")
    assert_allclose(table.se, errors(np.column_stack([np.ones(12), NEW.z]), V[2:, 2:]), rtol=1e-6)
    assert_allclose(res.predict(NEW[["x"]]), expected["mu"])
    assert list(res.predict(NEW, parameter="phi", type="terms")) == ["phi:z"]


def test_fixed_and_estimated_constants_fill_their_columns():
    assert (fit("w ~ x", DF, Gamma(phi=0.2)).parameters(NEW).phi == 0.2).all()
    residuals = np.polyfit(DF.x, DF.y, 1, full=True)[1][0]
    assert_allclose(fit("y ~ x", DF).parameters(NEW).sigma, np.sqrt(residuals / 148), rtol=1e-5)


def test_class_probabilities_and_their_errors():
    res = fit("g ~ y", DF, Multinomial())
    table, b = res.predict(NEW, interval="confidence"), res.coef.to_numpy().reshape(2, 2)
    X = np.column_stack([np.ones(12), NEW.y])
    p = special.softmax(np.column_stack([np.zeros(12), X @ b.T]), axis=1)
    assert list(table["fit"]) == ["a", "b", "c"]
    assert_allclose(table["fit"], p, rtol=1e-10)
    for j, name in enumerate("abc"):
        slopes = np.hstack([X * (p[:, j] * ((j == k) - p[:, k]))[:, None] for k in (1, 2)])
        assert_allclose(table["se", name], errors(slopes, res.vcov()), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:.* lies far beyond the data")
def test_an_interval_for_a_probability_stays_inside_its_range():
    table = fit("hit ~ x", DF, Binomial()).predict({"x": [-4, 5]}, interval="confidence")
    assert ((table.lower > 0) & (table.lower < table.fit) & (table.upper < 1)).all()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"new": NEW.drop(columns="x")}, DataError, "no column 'x'"),
        ({"new": NEW.assign(x="0,5")}, DataError, "'0,5' is not a number"),
        ({"new": NEW.assign(x=np.inf)}, DataError, "'x' is infinite"),
        ({"exclude": "s(xx)"}, FormulaError, r"Did you mean 's\(x\)'"),
        ({"type": "respons"}, ValueError, "Did you mean 'response'"),
        ({"parameter": "sigm"}, ValueError, "Did you mean 'sigma'"),
        ({"interval": "confidence", "level": 95}, ValueError, "between 0 and 1"),
        ({"interval": "prediction", "type": "link"}, ValueError, "new observations"),
    ],
)
def test_bad_requests_are_explained(arguments, error, message, smooth):
    with pytest.raises(error, match=message):
        smooth.predict(**arguments)
