"""The likelihood with its levels integrated out, against brute force and its own differences."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gsmfit as g
from benchmarks import brute_force
from gsmfit.likelihood.interface import Ingredients
from gsmfit.likelihood.levels.arrangement import Arrangement
from gsmfit.likelihood.levels.likelihood import IntegratedLikelihood
from gsmfit.likelihood.levels.nodes import nodes_for
from gsmfit.likelihood.levels.peaks import Peaks
from gsmfit.likelihood.levels.prior import LevelPrior
from gsmfit.likelihood.levels.rules import LevelRule
from gsmfit.linalg.factor import factorize
from gsmfit.terms.finest import finest_levels
from gsmfit.terms.naming import Naming
from tests.likelihood.own import Occupancy

pytestmark = pytest.mark.filterwarnings("ignore::gsmfit.GsmWarning")


@cache
def rows():
    """Levels of one to six rows, in no order. `h` holds whole levels, and `c` crosses them."""
    rng = np.random.default_rng(0)
    level = np.repeat(np.arange(70), rng.integers(1, 7, 70))
    x, w = rng.normal(size=(2, len(level)))
    eta = x / 2 + rng.normal(0, 1.5, 70)[level]
    columns = {
        "g": level,
        "h": level // 2,
        "c": rng.integers(0, 5, len(level)),
        "site": level * 2 + (w > 0),
        "x": x,
        "w": w,
        "sign": np.sign(x),
        "weight": rng.integers(1, 4, len(level)),
        "event": rng.logistic(eta) > 0,
        "grade": np.digitize(rng.logistic(eta), [-1, 0, 1.5]),
        "count": rng.negative_binomial(3, 3 / (3 + np.exp(eta))),
        "real": rng.normal(eta),
    }
    return pd.DataFrame(columns).sample(frac=1, random_state=0)


def integrated(formula, family, nodes, table=None, **options):
    """Return the likelihood, and a point at which nothing is special."""
    table = rows() if table is None else table
    fit = g.gsm(formula, table, family, **options).fit(posterior="mode", max_iter=1)._fit
    finest = finest_levels(fit.structure, fit.frames, fit.composition.observer.ties(fit.family))
    batches = fit.frames.map(replace(fit.composition, structure=finest.whole).batch)
    given = Ingredients(fit.linked, finest.whole.transform, batches, len(table), fit.scales, 0)
    prior = LevelPrior.of(Naming(finest.whole).penalty(), finest.span.start, finest.n_effects)
    rule, rng = LevelRule(nodes, finest.n_effects), np.random.default_rng(1)
    likelihood = IntegratedLikelihood(given, Arrangement.of(given, finest), prior, rule)
    coef, constants = rng.normal(0, 0.2, likelihood.n_coef), rng.uniform(0.2, 0.5, prior.free.sum())
    return likelihood, np.concatenate([coef, fit.posterior.theta, constants])


def whole_hessian(point):
    size = point.hessian.size
    return np.block(
        [[point.hessian.to_array(), point.theta_columns[:size]], [point.theta_columns.T]]
    )


@pytest.mark.parametrize(
    ("formula", "family", "nodes"),
    [
        ("event ~ x + s(w, k=5) + (1 | g)", g.Binomial(), 31),
        ("event ~ sign + (1 | g)", g.Binomial("probit"), 31),
        ("event ~ x + (x | g) + (1 | c)", g.Binomial(), 31),
        ("grade ~ x + (1 | g)", g.OrderedLogit(), 31),
        ("count ~ x + (1 | g) + s(w, h, bs='fs', k=4)", g.NegativeBinomial(), 31),
        (["real ~ x + (1 | g)", "sigma ~ w + (1 | g)"], g.Gaussian(), 31),
        ("event ~ x + (x + w | g)", g.Binomial(), 7),
        (["event ~ 1", "p ~ x + (1 | g)"], Occupancy("site"), 9),
    ],
    ids=str,
)
def test_each_derivative_is_the_slope_of_the_one_before(formula, family, nodes):
    likelihood, x = integrated(formula, family, nodes)
    point, ridge = likelihood.evaluate(x), np.full(likelihood.n_coef, 30.0)
    factor, every = factorize(point.hessian, ridge), list(range(likelihood.n_constants))
    slopes = (
        likelihood.gradient_bend(point, factor),
        likelihood.determinant_slope(point, factor, every),
    )
    random = np.random.default_rng(2).normal(0, 0.3, len(x))
    for direction in (
        random * (np.arange(len(x)) < len(ridge)),
        random * (np.arange(len(x)) >= len(ridge)),
    ):
        ahead, behind = (likelihood.evaluate(x + h * direction) for h in (3e-3, -3e-3))
        bend = whole_hessian(point) @ direction
        logdets = [factorize(end.hessian, ridge).logdet for end in (ahead, behind)]
        assert_allclose((ahead.value - behind.value) / 6e-3, point.gradient @ direction, 1e-3, 1e-4)
        assert_allclose(
            (behind.gradient - ahead.gradient) / 6e-3, bend, atol=1e-3 * abs(bend).max()
        )
        assert_allclose(
            (logdets[1] - logdets[0]) / 12e-3, np.concatenate(slopes) @ direction, 5e-3, 1e-4
        )


@pytest.mark.parametrize(("sd", "nodes"), [(0.0, 5), (0.5, 7), (3.0, 21), (12.0, 45)])
def test_the_value_is_that_of_brute_force(sd, nodes):
    likelihood, _ = integrated("event ~ 1 + (1 | g)", g.Binomial(), nodes)
    y, level = rows()["event"].to_numpy()[:, None], rows()["g"]
    wanted = brute_force.loglik(lambda z: brute_force.bernoulli(y, -2 + sd * z), level, 1, 701)
    assert_allclose(likelihood.evaluate(np.array([-2, sd])).value, wanted, atol=3e-4)


@pytest.mark.parametrize(("response", "kind"), [("event", g.Binomial), ("count", g.Poisson)])
def test_a_canonical_link_gives_what_the_density_alone_does(response, kind):
    found = []
    for family in (kind(), type("Plain", (kind,), {})()):
        likelihood, x = integrated(f"{response} ~ x + (1 | g)", family, 21, weights="weight")
        point = likelihood.evaluate(x)
        bend = likelihood.gradient_bend(point, factorize(point.hessian, np.zeros(2)))
        found.append([point.value, *point.gradient, *whole_hessian(point).ravel(), *bend])
        assert (likelihood.linked.cumulants is None) == (type(family) is not kind)
    assert_allclose(*found, 1e-5, 1e-6)


def test_levels_that_are_alike_count_as_often_as_they_occur():
    nudged = rows().assign(sign=rows()["sign"] + 1e-11 * rows()["w"])
    found, sizes = [], []
    for table in (rows(), nudged):
        likelihood, x = integrated("grade ~ sign + (1 | g)", g.OrderedLogit(), 15, table)
        point = likelihood.evaluate(x)
        slope = likelihood.determinant_slope(
            point, factorize(point.hessian, np.zeros(2)), [0, 1, 2]
        )
        found.append([point.value, *point.gradient, *whole_hessian(point).ravel(), *slope])
        sizes.append(likelihood.levels.distinct.total(len))
    assert sizes[0] < sizes[1] == 70
    assert_allclose(*found, 1e-4, 1e-4)


@pytest.mark.parametrize("nodes", [5, 31])
def test_rows_that_fix_their_level_lose_no_digits(nodes):
    """With counts near a million, the scores' variance equals their curvature to seven digits."""
    rng, level = np.random.default_rng(0), np.arange(120) // 3
    effects = rng.normal(14, 1, 40)
    table = pd.DataFrame({"y": rng.poisson(np.exp(effects))[level], "g": level})
    likelihood, _ = integrated("y ~ 1 + (1 | g)", g.Poisson(), nodes, table)
    point = likelihood.evaluate(np.array([14.0, 1.3]))
    logs = np.log(table["y"][::3].to_numpy())
    wanted = brute_force.hessian(lambda x: -stats.norm.logpdf(logs, *x).sum(), point.x)
    assert_allclose(whole_hessian(point), wanted, 1e-3, 1e-3)


