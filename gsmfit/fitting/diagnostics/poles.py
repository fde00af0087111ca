"""Poles of a fitted curve that lie among the rows."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.partitions import Partitions
from gsmfit.fitting.record import Fit
from gsmfit.formula.syntax import Node, display
from gsmfit.likelihood.interface import Batch
from gsmfit.likelihood.nonlinear.linked import CurvedLinked


def _nearest_to_zero(found: Floats) -> Floats:
    """Of the columns (divisor, quotient), keep that with the least divisor of each sign."""
    sides = found[:, found[0] < 0], found[:, found[0] > 0]
    return np.hstack([side[:, np.argsort(np.abs(side[0]))[:1]] for side in sides])


def _about_zero(
    linked: CurvedLinked, raw: Floats, division: tuple[Node, Node], batch: Batch
) -> Floats:
    eta = batch.design.multiply(raw) + batch.design.offset
    parts = (replace(linked, function=linked.function.part(node)) for node in division)
    return _nearest_to_zero(np.array([p.jet(batch.data, eta, np.empty(0), 0).value for p in parts]))


def poles(fit: Fit, batches: Partitions[Batch]) -> list[str]:
    """Name each divisor that changes sign with its quotient, as that of sin(x)/x does not."""
    linked, found = fit.linked, []
    if not isinstance(linked, CurvedLinked):
        return []
    raw = fit.structure.transform.expand(fit.posterior.coef)
    for division in linked.curve.divisions():
        parts = batches.reduce(partial(_about_zero, linked, raw, division), np.hstack)
        quotients = _nearest_to_zero(parts)[1]
        if np.any(quotients < 0) and np.any(quotients > 0):
            found.append(
                f"The curve has a pole among the rows, where {display(division[0].source)} passes "
                "through zero. Such a fit is often a lesser optimum, and its predictions there are "
                "wild. Keep that divisor from zero, as with exp() about a parameter that must be "
                "positive, or try other starting values."
            )
    return found
