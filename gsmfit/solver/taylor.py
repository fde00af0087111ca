"""The Taylor-approximate marginal likelihood (the paper's figure 1), toward whose peak EFS steps.

Without constants it is eq. (3) for the quadratic ℓ + gᵀδ − ½δᵀHδ, where δ is the change in β.
The dispersion φ and the shapes θ are estimated on the same criterion. If φ grows by the factor f,
the log-likelihood is taken to be

    ℓ + (gᵀδ − ½δᵀHδ − δᵀCΔθ)/f + (D/2)(1 − 1/f) − (ν/2)·log f + a quadratic in Δθ,

where C holds the mixed second derivatives, and the scaled deviance D and the degrees of freedom ν
match the first two derivatives in log f. For a Gaussian model this is exact. In units of the
present φ the penalty is f·S_λ.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.design.penalty import Penalty
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.factor import try_factorize
from gsmfit.linalg.interface import Factorization, Symmetric
from gsmfit.solver.objective import NewtonSystem, Objective

ROUNDING = 1e-7  # degrees of freedom, by which rounding can take a numerator below zero


_STEP = 1e-3  # in log λ, for differences of the gradient


def trace_curvature(
    penalty: Penalty, sp: Floats, numerators: Floats, squared_traces: Floats
) -> Floats:
    """Return the determinants' part of the negative Hessian in log λ, given tr(VSⁱVSʲ)."""
    shares = penalty.diagonals * penalty.pseudo_inverse(sp)[:, None]
    return (np.outer(sp, sp) * (shares.T @ shares - squared_traces) - np.diag(numerators)) / 2


def differenced(
    curvature: Floats, wanted: Bools, here: Floats, gradient: Callable[[Floats], Floats]
) -> None:
    """Overwrite the rows and columns of coupled λ, whose traces no selected inverse holds."""
    places = np.flatnonzero(wanted)
    rows = np.array(
        [(here - gradient(_STEP * np.eye(len(here))[r])) / _STEP for r in places]
    ).reshape(len(places), len(here))
    rows[:, places] = (rows[:, places] + rows[:, places].T) / 2
    curvature[places], curvature[:, places] = rows, rows.T


class TaylorModel:
    """The criterion about one point, as a function of the hyperparameters.

    These are the free log λ; then, if there is a dispersion, `scale_step` = log f; and then Δθ.
    `scale_by_shape` is the negative second derivative in log f and θ.
    """

    def __init__(
        self,
        objective: Objective,
        point: Point,
        newton: NewtonSystem,
        hessian: Symmetric,
        factor: Factorization,
        penalty: Penalty,
        sp: Floats,
    ) -> None:
        assert point.theta_columns is not None
        self.point, self.newton, self.hessian = point, newton, hessian
        self.penalty, self.sp = penalty, sp
        self.size, self.shapes, self.units = newton.size, objective.shapes, objective.units
        self.dispersion = objective.likelihood.dispersion
        self.n_free, self.n_scale = int(penalty.free.sum()), int(self.dispersion is not None)
        self.slopes = objective.gradient(point)[self.shapes]
        self.half_deviance, self.half_df, self.scale_by_shape = 0.0, 0.0, np.zeros(len(self.shapes))
        if self.dispersion is not None:
            j, power = self.dispersion
            slope = point.gradient[self.size + j] / power
            # Far from the mode the curvature need not be positive, or give a positive ν.
            self.half_deviance = max(
                point.theta_columns[self.size + j, j] / power**2,
                2 * slope if slope < 0 else 1.01 * slope,
                1e-8,
            )
            self.half_df = self.half_deviance - slope - penalty.n_unpenalized / 2
            self.scale_by_shape = point.theta_columns[self.shapes, j] / power
        origin = np.append(np.log(sp[penalty.free]), np.zeros(self.n_scale + len(self.shapes)))
        self._origin = vars(Trial(self, origin, newton.factor, factor))

    @property
    def origin(self) -> Trial:
        """Only its contents are kept, since a cycle of references would hold large factors."""
        trial = Trial.__new__(Trial)
        trial.model, trial.__dict__ = self, self._origin
        return trial

    @cached_property
    def chain(self) -> Floats:
        """The derivative of (every log fλ, log f, Δθ) in the hyperparameters."""
        count = len(self.sp)
        wanted = np.concatenate(
            [self.penalty.free, [bool(self.n_scale)], np.ones(len(self.shapes), bool)]
        )
        chain = np.eye(len(wanted))
        chain[:count, count] = ~self.penalty.is_correlation
        return chain[:, wanted]

    @cached_property
    def hyper_units(self) -> Floats:
        """The natural unit of each hyperparameter."""
        return np.append(np.ones(self.n_free + self.n_scale), self.units)

    @property
    def is_differenced(self) -> bool:
        """Whether `Trial.curvature` takes differences, each of which costs a factorization."""
        return bool(self.penalty.blocks)

    def position(self) -> Floats:
        """Return the origin in terms that all models share: the constants, not their steps."""
        x, scale = self.point.x, []
        if self.dispersion is not None:
            scale = [x[self.size + self.dispersion[0]] * self.dispersion[1]]
        return np.concatenate([self.origin.hyper[: self.n_free], scale, x[self.shapes]])

    def smoothing(self, hyper: Floats) -> tuple[Floats, float]:
        """Return λ and log f."""
        sp = self.sp.copy()
        sp[self.penalty.free] = np.exp(hyper[: self.n_free])
        return sp, float(hyper[self.n_free]) if self.n_scale else 0.0

    def at(self, hyper: Floats) -> Trial | None:
        """Return the model at some hyperparameters, or None if Ĥ₊ + S_λ is not definite."""
        sp, scale_step = self.smoothing(hyper)
        s_lambda = self.penalty.total(sp).scaled(np.exp(scale_step))
        factor = step_factor = try_factorize(self.newton.matrix, s_lambda)
        if self.hessian is not self.newton.matrix:
            factor = try_factorize(self.hessian, s_lambda)
        return Trial(self, hyper, step_factor, factor) if step_factor and factor else None


