"""The Poisson distribution."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.cumulants import PoissonCumulants
from gsmfit.families.observations import Observations, Response
from gsmfit.families.special import log_factorial
from gsmfit.families.univariate import CountHooks, MeanFamily, is_count

_ROUNDING = 1e-3  # of a count that is recovered from a rate, which a file may have rounded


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

    @property
    def takes_rates(self) -> bool:
        return self.is_built_in

    def bind(self, response: Response) -> CountFamily:
        family = super().bind(response)
        return PoissonRate(family.parameters["mu"], **family.fixed) if response.is_rate else family


class _RateHooks(_Hooks):
    @property
    def name(self) -> str:
        return "Poisson"

    def bind(self, response: Response) -> CountFamily:
        family = super().bind(response)
        return family if response.is_rate else Poisson(family.parameters["mu"], **family.fixed)

    def exposure(self, data: Observations) -> Floats | float:
        return data.weights_or_ones

    def just_below(self, data: Observations) -> Floats:
        return data.y - 1 / np.where(data.weights_or_ones > 0, data.weights_or_ones, 1)


class Poisson(CountFamily, saved_as="Poisson"):
    """Poisson, with mean `mu` (log).

    The response is a count, or a rate such as `I(claims / years)` with its exposure as weights.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_salamanders()
    >>> res = gsm("count ~ mined", rows, Poisson()).fit()
    >>> res.predict({"mined": ["no", "yes"]}).round(1).tolist()
    [2.3, 0.3]
    """

    parameters = {"mu": "log"}
    support = (
        "counts: whole numbers from 0. For a rate, give the count and offset(log(exposure)). A "
        "plain Poisson() also takes the rate with weights that make it the count, and "
        "QuasiPoisson() takes any rate"
    )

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


class PoissonRate(CountFamily, saved_as="Poisson rate"):
    """A Poisson count over its exposure, which is the weight. `Poisson` becomes this for a rate."""

    parameters, support = Poisson.parameters, Poisson.support

    _hooks = _RateHooks

    def in_support(self, y: Floats, weights: Floats | float = 1.0) -> Bools:
        count = y * weights
        return (y >= 0) & (np.abs(count - np.rint(count)) <= _slack(count))

    def logpdf(self, y: Floats, mu: Floats, weights: Floats) -> Floats:
        count, mean = y * weights, mu * weights
        return special.xlogy(count, mean) - mean - special.gammaln(count + 1)

    def gradient(self, y: Floats, mu: Floats, weights: Floats) -> Floats:
        return weights * (y / mu - 1)

    def hessian(self, y: Floats, mu: Floats, weights: Floats) -> Floats:
        return -weights * y / mu / mu

    def start(self, y: Floats, weights: Floats) -> dict[str, ArrayLike]:
        return {"mu": (weights @ y + 0.1) / weights.sum()}

    def variance(self, mu: Floats, weights: Floats) -> Floats:
        return mu / weights

    def cdf(self, y: Floats, mu: Floats, weights: Floats) -> Floats:
        return poisson_cdf(_count_up_to(y, weights), mu * weights)

    def logsf(self, y: Floats, mu: Floats, weights: Floats) -> Floats:
        return Poisson().logsf(_count_up_to(y, weights), mu * weights)

    def sample(self, rng: np.random.Generator, mu: Floats, weights: Floats) -> Floats:
        return rng.poisson(mu * weights) / weights


def _slack(count: Floats) -> Floats:
    """Return how far a rounded rate times its exposure may lie from its count."""
    return _ROUNDING + 1e-6 * np.abs(count)


def _count_up_to(rate: Floats, exposure: Floats) -> Floats:
    count = rate * exposure
    return np.floor(count + _slack(count))
