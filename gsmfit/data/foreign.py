"""Tables that are not pandas frames: dicts, record arrays, Polars, Arrow and the like."""

import sys
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.errors import DataError
from gsmfit.data.arrays import in_native_order, masked_as_missing


def is_dask(data: object) -> bool:
    """Say whether this is a Dask DataFrame, without importing Dask."""
    return isinstance(data, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ()))


def is_dataset(data: object) -> bool:
    """Say whether this is an xarray Dataset, without importing xarray."""
    return isinstance(data, getattr(sys.modules.get("xarray"), "Dataset", ()))


def names_in(data: Any) -> list[str]:
    """Return the names of the columns, without reading a row."""
    if is_dask(data):
        return [str(name) for name in data.columns]
    columns = _as_mapping(data)
    return [str(name) for name in (_wrap(data).collect_schema() if columns is None else columns)]


def convert(data: object, names: Collection[str]) -> pd.DataFrame:
    """Return those of the named columns that exist. With none, the rows are still counted."""
    columns = _as_mapping(data)
    if columns is not None and is_dataset(data):
        _check_dimensions({name: array for name, array in columns.items() if str(name) in names})
    return _from_narwhals(_wrap(data), names) if columns is None else _from_mapping(columns, names)


def _as_mapping(data: Any) -> Mapping[Hashable, Any] | None:
    if isinstance(data, pd.Series):  # one row, as from `frame.iloc[0]`
        return {name: [value] if np.ndim(value) else value for name, value in data.items()}
    if is_dataset(data):
        return {**data.data_vars, **data.coords}
    if isinstance(data, np.ndarray) and data.dtype.names:
        return {name: data[name] for name in data.dtype.names}
    return data if isinstance(data, Mapping) else None


def _check_dimensions(arrays: Mapping[Hashable, Any]) -> None:
    """Along two dimensions, even of one length, the values of a Dataset do not form rows."""
    if len({dimension for array in arrays.values() for dimension in array.dims}) > 1:
        found = ", ".join(f"{name!r} has {array.dims}" for name, array in arrays.items())
        raise DataError(
            f"The variables of the Dataset must share one dimension, but {found}. Pass "
            "data.to_dataframe().reset_index(), or for a matrix covariate a dict of arrays."
        )


def _from_mapping(data: Mapping[Hashable, Any], names: Collection[str]) -> pd.DataFrame:
    columns = {name: values for name, values in data.items() if str(name) in names}
    for values in columns.values():
        _refuse_dask(values)
    # A single value is repeated, and other columns tell how often if all the used ones are such.
    sizes = _lengths(columns) or dict(list(_lengths(data).items())[:1])
    if len(set(sizes.values())) > 1:
        found = ", ".join(f"{name!r} has {size:,}" for name, size in sizes.items())
        raise DataError(f"The columns differ in length: {found}. Give each one value per row.")
    indexes = [
        in_native_order(data[name].index) for name in sizes if isinstance(data[name], pd.Series)
    ]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise DataError(
            "The columns are Series with different indexes. Align them with pd.DataFrame(), or "
            "pass arrays."
        )
    index = indexes[0] if indexes else pd.RangeIndex(max(sizes.values(), default=1))
    return pd.DataFrame({name: as_column(name, values) for name, values in columns.items()}, index)


def _lengths(columns: Mapping[Hashable, Any]) -> dict[Hashable, int]:
    return {
        name: len(values)
        for name, values in columns.items()
        if pd.api.types.is_list_like(values)
        and hasattr(values, "__len__")
        and getattr(values, "ndim", 1) != 0
    }


def _library(values: object) -> str:
    return type(values).__module__.partition(".")[0]


def _refuse_dask(values: object) -> None:
    if _library(values) in ("dask", "dask_expr"):
        raise DataError(
            "This needs its rows in memory, and Dask's are never gathered unasked. Pass a pandas "
            "frame, such as the sample data.sample(frac=0.01).compute()."
        )


def as_column(name: object, values: Any) -> Any:
    """Return the values of one column, from any library, as something that pandas can hold."""
    values = masked_as_missing(values.to_numpy()[()] if _library(values) == "xarray" else values)
    if isinstance(values, pd.Series):
        return values.array
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.dtype.kind in "fiub":
        return pd.Series(list(np.asarray(values)), dtype=object).array  # an array in each row
    if isinstance(values, set | frozenset | Mapping) or getattr(values, "ndim", 1) > 1:
        raise DataError(f"Column {name!r} must be a list or an array with one value per row.")
    library = _library(values)
    if library == "pyarrow":
        return pd.arrays.ArrowExtensionArray(values)
    if library == "polars":
        import narwhals.stable.v2 as nw

        return _from_series(nw.from_native(values, series_only=True)).array
    if isinstance(values, list) and pd.api.types.infer_dtype(values) == "integer":
        return pd.array(values)  # with a gap, long labels would be rounded as floats
    return values


def _wrap(data: Any) -> Any:
    import narwhals.stable.v2 as nw

    _refuse_dask(data.to_native() if isinstance(data, nw.LazyFrame) else data)
    frame = nw.from_native(data, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise DataError(
            f"The data must be a data frame or a dict of columns, not {type(data).__name__}. "
            "Make one with pd.DataFrame() or pd.read_csv()."
        )
    return frame


def _from_narwhals(frame: Any, names: Collection[str]) -> pd.DataFrame:
    available = list(frame.collect_schema())
    chosen = [name for name in available if name in names]
    if hasattr(frame, "collect"):
        frame = frame.select(chosen or available[:1]).collect()
    columns = {name: _from_series(frame.get_column(name)) for name in chosen}
    return pd.DataFrame(columns, pd.RangeIndex(len(frame)), copy=False)


def _from_series(column: Any) -> pd.Series:
    """Convert one column by hand, since Polars needs pyarrow for `to_pandas`."""
    import narwhals.stable.v2 as nw

    dtype = column.dtype
    if column.implementation.is_polars():  # where some releases call every Categorical ordered
        if dtype == nw.Enum:
            levels = column.to_native().dtype.categories.to_list()
            return pd.Series(pd.Categorical(column.to_list(), levels))
    elif nw.is_ordered_categorical(column):
        return column.to_arrow().to_pandas()
    if dtype == nw.Categorical:
        return pd.Series(pd.Categorical(column.to_list()))
    if dtype == nw.Datetime and dtype.time_zone:
        instants = pd.Series(
            column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        )
        return instants.dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    exact = dtype.is_integer() or dtype == nw.Boolean  # a gap would turn these into floats
    if (
        dtype.is_float()
        or dtype in (nw.Datetime, nw.Duration)
        or (exact and not column.null_count())
    ):
        return pd.Series(column.to_numpy())
    return pd.Series(column.to_list(), dtype=object)
