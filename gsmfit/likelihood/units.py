"""Independent units of a likelihood, which are rows or groups of rows.

A group stands as one row with a predictor for each of its places. Changing that predictor then
changes the k-th row of every group at once, and W has a block for each group. So all that is
written for independent rows serves groups too.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.partitions import PIECE_ROWS
from gsmfit.base.threads import split
from gsmfit.design.matrix import Design, Part
from gsmfit.families.convention import arguments_used, has
from gsmfit.families.groups import Groups, rows_of
from gsmfit.families.hooks.dependence import GROUPS
from gsmfit.families.observations import Observations
from gsmfit.likelihood.canonical import CanonicalLocal
from gsmfit.likelihood.differences import Local
from gsmfit.likelihood.interface import Batch
from gsmfit.likelihood.linked import Linked, Score
from gsmfit.likelihood.nonlinear.linked import CurvedLinked
from gsmfit.likelihood.nonlinear.local import CurvedLocal

_PRESENT = "(present)"  # the column that marks the places at which a group has a row
_SMALL = 8  # rows, up to which groups share a piece whatever their size
_ROUNDING = 1e-13  # of a log-likelihood, relative to the terms that it is made of
_MOST_ENTRIES = 4e6  # of W, in one piece


class Units(NamedTuple):
    """A batch of units, and the rows that each was made of, as (unit, place) and padded with −1."""

    batch: Batch
    rows: Ints

    def scatter(self, values: Floats, out: Floats) -> None:
        """Write values by (predictor and place, unit) to `out[predictor, row]`."""
        by_place = values.reshape(len(out), *self.rows.T.shape)
        out[:, self.rows.T[self.rows.T >= 0]] = by_place[:, self.rows.T >= 0]


@dataclass(frozen=True, eq=False)
class _ByGroup(Linked):
    """The family for groups of up to `width` rows. Predictor k at place m is at k·width + m."""

    width: int

    @cached_property
    def unitless(self) -> Bools:
        return _repeated(
            Linked(self.family, self.predicted).unitless, len(self.predicted), self.width
        )

    def _rows(self, data: Observations, eta: Floats) -> tuple[Observations, Floats, Ints]:
        """Return what the family sees, its predictors, and where those stand in the groups' own."""
        if "rows" not in data.cache:
            groups, places = np.nonzero(data.columns[_PRESENT])
            rows = data.take((groups, places))  # type: ignore[arg-type]
            columns = {name: column for name, column in rows.columns.items() if name != _PRESENT}
            rows = replace(rows, columns=columns, cache={GROUPS: Groups(groups)})
            data.cache["rows"] = rows, places * len(data) + groups
        rows, places = data.cache["rows"]
        return rows, eta.reshape(len(self.predicted), self.width * len(data))[:, places], places

    def value(self, data: Observations, eta: Floats, theta: Floats) -> Floats:
        return super().value(*self._rows(data, eta)[:2], theta)

    def score(
        self, data: Observations, eta: Floats, theta: Floats, with_value: bool = True
    ) -> Score:
        rows, by_row, places = self._rows(data, eta)
        found, slopes = super().score(rows, by_row, theta, with_value), np.zeros(eta.shape)
        slopes.reshape(len(by_row), self.width * len(data))[:, places] = found.predictors
        natural = dict(found.natural)
        for name, given in found.natural.items():
            if name not in self.predicted and given.ndim == 1 + (name in self.vectors):
                natural[name] = rows.cache[GROUPS].sum(given)
        return found._replace(predictors=slopes, natural=natural, data=data)

    def __reduce__(self) -> tuple[object, ...]:
        return _ByGroup, (self.family, self.predicted, self.width)


class _GroupLocal(Local):
    """Where a group ignores a shift of all its rows, as a conditional logit does, so does its W.

    The noise of differences would else be multiplied by all the variation between the groups.
    """

    def differenced_curvature(self) -> Floats:
        w, present = super().differenced_curvature(), self.data.columns[_PRESENT].T
        shares, width = present / present.sum(axis=0), len(present)
        for first in range(0, len(w), width):
            places, unit = slice(first, first + width), self.scales[first]
            shifted = self.eta.copy()
            shifted[places] += unit
            change = np.abs(self.linked.value(self.data, shifted, self.theta) - self.value)
            sizes = np.abs(self.value) + np.abs(self.eta[places] / unit).sum(axis=0)
            if (ignores := change < _ROUNDING * (1 + sizes)).any():
                for side in (w, w.transpose(1, 0, 2)):
                    side[places] -= (shares * ignores)[:, None] * side[places].sum(axis=0)
        return w


