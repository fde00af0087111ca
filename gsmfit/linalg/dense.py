"""The dense back end: LAPACK's Cholesky factorization."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from gsmfit.base.arrays import Floats, Ints
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.interface import Links, NotPositiveDefinite


def cholesky_inverse(lower: Floats) -> Floats:
    """Return (LLᵀ)⁻¹ for a lower triangle L with zeros above it."""
    if not lower.size:
        return lower
    half, _ = lapack.dpotri(lower, lower=1)
    whole = np.add(half, half.T, order="C")
    whole.reshape(-1)[:: len(whole) + 1] = half.diagonal()
    return whole


def eigh(matrix: Floats) -> tuple[Floats, Floats]:
    """Do as NumPy's, whose wrapping takes longer than a small matrix does."""
    if len(matrix) < 2:
        return matrix.diagonal().copy(), np.ones(matrix.shape)
    values, vectors, failed = lapack.dsyevd(matrix, lower=1)
    if failed:
        raise np.linalg.LinAlgError("The eigenvalues did not converge.")
    return values, vectors


class DenseFactor:
    """The Cholesky factor of `matrix + diag(shift)`."""

    def __init__(self, matrix: Floats, shift: Floats) -> None:
        shifted = matrix.copy()
        shifted.reshape(-1)[:: len(shifted) + 1] += shift
        failed = 0
        if shifted.size:
            # The transpose is the same matrix in Fortran order, which saves a copy.
            shifted, failed = lapack.dpotrf(shifted.T, lower=1, overwrite_a=1)
        self.lower = shifted
        self.logdet = np.nan if failed else 2 * float(np.log(shifted.diagonal()).sum())
        if not math.isfinite(self.logdet):
            raise NotPositiveDefinite("The matrix is not positive definite.")

    def solve(self, b: Floats) -> Floats:
        return lapack.dpotrs(self.lower, b, lower=1)[0] if b.size else b

    def draw(self, z: Floats) -> Floats:
        return lapack.dtrtrs(self.lower, z, lower=1, trans=1)[0] if z.size else z

    def selected_inverse(self) -> BlockMatrix:
        return BlockMatrix.dense(self._inverse)

    def variances(self) -> Floats:
        return self._inverse.diagonal()

    def inverse_at(self, links: Links) -> Floats:
        return self._inverse[links.rows, links.columns]

    @cached_property
    def _inverse(self) -> Floats:
        return cholesky_inverse(self.lower)


def unit_vectors(size: int, indices: Ints) -> Floats:
    """Return the columns `indices` of the identity."""
    out = np.zeros((size, len(indices)))
    out[indices, np.arange(len(indices))] = 1.0
    return out
