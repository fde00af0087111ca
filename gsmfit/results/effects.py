"""One term as a table over its covariates: its effect, derivatives and differences."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, FormulaError
from gsmfit.formula.columns import read_column
from gsmfit.formula.syntax import quote
from gsmfit.formula.table import Frame, as_pandas, column_names, read_frame, refuse_gaps
from gsmfit.formula.variable import Variable
from gsmfit.inference.intervals import critical_value, simultaneous_value
from gsmfit.results.predict import STATISTICS, band
from gsmfit.results.predictors import Choice, Predictors
from gsmfit.results.record import Fit
from gsmfit.terms.parametric import Parametric
from gsmfit.terms.random import RandomTerm
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

_GRID_POINTS = {1: 100, 2: 40, 3: 15}
_CURVE_POINTS = 30  # for each level of a random smooth

Values = dict[Variable, Floats]


def one_component(fit: Fit, label: str) -> Component:
    found = fit.naming.components(label)
    if len(found) > 1:
        raise FormulaError(
            f"{label!r} has a smooth for each level. Name one, such as {found[0].label!r}."
        )
    return found[0]


def axes_of(component: Component) -> list[Variable]:
    """Return the variables over which a term's effect is shown."""
    term = component.term
    if isinstance(term, Smooth):
        return term.covariates
    if isinstance(term, RandomTerm):
        return [*(term.curve.covariates if term.curve else ()), *term.grouping.factors]
    return [_underlying(variable) for variable in term.variables([component.own_label])]


def _underlying(variable: Variable) -> Variable:
    """Return the column behind several, such as the x of poly(x, 3)."""
    return variable.argument or variable if variable.width > 1 else variable


def _held(component: Component) -> Values:
    """Return the values of the variables that only multiply the term."""
    term = component.term
    if isinstance(term, Smooth) and term.by is not None:
        return {term.by: np.array(term.by_codes[component.piece] if term.by.is_factor else 1.0)}
    return {slope: np.array(1.0) for slope in term.slopes} if isinstance(term, RandomTerm) else {}


def _given(fit: Fit, at: Any, axes: list[Variable], optional: list[Variable]) -> Values:
    """Read `at`, whose columns are the data's own or else bear the covariates' names."""
    if at is None:
        return {}
    if not (isinstance(at, Mapping) or hasattr(at, "columns")):
        points = pd.DataFrame(at if np.ndim(at) else [at])
        at = dict(
            zip([axis.name for axis in axes], (points[c] for c in points.columns), strict=False)
        )
    data = as_pandas(at)
    names, found = column_names(data), {}
    for variable in [*axes, *optional]:
        reader = variable
        if not set(variable.columns) <= set(names):
            reader = replace(variable, source=quote(variable.name), columns=(variable.name,))
        if set(reader.columns) <= set(names):
            frame, gaps = read_frame(data, reader.columns, fit.functions)
            refuse_gaps(frame, gaps, "Give a value for every point of `at`.")
            found[variable] = reader.codes(frame) if variable.is_factor else reader.values(frame)
    if not found:
        raise DataError(
            f"`at` has none of the term's covariates: {', '.join(repr(axis.name) for axis in axes)}."
        )
    return found


def _cross(first: Values, second: Values) -> Values:
    """Return all combinations of the rows of two tables, the second varying fastest."""
    sizes = [len(next(iter(own.values()))) if own else 1 for own in (first, second)]
    slow, fast = np.divmod(np.arange(sizes[0] * sizes[1]), sizes[1])
    return {v: x[slow] for v, x in first.items()} | {v: x[fast] for v, x in second.items()}


def points_for(fit: Fit, component: Component, at: Any) -> Values:
    """Return the points that `at` gives, crossed with a grid over the covariates it leaves out."""
    axes, term = axes_of(component), component.term
    points = _given(fit, at, axes, [v for v in _held(component) if not v.is_factor])
    if isinstance(term, RandomTerm) and not set(term.grouping.factors) & set(points):
        points = _cross(
            dict(zip(term.grouping.factors, term.grouping.cells.T, strict=True)), points
        )
    rest = [axis for axis in axes if axis not in points]
    count = (
        _CURVE_POINTS
        if isinstance(term, RandomTerm)
        else _GRID_POINTS.get(sum(not v.is_factor for v in rest), 6)
    )
    for axis in rest:
        if axis.width > 1:
            raise DataError(f"{axis.name} has no grid of its own. Pass its columns in `at`.")
        points = _cross(
            points,
            {
                axis: np.arange(len(axis.labels))
                if axis.is_factor
                else np.linspace(axis.low, axis.high, count)
            },
        )
    return points


