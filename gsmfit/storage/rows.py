"""The training rows as plain data."""

from contextlib import suppress

import pandas as pd

from gsmfit.base.arrays import Bools
from gsmfit.data.columns import Column, Factor, Times, read_column
from gsmfit.data.frame import Frame
from gsmfit.formula.arithmetic import Functions
from gsmfit.storage.archive import Tree
from gsmfit.storage.records import (
    MARKS,
    TEXT,
    Keyed,
    Many,
    Maybe,
    Record,
    Row,
    Table,
    enforce,
    expect,
    integers,
)
from gsmfit.storage.rules.rows import piece
from gsmfit.storage.schema import COLUMN

_PIECE = Record(
    dict,
    columns=Keyed(COLUMN),
    index=Many(Row(COLUMN, MARKS, Maybe(TEXT)), 1),
    positions=integers(1),
)


def _pack_labels(labels: pd.Index) -> Tree:
    column, missing = read_column(labels.to_series())
    return (
        COLUMN.write(column, Table()),
        missing,
        labels.name if labels.name is None else str(labels.name),
    )


def _unpack_labels(column: Column, missing: Bools, name: str | None) -> pd.Index:
    expect(len(column) == len(missing), "an index with a mark for each label")
    labels: pd.Index
    if isinstance(column, Times) and column.zone:
        labels = pd.DatetimeIndex(column.values, tz="UTC")
        with suppress(KeyError, ValueError):  # a zone with no name; the instants are still right
            labels = pd.DatetimeIndex(labels).tz_convert(column.zone)
    elif isinstance(column, Factor):
        labels = pd.Index(column.to_array().tolist())
    else:
        labels = pd.Index(column.values if isinstance(column, Times) else column)
    return (labels.where(~missing) if missing.any() else labels).rename(name)


def pack(frame: Frame) -> Tree:
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    return {
        "columns": Keyed(COLUMN).write(frame.columns, Table()),
        "index": list(map(_pack_labels, levels)),
        "positions": frame.positions,
    }


def unpack(tree: Tree, functions: Functions) -> Frame:
    saved = _PIECE.read_at("rows", tree, Table())
    levels = [_unpack_labels(*level) for level in saved["index"]]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    frame = Frame(saved["columns"], index, saved["positions"], functions)
    enforce(piece(frame))
    return frame
