"""Tests between nested fits, by their likelihoods at the estimated coefficients."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from gsmfit.fitting.record import Fit
from gsmfit.linalg.dense import unit_vectors
from gsmfit.prediction.explained import scale_sums
from gsmfit.reports.compare import on_one_footing
from gsmfit.terms.gap_effects import GapEffect


def _degrees(fit: Fit) -> float:
    """Return 2·tr F − tr F², which suits a test, and the constants."""
    posterior = fit.posterior
    own = (
        posterior.size - fit.hyper.curvature.squared_shrinkage
        if posterior.penalty.penalized.any()
        else posterior.size
    )
    return own + len(posterior.theta) + _shrunk_from_gaps(fit)


def _shrunk_from_gaps(fit: Fit) -> float:
    """Return what the effects of missing lack of one each, which varies with the other terms."""
    gaps = [c.indices for c in fit.structure.components if isinstance(c.term, GapEffect)]
    if not gaps:
        return 0.0
    indices, posterior = np.concatenate(gaps), fit.posterior
    columns = unit_vectors(posterior.size, indices)
    for _ in range(2):
        columns = posterior.factor.solve(posterior.s_lambda @ columns)
    return float(np.trace(columns[indices]))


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
