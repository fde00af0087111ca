"""The outer loop: find the mode, build Ĥ₊ there, update λ, and repeat."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.penalty import Penalty
from gsmfit.likelihood.interface import Likelihood, Point
from gsmfit.solver.curvature import Curvature, CurvatureSource, sizes_of
from gsmfit.solver.mode import lbfgs_mode, line_search, newton_mode
from gsmfit.solver.objective import Newton, Objective, definite, shape_constants
from gsmfit.solver.options import Plan
from gsmfit.solver.taylor import TaylorModel, Trial
from gsmfit.solver.update import Box, StepControl, errors, flexible_sp, maximize

_FREEZE_BELOW = 0.3  # standard errors
_FREEZE_AFTER = 8  # outer steps
_LBFGS_STEPS = 40  # before the preconditioner is renewed


@dataclass(frozen=True)
class Problem:
    """One fit's fixed ingredients. `report` is told of every outer step."""

    likelihood: Likelihood
    penalty: Penalty
    plan: Plan
    seed: int
    max_iter: int
    tolerance: float
    report: Callable[[dict[str, float]], None] = lambda record: None


@dataclass(frozen=True)
class Iterate:
    """The state at one mode. `error` is its distance from the fixed point, in standard errors."""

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
        edf = self.model.origin.numerators.sum() + self.model.penalty.n_unpenalized
        return {
            "loglik": self.point.value,
            "reml": self.reml,
            "edf": float(edf + len(self.point.x) - self.model.size),
            "error": self.error,
            "n_gradients": self.objective.likelihood.n_gradients,
        }


@dataclass(frozen=True)
class Solution:
    last: Iterate
    converged: bool
    history: list[tuple[dict[str, float], Floats]] = field(repr=False)


