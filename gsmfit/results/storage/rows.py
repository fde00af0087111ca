"""The training rows as plain data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from gsmfit.formula.columns import Factor, Times, read_column
from gsmfit.formula.table import Frame


def _pack_labels(labels: pd.Index) -> tuple[Any, ...]:
    column, missing = read_column(labels.to_series())
    return column, missing, labels.name if labels.name is None else str(labels.name)


def _unpack_labels(column: Any, missing: Any, name: str | None) -> pd.Index:
    if isinstance(column, Times) and column.zone:
        labels = pd.DatetimeIndex(column.values, tz="UTC")
        with suppress(KeyError, ValueError):  # a zone with no name; the instants are still right
            labels = labels.tz_convert(column.zone)
    elif isinstance(column, Factor):
        labels = pd.Index(column.to_array().tolist())
    else:
        labels = pd.Index(column.values if isinstance(column, Times) else column)
    return (labels.where(~missing) if missing.any() else labels).rename(name)


def pack(frame: Frame) -> dict[str, Any]:
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    return {
        "columns": frame.columns,
        "index": list(map(_pack_labels, levels)),
        "positions": frame.positions,
    }


def unpack(saved: Mapping[str, Any], functions: Mapping[str, Callable[..., Any]]) -> Frame:
    levels = [_unpack_labels(*own) for own in saved["index"]]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return Frame(saved["columns"], index, saved["positions"], functions)
