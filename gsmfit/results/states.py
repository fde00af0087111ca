"""What users read from a state model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError
from gsmfit.families.calling import Observations
from gsmfit.families.states.base import StateModel
from gsmfit.families.states.chain import Chain
from gsmfit.families.states.rows import Rows
from gsmfit.families.states.semi_markov import HSMM
from gsmfit.formula.columns import Factor, Times
from gsmfit.formula.table import Frame
from gsmfit.inference.intervals import critical_value
from gsmfit.plotting import panels
from gsmfit.results.newdata import Target, all_columns, target
from gsmfit.results.predict import STATISTICS, Prediction, check_choice
from gsmfit.results.predictors import Choice, Predictors
from gsmfit.results.record import Fit
from gsmfit.results.residuals import Fitted

_GRID = 200
_MOST_POINTS = 5_000


def _family(fit: Fit, purpose: str) -> StateModel:
    if not isinstance(fit.family, StateModel):
        raise ValueError(f"{purpose} belongs to HMM and HSMM models, not to {fit.family._name}.")
    return fit.family


def _rows(fit: Fit, new: Any, purpose: str) -> Target:
    _family(fit, purpose)
    return target(fit, new, all_columns(fit), purpose, response=True, weights=True)


def _series(fit: Fit, wanted: Target) -> tuple[Chain, Floats]:
    """Return the chain of some rows, and the log-density of each in each state."""
    family = _family(fit, "")
    fitted = Fitted(fit, wanted.frames[0])
    rows = family._rows_of(fitted.local.data)
    chain, densities = family._chain(fitted.values, rows), family._densities(fitted.values, rows)
    if not np.isfinite(chain.filter(densities).loglik):
        raise DataError(
            "The model gives these series no probability. Check that the response lies in the "
            f"support of {family.emission._name}, which takes {family.support}."
        )
    return chain, densities


def _state_index(count: int) -> pd.Index:
    return pd.RangeIndex(count, name="state")


def states(fit: Fit, new: Any) -> pd.Series:
    wanted, path = _rows(fit, new, "states()"), np.empty(0, np.int64)
    if len(wanted.positions):
        chain, densities = _series(fit, wanted)
        path = chain.decode(densities)
    return pd.Series(path, wanted.index, name="state")


def state_probabilities(fit: Fit, new: Any) -> pd.DataFrame:
    wanted = _rows(fit, new, "state_probabilities()")

    def compute(_: Frame) -> Floats:
        chain, densities = _series(fit, wanted)
        occupied = chain.smooth(chain.filter(densities)).occupied
        return (occupied / occupied.sum(axis=0)).T

    return wanted.table(compute, _state_index(_family(fit, "").n_states))


def _choice(fit: Fit, names: Any) -> Choice:
    return Choice.of(fit, [k for k, name in enumerate(fit.linked.predicted) if name in names])


def durations(fit: Fit, new: Any) -> pd.DataFrame:
    """Return the probability of each length of stay. A Markov chain's are geometric."""
    family = _family(fit, "durations()")
    choice = _choice(fit, family._length_links() if isinstance(family, HSMM) else family._moves())
    if choice.components:
        frame = target(fit, new, choice.columns(fit), "durations()").frames[0]
        if not len(frame):
            raise DataError("durations() needs at least one complete row.")
        eta = Predictors(fit, frame, choice).eta
    else:
        eta = np.zeros((len(fit.linked.predicted), 1))
    values = fit.linked.values(eta, fit.posterior.theta)
    if isinstance(family, HSMM):
        chances, _, table = family._lengths(values, Rows(Observations(np.empty(eta.shape[1]))))
        found = np.tensordot(np.bincount(table) / len(table), chances, 1).T
    else:
        found = _geometric(np.einsum("iit->it", family._steps(values)))
    index = pd.RangeIndex(1, len(found) + 1, name="duration")
    return pd.DataFrame(found, index, _state_index(family.n_states))


def _geometric(staying: Floats, left: float = 1e-4, longest: int = 10_000) -> Floats:
    """Return the mean probability of each length, until next to none is `left` in any state."""
    found: list[Floats] = []
    surviving = np.ones(staying.shape)
    while surviving.mean(axis=1).max() > left and len(found) < longest:
        found.append((surviving * (1 - staying)).mean(axis=1))
        surviving = surviving * staying
    return np.array(found)


def _transition_columns(family: StateModel) -> list[str]:
    return [f"{i}->{j}" for i in range(family.n_states) for j in range(family.n_states)]


def _transitions(rows: Predictors, level: float | None) -> Floats:
    """Return the probabilities, and with a `level` their intervals, as (statistic, row, step)."""
    fit, family = rows.fit, _family(rows.fit, "")

    def chances(eta: Floats, theta: Floats) -> Floats:
        steps = family._steps(fit.linked.values(eta, theta))
        return np.broadcast_to(steps.reshape(-1, steps.shape[2]).T, (eta.shape[1], len(steps) ** 2))

    centre = chances(rows.eta, fit.posterior.theta)
    if level is None:
        return centre[None]
    se, spread = rows.delta_error(chances), centre * (1 - centre)
    reach = critical_value(level) * np.divide(se, spread, out=np.zeros(se.shape), where=spread > 0)
    ends = (special.expit(special.logit(centre) + sign * reach) for sign in (-1, 1))
    return np.array([centre, se, *ends])


