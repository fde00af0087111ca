"""The surrogate: eq. (3) for a quadratic model of the log-likelihood, as in the paper's figure 1.

Without constants that model is ℓ + gᵀδ − ½δᵀHδ, where δ is the change in β. The dispersion φ and
the nuisance parameters θ are estimated on the same criterion. If φ grows by the factor f, the
log-likelihood is taken to be

    ℓ + (gᵀδ − ½δᵀHδ − δᵀCΔθ)/f + (D/2)(1 − 1/f) − (ν/2)·log f + a quadratic in Δθ,

where C holds the mixed second derivatives, and the scaled deviance D and the degrees of freedom ν
match the first two derivatives in log f. For a Gaussian model this is exact. In units of the
present φ the penalty is f·S_λ. The surrogate needs no pass over the data.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.design.penalty import Penalty
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.factor import try_factorize
from gsmfit.linalg.interface import Factorization, Symmetric
from gsmfit.linalg.shift import Shift
from gsmfit.solver.hyperparameters import Slopes, Update
from gsmfit.solver.objective import NewtonSystem, Objective
from gsmfit.solver.problem import Problem

ROUNDING = 1e-7  # degrees of freedom, by which rounding can take a numerator below zero
_DIFFERENCE = 1e-3  # in log λ, for differences of the gradient


def trace_curvature(
    penalty: Penalty, sp: Floats, numerators: Floats, squared_traces: Floats
) -> Floats:
    """Return the determinants' part of the negative Hessian in log λ, given tr(VSⁱVSʲ)."""
    shares = penalty.diagonals * penalty.pseudo_inverse(sp)[:, None]
    return (sp * sp[:, None] * (shares.T @ shares - squared_traces) - np.diag(numerators)) / 2


def differenced(
    curvature: Floats, wanted: Bools, here: Floats, gradient: Callable[[Floats], Floats]
) -> None:
    """Overwrite the rows and columns of coupled λ, whose traces no selected inverse holds."""
    places, steps = np.flatnonzero(wanted), _DIFFERENCE * np.eye(len(here))
    rows = np.array([(here - gradient(steps[r])) / _DIFFERENCE for r in places])
    rows = rows.reshape(len(places), len(here))
    rows[:, places] = (rows[:, places] + rows[:, places].T) / 2
    curvature[places], curvature[:, places] = rows, rows.T


class Integrand(NamedTuple):
    """The Hessian Ĥ₊ whose determinant the criterion takes, and its factor at the present λ.

    The ML criterion integrates over the penalized coefficients alone. It holds the others still by
    the vast diagonal `pins`. `bend` is the slope of −½·log|H + S_λ| in β, where that is wanted.
    """

    hessian: Symmetric
    factor: Factorization
    pins: Floats | None = None
    bend: Floats | None = None


class SurrogatePoint(NamedTuple):
    """The surrogate at some hyperparameters, with the coefficients and constants `x` of its mode.

    `traces` and `roughness` are the sides of eq. (4) for every λ, fixed ones too. `partials` is the
    gradient in (every log fλ, log f, Δθ), and `step_factor` belongs to the Hessian that guides β.
    """

    hyper: Floats
    sp: Floats
    scaled_sp: Floats  # fλ
    log_f: float
    x: Floats
    value: float
    misfit: float  # half the penalized deviance
    traces: Floats
    roughness: Floats
    partials: Floats
    slopes: Slopes
    update: Update
    step_factor: Factorization
    factor: Factorization

    @property
    def gradient(self) -> Floats:
        return self.slopes.gradient

    @property
    def edf(self) -> Floats:
        return self.slopes.edf


