"""How far a covariate's values reach within each level, which is where that level's line stops."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.data.frame import Frame
from gsmfit.data.reductions import stack
from gsmfit.data.variable import Variable
from gsmfit.fitting.record import Fit
from gsmfit.prediction.points import Points, axes_of, multipliers_of
from gsmfit.terms.correlated import CorrelatedTerm
from gsmfit.terms.process import ProcessTerm
from gsmfit.terms.structure import Component


def extent_key(x: Variable, factors: Sequence[Variable]) -> str:
    return f"extents:{x.source} by {', '.join(factor.source for factor in factors)}"


def _by_cell(rows: Floats) -> Floats:
    """Reduce rows of codes with a low and a high value to one for each combination of codes."""
    *codes, low, high = (table := pd.DataFrame(rows)).columns
    return table.groupby(codes).agg({low: "min", high: "max"}).reset_index().to_numpy(float)


def extents(fit: Fit, x: Variable, factors: Sequence[Variable]) -> Floats | None:
    """Return each cell's codes with its least and greatest value, if those can be known."""

    def of_piece(frame: Frame) -> Floats:
        values, gaps = x.values(frame).reshape(len(frame), -1), x.gaps(frame)
        rows = np.column_stack([stack(factors, frame), values.min(axis=1), values.max(axis=1)])
        return _by_cell(rows if gaps is None else rows[~gaps])

    if (key := extent_key(x, factors)) not in fit.digest and fit.frames is not None:
        fit.digest[key] = fit.frames.reduce(of_piece, lambda found: _by_cell(np.vstack(found)))
    return fit.digest.get(key)


def within_levels(
    fit: Fit, x: Variable, factors: Sequence[Variable], values: Floats, codes: Floats
) -> Floats:
    """Shrink a grid over `x` to the range of each row's cell, which without data is a point."""
    if (found := extents(fit, x, factors)) is None or not x.low < x.high:
        return values
    cells, wanted = (
        pd.MultiIndex.from_arrays(list(own.T.astype(int))) for own in (found[:, :-2], codes)
    )
    low, high = np.vstack([found[:, -2:], [x.mean, x.mean]])[cells.get_indexer(wanted)].T
    if fit.composition.reading_time([x]):  # through which every subject passes from its entry
        low = np.full(len(low), x.low)
    return low + (values - x.low) * ((high - low) / (x.high - x.low))


def lines_of(component: Component) -> Iterator[tuple[Variable, list[Variable]]]:
    """Yield the number along which a term is drawn, with its factors, if it has lines by level."""
    axes = axes_of(component)
    numbers = [axis for axis in axes if not axis.is_factor]
    factors = [own for own in (*axes, *multipliers_of(component)) if own.is_factor]
    has_lines = len(numbers) == 1 and numbers[0].width == 1 and factors
    if has_lines and not isinstance(component.term, CorrelatedTerm | ProcessTerm):
        yield numbers[0], factors


def on_own_ranges(fit: Fit, component: Component, points: Points) -> Points:
    """Return a term's grid with each level's part of it within that level's data."""
    for x, factors in lines_of(component):
        known = multipliers_of(component) | points
        codes = np.column_stack([np.broadcast_to(known[own], len(points[x])) for own in factors])
        return points | {x: within_levels(fit, x, factors, points[x], codes)}
    return points
