"""B-splines whose penalties are integrated squared derivatives (Wood 2017, Stat. Comput. 27)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import FormulaError
from gsmfit.design.rows import Rows
from gsmfit.terms.bases.base import Basis, BasisRequest, BasisSpec
from gsmfit.terms.bases.pspline import PSpline


def _knots(request: BasisRequest, degree: int) -> Floats:
    """Of four given knots, the inner two bound the even spacing, and the outer two the penalty."""
    given, evenly = request.knots[0], replace(request, m=(degree - 1, 1))
    if given is None or len(given) != 4 or request.size(10, degree + 1) + degree == 3:
        return PSpline.open(evenly).knots
    request.limits()
    inner = np.linspace(given[1], given[2], request.size(10, degree + 3) - degree - 1)
    outer = (inner[1] - inner[0]) * np.arange(degree + 1)
    return np.concatenate([given[0] - outer[::-1], inner, given[3] + outer])


@dataclass(frozen=True, eq=False)
class BSpline(Basis, bs=("bs",), saved_as="B-spline"):
    """There is a penalty on the derivative of each of the `orders`."""

    knots: Floats
    degree: int
    orders: tuple[int, ...]

    saved = "knots", "degree", "orders"
    is_partition_of_unity = True

    @classmethod
    def build(cls, request: BasisRequest) -> BSpline:
        degree, *orders = request.m or (3,)
        orders = list(dict.fromkeys(orders)) or [degree - 1]
        if degree < 1 or max(orders) > degree or (orders[1:] and request.in_tensor):
            raise FormulaError(
                f"{request.label}: m is a degree from 1, and then the orders of the penalized "
                "derivatives, up to that degree. A margin takes one order."
            )
        return cls(_knots(request, degree), degree, tuple(orders))

    def rows(self, x: Floats) -> Rows:
        return PSpline(self.knots, self.degree, 0, False).rows(x)

    def spec(self) -> BasisSpec:
        from scipy import interpolate

        knots = (self.knots - self.knots[0]) / np.ptp(self.knots)
        identity, inner = np.eye(len(knots) - self.degree - 1), knots[self.degree : -self.degree]
        nodes, weights = np.polynomial.legendre.leggauss(self.degree + 1)
        halves = np.diff(inner)[:, None] / 2
        x, weights = (inner[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()
        splines = interpolate.BSpline(knots, identity, self.degree)
        parts = [splines(x, order).T * weights @ splines(x, order) for order in self.orders]
        powers = np.vander(2 * x - 1, self.degree + 1, increasing=True)
        null = np.linalg.lstsq(splines(x), powers, rcond=None)[0][:, : min(self.orders)]
        penalty = np.sum([own / np.abs(own).max() for own in parts], axis=0)
        return BasisSpec(
            identity, penalty, null, tuple(parts) * (len(parts) > 1), np.ones(len(identity))
        )
