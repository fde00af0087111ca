"""The covariance of a level's effects, as a function of a few constants."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.design.by_level import ByLevel
from gsmfit.design.penalty import Penalty

_STEP = 1e-4  # of an angle's free number, for differences of the root, which is linear in the rest


class Root(NamedTuple):
    """A matrix L with LLᵀ the covariance, and its first and second derivatives in the constants."""

    matrix: Floats
    slopes: Floats
    bends: Floats


@dataclass(frozen=True, eq=False)
class LevelPrior:
    """The share of a penalty that acts on one level, whose λ stand at `places` among them all.

    Each free λ gives way to the constant 1/√λ, a standard deviation. It may take either sign, so
    that zero is an ordinary point. Each free angle gives way to its logarithm.
    """

    places: Ints
    fixed: Floats
    is_angle: Bools
    diagonals: Floats  # (effect, λ)
    blocks: tuple[tuple[ByLevel, Ints, Ints], ...]  # each with its effects and its λ

    @classmethod
    def of(cls, penalty: Penalty, first: int, width: int) -> LevelPrior:
        """The first level's coefficients begin at `first`."""
        rows = penalty.diagonals[first : first + width]
        places, blocks = np.flatnonzero(rows.any(axis=0)), []
        for coupling, indices, among_all in penalty.blocks:
            if among_all[0] in places:
                assert isinstance(coupling, ByLevel)
                effects = indices[: coupling.width] - first
                blocks.append((coupling, effects, np.searchsorted(places, among_all)))
        diagonals = (rows * ~penalty.coupled)[:, places]
        return cls(
            places, penalty.fixed[places], penalty.is_correlation[places], diagonals, tuple(blocks)
        )

    @cached_property
    def free(self) -> Bools:
        return np.isnan(self.fixed)

    @property
    def n_effects(self) -> int:
        return len(self.diagonals)

    @cached_property
    def is_sd(self) -> Bools:
        """Which constants are standard deviations."""
        return ~self.is_angle[self.free]

    def constants(self, sp: Floats) -> Floats:
        """Return them for the values of the whole model's λ."""
        return self._from_sp(sp[self.places])[self.free]

    def sp(self, constants: Floats) -> Floats:
        """Return the λ at `places`."""
        out = self.fixed.copy()
        out[self.free] = np.where(self.is_sd, constants**-2.0, np.exp(constants * ~self.is_sd))
        return out

    def log_sp_slopes(self, constants: Floats) -> Floats:
        return np.where(self.is_sd, -2 / constants, 1.0)

    def _from_sp(self, sp: Floats) -> Floats:
        return np.where(self.is_angle, np.log(sp), sp**-0.5)

    @cached_property
    def _fixed_constants(self) -> Floats:
        return self._from_sp(self.fixed)

    @cached_property
    def _weights(self) -> Floats:
        own = self.diagonals
        return np.divide(1, np.sqrt(own), where=own > 0, out=0 * own)

    def _values(self, constants: Floats) -> Floats:
        values = self._fixed_constants.copy()
        values[self.free] = constants
        return values

    def _linear(self, values: Floats) -> Floats:
        """Return the slopes of the root in the standard deviations, in which it is linear."""
        out = self._weights.T[:, :, None] * np.eye(self.n_effects)
        for coupling, effects, places in self.blocks:
            rotation = coupling.rotation(np.exp(values[places] * self.is_angle[places]))
            out[places[: coupling.width, None], effects, effects[:, None]] = rotation.T
        return out

    def slopes(self, constants: Floats) -> Floats:
        """Return the first derivatives of the root: in the angles by differences."""
        values = self._values(constants)
        out = self._linear(values)
        for c in np.flatnonzero(self.is_angle & self.free):
            step = _STEP * (np.arange(len(values)) == c)
            change = self._linear(values + step) - self._linear(values - step)
            out[c] = change.transpose(1, 2, 0) @ values / (2 * _STEP)
        return out[self.free]

    def root(self, constants: Floats) -> Root:
        values, slopes = self._values(constants), self.slopes(constants)
        bends = np.zeros((len(constants), *slopes.shape))
        for c in np.flatnonzero(~self.is_sd):
            step = _STEP * (np.arange(len(constants)) == c)
            change = self.slopes(constants + step) - self.slopes(constants - step)
            bends[c] = bends[:, c] = change / (2 * _STEP)
        return Root(self._linear(values).transpose(1, 2, 0) @ values, slopes, bends)
