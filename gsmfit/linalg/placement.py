"""Where the links of a shift fall in a layout: within its blocks, or between two levels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Floats, Ints, narrowed
from gsmfit.linalg.blocks import BlockMatrix, Layout
from gsmfit.linalg.interface import Links


class Between(NamedTuple):
    """The entries that join different levels, numbered from the first index after the corner."""

    links: Links
    values: Floats


class Placement:
    def __init__(self, layout: Layout, links: Links) -> None:
        self.within: dict[int, tuple[Ints, Ints, Ints]] = {}  # links, their entries, and mirrors
        self._count, outside = len(links.rows), np.ones(len(links.rows), bool)
        for part, (span, width) in enumerate(zip(layout.spans, layout.widths, strict=True)):
            (level, row), (other, column) = (
                np.divmod(own - span.start, max(width, 1)) for own in (links.rows, links.columns)
            )
            own = np.flatnonzero(
                (span.start <= links.rows) & (links.rows < span.stop) & (level == other)
            )
            if len(own):
                first, row, column = level[own].astype(np.intp) * width**2, row[own], column[own]
                entries = first + row * width + column, first + column * width + row
                self.within[part], outside[own] = (own, *entries), False
        self.outside, top = narrowed(np.flatnonzero(outside)), layout.widths[0]
        self.across = Links(links.rows[outside] - top, links.columns[outside] - top, np.empty(0))

    def added(self, matrix: BlockMatrix, values: Floats) -> BlockMatrix:
        blocks = dict(matrix.blocks)
        for part, (own, entries, mirrors) in self.within.items():
            blocks[part, part] = blocks[part, part].copy()
            flat, added = blocks[part, part].reshape(-1), values[own]
            flat[entries] += added
            flat[mirrors] += added
        return BlockMatrix(matrix.layout, blocks)

    def taken(self, matrix: BlockMatrix) -> Floats:
        """Return a matrix at the links, of which those `outside` its blocks are left at zero."""
        out = np.zeros(self._count)
        for part, (own, entries, _) in self.within.items():
            out[own] = matrix.blocks[part, part].take(entries)
        return out

    def between(self, values: Floats) -> Between:
        return Between(self.across, values[self.outside])


def placement(layout: Layout, links: Links) -> Placement:
    if layout.analysis.get("links") is not links:
        layout.analysis.update(placement=Placement(layout, links), links=links)
    return layout.analysis["placement"]
