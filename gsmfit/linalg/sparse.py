"""The back end for nested and crossed groups: a general sparse Cholesky factorization."""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from gsmfit.base.arrays import Floats, Ints, Sparse, narrowed
from gsmfit.linalg import triangular
from gsmfit.linalg.blocks import BlockMatrix, Key, Layout
from gsmfit.linalg.dense import cholesky_inverse
from gsmfit.linalg.engines import sparse_engine
from gsmfit.linalg.interface import Links, NotPositiveDefinite
from gsmfit.linalg.placement import Between

_TAIL_DENSITY = 0.3  # from here on LAPACK beats the sparse recursion
_FILLED = 0.5  # touches to an entry, from which on elimination leaves few of them zero
_THIN = 200.0  # multiplications to a column, below which a library's own set-up is most of the cost


def _nested(layout: Layout) -> Ints | None:
    """Order the groups from the most levels to the fewest, if each lies within the next.

    Eliminating them then fills nothing in.
    """
    for (a, b), pairs in layout.pairs.items():
        if np.bincount(pairs[:, int(layout.levels[b] >= layout.levels[a])]).max(initial=0) > 1:
            return None
    parts = sorted(range(1, layout.n_groups + 1), key=lambda a: -layout.levels[a])
    spans = [layout.spans[a] for a in parts]
    return np.concatenate([np.arange(own.start, own.stop) for own in spans]) - layout.widths[0]


def _largest_first(layout: Layout) -> Ints | None:
    """Order the largest group before the rest, if eliminating it fills the rest in.

    No ordering then does much better, and what remains is work for LAPACK.
    """
    sizes = np.multiply(layout.levels, layout.widths)
    largest, top = 1 + int(np.argmax(sizes[1:])), sizes[0]
    met = np.zeros(layout.levels[largest])
    for key, pairs in layout.pairs.items():
        if largest in key:
            own = key.index(largest)
            met += layout.widths[key[1 - own]] * np.bincount(pairs[:, own], minlength=len(met))
    # The sum counts each entry as often as it is touched.
    if met @ met < _FILLED * float(sizes[1:].sum() - sizes[largest]) ** 2:
        return None
    span, indices = layout.spans[largest], np.arange(top, layout.size)
    return np.argsort((indices < span.start) | (indices >= span.stop), kind="stable")


