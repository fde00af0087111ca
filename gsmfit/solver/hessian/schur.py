"""Exact columns of a matrix, and the Schur complement that is left to approximate.

With exact columns C = H[:, B], the paper's Ĥ is C·H_BB⁻·Cᵀ plus the approximate complement D̂
in the other rows and columns. Vectors keep their full length here, with zeros in B.
"""

from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.dense import unit_vectors
from gsmfit.linalg.factor import ridged
from gsmfit.linalg.interface import Factorization, Symmetric
from gsmfit.linalg.lowrank import add_low_rank
from gsmfit.linalg.psd import column_scales

_SINGULAR = 1e-10


class ExactColumns:
    """The part C·H_BB⁻·Cᵀ of a symmetric matrix, as `vectors` and `weights`.

    With `psd`, the directions in which H_BB is not positive are projected out of C. Otherwise
    the columns are kept as they are, even where H_BB is indefinite or singular.
    """

    def __init__(self, indices: Ints, columns: Floats, psd: bool = True) -> None:
        self.indices = indices
        self.columns = columns.copy()
        self.columns[indices] = block = (columns[indices] + columns[indices].T) / 2
        scales = column_scales(block)
        values, rotation = np.linalg.eigh(block / np.outer(scales, scales))
        kept = (values if psd else np.abs(values)) > _SINGULAR
        rotated = self.columns @ (rotation / scales[:, None])
        self.vectors = rotated[:, kept] / np.sqrt(np.abs(values[kept]))
        self.weights = np.sign(values[kept])
        if not psd:
            self._restore(rotated[:, ~kept], (rotation * scales[:, None])[:, ~kept])

    def _restore(self, outside: Floats, null: Floats) -> None:
        """Add the part of H_bB that lies outside the range of H_BB, as a difference of squares."""
        inside = unit_vectors(len(outside), self.indices) @ null
        self.vectors = np.hstack([self.vectors, inside + outside, inside - outside])
        self.weights = np.concatenate([self.weights, np.repeat([0.5, -0.5], null.shape[1])])

    def without(self, x: Floats) -> Floats:
        """Return a copy of x with zeros in B."""
        out = x.copy()
        out[self.indices] = 0.0
        return out

    def schur_secants(self, steps: Floats, changes: Floats) -> tuple[Floats, Floats]:
        """Turn secant pairs (s, v′) of the matrix into (s′, v″) of its complement: eq. (16)."""
        rest = self.without(steps)
        known = self.columns @ steps[self.indices]
        known += self.vectors @ (self.weights[:, None] * (self.vectors.T @ rest))
        return rest, self.without(changes - known)


class InitialComplement:
    """D₀, the Schur complement of the positive definite initial matrix H₀ on the same set B."""

    def __init__(self, initial: BlockMatrix, indices: Ints) -> None:
        self._initial = initial
        self._own = ExactColumns(indices, self._columns(indices))
        self._matrix = add_low_rank(initial, self._own.vectors, -self._own.weights)
        self.size = initial.size - len(indices)
        self.is_identity = initial.layout.widths == (0, 1) and bool(np.all(initial.diagonal() == 1))

    def _columns(self, indices: Ints) -> Floats:
        units = unit_vectors(self._initial.size, indices)
        return self._initial @ units if len(indices) else units

    @cached_property
    def _factor(self) -> Factorization:
        # With random curves H₀ is definite only by its tiny ridge, which rounding can undo.
        return ridged(self._initial, np.zeros(self._initial.size), self._initial.diagonal())[1]

    def __matmul__(self, x: Floats) -> Floats:
        return self._own.without(self._matrix @ x)

    def solve(self, x: Floats) -> Floats:
        """Return D₀⁻¹x, which is a block of H₀⁻¹."""
        return self._own.without(self._factor.solve(x))

    def scaled(self, gamma: float) -> Symmetric:
        return self._matrix.scaled(gamma)

    def inverse_scales(self) -> Floats:
        """Return the step in each coordinate that H₀ gives unit length."""
        return 1 / np.sqrt(self._initial.diagonal())
