"""The negative binomial distribution."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.families.observations import is_constant
from gsmfit.families.poisson import CountFamily, mean_count
from gsmfit.families.special import digamma_difference, log_factorial, log_rising, tabulated


def _of_counts(function: Callable[[Floats, Floats], Floats], theta: Floats, y: Floats) -> Floats:
    return tabulated(partial(function, theta[:1]), y) if is_constant(theta) else function(theta, y)


class NegativeBinomial(CountFamily, saved_as="NegativeBinomial"):
    """Negative binomial, with mean `mu` (log) and size `theta` (log): the variance is μ + μ²/θ.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    theta : float, optional
        Fixes the size.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_salamanders()
    >>> res = gsm("count ~ mined", rows, NegativeBinomial()).fit()
    >>> round(float(res.summary().constants.loc["theta", "estimate"]), 1)
    0.6
    """

    parameters = {"mu": "log", "theta": "log"}

    def logpdf(self, y: Floats, mu: Floats, theta: Floats) -> Floats:
        ways = _of_counts(log_rising, theta, y) - log_factorial(y)
        return ways + y * np.log(mu) - (y + theta) * np.log1p(mu / theta)

    def gradient(self, y: Floats, mu: Floats, theta: Floats) -> tuple[Floats, Floats]:
        excess = (y - mu) / (mu + theta)
        by_theta = _of_counts(digamma_difference, theta, y) - np.log1p(mu / theta) - excess
        return theta * excess / mu, by_theta

    def hessian(self, y: Floats, mu: Floats, theta: Floats) -> Floats:
        return (y + theta) / (mu + theta) ** 2 - y / mu / mu

    def start(self, y: Floats, weights: Floats) -> dict[str, ArrayLike]:
        mu = mean_count(y, weights)
        return {"mu": mu, "theta": np.clip(mu**2 / max(y.var() - mu, 1e-10), 0.1, 10)}

    def variance(self, mu: Floats, theta: Floats) -> Floats:
        return mu + mu**2 / theta

    def cdf(self, y: Floats, mu: Floats, theta: Floats) -> Floats:
        return np.where(
            y < 0, 0.0, special.betainc(theta, np.floor(np.maximum(y, 0)) + 1, theta / (theta + mu))
        )

    def logsf(self, y: Floats, mu: Floats, theta: Floats) -> Floats:
        above = special.betainc(np.floor(np.maximum(y, 0)) + 1, theta, mu / (theta + mu))
        return np.log(np.where(y < 0, 1.0, above))

    def sample(self, rng: np.random.Generator, mu: Floats, theta: Floats) -> Floats:
        return rng.poisson(rng.gamma(theta, mu / theta))
