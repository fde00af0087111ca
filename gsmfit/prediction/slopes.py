"""Where to take differences for the slope in a column, so that none spans a jump."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.data.variable import Variable

_STEP = 1e-5  # as a share of the column's range
_JUMP = 10.0  # times the change over a neighbouring stretch of the same length


def _jumps(values: Floats) -> Bools:
    """Mark the stretches between four points, as (stretch, row), over which a value leaps."""
    changes = np.abs(np.diff(values, axis=0))
    usual = np.median(changes, axis=0) + 1e-13 * np.abs(values).max(axis=0)
    return np.asarray((changes > _JUMP * usual).any(axis=2))


def smooth_stretch(
    x: Floats, variable: Variable, evaluate: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Return the moves from each row's x to either end of a short stretch with no jump.

    `evaluate` takes moves, and gives all that depends on the column as (row, quantity).
    """
    least = x.reshape(len(x), -1).min(axis=1)
    up = down = np.full(len(x), _STEP * (variable.high - variable.low or 1.0))
    if variable.low >= 0 and least.min() >= 0:  # the formula may take its logarithm or its root
        up = np.clip(1e-3 * least, 1e-4 * up, up)
        down = np.where(least > up, up, 0.0)
    # The row's own value is none of these points, unless it is zero, and lies in the middle third.
    moves = np.linspace(-down, up, 4)
    jumps = _jumps(np.array([evaluate(move) for move in moves]))
    third, rows = np.where(jumps[2], 0, 2), np.arange(len(x))
    is_smooth = ~jumps.any(axis=0)
    return (
        np.where(is_smooth, moves[0], moves[third, rows]),
        np.where(is_smooth, moves[3], moves[third + 1, rows]),
    )
