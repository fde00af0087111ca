"""Checked columns, and results that stay aligned with the rows that were asked about."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats, Ints, Which
from gsmfit.base.partitions import PIECE_ROWS
from gsmfit.base.threads import parallel_map, split
from gsmfit.data.columns import Column
from gsmfit.formula.arithmetic import Functions

WEIGHTS = "(weights)"  # the column in which an array of weights travels

COVARIATE = "(covariate) "  # before the source of one that a curve reads
WRITTEN = "(as written) "  # before the name of a time with open ends, which terms see as finite
SPREAD = "(spread) "  # before the name of a family's setting, by which each row multiplies it
STEP = "(step)"  # each row's place in its series, where a family needs that
ABSENT = (
    "(absent)"  # the column that marks rows whose response is missing; before a name, a part of it
)


@dataclass(frozen=True)
class Frame:
    """Complete rows: their columns, index labels and positions in the user's data."""

    columns: dict[str, Column]
    index: pd.Index
    positions: Ints
    functions: Functions
    known: dict[tuple[str, bool], Floats] = field(
        default_factory=dict
    )  # variables already evaluated

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, rows: Which) -> Frame:
        columns = {name: column[rows] for name, column in self.columns.items()}
        known = {key: values[rows] for key, values in self.known.items()}
        return Frame(columns, self.index[rows], self.positions[rows], self.functions, known)

    def copy(self) -> Frame:
        """Return all the rows in arrays of their own, faster than `take` would."""
        return replace(self, columns={name: own.copy() for name, own in self.columns.items()})

    def as_written(self) -> Frame:
        """Return the rows with any column that was put aside back in its place."""
        aside = {k: v for k, v in self.columns.items() if k.startswith(WRITTEN)}
        if not aside:
            return self
        rest = {k: v for k, v in self.columns.items() if k not in aside}
        return replace(self, columns=rest | {k.removeprefix(WRITTEN): v for k, v in aside.items()})

    def pieces(self) -> list[Frame]:
        if len(self) <= PIECE_ROWS:
            return [self]
        return [self.take(rows) for rows in split(len(self), -(-len(self) // PIECE_ROWS))]


@dataclass(frozen=True)
class AlignedRows:
    """Complete rows in pieces, and where they stand among all the rows that were asked about."""

    frames: list[Frame]
    index: pd.Index
    positions: Ints

    def compute(self, function: Callable[[Frame], Floats], width: int) -> Floats:
        """Return `width` numbers for each row, and NaN where the row is incomplete."""
        out = np.full((len(self.index), width), np.nan)
        if len(self.positions):
            # The first piece fills any caches before the threads start.
            pieces = [function(self.frames[0]), *parallel_map(function, self.frames[1:])]
            out[self.positions] = np.concatenate(pieces).reshape(len(self.positions), width)
        return out

    def table(
        self, function: Callable[[Frame], Floats], columns: Sequence[object] | pd.Index
    ) -> pd.DataFrame:
        return pd.DataFrame(
            self.compute(function, len(columns)), self.index, cast(pd.Index, columns)
        )
