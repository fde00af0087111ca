"""The share of the deviance and of the variance that a model of the mean explains."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.partitions import Partitions
from gsmfit.families.calling import has
from gsmfit.families.differences import Local
from gsmfit.families.saturation import unit_deviances
from gsmfit.formula.table import Frame
from gsmfit.likelihood.compose import Composition
from gsmfit.results.record import Fit

_MOST_STEPS = 60


class Explained(NamedTuple):
    deviance: float
    adjusted_r_squared: float


@dataclass(frozen=True)
class _Rows:
    """Some rows at the estimates. `mean` is NaN if the predicted parameter is not E[y]."""

    local: Local
    offset: Floats
    mean: Floats
    weights: Floats


def _fitted(
    composition: Composition, raw: Floats, theta: Floats, scales: Floats, frame: Frame
) -> _Rows:
    linked, (design, data) = composition.linked, composition.batch(frame)
    local = Local(linked, data, design.multiply(raw) + design.offset, theta, scales)
    values = linked.values(local.eta, theta)
    mean = values[linked.predicted[0]]
    if data.y.ndim > 1 or not np.array_equal(linked.call("mean", data, values), mean):
        mean = np.full(len(data), np.nan)
    weights = np.ones(len(data)) if data.weights is None else data.weights
    return _Rows(local, design.offset + np.zeros(local.eta.shape), mean, weights)


def _totals(rows: _Rows) -> Floats:
    """Return the sums of the weights and, weighted, of the response and the offset."""
    if np.isnan(rows.mean).any():
        return np.full(3, np.nan)
    weights = rows.weights
    return np.array([weights.sum(), weights @ rows.local.data.y, weights @ rows.offset[0]])


def _misfit(centre: float, rows: _Rows) -> Floats:
    """Return the deviance, and the squares about the fit and about the centre."""
    y = rows.local.data.y
    with np.errstate(all="ignore"):
        deviance = unit_deviances(rows.local)[0].sum()
    return np.array([deviance, *(rows.weights @ (y - own) ** 2 for own in (rows.mean, centre))])


def _null_fit(intercept: float, rows: _Rows) -> Floats:
    """Return the log-likelihood of an intercept and the offset, its slope and its curvature."""
    local = replace(rows.local, eta=rows.offset + intercept)
    with np.errstate(all="ignore"):
        gradient = local.gradient()
        return np.array([gradient.value.sum(), gradient.predictors.sum(), local.curvature().sum()])


def _null_loglik(pieces: Partitions[_Rows], intercept: float) -> float:
    """Maximize over the intercept by Newton's method. Without an offset the start is usually it."""
    best, step = -np.inf, 0.0
    for _ in range(_MOST_STEPS):
        value, slope, bend = np.sum(pieces.collect(partial(_null_fit, intercept + step)), axis=0)
        if value >= best - 1e-13 * abs(best):
            intercept, best, step = intercept + step, value, slope / abs(bend)
            if step * slope < 1e-9 * max(abs(value), 1):
                return float(best + step * slope / 2)
        elif step:
            step /= 2
        else:
            break
    return np.nan


def _measure(fit: Fit) -> Floats:
    """Return the deviance and the residual sum of squares, each over that of the null model."""
    linked, posterior, undefined = fit.linked, fit.posterior, np.full(2, np.nan)
    if not (linked.independent and len(linked.predicted) == 1 and has(fit.family, "mean")):
        return undefined
    raw = fit.structure.transform.expand(posterior.coef)
    pieces = fit.rows("summary()").map(
        partial(_fitted, fit.composition, raw, posterior.theta, fit.scales)
    )
    weight, response, offset = np.sum(pieces.collect(_totals), axis=0)
    if np.isnan(weight):
        return undefined
    centre = response / weight
    deviance, left, spread = np.sum(pieces.collect(partial(_misfit, centre)), axis=0)
    start = linked.links[linked.predicted[0]].link(np.asarray(centre)) - offset / weight
    null_deviance = deviance + 2 * (fit.loglik - _null_loglik(pieces, float(start)))
    shares = np.array([deviance / null_deviance, left / spread])
    return np.where(np.isfinite(shares), shares, np.nan)


def explained(fit: Fit) -> Explained:
    """Compare with an intercept alone, at the same constants. For the deviance it has the offset.

    Both are NaN unless the rows are independent and the one predictor is that of their mean.
    """
    if "unexplained" not in fit.digest:
        fit.digest["unexplained"] = _measure(fit)
    deviance, squares = fit.digest["unexplained"]
    count = fit.posterior.nobs
    residual_df = count - fit.posterior.edf.sum()
    adjusted = 1 - squares * (count - 1) / residual_df if residual_df > 1e-6 else np.nan
    return Explained(float(1 - deviance), float(adjusted))
