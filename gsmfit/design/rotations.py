"""A rotation as a product of turns, one in the plane of each pair of axes, and its derivatives."""

from __future__ import annotations

import math

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.compiled import compiled

RADIANS = 0.25  # to a unit of an angle's free number, so that no step is a quarter turn
_FARTHEST = 3.5  # radians, which is within the range of a correlation's free number


@compiled
def _turn(axes: Floats, i: int, j: int, angle: float) -> None:
    cos, sin = math.cos(angle), math.sin(angle)
    for c in range(len(axes)):
        first, second = axes[i, c], axes[j, c]
        axes[i, c], axes[j, c] = cos * first + sin * second, cos * second - sin * first


@compiled
def _unwind(axes: Floats, near: Floats, out: Floats) -> None:
    k = 0
    for i in range(len(axes)):
        for j in range(i + 1, len(axes)):
            angle = math.atan2(axes[j, i], axes[i, i])
            nearest = angle + math.pi * np.rint((RADIANS * near[k] - angle) / math.pi)
            angle = nearest if abs(nearest) < _FARTHEST else angle
            _turn(axes, i, j, angle)
            out[k], k = angle / RADIANS, k + 1


def angles_of(rotation: Floats, near: Floats | None = None) -> Floats:
    """Undo one turn after another. Half a turn only flips axes, so each can be `near` a number."""
    out = np.full(len(rotation) * (len(rotation) - 1) // 2, np.nan)
    _unwind(np.array(rotation, order="C"), out if near is None else near, out)
    return out


@compiled
def _wind(sp: Floats, axes: Floats, planes: Floats, slopes: Floats, matrix: Floats) -> None:
    """Write Rᵀ, the plane of each turn as ṘRᵀ, and R·diag(λ)·Rᵀ with its derivatives in log sp."""
    width, k = len(axes), 0
    for a in range(width):
        axes[a, a] = 1.0
    for i in range(width):
        for j in range(i + 1, width):
            _turn(axes, i, j, RADIANS * math.log(sp[width + k]))
            for a in range(width):
                for b in range(width):
                    planes[k, a, b] = RADIANS * (axes[j, a] * axes[i, b] - axes[i, a] * axes[j, b])
            k += 1
    for i in range(width):
        for a in range(width):
            for b in range(width):
                slopes[i, a, b] = sp[i] * axes[i, a] * axes[i, b]
                matrix[a, b] += slopes[i, a, b]
    for k in range(len(planes)):
        for a in range(width):
            for b in range(width):
                for c in range(width):
                    product = planes[k, a, c] * matrix[c, b]
                    slopes[width + k, a, b] += product
                    slopes[width + k, b, a] += product


class Rotated:
    """The `matrix` R·diag(λ)·Rᵀ with its `slopes`, where `sp` holds λ and then the angles."""

    def __init__(self, width: int, sp: Floats) -> None:
        room = np.zeros((2 * len(sp) - width + 2, width, width))
        self.values, self.rotation, self.matrix = sp[:width], room[0].T, room[1]
        self.slopes, self._planes = room[2 : 2 + len(sp)], room[2 + len(sp) :]
        _wind(sp, room[0], self._planes, self.slopes, self.matrix)

    def turns(self) -> Floats:
        """Return each RᵀṘ, where the dot is a derivative in an angle."""
        return self.rotation.T @ self._planes @ self.rotation
