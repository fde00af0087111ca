"""The families for special data and the wrappers, each with SciPy's way to its density."""

import numpy as np
from scipy import stats

import gsmfit as g
from tests.families.cases import Case


def _counts(mu, theta):
    return stats.nbinom(theta, theta / (theta + mu))


def _box_cox(y, mu, sigma, nu, standard):
    z = ((y / mu) ** nu - 1) / (nu * sigma)
    jacobian = (y / mu) ** nu / (y * sigma)
    return standard.logpdf(z) + np.log(jacobian) - standard.logcdf(1 / np.abs(sigma * nu))


def _sinh_arcsinh(y, mu, sigma, skew, tail):
    def normal(at):
        return np.sinh(tail * np.arcsinh((at - mu) / sigma) - skew)

    return stats.norm.logpdf(normal(y)) + np.log(normal(y + 1e-20j).imag * 1e20)


def _hurdle(y, mu, theta, pi):
    own = _counts(mu, theta)
    return np.log(np.where(y == 0, pi, (1 - pi) * own.pmf(y) / own.sf(0)))


FURTHER = {
    "LogNormal": Case(
        g.LogNormal(),
        {"mu": 1.0, "sigma": 0.4},
        lambda y, mu, sigma: stats.lognorm.logpdf(y, sigma, scale=np.exp(mu)),
    ),
    "Weibull": Case(
        g.Weibull(),
        {"scale": 3.0, "shape": 1.8},
        lambda y, scale, shape: stats.weibull_min.logpdf(y, shape, scale=scale),
    ),
    "VonMises": Case(
        g.VonMises(),
        {"mu": 2.8, "kappa": 3.0},
        lambda y, mu, kappa: stats.vonmises.logpdf(y, kappa, mu),
    ),
    "BetaBinomial": Case(
        g.BetaBinomial(),
        {"mu": 0.4, "phi": 5.0},
        lambda y, mu, phi: stats.betabinom.logpmf(np.rint(12 * y), 12, mu * phi, (1 - mu) * phi),
    ),
    "GEV": Case(
        g.GEV(),
        {"mu": 10.0, "sigma": 1.0, "xi": 0.05},
        lambda y, mu, sigma, xi: stats.genextreme.logpdf(y, -xi, mu, sigma),
    ),
    "GPD": Case(
        g.GPD(2),
        {"sigma": 1.5, "xi": 0.1},
        lambda y, sigma, xi: stats.genpareto.logpdf(y, xi, 2, sigma),
    ),
    "SinhArcsinh": Case(
        g.SinhArcsinh(), {"mu": 1.0, "sigma": 0.7, "skew": 0.3, "tail": 0.8}, _sinh_arcsinh
    ),
    "BoxCoxNormal": Case(
        g.BoxCoxNormal(),
        {"mu": 20.0, "sigma": 0.2, "nu": 0.6},
        lambda y, **own: _box_cox(y, **own, standard=stats.norm),
    ),
    "BoxCoxT": Case(
        g.BoxCoxT(),
        {"mu": 20.0, "sigma": 0.15, "nu": -0.6, "tau": 6.0},
        lambda y, tau, **own: _box_cox(y, **own, standard=stats.t(tau)),
    ),
    "ZeroInflated": Case(
        g.ZeroInflated(g.NegativeBinomial()),
        {"mu": 8.0, "theta": 3.0, "pi": 0.3},
        lambda y, mu, theta, pi: np.log(pi * (y == 0) + (1 - pi) * _counts(mu, theta).pmf(y)),
    ),
    "Hurdle": Case(g.Hurdle(g.NegativeBinomial()), {"mu": 6.0, "theta": 2.0, "pi": 0.3}, _hurdle),
    "Hurdle of amounts": Case(
        g.Hurdle(g.Gamma()),
        {"mu": 2.0, "phi": 0.3, "pi": 0.3},
        lambda y, mu, phi, pi: np.log(
            np.where(y == 0, pi, (1 - pi) * stats.gamma.pdf(y, 1 / phi, scale=mu * phi))
        ),
    ),
    "Truncated": Case(
        g.Truncated(g.Gaussian(), 0, 5),
        {"mu": 2.0, "sigma": 0.6},
        lambda y, mu, sigma: stats.truncnorm.logpdf(y, -mu / sigma, (5 - mu) / sigma, mu, sigma),
    ),
    "nested": Case(
        g.ZeroInflated(g.Truncated(g.NegativeBinomial(), 0)),
        {"mu": 6.0, "theta": 2.0, "pi": 0.3},
        _hurdle,
    ),
}


def trials(case, size):
    return np.full(size, 12.0) if isinstance(case.family, g.BetaBinomial) else None
