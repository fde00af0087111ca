"""The labels by which levels and classes are shown and matched."""

import decimal
import numbers
import unicodedata
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

Level: TypeAlias = str | int | float | bool


def as_level(value: object) -> Level:
    """Return a plain Python value that stands for a level: 2 for 2.0, and text for the unusual."""
    if isinstance(value, bytes):  # as SAS and HDF5 files give text
        value = value.decode(errors="backslashreplace")
    if isinstance(value, str):
        return unicodedata.normalize("NFC", str(value))  # an accent may be stored in two ways
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Real | decimal.Decimal) and np.isfinite(float(value)):
        whole = int(value)  # type: ignore[arg-type]
        return whole if whole == value else float(value)
    return str(value)


def level_text(level: Level) -> str:
    """Return the label by which a level is shown and matched."""
    return str(level).upper() if isinstance(level, bool) else str(level)


def level_texts(levels: Sequence[Level]) -> Iterator[str]:
    """Do the same for many."""
    return map(level_text if bool in set(map(type, levels)) else str, levels)