class _Pattern:
    """The ordering and the fill of the groups' matrix, which depend on the layout and any links."""

    def __init__(self, layout: Layout, links: Links | None) -> None:
        top = layout.widths[0]
        self.size = size = layout.size - top
        self.keys = [key for key in layout.keys if key[1] > 0]
        positions = [layout.positions(key) for key in self.keys]
        rows, columns = (np.concatenate([p[i].ravel() for p in positions]) - top for i in (0, 1))
        self.links = links
        if links is not None:
            rows, columns = np.append(rows, links.rows), np.append(columns, links.columns)
        plain = None if links else _largest_first(layout)
        plain = _nested(layout) if plain is None and not links else plain
        order = sparse_engine().ordering(self._dominant(rows, columns)) if plain is None else plain
        self.order = order.astype(np.int32)
        rank = np.argsort(self.order).astype(np.int64)  # products of two exceed 32 bits
        rows, columns = rank[rows], rank[columns]
        mirrored = np.concatenate([columns * size + rows, rows * size + columns])
        entries, source = np.unique(mirrored, return_index=True)
        self.source = narrowed(source % len(rows))
        self.template = sparse.csc_array(
            (np.ones(len(entries), bool), (narrowed(entries % size), narrowed(entries // size))),
            shape=(size, size),
        )
        self.diagonal = narrowed(np.flatnonzero(entries % size == entries // size))
        self.pointers, self.rows = self._fill(sparse.tril(self.template, format="csr"))
        filled = (
            np.repeat(np.arange(size, dtype=np.int64), np.diff(self.pointers)) * size + self.rows
        )
        wanted = np.minimum(rows, columns) * size + np.maximum(rows, columns)
        self.in_factor = narrowed(np.searchsorted(filled, wanted))
        self.head = self._dense_from()
        self.longest = int(np.diff(self.pointers[: self.head + 1]).max(initial=0))
        work = np.square(np.diff(self.pointers), dtype=float).mean()
        self.needs_engine = plain is None and work >= _THIN
        self._diagonal_in_factor = self.pointers[:-1][rank]

    def _dominant(self, rows: Ints, columns: Ints) -> Sparse:
        """Return a positive definite matrix with the pattern, for the engine to order."""
        half = sparse.csc_array((np.ones(len(rows)), (rows, columns)), shape=(self.size,) * 2)
        return (half + half.T + 4.0 * self.size * sparse.eye_array(self.size)).tocsc()

    def _fill(self, lower: Sparse) -> tuple[Ints, Ints]:
        lower.sort_indices()
        given = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        counts = np.zeros(self.size, np.int64)
        triangular.walk_fill(*given, counts, np.empty(0, np.int32))
        pointers = np.concatenate([[0], np.cumsum(counts)])
        rows = np.empty(pointers[-1], np.int32)
        triangular.walk_fill(*given, pointers[:-1].copy(), rows)
        return pointers, rows

    def _dense_from(self) -> int:
        """Return the first column of the trailing block in which every column is mostly full."""
        room = self.size - np.arange(self.size)
        thin = np.flatnonzero(np.diff(self.pointers) < _TAIL_DENSITY * room)
        return int(thin[-1]) + 1 if len(thin) else 0

    def lower_triangle(self, entries: Floats, shift: Floats) -> Floats:
        """Return the shifted matrix on the pattern of its factor."""
        values = np.zeros(len(self.rows))
        values[self.in_factor] = entries
        values[self._diagonal_in_factor] += shift
        return values

    def assemble(self, entries: Floats, shift: Floats) -> Sparse:
        values = entries[self.source]
        values[self.diagonal] += shift[self.order]
        template = self.template
        return sparse.csc_array((values, template.indices, template.indptr), template.shape)


class SparseFactor:
    """The factorization of all the groups' rows and columns, plus `diag(shift)`."""

    def __init__(self, matrix: BlockMatrix, shift: Floats, between: Between | None = None) -> None:
        self._layout = layout = matrix.layout
        links, key = between.links if between else None, "linked pattern" if between else "pattern"
        if key not in layout.analysis or layout.analysis[key].links is not links:
            layout.analysis[key] = _Pattern(layout, links)
        pattern: _Pattern = layout.analysis[key]
        parts = [matrix.blocks[key].ravel() for key in pattern.keys]
        entries = np.concatenate([*parts, between.values] if between else parts)
        if pattern.needs_engine:
            given = sparse_engine().cholesky(pattern.assemble(entries, shift))
            values = np.empty(len(pattern.rows))
            indices = given.indptr.astype(np.int64), given.indices.astype(np.int32, copy=False)
            triangular.align(*indices, given.data, pattern.pointers, pattern.rows, values)
        else:
            values = pattern.lower_triangle(entries, shift)
        self._pattern = pattern
        self._lower = pattern.pointers, pattern.rows, values
        self._tail = None if pattern.needs_engine else self._eliminate()
        self.logdet = 2 * float(np.log(values[pattern.pointers[:-1]]).sum())

    def _eliminate(self) -> Floats:
        """Factorize the values in place, and return the dense trailing block of L."""
        tail = np.zeros((self._pattern.size - self._pattern.head,) * 2)
        failed = not triangular.eliminate(*self._lower, tail)
        lower, info = lapack.dpotrf(tail.T, lower=1, overwrite_a=1)
        if failed or info or not np.isfinite(lower.diagonal()).all():
            raise NotPositiveDefinite("The sparse matrix is not positive definite.")
        triangular.gather_tail(*self._lower, lower.T)
        return lower

    def solve(self, b: Floats) -> Floats:
        return self._substitute(b, forward=True)

    def draw(self, z: Floats) -> Floats:
        return self._substitute(z, forward=False)

    def _substitute(self, b: Floats, forward: bool) -> Floats:
        x = np.array(b, dtype=float, order="C")
        substitute = triangular.substitute_many if x.shape[1] > 3 else triangular.substitute
        substitute(*self._lower, self._pattern.order, x, forward)
        return x

    def inverse_entries(self) -> tuple[dict[Key, Floats], Floats]:
        """Return the inverse in the blocks, and at the links between levels."""
        pattern, inverse = self._pattern, np.zeros(len(self._pattern.rows))
        room = np.empty((pattern.longest, pattern.longest))
        triangular.takahashi(*self._lower, self._tail_inverse(), room, inverse)
        wanted, blocks, first = inverse[pattern.in_factor], {}, 0
        for key in pattern.keys:
            stop = first + math.prod(shape := self._layout.shape(key))
            blocks[key], first = wanted[first:stop].reshape(shape), stop
        return blocks, wanted[first:]

    def inverse_blocks(self) -> dict[Key, Floats]:
        return self.inverse_entries()[0]

    def _tail_inverse(self) -> Floats:
        if self._tail is not None:
            return cholesky_inverse(self._tail)
        pointers, rows, values = self._lower
        head = self._pattern.head
        first, size = pointers[head], self._pattern.size - head
        parts = values[first:], rows[first:] - head, pointers[head:] - first
        return cholesky_inverse(sparse.csc_array(parts, shape=(size, size)).toarray(order="F"))
