"""The Weibull distribution."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.base import Family
from gsmfit.families.gamma import PositiveFamily
from gsmfit.families.univariate import SpecialHooks


class Weibull(Family, saved_as="Weibull"):
    """Weibull, with `scale` (log) and `shape` (log): P(Y > y) = exp(−(y/scale)^shape).

    Parameters
    ----------
    link : str or Link, optional
        The link of `scale`.
    shape : float, optional
        Fixes that parameter.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_weather()
    >>> res = gsm("wind ~ s(day)", rows, Weibull()).fit()
    >>> list(res.parameters())
    ['scale', 'shape']
    """

    parameters = {"scale": "log", "shape": "log"}
    support = PositiveFamily.support
    _hooks = SpecialHooks

    def in_support(self, y: Floats) -> Bools:
        return y > 0

    def logpdf(self, y: Floats, scale: Floats, shape: Floats) -> Floats:
        z = shape * np.log(y / scale)
        return np.log(shape / y) + z - np.exp(z)

    def gradient(self, y: Floats, scale: Floats, shape: Floats) -> tuple[Floats, Floats]:
        z = shape * np.log(y / scale)
        return shape * np.expm1(z) / scale, (1 - z * np.expm1(z)) / shape

    def start(self, y: Floats) -> dict[str, ArrayLike]:
        shape = self.fixed.get("shape", 1 / max(np.log(y).std(), 1e-8))
        return {"scale": y.max() * np.mean((y / y.max()) ** shape) ** (1 / shape), "shape": shape}

    def mean(self, scale: Floats, shape: Floats) -> Floats:
        return scale * special.gamma(1 + 1 / shape)

    def variance(self, scale: Floats, shape: Floats) -> Floats:
        return scale**2 * special.gamma(1 + 2 / shape) - self.mean(scale, shape) ** 2

    def logsf(self, y: Floats, scale: Floats, shape: Floats) -> Floats:
        return -((np.maximum(y, 0) / scale) ** shape)

    def cdf(self, y: Floats, scale: Floats, shape: Floats) -> Floats:
        return -np.expm1(self.logsf(y, scale, shape))

    def sample(self, rng: np.random.Generator, scale: Floats, shape: Floats) -> Floats:
        return scale * rng.weibull(shape)
