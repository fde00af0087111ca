"""Rows of the model matrix summed over groups, for a Hessian with a block of W for each group."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled
from gsmfit.design import sweeps
from gsmfit.design.matrix import Design
from gsmfit.linalg.blocks import BlockMatrix


@compiled
def _add_products(left: Floats, right: Floats, block: Ints, share: float, out: Floats) -> None:
    for r in range(left.shape[0]):
        for group in range(len(block)):
            for i in range(left.shape[2]):
                weight = share * left[r, group, i]
                for j in range(right.shape[2]):
                    out[block[group], i, j] += weight * right[r, group, j]


class GroupSums:
    """Each Xⱼᵀu, where Xⱼ holds the rows of group j, and u is one of several `vectors`.

    Those come as (vector, predictor, row). Group j has the rows from `bounds[j]` to the next bound,
    and they share their level in every part. So each sum is itself a row of the layout.
    """

    def __init__(self, design: Design, bounds: Ints, vectors: Floats) -> None:
        self._design, self._shape, count = design, vectors.shape, len(bounds) - 1
        self._groups = np.repeat(np.arange(count, dtype=np.uint32), np.diff(bounds))
        self._blocks = {key: block[bounds[:-1]] for key, block in design.blocks.items()}
        self._sums = [np.zeros((len(vectors), count, width)) for width in design.layout.widths]
        for part, sums in zip(design.parts, self._sums, strict=True):
            for vector, out in zip(np.ascontiguousarray(vectors), sums, strict=True):
                sweeps.project(*part.arrays, self._groups, vector, out)

    def add_half_gram(self, sign: float, out: BlockMatrix) -> None:
        """Add or subtract the sums' outer products, in the form of `Design.add_half_gram`."""
        for (a, b), block in self._blocks.items():
            left, right, share = self._sums[a], self._sums[b], sign / 2 if a == b else sign
            if a:
                _add_products(left, right, block, share, out.blocks[a, b])
            else:
                rows = left.reshape(left.shape[0] * left.shape[1], left.shape[2])
                out.corner[:] += share * (rows.T @ rows)

    def sandwiched(self, raw: BlockMatrix) -> Floats:
        """Return each XⱼVXⱼᵀu, shaped like the vectors."""
        images = [np.zeros(sums.shape) for sums in self._sums]
        images[0] += self._sums[0] @ raw.corner
        for (a, b), block in self._blocks.items():
            if a:
                entries = raw.blocks[a, b][block]
                images[a] += np.einsum("jab,rjb->rja", entries, self._sums[b])
                if a != b:
                    images[b] += np.einsum("jab,rja->rjb", entries, self._sums[a])
        out = np.zeros(self._shape)
        for part, image in zip(self._design.parts, images, strict=True):
            for coef, by_row in zip(image, out, strict=True):
                sweeps.multiply(*part.arrays, self._groups, coef, by_row)
        return out
