"""P-splines whose knots follow the data, for a skewed covariate.

Their penalty is on differences between neighbouring coefficients, so the curve may bend faster
where the data are dense. What it leaves free is a line in the covariate's rank, roughly.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gsmfit.terms.bases.base import BasisRequest
from gsmfit.terms.bases.cubic import quantile_knots
from gsmfit.terms.bases.pspline import PSpline


@dataclass(frozen=True, eq=False)
class QuantilePSpline(PSpline, bs=("qp",), saved_as="P-spline at quantiles"):
    @classmethod
    def build(cls, request: BasisRequest) -> PSpline:
        even = cls.open(request)
        if request.knots[0] is not None and len(request.knots[0]) > 2:
            return even
        inner, steps = (
            quantile_knots(request, len(even.knots) - 2 * even.degree),
            np.arange(1, even.degree + 1),
        )
        before, after = (
            inner[0] - (inner[1] - inner[0]) * steps,
            inner[-1] + (inner[-1] - inner[-2]) * steps,
        )
        return replace(even, knots=np.concatenate([before[::-1], inner, after]))
