"""The penalized log-likelihood, which the mode maximizes, and Newton's step for it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.likelihood.interface import Likelihood, Point
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.dense import eigh
from gsmfit.linalg.factor import ridged, sizes_of, try_factorize
from gsmfit.linalg.interface import Factorization, Symmetric
from gsmfit.linalg.psd import nearest_psd
from gsmfit.linalg.shift import Shift
from gsmfit.solver.hyperparameters import nuisance_positions

FLAT = 1e-3  # a slope and a curvature, per natural unit, below which a constant has run off
_LONGEST_STEP = 2.0  # natural units, over which a constant's curvature is no guide


@dataclass(frozen=True)
class Objective:
    """The paper's L_λ = ℓ − ½βᵀS_λβ, in β and the nuisance parameters, at a fixed dispersion.

    What maximizes the marginal likelihood also feels the slope of −½·log|H + S_λ|. That is the
    `tilt` of the nuisance parameters, and with the ML criterion the `coef_tilt` of the unpenalized
    coefficients. It was measured at `origin`, and is no guide far from there. So a quadratic
    `restraint` cancels the first over one natural unit, and the second fades over `coef_units`.
    """

    likelihood: Likelihood
    s_lambda: Shift
    origin: Floats
    nuisance: Ints  # their positions in x
    units: Floats  # and their natural units
    tilt: Floats
    restraint: Floats
    coef_tilt: Floats | None = None
    coef_units: Floats | float = 1.0

    @classmethod
    def plain(cls, likelihood: Likelihood, s_lambda: Shift, point: Point) -> Objective:
        nuisance = nuisance_positions(likelihood)
        units, zeros = point.scales[nuisance - len(point.x)], np.zeros(len(nuisance))
        return cls(likelihood, s_lambda, point.x, nuisance, units, zeros, zeros)

    def restrained(self, sd: float) -> Objective:
        """Hold the nuisance parameters near the origin, by a prior of so many natural units."""
        return replace(self, restraint=(sd * self.units) ** -2.0)

    def tilted(self, tilt: Floats) -> Objective:
        return replace(self, tilt=tilt, restraint=np.abs(tilt) / self.units)

    def _faded(self, beta: Floats) -> Floats:
        return np.tanh((beta - self.origin[: len(beta)]) / self.coef_units)

    def value(self, point: Point) -> float:
        if not point.is_finite:
            return -np.inf
        beta = point.x[: len(self.s_lambda)]
        value = point.value - self.s_lambda.form(beta) / 2
        if len(self.nuisance):
            moved = (point.x - self.origin)[self.nuisance]
            value += (self.tilt - self.restraint * moved / 2) @ moved
        if self.coef_tilt is not None:
            value += float(self.coef_tilt @ (self.coef_units * self._faded(beta)))
        return float(value)

    def gradient(self, point: Point) -> Floats:
        size, nuisance = len(self.s_lambda), self.nuisance
        out = np.zeros(len(point.x))
        out[:size] = point.gradient[:size] - self.s_lambda @ point.x[:size]
        if len(nuisance):
            moved = (point.x - self.origin)[nuisance]
            out[nuisance] = point.gradient[nuisance] + self.tilt - self.restraint * moved
        if self.coef_tilt is not None:
            out[:size] += self.coef_tilt * (1 - self._faded(point.x[:size]) ** 2)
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

    `cross` is its block in β and the nuisance parameters, `corner` that in the latter alone, and
    `schur` what is left of the corner once β is eliminated.
    """

    def __init__(
        self,
        objective: Objective,
        point: Point,
        matrix: Symmetric,
        factor: Factorization | None = None,
    ) -> None:
        assert point.theta_columns is not None
        self.size, self.nuisance = len(objective.s_lambda), objective.nuisance
        self.matrix, self.factor = (
            (matrix, factor) if factor else _uphill(matrix, objective.s_lambda)
        )
        theta_columns = point.theta_columns[:, self.nuisance - self.size]
        self.cross = self.solved = theta_columns[: self.size]
        self.schur = self.corner = self._inverse = np.empty((0, 0))
        self.flat = np.zeros(0, bool)
        if len(self.nuisance):
            self._eliminate(objective, point, theta_columns[self.nuisance])

    def _eliminate(self, objective: Objective, point: Point, corner: Floats) -> None:
        self.solved = self.factor.solve(self.cross)
        explained, gradient = self.cross.T @ self.solved, objective.gradient(point)
        slope = gradient[self.nuisance] - self.solved.T @ gradient[: self.size]
        schur = corner + np.diag(objective.restraint) - explained
        self.schur, self._inverse, self.flat = _made_definite(schur, slope, objective.units)
        self.corner = self.schur + explained

    def length(self, step: Floats, s_lambda: Shift) -> float:
        """Return the length of a step, in standard errors."""
        by_theta = step[self.nuisance]
        by_coef = step[: self.size] + self.solved @ by_theta
        square = by_coef @ (self.matrix @ by_coef) + s_lambda.form(by_coef)
        return float(np.sqrt(abs(square + by_theta @ self.schur @ by_theta)))

    def solve(self, gradient: Floats) -> Floats:
        step, by_coef = np.zeros(gradient.shape), gradient[: self.size]
        step[: self.size] = self.factor.solve(by_coef)
        if len(self.nuisance):
            step[self.nuisance] = self._inverse @ (
                gradient[self.nuisance] - self.solved.T @ by_coef
            )
            step[: self.size] -= self.solved @ step[self.nuisance]
        return step


def _made_definite(schur: Floats, slope: Floats, units: Floats) -> tuple[Floats, Floats, Bools]:
    """Return a positive definite curvature for the constants, its inverse, and which are flat.

    It keeps each step short, and holds still a direction in which the likelihood has levelled
    off, as when ν tends to infinity.
    """
    scale = np.outer(units, units)
    values, vectors = eigh(schur * scale)
    slopes = np.abs(vectors.T @ (slope * units))
    level = (values < FLAT) & (values > -FLAT / 100) & (slopes < FLAT)
    values = np.where(level, 1e6, np.maximum(np.abs(values), slopes / _LONGEST_STEP))
    return (
        (vectors * values) @ vectors.T / scale,
        (vectors / values) @ vectors.T * scale,
        vectors**2 @ level > 0.1,
    )
