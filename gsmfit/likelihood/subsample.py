"""The few responses from which a fit takes its starting values."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.partitions import Partitions
from gsmfit.data.frame import Frame
from gsmfit.data.partitioned import label_hashes
from gsmfit.data.sample import Sample
from gsmfit.families.observations import Observations
from gsmfit.likelihood.compose import Composition
from gsmfit.likelihood.follow_up.running import as_one_node
from gsmfit.likelihood.interface import Batch

_ROWS = 5_000
_RUN = 50  # neighbouring rows of a series


class Subsample(NamedTuple):
    """What the family sees of some rows, and their offsets. It holds no covariates."""

    data: Observations
    offset: Floats


class _Candidates(NamedTuple):
    """Evenly spaced rows, marked as `regular`, and those with the extreme responses so far."""

    data: Observations
    offset: Floats
    regular: Bools


def scattered_share(positions: Ints, share: float) -> Bools:
    """Mark a share of some positions, in a pattern that no period of the data shares."""
    return (positions * 0x9E3779B9) & 0xFFFFFFFF < share * 2**32


def _wanted(y: Floats, regular: Bools) -> Ints:
    columns, wanted = y.reshape(len(y), -1), regular.copy()
    lows = highs = columns
    if (absent := np.isnan(columns)).any():
        lows, highs = np.where(absent, np.inf, columns), np.where(absent, -np.inf, columns)
    wanted[lows.argmin(axis=0)] = wanted[highs.argmax(axis=0)] = True
    return np.flatnonzero(wanted)


def _join(pieces: Sequence[_Candidates]) -> _Candidates:
    if len(pieces) == 1:
        return pieces[0]
    data, offsets, marks = zip(*pieces, strict=True)
    whole, regular = Observations.stacked(data), np.concatenate(marks)
    rows = _wanted(whole.y, regular)
    return _Candidates(whole.take(rows), np.hstack(offsets)[:, rows], regular[rows])


def _whole_groups(group: str, batches: Partitions[Batch]) -> Subsample:
    """Return the groups whose labels have the lowest hashes."""

    def lowest(pieces: Sequence[Subsample]) -> Subsample:
        data, offset = (
            Observations.stacked([piece.data for piece in pieces]),
            np.hstack([piece.offset for piece in pieces]),
        )
        hashes = label_hashes(data.columns[group])
        rows = np.flatnonzero(hashes <= np.sort(hashes)[:_ROWS][-1])
        return Subsample(data.take(rows), offset[:, rows])

    return batches.reduce(
        lambda batch: lowest([Subsample(batch.data, batch.design.offset)]), lowest
    )


def subsample(composition: Composition, sample: Sample, batches: Partitions[Batch]) -> Subsample:
    """Return a few thousand rows, with the extremes, that do not depend on how rows are cut.

    A joint family gets all the rows if they are at hand, and otherwise runs of them.
    """
    linked, stride = composition.linked, -(-sample.size // _ROWS)
    if linked.hooks.group:
        return _whole_groups(linked.hooks.group, batches)
    if batches.is_local and not linked.independent:
        return batches.collect(lambda batch: Subsample(batch.data, batch.design.offset))[0]
    run = 1 if linked.independent else _RUN

    def some(numbered: tuple[int, Frame]) -> _Candidates:
        first, frame = numbered
        regular = np.zeros(len(frame), bool)
        for row in range(run):
            regular[(row - first) % (run * stride) :: run * stride] = True
        if linked.curve:  # which every n-th row of a balanced design might show at one place only
            regular = scattered_share(first + np.arange(len(frame)), 1 / stride)
        data = composition.observer.observe(frame, linked.family)
        if linked.hooks.runs_in_time:
            data = replace(data, y=as_one_node(data.y))
        rows = _wanted(data.y, regular)
        offset = composition.structure.offsets(frame)[:, rows]
        return _Candidates(data.take(rows), offset, regular[rows])

    found = sample.frames.numbered().reduce(some, _join)
    return Subsample(found.data, found.offset)
