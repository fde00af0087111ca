"""Special functions in forms that lose no digits, and tables of them for counts."""

import math
from collections.abc import Callable, Sequence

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


def _with_series(x: Floats, direct: Callable[[Floats], Floats], series: Sequence[float]) -> Floats:
    """Evaluate a function that cancels near zero."""
    near = np.abs(x) < 0.02
    return np.where(
        near, np.polynomial.polynomial.polyval(x, series), direct(np.where(near, 0.5, x))
    )


def log1p_ratio(x: Floats) -> Floats:
    """Return log(1 + x)/x, and infinity from −1 down."""
    return np.where(x == 0, 1.0, np.log1p(np.maximum(x, -1)) / np.where(x == 0, 1.0, x))


def log1p_ratio_slope(x: Floats) -> Floats:
    series = [(-1) ** k * k / (k + 1) for k in range(1, 10)]
    return _with_series(x, lambda u: (u / (1 + u) - np.log1p(u)) / u**2, series)


def exprel_slope(x: Floats) -> Floats:
    """Return the derivative of (eˣ − 1)/x."""
    series = [k / math.factorial(k + 1) for k in range(1, 9)]
    return _with_series(x, lambda u: (u * np.exp(u) - np.expm1(u)) / u**2, series)


def log_gamma_bend(x: Floats) -> Floats:
    """Return (log Γ(1 − x) − γx)/x², with Euler's γ."""
    series = [special.zeta(k) / k for k in range(2, 12)]
    return _with_series(x, lambda u: (special.gammaln(1 - u) - np.euler_gamma * u) / u**2, series)


def log1mexp(x: Floats) -> Floats:
    """Return log(1 − eˣ)."""
    x = np.minimum(x, 0)
    return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))
