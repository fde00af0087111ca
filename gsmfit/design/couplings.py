"""Penalties that are not diagonal, one kind to a class. Correlated effects are in `by_level.py`.

Each is a positive definite matrix S on some coefficients, and a function of a few positive numbers
`sp`. The first are smoothing parameters, in which S is linear. Any others set *correlations*, and
are held as the exponential of a free number.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gsmfit.base.arrays import Bools, Floats, Ints, narrowed
from gsmfit.base.decay import Decay
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.factor import factorize
from gsmfit.linalg.interface import Links
from gsmfit.linalg.shift import Shift

_RIDGE, _FIRM = 1e-9, 1e2  # relative to a field's diagonal: on every coefficient, and on their mean


class Entries(NamedTuple):
    """A matrix as a `Shift` holds it."""

    diagonal: Floats
    values: Floats
    weights: Floats = np.empty(0)


class Coupling(ABC):
    @property
    @abstractmethod
    def count(self) -> int:
        """The number of smoothing parameters."""

    @property
    def correlation_starts(self) -> Floats:
        return np.empty(0)

    def for_tests(self, sp: Floats, tested: Bools) -> list[Floats]:
        """Return values like `sp` whose correlations do not depend on the data, as a test needs.

        `tested` marks the coefficients in question. Without correlations there is no need of any.
        """
        return []

    @abstractmethod
    def links(self, size: int) -> Links:
        """Return where S has entries off its diagonal."""

    @abstractmethod
    def entries(self, size: int, sp: Floats, by: int | None = None) -> Entries:
        """Return S, or its derivative in the logarithm of `sp[by]`."""

    @abstractmethod
    def logdet(self, size: int, sp: Floats) -> tuple[float, Floats]:
        """Return log|S| and its derivatives in log `sp`."""

    def traces(self, sp: Floats, inverse: Entries) -> Floats:
        """Return each tr(VṠ), given V on the diagonal, at the links and along their vectors."""
        slopes = (self.entries(len(inverse.diagonal), sp, by) for by in range(len(sp)))
        return np.array(
            [
                diagonal @ inverse.diagonal + 2 * values @ inverse.values + low @ inverse.weights
                for diagonal, values, low in slopes
            ]
        )

    def pulls(self, sp: Floats, links: Links, beta: Floats) -> Floats:
        """Return each Ṡβ as a column."""
        slopes = (self.entries(len(beta), sp, by) for by in range(len(sp)))
        return np.column_stack([Shift(own[0], links, *own[1:]) @ beta for own in slopes])


def _only(sp: Floats, by: int | None) -> Floats:
    return sp if by is None else sp * (np.arange(len(sp)) == by)


@dataclass(frozen=True, eq=False)
class Overlapping(Coupling):
    """Σ λⱼ·RⱼᵀRⱼ, for a few dense `roots` Rⱼ."""

    roots: tuple[Floats, ...]

    @property
    def count(self) -> int:
        return len(self.roots)

    @cached_property
    def matrices(self) -> Floats:
        return np.array([root.T @ root for root in self.roots])

    @cached_property
    def _below(self) -> tuple[Ints, Ints]:
        return np.tril_indices(self.roots[0].shape[1], -1)

    def links(self, size: int) -> Links:
        return Links(*self._below, np.empty((size, 0)))

    def entries(self, size: int, sp: Floats, by: int | None = None) -> Entries:
        matrix = np.tensordot(_only(sp, by), self.matrices, 1)
        return Entries(matrix.diagonal(), matrix[self._below])

    def logdet(self, size: int, sp: Floats) -> tuple[float, Floats]:
        """QR with sorted rows and pivoted columns loses nothing at any ratio of the λ."""
        stacked = np.vstack([np.sqrt(own) * root for own, root in zip(sp, self.roots, strict=True)])
        owners = np.repeat(np.arange(self.count), [len(root) for root in self.roots])
        order = np.argsort(-np.abs(stacked).max(axis=1))
        q, r, _ = linalg.qr(stacked[order], mode="economic", pivoting=True, check_finite=False)
        leverages = np.bincount(owners[order], np.square(q).sum(axis=1), self.count)
        return 2 * float(np.log(np.abs(r.diagonal())).sum()), leverages


@dataclass(frozen=True, eq=False)
class Autoregressive(Coupling):
    """λ times the inverse of a matrix of correlations that `decay` over the `gaps`.

    Each coefficient has the gap since the one before it, which is infinite where a series begins.
    """

    gaps: Floats
    decay: Decay

    count = 1

    @property
    def correlation_starts(self) -> Floats:
        return np.array([3.0 if self.decay.signed else 1.0])  # a correlation of a half

    def for_tests(self, sp: Floats, tested: Bools) -> list[Floats]:
        signs = (1, -1) if self.decay.signed else (1,)
        return [np.append(sp[0], self.correlation_starts**sign) for sign in signs]

    @cached_property
    def _distinct(self) -> tuple[Floats, Ints]:
        return np.unique(self.gaps, return_inverse=True)

    @cached_property
    def _counts(self) -> Ints:
        return np.bincount(self._distinct[1])

    @cached_property
    def _linked(self) -> Ints:
        """Which distinct gap each link spans."""
        return narrowed(self._distinct[1][np.isfinite(self.gaps)])

    def _steps(self, sp: Floats) -> tuple[Floats, Floats, Floats]:
        """Return for each distinct gap the correlation, its derivative, and 1/(1 − its square)."""
        carried, slope = self.decay.between_rows(self._distinct[0], np.log(sp[1]))
        return carried, slope, 1 / (1 - carried**2)

    def links(self, size: int) -> Links:
        rows = np.flatnonzero(np.isfinite(self.gaps))
        return Links(rows, rows - 1, np.empty((size, 0)))

    def entries(self, size: int, sp: Floats, by: int | None = None) -> Entries:
        (carried, slope, precision), places = self._steps(sp), self._distinct[1]
        extra, beside, own = precision - 1, -carried * precision, 1.0
        if by == 1:
            extra = 2 * carried * slope * precision**2
            beside, own = -slope * (1 + carried**2) * precision**2, 0.0
        extras = (sp[0] * extra).take(places)
        diagonal = extras + sp[0] * own
        diagonal[:-1] += extras[1:]
        return Entries(diagonal, (sp[0] * beside).take(self._linked))

    def logdet(self, size: int, sp: Floats) -> tuple[float, Floats]:
        (carried, slope, precision), counts = self._steps(sp), self._counts
        value = size * np.log(sp[0]) + counts @ np.log(precision)
        return float(value), np.array([size, counts @ (2 * carried * slope * precision)])


@dataclass(frozen=True, eq=False)
class Field(Coupling):
    """λ times a sparse singular matrix, made definite and held to a mean of zero.

    The matrix is its `diagonal` and its `values` at the `pairs`. The mean has the weights `shares`.
    `rank` leaves out the free levels that further groups of connected regions keep.
    """

    diagonal: Floats
    pairs: Ints
    values: Floats
    shares: Floats
    rank: int

    count = 1

    def links(self, size: int) -> Links:
        return Links(self.pairs[:, 0], self.pairs[:, 1], self.shares[:, None])

    def entries(self, size: int, sp: Floats, by: int | None = None) -> Entries:
        unit = sp[0] * self.diagonal.mean()
        diagonal = sp[0] * self.diagonal + _RIDGE * unit
        return Entries(diagonal, sp[0] * self.values, np.array([_FIRM * unit * size]))

    def logdet(self, size: int, sp: Floats) -> tuple[float, Floats]:
        return self.rank * float(np.log(sp[0])) + self._constant, np.array([float(self.rank)])

    @cached_property
    def _constant(self) -> float:
        """log|S| at λ = 1, without the ridge on the free levels."""
        size = len(self.diagonal)
        diagonal, values, weights = self.entries(size, np.ones(1))
        unit = Shift(diagonal, self.links(size), values, weights)
        whole = factorize(BlockMatrix.identity(size).scaled(0.0), unit).logdet
        return whole - (size - self.rank) * float(np.log(_RIDGE * self.diagonal.mean()))
