"""The training rows, from which variables learn by reductions over their pieces."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.errors import DataError, suggestion, warn
from gsmfit.base.labels import Level, as_level, level_text
from gsmfit.base.partitions import Partitions
from gsmfit.data.describe import NOTHING, Description, Labels, Numbers, describe, merge
from gsmfit.data.evaluate import columns_in
from gsmfit.data.frame import MISSING, Frame
from gsmfit.data.learning import learn
from gsmfit.data.reductions import Reductions
from gsmfit.data.text import FEW_LABELS, is_date, looks_numeric, not_numeric, warn_of_odd_levels
from gsmfit.data.variable import Variable, evaluate_rows
from gsmfit.formula.expressions import constant, recodings
from gsmfit.formula.syntax import Node, parse, quote


@dataclass(frozen=True)
class Survey:
    variable: Variable
    from_text: bool = False
    declared: tuple[Level, ...] = ()  # the levels in the user's order, even those with no row


class Sample(Reductions):
    """The rows of a fit, and the variables that have been learnt from them."""

    def __init__(self, frames: Partitions[Frame], columns: Sequence[str], size: int) -> None:
        super().__init__(frames, columns, size)
        self.open_ended: set[str] = set()  # the sources that may be infinite
        self._surveys: dict[tuple[str, bool], Survey] = {}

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

    def with_unused_levels(self, source: str) -> Variable:
        """Return a factor with all the levels that it declares."""
        variable, declared = self.variable(source), self._survey(source, False).declared
        used = tuple(level for level in declared if level in (variable.levels or ()))
        return replace(variable, levels=declared) if used == variable.levels else variable

    def numeric(self, source: str, use: str) -> Variable:
        """Return an expression as one column of numbers, or say why `use` cannot have that."""
        variable = self.variable(source)
        if variable.levels is not None:
            levels = variable.levels[: len(variable.observed_labels)]
            if not all(isinstance(level, bool) for level in levels):
                raise not_numeric(variable.name, list(levels), use)
            own = self.variable(f"as.numeric({source})")
            return replace(
                variable,
                levels=None,
                low=own.low,
                high=own.high,
                mean=own.mean,
                sd=own.sd,
                whole=True,
                average=own.average,
            )
        if variable.width > 1:
            raise DataError(f"{use} needs one column, but {variable.name} has {variable.width}.")
        return variable

    def holds_numbers_as_text(self, source: str) -> bool:
        """Say whether a text column looks like numbers or dates that were read wrongly."""
        survey = self._survey(source, False)
        return survey.from_text and looks_numeric(survey.variable.observed_labels)

    def covariate(self, source: str, use: str) -> Variable:
        """Return `variable(source)`, unless that would make a factor of numbers held as text."""
        variable = self.variable(source)
        if not self.holds_numbers_as_text(source):
            return variable
        advice = f"Write factor({source}) if they are labels."
        labels = variable.observed_labels
        dates = all(map(is_date, labels))
        if len(labels) > FEW_LABELS or not (dates or all(map(str.isdecimal, labels))):
            raise DataError(f"{not_numeric(variable.name, labels, use)} {advice}")
        kind = "times" if dates else "whole numbers"
        warn(f"{variable.name!r} holds {kind} as text, and is taken as a factor. {advice}")
        return variable

    def _survey(self, source: str, as_factor: bool) -> Survey:
        if (source, as_factor) not in self._surveys:
            tree = parse(source)
            learnt = learn(tree, self, self.numeric)
            blank = Variable(source, tuple(columns_in(tree, self.columns)), learnt)
            found = self.frames.reduce(partial(_described, blank, as_factor), merge)
            if isinstance(found, Numbers):
                variable = self._with_numbers(blank, found)
                if variable.width > 1 and len(variable.columns) == 1 and tree.kind != "name":
                    variable = replace(variable, argument=self.variable(quote(variable.columns[0])))
                survey = Survey(variable)
            elif found is None:  # text in some pieces only
                survey = self._survey(source, True)
            else:
                survey = self._with_levels(blank, found)
            if any(name in self.gap_counts for name in blank.columns) and found is not None:
                survey = replace(survey, variable=self._with_average(survey.variable))
            self._surveys[source, as_factor] = survey
        return self._surveys[source, as_factor]

    def _with_average(self, variable: Variable) -> Variable:
        """Learn what stands in for a gap. A factor that has some gets a level for them."""
        if variable.levels is not None:
            levels = (*variable.levels, *[MISSING] * self.has_gaps(variable))
            factor, size = replace(variable, levels=levels, average=np.zeros(0)), len(levels)
            counts = self.frames.total(lambda frame: np.bincount(factor.values(frame), None, size))
            return replace(factor, average=counts / self.size)
        if variable.width == 1:
            return replace(variable, average=np.array([variable.mean]))

        def sums(frame: Frame) -> Floats:
            rows = frame.without(variable.lacking(frame))
            values = variable.values(rows) if len(rows) else np.zeros((0, variable.width))
            return np.append(values.sum(axis=0), len(rows))

        total = self.frames.total(sums)
        return replace(variable, average=total[:-1] / total[-1])

    def _with_numbers(self, blank: Variable, numbers: Numbers) -> Variable:
        size, low, high, mean, squares, whole, width = numbers
        if blank.source in self.open_ended and np.isinf([low, high]).any() and low <= high:
            return replace(blank, width=width, low=-np.inf, high=np.inf)
        if not np.isfinite([low, high]).all():

            def undefined(frame: Frame) -> Bools:
                value = np.asarray(evaluate_rows(blank.source, frame, blank.learnt), float)
                bad, gaps = (
                    ~np.isfinite(value).reshape(len(frame), -1).all(axis=1),
                    blank.gaps(frame),
                )
                return np.asarray(bad if gaps is None else bad & ~gaps)

            raise blank.not_finite(str(self.offending(undefined)))
        if max(-low, high) > 1e100:
            raise DataError(f"{blank.name!r} has values beyond 1e100. Rescale it.")
        sd = float(np.sqrt(squares / max(size - 1, 1)))
        return replace(blank, width=width, low=low, high=high, mean=mean, sd=sd, whole=whole)

    def _with_levels(self, blank: Variable, labels: Labels) -> Survey:
        tree, levels = parse(blank.source), labels.in_order(blank.name)
        if tree.is_call("interaction") and len(labels.orders) > 1:
            levels = self._interaction_order(tree, levels)
        for node in reversed(recodings(tree)):
            levels = _reference_first(node, levels) if node.is_call("relevel") else levels
        variable = replace(blank, levels=tuple(levels), ordered=labels.ordered)
        if not (labels.from_text and looks_numeric(variable.labels)):  # which has its own message
            warn_of_odd_levels(blank.name, levels)
        declared = max(filter(None, labels.orders), key=len, default=())
        return Survey(variable, labels.from_text, declared)

    def _interaction_order(self, tree: Node, levels: list[Level]) -> list[Level]:
        """Let the first factor vary fastest, though each piece knew only its own combinations."""
        factors = [self.factor(child.source) for child in tree.children]
        cells = self.distinct(factors[::-1])[:, ::-1]
        names = (".".join(f.labels[i] for f, i in zip(factors, own, strict=True)) for own in cells)
        places = {name: i for i, name in enumerate(names)}
        return sorted(levels, key=lambda level: places.get(level_text(level), len(places)))


def _described(blank: Variable, as_factor: bool, frame: Frame) -> Description:
    if (gaps := blank.lacking(frame)) is not None:
        frame = frame.only(blank.columns).without(gaps)
    if not len(frame):
        return NOTHING
    return describe(evaluate_rows(blank.source, frame, blank.learnt), as_factor)


def _reference_first(tree: Node, levels: list[Level]) -> list[Level]:
    node = dict(tree.keywords).get("ref") or tree.children[-1]
    reference, known = level_text(as_level(constant(node))), list(map(level_text, levels))
    if reference not in known:
        raise node.place.error(f"There is no level {reference!r}. {suggestion(reference, known)}")
    return sorted(levels, key=lambda level: level_text(level) != reference)
