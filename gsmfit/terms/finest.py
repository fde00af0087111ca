"""The grouping whose levels can be integrated out, and the layout that this needs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Ints, distinct_sorted
from gsmfit.base.partitions import Partitions
from gsmfit.data.frame import Frame
from gsmfit.design.by_level import ByLevel
from gsmfit.design.matrix import pair_codes
from gsmfit.terms.assemble import keeps_ties, meeting_levels
from gsmfit.terms.random import Grouping, RandomTerm
from gsmfit.terms.structure import Component, Structure
from gsmfit.terms.term import Ties

MOST_EFFECTS = 3  # to a level, beyond which the nodes would be too many
_FEW_ROWS = 8  # to a level. With four binary ones, the sd within them came out a fifth too large.
# Crossed terms become dense. These are the entries and the multiplications that they may cost.
_MOST_ENTRIES, _MOST_WORK = 2e7, 1e10


@dataclass(frozen=True, eq=False)
class Finest:
    """A structure in which the levels to be integrated out have a `part` of their own.

    Each of them lies within one level of every other part.
    """

    whole: Structure
    part: int

    @property
    def grouping(self) -> Grouping:
        return self.whole.groups[self.part - 1]

    @property
    def span(self) -> slice:
        """The levels' coefficients."""
        return self.whole.transform.layout.spans[self.part]

    @property
    def n_effects(self) -> int:
        return self.whole.transform.layout.widths[self.part]

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.grouping.factors)

    @cached_property
    def rest(self) -> Structure:
        """The structure without those levels. Its coefficients keep their order."""
        whole, part, gone = self.whole, self.part, _terms_of(self.whole, self.grouping)
        rest = whole.with_terms(lambda block: (term for term in block.terms if term not in gone))
        pairs = {
            (a - (a > part), b - (b > part)): met
            for (a, b), met in whole.pairs.items()
            if part not in (a, b)
        }
        groups = whole.groups[: part - 1] + whole.groups[part:]
        return replace(rest, groups=groups, pairs=pairs)


def _random_terms(structure: Structure) -> list[RandomTerm]:
    return [placed.term for placed in structure.placed if isinstance(placed.term, RandomTerm)]


def _terms_of(structure: Structure, grouping: Grouping) -> list[RandomTerm]:
    return [term for term in _random_terms(structure) if term.grouping.key == grouping.key]


def _width(structure: Structure, grouping: Grouping) -> int:
    return sum(term.transform.shape[1] for term in _terms_of(structure, grouping))


def _has_independent_levels(structure: Structure, grouping: Grouping) -> bool:
    """Say whether its terms are a few intercepts and slopes, whose λ no other term shares."""
    terms = _terms_of(structure, grouping)
    others = (
        getattr(placed.term, "smoothing", None)
        for placed in structure.placed
        if placed.term not in terms
    )
    shared = {smoothing.id for smoothing in others if smoothing} - {None}
    return _width(structure, grouping) <= MOST_EFFECTS and all(
        term.curve is None
        and isinstance(term.smoothing.coupling, ByLevel | None)
        and term.smoothing.id not in shared
        for term in terms
    )


def finest_grouping(structure: Structure) -> Grouping | None:
    """Return the grouping with the most levels, if they can be integrated out one at a time."""
    groupings = [term.grouping for term in _random_terms(structure)]
    most = max(map(len, groupings), default=0)
    finest = (grouping for grouping in groupings if len(grouping) == most)
    return next((g for g in finest if _has_independent_levels(structure, g)), None)


def other_small_levels(structure: Structure, nobs: int) -> list[Component]:
    """Return the random terms beside the finest whose levels are too small for Laplace's method."""
    finest = finest_grouping(structure)
    return [
        c
        for c in structure.components
        if finest and isinstance(c.term, RandomTerm) and c.term.grouping.key != finest.key
        if nobs < _FEW_ROWS * len(c.term.grouping)
    ]


def _lies_within(finest: Grouping, other: Grouping, frames: Partitions[Frame]) -> bool:
    def meetings(frame: Frame) -> Ints:
        return distinct_sorted(pair_codes(finest.levels(frame), other.levels(frame)))

    met = frames.reduce(meetings, lambda found: distinct_sorted(np.concatenate(found)))
    return len(met) == len(distinct_sorted(met >> 32))


def _with_parts(
    structure: Structure, groups: list[Grouping], frames: Partitions[Frame]
) -> Structure:
    """Lay the same coefficients out anew. No random term has a dropped column."""
    moved = replace(structure, groups=tuple(groups), pairs=meeting_levels(groups, frames))
    dropped = tuple(
        column - old.first + new.first
        for old, new in zip(structure.placed, moved.placed, strict=True)
        for column in structure.dropped
        if not old.part and 0 <= column - old.first < old.transform.shape[1]
    )
    return replace(moved, dropped=dropped)


def finest_levels(
    structure: Structure, frames: Partitions[Frame], ties: Ties | None
) -> Finest | None:
    """Lay a model out for integration, unless it has no such levels or that would cost too much.

    Integrating a level out ties together all that its rows touch. So a crossed term, whose levels
    would then meet each other, must go to the dense corner.
    """
    if (finest := finest_grouping(structure)) is None or not keeps_ties(finest, ties, frames):
        return None
    parts = [g for g in structure.groups if g.key == finest.key or _lies_within(finest, g, frames)]
    if finest.key not in (grouping.key for grouping in parts):
        parts.append(finest)
    whole = structure if parts == list(structure.groups) else _with_parts(structure, parts, frames)
    found = Finest(whole, 1 + [grouping.key for grouping in parts].index(finest.key))
    corner = whole.transform.layout.widths[0]
    entries = len(finest) * found.n_effects * corner
    has_grown = corner > structure.transform.layout.widths[0]
    return (
        None if has_grown and (entries > _MOST_ENTRIES or entries * corner > _MOST_WORK) else found
    )
