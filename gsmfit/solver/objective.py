"""What the mode maximizes, and Newton's step for it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.likelihood.interface import Likelihood, Point
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.factor import ridged, try_factorize
from gsmfit.linalg.interface import Factor, Symmetric
from gsmfit.linalg.psd import nearest_psd
from gsmfit.solver.curvature import sizes_of

FLAT = 1e-3  # a slope and a curvature, per natural unit, below which a constant has run off
_LONGEST_STEP = 2.0  # natural units


def shape_constants(likelihood: Likelihood) -> Ints:
    """Return the positions in x of the constants other than the dispersion."""
    positions = np.arange(likelihood.n_constants)
    if likelihood.dispersion is not None:
        positions = np.delete(positions, likelihood.dispersion[0])
    return likelihood.n_coef + positions


@dataclass(frozen=True)
class Objective:
    """The penalized log-likelihood ℓ − ½βᵀS_λβ, with the dispersion held fixed.

    Each other constant θ solves ∂ℓ/∂θ + `tilt` = 0, where the tilt −½·tr(V·∂H/∂θ) was measured
    at `anchor`. It is no guide far from there, so it fades over one natural unit.
    """

    likelihood: Likelihood
    shift: Floats
    tilt: Floats
    anchor: Floats

    @classmethod
    def untilted(cls, likelihood: Likelihood, shift: Floats, point: Point) -> Objective:
        return cls(likelihood, shift, np.zeros(len(shape_constants(likelihood))), point.x)

    @cached_property
    def shapes(self) -> Ints:
        return shape_constants(self.likelihood)

    @cached_property
    def units(self) -> Floats:
        return self.likelihood.constant_scales[self.shapes - len(self.shift)]

    @property
    def fading(self) -> Floats:
        return np.abs(self.tilt) / self.units

    def value(self, point: Point) -> float:
        if not point.is_finite:
            return -np.inf
        beta, moved = point.x[: len(self.shift)], (point.x - self.anchor)[self.shapes]
        return float(
            point.value - self.shift @ beta**2 / 2 + (self.tilt - self.fading * moved / 2) @ moved
        )

    def gradient(self, point: Point) -> Floats:
        size, shapes = len(self.shift), self.shapes
        out = np.zeros(len(point.x))
        out[:size] = point.gradient[:size] - self.shift * point.x[:size]
        out[shapes] = (
            point.gradient[shapes] + self.tilt - self.fading * (point.x - self.anchor)[shapes]
        )
        return out


def projected(matrix: Symmetric, shift: Floats) -> tuple[Symmetric, Factor]:
    """Return the nearest positive semi-definite matrix, and the factor of its penalized form."""
    if isinstance(matrix, BlockMatrix):  # a low-rank update is semi-definite by construction
        matrix = nearest_psd(matrix, shift)
    return ridged(matrix, shift, sizes_of(matrix))


def _uphill(matrix: Symmetric, shift: Floats) -> tuple[Symmetric, Factor]:
    """Return the matrix, with any negative curvature that the penalty leaves made positive."""
    factor = try_factorize(matrix, shift)
    if factor is not None:
        return matrix, factor
    if isinstance(matrix, BlockMatrix):
        whole = nearest_psd(matrix.plus_diagonal(shift), 0 * shift, reflect=True)
        matrix = whole.plus_diagonal(-shift)
    return ridged(matrix, shift, sizes_of(matrix))


class Newton:
    """Solves with the penalized Hessian in β and the constants, made safe to step by."""

    def __init__(
        self, objective: Objective, point: Point, matrix: Symmetric, factor: Factor | None = None
    ) -> None:
        assert point.border is not None
        self.size, self.shapes = len(objective.shift), objective.shapes
        self.matrix, self.factor = (matrix, factor) if factor else _uphill(matrix, objective.shift)
        border = point.border[:, self.shapes - self.size]
        self.cross = border[: self.size]
        self.solved = self.factor.solve(self.cross)
        explained = self.cross.T @ self.solved
        gradient = objective.gradient(point)
        slope = gradient[self.shapes] - self.solved.T @ gradient[: self.size]
        schur = border[self.shapes] + np.diag(objective.fading) - explained
        self.schur, self._inverse, self.flat = _safeguard(schur, slope, objective.units)
        self.corner = self.schur + explained

    def solve(self, gradient: Floats) -> Floats:
        step = np.zeros(len(gradient))
        own = gradient[: self.size]
        step[self.shapes] = self._inverse @ (gradient[self.shapes] - self.solved.T @ own)
        step[: self.size] = self.factor.solve(own) - self.solved @ step[self.shapes]
        return step


def _safeguard(schur: Floats, slope: Floats, units: Floats) -> tuple[Floats, Floats, Bools]:
    """Return a positive definite curvature for the constants, its inverse, and which are flat.

    It keeps each step short, and holds still a direction in which the likelihood has levelled
    off, as when ν tends to infinity.
    """
    if not len(slope):
        return schur, schur, np.zeros(0, bool)
    scale = np.outer(units, units)
    values, vectors = np.linalg.eigh(schur * scale)
    slopes = np.abs(vectors.T @ (slope * units))
    level = (values < FLAT) & (values > -FLAT / 100) & (slopes < FLAT)
    values = np.where(level, 1e6, np.maximum(np.abs(values), slopes / _LONGEST_STEP))
    return (
        (vectors * values) @ vectors.T / scale,
        (vectors / values) @ vectors.T * scale,
        vectors**2 @ level > 0.1,
    )
