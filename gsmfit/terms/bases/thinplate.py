"""Thin plate regression splines (Wood 2003)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import eigsh

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.errors import FormulaError
from gsmfit.base.threads import split
from gsmfit.design.rows import Rows
from gsmfit.formula.sample import distinct_rows
from gsmfit.terms.bases.base import BasisRequest, Shape

MOST_KNOTS = 2_000
_TABLE_FROM = 2_000_000  # rows × knots, from which one covariate is worth prefix sums


def _radial(points: Floats, knots: Floats, order: int) -> Floats:
    """Return the Green's function η(‖x − knot‖) of the penalty, with its constant."""
    d = points.shape[1]
    squared = np.square(points[:, :1] - knots[:, 0])
    for j in range(1, d):
        squared += np.square(points[:, j : j + 1] - knots[:, j])
    if d % 2:
        values = np.sqrt(squared)
        size = math.gamma(d / 2 - order) / (
            4**order * math.pi ** (d / 2) * math.factorial(order - 1)
        )
    else:
        values = np.log(squared + 1e-300)
        factorials = math.factorial(order - 1) * math.factorial(order - d // 2)
        size = (-1) ** (order + 1 + d // 2) / (4**order * math.pi ** (d / 2) * factorials)
    for _ in range((2 * order - d) // 2):
        values *= squared
    values *= size
    return values


def _monomials(points: Floats, order: int) -> Floats:
    powers = [p for p in product(range(order), repeat=points.shape[1]) if sum(p) < order]
    return np.column_stack(
        [np.prod(points**p, axis=1) for p in map(np.array, sorted(powers, key=sum))]
    )


def _spread_ranks(count: int, most: int) -> Ints:
    """Pick ranks evenly, with a low-discrepancy jitter so that no grid aliases with them."""
    if count <= most:
        return np.arange(count)
    jitter = np.arange(most) * (math.sqrt(5) - 1) / 2 % 1
    return np.unique(((np.arange(most) + jitter) * count / most).astype(int))


def _leading_eigen(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    if len(matrix) < max(200, 6 * k):
        values, vectors = np.linalg.eigh(matrix)
    else:
        values, vectors = eigsh(matrix, k, v0=np.cos(np.arange(len(matrix)) ** 2.0))
    leading = np.argsort(-np.abs(values))[:k]
    vectors = vectors[:, leading]
    return values[leading], vectors * np.where(
        np.cos(np.arange(len(matrix)) ** 2.0) @ vectors < 0, -1, 1
    )


@dataclass(frozen=True, eq=False)
class ThinPlateSpline:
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

    is_partition_of_unity = False

    @classmethod
    def build(cls, request: BasisRequest) -> ThinPlateSpline:
        d = request.dimension
        order = request.m[0] if request.m else max(2, (d + 1) // 2 + 1)
        if 2 * order <= d or len(request.m or ()) > 1:
            raise FormulaError(f"{request.label}: m must be one number above {d / 2:g} here.")
        n_null = math.comb(order + d - 1, d)
        k = request.size(n_null + (8, 27, 100)[min(d, 3) - 1], n_null + 1)
        knots = cls._knots(request, k)
        centre = np.mean([[v.mean for v in own] for own in request.covariates], axis=0)
        unit = float(np.ptp(knots, axis=0).max())
        knots = (knots - centre) / unit
        values, vectors = _leading_eigen(_radial(knots, knots, order), k)
        # The weights must be orthogonal to the monomials.
        inside = linalg.qr(vectors.T @ _monomials(knots, order))[0][:, n_null:]
        basis = cls(
            centre, unit, knots, order, vectors @ inside, (inside.T * values) @ inside, np.ones(k)
        )
        sizes = np.sqrt(np.mean(basis._evaluate(knots) ** 2, axis=0))
        return replace(basis, sizes=np.where(sizes > 0, sizes, 1.0))

    @staticmethod
    def _knots(request: BasisRequest, k: int) -> Floats:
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

    def rows(self, x: Floats) -> Rows:
        return Rows.dense(self._evaluate((x - self.centre) / self.unit) / self.sizes)

    def _evaluate(self, points: Floats) -> Floats:
        work = len(points) * len(self.knots)
        if points.shape[1] == 1 and self.order <= 2 and work > _TABLE_FROM:
            radial = self._by_prefix_sums(points[:, 0])
        else:
            radial = np.vstack(
                [
                    _radial(points[some], self.knots, self.order) @ self.weights
                    for some in split(len(points), 1 + work // 60_000)
                ]
            )
        return np.hstack([radial, _monomials(points, self.order)])

    def _by_prefix_sums(self, x: Floats) -> Floats:
        """In one dimension Σ wⱼ|x − tⱼ|ᵖ is a polynomial between knots, with tabulated coefficients."""
        power, knots = 2 * self.order - 1, self.knots[:, 0]
        size = _radial(np.ones((1, 1)), np.zeros((1, 1)), self.order).item()
        below = np.searchsorted(knots, x)
        out = np.zeros((len(x), self.weights.shape[1]))
        for j in range(power + 1):
            terms = size * math.comb(power, j) * (-knots[:, None]) ** j * self.weights
            sums = np.vstack([np.zeros_like(terms[0]), np.cumsum(terms, axis=0)])
            out = out * x[:, None] + (2 * sums - sums[-1])[below]
        return out

    def shape(self) -> Shape:
        k, rank = len(self.sizes), len(self.penalty)
        penalty = np.zeros((k, k))
        penalty[:rank, :rank] = self.penalty / np.outer(self.sizes[:rank], self.sizes[:rank])
        return Shape(np.eye(k), penalty, np.eye(k)[:, rank:])
