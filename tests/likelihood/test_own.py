"""A likelihood of one's own, in the styles in which people write it."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import gsmfit
from gsmfit import DataError, Family, JointFamily, gsm
from tests.likelihood.own import (
    Autoregressive,
    Gumbel,
    assert_same_fit,
    autoregressive_gradient,
    gumbel_gradient,
    gumbel_hessian,
    gumbel_rows,
    series_rows,
    variant,
)

BOTH = ["y ~ s(x)", "scale ~ z"]


@pytest.fixture(scope="module")
def gumbel():
    return gsm(BOTH, gumbel_rows(), Family.from_scipy(stats.gumbel_r)).fit()


@pytest.fixture(scope="module")
def series():
    family = variant(Autoregressive, gradient=autoregressive_gradient)
    return gsm("y ~ s(x)", series_rows(), family).fit()


def by_name(pair):
    return {"scale": pair[1], "loc": pair[0]}


@pytest.mark.parametrize(
    "form", [tuple, list, np.array, np.column_stack, by_name, lambda g: pd.DataFrame(by_name(g))]
)
def test_a_gradient_may_take_any_form(form, gumbel):
    family = variant(Gumbel, gradient=lambda y, loc, scale: form(gumbel_gradient(y, loc, scale)))
    assert_same_fit(gsm(BOTH, gumbel_rows(), family).fit(), gumbel)


@pytest.mark.parametrize(
    "members",
    [
        {},
        {"logpdf": lambda flow, scale, loc: stats.gumbel_r.logpdf(flow, loc, scale)},
        {"logpdf": lambda y, **given: pd.Series(stats.gumbel_r.logpdf(y, **given))},
        {"logpdf": lambda y, *, loc, scale, by=1: list(by * stats.gumbel_r.logpdf(y, loc, scale))},
        {"__init__": lambda self: setattr(self, "note", "no call of super")},
        {"start": lambda y: {"loc": y.mean()}},
        {"start": lambda y: (y, 1.0)},
        {"start": lambda y: {"loc": 1e4, "scale": -1.0}},
        {"gradient": gumbel_gradient, "hessian": gumbel_hessian},
        {"gradient": gumbel_gradient, "hessian": lambda y, **p: gumbel_hessian(y, **p).T},
        {"gradient": gumbel_gradient, "hessian": lambda y, **p: gumbel_hessian(y, **p)[0, 0]},
    ],
)
def test_styles_of_writing_give_one_fit(members, gumbel):
    result = gsm(BOTH, gumbel_rows(), variant(Gumbel, **members)).fit()
    assert_same_fit(result, gumbel)
    assert result.loglik == pytest.approx(gumbel.loglik, abs=0.01)


def test_a_dataclass_holds_its_settings():
    @dataclass(frozen=True)
    class Student(Family):
        df: float
        parameters = {"mu": "identity", "sigma": "log"}

        def logpdf(self, y, mu, sigma):
            return stats.t.logpdf(y, self.df, mu, sigma)

    fits = (gsm("y ~ s(x)", gumbel_rows(), f).fit() for f in (Student(4), gsmfit.ScaledT(nu=4)))
    assert_same_fit(*fits)


def test_a_density_alone_reaches_the_built_in_fit_row_by_row():
    calls = []

    class Student(Family):
        parameters = {"mu": "identity", "sigma": "log", "nu": "log(2)"}

        def logpdf(self, y, mu, sigma, nu):
            calls.append(len(y))
            return stats.t.logpdf(y, nu, mu, sigma)

    gsm("y ~ s(x) + s(z)", gumbel_rows(1000), Student(), grow=False).fit()
    with_few_coefficients = len(calls)
    calls.clear()
    model = {"formula": "y ~ s(x, k=80) + s(z, k=80)", "data": gumbel_rows(1000)}
    own, built_in = (gsm(**model, family=f).fit() for f in (Student(), gsmfit.ScaledT()))
    assert len(calls) < 2 * with_few_coefficients  # for eight times as many
    assert_same_fit(own, built_in)
    assert own.reml == pytest.approx(built_in.reml, abs=0.01)


@pytest.mark.parametrize("members", [{}, {"gradient": gumbel_gradient}])
@pytest.mark.parametrize(("unit", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e6), (1e3, -1e5)])
def test_units_do_not_matter(members, unit, shift, gumbel):
    data = gumbel_rows()
    result = gsm(BOTH, data.assign(y=data["y"] * unit + shift), variant(Gumbel, **members)).fit()
    assert result.converged
    np.testing.assert_allclose(
        (result.predict() - shift) / unit, gumbel.parameters()["loc"], atol=2e-3
    )


@pytest.mark.parametrize("unit", [1e-7, 1.0, 1e7])
def test_starts_are_found_for_a_threshold_a_rate_and_a_shape(unit):
    class Shifted(Family):
        parameters = {"rate": "log", "shape": "log", "threshold": "identity"}

        def logpdf(self, y, rate, shape, threshold):
            excess = rate * (y - threshold)
            return np.log(rate) + (shape - 1) * np.log(excess) - excess - special.gammaln(shape)

    rng = np.random.default_rng(0)
    x = rng.random(1500)
    y = unit * (50 + rng.gamma(4, np.exp(-np.sin(5 * x))))
    result = gsm("y ~ s(x)", {"x": x, "y": y}, Shifted()).fit()
    found = result.parameters()
    np.testing.assert_allclose(found["threshold"] / unit, 50, atol=0.15)
    assert np.std(np.log(found["rate"]) - np.sin(5 * x)) < 0.08


@pytest.mark.parametrize("failure", [np.nan, -np.inf, OverflowError, np.linalg.LinAlgError])
@pytest.mark.parametrize("members", [{}, {"gradient": lambda y, mu: y / mu - 1}])
def test_failure_at_a_trial_point_shortens_the_step(failure, members):
    rng, failures = np.random.default_rng(0), []
    x = rng.random(300)
    data = {"x": x, "y": rng.poisson(np.exp(4 * (x > 0.9)))}

    def logpdf(y, mu):
        if mu.max() > 100:
            failures.append(mu.max())
            if isinstance(failure, type):
                raise failure
        return np.where(mu > 100, failure if mu.max() > 100 else 0, stats.poisson.logpmf(y, mu))

    family = variant(Family, parameters={"mu": "log"}, logpdf=logpdf, **members)
    family.start = lambda y: y.mean()
    fits = [gsm("y ~ I(x > 0.9)", data, own).fit() for own in (family, gsmfit.Poisson())]
    assert failures
    assert_same_fit(*fits)


@pytest.mark.parametrize(
    "members",
    [
        {},
        {"gradient": gumbel_gradient, "hessian": gumbel_hessian},
        {"logpdf": lambda y, loc, scale, weights: weights * stats.gumbel_r.logpdf(y, loc, scale)},
    ],
)
def test_weights_count_rows(members):
    data = gumbel_rows(200).assign(w=np.arange(200) % 3)
    formulas, family = ["y ~ poly(x, 1)", "scale ~ z"], variant(Gumbel, **members)
    weighted = gsm(formulas, data, family, weights="w").fit()
    repeated = gsm(formulas, data.loc[data.index.repeat(data["w"])], Gumbel()).fit()
    assert weighted.loglik == pytest.approx(repeated.loglik, abs=1e-6)
    np.testing.assert_allclose(weighted.vcov().iloc[-1, -1], repeated.vcov().iloc[-1, -1], 1e-4)


def test_columns_follow_their_rows_past_gaps_and_through_many_rows():
    class Exposed(Family):
        parameters = {"rate": "log"}
        columns = "days"

        def logpdf(self, y, rate, days):
            return special.xlogy(y, rate * days) - rate * days

        def mean(self, rate, days):
            return rate * days

    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(40_000), "days": rng.uniform(1, 9, 40_000)})
    data["y"] = rng.poisson(data["days"] * np.exp(data["x"]))
    data.loc[:9, "days"] = data.loc[20:29, "y"] = np.nan
    own = gsm("y ~ x", data, Exposed()).fit()
    expected = gsm("y ~ x + offset(log(days))", data, gsmfit.Poisson()).fit()
    assert own.nobs == 39_980
    np.testing.assert_allclose(own.coef, expected.coef, atol=1e-6)
    np.testing.assert_allclose(own.predict(data[50:55]), expected.predict(data[50:55]), 1e-6)


@pytest.mark.parametrize("members", [{}, {"gradient": True}])
def test_constant_vectors_are_estimated(members):
    def chances(y, mu, cuts):
        edges = np.concatenate([[-np.inf], cuts, [np.inf]])
        return special.expit(edges[y.astype(int) + 1] - mu), special.expit(
            edges[y.astype(int)] - mu
        )

    class Ordinal(Family):
        parameters = {"mu": "identity"}
        constants = {"cuts": 3}

        def logpdf(self, y, mu, cuts):
            return np.log(np.subtract(*chances(y, mu, cuts)))

    if members:  # it leaves out the cut points, which are then differenced
        members = {"gradient": lambda y, mu, cuts: np.add(*chances(y, mu, cuts)) - 1}
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    data = {"x": x, "y": np.digitize(rng.logistic(x), [-1, 0.5, 1.5])}
    own = gsm("y ~ x - 1", data, variant(Ordinal, **members)).fit()
    expected = gsm("y ~ x", data, gsmfit.OrderedLogit()).fit()
    assert own.loglik == pytest.approx(expected.loglik, abs=0.01)
    assert own.coef["x"] == pytest.approx(expected.coef["x"], abs=1e-3)


def test_responses_of_several_columns():
    def logpdf(y, rate):
        return y[:, 1] * np.log(rate) - rate * y[:, 0]

    rng = np.random.default_rng(0)
    x = rng.random(500)
    death = rng.exponential(1e4 * np.exp(-np.sin(5 * x)))
    data = {"x": x, "time": np.minimum(death, 2e4), "status": 1 * (death < 2e4)}
    family = variant(Family, parameters={"rate": "log"}, logpdf=logpdf)
    expected = gsm("status ~ s(x) + offset(log(time))", data, gsmfit.Poisson()).fit()
    for left in ("Surv(time, status)", "cbind(time, status)"):
        np.testing.assert_allclose(
            gsm(f"{left} ~ s(x)", data, family).fit().coef, expected.coef, atol=2e-3
        )


@pytest.mark.parametrize("members", [{}, {"hessian_kind": "expected"}])
def test_expected_curvature_gives_fishers_standard_errors(members):
    def exponential(factor):
        return variant(
            Family,
            parameters={"mu": "log"},
            logpdf=lambda y, mu: -np.log(mu) - y / mu,
            gradient=lambda y, mu: (y - mu) / mu**2,
            hessian=lambda y, mu: -factor / mu**2,
            sample=lambda rng, mu: rng.exponential(mu),
            **members,
        )

    rng = np.random.default_rng(0)
    x = rng.random(500)
    model = {"formula": "y ~ x", "data": {"x": x, "y": rng.exponential(np.exp(x))}}
    design = np.column_stack([np.ones(500), x])
    result = gsm(**model, family=exponential(1)).fit()
    np.testing.assert_allclose(result.vcov(), np.linalg.inv(design.T @ design), 1e-8)
    for factor in (-1, 2):
        with pytest.raises(ValueError, match="hessian is wrong for 'mu'"):
            gsm(**model, family=exponential(factor)).fit()


def test_optional_methods_unlock_features_and_are_named_when_absent(gumbel):
    bare = gsm(BOTH, gumbel_rows(), Gumbel()).fit()
    assert bare.predict().name == "loc"
    assert "s(x)" in str(bare.summary())
    for method, feature in [
        ("sample", bare.simulate),
        ("cdf", lambda: bare.residuals("quantile")),
        ("mean", lambda: bare.residuals("response")),
    ]:
        with pytest.raises(NotImplementedError, match=f"`{method}` method"):
            feature()
    family = variant(
        Gumbel,
        mean=lambda loc, scale: loc + np.euler_gamma * scale,
        cdf=lambda y, loc, scale: np.exp(-np.exp((loc - y) / scale)),
        sample=lambda loc, scale, rng: rng.gumbel(loc, scale),
    )
    full = gsm(BOTH, gumbel_rows(), family).fit()
    np.testing.assert_allclose(full.predict(), gumbel.predict(), atol=1e-3)
    np.testing.assert_allclose(full.residuals("quantile"), gumbel.residuals("quantile"), atol=1e-2)
    assert full.simulate(seed=1).equals(full.simulate(seed=1))


def test_a_misnamed_argument_of_mean_does_not_get_the_response():
    result = gsm(BOTH, gumbel_rows(), variant(Gumbel, mean=lambda mu: mu)).fit()
    with pytest.raises(TypeError, match="mean takes 'mu'"):
        result.predict()


def with_gradient(change):
    return {"gradient": lambda y, loc, scale: change(*gumbel_gradient(y, loc, scale), scale)}


def with_hessian(change):
    return {"gradient": gumbel_gradient, "hessian": lambda y, **p: change(gumbel_hessian(y, **p))}


def with_logpdf(change):
    return {"logpdf": lambda y, **p: change(Gumbel().logpdf(y, **p))}


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (with_gradient(lambda a, b, scale: (-a, b)), "wrong for 'loc'"),
        (with_gradient(lambda a, b, scale: (a, b * scale)), "wrong for 'scale'"),
        (with_gradient(lambda a, b, scale: (a, 1.01 * b)), "wrong for 'scale'"),
        (with_gradient(lambda a, b, scale: (a, b * np.nan)), "not finite for 'scale'"),
        (with_gradient(lambda a, b, scale: a), "for each of loc, scale"),
        (with_gradient(lambda a, b, scale: (a.sum(), b.sum())), "one value per row for 'loc'"),
        (with_gradient(lambda a, b, scale: (a[1:], b)), r"shape \(399,\) for 'loc'"),
        (with_gradient(lambda a, b, scale: {"loc": a, "scael": b}), "Did you mean 'scale'"),
        (with_gradient(lambda a, b, scale: None), "gave None"),
        (with_hessian(lambda h: -h), "hessian is wrong for 'loc'"),
        (with_hessian(lambda h: h * np.eye(2)[:, :, None]), "wrong for 'loc' and 'scale'"),
        (with_hessian(lambda h: [h[0, 0], h[1, 1]]), "nested list"),
        (with_hessian(lambda h: np.eye(2)[:, :, None]), "hessian is wrong for 'loc'"),
        (with_logpdf(np.sum), "belongs in a JointFamily"),
        (with_logpdf(lambda value: value[:, None]), r"gave shape \(400, 1\)"),
        (with_logpdf(lambda value: None), "gave None"),
        (with_logpdf(np.float32), "float32"),
        (with_logpdf(np.cumsum), "subclass JointFamily"),
        (with_logpdf(lambda value: value * np.nan), "not finite .* at any starting value"),
        ({"logpdf": lambda y, loc: -((y - loc) ** 2)}, "does not take 'scale'"),
        ({"logpdf": lambda y, mu, scale: y}, "takes 'mu', which is none of its parameters"),
        ({"logpdf": Family.logpdf}, "must define logpdf"),
        ({"start": lambda y: {"location": 0}}, "start gave 'location'"),
        ({"parameters": ["loc", "scale"]}, "must be a dict"),
        ({"parameters": {"loc": "identity", "scale": "exp"}}, "no link 'exp'"),
        ({"columns": ("day",)}, "day"),
        ({"autodiff": True}, 'must be "jax" or None'),
    ],
)
def test_slips_are_explained(members, message):
    with pytest.raises((ValueError, TypeError, NotImplementedError), match=message):
        gsm(BOTH, gumbel_rows(), variant(Gumbel, **members)).fit()


def test_an_error_at_every_point_is_shown():
    with pytest.raises(ZeroDivisionError):
        gsm(BOTH, gumbel_rows(), variant(Gumbel, **with_logpdf(lambda value: 1 / 0))).fit()


def test_a_subclass_cannot_inherit_derivatives_that_no_longer_fit():
    family = variant(gsmfit.Poisson, logpdf=lambda y, mu: y * np.log(mu) - np.log(np.expm1(mu)))
    with pytest.raises(ValueError, match="wrong for 'mu'"):
        gsm("y ~ 1", {"y": np.arange(50) % 3 + 1}, family).fit()


def test_a_joint_family_recovers_its_truth(series):
    found = series.parameters()
    assert found["rho"].iloc[0] == pytest.approx(0.6, abs=0.12)
    assert found["sigma"].iloc[0] == pytest.approx(0.5, abs=0.05)
    assert np.std(found["mu"] - np.sin(5 * series_rows()["x"])) < 0.08


def summed(self, y, mu, sigma, rho):
    by_mu, by_sigma, by_rho = autoregressive_gradient(self, y, mu, sigma, rho)
    return by_mu, by_sigma.sum(), by_rho.sum()


def partial_gradient(self, y, mu, sigma, rho):
    return {"mu": autoregressive_gradient(self, y, mu, sigma, rho)[0]}


def hessian_in_mu(y, sigma, rho):
    filtered = (np.eye(len(y)) - rho[0] * np.eye(len(y), k=-1))[1:] / sigma[0]
    return -filtered.T @ filtered


def in_pure_python(self, y, mu, sigma, rho):
    return -0.5 * sum(self.shocks(y, mu, rho) ** 2) / sigma[0] ** 2 - 299 * math.log(sigma[0])


@pytest.mark.parametrize(
    "members",
    [
        {},
        {"loglik": in_pure_python},
        {"gradient": summed},
        {"gradient": partial_gradient},
        {"gradient": summed, "hessian": hessian_in_mu},
    ],
)
@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_styles_of_a_joint_family_give_one_fit(members, unit, series):
    data = series_rows()
    result = gsm(
        "y ~ s(x)", data.assign(y=data["y"] * unit), variant(Autoregressive, **members)
    ).fit()
    own, other = (r.predict(interval="confidence") for r in (result, series))
    assert result.converged
    np.testing.assert_allclose(own / unit, other, atol=1e-3)


def test_a_joint_family_of_independent_rows_matches_the_row_wise_fit(gumbel):
    def loglik(y, loc, scale):
        return Gumbel().logpdf(y, loc, scale).sum()

    family = variant(JointFamily, parameters=Gumbel.parameters, loglik=loglik)
    assert_same_fit(gsm(BOTH, gumbel_rows(), family).fit(), gumbel)


def test_a_joint_family_refuses_gaps_unless_it_handles_them():
    def loglik(y, loc, scale):
        return np.nansum(np.where(np.isnan(y), 0, stats.gumbel_r.logpdf(y, loc, scale)))

    data, members = gumbel_rows(), {"parameters": Gumbel.parameters, "loglik": loglik}
    data.loc[[3, 50], "y"] = np.nan
    with pytest.raises(DataError, match="depend on each other"):
        gsm("y ~ x", data, variant(JointFamily, **members)).fit()
    expected = gsm("y ~ x", data, Gumbel()).fit()
    for missing in ("drop", "response"):
        result = gsm("y ~ x", data, variant(JointFamily, missing=missing, **members)).fit()
        np.testing.assert_allclose(result.coef, expected.coef, atol=1e-3)


@pytest.mark.parametrize(
    ("members", "weights", "message"),
    [
        ({"loglik": lambda y, mu, sigma, rho: y - mu}, None, "must give one number"),
        ({"gradient": lambda y, mu, sigma: ((y - mu) / sigma**2, 0, 0)}, None, "wrong for 'mu'"),
        ({"gradient": summed, "hessian": lambda y: np.eye(300)}, None, "hessian is wrong"),
        ({"gradient": summed, "hessian": lambda y: y}, None, "square matrix"),
        ({}, "x", "must take `weights`"),
    ],
)
def test_slips_in_a_joint_family_are_explained(members, weights, message):
    with pytest.raises(ValueError, match=message):
        gsm("y ~ s(x)", series_rows(), variant(Autoregressive, **members), weights=weights).fit()
