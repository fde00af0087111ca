"""The generalized extreme value distribution."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.families.base import Family
from gsmfit.families.special import log1mexp, log1p_ratio, log1p_ratio_slope, log_gamma_bend
from gsmfit.families.univariate import SpecialHooks


def reduced(z: Floats, xi: Floats) -> Floats:
    """Return t = log(1 + ξz)/ξ, which is standard Gumbel, and infinite outside the support."""
    return z * log1p_ratio(xi * z)


def from_reduced(t: Floats, xi: Floats) -> Floats:
    return t * special.exprel(xi * t)


class GEV(Family, saved_as="GEV"):
    """Block maxima, with location `mu` (identity), scale `sigma` (log) and shape `xi`.

    The link of `xi` is a logit from −1 to 1. Above zero the tail is heavy, and below it ends.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    sigma, xi : float, optional
        Fix those parameters.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_weather()
    >>> res = gsm("wind ~ s(day)", rows, GEV()).fit()
    >>> list(res.parameters())
    ['mu', 'sigma', 'xi']
    """

    parameters = {"mu": "identity", "sigma": "log", "xi": "logit(-1, 1)"}
    _hooks = SpecialHooks

    def logpdf(self, y: Floats, mu: Floats, sigma: Floats, xi: Floats) -> Floats:
        t = reduced((y - mu) / sigma, xi)
        return np.where(np.isfinite(t), -np.log(sigma) - (1 + xi) * t - np.exp(-t), -np.inf)

    def gradient(self, y: Floats, mu: Floats, sigma: Floats, xi: Floats) -> tuple[Floats, ...]:
        t = reduced(z := (y - mu) / sigma, xi)
        by_t = np.exp(-t) - 1 - xi
        by_mu = -by_t / ((1 + xi * z) * sigma)
        return by_mu, by_mu * z - 1 / sigma, by_t * z**2 * log1p_ratio_slope(xi * z) - t

    def start(self, y: Floats) -> dict[str, ArrayLike]:
        """Return a Gumbel distribution, whose support cannot miss a row, or a wide one."""
        centre, xi = np.median(y), self.fixed.get("xi", 0.0)
        sigma = max(
            np.subtract(*np.quantile(y, [0.75, 0.25])) / 1.3, (centre - y.min()) / 2, np.ptp(y) / 30
        )
        return {"mu": centre, "sigma": max(sigma, 1.5 * np.max(xi * (centre - y))), "xi": xi}

    def mean(self, mu: Floats, sigma: Floats, xi: Floats) -> Floats:
        return mu + sigma * from_reduced(np.euler_gamma + xi * log_gamma_bend(xi), xi)

    def variance(self, sigma: Floats, xi: Floats) -> Floats:
        first, excess = special.gamma(1 - xi), 4 * log_gamma_bend(2 * xi) - 2 * log_gamma_bend(xi)
        return np.where(xi < 0.5, (sigma * first) ** 2 * from_reduced(excess, xi**2), np.inf)

    def logcdf(self, y: Floats, mu: Floats, sigma: Floats, xi: Floats) -> Floats:
        return -np.exp(-reduced((y - mu) / sigma, xi))

    def cdf(self, y: Floats, mu: Floats, sigma: Floats, xi: Floats) -> Floats:
        return np.exp(self.logcdf(y, mu, sigma, xi))

    def logsf(self, y: Floats, mu: Floats, sigma: Floats, xi: Floats) -> Floats:
        return log1mexp(self.logcdf(y, mu, sigma, xi))

    def sample(self, rng: np.random.Generator, mu: Floats, sigma: Floats, xi: Floats) -> Floats:
        return mu + sigma * from_reduced(rng.gumbel(size=len(mu)), xi)
