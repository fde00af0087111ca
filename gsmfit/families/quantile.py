"""Additive quantile regression, after Fasiolo, Wood, Zaffran, Nedellec and Goude (2021)."""

from __future__ import annotations

import numbers

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.families.base import Family
from gsmfit.families.gaussian import Gaussian
from gsmfit.families.hooks import Declared
from gsmfit.families.links import Link
from gsmfit.families.observations import Observations, Values
from gsmfit.families.univariate import UnivariateHooks

_WINDOW = 0.5  # on either side of the quantile's normal score, for the residuals' local spread


class _Hooks(UnivariateHooks["Quantile"]):
    def pilot(self) -> Declared | None:
        family = self.family
        return None if family.bandwidth and family.scale else Gaussian(family.parameters["mu"])

    def _bandwidth(self, residuals: Floats, edf_by_row: float) -> float:
        """Return the one of least asymptotic error, for residuals that are a bent normal."""
        score = special.ndtri(self.family.q)
        scores = [score - _WINDOW, score + _WINDOW, -1, 0, 1]
        low, high, left, middle, right = np.quantile(residuals, special.ndtr(scores))
        spread = max((high - low) / (2 * _WINDOW), 0.02 * residuals.std())
        bend = 2 * (right - 2 * middle + left) / max(right - left, spread)
        density, slope = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi), score + bend
        return float(spread * np.cbrt(9 * edf_by_row / (np.pi**4 * density * max(slope**2, 0.05))))

    def calibrated(
        self, residuals: Floats, variances: Floats, edf_by_row: float, earlier: Declared
    ) -> Quantile:
        """Choose the scale at which the posterior's variance is the sandwich's, on average."""
        family, q = self.family, self.family.q
        if isinstance(earlier, Quantile):  # as each row's residual would be without that row
            slope = earlier.gradient(residuals, 0 * residuals)
            residuals = residuals + variances * slope / np.maximum(
                1 + variances * earlier.hessian(residuals, 0 * slope), 0.3
            )
        else:
            residuals = residuals - np.quantile(residuals, q)
        bandwidth = family.bandwidth or self._bandwidth(residuals, edf_by_row)
        above = special.expit(residuals / bandwidth)
        scale = bandwidth * (variances @ (above - 1 + q) ** 2) / (variances @ (above * (1 - above)))
        return self.changed(bandwidth=bandwidth, scale=family.scale or float(scale))

    def residuals(self, type: str, data: Observations, values: Values) -> Floats | None:
        if type == "response":
            return data.y - values["mu"]
        return super().residuals(type, data, values)

    def incomparable(self, other: Declared) -> str | None:
        if isinstance(other, Quantile) and other.q == self.family.q:
            return None
        return "Quantile has a loss and no likelihood. Compare only fits of the same quantile."


class Quantile(Family):
    """The q-th quantile `mu` (identity) of any numbers, with no assumed distribution.

    Parameters
    ----------
    q : float
    link : str or Link, optional
        The link of `mu`.
    bandwidth : float, optional
        The width over which the corner of the loss is rounded, in the units of the response.
    scale : float, optional
        What the loss is divided by. By default both are calibrated, by two fits before the last.
    """

    parameters = {"mu": "identity"}
    _hooks = _Hooks
    q: float
    bandwidth: float | None
    scale: float | None

    def __init__(
        self,
        q: float,
        link: str | Link | None = None,
        *,
        bandwidth: float | None = None,
        scale: float | None = None,
    ) -> None:
        if not (isinstance(q, numbers.Real) and 0 < q < 1):
            raise ValueError(f"q must be one number between 0 and 1, such as 0.9, not {q!r}.")
        if not all(own is None or own > 0 for own in (bandwidth, scale)):
            raise ValueError("bandwidth and scale must be positive.")
        super().__init__(link)
        self.q, self.bandwidth, self.scale = float(q), bandwidth, scale

    def __repr__(self) -> str:
        return super().__repr__().replace("(", f"({self.q:g}, ", 1).replace(", )", ")")

    def logpdf(self, y: Floats, mu: Floats) -> Floats:
        width, q = self.bandwidth or 1.0, self.q
        ratio, z = width / (self.scale or 1.0), (y - mu) / width
        return (
            ratio * ((1 - q) * z - np.logaddexp(0, z))
            - np.log(width)
            - special.betaln(ratio * (1 - q), ratio * q)
        )

    def gradient(self, y: Floats, mu: Floats) -> Floats:
        above = special.expit((y - mu) / (self.bandwidth or 1.0))
        return (above - 1 + self.q) / (self.scale or 1.0)

    def hessian(self, y: Floats, mu: Floats) -> Floats:
        z = (y - mu) / (width := self.bandwidth or 1.0)
        return -special.expit(z) * special.expit(-z) / (width * (self.scale or 1.0))

    def start(self, y: Floats) -> dict[str, ArrayLike]:
        return {"mu": np.quantile(y, self.q)}
