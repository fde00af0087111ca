"""Basin hopping: jump, climb, and keep the mode with the best marginal likelihood.

Every start climbs under the same flexible λ, so that its height shows whether its basin is new.
Only a new basin gets a fit, and a loose one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.factor import ridged
from gsmfit.solver.curvature import sizes_of
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.loop import OuterLoop, Problem
from gsmfit.solver.objective import Objective, shape_constants

_PRIOR_SD = 10.0  # natural units
_TETHER = 2.0  # natural units
_LOOSE = 0.1  # standard errors
_LOOSE_STEPS = 10
_HOPELESS = 75.0  # how far below the highest climb a basin is not worth its own λ
_SAME_HEIGHT = 0.03  # of two climbs
_SAME_MODE = 1.0  # in the log-likelihood, and in the squared distance that H measures
_TIE = 0.5  # in the log marginal likelihood, which a loose fit knows no better
_JUMPS = 1.0, 0.5, 1.5  # natural units, in turn


@dataclass(frozen=True)
class Landscape:
    """What the search knows of x besides its likelihood.

    Each column of `levels` raises one predictor or constant by its natural unit, and `units` holds
    the change in each entry of x that has about that effect. The search tries the `starts` in
    turn before it jumps at random. `canonical` picks one of the points that differ in name only.
    """

    starts: Sequence[Floats]
    levels: Floats
    units: Floats
    is_degenerate: Callable[[Floats], bool] = lambda x: False
    canonical: Callable[[Floats], Floats] = lambda x: x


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
    size, shapes, shift = model.size, model.shapes, state.objective.shift
    prior = (_PRIOR_SD * units) ** -2.0
    prior[:size] *= ~model.penalty.penalized
    factor = ridged(newton.matrix, shift + prior[:size], sizes_of(newton.matrix))[1]
    solved, sd = factor.solve(newton.cross), prior[shapes] ** -0.5
    assert point.border is not None
    schur = point.border[np.ix_(shapes, shapes - size)] - newton.cross.T @ solved
    values, vectors = np.linalg.eigh(schur * np.outer(sd, sd))
    values = 1 + np.maximum(values, 0)

    # The prior pulls the mode toward its centre, and a flat direction follows at no cost.
    pull = prior * (point.x - centre)
    left = vectors.T @ (sd * (pull[shapes] - solved.T @ pull[:size]))
    regained = pull[:size] @ factor.solve(pull[:size]) + left**2 @ (1 / values)
    cost = shift @ point.x[:size] ** 2 + pull @ (point.x - centre) - regained
    volume = np.log(shift + prior[:size]).sum() - factor.logdet - np.log(values).sum()
    return float(point.value + (volume - cost) / 2)


class _Tethered(Objective):
    """An objective whose constants cannot run off to a plateau, from which no climb returns."""

    @property
    def fading(self) -> Floats:
        return (_TETHER * self.units) ** -2.0


class _Search:
    def __init__(self, problem: Problem, landscape: Landscape, first: Point) -> None:
        self.problem, self.landscape, self.first = problem, landscape, first
        self.likelihood, self.climber = (
            problem.likelihood,
            replace(OuterLoop(problem).climber, careful=True),
        )
        self.rng = np.random.default_rng([problem.seed, 2])
        self.metric = self.climber.source.rough(first).metric
        self.flexible = problem.starting_sp(sizes_of(self.metric))
        self.heights: list[float] = []
        self.modes: list[Mode] = []  # the best first
        self.n_degenerate = 0

    def is_sound(self, point: Point, value: float) -> bool:
        degenerate = point.is_finite and self.landscape.is_degenerate(point.x)
        self.n_degenerate += degenerate
        return bool(np.isfinite(value)) and not degenerate

    def jump(self, turn: int) -> Floats:
        """Move every level and bend every curve, of the best mode and the first start by turns."""
        x = self.modes[0].point.x if self.modes and turn % 2 else self.first.x
        levels, size = self.landscape.levels, self.likelihood.n_coef
        step = levels @ self.rng.standard_normal(levels.shape[1])
        shift = self.problem.penalty.total(self.flexible)
        factor = ridged(self.metric, shift, sizes_of(self.metric))[1]
        bend = factor.draw(self.rng.standard_normal((size, 1)))
        # So scaled, the bend costs the typical row of each predictor about half a unit.
        step[:size] += bend[:, 0] * np.sqrt(self.likelihood.nobs / size) / 2
        moving = np.append(np.arange(size), shape_constants(self.likelihood))
        ahead = self.first.x.copy()  # no climb moves a dispersion, so all must share one
        ahead[moving] = (x + _JUMPS[turn % len(_JUMPS)] * step)[moving]
        return ahead

    def climb(self, x: Floats) -> tuple[Point, float]:
        point = self.likelihood.evaluate(x)
        shift = self.problem.penalty.total(self.flexible)
        objective = _Tethered.untilted(self.likelihood, shift, self.first)
        if point.is_finite:
            point = self.likelihood.with_border(point)
            point = self.climber.climb(
                objective, point, point, self.climber.source.rough(point), 1e-3
            )
        return point, objective.value(point)

    def explore(self, x: Floats) -> None:
        point, height = self.climb(x)
        if not self.is_sound(point, height):
            return
        if not np.array_equal(renamed := self.landscape.canonical(point.x), point.x):
            point, height = self.climb(renamed)
        if np.isfinite(height) and all(abs(height - own) > _SAME_HEIGHT for own in self.heights):
            self.heights.append(height)
            self.fit(point, 1 if height < max(self.heights) - _HOPELESS else _LOOSE_STEPS)

    def fit(self, point: Point, steps: int) -> None:
        problem = self.problem
        loose = replace(
            problem, tolerance=max(problem.tolerance, _LOOSE), max_iter=min(problem.max_iter, steps)
        )
        state = OuterLoop(loose).run(point, self.flexible).last
        value = evidence(state, self.first.x, self.landscape.units)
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


def hop(problem: Problem, landscape: Landscape, first: Point, rounds: int) -> Survey:
    """Return what the first start and `rounds` more lead to."""
    search = _Search(problem, landscape, first)
    given = [first.x, *landscape.starts]
    for turn in range(rounds + 1):
        # A wild start can end where nothing factorizes, which must not cost the other modes.
        with suppress(np.linalg.LinAlgError):
            search.explore(given[turn] if turn < len(given) else search.jump(turn - 1))
    return Survey(search.modes, search.n_degenerate)
