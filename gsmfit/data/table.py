"""The user's table, of any library, as names and pandas columns."""

from collections.abc import Collection

import pandas as pd

from gsmfit.base.errors import DataError, suggestion
from gsmfit.data import foreign
from gsmfit.data.arrays import in_native_order


def column_names(data: object) -> list[str]:
    """Return the names of the columns of any kind of table."""
    if isinstance(data, pd.DataFrame):
        return [str(name) for name in data.columns.tolist()]
    return foreign.names_in(data)


def as_pandas(data: object, names: Collection[str] | None = None) -> pd.DataFrame:
    """Return a pandas frame as it is, and of any other table the named columns, by default all."""
    if not isinstance(data, pd.DataFrame):
        data = foreign.convert(data, column_names(data) if names is None else names)
    index = in_native_order(data.index)
    return data if index is data.index else data.set_axis(index)


def series_of(data: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column that has this name as text."""
    if name in data.columns and isinstance(found := data[name], pd.Series):
        return in_native_order(found)  # without listing every name
    labels = [label for label in data.columns.tolist() if str(label) == name]
    if not labels:
        raise DataError(f"The data have no column {name!r}. {suggestion(name, data.columns)}")
    if len(labels) > 1:
        raise DataError(f"The data have several columns named {name!r}. Rename or drop one.")
    return in_native_order(data[labels[0]])
