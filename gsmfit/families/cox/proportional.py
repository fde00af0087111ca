"""Whether a Cox model's hazards are proportional (Grambsch and Therneau 1994)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import pandas as pd
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.bands import STATISTICS, band, critical_value
from gsmfit.base.errors import DataError, check_choice
from gsmfit.families.cox.deaths import Deaths
from gsmfit.families.cox.risk_sets import with_ties
from gsmfit.families.cox.survival import cox_of
from gsmfit.families.surv import kaplan_meier
from gsmfit.families.views import FitView

Transform: TypeAlias = Literal["km", "rank", "identity", "log"]

_DEGREE, _POINTS = 3, 100  # of the smooth of the residuals
_UNSEEN = 1e-9  # a share of a column's information, below which the model already has it


def _deaths(fit: FitView, purpose: str) -> Deaths:
    deaths = Deaths(fit, cox_of(fit, purpose).ties, purpose)
    if not fit.fixed_terms():
        raise ValueError(f"{purpose} are for terms that are not random, and the model has none.")
    return deaths


def schoenfeld(fit: FitView) -> pd.DataFrame:
    """Return a row for each event, by stratum and time, and a column for each fixed coefficient."""
    deaths, terms = _deaths(fit, "Schoenfeld residuals"), fit.fixed_terms()
    columns = fit.as_written(deaths.matrix)[:, np.concatenate([term.indices for term in terms])]
    names = pd.Index([name for term in terms for name in term.names])
    index = deaths.frame.index[deaths.sets.deaths]
    return pd.DataFrame(deaths.schoenfeld(columns.toarray()), index, names)


class Trend(NamedTuple):
    """A coefficient over time, or for a smooth the factor on its curve."""

    name: str
    unit: str
    smooth: pd.DataFrame
    residuals: pd.DataFrame
    estimate: float


@dataclass(frozen=True)
class Proportionality:
    """An ordinary term is judged in each of its columns, and a smooth in its fitted curve."""

    fit: FitView
    transform: Transform

    @cached_property
    def _deaths(self) -> Deaths:
        return _deaths(self.fit, "Tests of proportional hazards")

    @cached_property
    def _trend(self) -> Floats:
        """The function of time, at each death."""
        check_choice("transform", self.transform, get_args(Transform))
        y, times = self._deaths.data.y, self._deaths.times
        y = np.column_stack([with_ties(y[:, :-1]), y[:, -1]])
        if self.transform == "log" and times.min() <= 0:
            raise DataError('An event is at or before time zero. Use transform="km".')
        if self.transform == "km":
            events, survival = kaplan_meier(y, np.ones(len(y)))
            trend = 1 - survival[events.searchsorted(times) - 1]
        elif self.transform == "rank":
            trend = pd.Series(y[:, -2]).rank().to_numpy()[self._deaths.sets.deaths]
        else:
            trend = np.log(times) if self.transform == "log" else times
        return (trend - trend.mean()) / (np.ptp(trend) or 1.0)

    @cached_property
    def _columns(self) -> Floats:
        matrix, found = self.fit.as_written(self._deaths.matrix), []
        for term in self.fit.fixed_terms():
            own = matrix[:, term.indices]
            found.append(own.toarray() if term.is_ordinary else own @ term.estimates[:, None])
        return (columns := np.hstack(found)) - columns.mean(axis=0)

    def table(self) -> pd.DataFrame:
        """Return the score test of each term times the trend, and then of them all."""
        deaths, trend, columns = self._deaths, self._trend, self._columns
        scores = (deaths.weights * trend) @ deaths.schoenfeld(columns)
        own = columns.T @ deaths.information(columns, trend**2)
        across = deaths.matrix.T @ deaths.information(columns, trend)
        sizes = np.sqrt(np.maximum(own.diagonal(), 1e-300))
        left = (own - across.T @ self.fit.solve(across)) / sizes / sizes[:, None]
        terms = self.fit.fixed_terms()
        widths = [len(term.indices) if term.is_ordinary else 1 for term in terms]
        chosen = [*np.split(every := np.arange(len(sizes)), np.cumsum(widths)[:-1]), every]
        tests = [_score_test((scores / sizes)[some], left[np.ix_(some, some)]) for some in chosen]
        index = pd.Index([*(term.label for term in terms), "global"])
        return pd.DataFrame(tests, index, ["statistic", "df", "p_value"])

    def _estimates(self) -> Iterator[tuple[str, str, float]]:
        for term in self.fit.fixed_terms():
            if not term.is_ordinary:
                yield term.label, "factor on the curve", 1.0
                continue
            for name, estimate in zip(term.names, term.estimates, strict=True):
                yield name, "log hazard ratio", estimate

    def trends(self, level: float) -> Iterator[Trend]:
        """Yield each column's scaled residuals, and their smooth in time."""
        deaths, columns, time = self._deaths, self._columns, self.fit.response[-2]
        information = columns.T @ deaths.information(columns, np.ones(len(self._trend)))
        sizes = np.sqrt(np.maximum(information.diagonal(), 1e-300))
        inverse = np.linalg.pinv(information / sizes / sizes[:, None], _UNSEEN)
        inverse *= deaths.weights.sum() / sizes / sizes[:, None]
        residuals = deaths.schoenfeld(columns) @ inverse
        for j, (name, unit, estimate) in enumerate(self._estimates()):
            values = estimate + residuals[:, j]
            points = pd.DataFrame({time.name: time.shown(deaths.times), "fit": values})
            times, smooth = self._smooth(values, inverse[j, j], level)
            table = pd.DataFrame(dict(zip(STATISTICS, smooth, strict=True)))
            table.insert(0, time.name, time.shown(times))
            yield Trend(name, unit, table, points, estimate)

    def _smooth(self, values: Floats, variance: float, level: float) -> tuple[Floats, list[Floats]]:
        """Fit a cubic in the trend, which is flexible where the events are."""
        times, firsts = np.unique(self._deaths.times, return_index=True)
        basis = np.vander(self._trend, min(_DEGREE + 1, len(times)))
        inverse = np.linalg.pinv(basis.T * self._deaths.weights @ basis)
        shown = np.unique(np.linspace(0, len(times) - 1, _POINTS).astype(int))
        rows = basis[firsts[shown]]
        centre = rows @ inverse @ (basis.T @ (self._deaths.weights * values))
        se = np.sqrt(variance * np.einsum("ij,jk,ik->i", rows, inverse, rows))
        return times[shown], band(centre, se, critical_value(level))


def _score_test(scores: Floats, covariance: Floats) -> tuple[float, int, float]:
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _UNSEEN
    statistic, df = float(np.sum((scores @ vectors[:, kept]) ** 2 / values[kept])), int(kept.sum())
    return statistic, df, float(special.chdtrc(df, statistic)) if df else np.nan
