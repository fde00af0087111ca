"""Coordinates for one step, in which correlated effects turn about their present axes.

With three effects or more, a turn between two directions that have no variance changes nothing. In
the angles that is a curved valley, along which Newton's method creeps. Here it is one coordinate.
"""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.design.by_level import ByLevel
from gsmfit.design.penalty import Penalty
from gsmfit.solver.hyperparameters import Bounds


class Chart:
    """`turns` marks the hyperparameters whose steps are such turns."""

    def __init__(self, penalty: Penalty, size: int) -> None:
        among_free = np.cumsum(penalty.free) - 1
        self._terms: list[tuple[ByLevel, Ints]] = [
            (coupling, among_free[places])
            for coupling, _, places in penalty.blocks
            if isinstance(coupling, ByLevel) and coupling.width > 2 and penalty.free[places].all()
        ]
        self.turns = np.zeros(size, bool)
        for coupling, places in self._terms:
            self.turns[places[coupling.width :]] = True

    def widened(self, bounds: Bounds) -> Bounds:
        """A short turn can move the angles far, so they get no bounds."""
        if not self._terms:
            return bounds
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        lower[self.turns], upper[self.turns] = -np.inf, np.inf
        return Bounds(lower, upper)

    def carried(self, hyper: Floats, gradient: Floats, curvature: Floats) -> tuple[Floats, Floats]:
        """Return a gradient and a curvature in these coordinates."""
        for coupling, places in self._terms:
            angles, chain = places[coupling.width :], np.eye(len(hyper))
            chain[angles[:, None], angles] = coupling.angles_by_turn(np.exp(hyper[places]))
            gradient, curvature = gradient @ chain, chain.T @ curvature @ chain
        return gradient, curvature

    def after(self, hyper: Floats, step: Floats) -> Floats:
        out = hyper + step
        for coupling, places in self._terms:
            angles = places[coupling.width :]
            out[angles] = coupling.turned(np.exp(hyper[places]), step[angles])
        return out
