"""The warning for predictions far beyond the data, which are often codes for missing values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, FormulaError, listing, warn
from gsmfit.data.frame import Frame
from gsmfit.data.variable import Variable
from gsmfit.fitting.record import Fit
from gsmfit.terms.process import ProcessTerm
from gsmfit.terms.smooth import Smooth


def _bounded(fit: Fit) -> Iterator[Variable]:
    """Yield the numbers whose terms run on beyond the data. A process in time dies away."""
    yield from fit.composition.observer.covariates  # of a curve
    for term in (placed.term for placed in fit.structure.placed):
        margins = term.margins if isinstance(term, Smooth) else [getattr(term, "curve", None)]
        closed = [v for m in margins if m and not m.basis.has_edges for v in m.covariates]
        for variable in term.variables([piece.label for piece in term.pieces]):
            if not (variable.is_factor or variable in closed or isinstance(term, ProcessTerm)):
                yield variable.argument or variable


def _warn_if_far(variable: Variable, values: Floats) -> None:
    """Warn of values that lie more than the whole range of the data beyond it."""
    reach = (variable.high - variable.low) * (1 + 1e-9)
    beyond = np.maximum(variable.low - values, values - variable.high)
    if not (reach > 0 and (far := beyond > reach).any()):
        return
    numbers = np.array([np.ravel(values)[beyond.argmax()], variable.low, variable.high])
    worst, low, high = (x if variable.clock else f"{x:.6g}" for x in variable.shown(numbers))
    count = int(far.reshape(len(far), -1).any(axis=1).sum())
    name = repr(variable.name)
    name += "" if variable.name in variable.columns else f", from {listing(variable.columns)},"
    warn(
        f"{name} lies far beyond the data in {count:,} row{'s' * (count > 1)}: it reaches {worst}, "
        f"and the fit saw {low} to {high}. The data say nothing of those predictions. If such a "
        "value stands for a missing one, set it to NaN."
    )


def warn_of_far_rows(fit: Fit, frame: Frame) -> None:
    for variable in {v.source: v for v in _bounded(fit)}.values() if len(frame) else ():
        if all(name in frame.columns for name in variable.columns):
            with suppress(DataError, FormulaError):  # which is told if the answer needs the term
                _warn_if_far(variable, variable.values(frame))


def warn_of_far_points(fit: Fit, points: Mapping[Variable, Floats]) -> None:
    sources = {variable.source for variable in _bounded(fit)}
    for variable, values in points.items():
        if variable.source in sources and not variable.is_factor:
            _warn_if_far(variable, values)