def test_nodes_outside_the_support_have_no_weight():
    rng, level = np.random.default_rng(0), np.arange(90) // 3
    y = rng.gamma(4, rng.uniform(1, 3, 30)[level] / 4)
    family = g.Gamma("identity", phi=0.25)
    likelihood, _ = integrated("y ~ 1 + (1 | g)", family, 31, pd.DataFrame({"y": y, "g": level}))

    def logpdf(z):
        return np.where(
            2 + z > 0, stats.gamma.logpdf(y[:, None], 4, scale=np.abs(2.0 + z) / 4 + 1e-300), -1e300
        )

    with np.errstate(all="ignore"):
        terms = brute_force.by_level(logpdf, level, 1, 1401)
        point = likelihood.evaluate(np.array([2.0, 1.0]))
    assert point.is_finite
    assert_allclose(point.value, special.logsumexp(terms, axis=1).sum(), atol=1e-3)


@pytest.mark.parametrize("steepness", [1.5, 2.5, 4.0])
def test_nodes_find_a_cliff_beyond_which_the_density_overflows(steepness):
    def log_density(z, values=None):
        return -(z[0] ** 2) / 2 - np.exp(np.exp(-steepness * z[0] - 2))

    integrand = SimpleNamespace(log_density=log_density, at=lambda z: SimpleNamespace(value=list))
    grid, step = np.linspace(-8, 8, 100_001, retstep=True)
    with np.errstate(all="ignore"):
        heights = log_density(grid[None])
        peaks = Peaks(grid[[[heights.argmax()]]], heights.max(keepdims=True), np.ones((1, 1, 1)))
        z, log_weights = nodes_for(integrand, LevelRule(67, 1), peaks)
        found = special.logsumexp(log_density(z) + log_weights)
    assert found == pytest.approx(special.logsumexp(heights, b=step / np.sqrt(2 * np.pi)), abs=1e-5)
