"""Random effects with one covariance across terms and predictors: brms's `(x | p | g)`.

Each term stays in its own predictor, and holds its rows of the root of that covariance.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import FormulaError
from gsmfit.design.by_level import ByLevel
from gsmfit.formula.specs import SmoothSpec
from gsmfit.terms.correlated import MOST_EFFECTS, CorrelatedTerm, by_level_smoothing


@dataclass(frozen=True, eq=False)
class TaggedTerm(CorrelatedTerm):
    """Its effects stand from `first` on, among all those of its tag, which is its `smoothing.id`.

    Its `transform` is a multiple of the identity, so that effects in any units are alike in size.
    """

    first: int

    def level_root(self, sp: Floats) -> Floats:
        return self.transform @ self.coupling.root(sp)[self.first :][: len(self.transform)]

    def effect_weights(self) -> Floats:
        after = self.coupling.width - self.first - len(self.transform)
        return np.pad(super().effect_weights(), [(0, 0), (self.first, after)])

    def in_unit(self, unit: float) -> TaggedTerm:
        return replace(self, transform=unit * np.eye(len(self.transform)))


def tag_of(term: object) -> str | None:
    return term.smoothing.id if isinstance(term, TaggedTerm) else None


def _key(spec: SmoothSpec) -> str:
    return f"({spec.tag} | {':'.join(spec.groups)})"


def shared_tags(uses: Iterable[SmoothSpec]) -> dict[SmoothSpec, str]:
    """Return the key of each term whose tag is used more than once."""
    tagged = [spec for spec in uses if spec.tag is not None]
    counts = Counter(map(_key, tagged))
    return {spec: _key(spec) for spec in tagged if counts[_key(spec)] > 1}


def joined(terms: Sequence[CorrelatedTerm], key: str) -> list[TaggedTerm]:
    """Give some terms of one grouping one covariance."""
    ends = np.cumsum([0] + [len(term.transform) for term in terms]).tolist()
    if ends[-1] > MOST_EFFECTS:
        raise FormulaError(
            f"The terms under the tag {key} have {ends[-1]} effects to a level, and a covariance "
            f"takes up to {MOST_EFFECTS}. Give some of them another tag."
        )
    coupling = ByLevel(ends[-1])
    return [
        TaggedTerm(
            term.label,
            term.grouping,
            (),
            None,
            term.transform,
            replace(by_level_smoothing(coupling, len(term.transform)), id=key),
            np.ones(coupling.width),
            term.effects,
            first,
        )
        for term, first in zip(terms, ends, strict=False)
    ]
