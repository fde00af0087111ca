"""What another basis for one smooth would gain, on a quadratic model and with no refit.

That model is weighted least squares for the rows' slopes. The smooth is taken out and the new basis
put in, with its own λ at the peak of the marginal likelihood. All other coefficients follow.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from scipy import linalg

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.threads import split
from gsmfit.design.matrix import Design, Part
from gsmfit.fitting.basis_growth.scores import Estimates, Scored
from gsmfit.inference.posterior import MOST_DENSE_ENTRIES
from gsmfit.linalg.blocks import BlockMatrix, Layout
from gsmfit.linalg.dense import unit_vectors
from gsmfit.linalg.factor import ridged, sizes_of
from gsmfit.solver.efs import FLEXIBLE
from gsmfit.terms.bases.base import Basis
from gsmfit.terms.diagonal import diagonalize
from gsmfit.terms.margins import Margin
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

_LOG_SP = np.arange(-20.0, 20.1, 0.2)  # about the λ that shrinks a typical coefficient by a half
_ALIASED = 1e-8  # the share of a column's sum of squares that the other terms leave


class Forecast(NamedTuple):
    """The fall in the cAIC, the χ² of the change in the fit, and the smooth's new edf."""

    gain: float
    change: float
    edf: float
    deviance: float  # the fall in it
    move: Floats  # of the model's coefficients
    raw: Floats  # the new basis's, by level


class _Without(NamedTuple):
    """The model with a smooth at zero. Its V is less by `columns`·`columns`ᵀ."""

    columns: Floats
    move: Floats
    loss: float  # in the penalized deviance
    edf: float  # that the model loses


def _weights(rows: Scored) -> Scored:
    """A scale's own curvature vanishes where a row is fitted exactly, so it is partly pooled."""
    variances = np.array(rows.variances)
    variances[1:] = (variances[1:] + variances[1:].mean(axis=1, keepdims=True)) / 2
    return rows._replace(variances=variances)


@dataclass(frozen=True)
class _Levels:
    """A new basis for the curves of a smooth that have these `codes` of any `by` factor."""

    term: Smooth
    predictors: Sequence[int]
    margin: Margin
    codes: Sequence[int]

    def design(self, rows: Scored) -> tuple[Design, Floats]:
        """Return the raw rows with a level for each curve, and the basis's column sums."""
        by, basis = self.term.by, self.margin.rows(rows.frame)
        level, sums = np.zeros(len(basis), int), basis.column_sums()
        if by and by.is_factor:
            places = np.full(len(by.labels), -1)
            places[list(self.codes)] = np.arange(len(self.codes))
            level = places[by.codes(rows.frame)]
            basis = basis.times(level >= 0)
        elif by:
            basis = basis.times(by.values(rows.frame))
        part = Part.join([(k, 0, basis) for k in self.predictors], np.maximum(level, 0))
        layout = Layout((len(self.codes),), (basis.n_columns,), {})
        return Design(layout, (part,), rows.design.offset), sums

    def sums(self, rows: Scored) -> Floats:
        """Return, by level, ZᵀWX, ZᵀWZ, Zᵀu and the column sums side by side."""
        (own, sums), w = self.design(rows), rows.weights()
        slopes, [part] = np.zeros((len(self.codes), len(sums), 2)), own.parts
        own.project(rows.gradient(), scores := np.zeros(own.layout.size))
        slopes[..., 0], slopes[..., 1] = scores.reshape(len(self.codes), -1), sums
        alone = replace(part, level=0 * part.level)
        itself = Design(Layout((1,), (len(sums),), {}), (alone,), own.offset)
        return np.concatenate([own.crossed(rows.design, w), own.crossed(itself, w), slopes], axis=2)

    def after(self, move: Floats, raw: Floats, rows: Scored) -> Scored:
        change = rows.design.multiply(move) + self.design(rows)[0].multiply(raw.ravel())
        return rows.after(change)


