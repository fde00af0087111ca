"""Rival fits, which keep a result from ending below a state it has visited or a simpler model.

EFS ascends no criterion, so a run can walk downhill to a fixed point. All are judged by their
`evidence`, which is bounded. The first fit stands unless a rival is clearly better.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.solver.hopping import SearchSpace, evidence
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.loop import Solution, run
from gsmfit.solver.mode import AtTheMode
from gsmfit.solver.nested import loosely, through_stages
from gsmfit.solver.optima import with_other_optima_tried
from gsmfit.solver.problem import Problem
from gsmfit.solver.restarts import STIFF, solve

_CLEARLY = 3.0  # in the log marginal likelihood; more than the fixed point and the peak differ by
_SUNK = 10.0  # in the same, more than a run loses to a changing approximate Hessian
_CREEPING = 80  # damped steps, within which such a run ends if it ever does
_USUAL_STEPS = 15  # a fit that takes more has met trouble


class Contest:
    """The best `solution` so far. Rivals use a twin likelihood, and so leave no trace on it."""

    def __init__(
        self, problem: Problem, space: SearchSpace, first: Point, solution: Solution
    ) -> None:
        self.problem = replace(problem, likelihood=problem.likelihood.afresh())
        self.space, self.first, self.solution = space, first, solution

    def height(self, state: Iterate) -> float:
        if self.space.is_degenerate(state.point.x):
            return -np.inf
        return float(np.nan_to_num(evidence(state, self.first.x, self.space.units), nan=-np.inf))

    @property
    def has_fallen(self) -> bool:
        peak, last = self.solution.peak, self.solution.last
        return (
            peak.score > last.score + _CLEARLY and self.height(peak) > self.height(last) + _CLEARLY
        )

    @property
    def has_sunk(self) -> bool:
        """Whether the marginal likelihood has fallen, as it does while a scale collapses."""
        highest = max(record["reml"] for record, _ in self.solution.history)
        return highest > self.solution.last.reml + _SUNK

    @property
    def is_troubled(self) -> bool:
        is_slow = len(self.solution.history) > _USUAL_STEPS
        return not self.solution.converged or is_slow or self.has_sunk or self.has_fallen

    def is_beaten_by(self, rival: Solution) -> bool:
        lead = self.height(rival.last) - self.height(self.solution.last)
        if rival.converged and not self.solution.converged:
            return lead > -_CLEARLY
        # Users compare fits by `reml`, which can be trusted where the evidence agrees.
        is_higher = rival.converged and rival.last.reml > self.solution.last.reml + _CLEARLY
        return lead > (0 if is_higher else _CLEARLY)

    def enter(self, problem: Problem, start: Point, sp: Floats | None = None) -> None:
        """Fit loosely, and in full only if that promises to win."""
        loose = replace(loosely(problem), marginal_shapes=False)
        rival = run(loose, AtTheMode(loose), start, sp)
        if self.solution.converged and not self.is_beaten_by(rival):
            return
        rival = solve(problem, rival.last.point, rival.last.sp, start if sp is None else self.first)
        if self.is_beaten_by(rival):
            self.solution = rival

    def from_simpler_models(self) -> None:
        problem = self.problem
        start = through_stages(problem, self.first, self.space.stages)
        self.enter(problem, start)

    def from_stiff_smooths(self) -> None:
        """Creep down to the stiffest fixed point, beyond which a scale may collapse."""
        likelihood, steps = self.problem.likelihood.afresh(), min(self.problem.max_iter, _CREEPING)
        problem = replace(self.problem, likelihood=likelihood, max_iter=steps)
        loose, models = replace(loosely(problem), max_iter=steps), partial(AtTheMode, careful=True)
        rival = run(loose, models(loose, STIFF), self.first)
        if not (rival.converged and self.is_beaten_by(rival)):
            return
        rival = run(problem, models(problem), rival.last.point, rival.last.sp)
        rival = with_other_optima_tried(problem, rival, models)
        if rival.converged and self.is_beaten_by(rival):
            self.solution = rival

    def from_the_peak(self) -> None:
        """Go back, and keep the shapes from seeking the small determinant of a singular H."""
        peak = self.solution.peak
        self.enter(replace(self.problem, marginal_shapes=False), peak.point, peak.sp)


def challenged(
    problem: Problem, space: SearchSpace, first: Point, solution: Solution, is_hard: bool
) -> Solution:
    """Return the solution or a better one. A model that `is_hard` always has rivals."""
    has_shapes = len(solution.last.objective.shapes) > 0
    linked = problem.likelihood.linked
    if solution.cut_short or not (
        has_shapes or len(linked.predicted) > 1 or linked.hooks.has_many_modes
    ):
        return solution
    contest = Contest(problem, space, first, solution)
    # A rival can end where nothing factorizes, which must not cost the fit.
    with suppress(np.linalg.LinAlgError):
        if space.stages and (is_hard or contest.is_troubled):
            contest.from_simpler_models()
    with suppress(np.linalg.LinAlgError):
        # A term with a row to a level has two optima, between which averaging must choose.
        is_open = problem.penalty.free.any() and not (solution.converged and problem.crowded.any())
        if is_open and (linked.hooks.has_many_modes or contest.is_troubled):
            contest.from_stiff_smooths()
    with suppress(np.linalg.LinAlgError):
        if has_shapes and (contest.has_fallen or not contest.solution.converged):
            contest.from_the_peak()
    return contest.solution
