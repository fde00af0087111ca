"""Names in a formula that stand for something other than a column."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np

from gsmfit.base.errors import FormulaError
from gsmfit.formula.expressions import variable_advice
from gsmfit.formula.syntax import MOST_CHARACTERS, parse


def names_in(texts: Iterable[str]) -> set[str]:
    """Return the names in some formulas, whether of columns or of objects."""
    return {node.value for text in texts for node in parse(text).walk() if node.kind == "name"}


def substituted(text: str, sources: Mapping[str, str]) -> str:
    """Return a formula with other source in place of some names."""
    names = [node for node in parse(text).walk() if node.kind == "name" and node.value in sources]
    for node in sorted(names, key=lambda own: -own.place.start):
        text = text[: node.place.start] + sources[node.value] + text[node.place.stop :]
    return text


def _single_source(value: Any) -> str | None:
    if isinstance(value, np.ndarray) and not value.ndim:
        value = np.nan if np.ma.is_masked(value) else value[()]
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).upper()
    if isinstance(value, str):
        return next((mark + value + mark for mark in "\"'" if mark not in value), None)
    if not isinstance(value, numbers.Real) or isinstance(value, np.timedelta64):
        return None
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        return None
    text = repr(float(value)).removesuffix(".0").replace("inf", "Inf").replace("nan", "NA")
    return f"({text})" if text[0] == "-" else text


def _is_list(value: Any) -> bool:
    """Tell without converting the value, which may be vast."""
    if isinstance(value, str | bytes) or hasattr(value, "nnz"):
        return False
    if hasattr(value, "shape"):
        return isinstance(value.shape, tuple) and len(value.shape) == 1
    return isinstance(value, Sequence) or (hasattr(value, "__array__") and np.ndim(value) == 1)


def as_source(value: Any) -> str | None:
    """Return a plain value, or a list of them, as a formula would spell it.

    Of a list it reads only enough to exceed the length of any formula.
    """
    if not _is_list(value):
        return _single_source(value)
    parts = [_single_source(item) for item in islice(value, MOST_CHARACTERS)]
    return None if None in parts else f"c({', '.join(map(str, parts))})"


def with_objects(text: str, objects: Mapping[str, object]) -> str:
    """Write the plain values among `objects` into a formula that names them."""
    sources = {}
    for name in sorted(names_in([text]) & objects.keys()):
        if (source := as_source(objects[name])) is None:
            continue
        if len(source) > MOST_CHARACTERS:
            raise FormulaError(
                f"The object {name!r} is too long for a formula, which has at most "
                f"{MOST_CHARACTERS:,} characters. If it has a value for each row, make it a column."
            )
        sources[name] = source
    return substituted(text, sources)


def _why_unfit(name: str, value: object) -> str:
    if isinstance(value, str):
        return f"The object {name!r} holds both kinds of quote, which no formula can spell."
    remedy = (
        f"Pass sorted({name})."
        if isinstance(value, set | frozenset)
        else "Convert it, or compute a column from it beforehand."
    )
    return (
        f"The object {name!r} is of type {type(value).__name__}, and only a number, text, a "
        f"boolean or a flat list of those can stand here. {remedy}"
    )


@contextmanager
def explaining(objects: Mapping[str, object]) -> Iterator[None]:
    """Where an unknown name is that of an object, say why the object could not serve.

    That cannot be said beforehand, since the name may yet turn out to be a column's.
    """
    try:
        yield
    except FormulaError as error:
        message, newline, place = str(error).partition("\n")
        for name, value in objects.items():
            if variable_advice(name) in message or f"have no column {name!r}." in message:
                if as_source(value) is not None:  # so the name is not the formula's
                    raise
                raise FormulaError(_why_unfit(name, value) + newline + place) from None
        raise
