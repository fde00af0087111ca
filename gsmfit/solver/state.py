"""The state of a run at one λ: its Hessian, its surrogate, and how far it has to go."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.penalty import Penalty
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.factor import PIN, factorize, sizes_of, try_factorize
from gsmfit.linalg.interface import Factorization, Symmetric
from gsmfit.linalg.shift import Shift
from gsmfit.solver.efs import flexible_sp
from gsmfit.solver.hessian.curvature import Curvature
from gsmfit.solver.hyperparameters import Bounds
from gsmfit.solver.objective import NewtonSystem, Objective, projected
from gsmfit.solver.problem import Criterion, Problem
from gsmfit.solver.proposal import errors
from gsmfit.solver.scale import with_prior
from gsmfit.solver.surrogate import ROUNDING, Integrand, Surrogate, SurrogatePoint

_DIFFERENCE = 0.05  # standard errors, over which the slope of the determinant in β is taken


class Derivatives(Enum):
    """Which derivatives of H enter the gradient of the marginal likelihood."""

    NONE = auto()  # so the nuisance parameters are at the joint mode
    NUISANCE = auto()  # those in the nuisance parameters; λ follows the paper's eq. (4)
    ALL = auto()  # those in β too, which gives the exact gradient of Laplace's approximation


@dataclass(frozen=True)
class State:
    """`error` is the distance from the fixed point, in standard errors.

    `decrement` is the squared distance from the mode alone, and `marginal` the log marginal
    likelihood. `projected` says that Ĥ gave way to its nearest positive semi-definite matrix.
    """

    problem: Problem
    surrogate: Surrogate
    curvature: Curvature
    objective: Objective
    flexible: Floats  # the λ about which `limits` are set
    limits: Bounds
    marginal: float
    error: float
    decrement: float
    projected: bool

    @property
    def point(self) -> Point:
        return self.surrogate.point

    @property
    def sp(self) -> Floats:
        return self.surrogate.sp

    @property
    def newton(self) -> NewtonSystem:
        return self.surrogate.newton

    @property
    def hessian(self) -> Symmetric:
        return self.surrogate.integrand.hessian

    @property
    def origin(self) -> SurrogatePoint:
        return self.surrogate.origin

    @property
    def best_factor(self) -> Factorization:
        """That of Ĥ₊ + S_λ, unless a better Hessian than Ĥ is at hand."""
        return self.origin.factor if self.curvature.is_exact else self.newton.factor

    @property
    def is_averaged(self) -> bool:
        return self.point.average is not None

    @property
    def is_adrift(self) -> bool:
        """Whether Newton's step moves every row by a natural unit, as where a scale collapses.

        With no mode in sight, Laplace's approximation says nothing.
        """
        return not self.decrement < self.problem.likelihood.nobs

    @property
    def penalized_edf(self) -> float:
        return float(self.origin.traces @ self.problem.hyperparameters.is_precision)

    @property
    def edf(self) -> float:
        n_constants = self.problem.likelihood.n_constants
        return self.penalized_edf + self.problem.penalty.n_unpenalized + n_constants

    def record(self) -> dict[str, float]:
        return {
            "loglik": self.point.value,
            "reml": self.marginal,
            "edf": self.edf,
            "error": self.error,
            "n_gradients": self.problem.likelihood.n_gradients,
        }


def pins_for(criterion: Criterion, penalty: Penalty, hessian: Symmetric) -> Floats | None:
    """Return the diagonal that holds still what the ML criterion does not integrate out."""
    return None if criterion == "reml" else PIN * sizes_of(hessian) * ~penalty.penalized


def log_volume(problem: Problem, sp: Floats, factor: Factorization, pins: Floats | None) -> float:
    """Return the determinants of eq. (3), ½·log|S_λ|₊ − ½·log|H + S_λ|, with its constant."""
    pinned = 0.0 if pins is None else np.log(pins[pins > 0]).sum()
    flat = problem.n_flat * np.log(2 * np.pi)
    return float(problem.penalty.logdet(sp) - factor.logdet + pinned + flat) / 2


def _integrand(
    problem: Problem, hessian: Symmetric, newton: NewtonSystem, sp: Floats, s_lambda: Shift
) -> Integrand:
    """Keep Ĥ while eq. (4) is defined with it, and otherwise take its semi-definite part."""
    factor = newton.factor if hessian is newton.matrix else try_factorize(hessian, s_lambda)
    is_precision = problem.hyperparameters.is_precision
    if not (factor and (problem.penalty.numerators(sp, factor)[is_precision] > -ROUNDING).all()):
        hessian, factor = projected(hessian, s_lambda)
    pins = pins_for(problem.criterion, problem.penalty, hessian)
    return Integrand(hessian, factor if pins is None else factorize(hessian, s_lambda + pins), pins)


def _nuisance_tilt(
    problem: Problem,
    point: Point,
    s_lambda: Shift,
    curvature: Curvature,
    newton: NewtonSystem,
    of: Integrand,
) -> Floats:
    """Return −½·tr(V·∂H/∂θ), with the best V at hand.

    Unless H is a sum of positive rows, that grows without limit toward a singular H. The slope of
    the bounded criterion does not.
    """
    is_best = curvature.hessian is curvature.step_hessian or of.pins is not None
    factor, hessian = (of.factor, of.hessian) if is_best else (newton.factor, newton.matrix)
    likelihood, scale = problem.likelihood, problem.scale
    if scale and (not likelihood.independent or of.hessian is not curvature.hessian):
        factor = with_prior(factor, hessian, s_lambda, scale.precision(problem.penalty))
    return likelihood.determinant_slope(point, factor, (newton.nuisance - newton.size).tolist())


def _with_exact_gradient(
    problem: Problem, objective: Objective, point: Point, newton: NewtonSystem, of: Integrand
) -> tuple[Objective, Integrand]:
    """Add what H's dependence on β does to the gradient in λ, θ and any pinned coefficient."""
    bend = problem.penalty.gamma * problem.likelihood.gradient_bend(point, of.factor, _DIFFERENCE)
    is_pinned = of.pins is not None and problem.maximizes_fixed
    shift = (of.factor if is_pinned else newton.factor).solve(bend)
    objective = objective.tilted(objective.tilt - shift @ newton.cross)
    if not is_pinned:
        return objective, of._replace(bend=bend)
    units = 1.0 if problem.scale is None else problem.scale.units[: newton.size]
    tilt = (bend - of.hessian @ shift) * ~problem.penalty.penalized
    return replace(objective, coef_tilt=tilt, coef_units=units), of._replace(bend=bend - tilt)


