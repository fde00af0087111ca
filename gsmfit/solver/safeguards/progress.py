"""Watching a run: its best state, when it needs more care, and when it should end."""

from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.problem import Problem

_PROGRESS = 0.9  # of the least error so far; a step that gains less is idle
_RISE = 0.05  # in the bound of an averaged state, which is progress whatever the error does
_STALLED = 5  # idle steps, after which noise in the likelihood is the likely cause
_NOISE_FLOOR = 100  # tolerances, that such noise may leave
_GIVE_UP = 30  # idle steps, after which hardly any fit recovers
_FAR = 10.0  # a squared distance from the mode, in standard errors, that means none was found
_UNREACHED = 0.1  # the same in β alone, once the optimizer has been asked for exact modes
_SINKING = 0.1  # in the marginal likelihood, more than a step near a fixed point can lose
_ASTRAY = 8  # idle steps, after which the peak of the Taylor model is no guide
_SETTLED = 0.3  # standard errors, from which fresh secant pairs would only add jitter
_EARLY_STEPS = 8  # within which most fits end; a longer one gives up its shortcuts
_LEAST_DISPERSION = 1e-19  # of its first value, where only rounding is left to fit


@dataclass
class Caution:
    """The shortcuts that a run has given up. It never takes one up again."""

    exact_modes: bool = False  # rather than leave the last Newton steps to the Taylor model
    frozen_pairs: bool = False
    damped_steps: bool = False  # rather than go to the peak of the Taylor model


def _bare(point: Point) -> Point:
    """Leave out the Hessian, which may be large."""
    return Point(point.x, point.value, point.gradient)


class Progress:
    """A run's steps. One is `idle` if it gains little, and `lost` if it finds no mode too."""

    def __init__(self, problem: Problem, first: Iterate) -> None:
        self.problem, self.start, self.best, self.peak = problem, first.point.x, first, first
        self.history: list[tuple[dict[str, float], Floats]] = []
        self.caution, self.highest = Caution(), _bare(first.point)
        self._least_error, self._idle, self._lost = np.inf, 0, 0

    def goes_on_from(self, state: Iterate) -> bool:
        """Record a state, and say whether the run should take another step."""
        self.history.append((state.record(), state.sp))
        self.problem.report(self.history[-1][0])
        risen = state.bound is not None and state.bound > self.best.reml + _RISE
        if risen or state.error <= self.best.error or self._reproduces_data(state):
            self.best = state
        # An averaged run ascends, so it has no peak to return to, and that would cost memory.
        self.peak = (
            max(self.peak, state, key=lambda own: own.score) if state.bound is None else self.best
        )
        self.highest = max(self.highest, _bare(state.point), key=lambda own: own.value)
        self._idle += 1
        if risen or state.error < _PROGRESS * self._least_error:
            self._least_error, self._idle = state.error, 0
        self._lost = self._lost + 1 if self._idle and self._has_no_mode(state) else 0
        hopeless = self._idle >= _GIVE_UP or self._lost >= _STALLED
        if self.converged or hopeless or len(self.history) >= self.problem.max_iter:
            return False
        late, caution = len(self.history) >= _EARLY_STEPS, self.caution
        caution.frozen_pairs |= late or state.error < _SETTLED
        caution.exact_modes |= late or self._idle > 0
        caution.damped_steps |= self._idle >= _ASTRAY
        return True

    def _has_no_mode(self, state: Iterate) -> bool:
        if state.decrement > _FAR or state.bound is not None or not self.caution.exact_modes:
            return state.decrement > _FAR
        slope = state.objective.gradient(state.point)[: state.model.size]
        if slope @ state.model.newton.factor.solve(slope) > _UNREACHED:
            return True
        # Down a funnel the standard errors shrink without end, and so every step looks short.
        return state.error < _SETTLED and state.reml < self.history[-2][0]["reml"] - _SINKING

    @property
    def converged(self) -> bool:
        is_stalled = self._idle >= _STALLED > self._lost
        reach = self.problem.tolerance * (_NOISE_FLOOR if is_stalled else 1)
        return self.best.error < reach or self._reproduces_data(self.best)

    @property
    def cut_short(self) -> bool:
        """Whether the run was still gaining when it had to end."""
        spent = len(self.history) >= self.problem.max_iter
        return spent and not self.converged and self._idle < 2 * _STALLED

    def _reproduces_data(self, state: Iterate) -> bool:
        model = state.model
        if model.dispersion is None:
            return False
        fall = (self.start - state.point.x)[model.size + model.dispersion[0]]
        return bool(fall * model.dispersion[1] > -np.log(_LEAST_DISPERSION))
