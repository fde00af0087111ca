"""Cubic regression splines, parameterized by their values at the knots (Wood 2017, 5.3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import FormulaError, warn
from gsmfit.design.rows import Rows
from gsmfit.terms.bases.base import Basis, BasisRequest, BasisSpec


def quantile_knots(request: BasisRequest, k: int) -> Floats:
    """Return k knots spread evenly through the distinct values and any ends that were given."""
    ends = request.limits()
    sizes: list[int] = []

    def neighbours(count: int) -> Floats:
        # The given ends may add a value on either side, which shifts the ranks by up to one.
        sizes.append(count)
        near = np.linspace(0, count - 1, k).astype(int)[:, None] + np.arange(-2, 4)
        return np.unique(np.clip(near, 0, count - 1))

    values = request.distinct(neighbours)[:, 0]
    ranks = neighbours(sizes[0])
    if ends[0] < values[0]:
        values, ranks = np.append(ends[0], values), np.append(-1, ranks)
    if ends[1] > values[-1]:
        values, ranks = np.append(values, ends[1]), np.append(ranks, ranks[-1] + 1)
    return np.interp(np.linspace(ranks[0], ranks[-1], k), ranks, values)


@dataclass(frozen=True, eq=False)
class CubicSpline(Basis, bs=("cr", "cc"), saved_as="cubic spline"):
    """A natural or periodic cubic spline whose penalty is its integrated squared curvature.

    The raw columns are the value and the second derivative at each knot, of which a point needs
    four.
    """

    knots: Floats
    periodic: bool

    saved = "knots", "periodic"
    holds_values = True

    @classmethod
    def build(cls, request: BasisRequest) -> CubicSpline:
        periodic = request.bs == "cc"
        return cls(cls._knots(request, 3 + periodic), periodic)

    @staticmethod
    def _knots(request: BasisRequest, least: int) -> Floats:
        request.only_covariate()
        if request.m not in (None, (2,)) and not request.as_mgcv:
            warn(
                f"{request.label}: as in mgcv, this basis ignores m and penalizes curvature. For "
                'another order use bs="ps" or "cp".'
            )
        given = request.knots[0]
        if given is None or len(given) == 2:
            return quantile_knots(request, request.size(10, least))
        if len(given) < least or request.k not in (None, len(given)):
            raise FormulaError(
                f"{request.label}: give k knots, at least {least}, or just the two ends."
            )
        return given

    def _standard(self, x: Floats) -> Floats:
        return (x - self.knots[0]) / (self.knots[-1] - self.knots[0])

    def rows(self, x: Floats) -> Rows:
        knots, points = self._standard(self.knots), self._standard(x[:, 0])
        if self.periodic:
            points = points % 1.0
        span = np.clip(np.searchsorted(knots, points, "right") - 1, 0, len(knots) - 2)
        gap = np.diff(knots)[span]
        right = (points - knots[span]) / gap
        values = np.empty((len(points), 4))
        for column, share in ((0, 1 - right), (2, right)):
            inside = np.clip(share, 0, 1)  # beyond the ends, follow the tangent
            values[:, column] = share
            values[:, column + 1] = (inside**2 * (3 * share - 2 * inside) - share) * gap**2 / 6
        return Rows(2 * span[:, None].astype(np.int32), values, (4,), 2 * len(knots))

    def spec(self) -> BasisSpec:
        knots = self._standard(self.knots)
        count = len(knots)
        k = count - self.periodic
        at_knots = np.eye(k)[np.arange(count) % k]
        # A continuous slope ties the second derivatives δ to the values β by Bδ = Dβ.
        gaps, left, right = np.diff(knots)[:, None], at_knots[:-1], at_knots[1:]
        d = -(right - left).T @ ((right - left) / gaps)
        b = left.T @ (gaps * (2 * left + right)) / 6 + right.T @ (gaps * (left + 2 * right)) / 6
        free = slice(None) if self.periodic else slice(1, -1)
        curvature = np.zeros((k, k))
        curvature[free] = np.linalg.solve(b[free, free], d[free])
        to_raw = np.stack([at_knots, at_knots @ curvature], axis=1).reshape(2 * count, k)
        null = np.vander(knots[:k], 1 if self.periodic else 2, increasing=True)
        return BasisSpec(to_raw, d[free].T @ curvature[free], null)
