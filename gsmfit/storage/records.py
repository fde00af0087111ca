"""The language of the schema: how one kind of value becomes a tree, and comes back."""

import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from gsmfit.storage.archive import Tree

Saved: TypeAlias = Any  # whatever the schema says that a tree stands for


class Kind:
    """A value that is a tree already. The subclasses convert theirs."""

    def write(self, value: Saved, table: list[Saved]) -> Tree:
        """`table` holds the values that the file cites by number."""
        return value

    def read(self, tree: Tree, table: list[Saved]) -> Saved:
        return tree


PLAIN = Kind()


@dataclass(frozen=True)
class Many(Kind):
    """A list."""

    kind: Kind

    def write(self, value: Iterable[object], table: list[Saved]) -> Tree:
        return [self.kind.write(own, table) for own in value]

    def read(self, tree: Tree, table: list[Saved]) -> Saved:
        return tuple(self.kind.read(own, table) for own in tree)


@dataclass(frozen=True)
class Keyed(Kind):
    """A mapping, as a list of pairs, since its keys are the user's or are no text."""

    kind: Kind = PLAIN

    def write(self, value: Mapping[Saved, object], table: list[Saved]) -> Tree:
        return [(key, self.kind.write(own, table)) for key, own in value.items()]

    def read(self, tree: Tree, table: list[Saved]) -> Saved:
        return {key: self.kind.read(own, table) for key, own in tree}


class Cited(Kind):
    """The number of a value in the table, which several parts can then share."""

    def write(self, value: object, table: list[Saved]) -> Tree:
        if value not in table:
            table.append(value)
        return table.index(value)

    def read(self, tree: Tree, table: list[Saved]) -> Saved:
        return table[tree]


class Record(Kind):
    """An object. Each keyword is a key of the file, and gives its attribute, its kind, or both.

    The keys in `plain` give neither. An attribute may be a dotted path, whose last name is then
    the argument of `make`.
    """

    def __init__(
        self, make: Callable[..., object], plain: str = "", /, **keys: str | Kind | tuple[str, Kind]
    ) -> None:
        self.make, self.keys = make, {key: (key, PLAIN) for key in plain.split()}
        for key, own in keys.items():
            own = (own, PLAIN) if isinstance(own, str) else own
            self.keys[key] = (key, own) if isinstance(own, Kind) else own

    def write(self, value: object, table: list[Saved]) -> Tree:
        parts = {key: operator.attrgetter(path)(value) for key, (path, _) in self.keys.items()}
        return {
            key: None if parts[key] is None else kind.write(parts[key], table)
            for key, (_, kind) in self.keys.items()
        }

    def read(self, tree: Tree, table: list[Saved]) -> Saved:
        return self.make(**{
            path.rpartition(".")[2]: None if tree[key] is None else kind.read(tree[key], table)
            for key, (path, kind) in self.keys.items()
        })  # fmt: skip


@dataclass(frozen=True)
class OneOf(Kind):
    """One of several records, which the key "kind" names, or `otherwise` a value without it."""

    choices: Mapping[str, Record]
    otherwise: Kind = PLAIN

    def write(self, value: object, table: list[Saved]) -> Tree:
        for name, record in self.choices.items():
            if type(value) is record.make:
                return {"kind": name, **record.write(value, table)}
        return self.otherwise.write(value, table)

    def read(self, tree: Tree, table: list[Saved]) -> Saved:
        named = isinstance(tree, dict) and "kind" in tree
        return (self.choices[tree["kind"]] if named else self.otherwise).read(tree, table)
