"""One term as a table over its covariates: its effect, derivatives and differences."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats, Sparse
from gsmfit.base.bands import STATISTICS, band, critical_value
from gsmfit.base.errors import FormulaError, listing, warn
from gsmfit.data.variable import Variable
from gsmfit.fitting.record import Fit
from gsmfit.inference.intervals import simultaneous_value
from gsmfit.prediction.far_rows import warn_of_far_points
from gsmfit.prediction.points import Points, axes_of, count_of, frame_at, multipliers_of, points_for
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.terms.parametric import INTERCEPT
from gsmfit.terms.random import RandomTerm
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

_POINTS_AT_ONCE = 200
_MOST_SIMULTANEOUS = 5_000
# For each derivative: the step as a share of the covariate's range, and the weight at each move.
_STENCILS = {1: (2.0**-17, {-1: -0.5, 1: 0.5}), 2: (2.0**-13, {-1: 1.0, 0: -2.0, 1: 1.0})}


@dataclass(frozen=True)
class Bands:
    """How intervals are drawn along a curve."""

    level: float = 0.95
    simultaneous: bool = False
    derivative: int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        critical_value(self.level)
        if self.derivative not in (0, 1, 2):
            raise ValueError(f"derivative must be 0, 1 or 2, not {self.derivative!r}.")


def one_component(fit: Fit, label: str) -> Component:
    if not isinstance(label, str):
        raise TypeError(f'A term is named by its label, such as "s(x)", not by {label!r}.')
    found = fit.naming.components(label)
    if len(found) > 1:
        raise FormulaError(
            f"{label!r} has a smooth for each level. Name one, such as {found[0].label!r}."
        )
    return found[0]


def _rows(fit: Fit, component: Component, points: Points) -> Sparse:
    design = fit.design(frame_at(fit, component, points), [component], ())
    return design.to_sparse(component.predictor)


def _differenced_rows(fit: Fit, component: Component, points: Points, order: int) -> Sparse:
    axis = next((v for v in axes_of(component) if not v.is_factor), None)
    if axis is None:
        raise ValueError(f"{component.label} has no numeric covariate, and so no derivative.")
    share, weights = _STENCILS[order]
    # A power of two is added without rounding, even to a covariate far from zero.
    step = share * 2.0 ** np.round(np.log2(axis.high - axis.low or 1.0))
    x = points[axis]
    # Curvature ends with the range, as a held slope does, so the stencil stays on its point's side.
    if order == 2 or fit.holds_edges:
        inside = (axis.low <= x) & (x <= axis.high)
        x = np.where(inside, np.clip(x, axis.low + step, axis.high - step), x)
    moved = (w * _rows(fit, component, points | {axis: x + k * step}) for k, w in weights.items())
    return sum(moved) / step**order


def linear_map(fit: Fit, component: Component, points: Points, derivative: int = 0) -> Floats:
    """Return the matrix, one column per point, that takes the coefficients to the effect."""
    if derivative:
        rows = _differenced_rows(fit, component, points, derivative)
    else:
        rows = _rows(fit, component, points)
    return fit.structure.transform.reduce(rows.T.toarray())


def _level_value(axis: Variable, by: Variable, code: int) -> float | None:
    """Return what another variable of the same column reads at a level of `by`, if known."""
    level = (by.levels or ())[code]
    if axis.is_factor:
        return (
            axis.labels.index(by.labels[code]) if sorted(axis.labels) == sorted(by.labels) else None
        )
    return float(level) if axis.name in axis.columns and not isinstance(level, str) else None


def baseline_map(fit: Fit, component: Component, strict: bool = False) -> Floats:
    """Return the map to the height about which a term varies, as one column.

    That is the intercept and, for one level's smooth, that level's fixed or random main effect.
    If a level's height also depends on other terms, that is an error when `strict` and there is no
    main effect, and otherwise a warning.
    """
    levels = {by: int(code) for by, code in multipliers_of(component).items() if by.is_factor}
    total, has_main, mixed = np.zeros((fit.posterior.size, 1)), False, []
    for other in fit.structure.components:
        if component.predictor not in other.predictors or not len(other.indices):
            continue
        if other.own_label == INTERCEPT:
            total += linear_map(fit, other, {})
        if isinstance(other.term, Smooth) or (
            isinstance(other.term, RandomTerm) and (other.term.slopes or other.term.curve)
        ):
            continue
        axes = axes_of(other)
        for by, code in levels.items():
            value = (
                _level_value(axes[0], by, code)
                if [v.columns for v in axes] == [by.columns]
                else None
            )
            if value is not None:
                total, has_main = total + linear_map(fit, other, {axes[0]: np.array([value])}), True
            elif other.kind == "parametric" and any(set(by.columns) & set(v.columns) for v in axes):
                mixed.append(other.label)
    if mixed:
        cause = f"The height of {component.label} also depends on {listing(mixed)}"
        if strict and not has_main:
            raise FormulaError(f"{cause}, and has no main effect. Compare rows with predict().")
        warn(f"{cause}, which is left at zero here. Compare rows with predict() to include it.")
    return total


def along(fit: Fit, maps: Callable[[Points], Floats], points: Points, bands: Bands) -> list[Floats]:
    """Return the estimates, errors and limits of a linear function of the coefficients."""
    size, posterior = count_of(points), fit.posterior
    if bands.simultaneous and not (size <= _MOST_SIMULTANEOUS and posterior.fits_densely(size)):
        raise ValueError(
            f"{size:,} points are too many for a simultaneous band. Choose fewer with `at`."
        )
    stride, centres, variances = size if bands.simultaneous else _POINTS_AT_ONCE, [], []
    projection, lifted = fit.projection, []
    for first in range(0, size, stride):
        own = maps({variable: x[first : first + stride] for variable, x in points.items()})
        covariance = posterior.covariance_of(own)
        centres.append(posterior.coef @ own)
        lifted += [own.T @ projection.lift] if projection else []
        variances.append(np.maximum(covariance.diagonal(), 0))
    multiplier = posterior.multiplier(bands.level)
    if bands.simultaneous:
        multiplier = simultaneous_value(covariance, bands.level, bands.seed, posterior.residual_df)
    centre, se = np.concatenate(centres), np.sqrt(np.concatenate(variances))
    if projection:
        return projection.band(centre, se, np.vstack(lifted), multiplier)
    return band(centre, se, multiplier)


def statistics(fit: Fit, component: Component, points: Points, bands: Bands) -> list[Floats]:
    """Return a term's estimates, errors and limits."""
    if bands.simultaneous or bands.derivative or fit.posterior.n_clusters:
        return along(
            fit, lambda own: linear_map(fit, component, own, bands.derivative), points, bands
        )
    # The selected inverse serves here, however many levels a random term has.
    rows = Predictors(fit, frame_at(fit, component, points), Choice([component]))
    return rows.band(component.predictor, fit.posterior.multiplier(bands.level))


