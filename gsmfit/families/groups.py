"""Sums and the like over groups of rows, for NumPy's arrays and for JAX's."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from gsmfit.base.arrays import Floats, Ints, Sparse


def _library(values: Any) -> Any:
    """Return `jax.numpy` for its arrays, which alone have `at`, and otherwise NumPy."""
    is_jax = hasattr(values, "at") and not isinstance(values, pd.Series | pd.DataFrame)
    return __import__("jax.numpy").numpy if is_jax else np


class Groups:
    """The groups of the rows that a method of a `GroupFamily` is given.

    Each method works along the first axis of its argument, and keeps any others.

    Attributes
    ----------
    codes : ndarray of int
        The group of each row, counted from zero.
    sizes : ndarray of int
        The number of rows in each group.
    """

    def __init__(self, codes: Ints) -> None:
        self.codes, self.sizes = codes, np.bincount(codes)

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def _order(self) -> Ints:
        return np.argsort(self.codes, kind="stable")

    @cached_property
    def _bounds(self) -> Ints:
        return np.append(0, np.cumsum(self.sizes))

    @cached_property
    def _firsts(self) -> Ints:
        return self._order[self._bounds[:-1]]

    @cached_property
    def _members(self) -> Sparse:
        entries = np.ones(len(self.codes)), self._order, self._bounds
        return sparse.csr_array(entries, (len(self), len(self.codes)))

    def _checked(self, values: Any, method: str, unit: str = "row") -> Any:
        library, size = _library(values), len(self.codes) if unit == "row" else len(self)
        values = library.asarray(values)
        if values.shape[:1] not in ((), (size,)):
            raise ValueError(
                f"groups.{method} takes one value for each {unit}, {size:,} of them, but was given "
                f"shape {values.shape}. sum, first, max and logsumexp go from rows to groups, and "
                "spread goes back."
            )
        return values if values.ndim else library.full(size, values)

    def sum(self, values: ArrayLike) -> Floats:
        """Return the sum over each group's rows."""
        rows = self._checked(values, "sum")
        shape = (len(self), *rows.shape[1:])
        if (library := _library(rows)) is not np:
            return library.zeros(shape).at[self.codes].add(rows)
        return (self._members @ (rows if rows.ndim < 3 else rows.reshape(len(rows), -1))).reshape(
            shape
        )

    def first(self, values: ArrayLike) -> Floats:
        """Return the value of each group's first row, in the order of the data."""
        return self._checked(values, "first")[self._firsts]

    def max(self, values: ArrayLike) -> Floats:
        """Return the largest value among each group's rows."""
        rows = self._checked(values, "max")
        if _library(rows) is not np:
            return rows[self._firsts].at[self.codes].max(rows)
        return np.maximum.reduceat(rows[self._order], self._bounds[:-1])

    def logsumexp(self, values: ArrayLike) -> Floats:
        """Return the log of the sum of the exponentials of each group's rows, without overflow."""
        rows = self._checked(values, "logsumexp")
        library, highest = _library(rows), self.max(rows)
        highest = library.where(library.isfinite(highest), highest, 0.0)
        return highest + library.log(self.sum(library.exp(rows - highest[self.codes])))

    def spread(self, values: ArrayLike) -> Floats:
        """Return, for each row, the value of its group."""
        return self._checked(values, "spread", "group")[self.codes]

    def _table(self, chosen: Ints) -> Ints:
        """Return the rows of some groups as (group, place), with −1 where a group has ended."""
        places = np.arange(self.sizes[chosen].max())
        found = self._order.take(self._bounds[chosen, None] + places, mode="clip")
        return np.where(places < self.sizes[chosen, None], found, -1)


def rows_of(groups: Groups, chosen: Ints | None = None) -> Ints:
    """Return the rows of some groups, by default all, as (group, place) and padded with −1."""
    return groups._table(np.arange(len(groups)) if chosen is None else chosen)
