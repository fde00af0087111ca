"""Counts and proportions whose variance is a free multiple of the usual one."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.base import Family
from gsmfit.families.binomial import BinomialHooks
from gsmfit.families.hooks import Declared, Hooks
from gsmfit.families.univariate import UnivariateHooks


class _Hooks(Hooks["Family"]):
    peaks_at_the_response = pearson_dispersion = True

    def incomparable(self, other: Declared) -> str | None:
        if type(other) is type(self.family):
            return None
        return f"{self.name} has no likelihood. Use NegativeBinomial() or BetaBinomial(), which do."


class _CountHooks(_Hooks, UnivariateHooks["Family"]):
    pass


class _ShareHooks(_Hooks, BinomialHooks):  # type: ignore[misc]
    pass


class _Quasi(Family, saved_as="_Quasi"):
    """The log-density is −½(D/φ + log 2πφ), with D the deviance (Nelder and Pregibon 1987)."""

    dispersion = ("phi", 1)

    def _deviance(self, y: Floats, mu: Floats) -> Floats:
        raise NotImplementedError

    def _unit_variance(self, mu: Floats) -> Floats:
        raise NotImplementedError

    def logpdf(self, y: Floats, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        return (
            -(weights * self._deviance(y, mu) / phi + np.log(2 * np.pi * phi) * (weights > 0)) / 2
        )

    def gradient(
        self, y: Floats, mu: Floats, phi: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        by_phi = (weights * self._deviance(y, mu) / phi - (weights > 0)) / (2 * phi)
        return (y - mu) / self.variance(mu, phi, weights), by_phi

    def start(self, y: Floats, weights: Floats) -> dict[str, ArrayLike]:
        mu = (weights @ y + 0.5) / (weights.sum() + 1)
        return {"mu": mu, "phi": np.mean(weights * self._deviance(y, mu))}

    def mean(self, mu: Floats) -> Floats:
        return mu

    def variance(self, mu: Floats, phi: Floats, weights: Floats) -> Floats:
        return phi * self._unit_variance(mu) / weights


class QuasiPoisson(_Quasi, saved_as="QuasiPoisson"):
    """Zero or positive numbers with mean `mu` (log) and variance φμ, with `phi` (log).

    As in R, a constant φ is reported from the Pearson residuals. Weights divide it.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    phi : float, optional
        Fixes the dispersion.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_salamanders()
    >>> res = gsm("count ~ mined", rows, QuasiPoisson()).fit()
    >>> round(float(res.summary().constants.loc["phi", "estimate"]), 1)
    3.6
    """

    parameters = {"mu": "log", "phi": "log"}
    support = "zero or positive numbers"
    _hooks = _CountHooks

    def in_support(self, y: Floats) -> Bools:
        return y >= 0

    def _deviance(self, y: Floats, mu: Floats) -> Floats:
        return 2 * special.kl_div(y, mu)

    def _unit_variance(self, mu: Floats) -> Floats:
        return mu


class QuasiBinomial(_Quasi, saved_as="QuasiBinomial"):
    """Proportions with mean `mu` (logit) and variance φμ(1 − μ)/trials, with `phi` (log).

    It takes the responses of `Binomial`, and any others from 0 to 1. As in R, a constant φ is
    reported from the Pearson residuals.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    phi : float, optional
        Fixes the dispersion.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_salamanders()
    >>> res = gsm("I(count / 40) ~ mined", rows, QuasiBinomial()).fit()
    >>> list(res.parameters())
    ['mu', 'phi']
    """

    parameters = {"mu": "logit", "phi": "log"}
    categorical = None
    support = "proportions from 0 to 1, or cbind(yes, no)"
    _hooks = _ShareHooks

    def in_support(self, y: Floats) -> Bools:
        return np.asarray((y >= 0).all(axis=1)) if y.ndim == 2 else (y >= 0) & (y <= 1)

    def _deviance(self, y: Floats, mu: Floats) -> Floats:
        return 2 * (special.rel_entr(y, mu) + special.rel_entr(1 - y, 1 - mu))

    def _unit_variance(self, mu: Floats) -> Floats:
        return mu * (1 - mu)
