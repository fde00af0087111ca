"""Matrix covariates. By mgcv's convention, a term is summed over their columns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gsmfit.base.errors import DataError
from gsmfit.data.frame import Frame
from gsmfit.data.sample import Sample, Survey
from gsmfit.data.variable import Variable
from gsmfit.formula.specs import SmoothSpec


def count_lags(spec: SmoothSpec, sample: Sample) -> int:
    """Return the number of columns of a term's matrices, or 1 if it has none."""
    variables = [sample.variable(source) for source in (*spec.variables, *filter(None, [spec.by]))]
    widths = {own.name: own.width for own in variables if own.width > 1}
    if len(set(widths.values())) > 1:
        found = ", ".join(f"{name} has {width}" for name, width in widths.items())
        raise DataError(
            f"{spec.label}: its matrices differ in their columns: {found}. Give all as many."
        )
    return max(widths.values(), default=1)


def unrolled(frame: Frame, variables: Iterable[Variable], count: int) -> Frame:
    """Return `count` rows for each, one for each column of the matrices. Others are repeated."""
    known = {}
    for own in variables:
        values = own.codes(frame) if own.is_factor else own.values(frame)
        if values.shape[1:] not in ((), (count,)):
            raise DataError(
                f"{own.name} had {count} columns in the fit, and has {values.shape[1]}."
            )
        known[own.key] = values.ravel() if values.ndim == 2 else np.repeat(values, count)
    positions = np.repeat(frame.positions, count)
    marks = {key: np.repeat(own, count) for key, own in frame.marks.items()}
    return Frame(dict(marks), pd.RangeIndex(len(positions)), positions, frame.functions, known)


class Unrolled(Sample):
    """The training rows as the basis of such a term sees them."""

    def __init__(self, whole: Sample, variables: Sequence[Variable], count: int) -> None:
        frames = whole.frames.expand(lambda frame: [unrolled(frame, variables, count)])
        super().__init__(frames, whole.columns, whole.size * count)
        self._whole = whole

    def _survey(self, source: str, as_factor: bool) -> Survey:
        found = self._whole._survey(source, as_factor)
        return replace(found, variable=replace(found.variable, width=1, argument=None))
