"""Averages over the random terms, as for a level that is drawn anew."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import listing, warn
from gsmfit.data.frame import Frame
from gsmfit.families.links import unwrapped
from gsmfit.families.observations import OfValues, Values
from gsmfit.fitting.record import Fit
from gsmfit.likelihood.quadrature import cubature, gauss_hermite
from gsmfit.prediction.predictors import roots_of
from gsmfit.prediction.rows import columns_of
from gsmfit.terms.level_priors import prior_covariance
from gsmfit.terms.random import RandomTerm
from gsmfit.terms.structure import Component

_NODES = 61, 21, 9  # along each predictor, by the number that have random terms
_STEP = 1e-3  # in standard errors of log λ
_NEGLIGIBLE = 1e-3  # a share of the levels, for which a curve may be undefined
_AGREE = 5e-3  # a share of the largest value, within which two rules must agree


@dataclass(frozen=True)
class Population:
    fit: Fit
    frame: Frame
    components: Sequence[Component]
    is_angle: Bools  # whether what is averaged, or each column of it, lies on a circle

    @staticmethod
    def columns(components: Iterable[Component]) -> list[str]:
        """Return those that the terms' variances depend on."""
        terms = [cast(RandomTerm, c.term) for c in components]
        return columns_of(
            v for term in terms for v in term.variables(()) if v not in term.grouping.points
        )

    def averaged(self, function: OfValues, sp: Floats | None = None) -> OfValues:
        """Return the mean of a function of the parameters, by Gauss and Hermite's rule."""
        return self._by_rule(function, sp, 0)

    def check(self, function: OfValues, values: Values) -> None:
        """Warn where the levels reach a curve's pole or leave its domain, and so have no mean."""
        if not (self.fit.linked.curve and self.components):
            return
        first, second = (self._by_rule(function, None, more)(values) for more in (0, 1))
        if not np.all(np.abs(first - second) <= _AGREE * np.abs(function(values)).max(initial=0)):
            warn(
                f"The average over {listing([c.label for c in self.components])} is not reliable, "
                "since normal effects reach values at which the curve is undefined or vast. Keep "
                "such a parameter positive, by writing exp(log_rate) for rate."
            )

    def _by_rule(self, function: OfValues, sp: Floats | None, more_nodes: int) -> OfValues:
        fit, linked = self.fit, self.fit.linked
        random = sorted({k for c in self.components for k in c.predictors})
        if not (count := len(random)):
            return function
        rule = (
            gauss_hermite(_NODES[count - 1] + more_nodes, count)
            if count <= len(_NODES)
            else cubature(count)
        )
        at = fit.posterior.sp if sp is None else sp
        covariance = prior_covariance(
            len(linked.predicted), self.frame, self.components, lambda c: at[fit.naming.places[c]]
        )
        roots = roots_of(covariance[np.ix_(random, random)])
        links = {name: linked.links[name] for name in (linked.predicted[k] for k in random)}

        def moved(values: Values, node: Floats) -> Values:
            moves = zip(links.items(), (roots @ node).T, strict=True)
            return {**values, **{k: f.inverse(f.link(values[k]) + move) for (k, f), move in moves}}

        def mean(values: Values) -> Floats:
            # Angles are averaged as the turns from the typical level's direction.
            centre = function(values)
            total, lost = np.zeros((2, *centre.shape))
            for z, w in zip(*rule, strict=True):
                there = unwrapped(function(moved(values, z)), centre, self.is_angle)
                total += w * np.where(undefined := np.isnan(there), 0.0, there)
                lost += w * undefined
            return np.where(lost < _NEGLIGIBLE, total / (1 - lost), np.nan)

        return mean

    def changes(self, function: OfValues, values: Values, log_sp_steps: Floats) -> Floats:
        """Return the average's change with each column of steps, as (step, row, output)."""
        sp, here = self.fit.posterior.sp, self.averaged(function)(values)
        places = np.concatenate([self.fit.naming.places[c] for c in self.components])
        out = np.zeros((log_sp_steps.shape[1], *here.shape))
        for j in np.flatnonzero(log_sp_steps[places].any(axis=0)):
            moved = sp * np.exp(np.clip(_STEP * log_sp_steps[:, j], -1, 1))
            out[j] = (self.averaged(function, moved)(values) - here) / _STEP
        return out.reshape(len(out), len(here), here[0].size)
