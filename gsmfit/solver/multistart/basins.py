"""Starts for a likelihood with many modes: the family's own, and then random jumps.

Each first ascends under the same flexible λ. The height that it reaches shows whether its basin is
new, and only a new basin is worth a run.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.factor import ridged, sizes_of
from gsmfit.solver.approximation.mode import ROUGH, AtMode
from gsmfit.solver.multistart.selection import Search, Start
from gsmfit.solver.objective import Objective
from gsmfit.solver.problem import ROUGH_STEPS

_RESTRAINT = 2.0  # natural units: a prior that keeps the nuisance parameters off any plateau
_HOPELESS = 75.0  # how far below the greatest height a basin is not worth its own λ
_SAME_HEIGHT = 0.03  # what two rough ascents of one basin can differ by
_JUMPS = 1.0, 0.5, 1.5  # natural units, in turn


class _Landscape:
    def __init__(self, search: Search, first: Point) -> None:
        self.search, self.first, problem = search, first, search.problem
        self.likelihood, self.mode = problem.likelihood, AtMode()(problem)
        self.rng = np.random.default_rng([problem.seed, 2])
        self.hessian = self.mode.hessians.rough(first).step_hessian
        self.sp = problem.starting_sp(sizes_of(self.hessian))
        plain = Objective.plain(self.likelihood, problem.penalty.total(self.sp), first)
        self.objective = plain.restrained(_RESTRAINT)

    def jump(self, count: int) -> Floats:
        """Move every level and bend every curve, of the best optimum and the start by turns."""
        optima, scale, size = self.search.optima, self.search.problem.scale, self.likelihood.n_coef
        assert scale is not None
        x = optima[0].x if optima and count % 2 else self.first.x
        levels = self.likelihood.scales * self.rng.standard_normal(len(self.likelihood.scales))
        heights, constants = np.split(levels, [scale.ones.shape[1]])
        step = np.append(scale.ones @ heights, constants)
        factor = ridged(self.hessian, self.objective.s_lambda, sizes_of(self.hessian))[1]
        bend = factor.draw(self.rng.standard_normal((size, 1)))
        # So scaled, the bend costs the typical row of each predictor about half a unit.
        step[:size] += bend[:, 0] * np.sqrt(self.likelihood.nobs / size) / 2
        moving = np.append(np.arange(size), self.objective.nuisance)
        ahead = self.first.x.copy()  # no ascent moves a dispersion, so all must share one
        ahead[moving] = (x + _JUMPS[count % len(_JUMPS)] * step)[moving]
        return ahead

    def _ascend(self, x: Floats) -> Point:
        point = self.likelihood.evaluate(x)
        if not point.is_finite:
            return point
        point = self.likelihood.with_theta_columns(point)
        near = self.mode.hessians.rough(point)
        return self.mode.find_mode(self.objective, point, point, near, ROUGH).point

    def summit(self, x: Floats) -> Point | None:
        """Return the mode above a point, under the family's own naming, unless it is degenerate."""
        try:
            point = self._ascend(x)
            if self.search.is_degenerate(point):
                self.search.n_degenerate += 1
                return None
            if point.is_finite:
                renamed = self.search.space.canonical(point.x, self.sp)[0]
                point = point if np.array_equal(renamed, point.x) else self._ascend(renamed)
        except np.linalg.LinAlgError:  # a wild start can end where nothing factorizes
            return None
        return point if point.is_finite else None


def basins(search: Search, first: Start, rounds: int) -> Iterator[Start]:
    """Yield a start in each basin that the first point and `rounds` more lead to."""
    landscape, heights = _Landscape(search, first.point), list[float]()
    given = [(first.name, first.point.x), *search.space.starts]
    for count in range(rounds + 1):
        name, x = (
            given[count]
            if count < len(given)
            else (f"random jump {count - len(given) + 1}", landscape.jump(count - 1))
        )
        if (point := landscape.summit(x)) is None:
            continue
        height = landscape.objective.value(point)
        if all(abs(height - known) > _SAME_HEIGHT for known in heights):
            heights.append(height)
            steps = 1 if height < max(heights) - _HOPELESS else ROUGH_STEPS
            yield Start(name, point, landscape.sp, steps=steps)
