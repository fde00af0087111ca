"""Checked columns, and results that stay aligned with the rows that were asked about."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Bools, Floats, Ints, Which
from gsmfit.base.partitions import PIECE_ROWS
from gsmfit.base.threads import parallel_map, split
from gsmfit.data.columns import Column, as_values
from gsmfit.formula.arithmetic import Functions
from gsmfit.formula.gaps import lacking
from gsmfit.formula.syntax import Node

WEIGHTS = "(weights)"  # the column in which an array of weights travels

COVARIATE = "(covariate) "  # before the source of one that a curve reads
WRITTEN = "(as written) "  # before the name of a time with open ends, which terms see as finite
SPREAD = "(spread) "  # before the name of a family's setting, by which each row multiplies it
GAP = "(gap) "  # before the name of a column whose gaps stay, in the column that marks them
MISSING = "(missing)"  # the level that a factor has in those rows
STEP = "(step)"  # each row's place in its series, where a family needs that
ABSENT = (
    "(absent)"  # the column that marks rows whose response is missing; before a name, a part of it
)


@dataclass(frozen=True)
class Frame:
    """Rows that can be used: their columns, index labels and positions in the user's data.

    A column is complete unless it has `GAP` marks. Its values in the marked rows are arbitrary.
    """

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

    def gaps(self, names: Iterable[str]) -> Bools | None:
        """Mark the rows that lack any of some columns, if there are such rows."""
        marks = [np.asarray(self.columns[k]) for name in names if (k := GAP + name) in self.columns]
        marks = [own for own in marks if own.any()]
        return np.logical_or.reduce(marks) if marks else None

    @property
    def marks(self) -> dict[str, Bools]:
        """The columns that mark gaps."""
        return {k: np.asarray(own) for k, own in self.columns.items() if k.startswith(GAP)}

    def gap_counts(self) -> dict[str, int]:
        return {k.removeprefix(GAP): int(own.sum()) for k, own in self.marks.items()}

    def lacking(self, expression: Node) -> Bools | None:
        """Mark the rows in which gaps leave an expression without a value, if there are any."""
        if not (marks := self.marks):
            return None
        found = lacking(expression, lambda name: marks.get(GAP + name, np.False_))
        return found if found.any() else None

    def without(self, gaps: Bools | None) -> Frame:
        return self if gaps is None else self.take(np.flatnonzero(~gaps))

    def complete_in(self, names: Iterable[str]) -> Frame:
        return self.without(self.gaps(names))

    def only(self, names: Iterable[str]) -> Frame:
        """Return some columns with their marks, from which rows are cheap to take."""
        keys = (key for name in names for key in (name, GAP + name) if key in self.columns)
        return replace(self, columns={key: self.columns[key] for key in keys}, known={})

    def with_column(self, name: str, column: Column, gaps: Bools) -> Frame:
        return replace(self, columns=self.columns | {name: column, GAP + name: gaps}, known={})

    def series(self, name: str) -> pd.Series:
        """Return a column as the user gave it, by position."""
        values, gaps = pd.Series(as_values(self.columns[name])), self.gaps([name])
        return values if gaps is None else values.mask(gaps)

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


def groups_in(frames: Iterable[Frame], name: str) -> tuple[Ints, pd.Index]:
    """Return each row's code for a column, and its sorted values. Gaps are a group, the last."""
    codes, found = pd.factorize(pd.concat([frame.series(name) for frame in frames]), sort=True)
    labels = pd.Index([*found, MISSING] if (codes < 0).any() else found, name=name)
    return np.where(codes < 0, len(found), codes), labels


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
