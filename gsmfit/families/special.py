"""Log-gamma functions: accurate differences for huge arguments, and tables for counts."""

from collections.abc import Callable

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats

_STIRLING_FROM = 100.0


def tabulated(function: Callable[[Floats], Floats], y: Floats) -> Floats:
    """Apply a costly function to counts, once for each value where they are small."""
    if np.size(y) > 100 and y.min() >= 0 and (top := y.max()) < y.size / 4:
        whole = y.astype(np.intp)
        if (whole == y).all():
            return function(np.arange(top + 1.0)).take(whole)
    return function(y)


def log_factorial(y: Floats) -> Floats:
    return tabulated(lambda count: special.gammaln(count + 1), y)


def log_rising(x: Floats, a: Floats | float) -> Floats:
    """Return log Γ(x + a) − log Γ(x) − a·log x, which vanishes as x grows."""
    direct = special.gammaln(x + a) - special.gammaln(x) - a * np.log(x)
    if not np.any(x > _STIRLING_FROM):
        return direct

    def tail(z: Floats) -> Floats:
        return (1 / 12 - (1 / 360 - 1 / (1260 * z**2)) / z**2) / z

    return np.where(
        x > _STIRLING_FROM, (x + a - 0.5) * np.log1p(a / x) - a + tail(x + a) - tail(x), direct
    )


def digamma_difference(x: Floats, a: Floats | float) -> Floats:
    """Return ψ(x + a) − ψ(x)."""
    direct = special.digamma(x + a) - special.digamma(x)
    if not np.any(x > _STIRLING_FROM):
        return direct

    def tail(z: Floats) -> Floats:
        return (1 / 12 - (1 / 120 - 1 / (252 * z**2)) / z**2) / z**2

    return np.where(
        x > _STIRLING_FROM, np.log1p(a / x) + a / (2 * x * (x + a)) + tail(x) - tail(x + a), direct
    )
