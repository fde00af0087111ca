"""What the structure of a model needs from a term."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from gsmfit.base.arrays import Floats
from gsmfit.design.rows import Rows
from gsmfit.formula.table import Frame
from gsmfit.formula.variable import Variable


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


class Term(Protocol):
    """Raw rows, and a `transform` from the term's coefficients to their columns."""

    @property
    def transform(self) -> Any: ...

    @property
    def pieces(self) -> list[Piece]: ...

    def rows(self, frame: Frame, labels: Collection[str]) -> Rows:
        """Return the raw rows, to which only the pieces in `labels` contribute."""
        ...

    def variables(self, labels: Collection[str]) -> list[Variable]:
        """Return the variables that `rows` reads for those pieces."""
        ...
