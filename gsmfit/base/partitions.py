"""Data in pieces. Everything that reads rows is a map or a sum over these."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, chain
from typing import Any, Protocol, TypeVar

import numpy as np

from gsmfit.base.threads import parallel_map, shares

Piece = TypeVar("Piece")
Piece_co = TypeVar("Piece_co", covariant=True)
Result = TypeVar("Result")
Combine = Callable[[Sequence[Result]], Result]

PIECE_ROWS = 32_768  # few enough that a piece's temporaries stay in cache


class Partitions(Protocol[Piece_co]):
    """Pieces of data that stay where they are while functions travel to them.

    A `combine` makes one result of several in order, and may be applied to its own results.
    """

    is_local: bool  # whether a piece may be handed to the caller

    def map(self, function: Callable[[Piece_co], Result]) -> Partitions[Result]:
        """Return new pieces, kept beside the old as far as memory allows."""
        ...

    def expand(self, function: Callable[[Piece_co], Iterable[Result]]) -> Partitions[Result]:
        """Put any number of pieces in the place of each. This may be redone on every pass."""
        ...

    def numbered(self, size: Callable[..., int] = len) -> Partitions[tuple[int, Piece_co]]:
        """Return each piece after the total size of those before it."""
        ...

    def regroup(
        self,
        split: Callable[[Piece_co], Sequence[Result]],
        count: int,
        combine: Combine[Result],
    ) -> Partitions[Result]:
        """Split every piece in `count`, and combine all the first parts, all the second, ..."""
        ...

    def reduce(
        self,
        function: Callable[[Piece_co], Result],
        combine: Combine[Result],
    ) -> Result:
        """Combine a small result for each piece."""
        ...

    def fold(
        self,
        start: Callable[[], Result],
        add: Callable[[Result, Piece_co], Result],
        merge: Callable[[Result, Result], Result],
    ) -> Result:
        """Add the pieces to a few accumulators, and merge those. Both may change the first."""
        ...

    def released(self) -> Partitions[Piece_co]:
        """Return the same pieces, without holding any that can be read again."""
        ...

    def collect(self, function: Callable[[Piece_co], Result]) -> list[Result]:
        """Return a result for each piece, in order."""
        return self.reduce(lambda piece: [function(piece)], joined)

    def total(self, function: Callable[[Piece_co], Any]) -> Any:
        """Return the sum of a number or an array for each piece, without holding them all."""
        return self.fold(lambda: None, lambda total, piece: _plus(total, function(piece)), _plus)


def _plus(*terms: Any) -> Any:
    """Add as NumPy's sum does, with None for nothing."""
    given = [own for own in terms if own is not None]
    if len(given) == 1 and isinstance(given[0], np.ndarray) and given[0].dtype == float:
        return given[0]
    return np.sum(given, axis=0) if given else None


def joined(lists: Iterable[Iterable[Result]]) -> list[Result]:
    return list(chain.from_iterable(lists))


class LocalPartitions(Partitions[Piece]):
    """Pieces in this process's memory, worked through on threads."""

    is_local = True

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self.pieces = list(pieces)

    def map(self, function: Callable[[Piece], Result]) -> Partitions[Result]:
        return LocalPartitions(parallel_map(function, self.pieces))

    def expand(self, function: Callable[[Piece], Iterable[Result]]) -> Partitions[Result]:
        return LocalPartitions(joined(map(function, self.pieces)))

    def numbered(self, size: Callable[..., int] = len) -> Partitions[tuple[int, Piece]]:
        firsts = accumulate(map(size, self.pieces), initial=0)
        return LocalPartitions(list(zip(firsts, self.pieces, strict=False)))

    def regroup(
        self,
        split: Callable[[Piece], Sequence[Result]],
        count: int,
        combine: Combine[Result],
    ) -> Partitions[Result]:
        parts = parallel_map(split, self.pieces)
        return LocalPartitions([combine([own[j] for own in parts]) for j in range(count)])

    def reduce(self, function: Callable[[Piece], Result], combine: Combine[Result]) -> Result:
        return combine(parallel_map(function, self.pieces))

    def fold(
        self,
        start: Callable[[], Result],
        add: Callable[[Result, Piece], Result],
        merge: Callable[[Result, Result], Result],
    ) -> Result:
        def work(some: slice) -> Result:
            return functools.reduce(add, self.pieces[some], start())

        if len(self.pieces) == 1:
            return add(start(), self.pieces[0])
        return functools.reduce(merge, parallel_map(work, shares(len(self.pieces), 1)))

    def released(self) -> Partitions[Piece]:
        return self


class RemadePartitions(Partitions[Piece]):
    """Local pieces that are too large to keep, and so are made anew from their `sources`."""

    is_local = True

    def __init__(self, sources: Partitions[Any], make: Callable[[Any], Iterable[Piece]]) -> None:
        self._sources, self._make = sources, make

    def map(self, function: Callable[[Piece], Result]) -> Partitions[Result]:
        return RemadePartitions(self._sources, lambda own: map(function, self._make(own)))

    def expand(self, function: Callable[[Piece], Iterable[Result]]) -> Partitions[Result]:
        return RemadePartitions(
            self._sources, lambda own: chain.from_iterable(map(function, self._make(own)))
        )

    def numbered(self, size: Callable[..., int] = len) -> Partitions[tuple[int, Piece]]:
        return self._sources.expand(self._make).numbered(size)

    def regroup(
        self,
        split: Callable[[Piece], Sequence[Result]],
        count: int,
        combine: Combine[Result],
    ) -> Partitions[Result]:
        return self._sources.expand(self._make).regroup(split, count, combine)

    def reduce(self, function: Callable[[Piece], Result], combine: Combine[Result]) -> Result:
        return combine(self._sources.reduce(lambda own: [*map(function, self._make(own))], joined))

    def fold(
        self,
        start: Callable[[], Result],
        add: Callable[[Result, Piece], Result],
        merge: Callable[[Result, Result], Result],
    ) -> Result:
        return self._sources.fold(
            start, lambda total, own: functools.reduce(add, self._make(own), total), merge
        )

    def released(self) -> Partitions[Piece]:
        return self
