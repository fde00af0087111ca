"""Signs that a state of a fitted model is not what it should be."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.families.calling import Observations
from gsmfit.families.states.base import StateModel, Values
from gsmfit.families.states.semi_markov import HSMM

_FEWEST_ROWS = 2.5  # that a state must account for
_NUDGE = 1e-4  # of the response's spread
_SHARP = 8.0  # the fall in log-density, either side of a response, that only a spike gives
_PILED_UP = 0.5  # the probability of the longest stay, over that of the likeliest one


def _occupied(family: StateModel, data: Observations, values: Values) -> Floats:
    rows = family._rows_of(data)
    chain = family._chain(values, rows)
    return chain.smooth(chain.filter(family._densities(values, rows))).occupied[:, rows.present]


def collapsed(family: StateModel, data: Observations, values: Values) -> list[int]:
    """Return the states whose density has become a spike on some response."""
    if family.discrete or family.categorical:
        return []
    rows = family._rows_of(data)
    y = rows.seen.y
    nudge = _NUDGE * np.minimum(y.std(axis=0), np.where(y == 0, np.inf, np.abs(y)))
    nudged = (replace(rows.seen, y=y + sign * nudge, cache={}) for sign in (0, -1, 1))
    here, below, above = (
        np.array([member.logpdf() for member in family._members(values, own, rows.present)])
        for own in nudged
    )
    with np.errstate(invalid="ignore"):
        spikes = np.isfinite(below + above) & (here - np.maximum(below, above) > _SHARP)
    return np.flatnonzero(spikes.any(axis=1)).tolist()


def warnings(family: StateModel, data: Observations, values: Values) -> list[str]:
    visits = _occupied(family, data, values).sum(axis=1)
    spikes = collapsed(family, data, values)
    return [
        f"State {j} is {'almost ' * int(visits[j] > 0.5)}never visited: it accounts for "
        f"{visits[j]:.2g} rows, so its estimates are arbitrary. Use fewer states, or more starts."
        for j in np.flatnonzero(visits < _FEWEST_ROWS)
        if j not in spikes
    ] + [
        f"The variance of state {j} has collapsed onto a few or repeated values of the response, "
        "where the likelihood has no maximum. Use fewer states, fix the emission's scale, or set "
        "a value that stands for no reading to missing."
        for j in spikes
    ]


def notes(family: StateModel, data: Observations, values: Values) -> list[str]:
    """Say where `max_duration` shapes the distribution of the stays."""
    if not isinstance(family, HSMM):
        return []
    lengths = family._lengths(values, family._rows_of(data)).probabilities.mean(axis=0)
    cut = lengths[:, -1] > _PILED_UP * lengths.max(axis=1)
    if "duration_mu[0]" in values:
        cut |= [values[f"duration_mu[{j}]"].mean() > lengths.shape[1] for j in range(len(cut))]
    return [
        f"The duration of state {j} reaches well beyond max_duration={family.max_duration}, so "
        "its parameters do not describe the stays. durations() gives the truncated distribution."
        for j in np.flatnonzero(cut)
    ]
