"""The tables behind the figures of a state model."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.base.bands import STATISTICS
from gsmfit.base.errors import DataError, check_choice
from gsmfit.data.columns import Column, Factor, Times
from gsmfit.data.frame import GAP, Frame
from gsmfit.families.base import hooks
from gsmfit.families.states.outputs import (
    chain_of,
    long_run_bands,
    series_rows,
    state_model,
    states,
    transition_bands,
    transition_columns,
)
from gsmfit.families.views import FitView

_GRID = 200

_MOST_POINTS = 5_000


_MOST_SERIES = 4


def _response(fit: FitView, frame: Frame) -> pd.Series:
    """Return the response's first column as the emission sees it."""
    y = fit.observe(frame).y
    return pd.Series(y.reshape(len(y), -1)[:, 0], name=fit.response[0].name)


def series_tables(fit: FitView, new: object) -> list[tuple[str, str, pd.DataFrame]]:
    """Return a title, a unit and a table for each of the first few series."""
    wanted = series_rows(fit, new, "plot_states()")
    if not len(wanted.positions):
        raise DataError("plot_states() needs at least one row.")
    chain, densities = chain_of(fit, wanted)
    name, frame, index = state_model(fit, "").series, wanted.frames[0], wanted.index
    y = _response(fit, frame)
    timed = isinstance(index, pd.DatetimeIndex) or (index.name and index.dtype.kind in "iuf")
    time = pd.Series(index, name=index.name or "time") if timed else pd.Series(y.index, name="row")
    table = pd.concat([time, y], axis=1).set_axis(pd.Index(chain.decode(densities), name="state"))
    labels = fit.observe(frame, response=False).columns
    titles = [f"{name} = {labels[name][first]}" if name else "" for first in chain.bounds[:-1]]
    if len(titles) > _MOST_SERIES:
        titles[0] += f" (the first {_MOST_SERIES} of {len(titles):,} series are drawn)"
    return [
        (title, str(y.name), table.iloc[chain.bounds[s] : chain.bounds[s + 1]])
        for s, title in enumerate(titles[:_MOST_SERIES])
    ]


def _numbers(column: Column) -> Floats:
    if isinstance(column, Factor):
        return column.codes
    return column.values if isinstance(column, Times) else column


def _along(frame: Frame, covariate: str) -> Frame:
    """Return rows that run through one column's values, with the others at typical ones."""

    def typical(name: str) -> Column:
        if name.startswith(GAP):
            return np.zeros(len(grid), bool)
        values = _numbers(column := frame.only([name]).complete_in([name]).columns[name])
        if isinstance(column, Factor):
            place = np.argmax(values == np.bincount(values[values >= 0]).argmax())
        else:
            place = np.argsort(values)[len(values) // 2]
        return column[np.full(len(grid), place)]

    own = frame.complete_in([covariate]).columns[covariate]
    rows = np.unique(_numbers(own), return_index=True)[1]
    if isinstance(own, np.ndarray) and len(rows) > _GRID / 10:
        grid: Column = np.linspace(own.min(), own.max(), _GRID)
    else:
        grid = own[rows[:: 1 + len(rows) // _MOST_POINTS]]
    columns = {name: typical(name) for name in frame.columns}
    index = pd.RangeIndex(len(grid))
    return replace(
        frame,
        columns=columns | {covariate: grid},
        index=index,
        positions=index.to_numpy(),
        known={},
    )


def _shown(fit: FitView, frame: Frame, covariate: str) -> pd.Series:
    column = frame.columns[covariate]
    for variable in fit.covariates:
        if variable.name == covariate:
            return pd.Series(variable.shown(variable.values(frame)), name=covariate)
    plain = column.to_array() if isinstance(column, Factor) else _numbers(column)
    return pd.Series(plain, name=covariate)


def parameter_curves(
    fit: FitView, covariate: str, parameter: str | None, level: float
) -> tuple[str, pd.DataFrame, pd.DataFrame | None]:
    """Return the unit, the curves, and any points to draw with them."""
    family = state_model(fit, "plot_by_state()")
    groups = [name for name in hooks(family).formula_order() if name != "initial"]
    parameter = groups[0] if parameter is None else parameter
    check_choice("parameter", parameter, [*groups, "stationary"])
    check_choice("covariate", covariate, dict.fromkeys(fit.columns(random=False)))
    frame = fit.rows(None, "plot_by_state()").frames[0]
    grid = _along(frame, covariate)
    x, rows = _shown(fit, grid, covariate), fit.at(grid, random=False)
    if parameter == "stationary":
        shares = dict(enumerate(long_run_bands(family, rows, level).T))
        return "long-run probability", _lines(x, shares, "state"), None
    if parameter == "transition":
        found, names = (
            transition_bands(family, rows, level),
            transition_columns(family),
        )
        count = family.n_states
        moves = {name: found[:, :, k].T for k, name in enumerate(names) if k % (count + 1)}
        return "probability", _lines(x, moves, "step"), None
    curves = {
        j: np.column_stack(rows.parameter(name, level))
        for j, name in enumerate(hooks(family).served_by(parameter, False))
    }
    points = None
    if parameter == "mu":
        points = pd.concat([_shown(fit, frame, covariate), _response(fit, frame)], axis=1)
        points, gaps = points.set_axis(states(fit, None).to_numpy()), frame.gaps([covariate])
        points = (points if gaps is None else points[~gaps]).iloc[:: 1 + len(frame) // _MOST_POINTS]
    return parameter, _lines(x, curves, "state"), points


def _lines(
    x: pd.Series, curves: Mapping[int, Floats] | Mapping[str, Floats], name: str
) -> pd.DataFrame:
    tables = [
        pd.concat([x, pd.DataFrame(own, columns=STATISTICS)], axis=1).set_axis([label] * len(x))
        for label, own in curves.items()
    ]
    return pd.concat(tables).rename_axis(name)
