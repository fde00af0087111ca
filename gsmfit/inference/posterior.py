"""The Gaussian approximation to the posterior of the coefficients and the constants."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.bands import critical_value
from gsmfit.design.penalty import Penalty
from gsmfit.inference.cone import Cone
from gsmfit.likelihood.sites import SiteMethod
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.bordered import BorderedFactor
from gsmfit.linalg.dense import DenseFactor, unit_vectors
from gsmfit.linalg.factor import ridged, sizes_of
from gsmfit.linalg.interface import Factorization, Symmetric
from gsmfit.linalg.shift import Shift
from gsmfit.solver.state import State
from gsmfit.solver.surrogate import Surrogate

MOST_DENSE_ENTRIES = 30_000_000


def _inverse(matrix: Floats) -> Floats:
    """Invert in a way that survives the nearly singular matrix of a fit that went wrong."""
    scales = np.outer(*[matrix.diagonal() ** -0.5] * 2)
    values, vectors = np.linalg.eigh(matrix * scales)
    return (vectors / np.maximum(values, 1e-14)) @ vectors.T * scales


def _root(covariance: Floats) -> Floats:
    sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return sd[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def _constants_covariance(surrogate: Surrogate, count: int) -> Floats:
    nuisance, schur = surrogate.newton.nuisance - surrogate.size, surrogate.newton.schur
    precision = np.zeros((count, count))
    if not count:
        return precision
    precision[np.ix_(nuisance, nuisance)] = schur
    if surrogate.dispersion is not None:
        j, power = surrogate.dispersion
        precision[j, j] = max(surrogate.half_df, 0.5) * power**2
        # Kept within what leaves the matrix definite, which it need not be far from a mode.
        mixed = surrogate.mixed * power
        share = mixed @ _inverse(schur) @ mixed / precision[j, j]
        precision[j, nuisance] = precision[nuisance, j] = mixed / max(1.0, np.sqrt(share) / 0.99)
    return _inverse(precision)


@dataclass(frozen=True)
class Quadrature:
    """The part of the layout whose levels were integrated out, and the nodes for each effect."""

    part: int
    nodes: int


@dataclass(frozen=True, eq=False)
class Averaging:
    """How the sites were made, and what the uncertainty of λ does once they move with it.

    The outer product of `spread` is what it adds to the covariance of β, given the constants.
    `log_sp_moves` says how each free log λ follows the constants, and then the columns of `spread`.
    A fit with integrated `levels` needed no sites, and names those that suit its rows.
    """

    sites: SiteMethod
    spread: Floats
    log_sp_covariance: Floats  # of the free ones
    log_sp_moves: Floats | None = None  # which the files of earlier releases lack
    levels: Quadrature | None = None


class Correction:
    """A change to the covariance. By default it makes none."""

    def columns(self, size: int) -> Floats:
        """Return the columns whose outer product it adds to the covariance of β."""
        return np.empty((size, 0))

    def applied(self, product: Floats, posterior: Posterior, maps: Floats) -> Floats:
        """Amend the `product` of the covariance of β and θ, given λ, with some `maps`."""
        return product

    @property
    def sp(self) -> Floats | None:
        """The λ at which V is to be taken, if not at the estimates."""
        return None

    @property
    def n_clusters(self) -> int | None:
        """The number of independent units from which it estimates the errors, if it does."""
        return None

    @property
    def df(self) -> float | None:
        """The degrees of freedom that this leaves to tests."""
        return None


@dataclass(frozen=True, eq=False)
class Posterior:
    """Given the constants θ, β has covariance V = (Ĥ₊ + S_λ)⁻¹ and moves by `by_constants`·Δθ.

    The dispersion, if it is estimated, does not move β. `flat` marks constants that have run
    to a limit, and which have no variance here. An averaged fit has its `averaging`, and one with
    shape constraints their `cone`. The `corrections` that a method asks for are never saved.
    """

    coef: Floats
    theta: Floats
    hessian: Symmetric
    penalty: Penalty
    sp: Floats
    by_constants: Floats
    theta_covariance: Floats
    flat: Bools
    has_dispersion: bool
    nobs: int
    averaging: Averaging | None = None
    cone: Cone | None = None
    corrections: tuple[Correction, ...] = ()

    @classmethod
    def at(cls, state: State) -> Posterior:
        newton, likelihood = state.newton, state.problem.likelihood
        coef, theta = state.point.x[: newton.size], state.point.x[newton.size :]
        nuisance = newton.nuisance - newton.size
        by_constants, flat = np.zeros((newton.size, len(theta))), np.zeros(len(theta), bool)
        by_constants[:, nuisance], flat[nuisance] = -newton.solved, newton.flat
        posterior = cls(
            coef,
            theta,
            state.hessian,
            state.problem.penalty,
            state.sp,
            by_constants,
            _constants_covariance(state.surrogate, len(theta)),
            flat,
            likelihood.dispersion is not None,
            likelihood.nobs,
        )
        if state.surrogate.integrand.pins is None:
            vars(posterior)["factor"] = state.origin.factor
        return posterior

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def size(self) -> int:
        return len(self.coef)

    @cached_property
    def s_lambda(self) -> Shift:
        return self.penalty.total(self.sp)

    @cached_property
    def factor(self) -> Factorization:
        return self.factor_with(self.s_lambda)

    def factor_with(self, s_lambda: Shift) -> Factorization:
        return ridged(self.hessian, s_lambda, sizes_of(self.hessian))[1]

    @cached_property
    def _ahead(self) -> dict[int, tuple[float, Floats]]:
        return {}

    def variances_ahead(self, j: int) -> tuple[float, Floats]:
        """Return a short step in the λ of a diagonal penalty, and the diagonal of V after it."""
        if j not in self._ahead:
            step = 1e-6 * self.sp[j]
            ahead = self.factor_with(self.s_lambda + step * self.penalty.diagonals[:, j])
            self._ahead[j] = step, ahead.variances()
        return self._ahead[j]

    def whole_inverse(self) -> Floats:
        if isinstance(self.factor, DenseFactor | BorderedFactor):
            return self.factor.selected_inverse().corner
        return self.columns(np.arange(self.size))

    @cached_property
    def edf(self) -> Floats:
        """The diagonal of F = VĤ₊ = I − VS_λ, less the directions that a shape holds fixed."""
        out = 1 - self.s_lambda.with_inverse(self.factor)
        if self.cone is None or not self.cone.active.any():
            return out
        rows = self.cone.rows[self.cone.active]
        held = self.factor.solve(np.pad(rows.T, [(0, self.size - rows.shape[1]), (0, 0)]))
        inverse = np.linalg.pinv(rows @ held[: rows.shape[1]], 1e-11, hermitian=True)
        return out - np.sum(held @ inverse * (self.hessian @ held), axis=1)

    def at_other(self, sp: Floats) -> Posterior:
        """Return the posterior that the quadratic model gives for other smoothing parameters."""
        return replace(self, sp=sp, coef=self.coef + self.move_for(sp, self.coef)[0])

    def move_for(self, sp: Floats, coef: Floats) -> tuple[Floats, Floats, Factorization]:
        """Return how the mode `coef` moves with other λ, the slope there, and their factor."""
        s_lambda = self.penalty.total(sp)
        factor, slope = self.factor_with(s_lambda), self.s_lambda @ coef - s_lambda @ coef
        return factor.solve(slope), slope, factor

    def corrected(self, correction: Correction) -> Posterior:
        return replace(self, corrections=(*self.corrections, correction))

    @property
    def n_clusters(self) -> int | None:
        return min(filter(None, (entry.n_clusters for entry in self.corrections)), default=None)

    def with_dispersion_times(self, ratio: float, j: int, power: float) -> Posterior:
        """Return the same curves for another value of the j-th constant, the dispersion."""
        averaging = self.averaging and replace(
            self.averaging, spread=self.averaging.spread * np.sqrt(ratio)
        )
        return replace(
            self,
            theta=self.theta + np.log(ratio) / power * (np.arange(len(self.theta)) == j),
            hessian=self.hessian.scaled(1 / ratio),
            sp=self.sp / np.where(self.penalty.is_correlation, 1.0, ratio),
            averaging=averaging,
        )

    @property
    def residual_df(self) -> float | None:
        """The denominator's degrees of freedom for t and F, if any scale is estimated."""
        df = max(self.nobs - float(self.edf.sum()), 1.0) if self.has_dispersion else None
        return min(filter(None, [df, *(entry.df for entry in self.corrections)]), default=None)

    def multiplier(self, level: float) -> float:
        """Return the errors on either side of an interval for a function of the coefficients."""
        return critical_value(level, self.residual_df)

    @cached_property
    def theta_root(self) -> Floats:
        """A matrix G with GGᵀ the covariance of the constants."""
        return _root(self.theta_covariance)

    @cached_property
    def error_factor(self) -> Factorization:
        """That of the V which errors are made of."""
        others = [entry.sp for entry in self.corrections if entry.sp is not None]
        return self.factor_with(self.penalty.total(others[-1])) if others else self.factor

    @cached_property
    def _for_constants(self) -> Floats:
        """The columns, in β and then θ, whose outer product is all that θ accounts for."""
        count = len(self.theta)
        if not (self.n_clusters and count):
            return np.vstack([self.by_constants @ self.theta_root, self.theta_root])
        columns = self.covariance_times(np.eye(self.size + count, count, -self.size))
        return columns @ np.linalg.pinv(_root(columns[self.size :]), 1e-10).T

    @cached_property
    def _for_sp(self) -> Floats:
        found = [self.averaging.spread if self.averaging else np.empty((self.size, 0))]
        return np.hstack(found + [entry.columns(self.size) for entry in self.corrections])

    @cached_property
    def spread(self) -> Floats:
        """The matrix whose outer product is added to V: first for θ, and then for λ."""
        return np.hstack([self._for_constants[: self.size], self._for_sp])

    @cached_property
    def theta_steps(self) -> Floats:
        """How the constants move with each column of `spread`."""
        return np.pad(self._for_constants[self.size :], [(0, 0), (0, self._for_sp.shape[1])])

    @cached_property
    def log_sp_steps(self) -> Floats | None:
        """How every log λ moves with each column of `spread`, where that is known."""
        if self.averaging is None or self.averaging.log_sp_moves is None:
            return None
        by_constants, by_spread = np.split(self.averaging.log_sp_moves, [len(self.theta)], axis=1)
        moves, out = (
            np.hstack([by_constants @ self.theta_steps[:, : len(self.theta)], by_spread]),
            np.zeros((len(self.sp), self.spread.shape[1])),
        )
        out[self.penalty.free, : moves.shape[1]] = moves
        return out

    def variances(self) -> Floats:
        return self.error_factor.variances() + np.square(self.spread).sum(axis=1)

    def fits_densely(self, columns: int) -> bool:
        return self.size * columns <= MOST_DENSE_ENTRIES

    def columns(self, indices: Ints) -> Floats:
        """Return some columns of V."""
        return self.factor.solve(unit_vectors(self.size, indices))

    def hessian_within(self, indices: Ints) -> Floats:
        """Return the block of H that some coefficients share."""
        hessian = self.hessian
        if isinstance(hessian, BlockMatrix) and indices.max(initial=0) < len(hessian.corner):
            return hessian.corner[indices[:, None], indices]
        return (hessian @ unit_vectors(self.size, indices))[indices]

    def covariance_of(self, maps: Floats) -> Floats:
        """Return the covariance of `maps.T @ coef`."""
        return self.joint_covariance(self.with_constants(maps))

    def with_constants(self, maps: Floats) -> Floats:
        """Return columns that act on β, and perhaps then on θ, as ones that act on both."""
        missing = self.size + len(self.theta) - len(maps)
        return np.concatenate([maps, np.zeros((missing, maps.shape[1]))]) if missing else maps

    def joint_covariance(self, maps: Floats) -> Floats:
        """Return the covariance of `maps.T` times the coefficients and then the constants."""
        out = maps.T @ self.covariance_times(maps)
        return (out + out.T) / 2

    def covariance_times(self, maps: Floats) -> Floats:
        """Multiply some columns by the covariance of β and θ, with every correction."""
        by_coef, out = maps[: self.size], self.plain_covariance_times(maps)
        for correction in self.corrections:
            out = correction.applied(out, self, maps)
        if self.error_factor is not self.factor:
            out[: self.size] += self.error_factor.solve(by_coef) - self.factor.solve(by_coef)
        if self._for_sp.size:
            out[: self.size] += self._for_sp @ (self._for_sp.T @ by_coef)
        return out

    def plain_covariance_times(self, maps: Floats) -> Floats:
        """Do the same with λ as known, and with no correction."""
        by_coef, by_theta = maps[: self.size], maps[self.size :]
        of_theta = self.theta_covariance @ (by_theta + self.by_constants.T @ by_coef)
        return np.vstack([self.factor.solve(by_coef) + self.by_constants @ of_theta, of_theta])

    def covariance_columns(self, indices: Ints) -> Floats:
        """Return some columns of the covariance of β."""
        units = unit_vectors(self.size + len(self.theta), indices)
        return self.covariance_times(units)[: self.size]

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return draws of the coefficients and of the constants, one to a column."""
        deviates = rng.standard_normal((self.spread.shape[1], count))
        noise = self.error_factor.draw(rng.standard_normal((self.size, count)))
        coef = self.coef[:, None] + noise + self.spread @ deviates
        return coef, self.theta[:, None] + self.theta_steps @ deviates
