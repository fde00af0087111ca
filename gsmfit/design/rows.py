"""Rows of a basis that keep only their runs of non-zero values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gsmfit.base.arrays import Floats, Ints, side_by_side


@dataclass(frozen=True)
class Rows:
    """A matrix of `n_columns` columns whose rows all have runs of the same `widths`.

    `starts[i, r]` is the first column of run r in row i, and `values[i]` holds the runs' values
    one after another. A cubic B-spline has one run of four, and a factor one run of one.
    """

    starts: Ints
    values: Floats
    widths: tuple[int, ...]
    n_columns: int

    @classmethod
    def dense(cls, matrix: Floats) -> Rows:
        size, width = matrix.shape
        return cls(np.zeros((size, 1), np.int32), matrix, (width,), width)

    @classmethod
    def indicators(cls, codes: Ints, n_levels: int) -> Rows:
        """Return a 1 in the column of each row's level, and nothing for a negative code."""
        known = (codes >= 0)[:, None]
        return cls(np.maximum(codes, 0)[:, None], known.astype(float), (1,), n_levels)

    @classmethod
    def side_by_side(cls, pieces: Sequence[Rows]) -> Rows:
        offsets = np.cumsum([0] + [piece.n_columns for piece in pieces]).tolist()
        return cls(
            np.hstack([piece.starts + at for piece, at in zip(pieces, offsets, strict=False)]),
            side_by_side([piece.values for piece in pieces], len(pieces[0]), float),
            tuple(width for piece in pieces for width in piece.widths),
            offsets[-1],
        )

    def __len__(self) -> int:
        return len(self.values)

    def columns(self) -> Ints:
        """Return the column of every value."""
        within = np.concatenate([np.arange(width) for width in self.widths])
        return np.repeat(self.starts, self.widths, axis=1) + within

    def times(self, weights: Floats) -> Rows:
        """Multiply each row by a number."""
        return replace(self, values=self.values * weights[:, None])

    def kron(self, other: Rows) -> Rows:
        """Return the row-wise Kronecker product, in which the columns of `other` vary fastest."""
        starts = self.columns()[:, :, None] * other.n_columns + other.starts[:, None, :]
        values = self.values[:, :, None] * other.values[:, None, :]
        widths = other.widths * self.values.shape[1]
        return Rows(
            starts.reshape(len(self), len(widths)),
            values.reshape(len(self), sum(widths)),
            widths,
            self.n_columns * other.n_columns,
        )

    def column_sums(self) -> Floats:
        sums = np.zeros(self.n_columns)
        runs = np.repeat(np.arange(len(self.widths)), self.widths)
        within = np.concatenate([np.arange(width) for width in self.widths])
        for values, run, offset in zip(self.values.T, runs, within, strict=True):
            sums += np.bincount(self.starts[:, run] + offset, values, self.n_columns)
        return sums

    def to_array(self) -> Floats:
        out = np.zeros((len(self), self.n_columns))
        out[np.arange(len(self))[:, None], self.columns()] = self.values
        return out
