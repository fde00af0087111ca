"""Compiled work on a sparse Cholesky factor L, held by column with sorted rows."""

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled, uint64


@compiled
def walk_fill(pointers: Ints, columns: Ints, cursor: Ints, rows: Ints) -> None:
    """Visit every entry of L, given the lower triangle of the matrix by row.

    Row i of L is the union of the paths from its entries up the elimination tree. Each entry
    advances its column's `cursor`, and is recorded there if `rows` has room.
    """
    size = len(pointers) - 1
    parent = np.empty(size, np.int64)
    seen = np.empty(size, np.int64)
    for i in range(size):
        parent[i], seen[i] = -1, -1
        for entry in range(pointers[i], pointers[i + 1]):
            j = columns[entry]
            while seen[j] != i:
                seen[j] = i
                if len(rows):
                    rows[cursor[j]] = i
                cursor[j] += 1
                if j == i:
                    break
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]


@compiled
def align(
    given_pointers: Ints, given_rows: Ints, given: Floats, pointers: Ints, rows: Ints, out: Floats
) -> None:
    """Copy a back end's L, which may omit zeros or hold extra ones, onto the pattern."""
    column = np.zeros(len(pointers) - 1)
    for j in range(len(column)):
        for entry in range(given_pointers[j], given_pointers[j + 1]):
            column[given_rows[entry]] = given[entry]
        for entry in range(pointers[j], pointers[j + 1]):
            out[entry] = column[rows[entry]]
        for entry in range(given_pointers[j], given_pointers[j + 1]):
            column[given_rows[entry]] = 0.0


@compiled
def eliminate(pointers: Ints, rows: Ints, values: Floats, tail: Floats) -> bool:
    """Overwrite a lower triangle, on the pattern of L, with L. Say whether it was definite.

    The last columns are left out. Their Schur complement is added to `tail`, by column.
    """
    head = len(pointers) - 1 - len(tail)
    for j in range(head):
        first, stop = pointers[j], pointers[j + 1]
        if not values[first] > 0.0:
            return False
        root = np.sqrt(values[first])
        for entry in range(first, stop):
            values[entry] /= root
        for entry in range(first + 1, stop):
            if rows[entry] >= head:
                column = tail[rows[entry] - head]
                own = values[entry]
                for below in range(uint64(entry), uint64(stop)):
                    column[uint64(rows[below] - head)] -= own * values[below]
                continue
            target = pointers[rows[entry]]
            for below in range(entry, stop):
                while rows[target] != rows[below]:
                    target += 1
                values[target] -= values[entry] * values[below]
    for j in range(head, len(pointers) - 1):
        for entry in range(pointers[j], pointers[j + 1]):
            tail[j - head, rows[entry] - head] += values[entry]
    return True


@compiled
def gather_tail(pointers: Ints, rows: Ints, values: Floats, tail: Floats) -> None:
    """Copy the last columns of L from a dense array that holds them by column."""
    head = len(pointers) - 1 - len(tail)
    for j in range(head, len(pointers) - 1):
        for entry in range(pointers[j], pointers[j + 1]):
            values[entry] = tail[j - head, rows[entry] - head]


@compiled
def substitute(
    pointers: Ints, rows: Ints, values: Floats, order: Ints, x: Floats, forward: bool
) -> None:
    """Overwrite x with L⁻ᵀx, or with (LLᵀ)⁻¹x if `forward`. Row j of L is row `order[j]` of x."""
    size, count = len(x), uint64(x.shape[1])
    for j in range(size if forward else 0):
        own, first, stop = uint64(order[j]), uint64(pointers[j] + 1), uint64(pointers[j + 1])
        share = 1.0 / values[uint64(pointers[j])]  # which need not wait for the row before
        for c in range(count):
            x[own, c] = known = x[own, c] * share
            for entry in range(first, stop):
                x[uint64(order[uint64(rows[entry])]), c] -= values[entry] * known
    for j in range(size - 1, -1, -1):
        own, first, stop = uint64(order[j]), uint64(pointers[j] + 1), uint64(pointers[j + 1])
        share = 1.0 / values[uint64(pointers[j])]
        for c in range(count):
            total = x[own, c]
            for entry in range(first, stop):
                total -= values[entry] * x[uint64(order[uint64(rows[entry])]), c]
            x[own, c] = total * share


