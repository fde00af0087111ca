"""The back end for one grouping factor: its levels, factorized as a batch of small blocks."""

import math

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.compiled import compiled
from gsmfit.base.threads import parallel_map, split
from gsmfit.linalg.blocks import BlockMatrix, Key, batched_product
from gsmfit.linalg.interface import NotPositiveDefinite

_CACHED = 60_000  # entries, whose blocks stay in the cache from one step to the next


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
        self._roots, self._inverses = np.empty_like(blocks), np.empty_like(blocks)
        shift = np.array(shift).reshape(count, width)

        def invert(some: slice) -> float:
            roots = np.zeros_like(blocks[some])
            logdet = _invert_cholesky(blocks[some], shift[some].ravel(), roots)
            self._roots[some] = roots.transpose(0, 2, 1)
            self._inverses[some] = batched_product(self._roots[some], roots)
            return logdet

        self.logdet = sum(parallel_map(invert, split(count, blocks.size // _CACHED)))
        if not np.isfinite(self.logdet):
            raise NotPositiveDefinite("The block of a level is not positive definite.")

    def solve(self, b: Floats) -> Floats:
        return self._apply(self._inverses, b)

    def draw(self, z: Floats) -> Floats:
        return self._apply(self._roots, z)

    def inverse_blocks(self) -> dict[Key, Floats]:
        return {(1, 1): self._inverses}

    @staticmethod
    def _apply(blocks: Floats, x: Floats) -> Floats:
        return batched_product(blocks, x.reshape(*blocks.shape[:2], x.shape[1])).reshape(x.shape)
