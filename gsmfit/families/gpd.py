"""The generalized Pareto distribution."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.base import Family
from gsmfit.families.gev import from_reduced, reduced
from gsmfit.families.links import Link
from gsmfit.families.observations import Values
from gsmfit.families.special import log1p_ratio_slope
from gsmfit.families.univariate import SpecialHooks, bound_in, check_bound, columns_among


class _Hooks(SpecialHooks["GPD"]):
    @property
    def ends(self) -> tuple[float, float]:
        threshold = self.family.threshold
        return -np.inf if isinstance(threshold, str) else threshold, np.inf


class GPD(Family, saved_as="GPD"):
    """Values above a threshold, with scale `sigma` (log) and shape `xi` (logit, −1 to 1).

    Above zero the tail is heavy, and below it ends.

    Parameters
    ----------
    threshold : float or str
        A number, or a column.
    link : str or Link, optional
        The link of `sigma`.
    xi : float, optional
        Fixes the shape.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_weather().query("precipitation > 10")
    >>> res = gsm("precipitation ~ 1", rows, GPD(10)).fit()
    >>> list(res.parameters())
    ['sigma', 'xi']
    """

    parameters = {"sigma": "log", "xi": "logit(-1, 1)"}
    _hooks = _Hooks

    def __init__(
        self, threshold: float | str = 0, link: str | Link | None = None, **fixed: float | None
    ) -> None:
        super().__init__(link, **fixed)
        self.threshold, self.columns = check_bound("threshold", threshold), columns_among(threshold)
        self.support = f"values from the threshold, {threshold!r}, up. Leave out the rows below it"

    def __repr__(self) -> str:
        return (
            super()
            .__repr__()
            .replace("(", f"(threshold={self.threshold!r}, ", 1)
            .replace(", )", ")")
        )

    def _excess(self, y: Floats | float, values: Values) -> Floats:
        return y - bound_in(self.threshold, values)

    def in_support(self, y: Floats, /, **columns: Floats) -> Bools:
        return self._excess(y, columns) >= 0

    def logsf(self, y: Floats, sigma: Floats, xi: Floats, **columns: Floats) -> Floats:
        return -reduced(np.maximum(self._excess(y, columns), 0) / sigma, xi)

    def logpdf(self, y: Floats, sigma: Floats, xi: Floats, **columns: Floats) -> Floats:
        return (1 + xi) * self.logsf(y, sigma, xi, **columns) - np.log(sigma)

    def gradient(
        self, y: Floats, sigma: Floats, xi: Floats, **columns: Floats
    ) -> tuple[Floats, Floats]:
        z = self._excess(y, columns) / sigma
        by_xi = -reduced(z, xi) - (1 + xi) * z**2 * log1p_ratio_slope(xi * z)
        return (z - 1) / ((1 + xi * z) * sigma), by_xi

    def start(self, y: Floats, /, **columns: Floats) -> dict[str, ArrayLike]:
        excess, xi = self._excess(y, columns), self.fixed.get("xi", 0.1)
        return {"sigma": max(excess.mean(), -1.5 * xi * excess.max()), "xi": xi}

    def mean(self, sigma: Floats, xi: Floats, **columns: Floats) -> Floats:
        return sigma / (1 - xi) - self._excess(0.0, columns)

    def variance(self, sigma: Floats, xi: Floats) -> Floats:
        return np.where(xi < 0.5, sigma**2 / ((1 - xi) ** 2 * (1 - 2 * xi)), np.inf)

    def cdf(self, y: Floats, sigma: Floats, xi: Floats, **columns: Floats) -> Floats:
        return -np.expm1(self.logsf(y, sigma, xi, **columns))

    def sample(
        self, rng: np.random.Generator, sigma: Floats, xi: Floats, **columns: Floats
    ) -> Floats:
        return sigma * from_reduced(rng.exponential(size=len(sigma)), xi) - self._excess(
            0.0, columns
        )
