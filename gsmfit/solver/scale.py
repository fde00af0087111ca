"""The natural units of a model's coefficients, and the vague prior that is stated in them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.design.penalty import Penalty
from gsmfit.linalg.factor import ridged, sizes_of
from gsmfit.linalg.interface import Factorization, Symmetric
from gsmfit.linalg.shift import Shift

PRIOR_SD = 10.0  # natural units: too wide to matter for an estimate that the data bound
_NEGLIGIBLE = 0.01  # in a log-determinant


@dataclass(frozen=True)
class Scale:
    """How far x can move before the likelihood changes much.

    A step of `units` in one entry moves a typical row by one natural unit. Each column of `ones`
    holds the coefficients that raise one predictor by one.
    """

    units: Floats
    ones: Floats

    def precision(self, penalty: Penalty) -> Floats:
        """Return that of the vague prior, which the unpenalized coefficients get."""
        return ~penalty.penalized / (PRIOR_SD * self.units[: len(self.ones)]) ** 2

    def wider_than(self, sd: float, variances: Floats, penalty: Penalty) -> Bools:
        """Mark the unpenalized coefficients whose errors exceed `sd` natural units."""
        return ~penalty.penalized & (variances > (sd * self.units[: len(variances)]) ** 2)


def with_prior(
    factor: Factorization, hessian: Symmetric, s_lambda: Shift, precision: Floats
) -> Factorization:
    """Add a prior to the factor of H + S_λ, unless it is negligible beside the data."""
    if precision @ np.abs(factor.variances()) < _NEGLIGIBLE:
        return factor
    return ridged(hessian, s_lambda + precision, sizes_of(hessian))[1]
