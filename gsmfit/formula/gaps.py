"""Which columns an expression cannot do without, given that `is.na` lets it test for gaps."""

from __future__ import annotations

from functools import lru_cache

from gsmfit.formula.expressions import builtin_name
from gsmfit.formula.syntax import Node, parse

IS_NA = "is.na"


def _present_if(test: Node, outcome: bool) -> set[str]:
    """Return the names that must have a value wherever a test has this outcome."""
    test = test.unbracketed()
    if test.is_call(IS_NA):
        return set() if outcome else {name for own in test.children for name in needed(own)}
    if test.kind == "prefix" and test.value == "!":
        return _present_if(test.children[0], not outcome)
    if test.is_chain("&" if outcome else "|"):
        return {name for own in test.children for name in _present_if(own, outcome)}
    return set()


def _without_statistics(node: Node) -> set[str]:
    """A statistic is learnt from the rows that have the value, so it can fill in for the rest."""
    is_statistic = node.unbracketed().is_call("mean", "median", "min", "max")
    return set() if is_statistic else needed(node)


def needed(node: Node) -> set[str]:
    """Return the names whose gaps leave an expression without a value."""
    if node.kind == "name":
        return {node.value}
    if node.is_call(IS_NA):
        return set()
    if node.kind == "call" and builtin_name(node) in ("ifelse", "where") and node.children[2:]:
        test, *branches = node.children[:3]
        known = _present_if(test, True), _present_if(test, False)
        if any(known):
            found = (_without_statistics(b) - own for b, own in zip(branches, known, strict=True))
            return needed(test).union(*found)
    parts = [*node.children, *(child for _, child in node.keywords)]
    found_in_parts = {name for part in parts for name in needed(part)}
    if node.is_chain("&") or node.is_chain("|"):  # where one side can settle the answer
        return found_in_parts - _present_if(node, node.is_chain("&"))
    return found_in_parts


@lru_cache(maxsize=1024)
def needed_by(source: str) -> frozenset[str]:
    return frozenset(needed(parse(source)))
