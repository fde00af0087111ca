"""Signs that a state of a fitted model is not what it should be."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.observations import Observations, Values
from gsmfit.families.states.likelihood import StateModel

_FEWEST_ROWS = 2.5  # that a state must account for
_NUDGE = 1e-4  # of the response's spread
_SHARP = 8.0  # the fall in log-density, either side of a response, that only a spike gives
_PILED_UP = 0.5  # the probability of the longest stay, over that of the likeliest one


def _occupied(family: StateModel, data: Observations, values: Values) -> Floats:
    rows = family._rows_of(data)
    chain = family._chain(values, rows)
    return chain.smooth(chain.filter(family._densities(values, rows))).occupied[:, rows.present]


def collapsed(family: StateModel, data: Observations, values: Values, spread: Floats) -> Bools:
    """Mark the states whose density has become a spike on some response."""
    if family.discrete or family.categorical:
        return np.zeros(family.n_states, bool)
    rows = family._rows_of(data)
    y = rows.seen.y
    nudge = _NUDGE * np.minimum(spread, np.where(y == 0, np.inf, np.abs(y)))
    nudged = (replace(rows.seen, y=y + sign * nudge, cache={}) for sign in (0, -1, 1))
    here, below, above = (
        np.array([member.logpdf() for member in family._members(values, own, rows.present)])
        for own in nudged
    )
    with np.errstate(invalid="ignore"):
        spikes = np.isfinite(below + above) & (here - np.maximum(below, above) > _SHARP)
    return np.asarray(spikes.any(axis=1))


@dataclass(frozen=True)
class Signs:
    """Sums over some series, by state. Those of separate series add up."""

    visits: Floats
    spikes: Bools
    stays: Floats  # (state, length), in proportion to the probabilities
    excess: Floats  # of the duration's mean parameter over the longest stay

    @classmethod
    def of(cls, family: StateModel, data: Observations, values: Values, spread: Floats) -> Signs:
        stays = family._lengths(values, family._rows_of(data)).probabilities.sum(axis=0)
        means = (values.get(f"duration_mu[{j}]", 0.0) for j in range(family.n_states))
        return cls(
            _occupied(family, data, values).sum(axis=1),
            collapsed(family, data, values, spread),
            stays,
            np.array([np.sum(mean - stays.shape[1]) for mean in means]),
        )

    def __add__(self, other: Signs) -> Signs:
        return Signs(*(own + vars(other)[name] for name, own in vars(self).items()))


def warnings(signs: Signs) -> list[str]:
    visits, spikes = signs.visits, np.flatnonzero(signs.spikes)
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


def notes(family: StateModel, signs: Signs) -> list[str]:
    """Say where `max_duration` shapes the distribution of the stays."""
    if not family._durations():
        return []
    cut = (signs.stays[:, -1] > _PILED_UP * signs.stays.max(axis=1)) | (signs.excess > 0)
    return [
        f"The duration of state {j} reaches well beyond max_duration={signs.stays.shape[1]}, so "
        "its parameters do not describe the stays. durations() gives the truncated distribution."
        for j in np.flatnonzero(cut)
    ]
