"""Elimination of the groups, which leaves a dense Schur complement in the corner."""

from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.linalg.batched import BatchedFactor
from gsmfit.linalg.blocks import BlockMatrix, batched_product
from gsmfit.linalg.dense import DenseFactor
from gsmfit.linalg.interface import Links
from gsmfit.linalg.placement import Between, placement
from gsmfit.linalg.sparse import SparseFactor


def factor_groups(matrix: BlockMatrix, shift: Floats) -> BatchedFactor | SparseFactor:
    """Factorize all but the corner of `matrix + diag(shift)`."""
    back_end = BatchedFactor if matrix.layout.n_groups == 1 else SparseFactor
    return back_end(matrix, shift[matrix.layout.widths[0] :])


class EliminatedFactor:
    """The factorization of [[D, Bᵀ], [B, A]] + diag(shift), with A the groups' matrix."""

    def __init__(self, matrix: BlockMatrix, shift: Floats, between: Between | None = None) -> None:
        self._layout = matrix.layout
        self._top = top = matrix.layout.widths[0]
        coupling = matrix.coupling()
        self._groups = (
            SparseFactor(matrix, shift[top:], between) if between else factor_groups(matrix, shift)
        )
        self._at_links: Floats | None = None
        self._eliminated = self._groups.solve(coupling)  # A⁻¹B
        self._corner = DenseFactor(matrix.corner - coupling.T @ self._eliminated, shift[:top])
        self.logdet = self._groups.logdet + self._corner.logdet

    def solve(self, b: Floats) -> Floats:
        columns = b if b.ndim == 2 else b[:, None]
        upper, lower = columns[: self._top], columns[self._top :]
        corner = self._corner.solve(upper - self._eliminated.T @ lower)
        return self._complete(corner, self._groups.solve(lower)).reshape(b.shape)

    def draw(self, z: Floats) -> Floats:
        return self._complete(self._corner.draw(z[: self._top]), self._groups.draw(z[self._top :]))

    def _complete(self, corner: Floats, groups: Floats) -> Floats:
        groups -= self._eliminated @ corner
        return np.concatenate([corner, groups])

    def selected_inverse(self) -> BlockMatrix:
        return self._inverse

    def inverse_at(self, links: Links) -> Floats:
        if self._at_links is None:
            places, out = placement(self._layout, links), np.empty(len(links.rows))
            for part, (own, level, row, column) in places.within.items():
                out[own] = self._inverse.blocks[part, part][level, row, column]
            if isinstance(self._groups, SparseFactor) and len(outside := places.outside):
                left, right = (
                    self._eliminated[own[outside] - self._top]
                    for own in (links.rows, links.columns)
                )
                through_corner = np.einsum("ij,ij->i", left @ self._inverse.corner, right)
                out[outside] = self._groups.inverse_between() + through_corner
            self._at_links = out
        return self._at_links

    @cached_property
    def _inverse(self) -> BlockMatrix:
        layout = self._layout
        corner = self._corner.selected_inverse().corner
        coupling = self._eliminated @ -corner
        blocks = {(0, 0): corner[None]}
        for a in range(1, layout.n_groups + 1):
            blocks[a, 0] = self._by_level(coupling, a)
        for (a, b), own in self._groups.inverse_blocks().items():
            left, right = blocks[a, 0], self._by_level(self._eliminated, b)
            if a != b:
                left, right = left[layout.pairs[a, b][:, 0]], right[layout.pairs[a, b][:, 1]]
            blocks[a, b] = own - batched_product(left, right.transpose(0, 2, 1))
        return BlockMatrix(layout, blocks)

    def _by_level(self, strip: Floats, part: int) -> Floats:
        span = self._layout.spans[part]
        own = strip[span.start - self._top : span.stop - self._top]
        return own.reshape(self._layout.shape((part, 0)))
