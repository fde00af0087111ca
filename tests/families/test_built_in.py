"""The same checks for every built-in family. Cox has them in its own file."""

import numpy as np
import pytest
from scipy import special, stats

import gsmfit
from gsmfit import QEFS, gsm
from gsmfit.families.convention import has
from gsmfit.families.observations import Observations
from gsmfit.families.special import digamma_difference, log_factorial, log_rising
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.linked import Linked
from tests.families.cases import CASES
from tests.families.further import FURTHER


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def predictors(result, names):
    tables = [result.predict(type="link", parameter=n, interval="confidence") for n in names]
    return (np.array([table[column] for table in tables]) for column in ("fit", "se"))


def test_no_family_is_left_out():
    public = [getattr(gsmfit, name) for name in gsmfit.__all__]
    families = {c.__name__ for c in public if isinstance(c, type) and issubclass(c, gsmfit.Family)}
    further = {type(own.family).__name__ for own in FURTHER.values()}
    assert families == {
        "Family",
        "Quantile",
        "QuasiBinomial",
        "QuasiPoisson",
        "Censored",
        "Independent",
        *CASES,
        *further,
    }


def test_log_density_matches_scipy(case):
    eta, data = case.rows(200)
    expected = case.logpdf(data.y, **case.linked.values(eta, case.theta))
    np.testing.assert_allclose(case.linked.value(data, eta, case.theta), expected, atol=1e-10)
    np.testing.assert_allclose(case.linked.score(data, eta, case.theta).value, expected, atol=1e-10)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("constant", [False, True])
def test_derivatives_match_differences_of_the_value(case, constant, weighted):
    eta, data = case.rows(150, weights=np.arange(150) % 3 + 1.0 if weighted else None)
    count = 1 if constant and not case.all_predicted else len(eta)
    linked, theta = (
        Linked(case.bound, case.names[:count]),
        np.append(case.levels[count:], case.theta),
    )
    steps, h = np.eye(count + len(theta)), 2e-4

    def value(move):
        return linked.value(data, eta[:count] + h * move[:count, None], theta + h * move[count:])

    first = np.array([value(a) - value(-a) for a in steps]) / (2 * h)
    second = np.array(
        [[value(a - b) + value(b - a) - value(a + b) - value(-a - b) for a in steps] for b in steps]
    ) / (4 * h**2)
    here = Local(linked, data, eta[:count], theta, np.ones(len(steps)))
    gradient = here.gradient()
    border = here.theta_curvature(gradient)
    np.testing.assert_allclose(gradient.predictors, first[:count], 1e-6, 1e-6)
    np.testing.assert_allclose(gradient.constants, first[count:].sum(axis=1), 1e-6, 1e-4)
    np.testing.assert_allclose(here.curvature(), second[:count, :count], 1e-4, 1e-4)
    np.testing.assert_allclose(border.predictors, second[count:, :count], 1e-4, 1e-4)
    np.testing.assert_allclose(border.constants, second[count:, count:].sum(axis=2), 1e-4, 1e-3)


def test_weights_mean_what_the_manual_says(case):
    weights = np.arange(90) % 3 + 1.0
    eta, data = case.rows(90, weights=weights)
    values = case.linked.values(eta, case.theta)
    if case.divided:
        name, power = case.divided
        expected = case.logpdf(data.y, **values | {name: values[name] / weights**power})
    elif isinstance(case.family, gsmfit.Binomial):
        expected = stats.binom.logpmf(np.rint(data.y * weights), weights, values["mu"])
    else:
        expected = weights * case.logpdf(data.y, **values)
    np.testing.assert_allclose(case.linked.value(data, eta, case.theta), expected, atol=1e-10)


@pytest.mark.parametrize("weight", [1.0, 3.0])
def test_samples_have_the_stated_moments_and_distribution(case, weight):
    size = 20_000
    eta, weights = np.repeat(case.levels[:, None], size, axis=1), np.full(size, weight)
    y = case.draw(eta, np.random.default_rng(1), weights)

    def stated(name, y=0.0):
        row = Observations(np.array([y]), weights[:1])
        return case.linked.call(name, row, case.linked.values(eta[:, :1], case.theta))[0]

    def assert_mean(draws, expected):
        assert np.all(np.abs(draws.mean(axis=0) - expected) < 4.5 * draws.std(axis=0) / size**0.5)

    mean = stated("mean")
    assert_mean(y[:, None] == np.arange(len(mean)) if case.bound.categorical else y, mean)
    if has(case.bound, "variance"):
        assert_mean((y - mean) ** 2, stated("variance"))
    if has(case.bound, "cdf"):
        for point in np.quantile(y, [0.05, 0.3, 0.55], method="lower"):
            if point < y.max():
                assert_mean(y <= point, stated("cdf", point))


