"""Marginal means, their differences, and contrasts about the population."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gsmfit as g


@pytest.fixture(scope="module")
def rows():
    rng, n = np.random.default_rng(5), 480
    table = pd.DataFrame({"g": np.arange(n) % 24, "x": rng.random(n), "z": rng.normal(size=n)})
    table["a"], table["b"] = (
        rng.choice(list("pqr"), n, p=[0.5, 0.3, 0.2]),
        rng.choice(["u", "v"], n),
    )
    table["hours"] = rng.uniform(1, 9, n)
    height, slope = rng.normal(0, 0.5, (2, 24))[:, table["g"]]
    eta = np.sin(4 * table["x"]) + 0.4 * (table["a"] == "q") + height + (0.3 + slope) * table["z"]
    table["count"], table["y"] = rng.poisson(table["hours"] * np.exp(eta)), rng.normal(eta)
    return table.assign(grade=np.digitize(rng.logistic(eta), [0, 1]), size=np.exp(table["y"]))


def test_means_average_the_predictor_and_then_undo_the_link(rows):
    formula = "count ~ a * b + s(x, by=b, k=5) + offset(log(hours)) + (1 | g)"
    res = g.gsm(formula, rows, g.Poisson()).fit()
    cells = res.grid("a", "b", x=rows["x"].mean())
    maps = res.model_matrix(cells).groupby(cells["a"].to_numpy(), observed=True).mean().to_numpy()
    eta = maps @ res.coef + np.log(rows["hours"]).mean()
    se = np.sqrt(np.diag(maps @ res.vcov().to_numpy() @ maps.T))
    link, response = res.means("a", type="link"), res.means("a")
    assert list(response) == ["fit", "se", "df", "lower", "upper"] and list(link.index) == [*"pqr"]
    assert_allclose(link[["fit", "se"]].T, [eta, se], 1e-6)
    assert_allclose(link["upper"], eta + stats.t.ppf(0.975, link["df"]) * se, 1e-6)
    assert_allclose(response["se"], np.exp(eta) * se, 1e-6)
    assert_allclose(response[["fit", "lower", "upper"]], np.exp(link[["fit", "lower", "upper"]]))
    assert link["df"].between(18, 35).all()  # since there are 24 levels
    rates = res.means("a", hours=1)["fit"]
    assert_allclose(rates, response["fit"] / np.exp(np.log(rows["hours"]).mean()))
    gaps = res.pairs("a", type="response")["fit"]
    assert_allclose(gaps, response["fit"].to_numpy() @ [[1, 1, 0], [-1, 0, 1], [0, -1, -1]])


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("grade ~ a + z", g.OrderedLogit()),
        (["size ~ a + z", "sigma ~ a"], g.LogNormal()),
        (["count ~ a + z", "pi ~ a"], g.ZeroInflatedPoisson()),
        ("y ~ a + s(z, shape='increasing', k=5)", g.Gaussian()),
    ],
)
def test_with_nothing_to_average_a_mean_is_a_prediction(rows, formula, family):
    res = g.gsm(formula, rows, family).fit()
    found, wanted = res.means("a", z=0.5), res.predict(res.grid("a", z=0.5), interval="confidence")
    for name in ("fit", "se", "lower", "upper"):
        assert_allclose(found[name], np.ravel(wanted[name]), 1e-5 if len(name) < 4 else 2e-3)


def test_listed_values_get_a_row_each(rows):
    res = g.gsm("y ~ a * z + (1 | g)", rows).fit()
    table = res.means("a", z=[0, 2])
    assert table.index.names == ["a", "z"] and len(res.means()) == 1
    assert_allclose(table.xs(2, level="z"), res.means("a", z=2))
    assert_allclose(res.pairs("a", z=[0, 2]).loc[2], res.pairs("a", z=2))
    row, wanted = res.pairs("a", z=0, adjust=None).loc["p - q"], res.summary().parametric.loc["aq"]
    assert_allclose(row[["se", "df", "p_value"]], wanted[["se", "df", "p_value"]], 1e-6)
    plain, wide = (res.pairs("a", adjust=own)["p_value"] for own in (None, "bonferroni"))
    assert_allclose(wide, np.minimum(3 * plain, 1))


@pytest.mark.parametrize("more", ["", " + x + z"])  # with which the columns are mixed
def test_an_empty_cell_is_said_to_be_so(rows, more):
    some = rows.query("not (a == 'p' and b == 'v')")
    with pytest.warns(g.GsmWarning, match="Dropped"):
        fresh = g.gsm(f"y ~ a * b{more} + (1 | g)", some).fit()
    fresh.save(file := io.BytesIO())
    by_cell = g.gsm(f"y ~ cell{more} + (1 | g)", some.assign(cell=some["a"] + some["b"])).fit()
    for res in (fresh, g.load(io.BytesIO(file.getvalue()))):
        with pytest.warns(g.GsmWarning, match="'p, v' cannot be estimated"):
            assert_allclose(res.means("a", "b").dropna(), by_cell.means("cell"), 1e-4)
        with pytest.warns(g.GsmWarning, match="'p' cannot be estimated"):
            assert res.means("a")["fit"].isna().tolist() == [True, False, False]
        with pytest.warns(g.GsmWarning, match="cannot be estimated"):
            assert res.pairs("a")["p_value"].notna().tolist() == [False, False, True]
        with pytest.warns(g.GsmWarning, match="change in 'a' to 'p',"):
            res.contrast("a", [*"qrp"], some)
        with pytest.warns(g.GsmWarning, match="Only a part"):
            assert g.anova(res).loc[["a", "b", "a:b"], "num_df"].tolist() == [1, 0, 1]


def test_what_has_no_means_is_refused(rows):
    res = g.gsm("y ~ a + z + (1 | g)", rows).fit()
    for call, message in (
        (lambda: res.means("g"), "no fixed term"),
        (lambda: res.means("aa"), "no column 'aa'"),
        (lambda: res.means(a=["nowhere"]), "nowhere"),
        (lambda: res.means("a", z=np.nan), "missing"),
        (lambda: res.pairs("z"), "one value"),
        (lambda: res.pairs("a", by="a"), "once"),
        (lambda: res.pairs("a", adjust="Tukey"), "tukey"),
        (lambda: res.summary(df="kenward"), "df="),
        (lambda: res.contrast("z", random="mean"), "random="),
        (lambda: res.contrast("z", [-9, 0], type="ratio"), "above zero"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.fixture(scope="module")
def sloped(rows):
    return g.gsm("count ~ a + z + (z | g)", rows, g.Poisson()).fit()


def test_a_contrast_averages_over_the_terms_that_involve_its_column(rows, sloped):
    def change(**options):
        low, high = (sloped.predict(rows.assign(z=z), **options).mean() for z in (0, 1))
        return high - low

    for random, options in (
        ("observed", {}),
        ("zero", {"exclude": "(z | g)"}),
        ("average", {"random": "average"}),
        ("auto", {"random": "average"}),
    ):
        found = sloped.contrast("z", [0, 1], random=random)["fit"].item()
        assert found == pytest.approx(change(**options))
    assert sloped.contrast("a").equals(sloped.contrast("a", random="observed"))
    assert len(sloped.contrast("g").query("se > 0")) == 23  # whose levels are what is compared
    row, wanted = sloped.contrast("z", type="link").iloc[0], sloped.summary().parametric.loc["z"]
    assert_allclose(row[["fit", "se", "p_value"]], wanted[["estimate", "se", "p_value"]], 1e-5)
    assert_allclose(row[["lower", "upper"]], sloped.conf_int().loc["z"], 1e-5)


def test_a_population_s_contrast_carries_the_error_of_the_variances(sloped):
    """Its log ratio is β + σ₀₁ + σ₁²/2, whose last terms vary as a Wishart's do."""
    (a, b), (_, c) = sloped.random_covariance("g").to_numpy()
    row = sloped.contrast("z", [0, 1], type="ratio").iloc[0]
    assert np.log(row["fit"]) == pytest.approx(sloped.coef["z"] + b + c / 2, rel=1e-5)
    added = (row["se"] / row["fit"]) ** 2 - sloped.vcov().loc["z", "z"]
    assert added == pytest.approx((a * c + b**2 + c**2 / 2 + 2 * b * c) / 23, rel=0.2)
    at_the_limit = sloped.contrast("z", [0, 1], level=1 - row["p_value"]).iloc[0]
    assert abs(at_the_limit["lower"]) < 1e-3 * at_the_limit["se"]