def _repeated(values: Floats, count: int, width: int) -> Floats:
    return np.concatenate([values[:count].repeat(width), values[count:]])


def local_for(
    linked: Linked, data: Observations, eta: Floats, theta: Floats, scales: Floats
) -> Local:
    """Return the family near the predictors of some units."""
    if isinstance(linked, CurvedLinked):
        return CurvedLocal(linked, data, eta, theta, scales)
    if _PRESENT not in data.columns:
        return (CanonicalLocal if linked.cumulants else Local)(linked, data, eta, theta, scales)
    width = data.columns[_PRESENT].shape[1]
    by_group = _ByGroup(linked.family, linked.predicted, width)
    return _GroupLocal(by_group, data, eta, theta, _repeated(scales, len(linked.predicted), width))


def _side_by_side(part: Part, rows: Ints, present: Bools) -> Part:
    (count, width), places = rows.shape, np.arange(rows.shape[1], dtype=np.uint64)
    runs = np.tile(part.runs, (width, 1, 1))
    runs[..., 0] += places[:, None] * np.uint64(part.values.shape[1])
    runs[..., 2] = runs[..., 2] * np.uint64(width) + places[:, None]
    starts, values = part.starts[rows], part.values[rows] * present[..., None]
    starts, values = (x.reshape(count, width * x.shape[2]) for x in (starts, values))
    return Part(starts, values, runs.reshape(-1, 3), part.level[rows[:, 0]])


def _widened(batch: Batch, table: Ints) -> Batch:
    """A place without a row repeats the first, with zeros in the model matrix."""
    design, present = batch.design, table >= 0
    rows = np.where(present, table, table[:, :1])
    parts = tuple(_side_by_side(part, rows, present) for part in design.parts)
    offset, data = design.offset[:, rows.T].reshape(-1, len(rows)), batch.data.take(rows)
    return Batch(
        Design(design.layout, parts, offset),
        replace(data, columns={**data.columns, _PRESENT: present}),
    )


def _without_labels(linked: Linked, data: Observations) -> Observations:
    """Drop the groups' column unless the likelihood reads it, so that like groups look alike."""
    family, group = linked.family, str(linked.hooks.group)
    methods = (name for name in ("logpdf", "gradient", "value_and_gradient") if has(family, name))
    if any(arguments_used(family, name, [group]) for name in methods):
        return data
    return replace(
        data, columns={name: column for name, column in data.columns.items() if name != group}
    )


def units_of(linked: Linked, batch: Batch, part: int | None = None) -> Iterator[Units]:
    """Yield a batch's units, with groups of about one size together.

    With a `part` of the layout, each of its levels stays in one piece, sorted by level.
    """
    levels = None if part is None else batch.design.parts[part].level
    if (groups := linked.hooks.groups(batch.data)) is None:
        rows = np.arange(len(batch.data)) if levels is None else np.argsort(levels, kind="stable")
        yield Units(batch.take(rows), rows[:, None])
        return
    batch = batch._replace(data=_without_labels(linked, batch.data))
    keys = (
        np.arange(len(groups))
        if levels is None
        else np.unique(groups.first(levels), return_inverse=True)[1]
    )
    order, together = np.argsort(keys, kind="stable"), Groups(keys)
    classes = np.ceil(np.log2(np.maximum(together.max(groups.sizes), _SMALL)))[keys[order]]
    for size in np.unique(classes):
        chosen, width = order[classes == size], 2**size
        entries = len(chosen) * (len(linked.predicted) * width) ** 2
        count = max(len(chosen) * width / (2 * PIECE_ROWS), entries / _MOST_ENTRIES) * (
            levels is None
        )
        for some in split(len(chosen), min(int(np.ceil(count)), len(chosen))):
            table = rows_of(groups, chosen[some])
            yield Units(_widened(batch, table), table)
