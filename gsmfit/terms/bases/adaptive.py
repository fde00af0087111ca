"""Adaptive P-splines, whose penalty varies along the covariate (Wood 2017, 5.3.5)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import FormulaError
from gsmfit.design.rows import Rows
from gsmfit.terms.bases.base import Basis, BasisRequest, BasisSpec
from gsmfit.terms.bases.pspline import PSpline


def _weights(size: int, count: int) -> Floats:
    """Return `count` smooth weights for each of `size` differences."""
    from scipy import interpolate

    x = np.arange(1, size + 1) / (size + 2)
    if count <= 2:
        return np.column_stack([np.ones(size), x])[:, :count]
    degree, margin = min(count - 1, 3), 0.001 * np.ptp(x)
    step = (np.ptp(x) + 2 * margin) / (count - degree)
    knots = x[0] - margin + step * np.arange(-degree, count + 1)
    return interpolate.BSpline.design_matrix(x, knots, degree).toarray()


@dataclass(frozen=True, eq=False)
class AdaptiveSpline(Basis, bs=("ad",), saved_as="adaptive P-spline"):
    """Cubic B-splines, with `count` penalties on their weighted second differences."""

    knots: Floats
    count: int

    saved = "knots", "penalty_count"
    is_partition_of_unity = True

    @classmethod
    def build(cls, request: BasisRequest) -> AdaptiveSpline:
        k, count = request.size(40, 5), max((request.m or (5,))[0], 1)
        if count >= k - 2:
            raise FormulaError(
                f"{request.label}: {count} penalties need a k above {count + 2}. Lower m."
            )
        return cls(PSpline.open(replace(request, k=k, m=None)).knots, count)

    @property
    def _spline(self) -> PSpline:
        return PSpline(self.knots, 3, 2, False)

    def rows(self, x: Floats) -> Rows:
        return self._spline.rows(x)

    def spec(self) -> BasisSpec:
        plain = self._spline.spec()
        differences = np.diff(plain.to_raw, 2, axis=0)
        weights = _weights(len(differences), self.count)
        return plain._replace(parts=tuple(differences.T * own @ differences for own in weights.T))
