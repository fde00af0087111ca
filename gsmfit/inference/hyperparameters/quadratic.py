"""The marginal likelihood at other hyperparameters, with the log-likelihood taken as quadratic.

That needs no pass over the rows, and is exact for a Gaussian mean.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.penalty import Penalty
from gsmfit.inference.posterior import Posterior
from gsmfit.linalg.factor import sizes_of, try_factorize
from gsmfit.linalg.interface import Factorization, Symmetric
from gsmfit.linalg.shift import Shift
from gsmfit.solver.efs import flexible_sp
from gsmfit.solver.problem import Criterion
from gsmfit.solver.state import pins_for

_NOISE_TO_FLEXIBLE = 0.1  # the share of the curvature that the flexible λ is


class Evaluation(NamedTuple):
    """The criterion, its determinants' part log|H + S| − log|S|₊, and the move of the mode.

    `dispersion` is the ratio of the best dispersion there to the fit's.
    """

    value: float
    occam: float
    move: Floats
    dispersion: float = 1.0


class Deviance(NamedTuple):
    """Half the scaled deviance, and half the degrees of freedom that estimate the dispersion."""

    half: float
    half_df: float


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """The log-likelihood with this `slope` and negative `hessian` at `coef`.

    With a `deviance` the dispersion is at its best everywhere, and each λ is in units of it. The
    `pins` hold still what the ML criterion does not integrate out.
    """

    hessian: Symmetric
    penalty: Penalty
    coef: Floats
    slope: Floats
    deviance: Deviance | None
    pins: Floats | None

    @classmethod
    def about(cls, posterior: Posterior, criterion: Criterion) -> QuadraticModel:
        """Return the model of a fit, without any shape."""
        penalty, hessian = posterior.penalty, posterior.hessian
        coef = posterior.coef + (posterior.cone.release if posterior.cone else 0.0)
        slope, deviance = posterior.s_lambda @ coef, None
        if posterior.has_dispersion:
            half_df = max(posterior.nobs - penalty.n_unpenalized * (criterion == "reml"), 1) / 2
            deviance = Deviance(max(half_df - float(coef @ slope) / 2, 1e-3 * half_df), half_df)
        return cls(hessian, penalty, coef, slope, deviance, pins_for(criterion, penalty, hessian))

    def with_mode(self, posterior: Posterior) -> QuadraticModel:
        """Return the model by the same criterion, about the coefficients of another posterior."""
        return self.about(posterior, "reml" if self.pins is None else "ml")

    @cached_property
    def noise(self) -> Floats:
        """For each free λ, about the 1/λ that the error of one coefficient amounts to."""
        return _NOISE_TO_FLEXIBLE / np.where(self.flexible > 0, self.flexible, np.nan)

    @cached_property
    def flexible(self) -> Floats:
        """Each λ at which the data outweigh the penalty about ten to one."""
        return flexible_sp(self.penalty, sizes_of(self.hessian))

    @cached_property
    def _from_zero(self) -> tuple[Floats, Floats, float]:
        """The step that sets the penalized coefficients to zero, the slope there, and the loss."""
        step = -self.coef * self.penalty.penalized
        bend = self.hessian @ step
        return step, self.slope - bend, float(step @ (bend / 2 - self.slope))

    def _peak(self, s_lambda: Shift, factor: Factorization) -> tuple[float, Floats]:
        """Return the highest penalized log-likelihood and the move to it, from the nearer start.

        From the other, a vast λ or a vast variance would leave only rounding.
        """
        pull = s_lambda @ self.coef
        starts = self._from_zero, (0.0, self.slope - pull, float(self.coef @ pull) / 2)
        step, slope, loss = min(starts, key=lambda start: abs(start[2]))
        move = factor.solve(slope)
        return float(slope @ move) / 2 - loss, step + move

    def at(self, sp: Floats) -> Evaluation:
        """The value is −∞ where H + S_λ is not definite."""
        return self.with_factor(sp)[0]

    def with_factor(
        self, sp: Floats, known: Factorization | None = None
    ) -> tuple[Evaluation, Factorization | None]:
        """Also return the factor whose determinant it takes. That of H + S_λ may be `known`."""
        s_lambda = self.penalty.total(sp)
        factor = integrated = known or try_factorize(self.hessian, s_lambda)
        if factor and self.pins is not None:
            integrated = try_factorize(self.hessian, s_lambda + self.pins)
        if not (factor and integrated):
            return Evaluation(-np.inf, 0.0, np.zeros(len(self.coef))), None
        gain, move = self._peak(s_lambda, factor)
        occam = integrated.logdet - self.penalty.logdet(sp)
        if self.deviance is None:
            return Evaluation(gain - occam / 2, occam, move), integrated
        half, half_df = self.deviance
        ratio = max((half - gain) / half_df, 1e-12)
        return Evaluation(
            -half_df * (1 + np.log(ratio)) - occam / 2, occam, move, ratio
        ), integrated
