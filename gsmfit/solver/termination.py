"""Watching a run: how high it has been, whether it makes progress, and why it ends."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.solver.state import State

_PROGRESS = 0.9  # of the least error so far; a step that gains less is idle
_RISE = 0.05  # above the criterion's highest value, which is progress whatever the error does
STALLED = 5  # idle steps, after which noise in the likelihood is the likely cause
_NOISE_FLOOR = 100  # tolerances, that such noise may leave
_ASTRAY = 8  # idle steps, after which the peak of the surrogate is no guide
_GIVE_UP = 30  # idle steps, after which hardly any run recovers
_LEAST_DISPERSION = 1e-19  # of its first value, where only rounding is left to fit


class Ending(Enum):
    """Why a run ended."""

    CONVERGED = "converged"
    OUT_OF_STEPS = "out of steps"  # while it was still making progress
    UNBOUNDED = "unbounded"  # the likelihood has no mode there, or the posterior is improper
    NO_ASCENT = "no ascent"  # every step lowers the criterion too far, or none brings progress


class Visit(NamedTuple):
    """What is kept of each state of a run."""

    record: dict[str, float]
    sp: Floats
    constants: Floats


class Monitor:
    """The states of one run. The criterion lies `deficit` below its highest value so far."""

    def __init__(self, first: State) -> None:
        self.problem, self._start = first.problem, first.point.x
        self.history: list[Visit] = []
        self.closest = self.highest = first
        self.deficit, self.idle, self._least_error = 0.0, 0, np.inf
        self._rise = 0.0  # of that highest value, since the last progress
        self.record(first, 0.0)

    def record(self, state: State, gain: float) -> None:
        constants = state.point.x[state.newton.size :].copy()
        self.history.append(Visit(state.record(), state.sp, constants))
        self.problem.report(self.history[-1].record)
        self._rise += max(gain - self.deficit, 0.0)
        has_risen, self.deficit = self._rise > _RISE, max(self.deficit - gain, 0.0)
        if self.deficit < _RISE:
            self.highest = state
        if has_risen or state.error <= self.closest.error or self._reproduces_data(state):
            self.closest = state
        self.idle += 1
        if has_risen or state.error < _PROGRESS * self._least_error:
            self._least_error, self.idle, self._rise = state.error, 0, 0.0

    @property
    def is_astray(self) -> bool:
        return self.idle >= _ASTRAY

    def ending(self, diverges: bool) -> Ending | None:
        """Return the reason to stop, if there is one."""
        error, tolerance = self.closest.error, self.problem.tolerance
        if error < tolerance or self._reproduces_data(self.closest):
            return Ending.CONVERGED
        if diverges:
            return Ending.UNBOUNDED
        if self.idle >= STALLED and error < _NOISE_FLOOR * tolerance:
            return Ending.CONVERGED
        if len(self.history) >= self.problem.max_iter:
            return Ending.OUT_OF_STEPS if self.idle < 2 * STALLED else Ending.NO_ASCENT
        return Ending.NO_ASCENT if self.idle >= _GIVE_UP else None

    def final(self, reason: Ending, noise_floor: float) -> Ending:
        """Count a stuck run as converged if only noise is left, or unbounded if it has no mode."""
        if reason is Ending.NO_ASCENT and self.highest.is_adrift:
            return Ending.UNBOUNDED
        error = self.closest.error
        is_stuck_near = reason is Ending.NO_ASCENT and error < _NOISE_FLOOR * self.problem.tolerance
        return Ending.CONVERGED if is_stuck_near or error < noise_floor else reason

    def _reproduces_data(self, state: State) -> bool:
        likelihood = self.problem.likelihood
        if likelihood.dispersion is None:
            return False
        j, power = likelihood.dispersion
        fall = (self._start - state.point.x)[likelihood.n_coef + j] * power
        return bool(fall > -np.log(_LEAST_DISPERSION))
