"""Tests between nested fits, by their likelihoods at the estimated coefficients."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from gsmfit.fitting.record import Fit
from gsmfit.inference.tests import squared_shrinkage_of
from gsmfit.prediction.explained import scale_sums
from gsmfit.reports.compare import on_one_footing


def _degrees(fit: Fit) -> float:
    """Return 2·tr F − tr F², which suits a test, and the constants."""
    posterior = fit.posterior
    own = (
        posterior.size - fit.hyper.curvature.squared_shrinkage
        if posterior.penalty.penalized.any()
        else posterior.size
    )
    # An effect of missing counts in full, since its shrinkage varies with the other terms.
    gaps = [i for c in fit.structure.components if c.is_gap_effect for i in c.indices]
    return own + len(posterior.theta) + squared_shrinkage_of(posterior, np.array(gaps, int))


def conditional_tests(fits: Sequence[Fit], names: Sequence[str]) -> pd.DataFrame:
    fits = on_one_footing(fits, names)
    used, logliks = np.array([(_degrees(fit), fit.loglik) for fit in fits]).T
    has_scale = len({repr(fit.family) for fit in fits}) == 1 and all(
        own.posterior.has_dispersion for own in fits
    )
    deviances, pearson = np.array(
        [scale_sums(fit) if has_scale else [np.nan] * 2 for fit in fits]
    ).T
    df, largest = np.diff(used, prepend=np.nan), used.argmax()
    table = pd.DataFrame({"edf": used, "loglik": logliks}, pd.RangeIndex(len(fits), name="model"))
    if np.isfinite(deviances).all():
        left = fits[0].posterior.nobs - used + 1
        statistic = -np.diff(deviances, prepend=np.nan) / df / (pearson / left)[largest]
        p_value = special.fdtrc(np.abs(df), left[largest], np.maximum(statistic, 0))
        table = table.assign(resid_df=left, deviance=deviances)
    else:
        statistic = 2 * np.diff(logliks, prepend=np.nan) * np.sign(df)
        p_value = special.chdtrc(np.abs(df), np.maximum(statistic, 0))
    # A term that its λ has flattened leaves no difference to test.
    return table.assign(
        df=df, statistic=statistic, p_value=np.where(np.abs(df) > 0.05, p_value, np.nan)
    )
