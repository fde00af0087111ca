"""The training rows, from which variables learn by reductions over their pieces."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import DataError, listing, suggestion, warn
from gsmfit.base.partitions import Partitions, joined
from gsmfit.formula.columns import Level, as_level, level_text
from gsmfit.formula.describe import Labels, Numbers, describe, merge
from gsmfit.formula.distinct import distinct_rows, points_at, union
from gsmfit.formula.evaluate import Clock, columns_in, constant
from gsmfit.formula.learning import clocks_of, earliest, learn
from gsmfit.formula.syntax import Node, parse, quote
from gsmfit.formula.table import Frame
from gsmfit.formula.text import FEW_LABELS, is_date, looks_numeric, not_numeric, warn_of_odd_levels
from gsmfit.formula.variable import Variable, evaluate_rows


@dataclass(frozen=True)
class _Survey:
    variable: Variable
    from_text: bool = False


class Sample:
    """The rows of a fit. No method gathers them, so they may lie on other machines."""

    def __init__(self, frames: Partitions[Frame], columns: Sequence[str], size: int) -> None:
        self.frames, self.columns, self.size = frames, list(columns), size
        self._surveys: dict[tuple[str, bool], _Survey] = {}

    @cached_property
    def clocks(self) -> dict[str, Clock]:
        """The clock of each column of times."""
        return self.frames.reduce(clocks_of, earliest)

    @cached_property
    def function_names(self) -> set[str]:
        """The names of the user's own functions."""
        return self.frames.reduce(lambda frame: set(frame.functions), lambda found: found[0])

    def subset(self, choose: Callable[[Frame], Frame]) -> Sample:
        """Return the rows that `choose` keeps of each piece."""
        size = int(self.frames.total(lambda frame: len(choose(frame))))
        frames = self.frames.expand(lambda frame: filter(len, [choose(frame)]))
        return Sample(frames, self.columns, size)

    def variable(self, source: str) -> Variable:
        """Return an expression as numbers or as a factor, whichever it is."""
        return self._survey(source, False).variable

    def factor(self, source: str) -> Variable:
        """Return an expression as a factor, even if it gives numbers."""
        variable = self.variable(source)
        if variable.width > 1:
            raise DataError(f"{variable.name} has several columns, so it cannot be a factor.")
        return variable if variable.is_factor else self._survey(source, True).variable

    def numeric(self, source: str, use: str) -> Variable:
        """Return an expression as one column of numbers, or say why `use` cannot have that."""
        variable = self.variable(source)
        if variable.levels is not None:
            if not all(isinstance(level, bool) for level in variable.levels):
                raise not_numeric(variable.name, list(variable.levels), use)
            return replace(variable, levels=None, high=1.0, whole=True)
        if variable.width > 1:
            raise DataError(f"{use} needs one column, but {variable.name} has {variable.width}.")
        return variable

    def holds_numbers_as_text(self, source: str) -> bool:
        """Say whether a text column looks like numbers or dates that were read wrongly."""
        survey = self._survey(source, False)
        return survey.from_text and looks_numeric(survey.variable.labels)

    def covariate(self, source: str, use: str) -> Variable:
        """Return `variable(source)`, unless that would make a factor of numbers held as text."""
        variable = self.variable(source)
        if not self.holds_numbers_as_text(source):
            return variable
        advice = f"Write factor({source}) if they are labels."
        labels = variable.labels
        dates = all(map(is_date, labels))
        if len(labels) > FEW_LABELS or not (dates or all(map(str.isdecimal, labels))):
            raise DataError(f"{not_numeric(variable.name, labels, use)} {advice}")
        kind = "times" if dates else "whole numbers"
        warn(f"{variable.name!r} holds {kind} as text, and is taken as a factor. {advice}")
        return variable

    def offending(self, test: Callable[[Frame], Bools]) -> str | None:
        """Return the count and the first index labels of the rows that `test` marks, if any."""

        def find(frame: Frame) -> tuple[int, list[Any]]:
            marked = np.flatnonzero(test(frame))
            return len(marked), frame.index[marked[:6]].tolist() if len(marked) else []

        def combine(found: Sequence[tuple[int, list[Any]]]) -> tuple[int, list[Any]]:
            counts, labels = zip(*found, strict=True)
            return sum(counts), joined(labels)[:6]

        count, first = self.frames.reduce(find, combine)
        return f"{count:,} row{'s' * (count > 1)} (index {listing(first)})" if count else None

    def count_distinct(self, variables: Sequence[Variable], enough: int) -> int:
        """Count the distinct combinations of values, up to `enough`."""

        def some(frame: Frame) -> Floats:
            for rows in (frame.take(slice(4 * enough)), frame):
                found = distinct_rows(stack(variables, rows))
                if len(found) >= enough:
                    break
            return found[:enough]

        return len(self.frames.reduce(some, lambda found: union(found)[:enough]))

    def distinct(self, variables: Sequence[Variable]) -> Floats:
        """Return the sorted distinct combinations of the codes of factors."""
        return self.frames.reduce(lambda frame: distinct_rows(stack(variables, frame)), union)

    def ranked(self, pooled: Sequence[Sequence[Variable]], ranks: Callable[[int], Any]) -> Floats:
        """Return the distinct points at the rising `ranks(their count)`, in lexical order.

        Each row gives a point for each entry of `pooled`.
        """
        different = list(dict.fromkeys(map(tuple, pooled)))

        def points(frame: Frame) -> Floats:
            return union([distinct_rows(stack(own, frame)) for own in different])

        return points_at(self.frames, points, self.size * len(different), ranks)

    def _survey(self, source: str, as_factor: bool) -> _Survey:
        if (source, as_factor) not in self._surveys:
            tree = parse(source)
            blank = Variable(source, tuple(columns_in(tree, self.columns)), learn(tree, self))
            found = self.frames.reduce(
                lambda frame: describe(evaluate_rows(source, frame, blank.learnt), as_factor), merge
            )
            if isinstance(found, Numbers):
                variable = self._with_numbers(blank, found)
                if variable.width > 1 and len(variable.columns) == 1:
                    variable = replace(variable, argument=self.variable(quote(variable.columns[0])))
                survey = _Survey(variable)
            elif found is None:  # text in some pieces only
                survey = self._survey(source, True)
            else:
                survey = self._with_levels(blank, found)
            self._surveys[source, as_factor] = survey
        return self._surveys[source, as_factor]

    def _with_numbers(self, blank: Variable, numbers: Numbers) -> Variable:
        size, low, high, mean, squares, whole, width = numbers
        if not np.isfinite([low, high]).all():

            def undefined(frame: Frame) -> Bools:
                value = np.asarray(evaluate_rows(blank.source, frame, blank.learnt), float)
                return np.asarray(~np.isfinite(value).reshape(len(frame), -1).all(axis=1))

            raise blank.not_finite(str(self.offending(undefined)))
        if max(-low, high) > 1e100:
            raise DataError(f"{blank.name!r} has values beyond 1e100. Rescale it.")
        sd = float(np.sqrt(squares / max(size - 1, 1)))
        return replace(blank, width=width, low=low, high=high, mean=mean, sd=sd, whole=whole)

    def _with_levels(self, blank: Variable, labels: Labels) -> _Survey:
        tree, levels = parse(blank.source), labels.in_order(blank.name)
        if tree.is_call("interaction") and len(labels.orders) > 1:
            levels = self._interaction_order(tree, levels)
        if tree.is_call("relevel"):
            levels = _reference_first(tree, levels)
        variable = replace(blank, levels=tuple(levels), ordered=labels.ordered)
        if not (labels.from_text and looks_numeric(variable.labels)):  # which has its own message
            warn_of_odd_levels(blank.name, levels)
        return _Survey(variable, labels.from_text)

    def _interaction_order(self, tree: Node, levels: list[Level]) -> list[Level]:
        """Let the first factor vary fastest, though each piece knew only its own combinations."""
        factors = [self.factor(child.source) for child in tree.children]
        cells = self.distinct(factors[::-1])[:, ::-1]
        names = (".".join(f.labels[i] for f, i in zip(factors, own, strict=True)) for own in cells)
        places = {name: i for i, name in enumerate(names)}
        return sorted(levels, key=lambda level: places.get(level_text(level), len(places)))


def stack(variables: Sequence[Variable], frame: Frame) -> Floats:
    """Return the variables' values side by side."""
    return np.column_stack([variable.values(frame) for variable in variables])


def _reference_first(tree: Node, levels: list[Level]) -> list[Level]:
    node = dict(tree.keywords).get("ref") or tree.children[-1]
    reference, known = level_text(as_level(constant(node))), list(map(level_text, levels))
    if reference not in known:
        raise node.place.error(f"There is no level {reference!r}. {suggestion(reference, known)}")
    return sorted(levels, key=lambda level: level_text(level) != reference)
