"""A Gaussian mean, whose log-likelihood is known everywhere after one pass over the rows."""

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.differences import GRADIENT_STEP
from gsmfit.likelihood.interface import Point
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.rowwise import RowLikelihood

_MOST_CANCELLATION = 1e4  # in the residual sum of squares, beyond which the rows are read again


class QuadraticLikelihood(RowLikelihood):
    """ℓ = c − n·log σ − R/2, where R is the residual sum of squares in units of σ²."""

    _known: Point | None = None  # what the last pass found, which only spares work

    @staticmethod
    def suits(linked: Linked) -> bool:
        is_normal = linked.has_normal_errors
        return is_normal and linked.dispersion is not None and linked.straight

    @property
    def gains_by_pilot(self) -> bool:
        return False

    def _measure(self, x: Floats, scales: Floats) -> Point:
        if self._known and (point := self._inferred(x, scales, self._known)):
            return point
        point = super()._measure(x, scales)
        self._known = point if point.is_finite else self._known
        return point

    def _inferred(self, x: Floats, scales: Floats, known: Point) -> Point | None:
        assert known.hessian is not None and known.information is not None
        step, log_ratio = x[:-1] - known.x[:-1], x[-1] - known.x[-1]
        slope, before = known.gradient[:-1] - known.hessian @ step, known.gradient[-1] + self.nobs
        squares, shrink = before - step @ (known.gradient[:-1] + slope), np.exp(-2 * log_ratio)
        # A σ far from the residuals' size has cost digits in `before` too.
        terms = before + self.nobs + known.hessian.diagonal() @ step**2
        if not (
            terms < _MOST_CANCELLATION * min(squares, self.nobs) and np.isfinite(shrink * squares)
        ):
            return None
        value = known.value + (before - shrink * squares) / 2 - self.nobs * log_ratio
        gradient = shrink * np.append(slope, squares)
        # The forward difference that a pass takes, so that both ways lead through the same steps.
        h = GRADIENT_STEP * scales[-1]
        by_scale = -np.expm1(-2 * h) / h * gradient[:, None]
        gradient[-1] -= self.nobs
        hessian = known.hessian.scaled(shrink)
        return Point(x, value, gradient, scales, hessian, by_scale, shrink * known.information)
