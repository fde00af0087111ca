"""The covariance of each row's linear predictors, from a factorized precision matrix."""

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.threads import split
from gsmfit.design.matrix import Design
from gsmfit.design.transform import Transform
from gsmfit.linalg.blocks import BlockMatrix, Layout
from gsmfit.linalg.interface import Factorization
from gsmfit.linalg.lowrank import LowRankUpdate

_DENSE_ENTRIES = 2_000_000  # held at a time


def _in_layout(matrix: BlockMatrix, layout: Layout) -> BlockMatrix:
    """Return the entries that `layout` stores, of a matrix that is dense, diagonal or in it."""
    if (matrix.layout.levels, matrix.layout.widths) == (layout.levels, layout.widths):
        return matrix
    if matrix.layout.n_groups:
        return BlockMatrix.zeros(layout).plus_diagonal(matrix.diagonal())
    return BlockMatrix(layout, {key: matrix.corner[layout.positions(key)] for key in layout.keys})


class RowCovariance:
    """Computes XᵢVXᵢᵀ for rows of a design, where V is the inverse that `factor` stands for.

    `raw` holds the entries of V that the layout stores, but for any update of low rank.
    """

    def __init__(self, factor: Factorization, transform: Transform) -> None:
        inverse = factor.selected_inverse()
        self._factor, self._transform = factor, transform
        self._low_rank = None
        if isinstance(inverse, LowRankUpdate):
            self._low_rank = transform.expand(inverse.vectors), inverse.weights
            inverse = inverse.base
        assert isinstance(inverse, BlockMatrix)
        self.raw = transform.covariance(_in_layout(inverse, transform.layout))

    def __call__(self, design: Design) -> Floats:
        """Return the covariances as (predictor, predictor, row)."""
        out = design.sandwich(self.raw)
        if self._low_rank is not None:
            out += low_rank_covariance(design, *self._low_rank)
        outside = np.flatnonzero(~design.covered())
        if len(outside):
            for some in split(len(outside), 1 + len(outside) * self.raw.size // _DENSE_ENTRIES):
                out[:, :, outside[some]] = self._by_solving(design.take(outside[some]))
        return out

    def _by_solving(self, design: Design) -> Floats:
        """Serve new combinations of levels, which the selected inverse does not hold."""
        raw = [design.to_sparse(k).T.toarray() for k in range(len(design.offset))]
        rows = np.array([self._transform.reduce(own) for own in raw])
        solved = np.array([self._factor.solve(own) for own in rows])
        return np.einsum("kpi,lpi->kli", rows, solved)


def low_rank_covariance(design: Design, raw_vectors: Floats, weights: Floats) -> Floats:
    """Return each row's XᵢU·diag(weights)·UᵀXᵢᵀ."""
    count = len(design.offset)
    out = np.empty((count, count, len(design)))
    for some in split(len(design), 1 + len(design) * len(weights) * count // _DENSE_ENTRIES):
        rows = design.take(some)
        images = np.array([rows.to_sparse(k) @ raw_vectors for k in range(count)])
        out[:, :, some] = np.einsum("kir,lir->kli", images * weights, images)
    return out
