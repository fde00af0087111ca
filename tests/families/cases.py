"""Every built-in family for independent rows, with true parameters and an outside log-density."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special, stats

import gsmfit
from gsmfit.families.base import hooks
from gsmfit.families.observations import Observations, Response
from gsmfit.likelihood.linked import Linked

CUTS = np.array([-np.inf, -1.0, 0.2, 1.0, np.inf])
COVARIANCE = np.array([[1.0, 0.6, -0.3], [0.6, 2.0, 0.4], [-0.3, 0.4, 0.5]])


def tweedie_logpdf(y, mu, p, phi):
    """Sum the Poisson mixture of gamma densities term by term."""
    rate, shape = mu ** (2 - p) / (phi * (2 - p)), (2 - p) / (p - 1)
    count = np.arange(1, 300)[:, None]
    amounts = stats.gamma.logpdf(y + (y == 0), count * shape, scale=phi * (p - 1) * mu ** (p - 1))
    return np.where(
        y == 0, -rate, special.logsumexp(stats.poisson.logpmf(count, rate) + amounts, 0)
    )


def ordered_logpdf(y, mu, **_):
    y = y.astype(int)
    return np.log(stats.logistic.cdf(CUTS[y + 1], mu) - stats.logistic.cdf(CUTS[y], mu))


def multinomial_logpdf(y, **odds):
    chances = special.softmax(np.column_stack([0 * y, *odds.values()]), axis=1)
    return stats.multinomial.logpmf(np.eye(3)[y.astype(int)], 1, chances)


def multivariate_logpdf(y, y0, y1, y2, **_):
    return stats.multivariate_normal.logpdf(y - np.column_stack([y0, y1, y2]), cov=COVARIANCE)


def packed(covariance):
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    return np.append(np.log(root.diagonal()), (root.T / root.diagonal()).T[np.tril_indices(3, -1)])


@dataclass
class Case:
    family: gsmfit.Family
    truth: dict
    logpdf: Callable
    vectors: list = field(default_factory=list)
    response: Response = field(default=Response("plain", ("y",)))
    divided: tuple | None = None  # the parameter, and the power of the weights that divides it

    def __post_init__(self):
        self.bound = hooks(self.family).bind(self.response)
        self.names = tuple(self.bound.parameters)
        self.linked = Linked(self.bound, self.names)
        self.theta = np.array(self.vectors, float)
        self.levels = np.array([self.linked.links[k].link(v) for k, v in self.truth.items()], float)
        self.all_predicted = isinstance(self.family, gsmfit.Multinomial | gsmfit.MultivariateNormal)

    def draw(self, eta, rng, weights=None):
        values = self.linked.values(eta, self.theta)
        y = self.linked.call("sample", Observations(np.zeros(eta.shape[1]), weights), values, rng)
        return np.asarray(y, float)

    def rows(self, size, seed=0, weights=None):
        """Return predictors that vary by row, and observations drawn at them."""
        rng = np.random.default_rng(seed)
        eta = self.levels[:, None] + rng.uniform(-0.5, 0.5, (len(self.levels), size))
        return eta, Observations(self.draw(eta, rng, weights), weights)

    def simulate(self, size, smooth, seed=0):
        """Return formulas, data and true predictors, with a curve in each parameter of `smooth`."""
        rng = np.random.default_rng(seed)
        x = rng.random((len(self.names), size))
        curved = np.isin(self.names, smooth)[:, None]
        eta = self.levels[:, None] + 0.8 * np.sin(5 * x) * curved
        data = pd.DataFrame({f"x{k}": own for k, own in enumerate(x)})
        data[list(self.response.names)] = self.draw(eta, rng).reshape(size, -1)
        lefts = self.names if len(self.response.names) > 1 else ["y"] + [""] * len(x)
        formulas = [f"{lefts[k]} ~ s(x{k}, k=8)" for k in range(len(smooth))]
        return formulas, data, eta


CASES = {
    "Gaussian": Case(
        gsmfit.Gaussian(),
        {"mu": 1.0, "sigma": 0.7},
        lambda y, mu, sigma: stats.norm.logpdf(y, mu, sigma),
        divided=("sigma", 0.5),
    ),
    "Binomial": Case(gsmfit.Binomial(), {"mu": 0.4}, lambda y, mu: stats.bernoulli.logpmf(y, mu)),
    "Poisson": Case(gsmfit.Poisson(), {"mu": 3.0}, lambda y, mu: stats.poisson.logpmf(y, mu)),
    "Gamma": Case(
        gsmfit.Gamma(),
        {"mu": 2.0, "phi": 0.3},
        lambda y, mu, phi: stats.gamma.logpdf(y, 1 / phi, scale=mu * phi),
        divided=("phi", 1),
    ),
    "InverseGaussian": Case(
        gsmfit.InverseGaussian(),
        {"mu": 1.5, "phi": 0.2},
        lambda y, mu, phi: stats.invgauss.logpdf(y, mu * phi, scale=1 / phi),
        divided=("phi", 1),
    ),
    "Tweedie": Case(
        gsmfit.Tweedie(), {"mu": 2.0, "p": 1.4, "phi": 1.2}, tweedie_logpdf, divided=("phi", 1)
    ),
    "NegativeBinomial": Case(
        gsmfit.NegativeBinomial(),
        {"mu": 6.0, "theta": 2.5},
        lambda y, mu, theta: stats.nbinom.logpmf(y, theta, theta / (theta + mu)),
    ),
    "ScaledT": Case(
        gsmfit.ScaledT(),
        {"mu": 1.0, "sigma": 0.6, "nu": 4.0},
        lambda y, mu, sigma, nu: stats.t.logpdf(y, nu, mu, sigma),
    ),
    "Beta": Case(
        gsmfit.Beta(),
        {"mu": 0.4, "phi": 8.0},
        lambda y, mu, phi: stats.beta.logpdf(y, mu * phi, (1 - mu) * phi),
    ),
    "ZeroInflatedPoisson": Case(
        gsmfit.ZeroInflatedPoisson(),
        {"mu": 4.0, "pi": 0.3},
        lambda y, mu, pi: np.log(pi * (y == 0) + (1 - pi) * stats.poisson.pmf(y, mu)),
    ),
    "OrderedLogit": Case(
        gsmfit.OrderedLogit(),
        {"mu": 0.1},
        ordered_logpdf,
        list(np.log(np.diff(CUTS[1:-1]))),
        Response("plain", ("y",), (0, 1, 2, 3)),
    ),
    "Multinomial": Case(
        gsmfit.Multinomial(),
        {"1": 0.3, "2": -0.2},
        multinomial_logpdf,
        response=Response("plain", ("y",), (0, 1, 2)),
    ),
    "MultivariateNormal": Case(
        gsmfit.MultivariateNormal(),
        {"y0": 1.0, "y1": -1.0, "y2": 3.0},
        multivariate_logpdf,
        list(packed(COVARIANCE)),
        Response("plain", ("y0", "y1", "y2")),
    ),
}
