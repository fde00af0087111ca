"""Compiled sweeps over the rows of one or two parts of the model matrix.

A part is passed as `starts`, `values` and `runs`. Each row of `runs` gives a run's first
position in `values`, its width and its predictor. Indices are unsigned, which spares numba its
test for negative ones.
"""

from numba import uint64

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.compiled import compiled


@compiled
def multiply(
    starts: Ints, values: Floats, runs: Ints, level: Ints, coef: Floats, out: Floats
) -> None:
    """Add Xβ to `out[predictor, row]`, with β as `coef[level, column]`."""
    for i in range(len(level)):
        own = level[i]
        for run in range(len(runs)):
            first, at, total = starts[i, run], runs[run, 0], 0.0
            for j in range(runs[run, 1]):
                total += values[i, at + j] * coef[own, first + j]
            out[runs[run, 2], i] += total


@compiled
def project(starts: Ints, values: Floats, runs: Ints, level: Ints, r: Floats, out: Floats) -> None:
    """Add Xᵀr to `out[level, column]`, with r as `r[predictor, row]`."""
    for i in range(len(level)):
        own = level[i]
        for run in range(len(runs)):
            first, at, weight = starts[i, run], runs[run, 0], r[runs[run, 2], i]
            for j in range(runs[run, 1]):
                out[own, first + j] += weight * values[i, at + j]


@compiled
def gram(
    starts: Ints, values: Floats, runs: Ints,
    other_starts: Ints, other_values: Floats, other_runs: Ints,
    block: Ints, same: bool, w: Floats, out: Floats,
) -> None:  # fmt: skip
    """Add XᵀWZ to `out[block]`. If X is Z, add a half A such that A + Aᵀ is the whole."""
    one, two, three = uint64(1), uint64(2), uint64(3)
    for i in range(len(block)):
        own = block[i]
        for a in range(len(runs)):
            row, at, height = starts[i, a], runs[a, 0], runs[a, 1]
            for b in range(a + 1 if same else len(other_runs)):
                weight = w[runs[a, 2], other_runs[b, 2], i]
                if same and a == b:
                    weight *= 0.5
                column, other_at, width = other_starts[i, b], other_runs[b, 0], other_runs[b, 1]
                if width == 4:  # a cubic spline's run, worth unrolling
                    z0, z1 = other_values[i, other_at], other_values[i, other_at + one]
                    z2, z3 = other_values[i, other_at + two], other_values[i, other_at + three]
                    for j in range(height):
                        x = weight * values[i, at + j]
                        out[own, row + j, column] += x * z0
                        out[own, row + j, column + one] += x * z1
                        out[own, row + j, column + two] += x * z2
                        out[own, row + j, column + three] += x * z3
                else:
                    for j in range(height):
                        x = weight * values[i, at + j]
                        for k in range(width):
                            out[own, row + j, column + k] += x * other_values[i, other_at + k]


@compiled
def sandwich(
    starts: Ints, values: Floats, runs: Ints,
    other_starts: Ints, other_values: Floats, other_runs: Ints,
    block: Ints, same: bool, v: Floats, out: Floats,
) -> None:  # fmt: skip
    """Add each row's xVzᵀ to `out[predictor, predictor, row]`; if X is Z, a half as in `gram`."""
    for i in range(len(block)):
        own = block[i]
        for a in range(len(runs)):
            row, at = starts[i, a], runs[a, 0]
            for b in range(a + 1 if same else len(other_runs)):
                column, other_at, total = other_starts[i, b], other_runs[b, 0], 0.0
                for j in range(runs[a, 1]):
                    inner = 0.0
                    for k in range(other_runs[b, 1]):
                        inner += v[own, row + j, column + k] * other_values[i, other_at + k]
                    total += inner * values[i, at + j]
                out[runs[a, 2], other_runs[b, 2], i] += 0.5 * total if same and a == b else total
