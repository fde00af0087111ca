"""Comparisons by the maximum of the marginal likelihood, in which no level can absorb a term."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from gsmfit.base.errors import ConvergenceWarning, warn
from gsmfit.fitting.record import Fit
from gsmfit.reports.compare import with_shared_calibration

KEY = "marginal loglik"
_WAYS = "exactly", "by Laplace's method", "by normal sites"

Refit = Callable[[], Fit]  # gives the same model by the ML criterion


class Maximum(NamedTuple):
    """`way` is the place in `_WAYS` of how the finest random term was integrated out."""

    loglik: float
    way: int

    @classmethod
    def of(cls, fit: Fit) -> Maximum:
        if not fit.converged:
            warn(
                "The fit by maximum likelihood did not converge, so its marginal likelihood may "
                'be too low. See the warning of update(criterion="ml").',
                ConvergenceWarning,
            )
        averaging = fit.posterior.averaging
        if not fit.is_mixed or fit.linked.has_normal_errors:
            return cls(fit.reml, 0)
        return cls(fit.reml, 1 if averaging is None else 0 if averaging.levels else 2)


def is_by_ml(fit: Fit) -> bool:
    return fit.criterion == "ml" and (fit.options is None or fit.options.fitting["gamma"] == 1)


def can_maximize(fit: Fit) -> bool:
    return is_by_ml(fit) or KEY in fit.digest or not (fit.frames is None or fit.options is None)


def maximum(fit: Fit, refit: Refit) -> Maximum:
    if KEY not in fit.digest:
        found = Maximum.of(again := fit if is_by_ml(fit) else refit())
        if not again.converged:
            return found
        fit.digest[KEY] = np.array(found, float)
    return Maximum(float(fit.digest[KEY][0]), int(fit.digest[KEY][1]))


def _logliks(fits: Sequence[Fit], refits: Sequence[Refit], names: Sequence[str]) -> list[float]:
    if any(fit.hooks.calibration for fit in fits):
        by_ml = [fit if is_by_ml(fit) else refit() for fit, refit in zip(fits, refits, strict=True)]
        found = [Maximum.of(fit) for fit in with_shared_calibration(by_ml, names)]
    else:
        found = list(map(maximum, fits, refits))
    ways = {
        way: name for (_, way), name, fit in zip(found, names, fits, strict=True) if fit.is_mixed
    }
    if len(ways) > 1:
        how = ", and ".join(f"in {name} {_WAYS[way]}" for way, name in sorted(ways.items()))
        warn(
            f"The levels were integrated out in different ways: {how}. With few rows to a level, "
            'a difference may be due to that alone. posterior="mode" gives all Laplace\'s method.'
        )
    return [loglik for loglik, _ in found]


def _counts(fit: Fit) -> tuple[int, int]:
    """Return the number of parameters, and of the variances among them. Each λ counts as one."""
    penalty = fit.posterior.penalty
    count = penalty.n_unpenalized + len(fit.posterior.theta) + int(penalty.free.sum())
    return count, int(np.sum(penalty.free & ~penalty.is_correlation))


def boundary_tail(statistic: float, df: int, n_variances: int) -> float:
    """Return the p-value of `df` parameters, some of which are variances that are tested at zero.

    Each of those is estimated as zero half of the time (Self and Liang 1987; Stram and Lee 1994).
    """
    if not statistic > 1e-3:  # which is the accuracy of the fits
        return 1.0 if n_variances else float(special.chdtrc(df, max(statistic, 0)))
    zeros = np.arange(n_variances + 1)
    tails = np.where(zeros < df, special.chdtrc(np.maximum(df - zeros, 1), statistic), 0.0)
    return float(special.binom(n_variances, zeros) @ tails / 2**n_variances)


def likelihood_ratios(
    fits: Sequence[Fit], refits: Sequence[Refit], names: Sequence[str]
) -> pd.DataFrame:
    logliks, (counts, variances) = (
        _logliks(fits, refits, names),
        np.array(list(map(_counts, fits))).T,
    )
    df = np.diff(counts, prepend=np.nan)
    statistic = 2 * np.diff(logliks, prepend=np.nan) * np.where(df < 0, -1, 1)
    added = np.clip(np.diff(variances, prepend=np.nan) * np.sign(df), 0, np.abs(df))
    p_value = [
        boundary_tail(x, int(abs(change)), int(zeros)) if abs(change) > 0 else np.nan
        for x, change, zeros in zip(statistic, df, added, strict=True)
    ]
    if np.any(statistic[np.abs(df) > 0] < -0.1):
        warn(
            "A model with more parameters has the lower likelihood, so the models are not nested, "
            'and the test means nothing. Use compare(..., by="aic").'
        )
    columns = {
        "edf": counts,
        "loglik": logliks,
        "df": df,
        "statistic": statistic,
        "p_value": p_value,
    }
    return pd.DataFrame(columns, pd.RangeIndex(len(fits), name="model"), dtype=float)


def by_aic(fits: Sequence[Fit], refits: Sequence[Refit], names: Sequence[str]) -> dict[str, object]:
    logliks, counts = np.array(_logliks(fits, refits, names)), [_counts(fit)[0] for fit in fits]
    criteria = 2 * (np.array(counts) - logliks)
    delta = criteria - criteria.min()
    return {
        "aic": criteria,
        "delta": delta,
        "weight": special.softmax(-delta / 2),
        "df": counts,
        "marginal_loglik": logliks,
    }
