"""The tables of survival, cumulative incidence and restricted means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from gsmfit.base.arrays import Floats
from gsmfit.base.bands import STATISTICS, critical_value
from gsmfit.base.errors import DataError, warn, warnings_held
from gsmfit.base.memory import check_memory
from gsmfit.base.threads import split
from gsmfit.data.frame import Frame
from gsmfit.data.variable import Variable
from gsmfit.families.views import BaselineCurves
from gsmfit.fitting.record import Fit
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.prediction.rows import fixed_columns, target
from gsmfit.prediction.survival.censored import CensoredCurves, with_bands
from gsmfit.prediction.survival.hazard import HazardCurves
from gsmfit.prediction.survival.linearized import Curves, Quantity
from gsmfit.prediction.view import FittedView

AVERAGE = "average"  # the index label of a standardized curve
_TIMES, _AT_ONCE = 100, 500


def _banded(share: Floats, se: Floats, multiplier: float) -> Floats:
    """Return the `STATISTICS` of a chance to survive, with a band on log(−log)."""
    with np.errstate(all="ignore"):
        spread = np.nan_to_num(se / (share * -np.log(share)), posinf=0.0, neginf=0.0)
        ends = [share ** np.exp(sign * multiplier * spread) for sign in (1, -1)]
    return np.stack([share, se, *ends], axis=-1)


@dataclass(frozen=True)
class Question:
    """One `quantity` at the times that the user gave, or by default."""

    fit: Fit
    quantity: Quantity
    given: ArrayLike | None
    level: float

    def __post_init__(self) -> None:
        hooks = self.fit.hooks
        if self.quantity == "incidence" and not hooks.runs_in_time:
            raise ValueError(
                f"Cumulative incidence belongs to Hazard, not to {hooks.name}. With one cause it "
                "is one minus survival()."
            )
        if not hooks.reads_surv:
            raise ValueError(
                f"{hooks.name} has no survival curves. They belong to the families that take "
                "Surv(time, status), such as Hazard()."
            )

    @cached_property
    def _steps(self) -> BaselineCurves | None:
        return self.fit.hooks.baseline_curves(FittedView(self.fit))

    @property
    def has_steps(self) -> bool:
        return self._steps is not None

    @property
    def time(self) -> Variable:
        return self.fit.composition.observer.times[0]

    @property
    def purpose(self) -> str:
        return f"{self.quantity.replace(' ', '_')}()"

    @cached_property
    def follow_up(self) -> tuple[float, float]:
        observer = self.fit.composition.observer
        if observer.follow_up:
            return observer.follow_up.rule.origin, observer.follow_up.rule.end
        ends = [x for own in observer.times for x in (own.low, own.high) if np.isfinite(x)]
        if not ends:
            raise DataError("The ends of the response are open, and suggest no times. Pass times.")
        return min(0.0, *ends), max(ends)

    @cached_property
    def times(self) -> Floats:
        if self.given is None and self._steps:
            return np.unique(np.append(self._steps.event_times, self.follow_up[0]))
        if self.given is None:
            return np.linspace(*self.follow_up, _TIMES)
        given = np.atleast_1d(self.given)
        times = self.time.numbers_from(given) if given.ndim == 1 else np.empty(0)
        if self.quantity == "restricted mean" and not (len(times) == 1 and times[0] > 0):
            raise DataError(f"The horizon is one time after zero, not {given[0]}.")
        if np.isnan(times).any() or not len(times):
            raise DataError("times must list one or more times, and no missing value.")
        if self.fit.hooks.time_to_event:
            self._check_reach(times.max())
        return times

    def _check_reach(self, last: float) -> None:
        origin, end = self.follow_up
        if last - end <= end - origin:
            return
        shown = self.time.shown(np.array([min(last, 1e5) if self.time.clock else last, end]))
        message = (
            f"The time {shown[0]} is far beyond the follow-up, which ends at {shown[1]}, so the "
            "data say nothing of it. Check its units, or extrapolate by a distribution, as in "
            "Censored(Weibull())."
        )
        if not (self._steps and self.quantity == "survival"):  # whose steps stay level
            raise DataError(message)
        warn(message)

    @cached_property
    def _curves(self) -> Curves:
        kind = HazardCurves if self.fit.hooks.runs_in_time else CensoredCurves
        return kind(self.fit, self.quantity, self.times)

    def _statistics(self, centre: Floats, se: Floats) -> Floats:
        multiplier = critical_value(self.level)
        if self.quantity == "survival":
            return _banded(centre, se, multiplier)
        if self.quantity == "restricted mean":
            whole = self.times[0]
            return whole * _banded(np.minimum(centre / whole, 1), se / whole, multiplier)
        rest = _banded(1 - np.minimum(centre, 1), se, multiplier)
        return np.stack([centre, se, 1 - rest[..., 3], 1 - rest[..., 2]], axis=-1)

    def _of_rows(self, frame: Frame) -> Floats:
        fit = self.fit
        if self.quantity == "survival" and self._steps:
            return self._steps.survival(frame, self.times, critical_value(self.level))
        if self.quantity == "survival" and fit.hooks.is_censored:
            rows = Predictors(fit, frame, Choice.of(fit, range(len(fit.linked.predicted))))
            return with_bands(rows, self.times, critical_value(self.level))
        if self._steps is None:
            return self._statistics(*self._curves.of_rows(frame))
        pieces = (frame.take(some) for some in split(len(frame), 1 + len(frame) // _AT_ONCE))
        areas = self._steps.restricted_means
        found = [areas(own, sparse.eye_array(len(own)), self.times[0]) for own in pieces]
        return self._statistics(*np.concatenate(found, axis=1))

    def _table(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        values = values.reshape(-1, len(STATISTICS))
        table = pd.DataFrame(values, index.repeat(len(self._causes) * len(self.times)), STATISTICS)
        if self.quantity != "restricted mean":
            table.insert(0, "time", self.time.shown(np.resize(self.times, len(table))))
        if self.quantity == "incidence":
            codes = np.resize(np.arange(len(self._causes)).repeat(len(self.times)), len(table))
            causes = pd.Categorical.from_codes(codes, pd.Index(self._causes))
            table.insert(0, "cause", pd.CategoricalIndex(causes))
        return table

    @property
    def _causes(self) -> Sequence[Any]:
        levels = self.fit.composition.observer.response.levels
        return levels[1:] if levels and self.quantity == "incidence" else ["event"]

    def by_row(self, new: object) -> pd.DataFrame:
        rows = target(self.fit, new, fixed_columns(self.fit), self.purpose)
        width = len(self._causes) * len(self.times)
        check_memory(
            100.0 * len(rows.index) * width,
            f"{len(rows.index):,} curves at {len(self.times):,} times",
            "Pass fewer rows or times.",
        )
        return self._table(rows.compute(self._of_rows, len(STATISTICS) * width), rows.index)

    def counted(self, new: object, more: Sequence[str] = ()) -> list[Frame]:
        """Return the rows to average over, with their weights and frequencies."""
        with warnings_held():  # since rows without weights count alike here
            columns = [*fixed_columns(self.fit), *more]
            rows = target(self.fit, new, columns, self.purpose, weights=True, counted=True)
        if lost := len(rows.index) - len(np.unique(rows.positions)):
            if not len(rows.positions):
                raise DataError(f"{self.purpose} needs at least one complete row to average over.")
            warn(f"The average leaves out {lost:,} rows with a missing value or no frequency.")
        return rows.frames

    def averaged(self, frames: Sequence[Frame], label: object = AVERAGE) -> pd.DataFrame:
        observer = self.fit.composition.observer
        weights = [observer.context(frame, self.fit.family).weights_or_ones for frame in frames]
        whole = sum(own.sum() for own in weights)
        pieces = [(f, own / whole) for f, own in zip(frames, weights, strict=True) if len(f)]
        if self._steps is None:
            found = self._curves.averaged(pieces)
        elif self.quantity == "survival":
            found = self._steps.mean_survival(pieces, self.times)
        else:
            [(frame, shares)] = pieces
            areas = self._steps.restricted_means
            found = areas(frame, sparse.csr_array(shares[None]), self.times[0])
        return self._table(self._statistics(*found), pd.Index([label]))

    def __call__(self, new: object, average: bool) -> pd.DataFrame:
        return self.averaged(self.counted(new)) if average else self.by_row(new)
