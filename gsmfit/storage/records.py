"""The language of the schema: how one kind of value becomes a tree, and comes back checked."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from gsmfit.storage.archive import Tree

Saved: TypeAlias = Any  # whatever the schema says that a tree stands for
Rules: TypeAlias = Iterator[tuple[str, object]]  # some keys, and whether they fit the others


class Damage(ValueError):
    """A part of a file is not what the format says. `place` holds the keys that lead to it."""

    def __init__(self, fault: str) -> None:
        super().__init__(fault)
        self.place: list[object] = []

    def __str__(self) -> str:
        return f"{'/'.join(map(str, self.place)) or 'its content'} {self.args[0]}"


def expect(holds: object, wanted: str) -> None:
    if not holds:
        raise Damage(f"should be {wanted}")


def enforce(rules: Rules) -> None:
    """Stop at the first rule that is broken, so that each can rely on those before it."""
    for keys, holds in rules:
        if not holds:
            raise Damage(f"is inconsistent in {keys}")


@dataclass
class Table:
    """The `values` that a file cites by number, and the numbers that have been `cited`."""

    values: list[Saved] = field(default_factory=list)
    cited: set[int] = field(default_factory=set)


class Kind:
    """Any value that is a tree already. The subclasses check theirs, and may convert them."""

    def write(self, value: Saved, table: Table) -> Tree:
        return value

    def read(self, tree: Tree, table: Table) -> Saved:
        return tree

    def read_at(self, key: object, tree: Tree, table: Table) -> Saved:
        """Read a part of a larger tree, and name its key in any complaint."""
        try:
            return self.read(tree, table)
        except Damage as damage:
            damage.place.insert(0, key)
            raise


@dataclass(frozen=True)
class Plain(Kind):
    """A value that passes a test."""

    wanted: str
    test: Callable[[Any], object]

    def read(self, tree: Tree, table: Table) -> Saved:
        expect(self.test(tree), self.wanted)
        return tree


def whole(least: int) -> Plain:
    return Plain(f"a whole number from {least}", lambda tree: type(tree) is int and tree >= least)


def choice(*words: str) -> Plain:
    return Plain(f"one of {words}", lambda tree: type(tree) is str and tree in words)


ANYTHING = Kind()
TEXT = Plain("text", lambda tree: type(tree) is str)
FLAG = Plain("true or false", lambda tree: type(tree) is bool)
INTEGER = Plain("a whole number", lambda tree: type(tree) is int)
FLOAT = Plain("a floating-point number", lambda tree: type(tree) is float)
NUMBER = Plain("a number", lambda tree: type(tree) in (int, float))
POSITIVE = Plain("a positive number", lambda tree: type(tree) is float and 0 < tree < np.inf)
COUNT = whole(0)


@dataclass(frozen=True)
class Array(Kind):
    """An array of one of the `dtypes`, with one of the `ranks` if those are given."""

    dtypes: tuple[str, ...]
    ranks: tuple[int, ...]
    finite: bool = False

    def read(self, tree: Tree, table: Table) -> Saved:
        expect(
            isinstance(tree, np.ndarray) and tree.dtype.name.partition("[")[0] in self.dtypes,
            f"an array of {' or '.join(self.dtypes)}",
        )
        expect(not self.ranks or tree.ndim in self.ranks, f"an array of a rank in {self.ranks}")
        expect(not self.finite or np.isfinite(tree).all(), "finite")
        return tree


def floats(*ranks: int, finite: bool = True) -> Array:
    return Array(("float64",), ranks, finite)


def integers(*ranks: int) -> Array:
    return Array(("int64", "int32", "uint32"), ranks)


MARKS = Array(("bool",), (1,))


@dataclass(frozen=True)
class Maybe(Kind):
    """A value or `null`."""

    kind: Kind

    def write(self, value: Saved, table: Table) -> Tree:
        return None if value is None else self.kind.write(value, table)

    def read(self, tree: Tree, table: Table) -> Saved:
        return None if tree is None else self.kind.read(tree, table)


@dataclass(frozen=True)
class IfAny(Maybe):
    """A value whose key is left out of its record where there is none."""


class UnlessEmpty(IfAny):
    """The same for a list."""

    def write(self, value: Saved, table: Table) -> Tree:
        return super().write(value or None, table)

    def read(self, tree: Tree, table: Table) -> Saved:
        return super().read(tree, table) or ()


@dataclass(frozen=True)
class Many(Kind):
    """A list of at `least` some entries."""

    kind: Kind
    least: int = 0
    distinct: bool = False

    def write(self, value: Iterable[object], table: Table) -> Tree:
        return [self.kind.write(entry, table) for entry in value]

    def read(self, tree: Tree, table: Table) -> Saved:
        expect(isinstance(tree, tuple | list), "a list")
        expect(len(tree) >= self.least, f"a list of {self.least} or more")
        if isinstance(self.kind, Plain) and all(map(self.kind.test, tree)):
            entries = tuple(tree)  # which is much faster for a million levels
        else:
            entries = tuple(self.kind.read_at(i, entry, table) for i, entry in enumerate(tree))
        expect(not self.distinct or len(set(entries)) == len(entries), "free of repeats")
        return entries


class Row(Kind):
    """A list with one entry of each of some kinds."""

    def __init__(self, *kinds: Kind) -> None:
        self.kinds = kinds

    def write(self, value: Iterable[object], table: Table) -> Tree:
        return [kind.write(entry, table) for kind, entry in zip(self.kinds, value, strict=True)]

    def read(self, tree: Tree, table: Table) -> Saved:
        count = len(self.kinds)
        expect(isinstance(tree, tuple | list) and len(tree) == count, f"a list of {count}")
        return tuple(kind.read_at(i, tree[i], table) for i, kind in enumerate(self.kinds))


@dataclass(frozen=True)
class Keyed(Kind):
    """A mapping, as a list of pairs, since its keys are the user's or are no text."""

    kind: Kind
    keys: Kind = TEXT

    def write(self, value: Mapping[Saved, object], table: Table) -> Tree:
        return [(key, self.kind.write(entry, table)) for key, entry in value.items()]

    def read(self, tree: Tree, table: Table) -> Saved:
        pairs = Many(Row(self.keys, ANYTHING)).read(tree, table)
        found = {key: self.kind.read_at(key, entry, table) for key, entry in pairs}
        expect(len(found) == len(pairs), "free of repeated keys")
        return found


