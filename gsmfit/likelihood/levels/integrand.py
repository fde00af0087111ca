"""The integrand of each level: the likelihood of its rows, times the density of its effects.

The effects are Lz, where z is standard normal. So the rows' predictors are η + Az, with A = ZL.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.design.matrix import Design
from gsmfit.families.observations import Observations
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.levels.kernels import expansion, totals
from gsmfit.likelihood.rowwise import Pass

_CACHED = 100_000  # values at nodes, whose temporaries stay in cache


@dataclass(frozen=True, eq=False)
class Levels:
    """The rows of some whole levels: level j has those from `bounds[j]` to the next bound.

    `effects` is Z, as (effect, predictor, row).
    """

    design: Design
    data: Observations
    effects: Floats
    bounds: Ints

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def take(self, rows: Ints | slice, bounds: Ints) -> Levels:
        return Levels(self.design.take(rows), self.data.take(rows), self.effects[..., rows], bounds)

    def chunks(self, n_nodes: int) -> Iterator[Levels]:
        """Yield the same levels, in pieces that are small enough to hold at all their nodes."""
        count = int(np.ceil(self.effects[0].size * n_nodes / _CACHED))
        cuts = np.unique(self.bounds.searchsorted(np.linspace(0, len(self.data), count + 1)))
        for first, last in pairwise(cuts):
            bounds = self.bounds[first : last + 1]
            yield self.take(slice(bounds[0], bounds[-1]), bounds - bounds[0])

    def by_level(self, values: Floats) -> Floats:
        """Sum over each level's rows, along the last axis."""
        return np.add.reduceat(values, self.bounds[:-1], axis=-1)

    def by_row(self, values: Floats) -> Floats:
        """Give each row its level's values, along the last axis."""
        return np.repeat(values, np.diff(self.bounds), axis=-1)


@dataclass(frozen=True, eq=False)
class Integrand:
    """`loadings` is A, as (effect, predictor, row). Values of z come as (effect, level, node)."""

    sweep: Pass
    levels: Levels
    eta: Floats
    loadings: Floats

    @classmethod
    def of(cls, sweep: Pass, levels: Levels, root: Floats) -> Integrand:
        eta = levels.design.multiply(sweep.raw) + levels.design.offset
        return cls(sweep, levels, eta, np.einsum("aki,ab->bki", levels.effects, root))

    def at(self, z: Floats) -> Local:
        """Return the family at every row and node, with the nodes varying fastest."""
        eta = expansion(self.eta[..., None], self.loadings, z, self.levels.bounds)
        return self.sweep.at(self._repeated(z.shape[2]), eta.reshape(len(eta), -1))

    def _repeated(self, count: int) -> Observations:
        data, key = self.levels.data, f"repeated {count} times"
        if count == 1 or key in data.cache:
            return data.cache.get(key, data)
        repeated = data.repeated(count)
        if self.sweep.linked.family.autodiff:  # which is compiled for its rows
            data.cache[key] = repeated
        return repeated

    def curvature(self, local: Local) -> Floats:
        """Return the observed W. A family's own `hessian` may be an expectation."""
        linked = self.sweep.linked
        is_observed = linked.hooks.is_built_in and linked.family.hessian_kind == "observed"
        return local.curvature() if is_observed else local.differenced_curvature()

    def log_density(self, z: Floats, values: Floats) -> Floats:
        """Return the log of the integrand but for a constant, given the rows' values at z."""
        found = totals(values.reshape(1, -1, z.shape[2]), self.levels.bounds)
        found -= np.einsum("ajq,ajq->jq", z, z) / 2
        found[~(found < np.inf)] = -np.inf
        return found
