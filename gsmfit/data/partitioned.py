"""The rows of a Dask frame, which are read where they lie."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Ints
from gsmfit.base.errors import DataError, listing
from gsmfit.base.labels import level_text
from gsmfit.base.partitions import Partitions
from gsmfit.data.columns import Factor, Times
from gsmfit.data.frame import Frame
from gsmfit.data.sample import Sample
from gsmfit.data.selection import Omitted, Selection
from gsmfit.data.table import series_of

_LEAST_ROWS = 100_000  # to a partition of groups, since each costs a pass many calls


class _Read(NamedTuple):
    frame: Frame
    omitted: Omitted
    n_given: int  # rows, with the omitted ones


def only_columns(data: Any, names: Collection[str]) -> Any:
    """Return a Dask frame that reads no other columns."""
    return data[list(dict.fromkeys(label for label in data.columns if str(label) in names))]


def frozen(data: Any) -> Any:
    """Return a Dask frame whose partitions stay as they are, where Dask would fuse small files."""
    from dask.dataframe import from_delayed

    planned = data.optimize()
    divisions = planned.divisions if planned.known_divisions else None
    return from_delayed(planned.to_delayed(), data._meta, divisions, verify_meta=False)


def _tables(data: Any, names: Sequence[str]) -> Partitions[pd.DataFrame]:
    from gsmfit.base.cluster.partitions import DaskPartitions

    for name in names:
        series_of(data._meta, name)  # which refuses a column that is absent or doubled
    return DaskPartitions(only_columns(data, names).to_delayed())


def label_hashes(labels: Any) -> Ints:
    """Hash labels alike in every partition, whichever type of number holds them there."""
    values = np.asarray(labels)
    return pd.util.hash_array(values + 0.0 if values.dtype.kind in "biuf" else values)


def _shuffled(tables: Partitions[pd.DataFrame], group: str, count: int) -> Partitions[pd.DataFrame]:
    """Bring each group's rows into one partition. Dask's own shuffle would lose their order."""

    def split(table: pd.DataFrame) -> list[pd.DataFrame]:
        partitions = label_hashes(series_of(table, group)) % count
        return [table[partitions == j] for j in range(count)]

    def join(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat([part for part in parts if len(part)] or parts[:1])

    return tables.regroup(split, count, join)


def partitioned_sample(selection: Selection, data: Any, whole: bool) -> tuple[Sample, Omitted]:
    """Return the rows of a Dask frame, with one piece to a partition if they must stay `whole`."""

    def read(table: pd.DataFrame) -> _Read:
        return _Read(*selection.kept(table), len(table))

    def add(counts: Sequence[tuple[int, Omitted]]) -> tuple[int, Omitted]:
        sizes, omissions = zip(*counts, strict=True)
        return sum(sizes), sum(omissions, Omitted())

    def pieces(numbered: tuple[int, _Read]) -> list[Frame]:
        first, (frame, *_) = numbered
        own = [frame] if whole else frame.pieces()
        return [replace(piece, positions=piece.positions + first) for piece in own if len(piece)]

    tables = _tables(data, selection.columns)
    if selection.group is not None:
        count = int(np.clip(tables.total(len) // _LEAST_ROWS, 1, data.npartitions))
        tables = _shuffled(tables, selection.group, count)
    partitions = tables.map(read)
    size, omitted = partitions.reduce(lambda own: (len(own.frame), own.omitted), add)
    if not size:
        raise omitted.nothing_left()
    frames = partitions.numbered(lambda own: own.n_given).expand(pieces)
    return Sample(frames, selection.names, size), omitted


def check_series(
    frames: Partitions[Frame], series: str | None, family: str, is_group: bool = False
) -> None:
    """Refuse a series that has rows in more than one of the pieces."""
    if series is None:
        if frames.total(lambda frame: int(len(frame) > 0)) > 1:
            raise DataError(
                f"Without `series`, {family} takes all the rows as one series, which cannot span "
                "partitions. Name the column that tells the series apart, or use "
                "data.repartition(npartitions=1)."
            )
        return

    def labels(frame: Frame) -> Counter[str]:
        column = frame.columns[series]
        column = column.values if isinstance(column, Times) else column
        factor = column if isinstance(column, Factor) else Factor.of(column)
        return Counter(set(map(level_text, factor.used())))

    def add(counts: Sequence[Counter[str]]) -> Counter[str]:
        total: Counter[str] = Counter()
        for own in counts:
            total.update(own)
        return total

    [split] = frames.regroup(lambda frame: [labels(frame)], 1, add).collect(
        lambda counts: sorted(label for label, count in counts.items() if count > 1)[:6]
    )
    if split and is_group:
        raise DataError(
            f"For this, each group of {family} must lie in one partition, but in {series!r} the "
            f"rows of {listing(split)} lie in several. Use data.shuffle({series!r}), and sort each "
            "partition if the order of the rows matters."
        )
    if split:
        raise DataError(
            f"Each series of {family} must lie in one partition, but in {series!r} the rows of "
            f"{listing(split)} lie in several. Use data.shuffle({series!r}), and then sort each "
            f"partition by {series!r} and by time."
        )


def check_series_of(data: object, series: str | None, family: str, is_group: bool) -> None:
    """Apply `check_series` to a Dask frame. This reads one column."""
    selection = Selection(() if series is None else (series,), None, {})
    frames = _tables(data, selection.columns).expand(lambda table: [selection.read(table)[0]])
    check_series(frames, series, family, is_group)
