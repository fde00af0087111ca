"""Starting from an earlier fit, or from the user's coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.fitting.prepare import Prepared
from gsmfit.results.record import Fit


def _from_fit(prepared: Prepared, earlier: Fit) -> tuple[Floats, Floats | None]:
    """Carry over the terms, constants and smoothing parameters that have the same names and sizes."""
    naming, size = prepared.naming, prepared.likelihood.n_coef
    coef = pd.Series(naming.to_user(prepared.start[:size]), naming.names)
    old = pd.Series(earlier.naming.to_user(earlier.posterior.coef), earlier.naming.names)
    sizes = {component.label: len(component.indices) for component in earlier.structure.components}
    for component in naming.structure.components:
        names = naming.names_of(component)
        if (
            sizes.get(component.label) == len(names)
            and set(names) <= set(old.index)
            and old.index.is_unique
        ):
            coef[names] = old[names]
    constants = dict(zip(earlier.linked.constant_names, earlier.posterior.theta, strict=True))
    theta = [
        constants.get(name, own)
        for name, own in zip(
            prepared.composition.linked.constant_names, prepared.start[size:], strict=True
        )
    ]
    known = dict(zip(earlier.naming.smoothing, earlier.posterior.sp, strict=True))
    sp = np.where(
        prepared.penalty.free,
        [known.get(name) or np.nan for name in naming.smoothing],
        prepared.penalty.fixed,
    )
    return np.append(naming.from_user(coef.to_numpy()), theta), None if np.isnan(sp).any() else sp


def warm_start(prepared: Prepared, init: Any) -> tuple[Floats, Floats | None]:
    """Return x, and λ if `init` knows it."""
    if isinstance(init, Fit):
        return _from_fit(prepared, init)
    naming, size = prepared.naming, prepared.likelihood.n_coef
    if (
        isinstance(init, pd.Series)
        and set(naming.names) <= set(init.index)
        and not prepared.shown_constants
    ):
        init = init[naming.names]
    values, shown = np.asarray(init, float), prepared.shown_constants
    if values.shape != (size + len(shown),) or not np.isfinite(values).all():
        raise ValueError(
            f"init must be an earlier result, or {size + len(shown)} finite coefficients, not of shape {values.shape}."
        )
    x = np.append(naming.from_user(values[:size]), prepared.start[size:])
    x[[size + prepared.composition.linked.scalars.index(name) for name in shown]] = values[size:]
    return x, None
