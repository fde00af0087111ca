"""Data in pieces. Everything that reads rows is a map or a sum over these."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Protocol, TypeVar

from gsmfit.base.threads import parallel_map, shares

Piece = TypeVar("Piece")
Piece_co = TypeVar("Piece_co", covariant=True)
Result = TypeVar("Result")

PIECE_ROWS = 32_768  # few enough that a piece's temporaries stay in cache


class Partitions(Protocol[Piece_co]):
    """Pieces of data that stay where they are while functions travel to them."""

    def map(self, function: Callable[[Piece_co], Result]) -> Partitions[Result]:
        """Return new pieces, kept beside the old."""
        ...

    def collect(self, function: Callable[[Piece_co], Result]) -> list[Result]:
        """Return a small result for each piece, in order."""
        ...

    def fold(
        self,
        start: Callable[[], Result],
        add: Callable[[Result, Piece_co], Result],
        merge: Callable[[Result, Result], Result],
    ) -> Result:
        """Add the pieces to a few accumulators, which `add` may change, and merge those."""
        ...


class LocalPartitions(Partitions[Piece]):
    """Pieces in this process's memory, worked through on threads."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self.pieces = list(pieces)

    def map(self, function: Callable[[Piece], Result]) -> Partitions[Result]:
        return LocalPartitions(self.collect(function))

    def collect(self, function: Callable[[Piece], Result]) -> list[Result]:
        return parallel_map(function, self.pieces)

    def fold(
        self,
        start: Callable[[], Result],
        add: Callable[[Result, Piece], Result],
        merge: Callable[[Result, Result], Result],
    ) -> Result:
        def work(some: slice) -> Result:
            return reduce(add, self.pieces[some], start())

        if len(self.pieces) == 1:
            return add(start(), self.pieces[0])
        return reduce(merge, parallel_map(work, shares(len(self.pieces), 1)))
