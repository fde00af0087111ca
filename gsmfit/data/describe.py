"""Descriptions of the values in one piece of the rows, which merge into that of them all."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError
from gsmfit.base.labels import Level, level_text
from gsmfit.base.partitions import joined
from gsmfit.data.columns import Factor, sort_levels


class Numbers(NamedTuple):
    size: int
    low: float
    high: float
    mean: float
    squares: float  # about the mean
    whole: bool
    width: int


class Labels(NamedTuple):
    """The levels in use, and each different order that a piece declared. None declares nothing."""

    used: list[Level]
    orders: list[tuple[Level, ...] | None]
    ordered: bool
    from_text: bool

    def in_order(self, name: str) -> list[Level]:
        """Return the levels in a declared order that contains all the others, or else sorted."""
        used = {level_text(level): level for level in self.used}
        declared = [order for order in self.orders if order is not None]
        longest = max(declared, key=len, default=())
        if len(declared) == len(self.orders) and all(_follows(own, longest) for own in declared):
            return list({level_text(x): x for x in longest if level_text(x) in used}.values())
        if self.ordered and declared:
            raise DataError(
                f"The partitions differ in the ordered levels of {name!r}. Give them all "
                "the same categories, with .cat.set_categories()."
            )
        return sort_levels(list(used.values()))


Description: TypeAlias = Numbers | Labels | None  # None: numbers in some pieces, labels in others


def _follows(some: tuple[Level, ...], order: tuple[Level, ...]) -> bool:
    rest = iter(order)
    return some is order or all(level in rest for level in some)


def describe(value: Floats | Factor, as_factor: bool) -> Description:
    if not isinstance(value, Factor) and value.ndim == 1 and (as_factor or value.dtype == bool):
        value = Factor.of(value)
    if isinstance(value, Factor):
        order = value.levels if value.declared else None
        return Labels(value.used(), [order], value.ordered, value.from_text)
    x = np.asarray(value, float)
    with np.errstate(all="ignore"):
        mean = float(x.mean())
        squares = float(np.square(x - mean).sum())
    whole = all(np.array_equal(some, np.rint(some)) for some in (x[:8], x))
    return Numbers(x.size, float(x.min()), float(x.max()), mean, squares, whole, x.size // len(x))


NOTHING = Labels([], [], False, False)  # of a piece that has only gaps


def merge(pieces: Sequence[Description]) -> Description:
    pieces = [piece for piece in pieces if not isinstance(piece, Labels) or piece.used] or [NOTHING]
    if len(pieces) == 1:
        return pieces[0]
    numbers = [piece for piece in pieces if isinstance(piece, Numbers)]
    labels = [piece for piece in pieces if isinstance(piece, Labels)]
    if len(numbers) == len(pieces):
        return _merge_numbers(numbers)
    return _merge_labels(labels) if len(labels) == len(pieces) else None


def _merge_numbers(pieces: Sequence[Numbers]) -> Numbers:
    size, low, high, means, squares, whole, width = map(np.array, zip(*pieces, strict=True))
    with np.errstate(all="ignore"):
        mean = float(size @ means / size.sum())
        total = float(squares.sum() + size @ (means - mean) ** 2)
    ends = float(low.min()), float(high.max())
    return Numbers(int(size.sum()), *ends, mean, total, bool(whole.all()), int(width[0]))


def _merge_labels(pieces: Sequence[Labels]) -> Labels:
    used, orders, ordered, from_text = zip(*pieces, strict=True)
    # Pieces share most of their levels, and texts are dear. The type tells True from 1.
    distinct = dict.fromkeys((type(level), level) for level in joined(used))
    levels = {level_text(level): level for _, level in distinct}
    different = list(dict.fromkeys(joined(orders)))
    return Labels(list(levels.values()), different, ordered[0], any(from_text))
