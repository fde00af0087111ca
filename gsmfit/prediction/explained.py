"""The share of the deviance and of the variance that a model of the mean explains."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.partitions import Partitions
from gsmfit.data.frame import Frame
from gsmfit.design.matrix import Design
from gsmfit.families.convention import has
from gsmfit.families.observations import Observations
from gsmfit.fitting.record import Fit
from gsmfit.likelihood.compose import Composition
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.saturation import unit_deviances
from gsmfit.likelihood.units import local_for

_MOST_STEPS = 60


class Explained(NamedTuple):
    deviance: float
    adjusted_r_squared: float


class _Rows(NamedTuple):
    """Some rows under a model."""

    local: Local
    offset: Floats

    @property
    def weights(self) -> Floats:
        return np.array(self.local.data.weights_or_ones)


@dataclass(frozen=True)
class _Model:
    """What a pass needs of a fit. It keeps nothing of the rows, unless they are `small`."""

    composition: Composition
    raw: Floats
    theta: Floats
    scales: Floats
    small: tuple[Frame, Design] | None

    @classmethod
    def of(cls, fit: Fit) -> _Model:
        raw = fit.structure.transform.expand(fit.posterior.coef)
        return cls(fit.composition, raw, fit.posterior.theta, fit.scales, fit.small)

    def fitted(self, frame: Frame) -> _Rows:
        is_known = self.small and self.small[0] is frame
        design = (
            self.small[1] if self.small and is_known else self.composition.structure.design(frame)
        )
        linked, eta = self.composition.linked, design.multiply(self.raw) + design.offset
        local = local_for(linked, self._observed(frame), eta, self.theta, self.scales).plain
        return _Rows(local, 0 * local.eta if linked.curve else design.offset)

    def null(self, frame: Frame, intercept: float) -> _Rows:
        if self.composition.linked.curve:
            local, offset = self.fitted(frame)
            return _Rows(local.at(intercept + offset), offset)
        linked, offset = self.composition.linked, self.composition.structure.offsets(frame)
        eta = intercept + offset
        return _Rows(local_for(linked, self._observed(frame), eta, self.theta, self.scales), offset)

    def _observed(self, frame: Frame) -> Observations:
        return self.composition.observer.observe(frame, self.composition.linked.family)


def _sums_of_the_fit(rows: _Rows) -> Floats:
    """Return the deviance, and the weighted sums of one, y, the offset and the squared residuals.

    For angles, the sums of the sine and the cosine stand for those of y and the offset.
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
    if linked.hooks.is_angle:  # whose mean is the direction of the summed unit vectors
        weighted[:2] = weights @ np.sin(y - rows.offset[0]), weights @ np.cos(y - rows.offset[0])
    return np.array([deviance, weights.sum(), *weighted])


def _sums_of_the_null(model: _Model, intercept: float, centre: float, frame: Frame) -> Floats:
    """Return the log-likelihood, its slope and its curvature, and the squares about `centre`."""
    rows = model.null(frame, intercept)
    local = rows.local
    with np.errstate(all="ignore"):
        gradient, bend = local.gradient(), local.curvature()
    squares = rows.weights @ (local.data.y - centre) ** 2
    return np.array([gradient.value.sum(), gradient.predictors.sum(), bend.sum(), squares])


def _null_model(
    frames: Partitions[Frame], model: _Model, intercept: float, centre: float
) -> tuple[float, float]:
    """Return the best log-likelihood of an intercept and the offset, and the squares.

    Without an offset, Newton's method usually starts at the answer and takes one pass.
    """
    best, step = -np.inf, 0.0
    for _ in range(_MOST_STEPS):
        sums = frames.total(partial(_sums_of_the_null, model, intercept + step, centre))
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
    linked, undefined = fit.linked.plain, np.full(2, np.nan)
    if not (linked.independent and len(linked.predicted) == 1 and has(fit.family, "mean")):
        return undefined
    frames, model = fit.rows("summary()"), _Model.of(fit)
    deviance, weight, response, offset, left = frames.total(
        lambda frame: _sums_of_the_fit(model.fitted(frame))
    )
    if np.isnan(weight):
        return undefined
    centre = response / weight
    start = linked.links[linked.predicted[0]].link(np.asarray(centre)) - offset / weight
    if linked.hooks.is_angle:  # which has no variance to explain
        start, left = linked.links[linked.predicted[0]].link(np.arctan2(response, offset)), np.nan
    null_loglik, spread = _null_model(frames, model, float(start), centre)
    shares = np.array([deviance / (deviance + 2 * (fit.loglik - null_loglik)), left / spread])
    if fit.hooks.given_previous:  # whose log-likelihood is not that of the rows alone
        shares[0] = shares[1]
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


def scale_sums(fit: Fit) -> Floats:
    """Return the deviance and Pearson's χ² if the one constant is a dispersion, or else NaN."""
    linked, theta = fit.linked.plain, fit.posterior.theta
    if (
        linked.dispersion is None
        or len(theta) > 1
        or not (
            fit.hooks.rows_stand_alone and has(fit.family, "variance") and has(fit.family, "mean")
        )
    ):
        return np.full(2, np.nan)
    model = _Model.of(fit)

    def sums(frame: Frame) -> Floats:
        local = model.fitted(frame).local
        with np.errstate(all="ignore"):
            squares = linked.pearson_sum(local.data, linked.values(local.eta, theta))
            return np.array([unit_deviances(local)[0].sum(), squares])

    if "scale sums" not in fit.digest:
        fit.digest["scale sums"] = fit.rows("anova()").total(sums) * np.exp(
            theta[0] * linked.dispersion[1]
        )
    return fit.digest["scale sums"]
