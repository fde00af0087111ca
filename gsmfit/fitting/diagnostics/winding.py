"""Directions that wind around the circle in a few outlying rows."""

from __future__ import annotations

from collections import Counter

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.partitions import Partitions
from gsmfit.fitting.record import Fit
from gsmfit.likelihood.interface import Batch

_FEW_ROWS = 0.025  # a share, at each end of a predictor


def _without_factors(fit: Fit) -> Floats:
    """Return the raw coefficients without those of levels, in which a whole turn means nothing."""
    structure, coef = fit.structure, fit.posterior.coef.copy()
    for component in structure.components:
        if all(variable.is_factor for variable in structure.variables([component])):
            coef[component.indices] = 0.0
    return structure.transform.expand(coef)


def _reach_of_few_rows(fit: Fit, batches: Partitions[Batch], k: int) -> float:
    """Return how far a predictor's outermost rows lie beyond the rest, to a tenth.

    A tally takes one pass over rows on a cluster, where `exact_quantiles` would take six.
    """
    raw = _without_factors(fit)

    def tally(batch: Batch) -> Counter[float]:
        eta = batch.design.multiply(raw)[k].round(1)
        return Counter(dict(zip(*np.unique(eta, return_counts=True), strict=True)))

    found: Counter[float] = batches.reduce(tally, lambda parts: sum(parts, Counter()))
    values, counts = np.array(sorted(found.items())).T
    few = np.ceil(_FEW_ROWS * counts.sum())
    places = np.searchsorted(counts.cumsum(), [few + 1, counts.sum() - few])
    low, high = values.take(places, mode="clip")
    return float(max(low - values[0], values[-1] - high))


def wound_round(fit: Fit, batches: Partitions[Batch]) -> list[str]:
    """Name the directions that, in a few rows, lie over half a turn beyond all the others."""
    return [
        f"In a few rows {name} turns over half a circle beyond the rest. A curve can reach such "
        "rows by either way around, so the likelihood may have several optima, and the band there "
        "means little. Transform a skewed covariate, or compare the fit with that of starts=10."
        for k, name in enumerate(fit.linked.predicted)
        if fit.linked.links[name].name == "circular" and _reach_of_few_rows(fit, batches, k) > np.pi
    ]
