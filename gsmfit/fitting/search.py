"""From the starting values to the best mode that can be found."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError
from gsmfit.families.states.base import StateModel
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.states import States
from gsmfit.fitting.warm import warm_start
from gsmfit.likelihood.interface import Point
from gsmfit.solver.fit import solve
from gsmfit.solver.hopping import Landscape, hop
from gsmfit.solver.loop import Problem, Solution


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


def _landscape(prepared: Prepared) -> Landscape:
    likelihood, sizes = prepared.likelihood, prepared.column_sizes
    units = np.append(np.ones(likelihood.n_coef), likelihood.constant_scales)
    for component in prepared.composition.structure.components:
        units[component.indices] = likelihood.scales[component.predictor]
    units[: len(sizes)] /= np.sqrt(np.where(sizes > 0, sizes, 1.0))
    levels = linalg.block_diag(prepared.ones, np.eye(likelihood.n_constants)) * likelihood.scales
    return Landscape([], levels, units)


def _in_order(problem: Problem, solution: Solution, states: States) -> Solution:
    """Renumber the states, if the last steps of the fit have left them out of order."""
    x, sp = states.in_order(solution.last.point.x, solution.last.sp)
    if np.array_equal(x, solution.last.point.x):
        return solution
    again = solve(problem, problem.likelihood.evaluate(x), sp)
    return replace(again, history=solution.history + again.history)


def search(
    problem: Problem, prepared: Prepared, init: Any, rounds: int | None
) -> tuple[Solution, tuple[float, ...]]:
    """Return the fit, and the criterion at each distinct mode that basin hopping saw."""
    family = prepared.composition.linked.family
    if rounds is None:
        rounds = family.starts if init is None else 0
    x, sp = (prepared.start, None) if init is None else warm_start(prepared, init)
    states, others = States(prepared, family) if isinstance(family, StateModel) else None, []
    if states and init is None:
        x, *others = states.starts()
    point, modes = _first_point(prepared, x, init is not None), []
    if rounds:
        landscape = _landscape(prepared)
        if states:
            landscape = replace(landscape, starts=others, is_degenerate=states.is_degenerate)
        if states and init is None:
            landscape = replace(landscape, canonical=lambda x: states.in_order(x)[0])
        modes = hop(problem, landscape, point, rounds)
    solution = solve(problem, modes[0].point, modes[0].sp) if modes else solve(problem, point, sp)
    if states and init is None:
        solution = _in_order(problem, solution, states)
    return solution, tuple(mode.evidence for mode in modes)
