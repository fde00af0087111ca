"""What many rules ask of arrays."""

from collections.abc import Mapping, Sequence

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.linalg.blocks import Key
from gsmfit.storage.records import Rules


def are_below(indices: Ints, ends: int | list[int]) -> bool:
    """Say whether indices lie from zero up to an end, or to one for each column."""
    return bool(np.all((indices >= 0) & (indices < np.array(ends, np.int64))))


def rises(values: Floats) -> bool:
    return bool(np.all(values[1:] > values[:-1]))


def rows_rise(table: Floats) -> bool:
    """Say whether the rows of a table are distinct and in lexical order."""
    earlier, later = table[:-1], table[1:]
    is_settled = np.zeros(len(later), bool)
    for j in range(table.shape[1]):
        if np.any(~is_settled & (later[:, j] < earlier[:, j])):
            return False
        is_settled |= later[:, j] > earlier[:, j]
    return bool(is_settled.all())


def pairs(meeting: Mapping[Key, Ints], levels: Sequence[int]) -> Rules:
    """Any two parts besides the corner list the pairs of their levels that meet."""
    yield "pairs", set(meeting) == {(a, b) for a in range(len(levels)) for b in range(1, a)}
    for (a, b), table in meeting.items():
        yield "pairs", table.shape[1] == 2 and are_below(table, [levels[a], levels[b]])
        yield "pairs", rows_rise(table)
