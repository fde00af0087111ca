"""The linear predictors of some rows, and their uncertainty."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from gsmfit.base.arrays import Bools, Floats, Sparse
from gsmfit.base.bands import band, critical_value
from gsmfit.base.threads import split
from gsmfit.data.frame import Frame
from gsmfit.design.matrix import Design
from gsmfit.families.links import band_through, through_link
from gsmfit.families.observations import OfValues
from gsmfit.fitting.record import Fit
from gsmfit.inference.posterior import Posterior
from gsmfit.prediction.rows import columns_of
from gsmfit.terms.level_priors import prior_covariance
from gsmfit.terms.structure import Component

_HELD = 4_000_000  # entries of the covariance, or of its products, at a time
_WIDEST_SHAPE = 1.0  # the largest error, on a log or logit scale, that a prediction carries


@dataclass(frozen=True)
class Choice:
    """The components that contribute, and the predictors whose offsets do."""

    components: Collection[Component]
    offsets: Collection[int] = ()

    @classmethod
    def of(
        cls, fit: Fit, predictors: Collection[int], excluded: Collection[Component] = ()
    ) -> Choice:
        return cls(
            [
                c
                for c in fit.structure.components
                if any(k in predictors for k in c.predictors) and c not in excluded
            ],
            predictors,
        )

    def columns(self, fit: Fit) -> list[str]:
        offsets = [offset for k in self.offsets for offset in fit.structure.predictors[k].offsets]
        return columns_of([*fit.structure.variables(self.components), *offsets])


class Linearized(NamedTuple):
    """A function of each row's parameters to first order. The last axes are (row, column)."""

    se: Floats
    with_eta: Floats  # its covariance with each predictor
    with_theta: Floats  # and with each constant


