"""Survival and restricted means of a censored family with a distribution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.data.frame import Frame
from gsmfit.likelihood.follow_up.rule import TimeRule
from gsmfit.prediction.predictors import Choice, Predictors, roots_of
from gsmfit.prediction.survival.linearized import Curves, Linear, used_columns

_BREAKS = np.concatenate([[0.0], np.geomspace(1e-4, 0.03, 6), np.linspace(0.0625, 1, 16)])


def log_survival(rows: Predictors, times: Floats) -> Callable[..., Floats]:
    """Return log P(Y > t) as (row, time), as a function of the parameters."""
    linked = rows.fit.linked
    data = rows.fit.composition.observer.context(rows.frame, linked.family)
    at_times = [replace(data, y=np.full(len(data), time)) for time in times]
    return lambda values: np.transpose([linked.call("logsf", own, values) for own in at_times])


class CensoredCurves(Curves):
    @property
    def width(self) -> int:
        return len(self.times)

    def _function(self, rows: Predictors) -> Callable[..., Floats]:
        if self.quantity == "survival":
            logs = log_survival(rows, self.times)
            return lambda values: np.exp(logs(values))
        if self.fit.family.discrete:
            times = np.arange(np.ceil(self.times[0]))
            weights = np.minimum(self.times[0] - times, 1.0)
        else:
            *_, times, weights = TimeRule(_BREAKS * self.times, 4).nodes(np.zeros(1), self.times)
        logs = log_survival(rows, times)
        return lambda values: np.exp(logs(values)) @ weights[:, None]

    def linear(self, frame: Frame) -> Linear:
        fit, count = self.fit, len(self.fit.linked.predicted)
        rows = Predictors(fit, frame, Choice.of(fit, range(count)))
        function = self._function(rows)
        steps = np.diag(fit.scales)
        slopes = [rows.slope(function, s[:count, None], s[count:]) / s.sum() for s in steps]
        by_predictor, by_constant = np.split(np.stack(slopes, axis=2), [count], axis=2)
        matrices = [rows.design.to_sparse(k) for k in range(count)]
        columns = used_columns(matrices)
        dense = np.stack([matrix[:, columns].toarray() for matrix in matrices], axis=1)
        parts = by_predictor @ dense, by_constant, by_predictor @ roots_of(rows.unseen)
        return Linear(function(rows.values), np.concatenate(parts, axis=2), columns)


def with_bands(rows: Predictors, times: Floats, multiplier: float) -> Floats:
    """Return (row, time, statistic), with bands on the log of the cumulative hazard."""
    logs = log_survival(rows, times)

    def log_hazard(values: object) -> Floats:
        return np.log(np.clip(-logs(values), 1e-300, 1e300))

    centre, se = log_hazard(rows.values), rows.delta_error(log_hazard)
    curve, lower, upper = (np.exp(-np.exp(centre + k * multiplier * se)) for k in (0, 1, -1))
    return np.stack([curve, curve * np.exp(centre) * se, lower, upper], axis=2)
