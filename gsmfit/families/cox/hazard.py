"""Breslow's and Efron's estimates of the cumulative baseline hazard."""

from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.families.cox.risk_sets import RiskSets
from gsmfit.families.cox.shares import Shares, Tree
from gsmfit.families.views import FitView

_MOST_STORED = 5_000_000  # entries of the hazard's derivative in the coefficients


class Baseline(NamedTuple):
    """By slot of the risk sets: the cumulative hazard, its own variance and its gradient.

    The gradient leaves out the groups' coefficients where it would be too large. Each of those
    has little effect on the baseline.
    """

    times: Floats
    ends: Ints
    value: Floats
    variance: Floats
    gradient: Floats


_KEYS = [f"hazard:{part}" for part in ("times", "ends", "value", "variance", "gradient")]


def estimate_hazard(fit: FitView, ties: str) -> Baseline:
    if _KEYS[-1] not in fit.digest:
        fit.digest.update(zip(_KEYS, _estimate(fit, ties), strict=True))
    return Baseline(*(fit.digest[key] for key in _KEYS))


def _estimate(fit: FitView, ties: str) -> Baseline:
    [frame] = fit.rows(None, "survival()").frames
    data, rows, transform = fit.observe(frame), fit.at(frame), fit.transform
    sets = RiskSets(data.y, data.weights_or_ones, data.columns.get("strata"), ties == "efron")
    shares = Shares(sets, Tree(sets), rows.eta[0])
    inverse = np.exp(-shares.log_totals)
    jumps, size = sets.death_weights * inverse, transform.layout.size
    count = size if size * len(sets.times) <= _MOST_STORED else transform.layout.widths[0]
    gradient = np.empty((count, len(sets.times)))
    for j in range(count):
        column = rows.design.multiply(transform.expand(np.eye(1, size, j)[0]))[0]
        gradient[j] = sets.cumulative(-jumps * shares.means(column))
    variance = sets.cumulative(jumps * inverse)
    return Baseline(sets.times, sets.ends, sets.cumulative(jumps), variance, gradient)
