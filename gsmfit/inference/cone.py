"""The posterior under shape constraints: normal draws, each moved to the nearest allowed one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.threads import split
from gsmfit.inference.intervals import normal_nodes
from gsmfit.linalg.inequalities import Nearest, covariance_root, whitener_of

_DRAWS = 1_000
_ROWS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Cone:
    """The leading coefficients meet `rows`·β ≥ 0, with equality where `active`.

    Without that, the estimate would move by `release`.
    """

    rows: Floats
    active: Bools
    release: Floats


class Projection:
    """Works in coordinates z of the leading coefficients, in which β moves by `lift`·z."""

    def __init__(self, cone: Cone, coef: Floats, columns: Floats) -> None:
        """`columns` holds the covariance of all the coefficients with the leading ones."""
        width = cone.rows.shape[1]
        root = covariance_root((columns[:width] + columns[:width].T) / 2)
        self._whitener, self._cone, self._coef = whitener_of(root), cone, coef
        self.lift = np.vstack([root, columns[width:] @ self._whitener.T])
        self._nearest = Nearest(cone.rows, columns[:width])

    def _steps(self, z: Floats) -> Floats:
        width = self._whitener.shape[1]
        points = self._coef[:width] + z.T @ self.lift[:width].T
        return self._whitener @ np.transpose([self._nearest.move(own)[0] for own in points])

    def moved(self, draws: Floats) -> Floats:
        """Turn normal draws about the estimate, one to a column, into ones with the shape."""
        draws = draws + self._cone.release[:, None]
        z = self._whitener @ (draws - self._coef[:, None])[: self._whitener.shape[1]]
        return draws + self.lift @ self._steps(z)

    @cached_property
    def _draws(self) -> tuple[Floats, Floats]:
        """Fixed draws of z, and of one more normal for whatever z leaves unexplained."""
        nodes = normal_nodes(_DRAWS, len(self._whitener) + 1).T
        z = nodes[1:] + (self._whitener @ self._cone.release[: self._whitener.shape[1]])[:, None]
        return z + self._steps(z), nodes[0]

    def band(self, centre: Floats, se: Floats, lifted: Floats, multiplier: float) -> list[Floats]:
        """Return the `STATISTICS` of linear functions, given their products with `lift`."""
        (z, other), tail = self._draws, special.ndtr(-multiplier)
        rest = se**2 - np.square(lifted).sum(axis=1)
        rest = np.sqrt(np.where(rest > 1e-8 * se**2, rest, 0))
        ends = np.hstack([
            np.quantile(lifted[own] @ z + np.outer(rest[own], other), [tail, 1 - tail], axis=1)
            for own in split(len(se), 1 + len(se) // _ROWS_AT_ONCE)
        ])  # fmt: skip
        return [centre, se, centre + np.minimum(ends[0], 0), centre + np.maximum(ends[1], 0)]
