"""Poles of a fitted curve that lie among the rows.

A row's *place* holds the curve's parameters and then its covariates. Where a divisor has both
signs, the curve is followed from one side of zero to the other, between the two nearest rows.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import optimize

from gsmfit.base.arrays import Floats
from gsmfit.base.partitions import Partitions
from gsmfit.data.frame import COVARIATE
from gsmfit.fitting.record import Fit
from gsmfit.formula.curves import covariate_source
from gsmfit.formula.syntax import display
from gsmfit.likelihood.interface import Batch
from gsmfit.likelihood.nonlinear.jets import CurveFunction, Inputs
from gsmfit.likelihood.nonlinear.linked import CurvedLinked

_NEAR, _NEARER = 1e-4, 1e-7  # shares of the way between two rows
_GROWTH = 100  # from the one to the other, where a simple pole gives 1,000


def _sources(function: CurveFunction) -> list[str]:
    return [covariate_source(node) for node in function.curve.covariates]


def _at(whole: CurveFunction, part: CurveFunction, places: Floats) -> Floats:
    eta, covariates = np.split(places, [len(whole.curve.names)])
    return part(Inputs(eta, dict(zip(_sources(whole), covariates, strict=True)), eta[:0], 0)).value


def _about_zero(whole: CurveFunction, divisor: CurveFunction, places: Floats) -> Floats:
    """Keep the place with the least divisor of each sign."""
    if not places.size:
        return places
    values = _at(whole, divisor, places)
    order = np.argsort(np.abs(values))
    return places[:, [*order[values[order] < 0][:1], *order[values[order] > 0][:1]]]


def _in_batch(whole: CurveFunction, divisor: CurveFunction, raw: Floats, batch: Batch) -> Floats:
    eta = (batch.design.multiply(raw) + batch.design.offset)[: len(whole.curve.names)]
    covariates = (batch.data.columns[COVARIATE + source] for source in _sources(whole))
    return _about_zero(whole, divisor, np.vstack([eta, *covariates]))


def _blows_up(whole: CurveFunction, divisor: CurveFunction, ends: Floats) -> bool:
    """It does not where a zero cancels, as in sin(x)/x, or lies in a branch that is not taken."""

    def along(part: CurveFunction, *shares: float) -> Floats:
        return _at(whole, part, ends @ np.array([1 - np.array(shares), shares]))

    zero = optimize.bisect(lambda share: np.nan_to_num(along(divisor, share)[0]), 0, 1)
    near, nearer = (np.abs(along(whole, zero - h, zero + h)).max() for h in (_NEAR, _NEARER))
    return bool(nearer >= _GROWTH * near > 0)


def poles(fit: Fit, batches: Partitions[Batch]) -> list[str]:
    """Name each divisor at whose zero the curve is unbounded."""
    if not isinstance(fit.linked, CurvedLinked):
        return []
    whole, found = fit.linked.function, []
    raw = fit.structure.transform.expand(fit.posterior.coef)
    for node in whole.curve.divisors():
        divisor = whole.part(node)
        nearest = batches.reduce(partial(_in_batch, whole, divisor, raw), np.hstack)
        ends = _about_zero(whole, divisor, nearest)
        if ends.shape[1] == 2 and _blows_up(whole, divisor, ends):
            found.append(
                f"The curve has a pole among the rows, where {display(node.source)} passes "
                "through zero. Such a fit is often a lesser optimum, and its predictions there are "
                "wild. Keep that divisor from zero, as with exp() about a parameter that must be "
                "positive, or try other starting values."
            )
    return found
