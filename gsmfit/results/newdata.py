"""The rows that a result describes, and tables that stay aligned with them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.errors import DataError, suggestion
from gsmfit.base.threads import parallel_map
from gsmfit.formula.table import (
    WEIGHTS,
    Frame,
    as_pandas,
    column_names,
    read_frame,
    refuse_gaps,
    series_of,
    without_gaps,
)
from gsmfit.formula.training import ABSENT, read_weights
from gsmfit.formula.variable import Variable
from gsmfit.results.record import Fit


@dataclass(frozen=True)
class Target:
    """Complete rows in pieces, and where they stand among all the rows that were asked about."""

    frames: list[Frame]
    index: pd.Index
    positions: Ints

    def compute(self, function: Callable[[Frame], Floats], width: int) -> Floats:
        """Return `width` numbers for each row, and NaN where the row is incomplete."""
        out = np.full((len(self.index), width), np.nan)
        if len(self.positions):
            # The first piece fills any caches before the threads start.
            pieces = [function(self.frames[0]), *parallel_map(function, self.frames[1:])]
            out[self.positions] = np.concatenate(pieces).reshape(len(self.positions), width)
        return out

    def table(
        self, function: Callable[[Frame], Floats], columns: Sequence[Any] | pd.Index
    ) -> pd.DataFrame:
        return pd.DataFrame(self.compute(function, len(columns)), self.index, columns)


def columns_of(variables: Iterable[Variable]) -> list[str]:
    return [name for variable in variables for name in variable.columns]


def target(
    fit: Fit,
    new: Any,
    names: Iterable[str],
    purpose: str,
    response: bool = False,
    weights: bool = False,
) -> Target:
    """Return the training rows, or else the named columns of new data, with more if asked."""
    if new is None:
        frames = fit.local_rows(purpose)
        index = frames[0].index
        index = index.append([frame.index for frame in frames[1:]]) if frames[1:] else index
        return Target(frames, index, np.arange(len(index)))
    observer = fit.composition.observer
    responses = observer.response_columns if response else []
    wanted = list(dict.fromkeys([*names, *responses]))
    weighting = observer.weights if weights and observer.weights in column_names(new) else None
    data = _table(new, wanted if weighting is None else [*wanted, weighting])
    frame, gaps = read_frame(data, wanted, fit.functions)
    if weighting is not None:
        frame.columns[WEIGHTS] = values = read_weights(series_of(data, weighting), frame.index)
        gaps |= {weighting: np.isnan(values)} if np.isnan(values).any() else {}
    policy = getattr(fit.family, "missing", "drop") if response else "drop"
    if policy == "response":
        absent = [gaps.pop(name) for name in set(responses) & set(gaps)]
        frame.columns[ABSENT] = np.logical_or.reduce([np.zeros(len(frame), bool), *absent])
    if policy != "drop":
        advice = f"The rows of {fit.family._name} depend on each other, so fill it in."
        refuse_gaps(frame, gaps, advice)
    frame = without_gaps(frame, gaps)
    frames = frame.pieces() if fit.linked.independent else [frame]
    return Target(frames, data.index, frame.positions)


def _table(new: Any, names: Sequence[str]) -> pd.DataFrame:
    available = column_names(new)
    for name in names:
        if name not in available:
            raise DataError(
                f"The new data have no column {name!r}. {suggestion(name, available)} A term "
                "that is excluded needs no column."
            )
    return as_pandas(new, names)


def all_columns(fit: Fit) -> list[str]:
    """Return the columns that the predictors and the family read, besides the response."""
    strata = fit.composition.observer.strata
    offsets = [offset for predictor in fit.structure.predictors for offset in predictor.offsets]
    return [
        *columns_of([*fit.structure.variables(), *offsets, *(strata.factors if strata else ())]),
        *fit.family.columns,
    ]
