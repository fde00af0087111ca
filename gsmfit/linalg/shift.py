"""What is added to a Hessian before it is factorized: a diagonal, and perhaps a little more."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled, uint64
from gsmfit.linalg.interface import Factorization, Links


@compiled
def _add_links(rows: Ints, columns: Ints, values: Floats, x: Floats, out: Floats) -> None:
    for entry in range(len(values)):
        i, j, value = uint64(rows[entry]), uint64(columns[entry]), values[entry]
        for c in range(uint64(x.shape[1])):
            out[i, c] += value * x[j, c]
            out[j, c] += value * x[i, c]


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

    def __matmul__(self, x: Floats) -> Floats:
        out, links = (self.diagonal * x.T).T, self.links
        if links is None:
            return out
        out, columns = np.ascontiguousarray(out), np.ascontiguousarray(x.reshape(len(x), -1))
        _add_links(links.rows, links.columns, self.values, columns, out.reshape(columns.shape))
        if self.weights.any():
            out += links.vectors @ (self.weights * (x.T @ links.vectors)).T
        return out

    def form(self, x: Floats) -> float:
        """Return xᵀSx."""
        return float(self.diagonal @ x**2 if self.links is None else x @ (self @ x))

    def with_inverse(self, factor: Factorization) -> Floats:
        """Return the diagonal of VS, where V is the inverse that `factor` stands for."""
        out, links = self.diagonal * factor.variances(), self.links
        if links is None:
            return out
        products = self.values * factor.inverse_at(links)
        out += np.bincount(links.rows, products, len(out)) + np.bincount(
            links.columns, products, len(out)
        )
        if self.weights.any():
            out += (factor.solve(links.vectors) * links.vectors) @ self.weights
        return out

    def trace_with_inverse(self, factor: Factorization) -> float:
        """Return the sum of `with_inverse`, at less cost."""
        if self.links is None or self.weights.any():
            return float(self.with_inverse(factor).sum())
        at_links = self.values @ factor.inverse_at(self.links)
        return float(self.diagonal @ factor.variances() + 2 * at_links)

    def to_array(self) -> Floats:
        return self @ np.eye(len(self))
