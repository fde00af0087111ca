"""Hard likelihoods end no lower than the truth, or than a model that they contain."""

import numpy as np
import pytest
from scipy import special

import gsmfit as g
from benchmarks.survival import trial
from tests.rows import ROWS


def normal(y, mean, sd):
    return -(((y - mean) / sd) ** 2) / 2 - np.log(sd) - np.log(2 * np.pi) / 2


class Normal(g.Family):
    parameters = {"mu": "identity", "sd": "log"}

    def logpdf(self, y, mu, sd):
        return normal(y, mu, sd)


class TwoNormals(g.Family):
    parameters = {"low": "identity", "high": "identity", "sd": "log", "share": "logit"}

    def logpdf(self, y, low, high, sd, share):
        return np.logaddexp(
            np.log(share) + normal(y, low, sd), np.log1p(-share) + normal(y, high, sd)
        )


@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_with_smooth_parts(seed):
    rng = np.random.default_rng(seed)
    x = rng.random(400)
    truth = 20 + 3 * np.cos(5 * x), 35 + 4 * x, 2.5, special.expit(2 - 4 * x)
    y = rng.normal(np.where(rng.random(400) < truth[3], *truth[:2]), truth[2])
    res = g.gsm(["y ~ s(x)", "high ~ s(x)", "share ~ s(x)"], {"x": x, "y": y}, TwoNormals()).fit()
    assert res.converged and res.loglik > TwoNormals().logpdf(y, *truth).sum() - 5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_scale_that_grows_with_a_skewed_covariate(seed):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(size=400)
    y = rng.normal(40 * x, 5 * x)
    res = g.gsm(["y ~ s(x)", "sigma ~ s(x)"], {"x": x, "y": y}).fit()
    assert res.converged and res.loglik > normal(y, 40 * x, 5 * x).sum() - 60


@pytest.mark.filterwarnings("ignore:The data do not bound")
def test_extra_zeros_that_the_data_hardly_bound():
    rng = np.random.default_rng(2)
    kind, site = rng.integers(6, size=400), rng.integers(40, size=400)
    y = rng.poisson(np.exp(0.4 * kind - 1.5 + rng.normal(0, 0.7, 40)[site])) * (
        rng.random(400) > 0.25
    )
    rows, mean = {"y": y, "kind": kind, "site": site}, "y ~ factor(kind) + (1 | site)"
    res = g.gsm([mean, "~ factor(kind)"], rows, g.ZeroInflatedPoisson()).fit()
    assert res.converged and res.loglik > g.gsm(mean, rows, g.Poisson()).fit().loglik


@pytest.mark.filterwarnings("ignore::gsmfit.GsmWarning")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_spare_state(seed):
    rng = np.random.default_rng(seed)
    state = np.cumsum(rng.random(500) < 0.08) % 2
    rows = {"t": np.arange(500) % 20, "y": rng.gamma(3, np.where(state, 1, 0.1))}
    res = g.gsm(["y ~ 1", "transition ~ s(t, k=5)"], rows, g.HMM(3, g.Gamma())).fit(starts=0)
    assert res.loglik > g.gsm("y ~ 1", rows, g.HMM(2, g.Gamma())).fit(starts=0).loglik - 1


def test_a_failure_names_its_cause():
    rng = np.random.default_rng(0)
    x = rng.random(200)
    counts = g.gsm("y ~ s(x)", {"x": x, "y": rng.poisson(np.exp(3 * np.sin(6 * x)))}, g.Poisson())
    with pytest.warns(g.ConvergenceWarning, match="max_iter"):
        counts.fit(max_iter=1)
    y = np.where(x < 0.3, 0, rng.normal(size=200))  # no noise at all on the left
    with pytest.warns(g.GsmWarning) as caught:
        g.gsm(["y ~ 1", "sigma ~ s(x)"], {"x": x, "y": y}).fit(posterior="mode")
    [message] = [str(own.message) for own in caught if own.category is g.ConvergenceWarning]
    assert "sigma:s(x)" in message and "max_iter" not in message