def frame_at(fit: Fit, component: Component, points: Values) -> Frame:
    size = len(next(iter(points.values()))) if points else 1
    known = {variable.key: np.broadcast_to(x, size) for variable, x in _held(component).items()}
    known |= {variable.key: x for variable, x in points.items()}
    columns = {
        v.name: read_column(pd.Series(v.shown(x)))[0]
        for v, x in points.items()
        if v.name in v.columns
    }
    return Frame(columns, pd.RangeIndex(size), np.arange(size), fit.functions, known)


def _table(component: Component, points: Values, statistics: list[Floats], at: Any) -> pd.DataFrame:
    order = [*axes_of(component), *points]
    columns = {v.name: v.shown(points[v]) for v in order if v.width == 1}
    # A covariate that bears the name of a statistic keeps its column.
    columns = {
        f"{name}_" if name in STATISTICS else name: values for name, values in columns.items()
    }
    table = pd.DataFrame(columns | dict(zip(STATISTICS, statistics, strict=True)))
    return (
        table.set_axis(at.index)
        if isinstance(at, pd.DataFrame) and len(at) == len(table)
        else table
    )


@dataclass(frozen=True)
class Bands:
    """How intervals are drawn along a curve."""

    level: float = 0.95
    simultaneous: bool = False
    derivative: int = 0
    seed: int = 0


def _linear_map(fit: Fit, component: Component, points: Values, derivative: int) -> Floats:
    """Return the matrix, one column per point, that takes the coefficients to a derivative."""
    size = len(frame_at(fit, component, points))
    if not fit.posterior.fits_densely(max(size, size**2 // fit.posterior.size)):
        raise ValueError(f"{size:,} points are too many for this model. Choose fewer with `at`.")
    if derivative not in (0, 1, 2):
        raise ValueError(f"derivative must be 0, 1 or 2, not {derivative!r}.")
    stencil, axis = {0.0: 1.0}, next((v for v in axes_of(component) if not v.is_factor), None)
    if derivative:
        if axis is None:
            raise ValueError(f"{component.label} has no numeric covariate, and so no derivative.")
        step = (axis.high - axis.low) * (1e-5, 1e-4)[derivative - 1]
        weights = ((-0.5, 0.0, 0.5), (1.0, -2.0, 1.0))[derivative - 1]
        stencil = {
            k * step: w / step**derivative for k, w in zip((-1, 0, 1), weights, strict=True) if w
        }
    raw = 0
    for move, weight in stencil.items():
        moved = points | {axis: points[axis] + move} if axis else points
        raw = raw + weight * fit.structure.design(
            frame_at(fit, component, moved), [component], ()
        ).to_sparse(component.predictor)
    return fit.structure.transform.reduce(raw.T.toarray())  # type: ignore[attr-defined]


def _along(fit: Fit, maps: Floats, bands: Bands) -> list[Floats]:
    covariance = fit.posterior.covariance_of(maps)
    multiplier = (
        simultaneous_value(covariance, bands.level, bands.seed)
        if bands.simultaneous
        else critical_value(bands.level)
    )
    return band(
        fit.posterior.coef @ maps, np.sqrt(np.maximum(covariance.diagonal(), 0)), multiplier
    )


def effect(fit: Fit, component: Component, at: Any, bands: Bands) -> pd.DataFrame:
    points = points_for(fit, component, at)
    if bands.simultaneous or bands.derivative:
        return _table(
            component,
            points,
            _along(fit, _linear_map(fit, component, points, bands.derivative), bands),
            at,
        )
    rows, k = (
        Predictors(fit, frame_at(fit, component, points), Choice([component])),
        component.predictor,
    )
    return _table(
        component,
        points,
        band(rows.eta[k], rows.standard_error(k), critical_value(bands.level)),
        at,
    )


def _level_mean(fit: Fit, component: Component) -> Floats:
    """Return the map to the main effect of the level whose smooth this is."""
    by, code = next(iter(_held(component).items()), (None, None))
    mains = [
        c
        for c in fit.structure.components
        if c.predictor == component.predictor
        and by is not None
        and by.is_factor
        and c.own_label == by.name
        and isinstance(c.term, Parametric)
    ]
    if not mains:
        return np.zeros((fit.posterior.size, 1))
    return _linear_map(fit, mains[0], {axes_of(mains[0])[0]: np.atleast_1d(code)}, 0)  # type: ignore[arg-type]


def difference(
    fit: Fit, first: Component, second: Component, at: Any, bands: Bands, means: bool
) -> pd.DataFrame:
    names = [[axis.name for axis in axes_of(own)] for own in (first, second)]
    if names[0] != names[1]:
        raise FormulaError(
            f"{first.label} and {second.label} have different covariates, so they cannot be subtracted."
        )
    points = points_for(fit, first, at)
    maps = _linear_map(fit, first, points, bands.derivative) - _linear_map(
        fit, second, points, bands.derivative
    )
    if means and not bands.derivative:
        maps += _level_mean(fit, first) - _level_mean(fit, second)
    return _table(first, points, _along(fit, maps, bands), at)
