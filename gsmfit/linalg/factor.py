"""The one door to every factorization."""

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.dense import DenseFactor
from gsmfit.linalg.elimination import EliminatedFactor
from gsmfit.linalg.interface import Factorization, NotPositiveDefinite, Symmetric
from gsmfit.linalg.lowrank import LowRankUpdate, WoodburyFactor
from gsmfit.linalg.placement import placement
from gsmfit.linalg.shift import Shift


def factorize(matrix: Symmetric, shift: Floats | Shift) -> Factorization:
    """Factorize `matrix + shift` by the back end that suits its structure. A vector is a diagonal.

    Raises `NotPositiveDefinite` if the sum is not.
    """
    if isinstance(matrix, LowRankUpdate):
        return WoodburyFactor(factorize(matrix.base, shift), matrix.vectors, matrix.weights)
    assert isinstance(matrix, BlockMatrix)
    if not isinstance(shift, Shift) or shift.links is None:
        diagonal = shift.diagonal if isinstance(shift, Shift) else shift
        return (
            EliminatedFactor(matrix, diagonal)
            if matrix.layout.n_groups
            else DenseFactor(matrix.corner, diagonal)
        )
    places = placement(matrix.layout, shift.links)
    whole = places.added(matrix, shift.values)
    factor: Factorization
    if matrix.layout.n_groups:
        factor = EliminatedFactor(whole, shift.diagonal, places.between(shift.values))
    else:
        factor = DenseFactor(whole.corner, shift.diagonal)
    return (
        WoodburyFactor(factor, shift.links.vectors, shift.weights)
        if shift.weights.any()
        else factor
    )


def try_factorize(matrix: Symmetric, shift: Floats | Shift) -> Factorization | None:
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


def ridged(
    matrix: Symmetric, shift: Floats | Shift, sizes: Floats
) -> tuple[Symmetric, Factorization]:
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
