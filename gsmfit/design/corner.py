"""XᵀWX of the corner, summed first in a cell for each pair of knot intervals.

A row's blocks of XᵀWX overlap those of the rows before, and the processor then waits for its own
stores. Cells lie apart, and those of two splines stay in the nearest cache.
"""

from itertools import combinations_with_replacement

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled, uint64
from gsmfit.design.outer import add_outer

LEAST_ROWS = 2000  # below which the plain sweep is about as fast
_TILE = 2048  # rows
_ROWS_TO_A_CELL = 8  # below which clearing and adding the cells costs more than they save
_ROOM = 16 * _TILE // _ROWS_TO_A_CELL


@compiled
def _add(
    starts: Ints, values: Floats, runs: Ints, w: Floats, out: Floats, cells: Floats, reach: Ints
) -> None:
    size, count, span = uint64(len(starts)), uint64(len(runs)), uint64(values.shape[1])
    side, flat, one = uint64(len(out)), out.reshape(-1), uint64(1)
    for top in range(uint64(0), size, uint64(_TILE)):
        tile = range(top, min(top + uint64(_TILE), size))
        for first in range(count):
            for second in range(first, count):
                # The half may hold either triangle, and the wider run vectorizes.
                a, b = (second, first) if runs[first, 1] > runs[second, 1] else (first, second)
                at, height, other_at, width = runs[a, 0], runs[a, 1], runs[b, 0], runs[b, 1]
                weights, share = w[runs[a, 2], runs[b, 2]], 0.5 if a == b else 1.0
                low, tall, other_low, wide = reach[0, a], reach[1, a], reach[0, b], reach[1, b]
                target, origin, down, across, stride = flat, low * side + other_low, side, one, side
                direct = height * width > 16 or tall * wide * _ROWS_TO_A_CELL > min(
                    size - top, _TILE
                )
                if not direct:
                    across, stride = height * width, width
                    target, origin, down = cells, uint64(0), wide * across
                origin -= low * down + other_low * across  # which may wrap around, and back
                if width == 4 and height == 4:
                    for i in tile:
                        to, row = origin + starts[i, a] * down + starts[i, b] * across, i * span
                        add_outer(
                            4,
                            target,
                            to,
                            stride,
                            share * weights[i],
                            values,
                            row + at,
                            values,
                            row + other_at,
                        )
                elif width == 4 and height == 1:
                    for i in tile:
                        to, row = origin + starts[i, a] * down + starts[i, b] * across, i * span
                        add_outer(
                            1,
                            target,
                            to,
                            stride,
                            share * weights[i],
                            values,
                            row + at,
                            values,
                            row + other_at,
                        )
                else:
                    for j in range(height):
                        for i in tile:
                            to = origin + starts[i, a] * down + starts[i, b] * across + j * stride
                            left = share * weights[i] * values[i, at + j]
                            for c in range(width):
                                target[to + c] += left * values[i, other_at + c]
                for cell in range(uint64(0) if direct else tall * wide):
                    row, column = low + cell // wide, other_low + cell % wide
                    for j in range(height):
                        for c in range(width):
                            out[row + j, column + c] += cells[cell * across + j * width + c]
                            cells[cell * across + j * width + c] = 0.0


def reach_of(starts: Ints) -> Ints:
    """Return each run's least start, and the number of starts from there to its greatest."""
    by_run = np.ascontiguousarray(starts.T)
    low, high = by_run.min(axis=1), by_run.max(axis=1)
    return np.array([low, high - low + 1], np.uint64)


def _add_dense(values: Floats, runs: Ints, firsts: Ints, w: Floats, out: Floats) -> None:
    """Where no run moves, as with thin plate splines, the values are a matrix for BLAS."""
    widths = runs[:, 1].astype(int)
    owners = np.repeat(runs[:, 2], widths)
    columns = np.repeat(firsts.astype(int) - runs[:, 0].astype(int), widths) + np.arange(
        len(owners)
    )
    parts = [
        (columns[owners == k], values if len(w) == 1 else values[:, owners == k])
        for k in range(len(w))
    ]
    for k, m in combinations_with_replacement(range(len(w)), 2):
        (rows, left), (across, right) = parts[k], parts[m]
        out[np.ix_(rows, across)] += left.T * (w[k, m] / (1 + (k == m))) @ right


def add_half_gram(
    starts: Ints, values: Floats, runs: Ints, reach: Ints, w: Floats, out: Floats
) -> None:
    """Add to `out` a half A such that A + Aᵀ is XᵀWX."""
    if np.all(reach[1] == 1):
        return _add_dense(values, runs, reach[0], w, out)
    room = np.zeros(_ROOM + 8)
    _add(starts, values, runs, w, out, room[-room.ctypes.data // 8 % 8 :], reach)  # a cache line
