"""Student's t distribution with a location and a scale."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.families.observations import scalar_if_constant
from gsmfit.families.special import digamma_difference, log_rising
from gsmfit.families.univariate import MeanFamily


class ScaledT(MeanFamily, saved_as="ScaledT"):
    """Scaled t, with location `mu` (identity), scale `sigma` (log) and `nu` degrees of freedom.

    The link of `nu` is log(ν − 2), so the variance σ²ν/(ν − 2) exists.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    sigma, nu : float, optional
        Fix those parameters.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_weather()
    >>> res = gsm("wind ~ s(day)", rows, ScaledT()).fit()
    >>> list(res.parameters())
    ['mu', 'sigma', 'nu']
    """

    parameters = {"mu": "identity", "sigma": "log", "nu": "log(2)"}

    def logpdf(self, y: Floats, mu: Floats, sigma: Floats, nu: Floats) -> Floats:
        sigma, nu = scalar_if_constant(sigma), scalar_if_constant(nu)
        height = log_rising(nu / 2, 0.5) - np.log(np.sqrt(2 * np.pi) * sigma)
        return height - (nu + 1) / 2 * np.log1p(((y - mu) / sigma) ** 2 / nu)

    def gradient(
        self, y: Floats, mu: Floats, sigma: Floats, nu: Floats
    ) -> tuple[Floats, Floats, Floats]:
        sigma, nu = scalar_if_constant(sigma), scalar_if_constant(nu)
        z = (y - mu) / sigma
        pull = (nu + 1) * z / (nu + z**2)
        excess = pull * z - 1
        by_nu = (digamma_difference(nu / 2, 0.5) - np.log1p(z**2 / nu) + excess / nu) / 2
        return pull / sigma, excess / sigma, by_nu

    def hessian(self, y: Floats, mu: Floats, sigma: Floats, nu: Floats) -> Floats:
        sigma, nu = scalar_if_constant(sigma), scalar_if_constant(nu)
        squares = ((y - mu) / sigma) ** 2
        return (nu + 1) * (squares - nu) / (sigma * (nu + squares)) ** 2

    def start(self, y: Floats) -> dict[str, ArrayLike]:
        mu = np.median(y)
        return {"mu": mu, "sigma": 1.5 * np.median(np.abs(y - mu)) or y.std(), "nu": 6.0}

    def variance(self, sigma: Floats, nu: Floats) -> Floats:
        return sigma**2 * nu / (nu - 2)

    def cdf(self, y: Floats, mu: Floats, sigma: Floats, nu: Floats) -> Floats:
        return special.stdtr(nu, (y - mu) / sigma)

    def logsf(self, y: Floats, mu: Floats, sigma: Floats, nu: Floats) -> Floats:
        return np.log(special.stdtr(nu, (mu - y) / sigma))

    def sample(self, rng: np.random.Generator, mu: Floats, sigma: Floats, nu: Floats) -> Floats:
        return mu + sigma * rng.standard_t(nu)