class Trial:
    """The Taylor model at some hyperparameters. The factors are of `Curvature`'s two Hessians."""

    __slots__ = "__dict__", "model"

    def __init__(
        self, model: TaylorModel, hyper: Floats, step_factor: Factorization, factor: Factorization
    ) -> None:
        self.model, self.hyper, self.step_factor, self.factor = model, hyper, step_factor, factor

    @cached_property
    def _smoothing(self) -> tuple[Floats, float]:
        return self.model.smoothing(self.hyper)

    @property
    def sp(self) -> Floats:
        return self._smoothing[0]

    @property
    def scale_step(self) -> float:
        return self._smoothing[1]

    @cached_property
    def _scaled_sp(self) -> Floats:
        return self.sp * np.exp(self.scale_step * ~self.model.penalty.is_correlation)

    @property
    def _theta_step(self) -> Floats:
        return self.hyper[self.model.n_free + self.model.n_scale :]

    @cached_property
    def _mode(self) -> tuple[Floats, float]:
        """The step δ to the model's mode, and half the penalized deviance there."""
        model = self.model
        beta, s_lambda = model.point.x[: model.size], model.penalty.total(self._scaled_sp)
        slope = model.point.gradient[: model.size] - s_lambda @ beta
        slope -= model.newton.cross @ self._theta_step
        delta = self.step_factor.solve(slope)
        return delta, float(model.half_deviance + (s_lambda.form(beta) - slope @ delta) / 2)

    @cached_property
    def x(self) -> Floats:
        """The coefficients and constants that the model proposes."""
        model = self.model
        x = model.point.x.copy()
        x[: model.size] += self._mode[0]
        x[model.shapes] += self._theta_step
        if model.dispersion is not None:
            x[model.size + model.dispersion[0]] += self.scale_step / model.dispersion[1]
        return x

    @cached_property
    def value(self) -> float:
        model, step, log_f = self.model, self._theta_step, self.scale_step
        slopes = model.slopes - model.newton.corner @ step / 2 - log_f * model.scale_by_shape
        fit = model.half_deviance - np.exp(-log_f) * self._mode[1] - model.half_df * log_f
        determinants = (model.penalty.logdet(self._scaled_sp) - self.factor.logdet) / 2
        return float(fit + model.penalty.gamma * determinants + slopes @ step)

    def rescaled(self) -> Trial:
        """Return the trial with the best log f for the same fλ, which shares these factors."""
        model, hyper = self.model, self.hyper.copy()
        step = np.log(np.divide(self._mode[1], model.half_df)) - self.scale_step
        hyper[: model.n_free] -= step * ~model.penalty.is_correlation[model.penalty.free]
        hyper[model.n_free] += step
        return Trial(model, hyper, self.step_factor, self.factor)

    @cached_property
    def traces(self) -> Floats:
        return self.model.penalty.numerators(self._scaled_sp, self.factor)

    @cached_property
    def numerators(self) -> Floats:
        """Those of eq. (4), which are degrees of freedom."""
        return self.model.penalty.freedom(self.traces)

    @cached_property
    def denominators(self) -> Floats:
        return self.model.penalty.denominators(self.sp, self.x[: self.model.size])

    @property
    def is_valid(self) -> bool:
        """Whether the EFS update is defined, which an indefinite H can prevent."""
        return bool(
            np.isfinite(self.value) and np.all(self.numerators[self.model.penalty.free] > -ROUNDING)
        )

    @cached_property
    def gradient(self) -> Floats:
        """In log λ this is half the gap between the numerator and the denominator of eq. (4)."""
        return self._slopes @ self.model.chain

    @cached_property
    def _slopes(self) -> Floats:
        """The gradient in (every log fλ, log f, Δθ)."""
        model, step, (delta, misfit) = self.model, self._theta_step, self._mode
        shrink, mixed = np.exp(-self.scale_step), model.scale_by_shape
        by_sp = (model.penalty.gamma * self.traces - self.denominators) / 2
        by_scale = shrink * misfit - model.half_df - mixed @ step
        by_theta = model.slopes - model.newton.corner @ step - self.scale_step * mixed
        by_theta -= shrink * delta @ model.newton.cross
        return np.concatenate([by_sp, [by_scale], by_theta])

    def curvature(self) -> Floats:
        """Return the negative Hessian in the hyperparameters. With groups it is approximate."""
        model, sp, count = self.model, self._scaled_sp, len(self.sp)
        penalty, (delta, misfit), shrink = model.penalty, self._mode, np.exp(-self.scale_step)
        beta = self.x[: model.size]
        by_hyper = np.hstack(
            [penalty.pulls(sp, beta), np.zeros((len(beta), 1)), model.newton.cross]
        )
        out = -shrink * by_hyper.T @ self.step_factor.solve(by_hyper)
        traces = trace_curvature(penalty, sp, self.numerators, self._squared_traces())
        out[:count, :count] += penalty.gamma * traces + np.diag(self.denominators) / 2
        out[count + 1 :, count + 1 :] += model.newton.corner
        by_theta = model.scale_by_shape - shrink * delta @ model.newton.cross
        out[count] = out[:, count] = np.hstack([-self.denominators / 2, shrink * misfit, by_theta])
        if model.is_differenced:
            # The dispersion multiplies every λ, and so moves the fixed ones too.
            moving = model.chain[:count].any(axis=1)
            differenced(out, penalty.coupled & moving, self._slopes, self._slopes_after)
        return model.chain.T @ out @ model.chain

    def _squared_traces(self) -> Floats:
        """Return tr(VSⁱVSʲ), but for coupled λ, which are differenced."""
        penalty = self.model.penalty
        if penalty.blocks and penalty.coupled.all():
            return np.zeros((len(self.sp),) * 2)
        return self.factor.selected_inverse().squared_form(penalty.diagonals)

    def _slopes_after(self, step: Floats) -> Floats:
        """Return `_slopes` after a step in the log λ, whether they are free or not."""
        model, hyper = copy(self.model), self.hyper.copy()
        by_sp = step[: len(model.sp)]
        model.sp = model.sp * np.exp(by_sp)
        hyper[: model.n_free] += by_sp[model.penalty.free]
        ahead = model.at(hyper)
        return np.full(len(step), np.nan) if ahead is None else ahead._slopes
