"""The penalty of correlated effects, and its derivatives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.design.couplings import Coupling, Entries
from gsmfit.linalg.interface import Links

_RADIANS = 0.25  # to a unit of an angle's free number, so that no step is a quarter turn
_FARTHEST = 3.5  # radians, which is within the range of a correlation's free number


def _turn(axes: list[list[float]], i: int, j: int, angle: float) -> None:
    cos, sin, pairs = math.cos(angle), math.sin(angle), list(zip(axes[i], axes[j], strict=True))
    axes[i] = [cos * a + sin * b for a, b in pairs]
    axes[j] = [cos * b - sin * a for a, b in pairs]


def _angles_of(rotation: Floats, near: Floats | None = None) -> Floats:
    """Undo one turn after another. Half a turn only flips axes, so each can be `near` a number."""
    axes, angles = rotation.tolist(), list[float]()
    for k, (i, j) in enumerate(combinations(range(len(axes)), 2)):
        angle = math.atan2(axes[j][i], axes[i][i])
        if near is not None:
            nearest = angle + math.pi * round((_RADIANS * near[k] - angle) / math.pi)
            angle = nearest if abs(nearest) < _FARTHEST else angle
        _turn(axes, i, j, angle)
        angles.append(angle / _RADIANS)
    return np.array(angles)


class _Precision:
    """Σ⁻¹ = R·diag(λ)·Rᵀ at one `sp`. R is a product of turns, one for each pair of effects."""

    def __init__(self, width: int, sp: Floats) -> None:
        axes, self._planes = np.eye(width).tolist(), []
        for (i, j), number in zip(combinations(range(width), 2), sp[width:].tolist(), strict=True):
            _turn(axes, i, j, _RADIANS * math.log(number))
            self._planes.append((axes[i], axes[j]))
        self.values, self.rotation = sp[:width], np.array(axes).T
        self.matrix = self.rotation * self.values @ self.rotation.T

    @cached_property
    def turns(self) -> Floats:
        """Each RᵀṘ, where the dot is a derivative in an angle."""
        planes = np.reshape(self._planes, (-1, 2, len(self.values))) @ self.rotation
        outer = planes[:, 1, :, None] * planes[:, 0, None, :]
        return _RADIANS * (outer - outer.transpose(0, 2, 1))

    def slopes_on_axes(self, values: Floats, sign: float) -> Floats:
        """Return the derivatives, on the axes R, of a matrix whose eigenvalues go as λ or 1/λ."""
        out = np.zeros((len(values) + len(self.turns), *self.matrix.shape))
        out.reshape(-1)[: len(values) ** 3 : len(values) ** 2 + len(values) + 1] = sign * values
        out[len(values) :] = self.turns * (values - values[:, None])
        return out

    @cached_property
    def slopes(self) -> Floats:
        """Each derivative of Σ⁻¹."""
        return self.rotation @ self.slopes_on_axes(self.values, 1.0) @ self.rotation.T


@lru_cache(maxsize=16)
def _precision(width: int, sp: bytes) -> _Precision:
    """One point of a search asks for the same many times."""
    return _Precision(width, np.frombuffer(sp))


@dataclass(frozen=True, eq=False)
class ByLevel(Coupling):
    """I ⊗ Σ⁻¹ for `count` effects to a level, with Σ⁻¹ = R·diag(λ)·Rᵀ.

    The rest are the angles of the rotation R. So a singular Σ is an ordinary infinite λ.
    """

    width: int

    @property
    def count(self) -> int:
        return self.width

    @property
    def correlation_starts(self) -> Floats:
        return np.ones(self.width * (self.width - 1) // 2)

    def for_tests(self, sp: Floats) -> list[Floats]:
        return [np.append(np.full(self.width, sp[: self.width].min()), self.correlation_starts)]

    @cached_property
    def _below(self) -> tuple[Ints, Ints]:
        rows, columns = np.nonzero(np.tri(self.width, k=-1))
        return rows, columns

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        return np.triu_indices(self.width, 1)

    def _at(self, sp: Floats) -> _Precision:
        return _precision(self.width, np.asarray(sp, float).tobytes())

    def rotation(self, sp: Floats) -> Floats:
        return self._at(sp).rotation.copy()

    def root(self, sp: Floats) -> Floats:
        """Return G with GGᵀ = Σ."""
        return self._at(sp).rotation / np.sqrt(sp[: self.width])

    def sp_of(self, covariance: Floats) -> Floats:
        """Return the λ and the angles of a Σ."""
        values, axes = np.linalg.eigh(covariance)
        precisions = 1 / np.maximum(values, 1e-10 * values[-1])
        return np.concatenate([precisions, np.exp(_angles_of(axes))])

    def angles_by_turn(self, sp: Floats) -> Floats:
        """Return how the angles follow a turn in the plane of each pair of the present axes."""
        first, second = self._pairs
        return np.linalg.pinv(self._at(sp).turns[:, second, first].T / _RADIANS)

    def turned(self, sp: Floats, turns: Floats) -> Floats:
        """Return the logs that stand for the angles after such turns, by Cayley's rotation."""
        half, identity = np.zeros((self.width,) * 2), np.eye(self.width)
        half.T[self._pairs] = _RADIANS * turns / 2
        turn = np.linalg.solve(identity - half + half.T, identity + half - half.T)
        return _angles_of(self._at(sp).rotation @ turn, np.log(sp[self.width :]))

    def links(self, size: int) -> Links:
        firsts = np.arange(0, size, self.width)[:, None]
        rows, columns = ((firsts + own).ravel() for own in self._below)
        return Links(rows, columns, np.empty((size, 0)))

    def entries(self, size: int, sp: Floats, by: int | None = None) -> Entries:
        matrix = self._at(sp).matrix if by is None else self._at(sp).slopes[by]
        parts = matrix.diagonal(), matrix[self._below]
        return Entries(*(own[None].repeat(size // self.width, 0).ravel() for own in parts))

    def logdet(self, size: int, sp: Floats) -> tuple[float, Floats]:
        slopes = size / self.width * (np.arange(len(sp)) < self.width)
        return float(slopes @ np.log(sp)), slopes

    def _summed(self, inverse: Entries) -> Floats:
        """Return the sum of the levels' own blocks."""
        ones = np.ones(len(inverse.diagonal) // self.width)
        out = np.diag(ones @ inverse.diagonal.reshape(len(ones), -1))
        out[self._below] = out.T[self._below] = ones @ inverse.values.reshape(len(ones), -1)
        return out

    def traces(self, sp: Floats, inverse: Entries) -> Floats:
        return self._at(sp).slopes.reshape(len(sp), -1) @ self._summed(inverse).ravel()

    def pulls(self, sp: Floats, links: Links, beta: Floats) -> Floats:
        slopes = self._at(sp).slopes.transpose(1, 2, 0).reshape(self.width, -1)
        return (beta.reshape(-1, self.width) @ slopes).reshape(len(beta), len(sp))

    def _slope_on_axes(self, sp: Floats, inverse: Entries, beta: Floats) -> Floats:
        at = self._at(sp)
        effects = beta.reshape(-1, self.width) @ at.rotation
        squares = at.rotation.T @ self._summed(inverse) @ at.rotation + effects.T @ effects
        return (squares * at.values - len(effects) * np.eye(self.width)) * at.values[:, None] / 2

    def covariance_slope(self, sp: Floats, inverse: Entries, beta: Floats) -> Floats:
        """Return the gradient of the marginal likelihood in the entries of Σ."""
        rotation = self._at(sp).rotation
        return rotation @ self._slope_on_axes(sp, inverse, beta) @ rotation.T

    def own_information(self, sp: Floats, inverse: Entries, beta: Floats) -> Floats:
        """Return the negative Hessian in log `sp`, but for its term −½(Ṡβ)ᵀV(Ṡβ).

        In the entries of Σ that is taken to be the average information (Gilmour, Thompson and
        Cullis 1995), which needs no trace. The bend of Σ, in a step by `turned`, is exact. It
        rules where Σ is singular.
        """
        at, width = self._at(sp), self.width
        slope, moves = (
            self._slope_on_axes(sp, inverse, beta),
            at.slopes_on_axes(1 / at.values, -1.0),
        )
        pulled = beta.reshape(-1, width) @ at.rotation * at.values
        weighted = (at.values[:, None] * moves @ (pulled.T @ pulled)).reshape(len(sp), -1)
        moves = moves.reshape(len(sp), -1)
        bends = np.zeros((len(sp), len(sp)))
        bends[width:] = (slope @ at.turns - at.turns @ slope).reshape(-1, width**2) @ moves.T
        bends[width:, width:] /= 2
        bends = bends + bends.T
        bends[:width, :width] = np.diag(slope.diagonal() / at.values)
        return weighted @ moves.T / 2 - bends
