"""What can be known of rows without gathering them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.errors import listing
from gsmfit.base.partitions import Partitions, joined
from gsmfit.data.columns import Times
from gsmfit.data.distinct import distinct_rows, points_at, union
from gsmfit.data.evaluate import Clock
from gsmfit.data.frame import Frame
from gsmfit.data.quantiles import exact_quantiles
from gsmfit.data.variable import Variable


class Reductions:
    """Rows in pieces, which may lie on other machines."""

    def __init__(self, frames: Partitions[Frame], columns: Sequence[str], size: int) -> None:
        self.frames, self.columns, self.size = frames, list(columns), size

    @cached_property
    def clocks(self) -> dict[str, Clock]:
        """The clock of each column of times."""
        return self.frames.reduce(_clocks_of, _earliest)

    @cached_property
    def function_names(self) -> set[str]:
        """The names of the user's own functions."""
        return self.frames.reduce(lambda frame: set(frame.functions), lambda found: found[0])

    @cached_property
    def gap_counts(self) -> dict[str, int]:
        """The number of gaps in each column that may have some."""

        def add(found: Sequence[dict[str, int]]) -> dict[str, int]:
            return {name: sum(own[name] for own in found) for name in found[0]}

        return self.frames.reduce(Frame.gap_counts, add)

    def has_gaps(self, variable: Variable) -> bool:
        if not any(self.gap_counts.get(name) for name in variable.columns):
            return False
        return any(map(self.gap_counts.get, variable.needed)) or bool(
            self.frames.total(lambda frame: int(variable.lacking(frame) is not None))
        )

    def have_the_same_gaps(self, a: Variable, b: Variable) -> bool:
        def n_different(frame: Frame) -> int:
            first, second = (own.lacking(frame) for own in (a, b))
            return int(not np.array_equal(np.asarray(first), np.asarray(second)))

        return not self.frames.total(n_different)

    def count_observed(self, variable: Variable) -> int:
        if not self.has_gaps(variable):
            return self.size
        return int(self.frames.total(lambda frame: len(observed([variable], frame))))

    def offending(self, test: Callable[[Frame], Bools]) -> str | None:
        """Return the count and the first index labels of the rows that `test` marks, if any."""

        def find(frame: Frame) -> tuple[int, list[object]]:
            marked = np.flatnonzero(test(frame))
            return len(marked), frame.index[marked[:6]].tolist() if len(marked) else []

        def combine(found: Sequence[tuple[int, list[object]]]) -> tuple[int, list[object]]:
            counts, labels = zip(*found, strict=True)
            return sum(counts), joined(labels)[:6]

        count, first = self.frames.reduce(find, combine)
        return f"{count:,} row{'s' * (count > 1)} (index {listing(first)})" if count else None

    def count_distinct(self, variables: Sequence[Variable], enough: int) -> int:
        """Count the distinct combinations of values, up to `enough`."""

        def some(frame: Frame) -> Floats:
            for rows in (frame.take(slice(4 * enough)), frame):
                found = distinct_rows(observed(variables, rows))
                if len(found) >= enough:
                    break
            return found[:enough]

        return len(self.frames.reduce(some, lambda found: union(found)[:enough]))

    def quantiles(
        self, variable: Variable, levels: Floats, within: tuple[float, float] = (-np.inf, np.inf)
    ) -> Floats:
        """Return quantiles of the values `within` two ends, or NaN if there are none."""

        def inside(frame: Frame) -> Floats:
            values = observed([variable], frame)[:, 0]
            return values[(values >= within[0]) & (values <= within[1])]

        takes_all = within[0] <= variable.low and variable.high <= within[1]
        count = (
            self.count_observed(variable)
            if takes_all
            else int(self.frames.total(lambda frame: len(inside(frame))))
        )
        if not count:
            return np.full(len(levels), np.nan)
        return exact_quantiles(self.frames, inside, count, levels)

    def distinct(self, variables: Sequence[Variable]) -> Floats:
        """Return the sorted distinct combinations of the codes of factors."""
        return self.frames.reduce(lambda frame: distinct_rows(stack(variables, frame)), union)

    def ranked(self, pooled: Sequence[Sequence[Variable]], ranks: Callable[[int], Ints]) -> Floats:
        """Return the distinct points at the rising `ranks(their count)`, in lexical order.

        Each row gives a point for each entry of `pooled`.
        """
        different = list(dict.fromkeys(map(tuple, pooled)))

        def points(frame: Frame) -> Floats:
            return union([distinct_rows(observed(own, frame)) for own in different])

        return points_at(self.frames, points, self.size * len(different), ranks)


def stack(variables: Sequence[Variable], frame: Frame) -> Floats:
    """Return the variables' values side by side."""
    return np.column_stack([variable.values(frame) for variable in variables])


def gaps_in(variables: Iterable[Variable], frame: Frame) -> Bools | None:
    """Mark the rows in which any of some variables has no value, if there are such rows."""
    marks = [gaps for variable in variables if (gaps := variable.gaps(frame)) is not None]
    return np.logical_or.reduce(marks) if marks else None


def observed(variables: Sequence[Variable], frame: Frame) -> Floats:
    """Return what `stack` does, without those rows."""
    values, gaps = stack(variables, frame), gaps_in(variables, frame)
    return values if gaps is None else values[~gaps]


def _clocks_of(frame: Frame) -> dict[str, Clock]:
    names = [name for name, own in frame.columns.items() if isinstance(own, Times)]
    seen = {name: frame.only([name]).complete_in([name]).columns[name] for name in names}
    return {name: _clock(own) for name, own in seen.items() if isinstance(own, Times) and len(own)}


def _earliest(found: Sequence[Mapping[str, Clock]]) -> dict[str, Clock]:
    """Return each column's clock with the first origin."""
    pairs = [pair for clocks in found for pair in clocks.items()]
    return dict(sorted(pairs, key=lambda pair: pair[1].origin or 0, reverse=True))


def _clock(column: Times) -> Clock:
    if column.values.dtype.kind == "m":
        return Clock(None, None)
    return Clock(int(column.values.min().astype("datetime64[us]").astype(np.int64)), column.zone)
