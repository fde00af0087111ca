"""An expression together with all that is needed to evaluate it alike on new data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.errors import DataError, FormulaError, describe_rows, listing
from gsmfit.base.labels import Level, level_text
from gsmfit.data.arrays import masked_as_missing, masked_as_nan
from gsmfit.data.columns import Factor, read_column
from gsmfit.data.evaluate import Clock, Learnt, evaluate
from gsmfit.data.frame import MISSING, Frame
from gsmfit.data.text import not_numeric
from gsmfit.formula.gaps import needed_by
from gsmfit.formula.syntax import display, parse


def evaluate_rows(source: str, frame: Frame, learnt: Learnt) -> Floats | Factor:
    """Evaluate an expression that must give a value for every row."""
    value = evaluate(parse(source), frame, learnt)
    if isinstance(value, np.ndarray) and value.shape[1:] == (1,):
        value = value[:, 0]
    if isinstance(value, Factor) or (isinstance(value, np.ndarray) and value.ndim in (1, 2)):
        if len(value) == len(frame):
            return value
    elif isinstance(value, float | np.floating | np.ndarray) and not np.ndim(value):
        return np.full(len(frame), float(value))
    raise FormulaError(f"{display(source)} must give one value for each row.")


@dataclass(frozen=True, eq=False)
class Variable:
    """A covariate or response: numbers, or with `levels` a factor.

    Where gaps are modelled, `average` holds the mean of each column, or the share of each level.
    """

    source: str
    columns: tuple[str, ...]
    learnt: Learnt = field(default_factory=Learnt)
    levels: tuple[Level, ...] | None = None
    ordered: bool = False
    width: int = 1
    low: float = 0.0
    high: float = 0.0
    mean: float = 0.0
    sd: float = 0.0
    whole: bool = False
    argument: Variable | None = None  # the one column behind several, as in poly(x, 3)
    average: Floats | None = None

    @property
    def name(self) -> str:
        return display(self.source)

    @property
    def is_factor(self) -> bool:
        return self.levels is not None

    @property
    def key(self) -> tuple[str, bool]:
        return self.source, self.is_factor

    @cached_property
    def labels(self) -> list[str]:
        return [level_text(level) for level in self.levels or ()]

    @property
    def has_missing_level(self) -> bool:
        return self.average is not None and self.labels[-1:] == [MISSING]

    @property
    def observed_labels(self) -> list[str]:
        return self.labels[: len(self.labels) - self.has_missing_level]

    def with_levels(self, levels: tuple[Level, ...]) -> Variable:
        """Return a factor with a given set of levels, of which a gap has none."""
        average = None if self.average is None else np.zeros(len(levels))
        return replace(self, levels=levels, average=average)

    def without_missing_level(self) -> Variable:
        """Return a factor whose gaps take the average of its other levels."""
        assert self.levels is not None and self.average is not None
        shares = self.average[:-1]
        return replace(self, levels=self.levels[:-1], average=shares / shares.sum())

    @cached_property
    def needed(self) -> list[str]:
        """The columns of which one gap leaves it without a value."""
        return [name for name in self.columns if name in needed_by(self.source)]

    def lacking(self, frame: Frame) -> Bools | None:
        return frame.lacking(parse(self.source))

    def gaps(self, frame: Frame) -> Bools | None:
        """Mark the rows in which it has no value, unless those are a level."""
        return None if self.has_missing_level else self.lacking(frame)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {label: i for i, label in enumerate(self.labels)}

    @property
    def clock(self) -> Clock | None:
        """The clock of a variable that is just a column of times."""
        return self.learnt.clocks.get(self.name)

    @cached_property
    def _latest(self) -> list[tuple[object, Ints]]:
        return [(None, np.empty(0, np.int32))]

    def _recoded(self, factor: Factor) -> Ints:
        """The pieces of one table share their levels, which are then matched only once."""
        levels, table = self._latest[0]
        if levels is not factor.levels:
            self._latest[0] = levels, table = factor.levels, factor.table(self._places)
        return table[factor.codes]

    def values(self, frame: Frame) -> Floats:
        """Return finite numbers, or a factor's codes with -1 for a level not seen in training.

        In a gap, numbers are at their `average`.
        """
        if self.key in frame.known:
            return frame.known[self.key]
        gaps = None if self.average is None else self.lacking(frame)
        return self._complete(frame) if gaps is None else self._filled(frame, gaps)

    def _filled(self, frame: Frame, gaps: Bools) -> Floats:
        assert self.average is not None
        if self.is_factor:
            out = np.full(len(frame), self._places.get(MISSING, -1), np.int32)
        else:
            out = np.tile(self.average, (len(frame), 1))
            out = out if len(self.average) > 1 else out[:, 0]
        if len(rows := np.flatnonzero(~gaps)):
            found = self._complete(frame.only(self.columns).take(rows))
            if found.shape[1:] != out.shape[1:]:
                raise DataError(
                    f"{self.name} had {len(self.average)} columns in the fit, and has "
                    f"{found[0].size}."
                )
            out[rows] = found
        return out

    def _complete(self, frame: Frame) -> Floats:
        value = evaluate_rows(self.source, frame, self.learnt)
        if self.is_factor:
            return self._recoded(value if isinstance(value, Factor) else Factor.of(value))
        if isinstance(value, Factor):
            raise not_numeric(self.name, value.used(), "The model")
        numbers = np.ascontiguousarray(value, float)
        sound = ~np.isnan(numbers) if np.isinf(self.high) else np.isfinite(numbers)
        if not sound.all():
            bad = ~sound.reshape(len(frame), -1).all(axis=1)
            raise self.not_finite(describe_rows(frame.index[bad]))
        return numbers

    def codes(self, frame: Frame, advice: str = "") -> Ints:
        """Return a factor's codes, and refuse a level not seen in training. A gap has -1."""
        codes = self.values(frame)
        new = frame.take(codes < 0) if (codes < 0).any() else None
        if new and len(new := new.without(self.lacking(new))):
            value = evaluate_rows(self.source, new, self.learnt)
            unseen = (value if isinstance(value, Factor) else Factor.of(value)).used()
            known = listing(self.labels, 10)
            usual = f"Use one of {known}, exclude the term, or make it a random term."
            raise DataError(
                f"{self.name!r} has levels that the fit did not see: {listing(unseen)}. "
                f"{advice or usual}"
            )
        return codes

    def not_finite(self, rows: str) -> DataError:
        causes = {"log": "the log of zero or of a negative", "sqrt": "the root of a negative"}
        called = [cause for name, cause in causes.items() if name in self.name]
        cause = f", as after {called[0]}" if called and self.name not in self.columns else ""
        return DataError(
            f"{self.name!r} is infinite or undefined in {rows}{cause}. "
            "Remove those rows, or set them to missing."
        )

    def numbers_from(self, shown: Any) -> Floats:
        """Undo `shown` for numbers and times. Text may stand for a time."""
        if self.clock is None:
            if pd.api.types.infer_dtype(np.ravel(shown)).startswith(("timedelta", "date")):
                raise DataError(
                    f"{self.name!r} held numbers in the fit. Give numbers in its units."
                )
            return np.asarray(masked_as_nan(shown), float)
        is_duration = self.clock.origin is None
        # pandas would take a number for nanoseconds. Only a duration of zero needs no unit.
        numbers = (x for x in shown if isinstance(x, Real) and not isinstance(x, np.timedelta64))
        if any(x != 0 or not is_duration for x in numbers if not np.isnan(float(x))):
            held = "durations, as in '30 days'" if is_duration else "dates, as in '2020-01-31'"
            raise DataError(f"A number has no unit of time. For {self.name!r} give {held}.")
        convert = pd.to_timedelta if is_duration else pd.to_datetime
        times = pd.Series(convert(list(masked_as_missing(shown))))
        return self.clock.days(self.name, read_column(times)[0])

    def shown(self, values: Floats) -> Any:
        """Return values as the user knows them: levels, times or numbers."""
        if self.levels is not None:
            return pd.Categorical.from_codes(values, pd.Index(self.levels), self.ordered)
        return self.clock.times(values) if self.clock else values
