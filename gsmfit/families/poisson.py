"""The Poisson distribution."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.cumulants import PoissonCumulants
from gsmfit.families.special import log_factorial
from gsmfit.families.univariate import CountHooks, MeanFamily, is_count


class CountFamily(MeanFamily, saved_as="CountFamily"):
    """A built-in family for counts."""

    discrete = True
    support = "counts: whole numbers from 0. For a rate, give the count and offset(log(exposure))"

    _hooks = CountHooks

    def in_support(self, y: Floats) -> Bools:
        return is_count(y)


def mean_count(y: Floats, weights: Floats) -> float:
    """Return the mean, kept above zero."""
    return float(np.average(y, weights=weights)) + 0.1 / len(y)


def poisson_cdf(y: Floats, mu: Floats) -> Floats:
    return np.where(y < 0, 0.0, special.gammaincc(np.floor(np.maximum(y, 0)) + 1, mu))


class _Hooks(CountHooks):
    cumulants = {"log": PoissonCumulants}


class Poisson(CountFamily, saved_as="Poisson"):
    """Poisson, with mean `mu` (log).

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    """

    parameters = {"mu": "log"}

    _hooks = _Hooks

    def logpdf(self, y: Floats, mu: Floats) -> Floats:
        return y * np.log(mu) - mu - log_factorial(y)

    def gradient(self, y: Floats, mu: Floats) -> Floats:
        return y / mu - 1

    def hessian(self, y: Floats, mu: Floats) -> Floats:
        return -y / mu / mu

    def start(self, y: Floats, weights: Floats) -> dict[str, ArrayLike]:
        return {"mu": mean_count(y, weights)}

    def variance(self, mu: Floats) -> Floats:
        return mu

    def cdf(self, y: Floats, mu: Floats) -> Floats:
        return poisson_cdf(y, mu)

    def logsf(self, y: Floats, mu: Floats) -> Floats:
        return np.log(np.where(y < 0, 1.0, special.gammainc(np.floor(np.maximum(y, 0)) + 1, mu)))

    def sample(self, rng: np.random.Generator, mu: Floats) -> Floats:
        return rng.poisson(mu)
