"""The right side of a nonlinear formula: arithmetic in named parameters and in columns."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from gsmfit.base.errors import FormulaError, listing, suggestion
from gsmfit.formula.arithmetic import ARITHMETIC, NAMED_VALUES
from gsmfit.formula.expressions import TERM_FUNCTIONS, builtin_name
from gsmfit.formula.syntax import Node, display

_OF_TERMS = {":", "%in%"}


def operands(node: Node) -> list[Node]:
    return [*node.children, *(child for _, child in node.keywords)]


def _names(node: Node) -> set[str]:
    return {part.value for part in node.walk() if part.kind == "name"}


def covariate_source(node: Node) -> str:
    """A bare `pi` or `T` is a number unless a column has that name, which only a call allows."""
    is_ambiguous = node.kind == "name" and node.value in NAMED_VALUES
    return f"I({node.source})" if is_ambiguous else node.source


def _random_terms(node: Node) -> Iterator[Node]:
    """Yield what looks like `(x | g)`, and so is no logical "or"."""
    if node.is_chain("|", "||") and node.children[-1].kind != "group":
        last = node.children[-1]
        yield from [node] * (last.kind == "name" or last.is_chain(":", "/"))
    for child in node.children if node.kind != "call" else ():
        yield from _random_terms(child)


@dataclass(frozen=True)
class Curve:
    """`names` are the parameters in `tree`, each of which has a predictor."""

    tree: Node
    names: tuple[str, ...]

    def has_parameters(self, node: Node) -> bool:
        return not _names(node).isdisjoint(self.names)

    def _leaves(self, node: Node) -> Iterator[Node]:
        if self.has_parameters(node):
            for child in operands(node):
                yield from self._leaves(child)
        else:
            yield node

    @cached_property
    def covariates(self) -> tuple[Node, ...]:
        """The largest expressions that have no parameter, and are not plain numbers."""

        def reads(node: Node) -> bool:
            calls = (part for part in node.walk() if part.kind == "call")
            return bool(_names(node)) or any(builtin_name(c) not in ARITHMETIC for c in calls)

        return tuple(dict.fromkeys(filter(reads, self._leaves(self.tree))))

    def divisors(self) -> list[Node]:
        """Return what holds a parameter and may divide: after a slash, or raised to a power."""
        found = (
            (right if symbol == "/" else left).unbracketed()
            for node in self.tree.walk()
            if node.kind == "chain"
            for symbol, (left, right) in zip(node.value, pairwise(node.children), strict=True)
            if symbol in ("/", "^")
        )
        return list(filter(self.has_parameters, dict.fromkeys(found)))

    def check_form(self) -> None:
        used, first = _names(self.tree), self.names[0]
        for name in (name for name in self.names if name not in used):
            raise FormulaError(
                f"nonlinear names {name!r}, which the first formula does not use. "
                "The curve must come first, and hold every name. "
                + suggestion(name, used - set(self.names))
            )
        terms = [node for node in self.tree.walk() if node.is_call(*TERM_FUNCTIONS)]
        for node in (*terms, *_random_terms(self.tree)):
            term = node.source if node.kind == "call" else f"({node.source})"
            raise node.place.error(
                "With nonlinear=, the first formula is arithmetic and can hold no term. Write a "
                "name here, list it in nonlinear, and give it a formula, as in "
                f"'{first} ~ {display(term)}'."
            )
        for node in self.tree.walk():
            if node.kind == "name" and node.value == ".":
                raise node.place.error("A dot means nothing in arithmetic. Name the column.")
            if node.kind == "chain" and set(node.value) & _OF_TERMS and self.has_parameters(node):
                raise node.place.error("This is arithmetic, so write a product with '*'.")

    def check_functions(self, functions: Collection[str]) -> None:
        """Refuse a function of the parameters that is not row-wise arithmetic."""
        calls = (node for node in self.tree.walk() if node.kind == "call")
        for node in filter(self.has_parameters, calls):
            if node.value not in functions and builtin_name(node) not in ARITHMETIC.keys() - {"c"}:
                raise node.place.error(
                    f"{node.value}() cannot take a parameter. Use arithmetic such as exp(), "
                    "pmax() or ifelse(), or a row-wise function of your own in functions=."
                )

    def check_columns(self, available: Collection[str]) -> None:
        for node in (node for node in self.tree.walk() if node.kind == "name"):
            name = node.value
            if name in self.names and name in available:
                raise node.place.error(
                    f"{name!r} is both a column of the data and a parameter in nonlinear. Rename "
                    "one of them."
                )
            if not (name in self.names or name in available or name in NAMED_VALUES):
                raise node.place.error(
                    f"{name!r} is neither a column nor one of the parameters, which are "
                    f"{listing(self.names)}. To estimate it, add it to nonlinear with a starting "
                    f"value. {suggestion(name, [*self.names, *available])}"
                )
