"""Ordinary data that would mislead in silence."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gsmfit as g

rng = np.random.default_rng(2)
X = rng.random(200)
ROWS = pd.DataFrame(
    {"x": X, "z": rng.normal(size=200), "id": np.arange(200), "f": np.arange(200) % 2}
)
ROWS = ROWS.assign(
    y=rng.normal(X + 2 * ROWS["f"], 0.3),
    b=rng.normal(size=200),
    yes=rng.random(200) < X,
    w=rng.uniform(1, 4, 200),
)
SIZES = np.array(["small", "medium", "large"])[np.digitize(X + ROWS["z"], [0, 1])]


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ (1 | id)", g.Gaussian()),
        ("yes ~ (1 | id)", g.Binomial()),
        (["y ~ (1 | id)", "b ~ 1"], g.MultivariateNormal()),
    ],
)
def test_one_row_to_a_level_is_named(formula, family):
    with pytest.warns(g.GsmWarning) as caught:
        g.gsm(formula, ROWS, family).fit()
    assert any("s(id) has one row to a level" in str(own.message) for own in caught)


@pytest.mark.parametrize(
    ("formula", "classes"),
    [("size ~ x", SIZES), ("factor(size) ~ x", SIZES), ("size ~ x", pd.Categorical(SIZES))],
)
def test_an_alphabetical_order_is_named(formula, classes):
    with pytest.warns(g.GsmWarning, match="large < medium < small"):
        g.gsm(formula, ROWS.assign(size=classes), g.OrderedLogit()).fit()


def test_a_stated_order_is_shown():
    rows = ROWS.assign(size=pd.Categorical(SIZES, ["small", "medium", "large"]))
    assert "small < medium < large" in str(
        g.gsm("size ~ x", rows, g.OrderedLogit()).fit().summary()
    )


@pytest.mark.parametrize("where", ["memory", "dask", "states"])
def test_a_partly_missing_response_is_named(where):
    rows, family = ROWS.assign(b=ROWS["b"].mask(ROWS.index % 4 == 0)), g.MultivariateNormal()
    if where == "dask":
        rows = pytest.importorskip("dask.dataframe").from_pandas(rows, npartitions=2)
    with pytest.warns(g.GsmWarning) as caught:
        g.gsm("cbind(y, b) ~ 1", rows, g.HMM(2, family) if where == "states" else family).fit(
            starts=0
        )
    assert "'b' in 50 rows" in str(caught[0].message)


@pytest.mark.parametrize(
    ("emission", "wild"), [(g.Gaussian(), -999), (g.Poisson(), 9999)], ids=repr
)
def test_a_wild_value_in_a_series_is_shown(emission, wild):
    y = np.random.default_rng(0).poisson(2 + 8 * (np.arange(200) // 20 % 2))
    with pytest.warns(g.GsmWarning) as caught:
        g.gsm("y ~ 1", {"y": np.where(np.arange(200) == 50, wild, y)}, g.HMM(2, emission)).fit(
            starts=0
        )
    assert any(str(wild) in str(own.message) for own in caught)


def test_means_come_from_a_numeric_main_effect_and_not_from_an_interaction():
    labels = "s(x):factor(f)1", "s(x):factor(f)0"
    res = g.gsm("y ~ f + s(x, by=factor(f))", ROWS).fit()
    assert res.difference(*labels, means=True)["fit"].mean() == pytest.approx(2, abs=0.1)
    with pytest.raises(g.FormulaError, match=r"factor\(f\):yes"):
        g.gsm("y ~ 0 + factor(f):yes + s(x, by=factor(f))", ROWS).fit().difference(
            *labels, means=True
        )
    with pytest.warns(g.GsmWarning, match="left at zero"):
        g.gsm("y ~ factor(f) * z + s(x, by=factor(f))", ROWS).fit().difference(*labels, means=True)


@pytest.mark.parametrize(
    ("formula", "family", "interval", "high"),
    [
        ("I(x^0.1) ~ z", g.Binomial(), "prediction", 1),
        ("I(yes & z > 0) ~ x", g.Binomial(link="log"), "confidence", 1),
        ("I(floor(3 + 2 * x + w)) ~ x", g.Poisson(link="identity"), "confidence", np.inf),
        ("w ~ x", g.Gamma(link="inverse"), "confidence", np.inf),
    ],
)
@pytest.mark.filterwarnings("ignore:.* lies far beyond the data")
def test_limits_stay_in_the_support(formula, family, interval, high):
    res = g.gsm(formula, ROWS, family, weights="w").fit()
    band = res.predict(ROWS.assign(x=np.linspace(-12, 12, 200)), interval=interval)
    inside = band[(band["fit"] > 0) & (band["fit"] < high)]
    assert band["lower"].min() >= 0 and band["upper"].max() <= high
    assert (inside["fit"] >= inside["lower"]).all() or interval == "prediction"
    assert (inside["fit"] <= inside["upper"]).all()


@pytest.mark.filterwarnings("ignore:The data do not bound")
@pytest.mark.parametrize("family", [g.Poisson(), g.NegativeBinomial(), g.Tweedie()], ids=repr)
def test_a_level_of_zeros_has_no_made_up_limit(family):
    rows = ROWS.assign(y=ROWS["f"] * rng.negative_binomial(2, 0.3, 200))
    band = g.gsm("y ~ f", rows, family).fit().predict(rows[:2], interval="prediction")
    assert list(band["upper"] == np.inf) == [True, False]


def test_assumed_weights_and_trials_are_named():
    for weights in ("w", ROWS["w"].to_numpy()):
        res = g.gsm("y ~ x", ROWS, weights=weights).fit()
        for call in (res.simulate, lambda new, res=res: res.residuals("quantile", new=new)):
            with pytest.warns(g.GsmWarning, match="a weight of 1"):
                call(ROWS[["x", "y"]])
        res.predict(ROWS[["x"]], interval="confidence")  # which does not depend on them
    with pytest.warns(g.GsmWarning, match="one trial"):
        g.gsm("cbind(f + 2, 3 * yes) ~ x", ROWS, g.Binomial()).fit().predict(
            ROWS[["x"]], interval="prediction"
        )


def test_a_maximum_on_the_edge_names_the_link():
    rows = {"x": X, "y": np.random.default_rng(0).random(200) < 2 * X}
    with pytest.warns(g.ConvergenceWarning, match="the log link of mu"):
        g.gsm("y ~ x", rows, g.Binomial(link="log")).fit()


def test_the_basis_check_is_calibrated_for_sorted_binary_rows():
    p_values = []
    for own in map(np.random.default_rng, range(1, 9)):
        rows = pd.DataFrame({"x": own.integers(15, size=300), "y": own.random(300) < 0.4})
        p_values += [
            *g.gsm("y ~ s(x)", rows.sort_values("y"), g.Binomial()).fit().check().basis["p_value"]
        ]
    assert np.median(p_values) > 0.1


@pytest.mark.parametrize("distribution", [stats.vonmises, getattr(stats, "Normal", stats.norm)])
def test_scipy_distributions_give_their_own_maximum(distribution, tmp_path):
    y = np.random.default_rng(0).vonmises(2.9, 2, 300)
    g.gsm("y ~ 1", {"y": y}, g.Family.from_scipy(distribution)).fit().save(
        tmp_path / "m", data=True
    )
    res = g.load(tmp_path / "m")
    wanted = (
        stats.vonmises.fit(y, fscale=1)[1::-1]
        if distribution is stats.vonmises
        else (y.mean(), y.std())
    )
    assert_allclose(res.parameters().iloc[0], wanted, 0.01)


def test_a_family_may_allow_an_infinite_end():
    class Bracket(g.Family):
        parameters = {"mu": "identity"}

        def logpdf(self, y, mu):
            return np.log(stats.norm.cdf(y[:, 1] - mu) - stats.norm.cdf(y[:, 0] - mu))

        def in_support(self, y):
            return y[:, 0] < y[:, 1]

    rows = {
        "low": np.where(ROWS["yes"], 0, -np.inf),
        "high": np.where(ROWS["yes"], np.inf, 0),
        "x": X,
    }
    res, probit = (
        g.gsm("cbind(low, high) ~ x", rows, Bracket()).fit(),
        g.gsm("yes ~ x", ROWS, g.Binomial("probit")).fit(),
    )
    assert_allclose(res.coef, probit.coef, 1e-5)
    with pytest.raises(g.DataError, match="infinite"):
        g.gsm("cbind(low, high) ~ x", rows, g.MultivariateNormal()).fit()
