"""The paper's local model: the Taylor expansion of the log-likelihood at the mode β̂."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.factor import sizes_of
from gsmfit.solver.approximation.interface import Approximation, Step
from gsmfit.solver.criterion import CLEARLY, criterion, determinants
from gsmfit.solver.hessian.curvature import Curvature, HessianBuilder
from gsmfit.solver.objective import NewtonSystem, Objective
from gsmfit.solver.optimizers import Reached, lbfgs_mode, line_search, newton_mode
from gsmfit.solver.problem import Problem
from gsmfit.solver.state import Derivatives, State, examine
from gsmfit.solver.surrogate import SurrogatePoint
from gsmfit.solver.termination import STALLED
from gsmfit.solver.trust_region import Proposal

_LBFGS_STEPS = 40  # after which its preconditioner is stale, and is renewed
_MOST_RENEWALS = 15  # for one λ; the next outer step goes on from there
# The squared error of a row's predictor, in units of its noise, that leaves H nearly as at the
# mode: usually, and for a first mode with one predictor, since λ is about to move far.
_NEAR_ENOUGH, _NEAR_ENOUGH_AT_FIRST = 3e-3, 0.1
ROUGH = 1e-3  # a squared distance from the mode, in standard errors, for a λ that is only a start
# The share of the error in λ that a mode may leave. An exact gradient's steps gain only a factor of
# about five, and its passes are dear.
_SHARE, _SHARE_IF_EXACT = 1 / 30, 1 / 8
_UNREACHED = 0.1, 10.0  # such distances, in β alone and in all of x, that mean no mode was found
_SETTLED = 0.3  # standard errors, from which fresh secant pairs would only add jitter
_EARLY_STEPS = 8  # within which most runs end; a longer one gives up its shortcuts
_NOISE = 0.05  # in the criterion, from inexact modes and differences


@dataclass(frozen=True)
class AtMode:
    """The `Method` of a run at the mode. By default the criterion chooses the derivatives."""

    derivatives: Derivatives | None = None
    is_damped: bool = False

    def __call__(self, problem: Problem) -> Mode:
        return Mode(problem, self.derivatives or _usual_derivatives(problem), self.is_damped)


def _usual_derivatives(problem: Problem) -> Derivatives:
    if problem.criterion == "ml":  # whose determinant is that of the penalized coefficients
        return Derivatives.ALL if problem.penalty.penalized.any() else Derivatives.NONE
    return Derivatives.ALL if problem.wants_exact_gradient else Derivatives.NUISANCE


class Mode(Approximation):
    wants_extrapolation = True
    shortest_step = 0.05  # below which a step that leads downhill would pass as noise

    def __init__(self, problem: Problem, derivatives: Derivatives, is_damped: bool) -> None:
        self.problem, self.derivatives, self.wants_damping = problem, derivatives, is_damped
        rng = np.random.default_rng([problem.seed, 1])
        self.hessians = HessianBuilder(problem.likelihood, problem.plan, rng)
        # With the exact gradient a state costs more than the Newton steps that it would save.
        self._near_enough = 0.0 if problem.wants_exact_gradient else _NEAR_ENOUGH
        self._n_steps, self._n_lost = 0, 0
        self._height = 0.0  # the criterion at the present state

    def first(self, start: Point, sp: Floats | None) -> State | None:
        problem, likelihood = self.problem, self.problem.likelihood
        start = likelihood.with_theta_columns(start)
        near_enough = _NEAR_ENOUGH_AT_FIRST if len(start.scales) == 1 else _NEAR_ENOUGH
        near_enough *= self._near_enough > 0
        try:
            rough = self.hessians.rough(start)
            sp = problem.starting_sp(sizes_of(rough.step_hessian)) if sp is None else sp
            objective = Objective.plain(likelihood, problem.penalty.total(sp), start)
            if likelihood.can_collapse(problem.penalty.penalized.sum(), problem.n_flat):
                # No slope of the determinant yet keeps a scale from collapsing.
                objective = objective.restrained(likelihood.nobs**-0.5)
            point, newton = self.find_mode(objective, start, start, rough, ROUGH, near_enough)
            state = self.at(point, sp, newton)
            if state.is_adrift:  # which is refused here as in any step
                state = min(state, self.at(start, sp), key=lambda found: found.decrement)
            self._height = criterion(state)
        except np.linalg.LinAlgError:  # the curvature has overflowed
            return None
        return state

    def step(self, state: State, proposal: Proposal, least_gain: float) -> Step | None:
        if not (proposal.point.hyper != state.origin.hyper).any():
            return self._to(state, proposal.point, -np.inf)  # which only goes on toward the mode
        if step := self._to(state, proposal.point, least_gain, proposal.is_extrapolated):
            return step
        if queue := self.hessians.steps:
            queue.rescale(np.exp(proposal.point.log_f))  # back to the old dispersion
        # A state that is short of its mode sets no fair bar, so that is mended first.
        was_loose, self._near_enough = (
            self._near_enough > 0 and _decrement_in_coef(state) > ROUGH,
            0.0,
        )
        step = self._to(state, state.origin, -self.slack(state)) if was_loose else None
        return step and Step(step.state, max(step.gain, 0.0), stayed=True)

    def _to(
        self,
        state: State,
        proposal: SurrogatePoint,
        least_gain: float,
        is_extrapolated: bool = False,
    ) -> Step | None:
        try:
            ahead = self._following(state, proposal, is_extrapolated)
            height = criterion(ahead)
        except np.linalg.LinAlgError:  # the curvature has overflowed
            return None
        if ahead.is_adrift and not state.is_adrift:
            return None
        gain = height - self._height
        if ahead.point.hessian is None and not ahead.curvature.is_exact:
            gain = _gain_at_one_hessian(state, proposal, ahead)
        # The last Newton steps, which are left to the surrogate, would gain a little more.
        unclaimed = min(ahead.decrement, self._near_enough * self.problem.likelihood.nobs)
        if not gain + unclaimed + _NOISE > least_gain:
            return None
        self._height, self._n_steps = height, self._n_steps + 1
        return Step(ahead, gain)

    def slack(self, state: State) -> float:
        """What eq. (4) neglects grows with the edf, and the error of Ĥ with its inexact columns."""
        neglected = max(state.penalized_edf, 0.0) * (self.derivatives is not Derivatives.ALL)
        return CLEARLY + neglected + self.problem.plan.n_rest * (not state.curvature.is_exact)

    def adapt(self, state: State, idle: int) -> None:
        """Give up the shortcuts for good, once the run is slow."""
        is_late = self._n_steps + 1 >= _EARLY_STEPS
        self._n_lost = self._n_lost + 1 if idle and self._has_no_mode(state) else 0
        self.hessians.pairs.frozen |= is_late or state.error < _SETTLED
        self._near_enough *= not (is_late or idle)

    def diverges(self, state: State) -> bool:
        return self._n_lost >= STALLED

    def _has_no_mode(self, state: State) -> bool:
        in_coef = 0.0 if self._near_enough else _decrement_in_coef(state)
        return bool(in_coef > _UNREACHED[0] or state.decrement > _UNREACHED[1])

    def finished(self, state: State) -> State:
        """With no λ to estimate, users expect a maximum likelihood estimate to many digits."""
        problem = self.problem
        if (
            problem.penalty.free.any()
            or problem.likelihood.gradient_error
            or state.decrement < 1e-16
        ):
            return state
        step = state.newton.solve(state.objective.gradient(state.point))
        ahead = line_search(state.objective, state.point, step, tries=1)
        if ahead is None:
            return state
        return min(self.at(ahead, state.sp), state, key=lambda found: found.decrement)

    def at(self, point: Point, sp: Floats, known: NewtonSystem | None = None) -> State:
        """Return the state at a point, which is taken to be the mode."""
        point = self.problem.likelihood.with_theta_columns(point)
        curvature = self.hessians.at(point, self.problem.penalty.total(sp))
        return examine(self.problem, point, sp, curvature, self.derivatives, known)

    def _following(self, state: State, proposal: SurrogatePoint, is_extrapolated: bool) -> State:
        objective = replace(state.objective, s_lambda=self.problem.penalty.total(proposal.sp))
        if is_extrapolated and self.derivatives is Derivatives.ALL:
            # The old tilt would draw the nuisance parameters back to the surrogate's peak.
            slopes = proposal.gradient[self.problem.hyperparameters.n_logs :]
            objective = replace(objective, tilt=objective.tilt - slopes)
        point, near = self._step_toward(proposal, state, objective)
        # The mode need only be well within the error that is left in λ.
        share = _SHARE_IF_EXACT if self.problem.wants_exact_gradient else _SHARE
        tolerance = max(share * min(state.error, 0.9), self.problem.tolerance / 10) ** 2
        near_enough = 0.0 if point is state.point else self._near_enough
        known = state.point if point.theta_columns is None else point
        point, newton = self.find_mode(objective, point, known, near, tolerance, near_enough)
        return self.at(point, proposal.sp, newton)

    def find_mode(
        self,
        objective: Objective,
        point: Point,
        known: Point,
        near: Curvature,
        tolerance: float,
        near_enough: float = 0.0,
    ) -> Reached:
        """Return the mode, given the `theta_columns` at `known` and a curvature from `near` there.

        Where each row is `near_enough`, the last Newton steps are left to the surrogate.
        """
        likelihood, queue = objective.likelihood, self.hessians.steps
        record = queue.record if queue else None
        if queue and not queue.frozen:
            # Preconditioned by Ĥ₊, the steps explore just where Ĥ₊ is wrong.
            newton = NewtonSystem(objective, known, near.hessian)
            steps = max(_LBFGS_STEPS, 2 * self.hessians.plan.memory)
            point, _ = lbfgs_mode(objective, point, newton, tolerance, steps, record)
        if likelihood.independent:
            loose = 0 if queue else near_enough * likelihood.nobs
            return newton_mode(objective, point, tolerance, loose, self.problem.newton_steps)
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
        self, proposal: SurrogatePoint, state: State, objective: Objective
    ) -> tuple[Point, Curvature]:
        """Move as far toward the proposal as gains, and rescale the curvature to its dispersion."""
        point, near, queue = state.point, state.curvature, self.hessians.steps
        step, shrink = proposal.x - point.x, np.exp(-proposal.log_f)
        if queue:
            queue.rescale(shrink)
        if queue and not queue.frozen:
            step = _dispersion_only(objective, step)  # the optimizer must take the other steps
        if proposal.log_f:
            scaled = near.step_hessian.scaled(shrink)
            near = Curvature(near.hessian.scaled(shrink) if queue else scaled, scaled, False)
            return _step_with_dispersion(objective, state, proposal.log_f, step), near
        return (line_search(objective, point, step, tries=4) if step.any() else None) or point, near


def _decrement_in_coef(state: State) -> float:
    slope = state.objective.gradient(state.point)[: state.newton.size]
    return float(slope @ state.newton.factor.solve(slope))


def _gain_at_one_hessian(state: State, proposal: SurrogatePoint, ahead: State) -> float:
    """Judge a step by the old Ĥ₊, where H is not at hand and its approximation jumps about.

    The tilt earns nothing, since a poor Ĥ₊ can make it vast. A true one costs less than the slack.
    """
    penalty = state.problem.penalty
    foreseen = (penalty.logdet(proposal.scaled_sp) - proposal.factor.logdet) / 2
    volume = (
        penalty.gamma * (foreseen - determinants(state)) + state.problem.n_flat * proposal.log_f / 2
    )
    return volume + ahead.objective.value(ahead.point) - state.objective.value(state.point)


def _dispersion_only(objective: Objective, step: Floats) -> Floats:
    rest = step.copy()
    rest[: len(objective.s_lambda)] = rest[objective.nuisance] = 0.0
    return rest


def _step_with_dispersion(objective: Objective, state: State, log_f: float, step: Floats) -> Point:
    """Take a step that changes the dispersion, if it beats changing the dispersion alone."""
    surrogate, point, likelihood = state.surrogate, state.point, objective.likelihood
    ahead = likelihood.evaluate(point.x + step, point.scales)
    foreseen = objective.value(point) + surrogate.half_deviance * (1 - np.exp(-log_f))
    foreseen -= surrogate.half_rows * log_f
    if objective.value(ahead) >= foreseen - 1e-3 - 1e-10 * abs(foreseen):
        return ahead
    alone = _dispersion_only(objective, step)
    rescaled = likelihood.evaluate(point.x + alone, point.scales)
    if not rescaled.is_finite:
        return point
    if objective.value(ahead) >= objective.value(rescaled):
        return ahead
    return line_search(objective, rescaled, (step - alone) / 2, tries=4) or rescaled
