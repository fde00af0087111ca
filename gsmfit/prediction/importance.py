"""How much each term moves its predictor over the training rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.data.describe import Description, Numbers, describe, merge
from gsmfit.data.frame import Frame
from gsmfit.fitting.record import Fit
from gsmfit.terms.parametric import INTERCEPT
from gsmfit.terms.structure import Component

_KEY = "importance"


def ranked_terms(fit: Fit) -> list[Component]:
    return [c for c in fit.structure.components if c.own_label != INTERCEPT and len(c.indices)]


def _alone(fit: Fit, component: Component) -> Floats:
    """Return the raw coefficients of one term. The solver's own columns may mix ordinary terms."""
    naming = fit.naming
    is_own = np.isin(naming.order, component.indices)
    coef = naming.from_user(naming.to_user(fit.posterior.coef) * is_own)
    return fit.structure.transform.expand(coef)


def _described(fit: Fit, frame: Frame) -> list[Description]:
    design = fit.design(frame)
    effects = (design.multiply(_alone(fit, c))[c.predictor] for c in ranked_terms(fit))
    return [describe(effect, False) for effect in effects]


def _merged(pieces: Sequence[list[Description]]) -> list[Description]:
    return [merge(own) for own in zip(*pieces, strict=True)]


def importance(fit: Fit) -> pd.Series:
    if _KEY not in fit.digest:
        bare = replace(fit, frames=None, uncorrected=None)
        found = fit.rows("importance()").reduce(partial(_described, bare), _merged)
        squares = np.array([cast(Numbers, own).squares for own in found], float)
        fit.digest[_KEY] = np.sqrt(squares / max(fit.posterior.nobs - 1, 1))
    labels = pd.Index([c.label for c in ranked_terms(fit)], name="term")
    return pd.Series(fit.digest[_KEY], labels, name="sd").sort_values(
        ascending=False, kind="stable"
    )