def test_a_ratio_under_a_log_link_is_the_exponential_of_a_coefficient(sloped):
    ratios, ends = sloped.contrast("a", type="ratio"), sloped.conf_int().loc[["aq", "ar"]]
    assert_allclose(ratios[["lower", "upper"]], np.exp(ends), 1e-5)
    per_unit = sloped.contrast("z", type="ratio", random="zero")
    assert_allclose(per_unit[["lower", "upper"]].iloc[0], np.exp(sloped.conf_int().loc["z"]), 1e-5)


def test_a_risk_ratio_is_that_of_the_average_chances(rows):
    res = g.gsm("I(y > 0) ~ b + z", rows, g.Binomial()).fit()
    chances = [
        special.expit(res.model_matrix(rows.assign(b=b)) @ res.sample(4000).T).mean() for b in "uv"
    ]
    row = res.contrast("b", type="ratio").iloc[0]
    assert_allclose(
        row[["lower", "upper"]], np.quantile(chances[1] / chances[0], [0.025, 0.975]), 0.015
    )


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("count ~ a + s(x) + z", g.NegativeBinomial()),
        (["y ~ a + z + (1 | b)", "~ x"], g.Gaussian()),
    ],
)
def test_clustered_predictions_and_contrasts_follow_the_clustered_covariance(rows, formula, family):
    res, new = g.gsm(formula, rows, family).fit(), rows[:7]
    matrix, covariance = res.model_matrix(new).to_numpy(), res.vcov(cluster="g")
    band = res.predict(new, type="link", interval="confidence", cluster="g")
    assert_allclose(band["se"] ** 2, np.diag(matrix @ covariance.to_numpy() @ matrix.T), 1e-6)
    assert_allclose(band["upper"] - band["fit"], stats.t.ppf(0.975, 23) * band["se"])
    row, wanted = res.contrast("z", type="link", cluster="g"), res.summary("g").parametric.loc["z"]
    assert_allclose(row[["se", "p_value"]].iloc[0], wanted[["se", "p_value"]], 1e-5)


