"""The innermost step of XᵀWX, in vector instructions."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gsmfit.base.arrays import Floats
from gsmfit.base.compiled import INTERPRETED


@intrinsic
def _vectorized(
    typing: Any, height: Any, out: Any, to: Any, stride: Any, weight: Any,
    left: Any, left_at: Any, right: Any, right_at: Any,
) -> Any:  # fmt: skip
    """Add `weight` times the outer product of `height` values and four values to a block of `out`.

    Positions are flat, and `height` is a literal. Four is the run of a cubic spline, and numba
    does not vectorize so short a loop.
    """
    if not isinstance(height, types.IntegerLiteral):
        return None
    if any(own.layout != "C" or own.dtype != types.float64 for own in (out, left, right)):
        return None

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        four = ir.VectorType(ir.DoubleType(), 4)

        def address(array: int, offset: Any) -> Any:
            data = context.make_array(signature.args[array])(context, builder, given[array]).data
            return builder.gep(data, [builder.add(given[array + 1], offset)])

        def spread(value: Any) -> Any:
            vector = ir.Constant(four, ir.Undefined)
            for lane in range(4):
                vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
            return vector

        index = ir.IntType(64)
        source = builder.bitcast(address(7, index(0)), four.as_pointer())
        row = builder.fmul(spread(given[4]), builder.load(source, align=8))
        for j in map(index, range(height.literal_value)):
            target = builder.bitcast(address(1, builder.mul(given[3], j)), four.as_pointer())
            product = builder.fmul(spread(builder.load(address(5, j))), row, flags=["contract"])
            total = builder.fadd(builder.load(target, align=8), product, flags=["contract"])
            builder.store(total, target, align=8)

    at = types.uint64
    return types.void(height, out, at, at, types.float64, left, at, right, at), generate


def _plain(
    height: int, out: Floats, to: int, stride: int, weight: float,
    left: Floats, left_at: int, right: Floats, right_at: int,
) -> None:  # fmt: skip
    places = int(to) + np.add.outer(int(stride) * np.arange(height), np.arange(4))
    factors = left.ravel()[left_at:][:height], right.ravel()[right_at:][:4]
    out.ravel()[places] += weight * np.outer(*factors)


add_outer: Any = _plain if INTERPRETED else _vectorized
