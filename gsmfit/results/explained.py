"""The share of the deviance and of the variance that a model of the mean explains."""

from __future__ import annotations

from dataclasses import replace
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


class _Rows(NamedTuple):
    """Some rows at the estimates."""

    local: Local
    offset: Floats

    @property
    def weights(self) -> Floats:
        data = self.local.data
        return np.ones(len(data)) if data.weights is None else data.weights


def _fitted(
    composition: Composition, raw: Floats, theta: Floats, scales: Floats, frame: Frame
) -> _Rows:
    design, data = composition.batch(frame)
    eta = design.multiply(raw) + design.offset
    return _Rows(Local(composition.linked, data, eta, theta, scales), design.offset)


def _sums_of_the_fit(rows: _Rows) -> Floats:
    """Return the deviance, and the weighted sums of one, y, the offset and the squared residuals.

    All are NaN if the predicted parameter is not E[y].
    """
    local, weights = rows.local, rows.weights
    linked, y = local.linked, local.data.y
    with np.errstate(all="ignore"):
        values = linked.values(local.eta, local.theta)
        mean = values[linked.predicted[0]]
        if y.ndim > 1 or not np.array_equal(linked.call("mean", local.data, values), mean):
            return np.full(5, np.nan)
        deviance = unit_deviances(local)[0].sum()
    weighted = [weights @ own for own in (y, rows.offset[0], (y - mean) ** 2)]
    return np.array([deviance, weights.sum(), *weighted])


def _sums_of_the_null(intercept: float, centre: float, rows: _Rows) -> Floats:
    """Return the log-likelihood, its slope and its curvature, and the squares about `centre`."""
    local = replace(rows.local, eta=rows.offset + intercept)
    with np.errstate(all="ignore"):
        gradient, bend = local.gradient(), local.curvature()
    squares = rows.weights @ (local.data.y - centre) ** 2
    return np.array([gradient.value.sum(), gradient.predictors.sum(), bend.sum(), squares])


def _null_model(pieces: Partitions[_Rows], intercept: float, centre: float) -> tuple[float, float]:
    """Return the best log-likelihood of an intercept and the offset, and the squares.

    Without an offset, Newton's method usually starts at the answer and takes one pass.
    """
    best, step = -np.inf, 0.0
    for _ in range(_MOST_STEPS):
        sums = pieces.total(partial(_sums_of_the_null, intercept + step, centre))
        value, slope, bend, squares = sums
        if value >= best - 1e-13 * abs(best):
            intercept, best, step = intercept + step, value, slope / abs(bend)
            if step * slope < 1e-9 * max(abs(value), 1):
                return best + step * slope / 2, squares
        elif step:
            step /= 2
        else:
            break
    return np.nan, squares


def _measure(fit: Fit) -> Floats:
    """Return the deviance and the residual sum of squares, each over that of the null model."""
    linked, posterior, undefined = fit.linked, fit.posterior, np.full(2, np.nan)
    if not (linked.independent and len(linked.predicted) == 1 and has(fit.family, "mean")):
        return undefined
    raw = fit.structure.transform.expand(posterior.coef)
    pieces = fit.rows("summary()").map(
        partial(_fitted, fit.composition, raw, posterior.theta, fit.scales)
    )
    deviance, weight, response, offset, left = pieces.total(_sums_of_the_fit)
    if np.isnan(weight):
        return undefined
    centre = response / weight
    start = linked.links[linked.predicted[0]].link(np.asarray(centre)) - offset / weight
    null_loglik, spread = _null_model(pieces, float(start), centre)
    shares = np.array([deviance / (deviance + 2 * (fit.loglik - null_loglik)), left / spread])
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
