"""Markov random fields over the regions of a map: `bs="mrf"`.

A small field is diagonalized as any smooth is. A large one keeps its sparse penalty.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse import csgraph

from gsmfit.base.arrays import Bools, Floats, Ints, Sparse
from gsmfit.base.errors import DataError, listing, warn
from gsmfit.base.labels import Level, as_level, level_text
from gsmfit.data.frame import Frame
from gsmfit.data.variable import Variable
from gsmfit.design.couplings import Field
from gsmfit.design.rows import Rows
from gsmfit.formula.specs import SmoothSpec
from gsmfit.terms.outlines import Outlines, read_polygons
from gsmfit.terms.penalized import Penalized, penalized_term, read_penalty
from gsmfit.terms.random import Grouping, RandomTerm
from gsmfit.terms.term import Setting, check_dense, smoothing_of

_DENSE_UP_TO = 300  # regions
_OFF_THE_MAP = "Fit with the whole map in objects=, which may hold regions that have no rows."
_ADVICE = {
    "nb": "Name regions as the data do, with ids= in libpysal. An island has an empty list.",
    "polys": "Polygons go by their index, so label them, as with set_index(column).",
    "penalty": "Add their rows and columns.",
}


@dataclass(frozen=True, eq=False)
class Regions(Grouping):
    """All the regions of a map, with or without data. No other is allowed."""

    @property
    def key(self) -> tuple[str, ...]:
        return *super().key, "~"

    def levels(self, frame: Frame) -> Ints:
        return self.factors[0].codes(frame, _OFF_THE_MAP)

    def is_new(self, frame: Frame) -> Bools:
        return np.zeros(len(frame), bool)


@dataclass(frozen=True, eq=False)
class FieldTerm(RandomTerm):
    """Its standard deviation is that of a region given one neighbour, its only one."""

    outlines: Outlines | None = None

    def spreads(self, sp: Floats) -> dict[str, float]:
        return {self.label: (sp[0] * self._link) ** -0.5}

    @property
    def _link(self) -> float:
        """The penalty's weight on one pair of neighbours."""
        return float(np.abs(cast(Field, self.smoothing.coupling).values).max())


@dataclass(frozen=True, eq=False)
class SmallField(Penalized):
    """A field with a dense penalty. Its λ stands for a standard deviation of `sd_unit` / √λ."""

    sd_unit: float
    outlines: Outlines | None = None

    def rows(self, frame: Frame, labels: Collection[str]) -> Rows:
        return Rows.indicators(self.variable.codes(frame, _OFF_THE_MAP), len(self.transform))

    def spreads(self, sp: Floats) -> dict[str, float]:
        with np.errstate(divide="ignore"):
            return {self.label: self.sd_unit / np.sqrt(sp[0])}


def _differences(edges: Ints, size: int) -> Sparse:
    """Return the penalty on the squared differences along edges, which come both ways round."""
    adjacent = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), (size, size))
    return sparse.csr_array(sparse.diags_array(adjacent.sum(axis=1)) - adjacent)


def _from_outlines(outlines: Outlines, regions: list[Level], name: str, spec: SmoothSpec) -> Sparse:
    if not len(edges := outlines.touching()):
        raise DataError(
            f"No two polygons in {name!r} touch. Close the gaps between them, or give the "
            "neighbours as xt=list(nb=nb)."
        )
    if islands := [regions[i] for i in np.setdiff1d(np.arange(len(regions)), edges[:, 0])]:
        warn(
            f"{spec.label}: no other polygon touches {listing(islands)}. Each such island has a "
            "level of its own, which is not shrunk. To link it, give xt=list(nb=nb, polys=...)."
        )
    return _differences(edges, len(regions))


def _from_neighbours(given: Any, name: str, spec: SmoothSpec) -> tuple[list[Level], Sparse]:
    """Return the regions, and the penalty on the squared differences between neighbours."""
    if not isinstance(given, Mapping | pd.Series):
        raise spec.place.error(
            f"{name!r} must be a dict from each region to its neighbours, or libpysal's W or Graph."
        )
    regions = [as_level(region) for region, _ in given.items()]
    places, pairs = {level_text(region): i for i, region in enumerate(regions)}, set()
    for i, (_, others) in enumerate(given.items()):
        several = isinstance(others, Iterable) and not isinstance(others, str)
        for other in map(as_level, others if several else [] if others is None else [others]):
            if level_text(other) not in places:
                raise DataError(
                    f"In {name!r}, {other!r} is a neighbour of {regions[i]!r} but has no entry of "
                    "its own. Add it, and name neighbours by their labels."
                )
            pairs.add((i, places[level_text(other)]))
    for i, j in sorted(pairs):
        if (j, i) not in pairs:
            raise DataError(
                f"{name!r} is not symmetric: {regions[j]!r} is a neighbour of {regions[i]!r}, but "
                "not the other way round. List each pair under both, as W.symmetrize() does."
            )
    edges = np.array([pair for pair in sorted(pairs) if pair[0] != pair[1]], int).reshape(-1, 2)
    if not len(edges):
        raise DataError(f"No region in {name!r} has a neighbour. Use (1 | {spec.variables[0]}).")
    return regions, _differences(edges, len(regions))


