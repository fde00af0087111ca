"""Bringing the rows of each level into one piece, wherever they lay."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from gsmfit.base.arrays import Ints
from gsmfit.base.partitions import Partitions
from gsmfit.likelihood.interface import Batch

_ROWS = 250_000  # to a piece: few pieces mean few transfers on a cluster


def gathered(
    batches: Partitions[Batch], nobs: int, piece_of: Callable[[Batch, int], Ints]
) -> Partitions[Batch]:
    """Send each row to the piece that `piece_of` names, out of a count. Rows keep their order."""
    count = -(-nobs // _ROWS)

    def split(batch: Batch) -> list[Batch]:
        if count == 1:
            return [batch]
        pieces = piece_of(batch, count)
        order = np.argsort(pieces, kind="stable")
        bounds = pieces[order].searchsorted(np.arange(count + 1))
        return [batch.take(order[first:last]) for first, last in pairwise(bounds)]

    moved = batches.regroup(split, count, Batch.stacked)
    return moved.expand(lambda batch: [batch] * (len(batch.data) > 0))


def bounds_of(codes: Ints) -> Ints:
    """Return where each run of equal codes begins, and where the last one ends."""
    return np.concatenate([[0], np.flatnonzero(codes[1:] != codes[:-1]) + 1, [len(codes)]])
