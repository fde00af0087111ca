"""The one door to every factorization."""

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.bordered import LEAST_SIZE, BorderedFactor, bordered
from gsmfit.linalg.dense import DenseFactor
from gsmfit.linalg.elimination import EliminatedFactor, factor_groups
from gsmfit.linalg.interface import Factorization, NotPositiveDefinite, Symmetric
from gsmfit.linalg.linked import LinkedFactor
from gsmfit.linalg.lowrank import LowRankUpdate, WoodburyFactor
from gsmfit.linalg.placement import placement
from gsmfit.linalg.shift import Shift

_RIDGES = 0.0, *np.logspace(-12, 6, 10)
PIN = 1e12  # times its own curvature, which holds a coefficient still


def _unlinked(matrix: BlockMatrix, diagonal: Floats) -> Factorization:
    if matrix.layout.n_groups:
        return EliminatedFactor(matrix, diagonal, factor_groups(matrix, diagonal))
    if len(diagonal) >= LEAST_SIZE:
        if "bordered" not in matrix.analysis:
            matrix.analysis["bordered"] = bordered(matrix.corner)
        if found := matrix.analysis["bordered"]:
            return BorderedFactor(found, diagonal)
    return DenseFactor(matrix.corner, diagonal)


def factorize(matrix: Symmetric, shift: Floats | Shift) -> Factorization:
    """Factorize `matrix + shift` by the back end that suits its structure. A vector is a diagonal.

    Raises `NotPositiveDefinite` if the sum is not.
    """
    if isinstance(matrix, LowRankUpdate):
        return WoodburyFactor(factorize(matrix.base, shift), matrix.vectors, matrix.weights)
    assert isinstance(matrix, BlockMatrix)
    if not isinstance(shift, Shift) or shift.links is None:
        return _unlinked(matrix, shift.diagonal if isinstance(shift, Shift) else shift)
    places = placement(matrix.layout, shift.links)
    whole = places.added(matrix, shift.values)
    factor = (
        LinkedFactor(whole, shift, places)
        if len(places.outside)
        else _unlinked(whole, shift.diagonal)
    )
    if not shift.weights.any():
        return factor
    return WoodburyFactor(factor, shift.links.vectors, shift.weights)


def try_factorize(matrix: Symmetric, shift: Floats | Shift) -> Factorization | None:
    """Factorize `matrix + shift`, or return None if it is not positive definite."""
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
    """Add the least multiple of `diag(sizes)` that lets `matrix + shift` factorize."""
    for ridge in _RIDGES:
        trial = plus_diagonal(matrix, ridge * sizes) if ridge else matrix
        factor = try_factorize(trial, shift)
        if factor is not None:
            return trial, factor
    raise NotPositiveDefinite("No ridge makes the matrix positive definite.")


def sizes_of(matrix: Symmetric) -> Floats:
    """Return the size of each column's curvature, never zero."""
    sizes = np.abs(matrix.diagonal())
    if sizes.min(initial=1.0) > 0:
        return sizes
    return np.where(sizes > 0, sizes, sizes.mean() if sizes.any() else 1.0)
