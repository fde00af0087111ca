"""Densities, gradients, moments and tails of the families for special data, and their errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import gsmfit as g
from gsmfit.families.convention import has
from gsmfit.families.member import Member
from gsmfit.families.observations import Observations
from gsmfit.families.tails import log_between
from tests.families.further import FURTHER, trials

every = pytest.mark.parametrize("case", FURTHER.values(), ids=FURTHER)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the front doors silence those


@every
def test_density_and_gradient(case):
    eta, data = case.rows(200, weights=trials(case, 200))
    values = case.linked.values(eta, case.theta)
    assert_allclose(
        case.linked.value(data, eta, case.theta), case.logpdf(data.y, **values), atol=1e-9
    )
    if case.linked.has_gradient:
        steps = 1e-6 * np.eye(len(eta))[:, :, None]
        ends = np.array(
            [[case.linked.value(data, eta + k * h, case.theta) for h in steps] for k in (1, -1)]
        )
        assert_allclose(
            case.linked.score(data, eta, case.theta).predictors,
            (ends[0] - ends[1]) / 2e-6,
            1e-5,
            1e-7,
        )


@every
def test_draws_have_the_stated_distribution(case):
    eta, weights = np.repeat(case.levels[:, None], 8000, axis=1), trials(case, 8000)
    y = case.draw(eta, np.random.default_rng(1), weights)

    def stated(name, at=0.0):
        row = Observations(np.array([at]), trials(case, 1))
        return case.linked.call(name, row, case.linked.values(eta[:, :1], case.theta))[0]

    def assert_mean(draws, expected):
        assert abs(draws.mean() - expected) < 4 * draws.std() / np.sqrt(len(y))

    if has(case.bound, "variance"):
        assert_mean(y, stated("mean"))
        assert_mean((y - stated("mean")) ** 2, stated("variance"))
    for point in np.quantile(y, [0.05, 0.4, 0.9], method="lower"):
        assert_mean(y <= point, stated("cdf", point))
        if has(case.bound, "logsf"):
            assert stated("logsf", point) == pytest.approx(np.log1p(-stated("cdf", point)))


@pytest.mark.parametrize("tiny", [0.0, 1e-300, -1e-13, 1e-12])
def test_a_shape_near_zero_loses_no_digits(tiny):
    y, one = np.array([0.3, 4.0]), np.ones(2)
    assert_allclose(g.GEV().logpdf(y, one, one, tiny * one), stats.gumbel_r.logpdf(y, 1), 1e-10)
    moments = g.GEV().mean(one, one, tiny * one), g.GEV().variance(one, tiny * one)
    assert_allclose(np.transpose(moments)[0], stats.gumbel_r.stats(1), 1e-10)
    assert_allclose(g.GPD().gradient(y, one, tiny * one)[1], y**2 / 2 - y, 1e-10)
    assert_allclose(
        g.BoxCoxNormal().logpdf(y, one, one, tiny * one), stats.lognorm.logpdf(y, 1), 1e-10
    )


class Plain(g.Family):
    parameters = {"mu": "identity"}

    def logpdf(self, y, mu):
        return stats.norm.logpdf(y, mu)

    def cdf(self, y, mu):
        return special.ndtr(y - mu)


@pytest.mark.parametrize(
    ("family", "values", "ends", "wanted"),
    [
        (Plain(), {"mu": 0.0}, (7, np.inf), special.log_ndtr(-7)),
        (Plain(), {"mu": 0.0}, (60, 61), special.log_ndtr(-60)),
        (g.Gaussian(), {"mu": 0.0, "sigma": 1.0}, (-np.inf, -60), special.log_ndtr(-60)),
        (g.Gamma(), {"mu": 1.0, "phi": 1.0}, (2000, np.inf), -2000),
        (
            g.Poisson(),
            {"mu": 1.0},
            (399, 401),
            special.logsumexp(stats.poisson.logpmf([400, 401], 1)),
        ),
        (g.Poisson(), {"mu": 900.0}, (-np.inf, 1), np.log(901) - 900),
    ],
)
def test_far_tails(family, values, ends, wanted):
    member = Member.on(
        family,
        Observations(np.zeros(1)),
        {k: np.full(1, v) for k, v in values.items()},
        slice(None),
    )
    assert log_between(member, *ends)[0] == pytest.approx(wanted, abs=1e-6)


rng = np.random.default_rng(0)
X = rng.random(300)
ROWS = pd.DataFrame(
    {"x": X, "y": rng.normal(2 * X), "entry": rng.normal(-2, 1, 300), "n": rng.poisson(4, 300)}
)


def test_a_users_family_is_censored_and_truncated_by_a_column(tmp_path):
    seen = ROWS[ROWS["y"] > ROWS["entry"]].assign(
        stop=lambda t: np.minimum(t.y, 1.5), dead=lambda t: t.y < 1.5
    )

    def loss(b):
        own = stats.norm(b[0] + b[1] * seen["x"])
        return -np.sum(
            np.where(seen["dead"], own.logpdf(seen["y"]), own.logsf(1.5)) - own.logsf(seen["entry"])
        )

    best = optimize.minimize(loss, [0, 0])
    late = g.gsm("Surv(entry, stop, dead) ~ x", seen, g.Censored(Plain())).fit()
    nested = g.gsm("Surv(stop, dead) ~ x", seen, g.Censored(g.Truncated(Plain(), "entry"))).fit()
    assert_allclose([late.coef, nested.coef], [best.x] * 2, 1e-4)
    late.save(tmp_path / "model")
    curve = g.load(tmp_path / "model", family=g.Censored(Plain())).survival(
        {"x": [0.5]}, [0.0, 2.0]
    )
    assert_allclose(curve["fit"], stats.norm.sf([0, 2], best.x @ [1, 0.5]), 1e-4)


def test_the_ends_of_counts_are_included():
    table = ROWS.assign(low=np.minimum(ROWS["n"], 5), high=ROWS["n"].where(ROWS["n"] < 5))
    res = g.gsm("cbind(low, high) ~ 1", table, g.Censored(g.Poisson())).fit()
    own = stats.poisson(np.exp(res.coef.item()))
    assert res.loglik == pytest.approx(
        np.where(ROWS["n"] < 5, own.logpmf(ROWS["n"]), own.logsf(4)).sum()
    )
    assert stats.kstest(res.residuals("quantile", seed=1), "norm").pvalue > 0.01


def test_a_missing_stream_adds_no_term():
    table = ROWS.assign(y=ROWS["y"].where(X > 0.2), n=ROWS["n"].where(ROWS["entry"] < -1))
    family = g.Independent(a=g.Gaussian(sigma=1), b=g.Poisson())
    both = g.gsm(["cbind(y, n) ~ x", "b_mu ~ x"], table, family).fit()
    apart = [
        g.gsm(f"{y} ~ x", table, own).fit()
        for y, own in zip("yn", family.streams.values(), strict=True)
    ]
    assert both.loglik == pytest.approx(sum(own.loglik for own in apart))
    assert_allclose(both.predict(table), np.transpose([own.predict(table) for own in apart]), 1e-6)
    assert both.residuals(new=table).isna().equals(table[["y", "n"]].isna())


@pytest.mark.parametrize("q", [0.1, 0.5])
def test_a_quantile_has_the_sandwichs_errors(q):
    x = np.linspace(-1, 1, 5000)
    res = g.gsm("y ~ x", {"x": x, "y": np.random.default_rng(2).normal(x)}, g.Quantile(q)).fit()
    se = np.sqrt(q * (1 - q) / len(x) * np.array([1, 3])) / stats.norm.pdf(stats.norm.ppf(q))
    assert np.all(np.abs(res.coef - [stats.norm.ppf(q), 1]) < 2.5 * se)
    assert_allclose(res.summary().parametric["se"], se, 0.2)


@pytest.mark.parametrize(
    ("formula", "family", "cause"),
    [
        ("n ~ x", lambda: g.ZeroInflated(g.Cox()), "depend on each other"),
        ("n ~ x", lambda: g.Hurdle(g.OrderedLogit()), "not one number"),
        ("n ~ x", lambda: g.Hurdle(g.ZeroInflatedPoisson()), "has a pi already"),
        ("n ~ x", lambda: g.Truncated(g.QuasiPoisson(), 0), "no density"),
        ("x ~ n", lambda: g.ZeroInflated(g.Poisson()), "whole numbers"),
        ("y ~ x", lambda: g.Truncated(g.Gaussian(), 2, 1), "wrong order"),
        ("y ~ x", lambda: g.Truncated(g.Gaussian(), "x", "entry"), "check the order"),
        ("cbind(y + 1, y) ~ x", lambda: g.Censored(g.Gaussian()), "in the order lower, upper"),
        (
            "Surv(x, x > 2) ~ y",
            lambda: g.Censored(g.Weibull()),
            "Every row is censored on the right",
        ),
        ("x ~ y", lambda: g.Censored(g.Weibull()), r"takes Surv\(time"),
        ("I(360 * x) ~ y", g.VonMises, "degrees"),
        ("cbind(x, 90 * y) ~ 1", lambda: g.Independent(s=g.Gamma(), a=g.VonMises()), "degrees"),
        ("x ~ y", lambda: g.GPD(0.5), "rows below it"),
        ("x ~ y", lambda: g.Quantile(90), "between 0 and 1"),
    ],
)
def test_bad_input_names_its_cause(formula, family, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        g.gsm(formula, ROWS, family()).fit()


@pytest.mark.parametrize("name", ["SinhArcsinh", "BoxCoxT", "GPD"])
def test_flexible_terms_do_not_collapse_the_shapes(name):
    case, rng = FURTHER[name], np.random.default_rng(0)
    x, level = rng.random(400), np.arange(400) % 40
    eta = np.repeat(case.levels[:, None], 400, axis=1)
    eta[0] += rng.normal(0, 0.3, 40)[level] * np.cos(3 * x)
    rows = {"x": x, "g": level, "y": case.draw(eta, rng)}
    res = g.gsm("y ~ s(x, g, bs='fs', k=5)", rows, case.family).fit(posterior="mode")
    assert res.converged
    assert res.history["reml"].min() > res.reml - 200
