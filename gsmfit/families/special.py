"""Differences of log-gamma functions that stay accurate when the argument is huge."""

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats

_STIRLING_FROM = 100.0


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
