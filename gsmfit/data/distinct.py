"""The distinct points among the rows, and those of given ranks without gathering the rest."""

from collections.abc import Callable, Sequence

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.partitions import Partitions
from gsmfit.data.frame import Frame

_RANGE_POINTS = 4_000_000  # that one worker sorts at a time
_SKETCH_POINTS = 1_000


def distinct_rows(points: Floats) -> Floats:
    """Return the distinct rows in lexical order, much faster than `np.unique(axis=0)`."""
    if points.shape[1] == 1:
        return np.unique(points)[:, None]
    points = points[np.lexsort(points.T[::-1])]
    return points[np.append(True, (points[1:] != points[:-1]).any(axis=1))[: len(points)]]


def union(found: Sequence[Floats]) -> Floats:
    """Merge results of `distinct_rows`."""
    return found[0] if len(found) == 1 else distinct_rows(np.vstack(found))


def _spaced(values: Floats, count: int) -> Floats:
    """Return the values that cut sorted ones into `count` + 1 equal parts."""
    if not len(values):
        return values
    return values[np.arange(1, count + 1) * len(values) // (count + 1)]


def _cuts(frames: Partitions[Frame], points: Callable[[Frame], Floats], count: int) -> Floats:
    """Return values of the first coordinate that leave roughly equally many points between."""
    sketch = frames.reduce(
        lambda frame: _spaced(points(frame)[:, 0], _SKETCH_POINTS),
        lambda found: _spaced(np.sort(np.concatenate(found)), _SKETCH_POINTS),
    )
    return _spaced(sketch, count)


def points_at(
    frames: Partitions[Frame],
    points: Callable[[Frame], Floats],
    most: int,
    ranks: Callable[[int], Ints],
) -> Floats:
    """Return the distinct points at the rising `ranks(their count)`, of which there are `most`.

    `points` gives those of one piece. They are sorted into ranges, which stay with the workers.
    """
    count = 0 if frames.is_local else most // _RANGE_POINTS
    cuts = _cuts(frames, points, count) if count else np.empty(0)

    def split(frame: Frame) -> list[Floats]:
        own = points(frame)
        return np.split(own, np.searchsorted(own[:, 0], cuts))

    ranges = frames.regroup(split, count + 1, union)
    wanted = np.asarray(ranks(int(ranges.total(len))))

    def pick(numbered: tuple[int, Floats]) -> Floats:
        first, own = numbered
        return own[wanted[(wanted >= first) & (wanted < first + len(own))] - first]

    return ranges.numbered().reduce(pick, np.vstack)
