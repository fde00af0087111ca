"""The used columns of the user's data, with one mask over them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.errors import DataError, describe_rows, suggestion
from gsmfit.base.partitions import PIECE_ROWS
from gsmfit.base.threads import split
from gsmfit.formula import foreign
from gsmfit.formula.columns import Column, read_column

WEIGHTS = "(weights)"  # the column in which an array of weights travels


@dataclass(frozen=True)
class Frame:
    """Complete rows: their columns, index labels and positions in the user's data."""

    columns: dict[str, Column]
    index: pd.Index
    positions: Ints
    functions: Mapping[str, Callable[..., Any]]
    known: dict[Any, Floats] = field(default_factory=dict)  # variables already evaluated

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, rows: Any) -> Frame:
        columns = {name: column[rows] for name, column in self.columns.items()}
        known = {key: values[rows] for key, values in self.known.items()}
        return Frame(columns, self.index[rows], self.positions[rows], self.functions, known)

    def copy(self) -> Frame:
        """Return all the rows in arrays of their own, faster than `take` would."""
        return replace(self, columns={name: own.copy() for name, own in self.columns.items()})

    def pieces(self) -> list[Frame]:
        if len(self) <= PIECE_ROWS:
            return [self]
        return [self.take(rows) for rows in split(len(self), -(-len(self) // PIECE_ROWS))]


def column_names(data: Any) -> list[str]:
    """Return the names of the columns of any kind of table."""
    if isinstance(data, pd.DataFrame):
        return [str(name) for name in data.columns.tolist()]
    return foreign.names_in(data)


def as_pandas(data: Any, names: Collection[str] | None = None) -> pd.DataFrame:
    """Return a pandas frame as it is, and of any other table the named columns, by default all."""
    if isinstance(data, pd.DataFrame):
        return data
    return foreign.convert(data, column_names(data) if names is None else names)


def series_of(data: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column that has this name as text."""
    if name in data.columns and isinstance(found := data[name], pd.Series):
        return found  # without listing every name
    labels = [label for label in data.columns.tolist() if str(label) == name]
    if not labels:
        raise DataError(f"The data have no column {name!r}. {suggestion(name, data.columns)}")
    if len(labels) > 1:
        raise DataError(f"The data have several columns named {name!r}. Rename or drop one.")
    return data[labels[0]]


def read_frame(
    data: pd.DataFrame, names: Sequence[str], functions: Mapping[str, Callable[..., Any]]
) -> tuple[Frame, dict[str, Bools]]:
    """Return all the rows of the named columns, and the mask of each one that has gaps."""
    columns, gaps = {}, {}
    for name in names:
        columns[name], missing = read_column(series_of(data, name))
        if missing.any():
            gaps[name] = missing
    return Frame(columns, data.index, np.arange(len(data)), functions), gaps


def without_gaps(frame: Frame, gaps: Mapping[str, Bools]) -> Frame:
    return frame.take(~np.logical_or.reduce(list(gaps.values()))) if gaps else frame


def refuse_gaps(frame: Frame, gaps: Mapping[str, Bools], advice: str) -> None:
    for name, missing in gaps.items():
        raise DataError(
            f"Column {name!r} is missing in {describe_rows(frame.index[missing])}. {advice}"
        )
