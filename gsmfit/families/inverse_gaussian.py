"""The inverse Gaussian distribution."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.families.gamma import PositiveFamily


class InverseGaussian(PositiveFamily, saved_as="InverseGaussian"):
    """Inverse Gaussian, with mean `mu` (log) and dispersion `phi` (log): the variance is φμ³.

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
    >>> res = gsm("weight ~ s(age)", rows, InverseGaussian()).fit()
    >>> list(res.parameters())
    ['mu', 'phi']
    """

    def logpdf(self, y: Floats, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        value = -0.5 * (weights * _deviance(y, mu) / phi + np.log(2 * np.pi * phi * y**3 / weights))
        return np.where(mu > 0, value, -np.inf)

    def gradient(
        self, y: Floats, mu: Floats, phi: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        by_phi = (weights * _deviance(y, mu) / phi - 1) / (2 * phi)
        return weights * (y / mu - 1) / (phi * mu**2), by_phi

    def start(self, y: Floats, weights: Floats) -> dict[str, ArrayLike]:
        mu = np.average(y, weights=weights)
        return {"mu": mu, "phi": np.mean(weights * _deviance(y, mu))}

    def variance(self, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        return phi * mu**3 / weights

    def cdf(self, y: Floats, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        root = np.sqrt(weights / (phi * y))
        far = np.exp(2 * weights / (phi * mu) + special.log_ndtr(-root * (y / mu + 1)))
        return np.where(y > 0, special.ndtr(root * (y / mu - 1)) + far, 0.0)

    def sample(self, rng: np.random.Generator, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        return rng.wald(mu, weights / phi)


def _deviance(y: Floats, mu: Floats | float) -> Floats:
    return (y / mu - 1) ** 2 / y
