"""The lognormal distribution."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.base import Family
from gsmfit.families.gamma import PositiveFamily
from gsmfit.families.links import get_link
from gsmfit.families.observations import Values
from gsmfit.families.univariate import SpecialHooks


class _Hooks(SpecialHooks["LogNormal"]):
    def ends_of(self, parameter: str) -> None:
        return None

    def latent_variance(self, values: Values) -> float | None:
        is_additive = get_link(self.family.parameters["mu"]).name == "identity"
        return float(values["sigma"][0] ** 2) if is_additive else None


class LogNormal(Family, saved_as="LogNormal"):
    """Lognormal: log y has mean `mu` (identity) and standard deviation `sigma` (log).

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    sigma : float, optional
        Fixes that parameter.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_children()
    >>> res = gsm("weight ~ s(age)", rows, LogNormal()).fit()
    >>> list(res.parameters())
    ['mu', 'sigma']
    """

    parameters = {"mu": "identity", "sigma": "log"}
    dispersion, support = ("sigma", 2), PositiveFamily.support
    _hooks = _Hooks

    def in_support(self, y: Floats) -> Bools:
        return y > 0

    def logpdf(self, y: Floats, mu: Floats, sigma: Floats) -> Floats:
        return -(((np.log(y) - mu) / sigma) ** 2) / 2 - np.log(np.sqrt(2 * np.pi) * sigma * y)

    def gradient(self, y: Floats, mu: Floats, sigma: Floats) -> tuple[Floats, Floats]:
        z = (np.log(y) - mu) / sigma
        return z / sigma, (z**2 - 1) / sigma

    def start(self, y: Floats) -> dict[str, ArrayLike]:
        return {"mu": np.log(y).mean(), "sigma": np.log(y).std()}

    def mean(self, mu: Floats, sigma: Floats) -> Floats:
        return np.exp(mu + sigma**2 / 2)

    def variance(self, mu: Floats, sigma: Floats) -> Floats:
        return np.expm1(sigma**2) * np.exp(2 * mu + sigma**2)

    def cdf(self, y: Floats, mu: Floats, sigma: Floats) -> Floats:
        return special.ndtr((np.log(np.maximum(y, 0)) - mu) / sigma)

    def logsf(self, y: Floats, mu: Floats, sigma: Floats) -> Floats:
        return special.log_ndtr((mu - np.log(np.maximum(y, 0))) / sigma)

    def sample(self, rng: np.random.Generator, mu: Floats, sigma: Floats) -> Floats:
        return rng.lognormal(mu, sigma)
