"""The Taylor-approximate marginal likelihood, on which λ is updated between passes over the data.

With the dispersion φ changed by the factor eᵗ, the log-likelihood near the mode is modelled as

    ℓ + e⁻ᵗ(gᵀδ − ½δᵀHδ − δᵀCΔθ) + A(1 − e⁻ᵗ) − Bt + a quadratic in Δθ,

where A and B match its first two derivatives in t. For a Gaussian model this is exact. In
units of the current φ the penalty is then eᵗS_λ, which is called `shift` below.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.penalty import Penalty
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.factor import try_factorize
from gsmfit.linalg.interface import Factor, Symmetric
from gsmfit.solver.objective import Newton, Objective


def efs_numerators(penalty: Penalty, sp: Floats, inverse_diagonal: Floats) -> Floats:
    """Return λ_r·(tr(S⁻Sʳ) − tr(VSʳ)), the degrees of freedom under each penalty."""
    return sp * ((penalty.pseudo_inverse(penalty.total(sp)) - inverse_diagonal) @ penalty.diagonals)


def efs_denominators(penalty: Penalty, sp: Floats, beta: Floats) -> Floats:
    """Return λ_r·βᵀSʳβ."""
    return sp * (beta**2 @ penalty.diagonals)


def trace_curvature(
    penalty: Penalty, sp: Floats, numerators: Floats, squared_traces: Floats
) -> Floats:
    """Return the determinants' part of H_ρ, given the matrix of tr(VSⁱVSʲ)."""
    shares = penalty.diagonals * penalty.pseudo_inverse(penalty.total(sp))[:, None]
    return (np.outer(sp, sp) * (shares.T @ shares - squared_traces) - np.diag(numerators)) / 2


class TaylorModel:
    """The criterion in u: the free log λ, then t if there is a dispersion, then Δθ."""

    def __init__(
        self,
        objective: Objective,
        point: Point,
        newton: Newton,
        hessian: Symmetric,
        factor: Factor,
        penalty: Penalty,
        sp: Floats,
    ) -> None:
        assert point.border is not None
        self.point, self.newton, self.hessian, self.penalty, self.sp = (
            point,
            newton,
            hessian,
            penalty,
            sp,
        )
        self.size, self.shapes, self.units = newton.size, objective.shapes, objective.units
        self.dispersion = objective.likelihood.dispersion
        self.n_free, self.n_scale = int(penalty.free.sum()), int(self.dispersion is not None)
        self.slopes = objective.gradient(point)[self.shapes]
        self.a, self.b, self.mixed = 0.0, 0.0, np.zeros(len(self.shapes))
        if self.dispersion is not None:
            j, power = self.dispersion
            slope = point.gradient[self.size + j] / power
            self.a = max(
                point.border[self.size + j, j] / power**2,
                2 * slope if slope < 0 else 1.01 * slope,
                1e-8,
            )
            self.b = self.a - slope - penalty.n_unpenalized / 2
            self.mixed = point.border[self.shapes, j] / power
        origin = np.append(np.log(sp[penalty.free]), np.zeros(self.n_scale + len(self.shapes)))
        self.origin = Trial(self, origin, newton.factor, factor)

    def position(self) -> Floats:
        """Return the origin in terms that all models share: the constants, not t and Δθ."""
        x, scale = self.point.x, []
        if self.dispersion is not None:
            scale = [x[self.size + self.dispersion[0]] * self.dispersion[1]]
        return np.concatenate([self.origin.u[: self.n_free], scale, x[self.shapes]])

    def smoothing(self, u: Floats) -> tuple[Floats, float]:
        """Return λ and t."""
        sp = self.sp.copy()
        sp[self.penalty.free] = np.exp(u[: self.n_free])
        return sp, float(u[self.n_free]) if self.n_scale else 0.0

    def at(self, u: Floats) -> Trial | None:
        """Return the model at u, or None where the penalized Hessian is not positive definite."""
        sp, t = self.smoothing(u)
        shift = self.penalty.total(sp) * np.exp(t)
        metric = try_factorize(self.newton.matrix, shift)
        factor = (
            metric if self.hessian is self.newton.matrix else try_factorize(self.hessian, shift)
        )
        return None if metric is None or factor is None else Trial(self, u, metric, factor)