class Surrogate:
    """The criterion about one point, as a function of the hyperparameters."""

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        point: Point,
        newton: NewtonSystem,
        integrand: Integrand,
        sp: Floats,
    ) -> None:
        self.penalty, self.hyperparameters = problem.penalty, problem.hyperparameters
        self.point, self.newton, self.integrand, self.sp = point, newton, integrand, sp
        self.size, self.dispersion = newton.size, problem.likelihood.dispersion
        self.units = np.concatenate([np.ones(self.hyperparameters.n_logs), objective.units])
        self._coef_slope = point.gradient[: self.size]
        if objective.coef_tilt is not None:
            self._coef_slope = self._coef_slope + objective.coef_tilt
        self._nuisance_slope = point.gradient[newton.nuisance] + objective.tilt
        if integrand.bend is not None:  # whose effect through β the tilt has counted already
            self._nuisance_slope += integrand.bend @ newton.solved
        self.half_deviance, self.half_rows, self.mixed = self._in_dispersion()
        self.half_df = self.half_rows - problem.n_flat / 2
        of_dispersion = [max(self.half_df, self.half_deviance, 1.0)] * (self.dispersion is not None)
        self._information = np.concatenate([of_dispersion, newton.corner.diagonal()])
        origin = self._evaluate(self.hyperparameters.at(sp), sp, newton.factor, integrand.factor)
        assert origin is not None
        self.origin = origin

    def _in_dispersion(self) -> tuple[float, float, Floats]:
        """Return D/2, ν/2, and the negative second derivative in log f and θ."""
        point, nuisance = self.point, self.newton.nuisance
        if self.dispersion is None:
            return 0.0, 0.0, np.zeros(len(nuisance))
        assert point.theta_columns is not None
        j, power = self.dispersion
        slope, column = point.gradient[self.size + j] / power, point.theta_columns[:, j]
        # Far from the mode the curvature need not be positive, or give a positive ν.
        half_deviance = max(column[self.size + j] / power**2, 1.01 * slope, 1e-8)
        return half_deviance, half_deviance - slope, column[nuisance] / power

    def position(self) -> Floats:
        """Return the origin in terms that all surrogates share: the constants, not their steps."""
        x, scale = self.point.x, []
        if self.dispersion is not None:
            scale = [x[self.size + self.dispersion[0]] * self.dispersion[1]]
        log_sp = self.origin.hyper[: self.hyperparameters.n_sp]
        return np.concatenate([log_sp, scale, x[self.newton.nuisance]])

    def at(
        self, hyper: Floats, least: float = -np.inf, sp: Floats | None = None
    ) -> SurrogatePoint | None:
        """Evaluate the surrogate. `sp` may give other values of the fixed λ.

        Return None if Ĥ₊ + S_λ is not definite, or if the value is below `least`.
        """
        sp = (self.sp if sp is None else sp).copy()
        sp[self.hyperparameters.free] = np.exp(hyper[: self.hyperparameters.n_sp])
        s_lambda = self.penalty.total(self._scaled(hyper, sp)[1])
        hessian, _, pins, _ = self.integrand
        factor = step_factor = try_factorize(self.newton.matrix, s_lambda)
        if step_factor and (hessian is not self.newton.matrix or pins is not None):
            factor = try_factorize(hessian, s_lambda if pins is None else s_lambda + pins)
        if not (step_factor and factor):
            return None
        return self._evaluate(hyper, sp, step_factor, factor, s_lambda, least)

    def is_valid(self, point: SurrogatePoint) -> bool:
        """Say whether the EFS update is defined there, which an indefinite H can prevent."""
        return bool(np.isfinite(point.value) and (point.edf > -ROUNDING).all())

    def with_best_dispersion(self, point: SurrogatePoint) -> SurrogatePoint:
        """Return the point with the best log f for the same fλ, which shares these factors."""
        layout, hyper, sp = self.hyperparameters, point.hyper.copy(), point.sp.copy()
        step = np.log(np.divide(point.misfit, self.half_df)) - point.log_f
        hyper[layout.precisions.places] -= step
        hyper[layout.n_sp] += step
        sp[layout.free] = np.exp(hyper[: layout.n_sp])
        return self._evaluate(hyper, sp, point.step_factor, point.factor) or point

    def _scaled(self, hyper: Floats, sp: Floats) -> tuple[float, Floats]:
        """Return log f and fλ."""
        if self.dispersion is None:
            return 0.0, sp
        log_f = float(hyper[self.hyperparameters.n_sp])
        return log_f, sp * np.exp(log_f * self.hyperparameters.is_precision)

    def _evaluate(
        self,
        hyper: Floats,
        sp: Floats,
        step_factor: Factorization,
        factor: Factorization,
        s_lambda: Shift | None = None,
        least: float | None = None,
    ) -> SurrogatePoint | None:
        penalty, newton, bend = self.penalty, self.newton, self.integrand.bend
        (log_f, scaled_sp), by_theta = self._scaled(hyper, sp), hyper[self.hyperparameters.n_logs :]
        s_lambda = penalty.total(scaled_sp) if s_lambda is None else s_lambda
        beta, shrink = self.point.x[: self.size], np.exp(-log_f)
        pull = s_lambda @ beta
        slope = self._coef_slope - pull - newton.cross @ by_theta
        delta = step_factor.solve(slope)
        misfit = self.half_deviance + float(beta @ pull - slope @ delta) / 2
        theta_slope, theta_bend = (
            self._nuisance_slope - log_f * self.mixed,
            newton.corner @ by_theta,
        )
        value = self.half_deviance - shrink * misfit - self.half_df * log_f
        value += penalty.gamma * (penalty.logdet(scaled_sp) - factor.logdet) / 2
        value += (theta_slope - theta_bend / 2) @ by_theta + (0.0 if bend is None else bend @ delta)
        if least is not None and not value >= least:
            return None

        x = self._moved(delta, by_theta, log_f)
        traces = penalty.numerators(scaled_sp, factor)
        roughness = penalty.denominators(sp, x[: self.size])
        theta_slope = theta_slope - theta_bend - shrink * delta @ newton.cross
        if bend is not None:  # H moves with β, so the denominator becomes βᵀSʳ(β + 2δ)
            shift = step_factor.solve(bend)
            roughness = roughness + 2 * shift @ penalty.pulls(scaled_sp, x[: self.size])
            theta_slope -= shift @ newton.cross
        by_scale = shrink * misfit - self.half_df - self.mixed @ by_theta
        partials = np.concatenate(
            [(penalty.gamma * traces - roughness) / 2, [by_scale], theta_slope]
        )
        slopes = self._slopes(partials, traces, roughness)
        update = self.hyperparameters.update(slopes)
        return SurrogatePoint(
            hyper, sp, scaled_sp, log_f, x, float(value), misfit, traces, roughness, partials,
            slopes, update, step_factor, factor,
        )  # fmt: skip

    def _moved(self, delta: Floats, by_theta: Floats, log_f: float) -> Floats:
        x = self.point.x.copy()
        x[: self.size] += delta
        x[self.newton.nuisance] += by_theta
        if self.dispersion is not None:
            x[self.size + self.dispersion[0]] += log_f / self.dispersion[1]
        return x

    def _slopes(self, partials: Floats, traces: Floats, roughness: Floats) -> Slopes:
        layout = self.hyperparameters
        edf = np.full(layout.size, np.inf)
        edf[: layout.n_sp] = freedom = self.penalty.freedom(traces)[layout.free]
        information = np.concatenate([np.maximum(freedom, 0) / 2, self._information])
        numerators = self.penalty.gamma * freedom
        return Slopes(partials @ layout.chain, information, edf, numerators, roughness[layout.free])

    def curvature(self, point: SurrogatePoint, for_step: bool = False) -> Floats:
        """Return the negative Hessian in the hyperparameters. With groups it is approximate.

        One that only guides a step takes the average information of correlated effects.
        """
        penalty, newton, chain = self.penalty, self.newton, self.hyperparameters.chain
        beta, shrink, count = point.x[: self.size], np.exp(-point.log_f), len(self.sp)
        pulls = penalty.pulls(point.scaled_sp, beta)
        by_hyper = np.concatenate([pulls, np.zeros((self.size, 1)), newton.cross], axis=1)
        by_mode = -shrink * by_hyper.T @ point.step_factor.solve(by_hyper)
        out = by_mode.copy()
        traces = trace_curvature(
            penalty, point.scaled_sp, penalty.freedom(point.traces), self._squared_traces(point)
        )
        out[:count, :count] += penalty.gamma * traces + np.diag(point.roughness) / 2
        averaged = penalty.has_own_information & for_step
        if averaged.any():
            own = penalty.own_information(point.scaled_sp, point.factor, np.sqrt(shrink) * beta)
            own += by_mode[:count, :count] / 2
            np.copyto(out[:count, :count], own, where=averaged | averaged[:, None])
        out[count + 1 :, count + 1 :] += newton.corner
        by_theta = self.mixed - shrink * (beta - self.point.x[: self.size]) @ newton.cross
        out[count] = np.concatenate([-point.roughness / 2, [shrink * point.misfit], by_theta])
        out[:, count] = out[count]
        if (
            penalty.blocks
            and (wanted := penalty.coupled & ~averaged & chain[:count].any(axis=1)).any()
        ):
            differenced(out, wanted, point.partials, lambda step: self._partials_after(point, step))
        return chain.T @ out @ chain

    def _squared_traces(self, point: SurrogatePoint) -> Floats:
        """Return tr(VSⁱVSʲ), but for coupled λ, which are differenced."""
        if self.penalty.blocks and self.penalty.coupled.all():
            return np.zeros((len(self.sp),) * 2)
        return point.factor.selected_inverse().squared_form(self.penalty.diagonals)

    def _partials_after(self, point: SurrogatePoint, step: Floats) -> Floats:
        """Return the `partials` after a step in the log λ, whether they are free or not."""
        layout, hyper, by_sp = self.hyperparameters, point.hyper.copy(), step[: len(self.sp)]
        hyper[: layout.n_sp] += by_sp[layout.free]
        ahead = self.at(hyper, sp=self.sp * np.exp(by_sp))
        return np.full(len(step), np.nan) if ahead is None else ahead.partials
