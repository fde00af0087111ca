"""The Box-Cox t distribution (Rigby and Stasinopoulos 2006)."""

from __future__ import annotations

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.families.box_cox import BoxCox
from gsmfit.families.observations import scalar_if_constant
from gsmfit.families.special import digamma_difference, log_rising

_STEP = 1e-3  # in log τ, for the small probability that is cut off


class BoxCoxT(BoxCox, saved_as="BoxCoxT"):
    """`BoxCoxNormal` with the heavier tails of a t on `tau` (log) degrees of freedom.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    sigma, nu, tau : float, optional
        Fix those parameters.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_children()
    >>> res = gsm(["weight ~ s(age)", "sigma ~ s(age)"], rows, BoxCoxT()).fit()
    >>> list(res.parameters())
    ['mu', 'sigma', 'nu', 'tau']
    """

    parameters = {"mu": "log", "sigma": "log", "nu": "identity", "tau": "log"}

    def _log_density(self, z: Floats, **shape: Floats) -> Floats:
        tau = scalar_if_constant(shape["tau"])
        return log_rising(tau / 2, 0.5) - (np.log(2 * np.pi) + (tau + 1) * np.log1p(z**2 / tau)) / 2

    def _slopes(self, z: Floats, edge: Floats, **shape: Floats) -> tuple[Floats, ...]:
        tau = scalar_if_constant(shape["tau"])
        by_z = -(tau + 1) * z / (tau + z**2)
        by_tau = (
            digamma_difference(tau / 2, 0.5) - np.log1p(z**2 / tau) - (by_z * z + 1) / tau
        ) / 2
        more, less = (np.log1p(-special.stdtr(tau * np.exp(h), -edge)) for h in (_STEP, -_STEP))
        return by_z, by_tau - (more - less) / (2 * _STEP * tau)

    def _below(self, z: Floats, **shape: Floats) -> Floats:
        return special.stdtr(scalar_if_constant(shape["tau"]), z)

    def _quantile(self, p: Floats, **shape: Floats) -> Floats:
        return special.stdtrit(shape["tau"], p)
