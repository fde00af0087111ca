"""The tables of a fit: coefficients, tests, constants and variance components."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from gsmfit.base.arrays import Floats, Ints
from gsmfit.inference.intervals import critical_value
from gsmfit.inference.posterior import MOST_DENSE_ENTRIES
from gsmfit.inference.tests import TermTest, random_test, smooth_test, wald_tail
from gsmfit.results.predict import through_link, vector_constants
from gsmfit.results.record import Fit
from gsmfit.terms.parametric import INTERCEPT
from gsmfit.terms.random import RandomTerm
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
    return np.sqrt(
        np.append(variances[fit.naming.order], posterior.theta_covariance.diagonal()[_shown(fit)])
    )


def covariance(fit: Fit, corrected: bool, components: list[Component] | None) -> pd.DataFrame:
    posterior, naming = fit.posterior, fit.naming
    indices = (
        naming.order if components is None else np.concatenate([c.indices for c in components])
    )
    if not posterior.fits_densely(len(indices)):
        largest = MOST_DENSE_ENTRIES // posterior.size
        raise ValueError(
            f"The covariance of {len(indices):,} coefficients would take {8e-9 * len(indices) * posterior.size:,.1f} GB "
            f"to compute. Ask for terms with up to {largest:,} coefficients by vcov(term=...), or use conf_int()."
        )
    maps = _maps(fit, indices)
    matrix = posterior.covariance_of(maps) + (
        fit.uncertainty.added_covariance(maps) if corrected else 0.0
    )
    if components is not None:
        names = pd.Index([name for component in components for name in naming.names_of(component)])
        return pd.DataFrame(matrix, names, names)
    shown, names = _shown(fit), coefficient_names(fit)
    cross = maps.T @ posterior.response @ posterior.theta_covariance[:, shown]
    return pd.DataFrame(
        np.block([[matrix, cross], [cross.T, posterior.theta_covariance[np.ix_(shown, shown)]]]),
        names,
        names,
    )


def parametric_table(fit: Fit) -> pd.DataFrame:
    posterior, components = fit.posterior, fit.structure.components
    wanted = np.repeat(
        [c.kind == "parametric" for c in components] + [True],
        [len(c.indices) for c in components] + [len(fit.shown_constants)],
    )
    estimate, se = (
        as_coefficients(fit, posterior.coef, posterior.theta)[wanted],
        standard_errors(fit)[wanted],
    )
    statistic, df = estimate / se, posterior.residual_df
    p_value = 2 * (
        special.ndtr(-np.abs(statistic)) if df is None else special.stdtr(df, -np.abs(statistic))
    )
    return pd.DataFrame(
        {"estimate": estimate, "se": se, "statistic": statistic, "p_value": p_value},
        coefficient_names(fit)[wanted],
    )


def factor_table(fit: Fit) -> pd.DataFrame:
    """Return Wald tests of whole ordinary terms."""
    posterior, rows = fit.posterior, {}
    for component in fit.structure.components:
        df = len(component.indices)
        if (
            component.kind == "parametric"
            and df
            and component.own_label != INTERCEPT
            and posterior.fits_densely(df)
        ):
            maps = _maps(fit, component.indices)
            estimate, matrix = posterior.coef @ maps, posterior.covariance_of(maps)
            sd = np.sqrt(matrix.diagonal())
            statistic = float(
                estimate
                / sd
                @ np.linalg.lstsq(matrix / np.outer(sd, sd), estimate / sd, rcond=None)[0]
            )
            rows[component.label] = (
                df,
                statistic / (df if posterior.has_dispersion else 1),
                wald_tail(statistic, df, posterior.residual_df),
            )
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


def constant_table(fit: Fit, level: float = 0.95) -> pd.DataFrame:
    """Return the estimated constants on their natural scales."""
    posterior, linked, multiplier = fit.posterior, fit.linked, critical_value(level)
    sd = np.where(posterior.flat, np.nan, np.sqrt(posterior.theta_covariance.diagonal()))
    rows = {
        name: np.ravel(
            through_link(linked.links[name], posterior.theta[j : j + 1], sd[j : j + 1], multiplier)
        )
        for j, name in enumerate(linked.scalars)
    }
    if linked.vectors:
        slopes = [
            (
                vector_constants(fit, posterior.theta + 1e-4 * turn)
                - vector_constants(fit, posterior.theta - 1e-4 * turn)
            )
            / 2e-4
            for turn in posterior.theta_root.T
        ]
        for i, (name, value) in enumerate(vector_constants(fit, posterior.theta).items()):
            se = float(np.linalg.norm([slope.iloc[i] for slope in slopes]))
            rows[str(name)] = np.array(
                [value, se, value - multiplier * se, value + multiplier * se]
            )
    return pd.DataFrame.from_dict(rows, "index", float, ["estimate", "se", "lower", "upper"])


def variance_components(fit: Fit, level: float) -> pd.DataFrame:
    errors, rows = fit.uncertainty.log_sp_errors(), {}
    for r, users in enumerate(fit.naming.smoothing.values()):
        for component, j in users:
            if isinstance(component.term, RandomTerm):
                sd = component.term.sd_units[j] / np.sqrt(fit.posterior.sp[r])
                with np.errstate(over="ignore"):
                    rows[fit.naming.sp_name(component, j)] = sd * np.exp(
                        np.array([0, -1, 1]) * critical_value(level) * np.nan_to_num(errors[r]) / 2
                    )
    return pd.DataFrame.from_dict(rows, "index", float, ["sd", "lower", "upper"])
