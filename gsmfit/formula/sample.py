"""The training rows, from which variables learn by reductions over their pieces."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import DataError, listing, suggestion, warn
from gsmfit.base.partitions import Partitions
from gsmfit.formula.columns import Factor, Level, as_level, level_text, sort_levels
from gsmfit.formula.evaluate import columns_in, constant
from gsmfit.formula.learning import learn
from gsmfit.formula.syntax import parse, quote
from gsmfit.formula.table import Frame
from gsmfit.formula.text import FEW_LABELS, is_date, looks_numeric, not_numeric, warn_of_odd_levels
from gsmfit.formula.variable import Variable, evaluate_rows


class _Numbers(NamedTuple):
    """A mergeable description of one piece's numbers."""

    size: int
    low: float
    high: float
    mean: float
    squares: float
    whole: bool
    width: int


class _Labels(NamedTuple):
    """The levels that one piece uses, and the factor without its rows."""

    used: list[Level]
    factor: Factor


def _describe(value: Floats | Factor, as_factor: bool) -> _Numbers | _Labels:
    if not isinstance(value, Factor) and value.ndim == 1 and (as_factor or value.dtype == bool):
        value = Factor.of(value)
    if isinstance(value, Factor):
        return _Labels(value.used(), value[:0])
    x = np.asarray(value, float)
    with np.errstate(all="ignore"):
        mean = x.mean()
        squares = np.square(x - mean).sum()
    whole = all(np.array_equal(some, np.rint(some)) for some in (x[:8], x))
    return _Numbers(x.size, x.min(), x.max(), mean, squares, whole, x.size // len(x))


@dataclass(frozen=True)
class _Survey:
    variable: Variable
    from_text: bool = False


class Sample:
    """The rows of a fit. No method gathers them, so they may lie on other machines."""

    def __init__(self, frames: Partitions[Frame], columns: Sequence[str], size: int) -> None:
        self.frames, self.columns, self.size = frames, list(columns), size
        self._surveys: dict[tuple[str, bool], _Survey] = {}

    def subset(self, choose: Callable[[Frame], Frame]) -> Sample:
        """Return the rows that `choose` keeps of each piece."""
        frames = self.frames.map(choose)
        return type(self)(frames, self.columns, sum(frames.collect(len)))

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

        found = self.frames.collect(find)
        count = sum(own for own, _ in found)
        first = listing([label for _, labels in found for label in labels])
        return f"{count:,} row{'s' * (count > 1)} (index {first})" if count else None

    def count_distinct(self, variables: Sequence[Variable], enough: int) -> int:
        """Count the distinct combinations of values, up to `enough`."""

        def some(frame: Frame) -> Floats:
            for rows in (frame.take(slice(4 * enough)), frame):
                found = distinct_rows(stack(variables, rows))
                if len(found) >= enough:
                    break
            return found[:enough]

        return min(len(distinct_rows(np.vstack(self.frames.collect(some)))), enough)

    def distinct(
        self, variables: Sequence[Variable], ranks: Callable[[int], Any] | None = None
    ) -> Floats:
        """Return the sorted distinct combinations of values, or those at `ranks(their count)`."""
        pieces = self.frames.collect(lambda frame: distinct_rows(stack(variables, frame)))
        found = pieces[0] if len(pieces) == 1 else distinct_rows(np.vstack(pieces))
        return found if ranks is None else found[ranks(len(found))]

    def _survey(self, source: str, as_factor: bool) -> _Survey:
        if (source, as_factor) not in self._surveys:
            tree = parse(source)
            blank = Variable(source, tuple(columns_in(tree, self.columns)), learn(tree, self))
            pieces = self.frames.collect(
                lambda frame: _describe(evaluate_rows(source, frame, blank.learnt), as_factor)
            )
            numbers = [piece for piece in pieces if isinstance(piece, _Numbers)]
            if len(numbers) == len(pieces):
                variable = self._with_numbers(blank, numbers)
                if variable.width > 1 and len(variable.columns) == 1:
                    variable = replace(variable, argument=self.variable(quote(variable.columns[0])))
                survey = _Survey(variable)
            elif numbers and not as_factor:  # text in some pieces only
                survey = self._survey(source, True)
            else:
                survey = _with_levels(blank, [p for p in pieces if isinstance(p, _Labels)])
            self._surveys[source, as_factor] = survey
        return self._surveys[source, as_factor]

    def _with_numbers(self, blank: Variable, pieces: list[_Numbers]) -> Variable:
        size, low, high, means, squares, whole, width = map(np.array, zip(*pieces, strict=True))
        if not np.isfinite([low, high]).all():

            def undefined(frame: Frame) -> Bools:
                value = np.asarray(evaluate_rows(blank.source, frame, blank.learnt), float)
                return np.asarray(~np.isfinite(value).reshape(len(frame), -1).all(axis=1))

            raise blank.not_finite(str(self.offending(undefined)))
        if max(-low.min(), high.max()) > 1e100:
            raise DataError(f"{blank.name!r} has values beyond 1e100. Rescale it.")
        mean = size @ means / size.sum()
        variance = (squares.sum() + size @ (means - mean) ** 2) / max(size.sum() - 1, 1)
        return replace(
            blank,
            width=int(width[0]),
            low=float(low.min()),
            high=float(high.max()),
            mean=float(mean),
            sd=float(np.sqrt(variance)),
            whole=bool(whole.all()),
        )


def stack(variables: Sequence[Variable], frame: Frame) -> Floats:
    """Return the variables' values side by side."""
    return np.column_stack([variable.values(frame) for variable in variables])


def distinct_rows(points: Floats) -> Floats:
    """Return the distinct rows in lexical order, much faster than `np.unique(axis=0)`."""
    if points.shape[1] == 1:
        return np.unique(points)[:, None]
    points = points[np.lexsort(points.T[::-1])]
    return points[np.append(True, (points[1:] != points[:-1]).any(axis=1))[: len(points)]]


def _with_levels(blank: Variable, pieces: list[_Labels]) -> _Survey:
    used = {level_text(level): level for piece in pieces for level in piece.used}
    first = pieces[0].factor
    if first.declared and all(piece.factor.levels == first.levels for piece in pieces):
        levels = list({level_text(x): x for x in first.levels if level_text(x) in used}.values())
    else:
        levels = sort_levels(list(used.values()))
    tree = parse(blank.source)
    if tree.is_call("relevel"):
        node = dict(tree.keywords).get("ref") or tree.children[-1]
        reference = level_text(as_level(constant(node)))
        if reference not in used:
            raise node.place.error(
                f"There is no level {reference!r}. {suggestion(reference, used)}"
            )
        levels.sort(key=lambda level: level_text(level) != reference)
    variable = replace(blank, levels=tuple(levels), ordered=first.ordered)
    from_text = any(piece.factor.from_text for piece in pieces)
    if not (from_text and looks_numeric(variable.labels)):  # which gets a message of its own
        warn_of_odd_levels(blank.name, levels)
    return _Survey(variable, from_text)
