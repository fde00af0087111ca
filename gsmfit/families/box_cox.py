"""What the Box-Cox families of growth charts share (Cole and Green 1992)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.base import Family
from gsmfit.families.gamma import PositiveFamily
from gsmfit.families.gev import reduced
from gsmfit.families.observations import scalar_if_constant
from gsmfit.families.special import exprel_slope
from gsmfit.families.univariate import SpecialHooks


class BoxCox(Family, saved_as="BoxCox"):
    """z = ((y/μ)^ν − 1)/(νσ) has a symmetric distribution, cut off where y would end.

    The mean need not exist, so there is none.
    """

    support = PositiveFamily.support
    _hooks = SpecialHooks

    def _log_density(self, z: Floats, **tau: Floats) -> Floats:
        raise NotImplementedError

    def _slopes(self, z: Floats, edge: Floats, **tau: Floats) -> tuple[Floats, ...]:
        """Return the log-density's slope in z, and that of the whole in any further parameter."""
        raise NotImplementedError

    def _below(self, z: Floats, **tau: Floats) -> Floats:
        raise NotImplementedError

    def _quantile(self, p: Floats, **tau: Floats) -> Floats:
        raise NotImplementedError

    def in_support(self, y: Floats) -> Bools:
        return y > 0

    def _standard(self, y: Floats, mu: Floats, sigma: Floats, nu: Floats) -> tuple[Floats, ...]:
        """Return log(y/μ), z, and the size of z at which y ends."""
        ratio = np.log(y / mu)
        edge = 1 / np.maximum(scalar_if_constant(sigma) * np.abs(scalar_if_constant(nu)), 1e-100)
        return ratio, ratio * special.exprel(nu * ratio) / sigma, edge

    def logpdf(self, y: Floats, mu: Floats, sigma: Floats, nu: Floats, **tau: Floats) -> Floats:
        ratio, z, edge = self._standard(y, mu, sigma, nu)
        return (
            nu * ratio
            - np.log(y * sigma)
            + self._log_density(z, **tau)
            - np.log1p(-self._below(-edge, **tau))
        )

    def gradient(
        self, y: Floats, mu: Floats, sigma: Floats, nu: Floats, **tau: Floats
    ) -> tuple[Floats, ...]:
        ratio, z, edge = self._standard(y, mu, sigma, nu)
        by_z, *by_tau = self._slopes(z, edge, **tau)
        pull = edge * np.exp(self._log_density(edge, **tau)) / self._below(edge, **tau)
        by_nu = (
            ratio
            + by_z * ratio**2 * exprel_slope(nu * ratio) / sigma
            + pull * edge * sigma * np.sign(nu)
        )
        return (
            -(nu + by_z * np.exp(nu * ratio) / sigma) / mu,
            (pull - 1 - by_z * z) / sigma,
            by_nu,
            *by_tau,
        )

    def start(self, y: Floats) -> dict[str, ArrayLike]:
        found = {"mu": np.median(y), "sigma": np.log(y).std(), "nu": 0.1, "tau": 10.0}
        return {name: found[name] for name in self.parameters}

    def cdf(self, y: Floats, mu: Floats, sigma: Floats, nu: Floats, **tau: Floats) -> Floats:
        _, z, edge = self._standard(np.maximum(y, 1e-300), mu, sigma, nu)
        lost = self._below(-edge, **tau)
        return np.clip((self._below(z, **tau) - lost * (nu > 0)) / (1 - lost), 0, 1) * (y > 0)

    def logsf(self, y: Floats, mu: Floats, sigma: Floats, nu: Floats, **tau: Floats) -> Floats:
        _, z, edge = self._standard(np.maximum(y, 1e-300), mu, sigma, nu)
        lost = self._below(-edge, **tau)
        return np.log(np.clip((self._below(-z, **tau) - lost * (nu < 0)) / (1 - lost), 0, 1))

    def sample(
        self, rng: np.random.Generator, mu: Floats, sigma: Floats, nu: Floats, **tau: Floats
    ) -> Floats:
        lost = self._below(-self._standard(mu, mu, sigma, nu)[2], **tau)
        z = self._quantile(rng.random(len(mu)) * (1 - lost) + lost * (nu > 0), **tau)
        return mu * np.exp(np.clip(reduced(sigma * z, nu), -200, 200))
