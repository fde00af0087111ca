"""Each death beside its risk set, from which residuals, robust errors and tests of time follow."""

from __future__ import annotations

import numpy as np

from gsmfit.base.arrays import Floats, Sparse
from gsmfit.base.memory import check_memory
from gsmfit.base.threads import split
from gsmfit.families.cox.risk_sets import RiskSets
from gsmfit.families.cox.shares import Shares, Tree
from gsmfit.families.views import FitView

_HELD = 4_000_000  # entries of the model matrix at a time


class Deaths:
    """The training rows at the estimates. Columns of covariates come as (row, column)."""

    def __init__(self, fit: FitView, ties: str, purpose: str) -> None:
        [self.frame] = fit.rows(None, purpose).frames
        self.data, rows = fit.observe(self.frame), fit.at(self.frame)
        weights, strata = self.data.weights_or_ones, self.data.columns.get("strata")
        self.sets = RiskSets(self.data.y, weights, strata, ties == "efron")
        self.shares = Shares(self.sets, Tree(self.sets), rows.eta[0])
        self.matrix: Sparse = (rows.design.to_sparse(0) @ fit.transform.to_sparse()).tocsc()

    @property
    def times(self) -> Floats:
        return self.sets.times[self.sets.slot]

    @property
    def weights(self) -> Floats:
        return self.sets.weights[self.sets.deaths]

    def _over_ties(self, means: Floats) -> Floats:
        """Efron's method gives tied deaths different risk sets, and each takes their mean."""
        _, firsts, places, counts = np.unique(self.sets.slot, True, True, True)
        return (np.add.reduceat(means, firsts) / counts[:, None])[places]

    def schoenfeld(self, columns: Floats) -> Floats:
        return columns[self.sets.deaths] - self._over_ties(self.shares.means(columns))

    def information(self, columns: Floats, factors: Floats) -> Floats:
        """Return W times some columns, with each death's share of W multiplied by its factor."""
        weights = (self.sets.death_weights * factors)[:, None]
        means = self.shares.means(columns)
        return self.shares.spread(weights) * columns - self.shares.spread(weights * means)

    def _score_residuals(self, columns: Floats) -> Floats:
        means = self.shares.means(columns)
        out = columns * self.shares.slopes.T
        out += self.shares.spread(self.sets.death_weights[:, None] * means)
        out[self.sets.deaths] -= self.weights[:, None] * self._over_ties(means)
        return out

    def scores(self, members: Sparse) -> Floats:
        """Return Lin and Wei's score residuals, summed over each cluster's `members`."""
        (size, width), count = self.matrix.shape, members.shape[0]
        check_memory(50.0 * count * width, f"The scores of {count:,} clusters", "Use fewer.")
        blocks = split(width, min(width, 1 + size * width // _HELD))
        return np.hstack(
            [members @ self._score_residuals(self.matrix[:, some].toarray()) for some in blocks]
        )
