"""A whole fit at the mode: the outer loop, and a second start if that stalls."""

from dataclasses import replace

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.solver.loop import Solution, run
from gsmfit.solver.mode import AtTheMode
from gsmfit.solver.optima import with_other_optima_tried
from gsmfit.solver.problem import Problem

STIFF = 1e3  # times the flexible λ, which leaves a smooth a few degrees of freedom


def _first_solution(problem: Problem, start: Point, sp: Floats | None, sound: Point) -> Solution:
    """Run the loop, and if it stalls run it again from stiff smooths.

    Flexible ones can lead to where the likelihood is unbounded, such as a scale of zero.
    """
    first = run(problem, AtTheMode(problem), start, sp)
    left = problem.max_iter - len(first.history)
    if first.converged or left < 1 or not problem.penalty.free.any():
        return first
    if problem.likelihood.linked.hooks.shapes_can_collapse:  # which has ruined the natural units
        problem = replace(problem, likelihood=problem.likelihood.afresh())
    second = run(replace(problem, max_iter=left), AtTheMode(problem, STIFF), sound)
    better = second if second.converged or second.last.error < first.last.error else first
    highest = max(first.highest, second.highest, key=lambda own: own.value)
    return replace(better, history=first.history + second.history, cut_short=False, highest=highest)


def solve(
    problem: Problem, start: Point, sp: Floats | None = None, sound: Point | None = None
) -> Solution:
    """Fit at the mode, from one start.

    A start may have collapsed already, and its curvature would then set every λ far too high. A
    `sound` point takes its place in a second run.
    """
    first = _first_solution(problem, start, sp, sound or start)
    return with_other_optima_tried(problem, first, AtTheMode)
