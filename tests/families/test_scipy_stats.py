import numpy as np
import pytest
from scipy import optimize, stats

from gsmfit import DataError, Family, gsm
from gsmfit.families.links import get_link

PLACED = {"loc": 3.0, "scale": 2.0}

# The distribution, its free parameters and its fixed ones.
CONTINUOUS = [
    (stats.norm, PLACED, {}),
    (stats.gumbel_r, PLACED, {}),
    (stats.logistic, PLACED, {}),
    (stats.cauchy, PLACED, {}),
    (stats.t, PLACED | {"df": 4}, {}),
    (stats.skewnorm, PLACED | {"a": -4}, {}),
    (stats.johnsonsu, PLACED | {"a": 1, "b": 1.5}, {}),
    (stats.genextreme, PLACED | {"c": 0.2}, {}),
    (stats.genextreme, PLACED | {"c": -0.2}, {}),
    (stats.gamma, PLACED | {"a": 5}, {}),
    (stats.lognorm, PLACED | {"s": 0.5}, {}),
    (stats.weibull_min, PLACED | {"c": 3}, {}),
    (stats.genpareto, {"scale": 2, "c": -0.2}, {"loc": 0}),
    (stats.genpareto, {"scale": 2, "c": 0.3}, {"loc": 10}),
    (stats.beta, {"a": 2, "b": 3}, {"loc": 0, "scale": 1}),
]
DISCRETE = [
    (stats.poisson, {"mu": 3}, {}),
    (stats.nbinom, {"n": 4, "p": 0.4}, {}),
    (stats.geom, {"p": 0.3}, {}),
    (stats.binom, {"p": 0.3}, {"n": 10}),
    (stats.betabinom, {"a": 2, "b": 3}, {"n": 12}),
    (stats.zipf, {"a": 2.5}, {}),
]


def each(cases):
    names = [case[0].name for case in cases]
    return pytest.mark.parametrize(("distribution", "truth", "fixed"), cases, ids=names)


@each(CONTINUOUS + DISCRETE)
def test_recovers_a_curve_from_default_starts(distribution, truth, fixed):
    family, rng = Family.from_scipy(distribution, **fixed), np.random.default_rng(1)
    name, x = next(iter(truth)), rng.random(1000)
    link = get_link(family.parameters[name])
    curve = np.sin(6 * x) * (2 if name == "loc" else 0.6)
    values = truth | {name: link.inverse(link.link(truth[name]) + curve)}
    y = distribution.rvs(**values, **fixed, random_state=rng)
    result = gsm("y ~ s(x)", {"x": x, "y": y}, family).fit()
    assert result.converged
    assert np.std(result.predict(type="link") - curve) < 0.3 * curve.std()
    density = distribution.logpmf if family.discrete else distribution.logpdf
    assert -2 < result.loglik - density(y, **values, **fixed).sum() < 15
    assert stats.kstest(result.residuals("quantile"), "norm").pvalue > 0.01


@each(CONTINUOUS)
def test_matches_scipys_maximum_likelihood(distribution, truth, fixed):
    y = distribution.rvs(**truth, **fixed, size=1000, random_state=np.random.default_rng(2))
    # With a predictor for each parameter, none gets the correction that constants get.
    formulas = ["y ~ 1", *(f"{name} ~ 0 + one" for name in list(truth)[1:])]
    family = Family.from_scipy(distribution, **fixed)
    result = gsm(formulas, {"y": y, "one": np.ones(1000)}, family).fit()
    names = [*(distribution.shapes or "").replace(",", " ").split(), "loc", "scale"]
    best = distribution.fit(
        y,
        *(truth[name] for name in names[:-2]),
        **{name: truth[name] for name in names[-2:] if name in truth},
        **{f"f{name}": value for name, value in fixed.items()},
        optimizer=lambda f, x, args, disp: optimize.fmin(f, x, args, 1e-6, 1e-8, disp=disp),
    )
    assert result.loglik == pytest.approx(distribution.logpdf(y, *best).sum(), abs=1e-5)
    for name in truth:
        assert result.parameters()[name].iloc[0] == pytest.approx(best[names.index(name)], rel=1e-3)


@pytest.mark.parametrize(("unit", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_a_moving_support_is_found_in_any_units(unit, shift):
    rng = np.random.default_rng(3)
    x = rng.random(500)
    y = stats.genextreme.rvs(-0.2, 2 * np.sin(6 * x), random_state=rng)
    model = gsm("y ~ s(x)", family=Family.from_scipy(stats.genextreme))
    plain, scaled = (model.fit({"x": x, "y": own}).predict() for own in (y, y * unit + shift))
    np.testing.assert_allclose((scaled - shift) / unit, plain, atol=2e-3)


def test_a_parameter_from_a_column_and_another_link():
    rng = np.random.default_rng(4)
    x, trials = rng.random(300), rng.integers(1, 20, 300)
    data = {"x": x, "trials": trials, "y": rng.binomial(trials, stats.norm.cdf(2 * x - 1))}
    result = gsm("y ~ x", data, Family.from_scipy(stats.binom, {"p": "probit"}, n="trials")).fit()
    np.testing.assert_allclose(result.coef, [-1, 2], atol=0.15)
    np.testing.assert_allclose(result.predict(), trials * result.parameters()["p"])


@pytest.mark.parametrize(
    ("distribution", "options", "error", "message"),
    [
        (stats.norm(0, 1), {}, TypeError, "without calling it"),
        (stats.gamma, {"floc": 0}, TypeError, "Did you mean 'loc'"),
        (stats.binom, {}, ValueError, "'n' of binom is a whole number"),
        (stats.poisson, {}, DataError, "whole numbers"),
        (stats.gamma, {"loc": 0}, DataError, "not finite for responses such as -"),
        (stats.expon, {}, ValueError, "jumps at the edge.*loc=0"),
        (stats.genpareto, {}, ValueError, "jumps at the edge.*loc=0"),
        (stats.laplace, {}, ValueError, "straight in 'loc' but for a corner"),
    ],
)
def test_what_cannot_be_fitted_is_explained(distribution, options, error, message):
    data = {"y": np.random.default_rng(0).normal(size=100)}
    with pytest.raises(error, match=message):
        gsm("y ~ 1", data, Family.from_scipy(distribution, **options)).fit()


@pytest.mark.skipif(not hasattr(stats, "Logistic"), reason="an older SciPy lacks the class")
def test_a_class_without_parameters_is_refused_in_words():
    with pytest.raises(TypeError, match=r"Logistic has no parameters.*loc and scale"):
        Family.from_scipy(stats.Logistic)
