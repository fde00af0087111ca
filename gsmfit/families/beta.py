"""The beta distribution."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.families.observations import scalar_if_constant
from gsmfit.families.univariate import MeanFamily, UnivariateHooks


class Beta(MeanFamily, saved_as="Beta"):
    """Beta, with mean `mu` (logit) and precision `phi` (log): the variance is μ(1 − μ)/(1 + φ).

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    phi : float, optional
        Fixes the precision.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_weather()
    >>> res = gsm("I(wind / 10) ~ s(day)", rows, Beta()).fit()
    >>> list(res.parameters())
    ['mu', 'phi']
    """

    parameters = {"mu": "logit", "phi": "log"}
    support = "numbers strictly between 0 and 1"

    _hooks = UnivariateHooks

    def in_support(self, y: Floats) -> Bools:
        return (y > 0) & (y < 1)

    def logpdf(self, y: Floats, mu: Floats, phi: Floats) -> Floats:
        a, b = mu * phi, (1 - mu) * phi
        value = (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - special.betaln(a, b)
        return np.where((a > 0) & (b > 0), value, -np.inf)

    def gradient(self, y: Floats, mu: Floats, phi: Floats) -> tuple[Floats, Floats]:
        by_a = np.log(y) - special.digamma(mu * phi)
        by_b = np.log1p(-y) - special.digamma((1 - mu) * phi)
        by_phi = mu * by_a + (1 - mu) * by_b + special.digamma(scalar_if_constant(phi))
        return phi * (by_a - by_b), by_phi

    def start(self, y: Floats) -> dict[str, ArrayLike]:
        mu = y.mean()
        return {"mu": mu, "phi": max(mu * (1 - mu) / y.var() - 1, 0.1)}

    def variance(self, mu: Floats, phi: Floats) -> Floats:
        return mu * (1 - mu) / (1 + phi)

    def cdf(self, y: Floats, mu: Floats, phi: Floats) -> Floats:
        return special.betainc(mu * phi, (1 - mu) * phi, np.clip(y, 0, 1))

    def sample(self, rng: np.random.Generator, mu: Floats, phi: Floats) -> Floats:
        return np.clip(rng.beta(mu * phi, (1 - mu) * phi), 1e-300, 1 - 1e-16)