def transitions(fit: Fit, new: Any, interval: str | None, level: float) -> pd.DataFrame:
    check_choice("interval", interval, (None, "confidence"))
    family = _family(fit, "transitions()")
    choice, names = _choice(fit, family._moves()), _transition_columns(family)

    def compute(frame: Frame) -> Floats:
        return np.hstack(
            list(_transitions(Predictors(fit, frame, choice), level if interval else None))
        )

    columns = pd.MultiIndex.from_product([STATISTICS, names]) if interval else names
    return target(fit, new, choice.columns(fit), "transitions()").table(compute, columns)


def _response(fit: Fit, frame: Frame) -> pd.Series:
    """Return the response's first column as the emission sees it."""
    y = fit.composition.observer.observe(frame, fit.family).y
    return pd.Series(y.reshape(len(y), -1)[:, 0], name=fit.composition.observer.response.names[0])


def series_panels(fit: Fit, new: Any, most: int = 4) -> list[panels.Panel]:
    """Return a panel for each of the first few series."""
    wanted = _rows(fit, new, "plot_states()")
    if not len(wanted.positions):
        raise DataError("plot_states() needs at least one row.")
    chain, densities = _series(fit, wanted)
    name, frame, index = _family(fit, "").series, wanted.frames[0], wanted.index
    y = _response(fit, frame)
    timed = isinstance(index, pd.DatetimeIndex) or (index.name and index.dtype.kind in "iuf")
    time = pd.Series(index, name=index.name or "time") if timed else pd.Series(y.index, name="row")
    table = pd.concat([time, y], axis=1).set_axis(chain.decode(densities))
    labels = fit.composition.observer.context(frame, fit.family).columns
    titles = [f"{name} = {labels[name][first]}" if name else "" for first in chain.bounds[:-1]]
    return [
        panels.Series(title, str(y.name), table.iloc[chain.bounds[s] : chain.bounds[s + 1]])
        for s, title in enumerate(titles[:most])
    ]


def _numbers(column: Any) -> Floats:
    if isinstance(column, Factor):
        return column.codes
    return column.values if isinstance(column, Times) else column


def _along(frame: Frame, covariate: str) -> Frame:
    """Return rows that run through one column's values, with the others at typical ones."""

    def typical(column: Any) -> int:
        values = _numbers(column)
        if isinstance(column, Factor):
            return int(np.argmax(values == np.bincount(values[values >= 0]).argmax()))
        return int(np.argsort(values)[len(values) // 2])

    own = frame.columns[covariate]
    rows = np.unique(_numbers(own), return_index=True)[1]
    if isinstance(own, np.ndarray) and len(rows) > _GRID / 10:
        grid: Any = np.linspace(own.min(), own.max(), _GRID)
    else:
        grid = own[rows[:: 1 + len(rows) // _MOST_POINTS]]
    columns = {name: own[np.full(len(grid), typical(own))] for name, own in frame.columns.items()}
    index = pd.RangeIndex(len(grid))
    return replace(
        frame,
        columns=columns | {covariate: grid},
        index=index,
        positions=index.to_numpy(),
        known={},
    )


def _shown(fit: Fit, frame: Frame, covariate: str) -> pd.Series:
    column = frame.columns[covariate]
    for variable in fit.structure.variables():
        if variable.name == covariate:
            return pd.Series(variable.shown(variable.values(frame)), name=covariate)
    plain = column.to_array() if isinstance(column, Factor) else _numbers(column)
    return pd.Series(plain, name=covariate)


def parameter_panels(
    fit: Fit, covariate: str, parameter: str | None, level: float
) -> list[panels.Panel]:
    family = _family(fit, "plot_by_state()")
    groups = [name for name in family._formula_order() if name != "initial"]
    parameter = groups[0] if parameter is None else parameter
    check_choice("parameter", parameter, groups)
    random = [c for c in fit.structure.components if c.kind == "random"]
    fixed = Choice.of(fit, range(len(fit.linked.predicted)), random)
    check_choice("covariate", covariate, dict.fromkeys(fixed.columns(fit)))
    frame = fit.local_rows("plot_by_state()")[0]
    grid = _along(frame, covariate)
    x = _shown(fit, grid, covariate)
    if parameter == "transition":
        found, names = (
            _transitions(Predictors(fit, grid, fixed), level),
            _transition_columns(family),
        )
        count = family.n_states
        moves = {name: found[:, :, k].T for k, name in enumerate(names) if k % (count + 1)}
        return [panels.Lines("", "probability", _lines(x, moves, "step"))]
    curves = {
        j: Prediction(fit, "response", name, random, "confidence", level)._compute(grid)
        for j, name in enumerate(family._served_by(parameter, False))
    }
    points = None
    if parameter == "mu":
        points = pd.concat([_shown(fit, frame, covariate), _response(fit, frame)], axis=1)
        points = points.set_axis(states(fit, None).to_numpy()).iloc[
            :: 1 + len(frame) // _MOST_POINTS
        ]
    return [panels.Lines("", parameter, _lines(x, curves, "state"), points=points)]


def _lines(x: pd.Series, curves: dict[Any, Floats], name: str) -> pd.DataFrame:
    tables = [
        pd.concat([x, pd.DataFrame(own, columns=STATISTICS)], axis=1).set_axis([label] * len(x))
        for label, own in curves.items()
    ]
    return pd.concat(tables).rename_axis(name)
