"""From the starting values to the best mode that can be found."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import DataError, warn
from gsmfit.families.hooks import Guide
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.record import Fit
from gsmfit.fitting.rehearsal import rehearsed
from gsmfit.fitting.view import guide_for
from gsmfit.fitting.warm import warm_start
from gsmfit.likelihood.interface import Point
from gsmfit.solver.hopping import Mode, SearchSpace, hop
from gsmfit.solver.loop import Solution
from gsmfit.solver.problem import Problem
from gsmfit.solver.restarts import solve
from gsmfit.solver.rivals import challenged

_ROUNDING = 1e-6  # a share of a constant that a column has only by rounding


class Found(NamedTuple):
    solution: Solution
    modes: tuple[float, ...]  # the criterion at each distinct mode that basin hopping saw
    notes: tuple[str, ...]
    first: Floats  # where the search began
    space: SearchSpace


def _first_point(prepared: Prepared, x: Floats, is_given: bool) -> Point:
    point = prepared.likelihood.evaluate(x)
    if not point.is_finite:
        advice = (
            "Pass other values as init."
            if is_given
            else "Check the offsets and links, give the predictors intercepts, or pass init."
        )
        raise DataError(
            f"The log-likelihood or its derivatives are not finite at the starting values. {advice}"
        )
    return point


def stages(prepared: Prepared) -> list[Bools]:
    """Return what the simpler models hold at zero: every term, then those of later predictors."""
    shares, sizes = np.abs(prepared.ones).max(axis=1), prepared.column_sizes
    shares[: len(sizes)] *= np.sqrt(sizes)
    terms = shares < _ROUNDING
    later = terms & (prepared.composition.structure.predictor_of > 0)
    if not terms.any():
        return []
    return [terms, later] if later.any() and (terms & ~later).any() else [terms]


def _space(prepared: Prepared, guide: Guide, starts: list[Floats], pinned: bool) -> SearchSpace:
    likelihood, sizes = prepared.likelihood, prepared.column_sizes
    units = np.append(np.ones(likelihood.n_coef), likelihood.constant_scales)
    for component in prepared.composition.structure.components:
        units[component.indices] = likelihood.scales[component.predictor]
    units[: len(sizes)] /= np.sqrt(np.where(sizes > 0, sizes, 1.0))
    levels = linalg.block_diag(prepared.ones, np.eye(likelihood.n_constants)) * likelihood.scales
    sp = prepared.penalty.fixed
    return SearchSpace(
        starts,
        levels,
        units,
        guide.is_degenerate,
        lambda x: guide.canonical(x, sp)[0],
        [] if pinned else stages(prepared),
    )


def _canonical(problem: Problem, solution: Solution, guide: Guide) -> Solution:
    """Restore the family's naming, if the last steps of the fit have left it."""
    x, sp = guide.canonical(solution.last.point.x, solution.last.sp)
    if np.array_equal(x, solution.last.point.x):
        return solution
    problem = replace(problem, marginal_shapes=solution.marginal_shapes)
    again = solve(problem, problem.likelihood.evaluate(x), sp)
    return replace(again, history=solution.history + again.history)


def _survey(
    problem: Problem, space: SearchSpace, guide: Guide, first: Point, rounds: int
) -> tuple[list[Mode], tuple[str, ...]]:
    """Hop, and tell of degenerate starts. If all were, the fit itself will show it."""
    modes, lost = hop(problem, space, first, rounds)
    if not (modes and lost):
        return modes, ()
    note = f"From {lost} of {rounds + 1} starts {guide.degenerate}"
    if lost > rounds / 2:
        warn(note)
    return modes, (note,)


def search(
    problem: Problem, prepared: Prepared, init: Fit | ArrayLike | None, rounds: int | None
) -> Found:
    """Fit from the family's starts, or from `init`, which also fixes how things are named."""
    family = prepared.composition.linked.family
    if rounds is None:
        rounds = family.starts if init is None else 0
    x, sp = (prepared.start, None) if init is None else warm_start(prepared, init)
    guide = guide_for(prepared, pinned=init is not None)
    x, *others = (guide.starts() if init is None else []) or [x]
    near = rehearsed(problem, prepared, x) if init is None else None
    point, sp = near or (_first_point(prepared, x, init is not None), sp)
    modes: list[Mode] = []
    notes: tuple[str, ...] = ()
    space = _space(prepared, guide, others, init is not None)
    if rounds:
        modes, notes = _survey(problem, space, guide, point, rounds)
    solution = solve(problem, modes[0].point, modes[0].sp) if modes else solve(problem, point, sp)
    is_hard = not (rounds or prepared.composition.linked.hooks.starts_well)
    solution = _canonical(problem, solution, guide)
    if (better := challenged(problem, space, point, solution, is_hard)) is not solution:
        solution = _canonical(problem, better, guide)
    solution = replace(solution, peak=solution.last)  # which frees its factors
    return Found(solution, tuple(mode.evidence for mode in modes), notes, point.x, space)
