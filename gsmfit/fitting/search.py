"""From the starting values to the best mode that can be found."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, warn
from gsmfit.families.states.base import StateModel
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.states import States
from gsmfit.fitting.warm import warm_start
from gsmfit.likelihood.interface import Point
from gsmfit.solver.fit import solve
from gsmfit.solver.hopping import Landscape, Mode, hop
from gsmfit.solver.loop import Problem, Solution


class Found(NamedTuple):
    solution: Solution
    modes: tuple[float, ...]  # the criterion at each distinct mode that basin hopping saw
    notes: tuple[str, ...]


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


def _landscape(prepared: Prepared, states: States | None, starts: list[Floats]) -> Landscape:
    likelihood, sizes = prepared.likelihood, prepared.column_sizes
    units = np.append(np.ones(likelihood.n_coef), likelihood.constant_scales)
    for component in prepared.composition.structure.components:
        units[component.indices] = likelihood.scales[component.predictor]
    units[: len(sizes)] /= np.sqrt(np.where(sizes > 0, sizes, 1.0))
    levels = linalg.block_diag(prepared.ones, np.eye(likelihood.n_constants)) * likelihood.scales
    if states is None:
        return Landscape(starts, levels, units)
    return Landscape(starts, levels, units, states.is_degenerate, lambda x: states.in_order(x)[0])


def _in_order(problem: Problem, solution: Solution, states: States) -> Solution:
    """Renumber the states, if the last steps of the fit have left them out of order."""
    x, sp = states.in_order(solution.last.point.x, solution.last.sp)
    if np.array_equal(x, solution.last.point.x):
        return solution
    again = solve(problem, problem.likelihood.evaluate(x), sp)
    return replace(again, history=solution.history + again.history)


def _survey(
    problem: Problem, landscape: Landscape, first: Point, rounds: int
) -> tuple[list[Mode], tuple[str, ...]]:
    """Hop, and tell of starts that collapsed. If all did, the fit itself will show it."""
    modes, lost = hop(problem, landscape, first, rounds)
    if not (modes and lost):
        return modes, ()
    note = (
        f"From {lost} of {rounds + 1} starts a state's variance collapsed onto a few or repeated "
        "values of the response, and basin hopping passed over those. If a value stands for no "
        "reading, set it to missing."
    )
    if lost > rounds / 2:
        warn(note)
    return modes, (note,)


def search(problem: Problem, prepared: Prepared, init: Any, rounds: int | None) -> Found:
    """Fit from the family's starts, or from `init`, which also fixes the order of any states."""
    family = prepared.composition.linked.family
    if rounds is None:
        rounds = family.starts if init is None else 0
    x, sp = (prepared.start, None) if init is None else warm_start(prepared, init)
    states = States(prepared, family, init is not None) if isinstance(family, StateModel) else None
    x, *others = states.starts() if states and init is None else [x]
    point = _first_point(prepared, x, init is not None)
    modes: list[Mode] = []
    notes: tuple[str, ...] = ()
    if rounds:
        modes, notes = _survey(problem, _landscape(prepared, states, others), point, rounds)
    solution = solve(problem, modes[0].point, modes[0].sp) if modes else solve(problem, point, sp)
    if states:
        solution = _in_order(problem, solution, states)
    return Found(solution, tuple(mode.evidence for mode in modes), notes)
