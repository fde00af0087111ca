"""The rules of quadrature, from coarse to fine."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.likelihood.quadrature import gauss_hermite

# By the number of nodes on each axis: how far below its peak the log of the integrand is followed.
# Without a depth the rule is Gauss and Hermite's, which suits only a level that is near normal.
DEPTHS = {5: 0.0, 7: 0.0, 9: 0.0, 15: 11.0, 21: 13.0, 31: 16.0, 45: 19.0, 67: 22.0, 101: 25.0}
_MOST_NODES = 20_000
_MOST_VALUES = 2e7  # of one level, at all its nodes


@dataclass(frozen=True)
class LevelRule:
    """A product rule with `count` nodes for each of a level's `n_effects`."""

    count: int
    n_effects: int

    @property
    def depth(self) -> float:
        return DEPTHS[self.count]

    @property
    def size(self) -> int:
        return int(self.count**self.n_effects)

    @cached_property
    def axis(self) -> Floats:
        """The nodes of one effect: in standard deviations, or with a depth between −1 and 1."""
        if not self.depth:
            return gauss_hermite(self.count).nodes[:, 0]
        return (2 * np.arange(self.count) + 1) / self.count - 1

    @cached_property
    def picks(self) -> Ints:
        """Which of those each node takes, as (effect, node)."""
        return np.indices((self.count,) * self.n_effects).reshape(self.n_effects, -1)

    @cached_property
    def log_weights(self) -> Floats:
        """For an integral with no weight function, divided by the normal density's constant."""
        if not self.depth:
            of_axis = np.log(gauss_hermite(self.count).weights) + self.axis**2 / 2
            return of_axis[self.picks].sum(axis=0)
        return np.full(
            self.size, self.n_effects * math.log(2 / self.count / math.sqrt(2 * math.pi))
        )

    def __str__(self) -> str:
        kind = "even" if self.depth else "Gauss-Hermite"
        return f"{' by '.join([str(self.count)] * self.n_effects)} {kind} nodes"


def ladder(n_effects: int, largest: int) -> list[LevelRule]:
    """Return the rules that memory allows, if the largest level has so many values to a node."""
    first, *rules = (LevelRule(count, n_effects) for count in DEPTHS)
    return [
        first,
        *(rule for rule in rules if rule.size <= min(_MOST_NODES, _MOST_VALUES / largest)),
    ]