@pytest.mark.parametrize("name", [name for name in CASES if has(CASES[name].bound, "cdf")])
def test_cdf_rises_by_the_density(name):
    case = CASES[name]
    eta, data = case.rows(100)
    values = case.linked.values(eta, case.theta)
    atom = case.bound.discrete | (data.y == 0)
    h = np.where(atom, 1.0, 1e-6)
    with np.errstate(all="ignore"):
        upper, lower = (
            case.linked.call("cdf", Observations(y), values)
            for y in (data.y + h * ~atom, data.y - h)
        )
    density = (upper - lower) / np.where(atom, 1, 2 * h)
    np.testing.assert_allclose(density, np.exp(case.logpdf(data.y, **values)), 1e-5, 1e-8)


def test_recovers_a_curve_in_every_parameter(case):
    formulas, data, truth = case.simulate(4000, case.names)
    result = gsm(formulas, data, case.family).fit()
    fit, se = predictors(result, case.names)
    assert result.converged
    assert np.all(np.sqrt(np.mean(((fit - truth) / se) ** 2, axis=1)) < 2)
    assert np.all(se.mean(axis=1) < 0.7 * truth.std(axis=1))


def test_recovers_constants_and_qefs_from_the_identity_is_close_to_efs(case):
    smooth = case.names if case.all_predicted else case.names[:1]
    formulas, data, truth = case.simulate(2500, smooth)
    model = gsm(formulas, data, case.family)
    efs = model.fit(method="efs")
    constants = np.append(case.levels[len(smooth) :], case.theta)
    np.testing.assert_allclose(
        efs._fit.posterior.theta, constants, atol=0.3 if len(truth) > 2 else 0.15
    )
    fit, se = predictors(efs, smooth)
    assert np.sqrt(np.mean(((fit - truth[: len(smooth)]) / se) ** 2)) < 2

    def against_efs(seed=0, **options):
        qefs = model.fit(method=QEFS(exact="none", initial="identity", **options), seed=seed)
        assert qefs.converged and qefs.curvature.n_exact == 0
        own_fit, own_se = predictors(qefs, smooth)
        assert np.median(np.abs(own_fit - fit) / se) < 0.15
        return np.median(own_se / se)

    # The default memory has a pair for each coefficient here.
    assert against_efs() == pytest.approx(1, abs=0.01)
    # With fewer, the standard errors depend on which directions were drawn.
    assert np.median([against_efs(seed, memory=0.8) for seed in range(7)]) == pytest.approx(
        1, abs=0.1
    )


def test_passes_check_family(case):
    assert gsmfit.check_family(case.family)["error"].max() < 1e-6


@pytest.mark.parametrize("name", [name for name in CASES if not CASES[name].all_predicted])
def test_a_fixed_parameter_keeps_its_value(name):
    case = CASES[name]
    fixed = dict(list(case.truth.items())[1:])
    formulas, data, _ = case.simulate(300, case.names[:1])
    result = gsm(formulas, data, type(case.family)(**fixed)).fit()
    found = result.parameters()
    assert all((found[key] == value).all() for key, value in fixed.items())
    if not case.vectors:
        expected = case.logpdf(data["y"].to_numpy(), **{k: found[k].to_numpy() for k in case.names})
        assert result.loglik == pytest.approx(expected.sum(), abs=1e-8)


def test_gamma_function_differences_are_accurate_for_huge_arguments():
    x, steps = np.array([0.5, 99.0, 101.0, 1e4, 1e12]), np.arange(7)[:, None]
    np.testing.assert_allclose(log_rising(x, 7.0), np.log1p(steps / x).sum(axis=0), 1e-9, 1e-13)
    np.testing.assert_allclose(digamma_difference(x, 7.0), (1 / (x + steps)).sum(axis=0), 1e-11)


@pytest.mark.parametrize("last", [3.0, 2.5, 1e6, -0.5])
def test_the_table_of_factorials_serves_only_small_counts(last):
    y = np.append(np.arange(500.0) % 20, last)
    np.testing.assert_array_equal(log_factorial(y), special.gammaln(y + 1))
