"""Model matrices, draws, contrasts and refits, against algebra, brute force and R.

`python -m tests.prediction.test_answers` records R's answers.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gsmfit as g
from tests.reference.from_r import record, recorded, table
from tests.terms import test_catalogue, test_coupled

rng = np.random.default_rng(0)
N = 400
ROWS = pd.DataFrame({"x": rng.random(N), "z": rng.gamma(3, 1, N), "f": rng.choice(list("abc"), N)})
ROWS["id"], ROWS["w"] = np.arange(N) // 10, rng.integers(1, 4, N)
ROWS["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 300, N), "D")
ETA = np.sin(4 * ROWS.x) + (ROWS.f == "b") + rng.normal(size=40)[ROWS["id"]]
ROWS = ROWS.assign(
    y=rng.normal(ETA), hit=rng.logistic(ETA) > 0, n=rng.negative_binomial(3, 3 / (3 + np.exp(ETA)))
)


@cache
def mixed():
    return g.gsm("hit ~ s(x) + f + log(z) + day + (x | id)", ROWS, g.Binomial()).fit()


@pytest.mark.parametrize("term", test_catalogue.TERMS)
def test_the_model_matrix_of_each_basis(term):
    rows = test_catalogue.ROWS
    res = g.gsm(f"y ~ f * poly(w, 2) + I(z + 1e4) + offset(w) + {term})", rows).fit()
    assert_allclose(res.model_matrix(rows[:9]) @ res.coef + rows["w"][:9], res.predict()[:9], 1e-7)


@pytest.mark.parametrize("name", test_coupled.MODELS)
def test_the_model_matrix_and_draws_of_each_random_term(name):
    res, new = test_coupled.fitted(name), test_coupled.ROWS[:30:3].assign(when=7.77, g=[0, 99] * 5)
    band, drawn = (
        res.predict(new, type="link", interval="confidence"),
        res.draws(new, 400, type="link"),
    )
    assert_allclose(res.model_matrix(new) @ res.coef, band["fit"], atol=1e-9)
    assert_allclose(drawn.std(axis=1), band["se"], 0.2)


def test_a_large_model_matrix_is_sparse():
    rows = {
        "g": np.arange(6000) // 2,
        "x": rng.random(6000),
        "y": rng.normal(size=3000).repeat(2) + rng.normal(size=6000),
    }
    res, new = g.gsm("y ~ x + (1 | g)", rows).fit(), {"g": [5, 7], "x": [0.5, None]}
    matrix = res.model_matrix(new)
    assert matrix.sparse.density < 0.01
    assert_allclose(matrix @ res.coef, res.predict(new))


def test_a_grid_is_at_the_population(tmp_path):
    mixed().save(tmp_path / "model")
    rows = g.load(tmp_path / "model").grid("x", "f", n=4, z=[1, 2])
    assert len(rows) == 24 and set(rows["day"]) == {ROWS["day"].median()}
    assert rows["x"].agg(["min", "max"]).equals(ROWS["x"].agg(["min", "max"]))
    bands = (mixed().predict(rows, interval="confidence", exclude=own) for own in ((), "(x | id)"))
    assert_allclose(*bands)


def test_the_average_over_random_terms_is_the_integral():
    res, new = mixed(), ROWS[:5].drop(columns="id")
    columns, grid = np.column_stack([np.ones(5), new["x"]]), np.linspace(-9, 9, 4001)
    sd = np.sqrt(np.diag(columns @ res.random_covariance("id").to_numpy() @ columns.T))
    eta = res.predict(new, type="link", exclude="(x | id)").to_numpy()
    wanted = special.expit(eta[:, None] + sd[:, None] * grid) @ special.softmax(-(grid**2) / 2)
    assert_allclose(res.predict(new, random="average", interval="confidence")["fit"], wanted, 1e-6)


def test_contrasts_are_average_marginal_effects():
    res = g.gsm("hit ~ f + log(z)", ROWS, g.Binomial(), weights="w").fit()
    b, covariance, weights = res.coef.to_numpy(), res.vcov().to_numpy(), ROWS["w"] / ROWS["w"].sum()

    def effects(b):
        means = [special.expit(b[0] + own + b[3] * np.log(ROWS.z)) for own in (0, b[1], b[2])]
        p = np.choose(pd.Categorical(ROWS.f).codes, means)
        return (
            np.array([means[1] - means[0], means[2] - means[0], p * (1 - p) * b[3] / ROWS.z])
            @ weights
        )

    slopes = np.array([effects(b + h) - effects(b - h) for h in 1e-6 * np.eye(4)]) / 2e-6
    found = pd.concat([res.contrast("f"), res.contrast("z")])
    assert_allclose(
        found[["fit", "se"]].T, [effects(b), np.sqrt(np.diag(slopes.T @ covariance @ slopes))], 1e-5
    )
    one = res.contrast("z", [1, 2], ROWS[ROWS["id"] == 3])
    assert_allclose(res.contrast("z", [1, 2], by="id").loc[3], one)


def test_quantiles_probabilities_and_densities():
    res = g.gsm("n ~ s(x) + offset(log(w))", ROWS, g.NegativeBinomial()).fit()
    mu, theta = res.parameters().to_numpy().T
    own = stats.nbinom(theta, theta / (theta + mu))
    assert_allclose(res.quantiles([0.1, 0.9]).T, own.ppf([[0.1], [0.9]]))
    assert_allclose([res.cdf(), res.logpdf()], [own.cdf(ROWS["n"]), own.logpmf(ROWS["n"])])
    assert_allclose(res.rootogram().loc[1], [sum(ROWS["n"] == 1), own.pmf(1).sum()])
    assert res.logpdf(ROWS[:1].assign(n=-1)).item() == -np.inf


def test_constants_are_uncertain_too():
    res = g.gsm("y ~ x", ROWS, g.ScaledT()).fit()
    assert_allclose(
        res.sample(20_000, constants=True).std(), np.sqrt(np.diag(res.vcov(constants=True))), 0.03
    )
    found = res.derived(lambda own: own["sigma"].mean(), ROWS[:2]).iloc[0]
    assert_allclose(found, res.summary().constants.loc["sigma"], 0.05)


def test_update(tmp_path):
    res = g.gsm(
        "y ~ s(x, k=K) + f + (1 | id)", ROWS, weights=ROWS["w"], select=True, objects={"K": 6}
    ).fit()
    res.save(tmp_path / "model", data=True)
    wanted = g.gsm(["y ~ s(x, k=6) + x:f + f", "sigma ~ f"], ROWS, weights="w", select=True).fit()
    for own in (res, g.load(tmp_path / "model")):
        found = own.update(". ~ . - (1 | id) + x:f").update("sigma ~ . + f")
        assert found.loglik == pytest.approx(wanted.loglik, abs=1e-2)
    assert list(res.update("~ . - s(x) + z", select=False).summary().smooth.index) == ["s(id)"]
    assert res.update("n ~ .", family=g.Poisson()).converged


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda res: res.contrast("f", ["a", "q"]), "did not see: 'q'"),
        (lambda res: res.contrast("id", [0, 99]), "did not see: '99'"),
        (lambda res: res.grid("xx"), "reads no column 'xx'"),
        (lambda res: res.derived(lambda own: own), "a DataFrame of shape"),
        (lambda res: res.vcov(cluster="hit"), "2 clusters, too few"),
        (lambda res: res.update("~ . - s(z)"), "no such term"),
        (
            lambda res: g.anova(res, g.gsm("hit ~ x", ROWS[1:], g.Binomial()).fit()),
            "different rows",
        ),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(mixed())


CHICKS, EPILEPSY = "ChickWeight", "MASS::epil"
IN_R = {
    "lm": (CHICKS, "weight ~ Time", " + Diet", "gaussian", g.Gaussian(), "Chick"),
    "poisson": (EPILEPSY, "y ~ lbase", " + trt + lage", "poisson", g.Poisson(), "subject"),
    "quasi": (EPILEPSY, "y ~ lbase", " + trt", "quasipoisson", g.QuasiPoisson(), "subject"),
}


@pytest.mark.parametrize("name", IN_R)
def test_sandwich_and_anova(name):
    (data, formula, more, _, family, cluster), theirs = IN_R[name], recorded("answers")[name]
    small, large = (g.gsm(own, table(data), family).fit() for own in (formula, formula + more))
    assert_allclose(large.summary(cluster).parametric["se"], theirs["clustered"], 1e-4)
    assert_allclose(np.sqrt(np.diag(large.vcov(cluster="rows"))), theirs["rows"], 1e-4)
    assert_allclose(g.anova(small, large)["p_value"][1], theirs["p"], 1e-3)


def test_a_return_level():
    res = g.gsm(
        ["y ~ 1", "sigma ~ 1", "xi ~ 1"], table("data.frame(y = c(evd::portpirie))"), g.GEV()
    ).fit()
    found = res.derived(
        lambda p: (p.mu + p.sigma / p.xi * ((-np.log(0.99)) ** -p.xi - 1))[0], {"y": [0]}
    )
    theirs = recorded("answers")["level"]
    assert found["fit"].item() == pytest.approx(theirs["fit"][0], abs=2e-3)
    assert found["se"].item() == pytest.approx(theirs["se"][0], rel=0.2)


@pytest.mark.parametrize(
    "draw",
    [
        lambda res: res.plot_predictions("x", by="f"),
        lambda res: res.plot_predictions("f", by="z", random="average"),
        lambda res: res.plot_predictions("day", "x", by="f"),
        lambda res: res.plot_quantiles("x", by="f"),
        lambda res: res.plot_diagnostics(views=["worm", "rootogram", "lags"]),
    ],
)
def test_pictures(draw):
    assert draw(mixed()).axes[0].has_data()


def test_a_picture_draws_its_table():
    line = mixed().plot_predictions("x", data=False).axes[0].lines[0]
    assert_allclose(line.get_ydata(), mixed().predict(mixed().grid("x", n=200)))


if __name__ == "__main__":
    programs = {
        name: f"""d <- {data}
            fit <- function(f) if ("{family}" == "gaussian") lm(f, d) else glm(f, {family}, d)
            a <- fit({formula}); b <- fit({formula + more})
            test <- anova(a, b, test = if ("{family}" == "poisson") "Chisq" else "F")
            list(clustered = sqrt(diag(sandwich::vcovCL(b, d${cluster}))),
                 rows = sqrt(diag(sandwich::vcovCL(b))), p = test[2, ncol(test)])"""
        for name, (data, formula, more, family, _, cluster) in IN_R.items()
    }
    programs["level"] = (
        "m <- evd::fgev(evd::portpirie, prob = 0.01); list(fit = m$estimate[1], se = m$std.err[1])"
    )
    record("answers", programs)
