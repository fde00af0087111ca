"""The paper's local model: the Taylor expansion of the log-likelihood at the mode β̂."""

from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.factor import sizes_of
from gsmfit.solver.hessian.curvature import Curvature, HessianBuilder
from gsmfit.solver.iterate import Iterate, examine
from gsmfit.solver.objective import NewtonSystem, Objective
from gsmfit.solver.optimizers import Reached, lbfgs_mode, line_search, newton_mode
from gsmfit.solver.problem import Problem
from gsmfit.solver.safeguards.progress import Caution
from gsmfit.solver.safeguards.steps import CarefulSteps, StepControl
from gsmfit.solver.taylor import Trial

_LBFGS_STEPS = 40  # after which its preconditioner is stale, and is renewed
_MOST_RENEWALS = 15  # for one λ; the next outer step goes on from there
# The squared error of a row's predictor, in units of its noise, that leaves H nearly as at the
# mode.
_NEAR_ENOUGH = 3e-3
_NEAR_ENOUGH_AT_FIRST = 0.1  # with one predictor, since λ is about to move far
ROUGH = 1e-3  # a squared distance from the mode, in standard errors, for a λ that is only a start


class _Held(Objective):
    """For a first mode, where no slope of the determinant yet keeps a scale from collapsing."""

    @property
    def restraint(self) -> Floats:
        return self.likelihood.nobs / self.units**2


