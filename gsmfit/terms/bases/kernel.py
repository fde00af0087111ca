"""What the bases share that are the leading eigenvectors of a kernel at knots (Wood 2003)."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import ClassVar

import numpy as np
from scipy.linalg import blas

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.errors import FormulaError
from gsmfit.base.threads import split
from gsmfit.data.distinct import distinct_rows
from gsmfit.design.rows import Rows
from gsmfit.terms.bases.base import Basis, BasisRequest, BasisSpec

MOST_KNOTS = 2_000
_HELD = 200_000  # kernel values at a time


def monomials(points: Floats, order: int) -> Floats:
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


def leading_eigen(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    """Return the k eigenvalues of largest size in rising order, and their vectors."""
    generic = np.cos(np.arange(len(matrix)) ** 2.0)
    if len(matrix) < max(200, 6 * k):
        values, vectors = np.linalg.eigh(matrix)
    else:
        from scipy.sparse.linalg import LinearOperator, eigsh

        half = LinearOperator(matrix.shape, partial(blas.dsymv, 1.0, matrix.T), dtype=float)
        values, vectors = eigsh(half, k, v0=generic)  # reading half the matrix is twice as fast
    leading = np.argsort(-np.abs(values))[:k]
    leading = leading[np.argsort(values[leading])]
    vectors = vectors[:, leading]
    return values[leading], vectors * np.where(generic @ vectors < 0, -1, 1)


def choose_knots(request: BasisRequest, k: int) -> Floats:
    given = [knots for knots in request.knots if knots is not None and len(knots) > 2]
    if not given:
        knots = request.distinct(
            lambda count: _spread_ranks(count, max(request.most_knots or MOST_KNOTS, 2 * k))
        )
    elif len(given) == request.dimension and len({len(own) for own in given}) == 1:
        knots = distinct_rows(np.column_stack(given))
    else:
        raise FormulaError(f"{request.label}: give equally many knots for every covariate.")
    if len(knots) < k:
        raise FormulaError(f"{request.label}: k={k} needs as many distinct points or knots.")
    return knots


@dataclass(frozen=True, eq=False)
class KernelBasis(Basis):
    """A function of the distance to each of the `knots`, mixed by `weights`, and then monomials.

    Points are centred and divided by `unit`, and columns by `sizes`. The monomials have degrees
    below `order`. A subclass gives the kernel and its `settings`.
    """

    centre: Floats
    unit: float
    knots: Floats
    order: int
    settings: tuple[float, ...]
    weights: Floats
    penalty: Floats
    sizes: Floats

    saved = "centre", "unit", "knots", "order", "settings", "weights", "penalty", "sizes"
    sorts_knots = False
    is_orthogonal: ClassVar[bool] = True  # whether the weights must annihilate the monomials
    embedding: ClassVar[int] = 0  # the dimension of the `placed` points, if it is another

    @abstractmethod
    def kernel(self, distance: Floats) -> Floats: ...

    def placed(self, x: Floats) -> Floats:
        """Return the points between which distances are measured."""
        return (x - self.centre) / self.unit

    @classmethod
    def truncated(
        cls, request: BasisRequest, order: int, settings: tuple[float, ...], k: int | None = None
    ) -> KernelBasis:
        from scipy.spatial.distance import cdist

        d, nothing = request.dimension, np.empty(0)
        n_null = math.comb(order + (cls.embedding or d) - 1, order - 1)
        k = request.size(k or n_null + (10, 30, 100)[min(d, 3) - 1], n_null + 2)
        knots = choose_knots(request, k)
        unit = float(np.ptp(knots, axis=0).max())
        basis = cls(knots.mean(axis=0), unit, knots, order, settings, nothing, nothing, nothing)
        knots = basis.placed(knots)
        basis = replace(basis, knots=knots)
        matrix, plain = basis.kernel(cdist(knots, knots)), monomials(knots, order)
        values, vectors = leading_eigen(matrix, k if cls.is_orthogonal else k - n_null)
        inside = np.eye(len(values))
        if cls.is_orthogonal:
            inside = np.linalg.qr(vectors.T @ plain, mode="complete")[0][:, n_null:]
        columns = np.hstack([vectors * values @ inside, plain])
        sizes = np.sqrt(np.mean(columns**2, axis=0))
        return replace(
            basis,
            weights=vectors @ inside,
            penalty=inside.T * values @ inside,
            sizes=np.where(sizes > 0, sizes, 1.0),
        )

    def rows(self, x: Floats) -> Rows:
        from scipy.spatial.distance import cdist

        points = self.placed(x)
        parts = split(len(x), 1 + len(x) * len(self.knots) // _HELD)
        sums = np.vstack(
            [self.kernel(cdist(points[own], self.knots)) @ self.weights for own in parts]
        )
        return Rows.dense(np.hstack([sums, monomials(points, self.order)]) / self.sizes)

    def spec(self) -> BasisSpec:
        return scaled_spec(self.penalty, self.sizes)


def scaled_spec(penalty: Floats, sizes: Floats) -> BasisSpec:
    """Return the spec of penalized columns and then free ones, each divided by its size."""
    k, rank = len(sizes), len(penalty)
    whole = np.zeros((k, k))
    whole[:rank, :rank] = penalty / np.outer(sizes[:rank], sizes[:rank])
    return BasisSpec(np.eye(k), whole, np.eye(k)[:, rank:])
