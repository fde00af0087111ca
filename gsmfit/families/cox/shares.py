"""Each row's share of each risk set, for risks too unequal for running sums.

Running sums overflow beyond exp(709), and with late entry their differences lose every digit.
Here each row's stay is cut into nodes of a binary tree over the slots, and each node has a scale
of its own. Only positive numbers are added, in O(n log n).
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from gsmfit.base.arrays import Floats, Ints, Sparse
from gsmfit.families.cox.risk_sets import RiskSets

_WIDEST, _WIDEST_WITH_ENTRY = 200.0, 14.0  # ranges of the log risk that running sums can take


def is_extreme(sets: RiskSets, log_risk: Floats) -> bool:
    low, high = log_risk.min() + sets.log_weights.min(), log_risk.max() + sets.log_weights.max()
    return bool(
        max(high, -low) > _WIDEST or (sets.entry is not None and high - low > _WIDEST_WITH_ENTRY)
    )


class Tree:
    """The nodes that cover each row's stay, and those that hold each death's slot.

    After the tree's own nodes comes one for the deaths in each slot, of which Efron's method
    leaves only a `portion` in a risk set.
    """

    def __init__(self, sets: RiskSets) -> None:
        count, deaths = len(sets.times), np.arange(len(sets.deaths))
        opening = sets.ends[np.searchsorted(sets.ends, sets.exit, "right") - 1]
        low = (opening if sets.entry is None else sets.entry) + 1 + count
        high, leaf = sets.exit + 1 + count, sets.slot + count
        high[sets.deaths] -= 1
        stays, holds = [(sets.deaths, 2 * count + sets.slot)], [(deaths, 2 * count + sets.slot)]
        while (active := low < high).any():
            left, right = (
                np.flatnonzero(active & (low % 2 == 1)),
                np.flatnonzero(active & (high % 2 == 1)),
            )
            stays += [(left, low[left]), (right, high[right] - 1)]
            low, high = (low + 1) // 2, high // 2
        while (own := leaf > 0).any():
            holds.append((deaths[own], leaf[own]))
            leaf = leaf // 2
        self.size = 3 * count
        self.rows, self.row_nodes = map(np.concatenate, zip(*stays, strict=True))
        self.deaths, self.death_nodes = map(np.concatenate, zip(*holds, strict=True))
        self.portion = np.ones(len(self.deaths))
        self.portion[deaths] -= 0.0 if sets.fraction is None else sets.fraction


def _scaled(
    targets: Ints, sources: Ints, logs: Floats, shape: tuple[int, int]
) -> tuple[Sparse, Floats]:
    """Return exp(logs) as a matrix with each row over its largest entry, and the log of that."""
    tops = np.full(shape[0], -1e300)
    np.maximum.at(tops, targets, logs)
    return sparse.csr_array((np.exp(logs - tops[targets]), (targets, sources)), shape), tops


class Shares:
    """The partial likelihood on the scale of the log risk."""

    def __init__(self, sets: RiskSets, tree: Tree, log_risk: Floats) -> None:
        logs, count = log_risk + sets.log_weights, len(sets.deaths)
        self._into, scales = _scaled(
            tree.row_nodes, tree.rows, logs[tree.rows], (tree.size, len(logs))
        )
        heights = scales[tree.death_nodes] + np.log(tree.portion)
        self._out, tops = _scaled(tree.deaths, tree.death_nodes, heights, (count, tree.size))
        self._totals = self._out @ (self._into @ np.ones(len(logs)))
        self._weights, self.log_totals = sets.death_weights, tops + np.log(self._totals)
        self._expected, dying = self.spread(self._weights), sets.weights[sets.deaths]
        self.value = float(dying @ log_risk[sets.deaths] - self._weights @ self.log_totals)
        self.slopes = -self._expected[None]
        self.slopes[0, sets.deaths] += dying

    def means(self, values: Floats) -> Floats:
        """Return for each death the mean of a value over its risk set, weighted by risk."""
        return ((self._out @ (self._into @ values)).T / self._totals).T

    def spread(self, per_death: Floats) -> Floats:
        """Share out each death's value over its risk set, in proportion to risk."""
        return ((per_death.T / self._totals) @ self._out @ self._into).T

    def product(self, change: Floats) -> Floats:
        columns = [
            self._expected * own - self.spread(self._weights * self.means(own))
            for own in change[0].T
        ]
        return np.transpose(columns)[None]
