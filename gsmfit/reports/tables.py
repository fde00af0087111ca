"""The tables of a fit: coefficients, tests and constants."""

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats, Ints
from gsmfit.base.bands import band, critical_value
from gsmfit.families.links import through_link
from gsmfit.fitting.record import Fit
from gsmfit.inference.posterior import MOST_DENSE_ENTRIES
from gsmfit.inference.tests import TermTest, random_test, smooth_test, wald_tail
from gsmfit.prediction.request import vector_constants
from gsmfit.terms.parametric import INTERCEPT
from gsmfit.terms.structure import Component


def _shown(fit: Fit) -> list[int]:
    return [fit.linked.scalars.index(name) for name in fit.shown_constants]


def coefficient_names(fit: Fit) -> pd.Index:
    return pd.Index(fit.naming.names + [f"{name}:{INTERCEPT}" for name in fit.shown_constants])


def as_coefficients(fit: Fit, coef: Floats, theta: Floats) -> Floats:
    """Return internal coefficients and constants, or columns of them, as users see them."""
    return np.concatenate([fit.naming.to_user(coef), theta[_shown(fit)]])


def _maps(fit: Fit, indices: Ints) -> Floats:
    """Return the columns that take the internal coefficients to some of the user's."""
    return fit.naming.mixing[indices].T.toarray()


def standard_errors(fit: Fit) -> Floats:
    posterior, mixing = fit.posterior, fit.naming.mixing
    variances = posterior.variances()
    mixed = np.flatnonzero((np.diff(mixing.indptr) > 1) | (mixing.diagonal() != 1))
    if len(mixed):
        variances[mixed] = posterior.covariance_of(_maps(fit, mixed)).diagonal()
    constants = posterior.theta_covariance.diagonal()[_shown(fit)]
    return np.sqrt(np.append(variances[fit.naming.order], constants))


def _covariance_block(fit: Fit, indices: Ints, corrected: bool) -> Floats:
    posterior = fit.posterior
    if not posterior.fits_densely(len(indices)):
        raise ValueError(
            f"The covariance of {len(indices):,} coefficients would take "
            f"{8e-9 * len(indices) * posterior.size:,.1f} GB to compute. Ask for terms with up to "
            f"{MOST_DENSE_ENTRIES // posterior.size:,} coefficients by vcov(term=...), or use "
            "conf_int()."
        )
    maps = _maps(fit, indices)
    matrix = posterior.covariance_of(maps)
    return matrix + fit.uncertainty.added_covariance(maps) if corrected else matrix


def covariance(fit: Fit, corrected: bool, components: list[Component] | None) -> pd.DataFrame:
    posterior, naming = fit.posterior, fit.naming
    if components is not None:
        indices = np.concatenate([component.indices for component in components])
        names = pd.Index([name for component in components for name in naming.names_of(component)])
        return pd.DataFrame(_covariance_block(fit, indices, corrected), names, names)
    matrix, shown = _covariance_block(fit, naming.order, corrected), _shown(fit)
    cross = naming.to_user(posterior.response @ posterior.theta_covariance[:, shown])
    whole = np.block([[matrix, cross], [cross.T, posterior.theta_covariance[np.ix_(shown, shown)]]])
    return pd.DataFrame(whole, coefficient_names(fit), coefficient_names(fit))


def parametric_table(fit: Fit) -> pd.DataFrame:
    posterior, components = fit.posterior, fit.structure.components
    wanted = np.repeat(
        [c.kind == "parametric" for c in components] + [True],
        [len(c.indices) for c in components] + [len(fit.shown_constants)],
    )
    estimate = as_coefficients(fit, posterior.coef, posterior.theta)[wanted]
    se = standard_errors(fit)[wanted]
    p_value = [wald_tail(square, 1, posterior.residual_df) for square in (estimate / se) ** 2]
    columns = {"estimate": estimate, "se": se, "statistic": estimate / se, "p_value": p_value}
    return pd.DataFrame(columns, coefficient_names(fit)[wanted], dtype=float)


def _wald_test(fit: Fit, indices: Ints) -> tuple[int, float, float]:
    posterior, maps, df = fit.posterior, _maps(fit, indices), len(indices)
    matrix = posterior.covariance_of(maps)
    sd = np.sqrt(matrix.diagonal())
    z = posterior.coef @ maps / sd
    statistic = float(z @ np.linalg.lstsq(matrix / np.outer(sd, sd), z, rcond=None)[0])
    shown = statistic / df if posterior.has_dispersion else statistic
    return df, shown, wald_tail(statistic, df, posterior.residual_df)


def factor_table(fit: Fit) -> pd.DataFrame:
    """Return Wald tests of whole ordinary terms."""
    rows = {
        c.label: _wald_test(fit, c.indices)
        for c in fit.structure.components
        if c.kind == "parametric" and c.own_label != INTERCEPT
        if len(c.indices) and fit.posterior.fits_densely(len(c.indices))
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["df", "statistic", "p_value"])


def smooth_table(fit: Fit) -> pd.DataFrame:
    posterior = fit.posterior
    components = [c for c in fit.structure.components if c.kind != "parametric" and len(c.indices)]
    is_random = np.zeros(posterior.size, bool)
    for component in components:
        is_random[component.indices] = component.kind == "random"

    def test(component: Component) -> TermTest:
        # A smooth with no null space is zero exactly when a variance is.
        if posterior.penalty.penalized[component.indices].all() and _lost_nothing(component):
            return random_test(posterior, component.indices, is_random)
        return smooth_test(posterior, component.indices)

    return pd.DataFrame(
        [test(c) for c in components], [c.label for c in components], list(TermTest._fields), float
    )


def _lost_nothing(component: Component) -> bool:
    return len(component.columns) >= len(component.term.pieces[component.piece].columns)


def _vector_rows(fit: Fit, multiplier: float) -> dict[str, Floats]:
    """Return intervals for what the family derives from its vectors, by the delta method."""
    theta, step = fit.posterior.theta, 1e-4
    changes = [
        vector_constants(fit, theta + step * way) - vector_constants(fit, theta - step * way)
        for way in fit.posterior.theta_root.T
    ]
    estimates = vector_constants(fit, theta)
    se = np.linalg.norm(np.reshape(changes, (len(theta), len(estimates))), axis=0) / (2 * step)
    rows = np.column_stack(band(estimates.to_numpy(), se, multiplier))
    return dict(zip(map(str, estimates.index), rows, strict=True))


def constant_table(fit: Fit, level: float = 0.95) -> pd.DataFrame:
    """Return the estimated constants on their natural scales."""
    posterior, linked, multiplier = fit.posterior, fit.linked, critical_value(level)
    sd = np.where(posterior.flat, np.nan, np.sqrt(posterior.theta_covariance.diagonal()))
    rows = {
        name: np.ravel(through_link(linked.links[name], posterior.theta[[j]], sd[[j]], multiplier))
        for j, name in enumerate(linked.scalars)
    }
    if linked.vectors:
        rows |= _vector_rows(fit, multiplier)
    return pd.DataFrame.from_dict(rows, "index", float, ["estimate", "se", "lower", "upper"])
