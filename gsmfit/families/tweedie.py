"""The Tweedie distributions between Poisson and gamma (Dunn and Smyth 2005)."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.compiled import compiled
from gsmfit.families.observations import Observations
from gsmfit.families.univariate import CountHooks, MeanFamily

_TABLE = 256  # terms whose special functions are kept while p stays the same


@compiled
def _digamma(x: float) -> float:
    total = 0.0
    while x < 10.0:
        total -= 1.0 / x
        x += 1.0
    u = 1.0 / (x * x)
    tail = 1 / 240 - u * (1 / 132 - u * 691 / 32760)
    return total + math.log(x) - 0.5 / x - u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u * tail)))


@compiled
def _sum_series(z: Floats, alpha: Floats, peak: Floats, out: Floats) -> None:
    """Write log Σⱼ exp(jz) / (j!·Γ(jα)), and the means of j and of j·ψ(jα) under its terms.

    The sum runs outward from its largest term. The terms form a smooth bell, so where it is
    wide a coarser grid gives the same sum to rounding.
    """
    table = np.empty((_TABLE, 3))
    table[:, 0] = -1.0
    for i in range(len(z)):
        if not (peak[i] < 1e15 and abs(z[i]) < math.inf):
            out[:, i] = math.nan
            continue
        a, centre = alpha[i], max(math.floor(peak[i] + 0.5), 1.0)
        stride = max(math.floor(math.sqrt(centre / (1.0 + a)) / 1.5), 1.0)
        top, total, first, second = -math.inf, 0.0, 0.0, 0.0
        for direction in (stride, -stride):
            j = centre if direction > 0 else centre - stride
            while j >= 1.0:
                row = int(j) if j < _TABLE else 0
                if row == 0 or table[row, 0] != a:
                    table[row, 0] = a
                    table[row, 1] = math.lgamma(j + 1.0) + math.lgamma(j * a)
                    table[row, 2] = j * _digamma(j * a)
                term = j * z[i] - table[row, 1]
                if term > top:
                    shrink = math.exp(top - term)
                    top, total = term, total * shrink
                    first, second = first * shrink, second * shrink
                if not term > top - 37.0:
                    break
                weight = math.exp(term - top)
                total, first = total + weight, first + weight * j
                second += weight * table[row, 2]
                j += direction
        out[0, i] = top + math.log(total * stride)
        out[1, i], out[2, i] = first / total, second / total


def _normalizer(y: Floats, p: Floats, phi: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the log-density's part that is free of μ for y > 0, and its slopes in p and log φ."""
    alpha, log_y = (2 - p) / (p - 1), np.log(y)
    inner = log_y - np.log((p - 1) * phi)
    sums = np.empty((3, len(y)))
    _sum_series(alpha * inner - np.log((2 - p) * phi), alpha, y ** (2 - p) / (phi * (2 - p)), sums)
    by_p = (sums[2] - sums[1] * inner) / (p - 1) ** 2 + sums[1] * (1 / (2 - p) - alpha / (p - 1))
    return sums[0] - log_y, by_p, -(1 + alpha) * sums[1]


class _Hooks(CountHooks["Tweedie"]):
    def just_below(self, data: Observations) -> Floats:
        return np.where(data.y == 0, -1.0, data.y)


