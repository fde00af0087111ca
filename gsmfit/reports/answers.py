"""The tables behind the figures of predictions."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.base.errors import DataError
from gsmfit.fitting.record import Fit
from gsmfit.plotting import panels
from gsmfit.plotting.answers import Difference, Fan, Predicted
from gsmfit.plotting.marks import axis_values, brief
from gsmfit.prediction.distribution import quantiles
from gsmfit.prediction.extents import within_levels
from gsmfit.prediction.grid import covariate, grid
from gsmfit.prediction.request import Prediction

_MOST_POINTS, _CURVE, _SURFACE, _GROUPS = 5_000, 200, 80, 3


def _seen(fit: Fit, names: Sequence[str]) -> pd.DataFrame | None:
    """Return some training rows, with their response last, if those are at hand."""
    if fit.frames is None or not fit.frames.is_local:
        return None
    tables = []
    for whole in fit.local_rows(""):
        frame = whole.take(slice(None, None, 1 + fit.posterior.nobs // _MOST_POINTS))
        variables = [covariate(fit, name).variable for name in names]
        frame = frame.complete_in(v.columns[0] for v in variables if not v.has_missing_level)
        y = fit.composition.observer.observe(frame, fit.family).y
        is_plain = y.ndim == 1 and not fit.family.categorical
        tables.append(
            pd.DataFrame(
                dict(
                    enumerate(
                        [*(v.shown(v.values(frame)) for v in variables), y if is_plain else np.nan]
                    )
                )
            )
        )
    return pd.concat(tables, ignore_index=True)


def _rows(
    fit: Fit, axes: Sequence[str], by: str | None, count: int, at: Mapping[str, Any]
) -> pd.DataFrame:
    """Return the grid. A numeric `by` takes a few values, and a level has its own range."""
    if len({*axes, by}) <= len(axes):
        raise ValueError("Name a different column for each axis, and for by.")
    for name in (name for name in (*axes, by) if name and covariate(fit, name).variable.width > 1):
        raise DataError(
            f"{name!r} is a matrix, so it has no one value to draw against. Draw its term with "
            "plot(), or predict rows of your own."
        )
    values = dict(at)
    for name in set(values) - {*axes, by}:
        if np.ndim(values[name]) == 1 and covariate(fit, name).variable.width > 1:
            values[name] = [values[name]]  # one whole row
        elif pd.api.types.is_list_like(values[name]):
            raise ValueError(
                f"at holds {name!r} at one value. For a line at each of several, add by={name!r}."
            )
    if by and by not in values and not (own := covariate(fit, by).variable).is_factor:
        values[by] = own.shown(
            np.clip(own.mean + own.sd * np.linspace(-1, 1, _GROUPS), own.low, own.high)
        )
    table = grid(fit, [*filter(None, [by]), *axes], count, values)
    for name in (name for name in axes if covariate(fit, name).variable.is_factor):
        table[name] = pd.Categorical(table[name])
    if by and by not in at and len(axes) == 1 and axes[0] not in at:
        x, factor = (covariate(fit, name).variable for name in (axes[0], by))
        if factor.is_factor and not x.is_factor:
            codes = np.arange(len(factor.labels)).repeat(count)[:, None]
            even = np.tile(np.linspace(x.low, x.high, count), len(factor.labels))
            table[axes[0]] = x.shown(within_levels(fit, x, [factor], even, codes))
    return table


def _groups(rows: pd.DataFrame, by: str | None) -> list[tuple[str, Any, pd.DataFrame]]:
    if by is None:
        return [("", None, rows)]
    return [(f"{by} = {brief(key)}", key, own) for key, own in rows.groupby(by, observed=True)]


def _of_group(seen: pd.DataFrame | None, by: str | None, key: object) -> pd.DataFrame | None:
    """`seen` has the column of any group first."""
    if seen is None or by is None:
        return seen
    return (seen[seen[0] == key] if seen[0].dtype == "category" else seen).iloc[:, 1:]


def _surface(
    title: str, unit: str, table: pd.DataFrame, whole: pd.Series, seen: pd.DataFrame | None
) -> panels.Panel:
    limits, points = (whole.min(), whole.max() + 1e-12), table.iloc[:0] if seen is None else seen
    if len(points):  # blank where the nearest row is over a tenth of the square away
        from scipy.spatial import KDTree

        nodes, data = (
            np.column_stack([axis_values(own.iloc[:, j]).astype(float) for j in (0, 1)])
            for own in (table, points)
        )
        if table.dtypes.iloc[:2].map(lambda own: own.kind == "f").all():
            spans = np.ptp(nodes, axis=0)
            table = table.assign(
                fit=table["fit"].mask(KDTree(data / spans).query(nodes / spans)[0] > 0.1)
            )
    return panels.Surface(title, unit, table, limits, False, points, np.nan)


def predictions(
    request: Prediction, axes: Sequence[str], by: str | None, at: Mapping[str, Any], with_data: bool
) -> list[panels.Panel]:
    fit, names = request.fit, [*filter(None, [by]), *axes]
    if axes[1:] and any(covariate(fit, name).variable.is_factor for name in axes):
        raise ValueError("A surface needs two numbers. Give the factor as by.")
    rows = _rows(fit, axes, by, _SURFACE if axes[1:] else _CURVE, at)
    found, seen = request(rows), _seen(fit, names) if with_data else None
    response = fit.composition.observer.response.names[0]
    unit = (
        "probability"
        if fit.family.categorical and not request.parameter
        else request.parameter or fit.hooks.relative_mean or response
    )
    is_mean = request.ends is not None and not request.outputs
    if seen is not None and isinstance(kind := rows[axes[0]].dtype, pd.CategoricalDtype):
        seen = seen[seen[len(names) - 1].isin(kind.categories)].copy()
        seen[len(names) - 1] = pd.Categorical(seen[len(names) - 1].tolist(), dtype=kind)
    out: list[panels.Panel] = []
    outputs: Sequence[Hashable] = request.outputs or (None,)
    for output in outputs:
        own = pd.DataFrame(found)
        own = own if output is None else pd.DataFrame(own.xs(output, axis=1, level=1))
        table, title = (
            pd.concat([rows[list(axes)], own], axis=1),
            "" if output is None else str(output),
        )
        if axes[1:]:
            for label, key, part in _groups(rows, by):
                out.append(
                    _surface(
                        f"{title} {label}".strip(),
                        unit,
                        table.loc[part.index],
                        own["fit"],
                        _of_group(seen, by, key),
                    )
                )
            continue
        points = (
            seen
            if is_mean and seen is not None and (by is None or seen[0].dtype == "category")
            else None
        )
        if points is not None:
            points = points.set_index(0) if by else points.set_axis([0] * len(points))
        out.append(
            Predicted(
                title, unit, table.set_axis(pd.Index(rows[by]) if by else [0] * len(rows)), points
            )
        )
    return out


def fans(
    fit: Fit, x: str, q: ArrayLike, by: str | None, at: Mapping[str, Any], with_data: bool
) -> list[panels.Panel]:
    if covariate(fit, x).variable.is_factor:
        raise ValueError(f"A fan needs a number, and {x!r} is a factor. Give it as by.")
    rows, seen = (
        _rows(fit, [x], by, _CURVE, at),
        _seen(fit, [*filter(None, [by]), x]) if with_data else None,
    )
    table, unit = (
        pd.concat([rows[x], quantiles(fit, q, rows)], axis=1),
        fit.composition.observer.response.names[0],
    )
    return [
        Fan(label, unit, table.loc[own.index], _of_group(seen, by, key))
        for label, key, own in _groups(rows, by)
    ]


def difference(a: str, b: str, table: pd.DataFrame) -> panels.Panel:
    title, axes = f"{a} − {b}", table.iloc[:, :-4]
    if axes.shape[1] > 2 or (axes.dtypes == "category").any():
        raise ValueError("Only smooths of one or two numbers can be drawn. Use difference().")
    if axes.shape[1] == 1:
        return Difference(title, "difference", table.sort_values(axes.columns[0]))
    reach = max(table["fit"].abs().max(), 2 * table["se"].median())
    return panels.Surface(title, "difference", table, (-reach, reach), True, axes[:0], 0.0)