class OuterLoop:
    """One run from one start. It owns the secant pairs and the decision to project H."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.likelihood, self.penalty = problem, problem.likelihood, problem.penalty
        self.source = CurvatureSource(
            self.likelihood, problem.plan, np.random.default_rng([problem.seed, 1])
        )
        self.troubles = 0  # with an indefinite H; after two it is always projected

    def run(self, point: Point, sp: Floats | None = None) -> Solution:
        problem = self.problem
        state = self.examine(*self._first_mode(point, sp))
        control, history = StepControl(state.model), []
        best, since_best = state, 0
        while True:
            history.append((state.record(), state.sp))
            problem.report(history[-1][0])
            best, since_best = (state, 0) if state.error <= best.error else (best, since_best + 1)
            # Noise in the likelihood can put the tolerance out of reach.
            if state.error < problem.tolerance or (
                since_best >= 5 and best.error < 100 * problem.tolerance
            ):
                return Solution(self._polish(best), True, history)
            if len(history) >= problem.max_iter:
                return Solution(best, False, history)
            if state.error < _FREEZE_BELOW or len(history) >= _FREEZE_AFTER:
                self.source.pairs.frozen = True
            inner = max(
                problem.tolerance / 10,
                min(state.error / 100, 0.01) * (not self._is_quadratic(state)),
            )
            proposal, stuck = maximize(
                state.model.origin, control.box(state.model, state.limits), inner
            )
            control.observe(state.model, proposal)
            self.troubles += stuck or (state.projected and state.decrement < 1) or since_best == 10
            state = self.examine(self._next_mode(state, proposal), proposal.sp)

    def _is_quadratic(self, state: Iterate) -> bool:
        """Whether the model is good enough to be worth solving fully: a pass costs more."""
        return self.likelihood.nobs > 50 * state.model.size and state.curvature.is_exact

    def _objective(self, point: Point, sp: Floats, tilt: Floats | None = None) -> Objective:
        tilt = np.zeros(len(shape_constants(self.likelihood))) if tilt is None else tilt
        return Objective(self.likelihood, self.penalty.total(sp), tilt, point.x)

    def _first_mode(self, point: Point, sp: Floats | None) -> tuple[Point, Floats]:
        point = self.likelihood.with_border(point)
        rough = self.source.rough(point)
        sp = flexible_sp(self.penalty, sizes_of(rough.metric)) if sp is None else sp
        return self.climb(self._objective(point, sp), point, point, rough, 1e-3), sp

    def climb(
        self,
        objective: Objective,
        point: Point,
        known: Point,
        curvature: Curvature,
        tolerance: float,
    ) -> Point:
        """Return the mode, given the border at `known` and a curvature from near there."""
        steps = self.source.steps
        if self.likelihood.independent and not steps:
            # The Taylor model takes the last Newton steps along with those of λ.
            return newton_mode(
                objective, point, 3e-3 * self.likelihood.nobs if tolerance > 1e-12 else tolerance
            )
        for _ in range(50):
            newton = Newton(objective, known, curvature.hessian if steps else curvature.metric)

            def observe(before: Point, after: Point, newton: Newton = newton) -> None:
                step, change = after.x - before.x, before.gradient - after.gradient
                own = change[: newton.size] - newton.cross @ step[newton.shapes]
                if steps and abs(step @ change) > 1e-12:
                    steps.record(step[: newton.size], own)

            point, unfinished = lbfgs_mode(
                objective, point, newton, tolerance, _LBFGS_STEPS * (5 if steps else 1), observe
            )
            if not unfinished:
                break
            known = point = self.likelihood.with_border(point)
            curvature = self.source.rough(point)
        return point

    def examine(self, point: Point, sp: Floats) -> Iterate:
        """Build the curvature and the Taylor model at a mode."""
        point = self.likelihood.with_border(point)
        objective = self._objective(point, sp)
        curvature = self.source.at(point, objective.shift)
        newton = Newton(objective, point, curvature.metric)
        for project in (True,) if self.troubles >= 2 else (False, True):
            shared = curvature.hessian is newton.matrix and not project
            hessian, factor = (
                (newton.matrix, newton.factor)
                if shared
                else definite(curvature.hessian, objective.shift, False, project)
            )
            if TaylorModel(
                objective, point, newton, hessian, factor, self.penalty, sp
            ).origin.is_valid:
                break
        if len(objective.shapes):
            wanted = (objective.shapes - newton.size).tolist()
            best = factor if curvature.hessian is curvature.metric else newton.factor
            objective = self._objective(
                point, sp, self.likelihood.constant_tilt(point, best, wanted)
            )
            newton = Newton(objective, point, newton.matrix)
        model = TaylorModel(objective, point, newton, hessian, factor, self.penalty, sp)
        flexible = flexible_sp(self.penalty, sizes_of(hessian))
        gradient = objective.gradient(point)
        decrement = abs(float(gradient @ newton.solve(gradient)))
        error = max(
            [
                np.sqrt(decrement),
                *errors(model.origin, Box.limits(model, flexible))[: model.n_free + model.n_scale],
            ]
        )
        return Iterate(
            model,
            curvature,
            objective,
            flexible,
            float(error),
            decrement,
            hessian is not curvature.hessian,
        )

    def _next_mode(self, state: Iterate, proposal: Trial) -> Point:
        """Move to the point that the model proposes, or as far toward it as is a gain, and climb."""
        objective = self._objective(state.point, proposal.sp, state.objective.tilt)
        point, step = state.point, proposal.x - state.point.x
        curvature = state.curvature
        if self.source.steps:
            self.source.steps.rescale(np.exp(-proposal.t))
            step[: state.model.size] = step[objective.shapes] = 0.0  # the optimizer must take these
        if proposal.t:
            point = self._with_dispersion(objective, state, proposal, step)
            curvature = Curvature(
                *(m.scaled(np.exp(-proposal.t)) for m in (curvature.hessian, curvature.metric)),
                False,
            )
        elif step.any():
            point = line_search(objective, point, step, tries=4) or point
        if point is state.point and point.hessian is not None and not self.source.steps:
            point = (
                line_search(
                    objective,
                    point,
                    Newton(objective, point, point.hessian).solve(objective.gradient(point)),
                )
                or point
            )
        tolerance = max(min(state.error / 30, 0.03), self.problem.tolerance / 10) ** 2
        return self.climb(
            objective,
            point,
            point if point.border is not None else state.point,
            curvature,
            max(tolerance, 2e-12),
        )

    def _with_dispersion(
        self, objective: Objective, state: Iterate, proposal: Trial, step: Floats
    ) -> Point:
        """Take the proposal if the model foresaw its value; else change only the dispersion first."""
        model, point = state.model, state.point
        ahead = self.likelihood.evaluate(point.x + step)
        unmoved = objective.value(point) + model.a * (1 - np.exp(-proposal.t))
        unmoved -= (model.b + self.penalty.n_unpenalized / 2) * proposal.t
        if objective.value(ahead) >= unmoved - 1e-3 - 1e-10 * abs(unmoved):
            return ahead
        rest = step.copy()
        rest[: model.size] = rest[objective.shapes] = 0.0
        rescaled = self.likelihood.evaluate(point.x + rest)
        if not rescaled.is_finite:
            return point
        return (
            ahead
            if objective.value(ahead) >= objective.value(rescaled)
            else line_search(objective, rescaled, (step - rest) / 2, 4) or rescaled
        )

    def _polish(self, state: Iterate) -> Iterate:
        """With no λ to estimate, users expect a maximum likelihood estimate to many digits."""
        if self.penalty.free.any() or not state.decrement > 1e-16:
            return state
        step = state.model.newton.solve(state.objective.gradient(state.point))
        ahead = line_search(state.objective, state.point, step, tries=1)
        return (
            state
            if ahead is None
            else min(self.examine(ahead, state.sp), state, key=lambda own: own.decrement)
        )
