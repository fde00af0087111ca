"""The runs of a search: made under one budget, compared on one criterion, and logged."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.likelihood.interface import Point
from gsmfit.solver.approximation.interface import Method
from gsmfit.solver.approximation.mode import AtMode
from gsmfit.solver.criterion import CLEARLY, criterion, false_volume
from gsmfit.solver.loop import Run, run
from gsmfit.solver.problem import ROUGH_STEPS, Problem
from gsmfit.solver.state import State
from gsmfit.solver.termination import Ending

_BUDGET = 4  # times `max_iter`, for the whole runs of one search
_TIE = 0.5  # in the criterion, which a rough run knows no better
_SAME = 1.0  # in the log-likelihood, and in the squared distance that H measures
_MIRRORED = 0.02  # in the log-likelihood and the criterion, which no other optimum would share


@dataclass(frozen=True)
class Start:
    """Where a run begins. Without `sp` it takes flexible λ. `steps` limits a rough run."""

    name: str
    point: Point
    sp: Floats | None = None
    method: Method = field(default_factory=AtMode)
    steps: int = ROUGH_STEPS


@dataclass(frozen=True)
class SearchSpace:
    """What the family and the model know of x, besides its likelihood.

    `starts` are further points to begin from, by name. Each of the `submodels` marks the
    coefficients that a nested model holds at zero. `canonical` picks one of the x and λ that differ
    in name only.
    """

    starts: Sequence[tuple[str, Floats]] = ()
    submodels: Sequence[tuple[str, Bools]] = ()
    is_degenerate: Callable[[Floats], bool] = lambda x: False
    canonical: Callable[[Floats, Floats], tuple[Floats, Floats]] = lambda x, sp: (x, sp)


@dataclass
class Attempt:
    """One row of the log. The criterion is NaN where the run fitted another model or other rows."""

    start: str
    steps: int
    criterion: float
    marginal: float  # the marginal log-likelihood, with no bound
    ending: Ending


class Result(NamedTuple):
    run: Run
    attempt: Attempt
    height: float  # the criterion, or −∞ at a degenerate point

    @property
    def is_sound(self) -> bool:
        return self.run.ending is not Ending.UNBOUNDED and self.height > -np.inf

    @property
    def rank(self) -> tuple[bool, float]:
        """A run that diverged ranks last, and an unconverged one must be clearly higher.

        Away from a mode, the criterion's determinant may be off by as much as the edf.
        """
        if self.run.converged or not np.isfinite(self.height):
            return self.is_sound, self.height
        state = self.run.state
        doubt = CLEARLY + min(abs(state.edf), state.decrement) + false_volume(state)
        return self.is_sound, self.height - doubt


class Optimum(NamedTuple):
    """Where a run ended, without the matrices of its state."""

    name: str
    x: Floats
    sp: Floats
    method: Method
    loglik: float
    height: float
    converged: bool

    @classmethod
    def of(cls, result: Result) -> Optimum:
        run, point = result.run, result.run.state.point
        name, height = result.attempt.start, result.height
        return cls(name, point.x, run.state.sp, run.method, point.value, height, run.converged)

    def matches(self, result: Result) -> bool:
        """Say whether a run has ended here, or at a mirror image with its parameters exchanged."""
        state = result.run.state
        apart, gap = (
            (state.point.x - self.x)[: state.newton.size],
            abs(state.point.value - self.loglik),
        )
        is_mirrored = max(gap, abs(result.height - self.height)) < _MIRRORED
        return bool(is_mirrored or max(abs(apart @ (state.newton.matrix @ apart)), gap) < _SAME)


@dataclass
class Search:
    """The runs for one problem. `optima` holds the distinct ones that `compare` saw, best first."""

    problem: Problem
    space: SearchSpace
    log: list[Attempt] = field(default_factory=list)
    best: Result | None = None
    optima: list[Optimum] = field(default_factory=list)
    is_survey: bool = False  # whether it began from many starts
    n_degenerate: int = 0
    _spent: int = 0

    def run(self, start: Start, problem: Problem) -> Result | None:
        """Make a run and log it. The problem may be a rough one, a nested model or a few rows."""
        found = run(problem, start.method, start.point, start.sp)
        if found is None:
            self.log.append(Attempt(start.name, 0, np.nan, np.nan, Ending.UNBOUNDED))
            return None
        whole = self.problem
        is_alike = problem.penalty is whole.penalty and problem.likelihood is whole.likelihood
        height = _height(found.state) if is_alike else np.nan
        steps, marginal = len(found.history), found.state.marginal
        self.log.append(Attempt(start.name, steps, height, marginal, found.ending))
        is_degenerate = is_alike and self.is_degenerate(found.state.point)
        return Result(found, self.log[-1], -np.inf if is_degenerate else height)

    def run_to_the_end(self, start: Start) -> Result | None:
        """Make a whole run, as far as the budget allows."""
        problem, left = self.problem, _BUDGET * self.problem.max_iter - self._spent
        if left < 1:
            return None
        result = self.run(
            start, problem if left >= problem.max_iter else replace(problem, max_iter=left)
        )
        self._spent += self.log[-1].steps
        return result

    def is_degenerate(self, point: Point) -> bool:
        return point.is_finite and self.space.is_degenerate(point.x)

    def finish(self, start: Start, margin: float = 0.0) -> None:
        """Run to the end, and keep the result if it is the best."""
        if (result := self.run_to_the_end(start)) and self._beats_best(result.rank, margin):
            self.best = result

    def _beats_best(self, rank: tuple[bool, float], margin: float) -> bool:
        if self.best is None:
            return True
        # Only a run that has converged earns a lead.
        margin = margin if self.best.run.converged else min(margin, 0.0)
        return (rank[0], rank[1] - margin) > self.best.rank

    def compare(self, starts: Iterable[Start], margin: float) -> None:
        """Run each start roughly, and finish those that promise to beat the best by a margin."""
        if self.best is not None and self.best.run.converged:
            self._note(self.best)
        known, rough = list(self.optima), self.problem.roughly()
        for start in starts:
            if result := self.run(
                start, replace(rough, max_iter=min(self.problem.max_iter, start.steps))
            ):
                self.n_degenerate += result.height == -np.inf
                self._note(result)
        for optimum in self.optima:
            is_new = not any(optimum is earlier for earlier in known)
            if is_new and self._beats_best((True, optimum.height), margin):
                point = self.problem.likelihood.evaluate(optimum.x)
                self.finish(Start(optimum.name, point, optimum.sp, optimum.method), margin)

    def _note(self, result: Result) -> None:
        if not result.is_sound or any(known.matches(result) for known in self.optima):
            return
        # A near tie goes to the earlier optimum, so that the seed decides as little as possible.
        lower = (i for i, known in enumerate(self.optima) if known.height + _TIE < result.height)
        self.optima.insert(next(lower, len(self.optima)), Optimum.of(result))

    def until_converged(self, starts: Iterable[Start]) -> None:
        """Keep the first of these runs that converges, and is not clearly below the best."""
        for start in starts:
            result = self.run_to_the_end(start)
            if result and result.run.converged and self._beats_best(result.rank, 0.0):
                self.best = result
                return


def _height(state: State) -> float:
    try:
        return criterion(state)
    except np.linalg.LinAlgError:
        return -np.inf
