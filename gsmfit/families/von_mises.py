"""The von Mises distribution of angles."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.base import Family
from gsmfit.families.links import wrapped
from gsmfit.families.observations import Observations, Values, scalar_if_constant
from gsmfit.families.univariate import SpecialHooks


class _Hooks(SpecialHooks["VonMises"]):
    has_many_modes = True  # a curve can reach an outlying row by either way around the circle

    @property
    def ends(self) -> tuple[float, float]:
        return -np.inf, np.inf  # an interval is an arc, which may pass ±π

    def prepare(self, y: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        return wrapped(y), weights

    @property
    def is_angle(self) -> Bools:
        return np.array(True)

    def residuals(self, type: str, data: Observations, values: Values) -> Floats | None:
        if type == "working":
            return wrapped(data.y - values["mu"])
        return super().residuals(type, data, values)


class VonMises(Family, saved_as="VonMises"):
    """Angles in radians, with mean direction `mu` (circular) and concentration `kappa` (log).

    Directions are reported between −π and π, and `cdf` counts from −π.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    kappa : float, optional
        Fixes that parameter.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_weather().query("temp_max > 25")
    >>> res = gsm("I(2 * pi * day / 366) ~ wind", rows, VonMises()).fit()
    >>> list(res.parameters())
    ['mu', 'kappa']
    """

    parameters = {"mu": "circular", "kappa": "log"}
    support = (
        "angles in radians, within ±2π. If they are in degrees, convert them with np.radians()"
    )
    _hooks = _Hooks

    def in_support(self, y: Floats) -> Bools:
        return np.abs(y) <= 2 * np.pi + 0.01

    def logpdf(self, y: Floats, mu: Floats, kappa: Floats) -> Floats:
        height = np.log(2 * np.pi * special.i0e(scalar_if_constant(kappa)))
        return -2 * kappa * np.sin((y - mu) / 2) ** 2 - height

    def gradient(self, y: Floats, mu: Floats, kappa: Floats) -> tuple[Floats, Floats]:
        own = scalar_if_constant(kappa)
        return kappa * np.sin(y - mu), np.cos(y - mu) - special.i1e(own) / special.i0e(own)

    def start(self, y: Floats) -> dict[str, ArrayLike]:
        resultant = np.exp(1j * y).mean()
        length = np.clip(abs(resultant), 0.1, 0.9999)
        return {"mu": np.angle(resultant), "kappa": length * (2 - length**2) / (1 - length**2)}

    def mean(self, mu: Floats) -> Floats:
        return mu

    def cdf(self, y: Floats, mu: Floats, kappa: Floats) -> Floats:
        from scipy.stats import vonmises

        ends = vonmises.cdf(np.clip(y, -np.pi, np.pi), kappa, mu), vonmises.cdf(-np.pi, kappa, mu)
        return np.clip(ends[0] - ends[1], 0, 1)

    def sample(self, rng: np.random.Generator, mu: Floats, kappa: Floats) -> Floats:
        return rng.vonmises(mu, kappa)
