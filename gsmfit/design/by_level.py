"""The penalty of correlated effects, and its derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.design.couplings import Coupling, Entries
from gsmfit.design.rotations import RADIANS, Rotated, angles_of
from gsmfit.linalg.dense import eigh
from gsmfit.linalg.interface import Links


@lru_cache(maxsize=16)
def _precision(width: int, sp: bytes) -> Rotated:
    """One point of a search asks for the same many times."""
    return Rotated(width, np.frombuffer(sp).copy())


@lru_cache(maxsize=4)
def _tiled(width: int, size: int) -> tuple[Ints, Ints]:
    """Return where in one level's block the diagonal and the links of all the levels lie."""
    places = np.arange(width**2, dtype=np.uint8).reshape(width, width)
    below = places[np.tri(width, k=-1, dtype=bool)]
    return np.tile(places.diagonal(), size // width), np.tile(below, size // width)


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

    def for_tests(self, sp: Floats, tested: Bools) -> list[Floats]:
        if (tested := tested[: self.width]).all():
            return [np.append(np.full(self.width, sp[: self.width].min()), self.correlation_starts)]
        root = self.root(sp)
        others = root * ~tested[:, None]
        largest = np.linalg.norm(root[tested], 2) ** 2
        return [self.sp_of(others @ others.T + np.diag(tested * largest))]

    @cached_property
    def _below(self) -> tuple[Ints, Ints]:
        rows, columns = np.nonzero(np.tri(self.width, k=-1))
        return rows, columns

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        return np.triu_indices(self.width, 1)

    def _at(self, sp: Floats) -> Rotated:
        return _precision(self.width, np.asarray(sp, float).tobytes())

    def rotation(self, sp: Floats) -> Floats:
        return self._at(sp).rotation.copy()

    def root(self, sp: Floats) -> Floats:
        """Return G with GGᵀ = Σ."""
        return self._at(sp).rotation / np.sqrt(sp[: self.width])

    def sp_of(self, covariance: Floats) -> Floats:
        """Return the λ and the angles of a Σ."""
        values, axes = eigh(covariance)
        precisions = 1 / np.maximum(values, 1e-10 * values[-1])
        return np.concatenate([precisions, np.exp(angles_of(axes))])

    def sp_by_moments(self, sp: Floats, inverse: Entries, beta: Floats) -> Floats:
        """Return the step of the EM algorithm, with each axis in the place of the nearest one."""
        effects, rotation = beta.reshape(-1, self.width), self._at(sp).rotation
        values, axes = eigh((self._summed(inverse) + effects.T @ effects) / len(effects))
        likeness, order = np.abs(rotation.T @ axes), list[int]()
        for row in likeness:
            row[order] = -1.0
            order.append(int(row.argmax()))
        angles = angles_of(axes[:, order], np.log(sp[self.width :]))
        return np.append(1 / values[order], np.exp(angles))

    def _turns_by_angle(self, sp: Floats) -> Floats:
        first, second = self._pairs
        return self._at(sp).turns()[:, second, first].T / RADIANS

    def idle_moves(self, sp: Floats, vanished: Bools) -> Floats:
        """Return, as rows in log `sp`, the λ of the vanished axes and the turns among those."""
        first, second = self._pairs
        turns = self._turns_by_angle(sp)[vanished[first] & vanished[second]]
        return np.vstack([np.eye(len(sp))[vanished], np.pad(turns, [(0, 0), (self.width, 0)])])

    def angles_by_turn(self, sp: Floats) -> Floats:
        """Return how the angles follow a turn in the plane of each pair of the present axes."""
        by_angle = self._turns_by_angle(sp)
        # At a quarter turn two angles do the same, and the ridge shares the step between them.
        return np.linalg.solve(by_angle.T @ by_angle + 1e-14 * np.eye(len(by_angle)), by_angle.T)

    def turned(self, sp: Floats, turns: Floats) -> Floats:
        """Return the logs that stand for the angles after such turns, by Cayley's rotation."""
        half, identity = np.zeros((self.width,) * 2), np.eye(self.width)
        half.T[self._pairs] = RADIANS * turns / 2
        turn = np.linalg.solve(identity - half + half.T, identity + half - half.T)
        return angles_of(self._at(sp).rotation @ turn, np.log(sp[self.width :]))

    def links(self, size: int) -> Links:
        firsts = np.arange(0, size, self.width)[:, None]
        rows, columns = ((firsts + own).ravel() for own in self._below)
        return Links(rows, columns, np.empty((size, 0)))

    def entries(self, size: int, sp: Floats, by: int | None = None) -> Entries:
        matrix = self._at(sp).matrix if by is None else self._at(sp).slopes[by]
        return Entries(*(matrix.take(own) for own in _tiled(self.width, size)))

    def logdet(self, size: int, sp: Floats) -> tuple[float, Floats]:
        slopes = size / self.width * (np.arange(len(sp)) < self.width)
        return float(slopes @ np.log(sp)), slopes

    def _summed(self, inverse: Entries) -> Floats:
        """Return the sum of the levels' own blocks."""
        diagonal, below = _tiled(self.width, len(inverse.diagonal))
        half = np.bincount(diagonal, inverse.diagonal) / 2
        half += np.bincount(below, inverse.values, len(half))
        half = half.reshape(self.width, -1)
        return half + half.T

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
        at, width, slope = self._at(sp), self.width, self._slope_on_axes(sp, inverse, beta)
        turns, variances, moves = at.turns(), 1 / at.values, np.zeros(at.slopes.shape)
        moves.reshape(-1)[: width**3 : width**2 + width + 1] = -variances  # those of Σ, on its axes
        moves[width:] = turns * (variances - variances[:, None])
        pulled = beta.reshape(-1, width) @ at.rotation * at.values
        weighted = (at.values[:, None] * moves @ (pulled.T @ pulled)).reshape(len(sp), -1)
        flat = moves.reshape(len(sp), -1)
        bends = np.zeros((len(sp), len(sp)))
        bends[width:] = (slope @ turns - turns @ slope).reshape(-1, width**2) @ flat.T
        bends[width:, width:] /= 2
        bends = bends + bends.T
        bends[:width, :width] = np.diag(slope.diagonal() / at.values)
        return weighted @ flat.T / 2 - bends
