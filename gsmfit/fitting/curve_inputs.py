"""The covariates of a nonlinear formula, and what the user should know of how it was read."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, listing, warn
from gsmfit.data.sample import Sample
from gsmfit.data.variable import Variable
from gsmfit.formula.curves import Curve, covariate_source
from gsmfit.likelihood.compose import Composition

_UNLIKE = 10.0  # a ratio of natural units, at which one coefficient can hardly serve both


def curve_covariates(curve: Curve, sample: Sample) -> tuple[Variable, ...]:
    """An expression may be infinite, as the log of a dose of zero is, if the curve is not."""
    own, found = Sample(sample.frames, sample.columns, sample.size), []
    own.open_ended = {node.source for node in curve.covariates if node.kind != "name"}
    for source in map(covariate_source, curve.covariates):
        has_text = any(isinstance(level, str) for level in own.variable(source).levels or ())
        if has_text and not own.holds_numbers_as_text(source):
            raise DataError(
                f"A curve takes numbers, and {source!r} is a factor. To let a parameter differ by "
                f"it, add a formula such as '{curve.names[0]} ~ {source}'."
            )
        variable = own.numeric(source, "A nonlinear formula")
        is_open = source in own.open_ended
        found.append(replace(variable, low=-np.inf, high=np.inf) if is_open else variable)
    return tuple(found)


def notes_on_curve(composition: Composition, scales: Floats) -> tuple[str, ...]:
    linked, notes = composition.linked, []
    for block in composition.structure.shared if linked.curve else ():
        names, units = [linked.predicted[k] for k in block.predictors], scales[[*block.predictors]]
        if block.terms:
            notes.append(
                f"{listing(names)} share the coefficients of their common formula, where nlme and "
                "brms would give each its own. For that, write a formula for each."
            )
            if units.max() > _UNLIKE * units.min():
                warn(notes[-1])
    clocks = {k: c for v in composition.observer.covariates for k, c in v.learnt.clocks.items()}
    for name, clock in clocks.items():
        since = "" if clock.origin is None else f" since {clock.times([0.0])[0]}"
        notes.append(f"In the curve, {name!r} counts days{since}.")
    return tuple(notes)
