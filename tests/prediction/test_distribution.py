"""Means, intervals and quantiles follow the family's distribution, far into its tails."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import gsmfit as g

rng = np.random.default_rng(21)
FEW = pd.DataFrame({"x": np.arange(7.0), "y": rng.normal(np.arange(7.0))})
SKEWED = rng.lognormal(0, 0.25, 400)


def test_every_route_to_a_slope_gives_students_interval():
    line = stats.linregress(FEW["x"], FEW["y"])
    wanted = line.slope + line.stderr * stats.t.ppf([0.025, 0.975], 5)
    res, ends = g.gsm("y ~ x", FEW).fit(), ["lower", "upper"]
    terms = res.predict({"x": [1.0]}, type="terms", interval="confidence")
    for found in (
        res.conf_int().loc["x"],
        res.contrast("x")[ends],
        res.effect("x", [1.0])[ends],
        terms[ends],
    ):
        assert_allclose(np.ravel(found), wanted, 1e-4)
    derived = res.derived(lambda table: table["mu"].diff()[1], {"x": [0, 1]})
    assert_allclose(np.ravel(derived[ends]), wanted, 0, 0.3 * line.stderr)
    # A straight line through zero has one degree of freedom, so its band is the pointwise one.
    assert_allclose(
        np.ravel(res.effect("x", [1.0], simultaneous=True)[ends]), wanted, 0, 0.1 * line.stderr
    )


def test_a_lognormal_mean_gets_the_interval_of_its_logarithm():
    res = g.gsm("y ~ 1", {"y": SKEWED[:5] ** 4}, g.LogNormal(sigma=1)).fit()
    found = res.predict(interval="confidence").iloc[0]
    assert_allclose(found[["lower", "upper"]], np.exp(res.conf_int().iloc[0] + 0.5), 1e-6)


def test_a_mean_that_crosses_zero_is_not_held_to_the_first_link():
    class Difference(g.Family):
        parameters = {"gain": "log"}

        def logpdf(self, y, gain):
            return stats.norm.logpdf(y, gain - 1)

        def mean(self, gain):
            return gain - 1

    res = g.gsm("y ~ 1", {"y": np.linspace(-1, 1.02, 30)}, Difference()).fit()
    found = res.predict(interval="confidence").iloc[0]
    assert_allclose(found[["lower", "upper"]], np.exp(res.conf_int().iloc[0]) - 1, 1e-5)


def box_cox_mean(row, prefix=""):
    values = {name: np.array([row[prefix + name]]) for name in ("mu", "sigma", "nu")}
    density = g.BoxCoxNormal().logpdf
    return integrate.quad(lambda y: y * np.exp(density(np.array([y]), **values)[0]), 0, 12)[0]


@pytest.mark.parametrize("wrapper", [g.Hurdle, g.ZeroInflated])
@pytest.mark.slow
def test_zeros_around_a_family_without_a_mean(wrapper):
    res = g.gsm("y ~ 1", {"y": SKEWED * (np.arange(400) % 3 > 0)}, wrapper(g.BoxCoxNormal())).fit()
    row = res.parameters().iloc[0]
    found = res.predict({"y": [0]}, interval="confidence").iloc[0]
    assert found["fit"] == pytest.approx((1 - row["pi"]) * box_cox_mean(row), 1e-6)
    assert found["se"] == pytest.approx(np.std(SKEWED * (np.arange(400) % 3 > 0)) / 20, 0.05)


def test_a_stream_without_a_mean():
    family = g.Independent(a=g.BoxCoxNormal(), b=g.Gaussian())
    res = g.gsm("cbind(a, b) ~ 1", {"a": SKEWED, "b": SKEWED[::-1]}, family).fit()
    wanted = box_cox_mean(res.parameters().iloc[0], "a_"), SKEWED.mean()
    assert_allclose(res.predict({"a": [1]}).iloc[0], wanted, 1e-5)


def test_a_mean_that_cannot_be_had_is_not_replaced_in_silence():
    class Bare(g.Family):
        parameters = {"scale": "log"}

        def logpdf(self, y, scale):
            return stats.rayleigh.logpdf(y, scale=scale)

    res = g.gsm("y ~ 1", {"y": SKEWED * (np.arange(400) % 3 > 0)}, g.Hurdle(Bare())).fit()
    with pytest.warns(g.GsmWarning, match="no mean, so this prediction is of 'scale' alone"):
        res.predict()


def test_a_truncated_tail_with_no_mean():
    family = g.Truncated(g.Family.from_scipy(stats.cauchy, loc=0), lower=0)
    assert np.isposinf(g.gsm("y ~ 1", {"y": SKEWED}, family).fit().predict({"y": [1]}).item())


@pytest.mark.parametrize(("lower", "upper"), [(0, None), (2, 900), (2_500, None)])
def test_truncated_counts_have_scipys_mean_in_little_memory(lower, upper):
    family = g.Truncated(g.NegativeBinomial(theta=1.5), lower, upper)
    res = g.gsm("y ~ 1", {"y": lower + 1 + np.arange(0, 600, 2)}, family).fit()
    tracemalloc.start()
    found = res.predict().iloc[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    k = np.arange(lower + 1, (upper or 60_000) + 1)
    chances = stats.nbinom.pmf(k, 1.5, 1.5 / (1.5 + res.parameters().at[0, "mu"]))
    assert found == pytest.approx(np.average(k, weights=chances), 1e-7) and peak < 2e7


def far_scores(family, formula, new):
    res = g.gsm(formula, {"y": SKEWED, "b": SKEWED[::-1], "seen": SKEWED > 0}, family).fit()
    return res.parameters().iloc[0], np.asarray(res.residuals("quantile", new=new)).reshape(2, -1)[
        :, 0
    ]


@pytest.mark.parametrize(
    ("family", "response"),
    [
        (g.LogNormal(), "y"),
        (g.Censored(g.LogNormal()), "Surv(y, seen)"),
        (g.Independent(a=g.LogNormal(), b=g.Gamma()), "cbind(y, b)"),
        (g.Family.from_scipy(stats.lognorm, loc=0), "y"),
    ],
)
def test_quantile_residuals_reach_far_into_both_tails(family, response):
    new = {"y": np.exp([-12.0, 12.0]), "b": [1, 1], "seen": [True, True]}
    row, found = far_scores(family, f"{response} ~ 1", new)
    centre = np.log(row.iloc[0]) if "scale" in row else row.iloc[0]
    assert_allclose(found, (np.log(new["y"]) - centre) / row.iloc[1], 1e-5)


def test_pseudo_residuals_and_counts_reach_far_up():
    y = np.append(np.tile(np.repeat([0.0, 4.0], 10), 5) + rng.normal(0, 0.5, 100), 12)
    res = g.gsm("y ~ 1", {"y": y[:-1]}, g.HMM(2, g.Gaussian(sigma=0.5))).fit(starts=0)
    assert res.residuals(new={"y": y}).iloc[-1] == pytest.approx(16, abs=0.4)
    counts = g.gsm("y ~ 1", {"y": [1, 2, 3]}, g.Poisson()).fit()
    low, high = stats.norm.isf(stats.poisson.sf([59, 60], 2))
    assert low < counts.residuals("quantile", new={"y": [60]}).item() < high


def test_quantiles_keep_their_digits_beside_zero():
    y = stats.weibull_min.rvs(0.1, size=200, random_state=1)
    res = g.gsm("y ~ 1", {"y": y}, g.Weibull()).fit()
    (scale, shape), levels = res.parameters().iloc[0], [1e-6, 0.01, 0.5, 0.999]
    wanted = stats.weibull_min.ppf(levels, shape, scale=scale)
    assert_allclose(res.quantiles(levels, {"y": [1]}).iloc[0], wanted, 1e-9)


def test_counts_in_cbind_give_their_trials_to_every_answer():
    data = pd.DataFrame({"yes": [12, 30, 8, 41], "no": [28, 50, 12, 59]})
    res, n = g.gsm("cbind(yes, no) ~ 1", data, g.Binomial()).fit(), data.sum(axis=1)
    for new in (None, data):
        assert_allclose(res.quantiles(0.9, new)[0.9], stats.binom.ppf(0.9, n, 91 / 240) / n)
        assert_allclose(res.simulate(new).sum(axis=1), n)
        assert res.predict(new, interval="prediction")["upper"].max() < 0.7
        assert res.rootogram(new)["expected"].sum() > 1


@pytest.mark.parametrize(
    ("family", "y", "message"),
    [
        (g.GPD(), stats.genpareto.rvs(1.6, size=500, random_state=0), "xi is held at 1 "),
        (g.GEV(), stats.genextreme.rvs(-1.5, size=500, random_state=0), "xi is held at 1 "),
        (g.ScaledT(), stats.cauchy.rvs(size=500, random_state=0), "nu is held at 2 "),
    ],
)
def test_a_tail_beyond_the_range_of_its_link_warns(family, y, message):
    with pytest.warns(g.GsmWarning) as caught:
        g.gsm("y ~ 1", {"y": y}, family).fit()
    assert any(message in str(warning.message) for warning in caught)


def test_a_working_residual_does_not_depend_on_the_other_rows():
    res = g.gsm("y ~ 1", {"y": SKEWED}, g.Weibull()).fit()
    assert_allclose(res.residuals("working", new={"y": SKEWED[:2]}), res.residuals("working")[:2])


@pytest.mark.parametrize(
    "ask",
    [
        lambda res: res.grid("x", n=10**14),
        lambda res: res.grid(x=range(10**14)),
        lambda res: res.derived(lambda table: table["mu"], n=10**12),
        lambda res: res.quantiles(np.full(10**6, 0.5), {"x": np.zeros(10**6)}),
    ],
)
def test_a_vast_answer_is_refused_with_its_size(ask):
    with pytest.raises(g.DataError, match="would take about"):
        ask(g.gsm("y ~ x", FEW).fit())
