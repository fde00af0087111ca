"""The rows of a state model: where each series starts, and which have a response."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.errors import DataError, listing
from gsmfit.families.observations import Observations


@dataclass(frozen=True)
class Rows:
    """All the rows as the emission would see them, and the `labels` in the column `series`."""

    whole: Observations
    series: str | None = None
    labels: Any = None
    partial: bool = False  # whether a part of a response counts

    @cached_property
    def bounds(self) -> Ints:
        """The first row of each series, and then the number of rows."""
        if self.series is None:
            return np.array([0, len(self.whole)], np.int64)
        codes, levels = pd.factorize(self.labels)
        firsts = np.flatnonzero(np.diff(codes, prepend=-2))
        if len(firsts) > len(levels):
            split = levels[np.bincount(codes[firsts]) > 1].tolist()
            raise DataError(
                f"The rows of each series must be contiguous, but in {self.series!r} those of "
                f"{listing(split)} are not. Sort the data by {self.series!r} and then by time."
            )
        return np.append(firsts, len(codes)).astype(np.int64)

    @cached_property
    def present(self) -> Ints | slice:
        """The rows that have a response and some weight."""
        gaps = np.isnan(self.whole.y.reshape(len(self.whole), -1))
        absent = gaps.all(axis=1) if self.partial else gaps.any(axis=1)
        if self.whole.weights is not None:
            absent |= self.whole.weights == 0
        return np.flatnonzero(~absent) if absent.any() else slice(None)

    @cached_property
    def seen(self) -> Observations:
        return self.whole.take(self.present)

    def spread(self, arrays: Sequence[Floats], fill: float = 0.0) -> Floats:
        """Stack arrays over the present rows into one over all rows."""
        if isinstance(self.present, slice):
            return np.array(arrays, float)
        out = np.full((len(arrays), len(self.whole), *arrays[0].shape[1:]), fill)
        out[:, self.present] = arrays
        return out
