"""Basin hopping: jump to a new start, ascend to a mode, and keep the best by marginal likelihood.

Every start ascends under the same flexible λ, so that its height, the penalized log-likelihood that
it reaches, shows whether its basin is new. Only a new basin gets a fit, and a loose one.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.factor import ridged, sizes_of
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.loop import run
from gsmfit.solver.mode import ROUGH, AtTheMode
from gsmfit.solver.nested import loosely
from gsmfit.solver.objective import Objective, shape_constants
from gsmfit.solver.problem import Problem

_PRIOR_SD = 10.0  # natural units: too wide to move an estimate that the data bound
_RESTRAINT = 2.0  # natural units, the standard deviation of a prior on the shapes in an ascent
_HOPELESS = 75.0  # how far below the greatest height a basin is not worth its own λ
_SAME_HEIGHT = 0.03  # what two rough ascents of one basin can differ by
_SAME_MODE = 1.0  # in the log-likelihood, and in the squared distance that H measures
_TIE = 0.5  # in the log marginal likelihood, which a loose fit knows no better
_JUMPS = 1.0, 0.5, 1.5  # natural units, in turn


@dataclass(frozen=True)
class SearchSpace:
    """What the search knows of x besides its likelihood.

    Each column of `levels` raises one predictor or constant by its natural unit, and `units` holds
    the change in each entry of x that has about that effect. The search tries the `starts` in
    turn before it jumps at random. `canonical` picks one of the points that differ in name only.
    Each of the `stages` marks the coefficients that a simpler model holds at zero, the simplest
    first.
    """

    starts: Sequence[Floats]
    levels: Floats
    units: Floats
    is_degenerate: Callable[[Floats], bool]
    canonical: Callable[[Floats], Floats]
    stages: Sequence[Bools] = ()


@dataclass(frozen=True)
class Mode:
    point: Point
    sp: Floats
    evidence: float


def evidence(state: Iterate, centre: Floats, units: Floats) -> float:
    """Return the Laplace marginal likelihood under a weak normal prior on all that is unpenalized.

    Under a flat prior a direction in which the likelihood levels off would have infinite volume.
    """
    model, point, newton = state.model, state.point, state.model.newton
    size, shapes, s_lambda = model.size, model.shapes, state.objective.s_lambda
    prior = (_PRIOR_SD * units) ** -2.0
    prior[:size] *= ~model.penalty.penalized
    factor = ridged(newton.matrix, s_lambda + prior[:size], sizes_of(newton.matrix))[1]
    solved, sd = factor.solve(newton.cross), prior[shapes] ** -0.5
    assert point.theta_columns is not None
    schur = point.theta_columns[np.ix_(shapes, shapes - size)] - newton.cross.T @ solved
    values, vectors = np.linalg.eigh(schur * np.outer(sd, sd))
    values = 1 + np.maximum(values, 0)

    # The prior pulls the mode toward its centre, and a flat direction follows at no cost.
    pull = prior * (point.x - centre)
    left = vectors.T @ (sd * (pull[shapes] - solved.T @ pull[:size]))
    regained = pull[:size] @ factor.solve(pull[:size]) + left**2 @ (1 / values)
    cost = s_lambda.form(point.x[:size]) + pull @ (point.x - centre) - regained
    volume = model.penalty.logdet(state.sp) + np.log(prior[:size][~model.penalty.penalized]).sum()
    volume -= factor.logdet + np.log(values).sum()
    return float(point.value + (volume - cost) / 2)


class _Restrained(Objective):
    """An objective whose constants cannot run off to a plateau, from which no ascent returns."""

    @property
    def restraint(self) -> Floats:
        return (_RESTRAINT * self.units) ** -2.0


class _Search:
    def __init__(self, problem: Problem, space: SearchSpace, first: Point) -> None:
        self.problem, self.space, self.first = problem, space, first
        self.likelihood, self.finder = problem.likelihood, AtTheMode(problem)
        self.rng = np.random.default_rng([problem.seed, 2])
        self.step_hessian = self.finder.hessians.rough(first).step_hessian
        self.flexible = problem.starting_sp(sizes_of(self.step_hessian))
        self.heights: list[float] = []
        self.modes: list[Mode] = []  # the best first
        self.n_degenerate = 0

    def is_sound(self, point: Point, value: float) -> bool:
        degenerate = point.is_finite and self.space.is_degenerate(point.x)
        self.n_degenerate += degenerate
        return bool(np.isfinite(value)) and not degenerate

    def jump(self, attempt: int) -> Floats:
        """Move every level and bend every curve, of the best mode and the first start by turns."""
        x = self.modes[0].point.x if self.modes and attempt % 2 else self.first.x
        levels, size = self.space.levels, self.likelihood.n_coef
        step = levels @ self.rng.standard_normal(levels.shape[1])
        s_lambda = self.problem.penalty.total(self.flexible)
        factor = ridged(self.step_hessian, s_lambda, sizes_of(self.step_hessian))[1]
        bend = factor.draw(self.rng.standard_normal((size, 1)))
        # So scaled, the bend costs the typical row of each predictor about half a unit.
        step[:size] += bend[:, 0] * np.sqrt(self.likelihood.nobs / size) / 2
        moving = np.append(np.arange(size), shape_constants(self.likelihood))
        ahead = self.first.x.copy()  # no ascent moves a dispersion, so all must share one
        ahead[moving] = (x + _JUMPS[attempt % len(_JUMPS)] * step)[moving]
        return ahead

    def ascend(self, x: Floats) -> tuple[Point, float]:
        point = self.likelihood.evaluate(x)
        s_lambda = self.problem.penalty.total(self.flexible)
        objective = _Restrained.plain(self.likelihood, s_lambda, self.first)
        if point.is_finite:
            point = self.likelihood.with_theta_columns(point)
            point = self.finder.find_mode(
                objective, point, point, self.finder.hessians.rough(point), ROUGH
            ).point
        return point, objective.value(point)

    def explore(self, x: Floats) -> None:
        point, height = self.ascend(x)
        if not self.is_sound(point, height):
            return
        if not np.array_equal(renamed := self.space.canonical(point.x), point.x):
            point, height = self.ascend(renamed)
        if np.isfinite(height) and all(abs(height - own) > _SAME_HEIGHT for own in self.heights):
            self.heights.append(height)
            self.fit(point, hopeless=height < max(self.heights) - _HOPELESS)

    def fit(self, point: Point, hopeless: bool) -> None:
        loose = loosely(replace(self.problem, max_iter=1) if hopeless else self.problem)
        state = run(loose, AtTheMode(loose), point, self.flexible).last
        value = evidence(state, self.first.x, self.space.units)
        if not self.is_sound(state.point, value):
            return
        if not any(_is_same(state, mode.point) for mode in self.modes):
            # A near tie goes to the earlier mode, so that the seed decides as little as possible.
            wins = not self.modes or value > self.modes[0].evidence + _TIE
            self.modes.insert(0 if wins else len(self.modes), Mode(state.point, state.sp, value))


def _is_same(state: Iterate, other: Point) -> bool:
    apart = (state.point.x - other.x)[: state.model.size]
    distance = abs(apart @ (state.model.newton.matrix @ apart))
    return bool(max(distance, abs(state.point.value - other.value)) < _SAME_MODE)


class Survey(NamedTuple):
    modes: list[Mode]  # distinct, and the best first
    n_degenerate: int  # the starts that were passed over


def hop(problem: Problem, space: SearchSpace, first: Point, rounds: int) -> Survey:
    """Return what the first start and `rounds` more lead to."""
    search = _Search(problem, space, first)
    given = [first.x, *space.starts]
    for attempt in range(rounds + 1):
        # A wild start can end where nothing factorizes, which must not cost the other modes.
        with suppress(np.linalg.LinAlgError):
            search.explore(given[attempt] if attempt < len(given) else search.jump(attempt - 1))
    return Survey(search.modes, search.n_degenerate)
