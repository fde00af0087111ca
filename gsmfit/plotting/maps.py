"""A map whose regions are coloured by their effects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.plotting import marks
from gsmfit.plotting.panels import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _is_hole(ring: Floats, paths: Sequence[Any], boxes: Floats, own: int) -> bool:
    """Say whether a ring lies within an odd number of its region's others."""
    around = (boxes[:, :2] <= boxes[own, :2]).all(axis=1) & (boxes[:, 2:] >= boxes[own, 2:]).all(
        axis=1
    )
    some = ring[:: 1 + len(ring) // 7]  # since a corner or two may lie on the other ring
    within = (
        paths[j].contains_points(some).mean() > 0.5
        for j in np.flatnonzero(around).tolist()
        if j != own
    )
    return bool(sum(within) % 2)


def _region(rings: Sequence[Floats]) -> Any:
    """Return one path, in which holes run the other way round and so stay empty."""
    from matplotlib.path import Path

    paths = [Path(ring, closed=True) for ring in rings]
    if len(rings) == 1:
        return paths[0]
    boxes = np.array([[*ring.min(axis=0), *ring.max(axis=0)] for ring in rings])
    turned = []
    for j, ring in enumerate(rings):
        x, y = (ring - ring[0]).T
        is_clockwise = x[:-1] @ y[1:] < x[1:] @ y[:-1]
        is_right = is_clockwise == _is_hole(ring, paths, boxes, j)
        turned.append(Path(ring if is_right else ring[::-1], closed=True))
    return Path.make_compound_path(*turned)


@dataclass(frozen=True, eq=False)
class Map(Panel):
    """Each of the `rings` belongs to the row of the table that `owners` gives."""

    rings: Sequence[Floats]
    owners: Ints
    in_degrees: bool
    limits: tuple[float, float]
    centred: bool

    has_colour_bar = True

    def _draw(self, ax: Axes) -> None:
        from matplotlib.collections import PathCollection

        by_region: list[list[Floats]] = [[] for _ in range(len(self.table))]
        for ring, owner in zip(self.rings, self.owners, strict=True):
            by_region[owner].append(ring)
        reach = max(map(abs, self.limits))
        regions = PathCollection(
            [_region(rings) for rings in by_region],
            array=self.table["fit"].to_numpy(),
            cmap="RdBu_r" if self.centred else "viridis",
            clim=(-reach, reach) if self.centred else self.limits,
            edgecolors=marks.GREY,
            linewidths=min(0.5, 4 / np.sqrt(len(by_region))),
        )
        ax.add_collection(regions, autolim=False)
        ax.update_datalim(corners := np.vstack(self.rings))
        ax.margins(0.01)
        ax.autoscale_view()
        latitude = np.radians(np.clip(corners[:, 1].mean(), -80, 80))
        ax.set_aspect(1 / np.cos(latitude) if self.in_degrees else 1, "datalim")
        ax.set_ylabel("")
        ax.set_axis_off()
        marks.colour_bar(ax, regions, self.unit)
