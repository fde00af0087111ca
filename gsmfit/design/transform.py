"""The map from coefficients to the weights of the raw basis functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gsmfit.base.arrays import Floats, Matrix, Sparse
from gsmfit.linalg.blocks import BlockMatrix, Key, Layout

_SPARSE_FROM = 100_000  # entries of a mostly zero matrix


def _dense(matrix: Matrix) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """Join blocks along the diagonal, as a sparse matrix only when that is faster."""
    if len(blocks) == 1 and isinstance(blocks[0], np.ndarray) and blocks[0].size < _SPARSE_FROM:
        return np.ascontiguousarray(blocks[0], float)
    ends = np.cumsum([(0, 0)] + [block.shape for block in blocks], axis=0)
    if ends[-1].prod() >= _SPARSE_FROM:
        joined = sparse.block_diag([sparse.csr_array(block) for block in blocks], format="csr")
        return joined if joined.nnz < 0.05 * ends[-1].prod() else joined.toarray()
    out = np.zeros(ends[-1])
    for block, (top, left), (bottom, right) in zip(blocks, ends, ends[1:], strict=False):
        out[top:bottom, left:right] = _dense(block)
    return out


def _times_right(stack: Floats, matrix: Matrix) -> Floats:
    """Multiply every matrix of a stack by one matrix, in a single product."""
    count, height, width = stack.shape
    return np.asarray(stack.reshape(count * height, width) @ matrix).reshape(
        count, height, matrix.shape[1]
    )


def _times_left(matrix: Matrix, stack: Floats) -> Floats:
    if len(stack) == 1:
        return np.asarray(matrix @ stack[0])[None]
    if matrix.shape == (1, 1) and matrix[0, 0] == 1:  # as for intercepts, whose stack is long
        return stack
    if stack.shape[2] == 1:
        return _times_right(stack.transpose(0, 2, 1), matrix.T).transpose(0, 2, 1)
    return np.matmul(_dense(matrix), stack)


@dataclass(frozen=True, eq=False)
class Transform:
    """A block diagonal Z with raw = Z·coef: one matrix per part, which all its levels share."""

    raw: Layout
    matrices: tuple[Matrix, ...]

    @cached_property
    def layout(self) -> Layout:
        """The layout of the coefficients."""
        return Layout(self.raw.levels, tuple(z.shape[1] for z in self.matrices), self.raw.pairs)

    @cached_property
    def _is_identity(self) -> bool:
        """As for ordinary terms with covariates and random effects, with no smooth."""
        return all(
            isinstance(z, np.ndarray) and np.array_equal(z, np.eye(len(z))) for z in self.matrices
        )

    def expand(self, coef: Floats) -> Floats:
        """Return Z·coef, for a vector or a matrix."""
        return self._apply(self.matrices, self.layout, coef)

    def reduce(self, raw: Floats) -> Floats:
        """Return Zᵀ·raw, for a vector or a matrix."""
        return self._apply([z.T for z in self.matrices], self.raw, raw)

    def gram(self, half: BlockMatrix) -> BlockMatrix:
        """Return ZᵀGZ from the halved raw Gram matrix that the sweeps accumulate."""
        blocks = self._sandwich([z.T for z in self.matrices], half)
        for a in range(len(self.matrices)):
            blocks[a, a] = blocks[a, a] + blocks[a, a].transpose(0, 2, 1)
        return BlockMatrix(self.layout, blocks)

    def covariance(self, matrix: BlockMatrix) -> BlockMatrix:
        """Return ZVZᵀ for a matrix V in the layout of the coefficients."""
        return BlockMatrix(self.raw, self._sandwich(self.matrices, matrix))

    def to_sparse(self) -> Sparse:
        pairs = zip(self.raw.levels, self.matrices, strict=True)
        return sparse.block_diag(
            [sparse.kron(sparse.eye_array(count), sparse.csr_array(z)) for count, z in pairs], "csc"
        )

    def _apply(self, matrices: Sequence[Matrix], source: Layout, x: Floats) -> Floats:
        if self._is_identity:
            return np.array(x, float, order="C")
        if len(matrices) == 1:
            return np.ascontiguousarray(matrices[0] @ x)
        columns = x if x.ndim == 2 else x[:, None]
        pieces = [_times_left(z, source.by_level(columns, a)) for a, z in enumerate(matrices)]
        flat = [piece.reshape(piece.shape[0] * piece.shape[1], *x.shape[1:]) for piece in pieces]
        return np.concatenate(flat)

    def _sandwich(self, matrices: Sequence[Matrix], matrix: BlockMatrix) -> dict[Key, Floats]:
        if self._is_identity:
            return {key: own.copy() for key, own in matrix.blocks.items()}
        return {
            (a, b): np.ascontiguousarray(_times_left(matrices[a], _times_right(own, matrices[b].T)))
            for (a, b), own in matrix.blocks.items()
        }
