import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from gsmfit import Binomial, Gamma, Gaussian, Link, Poisson, Tweedie, gsm
from gsmfit.families.links import LINKS, get_link, slope_of

INVERSES = {
    "identity": lambda eta: eta,
    "circular": lambda eta: eta,
    "log odds": lambda eta: eta,
    "log": np.exp,
    "logit": stats.logistic.cdf,
    "probit": stats.norm.cdf,
    "cloglog": stats.gumbel_l.cdf,
    "inverse": np.reciprocal,
    "sqrt": np.square,
    "log(2.0000001)": lambda eta: 2.0000001 + np.exp(eta),
    "logit(-1, 3)": lambda eta: 4 * stats.logistic.cdf(eta) - 1,
}
SOFTPLUS = lambda mu: np.log(np.expm1(mu)), lambda eta: np.logaddexp(0, eta)


@pytest.mark.parametrize("name", sorted({*LINKS, *INVERSES}))
def test_inverse_and_derivatives(name):
    link, inverse = pickle.loads(pickle.dumps(get_link(name))), INVERSES[name]
    eta, h = np.linspace(0.2 if name in ("inverse", "sqrt") else -3, 2, 12), 1e-4
    value, ahead, behind = inverse(eta), inverse(eta + h), inverse(eta - h)
    np.testing.assert_allclose(link.inverse(eta), value, 1e-13, 1e-15)
    np.testing.assert_allclose(link.link(value), eta, 1e-9, 1e-12)
    np.testing.assert_allclose(link.slope(eta, value), (ahead - behind) / (2 * h), 1e-6)
    np.testing.assert_allclose(
        link.bend(eta, value), (ahead + behind - 2 * value) / h**2, 1e-5, 1e-6
    )


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_an_own_link_is_differenced_accurately_in_any_units(unit):
    eta = unit * np.linspace(0.1, 5, 9)
    slope = slope_of(Link(np.reciprocal, np.reciprocal), eta, 1 / eta)
    np.testing.assert_allclose(slope, -1 / eta**2, 1e-7)


def poisson_rows():
    rng = np.random.default_rng(0)
    x = rng.random(400)
    return pd.DataFrame({"x": x, "y": rng.poisson(1 + 3 * x)})


DISTRIBUTIONS = {
    Binomial: lambda mu: stats.bernoulli(mu),
    Poisson: lambda mu: stats.poisson(mu),
    Gamma: lambda mu: stats.gamma(5, scale=mu / 5),
    Gaussian: lambda mu: stats.norm(mu, 0.5),
}


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        (Binomial("probit"), [-1, 2]),
        (Binomial("cloglog"), [-1, 2]),
        (Binomial("log"), [-2, 1.5]),
        (Poisson("identity"), [1, 4]),
        (Poisson("sqrt"), [1, 2]),
        (Poisson(Link(*SOFTPLUS)), [-1, 5]),
        (Poisson(Link(*SOFTPLUS, stats.logistic.cdf)), [-1, 5]),
        (Gamma("inverse", phi=0.2), [0.2, 2]),
        (Gamma("identity", phi=0.2), [0.2, 2]),
        (Gaussian("log", sigma=0.5), [-1, 2]),
        (Gaussian("inverse", sigma=0.5), [0.3, 1]),
    ],
    ids=str,
)
def test_fit_is_the_maximum_under_each_link(family, truth):
    rng, inverse = np.random.default_rng(0), get_link(family.parameters["mu"]).inverse
    x, distribution = rng.random(400), DISTRIBUTIONS[type(family)]
    y = distribution(inverse(truth[0] + truth[1] * x)).rvs(400, random_state=rng)
    result = gsm("y ~ x", {"x": x, "y": y}, family).fit()

    def loglik(beta):
        own = distribution(inverse(beta[0] + beta[1] * x))
        return (own.logpmf if family.discrete else own.logpdf)(y).sum()

    beta, steps = result.coef.to_numpy(), 1e-4 * np.eye(2)
    assert result.loglik == pytest.approx(loglik(beta), abs=1e-8)
    assert np.abs(optimize.approx_fprime(beta, loglik)).max() < 1e-3
    information = [
        [
            loglik(beta + a - b)
            + loglik(beta - a + b)
            - loglik(beta + a + b)
            - loglik(beta - a - b)
            for a in steps
        ]
        for b in steps
    ]
    np.testing.assert_allclose(np.linalg.inv(result.vcov()), np.array(information) / 4e-8, 1e-4)


def test_a_wrong_derivative_of_a_link_is_refused():
    with pytest.raises(ValueError, match="derivative of its link"):
        gsm("y ~ x", poisson_rows(), Poisson(Link(*SOFTPLUS, np.exp))).fit()


def test_an_unknown_link_suggests_a_spelling():
    with pytest.raises(ValueError, match="Did you mean 'probit'"):
        Binomial(link="porbit")
    with pytest.raises(TypeError, match=r"gsmfit\.Link"):
        Poisson(link=np.log)


def test_the_internal_identity_for_log_odds_cannot_pass_for_the_logit():
    with pytest.raises(ValueError, match='is "logit"'):
        Binomial(link="log odds")
    with pytest.raises(ValueError, match="no link") as error:
        Binomial(link="logodds")
    assert "log odds" not in str(error.value)


def test_a_number_in_place_of_the_link_shows_how_to_fix_a_parameter():
    with pytest.raises(TypeError, match=r"Tweedie\(p=1.5\)"):
        Tweedie(1.5)
