"""P-splines: B-splines with a difference penalty (Eilers and Marx 1996)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled, uint64
from gsmfit.base.errors import FormulaError
from gsmfit.design.rows import Rows
from gsmfit.terms.bases.base import Basis, BasisRequest, BasisSpec


@compiled
def _de_boor(x: Floats, knots: Floats, starts: Ints, values: Floats, run: tuple[int, ...]) -> None:
    """Write each point's non-zero B-splines, continued as straight lines beyond the ends."""
    degree = len(run) - 1  # which the compiler knows, so that it unrolls the loops
    last = len(knots) - degree - 2
    low, high = knots[degree], knots[last + 1]
    inverse_gaps = np.empty((degree + 1, len(knots)))  # divisions would be most of the cost
    for order in range(1, degree + 1):
        for right in range(order, len(knots)):
            inverse_gaps[order, right] = 1.0 / (knots[right] - knots[right - order])
    density = (last + 1 - degree) / (high - low)
    for i in range(uint64(len(x))):
        inside = min(max(x[i], low), high)
        span = min(degree + int((inside - low) * density), last)
        while span > degree and knots[uint64(span)] > inside:
            span -= 1
        while span < last and knots[uint64(span + 1)] <= inside:
            span += 1
        starts[i, 0] = span - degree
        values[i, 0] = 1.0
        for order in range(1, degree + 1):
            # Moving only the last argument of the blossom traces the tangent.
            at = inside + degree * (x[i] - inside) if order == degree else inside
            carried = 0.0
            for j in range(order):
                end = uint64(span + j + 1)
                left, right = knots[uint64(span + j + 1 - order)], knots[end]
                share = values[i, j] * inverse_gaps[order, end]
                values[i, j] = carried + (right - at) * share
                carried = (at - left) * share
            values[i, order] = carried


def _orders(request: BasisRequest) -> tuple[int, int]:
    """Return the degree and the order of the differences, reading `m` as mgcv does."""
    if request.m is None:
        return 2 if request.k == 3 else 3, 2  # three B-splines cannot be cubic
    return request.m[0] + 1, request.m[-1]


@lru_cache(maxsize=8)
def _spec(n_raw: int, wrapped: int, order: int, periodic: bool) -> BasisSpec:
    """Most smooths of a model have the same, so it is shared and read-only."""
    k = n_raw - wrapped
    identity = np.eye(k)
    if periodic:
        differences = np.diff(identity[np.arange(k + order) % k], order, axis=0)
        null = np.ones((k, 1))
    else:
        differences = np.diff(identity, order, axis=0)
        null = np.vander(np.linspace(-1, 1, k), order, increasing=True)
    arrays = (
        identity[np.arange(n_raw) % k],
        differences.T @ differences,
        null[:, :order],
        np.ones(k),
    )
    for own in arrays:
        own.flags.writeable = False
    return BasisSpec(*arrays[:3], constant=arrays[3])


@dataclass(frozen=True, eq=False)
class PSpline(Basis, bs=("ps", "cp"), saved_as="p-spline"):
    """B-splines on `knots`, which include the `degree` outer ones at each end."""

    knots: Floats
    degree: int
    order: int
    periodic: bool

    saved = "knots", "degree", "order", "periodic"
    is_partition_of_unity = True

    @classmethod
    def build(cls, request: BasisRequest) -> PSpline:
        return cls.cyclic(request) if request.bs == "cp" else cls.open(request)

    @classmethod
    def open(cls, request: BasisRequest) -> PSpline:
        degree, order = _orders(request)
        (low, high), given = request.limits(), request.knots[0]
        k = request.size(10, max(degree, order) + 1)
        if given is not None and len(given) > 2:
            if len(given) != k + degree + 1:
                raise FormulaError(
                    f"{request.label}: with k={k} give {k + degree + 1} knots, or the two ends."
                )
            return cls(given, degree, order, False)
        margin = 0.001 * (high - low)
        step = (high - low + 2 * margin) / (k - degree)
        return cls(low - margin + step * np.arange(-degree, k + 1), degree, order, False)

    @classmethod
    def cyclic(cls, request: BasisRequest) -> PSpline:
        degree, order = _orders(request)
        (low, high), inner = request.limits(), request.knots[0]
        k = request.size(10, max(degree, order) + 1)
        if inner is None or len(inner) == 2:
            inner = np.linspace(low, high, k + 1)
        elif len(inner) != k + 1:
            raise FormulaError(
                f"{request.label}: with k={k} give {k + 1} knots, or just the two ends."
            )
        before, after = inner[-degree - 1 : -1] - (high - low), inner[1 : degree + 1] + (high - low)
        return cls(np.concatenate([before, inner, after]), degree, order, True)

    @property
    def _n_raw(self) -> int:
        return len(self.knots) - self.degree - 1

    def rows(self, x: Floats) -> Rows:
        points = np.array(x[:, 0])
        if self.periodic:
            low, high = self.knots[self.degree], self.knots[-self.degree - 1]
            points = low + (points - low) % (high - low)
        starts, values = np.empty((len(x), 1), np.int32), np.empty((len(x), self.degree + 1))
        _de_boor(points, np.array(self.knots), starts, values, (0,) * (self.degree + 1))
        return Rows(starts, values, (self.degree + 1,), self._n_raw)

    def spec(self) -> BasisSpec:
        return _spec(self._n_raw, self.degree * self.periodic, self.order, self.periodic)
