"""Elimination of the groups, which leaves a dense Schur complement in the corner."""

from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.linalg.batched import BatchedFactor
from gsmfit.linalg.blocks import BlockMatrix, Key, batched_product, inner_products, tall_product
from gsmfit.linalg.dense import DenseFactor
from gsmfit.linalg.interface import Links
from gsmfit.linalg.placement import placement
from gsmfit.linalg.sparse import SparseFactor


def factor_groups(matrix: BlockMatrix, shift: Floats) -> BatchedFactor | SparseFactor:
    """Factorize all but the corner of `matrix + diag(shift)`."""
    back_end = BatchedFactor if matrix.layout.n_groups == 1 else SparseFactor
    return back_end(matrix, shift[matrix.layout.widths[0] :])


class EliminatedFactor:
    """The factorization of [[D, Bᵀ], [B, A]] + diag(shift), given that of the `groups`, A."""

    def __init__(
        self, matrix: BlockMatrix, shift: Floats, groups: BatchedFactor | SparseFactor
    ) -> None:
        self._layout, self._groups = matrix.layout, groups
        self._top = top = matrix.layout.widths[0]
        coupling = matrix.coupling()
        self._eliminated = groups.solve(coupling)  # A⁻¹B
        self._corner = DenseFactor(
            matrix.corner - inner_products(coupling, self._eliminated), shift[:top]
        )
        self.logdet = groups.logdet + self._corner.logdet

    def solve(self, b: Floats) -> Floats:
        columns = b if b.ndim == 2 else b[:, None]
        upper, lower = columns[: self._top], columns[self._top :]
        solved = self._groups.solve(lower)
        corner = self._corner.solve(upper - self._to_corner(lower, solved))
        return self._complete(corner, solved).reshape(b.shape)

    def draw(self, z: Floats) -> Floats:
        return self._complete(self._corner.draw(z[: self._top]), self._groups.draw(z[self._top :]))

    def _to_corner(self, lower: Floats, solved: Floats) -> Floats:
        """Return BᵀA⁻¹ times `lower`, of which `solved` is A⁻¹ times."""
        return self._eliminated.T @ lower

    def _from_corner(self, corner: Floats) -> Floats:
        return self._eliminated @ corner

    def _complete(self, corner: Floats, groups: Floats) -> Floats:
        groups -= self._from_corner(corner)
        return np.concatenate([corner, groups])

    def selected_inverse(self) -> BlockMatrix:
        return self._inverse

    def variances(self) -> Floats:
        return self._variances

    @cached_property
    def _variances(self) -> Floats:
        return self._inverse.diagonal()

    def inverse_at(self, links: Links) -> Floats:
        return placement(self._layout, links).taken(self._inverse)

    @cached_property
    def _inverse(self) -> BlockMatrix:
        return self._completed(self._groups.inverse_blocks(), self._eliminated)

    def _completed(self, of_groups: dict[Key, Floats], eliminated: Floats) -> BlockMatrix:
        """Return the selected inverse of the whole, from that of the groups."""
        layout = self._layout
        corner = self._corner.selected_inverse().corner
        coupling = tall_product(eliminated, -corner)
        blocks = {(0, 0): corner[None]}
        for a in range(1, layout.n_groups + 1):
            blocks[a, 0] = self._by_level(coupling, a)
        for (a, b), own in of_groups.items():
            left, right = blocks[a, 0], self._by_level(eliminated, b)
            if a != b:
                left, right = left[layout.pairs[a, b][:, 0]], right[layout.pairs[a, b][:, 1]]
            product = batched_product(left, right.transpose(0, 2, 1))
            blocks[a, b] = np.subtract(own, product, out=product)
        return BlockMatrix(layout, blocks)

    def _by_level(self, strip: Floats, part: int) -> Floats:
        span = self._layout.spans[part]
        own = strip[span.start - self._top : span.stop - self._top]
        return own.reshape(self._layout.shape((part, 0)))
