"""The beta-binomial distribution."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.base import Family
from gsmfit.families.binomial import BinomialHooks, refuse_weighted_trials
from gsmfit.families.special import digamma_difference, log_rising
from gsmfit.families.univariate import is_count


class _Hooks(BinomialHooks):
    peaks_at_the_response, bare_formulas_are_predictors = False, True

    def prepare(self, y: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        refuse_weighted_trials(self.name, y, weights)
        return super().prepare(y, weights)


def _log_chance(k: Floats, n: Floats, mu: Floats, phi: Floats) -> Floats:
    """Return the binomial's, and corrections that vanish as φ grows."""
    plain = (
        k * np.log(mu) + (n - k) * np.log1p(-mu) - np.log1p(n) - special.betaln(k + 1, n - k + 1)
    )
    return plain + log_rising(mu * phi, k) + log_rising((1 - mu) * phi, n - k) - log_rising(phi, n)


class BetaBinomial(Family, saved_as="BetaBinomial"):
    """Binomial whose probability varies as in `Beta`, with `mu` (logit) and `phi` (log).

    The response is `cbind(yes, no)`, or a proportion with the numbers of trials as weights.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    phi : float, optional
        Fixes that parameter.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_salamanders()
    >>> res = gsm("cbind(count, 40 - count) ~ mined", rows, BetaBinomial()).fit()
    >>> list(res.parameters())
    ['mu', 'phi']
    """

    parameters = {"mu": "logit", "phi": "log"}
    discrete = True
    support = (
        "counts as cbind(yes, no), or proportions with their whole numbers of trials as weights"
    )
    _hooks = _Hooks

    def in_support(self, y: Floats, weights: Floats) -> Bools:
        if y.ndim == 2:
            return np.asarray(is_count(y).all(axis=1))
        return is_count(y * weights) & is_count((1 - y) * weights)

    def logpdf(self, y: Floats, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        return _log_chance(y * weights, weights, mu, phi)

    def gradient(
        self, y: Floats, mu: Floats, phi: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        by_a = digamma_difference(mu * phi, y * weights)
        by_b = digamma_difference((1 - mu) * phi, (1 - y) * weights)
        return phi * (by_a - by_b), mu * by_a + (1 - mu) * by_b - digamma_difference(phi, weights)

    def start(self, y: Floats, weights: Floats) -> dict[str, ArrayLike]:
        return {"mu": (weights @ y + 0.5) / (weights.sum() + 1), "phi": 5.0}

    def mean(self, mu: Floats) -> Floats:
        return mu

    def variance(self, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        return mu * (1 - mu) * (phi + weights) / ((phi + 1) * weights)

    def cdf(self, y: Floats, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        count, total = np.minimum(np.floor(y * weights + 1e-7), weights), np.zeros(len(y))
        for k in range(int(np.nanmax(count, initial=-1)) + 1):
            own = np.flatnonzero(count >= k)
            total[own] += np.exp(_log_chance(np.array(float(k)), weights[own], mu[own], phi[own]))
        return np.where(count == weights, 1.0, np.minimum(total, 1))

    def sample(self, rng: np.random.Generator, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        trials = np.maximum(np.rint(weights), 1).astype(np.int64)
        return rng.binomial(trials, rng.beta(mu * phi, (1 - mu) * phi)) / trials