class Tweedie(MeanFamily, saved_as="Tweedie"):
    """Tweedie, with mean `mu` (log), power `p` and dispersion `phi` (log): the variance is φμᵖ.

    The response is zero or positive. The link of `p` is a logit scaled to run from 1.01 to 1.99.
    Weights divide the dispersion.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    p, phi : float, optional
        Fix those parameters.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_weather()
    >>> res = gsm("precipitation ~ s(wind)", rows, Tweedie()).fit()
    >>> round(float(res.summary().constants.loc["p", "estimate"]), 1)
    1.5
    """

    parameters = {"mu": "log", "p": "logit(1.01, 1.99)", "phi": "log"}
    dispersion = ("phi", 1)
    support = "zero or positive numbers"

    _hooks = _Hooks

    def _check_fixed(self, name: str, value: float) -> None:
        if name != "p":
            super()._check_fixed(name, value)
        elif not 1 < value < 2:
            raise ValueError(
                f"Tweedie: p={value!r} must lie between 1 and 2. At the ends use Poisson or Gamma."
            )

    def in_support(self, y: Floats) -> Bools:
        return y >= 0

    def logpdf(self, y: Floats, mu: Floats, p: Floats, phi: Floats, weights: Floats) -> Floats:
        if not np.all((p > 1) & (p < 2)):  # where the series has no meaning
            return np.full(len(y), np.nan)
        return self.value_and_gradient(y, mu, p, phi, weights)[0]

    def gradient(
        self, y: Floats, mu: Floats, p: Floats, phi: Floats, weights: Floats
    ) -> list[Floats]:
        return self.value_and_gradient(y, mu, p, phi, weights)[1]

    def value_and_gradient(
        self, y: Floats, mu: Floats, p: Floats, phi: Floats, weights: Floats
    ) -> tuple[Floats, list[Floats]]:
        y, mu, p, spread = np.broadcast_arrays(y, mu, p, phi / weights)
        log_mu = np.log(mu)
        power = np.exp((1 - p) * log_mu) / spread
        linear, cumulant = y * power / (1 - p), mu * power / (2 - p)
        value = linear - cumulant
        by_p = linear * (1 / (1 - p) - log_mu) - cumulant * (1 / (2 - p) - log_mu)
        by_log_phi = -value
        wet = np.flatnonzero(y > 0)
        for total, part in zip(
            (value, by_p, by_log_phi), _normalizer(y[wet], p[wet], spread[wet]), strict=True
        ):
            total[wet] += part
        return value, [power * (y / mu - 1), by_p, by_log_phi / phi]

    def hessian(self, y: Floats, mu: Floats, p: Floats, phi: Floats, weights: Floats) -> Floats:
        return weights * (p - 1 - p * y / mu) / (phi * mu**p)

    def start(self, y: Floats, weights: Floats) -> dict[str, ArrayLike]:
        mu, p = np.average(y, weights=weights), self.fixed.get("p", 1.5)
        deviance = (
            y ** (2 - p) / ((1 - p) * (2 - p))
            - y * mu ** (1 - p) / (1 - p)
            + mu ** (2 - p) / (2 - p)
        )
        return {"mu": mu, "p": p, "phi": 2 * np.mean(weights * deviance)}

    def variance(self, mu: Floats, p: Floats, phi: Floats, weights: Floats) -> Floats:
        return phi * mu**p / weights

    def cdf(self, y: Floats, mu: Floats, p: Floats, phi: Floats, weights: Floats) -> Floats:
        rate, shape, scale = _compound(mu, p, phi / weights)
        spread = np.sqrt(rate)
        stride = np.maximum(np.floor(spread * np.minimum(1, 1 / np.sqrt(shape)) / 3), 1)
        count = np.maximum(np.floor(rate - 9 * spread), 1)
        total = np.exp(-rate)
        while (count < rate + 9 * spread + 12).any():
            chance = np.exp(count * np.log(rate) - rate - special.gammaln(count + 1))
            total = total + stride * chance * special.gammainc(
                count * shape, np.maximum(y, 0) / scale
            )
            count = count + stride
        return np.where(y < 0, 0.0, np.minimum(total, 1))

    def sample(
        self, rng: np.random.Generator, mu: Floats, p: Floats, phi: Floats, weights: Floats
    ) -> Floats:
        rate, shape, scale = _compound(mu, p, phi / weights)
        return rng.gamma(rng.poisson(rate) * shape, scale)


def _compound(mu: Floats, p: Floats, phi: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the Poisson rate of the gamma amounts that add up to y, and their shape and scale."""
    return mu ** (2 - p) / (phi * (2 - p)), (2 - p) / (p - 1), phi * (p - 1) * mu ** (p - 1)
