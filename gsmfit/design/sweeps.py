"""Compiled sweeps over the rows of one or two parts of the model matrix.

A part is passed as `starts`, `values` and `runs`. Each row of `runs` gives a run's first
position in `values`, its width and its predictor. Rows are taken a tile at a time, so that the
innermost loop is a long one over rows that are still in cache. Indices are unsigned, which
spares numba its test for negative ones.
"""

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled, uint64
from gsmfit.design.outer import add_outer

_TILE = 128
LANES = 8  # vectors that are swept at once, and fill a line of the cache


@compiled
def multiply(
    starts: Ints, values: Floats, runs: Ints, level: Ints, coef: Floats, out: Floats
) -> None:
    """Add Xβ to `out[predictor, row]`, with β as `coef[level, column]`."""
    one, two, three = uint64(1), uint64(2), uint64(3)
    for top in range(0, len(level), _TILE):
        tile = range(uint64(top), uint64(min(top + _TILE, len(level))))
        for run in range(uint64(len(runs))):
            at, width, k = runs[run, 0], runs[run, 1], runs[run, 2]
            for i in tile:
                own, first, total = level[i], starts[i, run], 0.0
                if width == 4:
                    total += values[i, at] * coef[own, first]
                    total += values[i, at + one] * coef[own, first + one]
                    total += values[i, at + two] * coef[own, first + two]
                    total += values[i, at + three] * coef[own, first + three]
                else:
                    for j in range(width):
                        total += values[i, at + j] * coef[own, first + j]
                out[k, i] += total


@compiled
def project(starts: Ints, values: Floats, runs: Ints, level: Ints, r: Floats, out: Floats) -> None:
    """Add Xᵀr to `out[level, column]`, with r as `r[predictor, row]`."""
    for top in range(0, len(level), _TILE):
        tile = range(uint64(top), uint64(min(top + _TILE, len(level))))
        for run in range(uint64(len(runs))):
            at, width, k = runs[run, 0], runs[run, 1], runs[run, 2]
            for i in tile:
                own, first, weight = level[i], starts[i, run], r[k, i]
                if width == 4:
                    for j in range(uint64(4)):
                        out[own, first + j] += weight * values[i, at + j]
                else:
                    for j in range(width):
                        out[own, first + j] += weight * values[i, at + j]


@compiled
def gram(
    starts: Ints, values: Floats, runs: Ints,
    other_starts: Ints, other_values: Floats, other_runs: Ints,
    block: Ints, same: bool, w: Floats, out: Floats,
) -> None:  # fmt: skip
    """Add XᵀWZ to `out[block]`. If X is Z, add a half A such that A + Aᵀ is the whole.

    Here rows are the outer loop, since a vector load stalls if it overlaps a recent store.
    """
    tall, stride = uint64(out.shape[1]), uint64(out.shape[2])
    span, other_span = uint64(values.shape[1]), uint64(other_values.shape[1])
    for i in range(uint64(len(block))):
        own = block[i]
        for a in range(uint64(len(runs))):
            at, height, k, row = runs[a, 0], runs[a, 1], runs[a, 2], starts[i, a]
            x, line, share = i * span + at, (own * tall + row) * stride, 0.5 if same else 1.0
            for b in range(a if same else uint64(0), uint64(len(other_runs))):
                other_at, width, column = other_runs[b, 0], other_runs[b, 1], other_starts[i, b]
                weight, share = share * w[k, other_runs[b, 2], i], 1.0
                to, z = line + column, i * other_span + other_at
                if width == 4 and height == 4:
                    add_outer(4, out, to, stride, weight, values, x, other_values, z)
                elif width == 4 and height == 1:
                    add_outer(1, out, to, stride, weight, values, x, other_values, z)
                elif width == 1:
                    for j in range(height):
                        product = values[i, at + j] * other_values[i, other_at]
                        out[own, row + j, column] += weight * product
                else:
                    for j in range(height):
                        left = weight * values[i, at + j]
                        for c in range(width):
                            out[own, row + j, column + c] += left * other_values[i, other_at + c]


@compiled
def sandwich(
    starts: Ints, values: Floats, runs: Ints,
    other_starts: Ints, other_values: Floats, other_runs: Ints,
    block: Ints, same: bool, v: Floats, out: Floats,
) -> None:  # fmt: skip
    """Add each row's xVzᵀ to `out[predictor, predictor, row]`; if X is Z, a half as in `gram`."""
    for top in range(0, len(block), _TILE):
        tile = range(uint64(top), uint64(min(top + _TILE, len(block))))
        for a in range(uint64(len(runs))):
            at, height, k = runs[a, 0], runs[a, 1], runs[a, 2]
            for b in range(a if same else uint64(0), uint64(len(other_runs))):
                other_at, width, m = other_runs[b, 0], other_runs[b, 1], other_runs[b, 2]
                share = 0.5 if same and a == b else 1.0
                for i in tile:
                    own, row, column, total = block[i], starts[i, a], other_starts[i, b], 0.0
                    for j in range(height):
                        inner = 0.0
                        if width == 4:
                            for c in range(uint64(4)):
                                inner += v[own, row + j, column + c] * other_values[i, other_at + c]
                        else:
                            for c in range(width):
                                inner += v[own, row + j, column + c] * other_values[i, other_at + c]
                        total += inner * values[i, at + j]
                    out[k, m, i] += share * total


@compiled
def sweep_many(
    starts: Ints, values: Floats, runs: Ints, level: Ints,
    coef: Floats, by_row: Floats, transposed: bool,
) -> None:  # fmt: skip
    """Do as `multiply`, or if `transposed` as `project`, with `LANES` vectors along a last axis."""
    size, span, lanes = uint64(len(level)), uint64(values.shape[1]), uint64(LANES)
    for i in range(size):
        for run in range(uint64(len(runs))):
            at, row = i * span + runs[run, 0], (runs[run, 2] * size + i) * lanes
            first = level[i] * uint64(coef.shape[1]) + starts[i, run]
            for j in range(runs[run, 1]):
                for lane in range(uint64(0), lanes, uint64(4)):
                    column, own = (first + j) * lanes + lane, row + lane
                    if transposed:
                        add_outer(1, coef, column, lanes, 1.0, values, at + j, by_row, own)
                    else:
                        add_outer(1, by_row, own, lanes, 1.0, values, at + j, coef, column)
