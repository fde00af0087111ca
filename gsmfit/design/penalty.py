"""The algebra of S_λ.

Most terms are parameterized so that their penalties are diagonal. The rank is then structural, and
log|S_λ|₊ and tr(S⁻Sʳ) are exact at any ratio of smoothing parameters. The others have a `Coupling`.
Here Ṡ is a derivative of S_λ in one log λ, which for a linear penalty is λ_r·Sʳ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints, narrowed
from gsmfit.design.by_level import ByLevel
from gsmfit.design.couplings import Coupling, Entries
from gsmfit.linalg.interface import Factorization, Links
from gsmfit.linalg.shift import Shift

_NOISE = 1e-4  # degrees of freedom, by which rounding can take a coupled numerator below zero


class Block(NamedTuple):
    """A coupling on the coefficients at `indices`, with its `places` among the λ."""

    coupling: Coupling
    indices: Ints
    places: Ints


@dataclass(frozen=True, eq=False)
class Penalty:
    """The diagonals of the matrices Sʳ, as `diagonals[coefficient, r]`, and any `blocks`.

    `fixed[r]` is the value of a smoothing parameter that is not estimated, and NaN otherwise. The
    columns of a block only say where it acts, and about how strongly. In the update of λ, each
    degree of freedom costs `gamma`.
    """

    diagonals: Floats
    fixed: Floats
    blocks: tuple[Block, ...] = ()
    gamma: float = 1.0

    @cached_property
    def free(self) -> Bools:
        return np.isnan(self.fixed)

    @cached_property
    def penalized(self) -> Bools:
        return np.asarray((self.diagonals[:, self.fixed != 0] > 0).any(axis=1))

    @cached_property
    def n_unpenalized(self) -> int:
        return int((~self.penalized).sum())

    @cached_property
    def coupled(self) -> Bools:
        """Which λ belong to a block."""
        out = np.zeros(len(self.fixed), bool)
        for block in self.blocks:
            out[block.places] = True
        return out

    @cached_property
    def correlation_starts(self) -> Floats:
        """The starting value of each correlation, and NaN for the smoothing parameters proper."""
        out = np.full(len(self.fixed), np.nan)
        for coupling, _, places in self.blocks:
            out[places[coupling.count :]] = coupling.correlation_starts
        return out

    @cached_property
    def is_correlation(self) -> Bools:
        return ~np.isnan(self.correlation_starts)

    @cached_property
    def plain(self) -> Bools:
        """Which coefficients have a diagonal penalty."""
        return self.penalized & ~self.diagonals[:, self.coupled].any(axis=1)

    @cached_property
    def _is_other(self) -> Floats:
        return 1.0 - self.plain

    @cached_property
    def overlaps(self) -> bool:
        """Whether some coefficient has several diagonal penalties."""
        return bool(np.any((self.diagonals[:, ~self.coupled] > 0).sum(axis=1) > 1))

    @cached_property
    def reaches(self) -> dict[int, Bools]:
        """The coefficients under each free λ."""
        return {r: self.diagonals[:, r] > 0 for r in np.flatnonzero(self.free).tolist()}

    @cached_property
    def has_own_information(self) -> Bools:
        """Which λ and angles are those of correlated effects."""
        out = np.zeros(len(self.fixed), bool)
        for coupling, _, places in self.blocks:
            out[places] = isinstance(coupling, ByLevel)
        return out

    @cached_property
    def _own_links(self) -> list[Links]:
        found = (block.coupling.links(len(block.indices)) for block in self.blocks)
        return [Links(narrowed(own.rows), narrowed(own.columns), own.vectors) for own in found]

    @cached_property
    def _links(self) -> tuple[Links, list[slice], list[slice]]:
        """All the blocks' links, and each block's span of their values and of their weights."""
        own = [
            (block.indices, links)
            for block, links in zip(self.blocks, self._own_links, strict=True)
        ]
        ends = np.cumsum(
            [(0, 0)] + [(len(links.rows), links.vectors.shape[1]) for _, links in own], 0
        )
        values, weights = ([slice(*pair) for pair in pairwise(column)] for column in ends.T)
        vectors = np.zeros((len(self.diagonals), ends[-1, 1]))
        for (indices, links), span in zip(own, weights, strict=True):
            vectors[indices, span] = links.vectors
        rows = np.concatenate([indices[links.rows] for indices, links in own])
        columns = np.concatenate([indices[links.columns] for indices, links in own])
        return Links(narrowed(rows), narrowed(columns), vectors), values, weights

    def total(self, sp: Floats, by: int | None = None) -> Shift:
        """Return S_λ, or with `by` its derivative in that log λ."""
        wanted = sp if by is None else sp * (np.arange(len(sp)) == by)
        if not self.blocks:
            return Shift(self.diagonals @ wanted)
        links, *spans = self._links
        diagonal = self.diagonals @ (wanted * ~self.coupled)
        values, weights = np.zeros(len(links.rows)), np.zeros(links.vectors.shape[1])
        for (coupling, indices, places), own, low in zip(self.blocks, *spans, strict=True):
            if by is None or by in places:
                local = None if by is None else list(places).index(by)
                diagonal[indices], values[own], weights[low] = coupling.entries(
                    len(indices), sp[places], local
                )
        return Shift(diagonal, links, values, weights)

    def logdet(self, sp: Floats) -> float:
        """Return log|S_λ|₊."""
        total = float(np.log(self.diagonals @ sp + self._is_other) @ self.plain)
        for coupling, indices, places in self.blocks:
            total += coupling.logdet(len(indices), sp[places])[0]
        return total

    def pseudo_inverse(self, sp: Floats) -> Floats:
        """Return the diagonal of S_λ⁻ where the penalty is diagonal, and zero elsewhere."""
        return self.plain / (self.diagonals @ sp + self._is_other)

    def logdet_slopes(self, sp: Floats) -> Floats:
        """Return each tr(S⁻Ṡ)."""
        out = sp * (self.pseudo_inverse(sp) @ self.diagonals)
        for coupling, indices, places in self.blocks:
            out[places] += coupling.logdet(len(indices), sp[places])[1]
        return out

    def inverses(self, factor: Factorization) -> list[Entries]:
        """Return V where each block has entries."""
        links, values, weights = self._links
        variances, at_links, along = factor.variances(), factor.inverse_at(links), np.empty(0)
        if links.vectors.size:
            along = (factor.solve(links.vectors) * links.vectors).sum(axis=0)
        return [
            Entries(variances[block.indices], at_links[own], along[low])
            for block, own, low in zip(self.blocks, values, weights, strict=True)
        ]

    def numerators(self, sp: Floats, factor: Factorization) -> Floats:
        """Return each tr(S⁻Ṡ) − tr(VṠ) of eq. (4): for a λ, the degrees of freedom under it."""
        out = sp * ((self.pseudo_inverse(sp) - factor.variances()) @ self.diagonals)
        if not self.blocks:
            return out
        out[self.coupled] = 0.0
        for (own, indices, places), inverse in zip(self.blocks, self.inverses(factor), strict=True):
            out[places] += own.logdet(len(indices), sp[places])[1] - own.traces(sp[places], inverse)
        out[self.coupled & ~self.is_correlation & (out < 0) & (out > -_NOISE)] = 0.0
        return out

    def pulls(self, sp: Floats, beta: Floats) -> Floats:
        """Return each Ṡβ as a column."""
        if not self.blocks:
            return self.diagonals * sp * beta[:, None]
        out = (self.diagonals.T * (sp * ~self.coupled)[:, None] * beta).T
        for (own, indices, places), links in zip(self.blocks, self._own_links, strict=True):
            found = own.pulls(sp[places], links, beta[indices])
            for r, column in zip(places.tolist(), found.T, strict=True):
                out[:, r][indices] = column
        return out

    def own_information(self, sp: Floats, factor: Factorization, beta: Floats) -> Floats:
        """Return the sum of what `ByLevel.own_information` gives."""
        out, beta = np.zeros((len(sp), len(sp))), beta / np.sqrt(self.gamma)
        for (own, indices, places), inverse in zip(self.blocks, self.inverses(factor), strict=True):
            if isinstance(own, ByLevel):
                found = own.own_information(sp[places], inverse, beta[indices])
                out[places[:, None], places] += self.gamma * found
        return out

    def sp_by_moments(self, sp: Floats, factor: Factorization, beta: Floats) -> Floats:
        """Return `sp` with what `ByLevel.sp_by_moments` gives."""
        out = sp.copy()
        for (own, indices, places), inverse in zip(self.blocks, self.inverses(factor), strict=True):
            if isinstance(own, ByLevel) and self.free[places].all():
                out[places] = own.sp_by_moments(sp[places], inverse, beta[indices])
        return out

    def denominators(self, sp: Floats, beta: Floats) -> Floats:
        """Return each βᵀṠβ of eq. (4)."""
        return beta @ self.pulls(sp, beta) if self.blocks else sp * (beta**2 @ self.diagonals)

    def freedom(self, numerators: Floats) -> Floats:
        """Return the numerators, with each correlation given its block's edf as its weight."""
        out = numerators.copy() if self.blocks else numerators
        for coupling, _, places in self.blocks:
            out[places[coupling.count :]] = max(numerators[places[: coupling.count]].sum(), 1.0)
        return out