class AtTheMode:
    """The `LocalModels` of one run. `stiffness` multiplies the starting values of λ.

    A run that is `careful` takes damped steps from the first.
    """

    def __init__(self, problem: Problem, stiffness: float = 1.0, careful: bool = False) -> None:
        self.problem, self.stiffness, self._is_careful = problem, stiffness, careful
        rng = np.random.default_rng([problem.seed, 1])
        self.hessians = HessianBuilder(problem.likelihood, problem.plan, rng)

    def first(self, start: Point, sp: Floats | None) -> Iterate:
        likelihood = self.problem.likelihood
        start = likelihood.with_theta_columns(start)
        rough = self.hessians.rough(start)
        if sp is None:
            sp = self.problem.starting_sp(self.stiffness * sizes_of(rough.step_hessian))
        holds = likelihood.linked.hooks.shapes_can_collapse and self.problem.penalty.penalized.any()
        objective = (_Held if holds else Objective).plain(
            likelihood, self.problem.penalty.total(sp), start
        )
        slack = _NEAR_ENOUGH_AT_FIRST if len(likelihood.scales) == 1 else _NEAR_ENOUGH
        point, newton = self.find_mode(objective, start, start, rough, ROUGH, slack)
        state = self.at(point, sp, newton)
        self.steps = (CarefulSteps if self._is_careful else StepControl)(state.model)
        return state

    def proposal(self, state: Iterate, accuracy: float, caution: Caution) -> Trial:
        if caution.damped_steps and not self.steps.damping:
            # This is another iteration, of which the past steps say nothing.
            self.steps = CarefulSteps(state.model)
        return self.steps.proposal(state, accuracy)

    def following(self, state: Iterate, proposal: Trial, caution: Caution) -> Iterate:
        proposal = self.steps.adjust(proposal)
        self.hessians.pairs.frozen = caution.frozen_pairs
        objective = replace(state.objective, s_lambda=state.model.penalty.total(proposal.sp))
        point, near = self._step_toward(proposal, state, objective)
        # The mode need only be well within the error that is left in λ.
        tolerance = max(min(state.error / 30, 0.03), self.problem.tolerance / 10) ** 2
        slack = 0.0 if caution.exact_modes or point is state.point else _NEAR_ENOUGH
        known = state.point if point.theta_columns is None else point
        point, newton = self.find_mode(objective, point, known, near, tolerance, slack)
        return self.at(point, proposal.sp, newton)

    def finished(self, state: Iterate) -> Iterate:
        """With no λ to estimate, users expect a maximum likelihood estimate to many digits."""
        if self.problem.penalty.free.any() or state.decrement < 1e-16:
            return state
        step = state.model.newton.solve(state.objective.gradient(state.point))
        ahead = line_search(state.objective, state.point, step, tries=1)
        if ahead is None:
            return state
        return min(self.at(ahead, state.sp), state, key=lambda own: own.decrement)

    def at(self, point: Point, sp: Floats, known: NewtonSystem | None = None) -> Iterate:
        problem = self.problem
        return examine(self.hessians, problem.penalty, point, sp, problem.marginal_shapes, known)

    def find_mode(
        self,
        objective: Objective,
        point: Point,
        known: Point,
        near: Curvature,
        tolerance: float,
        slack: float = 0.0,
    ) -> Reached:
        """Return the mode, given the `theta_columns` at `known` and a curvature from `near` there.

        With `slack` for each row, the last Newton steps are left to the Taylor model.
        """
        likelihood, queue = objective.likelihood, self.hessians.steps
        record = queue.record if queue else None
        if queue and not queue.frozen:
            # Preconditioned by Ĥ₊, the steps explore just where Ĥ₊ is wrong.
            newton = NewtonSystem(objective, known, near.hessian)
            steps = max(_LBFGS_STEPS, 2 * self.hessians.plan.memory)
            point, _ = lbfgs_mode(objective, point, newton, tolerance, steps, record)
        if likelihood.independent:
            return newton_mode(objective, point, tolerance, 0 if queue else slack * likelihood.nobs)
        for _ in range(_MOST_RENEWALS):
            newton = NewtonSystem(objective, known, near.step_hessian)
            point, unfinished = lbfgs_mode(
                objective, point, newton, tolerance, _LBFGS_STEPS, record
            )
            if not unfinished:
                break
            known = point = likelihood.with_theta_columns(point)
            near = self.hessians.rough(point)
        return Reached(point)

    def _step_toward(
        self, proposal: Trial, state: Iterate, objective: Objective
    ) -> tuple[Point, Curvature]:
        """Move as far toward the proposal as gains, and rescale the curvature to its dispersion."""
        point, near, queue = state.point, state.curvature, self.hessians.steps
        step, shrink = proposal.x - point.x, np.exp(-proposal.scale_step)
        if queue:
            queue.rescale(shrink)
        if queue and not queue.frozen:
            step = _dispersion_only(objective, step)  # the optimizer must take the other steps
        if proposal.scale_step:
            scaled = near.step_hessian.scaled(shrink)
            near = Curvature(near.hessian.scaled(shrink) if queue else scaled, scaled, False)
            return _step_with_dispersion(objective, state, proposal.scale_step, step), near
        return (line_search(objective, point, step, tries=4) if step.any() else None) or point, near


def _dispersion_only(objective: Objective, step: Floats) -> Floats:
    rest = step.copy()
    rest[: len(objective.s_lambda)] = rest[objective.shapes] = 0.0
    return rest


def _step_with_dispersion(
    objective: Objective, state: Iterate, scale_step: float, step: Floats
) -> Point:
    """Take a step that changes the dispersion, if it beats changing the dispersion alone."""
    model, point, likelihood = state.model, state.point, objective.likelihood
    ahead = likelihood.evaluate(point.x + step)
    foreseen = objective.value(point) + model.half_deviance * (1 - np.exp(-scale_step))
    foreseen -= (model.half_df + model.penalty.n_unpenalized / 2) * scale_step
    if objective.value(ahead) >= foreseen - 1e-3 - 1e-10 * abs(foreseen):
        return ahead
    alone = _dispersion_only(objective, step)
    rescaled = likelihood.evaluate(point.x + alone)
    if not rescaled.is_finite:
        return point
    if objective.value(ahead) >= objective.value(rescaled):
        return ahead
    return line_search(objective, rescaled, (step - alone) / 2, tries=4) or rescaled
