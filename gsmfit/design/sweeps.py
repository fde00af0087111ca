"""Compiled sweeps over the rows of one or two parts of the model matrix.

A part is passed as `starts`, `values` and `runs`. Each row of `runs` gives a run's first
position in `values`, its width and its predictor. Rows are taken a tile at a time, so that the
innermost loop is a long one over rows that are still in cache. Indices are unsigned, which
spares numba its test for negative ones.
"""

from typing import Any

from llvmlite import ir
from numba import types, uint64
from numba.extending import intrinsic

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled

_TILE = 128


@intrinsic
def _add_four(typing: Any, out: Any, at: Any, factor: Any, values: Any, first: Any) -> Any:
    """Do `out.flat[at:at + 4] += factor * values.flat[first:first + 4]` as one vector operation.

    Four is the run of a cubic spline, and numba does not vectorize so short a loop.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        four = ir.VectorType(ir.DoubleType(), 4)

        def address(i: int) -> Any:
            data = context.make_array(signature.args[i])(context, builder, arguments[i]).data
            return builder.bitcast(builder.gep(data, [arguments[i + 1]]), four.as_pointer())

        spread = ir.Constant(four, ir.Undefined)
        for lane in range(4):
            spread = builder.insert_element(spread, arguments[2], ir.IntType(32)(lane))
        product = builder.fmul(spread, builder.load(address(3), align=8), flags=["contract"])
        total = builder.fadd(builder.load(address(0), align=8), product, flags=["contract"])
        builder.store(total, address(0), align=8)

    if out.layout == values.layout == "C" and out.dtype == values.dtype == types.float64:
        return types.void(out, types.uint64, types.float64, values, types.uint64), generate
    return None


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

    Here rows are the outer loop: a vector load stalls if it overlaps a recent store.
    """
    tall, stride, span = uint64(out.shape[1]), uint64(out.shape[2]), uint64(other_values.shape[1])
    one, two, three = uint64(1), uint64(2), uint64(3)
    for i in range(uint64(len(block))):
        own = block[i]
        for a in range(uint64(len(runs))):
            at, height, k, row = runs[a, 0], runs[a, 1], runs[a, 2], starts[i, a]
            corner = (own * tall + row) * stride
            for b in range(a if same else uint64(0), uint64(len(other_runs))):
                other_at, width, column = other_runs[b, 0], other_runs[b, 1], other_starts[i, b]
                weight = w[k, other_runs[b, 2], i] * (0.5 if same and a == b else 1.0)
                to, first = corner + column, i * span + other_at
                if width == 4 and height == 4:
                    x0, x1 = weight * values[i, at], weight * values[i, at + one]
                    x2, x3 = weight * values[i, at + two], weight * values[i, at + three]
                    _add_four(out, to, x0, other_values, first)
                    _add_four(out, to + stride, x1, other_values, first)
                    _add_four(out, to + two * stride, x2, other_values, first)
                    _add_four(out, to + three * stride, x3, other_values, first)
                    continue
                for j in range(height):
                    x = weight * values[i, at + j]
                    if width == 4:
                        _add_four(out, to + j * stride, x, other_values, first)
                    elif width == 1:
                        out[own, row + j, column] += x * other_values[i, other_at]
                    else:
                        for c in range(width):
                            out[own, row + j, column + c] += x * other_values[i, other_at + c]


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
