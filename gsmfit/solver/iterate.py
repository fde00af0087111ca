"""The state of a fit at one λ: its Hessian, its Taylor model, and how far it has to go."""

from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.penalty import Penalty
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.factor import sizes_of, try_factorize
from gsmfit.linalg.interface import Factorization, Symmetric
from gsmfit.solver.hessian.curvature import Curvature, HessianBuilder
from gsmfit.solver.objective import NewtonSystem, Objective, projected
from gsmfit.solver.taylor import ROUNDING, TaylorModel
from gsmfit.solver.update import Bounds, errors, flexible_sp


@dataclass(frozen=True)
class Iterate:
    """`error` is the distance from the fixed point, in standard errors.

    `decrement` is the squared distance from the mode alone. `projected` says that Ĥ gave way to
    its nearest positive semi-definite matrix. An averaged state has a `bound`, its own estimate
    of the marginal log-likelihood, which its steps ascend.
    """

    model: TaylorModel
    curvature: Curvature
    objective: Objective
    flexible: Floats  # the λ about which `limits` are set
    error: float
    decrement: float
    projected: bool
    bound: float | None = None

    @property
    def point(self) -> Point:
        return self.model.point

    @property
    def sp(self) -> Floats:
        return self.model.sp

    @property
    def limits(self) -> Bounds:
        return Bounds.limits(self.model, self.flexible)

    @property
    def reml(self) -> float:
        """The marginal log-likelihood: at the mode its Laplace approximation, eq. (3)."""
        if self.bound is not None:
            return self.bound
        penalty, s_lambda = self.model.penalty, self.objective.s_lambda
        penalized = self.point.value - s_lambda.form(self.point.x[: len(s_lambda)]) / 2
        determinants = penalty.logdet(self.sp) - self.model.origin.factor.logdet
        return float(penalized + (determinants + penalty.n_unpenalized * np.log(2 * np.pi)) / 2)

    @property
    def edf(self) -> float:
        model = self.model
        unpenalized = model.penalty.n_unpenalized + len(self.point.x) - model.size
        return float(model.origin.numerators[~model.penalty.is_correlation].sum() + unpenalized)

    @property
    def score(self) -> float:
        """Minus half the conditional AIC, which a singular Hessian cannot inflate."""
        return self.point.value - self.edf

    def record(self) -> dict[str, float]:
        return {
            "loglik": self.point.value,
            "reml": self.reml,
            "edf": self.edf,
            "error": self.error,
            "n_gradients": self.objective.likelihood.n_gradients,
        }


def _usable_hessian(
    hessian: Symmetric, newton: NewtonSystem, penalty: Penalty, sp: Floats
) -> tuple[Symmetric, Factorization]:
    """Keep Ĥ while eq. (4) is defined with it, and otherwise take its semi-definite part."""
    s_lambda = penalty.total(sp)
    factor = newton.factor if hessian is newton.matrix else try_factorize(hessian, s_lambda)
    if factor is not None:
        numerators = penalty.numerators(sp, factor)[~penalty.is_correlation]
        if np.all(numerators > -ROUNDING):
            return hessian, factor
    return projected(hessian, s_lambda)


def examine(
    hessians: HessianBuilder,
    penalty: Penalty,
    point: Point,
    sp: Floats,
    marginal: bool,
    known: NewtonSystem | None = None,
) -> Iterate:
    """Build Ĥ₊ and the Taylor model from the likelihood's derivatives at a point.

    With `marginal`, the shapes' equation gets the slope of −½·log|H + S_λ|. A system that is
    `known` for the same λ lends its factor.
    """
    likelihood, s_lambda = hessians.likelihood, penalty.total(sp)
    point = likelihood.with_theta_columns(point)
    objective = Objective.plain(likelihood, s_lambda, point)
    curvature = hessians.at(point, s_lambda)
    lent = known.factor if known and known.matrix is curvature.step_hessian else None
    newton = NewtonSystem(objective, point, curvature.step_hessian, lent)
    hessian, factor = _usable_hessian(curvature.hessian, newton, penalty, sp)
    if len(objective.shapes) and marginal:
        best = factor if curvature.hessian is curvature.step_hessian else newton.factor
        determinant_slope = likelihood.determinant_slope(
            point, best, (objective.shapes - newton.size).tolist()
        )
        objective = Objective(likelihood, s_lambda, determinant_slope, point.x)
        newton = NewtonSystem(objective, point, newton.matrix, newton.factor)
    model = TaylorModel(objective, point, newton, hessian, factor, penalty, sp)
    flexible = flexible_sp(penalty, sizes_of(hessian))
    gradient = objective.gradient(point)
    decrement = abs(float(gradient @ newton.solve(gradient)))
    left = errors(model.origin, Bounds.limits(model, flexible))[: model.n_free + model.n_scale]
    error = float(np.nan_to_num(np.append(left, np.sqrt(decrement)).max(), nan=np.inf))
    changed = hessian is not curvature.hessian
    return Iterate(model, curvature, objective, flexible, error, decrement, changed)
