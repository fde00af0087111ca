"""Leave-one-out predictive densities, without refitting."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import warn
from gsmfit.data.frame import Frame
from gsmfit.fitting.record import Fit
from gsmfit.likelihood.cavity import left_out
from gsmfit.prediction.predictors import Choice, Predictors
from gsmfit.prediction.residuals import Fitted
from gsmfit.prediction.rows import target


def _of_rows(fit: Fit, frame: Frame) -> Floats:
    posterior, local = fit.posterior, Fitted(fit, frame).local
    rows = Predictors(fit, frame, Choice.of(fit, range(len(local.eta))))
    sites = posterior.averaging.sites if posterior.averaging else None
    with np.errstate(all="ignore"):
        density, slopes, by_constant = left_out(local, rows.covariance, sites)
    # Without the row the constants would differ too, by its score times their covariance.
    count = len(posterior.theta)
    scores = posterior.theta_root.T @ by_constant + (rows.moves[:count] * slopes).sum(axis=1)
    return density - np.square(scores).sum(axis=0)


def loo(fit: Fit) -> pd.Series:
    if not fit.hooks.rows_stand_alone:
        raise ValueError(
            f"The rows of {fit.hooks.name} depend on each other, so none can be left out alone. "
            "Use caic()."
        )
    rows = target(fit, None, (), "loo()")
    found = rows.table(lambda frame: _of_rows(fit, frame), ["loo"])["loo"]
    if lost := int(found.isna().sum()):
        warn(
            f"loo() is NaN for {lost:,} rows, each of which alone decides a coefficient, as the "
            "only row of a level does. Merge such levels, or make their term random."
        )
    return found