@compiled
def substitute_many(
    pointers: Ints, rows: Ints, values: Floats, order: Ints, x: Floats, forward: bool
) -> None:
    """Do the same with the columns innermost, which pays from a few of them on."""
    size, count = len(x), uint64(x.shape[1])
    known = np.empty(count)
    for j in range(size if forward else 0):
        own, share = uint64(order[j]), 1.0 / values[pointers[j]]
        for c in range(count):
            x[own, c] = known[c] = x[own, c] * share
        for entry in range(uint64(pointers[j] + 1), uint64(pointers[j + 1])):
            other, value = uint64(order[uint64(rows[entry])]), values[entry]
            for c in range(count):
                x[other, c] -= value * known[c]
    for j in range(size - 1, -1, -1):
        own, share = uint64(order[j]), 1.0 / values[pointers[j]]
        for c in range(count):
            known[c] = x[own, c]
        for entry in range(uint64(pointers[j] + 1), uint64(pointers[j + 1])):
            other, value = uint64(order[uint64(rows[entry])]), values[entry]
            for c in range(count):
                known[c] -= value * x[other, c]
        for c in range(count):
            x[own, c] = known[c] * share


@compiled
def _gather(pointers: Ints, rows: Ints, tail: Floats, known: Floats, j: int, block: Floats) -> None:
    """Copy the inverse at the rows below j in its column, last row first, to a lower triangle."""
    head, stop = len(pointers) - 1 - len(tail), pointers[j + 1]
    for a in range(pointers[j] + 1, stop):
        k, line = rows[a], block[stop - 1 - a]
        if k >= head:
            column = tail[k - head]
            for b in range(a, stop):
                line[uint64(stop - 1 - b)] = column[uint64(rows[uint64(b)] - head)]
            continue
        entry = uint64(pointers[k])
        for b in range(a, stop):
            while rows[entry] != rows[uint64(b)]:  # column k holds every later row of column j
                entry += uint64(1)
            line[uint64(stop - 1 - b)] = known[entry]


@compiled
def takahashi(
    pointers: Ints, rows: Ints, values: Floats, tail: Floats, block: Floats, out: Floats
) -> None:
    """Write the inverse on the pattern of L to `out`, given its dense trailing block `tail`.

    `block` is room for the square of the longest other column. A column that is the next one
    with a row added, as most in a separator are, finds there what it needs.
    """
    size = len(pointers) - 1
    head, column = size - len(tail), np.empty(len(block))
    for j in range(size - 1, -1, -1):
        first, stop = pointers[j], pointers[j + 1]
        if j >= head:
            for entry in range(first, stop):
                out[entry] = tail[j - head, rows[entry] - head]
            continue
        count = stop - first - 1
        if count == 1 and rows[first + 1] < head:  # a link of a chain
            share, later = values[first + 1] / -values[first], out[pointers[rows[first + 1]]]
            block[0, 0], block[1, 0] = later, later * share
            out[first + 1] = later * share
            out[first] = block[1, 1] = 1.0 / values[first] ** 2 + later * share**2
            continue
        if not (j + 1 < head and count == pointers[j + 2] - stop and rows[first + 1] == j + 1):
            _gather(pointers, rows, tail, out, j, block)
        found, pivot, total = block[count], values[first], 0.0
        for a in range(count):
            column[a] = own = values[stop - 1 - a] / -pivot
            line, product = block[a], 0.0
            for b in range(uint64(a)):
                product += line[b] * column[b]
                found[b] += line[b] * own
            found[a] = product + line[a] * own
        for a in range(count):
            out[stop - 1 - a] = found[a]
            total += found[a] * column[a]
        out[first] = found[count] = 1.0 / pivot**2 + total
