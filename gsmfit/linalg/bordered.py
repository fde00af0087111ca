"""The back end for a large corner that falls apart into blocks, but for a border.

A smooth by the levels of a factor makes one: each level meets only itself and the shared terms.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gsmfit.base.arrays import Floats, Ints
from gsmfit.linalg.blocks import BlockMatrix, Layout
from gsmfit.linalg.elimination import EliminatedFactor, factor_groups
from gsmfit.linalg.interface import Links

LEAST_SIZE = 200  # below which LAPACK is as fast
_FEWEST_BLOCKS = 8
_MOST_PADDING = 1.5


class Bordered(NamedTuple):
    """A matrix with its blocks as the levels of a group, and the `places` there of its indices.

    Blocks are padded to one width, with ones on the diagonal.
    """

    matrix: BlockMatrix
    places: Ints


def bordered(corner: Floats) -> Bordered | None:
    """Find the blocks from the zeros, if they hold most of the indices."""
    size, pattern = len(corner), corner != 0
    is_border = pattern.sum(axis=1) > size // _FEWEST_BLOCKS
    if is_border.sum() > size // 2:
        return None
    from scipy.sparse.csgraph import connected_components

    border, rest = np.flatnonzero(is_border), np.flatnonzero(~is_border)
    count, block = connected_components(sparse.csr_array(pattern[rest][:, rest]), directed=False)
    widths, order = np.bincount(block), np.argsort(block, kind="stable")
    if count < _FEWEST_BLOCKS or count * widths.max() > _MOST_PADDING * len(rest):
        return None
    is_used = np.arange(widths.max()) < widths[:, None]
    members, places = np.zeros(is_used.shape, int), np.empty(size, int)
    members[is_used] = rest[order]
    places[border], places[rest[order]] = range(len(border)), len(border) + np.flatnonzero(is_used)
    own = corner[members[:, :, None], members[:, None]]
    blocks = {
        (0, 0): corner[border][:, border][None],
        (1, 0): corner[:, border][members] * is_used[..., None],
        (1, 1): np.where(is_used[:, :, None] & is_used[:, None], own, np.eye(widths.max())),
    }
    layout = Layout((1, count), (len(border), int(widths.max())), {})
    return Bordered(BlockMatrix(layout, blocks), places)


class BorderedFactor:
    """The factorization of that matrix plus `diag(shift)`, in the order of the original."""

    def __init__(self, found: Bordered, shift: Floats) -> None:
        self._places, self._size = found.places, found.matrix.size
        padded = self._padded(shift)
        self._factor = EliminatedFactor(found.matrix, padded, factor_groups(found.matrix, padded))
        self.logdet = self._factor.logdet

    def _padded(self, x: Floats) -> Floats:
        out = np.zeros((self._size, *x.shape[1:]))
        out[self._places] = x
        return out

    def solve(self, b: Floats) -> Floats:
        return self._factor.solve(self._padded(b))[self._places]

    def draw(self, z: Floats) -> Floats:
        return self._factor.draw(self._padded(z))[self._places]

    def selected_inverse(self) -> BlockMatrix:
        return BlockMatrix.dense(self._inverse)

    def variances(self) -> Floats:
        return self._factor.variances()[self._places]

    def inverse_at(self, links: Links) -> Floats:
        return self._inverse[links.rows, links.columns]

    @cached_property
    def _inverse(self) -> Floats:
        """Between blocks it is of the border's rank, and within them it is known."""
        known, original = self._factor.selected_inverse(), np.full(self._size, -1)
        original[self._places] = np.arange(len(self._places))
        top = known.layout.widths[0]
        through = self._factor.draw(np.eye(self._size, top))[self._places]
        out = through @ through.T
        rows, columns = (original[own] for own in known.layout.positions((1, 1)))
        is_used = (rows >= 0) & (columns >= 0)
        out[rows[is_used], columns[is_used]] = known.blocks[1, 1][is_used]
        return out
