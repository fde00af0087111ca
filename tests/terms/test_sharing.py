"""Terms that several predictors share, and effects that are correlated across predictors."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsmfit as g
from benchmarks.nonlinear import means_and_scales

rng = np.random.default_rng(0)
LEVEL = np.arange(300) // 6
ROWS = pd.DataFrame({"x": rng.random(300), "z": 500 + rng.random(300), "g": LEVEL, "h": LEVEL % 7})
EFFECTS = rng.multivariate_normal([0, 0, 0], 0.5 * np.eye(3) + 0.4, 50)[LEVEL]
ROWS["u"] = rng.normal(np.sin(6 * ROWS["x"]) + EFFECTS[:, 0] + 2 * EFFECTS[:, 1] * ROWS["x"])
ROWS["v"] = rng.normal(np.sin(6 * ROWS["x"]) + EFFECTS[:, 2] + ROWS["z"] - 500)
STACKED = ROWS.melt(["x", "z", "g"], ["u", "v"], "kind", "y").eval("is_u = 1.0 * (kind == 'u')")


class Pair(g.Family):
    """Two responses of known variance, which are one Gaussian response once they are stacked."""

    parameters = {"a": "identity", "b": "identity"}

    def logpdf(self, y, a, b):
        return -((y[:, 0] - a) ** 2 + (y[:, 1] - b) ** 2) / 2 - np.log(2 * np.pi)

    def gradient(self, y, a, b):
        return y[:, 0] - a, y[:, 1] - b


def both(formulas, stacked):
    paired = g.gsm([f"cbind(u, v) ~ {formulas[0]}", *formulas[1:]], ROWS, Pair(), grow=False)
    plain = g.gsm(f"y ~ 0 + kind + {stacked}", STACKED, g.Gaussian(sigma=1), grow=False)
    return paired.fit(posterior="mode"), plain.fit()


def assert_alike(paired, plain, new=ROWS):
    for name, kind in ("a", "u"), ("b", "v"):
        wanted = plain.predict(
            new.assign(kind=kind, is_u=1.0 * (kind == "u")), interval="confidence"
        )
        assert_allclose(
            paired.predict(new, parameter=name, interval="confidence"), wanted, atol=2e-3
        )


@pytest.mark.parametrize("terms", ["s(x)", "x + z", "s(x) + (1 | g)", "ar1(g) + offset(x)"])
@pytest.mark.filterwarnings("error::gsmfit.GsmWarning")
def test_a_shared_term_is_that_of_the_stacked_rows(terms):
    paired, plain = both(["1", f"a + b ~ {terms}"], terms)
    assert_alike(paired, plain)
    assert_alike(paired, plain, ROWS[:3].assign(g=50))
    assert_allclose(*(res.summary().parametric["estimate"] for res in (paired, plain)), 1e-3, 1e-3)
    assert_allclose(*(res.summary().smooth for res in (paired, plain)), 1e-2, 1e-3)


@pytest.mark.parametrize("small_group", [0, 1000])
def test_a_tag_gives_the_covariance_of_the_stacked_rows(small_group, monkeypatch):
    monkeypatch.setattr("gsmfit.terms.assemble._SMALL_GROUP", small_group)
    formulas = ["x + (x | p | g)", "b ~ x + (1 | p | g)"]
    paired, plain = both(formulas, "kind:x + (0 + is_u + I(is_u * x) + I(1 - is_u) | g)")
    assert_alike(paired, plain)
    assert_alike(paired, plain, ROWS[:3].assign(g=-1))
    assert list(paired.random_covariance("g")) == ["a:(Intercept)", "a:x", "b:(Intercept)"]
    assert list(paired.variance_components().index) == ["a:s(g)", "a:s(x,g)", "b:s(g)"]
    for table in (
        lambda res: res.random_covariance("g"),
        lambda res: res.variance_components(),
        lambda res: res.summary().correlations,
        lambda res: res.random_effects("g")[["fit", "se"]],
    ):
        assert_allclose(table(paired), table(plain), 0.01, 2e-3)
    edf = paired.summary().smooth["edf"]
    assert edf.min() > 0 and edf.sum() == pytest.approx(plain.summary().smooth["edf"].item(), 1e-3)


def test_a_mean_and_a_scale_are_correlated_in_any_units():
    model, rows = g.gsm(["y ~ x + (1 | p | g)", "sigma ~ (1 | p | g)"]), means_and_scales(0, 60)
    first, second = (model.fit(rows.assign(y=rows["y"] * unit)) for unit in (1, 1e5))
    assert first.posterior == "averaged" and 0.2 < first.summary().correlations.iloc[0, 0] < 0.8
    assert_allclose(first.summary().correlations, second.summary().correlations, atol=2e-3)
    first.save(file := io.BytesIO())
    assert str(g.load(io.BytesIO(file.getvalue())).summary()) == str(first.summary())


def test_states_have_correlated_effects_and_a_shared_smooth():
    rng, level = np.random.default_rng(1), np.arange(30).repeat(60)
    state, x = np.cumsum(rng.random(1800) < 0.15) % 2, rng.random(1800)
    effects = rng.multivariate_normal([0, 5], [[0.3, 0.24], [0.24, 0.3]], 30)
    rows = {"g": level, "x": x, "y": rng.normal(effects[level, state] + np.sin(5 * x), 0.5)}
    formulas = ["y ~ (1 | p | g)", "mu[0] + mu[1] ~ s(x)"]
    res = g.gsm(formulas, rows, g.HMM(2, g.Gaussian(), series="g")).fit(starts=0)
    covariance = res.random_covariance("g")
    assert res.converged and list(covariance) == ["mu[0]:(Intercept)", "mu[1]:(Intercept)"]
    assert_allclose(covariance, np.cov(effects.T), atol=0.04)
    assert np.std(res.effect("s(x)", x)["fit"] - np.sin(5 * x)) < 0.05


def test_a_tag_that_is_used_once_changes_nothing():
    assert g.gsm("u ~ (x | p | g)", ROWS).fit().reml == g.gsm("u ~ (x | g)", ROWS).fit().reml


def test_a_shared_formula_is_updated_and_saved_and_may_grow():
    rows = ROWS.assign(**{k: ROWS[k] + 6 * np.exp(-600 * (ROWS["x"] - 0.4) ** 2) for k in "uv"})
    res = g.gsm(["u ~ 1", "v ~ z"], rows, g.MultivariateNormal()).fit().update("u + v ~ s(x)")
    assert any("u + v ~ s(x, k=" in note for note in res.summary().notes)
    more = res.update("u + v ~ . + (1 | g)")
    assert list(more.summary().smooth.index) == ["u+v:s(x)", "u+v:s(g)"]
    more.save(file := io.BytesIO())
    assert_allclose(g.load(io.BytesIO(file.getvalue())).predict(rows), more.predict())


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        (["u ~ (1 | p | g)", "sigma ~ (1 | p | h)"], "The tag 'p' is on both g and h"),
        (["u ~ (1 | h | g)"], "'h' is a tag and no column"),
        (["u ~ (x | p || g)"], "write single bars"),
        (["u ~ 1", "1 + 3 ~ s(x)"], "no predictor 3"),
        (["u ~ 1", "mu + sgima ~ s(x)"], "no parameter 'sgima'"),
        (["u ~ 1", "mu + 1 ~ s(x)"], "names a parameter twice"),
        (["u ~ 1", "1 + 2 ~ x", "sigma + mu ~ z"], "share two formulas"),
    ],
)
def test_errors(formulas, message):
    with pytest.raises(g.FormulaError, match=message):
        g.gsm(formulas, ROWS).fit()


def test_tagged_coefficients_are_the_effects_in_the_users_units():
    rows = ROWS.assign(v=1e3 * ROWS["v"])
    res = g.gsm(["u ~ (1 | p | g)", "v ~ (1 | p | g)"], rows, g.MultivariateNormal()).fit()
    effects, own = res.random_effects("g")[50:], res.coef.index.str.match(r"v:.*g\)")
    assert_allclose(res.coef[own], effects["fit"])
    assert_allclose(np.sqrt(np.diag(res.vcov()))[own], effects["se"], 1e-6)
    assert_allclose(
        res.conf_int()[own], effects[["lower", "upper"]], atol=0.05 * effects["se"].min()
    )
    assert_allclose(res.model_matrix() @ res.coef, res.predict(type="link"))
