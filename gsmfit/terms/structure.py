"""All the terms of all predictors, laid out as one vector of coefficients.

Internally the vector starts with the dense corner, and each large grouping factor follows level
by level. Users see the coefficients in the order of the formulas. The terms of one formula are a
`Block`, which enters one predictor or several.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gsmfit.base.arrays import Floats, Ints, Matrix, Sparse
from gsmfit.data.frame import Frame
from gsmfit.data.variable import Variable
from gsmfit.design.matrix import Design, Part
from gsmfit.design.rows import Rows
from gsmfit.design.transform import Transform, block_diagonal
from gsmfit.linalg.blocks import Key, Layout
from gsmfit.terms.correlated import CorrelatedTerm
from gsmfit.terms.parametric import Parametric
from gsmfit.terms.penalized import Penalized
from gsmfit.terms.random import Grouping, RandomTerm
from gsmfit.terms.regions import FieldTerm
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.tagged import TaggedTerm, tag_of

Term = Parametric | Smooth | RandomTerm | Penalized


@dataclass(frozen=True, eq=False)
class Predictor:
    """The terms of one parameter of the family. Their labels take `prefix`."""

    name: str
    prefix: str
    terms: tuple[Term, ...]
    offsets: tuple[Variable, ...]


@dataclass(frozen=True, eq=False)
class Block:
    """Terms whose coefficients enter each of some predictors. Their labels take `prefix`."""

    name: str
    prefix: str
    terms: tuple[Term, ...]
    predictors: tuple[int, ...]


class Placed(NamedTuple):
    """A term, with the part that holds it and its first raw column and coefficient there."""

    block: Block
    term: Term
    part: int
    copies: int  # within the part: the levels of a random term in the corner
    first_raw: int
    first: int
    transform: Matrix


@dataclass(frozen=True, eq=False)
class Component:
    """The coefficients under one label: their `indices`, and the term's `columns` for them.

    For a random term both run level by level.
    """

    label: str
    own_label: str
    block: Block
    term: Term
    piece: int
    indices: Ints
    columns: Ints

    @property
    def predictors(self) -> tuple[int, ...]:
        return self.block.predictors

    @property
    def predictor(self) -> int:
        """The first that it enters. Its effect is the same in any other."""
        return self.block.predictors[0]

    @property
    def is_gap_effect(self) -> bool:
        return getattr(self.term, "is_gap_effect", False)

    @property
    def kind(self) -> str:
        kinds = {Parametric: "parametric", Smooth: "smooth", Penalized: "penalized"}
        return next((name for own, name in kinds.items() if isinstance(self.term, own)), "random")


def averaged_terms(components: Iterable[Component]) -> list[Component]:
    """Return the random terms, but for maps, which have no population."""
    return [
        c
        for c in components
        if isinstance(c.term, RandomTerm) and not isinstance(c.term, FieldTerm)
    ]


def correlated_sets(components: Iterable[Component]) -> list[list[Component]]:
    """Return the correlated effects, with those together that have one covariance."""
    found: dict[object, list[Component]] = {}
    for c in components:
        if isinstance(c.term, CorrelatedTerm):
            found.setdefault(tag_of(c.term) or c, []).append(c)
    return list(found.values())


@dataclass(frozen=True, eq=False)
class Structure:
    """The predictors, the groupings with a part of their own, and the corner's aliased columns."""

    predictors: tuple[Predictor, ...]
    groups: tuple[Grouping, ...]
    pairs: dict[Key, Ints]
    dropped: tuple[int, ...] = ()
    shared: tuple[Block, ...] = ()

    @cached_property
    def blocks(self) -> list[Block]:
        """Each predictor's own terms, and then those that several share."""
        single = (Block(p.name, p.prefix, p.terms, (k,)) for k, p in enumerate(self.predictors))
        return [*single, *self.shared]

    def with_terms(self, terms_of: Callable[[Block], Iterable[Term]]) -> Structure:
        """Return the structure with other terms in its blocks."""
        terms, count = [tuple(terms_of(block)) for block in self.blocks], len(self.predictors)
        return replace(
            self,
            predictors=tuple(replace(p, terms=terms[k]) for k, p in enumerate(self.predictors)),
            shared=tuple(replace(b, terms=terms[count + i]) for i, b in enumerate(self.shared)),
        )

    def in_units(self, units: Floats) -> Structure:
        """Measure the effects under any tag in their predictors' units. Raw rows stay the same."""
        if not any(tag_of(placed.term) for placed in self.placed):
            return self
        return self.with_terms(
            lambda block: (
                term.in_unit(units[block.predictors[0]]) if isinstance(term, TaggedTerm) else term
                for term in block.terms
            )
        )

    @cached_property
    def placed(self) -> list[Placed]:
        parts = {grouping.key: a + 1 for a, grouping in enumerate(self.groups)}
        used = np.zeros((len(parts) + 1, 2), int)
        placed = []
        for block in self.blocks:
            for term in block.terms:
                part, copies, transform = 0, 1, term.transform
                if isinstance(term, RandomTerm):
                    part = parts.get(term.grouping.key, 0)
                    copies = 1 if part else len(term.grouping)
                    transform = block_diagonal([transform] * copies)
                first_raw, first = used[part].tolist()
                placed.append(Placed(block, term, part, copies, first_raw, first, transform))
                used[part] += transform.shape
        return placed

    @cached_property
    def transform(self) -> Transform:
        matrices = [
            block_diagonal([own.transform for own in self.placed if own.part == a])
            for a in range(len(self.groups) + 1)
        ]
        if self.dropped:
            matrices[0] = matrices[0][:, np.delete(np.arange(matrices[0].shape[1]), self.dropped)]
        levels = (1, *map(len, self.groups))
        return Transform(
            Layout(levels, tuple(z.shape[0] for z in matrices), self.pairs), tuple(matrices)
        )

    @property
    def size(self) -> int:
        return self.transform.layout.size

    @cached_property
    def components(self) -> list[Component]:
        """Every labelled piece, in the order of the formulas, even one with no column left."""
        return [component for own in self.placed for component in self._components_of(own)]

    def _components_of(self, own: Placed) -> Iterator[Component]:
        layout, prefix = self.transform.layout, own.block.prefix
        for i, (label, span) in enumerate(own.term.pieces):
            columns = np.tile(np.array(span, int), own.copies * layout.levels[own.part])
            if own.part:
                firsts = layout.spans[own.part].start + own.first
                firsts += layout.widths[own.part] * np.arange(layout.levels[own.part])
                indices = np.repeat(firsts, len(span)) + columns
            else:
                indices = own.first + span.start + np.arange(len(columns))
                if self.dropped:
                    kept = ~np.isin(indices, self.dropped)
                    indices, columns = indices[kept], columns[kept]
                    indices = indices - np.searchsorted(self.dropped, indices)
            yield Component(prefix + label, label, own.block, own.term, i, indices, columns)

    def _wanted(self, chosen: Collection[Component] | None) -> Iterator[tuple[Placed, set[str]]]:
        labels: dict[tuple[str, int], set[str]] = {}
        for c in self.components if chosen is None else chosen:
            labels.setdefault((c.block.name, id(c.term)), set()).add(c.own_label)
        for placed in self.placed:
            if found := labels.get((placed.block.name, id(placed.term))):
                yield placed, found

    def variables(self, chosen: Collection[Component] | None = None) -> list[Variable]:
        """Return the variables that some components read."""
        return [v for own, labels in self._wanted(chosen) for v in own.term.variables(labels)]

    def forget_rows(self) -> None:
        """Let go of what the margins have kept of the training rows."""
        for term in (own.term for own in self.placed):
            for margin in (
                term.margins if isinstance(term, Smooth) else [getattr(term, "curve", None)]
            ):
                if margin:
                    margin.kept.clear()

    @cached_property
    def predictor_of(self) -> Ints:
        """The first predictor that each coefficient enters."""
        out = np.zeros(self.size, int)
        for component in self.components:
            out[component.indices] = component.predictor
        return out

    def design(
        self,
        frame: Frame,
        chosen: Collection[Component] | None = None,
        offsets: Collection[int] | None = None,
    ) -> Design:
        """Return the rows of some components, with the offsets of some predictors; by default all.

        A level of a random term that training did not see contributes nothing.
        """
        pieces: list[list[tuple[int, int, Rows]]] = [[] for _ in range(len(self.groups) + 1)]
        levels = [np.zeros(len(frame), np.uint32) for _ in pieces]
        for own, labels in self._wanted(chosen):
            rows = own.term.rows(frame, labels)
            if isinstance(own.term, RandomTerm):
                level = own.term.grouping.levels(frame)
                if own.part:
                    rows = rows.times(level >= 0) if (level < 0).any() else rows
                    levels[own.part] = np.maximum(level, 0)
                else:
                    rows = Rows.indicators(level, own.copies).kron(rows)
            pieces[own.part] += [(k, own.first_raw, rows) for k in own.block.predictors]
        parts = tuple(Part.join(own, level) for own, level in zip(pieces, levels, strict=True))
        return Design(self.transform.raw, parts, self.offsets(frame, offsets))

    def offsets(self, frame: Frame, chosen: Collection[int] | None = None) -> Floats:
        """Return the offsets of some predictors, by default all, as (predictor, row)."""
        out = np.zeros((len(self.predictors), len(frame)))
        for k, predictor in enumerate(self.predictors):
            for offset in predictor.offsets if chosen is None or k in chosen else ():
                out[k] += offset.values(frame)
        return out

    def _unseen(
        self, frame: Frame, chosen: Collection[Component] | None
    ) -> Iterator[tuple[Component, RandomTerm, Ints]]:
        for component in self.components if chosen is None else chosen:
            term = component.term
            if isinstance(term, RandomTerm) and len(
                new := np.flatnonzero(term.grouping.is_new(frame))
            ):
                yield component, term, new

    def borrowed(
        self,
        frame: Frame,
        chosen: Collection[Component] | None,
        sp_of: Callable[[Component], Floats],
    ) -> dict[int, Sparse]:
        """Return, by predictor, the raw columns by which new levels follow those that were seen."""
        out: dict[int, Sparse] = {}
        raw, wanted = self.transform.raw, self.components if chosen is None else chosen
        coupled = [
            c for c in wanted if isinstance(c.term, RandomTerm) and c.term.smoothing.coupling
        ]
        for component, term, new in self._unseen(frame, coupled):
            if found := term.borrowed(frame.take(new), sp_of(component)):
                [(own, _)] = self._wanted([component])
                stride = raw.widths[own.part] if own.part else 1
                columns = raw.spans[own.part].start + own.first_raw + stride * found[0]
                places = np.broadcast_to(new, columns.shape).ravel(), columns.ravel()
                matrix = sparse.csr_array((found[1].ravel(), places), (len(frame), raw.size))
                for k in component.predictors:
                    out[k] = out[k] + matrix if k in out else matrix
        return out
