"""R's expression syntax, parsed to a tree. Nothing here or elsewhere passes text to `eval`."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from gsmfit.base.errors import FormulaError

MOST_CHARACTERS = 20_000
MOST_NESTING = 40

_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.\u0300-\u036f]*"
_TOKEN = re.compile(
    rf"""(?P<space>\s+|\#[^\n]*|(?:base|mgcv|splines|stats|survival)::)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    |(?P<name>{_NAME})
    |(?P<quoted>`[^`]+`)
    |(?P<string>"[^"]*"|'[^']*')
    |(?P<symbol>%in%|%/%|%%|\*\*|//|<=|>=|==|!=|&&|\|\||[-+*/^:~|&<>!=%(),\[\]])""",
    re.VERBOSE,
)
# One state's parameter, such as mu[1] or transition[0, 1], on the left side.
_INDEXED = re.compile(rf"\s*({_NAME}\s*\[\s*[0-9]+\s*(?:,\s*[0-9]+\s*)?\])(?=\s*[~+])")
_CONSTANTS = {
    "TRUE": True,
    "True": True,
    "FALSE": False,
    "False": False,
    "NULL": None,
    "None": None,
}
_SPELLINGS = {"**": "^", "//": "%/%", "%": "%%", "&&": "&", "and": "&", "or": "|", "not": "!"}
_POWER = {
    "~": 1, "|": 2, "||": 2, "&": 3, **dict.fromkeys(["<", ">", "<=", ">=", "==", "!="], 5),
    "+": 6, "-": 6, "*": 7, "/": 7, "%%": 8, "%/%": 8, "%in%": 8, ":": 9, "^": 11,
}  # fmt: skip
_PREFIX_POWER = {"!": 4, "-": 10, "+": 10, "~": 1}


class Place(NamedTuple):
    """A stretch of a formula's text."""

    formula: str
    start: int
    stop: int

    def error(self, message: str) -> FormulaError:
        """Return an error that shows the stretch, underlined."""
        first = max(self.start - 50, 0)
        shown = re.sub(r"\s", " ", self.formula[first : self.start + 60])
        marks = "^" * min(max(self.stop - self.start, 1), 60)
        return FormulaError(f"{message}\n  {shown}\n  {' ' * (self.start - first)}{marks}")


@dataclass(frozen=True)
class Node:
    """A piece of an expression.

    `kind` is "name", "constant", "call", "prefix", "group" (brackets) or "chain". A chain is a
    run of operands with operators of equal precedence, which `value` lists.
    """

    kind: str
    value: Any
    place: Place = field(compare=False)
    children: tuple[Node, ...] = ()
    keywords: tuple[tuple[str, Node], ...] = ()

    def is_call(self, *names: str) -> bool:
        return self.kind == "call" and self.value in names

    def is_chain(self, *operators: str) -> bool:
        return self.kind == "chain" and self.value[0] in operators

    def unbracketed(self) -> Node:
        return self.children[0].unbracketed() if self.kind == "group" else self

    def walk(self) -> Iterator[Node]:
        """Yield every node, children first."""
        for child in (*self.children, *(node for _, node in self.keywords)):
            yield from child.walk()
        yield self

    @property
    def source(self) -> str:
        """The expression as R would print it, which parses back to the same tree."""
        parts = [child.source for child in self.children]
        if self.kind == "name":
            return quote(self.value)
        if self.kind == "constant":
            return _constant_source(self.value)
        if self.kind == "call":
            parts += [f"{quote(key)} = {node.source}" for key, node in self.keywords]
            return f"{quote(self.value)}({', '.join(parts)})"
        if self.kind == "chain":
            joints = [op if op in ("^", "/", ":") else f" {op} " for op in self.value]
            return parts[0] + "".join(j + p for j, p in zip(joints, parts[1:], strict=True))
        return f"({parts[0]})" if self.kind == "group" else self.value + parts[0]


def quote(name: str) -> str:
    """Put a name in backticks if it needs them."""
    plain = re.fullmatch(_NAME, name) and name not in _CONSTANTS and name not in _SPELLINGS
    return name if plain else f"`{name}`"


def display(source: str) -> str:
    """Return an expression as labels show it."""
    return source.replace("`", "")


def _constant_source(value: object) -> str:
    if isinstance(value, str):
        return f"'{value}'" if '"' in value else f'"{value}"'
    if value is None or isinstance(value, bool):
        return "NULL" if value is None else str(value).upper()
    return repr(value).removesuffix(".0")


class _Token(NamedTuple):
    kind: str
    text: str
    place: Place


def _tokens(text: str) -> Iterator[_Token]:
    at, tilde = 0, text.find("~")
    while at < len(text):
        if at < tilde and (indexed := _INDEXED.match(text, at)):
            at = indexed.end()
            yield _Token("name", "".join(indexed[1].split()), Place(text, *indexed.span(1)))
        match = _TOKEN.match(text, at)
        if match is None:
            unclosed = text[at] in "`'\""
            message = (
                "This quote is never closed." if unclosed else f"{text[at]!r} has no meaning here."
            )
            raise Place(text, at, at + 1).error(
                f"{message} Put an unusual column name in `backticks`."
            )
        kind, word = str(match.lastgroup), match.group()
        if kind != "space":
            kind = "symbol" if word in _SPELLINGS else kind
            yield _Token(kind, _SPELLINGS.get(word, word), Place(text, at, match.end()))
        at = match.end()
    yield _Token("end", "", Place(text, at, at))


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = list(_tokens(text))
        self.at = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.at]

    def take(self) -> _Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def since(self, first: Place) -> Place:
        return first._replace(stop=self.tokens[self.at - 1].place.stop)

    def expression(self, least: int, depth: int) -> Node:
        if depth > MOST_NESTING:
            raise self.next.place.error(
                f"The formula nests more than {MOST_NESTING} deep. Simplify it."
            )
        left = self.operand(depth)
        while (power := _POWER.get(self.next.text, 0)) > least:
            operators, operands = [], [left]
            while _POWER.get(self.next.text) == power:
                operators.append(self.take().text)
                right_binding = operators[-1] == "^"
                operands.append(self.expression(power - right_binding, depth + 1))
            left = Node("chain", tuple(operators), self.since(left.place), tuple(operands))
        return left

    def operand(self, depth: int) -> Node:
        token = self.take()
        if token.kind == "number":
            if (number := float(token.text.rstrip("L"))) == float("inf"):
                raise token.place.error("This number is too large.")
            return Node("constant", number, token.place)
        if token.kind == "string":
            return Node("constant", token.text[1:-1], token.place)
        if token.text in _CONSTANTS:
            return Node("constant", _CONSTANTS[token.text], token.place)
        if token.kind in ("name", "quoted"):
            name = token.text.strip("`")
            if self.next.text == "(":
                return self.call(name, token.place, self.take(), depth)
            return Node("name", name, token.place)
        if token.text in _PREFIX_POWER:
            child = self.expression(_PREFIX_POWER[token.text], depth + 1)
            return Node("prefix", token.text, self.since(token.place), (child,))
        if token.text in ("(", "["):
            node = self.call("c", token.place, token, depth)  # Python's lists and tuples
            single = token.text == "(" and len(node.children) == 1 and not node.keywords
            return Node("group", None, node.place, node.children) if single else node
        found = "the formula ends" if token.kind == "end" else f"found {token.text!r}"
        raise token.place.error(f"Expected a column, a number or a term, but {found}.")

    def call(self, name: str, first: Place, opening: _Token, depth: int) -> Node:
        closing = ")" if opening.text == "(" else "]"
        arguments: list[Node] = []
        keywords: dict[str, Node] = {}
        while self.next.text != closing:
            if self.next.kind == "end":
                raise opening.place.error(f"This bracket is never closed. Add {closing!r}.")
            if self.next.kind in ("name", "quoted") and self.tokens[self.at + 1].text == "=":
                key, _ = self.take(), self.take()
                if key.text.strip("`") in keywords:
                    raise key.place.error(f"The argument {key.text} is given twice.")
                keywords[key.text.strip("`")] = self.expression(1, depth + 1)
            else:
                arguments.append(self.expression(1, depth + 1))
            if self.next.text == ",":
                self.take()
            elif self.next.text != closing and self.next.kind != "end":
                raise self.unexpected()
        self.take()
        return Node("call", name, self.since(first), tuple(arguments), tuple(keywords.items()))

    def unexpected(self) -> FormulaError:
        token = self.next
        if token.text in (")", "]"):
            return token.place.error("This bracket closes nothing. Remove it, or open one.")
        if token.text == "[":
            return token.place.error(
                "Unexpected '['. A formula has no indices. To let a parameter of a curve differ by "
                "a factor, give it a formula such as 'top ~ variety'."
            )
        return token.place.error(
            f"Unexpected {token.text!r}. Join terms with '+', and put a column name that holds "
            "spaces or symbols in `backticks`."
        )


@lru_cache(maxsize=1024)
def parse(text: str) -> Node:
    """Parse a formula or an expression."""
    if len(text) > MOST_CHARACTERS:
        raise FormulaError(
            f"The formula has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}."
        )
    parser = _Parser(text)
    tree = parser.expression(0, 0)
    if parser.next.kind != "end":
        raise parser.unexpected()
    return tree
