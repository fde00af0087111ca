"""Starting from an earlier fit, or from the user's coefficients."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Floats
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.record import Fit
from gsmfit.terms.parametric import INTERCEPT


def _carried_coefficients(prepared: Prepared, earlier: Fit) -> Floats:
    naming = prepared.naming
    start = naming.to_user(prepared.start[: prepared.likelihood.n_coef])
    old = dict(
        zip(earlier.naming.names, earlier.naming.to_user(earlier.posterior.coef), strict=True)
    )
    sizes = {component.label: len(component.indices) for component in earlier.structure.components}
    first = 0
    for component in naming.structure.components:
        names = naming.names_of(component)
        if sizes.get(component.label) == len(names) and old.keys() >= set(names):
            start[first : first + len(names)] = [old[name] for name in names]
        first += len(names)
    return naming.from_user(start)


def _from_fit(prepared: Prepared, earlier: Fit) -> tuple[Floats, Floats | None]:
    """Carry over the terms, constants and smoothing parameters of the same names and sizes."""
    constants = dict(zip(earlier.linked.constant_names, earlier.posterior.theta, strict=True))
    names = prepared.composition.linked.constant_names
    theta = list(map(constants.get, names, prepared.start[prepared.likelihood.n_coef :]))
    known = dict(zip(earlier.naming.smoothing, earlier.posterior.sp, strict=True))
    carried = [known.get(name) or np.nan for name in prepared.naming.smoothing]
    sp = np.where(prepared.penalty.free, carried, prepared.penalty.fixed)
    x = np.append(_carried_coefficients(prepared, earlier), np.array(theta, float))
    return x, None if np.isnan(sp).any() else sp


def _from_vector(prepared: Prepared, init: ArrayLike) -> Floats:
    naming, shown, size = prepared.naming, prepared.shown_constants, prepared.likelihood.n_coef
    names = naming.names + [f"{name}:{INTERCEPT}" for name in shown]
    if isinstance(init, pd.Series) and init.index.is_unique and set(names) <= set(init.index):
        init = init[names]
    values = np.asarray(init, float)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(
            f"init must be an earlier result, a dict of parameters, or {len(names)} finite "
            f"coefficients. It has shape {values.shape}."
        )
    x = np.append(naming.from_user(values[:size]), prepared.start[size:])
    x[[size + prepared.composition.linked.scalars.index(name) for name in shown]] = values[size:]
    return x


def _is_far_worse(prepared: Prepared, x: Floats) -> bool:
    """Say whether the plain start is far more likely, as with other units or other rows."""
    likelihood = prepared.likelihood
    carried, plain = (likelihood.slope(start).value for start in (x, prepared.start))
    return bool(np.isfinite(plain) and not carried >= plain - likelihood.nobs)


def warm_start(prepared: Prepared, init: Fit | ArrayLike) -> tuple[Floats, Floats | None]:
    """Return x, and λ if `init` knows it."""
    if not isinstance(init, Fit):
        return _from_vector(prepared, init), None
    x, sp = _from_fit(prepared, init)
    return (prepared.start, None) if _is_far_worse(prepared, x) else (x, sp)
