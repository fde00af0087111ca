"""The back end for one grouping factor: its levels, factorized as a batch of small blocks."""

import math

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.compiled import compiled
from gsmfit.base.threads import parallel_map, shares
from gsmfit.linalg.blocks import BlockMatrix, Key, batched_product
from gsmfit.linalg.interface import NotPositiveDefinite


@compiled
def _invert_cholesky(blocks: Floats, shift: Floats, out: Floats) -> float:
    """Write each shifted block's L⁻¹ to `out`; return the log-determinant, or NaN on failure."""
    width = blocks.shape[1]
    lower = np.empty((width, width))
    logdet = 0.0
    for level in range(len(blocks)):
        for i in range(width):
            for j in range(i + 1):
                total = blocks[level, i, j]
                for k in range(j):
                    total -= lower[i, k] * lower[j, k]
                if j < i:
                    lower[i, j] = total * out[level, j, j]
                    continue
                total += shift[level * width + i]
                if not total > 0.0:
                    return math.nan
                logdet += math.log(total)
                out[level, i, i] = 1.0 / math.sqrt(total)
            for j in range(i):
                total = 0.0
                for k in range(j, i):
                    total -= lower[i, k] * out[level, k, j]
                out[level, i, j] = total * out[level, i, i]
    return logdet


class BatchedFactor:
    """The factorization of the block diagonal that a single group makes, plus `diag(shift)`."""

    def __init__(self, matrix: BlockMatrix, shift: Floats) -> None:
        blocks = np.ascontiguousarray(matrix.blocks[1, 1])
        count, width, _ = blocks.shape
        roots = np.zeros_like(blocks)
        shift = np.array(shift)

        def invert(some: slice) -> float:
            own = shift[some.start * width : some.stop * width]
            return _invert_cholesky(blocks[some], own, roots[some])

        self.logdet = sum(parallel_map(invert, shares(count, 2_000_000 // width**3)))
        if not np.isfinite(self.logdet):
            raise NotPositiveDefinite("The block of a level is not positive definite.")
        self._roots = np.ascontiguousarray(roots.transpose(0, 2, 1))
        self._inverses = batched_product(self._roots, roots)

    def solve(self, b: Floats) -> Floats:
        return self._apply(self._inverses, b)

    def draw(self, z: Floats) -> Floats:
        return self._apply(self._roots, z)

    def inverse_blocks(self) -> dict[Key, Floats]:
        return {(1, 1): self._inverses}

    @staticmethod
    def _apply(blocks: Floats, x: Floats) -> Floats:
        return batched_product(blocks, x.reshape(*blocks.shape[:2], x.shape[1])).reshape(x.shape)
