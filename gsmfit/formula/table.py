"""The used columns of the user's data, with one mask over them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.errors import DataError, describe_rows, suggestion
from gsmfit.base.partitions import PIECE_ROWS
from gsmfit.base.threads import split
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

    def pieces(self) -> list[Frame]:
        if len(self) <= PIECE_ROWS:
            return [self]
        return [self.take(rows) for rows in split(len(self), -(-len(self) // PIECE_ROWS))]


def as_pandas(data: Any) -> pd.DataFrame:
    """Return any kind of table as a pandas frame, without copying one that already is."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()  # one row, as from `frame.iloc[0]`
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        scalars = isinstance(data, Mapping) and all(np.ndim(v) == 0 for v in data.values())
        try:
            return pd.DataFrame([data] if scalars else data)
        except ValueError as error:
            raise DataError(f"The columns do not make a table: {error}.") from None
    return _through_narwhals(data)


def _through_narwhals(data: Any) -> pd.DataFrame:
    import narwhals as nw

    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        raise DataError(
            f"The data must be a data frame or a dict of columns, not {type(data).__name__}."
        )

    def convert(column: Any) -> Any:
        # Column by column, since Polars needs pyarrow for to_pandas().
        dtype = column.dtype
        if dtype == nw.Enum or nw.is_ordered_categorical(column):
            levels = column.cat.get_categories().to_list()
            return pd.Categorical(column.to_list(), levels, ordered=dtype != nw.Enum)
        if dtype.is_float() or (dtype.is_integer() and not column.null_count()):
            return column.to_numpy()
        return pd.Series(column.to_list(), dtype=object)

    return pd.DataFrame({name: convert(frame[name]) for name in frame.columns})


def column_names(data: Any) -> list[str]:
    return [str(name) for name in data.columns]


def read_frame(
    data: pd.DataFrame, names: Sequence[str], functions: Mapping[str, Callable[..., Any]]
) -> tuple[Frame, dict[str, Bools]]:
    """Return all the rows of the named columns, and the mask of each one that has gaps."""
    available = column_names(data)
    columns, gaps = {}, {}
    for name in names:
        if name not in available:
            raise DataError(f"The data have no column {name!r}. {suggestion(name, available)}")
        if available.count(name) > 1:
            raise DataError(f"The data have several columns named {name!r}. Rename or drop one.")
        columns[name], missing = read_column(data[data.columns[available.index(name)]])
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
