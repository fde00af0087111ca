"""Which of a fit's formulas each formula given to `update` changes."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from gsmfit.fitting.record import Fit
from gsmfit.formula.algebra import read_formulas, sides
from gsmfit.formula.syntax import quote
from gsmfit.formula.update import updated, updated_curve
from gsmfit.likelihood.assign import assign, named_parameter, shared_formulas


def _left_name(text: str) -> str | None:
    left = sides(text)[0]
    return None if left is None or left.source == "." else named_parameter(left)


def _is_sum(text: str) -> bool:
    left = sides(text)[0]
    return left is not None and left.is_chain("+")


def _right_side(text: str) -> str:
    return sides(text)[1].source


class _Formulas:
    """A fit's formulas, and the place among them of each parameter's."""

    def __init__(self, fit: Fit, nonlinear: Collection[str]) -> None:
        """`nonlinear` names the parameters of any curve that the new model has."""
        self.texts, self.hooks = list(fit.formulas), fit.hooks
        old = fit.linked.curve.names if fit.linked.curve else ()
        specs, self._is_curve = read_formulas(self.texts, nonlinear=old), bool(old or nonlinear)
        places = {id(spec): i for i, spec in enumerate(specs)}
        assigned = assign(specs, fit.family) | {fit.linked.first: specs[0]}
        self.places = {k: places[id(spec)] for k, spec in assigned.items() if id(spec) in places}
        self._shared = {
            _left_name(spec.text) or "": places[id(spec)]
            for _, spec in shared_formulas(specs, fit.family)
        }
        self.places |= self._shared
        self._own = {*old, *nonlinear, *self._shared}
        self.names = {*fit.linked.all_links, *fit.hooks.formula_order(), *self._own}
        if not fit.hooks.response_per_formula:
            self.names -= set(fit.composition.observer.response.names[:1])

    def _served_by(self, name: str) -> list[str]:
        return [name] if name in self._own else self.hooks.served_by(name, False)

    def _updated(self, place: int, text: str) -> str:
        return (updated_curve if self._is_curve and not place else updated)(self.texts[place], text)

    def place_of(self, name: str) -> int | None:
        """Return that of the formula which serves the most of what a name stands for."""
        found = [self.places[k] for k in self._served_by(name) if k in self.places]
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
        return self._served_by(name) == self.hooks.served_by(None, False)

    def in_list(self, position: int, text: str) -> str:
        """A named formula follows its name, and any other its position."""
        name, by_response = _left_name(text), self.hooks.response_per_formula
        if name in self.names and (position or by_response):
            return self.for_parameter(str(name), text)
        if not position:
            return self._updated(0, text)
        old = self.texts[position] if position < len(self.texts) else "~ 1"
        # A name from another family cannot mean the parameter that this formula was written for.
        is_another = name and (self._names_several(text) or (not by_response and _left_name(old)))
        return updated("~ 1" if is_another else old, text)

    def _written_out(self) -> list[str]:
        """Return a formula for each class or response, in place of one that serves them all."""
        right, names = _right_side(self.texts[0]), list(self.places)
        first = [
            f"{quote(names[0])} ~ {right}" if self.hooks.response_per_formula else self.texts[0]
        ]
        self.places = {name: i for i, name in enumerate(names)}
        return first + [f"{quote(name)} ~ {right}" for name in names[1:]]

    def _names_several(self, text: str) -> bool:
        left = sides(text)[0]
        parts = left.children if left and _is_sum(text) else ()
        return bool(parts) and all(
            p.kind == "constant" or named_parameter(p) in self.names for p in parts
        )

    def with_one_changed(self, text: str) -> list[str]:
        name = _left_name(text)
        if name is not None and name not in self.names and self._names_several(text):
            return [*self.texts, updated("~ 0", text)]
        if name is None or name not in self.names:
            return [self._updated(0, text), *self.texts[1:]]
        serves_all = self.hooks.served_by(None, True) != self.hooks.served_by(None, False)
        if len(self.texts) == 1 and serves_all and not self._is_curve:
            self.texts = self._written_out()
        place, served = self.place_of(name), self._served_by(name)
        if place is None or any(i == place and k not in served for k, i in self.places.items()):
            return [*self.texts, self.for_parameter(name, text)]
        changed = self._updated(place, text if place else f". ~ {_right_side(text)}")
        return [*self.texts[:place], changed, *self.texts[place + 1 :]]


def updated_formulas(
    fit: Fit,
    formula: str | Sequence[str] | None,
    columns: Collection[str],
    nonlinear: Collection[str],
) -> list[str]:
    """One formula changes one of the fit's. A list takes the place of them all."""
    if formula is None:
        return list(fit.formulas)
    old = _Formulas(fit, nonlinear)
    if isinstance(formula, str):
        return old.with_one_changed(formula)
    ordered = old.response_first(formula, columns)
    return [old.in_list(position, text) for position, text in enumerate(ordered)]
