"""A Poisson distribution with extra zeros."""

import numpy as np
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.base import Family
from gsmfit.families.poisson import CountFamily, mean_count, poisson_cdf
from gsmfit.families.special import log_factorial
from gsmfit.families.univariate import CountHooks, is_count


class _Hooks(CountHooks["ZeroInflatedPoisson"]):
    peaks_at_the_response = False


class ZeroInflatedPoisson(Family, saved_as="ZeroInflatedPoisson"):
    """Zero with probability `pi` (logit), and otherwise Poisson with mean `mu` (log).

    The mean of the response is (1 − π)μ.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    pi : float, optional
        Fixes the probability of an extra zero.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_salamanders()
    >>> res = gsm(["count ~ mined", "pi ~ mined"], rows, ZeroInflatedPoisson()).fit()
    >>> list(res.parameters())
    ['mu', 'pi']
    """

    parameters = {"mu": "log", "pi": "logit"}
    discrete, support = True, CountFamily.support

    _hooks = _Hooks

    def in_support(self, y: Floats) -> Bools:
        return is_count(y)

    def logpdf(self, y: Floats, mu: Floats, pi: Floats) -> Floats:
        counted = np.log1p(-pi) + y * np.log(mu) - mu - log_factorial(y)
        return np.where(y == 0, np.logaddexp(np.log(pi), counted), counted)

    def gradient(self, y: Floats, mu: Floats, pi: Floats) -> tuple[Floats, Floats]:
        poisson_zero = (1 - pi) * np.exp(-mu)
        zero = pi + poisson_zero
        by_mu = np.where(y == 0, -poisson_zero / zero, y / mu - 1)
        return by_mu, np.where(y == 0, -np.expm1(-mu) / zero, -1 / (1 - pi))

    def start(self, y: Floats, weights: Floats) -> dict[str, ArrayLike]:
        pi = np.clip(np.mean(y == 0) / 2, 0.05, 0.95)
        return {"mu": mean_count(y, weights) / (1 - pi), "pi": pi}

    def mean(self, mu: Floats, pi: Floats) -> Floats:
        return (1 - pi) * mu

    def variance(self, mu: Floats, pi: Floats) -> Floats:
        return (1 - pi) * mu * (1 + pi * mu)

    def cdf(self, y: Floats, mu: Floats, pi: Floats) -> Floats:
        return pi * (y >= 0) + (1 - pi) * poisson_cdf(y, mu)

    def sample(self, rng: np.random.Generator, mu: Floats, pi: Floats) -> Floats:
        return rng.poisson(mu) * (rng.random(len(mu)) >= pi)
