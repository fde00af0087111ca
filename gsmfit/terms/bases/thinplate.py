"""Thin plate regression splines (Wood 2003)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.sparse.linalg import eigsh

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.errors import FormulaError
from gsmfit.data.distinct import distinct_rows
from gsmfit.data.frame import Frame
from gsmfit.data.reductions import stack
from gsmfit.design.rows import Rows
from gsmfit.terms.bases.base import Basis, BasisRequest, Shape
from gsmfit.terms.bases.radial import RadialSums, radial

MOST_KNOTS = 2_000


def _monomials(points: Floats, order: int) -> Floats:
    """Return those of degree below `order`, the constant first."""
    d = points.shape[1]
    powers = [np.vander(x, order, increasing=True) for x in points.T]
    wanted = [own[::-1] for own in product(range(order), repeat=d) if sum(own) < order]
    return np.column_stack([math.prod(powers[j][:, own[j]] for j in range(d)) for own in wanted])


def _spread_ranks(count: int, most: int) -> Ints:
    """Pick ranks evenly, with a low-discrepancy jitter so that no grid aliases with them."""
    if count <= most:
        return np.arange(count)
    jitter = np.arange(most) * (math.sqrt(5) - 1) / 2 % 1
    return np.unique(((np.arange(most) + jitter) * count / most).astype(int))


def _leading_eigen(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    """Return the k eigenvalues of largest size in rising order, and their vectors."""
    generic = np.cos(np.arange(len(matrix)) ** 2.0)
    if len(matrix) < max(200, 6 * k):
        values, vectors = np.linalg.eigh(matrix)
    else:
        values, vectors = eigsh(matrix, k, v0=generic)
    leading = np.argsort(-np.abs(values))[:k]
    leading = leading[np.argsort(values[leading])]
    vectors = vectors[:, leading]
    return values[leading], vectors * np.where(generic @ vectors < 0, -1, 1)


def _choose_knots(request: BasisRequest, k: int) -> Floats:
    given = [knots for knots in request.knots if knots is not None and len(knots) > 2]
    if not given:
        knots = request.distinct(lambda count: _spread_ranks(count, max(MOST_KNOTS, 2 * k)))
    elif len(given) == request.dimension and len({len(own) for own in given}) == 1:
        knots = distinct_rows(np.column_stack(given))
    else:
        raise FormulaError(f"{request.label}: give equally many knots for every covariate.")
    if len(knots) < k:
        raise FormulaError(f"{request.label}: k={k} needs as many distinct points or knots.")
    return knots


@dataclass(frozen=True, eq=False)
class ThinPlateSpline(Basis, bs=("tp",), saved_as="thin plate spline"):
    """Radial functions at `knots`, mixed by `weights`, and then the unpenalized monomials.

    Points are first centred and divided by `unit`. Each column is divided by its entry of `sizes`.
    """

    centre: Floats
    unit: float
    knots: Floats
    order: int
    weights: Floats
    penalty: Floats
    sizes: Floats

    saved = "centre", "unit", "knots", "order", "weights", "penalty", "sizes"
    sorts_knots = False

    @classmethod
    def build(cls, request: BasisRequest) -> ThinPlateSpline:
        d = request.dimension
        order = request.m[0] if request.m else max(2, (d + 1) // 2 + 1)
        if 2 * order <= d or len(request.m or ()) > 1:
            raise FormulaError(f"{request.label}: m must be one number above {d / 2:g} here.")
        n_null = math.comb(order + d - 1, d)
        k = request.size(n_null + (8, 27, 100)[min(d, 3) - 1], n_null + 1)
        knots = _choose_knots(request, k)
        centre = np.mean([[v.mean for v in own] for own in request.covariates], axis=0)
        unit = float(np.ptp(knots, axis=0).max())
        knots = (knots - centre) / unit
        values, vectors = _leading_eigen(radial(knots, knots, order, unit), k)
        # The weights must be orthogonal to the monomials.
        complete = np.linalg.qr(vectors.T @ _monomials(knots, order), mode="complete")[0]
        inside = complete[:, n_null:][:, ::-1]
        penalty = (inside.T * values) @ inside
        basis = cls(centre, unit, knots, order, vectors @ inside, penalty, np.ones(k))
        sizes = np.sqrt(basis._mean_squares(request))
        return replace(basis, sizes=np.where(sizes > 0, sizes, 1.0))

    def _mean_squares(self, request: BasisRequest) -> Floats:
        """Return those of the columns over the rows, for which a full set of knots can stand."""
        if len(self.knots) >= 0.9 * MOST_KNOTS and request.sample.size > MOST_KNOTS:
            return np.mean(self._evaluate(self.knots) ** 2, axis=0)

        def squares(frame: Frame) -> Floats:
            points = np.vstack([stack(own, frame) for own in request.covariates])
            return np.square(self._evaluate((points - self.centre) / self.unit)).sum(axis=0)

        count = request.sample.size * len(request.covariates)
        return request.sample.frames.total(squares) / count

    @cached_property
    def _sums(self) -> RadialSums:
        return RadialSums(self.knots, self.weights, self.order, self.unit)

    def _evaluate(self, points: Floats) -> Floats:
        return np.hstack([self._sums(points), _monomials(points, self.order)])

    def rows(self, x: Floats) -> Rows:
        return Rows.dense(self._evaluate((x - self.centre) / self.unit) / self.sizes)

    def shape(self) -> Shape:
        k, rank = len(self.sizes), len(self.penalty)
        penalty = np.zeros((k, k))
        penalty[:rank, :rank] = self.penalty / np.outer(self.sizes[:rank], self.sizes[:rank])
        return Shape(np.eye(k), penalty, np.eye(k)[:, rank:])
