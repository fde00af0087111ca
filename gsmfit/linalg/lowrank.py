"""A structured matrix plus a term of low rank, with its implicit inverse and traces."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.interface import Factorization, Links, NotPositiveDefinite, Symmetric


@dataclass(frozen=True, eq=False)
class LowRankUpdate:
    """The matrix `base + vectors · diag(weights) · vectorsᵀ`."""

    base: BlockMatrix
    vectors: Floats
    weights: Floats

    @property
    def size(self) -> int:
        return self.base.size

    def __matmul__(self, x: Floats) -> Floats:
        return self.base @ x + self.vectors @ (self.weights * (x.T @ self.vectors)).T

    def diagonal(self) -> Floats:
        return self.base.diagonal() + self._added_diagonal

    @cached_property
    def _added_diagonal(self) -> Floats:
        return np.einsum("ij,ij,j->i", self.vectors, self.vectors, self.weights)

    def scaled(self, factor: float) -> LowRankUpdate:
        return LowRankUpdate(self.base.scaled(factor), self.vectors, self.weights * factor)

    def to_array(self) -> Floats:
        return self.base.to_array() + (self.vectors * self.weights) @ self.vectors.T

    def squared_form(self, x: Floats) -> Floats:
        blocks = self.base.plus_diagonal(self._added_diagonal).blocks
        own = self.vectors[self.base.layout.spans[0]]
        blocks[0, 0] = (self.base.corner + (own * self.weights) @ own.T)[None]
        return BlockMatrix(self.base.layout, blocks).squared_form(x)


def add_low_rank(base: Symmetric, vectors: Floats, weights: Floats) -> Symmetric:
    """Return `base + vectors · diag(weights) · vectorsᵀ` without forming it."""
    if not len(weights):
        return base
    if isinstance(base, LowRankUpdate):
        vectors, weights = np.hstack([base.vectors, vectors]), np.append(base.weights, weights)
        base = base.base
    assert isinstance(base, BlockMatrix)
    return LowRankUpdate(base, vectors, weights)


class WoodburyFactor:
    """The implicit inverse of A₀ + PΣPᵀ from a factorization of A₀.

    This is the paper's A₀⁻¹ − MA⁻¹N, with its middle matrix made symmetric by absorbing |Σ|
    into P, so that only the signs of Σ remain.
    """

    def __init__(self, base: Factorization, vectors: Floats, weights: Floats) -> None:
        used = weights != 0
        self._base = base
        self._signs = np.sign(weights[used])
        self._vectors = vectors[:, used] * np.sqrt(np.abs(weights[used]))
        self._solved = base.solve(self._vectors)
        self._gram = self._vectors.T @ self._solved
        values, rotation = np.linalg.eigh(np.diag(self._signs) + self._gram)
        # By Haynsworth's inertia formula the sum is positive definite just when the signs agree.
        if not np.array_equal(np.sign(values), np.sort(self._signs)):
            raise NotPositiveDefinite("The low-rank term makes the matrix indefinite.")
        self._columns, self._weights = self._solved @ rotation, -1 / values
        self.logdet = base.logdet + float(np.log(np.abs(values)).sum())

    def solve(self, b: Floats) -> Floats:
        return self._base.solve(b) + self._columns @ (self._weights * (b.T @ self._columns)).T

    def draw(self, z: Floats) -> Floats:
        start = self._base.draw(z)
        return start + self._solved @ (self._root_correction @ (self._vectors.T @ start))

    @cached_property
    def _root_correction(self) -> Floats:
        """The T for which (I + A₀⁻¹PTPᵀ)G is a root of the inverse, if G is one of A₀⁻¹."""
        values, rotation = np.linalg.eigh(self._gram)
        root = rotation * np.sqrt(np.maximum(values, 0))
        values, rotation = np.linalg.eigh(root.T @ (self._signs[:, None] * root))
        signed = (self._signs[:, None] * root) @ rotation
        # (1 + x)^(-1/2) = 1 − x/2 + x²·(r + 2)/(2r(r + 1)²) with r = √(1 + x): no division by x.
        r = np.sqrt(np.maximum(1 + values, 1e-300))
        return (signed * ((r + 2) / (2 * r * (r + 1) ** 2))) @ signed.T - np.diag(self._signs) / 2

    def selected_inverse(self) -> Symmetric:
        return add_low_rank(self._base.selected_inverse(), self._columns, self._weights)

    def variances(self) -> Floats:
        return self._variances

    @cached_property
    def _variances(self) -> Floats:
        return self._base.variances() + np.einsum(
            "ij,ij,j->i", self._columns, self._columns, self._weights
        )

    def inverse_at(self, links: Links) -> Floats:
        added = (self._columns[links.rows] * self._columns[links.columns]) @ self._weights
        return self._base.inverse_at(links) + added
