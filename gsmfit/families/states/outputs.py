"""What users read from a state model."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.bands import STATISTICS, critical_value
from gsmfit.base.errors import DataError, check_choice
from gsmfit.data.frame import AlignedRows, Frame
from gsmfit.families.base import hooks
from gsmfit.families.observations import Observations, Values
from gsmfit.families.states.chain import Chain
from gsmfit.families.states.likelihood import StateModel
from gsmfit.families.states.rows import Rows
from gsmfit.families.states.semi_markov import HSMM
from gsmfit.families.views import FitView, RowsView


def state_model(fit: FitView, purpose: str) -> StateModel:
    if not isinstance(fit.family, StateModel):
        raise ValueError(f"{purpose} belongs to HMM and HSMM models, not to {fit.family_name}.")
    return fit.family


def series_rows(fit: FitView, new: object, purpose: str) -> AlignedRows:
    state_model(fit, purpose)
    return fit.rows(new, purpose, response=True)


def chain_of(fit: FitView, wanted: AlignedRows) -> tuple[Chain, Floats]:
    """Return the chain of some rows, and the log-density of each in each state."""
    family = state_model(fit, "")
    [frame] = wanted.frames
    rows, values = family._rows_of(fit.observe(frame)), fit.at(frame).values
    chain, densities = family._chain(values, rows), family._densities(values, rows)
    if not np.isfinite(chain.filter(densities).loglik):
        raise DataError(
            "The model gives these series no probability. Check that the response lies in the "
            f"support of {hooks(family.emission).name}, which takes {family.support}."
        )
    return chain, densities


def _state_index(count: int) -> pd.Index:
    return pd.RangeIndex(count, name="state")


def states(fit: FitView, new: object) -> pd.Series:
    wanted, path = series_rows(fit, new, "states()"), np.empty(0, np.int64)
    if len(wanted.positions):
        chain, densities = chain_of(fit, wanted)
        path = chain.decode(densities)
    return pd.Series(path, wanted.index, name="state")


def state_probabilities(fit: FitView, new: object) -> pd.DataFrame:
    wanted = series_rows(fit, new, "state_probabilities()")

    def compute(_: Frame) -> Floats:
        chain, densities = chain_of(fit, wanted)
        occupied = chain.smooth(chain.filter(densities)).occupied
        return (occupied / occupied.sum(axis=0)).T

    return wanted.table(compute, _state_index(state_model(fit, "").n_states))


def durations(fit: FitView, new: object) -> pd.DataFrame:
    """Return the probability of each length of stay. A Markov chain's are geometric."""
    family = state_model(fit, "durations()")
    names = family._length_links() if isinstance(family, HSMM) else family._moves()
    frame = Frame({}, pd.RangeIndex(1), np.arange(1), {})
    if columns := fit.columns(names):
        frame = fit.rows(new, "durations()", columns).frames[0]
    if not len(frame):
        raise DataError("durations() needs at least one complete row.")
    values = fit.at(frame, names).values
    if isinstance(family, HSMM):
        chances, _, table = family._lengths(values, Rows(Observations(np.empty(len(frame)))))
        found = np.tensordot(np.bincount(table) / len(table), chances, 1).T
    else:
        found = _geometric(np.einsum("iit->it", family._steps(values)))
    index = pd.RangeIndex(1, len(found) + 1, name="duration")
    return pd.DataFrame(found, index, _state_index(family.n_states))


def _geometric(staying: Floats) -> Floats:
    """Return the mean probability of each length, until next to none is left in any state."""
    found: list[Floats] = []
    surviving = np.ones(staying.shape)
    while surviving.mean(axis=1).max() > 1e-4 and len(found) < 10_000:
        found.append((surviving * (1 - staying)).mean(axis=1))
        surviving = surviving * staying
    return np.array(found)


def transition_columns(family: StateModel) -> list[str]:
    return [f"{i}->{j}" for i in range(family.n_states) for j in range(family.n_states)]


def _probability_bands(
    rows: RowsView, chances: Callable[[Values], Floats], level: float | None
) -> Floats:
    centre = chances(rows.values)
    if level is None:
        return centre[None]
    se, spread = rows.delta_error(chances), centre * (1 - centre)
    reach = critical_value(level) * np.divide(se, spread, out=np.zeros(se.shape), where=spread > 0)
    ends = (special.expit(special.logit(centre) + sign * reach) for sign in (-1, 1))
    return np.array([centre, se, *ends])


def long_run_bands(family: StateModel, rows: RowsView, level: float | None) -> Floats:
    """Return the shares of time, and with a `level` their intervals, as (statistic, row, state)."""
    blank = Rows(Observations(np.empty(rows.eta.shape[1])))
    return _probability_bands(rows, lambda values: family._long_run(values, blank).T, level)


def long_run(fit: FitView, new: object) -> pd.DataFrame:
    family = state_model(fit, "stationary()")
    names = [*family._moves(), *family._length_links()]
    wanted = fit.rows(new, "stationary()", fit.columns(names))
    return wanted.table(
        lambda frame: long_run_bands(family, fit.at(frame, names), None)[0],
        _state_index(family.n_states),
    )


def transition_bands(family: StateModel, rows: RowsView, level: float | None) -> Floats:
    """Return the probabilities, and with a `level` their intervals, as (statistic, row, step)."""

    def chances(values: Values) -> Floats:
        steps = family._steps(values)
        return np.broadcast_to(
            steps.reshape(-1, steps.shape[2]).T, (rows.eta.shape[1], len(steps) ** 2)
        )

    return _probability_bands(rows, chances, level)


def transitions(fit: FitView, new: object, interval: str | None, level: float) -> pd.DataFrame:
    check_choice("interval", interval, (None, "confidence"))
    family = state_model(fit, "transitions()")
    moves, names = family._moves(), transition_columns(family)

    def compute(frame: Frame) -> Floats:
        return np.hstack(
            list(transition_bands(family, fit.at(frame, moves), level if interval else None))
        )

    columns = pd.MultiIndex.from_product([STATISTICS, names]) if interval else names
    return fit.rows(new, "transitions()", fit.columns(moves)).table(compute, columns)