class WorkingModel:
    """The quadratic model, which takes in each forecast that is adopted."""

    def __init__(self, estimates: Estimates) -> None:
        posterior = estimates.posterior
        self._transform = transform = estimates.prepared.composition.structure.transform
        self._rows, self._coef = estimates.scored.map(_weights), posterior.coef

        def add(half: BlockMatrix, rows: Scored) -> BlockMatrix:
            rows.design.add_half_gram(rows.weights(), half)
            return half

        half = self._rows.fold(partial(BlockMatrix.zeros, transform.raw), add, BlockMatrix.__add__)
        gram, self._s_lambda, self._gamma = (
            transform.gram(half),
            posterior.s_lambda,
            posterior.penalty.gamma,
        )
        self._hessian, self._factor = ridged(gram, self._s_lambda, sizes_of(gram))
        # With a dispersion, the scaled deviance is its degrees of freedom, with or without penalty.
        self._count = posterior.nobs if posterior.has_dispersion else None
        self._deviance = posterior.residual_df or 1.0
        self._penalized = max(posterior.nobs - posterior.penalty.n_unpenalized, 1.0)
        self._known: dict[Component, _Without] = {}

    def _without(self, indices: Ints) -> _Without:
        columns = self._factor.solve(unit_vectors(len(self._coef), indices))
        whitener = linalg.lapack.dtrtri(np.linalg.cholesky(columns[indices]).T)[0]
        columns, z = columns @ whitener, self._coef[indices] @ whitener
        edf = len(indices) - np.vdot(columns, self._s_lambda @ columns)
        return _Without(columns, -columns @ z, float(z @ z), float(edf))

    def _in_likelihood(self, fall: Floats, deviance: float) -> Floats:
        """Return twice the rise in ℓ for a fall in a deviance, with any dispersion following."""
        if self._count is None:
            return fall
        return -self._count * np.log(np.maximum(1 - fall / deviance, 1e-4))

    def _shrinkage(self, seen: Floats, scores: Floats, loss: float, rank: int) -> Floats:
        """Return the eigenvalues of the penalized curvature at the best λ, given those of H.

        That is the peak which a fit would climb from its flexible start.
        """
        values = seen + np.exp(_LOG_SP)[:, None] * (1 - seen)
        volume = self._gamma * (np.log(values).sum(axis=1) - rank * _LOG_SP)
        heights = self._in_likelihood((1 / values) @ scores**2 - loss, self._penalized) - volume
        rises, best = np.diff(heights) > 0, int(_LOG_SP.searchsorted(np.log(FLEXIBLE)))
        while best < len(rises) - 1 and rises[best]:
            best += 1
        while best > 1 and not rises[best - 1]:
            best -= 1
        before, peak, after = heights[best - 1 : best + 2]
        shift = np.clip((after - before) / max(2 * (2 * peak - before - after), 1e-12), -1, 1)
        return seen + np.exp(_LOG_SP[best] + shift * (_LOG_SP[1] - _LOG_SP[0])) * (1 - seen)

    def _of_level(
        self, without: _Without, cross: Floats, gram: Floats, slope: Floats, penalty: Floats
    ) -> Forecast:
        """`cross` is XᵀWZ, for a new basis Z with a diagonal `penalty`."""
        following = self._factor.solve(cross) - without.columns @ (without.columns.T @ cross)
        left = gram - cross.T @ following
        kept = (penalty > 0) | (left.diagonal() > _ALIASED * gram.diagonal())
        left, penalty, is_rough = left[kept][:, kept], penalty[kept], penalty[kept] > 0
        ratios = np.maximum(gram.diagonal()[kept][is_rough], 1e-300) / penalty[is_rough]
        unit = np.exp(np.log(ratios).mean())
        seen, axes, failed = linalg.lapack.dsygvd(left, left + np.diag(unit * penalty))
        if failed:
            raise np.linalg.LinAlgError("The new basis is not identified.")
        seen, scores = seen.clip(0, 1), (slope - without.move @ cross)[kept] @ axes
        seen[is_rough.sum() :] = 1.0
        values = self._shrinkage(seen, scores, without.loss, int(is_rough.sum()))
        following, solved, coef = following[:, kept] @ axes, scores / values, np.zeros(len(kept))
        coef[kept], move = axes @ solved, without.move - following @ solved
        penalties = self._s_lambda.form(self._coef + move) - self._s_lambda.form(self._coef)
        fall = solved @ scores - without.loss + penalties + (values - seen) @ solved**2
        edf = float((seen / values).sum())
        of_others = (following * (self._s_lambda @ following)).sum(axis=0) @ (1 / values)
        change = move @ (self._hessian @ move + 2 * cross @ coef) + coef @ gram @ coef
        return Forecast(-2 * (edf - without.edf - of_others), change, edf, fall, move, coef)

    def _levels(self, components: Sequence[Component], basis: Basis) -> _Levels:
        term = cast(Smooth, components[0].term)
        codes = [term.by_codes[c.piece] if term.by_codes else 0 for c in components]
        return _Levels(
            term, components[0].predictors, Margin(term.margins[0].covariates, basis), codes
        )

    def forecast(self, components: Sequence[Component], basis: Basis) -> Forecast:
        """Judge each level of a `by` factor with the others as they are, and add them up."""
        spec, term, size = basis.spec(), cast(Smooth, components[0].term), self._transform.raw.size
        is_centred = term.to_raw.shape[1] < len(term.margins[0].basis.spec().penalty)
        found, entries = list[Forecast](), len(components) * len(spec.to_raw) * size
        for some in split(len(components), min(1 + entries // MOST_DENSE_ENTRIES, len(components))):
            sums = self._rows.total(self._levels(components[some], basis).sums)
            columns, penalty = diagonalize(
                spec, sums[0, :, -1] @ spec.to_raw if is_centred else None
            )
            to_raw = spec.to_raw @ columns
            for c, own in zip(components[some], to_raw.T @ sums, strict=True):
                if c not in self._known:
                    self._known[c] = self._without(c.indices)
                cross, gram = self._transform.reduce(own[:, :size].T), own[:, size:-2] @ to_raw
                level = self._of_level(self._known[c], cross, gram, own[:, -2], penalty[:, 0])
                found.append(level._replace(raw=to_raw @ level.raw))
        *sums, raw = zip(*found, strict=True)
        gain, change, edf, fall, move = (np.sum(own, axis=0) for own in sums)
        return Forecast(
            float(gain + self._in_likelihood(fall, self._deviance)),
            change,
            edf,
            fall,
            move,
            np.array(raw),
        )

    def adopt(self, components: Sequence[Component], basis: Basis, forecast: Forecast) -> None:
        """Take out of the slopes what a new basis explains, so that no other smooth claims it."""
        move = self._transform.expand(forecast.move)
        self._rows = self._rows.map(
            partial(self._levels(components, basis).after, move, forecast.raw)
        )
        self._coef, self._known = self._coef + forecast.move, {}
        fall = min(forecast.deviance, 0.999 * self._deviance)
        self._deviance, self._penalized = self._deviance - fall, self._penalized - fall
