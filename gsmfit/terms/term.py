"""What every kind of term is built from, and the pieces and penalties that describe it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Floats
from gsmfit.data.sample import Sample
from gsmfit.formula.specs import SmoothSpec

Knots: TypeAlias = Mapping[str, ArrayLike]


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


@dataclass(frozen=True)
class Setting:
    """What all the terms of a model are built from."""

    sample: Sample
    knots: Knots
    select: bool


def smoothing_of(spec: SmoothSpec, diagonals: Floats) -> Smoothing:
    count = diagonals.shape[1]
    if spec.sp is not None and len(spec.sp) != count:
        wanted = f"{count} smoothing parameter{'s' * (count != 1)}"
        raise spec.place.error(f"This term has {wanted}, and sp gives {len(spec.sp)}.")
    return Smoothing(diagonals, np.array(spec.sp or [np.nan] * count, float), spec.id)
