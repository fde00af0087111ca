"""The gamma distribution."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.observations import scalar_if_constant
from gsmfit.families.univariate import MeanFamily


class PositiveFamily(MeanFamily, saved_as="PositiveFamily"):
    """A built-in family for positive numbers, with a mean and a dispersion."""

    parameters = {"mu": "log", "phi": "log"}
    dispersion = ("phi", 1)
    support = "positive numbers. With exact zeros, use Tweedie() or Hurdle(Gamma())"

    def in_support(self, y: Floats) -> Bools:
        return y > 0


class Gamma(PositiveFamily, saved_as="Gamma"):
    """Gamma, with mean `mu` (log) and dispersion `phi` (log): the variance is φμ².

    Weights divide the dispersion.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    phi : float, optional
        Fixes the dispersion.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_children()
    >>> res = gsm("weight ~ s(age)", rows, Gamma()).fit()
    >>> list(res.parameters())
    ['mu', 'phi']
    """

    def logpdf(self, y: Floats, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        shape, ratio = _shape(phi, weights), y / mu
        return shape * (np.log(shape * ratio) - ratio) - special.gammaln(shape) - np.log(y)

    def gradient(
        self, y: Floats, mu: Floats, phi: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        shape, ratio = _shape(phi, weights), y / mu
        by_shape = np.log(ratio) - (ratio - 1) + (np.log(shape) - special.digamma(shape))
        return shape * (ratio - 1) / mu, -by_shape * shape / phi

    def hessian(self, y: Floats, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        return _shape(phi, weights) * (1 - 2 * y / mu) / mu / mu

    def start(self, y: Floats, weights: Floats) -> dict[str, ArrayLike]:
        mu = np.average(y, weights=weights)
        return {"mu": mu, "phi": 2 * np.mean(weights * (y / mu - 1 - np.log(y / mu)))}

    def variance(self, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        return phi * mu**2 / weights

    def cdf(self, y: Floats, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        return special.gammainc(weights / phi, np.maximum(y, 0) * weights / (phi * mu))

    def logsf(self, y: Floats, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        return np.log(special.gammaincc(weights / phi, np.maximum(y, 0) * weights / (phi * mu)))

    def sample(self, rng: np.random.Generator, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        return rng.gamma(weights / phi, mu * phi / weights)


def _shape(phi: Floats, weights: Floats) -> Floats:
    return scalar_if_constant(weights) / scalar_if_constant(phi)
