"""A whole fit: the outer loop, and the restarts that leave its poor fixed points."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.loop import LocalModels, Solution, run
from gsmfit.solver.mode import AtTheMode
from gsmfit.solver.problem import Problem
from gsmfit.solver.taylor import Trial
from gsmfit.solver.update import maximize

STIFF = 1e3  # times the flexible λ, which leaves a smooth a few degrees of freedom
_ABSORBED = 0.1  # degrees of freedom, below which the update can no longer lower λ
_WORTH_A_REFIT = 1.0  # how far below the optimum the Taylor model may put another


def _other_optimum(state: Iterate, tried: set[int]) -> Trial | None:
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
    hyper = origin.hyper.copy()
    hyper[absorbed] = np.minimum(hyper[absorbed], flexible[absorbed] + 2)
    start = model.at(hyper)
    if start is None or not start.is_valid:
        return None

    def flat_again(trial: Trial) -> bool:
        return bool(np.all(trial.numerators[free][absorbed] <= 3 * _ABSORBED))

    bounds = state.limits.near(hyper, np.full(len(hyper), 30.0))
    found = maximize(start, bounds, _ABSORBED / 5, flat_again)
    for r in absorbed:
        tried.add(r)
        hyper = origin.hyper.copy()
        hyper[r] = found.hyper[r]
        alone = model.at(hyper) if found.numerators[free][r] > 3 * _ABSORBED else None
        if alone and alone.value > origin.value - _WORTH_A_REFIT:
            return alone
    return None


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
    return replace(better, history=first.history + second.history, cut_short=False)


def _criterion(state: Iterate) -> float:
    """Return the marginal log-likelihood, with its determinants weighted by gamma."""
    penalty = state.model.penalty
    return (
        state.reml
        + (penalty.gamma - 1) * (penalty.logdet(state.sp) - state.model.origin.factor.logdet) / 2
    )


def with_absorbed_terms_retried(
    problem: Problem, solution: Solution, models: Callable[[Problem], LocalModels]
) -> Solution:
    tried: set[int] = set()
    while solution.converged and (optimum := _other_optimum(solution.last, tried)):
        other = run(problem, models(problem), solution.last.point, optimum.sp)
        if other.converged and _criterion(other.last) > _criterion(solution.last) + 1e-3:
            solution = replace(other, history=solution.history + other.history)
    return solution


def solve(
    problem: Problem, start: Point, sp: Floats | None = None, sound: Point | None = None
) -> Solution:
    """Fit at the mode, from one start.

    A start may have collapsed already, and its curvature would then set every λ far too high. A
    `sound` point takes its place in a second run.
    """
    first = _first_solution(problem, start, sp, sound or start)
    return with_absorbed_terms_retried(problem, first, AtTheMode)
