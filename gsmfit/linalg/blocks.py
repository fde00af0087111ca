"""Symmetric matrices made of a dense corner and of small blocks for each level of each group."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled
from gsmfit.base.threads import parallel_map, shares

Key = tuple[int, int]

_SMALL, _MANY = 32, 40  # multiplications to a block, and blocks, where calling BLAS is the cost
_WORK_PER_THREAD = 2_000_000  # multiplications that repay starting a thread


@dataclass(frozen=True, eq=False)
class Layout:
    """Which entries of a symmetric matrix are stored.

    The indices fall into parts. Part `a` has `levels[a]` levels of `widths[a]` consecutive
    indices. Part 0, the corner, has one level, which meets every other level. Two levels of one
    part never meet. For a > b > 0, `pairs[a, b]` holds the sorted pairs of levels that do.
    """

    levels: tuple[int, ...]
    widths: tuple[int, ...]
    pairs: dict[Key, Ints]

    @cached_property
    def spans(self) -> list[slice]:
        ends = np.cumsum(np.multiply(self.levels, self.widths)).tolist()
        return [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]

    @cached_property
    def keys(self) -> list[Key]:
        return [(a, b) for a in range(len(self.levels)) for b in range(a + 1)]

    @cached_property
    def analysis(self) -> dict[str, Any]:
        """A place for the symbolic work that every matrix of this layout shares."""
        return {}

    @cached_property
    def size(self) -> int:
        return int(self.spans[-1].stop)

    @property
    def n_groups(self) -> int:
        return len(self.levels) - 1

    def shape(self, key: Key) -> tuple[int, int, int]:
        a, b = key
        count = len(self.pairs[key]) if key in self.pairs else self.levels[a]
        return count, self.widths[a], self.widths[b]

    def block_levels(self, key: Key) -> tuple[Ints, Ints]:
        """Return the level in each of the two parts for every block."""
        if key in self.pairs:
            return self.pairs[key][:, 0], self.pairs[key][:, 1]
        own = np.arange(self.levels[key[0]])
        return own, own if key[0] == key[1] else np.zeros_like(own)

    def positions(self, key: Key) -> tuple[Ints, Ints]:
        """Return the row and the column of every entry of the blocks, shaped like them."""
        first, second = (
            self.spans[part].start
            + level[:, None].astype(np.int64) * self.widths[part]
            + np.arange(self.widths[part])
            for part, level in zip(key, self.block_levels(key), strict=True)
        )
        rows, columns = np.broadcast_arrays(first[:, :, None], second[:, None, :])
        return rows, columns

    def by_level(self, x: Floats, part: int) -> Floats:
        """View one part's rows of a matrix as (level, index, column)."""
        return x[self.spans[part]].reshape(self.levels[part], self.widths[part], x.shape[1])

    def __getstate__(self) -> dict[str, object]:
        return {"levels": self.levels, "widths": self.widths, "pairs": self.pairs}


@lru_cache(maxsize=64)
def _dense_layout(size: int) -> Layout:
    return Layout((1,), (size,), {})


@compiled
def _small_products(left: Floats, right: Floats, out: Floats) -> None:
    for level in range(len(out)):
        for i in range(out.shape[1]):
            for j in range(out.shape[2]):
                total = 0.0
                for k in range(left.shape[2]):
                    total += left[level, i, k] * right[level, k, j]
                out[level, i, j] = total