def _whole_covariance(posterior: Posterior, matrices: list[Sparse]) -> Floats:
    """Return that of each row's predictors from columns of the covariance, a few at a time."""
    out = np.zeros((len(matrices), len(matrices), matrices[0].shape[0]))
    by_column = [sparse.csc_array(matrix) for matrix in matrices]
    used = np.flatnonzero(sum(np.diff(matrix.indptr) for matrix in by_column))
    longest = max(posterior.size, posterior.n_clusters or 0, out.shape[2])
    for some in (
        split(len(used), min(len(used), 1 + len(used) * longest // _HELD)) if len(used) else ()
    ):
        columns = posterior.covariance_columns(used[some])
        for k, matrix in enumerate(matrices):
            images = matrix @ columns
            out[k] += [other[:, used[some]].multiply(images).sum(axis=1) for other in by_column]
    return out


@dataclass(frozen=True)
class Predictors:
    fit: Fit
    frame: Frame
    choice: Choice

    @cached_property
    def design(self) -> Design:
        return self.fit.design(self.frame, self.choice.components, self.choice.offsets)

    @cached_property
    def eta(self) -> Floats:
        return self.fit.eta(self.design)

    def matrix(self, k: int) -> Sparse:
        """Return a predictor's model matrix, in the solver's coefficients."""
        return self.design.to_sparse(k) @ self.fit.structure.transform.to_sparse()

    @cached_property
    def values(self) -> dict[str, Floats]:
        return self.fit.linked.values(self.eta, self.fit.posterior.theta)

    @cached_property
    def unseen(self) -> Floats:
        """The prior covariance of new levels, as (predictor, predictor, row)."""
        components = self.choice.components
        return prior_covariance(len(self.eta), self.frame, components, self.fit.sp_of, True)

    @property
    def bends_new_levels(self) -> Bools:
        """Mark the rows whose new level passes through a curve, too widely to be linearized."""
        if not self.fit.linked.curve:
            return np.zeros(len(self.frame), bool)
        return np.asarray(self.unseen.any(axis=(0, 1)))

    @cached_property
    def covariance(self) -> Floats:
        """Given the constants, as (predictor, predictor, row), with new levels' prior variance."""
        fit, unseen = self.fit, self.unseen
        if fit.posterior.n_clusters:
            matrices = [self.matrix(k) for k in range(len(unseen))]
            seen = _whole_covariance(fit.posterior, matrices)
            seen -= np.einsum("mki,mli->kli", self.moves, self.moves)
        else:
            seen = fit.row_covariance(self.design)
        return seen + unseen

    @cached_property
    def moves(self) -> Floats:
        """How the predictors follow each column of the posterior's `spread`."""
        raw = self.fit.structure.transform.expand(self.fit.posterior.spread)
        images = [self.design.multiply(np.ascontiguousarray(column)) for column in raw.T]
        return np.reshape(images, (len(images), *self.eta.shape))

    def standard_error(self, k: int, given_constants: bool = False) -> Floats:
        added = np.square(self.moves[given_constants * len(self.fit.posterior.theta) :, k]).sum(
            axis=0
        )
        return np.sqrt(np.maximum(self.covariance[k, k], 0) + added)

    def band(self, k: int, multiplier: float, given_constants: bool = False) -> list[Floats]:
        """Return a predictor's `STATISTICS`."""
        se, projection = self.standard_error(k, given_constants), self.fit.projection
        if projection is None:
            return band(self.eta[k], se, multiplier)
        lifted = self.design.to_sparse(k) @ self.fit.structure.transform.expand(projection.lift)
        return projection.band(self.eta[k], se, lifted, multiplier)

    def parameter(self, name: str, level: float | None, on_link: bool = False) -> list[Floats]:
        """Return a parameter's estimate, and with a `level` the rest of its `STATISTICS`."""
        linked, posterior, ones = self.fit.linked, self.fit.posterior, np.ones(len(self.frame))
        link = linked.links[name]
        if name in linked.predicted:
            k = linked.predicted.index(name)
            given_constants = linked.hooks.constants_fix_the_origin and not linked.curve
            if level is None:
                return [self.eta[k] if on_link else link.inverse(self.eta[k])]
            found = self.band(k, posterior.multiplier(level), given_constants)
            return found if on_link else band_through(link, found)
        if name in linked.scalars:
            j = linked.scalars.index(name)
            eta, se = posterior.theta[j] * ones, np.linalg.norm(posterior.theta_steps[j]) * ones
        else:
            eta, se = link.link(linked.family.fixed[name] * ones), 0 * ones
        if level is None:
            return [eta if on_link else link.inverse(eta)]
        multiplier = critical_value(level)
        return band(eta, se, multiplier) if on_link else through_link(link, eta, se, multiplier)

    def slope(self, function: OfValues, by_eta: Floats, by_theta: Floats) -> Floats:
        """Return the derivative of a row-wise function of the parameters, as (row, column)."""
        values, theta = self.fit.linked.values, self.fit.posterior.theta
        ends = [
            function(values(self.eta + h * by_eta, theta + h * by_theta)) for h in (1e-4, -1e-4)
        ]
        return ((ends[0] - ends[1]) / 2e-4).reshape(len(self.frame), -1)

    def linearized(self, function: OfValues, also: Floats | float = 0.0) -> Linearized:
        """`also` is how the function itself changes with each of the `moves`."""
        posterior, units = self.fit.posterior, self.fit.scales[: len(self.eta)]
        still = np.zeros(len(posterior.theta))
        slopes = [
            self.slope(function, step[:, None], still) / step.sum() for step in np.diag(units)
        ]
        steps = zip(self.moves, posterior.theta_steps.T, strict=True)
        slopes += [self.slope(function, *step) for step in steps]
        by_predictor, by_move = np.split(np.array(slopes), [len(units)])
        by_move = by_move + also
        given_constants = np.einsum("kli,lic->kic", self.covariance, by_predictor)
        variance = (by_predictor * given_constants).sum(axis=0) + np.square(by_move).sum(axis=0)
        return Linearized(
            np.sqrt(np.maximum(variance, 0)),
            given_constants + np.einsum("mki,mic->kic", self.moves, by_move),
            np.einsum("jm,mic->jic", posterior.theta_steps, by_move),
        )

    def delta_error(self, function: OfValues) -> Floats:
        """Return the standard error of a row-wise function of the parameters, as (row, column)."""
        return self.linearized(function).se

    def displaced(self, deviates: Floats) -> tuple[Floats, Floats]:
        """Return the (η, θ) for standard normal deviates, one per predictor and move."""
        count, posterior = len(self.eta), self.fit.posterior
        by_eta = (self._roots @ deviates[:count]).T + np.tensordot(deviates[count:], self.moves, 1)
        by_theta, ratio = self._displaced_constants(posterior.theta_steps @ deviates[count:])
        return self.eta + by_eta * np.sqrt(ratio), posterior.theta + by_theta

    def _displaced_constants(self, normal: Floats) -> tuple[Floats, float]:
        """Bend a normal move of θ to its posterior. Return it, and the dispersion's ratio."""
        linked, posterior = self.fit.linked, self.fit.posterior
        sd = np.sqrt(posterior.theta_covariance.diagonal())
        # A shape near its limit, as ν is for normal data, has a vast error on the scale of its
        # link. That says nothing of the way back from the limit, which the data do rule out.
        move = normal / np.maximum(sd * linked.unitless[len(self.eta) :] / _WIDEST_SHAPE, 1)
        if linked.dispersion is None or (df := posterior.residual_df) is None:
            return move, 1.0
        j, power = linked.dispersion
        score = normal[j] / sd[j]
        ratio = df / special.chdtri(df, special.ndtr(score))  # which is inverse χ²
        move[j] += (np.log(ratio) - score * np.sqrt(2 / df)) / power
        return move, float(ratio)

    @cached_property
    def _roots(self) -> Floats:
        return roots_of(self.covariance)


def roots_of(covariance: Floats) -> Floats:
    """Return each row's Cholesky factor, with the row first. A covariance may be singular."""
    blocks = covariance.transpose(2, 0, 1)
    ridge = 1e-10 * np.abs(np.einsum("ikk->ik", blocks)) + 1e-300
    return np.linalg.cholesky(blocks + ridge[:, :, None] * np.eye(len(covariance)))
