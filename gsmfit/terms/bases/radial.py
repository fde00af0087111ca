"""The radial functions of thin plate splines, and quick ways to sum them at many points."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.threads import split

_HELD = 15_000  # kernel values at a time, which stay in the cache
_PREFIX_FROM, _TILES_FROM = 2_000_000, 20_000_000  # points × knots
_TILES, _NODES = 16, 10  # per side, of the square and of a tile


def _squared_distances(points: Floats, knots: Floats) -> Floats:
    """`knots` come as (coordinate, knot)."""
    total = points[:, :1] - knots[0]
    total *= total
    for own, coordinate in zip(points.T[1:], knots[1:], strict=True):
        gaps = own[:, None] - coordinate
        total += np.multiply(gaps, gaps, out=gaps)
    return total


def radial(points: Floats, knots: Floats, order: int, unit: float) -> Floats:
    """Return the Green's function η(‖x − knot‖) of the penalty, of points measured in `unit`.

    In even dimensions η holds a logarithm, so the unit is more than a factor. It leaves the full
    spline as it is, but changes the leading eigenvectors a little.
    """
    d = points.shape[1]
    if len(points) > 1 and len(points) * len(knots) > 2 * _HELD:
        out = np.empty((len(points), len(knots)))
        for some in split(len(points), min(out.size // _HELD + 1, len(points))):
            out[some] = radial(points[some], knots, order, unit)
        return out
    if d > 2:
        from scipy.spatial.distance import cdist

        squared = cdist(points, knots, "sqeuclidean")
    else:  # which does not repay importing that
        squared = _squared_distances(np.ascontiguousarray(points), np.ascontiguousarray(knots.T))
    if d % 2:
        values, size = np.sqrt(squared), math.gamma(d / 2 - order)
    else:
        values = squared * unit**2
        np.log(np.add(values, 1e-300, out=values), out=values)
        size = (-1) ** (order + 1 + d // 2) / math.factorial(order - d // 2)
    for _ in range((2 * order - d) // 2):
        values *= squared
    values *= size / (4**order * math.pi ** (d / 2) * math.factorial(order - 1))
    return values


def _places_among(knots: Floats, points: Floats) -> Ints | None:
    """Return which knot each point is, if all are knots, as the rows of a small table are."""
    known, wanted = (
        np.ascontiguousarray(own).view(f"V{8 * own.shape[1]}")[:, 0] for own in (knots, points)
    )
    order = known.argsort()
    places = order[np.minimum(known.searchsorted(wanted, sorter=order), len(order) - 1)]
    return places if np.array_equal(knots[places], points) else None


def _chebyshev_rows(points: Floats) -> Floats:
    first, second = (chebyshev.chebvander(x, _NODES - 1) for x in points.T)
    return (first[:, :, None] * second[:, None, :]).reshape(len(points), -1)


@dataclass(frozen=True, eq=False)
class RadialSums:
    """Σⱼ wⱼ·η(‖x − tⱼ‖) for each column of `weights`, where the knots t fit in a unit cube."""

    knots: Floats
    weights: Floats
    order: int
    unit: float
    at_knots: Floats | None = None  # the sums there, if they are known

    def __call__(self, points: Floats) -> Floats:
        if self.at_knots is not None and (places := _places_among(self.knots, points)) is not None:
            return self.at_knots[places]
        d, work = points.shape[1], len(points) * len(self.knots)
        if d == 1 and self.order <= 2 and work > _PREFIX_FROM:
            return self._by_prefix_sums(points[:, 0])
        if d == 2 and work > _TILES_FROM:
            return self._by_tiles(points)
        return self._directly(points, slice(None))

    def _directly(self, points: Floats, used: slice | Floats) -> Floats:
        knots, weights = self.knots[used], self.weights[used]
        parts = split(len(points), 1 + len(points) * len(knots) // _HELD)
        return np.vstack([radial(points[p], knots, self.order, self.unit) @ weights for p in parts])

    def _by_prefix_sums(self, x: Floats) -> Floats:
        """In one dimension the sum is a polynomial between knots, with tabulated coefficients."""
        rising = np.argsort(self.knots[:, 0])
        power, knots, weights = 2 * self.order - 1, self.knots[rising, 0], self.weights[rising]
        size = radial(np.ones((1, 1)), np.zeros((1, 1)), self.order, self.unit).item()
        below = np.searchsorted(knots, x)
        out = np.zeros((len(x), weights.shape[1]))
        for j in range(power + 1):
            terms = size * math.comb(power, j) * (-knots[:, None]) ** j * weights
            sums = np.vstack([np.zeros_like(terms[0]), np.cumsum(terms, axis=0)])
            out *= x[:, None]
            out += (2 * sums - sums[-1])[below]
        return out

    @cached_property
    def _tiles(self) -> dict[int, tuple[Floats, Floats, Floats]]:
        """By tile, once it is needed: its centre, the near knots, and the far ones' series."""
        return {}

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        """Chebyshev nodes in a square, and the map from values there to a series."""
        nodes = np.array(list(product(chebyshev.chebpts1(_NODES), repeat=2)))
        return nodes, np.linalg.inv(_chebyshev_rows(nodes))

    def _tile(self, code: int) -> tuple[Floats, Floats, Floats]:
        if code not in self._tiles:
            centre = self.knots.min(axis=0) + (np.array(divmod(code, _TILES + 2)) - 0.5) / _TILES
            near = np.abs(self.knots - centre).max(axis=1) < 1.5 / _TILES
            nodes, to_series = self._nodes
            far = self._directly(centre + nodes / (2 * _TILES), ~near)
            self._tiles[code] = centre, np.flatnonzero(near), to_series @ far
        return self._tiles[code]

    def _by_tiles(self, points: Floats) -> Floats:
        """Within a tile of the plane, the far knots add up to a smooth function.

        A short series holds it to about ten digits, and only the near knots are summed.
        """
        cells = np.floor((points - self.knots.min(axis=0)) * _TILES) + 1  # with a rim of tiles
        inside = ((cells >= 0) & (cells < _TILES + 2)).all(axis=1)
        codes = np.where(inside, cells @ [_TILES + 2, 1], -1).astype(np.int16)
        order = np.argsort(codes, kind="stable")
        out = np.empty((len(points), self.weights.shape[1]))
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            own, code = points[rows], int(codes[rows[0]])
            if code < 0:
                out[rows] = self._directly(own, slice(None))
                continue
            centre, near, series = self._tile(code)
            far = _chebyshev_rows((own - centre) * 2 * _TILES) @ series
            out[rows] = far + self._directly(own, near)
        return out
