"""Nearest positive semi-definite matrices, in units that the columns' scales do not affect."""

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.linalg.blocks import BlockMatrix, inner_products
from gsmfit.linalg.elimination import factor_groups
from gsmfit.linalg.interface import NotPositiveDefinite


def column_scales(stack: Floats) -> Floats:
    """Return scales that bring every entry of each symmetric matrix to at most one in size."""
    scales = np.sqrt(np.abs(np.diagonal(stack, 0, -2, -1)))
    scales = np.where(scales > 0, scales, 1.0)
    # A diagonal entry that is small by cancellation would otherwise inflate its row.
    largest = np.abs(stack / _outer(scales)).max(axis=-1, initial=1.0)
    return scales * np.sqrt(largest)


def _outer(scales: Floats) -> Floats:
    return scales[..., :, None] * scales[..., None, :]


def negative_part(stack: Floats) -> Floats:
    """Return what must be added to each symmetric matrix to clip its eigenvalues at zero."""
    if stack.shape[-1] <= 1:
        return np.maximum(-stack, 0)
    outer = _outer(column_scales(stack))
    values, vectors = np.linalg.eigh(stack / outer)
    return (vectors * np.maximum(-values, 0)[..., None, :]) @ np.swapaxes(vectors, -1, -2) * outer


def nearest_psd(matrix: BlockMatrix, shift: Floats, reflect: bool = False) -> BlockMatrix:
    """Clip the negative eigenvalues of a matrix, or with `reflect` change their sign.

    A matrix with groups is projected level by level, and then in what is left of the corner
    once the groups, with their share of `diag(shift)`, are eliminated. That keeps it sparse.
    """
    times = 2.0 if reflect else 1.0
    blocks = dict(matrix.blocks)
    schur = matrix.corner
    for a in range(1, matrix.layout.n_groups + 1):
        blocks[a, a] = blocks[a, a] + times * negative_part(blocks[a, a])
    if matrix.layout.n_groups:
        coupling = matrix.coupling()
        try:
            groups = factor_groups(BlockMatrix(matrix.layout, blocks), shift)
            schur = schur - inner_products(coupling, groups.solve(coupling))
        except NotPositiveDefinite:
            pass  # crossings between groups are at fault, which only a ridge can mend
    blocks[0, 0] = (matrix.corner + times * negative_part(schur))[None]
    return BlockMatrix(matrix.layout, blocks)
