"""The eigenvectors of many matrices that are too small to repay a call of LAPACK."""

import math

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.compiled import compiled

_MOST_SWEEPS = 12  # of which each squares the error


@compiled
def rotate_to_diagonal(matrix: Floats, axes: Floats) -> None:
    """Turn a symmetric matrix into its eigenvalues by Jacobi's method, and write its `axes`."""
    size = len(matrix)
    for a in range(size):
        for b in range(size):
            axes[a, b] = 1.0 if a == b else 0.0
    for _ in range(_MOST_SWEEPS):
        has_turned = False
        for a in range(size):
            for b in range(a):
                entry, gap = matrix[a, b], matrix[a, a] - matrix[b, b]
                if not abs(entry) > 1e-16 * (abs(matrix[a, a]) + abs(matrix[b, b])):
                    continue
                tangent = 2 * entry / (gap + math.copysign(math.hypot(gap, 2 * entry), gap))
                cos, has_turned = 1 / math.sqrt(1 + tangent**2), True
                for own in (axes, matrix):
                    for c in range(size):
                        first, second = own[c, a], own[c, b]
                        own[c, a] = cos * (first + tangent * second)
                        own[c, b] = cos * (second - tangent * first)
                for c in range(size):
                    first, second = matrix[a, c], matrix[b, c]
                    matrix[a, c] = cos * (first + tangent * second)
                    matrix[b, c] = cos * (second - tangent * first)
                matrix[a, b] = matrix[b, a] = 0.0
        if not has_turned:
            break


@compiled
def _rotate_each(matrices: Floats, axes: Floats) -> None:
    for j in range(len(matrices)):
        rotate_to_diagonal(matrices[j], axes[j])


def eigen(matrices: Floats) -> tuple[Floats, Floats]:
    """Do as `eigh` for each matrix along the last axis, but leave the values in no order."""
    if len(matrices) == 1:
        return matrices[0], np.ones(matrices.shape)
    stack = np.where(np.isfinite(matrices), matrices, 0.0).transpose(2, 0, 1).copy()
    _rotate_each(stack, axes := np.empty(stack.shape))
    return stack.diagonal(0, 1, 2).T, axes.transpose(1, 2, 0)
