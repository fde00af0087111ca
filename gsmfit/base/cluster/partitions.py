"""Pieces that lie in the partitions of a Dask collection."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, chain
from typing import Any, NamedTuple

from dask.delayed import Delayed

from gsmfit.base.cluster.scheduling import Graph, active_client, room
from gsmfit.base.cluster.transport import Held, Parcel, bytes_in
from gsmfit.base.errors import DataError
from gsmfit.base.memory import scratch_space
from gsmfit.base.partitions import Combine, Partitions, Piece, Result, joined

Step = Callable[[Iterator[Any], int], Iterable[Any]]  # from a partition's pieces and its number


class _Source(NamedTuple):
    """The task that gives a partition after the first `done` steps."""

    node: Delayed
    done: int


class DaskPartitions(Partitions[Piece]):
    """Each partition yields pieces, by taking its origin through some steps.

    A pass starts from the latest result that was kept, and takes one piece at a time through the
    other steps. `held` counts the bytes that are kept, for these pieces and their ancestors.
    """

    is_local = False

    def __init__(
        self,
        origins: Sequence[Delayed],
        steps: tuple[Parcel, ...] = (),
        sources: Sequence[_Source] | None = None,
        held: float = 0.0,
    ) -> None:
        self._origins, self._steps, self._held = origins, steps, held
        self._sources = sources or [_Source(origin, 0) for origin in origins]

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle as None, so that a closure or a result that refers to rows leaves them behind."""
        return type(None), ()

    def released(self) -> Partitions[Piece]:
        return DaskPartitions(self._origins, self._steps)

    def _then(self, step: Step) -> DaskPartitions[Any]:
        steps = (*self._steps, Parcel(step))
        return DaskPartitions(self._origins, steps, self._sources, self._held)

    def _tasks(self, graph: Graph, name: str, work: Step) -> list[Delayed]:
        """Return a task for each partition, which gives its pieces to `work`."""
        skipped = min(source.done for source in self._sources)
        steps: list[Step] = [*self._steps[skipped:], work]

        def run(start: object, number: int, done: int) -> list[object]:
            pieces: Iterable[object] = start.opened() if isinstance(start, Held) else [start]
            try:
                for step in steps[done - skipped :]:
                    pieces = step(iter(pieces), number)
                return list(pieces)
            except DataError as fault:
                raise DataError(f"In one partition: {fault}") from None

        task = graph.task(name, run)
        return [task(node, number, done) for number, (node, done) in enumerate(self._sources)]

    def _combined(self, work: Step, combine: Callable[[Sequence[Any]], Any]) -> Any:
        def in_scratch_space(pieces: Iterator[object], number: int) -> list[object]:
            with scratch_space():
                return list(work(pieces, number))

        graph = Graph()
        tasks = self._tasks(graph, "pass", work if active_client() is None else in_scratch_space)
        [result] = graph.compute(graph.combiner(combine)(tasks))
        return result

    def _by_partition(self, function: Callable[[Iterator[Piece]], Result]) -> list[Result]:
        return self._combined(lambda pieces, _: [[function(pieces)]], joined)

    def expand(self, function: Callable[[Piece], Iterable[Result]]) -> Partitions[Result]:
        return self._then(lambda pieces, _: chain.from_iterable(map(function, pieces)))

    def map(self, function: Callable[[Piece], Result]) -> Partitions[Result]:
        mapped = self._then(lambda pieces, _: map(function, pieces))
        if not self._held and active_client() is not None:
            # The origins may be costly to read again, and workers spill what they cannot hold.
            kept = mapped._keeping([True] * len(self._sources), 0.0)
            kept._held = sum(kept._by_partition(lambda pieces: bytes_in(list(pieces))))
            return kept

        def estimate(pieces: Iterator[Piece]) -> int:
            own = list(pieces)
            return len(own) * bytes_in(function(own[0])) if own else 0

        sizes = self._by_partition(estimate)
        chosen = _spread_within(sizes, room() - self._held)
        return mapped._keeping(
            chosen, sum(size * own for size, own in zip(sizes, chosen, strict=True))
        )

    def _keeping(self, chosen: Sequence[bool], size: float) -> DaskPartitions[Piece]:
        graph, sources = Graph(), list(self._sources)
        tasks = self._tasks(graph, "keep", lambda pieces, _: pieces)
        numbers = [number for number, own in enumerate(chosen) if own]
        for number, node in zip(numbers, graph.persist([tasks[i] for i in numbers]), strict=True):
            sources[number] = _Source(node, len(self._steps))
        return DaskPartitions(self._origins, self._steps, sources, self._held + size)

    def numbered(self, size: Callable[..., int] = len) -> Partitions[tuple[int, Piece]]:
        sizes = self._by_partition(lambda pieces: sum(map(size, pieces)))
        bounds = list(accumulate(sizes, initial=0))

        def count(pieces: Iterator[Piece], number: int) -> Iterator[tuple[int, Piece]]:
            first = bounds[number]
            for piece in pieces:
                yield first, piece
                first += size(piece)
            if first != bounds[number + 1]:
                raise DataError(
                    "The rows changed from one reading to the next. Persist the Dask frame, or "
                    "write it to Parquet."
                )

        return self._then(count)

    def regroup(
        self,
        split: Callable[[Piece], Sequence[Result]],
        count: int,
        combine: Combine[Result],
    ) -> Partitions[Result]:
        def parts(pieces: Iterator[Piece], _: int) -> list[Result]:
            return [combine(own) for own in zip(*map(split, pieces), strict=True)]

        graph = Graph()
        tasks, tree = self._tasks(graph, "split", parts), graph.combiner(combine)
        part = graph.task("part", lambda held, j: held.opened()[j : j + 1])
        groups = [tree([part(task, j) for task in tasks]) for j in range(count)]
        return DaskPartitions(graph.persist(groups))

    def reduce(self, function: Callable[[Piece], Result], combine: Combine[Result]) -> Result:
        def work(pieces: Iterator[Piece], _: int) -> list[Result]:
            found = list(map(function, pieces))
            return [combine(found)] if found else []

        return self._combined(work, combine)

    def fold(
        self,
        start: Callable[[], Result],
        add: Callable[[Result, Piece], Result],
        merge: Callable[[Result, Result], Result],
    ) -> Result:
        return self._combined(
            lambda pieces, _: [functools.reduce(add, pieces, start())],
            # A task may be run again, so it must leave its inputs as they were.
            lambda sums: functools.reduce(merge, sums[1:], copy.deepcopy(sums[0])),
        )


def _spread_within(sizes: Sequence[int], limit: float) -> list[bool]:
    """Choose partitions that fit in a limit, evenly, so that every worker keeps its share."""
    share, allowed, chosen = min(limit / max(sum(sizes), 1), 1), 0.0, []
    for size in sizes:
        allowed += share * size
        chosen.append(size <= allowed)
        allowed -= size * chosen[-1]
    return chosen
