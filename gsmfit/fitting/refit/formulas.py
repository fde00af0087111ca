"""Which of a fit's formulas each formula given to `update` changes."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from gsmfit.fitting.record import Fit
from gsmfit.formula.algebra import read_formula, sides
from gsmfit.formula.syntax import quote
from gsmfit.formula.update import updated
from gsmfit.likelihood.assign import assign, named_parameter


def _left_name(text: str) -> str | None:
    left = sides(text)[0]
    return None if left is None or left.source == "." else named_parameter(left)


def _right_side(text: str) -> str:
    return sides(text)[1].source


class _Formulas:
    """A fit's formulas, and the place among them of each parameter's."""

    def __init__(self, fit: Fit) -> None:
        self.texts, self.hooks = list(fit.formulas), fit.hooks
        specs = [read_formula(text) for text in self.texts]
        self.places = {
            name: [spec is other for other in specs].index(True)
            for name, spec in assign(specs, fit.family).items()
        }
        self.names = {*fit.linked.links, *fit.hooks.formula_order()}
        if not fit.hooks.response_per_formula:
            self.names -= set(fit.composition.observer.response.names[:1])

    def place_of(self, name: str) -> int | None:
        """Return that of the formula which serves the most of what a name stands for."""
        found = [self.places[k] for k in self.hooks.served_by(name, False) if k in self.places]
        is_whole = [i for i in found if _left_name(self.texts[i]) == name]
        return (
            is_whole[0]
            if is_whole
            else min(found, key=lambda i: (-found.count(i), i), default=None)
        )

    def for_parameter(self, name: str, text: str) -> str:
        """Fill the dots of a formula that names its parameter."""
        place = self.place_of(name)
        old = "1" if place is None else _right_side(self.texts[place])
        return updated(f"~ {old}", text)

    def response_first(self, texts: Sequence[str], columns: Collection[str]) -> list[str]:
        """Put the formula of the response first. If the list has none, the old one stays."""
        if self.hooks.response_per_formula or not texts or _left_name(texts[0]) not in self.names:
            return list(texts)
        kept = {".", *(left.source for left in sides(self.texts[0])[:1] if left)}
        texts = sorted(texts, key=lambda text: getattr(sides(text)[0], "source", "") not in kept)
        name = _left_name(texts[0])
        if name not in self.names or name in columns:
            return texts
        for i, text in enumerate(texts):
            if (left := _left_name(text)) in self.names and self._serves_as_first(str(left)):
                return [f". ~ {_right_side(text)}", *texts[:i], *texts[i + 1 :]]
        return [". ~ .", *texts]

    def _serves_as_first(self, name: str) -> bool:
        return self.hooks.served_by(name, False) == self.hooks.served_by(None, False)

    def in_list(self, position: int, text: str) -> str:
        """A named formula follows its name, and any other its position."""
        name, by_response = _left_name(text), self.hooks.response_per_formula
        if name in self.names and (position or by_response):
            return self.for_parameter(str(name), text)
        old = self.texts[position] if position < len(self.texts) else "~ 1"
        # A name from another family cannot mean the parameter that this formula was written for.
        is_another = position and name and not by_response and _left_name(old)
        return updated("~ 1" if is_another else old, text)

    def _written_out(self) -> list[str]:
        """Return a formula for each class or response, in place of one that serves them all."""
        right, names = _right_side(self.texts[0]), list(self.places)
        first = [
            f"{quote(names[0])} ~ {right}" if self.hooks.response_per_formula else self.texts[0]
        ]
        self.places = {name: i for i, name in enumerate(names)}
        return first + [f"{quote(name)} ~ {right}" for name in names[1:]]

    def with_one_changed(self, text: str) -> list[str]:
        name = _left_name(text)
        if name is None or name not in self.names:
            return [updated(self.texts[0], text), *self.texts[1:]]
        if len(self.texts) == 1 and self.hooks.served_by(None, True) != self.hooks.served_by(
            None, False
        ):
            self.texts = self._written_out()
        place, served = self.place_of(name), self.hooks.served_by(name, False)
        if place is None or any(i == place and k not in served for k, i in self.places.items()):
            return [*self.texts, self.for_parameter(name, text)]
        changed = updated(self.texts[place], text if place else f". ~ {_right_side(text)}")
        return [*self.texts[:place], changed, *self.texts[place + 1 :]]


def updated_formulas(
    fit: Fit, formula: str | Sequence[str] | None, columns: Collection[str]
) -> list[str]:
    """One formula changes one of the fit's. A list takes the place of them all."""
    if formula is None:
        return list(fit.formulas)
    old = _Formulas(fit)
    if isinstance(formula, str):
        return old.with_one_changed(formula)
    ordered = old.response_first(formula, columns)
    return [old.in_list(position, text) for position, text in enumerate(ordered)]
