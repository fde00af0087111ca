"""The outlines of a map's regions, from the user's polygons, and which of them touch."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.errors import DataError
from gsmfit.base.labels import Level, as_level

_TOUCHING = 1e-9  # a distance, as a share of the map's size
_BREAK = np.full((1, 2), np.nan)


class Polygons(dict[Level, Floats]):
    """The corners of each region, with a row of NaN between its rings, as mgcv takes them."""

    in_degrees = False


@dataclass(frozen=True, eq=False)
class Outlines:
    """The `corners` of all the rings of all the regions, each ring's size, and its region."""

    corners: Floats
    ring_sizes: Ints
    owners: Ints
    in_degrees: bool

    @classmethod
    def of(cls, regions: Iterable[Floats], in_degrees: bool) -> Outlines:
        rings = [(i, ring) for i, own in enumerate(regions) for ring in _rings(own)]
        owners, corners = zip(*rings, strict=True)
        sizes = np.array([len(ring) for ring in corners])
        return cls(np.vstack(corners), sizes, np.array(owners), in_degrees)

    @property
    def rings(self) -> list[Floats]:
        return np.split(self.corners, np.cumsum(self.ring_sizes)[:-1])

    def touching(self) -> Ints:
        """Return the pairs of regions whose borders meet, if only in a point, both ways round."""
        shapely = _shapely()
        of_corners = np.repeat(np.arange(len(self.owners)), self.ring_sizes)
        borders = shapely.linestrings(self.corners, indices=of_corners)
        reach = _TOUCHING * np.ptp(self.corners, axis=0).max()
        pairs = self.owners[shapely.STRtree(borders).query(borders, "dwithin", reach)].T
        return np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)


def _shapely() -> Any:
    try:
        import shapely
    except ImportError as error:
        raise ImportError(
            'A map from polygons needs shapely: pip install "gsmfit[maps]"'
        ) from error
    return shapely


def _rings(corners: Floats) -> list[Floats]:
    """Return closed rings."""
    pieces = np.split(corners, np.flatnonzero(np.isnan(corners).any(axis=1)))
    rings = (piece[~np.isnan(piece).any(axis=1)] for piece in pieces)
    return [
        ring if np.array_equal(ring[0], ring[-1]) else np.vstack([ring, ring[:1]])
        for ring in rings
        if len(ring)
    ]


def _joined(rings: Iterable[Floats]) -> Floats:
    return np.vstack([_BREAK[:0], *(part for ring in rings for part in (_BREAK, ring))])[1:]


def _corners(shape: Any, region: Level, name: str) -> Floats:
    if hasattr(shape, "geom_type"):
        parts = (
            part
            for own in getattr(shape, "geoms", [shape])
            for part in getattr(own, "geoms", [own])
        )
        areas = [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]
        rings = (ring for area in areas for ring in (area.exterior, *area.interiors))
        corners = _joined(np.asarray(ring.coords)[:, :2] for ring in rings)
    else:
        try:
            corners = np.array(shape, float)
        except (TypeError, ValueError):
            corners = np.empty(0)
    is_sound = corners.shape[1:] == (2,) and not np.isinf(corners).any()
    if not (is_sound and min(map(len, _rings(corners)), default=0) > 3):
        raise DataError(
            f"In {name!r}, region {region!r} is no polygon. Give a shapely polygon, or three or "
            "more corners as rows of x and y, with a row of NaN between rings. For points, write "
            "s(x, y)."
        )
    return corners


def read_polygons(given: Any, name: str, column: str) -> Polygons:
    """Read a dict, a series by its index, or a GeoDataFrame by any `column` of regions.

    A region may come several times, as it does in a table with a row for each year.
    """
    if isinstance(given, Polygons):
        return given
    if isinstance(given, pd.DataFrame) and hasattr(given, "geometry"):
        given = given.geometry.set_axis(given[column]) if column in given else given.geometry
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise DataError(
            f"{name!r} must be a GeoSeries with the regions as its index, or a dict from each "
            "region to its corners."
        )
    found, seen = Polygons(), dict[Level, object]()
    found.in_degrees = bool(getattr(getattr(given, "crs", None), "is_geographic", False))
    for label, shape in (pair for pair in given.items() if not pd.isna(pair[0])):
        if (region := as_level(label)) in seen and shape is seen[region]:
            continue
        seen[region], corners = shape, _corners(shape, region, name)
        if not np.array_equal(found.setdefault(region, corners), corners, equal_nan=True):
            raise DataError(
                f"In {name!r}, region {region!r} has several different shapes. Join them, as with "
                f"dissolve({column!r})."
            )
    return found