def examine(
    problem: Problem,
    point: Point,
    sp: Floats,
    curvature: Curvature,
    derivatives: Derivatives,
    known: NewtonSystem | None = None,
) -> State:
    """Build the surrogate from the derivatives at a point. A `known` system lends its factor."""
    s_lambda, layout = problem.penalty.total(sp), problem.hyperparameters
    objective = Objective.plain(problem.likelihood, s_lambda, point)
    lent = known.factor if known and known.matrix is curvature.step_hessian else None
    newton = NewtonSystem(objective, point, curvature.step_hessian, lent)
    integrand, has_nuisance = (
        _integrand(problem, curvature.hessian, newton, sp, s_lambda),
        len(objective.nuisance),
    )
    if has_nuisance and derivatives is not Derivatives.NONE:
        objective = objective.tilted(
            _nuisance_tilt(problem, point, s_lambda, curvature, newton, integrand)
        )
    if derivatives is Derivatives.ALL and not problem.is_quadratic:
        objective, integrand = _with_exact_gradient(problem, objective, point, newton, integrand)
    if has_nuisance and derivatives is not Derivatives.NONE:
        newton = NewtonSystem(objective, point, newton.matrix, newton.factor)

    surrogate = Surrogate(problem, objective, point, newton, integrand, sp)
    flexible = flexible_sp(problem.penalty, sizes_of(integrand.hessian))
    limits, gradient = layout.limits(flexible), objective.gradient(point)
    decrement = abs(float(gradient @ newton.solve(gradient)))
    error = float(errors(surrogate.origin, limits)[: layout.n_logs].max(initial=decrement**0.5))
    marginal = objective.value(point) + log_volume(problem, sp, integrand.factor, integrand.pins)
    return State(
        problem, surrogate, curvature, objective, flexible, limits, marginal,
        error if error >= 0 else np.inf, decrement, integrand.hessian is not curvature.hessian,
    )  # fmt: skip