def test_the_clustered_error_of_a_mean_holds_that_of_the_constants(rows):
    res = g.gsm("size ~ z", rows, g.LogNormal()).fit()
    sigma = res.summary().constants.loc["sigma", "estimate"]
    gradient = np.array([1, 0.5, sigma**2]) * res.predict({"z": [0.5]}).item()
    wanted = np.sqrt(gradient @ res.vcov(cluster="g", constants=True).to_numpy() @ gradient)
    found = res.predict({"z": [0.5]}, interval="confidence", cluster="g")["se"].item()
    assert found == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("name", ["Gaussian", "Binomial", "Poisson", "OrderedLogit", "LogNormal"])
def test_r_squared_and_the_icc_are_nakagawa_s(rows, name):
    response = {
        "Binomial": "I(y > 0)",
        "Poisson": "count",
        "OrderedLogit": "grade",
        "LogNormal": "size",
    }
    formula = f"{response.get(name, 'y')} ~ a + z + s(x, k=5) + (z | g)"
    res = g.gsm(formula, rows, getattr(g, name)()).fit(posterior="mode")
    summary, columns = res.summary(), np.column_stack([np.ones(len(rows)), rows["z"]])
    fixed = res.predict(type="link", exclude="(z | g)").var()
    random = np.sum(columns @ res.random_covariance("g").to_numpy() * columns) / len(rows)
    if "sigma" in summary.constants.index:
        noise = summary.constants.loc["sigma", "estimate"] ** 2
    else:
        noise = np.log1p(1 / rows["count"].mean()) if name == "Poisson" else np.pi**2 / 3
    found = summary.marginal_r_squared, summary.conditional_r_squared, summary.icc
    whole = fixed + random + noise
    assert_allclose(found, [fixed / whole, 1 - noise / whole, random / (random + noise)], 1e-4)


@pytest.mark.parametrize("formula", ["y ~ z", ["y ~ z + (1 | g)", "sigma ~ z"]])
def test_they_are_nan_where_they_mean_nothing(rows, formula):
    summary = g.gsm(formula, rows).fit().summary()
    assert np.isnan([summary.marginal_r_squared, summary.conditional_r_squared, summary.icc]).all()


def test_a_slope_does_not_depend_on_the_origin_of_the_response(rows):
    res = g.gsm("I(y + 1e8) ~ z + (1 | g)", rows).fit()
    assert res.contrast("z")["fit"].item() == pytest.approx(res.coef["z"], rel=1e-3)


def test_a_clustered_prediction_keeps_the_error_of_its_own_level(rows):
    res = g.gsm("y ~ s(x) + (1 | g)", rows).fit()
    plain, wide = (res.predict(interval="confidence", cluster=own)["se"] for own in (None, "g"))
    assert_allclose(wide, plain, 0.2)


def test_the_link_scale_of_several_predictors_says_whose_it_is(rows):
    res = g.gsm("factor(grade) ~ b", rows, g.Multinomial()).fit()
    with pytest.warns(g.GsmWarning, match="alone, although"):
        res.pairs("b")
    last = list(res.family.parameters)[-1]
    assert res.pairs("b", parameter=last)["fit"].item() == pytest.approx(-res.coef.iloc[-1])


def test_a_column_may_bear_the_name_of_an_argument(rows):
    res = g.gsm("y ~ a + level", rows.assign(level=rows["z"])).fit()
    assert_allclose(res.means("a", at={"level": 0})["fit"].iloc[0], res.coef.iloc[0])
    with pytest.warns(g.GsmWarning, match="that of the intervals"):
        res.means("a", level=0.5)


@pytest.mark.parametrize(("response", "family"), [("y", g.Gaussian()), ("count", g.Poisson())])
def test_a_population_s_slope_needs_no_groups(rows, response, family):
    res = g.gsm(f"{response} ~ z + (0 + I(z * x) | g)", rows, family).fit()
    assert res.contrast("z", new=rows[["z", "x"]]).equals(res.contrast("z"))
