"""Fits that come before the real one, for a family that must be calibrated on residuals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.data.frame import Frame
from gsmfit.families.base import BaseFamily, hooks
from gsmfit.families.links import slope_of
from gsmfit.fitting.growth import Attempt
from gsmfit.fitting.prepare import some_rows
from gsmfit.fitting.specification import Specification
from gsmfit.likelihood.assign import assign
from gsmfit.likelihood.interface import Batch

_ROWS = 5_000
_ROUNDS = 2  # the first takes the pilot's residuals, and the second the family's own


def _residuals(attempt: Attempt) -> Floats:
    """Return those of some rows, and the posterior variances of their fitted values."""
    fit, share = attempt.fit, _ROWS / attempt.fit.posterior.nobs
    link, covariance = fit.linked.links[fit.linked.predicted[0]], fit.row_covariance
    raw = fit.structure.transform.expand(fit.posterior.coef)

    def of_piece(piece: tuple[Frame, Batch]) -> Floats:
        design, data = some_rows(*piece, share)[1]
        centre = link.inverse(eta := (design.multiply(raw) + design.offset)[0])
        return np.array(
            [data.y - centre, covariance(design)[0, 0] * slope_of(link, eta, centre) ** 2]
        )

    return attempt.prepared.pieces().reduce(of_piece, np.hstack)


def calibrated(model: Specification, fit_with: Callable[[Specification], Attempt]) -> Specification:
    """Return the model with the family that it should be fitted with."""
    own = hooks(model.family)
    if (pilot := own.pilot()) is None:
        return model
    family = cast(BaseFamily, pilot)
    assign(model.specs, model.family)  # which refuses a formula that only the pilot could take
    for _ in range(_ROUNDS):
        attempt = fit_with(replace(model, family=family))
        residuals, variances = _residuals(attempt)
        family = own.calibrated(
            residuals, variances, attempt.fit.edf / attempt.fit.posterior.nobs, family
        )
    return replace(model, family=family)
