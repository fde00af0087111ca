"""A column of any dtype as one of three plain things: an array, a `Factor` or `Times`."""

from __future__ import annotations

import datetime
import decimal
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Bools, Floats, Ints, Which
from gsmfit.base.errors import DataError
from gsmfit.base.labels import Level, as_level, level_texts
from gsmfit.data.arrays import in_native_order, masked_as_nan


@dataclass(frozen=True)
class Factor:
    """Codes into `levels`. With `declared` the user chose their order, and otherwise they sort."""

    codes: Ints
    levels: tuple[Level, ...]
    declared: bool = False
    ordered: bool = False
    from_text: bool = False

    @classmethod
    def of(cls, values: Floats) -> Factor:
        codes, uniques = pd.factorize(values)
        are_plain = uniques.dtype.kind in "iu"
        return cls(codes, tuple(uniques.tolist() if are_plain else map(as_level, uniques.tolist())))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Which) -> Factor:
        return replace(self, codes=self.codes[rows])

    def copy(self) -> Factor:
        return replace(self, codes=self.codes.copy())

    def used(self) -> list[Level]:
        counts = np.bincount(self.codes, minlength=len(self.levels))
        return [self.levels[i] for i in np.flatnonzero(counts).tolist()]

    def recode(self, places: dict[str, int]) -> Ints:
        """Return each row's place by its label, or -1."""
        return self.table(places)[self.codes]

    def table(self, places: dict[str, int]) -> Ints:
        return np.fromiter(map(places.get, level_texts(self.levels), repeat(-1)), np.int32)

    def to_array(self) -> Floats:
        return np.array(self.levels, dtype=object)[self.codes]


@dataclass(frozen=True)
class Times:
    """Instants, in UTC if they have a `zone`, or else durations."""

    values: Floats
    zone: str | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Which) -> Times:
        return replace(self, values=self.values[rows])

    def copy(self) -> Times:
        return replace(self, values=self.values.copy())


Column: TypeAlias = Floats | Factor | Times


def sort_levels(levels: Sequence[Level]) -> list[Level]:
    """Sort numbers by value, ahead of text."""
    return sorted(levels, key=lambda level: (isinstance(level, str), level))


def read_column(series: pd.Series) -> tuple[Column, Bools]:
    """Return a column and the mask of its missing rows, in which its values are arbitrary."""
    series = in_native_order(series)
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        values = series.to_numpy(float if dtype.kind == "f" else None)
        return values, np.isnan(values) if dtype.kind == "f" else np.zeros(len(values), bool)
    if "dictionary" in str(dtype) and isinstance(dtype, pd.ArrowDtype):
        series = _from_dictionary(series)
    if isinstance(dtype, pd.PeriodDtype):
        return read_column(series.dt.to_timestamp())
    missing = series.isna().to_numpy()
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels = tuple(map(as_level, series.cat.categories.tolist()))
        return Factor(series.cat.codes.to_numpy(), levels, True, bool(series.cat.ordered)), missing
    if dtype.kind in "Mm":
        return _read_times(series), missing
    if dtype.kind in "iub":
        plain = bool if dtype.kind == "b" else np.dtype(dtype.kind + "8")
        return series.to_numpy(plain, na_value=False if dtype.kind == "b" else 0), missing
    if dtype.kind == "f":
        values = series.to_numpy(float, na_value=np.nan)
        return values, np.isnan(values)
    if not missing.all() and isinstance(series.iloc[missing.argmin()], np.ndarray | list):
        return _read_matrix(series, missing)
    return _read_objects(series, missing), missing


def _read_matrix(series: pd.Series, missing: Bools) -> tuple[Floats, Bools]:
    try:
        rows = np.array([masked_as_nan(row) for row in series[~missing]])
        rows = np.empty(0) if rows.dtype.kind in "USMmc" else rows.astype(float)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or not rows.size:
        raise DataError(
            f"The arrays in column {series.name!r} must be numbers, as many in each row."
        )
    values = np.full((len(series), rows.shape[1]), np.nan)
    values[~missing] = rows
    return values, np.isnan(values).any(axis=1)


def _from_dictionary(series: pd.Series) -> pd.Series:
    """Return an Arrow dictionary as categories. Unless it is ordered, its own order is chance."""
    found = series.array.__arrow_array__().to_pandas().rename(series.name)
    if found.cat.ordered:
        return found
    return found.cat.reorder_categories(found.cat.categories.sort_values())


def _zone_name(zone: datetime.tzinfo) -> str:
    offset = zone.utcoffset(None)
    return str(zone if offset is None else datetime.timezone(offset))


def _read_times(series: pd.Series) -> Times:
    if series.dtype.kind == "m":
        return Times(pd.TimedeltaIndex(series).to_numpy())
    index = pd.DatetimeIndex(series)
    if index.tz is None:
        return Times(index.to_numpy())
    return Times(index.tz_convert(None).to_numpy(), _zone_name(index.tz))


def _read_objects(series: pd.Series, missing: Bools) -> Column:
    try:
        codes, found = pd.factorize(series)
    except (TypeError, NotImplementedError):
        codes, found = None, None
    uniques = [] if found is None else found.tolist()
    if codes is None or any(isinstance(value, complex | tuple) for value in uniques[:1]):
        raise DataError(
            f"Column {series.name!r} holds {type(series[~missing].iloc[0]).__name__} values. "
            "Give each row one real number, label or time."
        )
    if not uniques:
        return np.zeros(len(series))
    if all(isinstance(value, bool | np.bool_) for value in uniques):
        return np.array(uniques)[codes]
    if all(isinstance(value, numbers.Real | decimal.Decimal) for value in uniques):
        whole = all(isinstance(value, int) and abs(value) < 2**63 for value in uniques)
        return np.array(uniques, np.int64 if whole else float)[codes]
    if all(isinstance(value, datetime.date) for value in uniques):
        zoned = any(getattr(value, "tzinfo", None) for value in uniques)
        return _read_times(pd.Series(pd.to_datetime(uniques, utc=zoned)))[codes]
    if all(isinstance(value, datetime.time) for value in uniques):
        uniques = [pd.Timedelta(value.replace(tzinfo=None).isoformat()) for value in uniques]
    if all(isinstance(value, datetime.timedelta) for value in uniques):
        return _read_times(pd.Series(pd.to_timedelta(uniques)))[codes]
    return Factor(codes, tuple(map(as_level, uniques)), from_text=True)


def as_values(column: Column) -> Any:
    """Undo `read_column`, as far as a fit can tell."""
    if isinstance(column, Factor) and column.declared:
        return pd.Categorical.from_codes(
            cast(Any, column.codes), pd.Index(column.levels), column.ordered
        )
    if isinstance(column, Factor):
        return column.to_array()
    if isinstance(column, Times):
        return (
            pd.DatetimeIndex(column.values, tz="UTC").tz_convert(column.zone)
            if column.zone
            else column.values
        )
    return list(column) if column.ndim > 1 else column
