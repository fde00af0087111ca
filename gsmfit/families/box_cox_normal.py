"""The LMS model of growth charts."""

from __future__ import annotations

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.families.box_cox import BoxCox


class BoxCoxNormal(BoxCox, saved_as="BoxCoxNormal"):
    """Positive numbers whose power `nu` (identity) is normal: the LMS method.

    `mu` (log) is about the median, and is what `predict` gives. `sigma` (log) is about the
    coefficient of variation.

    Parameters
    ----------
    link : str or Link, optional
        The link of `mu`.
    sigma, nu : float, optional
        Fix those parameters.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> rows = datasets.load_children()
    >>> res = gsm(["weight ~ s(age)", "sigma ~ s(age)"], rows, BoxCoxNormal()).fit()
    >>> list(res.parameters())
    ['mu', 'sigma', 'nu']
    """

    parameters = {"mu": "log", "sigma": "log", "nu": "identity"}

    def _log_density(self, z: Floats, **_: Floats) -> Floats:
        return -(z**2 + np.log(2 * np.pi)) / 2

    def _slopes(self, z: Floats, edge: Floats, **_: Floats) -> tuple[Floats, ...]:
        return (-z,)

    def _below(self, z: Floats, **_: Floats) -> Floats:
        return special.ndtr(z)

    def _quantile(self, p: Floats, **_: Floats) -> Floats:
        return special.ndtri(p)
