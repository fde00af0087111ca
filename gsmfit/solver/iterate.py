"""The state of a fit at one mode: its curvature, its Taylor model, and how far it has to go."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.penalty import Penalty
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.factor import try_factorize
from gsmfit.linalg.interface import Factor, Symmetric
from gsmfit.solver.curvature import Curvature, CurvatureSource, sizes_of
from gsmfit.solver.objective import Newton, Objective, projected
from gsmfit.solver.taylor import TaylorModel, efs_numerators
from gsmfit.solver.update import Box, errors, flexible_sp


@dataclass(frozen=True)
class Iterate:
    """`error` is the distance from the fixed point, in standard errors.

    `decrement` is the squared distance from the mode alone. `projected` says that Ĥ gave way to
    its nearest positive semi-definite matrix.
    """

    model: TaylorModel
    curvature: Curvature
    objective: Objective
    flexible: Floats
    error: float
    decrement: float
    projected: bool

    @property
    def point(self) -> Point:
        return self.model.point

    @property
    def sp(self) -> Floats:
        return self.model.sp

    @property
    def limits(self) -> Box:
        return Box.limits(self.model, self.flexible)

    @property
    def reml(self) -> float:
        """The Laplace approximation to the marginal log-likelihood."""
        penalty, shift = self.model.penalty, self.objective.shift
        penalized = self.point.value - shift @ self.point.x[: len(shift)] ** 2 / 2
        determinants = penalty.logdet(shift) - self.model.origin.factor.logdet
        return float(penalized + (determinants + penalty.n_unpenalized * np.log(2 * np.pi)) / 2)

    def record(self) -> dict[str, float]:
        model = self.model
        unpenalized = model.penalty.n_unpenalized + len(self.point.x) - model.size
        return {
            "loglik": self.point.value,
            "reml": self.reml,
            "edf": float(model.origin.numerators.sum() + unpenalized),
            "error": self.error,
            "n_gradients": self.objective.likelihood.n_gradients,
        }


def _usable_hessian(
    hessian: Symmetric, newton: Newton, penalty: Penalty, sp: Floats, project: bool
) -> tuple[Symmetric, Factor]:
    """Keep Ĥ while Ĥ + S_λ factorizes and every EFS numerator is positive; else project it."""
    shift = penalty.total(sp)
    if not project:
        factor = newton.factor if hessian is newton.matrix else try_factorize(hessian, shift)
        if factor is not None:
            numerators = efs_numerators(penalty, sp, factor.selected_inverse().diagonal())
            if np.all(numerators > -1e-7):
                return hessian, factor
    return projected(hessian, shift)


def examine(
    source: CurvatureSource, penalty: Penalty, point: Point, sp: Floats, project: bool
) -> Iterate:
    """Build the curvature and the Taylor model at a mode."""
    likelihood, shift = source.likelihood, penalty.total(sp)
    point = likelihood.with_border(point)
    objective = Objective.untilted(likelihood, shift, point)
    curvature = source.at(point, shift)
    newton = Newton(objective, point, curvature.metric)
    hessian, factor = _usable_hessian(curvature.hessian, newton, penalty, sp, project)
    if len(objective.shapes):
        best = factor if curvature.hessian is curvature.metric else newton.factor
        tilt = likelihood.constant_tilt(point, best, (objective.shapes - newton.size).tolist())
        objective = Objective(likelihood, shift, tilt, point.x)
        newton = Newton(objective, point, newton.matrix, newton.factor)
    model = TaylorModel(objective, point, newton, hessian, factor, penalty, sp)
    flexible = flexible_sp(penalty, sizes_of(hessian))
    gradient = objective.gradient(point)
    decrement = abs(float(gradient @ newton.solve(gradient)))
    left = errors(model.origin, Box.limits(model, flexible))[: model.n_free + model.n_scale]
    error = float(np.nan_to_num(np.append(left, np.sqrt(decrement)).max(), nan=np.inf))
    changed = hessian is not curvature.hessian
    return Iterate(model, curvature, objective, flexible, error, decrement, changed)
