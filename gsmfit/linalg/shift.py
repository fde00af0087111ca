"""What is added to a Hessian before it is factorized: a diagonal, and perhaps a little more."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gsmfit.base.arrays import Floats, Sparse
from gsmfit.linalg.interface import Factorization, Links


@dataclass(frozen=True, eq=False)
class Shift:
    """A `diagonal`, `values` at the links and their mirror images, and the vectors' `weights`."""

    diagonal: Floats
    links: Links | None = None
    values: Floats = field(default_factory=lambda: np.empty(0))
    weights: Floats = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.diagonal)

    def __add__(self, diagonal: Floats) -> Shift:
        return replace(self, diagonal=self.diagonal + diagonal)

    def scaled(self, factor: Floats | float) -> Shift:
        """Multiply by a number, or by one for each row that is the same for linked rows."""
        if self.links is None:
            return Shift(self.diagonal * factor, None, self.values, self.weights)
        by_row, links = np.broadcast_to(factor, len(self)), self.links
        weights = self.weights * by_row[np.abs(links.vectors).argmax(axis=0)]
        return Shift(self.diagonal * factor, links, self.values * by_row[links.rows], weights)

    @cached_property
    def _half(self) -> Sparse:
        assert self.links is not None
        return sparse.coo_array(
            (self.values, (self.links.rows, self.links.columns)), (len(self),) * 2
        )

    def __matmul__(self, x: Floats) -> Floats:
        out = (self.diagonal * x.T).T
        if self.links is None:
            return out
        vectors = self.links.vectors
        return (
            out + self._half @ x + self._half.T @ x + vectors @ (self.weights * (x.T @ vectors)).T
        )

    def form(self, x: Floats) -> float:
        """Return xᵀSx."""
        return float(self.diagonal @ x**2 if self.links is None else x @ (self @ x))

    def with_inverse(self, factor: Factorization) -> Floats:
        """Return the diagonal of VS, where V is the inverse that `factor` stands for."""
        out, links = self.diagonal * factor.selected_inverse().diagonal(), self.links
        if links is None:
            return out
        products = self.values * factor.inverse_at(links)
        out += np.bincount(links.rows, products, len(out)) + np.bincount(
            links.columns, products, len(out)
        )
        if self.weights.any():
            out += (factor.solve(links.vectors) * links.vectors) @ self.weights
        return out

    def to_array(self) -> Floats:
        return self @ np.eye(len(self))
