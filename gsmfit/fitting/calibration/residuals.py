"""The residuals of a fit, which stay in the pieces of their rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError
from gsmfit.base.partitions import Partitions
from gsmfit.data.frame import Frame
from gsmfit.data.quantiles import exact_quantiles
from gsmfit.design.matrix import Design
from gsmfit.families.links import slope_of
from gsmfit.families.views import ResidualRows
from gsmfit.fitting.finished import Finished
from gsmfit.fitting.record import Fit
from gsmfit.likelihood.interface import Batch
from gsmfit.likelihood.spread import Spread
from gsmfit.likelihood.units import local_for

_LEAST_KEPT = 0.3  # of a row's residual, where its own pull is taken out
_MOST_DIGITS = 1e14
_HEAVY = 1.5  # times the sd that the bulk of the residuals suggests
_LEAST_SPREAD = 0.02  # of the residuals' whole spread


class Piece(NamedTuple):
    frame: Frame
    design: Design
    response: Floats  # less an offset that is in its units
    residuals: Floats
    variances: Floats  # of the fitted values
    spread: Floats
    weights: Floats


def _piece(fit: Fit, left_out: bool, rows: tuple[Frame, Batch]) -> Piece:
    frame, (design, data) = rows
    linked, spread = fit.linked, fit.composition.observer.spread
    local = local_for(linked, data, fit.eta(design), fit.posterior.theta, fit.scales)
    loadings, plain = local.loadings * (linked.owners == 0)[:, None], local.plain
    variances = (fit.row_covariance(design) * loadings * loadings[:, None]).sum(axis=(0, 1))
    name, values = linked.first, linked.completed(data, linked.values(local.eta, local.theta))
    variances *= slope_of(plain.linked.links[name], plain.eta[0], values[name]) ** 2
    residuals = data.y - values[name]
    weights = data.weights_or_ones
    if left_out:  # as each would be without one count of its own row
        slope, bend = (
            np.minimum(weights, 1) * linked.call(method, data, values)
            for method in ("gradient", "hessian")
        )
        residuals += variances * slope / np.maximum(1 + variances * bend, _LEAST_KEPT)
    response = data.y - design.offset[0] * linked.straight
    relative = spread.of(frame) if spread else np.ones(len(frame))
    return Piece(frame, design, response, residuals, variances, relative, weights)


def _followers(spread: Spread | None) -> tuple[str, ...]:
    return spread.settings if spread else ()


def _standardized(piece: Piece) -> ResidualRows:
    spread = piece.spread
    return ResidualRows(
        piece.residuals / spread, piece.variances / spread**2, spread, piece.weights
    )


@dataclass(frozen=True)
class Residuals:
    """The `ResidualsView` of a fit."""

    pieces: Partitions[Piece]
    size: int
    edf_by_row: float
    followers: tuple[str, ...]

    @classmethod
    def of(cls, candidate: Finished, left_out: bool) -> Residuals:
        fit, size = replace(candidate.fit, frames=None), candidate.fit.posterior.nobs
        pieces = candidate.prepared.pieces().map(partial(_piece, fit, left_out))
        return cls(pieces, size, fit.edf / size, _followers(fit.composition.observer.spread))

    def in_units_of(self, spread: Spread | None) -> Residuals:
        def rescaled(piece: Piece) -> Piece:
            return piece._replace(spread=spread.of(piece.frame) if spread else piece.spread**0)

        return replace(self, pieces=self.pieces.map(rescaled), followers=_followers(spread))

    def quantiles_of(self, values: Callable[[Piece], Floats], levels: Floats) -> Floats:
        """Return exact quantiles, so that neither the order nor the pieces of the rows matter."""
        return exact_quantiles(self.pieces, values, self.size, levels)

    def quantiles(self, levels: Floats) -> Floats:
        return self.quantiles_of(lambda piece: piece.residuals / piece.spread, levels)

    def total(self, function: Callable[[ResidualRows], Floats]) -> Floats:
        return self.pieces.total(lambda piece: function(_standardized(piece)))

    @cached_property
    def _sd(self) -> float:
        total, squares = self.total(
            lambda rows: np.array([rows.values.sum(), rows.values @ rows.values])
        )
        return float(np.sqrt(max(squares / self.size - (total / self.size) ** 2, 0)))

    @property
    def has_heavy_tails(self) -> bool:
        low, high = self.quantiles(special.ndtr([-1.5, 1.5]))
        return bool(self._sd > _HEAVY * (high - low) / 3)

    @cached_property
    def _distances(self) -> Floats:
        """The median and the largest distance of the untied responses from their median."""
        [median] = self.quantiles_of(lambda piece: piece.response, np.array([0.5]))
        tied = self.pieces.total(lambda piece: np.sum(piece.response == median)) / self.size
        return self.quantiles_of(
            lambda piece: np.abs(piece.response - median), np.array([(1 + tied) / 2, 1.0])
        )

    def check_range(self, name: str) -> None:
        usual, largest = self._distances
        if largest > _MOST_DIGITS * usual:
            raise DataError(
                f"A value of {name!r} lies {largest:.3g} from the median, and beside it the others "
                "are lost to rounding. If it is a code for missing, set it to NaN. Otherwise clip "
                "it, since any value beyond the quantile gives the same fit."
            )

    @property
    def least_spread(self) -> float:
        """Take the residuals' sd, or if far values inflate that, the response's untied spread."""
        usual = 1.5 * float(self._distances[0])
        return _LEAST_SPREAD * (min(self._sd, usual) or max(self._sd, usual))
