"""What every kind of term is built from, and the pieces and penalties that describe it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.memory import check_memory
from gsmfit.data.arrays import masked_as_nan
from gsmfit.data.frame import Frame
from gsmfit.data.sample import Sample
from gsmfit.design.couplings import Coupling
from gsmfit.formula.specs import SmoothSpec

Knots: TypeAlias = Mapping[str, ArrayLike]
Ties: TypeAlias = Callable[[Frame], Ints]

MOST_DENSE = 10_000  # rows of a penalty that is held in full
_DENSE_COPIES = 5  # of it, at once, while it is diagonalized


class Piece(NamedTuple):
    """Some of a term's columns that users know by one label, such as one level's smooth."""

    label: str
    columns: range


@dataclass(frozen=True, eq=False)
class Smoothing:
    """The penalties of each piece of a term.

    `fixed` holds the values that the formula gave, and NaN for the others. Terms with the same
    `id` share their smoothing parameters. With a `coupling`, the first `diagonals` only say where
    it acts, and about how strongly.
    """

    diagonals: Floats
    fixed: Floats
    id: str | None = None
    coupling: Coupling | None = None


@dataclass(frozen=True)
class Setting:
    """What all the terms of a model are built from.

    Where each row is tied to another, `ties` finds that row's position in its piece. With
    `holds_edges` a smooth is constant beyond the data, of which `running` times have no lower end.
    """

    sample: Sample
    knots: Knots
    select: bool
    objects: Mapping[str, object] = field(default_factory=dict)
    ties: Ties | None = None
    holds_edges: bool = False
    running: Collection[str] = ()

    def named(self, name: str, spec: SmoothSpec) -> Any:
        if name not in self.objects:
            raise spec.place.error(f"There is no object {name!r}. Pass objects={{{name!r}: ...}}.")
        value = self.objects[name]
        shape = (len(value),) if isinstance(value, Sequence) else getattr(value, "shape", ())
        if not isinstance(value, pd.Series):  # which lists neighbours
            check_dense(max(shape, default=0), f"The matrix {name!r}", spec)
        return masked_as_nan(value)


def check_dense(size: int, what: str, spec: SmoothSpec) -> None:
    """Refuse a penalty that is too large to hold in full, before it is built."""
    advice = 'A map can be larger as s(region, bs="mrf", xt=list(nb=nb)), without k.'
    if size > MOST_DENSE:
        raise spec.place.error(
            f"{what} needs a dense penalty of {size:,} by {size:,}, and the limit is "
            f"{MOST_DENSE:,}. {advice}"
        )
    check_memory(8.0 * _DENSE_COPIES * size**2, f"A dense penalty of {size:,} by {size:,}", advice)


def smoothing_of(
    spec: SmoothSpec, diagonals: Floats, coupling: Coupling | None = None
) -> Smoothing:
    count = diagonals.shape[1]
    if spec.sp is not None and len(spec.sp) != count:
        wanted = f"{count} smoothing parameter{'s' * (count != 1)}"
        raise spec.place.error(f"This term has {wanted}, and sp gives {len(spec.sp)}.")
    if coupling and 0 in (spec.sp or ()):
        raise spec.place.error("Each penalty of this term needs a positive sp.")
    return Smoothing(diagonals, np.array(spec.sp or [np.nan] * count, float), spec.id, coupling)
