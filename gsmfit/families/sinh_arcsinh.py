"""The sinh-arcsinh distribution (Jones and Pewsey 2009)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.families.base import Family
from gsmfit.families.univariate import SpecialHooks


def _mean_cosh(order: Floats) -> Floats:
    """Return E cosh(order·asinh Z) for a standard normal Z."""
    bessels = special.kv((order + 1) / 2, 0.25) + special.kv((order - 1) / 2, 0.25)
    return np.exp(0.25) / np.sqrt(8 * np.pi) * bessels


class SinhArcsinh(Family, saved_as="SinhArcsinh"):
    """Skewed numbers, such that sinh(`tail`·asinh((y − `mu`)/`sigma`) − `skew`) is standard normal.

    `sigma` and `tail` have log links. A positive `skew` stretches the right tail, and a `tail`
    below 1 makes both heavy.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    sigma, skew, tail : float, optional
        Fix those parameters.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_weather()
    >>> res = gsm("wind ~ s(day)", rows, SinhArcsinh()).fit()
    >>> list(res.parameters())
    ['mu', 'sigma', 'skew', 'tail']
    """

    parameters = {"mu": "identity", "sigma": "log", "skew": "identity", "tail": "log"}
    _hooks = SpecialHooks

    def logpdf(self, y: Floats, mu: Floats, sigma: Floats, skew: Floats, tail: Floats) -> Floats:
        z = (y - mu) / sigma
        squares = np.sinh(tail * np.arcsinh(z) - skew) ** 2
        return (
            np.log(tail / sigma) + (np.log((1 + squares) / (2 * np.pi * (1 + z**2))) - squares) / 2
        )

    def gradient(
        self, y: Floats, mu: Floats, sigma: Floats, skew: Floats, tail: Floats
    ) -> tuple[Floats, ...]:
        z = (y - mu) / sigma
        inner = tail * np.arcsinh(z) - skew
        by_inner = -np.tanh(inner) * np.sinh(inner) ** 2
        by_mu = (z / (1 + z**2) - by_inner * tail / np.sqrt(1 + z**2)) / sigma
        return by_mu, by_mu * z - 1 / sigma, -by_inner, 1 / tail + by_inner * np.arcsinh(z)

    def start(self, y: Floats) -> dict[str, ArrayLike]:
        return {"mu": np.median(y), "sigma": y.std(), "skew": 0.0, "tail": 1.0}

    def mean(self, mu: Floats, sigma: Floats, skew: Floats, tail: Floats) -> Floats:
        return mu + sigma * np.sinh(skew / tail) * _mean_cosh(1 / tail)

    def variance(self, sigma: Floats, skew: Floats, tail: Floats) -> Floats:
        second = (np.cosh(2 * skew / tail) * _mean_cosh(2 / tail) - 1) / 2
        return sigma**2 * (second - (np.sinh(skew / tail) * _mean_cosh(1 / tail)) ** 2)

    def cdf(self, y: Floats, mu: Floats, sigma: Floats, skew: Floats, tail: Floats) -> Floats:
        return special.ndtr(np.sinh(tail * np.arcsinh((y - mu) / sigma) - skew))

    def logsf(self, y: Floats, mu: Floats, sigma: Floats, skew: Floats, tail: Floats) -> Floats:
        return special.log_ndtr(np.sinh(skew - tail * np.arcsinh((y - mu) / sigma)))

    def sample(
        self, rng: np.random.Generator, mu: Floats, sigma: Floats, skew: Floats, tail: Floats
    ) -> Floats:
        return mu + sigma * np.sinh((np.arcsinh(rng.standard_normal(len(mu))) + skew) / tail)
