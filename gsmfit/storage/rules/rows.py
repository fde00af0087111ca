"""The rules of the training rows."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from gsmfit.base.partitions import LocalPartitions
from gsmfit.data.columns import Column, Factor
from gsmfit.data.frame import ABSENT, GAP, STEP, WEIGHTS, Frame
from gsmfit.data.variable import Variable
from gsmfit.fitting.record import Fit
from gsmfit.formula.syntax import parse
from gsmfit.prediction.digest import fingerprints
from gsmfit.prediction.rows import all_columns
from gsmfit.storage.records import Rules
from gsmfit.storage.rules.arrays import are_below
from gsmfit.terms.smooth import Smooth


def factor(factor: Factor) -> Rules:
    """A gap has the code -1."""
    yield "codes and levels", are_below(factor.codes.astype(np.int64) + 1, len(factor.levels) + 1)


def piece(frame: Frame) -> Rules:
    yield "index and positions", len(frame.index) == len(frame)
    for name, column in frame.columns.items():
        yield f"the column {name!r}", len(column) == len(frame)
        if name in (WEIGHTS, STEP) or name.startswith((ABSENT, GAP)):
            kind = {WEIGHTS: "f", STEP: "i"}.get(name, "b")
            yield f"the column {name!r}", _kind(column) == kind and _is_flat(column)


def _kind(column: Column) -> str:
    return column.dtype.kind if isinstance(column, np.ndarray) else "O"


def _is_flat(column: Column) -> bool:
    return not isinstance(column, np.ndarray) or column.ndim == 1


def against_model(fit: Fit, frames: list[Frame]) -> Rules:
    observer, positions = fit.composition.observer, np.concatenate([f.positions for f in frames])
    yield "the number of rows", len(positions) == fit.posterior.nobs
    steps = np.diff(positions)  # of which frequencies make some zero
    yield "positions", np.all(steps >= 0 if fit.frequencies else steps > 0) and positions[0] >= 0
    wanted = {*all_columns(fit), *observer.response_columns}
    wanted |= {GAP + name for name, _ in fit.omitted.kept}
    for frame in frames:
        yield "the columns of the rows", wanted <= set(frame.columns)
        yield "the family's columns", all(_is_flat(frame.columns[k]) for k in fit.family.columns)
        if fit.options or observer.weights:  # the first release gave an array of weights no name
            yield "weights", (WEIGHTS in frame.columns) == (observer.weights is not None)
    offsets = [offset for predictor in fit.structure.predictors for offset in predictor.offsets]
    strata = observer.strata.factors if observer.strata else ()
    columns = [typical.variable for typical in fit.profile.values()]
    terms = (placed.term for placed in fit.structure.placed)
    lags = {v: t.lags for t in terms if isinstance(t, Smooth) for v in t.variables(())}
    for variable in {
        *fit.structure.variables(),
        *offsets,
        *strata,
        *observer.variables,
        *observer.covariates,
        *columns,
    }:
        is_response = any(variable is own for own in observer.variables)
        read = [frame.as_written() for frame in frames] if is_response else frames
        calls = {node.value for node in parse(variable.source).walk() if node.kind == "call"}
        if not calls & set(fit.functions):  # which loading does not run
            yield (
                f"the rows of {variable.name!r}",
                _gives_back(variable, lags.get(variable, 1), read),
            )
    yield "the labels of the index", _has_its_labels(fit, frames)


def _observed(variable: Variable, frame: Frame) -> Frame:
    """Return the rows in which a variable has a value."""
    frame = frame.without(variable.lacking(frame))
    marks = (frame.columns.get(ABSENT + name) for name in ("", *variable.columns))
    absent = [np.asarray(mark) for mark in marks if mark is not None]
    return frame.take(~np.logical_or.reduce(absent)) if absent else frame


def _gives_back(variable: Variable, lags: int, frames: list[Frame]) -> bool:
    """Say whether the rows give the levels or the range that a variable has learnt from them."""
    if all(_kind(frames[0].columns[name]) == "f" for name in variable.columns):
        head = _observed(variable, frames[0].take(slice(3)))  # no other dtype has rounded these
        return not len(head) or _has_width(variable, lags, variable.values(head))
    seen = [_observed(variable, frame) for frame in frames]
    pieces = [variable.values(frame) for frame in seen if len(frame)]
    if not pieces:
        return True
    values = np.concatenate(pieces)
    if variable.is_factor:
        return bool(values.min() >= 0)
    is_partial = len(values) < sum(map(len, frames)) or np.isinf(variable.high)
    ends, scale = [variable.low, variable.high], max(-variable.low, variable.high)
    return _has_width(variable, lags, values) and bool(
        is_partial
        or variable.learnt.clocks  # whose origin a response shares with its other columns
        or np.allclose([values.min(), values.max()], ends, 0, 1e-6 * scale)
    )


def _has_width(variable: Variable, lags: int, values: np.ndarray) -> bool:
    """A matrix that a smooth sums over has the width 1, and a column for each of its `lags`."""
    return math.prod(values.shape[1:]) in (variable.width, variable.width * lags)


def _has_its_labels(fit: Fit, frames: list[Frame]) -> bool:
    """An index may hold one number among text, but then the fingerprints must bear it out."""
    index = frames[0].index
    if len(frames) > 1 or index.nlevels > 1 or index.dtype != object:
        return True
    odd = [label for label in index if not (isinstance(label, str) or pd.isna(label))]
    if len(odd) != 1:
        return True
    saved = fit.digest["fingerprints"]
    for label in (odd[0], float(odd[0])):  # since 2.0 is saved as 2
        labels = pd.Index([label if entry is odd[0] else entry for entry in index])
        rows = LocalPartitions([replace(frames[0], index=labels)])
        by_label, by_position = fingerprints(replace(fit, frames=rows, digest={})) == saved
        if by_label or not by_position:
            return True
    return False
