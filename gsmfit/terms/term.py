"""The labelled pieces and the penalties that every kind of term is described by."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from gsmfit.base.arrays import Floats


class Piece(NamedTuple):
    """Some of a term's columns that users know by one label, such as one level's smooth."""

    label: str
    columns: range


@dataclass(frozen=True, eq=False)
class Smoothing:
    """The penalties of each piece of a term.

    `fixed` holds the values that the formula gave, and NaN for the others. Terms with the same
    `id` share their smoothing parameters.
    """

    diagonals: Floats
    fixed: Floats
    id: str | None = None
