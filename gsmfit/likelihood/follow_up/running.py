"""Rows at other times than their own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.base.partitions import PIECE_ROWS
from gsmfit.data.columns import read_column
from gsmfit.data.frame import WRITTEN, Frame
from gsmfit.data.variable import Variable
from gsmfit.families.surv import CAUSE, EXPOSURE, FIRST, INSIDE
from gsmfit.formula.syntax import parse
from gsmfit.likelihood.follow_up.rule import TimeRule

NODES = "(nodes)"  # the column that holds each node's response, and then its time
_IRRATIONAL = np.sqrt(2)
_TICK = 2e-11  # days: the shortest duration that a column can hold


def running_columns(times: Sequence[Variable]) -> dict[str, Variable]:
    """Return those of a response's times that are plain columns."""
    return {time.columns[0]: time for time in times if parse(time.source).kind == "name"}


def at_times(frame: Frame, times: Sequence[Variable], values: Floats) -> Frame:
    columns = dict(frame.columns)
    for name, time in running_columns(times).items():
        columns[name] = values
        if time.clock:
            shown = time.shown(np.where(values > 0, np.maximum(values, _TICK), values))
            columns[name] = read_column(pd.Series(shown))[0]
    return replace(frame, columns=columns, known={})


def spans_of(y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each row's entry, its last time without the event, its exit, and its cause or 0."""
    lower, upper, entry = y[:, :3].T
    entry, is_seen = np.where(np.isfinite(entry), entry, 0.0), np.isfinite(upper)
    lower = np.maximum(lower, entry)
    return (
        entry,
        lower,
        np.where(is_seen, upper, lower),
        is_seen * (y[:, 3:].sum(axis=1) + (y.shape[1] == 3)),
    )


def at_exits(frame: Frame, times: Sequence[Variable], y: Floats) -> Frame:
    """Give the terms a finite time, where the response has open ends. Those are kept aside."""
    written = {WRITTEN + name: frame.columns[name] for name in running_columns(times)}
    return at_times(replace(frame, columns=frame.columns | written), times, spans_of(y)[2])


def as_one_node(y: Floats) -> Floats:
    """Return each row as its only node, which serves for a start."""
    (entry, lower, exit_, cause), out = spans_of(y), np.zeros((len(y), 4))
    out[:, EXPOSURE], out[:, CAUSE], out[:, FIRST] = (lower + exit_) / 2 - entry, cause, 1.0
    return out


@dataclass(frozen=True, eq=False)
class FollowUp:
    """How the subjects of a model become nodes. With `has_intervals` those are not independent.

    Nodes that all subjects share would show as a misfit beside events, which fall anywhere. If they
    `are_scattered` they cover time evenly, and give the likelihood only to within a little noise.
    """

    rule: TimeRule
    has_intervals: bool
    are_scattered: bool = False

    def _nodes(self, y: Floats, shifts: Floats | None) -> tuple[Floats, Floats]:
        """Return each node's row and its `NODES`. An event, or a row with no time, has one more."""
        entry, lower, exit_, cause = spans_of(y)
        before, inside = (
            self.rule.nodes(*ends, shifts) for ends in [(entry, lower), (lower, exit_)]
        )
        ends = np.flatnonzero((exit_ == lower) & ((cause > 0) | (exit_ <= entry)))
        rows = np.concatenate([before.span, inside.span, ends])
        table, (first, last) = (
            np.zeros((len(rows), 5)),
            np.cumsum([*map(len, (before.span, inside.span))]),
        )
        table[:last, EXPOSURE] = np.append(before.weight, inside.weight)
        table[first:last, INSIDE], table[last:, CAUSE] = 1.0, cause[ends]
        table[:, -1] = np.concatenate([before.time, inside.time, exit_[ends]])
        order = np.argsort(rows, kind="stable")
        rows, table = rows[order], table[order]
        table[:, FIRST] = np.diff(rows, prepend=-1) > 0
        return rows, table

    def expanded(self, frame: Frame, times: Sequence[Variable], y: Floats) -> Iterator[Frame]:
        """Yield the nodes in pieces of whole subjects."""
        shifts = (frame.positions + 1) * _IRRATIONAL % 1 if self.are_scattered else None
        rows, table = self._nodes(y, shifts)
        cuts = np.unique(np.append(rows.searchsorted(rows[::PIECE_ROWS]), len(rows)))
        for first, last in pairwise(cuts):
            piece = at_times(frame.take(rows[first:last]), times, table[first:last, -1].copy())
            yield replace(piece, columns=piece.columns | {NODES: table[first:last]})
