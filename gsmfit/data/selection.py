"""The one reading of a table: the used columns, with one mask for gaps and weights of zero."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.errors import DataError, describe_rows
from gsmfit.base.memory import check_memory
from gsmfit.base.partitions import LocalPartitions
from gsmfit.data.arrays import in_native_order
from gsmfit.data.columns import Column, Factor, Times, read_column
from gsmfit.data.foreign import as_column
from gsmfit.data.frame import ABSENT, GAP, MISSING, STEP, WEIGHTS, Frame
from gsmfit.data.sample import Sample
from gsmfit.data.table import as_pandas, series_of
from gsmfit.data.text import not_numeric
from gsmfit.formula.arithmetic import Functions
from gsmfit.formula.syntax import display, parse

_BYTES_TO_A_ROW = 200.0  # of a fit, besides its columns


@dataclass(frozen=True)
class Omitted:
    """How many rows were left out, and why. `partial` counts gaps beside an observed response.

    `kept` counts those that stayed, in every column that may have some. `needs` is the selection's.
    """

    missing: int = 0
    weightless: int = 0
    by_column: tuple[tuple[str, int], ...] = ()
    partial: tuple[tuple[str, int], ...] = ()
    kept: tuple[tuple[str, int], ...] = ()
    needs: tuple[str, ...] = ()

    def __add__(self, other: Omitted) -> Omitted:
        def added(*counts: tuple[tuple[str, int], ...]) -> tuple[tuple[str, int], ...]:
            total: Counter[str] = Counter()
            for own in counts:
                total.update(dict(own))
            return tuple(total.items())

        return Omitted(
            self.missing + other.missing,
            self.weightless + other.weightless,
            added(self.by_column, other.by_column),
            added(self.partial, other.partial),
            added(self.kept, other.kept),
            self.needs or other.needs,
        )

    def nothing_left(self) -> DataError:
        causes = [f"{name!r} is missing in {count:,}" for name, count in self.by_column]
        causes += [f"the weight is zero in {self.weightless:,}"] * bool(self.weightless)
        if not causes:
            return DataError("The data have no rows, or none with a frequency above zero.")
        return DataError(f"No rows are left to fit: {', and '.join(causes)}. Check those columns.")


@dataclass(frozen=True)
class Selection:
    """The columns to read, and what to do about their gaps.

    `refusal` is the advice to give if gaps are an error. Those in the `optional` columns stay.
    """

    names: tuple[str, ...]
    weights: str | None
    functions: Functions
    refusal: str | None = None
    optional: tuple[str, ...] = ()
    keep_weightless: bool = False
    steps_within: tuple[str, ...] | None = None  # the columns of the series, to count steps in
    responses: tuple[tuple[str, ...], ...] = ()  # the columns behind each column of the response
    separate: tuple[str, ...] = ()  # those of its columns that count as a gap only all together
    group: str | None = None  # the column that ties rows together, and so may have no gap
    frequencies: str | None = None  # the column that says how many rows each stands for
    may_lack: tuple[str, ...] = ()  # the covariates whose gaps stay, and are marked
    needs: tuple[str, ...] = ()  # the expressions of those that must have a value all the same

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.names, *filter(None, [self.weights, self.frequencies]))

    def read(self, table: pd.DataFrame, weights: ArrayLike | None = None) -> tuple[Frame, Omitted]:
        """Return the complete rows. They may share memory with the table."""
        frame, omitted = self._repeated(table, weights)
        return frame, replace(omitted, kept=tuple(frame.gap_counts().items()), needs=self.needs)

    def _repeated(self, table: pd.DataFrame, weights: ArrayLike | None) -> tuple[Frame, Omitted]:
        if self.frequencies is None:
            return self._read(table, weights, np.arange(len(table)), {})
        counts = read_frequencies(series_of(table, self.frequencies), len(self.columns))
        rows = np.repeat(np.arange(len(table)), np.nan_to_num(counts, nan=1).astype(int))
        weights = None if weights is None else read_weights(weights, table.index)[rows]
        return self._read(
            table.iloc[rows], weights, rows, {self.frequencies: np.isnan(counts)[rows]}
        )

    def _read(
        self,
        table: pd.DataFrame,
        weights: ArrayLike | None,
        positions: Ints,
        gaps: dict[str, Bools],
    ) -> tuple[Frame, Omitted]:
        columns = {}
        for name in self.names:
            columns[name], gaps[name] = read_column(series_of(table, name))
        for name in self.may_lack:
            columns[GAP + name] = gaps.pop(name) | _labelled_missing(columns[name])
        frame = Frame(columns, table.index, positions, self.functions)
        for source in self.needs:
            if (missing := frame.lacking(parse(source))) is not None:
                gaps[display(source)] = missing
        if self.group in gaps and gaps[self.group].any():
            rows = describe_rows(frame.index[gaps[self.group]])
            raise DataError(
                f"The group {self.group!r} is missing in {rows}, so it is not known which rows "
                "belong together. Fill it in, or drop those rows."
            )
        if self.steps_within is not None:
            keys = [series_of(table, name).to_numpy() for name in self.steps_within]
            steps = pd.Series(np.arange(len(frame)))
            columns[STEP] = (
                steps.groupby(keys, dropna=False, sort=False).cumcount() if keys else steps
            ).to_numpy()
        weights = weights if self.weights is None else series_of(table, self.weights)
        weightless = np.zeros(len(frame), bool)
        if weights is not None:
            columns[WEIGHTS] = values = read_weights(weights, frame.index)
            weightless = (values == 0) & (not self.keep_weightless)
            key = self.weights or "weights"
            gaps[key] = np.isnan(values) | gaps.get(key, False)
        partial = self._partial(gaps)
        if self.separate:
            everywhere = np.logical_and.reduce([gaps[name] for name in self.separate])
            for name in self.separate:
                columns[ABSENT + name], gaps[name] = gaps[name], everywhere
        gaps = {name: missing for name, missing in gaps.items() if missing.any()}
        if absent := [gaps.pop(name) for name in self.optional if name in gaps]:
            columns[ABSENT] = np.logical_or.reduce(absent)
        for name, missing in gaps.items() if self.refusal else ():
            rows = describe_rows(frame.index[missing])
            raise DataError(f"Column {name!r} is missing in {rows}. {self.refusal}")
        if not gaps and not weightless.any():
            return frame, Omitted(partial=partial)
        incomplete = np.logical_or.reduce([np.zeros(len(frame), bool), *gaps.values()])
        counts = tuple((name, int(missing.sum())) for name, missing in gaps.items())
        omitted = Omitted(
            int(incomplete.sum()), int((weightless & ~incomplete).sum()), counts, partial
        )
        return frame.take(np.flatnonzero(~(incomplete | weightless))), omitted

    def _partial(self, gaps: dict[str, Bools]) -> tuple[tuple[str, int], ...]:
        if len(self.responses) < 2:
            return ()
        lost = [np.logical_or.reduce([gaps[name] for name in own]) for own in self.responses if own]
        some_seen = ~np.logical_and.reduce(lost)
        counts = {
            name: int((gaps[name] & some_seen).sum()) for own in self.responses for name in own
        }
        return tuple(pair for pair in counts.items() if pair[1])

    def kept(self, table: pd.DataFrame, weights: ArrayLike | None = None) -> tuple[Frame, Omitted]:
        """Return the same in arrays that later changes to the table cannot reach."""
        frame, omitted = self.read(table, weights)
        return frame.copy() if len(frame) == len(table) else frame, omitted


def _labelled_missing(column: Column) -> Bools:
    """The label of that level stands for a gap, as in the rows of `grid()`."""
    if isinstance(column, Factor) and MISSING in column.levels:
        return np.asarray(column.codes == column.levels.index(MISSING))
    return np.zeros(len(column), bool)


def read_weights(weights: Any, index: pd.Index) -> Floats:
    """Return weights as numbers by position, with NaN where they are missing."""
    if np.ndim(weights) != 1 or len(weights) != len(index):
        raise DataError(
            f"weights has shape {np.shape(weights)}, and the data have {len(index):,} rows. "
            "Give one for each."
        )
    if isinstance(weights, pd.Series) and not in_native_order(weights.index).equals(index):
        raise DataError(
            "The index of weights differs from the data's. Pass a column name, or an array in "
            "the data's order."
        )
    name = str(getattr(weights, "name", None) or "weights")
    column, missing = read_column(pd.Series(as_column(name, weights), name=name))
    if isinstance(column, np.ndarray) and column.ndim > 1:
        raise DataError(f"{name!r} has several values in each row. Give each row one weight.")
    if isinstance(column, Factor | Times):
        raise not_numeric(name, getattr(column, "levels", ()), "Weighting")
    values = np.where(missing, np.nan, column)
    bad = (values < 0) | np.isinf(values)
    if bad.any():
        raise DataError(
            f"{name!r} is negative or infinite in {describe_rows(index[bad])}. Use a weight of 0 "
            "to leave a row out."
        )
    return values


def read_frequencies(series: pd.Series, n_columns: int) -> Floats:
    """Return counts by position, with NaN where they are missing."""
    name, (column, missing) = str(series.name), read_column(series)
    if isinstance(column, Factor | Times) or column.ndim > 1:
        raise not_numeric(name, getattr(column, "levels", ()), "frequencies=")
    counts = np.where(missing, np.nan, column)
    bad = ~missing & ~((counts >= 0) & (np.abs(counts - np.rint(counts)) < 1e-8))
    if bad.any():
        raise DataError(
            f"{name!r} is no count in {describe_rows(series.index[bad])}. Frequencies are whole "
            "numbers from zero. For any other weighting use weights=."
        )
    total = np.nansum(counts)
    check_memory(
        total * (_BYTES_TO_A_ROW + 40.0 * n_columns),
        f"The {total:,.0f} rows that {name!r} stands for",
        "Give a binary response as cbind(yes, no), or fit the table of counts with Poisson(). "
        "Where weights multiply the log-density, weights= gives the same estimates.",
    )
    return np.rint(counts)


def local_sample(
    selection: Selection, data: object, weights: ArrayLike | None, whole: bool
) -> tuple[Sample, Omitted]:
    """Return the rows of a table in memory, in one piece if they must stay `whole`."""
    frame, omitted = selection.kept(as_pandas(data, selection.columns), weights)
    if not len(frame):
        raise omitted.nothing_left()
    pieces = LocalPartitions([frame] if whole else frame.pieces())
    return Sample(pieces, selection.names, len(frame)), omitted