class TwoRates(g.Family):
    parameters, discrete = {"a": "log", "b": "log", "share": "logit"}, True

    def logpdf(self, y, a, b, share):
        parts = np.log(share) + y * np.log(a) - a, np.log1p(-share) + y * np.log(b) - b
        return np.logaddexp(*parts) - special.gammaln(y + 1)


class ThreeNormals(g.Family):
    parameters = dict.fromkeys("abc", "identity") | {"sd": "log", "p": "logit", "q": "logit"}

    def logpdf(self, y, a, b, c, sd, p, q):
        parts = zip((a, b, c), (p, (1 - p) * q, (1 - p) * (1 - q)), strict=True)
        return np.logaddexp.reduce([np.log(share) + normal(y, mean, sd) for mean, share in parts])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("unit", [1, 1e-4])
def test_exchangeable_parameters_part_without_a_start(seed, unit):
    rng = np.random.default_rng(seed)
    part = np.digitize(rng.random(300), [0.15, 0.5])
    truth = *(unit * np.array([100, 105, 111, 1])), 0.15, 0.35 / 0.85
    y, counts = rng.normal(np.array(truth)[part], unit), rng.poisson(np.where(part, 12, 2))
    for family, response, values in (ThreeNormals(), y, truth), (TwoRates(), counts, (2, 12, 0.15)):
        res = g.gsm("y ~ 1", {"y": response}, family).fit()
        assert res.converged and res.loglik > family.logpdf(response, *values).sum() - 0.5


def test_the_summary_tells_of_different_optima():
    """Two components for three clusters must merge the middle one with either neighbour."""
    rng = np.random.default_rng(0)
    y = rng.normal(np.repeat([-12.0, 0.0, 10.0], [100, 60, 100]))
    res = g.gsm("y ~ 1", {"y": y}, TwoNormals()).fit(starts=10)
    assert any("different optima" in note for note in res.summary().notes)
    assert res.attempts["criterion"].max() < res.reml + 0.5
    plain = g.gsm("y ~ x", ROWS, Normal()).fit()
    assert not any("optima" in note for note in plain.summary().notes)


def test_the_paper_s_fixed_point_is_reached_far_below_the_peak():
    """On many binary pairs, Laplace's criterion loses far more than a few units on the way."""
    rng, pair = np.random.default_rng(0), np.arange(8000) // 2
    rows = {"pair": pair, "y": rng.logistic(rng.normal(0, 3.5, 4000)[pair]) > 0}
    res = g.gsm("y ~ (1 | pair)", rows, g.Binomial()).fit(posterior="mode")
    assert res.converged and res.history["reml"].max() > res.reml + 10
    effects = res.coef.iloc[1:]
    assert res.sp.iloc[0] * effects @ effects == pytest.approx(res.edf - 1, rel=1e-4)


@pytest.mark.parametrize("unit", [1, 1e3, 1e6])
def test_a_small_far_component_is_found_in_any_units(unit):
    rng = np.random.default_rng(0)
    y = unit * rng.normal(
        np.repeat([10.0, 21.0, 33.0], [7, 72, 3]), np.repeat([0.5, 2, 1], [7, 72, 3])
    )
    res = g.gsm("y ~ 1", {"y": y}, TwoNormals()).fit()
    near = TwoNormals().logpdf(y, 10 * unit, 21.5 * unit, 3 * unit, 0.085).sum()
    assert res.converged and res.loglik > near


def test_an_inflection_on_a_curved_ridge_does_not_beat_the_mode():
    rows = trial(300).query("time > 1").assign(entry=1.0)
    res = g.gsm("Surv(entry, time, status) ~ 1", rows, g.Censored(g.Weibull())).fit()
    shapes, time, seen = np.linspace(0.1, 1, 200)[:, None], *rows[["time", "status"]].to_numpy().T
    rates = seen.sum() / (time**shapes - 1).sum(axis=1, keepdims=True)
    profile = np.log(rates * shapes * time ** (shapes - 1)) @ seen - seen.sum()
    assert res.converged and res.loglik == pytest.approx(profile.max(), abs=0.01)
