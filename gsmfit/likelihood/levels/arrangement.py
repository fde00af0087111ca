"""The rows, arranged by level once for all the passes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.partitions import Partitions
from gsmfit.design.matrix import Design
from gsmfit.design.transform import Transform
from gsmfit.likelihood.gather import bounds_of, gathered
from gsmfit.likelihood.interface import Batch, Ingredients
from gsmfit.likelihood.levels.integrand import Levels
from gsmfit.likelihood.levels.rules import LevelRule, ladder
from gsmfit.likelihood.units import units_of
from gsmfit.linalg.blocks import Layout
from gsmfit.terms.finest import Finest


def as_levels(whole: Transform, part: int, batch: Batch) -> Levels:
    """Find the levels and their columns Z, in units that are sorted by level."""
    design, bounds = batch.design, bounds_of(batch.design.parts[part].level)
    columns = np.asarray(whole.matrices[part]).T
    effects = np.array([design.multiply_part(part, column) for column in columns])
    return Levels(design, batch.data, effects, bounds, np.ones(len(bounds) - 1))


def _without_part(part: int, layout: Layout, levels: Levels) -> Levels:
    parts = levels.design.parts[:part] + levels.design.parts[part + 1 :]
    return replace(levels, design=Design(layout, parts, levels.design.offset))


def _columns(levels: Levels) -> Iterator[Floats]:
    design, data = levels.design, levels.data
    yield from (
        levels.effects.T,
        design.offset.T,
        data.y,
        data.weights_or_ones,
        *data.columns.values(),
    )
    for part in design.parts:
        yield from (part.starts, part.values, part.level)


def _hashes(levels: Levels) -> Ints:
    """Hash each level in 64 bits, whatever the order of its rows."""
    by_row = np.zeros(len(levels.data), np.uint64)
    for columns in _columns(levels):
        for column in columns.reshape(len(by_row), -1).T:
            by_row = pd.util.hash_array(by_row ^ pd.util.hash_array(np.ascontiguousarray(column)))
    return levels.by_level(by_row)


def _without_repeats(levels: Levels) -> Levels:
    """Keep the first of each kind of level, with its count. Few covariates make few kinds."""
    kinds = pd.factorize(_hashes(levels))[0]
    if len(counts := np.bincount(kinds)) == len(levels):
        return levels
    is_first = np.diff(np.maximum.accumulate(kinds), prepend=-1) > 0
    return replace(levels.some(is_first), counts=counts.astype(float))


def _squares(n_predictors: int, levels: Levels) -> Floats:
    effects = levels.effects.reshape(len(levels.effects), n_predictors, -1)
    return np.einsum("aki,bki->abk", effects, effects)


def _sizes(levels: Levels) -> Floats:
    """Return the entries of W at one node: in the largest level, and in all."""
    return np.array([np.diff(levels.bounds).max(), len(levels.data)]) * levels.effects.shape[1] ** 2


@dataclass(frozen=True)
class Arrangement:
    """`whole` has the levels in the whole layout, and `rest` and `distinct` lack their own part.

    `squares` is ZᵀZ for each predictor, and `n_entries` counts those of W in the distinct levels.
    """

    finest: Finest
    whole: Partitions[Levels]
    rest: Partitions[Levels]
    distinct: Partitions[Levels]
    squares: Floats
    n_entries: int
    rules: list[LevelRule]

    @classmethod
    def of(cls, given: Ingredients, finest: Finest) -> Arrangement:
        """`given` describes the whole model."""
        transform, part, n_levels = given.transform, finest.part, len(finest.grouping)

        def piece_of(batch: Batch, count: int) -> Ints:
            return batch.design.parts[part].level.astype(np.int64) * count // n_levels

        units = gathered(given.batches, given.nobs, piece_of).expand(
            partial(units_of, given.linked, part=part)
        )
        whole, layout = (
            units.map(lambda found: as_levels(transform, part, found.batch)),
            finest.rest.transform.raw,
        )
        rest = whole.expand(lambda levels: [_without_part(part, layout, levels)])
        distinct = rest.map(_without_repeats)
        largest, entries = np.transpose(distinct.collect(_sizes))
        squares = whole.total(partial(_squares, len(given.linked.predicted)))
        return cls(
            finest,
            whole,
            rest,
            distinct,
            squares,
            entries.sum(),
            ladder(finest.n_effects, largest.max()),
        )
