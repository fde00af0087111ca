"""From one mode to the next, by whichever optimizer suits the likelihood and the settings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.solver.curvature import Curvature, CurvatureSource
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.mode import lbfgs_mode, line_search, newton_mode
from gsmfit.solver.objective import Newton, Objective
from gsmfit.solver.taylor import Trial

_LBFGS_STEPS = 40  # before the preconditioner is renewed
_MOST_RENEWALS = 15


@dataclass(frozen=True)
class Climber:
    """Finds modes. Unless it is `careful`, it leaves the last Newton steps to the Taylor model."""

    source: CurvatureSource
    careful: bool = False
    near_enough: float = 3e-3  # the squared error of a row's predictor, in units of its noise

    def climb(
        self, objective: Objective, point: Point, known: Point, near: Curvature, tolerance: float
    ) -> Point:
        """Return the mode, given the border at `known` and a curvature from `near` there."""
        likelihood, queue = objective.likelihood, self.source.steps
        record = queue.record if queue else None
        if queue and not queue.frozen:
            # Preconditioned by Ĥ₊, the steps explore just where Ĥ₊ is wrong.
            newton = Newton(objective, known, near.hessian)
            steps = max(_LBFGS_STEPS, 2 * self.source.plan.memory)
            point, _ = lbfgs_mode(objective, point, newton, tolerance, steps, record)
        if likelihood.independent:
            loose = tolerance if self.careful or queue else self.near_enough * likelihood.nobs
            return newton_mode(objective, point, tolerance, loose)
        for _ in range(_MOST_RENEWALS):
            newton = Newton(objective, known, near.metric)
            point, unfinished = lbfgs_mode(
                objective, point, newton, tolerance, _LBFGS_STEPS, record
            )
            if not unfinished:
                break
            known = point = likelihood.with_border(point)
            near = self.source.rough(point)
        return point

    def advance(self, state: Iterate, proposal: Trial, tolerance: float) -> Point:
        """Move to the point that the model proposes, or as far toward it as gains, and climb."""
        objective = replace(state.objective, shift=state.model.penalty.total(proposal.sp))
        point, near, queue = state.point, state.curvature, self.source.steps
        step = proposal.x - point.x
        if queue:
            queue.rescale(np.exp(-proposal.t))
        if queue and not queue.frozen:
            step = _dispersion_only(objective, step)  # the optimizer must take the other steps
        if proposal.t:
            point = _step_with_dispersion(objective, state, proposal.t, step)
            metric = near.metric.scaled(np.exp(-proposal.t))
            near = Curvature(
                near.hessian.scaled(np.exp(-proposal.t)) if queue else metric, metric, False
            )
        elif step.any():
            point = line_search(objective, point, step, tries=4) or point
        climber = replace(self, careful=True) if point is state.point else self
        known = state.point if point.border is None else point
        return climber.climb(objective, point, known, near, tolerance)


def _dispersion_only(objective: Objective, step: Floats) -> Floats:
    rest = step.copy()
    rest[: len(objective.shift)] = rest[objective.shapes] = 0.0
    return rest


def _step_with_dispersion(objective: Objective, state: Iterate, t: float, step: Floats) -> Point:
    """Take a step that changes the dispersion, if it beats changing the dispersion alone."""
    model, point, likelihood = state.model, state.point, objective.likelihood
    ahead = likelihood.evaluate(point.x + step)
    foreseen = objective.value(point) + model.a * (1 - np.exp(-t))
    foreseen -= (model.b + model.penalty.n_unpenalized / 2) * t
    if objective.value(ahead) >= foreseen - 1e-3 - 1e-10 * abs(foreseen):
        return ahead
    alone = _dispersion_only(objective, step)
    rescaled = likelihood.evaluate(point.x + alone)
    if not rescaled.is_finite:
        return point
    if objective.value(ahead) >= objective.value(rescaled):
        return ahead
    return line_search(objective, rescaled, (step - alone) / 2, tries=4) or rescaled
