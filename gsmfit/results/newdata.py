"""The rows that a result describes, and tables that stay aligned with them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.threads import parallel_map
from gsmfit.formula.table import (
    WEIGHTS,
    Frame,
    as_pandas,
    column_names,
    read_frame,
    refuse_gaps,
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
        index = (
            frames[0].index.append([frame.index for frame in frames[1:]])
            if frames[1:]
            else frames[0].index
        )
        return Target(frames, index, np.arange(len(index)))
    data, observer = as_pandas(new), fit.composition.observer
    responses = observer.response_columns if response else []
    frame, gaps = read_frame(data, list(dict.fromkeys([*names, *responses])), fit.functions)
    if weights and observer.weights in column_names(data):
        frame.columns[WEIGHTS] = values = read_weights(data[observer.weights], frame.index)
        gaps |= {str(observer.weights): np.isnan(values)} if np.isnan(values).any() else {}
    if response and getattr(fit.family, "missing", "drop") != "drop":
        if getattr(fit.family, "missing", None) == "response":
            frame.columns[ABSENT] = np.logical_or.reduce(
                [np.zeros(len(frame), bool), *(gaps.pop(n) for n in set(responses) & set(gaps))]
            )
        refuse_gaps(
            frame, gaps, f"The rows of {fit.family._name} depend on each other, so fill it in."
        )
    frame = without_gaps(frame, gaps)
    return Target(
        frame.pieces() if fit.linked.independent else [frame], data.index, frame.positions
    )


def all_columns(fit: Fit) -> list[str]:
    """Return the columns that the predictors and the family read, besides the response."""
    strata = fit.composition.observer.strata
    offsets = [offset for predictor in fit.structure.predictors for offset in predictor.offsets]
    return [
        *columns_of([*fit.structure.variables(), *offsets, *(strata.factors if strata else ())]),
        *fit.family.columns,
    ]
