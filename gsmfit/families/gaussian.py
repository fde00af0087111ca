"""The normal distribution."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.families.links import Link, get_link
from gsmfit.families.observations import is_constant, scalar_if_constant
from gsmfit.families.univariate import MeanFamily, PeakedHooks


class _Hooks(PeakedHooks["Gaussian"]):
    def has_normal_errors(self, predicted: Sequence[str]) -> bool:
        return self.is_built_in and tuple(predicted) == ("mu",)


class Gaussian(MeanFamily, saved_as="Gaussian"):
    """Normal, with mean `mu` (identity) and standard deviation `sigma` (log).

    Weights divide the variance.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    sigma : float, optional
        Fixes the standard deviation.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_weather()
    >>> res = gsm(["temp_max ~ s(temp_min)", "sigma ~ s(day)"], rows, Gaussian()).fit()
    >>> list(res.parameters())
    ['mu', 'sigma']
    """

    parameters: Mapping[str, str | Link] = {"mu": "identity", "sigma": "log"}
    dispersion = ("sigma", 2)

    _hooks = _Hooks

    def logpdf(self, y: Floats, mu: Floats, sigma: Floats, weights: Floats) -> Floats:
        precision = _precision(sigma, weights)
        return 0.5 * (np.log(precision / (2 * np.pi)) - precision * (y - mu) ** 2)

    def gradient(
        self, y: Floats, mu: Floats, sigma: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        residual = y - mu
        slope = _precision(sigma, weights) * residual
        return slope, (slope * residual - 1) / sigma

    def hessian(self, y: Floats, mu: Floats, sigma: Floats, weights: Floats) -> list[list[Floats]]:
        precision = _precision(sigma, weights)
        if is_constant(sigma):
            return [[-precision]]
        residual = y - mu
        mixed = -2 * precision * residual / sigma
        return [[-precision, mixed], [mixed, (1 - 3 * precision * residual**2) / sigma**2]]

    def start(self, y: Floats, weights: Floats) -> dict[str, ArrayLike]:
        mu = np.average(y, weights=weights)
        sigma = np.sqrt(np.mean(weights * (y - mu) ** 2))
        if not np.isfinite(get_link(self.parameters["mu"]).link(np.asarray(mu))):
            mu = np.abs(y).mean()
        return {"mu": mu, "sigma": sigma}

    def variance(self, sigma: Floats, weights: Floats) -> Floats:
        return sigma**2 / weights

    def cdf(self, y: Floats, mu: Floats, sigma: Floats, weights: Floats) -> Floats:
        return special.ndtr((y - mu) * np.sqrt(weights) / sigma)

    def logsf(self, y: Floats, mu: Floats, sigma: Floats, weights: Floats) -> Floats:
        return special.log_ndtr((mu - y) * np.sqrt(weights) / sigma)

    def sample(
        self, rng: np.random.Generator, mu: Floats, sigma: Floats, weights: Floats
    ) -> Floats:
        return rng.normal(mu, sigma / np.sqrt(weights))


def _precision(sigma: Floats, weights: Floats) -> Floats:
    return scalar_if_constant(weights) / scalar_if_constant(sigma) ** 2
