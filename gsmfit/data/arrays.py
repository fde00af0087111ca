"""NumPy arrays as scientific files give them: masked, or in another byte order."""

from typing import Any

import numpy as np
import pandas as pd

_GAPS = {"f": np.nan, "c": np.nan, "M": "NaT", "m": "NaT"}


def in_native_order(values: Any) -> Any:
    """Return an array, a Series or an Index in the byte order that pandas and Numba need."""
    dtype = getattr(values, "dtype", None)
    if not isinstance(dtype, np.dtype) or dtype.isnative:
        return values
    native = np.asanyarray(values).astype(dtype.newbyteorder("="))
    if isinstance(values, pd.Series):
        return pd.Series(native, values.index, name=values.name)
    return pd.Index(native, name=values.name) if isinstance(values, pd.Index) else native


def masked_as_nan(values: Any) -> Any:
    """Return masked numbers with NaN in their gaps, where `np.asarray` would show the fill."""
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "fiub":
        return np.ma.filled(values.astype(float), np.nan)
    return values


def masked_as_missing(values: Any) -> Any:
    """Return a column whose gaps pandas knows. Whole numbers and booleans stay what they are."""
    values = in_native_order(values)
    if isinstance(values, list | tuple) and any(item is np.ma.masked for item in values):
        return [None if item is np.ma.masked else item for item in values]
    if not isinstance(values, np.ma.MaskedArray):
        return values
    data, mask, kind = np.asarray(values.data), np.ma.getmaskarray(values), values.dtype.kind
    if not mask.any():
        return data[()]
    if kind in _GAPS:
        return np.where(mask, np.array(_GAPS[kind], data.dtype), data)[()]
    if data.ndim == 1 and kind in "iub":
        nullable = pd.arrays.BooleanArray if kind == "b" else pd.arrays.IntegerArray
        return nullable(data, mask)
    return masked_as_nan(values)[()] if kind in "iub" else np.where(mask, np.array(None), data)[()]
