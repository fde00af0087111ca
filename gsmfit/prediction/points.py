"""The points at which one term is evaluated: those that the user gives, or else a grid."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, listing
from gsmfit.data.columns import read_column
from gsmfit.data.frame import Frame
from gsmfit.data.reductions import gaps_in, stack
from gsmfit.data.selection import Selection
from gsmfit.data.table import as_pandas, column_names
from gsmfit.data.variable import Variable
from gsmfit.fitting.record import Fit
from gsmfit.formula.syntax import quote
from gsmfit.terms.random import RandomTerm
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

_GRID_POINTS = {1: 100, 2: 40, 3: 15}  # along each covariate, by their number
_CURVE_POINTS = 30  # for each level of a random smooth

Points = dict[Variable, Floats]


def count_of(points: Points) -> int:
    return len(next(iter(points.values()))) if points else 1


def axes_of(component: Component) -> list[Variable]:
    """Return the variables over which a term's effect is shown."""
    term = component.term
    if isinstance(term, Smooth):
        return term.covariates + term.factors
    if isinstance(term, RandomTerm):
        return term.axes
    # The x of poly(x, 3) stands for its three columns.
    return [(v.argument or v) if v.width > 1 else v for v in term.variables([component.own_label])]


def multipliers_of(component: Component) -> Points:
    """Return the variables that only multiply a term, at the values that leave it as it is."""
    term = component.term
    if isinstance(term, Smooth) and term.by is not None:
        return {term.by: np.array(term.by_codes[component.piece] if term.by.is_factor else 1.0)}
    return {slope: np.array(1.0) for slope in term.slopes} if isinstance(term, RandomTerm) else {}


def _as_table(at: Any, axes: list[Variable]) -> pd.DataFrame:
    names = [axis.name for axis in axes]
    # One row, as from `frame.iloc[0]`, has the columns' names in its index.
    is_row = isinstance(at, pd.Series) and any(c in at.index for v in axes for c in v.columns)
    if is_row or isinstance(at, Mapping) or hasattr(at, "columns"):
        return as_pandas(at)
    table = pd.DataFrame(at if np.ndim(at) else [at])
    if table.shape[1] > len(names):
        raise DataError(
            f"`at` has {table.shape[1]} columns, and the term's covariates are {listing(names)}. "
            "Give one row for each point."
        )
    return table.set_axis(names[: table.shape[1]], axis=1)


def _given(fit: Fit, component: Component, at: object) -> Points:
    """Read `at`, whose columns are the data's own or else bear the covariates' names."""
    axes = axes_of(component)
    data, found = _as_table(at, axes), {}
    if not len(data):
        raise DataError("`at` has no points. Leave it out for an even grid.")
    available = set(column_names(data))
    for variable in [*axes, *(v for v in multipliers_of(component) if not v.is_factor)]:
        reader = variable
        if not set(variable.columns) <= available:
            reader = replace(variable, source=quote(variable.name), columns=(variable.name,))
        if set(reader.columns) <= available:
            advice = "Give a value for every point of `at`."
            frame, _ = Selection(reader.columns, None, fit.functions, advice).read(data)
            found[variable] = reader.codes(frame) if variable.is_factor else reader.values(frame)
    if not found:
        names = listing([axis.name for axis in axes])
        raise DataError(f"`at` has none of the term's covariates: {names}.")
    return found


def cross(first: Points, second: Points) -> Points:
    """Return all combinations of two sets of points, the second varying fastest."""
    slow, fast = np.divmod(np.arange(count_of(first) * count_of(second)), count_of(second))
    return {v: x[slow] for v, x in first.items()} | {v: x[fast] for v, x in second.items()}


def with_grid(component: Component, points: Points, count: int | None = None) -> Points:
    """Cross points with a grid of `count` values of each covariate that they leave out."""
    term = component.term
    if isinstance(term, RandomTerm):
        count = count or _CURVE_POINTS
        if not set(term.grouping.points) & set(points):
            points = cross(term.grouping.points, points)
    rest = [axis for axis in axes_of(component) if axis not in points]
    if isinstance(term, Smooth) and len(axes_of(component)) == 1:
        count = count or int(np.clip(8 * len(component.indices), 100, 1_000))  # 8 for each bend
    count = count or _GRID_POINTS.get(sum(not axis.is_factor for axis in rest), 6)
    for axis in rest:
        if axis.width > 1:
            raise DataError(f"{axis.name} has no grid of its own. Pass its columns in `at`.")
        grid = np.linspace(axis.low, axis.high, count)
        points = cross(points, {axis: np.arange(len(axis.labels)) if axis.is_factor else grid})
    return points


def points_for(fit: Fit, component: Component, at: object) -> Points:
    """Return the points that `at` gives, crossed with a grid over the covariates it leaves out."""
    return with_grid(component, {} if at is None else _given(fit, component, at))


def frame_at(fit: Fit, component: Component, points: Points) -> Frame:
    """Return rows from which the term reads these points."""
    size = count_of(points)
    known = {v.key: np.broadcast_to(x, size) for v, x in multipliers_of(component).items()}
    known |= {v.key: x for v, x in points.items()}
    columns = {
        v.name: x if x.ndim > 1 else read_column(pd.Series(v.shown(x)))[0]
        for v, x in points.items()
        if v.name in v.columns
    }
    return Frame(columns, pd.RangeIndex(size), np.arange(size), fit.functions, known)


def covariate_points(component: Component, frame: Frame) -> Floats:
    """Return a smooth's covariates, with NaN in gaps and for the other levels of its `by`."""
    term = component.term
    assert isinstance(term, Smooth)
    frame = term.points(frame)
    points = stack(term.covariates, frame)
    if (gaps := gaps_in(term.covariates, frame)) is not None:
        points[gaps] = np.nan
    if term.by is not None and term.by.is_factor:
        points[term.by.values(frame) != term.by_codes[component.piece]] = np.nan
    return points
