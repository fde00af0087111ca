"""The one door to every factorization."""

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.dense import DenseFactor
from gsmfit.linalg.elimination import EliminatedFactor
from gsmfit.linalg.interface import Factorization, NotPositiveDefinite, Symmetric
from gsmfit.linalg.lowrank import LowRankUpdate, WoodburyFactor


def factorize(matrix: Symmetric, shift: Floats) -> Factorization:
    """Factorize `matrix + diag(shift)` by the back end that suits its structure.

    Raises `NotPositiveDefinite` if the sum is not.
    """
    if isinstance(matrix, LowRankUpdate):
        return WoodburyFactor(factorize(matrix.base, shift), matrix.vectors, matrix.weights)
    assert isinstance(matrix, BlockMatrix)
    if matrix.layout.n_groups:
        return EliminatedFactor(matrix, shift)
    return DenseFactor(matrix.corner, shift)


def try_factorize(matrix: Symmetric, shift: Floats) -> Factorization | None:
    """Factorize `matrix + diag(shift)`, or return None if it is not positive definite."""
    try:
        return factorize(matrix, shift)
    except NotPositiveDefinite:
        return None


def plus_diagonal(matrix: Symmetric, shift: Floats) -> Symmetric:
    """Return `matrix + diag(shift)`."""
    if isinstance(matrix, LowRankUpdate):
        return LowRankUpdate(matrix.base.plus_diagonal(shift), matrix.vectors, matrix.weights)
    assert isinstance(matrix, BlockMatrix)
    return matrix.plus_diagonal(shift)


def ridged(matrix: Symmetric, shift: Floats, sizes: Floats) -> tuple[Symmetric, Factorization]:
    """Add the least multiple of `diag(sizes)` that lets `matrix + diag(shift)` factorize."""
    for ridge in (0.0, *np.logspace(-12, 6, 10)):
        trial = plus_diagonal(matrix, ridge * sizes) if ridge else matrix
        factor = try_factorize(trial, shift)
        if factor is not None:
            return trial, factor
    raise NotPositiveDefinite("No ridge makes the matrix positive definite.")


def sizes_of(matrix: Symmetric) -> Floats:
    """Return the size of each column's curvature, never zero."""
    sizes = np.abs(matrix.diagonal())
    return np.where(sizes > 0, sizes, sizes.mean() if sizes.any() else 1.0)
