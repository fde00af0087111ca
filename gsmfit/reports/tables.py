"""The tables of a fit: coefficients, tests and constants."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from scipy import linalg

from gsmfit.base.arrays import Bools, Floats, Ints
from gsmfit.base.bands import band, critical_value, critical_values
from gsmfit.base.threads import split
from gsmfit.families.links import through_link
from gsmfit.fitting.record import Fit
from gsmfit.fitting.refit.serial_profile import serial_interval
from gsmfit.inference.posterior import MOST_DENSE_ENTRIES
from gsmfit.inference.tests import (
    TermTest,
    is_confounded,
    random_smooth_test,
    random_test,
    smooth_test,
    wald_tail,
)
from gsmfit.prediction.degrees import Degrees
from gsmfit.prediction.request import derived_constants
from gsmfit.reports.layout import table_of
from gsmfit.terms.correlated import CorrelatedTerm
from gsmfit.terms.parametric import INTERCEPT
from gsmfit.terms.random import RandomTerm
from gsmfit.terms.structure import Component, correlated_sets

_HELD = 2_000_000  # entries of dense maps at a time
_EXACT, _DIFFERENCED = 1e-11, 1e-4  # the relative noise in a Hessian


def _shown(fit: Fit, every: bool = False) -> list[int]:
    """Return the constants with a formula, which count as coefficients, and perhaps the rest."""
    named = [fit.linked.scalars.index(name) for name in fit.shown_constants]
    return named + [j for j in range(len(fit.posterior.theta)) if every and j not in named]


def coefficient_names(fit: Fit, every: bool = False) -> pd.Index:
    linked = fit.linked
    own = [
        f"{name}:{INTERCEPT}" if name in linked.scalars else name for name in linked.constant_names
    ]
    return pd.Index(fit.naming.names + [own[j] for j in _shown(fit, every)])


def as_coefficients(fit: Fit, coef: Floats, theta: Floats, every: bool = False) -> Floats:
    """Return internal coefficients and constants, or columns of them, as users see them."""
    return np.concatenate([fit.naming.to_user(coef), theta[_shown(fit, every)]])


def standard_errors(fit: Fit) -> Floats:
    posterior, mixed = fit.posterior, fit.naming.mixed
    variances = posterior.variances() * fit.naming.units**2
    if len(mixed):
        variances[mixed] = posterior.covariance_of(fit.naming.maps(mixed)).diagonal()
    constants = posterior.theta_covariance.diagonal()[_shown(fit)]
    return np.sqrt(np.append(variances[fit.naming.order], constants))


def _covariance(fit: Fit, indices: Ints, constants: list[int], corrected: bool = False) -> Floats:
    posterior = fit.posterior
    if not posterior.fits_densely(len(indices)):
        raise ValueError(
            f"The covariance of {len(indices):,} coefficients would take "
            f"{8e-9 * len(indices) * posterior.size:,.1f} GB to compute. Ask for terms with up to "
            f"{MOST_DENSE_ENTRIES // posterior.size:,} coefficients by vcov(term=...), or use "
            "conf_int()."
        )
    maps = fit.naming.maps(indices)
    matrix = posterior.joint_covariance(
        linalg.block_diag(maps, np.eye(len(posterior.theta))[:, constants])
    )
    if corrected and not fit.is_unconditional:
        matrix[: len(indices), : len(indices)] += fit.hyper.curvature.added_covariance(maps)
    return matrix


def covariance(
    fit: Fit, corrected: bool, components: list[Component] | None, constants: bool
) -> pd.DataFrame:
    indices, names, shown = (
        fit.naming.order,
        coefficient_names(fit, constants),
        _shown(fit, constants),
    )
    if components is not None:
        own = [name for component in components for name in fit.naming.names_of(component)]
        indices, shown = np.concatenate([c.indices for c in components]), shown * constants
        names = pd.Index([*own, *names[len(names) - len(shown) :]])
    return pd.DataFrame(_covariance(fit, indices, shown, corrected), names, names)


def _is_ordinary(fit: Fit) -> Bools:
    """Mark the coefficients of ordinary terms, and the constants that are shown with them."""
    components = fit.structure.components
    return np.repeat(
        [c.kind == "parametric" for c in components] + [True],
        [len(c.indices) for c in components] + [len(fit.shown_constants)],
    )


def _degrees_of_coefficients(degrees: Degrees) -> Floats:
    """A penalized coefficient or a constant keeps the residual degrees of freedom."""
    fit, is_ordinary = degrees.fit, _is_ordinary(degrees.fit)
    found = np.full(len(is_ordinary), degrees.residual)
    places = np.flatnonzero(is_ordinary[: fit.posterior.size])
    if degrees.are_satterthwaite:
        for some in split(len(places), 1 + len(places) * fit.posterior.size // _HELD):
            found[places[some]] = degrees.each(fit.naming.maps(fit.naming.order[places[some]]))
    return found


def coefficient_intervals(degrees: Degrees, level: float) -> pd.DataFrame:
    fit, df = degrees.fit, _degrees_of_coefficients(degrees)
    estimate = as_coefficients(fit, fit.posterior.coef, fit.posterior.theta)
    reach = critical_values(level, df) * standard_errors(fit)
    ends = {"lower": estimate - reach, "upper": estimate + reach}
    return pd.DataFrame(ends, coefficient_names(fit))


def parametric_table(degrees: Degrees) -> pd.DataFrame:
    fit, posterior, wanted = degrees.fit, degrees.fit.posterior, _is_ordinary(degrees.fit)
    estimate = as_coefficients(fit, posterior.coef, posterior.theta)[wanted]
    if posterior.n_clusters:
        se = np.sqrt(
            _covariance(fit, fit.naming.order[wanted[: posterior.size]], _shown(fit)).diagonal()
        )
    else:
        se = standard_errors(fit)[wanted]
    df = _degrees_of_coefficients(degrees)[wanted]
    p_value = [wald_tail(z**2, 1, den_df) for z, den_df in zip(estimate / se, df, strict=True)]
    columns = {"estimate": estimate, "se": se, "statistic": estimate / se, "p_value": p_value}
    columns |= {"df": df} if degrees.are_shown else {}
    ordinary = (c for c in fit.structure.components if c.kind == "parametric")
    names = [name for c in ordinary for name in fit.naming.names_of(c)]
    names += [f"{name}:{INTERCEPT}" for name in fit.shown_constants]
    return table_of(np.transpose(list(columns.values())), names, list(columns))


def wald_test(degrees: Degrees, maps: Floats) -> tuple[float, float, float]:
    """Return χ² for the hypothesis that `maps.T @ coef` is zero, its p-value and `den_df`."""
    posterior, den_df = degrees.fit.posterior, degrees.joint(maps)
    matrix = posterior.covariance_of(maps)
    sd = np.sqrt(matrix.diagonal())
    z = posterior.coef @ maps / sd
    solved = z if len(z) == 1 else np.linalg.lstsq(matrix / np.outer(sd, sd), z, rcond=None)[0]
    statistic = float(z @ solved)
    return statistic, wald_tail(statistic, maps.shape[1], den_df), den_df


def factor_tests(degrees: Degrees) -> dict[str, tuple[float, ...]]:
    """Return Wald tests of whole ordinary terms: `df`, the statistic, its p-value and `den_df`."""
    fit = degrees.fit

    def test(indices: Ints) -> tuple[float, ...]:
        statistic, *rest = wald_test(degrees, fit.naming.maps(indices))
        return len(indices), statistic / (len(indices) if fit.posterior.residual_df else 1), *rest

    return {
        c.label: test(c.indices)
        for c in fit.structure.components
        if c.kind == "parametric" and c.own_label != INTERCEPT
        if len(c.indices) and fit.posterior.fits_densely(len(c.indices))
    }


def smooth_tests(degrees: Degrees) -> dict[str, TermTest]:
    """These tests were derived for λ as estimated, and so are never unconditional."""
    fit = degrees.fit.conditional
    degrees, posterior = Degrees(fit, degrees.wanted), fit.posterior
    components = [c for c in fit.structure.components if c.kind != "parametric" and len(c.indices)]
    is_random = np.zeros(posterior.size, bool)
    for component in components:
        is_random[component.indices] = component.kind == "random"

    is_differenced = not (fit.linked.density == "logpdf" or fit.linked.can_use_hessian())
    noise = _DIFFERENCED if is_differenced else _EXACT

    def test(component: Component) -> TermTest:
        indices, term = component.indices, component.term
        if posterior.n_clusters and component.kind == "random":
            return TermTest(float(posterior.edf[indices].sum()), np.nan, np.nan, np.nan)
        if component.kind == "random" and is_confounded(posterior, indices):
            return TermTest(0.0, 0.0, 0.0, 1.0)
        if isinstance(term, RandomTerm) and term.curve:
            places = fit.naming.places[component]
            return random_smooth_test(posterior, indices, places, is_random, noise)
        # A smooth with no null space is zero exactly when a variance is.
        is_variance = posterior.penalty.penalized[indices].all() and _lost_nothing(component)
        if is_variance and not (posterior.n_clusters or component.is_gap_effect):
            return random_test(posterior, indices, is_random, noise)
        return smooth_test(posterior, indices, partial(degrees.joint, given=component))

    found = {c.label: test(c) for c in components}
    for members in (members for members in correlated_sets(components) if members[1:]):
        for c, edf in zip(members, _shares_of_edf(fit, members), strict=True):
            found[c.label] = found[c.label]._replace(edf=edf)
    return found


def _shares_of_edf(fit: Fit, members: Sequence[Component]) -> list[float]:
    """Part the edf under one tag by how much of each term's prior variance the data explain.

    A term's own diagonal of F can be negative, where it is mostly predicted from the others.
    """
    variances, explained = fit.posterior.factor.variances(), []
    for c in members:
        term = cast(CorrelatedTerm, c.term)
        root = np.linalg.solve(term.transform, term.level_root(fit.sp_of(c)))
        shares = variances[c.indices].reshape(-1, len(root)) / np.square(root).sum(axis=1)
        explained.append(max(float(np.sum(1 - shares)), 1e-12))
    whole = sum(fit.posterior.edf[c.indices].sum() for c in members)
    return [whole * share / sum(explained) for share in explained]


def _lost_nothing(component: Component) -> bool:
    return len(component.columns) >= len(component.term.pieces[component.piece].columns)


def _vector_rows(fit: Fit, multiplier: float) -> dict[str, Floats]:
    """Return intervals for what the family derives from its vectors, by the delta method."""
    theta, step = fit.posterior.theta, 1e-4

    def derived(at: Floats) -> Floats:
        return np.array(list(derived_constants(fit, at).values()), float)

    estimates = derived_constants(fit, theta)
    ways = step * fit.posterior.theta_root.T
    changes = [derived(theta + way) - derived(theta - way) for way in ways]
    se = np.linalg.norm(np.reshape(changes, (len(theta), len(estimates))), axis=0) / (2 * step)
    rows = np.column_stack(band(derived(theta), se, multiplier))
    return dict(zip(map(str, estimates), rows, strict=True))


def constant_table(fit: Fit) -> pd.DataFrame:
    """Return the estimated constants on their natural scales."""
    posterior, linked, multiplier = fit.posterior, fit.linked, critical_value(0.95)
    sd = np.where(posterior.flat, np.nan, np.sqrt(posterior.theta_covariance.diagonal()))
    rows = {
        name: np.ravel(through_link(linked.links[name], posterior.theta[[j]], sd[[j]], multiplier))
        for j, name in enumerate(linked.scalars)
    }
    if (ends := serial_interval(fit)) is not None and (serial := fit.hooks.serial_correlation()):
        lower, upper = linked.links[serial[0]].inverse(ends)
        rows[serial[0]][1:] = (upper - lower) / (2 * multiplier), lower, upper
    if linked.vectors:
        rows |= _vector_rows(fit, multiplier)
    return table_of(list(rows.values()), rows, ["estimate", "se", "lower", "upper"])
