"""A formula with `.` for what an earlier one had, as in R's `update`."""

from __future__ import annotations

from gsmfit.formula.algebra import is_special, sides, summands
from gsmfit.formula.objects import substituted
from gsmfit.formula.syntax import Node


def _as_written(node: Node) -> str:
    return node.place.formula[node.place.start : node.place.stop]


def _text(node: Node) -> str:
    own = _as_written(node)
    return f"({own})" if node.kind == "chain" and node.value[0] in ("|", "||", "+", "-") else own


def _is_same(given: Node, old: Node) -> bool:
    """`s(x)` stands for a smooth of x with any settings but another `by`."""
    if given.kind == old.kind == "call" and (given.value, given.children) == (
        old.value,
        old.children,
    ):
        own, others = dict(given.keywords), dict(old.keywords)
        return own.get("by") == others.get("by") and all(others.get(k) == v for k, v in own.items())
    return given == old


def updated(old: str, new: str) -> str:
    (old_left, old_right), (left, right) = sides(old), sides(new)
    parts: list[tuple[bool, Node]] = []
    for positive, node in summands(right):
        if node.source == "." and positive:
            parts += summands(old_right)
        elif positive or not is_special(node):
            parts.append((positive, node))
        elif len(kept := [own for own in parts if not _is_same(node, own[1])]) < len(parts):
            parts = kept
        else:
            raise node.place.error(f"There is no such term to remove from {old!r}.")
    texts = [
        f"{'+' if positive else '-'} "
        + (
            substituted(_text(node), {".": f"({old_right.source})"})
            if node.place.formula == new
            else _text(node)
        )
        for positive, node in parts
    ]
    right_side = " ".join(["+ 1"] * (not parts or not parts[0][0]) + texts)[2:]
    return f"{_response(old_left, left)} ~ {right_side}".strip()


def updated_curve(old: str, new: str) -> str:
    """Do the same where the right side is arithmetic."""
    (old_left, old_right), (left, right) = sides(old), sides(new)
    source = substituted(right.source, {".": f"({old_right.source})"})
    return f"{_response(old_left, left)} ~ {old_right.source if right.source == '.' else source}"


def _response(old_left: Node | None, left: Node | None) -> str:
    response = "" if old_left is None else _as_written(old_left)
    is_operand = left is not None and left.kind in ("chain", "prefix")
    if is_operand and old_left is not None and old_left.kind in ("chain", "prefix"):
        response = f"({old_left.source})"
    if left is None:
        return response
    return substituted(f"{_as_written(left)} ~ 1", {".": response})[:-4]
