"""Names in a formula that stand for something other than a column."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from gsmfit.formula.syntax import parse


def substituted(text: str, sources: Mapping[str, str]) -> str:
    """Return a formula with other source in place of some names."""
    names = [node for node in parse(text).walk() if node.kind == "name" and node.value in sources]
    for node in sorted(names, key=lambda own: -own.place.start):
        text = text[: node.place.start] + sources[node.value] + text[node.place.stop :]
    return text


def as_source(value: object) -> str | None:
    """Return a plain value, or a list of them, as a formula would spell it."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).upper()
    if isinstance(value, str):
        return None if '"' in value else f'"{value}"'
    if isinstance(value, numbers.Real):
        text = repr(float(value)).removesuffix(".0").replace("inf", "Inf").replace("nan", "NA")
        return f"({text})" if text[0] == "-" else text
    if isinstance(value, list | tuple | range) or np.ndim(cast(Any, value)) == 1:
        parts = [as_source(own) for own in cast(Any, value)]
        if all(own is not None and not own.startswith("c(") for own in parts):
            return f"c({', '.join(map(str, parts))})"
    return None


def with_objects(text: str, objects: Mapping[str, object]) -> str:
    """Write the plain values among `objects` into a formula."""
    sources = {name: as_source(value) for name, value in objects.items()}
    return substituted(text, {name: own for name, own in sources.items() if own is not None})
