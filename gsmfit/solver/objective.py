"""The penalized log-likelihood, which the mode maximizes, and Newton's step for it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.likelihood.interface import Likelihood, Point
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.factor import ridged, sizes_of, try_factorize
from gsmfit.linalg.interface import Factorization, Symmetric
from gsmfit.linalg.psd import nearest_psd
from gsmfit.linalg.shift import Shift

FLAT = 1e-3  # a slope and a curvature, per natural unit, below which a constant has run off
_LONGEST_STEP = 2.0  # natural units, over which a constant's curvature is no guide


def shape_constants(likelihood: Likelihood) -> Ints:
    """Return the positions in x of the shapes."""
    positions = np.arange(likelihood.n_constants)
    if likelihood.dispersion is not None:
        positions = np.delete(positions, likelihood.dispersion[0])
    return likelihood.n_coef + positions


@dataclass(frozen=True)
class Objective:
    """The paper's L_λ = ℓ − ½βᵀS_λβ, in β and the shapes, with the dispersion held fixed.

    A shape θ maximizes the marginal likelihood, so it solves ∂ℓ/∂θ + `determinant_slope` = 0,
    where that slope −½·tr(V·∂H/∂θ) was measured at `anchor`. It is no guide far from there, so a
    quadratic `restraint` cancels it over one natural unit.
    """

    likelihood: Likelihood
    s_lambda: Shift
    determinant_slope: Floats
    anchor: Floats

    @classmethod
    def plain(cls, likelihood: Likelihood, s_lambda: Shift, point: Point) -> Objective:
        return cls(likelihood, s_lambda, np.zeros(len(shape_constants(likelihood))), point.x)

    @cached_property
    def shapes(self) -> Ints:
        return shape_constants(self.likelihood)

    @cached_property
    def units(self) -> Floats:
        return self.likelihood.constant_scales[self.shapes - len(self.s_lambda)]

    @property
    def restraint(self) -> Floats:
        return np.abs(self.determinant_slope) / self.units

    def value(self, point: Point) -> float:
        if not point.is_finite:
            return -np.inf
        beta, moved = point.x[: len(self.s_lambda)], (point.x - self.anchor)[self.shapes]
        return float(
            point.value
            - self.s_lambda.form(beta) / 2
            + (self.determinant_slope - self.restraint * moved / 2) @ moved
        )

    def gradient(self, point: Point) -> Floats:
        size, shapes = len(self.s_lambda), self.shapes
        out = np.zeros(len(point.x))
        out[:size] = point.gradient[:size] - self.s_lambda @ point.x[:size]
        out[shapes] = (
            point.gradient[shapes]
            + self.determinant_slope
            - self.restraint * (point.x - self.anchor)[shapes]
        )
        return out


def projected(matrix: Symmetric, s_lambda: Shift) -> tuple[Symmetric, Factorization]:
    """Return the nearest positive semi-definite matrix, and the factor of its penalized form."""
    if isinstance(matrix, BlockMatrix):  # a low-rank update is semi-definite by construction
        matrix = nearest_psd(matrix, s_lambda.diagonal)
    return ridged(matrix, s_lambda, sizes_of(matrix))


def _uphill(matrix: Symmetric, s_lambda: Shift) -> tuple[Symmetric, Factorization]:
    """Return the matrix, with any negative curvature that the penalty leaves made positive."""
    factor = try_factorize(matrix, s_lambda)
    if factor is not None:
        return matrix, factor
    if isinstance(matrix, BlockMatrix):
        diagonal = s_lambda.diagonal
        whole = nearest_psd(matrix.plus_diagonal(diagonal), 0 * diagonal, reflect=True)
        matrix = whole.plus_diagonal(-diagonal)
    return ridged(matrix, s_lambda, sizes_of(matrix))


class NewtonSystem:
    """Solves with the penalized Hessian in β and the constants, made safe to step by.

    `cross` is its block in β and the shapes, `corner` that in the shapes alone, and `schur` what is
    left of the corner once β is eliminated.
    """

    def __init__(
        self,
        objective: Objective,
        point: Point,
        matrix: Symmetric,
        factor: Factorization | None = None,
    ) -> None:
        assert point.theta_columns is not None
        self.size, self.shapes = len(objective.s_lambda), objective.shapes
        self.matrix, self.factor = (
            (matrix, factor) if factor else _uphill(matrix, objective.s_lambda)
        )
        theta_columns = point.theta_columns[:, self.shapes - self.size]
        self.cross = theta_columns[: self.size]
        self.solved = self.factor.solve(self.cross)
        explained = self.cross.T @ self.solved
        gradient = objective.gradient(point)
        slope = gradient[self.shapes] - self.solved.T @ gradient[: self.size]
        schur = theta_columns[self.shapes] + np.diag(objective.restraint) - explained
        self.schur, self._inverse, self.flat = _definite_in_shapes(schur, slope, objective.units)
        self.corner = self.schur + explained

    def solve(self, gradient: Floats) -> Floats:
        step = np.zeros(len(gradient))
        own = gradient[: self.size]
        step[self.shapes] = self._inverse @ (gradient[self.shapes] - self.solved.T @ own)
        step[: self.size] = self.factor.solve(own) - self.solved @ step[self.shapes]
        return step


def _definite_in_shapes(
    schur: Floats, slope: Floats, units: Floats
) -> tuple[Floats, Floats, Bools]:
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