@dataclass(frozen=True)
class Trial:
    """The model at one u."""

    model: TaylorModel
    u: Floats
    metric: Factor
    factor: Factor

    @cached_property
    def _smoothing(self) -> tuple[Floats, float]:
        return self.model.smoothing(self.u)

    @property
    def sp(self) -> Floats:
        return self._smoothing[0]

    @property
    def t(self) -> float:
        return self._smoothing[1]

    @cached_property
    def _scaled_sp(self) -> Floats:
        return self.sp * np.exp(self.t)

    @cached_property
    def _shift(self) -> Floats:
        return self.model.penalty.total(self._scaled_sp)

    @property
    def _turn(self) -> Floats:
        return self.u[self.model.n_free + self.model.n_scale :]

    @cached_property
    def _mode(self) -> tuple[Floats, float]:
        """The step δ to the model's mode, and P, the penalized misfit there."""
        model = self.model
        beta = model.point.x[: model.size]
        slope = (
            model.point.gradient[: model.size]
            - self._shift * beta
            - model.newton.cross @ self._turn
        )
        delta = self.metric.solve(slope)
        return delta, float(model.a + (self._shift @ beta**2 - slope @ delta) / 2)

    @cached_property
    def x(self) -> Floats:
        """The coefficients and constants that the model proposes."""
        model = self.model
        x = model.point.x.copy()
        x[: model.size] += self._mode[0]
        x[model.shapes] += self._turn
        if model.dispersion is not None:
            x[model.size + model.dispersion[0]] += self.t / model.dispersion[1]
        return x

    @cached_property
    def value(self) -> float:
        model, turn = self.model, self._turn
        constants = (model.slopes - model.newton.corner @ turn / 2 - self.t * model.mixed) @ turn
        determinants = (model.penalty.logdet(self._shift) - self.factor.logdet) / 2
        return float(
            model.a - np.exp(-self.t) * self._mode[1] - model.b * self.t + determinants + constants
        )

    @cached_property
    def _inverse(self) -> Symmetric:
        return self.factor.selected_inverse()

    @cached_property
    def numerators(self) -> Floats:
        return efs_numerators(self.model.penalty, self._scaled_sp, self._inverse.diagonal())

    @cached_property
    def denominators(self) -> Floats:
        return efs_denominators(self.model.penalty, self.sp, self.x[: self.model.size])

    @property
    def is_valid(self) -> bool:
        """Whether the EFS update is defined, which an indefinite H can prevent."""
        return bool(
            np.isfinite(self.value) and np.all(self.numerators[self.model.penalty.free] > -1e-7)
        )

    @cached_property
    def _chain(self) -> Floats:
        """The derivative of (every log λeᵗ, t, Δθ) with respect to u."""
        model, count = self.model, len(self.sp)
        wanted = np.concatenate(
            [model.penalty.free, [bool(model.n_scale)], np.ones(len(model.shapes), bool)]
        )
        chain = np.eye(len(wanted))
        chain[:count, count] = 1.0
        return chain[:, wanted]

    @cached_property
    def gradient(self) -> Floats:
        model, turn, (delta, misfit), shrink = self.model, self._turn, self._mode, np.exp(-self.t)
        by_t = shrink * misfit - model.b - model.mixed @ turn
        by_turn = (
            model.slopes
            - model.newton.corner @ turn
            - self.t * model.mixed
            - shrink * delta @ model.newton.cross
        )
        return (
            np.concatenate([(self.numerators - self.denominators) / 2, [by_t], by_turn])
            @ self._chain
        )

    def curvature(self) -> Floats:
        """Return the negative Hessian in u. With groups it is approximate, which costs steps."""
        model, sp, count = self.model, self._scaled_sp, len(self.sp)
        penalty, (delta, misfit), shrink = model.penalty, self._mode, np.exp(-self.t)
        beta = self.x[: model.size, None]
        pulls = np.hstack([penalty.diagonals * sp * beta, np.zeros_like(beta), model.newton.cross])
        out = -shrink * pulls.T @ self.metric.solve(pulls)
        traces = trace_curvature(
            penalty, sp, self.numerators, self._inverse.squared_form(penalty.diagonals)
        )
        out[:count, :count] += traces + np.diag(self.denominators) / 2
        out[count + 1 :, count + 1 :] += model.newton.corner
        by_turn = model.mixed - shrink * delta @ model.newton.cross
        out[count] = out[:, count] = np.hstack([-self.denominators / 2, shrink * misfit, by_turn])
        return self._chain.T @ out @ self._chain