def _outlines_of(regions: Sequence[Level], spec: SmoothSpec, setting: Setting) -> Outlines | None:
    """Return any that the term has, in the order of its regions."""
    if (name := dict(spec.objects).get("polys")) is None:
        return None
    polygons = read_polygons(setting.named(name, spec), name, "")
    by_label = {level_text(region): corners for region, corners in polygons.items()}
    if lacking := [region for region in regions if level_text(region) not in by_label]:
        raise DataError(
            f"{spec.label}: the regions {listing(lacking)} have no polygon in {name!r}."
        )
    return Outlines.of([by_label[level_text(own)] for own in regions], polygons.in_degrees)


def _read_map(spec: SmoothSpec, seen: Variable, setting: Setting) -> tuple[Variable, Sparse]:
    """Return the factor with all the map's regions as its levels, and the penalty."""
    role, name = spec.objects[0]
    given = setting.named(name, spec)
    if role == "nb":
        regions, penalty = _from_neighbours(given, name, spec)
    elif role == "polys":
        regions = list(polygons := read_polygons(given, name, ""))
        penalty = _from_outlines(Outlines.of(polygons.values(), False), regions, name, spec)
    else:
        labelled = isinstance(given, pd.DataFrame)
        regions = (
            list(map(as_level, given.columns))
            if labelled
            else list(seen.levels or ())[: len(seen.observed_labels)]
        )
        check_dense(len(regions), "With a penalty matrix, this map", spec)
        if labelled and set(given.index) == set(given.columns):
            given = given.loc[given.columns]
        penalty = sparse.csr_array(read_penalty(given, name, len(regions), spec))
    variable = replace(seen.with_levels(tuple(regions)), ordered=False)
    if lacking := sorted(set(seen.observed_labels) - set(variable.labels)):
        raise DataError(
            f"{spec.label}: the regions {listing(lacking)} are in the data but not in {name!r}. "
            + _ADVICE[role]
        )
    return variable, penalty


def _connected(penalty: Sparse, counts: Floats, variable: Variable, spec: SmoothSpec) -> int:
    """Return the number of groups of connected regions, each of which has a level of its own."""
    count, groups = csgraph.connected_components(penalty, directed=False)
    free = np.bincount(groups, np.abs(penalty.sum(axis=1))) < 1e-9 * penalty.max()
    if (unknown := np.flatnonzero((free & (np.bincount(groups, counts) == 0))[groups])).size:
        raise DataError(
            f"{spec.label}: the regions {listing([variable.labels[i] for i in unknown])} have no "
            "data and no path to a region that has. Link them to one, or remove them from the map."
        )
    return int(count)


def _small_field(
    spec: SmoothSpec, label: str, variable: Variable, penalty: Floats, counts: Floats, select: bool
) -> Penalized:
    """With `k`, keep the smoothest functions, where a region counts as its rows do."""
    columns, k = np.eye(len(counts)), spec.k[0] or len(counts)
    if k > len(counts):
        raise spec.place.error(f"k is {k}, and the map has only {len(counts)} regions. Lower it.")
    if k < len(counts):
        columns = linalg.eigh(penalty, np.diag(np.maximum(counts, 1)), subset_by_index=(0, k - 1))[
            1
        ]
    columns = columns @ np.linalg.qr((counts @ columns)[:, None], mode="complete")[0][:, 1:]
    return penalized_term(spec, label, variable, columns, [columns.T @ penalty @ columns], select)


def build_field(spec: SmoothSpec, label: str, setting: Setting) -> SmallField | FieldTerm:
    if spec.by or any(spec.fx):
        raise spec.place.error('bs="mrf" takes no by or fx. Remove it.')
    sample = setting.sample
    variable, penalty = _read_map(spec, sample.factor(spec.variables[0]), setting)
    size = len(variable.labels)
    counts = sample.frames.total(
        lambda frame: np.bincount(variable.codes(frame) + 1, None, size + 1)
    )[1:]
    groups = _connected(penalty, counts, variable, spec)
    scale = abs(penalty).sum(axis=0).max()  # which is mgcv's
    penalty, outlines = penalty / scale, _outlines_of(variable.levels or (), spec, setting)
    if (
        size <= _DENSE_UP_TO
        or spec.k[0]
        or spec.objects[0][0] == "penalty"
        or (setting.select and groups > 1)
    ):
        cause = "With k" if spec.k[0] else "With select=True and separate groups of regions"
        check_dense(size, f"{cause}, this map", spec)
        term = _small_field(spec, label, variable, penalty.toarray(), counts, setting.select)
        return SmallField(label, variable, term.transform, term.smoothing, scale**0.5, outlines)
    lower = sparse.coo_array(sparse.tril(penalty, -1))
    pairs = np.column_stack([lower.row, lower.col]).astype(np.int64)
    field = Field(penalty.diagonal(), pairs, lower.data, counts / counts.sum(), size - groups + 1)
    smoothing = smoothing_of(spec, np.full((1, 1), field.diagonal.mean()), field)
    regions = Regions((variable,), np.arange(size)[:, None])
    return FieldTerm(label, regions, (), None, np.ones((1, 1)), smoothing, np.ones(1), outlines)
