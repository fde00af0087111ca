"""A whole fit: the outer loop, and the restarts that guard against its poor fixed points."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.loop import OuterLoop, Problem, Solution
from gsmfit.solver.taylor import Trial
from gsmfit.solver.update import maximize

_STIFF = 1e3
_ABSORBED = 0.1  # degrees of freedom
_WORTH_A_REFIT = 1.0  # how far below the optimum the Taylor model may put a rival


def _rival(state: Iterate, tried: set[int]) -> Trial | None:
    """Look for another optimum in which a term that λ has flattened keeps some freedom.

    A large λ absorbs: the update cannot leave it, even if a moderate one is better.
    """
    model, origin = state.model, state.model.origin
    free = model.penalty.free
    flexible = np.log(state.flexible[free])
    absorbed = [
        r for r in np.flatnonzero(origin.numerators[free] < _ABSORBED).tolist() if r not in tried
    ]
    if not absorbed:
        return None
    u = origin.u.copy()
    u[absorbed] = np.minimum(u[absorbed], flexible[absorbed] + 2)
    start = model.at(u)
    if start is None or not start.is_valid:
        return None

    def flat_again(trial: Trial) -> bool:
        return bool(np.all(trial.numerators[free][absorbed] <= 3 * _ABSORBED))

    box = state.limits.near(u, np.full(len(u), 30.0))
    found, _ = maximize(start, box, _ABSORBED / 5, flat_again)
    for r in absorbed:
        tried.add(r)
        u = origin.u.copy()
        u[r] = found.u[r]
        alone = model.at(u) if found.numerators[free][r] > 3 * _ABSORBED else None
        if alone and alone.value > origin.value - _WORTH_A_REFIT:
            return alone
    return None


def _first_solution(problem: Problem, start: Point, sp: Floats | None) -> Solution:
    """Run the loop, and if it stalls run it again from stiff smooths.

    Flexible ones can lead to where the likelihood is unbounded, such as a scale of zero.
    """
    first = OuterLoop(problem).run(start, sp)
    left = problem.max_iter - len(first.history)
    if first.converged or left < 1 or not problem.penalty.free.any():
        return first
    second = OuterLoop(replace(problem, max_iter=left)).run(start, stiffness=_STIFF)
    better = second if second.converged or second.last.error < first.last.error else first
    return replace(better, history=first.history + second.history)


def solve(problem: Problem, start: Point, sp: Floats | None = None) -> Solution:
    """Fit from one start."""
    solution = _first_solution(problem, start, sp)
    tried: set[int] = set()
    while solution.converged and (rival := _rival(solution.last, tried)):
        other = OuterLoop(problem).run(solution.last.point, rival.sp)
        if other.converged and other.last.reml > solution.last.reml + 1e-3:
            solution = Solution(other.last, True, solution.history + other.history)
    return solution
