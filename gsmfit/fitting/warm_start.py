"""Starting from an earlier fit, or from the user's coefficients."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Floats
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.record import Fit
from gsmfit.solver.efs import SPENT
from gsmfit.solver.hyperparameters import has_extreme_correlation
from gsmfit.terms.parametric import INTERCEPT

_VAGUE = 2.0  # a standard error on a log or logit scale, which only a plateau gives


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
    try:
        values = np.asarray(init, float)
    except (TypeError, ValueError):
        values = np.full(np.shape(init) if isinstance(init, np.ndarray) else (), np.nan)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise ValueError(
            f"init must be an earlier result, a dict of parameters, or {len(names)} finite "
            f"coefficients. It has shape {values.shape}."
        )
    x = np.append(naming.from_user(values[:size]), prepared.start[size:])
    x[[size + prepared.composition.linked.scalars.index(name) for name in shown]] = values[size:]
    return x


def _without_limits(
    prepared: Prepared, earlier: Fit, x: Floats, sp: Floats | None
) -> tuple[Floats, Floats | None]:
    """Drop what had run toward a limit. A search cannot come back from one, and a new model may."""
    linked, posterior, size = earlier.linked, earlier.posterior, prepared.likelihood.n_coef
    sd = np.sqrt(posterior.theta_covariance.diagonal()) * linked.unitless[len(linked.predicted) :]
    lost = np.array(linked.constant_names)[posterior.flat | (sd > _VAGUE)]
    is_lost = np.isin(prepared.composition.linked.constant_names, lost)
    x = np.append(x[:size], np.where(is_lost, prepared.start[size:], x[size:]))
    penalty = posterior.penalty
    edf = penalty.freedom(penalty.numerators(posterior.sp, posterior.factor))
    is_extreme = has_extreme_correlation(penalty, posterior.sp)
    return x, None if (edf[penalty.free] < SPENT).any() or is_extreme else sp


def warm_start(prepared: Prepared, init: Fit | ArrayLike) -> tuple[Floats, Floats | None]:
    """Return x, and λ if `init` knows it."""
    if not isinstance(init, Fit):
        return _from_vector(prepared, init), None
    (x, sp), likelihood = _from_fit(prepared, init), prepared.likelihood
    carried, plain = (likelihood.slope(start).value for start in (x, prepared.start))
    if np.isfinite(plain) and not carried >= plain - likelihood.nobs:  # as with other units or rows
        return prepared.start, None
    is_the_same_model = (
        np.isclose(carried, init.loglik, 1e-9) and init.posterior.size == likelihood.n_coef
    )
    return (x, sp) if is_the_same_model else _without_limits(prepared, init, x, sp)
