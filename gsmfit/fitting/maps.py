"""A model's maps as plain data, whichever library they came from."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from gsmfit.fitting.specification import Specification
from gsmfit.formula.syntax import parse
from gsmfit.terms.outlines import read_polygons


def _named(model: Specification) -> Iterator[tuple[str, str, str]]:
    """Yield the role and the name of each map's object, and the column of its regions."""
    for term in (term for spec in model.specs for term in spec.smooths if term.bs == ("mrf",)):
        tree = parse(term.variables[0])
        column = next((node.value for node in tree.walk() if node.kind == "name"), "")
        yield from ((role, name, column) for role, name in term.objects)


def plain_maps(model: Specification, data: Any) -> dict[str, object]:
    """Return what takes the place of the user's objects. Polygons may be a column of the data."""
    found: dict[str, object] = {}
    for role, name, column in _named(model):
        given: Any = model.objects.get(name)
        if role == "nb" and hasattr(given, "neighbors"):  # as libpysal's W and Graph have
            found[name] = {region: list(others) for region, others in given.neighbors.items()}
        elif role == "polys" and given is not None:
            found[name] = read_polygons(given, name, column)
        elif role == "polys" and isinstance(data, pd.DataFrame) and {name, column} <= set(data):
            found[name] = read_polygons(data[name].set_axis(data[column]), name, column)
    return found
