"""What the layers above may ask of a symmetric matrix and of its factorization."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gsmfit.base.arrays import Floats, Ints

NotPositiveDefinite = np.linalg.LinAlgError


@dataclass(frozen=True, eq=False)
class Links:
    """Places off the diagonal, each pair once, and `vectors` for a term of low rank.

    Many matrices share one, and so the symbolic work that depends on it.
    """

    rows: Ints
    columns: Ints
    vectors: Floats


class Symmetric(Protocol):
    """A symmetric matrix that need not be stored whole."""

    @property
    def size(self) -> int: ...

    def __matmul__(self, x: Floats) -> Floats: ...

    def diagonal(self) -> Floats: ...

    def scaled(self, factor: float) -> Symmetric: ...

    def to_array(self) -> Floats: ...

    def squared_form(self, x: Floats) -> Floats:
        """Return xᵀ(A∘A)x, leaving out the entries that are not stored."""
        ...


class Factorization(Protocol):
    """The factorization of a positive definite matrix A."""

    @property
    def logdet(self) -> float: ...

    def solve(self, b: Floats) -> Floats:
        """Return A⁻¹b for a vector or a matrix."""
        ...

    def draw(self, z: Floats) -> Floats:
        """Return Gz, where GGᵀ = A⁻¹, for a matrix of deviates."""
        ...

    def selected_inverse(self) -> Symmetric:
        """Return A⁻¹, correct wherever A stores an entry."""
        ...

    def variances(self) -> Floats:
        """Return the diagonal of A⁻¹, which the caller must not change."""
        ...

    def inverse_at(self, links: Links) -> Floats:
        """Return A⁻¹ at the links of the shift that A was given."""
        ...