def tidy(component: Component, points: Points, values: list[Floats]) -> pd.DataFrame:
    """Return the points as users know them, beside their statistics."""
    columns = {
        # A covariate that bears the name of a statistic keeps a column of its own.
        v.name + "_" * (v.name in STATISTICS): v.shown(points[v])
        for v in [*axes_of(component), *points]
        if v.width == 1
    }
    return pd.DataFrame(columns | dict(zip(STATISTICS, values, strict=True)))


def _aligned(table: pd.DataFrame, at: object) -> pd.DataFrame:
    return (
        table.set_axis(at.index)
        if isinstance(at, pd.DataFrame) and len(at) == len(table)
        else table
    )


def effect(fit: Fit, component: Component, at: object, bands: Bands) -> pd.DataFrame:
    points = points_for(fit, component, at)
    warn_of_far_points(fit, points)
    return _aligned(tidy(component, points, statistics(fit, component, points, bands)), at)


def difference(
    fit: Fit, first: Component, second: Component, at: object, bands: Bands, means: bool
) -> pd.DataFrame:
    axes = axes_of(first), axes_of(second)
    if [axis.key for axis in axes[0]] != [axis.key for axis in axes[1]]:
        raise FormulaError(
            f"{first.label} and {second.label} have different covariates, "
            "so they cannot be subtracted."
        )
    gap: Floats | float = 0.0
    if means and not bands.derivative:
        gap = baseline_map(fit, first, True) - baseline_map(fit, second, True)

    def maps(own: Points) -> Floats:
        renamed = own | {b: own[a] for a, b in zip(*axes, strict=True)}
        minuend = linear_map(fit, first, own, bands.derivative)
        return minuend - linear_map(fit, second, renamed, bands.derivative) + gap

    points = points_for(fit, first, at)
    warn_of_far_points(fit, points)
    return _aligned(tidy(first, points, along(fit, maps, points, bands)), at)
