"""Where gaps leave an expression without a value, given that `is.na` lets it test for them."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any, TypeAlias

import numpy as np

from gsmfit.formula.expressions import builtin_name
from gsmfit.formula.syntax import Node, parse

IS_NA = "is.na"

Marks: TypeAlias = Any  # a boolean for each row, or one NumPy boolean for them all
GapsOf: TypeAlias = Callable[[str], Marks]  # by the name of a column


def _settled(test: Node, gaps_of: GapsOf) -> tuple[Marks, Marks]:
    """Mark where the gaps alone make a test true, and where they make it false."""
    test = test.unbracketed()
    if test.is_call(IS_NA) and test.children:
        found = lacking(argument := test.children[0], gaps_of)
        return found, ~found & (argument.kind == "name")  # an expression may also be undefined
    if test.kind == "prefix" and test.value == "!":
        return _settled(test.children[0], gaps_of)[::-1]
    if not (test.is_chain("&") or test.is_chain("|")):
        return np.False_, np.False_
    true, false = zip(*(_settled(own, gaps_of) for own in test.children), strict=True)
    every, some = np.logical_and, np.logical_or
    if test.is_chain("&"):
        return reduce(every, true), reduce(some, false)
    return reduce(some, true), reduce(every, false)


def _of_branches(call: Node, gaps_of: GapsOf) -> Marks:
    """A statistic is learnt from the rows that have the value, so it can fill in for the rest."""
    test, *branches = call.children[:3]
    asks = any(node.is_call(IS_NA) for node in test.walk())
    found = lacking(test, gaps_of)
    for branch, is_unused in zip(branches, _settled(test, gaps_of)[::-1], strict=True):
        if not (asks and branch.unbracketed().is_call("mean", "median", "min", "max")):
            found = found | (lacking(branch, gaps_of) & ~is_unused)
    return found


def lacking(node: Node, gaps_of: GapsOf) -> Marks:
    """Mark the rows in which an expression has no value."""
    if node.kind == "name":
        return gaps_of(node.value)
    if node.is_call(IS_NA):
        return np.False_
    if node.kind == "call" and builtin_name(node) in ("ifelse", "where") and node.children[2:]:
        return _of_branches(node, gaps_of)
    parts = *node.children, *(child for _, child in node.keywords)
    found = reduce(np.logical_or, (lacking(part, gaps_of) for part in parts), np.False_)
    true, false = _settled(node, gaps_of)  # as one side of `&` or `|` can decide
    return found & ~true & ~false


@lru_cache(maxsize=1024)
def needed_by(source: str) -> frozenset[str]:
    """Return the names of which one gap is enough to leave an expression without a value."""
    names = np.array(sorted({n.value for n in parse(source).walk() if n.kind == "name"}), object)
    found = lacking(parse(source), lambda name: names == name)
    return frozenset(names[np.broadcast_to(found, names.shape)])