@compiled
def _add_crossing(
    blocks: Floats, pairs: Ints, of_a: Floats, of_b: Floats, to_a: Floats, to_b: Floats
) -> None:
    """Multiply by the blocks between two parts, and by their mirror images."""
    for pair in range(len(blocks)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        for i in range(blocks.shape[1]):
            for j in range(blocks.shape[2]):
                entry = blocks[pair, i, j]
                for c in range(of_a.shape[2]):
                    to_a[a, i, c] += entry * of_b[b, j, c]
                    to_b[b, j, c] += entry * of_a[a, i, c]


def batched_product(left: Floats, right: Floats) -> Floats:
    """Multiply two stacks of small matrices, on threads when that pays."""
    if left.shape[2] == 1:
        return left * right
    if left.shape[1] == right.shape[2] == 1:
        return np.einsum("lij,ljk->lik", left, right)
    out = np.empty((len(left), left.shape[1], right.shape[2]))
    work = max(left.shape[1] * left.shape[2] * right.shape[2], 1)
    if work <= _SMALL and len(left) >= _MANY:
        _small_products(np.ascontiguousarray(left), np.ascontiguousarray(right), out)
        return out
    if len(cuts := shares(len(left), _WORK_PER_THREAD // work)) == 1:
        return np.matmul(left, right, out=out)
    parallel_map(lambda some: np.matmul(left[some], right[some], out=out[some]), cuts)
    return out


def _row_shares(tall: Floats, width: int) -> list[slice]:
    return shares(len(tall), _WORK_PER_THREAD * 4 // max(tall.shape[1] * width, 1))


def tall_product(tall: Floats, small: Floats) -> Floats:
    """Return `tall @ small`, on threads when that pays."""
    out = np.empty((len(tall), small.shape[1]))
    parallel_map(
        lambda some: np.matmul(tall[some], small, out=out[some]), _row_shares(tall, small.shape[1])
    )
    return out


def inner_products(left: Floats, right: Floats) -> Floats:
    """Return `left.T @ right` for two tall matrices, on threads when that pays."""
    parts = parallel_map(lambda some: left[some].T @ right[some], _row_shares(left, right.shape[1]))
    return sum(parts[1:], parts[0])


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """A symmetric matrix, as a stack of blocks for each pair of parts a ≥ b of its layout."""

    layout: Layout
    blocks: dict[Key, Floats]

    @classmethod
    def zeros(cls, layout: Layout) -> BlockMatrix:
        return cls(layout, {key: np.zeros(layout.shape(key)) for key in layout.keys})

    @classmethod
    def dense(cls, array: Floats) -> BlockMatrix:
        return cls(_dense_layout(len(array)), {(0, 0): array[None]})

    @classmethod
    def identity(cls, size: int) -> BlockMatrix:
        """Return the identity, as an empty corner and one level per index."""
        return cls.zeros(Layout((1, size), (0, 1), {})).plus_diagonal(np.ones(size))

    @cached_property
    def analysis(self) -> dict[str, Any]:
        """A place for the work that every factorization of this matrix shares."""
        return {}

    def __getstate__(self) -> dict[str, object]:
        return {"layout": self.layout, "blocks": self.blocks}

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def corner(self) -> Floats:
        return self.blocks[0, 0][0]

    def coupling(self) -> Floats:
        """Return the rows of all groups in the columns of the corner."""
        layout = self.layout
        strips = [
            self.blocks[a, 0].reshape(layout.levels[a] * layout.widths[a], layout.widths[0])
            for a in range(1, layout.n_groups + 1)
        ]
        return strips[0] if len(strips) == 1 else np.concatenate(strips)

    def map(self, function: Callable[[Floats], Floats]) -> BlockMatrix:
        return BlockMatrix(self.layout, {key: function(b) for key, b in self.blocks.items()})

    def scaled(self, factor: float) -> BlockMatrix:
        return self if factor == 1 else self.map(lambda blocks: blocks * factor)

    def __add__(self, other: BlockMatrix) -> BlockMatrix:
        summed = {key: blocks + other.blocks[key] for key, blocks in self.blocks.items()}
        return BlockMatrix(self.layout, summed)

    def is_finite(self) -> bool:
        return all(math.isfinite(blocks.sum()) for blocks in self.blocks.values())

    def diagonal(self) -> Floats:
        if not self.layout.n_groups:
            return self.corner.diagonal().copy()
        parts = range(self.layout.n_groups + 1)
        return np.concatenate([self.blocks[a, a].diagonal(0, 1, 2).ravel() for a in parts])

    def plus_diagonal(self, shift: Floats) -> BlockMatrix:
        blocks = dict(self.blocks)
        for a, span in enumerate(self.layout.spans):
            own = blocks[a, a] = blocks[a, a].copy()
            count, width, _ = own.shape
            own.reshape(count, width * width)[:, :: width + 1] += shift[span].reshape(count, width)
        return BlockMatrix(self.layout, blocks)

    def __matmul__(self, x: Floats) -> Floats:
        layout = self.layout
        if not layout.n_groups:
            return self.corner @ x
        if not x.size:
            return x.copy()
        columns = x.reshape(len(x), -1)
        coupling, top = self.coupling(), layout.widths[0]
        out = np.empty(columns.shape)
        out[:top] = self.corner @ columns[:top] + coupling.T @ columns[top:]
        out[top:] = coupling @ columns[:top]
        for a in range(1, layout.n_groups + 1):
            own = batched_product(self.blocks[a, a], layout.by_level(columns, a))
            out[layout.spans[a]] += own.reshape(-1, columns.shape[1])
        for (a, b), pairs in layout.pairs.items():
            given = np.ascontiguousarray(columns, float)
            ends = (layout.by_level(own, part) for own in (given, out) for part in (a, b))
            _add_crossing(np.ascontiguousarray(self.blocks[a, b]), pairs, *ends)
        return out.reshape(x.shape)

    def squared_form(self, x: Floats) -> Floats:
        return x.T @ (self.map(np.square) @ x)

    def to_array(self) -> Floats:
        if not self.layout.n_groups:
            return self.corner
        out = np.zeros((self.size, self.size))
        for key, blocks in self.blocks.items():
            rows, columns = self.layout.positions(key)
            out[rows, columns] = out[columns, rows] = blocks
        return out
