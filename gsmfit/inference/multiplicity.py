"""P-values and critical values that hold for all the differences between some means at once."""

from __future__ import annotations

from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.bands import critical_values

Adjustment: TypeAlias = Literal["tukey", "holm", "bonferroni"] | None

_RANGES = np.arange(0.0, 40.0, 0.01)
_DEVIATES = np.arange(-12.0, 8.01, 0.1)


@lru_cache(maxsize=8)
def _log_range_tail(count: int) -> Floats:
    """Return the log chance that the range of so many normal deviates exceeds each of `_RANGES`."""
    largest = _RANGES[:, None] / 2 + np.arange(-8.0, 8.01, 0.125)
    below = special.log_ndtr(largest)
    with np.errstate(divide="ignore"):
        within = np.log1p(-np.exp(special.log_ndtr(largest - _RANGES[:, None]) - below))
    density = count * np.exp((count - 1) * below - largest**2 / 2) / np.sqrt(2 * np.pi)
    return np.log(0.125 * np.sum(density * -np.expm1((count - 1) * within), axis=1))


def _scales(df: Floats) -> Floats:
    """Return the quantiles of an estimated standard deviation that match the `_DEVIATES`."""
    halves = np.minimum(df, 1e9)[:, None] / 2
    tails = special.ndtr(-np.abs(_DEVIATES))
    low, high = special.gammaincinv(halves, tails), special.gammainccinv(halves, tails)
    return np.sqrt(np.where(_DEVIATES < 0, low, high) / halves)


def _tukey_tail(t: Floats, scales: Floats, count: int) -> Floats:
    """SciPy's `studentized_range` takes a tenth of a second for a quantile, and stops at 1e-15."""
    logs = np.interp(np.sqrt(2) * np.abs(t)[:, None] * scales, _RANGES, _log_range_tail(count))
    return np.minimum(np.exp(logs) @ special.softmax(-(_DEVIATES**2) / 2), 1.0)


def p_values(t: Floats, df: Floats, count: int, adjust: Adjustment) -> Floats:
    """Return those of the t statistics of differences among `count` means."""
    plain = 2 * special.stdtr(np.minimum(df, 1e12), -np.abs(t))
    if adjust is None or count == 2:
        return plain
    if adjust == "tukey":
        return np.clip(_tukey_tail(t, _scales(df), count), plain, plain * count * (count - 1) / 2)
    if adjust == "bonferroni":
        return np.minimum(plain * len(t), 1.0)
    order = np.argsort(plain)
    stepped = np.maximum.accumulate(plain[order] * np.arange(len(t), 0, -1))
    return np.minimum(stepped, 1.0)[np.argsort(order)]


def multipliers(level: float, df: Floats, count: int, adjust: Adjustment) -> Floats:
    """Return the errors on either side of each interval. Holm's method has Bonferroni's."""
    low = critical_values(level, df)
    if adjust is None or count == 2 or not len(df):
        return low
    if adjust != "tukey":
        return critical_values(1 - (1 - level) / len(df), df)
    high, scales = critical_values(1 - 2 * (1 - level) / count / (count - 1), df), _scales(df)
    for _ in range(30):
        middle = (low + high) / 2
        is_short = _tukey_tail(middle, scales, count) > 1 - level
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return high
