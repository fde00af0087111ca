"""Residuals, from whichever optional methods the family has."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias, cast, get_args

import numpy as np
import pandas as pd
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import check_choice
from gsmfit.data.frame import Frame
from gsmfit.families.base import Family, hooks
from gsmfit.families.convention import has, require, takes
from gsmfit.families.links import slope_of, wrapped
from gsmfit.families.member import Member
from gsmfit.families.observations import Observations
from gsmfit.families.tails import log_tail
from gsmfit.fitting.record import Fit
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.saturation import unit_deviances
from gsmfit.likelihood.units import local_for
from gsmfit.prediction.points import covariate_points
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.prediction.rows import all_columns, target
from gsmfit.prediction.survival import subjects
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

ResidualType: TypeAlias = Literal[
    "response",
    "pearson",
    "scaled.pearson",
    "deviance",
    "quantile",
    "working",
    "martingale",
    "whitened",
    "schoenfeld",
]
_BEYOND_THE_SUPPORT = np.log(1e-300)  # in place of a tail with no probability at all


def default_type(fit: Fit, prefer_quantile: bool = False) -> ResidualType:
    family = fit.family
    if prefer_quantile and fit.hooks.default_residuals:
        return cast(ResidualType, fit.hooks.default_residuals)
    if fit.hooks.time_to_event:
        return "deviance" if prefer_quantile else "martingale"
    if has(family, "cdf") and (
        prefer_quantile
        or not fit.linked.independent
        or family.categorical
        or fit.hooks.several_responses
    ):
        return "quantile"
    if fit.hooks.several_responses:
        return "pearson"
    return "deviance" if fit.linked.independent and fit.linked.predicted else "response"


@dataclass(frozen=True)
class Fitted:
    """The family at the estimates, on some rows."""

    fit: Fit
    frame: Frame

    @cached_property
    def whole(self) -> Local:
        """In the model's predictors."""
        if self.fit.hooks.runs_in_time:
            raise ValueError(
                "A row of Hazard has no one predictor, and so no working or partial residual. Use "
                'residuals("martingale").'
            )
        design = self.fit.design(self.frame)
        data = self.fit.composition.observer.observe(self.frame, self.fit.family)
        return local_for(
            self.fit.linked, data, self.fit.eta(design), self.fit.posterior.theta, self.fit.scales
        )

    @cached_property
    def local(self) -> Local:
        """In the family's own, which differ where a curve gives the first."""
        return self.whole.plain

    @cached_property
    def values(self) -> dict[str, Floats]:
        return self.local.linked.values(self.local.eta, self.local.theta)

    def call(self, name: str, purpose: str, data: Observations | None = None) -> Floats:
        require(self.fit.family, name, purpose)
        return np.asarray(self.local.linked.call(name, data or self.local.data, self.values), float)

    def response(self) -> Floats:
        mean, y = self.call("mean", "Response residuals"), self.local.data.y
        if self.fit.family.categorical:
            return (y[:, None] == np.arange(mean.shape[1])) - mean
        return np.where(self.fit.hooks.is_angle, wrapped(y - mean), y - mean)

    def scaled_pearson(self) -> Floats:
        family, weights = self.fit.family, self.local.data.weights
        if family.categorical:
            variance = (mean := self.call("mean", "Pearson residuals")) * (1 - mean)
        else:
            variance = self.call("variance", "Pearson residuals")
        out = self.response() / np.sqrt(variance)
        own = weights is None or (has(family, "variance") and takes(family, "variance", "weights"))
        return out if own else (out.T * np.sqrt(weights)).T  # type: ignore[arg-type]

    def pearson(self) -> Floats:
        return self.scaled_pearson() * self._root_dispersion

    @property
    def _root_dispersion(self) -> float:
        """As in R, Pearson and deviance residuals are not divided by a constant dispersion."""
        dispersion = self.fit.family.dispersion
        if dispersion is None or dispersion[0] in self.fit.linked.predicted:
            return 1.0
        return float(self.values[dispersion[0]][0] ** (dispersion[1] / 2))

    def deviance(self) -> Floats:
        local, family = self.local, self.fit.family
        if not local.linked.independent or len(local.eta) == 0 or hooks(family).several_responses:
            raise ValueError(
                f"{hooks(family).name} has no deviance residuals. "
                'Use type="quantile" or "response".'
            )
        squares, sign = unit_deviances(local)
        return sign * np.sqrt(squares) * self._root_dispersion

    def quantile(self, rng: np.random.Generator) -> Floats:
        if self.fit.hooks.response_per_formula:  # each margin is normal
            return self.scaled_pearson()
        require(self.fit.family, "cdf", "Quantile residuals")
        y, below = self.local.data.y, self.fit.hooks.just_below(self.local.data)
        is_continuous = np.array_equal(below, y, equal_nan=True)
        logs = []
        for sign in (-1, 1):  # each tail from its own side, where it keeps its digits
            at_y = self._log_tail(y, sign)
            logs.append((at_y if is_continuous else self._log_tail(below, sign), at_y))
        share = rng.random(logs[0][1].shape)
        under, over = (np.logaddexp(np.log1p(-share) + a, np.log(share) + b) for a, b in logs)
        least = np.minimum(under, over)
        least = np.where(np.isneginf(least), _BEYOND_THE_SUPPORT, least)
        return np.where(under < over, 1.0, -1.0) * special.ndtri_exp(least)

    def _log_tail(self, at: Floats, sign: int) -> Floats:
        family, data = self.fit.family, self.local.data
        if (given := self.fit.hooks.log_tail(data, self.values, at, sign)) is not None:
            return given
        if self.fit.linked.independent and at.ndim == 1 and not family.categorical:
            return log_tail(
                Member.on(cast(Family, family), replace(data, y=at), self.values, slice(None)), sign
            )
        cdf = np.clip(self.call("cdf", "", replace(data, y=at)), 0, 1)
        return np.log(cdf) if sign < 0 else np.log1p(-np.minimum(cdf, 1 - 1e-16))

    def working(self) -> Floats:
        """Return residuals on the scale of the family's first predictor."""
        if (found := self._of_the_mean(0)) is not None:
            return found
        squares = squared_slopes(self.fit)  # with any curve's own last
        if squares is not None and self.fit.linked.curve:
            squares = squares[-1:]
        return self._scaled_slopes(self.local, 0, squares)

    def along(self, k: int) -> Floats:
        """Return the same for any of the model's predictors."""
        if not self.fit.linked.curve and (found := self._of_the_mean(k)) is not None:
            return found
        return self._scaled_slopes(self.whole, k, squared_slopes(self.fit))

    def _of_the_mean(self, k: int) -> Floats | None:
        linked, name = self.local.linked, self.local.linked.predicted[k]
        plain = linked.independent and has(linked.family, "mean") and self.local.data.y.ndim == 1
        if not (plain and np.array_equal(self.call("mean", ""), self.values[name])):
            return None
        return self.response() / slope_of(linked.links[name], self.local.eta[k], self.values[name])

    def _scaled_slopes(self, local: Local, k: int, squares: Floats | None) -> Floats:
        if not local.linked.has_scores:
            raise ValueError(f"Working residuals need the gradient of {local.linked.hooks.name}.")
        slopes = local.gradient().predictors[k]
        return slopes / (np.mean(slopes**2) if squares is None else squares[k])


