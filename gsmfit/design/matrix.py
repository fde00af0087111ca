"""Xβ, Xᵀr and XᵀWX for all predictors at once.

Rows hold *raw* basis values, which are sparse. Constraints and reparameterizations act in
coefficient space, through a `Transform`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gsmfit.base.arrays import Bools, Floats, Ints, Sparse, Which, side_by_side
from gsmfit.design import corner, sweeps
from gsmfit.design.rows import Rows
from gsmfit.linalg.blocks import BlockMatrix, Key, Layout


@dataclass(frozen=True)
class Part:
    """The raw rows of one part of the layout, and the level that each row belongs to."""

    starts: Ints
    values: Floats
    runs: Ints
    level: Ints

    @classmethod
    def join(cls, pieces: Sequence[tuple[int, int, Rows]], level: Ints) -> Part:
        """Join rows, each given with its predictor and its first raw column."""
        table = [(width, k) for k, _, rows in pieces for width in rows.widths]
        widths, predictors = np.array(table, np.int64).reshape(-1, 2).T
        runs = np.column_stack([np.cumsum(widths) - widths, widths, predictors]).astype(np.uint64)
        starts = [rows.starts + first for _, first, rows in pieces]
        return cls(
            side_by_side(starts, len(level), np.uint32),
            side_by_side([rows.values for *_, rows in pieces], len(level), float),
            runs,
            level.astype(np.uint32),
        )

    @property
    def arrays(self) -> tuple[Ints, Floats, Ints]:
        return self.starts, self.values, self.runs

    @cached_property
    def reach(self) -> Ints:
        return corner.reach_of(self.starts)


def pair_codes(first: Ints, second: Ints) -> Ints:
    """Pack pairs of levels into integers that sort as the pairs do."""
    return first.astype(np.int64) << 32 | second.astype(np.int64)


@dataclass(frozen=True)
class Design:
    """Some rows of the raw model matrix, with the offsets as `offset[predictor, row]`.

    New rows may have entries that no part can hold, as between two times. Those are `borrowed`.
    """

    layout: Layout
    parts: tuple[Part, ...]
    offset: Floats
    borrowed: dict[int, Sparse] = field(default_factory=dict)  # by predictor

    def __len__(self) -> int:
        return int(self.offset.shape[1])

    @classmethod
    def stacked(cls, designs: Sequence[Design]) -> Design:
        """Join training rows, which borrow nothing."""
        parts = tuple(
            replace(
                alike[0],
                starts=np.concatenate([part.starts for part in alike]),
                values=np.concatenate([part.values for part in alike]),
                level=np.concatenate([part.level for part in alike]),
            )
            for alike in zip(*(design.parts for design in designs), strict=True)
        )
        return cls(designs[0].layout, parts, np.hstack([design.offset for design in designs]))

    def take(self, rows: Which) -> Design:
        parts = tuple(
            replace(
                part, starts=part.starts[rows], values=part.values[rows], level=part.level[rows]
            )
            for part in self.parts
        )
        return Design(
            self.layout,
            parts,
            self.offset[:, rows],
            {k: own[rows] for k, own in self.borrowed.items()},
        )

    def multiply(self, raw: Floats) -> Floats:
        """Return Xβ without the offsets, as (predictor, row)."""
        out = np.zeros(self.offset.shape)
        for a, part in enumerate(self.parts):
            sweeps.multiply(*part.arrays, part.level, self._by_level(raw, a), out)
        for k, own in self.borrowed.items():
            out[k] += own @ raw
        return out

    def multiply_part(self, a: int, raw: Floats) -> Floats:
        """Return the same for one part, with one set of coefficients for all its levels."""
        out, level = np.zeros(self.offset.shape), np.zeros(len(self), np.uint32)
        sweeps.multiply(*self.parts[a].arrays, level, np.array(raw[None], order="C"), out)
        return out

    def project(self, r: Floats, out: Floats) -> None:
        """Add Xᵀr to `out`."""
        r = np.ascontiguousarray(r)
        for a, part in enumerate(self.parts):
            sweeps.project(*part.arrays, part.level, r, self._by_level(out, a))

    def gram_times(self, raw: Floats, weigh: Callable[[Floats], Floats]) -> Floats:
        """Return XᵀWX times up to `LANES` columns, where `weigh` takes (predictor, row, column)."""
        coef, out = np.zeros((2, len(raw), sweeps.LANES))
        coef[:, : raw.shape[1]], image = raw, np.zeros((*self.offset.shape, sweeps.LANES))
        self._sweep_many(coef, image, False)
        self._sweep_many(out, np.ascontiguousarray(weigh(image)), True)
        return out[:, : raw.shape[1]]

    def _sweep_many(self, coef: Floats, by_row: Floats, transposed: bool) -> None:
        for a, part in enumerate(self.parts):
            sweeps.sweep_many(
                *part.arrays, part.level, self.layout.by_level(coef, a), by_row, transposed
            )

    def add_half_gram(self, w: Floats, out: BlockMatrix) -> None:
        """Add XᵀWX to `out`, in the halved form that `Transform.gram` completes."""
        w = np.ascontiguousarray(w)
        for (a, b), block in self.blocks.items():
            if a == 0 and len(self) >= corner.LEAST_ROWS:
                corner.add_half_gram(*self.parts[0].arrays, self.parts[0].reach, w, out.corner)
            else:
                arrays = *self.parts[a].arrays, *self.parts[b].arrays
                sweeps.gram(*arrays, block, a == b, w, out.blocks[a, b])

    def crossed(self, other: Design, w: Floats) -> Floats:
        """Return XᵀWZ by the levels of X, which has one part, for a Z with the same rows."""
        [own], [count], [width], pieces = self.parts, self.layout.levels, self.layout.widths, []
        for part, levels, wide in zip(
            other.parts, other.layout.levels, other.layout.widths, strict=True
        ):
            out, block = np.zeros((count * levels, width, wide)), own.level * np.uint32(levels)
            sweeps.gram(*own.arrays, *part.arrays, block + part.level, False, w, out)
            pieces.append(
                out.reshape(count, levels, width, wide).swapaxes(1, 2).reshape(count, width, -1)
            )
        return np.concatenate(pieces, axis=2)

    def sandwich(self, raw: BlockMatrix) -> Floats:
        """Return XᵢVXᵢᵀ of the `covered` rows, as (predictor, predictor, row)."""
        half = np.zeros((len(self.offset), *self.offset.shape))
        for (a, b), block in self.blocks.items():
            arrays = *self.parts[a].arrays, *self.parts[b].arrays
            sweeps.sandwich(*arrays, block, a == b, raw.blocks[a, b], half)
        return half + half.transpose(1, 0, 2)

    def covered(self) -> Bools:
        """Mark the rows that touch only blocks of the layout, as every training row does."""
        inside = np.ones(len(self), bool)
        for (a, b), pairs in self.layout.pairs.items():
            first, second = self.parts[a], self.parts[b]
            stored = (pairs[self.blocks[a, b]] == np.column_stack([first.level, second.level])).all(
                1
            )
            inside &= stored | ~first.values.any(axis=1) | ~second.values.any(axis=1)
        for own in self.borrowed.values():
            inside &= abs(own).sum(axis=1) == 0
        return inside

    def to_sparse(self, predictor: int) -> Sparse:
        """Return one predictor's raw model matrix in SciPy's CSR format."""
        columns, values = [np.empty((len(self), 0), np.int64)], [np.empty((len(self), 0))]
        for part, span, width in zip(
            self.parts, self.layout.spans, self.layout.widths, strict=True
        ):
            first = span.start + part.level.astype(np.int64) * width
            for run, (at, count, owner) in enumerate(part.runs.tolist()):
                if owner == predictor:
                    columns.append((first + part.starts[:, run])[:, None] + np.arange(count))
                    values.append(part.values[:, at : at + count])
        data = np.hstack(values)
        pointers = np.arange(len(self) + 1) * data.shape[1]
        shape = len(self), self.layout.size
        matrix = sparse.csr_array((data.ravel(), np.hstack(columns).ravel(), pointers), shape)
        return matrix + self.borrowed[predictor] if predictor in self.borrowed else matrix

    def _by_level(self, raw: Floats, a: int) -> Floats:
        return raw[self.layout.spans[a]].reshape(self.layout.levels[a], self.layout.widths[a])

    @cached_property
    def blocks(self) -> dict[Key, Ints]:
        """The block that each row falls in, for every pair of parts."""
        found = {key: self.parts[key[0]].level for key in self.layout.keys}
        for (a, b), pairs in self.layout.pairs.items():
            wanted = pair_codes(self.parts[a].level, self.parts[b].level)
            place = np.searchsorted(pair_codes(*pairs.T), wanted)
            found[a, b] = np.minimum(place, len(pairs) - 1).astype(np.uint32)
        return found
