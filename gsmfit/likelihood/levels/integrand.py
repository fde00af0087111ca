"""The integrand of each level: the likelihood of its rows, times the density of its effects.

The effects are Lz, where z is standard normal. So the rows' predictors are η + Az, with A = ZL.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.design.matrix import Design
from gsmfit.families.observations import Observations
from gsmfit.likelihood.levels.kernels import expansion, totals
from gsmfit.likelihood.levels.rows import AtNodes, at_nodes
from gsmfit.likelihood.rowwise import Pass

_CACHED = 100_000  # values at nodes, whose temporaries stay in cache


@dataclass(frozen=True, eq=False)
class Levels:
    """The rows of some whole levels: level j has those from `bounds[j]` to the next bound.

    `effects` is Z, as (effect, predictor, row). Each level stands for `counts` alike.
    """

    design: Design
    data: Observations
    effects: Floats
    bounds: Ints
    counts: Floats

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def take(self, rows: Ints | slice, bounds: Ints) -> Levels:
        """Return some rows as new levels, each of which counts once."""
        design, data, counts = (
            self.design.take(rows),
            self.data.take(rows),
            np.ones(len(bounds) - 1),
        )
        return Levels(design, data, self.effects[..., rows], bounds, counts)

    def some(self, chosen: Bools) -> Levels:
        bounds = np.append(0, np.cumsum(np.diff(self.bounds)[chosen]))
        return replace(
            self.take(np.flatnonzero(self.by_row(chosen)), bounds), counts=self.counts[chosen]
        )

    def chunks(self, n_nodes: int) -> Iterator[Levels]:
        """Yield the same levels, in pieces that are small enough to hold at all their nodes."""
        count = int(np.ceil(self.effects[0].size * n_nodes / _CACHED))
        cuts = np.unique(self.bounds.searchsorted(np.linspace(0, len(self.data), count + 1)))
        for first, last in pairwise(cuts):
            bounds = self.bounds[first : last + 1]
            chunk = self.take(slice(bounds[0], bounds[-1]), bounds - bounds[0])
            yield replace(chunk, counts=self.counts[first:last])

    def by_level(self, values: Floats) -> Floats:
        """Sum over each level's rows, along the last axis."""
        return np.add.reduceat(values, self.bounds[:-1], axis=-1)

    def by_row(self, values: Floats) -> Floats:
        """Give each row its level's values, along the last axis."""
        return values.repeat(self.bounds[1:] - self.bounds[:-1], axis=-1)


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
        return cls(sweep, levels, eta, np.einsum("aki,ab->bki", levels.effects, root, order="C"))

    def at(self, z: Floats) -> AtNodes:
        eta = expansion(self.eta[..., None], self.loadings, z, self.levels.bounds)
        return at_nodes(self.sweep, self.levels.data, eta)

    def log_density(self, z: Floats, values: Floats) -> Floats:
        """Return the log of the integrand but for a constant, given the rows' values at z."""
        found = totals(values[None], self.levels.bounds)
        found -= np.einsum("ajq,ajq->jq", z, z) / 2
        found[~(found < np.inf)] = -np.inf
        return found
