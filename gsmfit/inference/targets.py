"""The posteriors that NUTS explores, in coordinates where they are nearly standard normal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.inference.posterior import Posterior
from gsmfit.likelihood.interface import Likelihood
from gsmfit.linalg.factor import sizes_of
from gsmfit.solver.efs import flexible_sp

_MOST_COEFFICIENTS = 3_000
_PRIOR_SCALE = (
    10.0  # of the half-Cauchy prior on 1/√λ, in units of its estimate or a flexible value
)
_LEAST_EDF = 0.5  # at the centre of the coordinates, since no chain can start from λ = ∞


def _whitening(posterior: Posterior) -> Floats:
    """Return a root of the Gaussian approximation's covariance, without its flat constants."""
    if posterior.size > _MOST_COEFFICIENTS:
        raise ValueError(
            f"mcmc() takes up to {_MOST_COEFFICIENTS:,} coefficients, and the model has "
            f"{posterior.size:,}. Use sample()."
        )
    if posterior.cone:
        raise ValueError("mcmc() cannot keep to a shape. Use sample(), whose draws do.")
    free = ~posterior.flat
    theta_step = np.zeros((len(free), int(free.sum())))
    theta_step[free] = np.linalg.cholesky(posterior.theta_covariance[np.ix_(free, free)])
    root = posterior.factor.draw(np.eye(posterior.size))
    return np.block(
        [
            [root, posterior.by_constants @ theta_step],
            [np.zeros((len(free), len(root))), theta_step],
        ]
    )


class GivenSmoothing:
    """The posterior of β and θ. V is the identity in its coordinates z."""

    def __init__(self, posterior: Posterior, likelihood: Likelihood) -> None:
        self.posterior, self.likelihood = posterior, likelihood
        self.root, self.centre = _whitening(posterior), np.append(posterior.coef, posterior.theta)
        self.size = self.root.shape[1]

    def at(self, z: Floats) -> tuple[Floats, Floats]:
        """Return x and λ."""
        return self.centre + self.root @ z, self.posterior.sp

    def slope_and_energy(self, z: Floats) -> tuple[Floats, float]:
        point = self.likelihood.slope(self.at(z)[0])
        if not point.is_finite:
            return np.zeros(len(z)), np.inf
        pull = np.pad(
            self.posterior.s_lambda @ point.x[: self.posterior.size], (0, len(self.posterior.theta))
        )
        return (pull - point.gradient) @ self.root, float(pull @ point.x / 2 - point.value)


def _unabsorbed(posterior: Posterior) -> Posterior:
    """Lower each λ that has run toward infinity, until its term has some freedom."""
    penalty = posterior.penalty
    image = posterior.hessian @ posterior.coef + posterior.s_lambda @ posterior.coef
    flexible = flexible_sp(penalty, sizes_of(posterior.hessian))
    for _ in range(60):
        edf = penalty.freedom(penalty.numerators(posterior.sp, posterior.factor))
        spent = penalty.free & (edf < _LEAST_EDF) & (posterior.sp > flexible)
        if not spent.any():
            break
        posterior = replace(posterior, sp=np.where(spent, posterior.sp / 3, posterior.sp))
    return replace(posterior, coef=posterior.factor.solve(image))


class WithSmoothing(GivenSmoothing):
    """The joint posterior with log λ, whose coordinates come last.

    A coefficient that its prior decides is scaled with that prior, and one that the data decide is
    not. So neither kind forms a funnel with λ (Papaspiliopoulos, Roberts and Sköld 2007).
    """

    def __init__(self, posterior: Posterior, likelihood: Likelihood, log_sp_errors: Floats) -> None:
        super().__init__(_unabsorbed(posterior), likelihood)
        posterior, free = self.posterior, posterior.penalty.free
        self.split, self.size = self.size, self.size + int(free.sum())
        self.steps = np.minimum(log_sp_errors[free], 1.5)
        self.powers = np.clip(1 - posterior.edf, 0, 1) / 2 * posterior.penalty.plain
        flexible = flexible_sp(posterior.penalty, sizes_of(posterior.hessian))
        centre = np.minimum(posterior.sp, flexible) / _PRIOR_SCALE**2
        self.prior_centre = np.log(np.where(posterior.penalty.is_correlation, 1.0, centre)[free])

    def _unpacked(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        posterior, penalty = self.posterior, self.posterior.penalty
        sp, x = posterior.sp.copy(), super().at(z[: self.split])[0]
        sp[penalty.free] *= np.exp(self.steps * z[self.split :])
        ratios = posterior.s_lambda.diagonal * penalty.pseudo_inverse(sp) + ~penalty.plain
        stretch = np.append(ratios**self.powers, np.ones(len(posterior.theta)))
        return x * stretch, sp, stretch

    def at(self, z: Floats) -> tuple[Floats, Floats]:
        return self._unpacked(z)[:2]

    def slope_and_energy(self, z: Floats) -> tuple[Floats, float]:
        penalty, (x, sp, stretch) = self.posterior.penalty, self._unpacked(z)
        point, s_lambda = self.likelihood.slope(x), penalty.total(sp)
        beta, apart = x[: len(s_lambda)], (np.log(sp[penalty.free]) - self.prior_centre) / 2
        energy = s_lambda.form(beta) / 2 - point.value - penalty.logdet(sp) / 2
        energy += np.logaddexp(apart, -apart).sum() - np.log(stretch).sum()
        if not (point.is_finite and np.isfinite(energy)):
            return np.zeros(len(z)), np.inf
        by_x = np.pad(s_lambda @ beta, (0, len(x) - len(beta))) - point.gradient
        by_stretch = self.powers * (1 - by_x[: len(beta)] * beta) * penalty.pseudo_inverse(sp)
        by_prior = (penalty.denominators(sp, beta) - penalty.logdet_slopes(sp)) / 2
        by_log_sp = (by_prior + sp * (by_stretch @ penalty.diagonals))[penalty.free] + np.tanh(
            apart
        ) / 2
        return np.append((by_x * stretch) @ self.root, by_log_sp * self.steps), float(energy)
