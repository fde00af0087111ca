"""Additive quantile regression, after Fasiolo, Wood, Zaffran, Nedellec and Goude (2021)."""

from __future__ import annotations

import numbers

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import warn
from gsmfit.data.frame import SPREAD
from gsmfit.families.base import Family, hooks
from gsmfit.families.gaussian import Gaussian
from gsmfit.families.hooks import Declared
from gsmfit.families.links import Link
from gsmfit.families.observations import Observations, Values
from gsmfit.families.univariate import UnivariateHooks
from gsmfit.families.views import ResidualRows, ResidualsView

_CLEARLY = 2.5  # standard errors
_NARROWEST = 10.0  # times less than the usual bandwidth
_WINDOW = 0.5  # on either side of the quantile's normal score, for the residuals' local spread


def _unit(setting: str, residuals: ResidualsView, rows: ResidualRows) -> Floats:
    """Return what a setting of one is, in units of each row's spread."""
    return np.ones(len(rows.spread)) if setting in residuals.followers else 1 / rows.spread


class _Hooks(UnivariateHooks["Quantile"]):
    def pilot(self) -> Declared | None:
        family = self.family
        return None if family.bandwidth and family.scale else Gaussian(family.parameters["mu"])

    def robust_pilot(self) -> Quantile:
        return Quantile(0.5, self.family.parameters["mu"])

    @property
    def calibration(self) -> dict[str, float | None]:
        return {"bandwidth": self.family.bandwidth, "scale": self.family.scale}

    def _bandwidth(self, residuals: ResidualsView) -> float:
        """Return the one of least asymptotic error, for residuals that are a bent normal."""
        score = special.ndtri(self.family.q)
        levels = special.ndtr([score - _WINDOW, score, score + _WINDOW, -1, 0, 1])
        low, centre, high, left, middle, right = residuals.quantiles(levels)
        spread = max((high - low) / (2 * _WINDOW), residuals.least_spread)
        bend = 2 * (right - 2 * middle + left) / max(right - left, spread)
        # A heavy tail bends more than the bulk shows. That counts as far as it is beyond doubt.
        gaps = np.maximum([centre - low, high - centre], _WINDOW * residuals.least_spread)
        excess = np.log(gaps[1] / gaps[0]) / _WINDOW - bend
        doubt = _CLEARLY**2 * np.sum(1 / np.diff(levels[:3])) / (residuals.size * _WINDOW**2)
        bend += excess - doubt / excess if excess**2 > doubt else 0.0
        density, slope = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi), score + bend
        cube = 9 * residuals.edf_by_row / (np.pi**4 * density * max(slope**2, 0.05))
        return float(spread * np.cbrt(cube))

    def calibrated(self, residuals: ResidualsView, of_pilot: bool) -> Quantile:
        """Choose the scale at which the posterior's variance is the sandwich's, on average."""
        family, q = self.family, self.family.q
        origin = residuals.quantiles(np.array([q]))[0] if of_pilot else 0.0
        usual = self._bandwidth(residuals)
        least = usual / _NARROWEST  # a narrower window holds too few rows to show the density

        def sums(rows: ResidualRows) -> Floats:
            width = np.maximum(
                (family.bandwidth or usual) * _unit("bandwidth", residuals, rows), least
            )
            above, unit = (
                special.expit((rows.values - origin) / width),
                _unit("scale", residuals, rows),
            )
            squares, bends = ((above - 1 + q) / unit) ** 2, above * (1 - above) / (width * unit)
            return np.array([squares, bends]) @ rows.variances

        scale = family.scale or float(np.divide(*residuals.total(sums)))
        if family.bandwidth and family.bandwidth < least and not of_pilot:
            warn(
                f"bandwidth={family.bandwidth:g} is so narrow that a few rows decide the errors "
                f"and the smoothness, which may be far off. The data suggest {usual:.2g}. Leave "
                "it out."
            )
        return self.changed(bandwidth=family.bandwidth or usual, scale=scale)

    def refuted_followers(self, residuals: ResidualsView) -> set[str]:
        """Test, as Hausman does, whether the fit would be another without the scale's weights.

        A scale that follows the spread counts the quiet rows more. That is efficient if the terms
        can follow the quantile. If they cannot, the loud rows are given up, and the share is not q.
        """
        if "scale" not in residuals.followers:
            return set()
        family = self.family

        def tested(rows: ResidualRows) -> Floats:
            return np.array([np.ones(len(rows.spread)), rows.spread])

        # The fit has already balanced the slopes along 1 / spread, so that part is taken out.
        overlaps = residuals.total(lambda rows: tested(rows) @ (rows.weights / rows.spread))
        overlaps /= residuals.total(lambda rows: rows.weights @ rows.spread**-2.0)

        def sums(rows: ResidualRows) -> Floats:
            width = (family.bandwidth or 1.0) * _unit("bandwidth", residuals, rows)
            slopes = rows.weights * (special.expit(rows.values / width) - 1 + family.q)
            terms = (tested(rows) - overlaps[:, None] / rows.spread) * slopes
            return np.array([terms.sum(axis=1), np.sum(terms**2, axis=1)])

        totals, variances = residuals.total(sums)
        return {"scale"} if np.any(totals**2 > _CLEARLY**2 * variances) else set()

    def residuals(self, type: str, data: Observations, values: Values) -> Floats | None:
        if type == "response":
            return data.y - values["mu"]
        return super().residuals(type, data, values)

    def incomparable(self, other: Declared) -> str | None:
        if isinstance(other, Quantile) and other.q == self.family.q:
            return None
        return "Quantile has a loss and no likelihood. Compare only fits of the same quantile."


class Quantile(Family, saved_as="Quantile"):
    """The q-th quantile `mu` (identity) of any numbers, with no assumed distribution.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    bandwidth : float, optional
        The width over which the corner of the loss is rounded, in the units of the response.
    scale : float, optional
        What the loss is divided by. By default both are calibrated by earlier fits, and follow
        the spread of the residuals where that varies with the covariates.
    q : float
        The probability, between 0 and 1.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_children()
    >>> res = gsm("weight ~ s(age)", rows, Quantile(0.9)).fit()
    >>> round(float((rows["weight"] < res.predict()).mean()), 1)
    0.9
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

    def _by_row(self, columns: Values) -> list[Floats]:
        """Return the bandwidth and the scale, each times any spread that it follows."""
        settings = hooks(self).calibration.items()
        return [
            (own or 1.0) * np.asarray(columns.get(SPREAD + name, 1.0)) for name, own in settings
        ]

    def logpdf(self, y: Floats, mu: Floats, **columns: Floats) -> Floats:
        (width, scale), q = self._by_row(columns), self.q
        ratio, z = width / scale, (y - mu) / width
        return (
            ratio * ((1 - q) * z - np.logaddexp(0, z))
            - np.log(width)
            - special.betaln(ratio * (1 - q), ratio * q)
        )

    def gradient(self, y: Floats, mu: Floats, **columns: Floats) -> Floats:
        width, scale = self._by_row(columns)
        return (special.expit((y - mu) / width) - 1 + self.q) / scale

    def hessian(self, y: Floats, mu: Floats, **columns: Floats) -> Floats:
        width, scale = self._by_row(columns)
        z = (y - mu) / width
        return -special.expit(z) * special.expit(-z) / (width * scale)

    def start(self, y: Floats) -> dict[str, ArrayLike]:
        return {"mu": np.quantile(y, self.q)}