def squared_slopes(fit: Fit) -> Floats | None:
    """Return the training rows' mean square of each predictor's score, if it can be known."""

    bare = replace(fit, frames=None)  # which may travel to the rows

    def sums(frame: Frame) -> Floats:
        fitted = Fitted(bare, frame)
        of_curve = [fitted.local.gradient().predictors[0]] if bare.linked.curve else []
        return np.square([*fitted.whole.gradient().predictors, *of_curve]).sum(axis=1)

    has_scores = fit.linked.has_scores and not fit.hooks.runs_in_time
    if "squared slopes" not in fit.digest and fit.frames is not None and has_scores:
        fit.digest["squared slopes"] = fit.frames.total(sums) / fit.posterior.nobs
    return fit.digest.get("squared slopes")


def residuals(
    fit: Fit, type: ResidualType | None, new: object, seed: int
) -> pd.Series | pd.DataFrame:
    type = type or default_type(fit)
    check_choice("type", type, get_args(ResidualType))
    if type == "schoenfeld":
        raise ValueError("Only events have those residuals. plot_proportional_hazards draws them.")
    rows = target(
        fit,
        new,
        all_columns(fit),
        "residuals()",
        response=True,
        weights=type not in ("response", "working"),
    )
    response = fit.composition.observer.response

    def compute(frame: Frame) -> Floats:
        fitted, rng = Fitted(fit, frame), np.random.default_rng([seed, frame.positions[0]])
        with np.errstate(all="ignore"):
            if fit.hooks.runs_in_time:
                return subjects.residuals(fit, type, frame, rng)
            if type == "quantile":
                return fitted.quantile(rng)
            own = fit.hooks.residuals(type, fitted.local.data, fitted.values)
            return getattr(fitted, type.replace(".", "_"))() if own is None else own

    by_column = type in ("response", "pearson", "scaled.pearson")
    if fit.family.categorical and by_column:
        return rows.table(compute, response.levels or ())
    if fit.hooks.runs_in_time and type != "quantile" and len(fit.linked.predicted) > 1:
        return rows.table(compute, fit.linked.predicted)
    if fit.hooks.several_responses and (by_column or type == "quantile"):
        return rows.table(compute, response.names)
    return rows.table(compute, [type])[type]


def partial_residuals(fit: Fit, component: Component) -> pd.DataFrame:
    """Return a smooth's covariates, and its effect plus the working residual, row by row."""
    term, k = component.term, component.predictor
    if not isinstance(term, Smooth):
        raise ValueError(
            f"Partial residuals are for smooth terms, and {component.label} is {component.kind}."
        )
    if term.lags > 1:
        raise ValueError(
            f"{component.label} is a sum over lags, so no row has one partial residual."
        )
    pieces = []
    for frame in fit.local_rows("partial_residuals()"):
        points = covariate_points(component, frame)
        value = Predictors(fit, frame, Choice([component])).eta[k] + Fitted(fit, frame).along(k)
        if term.by is not None and not term.by.is_factor:
            by = term.by.values(frame)
            telling = np.abs(by) > np.hypot(term.by.mean, term.by.sd) / 4
            value = value / np.where(telling, by, np.nan)
        own = ~np.isnan(points[:, 0] + value)
        columns = {v.name: v.shown(x[own]) for v, x in zip(term.covariates, points.T, strict=True)}
        pieces.append(pd.DataFrame(columns | {"partial_residual": value[own]}, frame.index[own]))
    return pd.concat(pieces)
