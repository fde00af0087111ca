"""The outer loop: find the mode, build Ĥ₊ there, update λ, and repeat."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.penalty import Penalty
from gsmfit.likelihood.interface import Likelihood, Point
from gsmfit.solver.climb import Climber
from gsmfit.solver.control import StepControl
from gsmfit.solver.curvature import CurvatureSource, sizes_of
from gsmfit.solver.iterate import Iterate, examine
from gsmfit.solver.mode import line_search
from gsmfit.solver.objective import Objective
from gsmfit.solver.options import Plan
from gsmfit.solver.update import flexible_sp, maximize

_FREEZE_BELOW = 0.3  # standard errors
_FREEZE_AFTER = 8  # outer steps
_NOISE_FLOOR = 100  # tolerances: noise in a likelihood can put the tolerance itself out of reach
_CROWDED, _CROWDED_STIFFNESS = 0.1, 100.0  # coefficients per row, and a factor on λ
_LEAST_DISPERSION = 1e-19  # of its first value
_STALLED, _PROJECT_AFTER, _GIVE_UP = 5, 10, 30  # steps without progress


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

    def starting_sp(self, sizes: Floats) -> Floats:
        """Return flexible smoothing parameters, given the diagonal of the curvature.

        A flexible term with a coefficient for every few rows could reproduce the rows of one
        hidden state, whose scale would then collapse. So such a term starts stiffer.
        """
        likelihood, penalty = self.likelihood, self.penalty
        sp = flexible_sp(penalty, sizes)
        if not likelihood.independent and len(likelihood.scales) > 1:
            counts = np.count_nonzero(penalty.diagonals, axis=0)
            sp[penalty.free & (counts > _CROWDED * likelihood.nobs)] *= _CROWDED_STIFFNESS
        return sp


@dataclass(frozen=True)
class Solution:
    last: Iterate
    converged: bool
    history: list[tuple[dict[str, float], Floats]] = field(repr=False)


@dataclass
class _Progress:
    """The best state so far, and how many steps in a row have been in vain.

    A step is `idle` unless it cuts the error by a tenth, and `lost` if it also finds no mode.
    """

    first: Iterate
    best: Iterate
    mark: float = np.inf
    idle: int = 0
    lost: int = 0

    def observe(self, state: Iterate) -> None:
        if state.error <= self.best.error or self._reproduces_data(state):
            self.best = state
        self.idle += 1
        if state.error < 0.9 * self.mark:
            self.mark, self.idle = state.error, 0
        self.lost = self.lost + 1 if self.idle and state.decrement > 10 else 0

    def has_converged(self, tolerance: float) -> bool:
        reach = tolerance * (_NOISE_FLOOR if self.idle >= _STALLED else 1)
        return self.best.error < reach or self._reproduces_data(self.best)

    @property
    def is_hopeless(self) -> bool:
        return self.idle >= _GIVE_UP or self.lost >= _STALLED

    def _reproduces_data(self, state: Iterate) -> bool:
        """Say whether the dispersion has fallen so far that only rounding is left to fit."""
        model = state.model
        if model.dispersion is None:
            return False
        fall = (self.first.point.x - state.point.x)[model.size + model.dispersion[0]]
        return bool(fall * model.dispersion[1] > -np.log(_LEAST_DISPERSION))


class OuterLoop:
    """One run from one start. It owns the secant pairs and the decision to project H."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        rng = np.random.default_rng([problem.seed, 1])
        self.source = CurvatureSource(problem.likelihood, problem.plan, rng)
        self.climber = Climber(self.source)
        self._troubles = 0  # with an indefinite H; after two it is always projected

    def run(self, point: Point, sp: Floats | None = None, stiffness: float = 1.0) -> Solution:
        """Iterate from a point, and from λ or else a multiple of its flexible starting values."""
        problem = self.problem
        state = self.examine(*self._first_mode(point, sp, stiffness))
        control, progress, history = StepControl(state.model), _Progress(state, state), []
        while True:
            history.append((state.record(), state.sp))
            problem.report(history[-1][0])
            progress.observe(state)
            if progress.has_converged(problem.tolerance):
                return Solution(self._polish(progress.best), True, history)
            if len(history) >= problem.max_iter or progress.is_hopeless:
                return Solution(progress.best, False, history)
            self._adapt(state, len(history), progress.idle)
            try:
                state = self._step(state, control)
            except np.linalg.LinAlgError:  # the curvature has overflowed
                return Solution(progress.best, False, history)

    def _step(self, state: Iterate, control: StepControl) -> Iterate:
        """Update λ on the Taylor model, find the new mode, and build the curvature there."""
        box = control.box(state.model, state.limits)
        proposal, stuck = maximize(state.model.origin, box, self._inner_tolerance(state))
        proposal = control.adjust(proposal)
        self._troubles += state.decrement < 1 and (stuck or state.projected)
        tolerance = max(min(state.error / 30, 0.03), self.problem.tolerance / 10) ** 2
        return self.examine(self.climber.advance(state, proposal, tolerance), proposal.sp)

    def examine(self, point: Point, sp: Floats) -> Iterate:
        return examine(self.source, self.problem.penalty, point, sp, self._troubles >= 2)

    def _first_mode(
        self, point: Point, sp: Floats | None, stiffness: float
    ) -> tuple[Point, Floats]:
        likelihood, penalty = self.problem.likelihood, self.problem.penalty
        point = likelihood.with_border(point)
        rough = self.source.rough(point)
        if sp is None:
            sp = self.problem.starting_sp(stiffness * sizes_of(rough.metric))
        objective = Objective.untilted(likelihood, penalty.total(sp), point)
        # With one predictor even a rough mode gives a good H, and λ is about to move far.
        first = (
            replace(self.climber, near_enough=0.1) if len(likelihood.scales) == 1 else self.climber
        )
        return first.climb(objective, point, point, rough, 1e-3), sp

    def _inner_tolerance(self, state: Iterate) -> float:
        """Solve the Taylor model fully only where it is accurate and a pass costs more."""
        plentiful = self.problem.likelihood.nobs > 200 * state.model.size
        early = 0.0 if plentiful and state.curvature.is_exact else min(state.error / 100, 0.1)
        return max(self.problem.tolerance / 10, early)

    def _adapt(self, state: Iterate, steps: int, idle: int) -> None:
        """Give up shortcuts and sources of jitter as the fit nears its end, or fails to."""
        if state.error < _FREEZE_BELOW or steps >= _FREEZE_AFTER:
            self.source.pairs.frozen = True
        if idle or steps >= _FREEZE_AFTER:
            self.climber = Climber(self.source, careful=True)
        self._troubles += 2 * (idle == _PROJECT_AFTER)

    def _polish(self, state: Iterate) -> Iterate:
        """With no λ to estimate, users expect a maximum likelihood estimate to many digits."""
        if self.problem.penalty.free.any() or state.decrement < 1e-16:
            return state
        step = state.model.newton.solve(state.objective.gradient(state.point))
        ahead = line_search(state.objective, state.point, step, tries=1)
        if ahead is None:
            return state
        return min(self.examine(ahead, state.sp), state, key=lambda own: own.decrement)
