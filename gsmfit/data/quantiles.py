"""Exact quantiles of values that need not be gathered."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.partitions import Partitions

_Piece = TypeVar("_Piece")
_SIGN = np.uint64(1 << 63)
_DIGITS = 11, 11, 11, 11, 10, 10  # the bits of a double that each pass over the rows settles


def _keys(values: Floats) -> Ints:
    """Return whole numbers in the order of the values, with one key for both zeros."""
    bits = (values + 0.0).view(np.uint64)
    return np.where(bits & _SIGN, ~bits, bits | _SIGN)


def _values(keys: Ints) -> Floats:
    return np.where(keys & _SIGN, keys ^ _SIGN, ~keys).view(float)


def _count_below(read: Callable[[_Piece], Floats], edges: Ints, piece: _Piece) -> Ints:
    return np.searchsorted(np.sort(_keys(read(piece))), edges)


def _at_ranks(frames: Partitions[_Piece], read: Callable[[_Piece], Floats], ranks: Ints) -> Floats:
    """Find, from its leading bits on, the largest key with at most `rank` values below it."""
    keys, unsettled = np.zeros(len(ranks), np.uint64), 64
    for bits in _DIGITS:
        unsettled -= bits
        edges = keys[:, None] + (np.arange(2**bits, dtype=np.uint64) << np.uint64(unsettled))
        below = frames.total(partial(_count_below, read, edges))
        keys = edges[np.arange(len(ranks)), (below <= ranks[:, None]).sum(axis=1) - 1]
    return _values(keys)


def exact_quantiles(
    frames: Partitions[_Piece], read: Callable[[_Piece], Floats], count: int, levels: Floats
) -> Floats:
    """Return the quantiles of `count` values, as R and NumPy define them by default."""
    if frames.is_local:
        return np.quantile(np.concatenate(frames.collect(read)), levels)
    places = levels * (count - 1)
    ranks = np.concatenate([np.floor(places), np.ceil(places)]).astype(np.int64)
    neighbours = _at_ranks(frames, read, ranks).reshape(2, -1).T
    # NumPy interpolates, so that the last digit too is that of the rows in memory.
    return np.array(list(map(np.quantile, neighbours, places % 1)))