class Cited(Kind):
    """The number of a value in the table, which several parts can then share."""

    def write(self, value: object, table: Table) -> Tree:
        if value not in table.values:
            table.values.append(value)
        return table.values.index(value)

    def read(self, tree: Tree, table: Table) -> Saved:
        expect(
            type(tree) is int and 0 <= tree < len(table.values), "the number of an earlier entry"
        )
        table.cited.add(tree)
        return table.values[tree]


class Record(Kind):
    """An object. Each keyword is a key of the file, and gives its kind, or its attribute and kind.

    An attribute may be a dotted path, whose last name is then the argument of `make`. What that
    makes must keep the `rules`.
    """

    def __init__(
        self,
        make: Callable[..., object],
        rules: Callable[[Any], Rules] | None = None,
        /,
        **keys: Kind | tuple[str, Kind],
    ) -> None:
        self.make, self.rules = make, rules
        self.keys = {key: (key, how) if isinstance(how, Kind) else how for key, how in keys.items()}
        self.needed = {key for key, (_, kind) in self.keys.items() if not isinstance(kind, IfAny)}

    def write(self, value: object, table: Table) -> Tree:
        tree = {
            key: kind.write(operator.attrgetter(path)(value), table)
            for key, (path, kind) in self.keys.items()
        }
        return {key: part for key, part in tree.items() if part is not None or key in self.needed}

    def read(self, tree: Tree, table: Table) -> Saved:
        expect(isinstance(tree, dict), "an object")
        for key in self.needed - tree.keys():
            raise Damage(f"lacks the key {key!r}")
        made = self.make(**{
            path.rpartition(".")[2]: kind.read_at(key, tree.get(key), table)
            for key, (path, kind) in self.keys.items()
        })  # fmt: skip
        if self.rules:
            enforce(self.rules(made))
        return made


@dataclass(frozen=True)
class OneOf(Kind):
    """One of several records, which the key "kind" names, or `otherwise` a value without it."""

    choices: Mapping[str, Record]
    otherwise: Kind | None = None

    def write(self, value: object, table: Table) -> Tree:
        for name, record in self.choices.items():
            if type(value) is record.make:
                return {"kind": name, **record.write(value, table)}
        return (self.otherwise or ANYTHING).write(value, table)

    def read(self, tree: Tree, table: Table) -> Saved:
        name = tree.get("kind", self) if isinstance(tree, dict) else self
        if self.otherwise and name is self:
            return self.otherwise.read(tree, table)
        return self.choices[choice(*self.choices).read_at("kind", name, table)].read(tree, table)
