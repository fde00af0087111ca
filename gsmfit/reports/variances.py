"""The tables of random terms: their spreads, their correlations and their levels."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import cast

import numpy as np
import pandas as pd
from scipy import linalg

from gsmfit.base.arrays import Bools, Floats
from gsmfit.base.bands import STATISTICS, band, critical_value
from gsmfit.base.decay import Decay
from gsmfit.data.variable import Variable
from gsmfit.fitting.record import Fit
from gsmfit.fitting.refit.serial_profile import serial_interval
from gsmfit.formula.syntax import display
from gsmfit.inference.hyperparameters.profile import DeviationProfile
from gsmfit.inference.tests import is_confounded
from gsmfit.prediction.grid import covariate
from gsmfit.reports.layout import table_of
from gsmfit.terms.correlated import CorrelatedTerm, joint_covariance
from gsmfit.terms.parametric import INTERCEPT
from gsmfit.terms.process import ProcessTerm
from gsmfit.terms.random import RandomTerm
from gsmfit.terms.regions import SmallField
from gsmfit.terms.structure import Component, correlated_sets
from gsmfit.terms.tagged import tag_of

_STEP = 1e-4  # in log λ
# Errors of a log standard deviation, from which zero may be in reach, and the curvature misleads.
_MAY_BE_ZERO, _VAGUE = 0.2, 0.45
_NO_CURVATURE = 10.0  # an error of log λ
_TIME_UNITS = {"day": 1.0, "hour": 1 / 24, "minute": 1 / 1_440, "second": 1 / 86_400}  # in days
_SPENT, _SPENT_BY_LEVEL = 0.01, 1e-4  # degrees of freedom, below which a direction has no variance


def _prefix(component: Component) -> str:
    """Under a tag every effect names its parameter, even the first."""
    return f"{component.block.name}:" if tag_of(component.term) else component.block.prefix


def _random_terms(fit: Fit) -> Iterator[tuple[Component, RandomTerm, str]]:
    """Yield each with the prefix of its labels."""
    for c in fit.structure.components:
        if isinstance(c.term, RandomTerm):
            yield c, c.term, _prefix(c)


def _with_spreads(fit: Fit) -> Iterator[tuple[Component, RandomTerm | SmallField, str]]:
    """Yield the same, and the maps that are no random terms."""
    for c in fit.structure.components:
        if isinstance(c.term, RandomTerm | SmallField):
            yield c, c.term, _prefix(c)


def _correlated(fit: Fit) -> Iterator[tuple[Component, list[CorrelatedTerm], str, list[str]]]:
    """Yield each covariance's first component, its terms, its label and its effects' names."""
    for members in correlated_sets(fit.structure.components):
        terms = [cast(CorrelatedTerm, c.term) for c in members]
        names = [
            _prefix(c) * bool(members[1:]) + name
            for c, term in zip(members, terms, strict=True)
            for name in term.effects.names
        ]
        yield members[0], terms, display(tag_of(terms[0]) or members[0].label), names


def _vanished(fit: Fit, component: Component) -> Bools:
    """Mark the λ of correlated effects that stand for infinity."""
    places, term, posterior = fit.naming.places[component], component.term, fit.posterior
    if not isinstance(term, CorrelatedTerm):
        return np.zeros(len(places), bool)
    edf = posterior.penalty.freedom(fit.hyper.curvature.numerators)
    return edf[places] < max(_SPENT, _SPENT_BY_LEVEL * len(term.grouping))


def _at_limits(fit: Fit, component: Component) -> Floats:
    return np.where(_vanished(fit, component), np.inf, fit.sp_of(component))


def _log_sp_root(fit: Fit, component: Component) -> Floats:
    """Hold what a singular covariance does not depend on, since its curvature is all rounding."""
    root, term = fit.hyper.curvature.log_sp_root[fit.naming.places[component]], component.term
    if not isinstance(term, CorrelatedTerm) or not (vanished := _vanished(fit, component)).any():
        return root
    held = term.coupling.idle_moves(fit.sp_of(component), vanished) @ root
    return root @ linalg.null_space(held) if np.isfinite(held).all() else root


def _intervals(
    fit: Fit, component: Component, function: Callable[[Floats], Floats], level: float
) -> Floats:
    """Return a function of a term's λ with the ends of Wald intervals, as (value, 3)."""
    sp, root = _at_limits(fit, component), _log_sp_root(fit, component)
    slopes = [
        (function(sp * step) - function(sp / step)) / (2 * _STEP)
        for step in np.exp(_STEP * np.eye(len(sp)))
    ]
    errors = np.linalg.norm(root.T @ np.array(slopes), axis=0)
    ends = np.outer(errors, [0, -1, 1]) * critical_value(level)
    ends[:, 0] = 0.0  # even where the error is NaN
    return function(sp)[:, None] + ends


def spreads(fit: Fit, sp: Floats) -> dict[str, float]:
    """Return every standard deviation by its label, at some λ."""
    return {
        prefix + name: sd
        for c, term, prefix in _with_spreads(fit)
        for name, sd in term.spreads(sp[fit.naming.places[c]]).items()
    }


def _log_spreads(term: RandomTerm | SmallField, sp: Floats) -> Floats:
    return np.log(list(term.spreads(sp).values()))


def _decay_intervals(fit: Fit, component: Component, level: float) -> Floats:
    return _intervals(fit, component, lambda sp: np.log(sp[1:]), level)


def _profile(fit: Fit, component: Component, j: int) -> DeviationProfile | None:
    """Return that of a term's j-th standard deviation, if it has one."""
    places, term = fit.naming.places[component], component.term
    if isinstance(term, CorrelatedTerm):
        return fit.hyper.deviation_profile(places, term.effect_weights()[j])
    assert isinstance(term, RandomTerm | SmallField)
    units = list(term.spreads(np.ones(len(places))).values())
    return fit.hyper.deviation_profile(places[[j]], np.array([units[j]]))


def _deviations(
    fit: Fit, component: Component, term: RandomTerm | SmallField, level: float
) -> Floats:
    """Return each with Wald's interval for its logarithm, or where that misleads, its profile's."""
    reach = critical_value(level)
    with np.errstate(all="ignore"):  # at a variance of zero
        logs = _intervals(fit, component, partial(_log_spreads, term), level)
        found, errors = np.exp(logs), np.nan_to_num((logs[:, 2] - logs[:, 0]) / reach, nan=np.inf)
    if not isinstance(term, CorrelatedTerm):
        errors[fit.hyper.errors[fit.naming.places[component][: len(errors)]] > _NO_CURVATURE] = (
            np.inf
        )
    for j in np.flatnonzero(errors > _MAY_BE_ZERO).tolist():
        if (profile := _profile(fit, component, j)) is None:
            continue
        if (allows_zero := profile.allows_zero(reach)) or errors[j] > _VAGUE:
            lower, upper = profile.interval(reach, allows_zero)
            # Near its estimate, only an averaged fit's own curvature is to be trusted.
            found[j, 1:] = min(lower, found[j, 1]) if fit.posterior.averaging else lower, upper
    return found


def variance_components(fit: Fit, level: float) -> pd.DataFrame:
    rows: dict[str, list[float]] = {}
    critical_value(level)
    for c, term, prefix in _with_spreads(fit):
        found = _deviations(fit, c, term, level)
        if isinstance(term, ProcessTerm):
            found = np.hstack([found, term.decay.per_unit(_decay_intervals(fit, c, level))])
        for name, row in zip(term.spreads(fit.sp_of(c)), found.tolist(), strict=True):
            rows[prefix + name + "#2" * (prefix + name in rows)] = row
    names = ["sd", "lower", "upper", "rho", "rho_lower", "rho_upper"]
    width = max(map(len, rows.values()), default=3)
    padded = [row + [np.nan] * (width - len(row)) for row in rows.values()]
    return table_of(padded, rows, names[:width])


def _fisher_z(terms: Sequence[CorrelatedTerm], sp: Floats) -> Floats:
    covariance = joint_covariance(terms, sp)
    sd, pairs = np.sqrt(covariance.diagonal()), ~np.tri(len(covariance), dtype=bool)
    found = (covariance / np.outer(sd, sd))[pairs]
    return np.arctanh(np.where(np.abs(found) > 1 - 1e-12, np.sign(found), found))


def _step_text(decay: Decay, time: Variable) -> str:
    size, noun = decay.unit, ""
    if time.clock:
        noun = next((k for k, days in _TIME_UNITS.items() if size > 0.999 * days), "second")
        size /= _TIME_UNITS[noun]
        noun = f" {noun}" + "s" * (f"{size:.4g}" != "1")
    return f"rho per {'' if decay.signed else 'median '}step of {size:.4g}{noun}"


def _per_step(fit: Fit) -> Iterator[tuple[str, Floats]]:
    """Yield each correlation in time whose step is not the unit in which it is reported."""
    serial = fit.hooks.serial_correlation()
    if serial and (decay := serial[2]).unit != 1:
        name, time, _ = serial
        if name in fit.family.fixed:
            theta = decay.theta_of(fit.family.fixed[name]) + np.array([0, np.nan, np.nan])
        else:
            j, posterior = fit.linked.scalars.index(name), fit.posterior
            reach = critical_value(0.95) * np.sqrt(posterior.theta_covariance[j, j])
            theta = posterior.theta[j] + reach * np.array([0, -1, 1])
            if (ends := serial_interval(fit)) is not None:
                theta[1:] = ends
        yield (
            f"residuals: {_step_text(decay, covariate(fit, time).variable)}",
            decay.per_step(theta),
        )
    for c, term, _ in _random_terms(fit):
        if isinstance(term, ProcessTerm) and term.decay.unit != 1:
            label = f"{c.label}: {_step_text(term.decay, term.grouping.time)}"
            yield label, term.decay.per_step(_decay_intervals(fit, c, 0.95)[0])


def correlations(fit: Fit) -> pd.DataFrame:
    """Return those of correlated effects and per step in time, with Wald intervals."""
    rows = dict(_per_step(fit))
    for c, terms, label, names in _correlated(fit):
        found = np.tanh(_intervals(fit, c, partial(_fisher_z, terms), 0.95))
        for (a, b), row in zip(combinations(names, 2), found, strict=True):
            rows[f"{label}: {a}, {b}"] = row
    return table_of(list(rows.values()), rows, ["estimate", "lower", "upper"])


def singular_notes(fit: Fit) -> Iterator[str]:
    for c, *_ in _random_terms(fit):
        if is_confounded(fit.posterior, c.indices):
            yield (
                f"The other terms determine the levels of {c.label}, so the data say nothing of "
                "its variance. The errors of those terms rest on an arbitrary value of it. Remove "
                "one of the two."
            )
    for c, _, label, names in _correlated(fit):
        if lost := int(_vanished(fit, c).sum()):
            count = len(names)
            yield (
                f"The covariance of {label} is singular, of rank {count - lost} for {count} "
                "effects: the data show no variance in some combination of them. The fit is valid, "
                "and a term with fewer effects may do as well."
            )


def _effects_of(fit: Fit, group: str) -> list[tuple[Component, RandomTerm, list[str]]]:
    """Return the intercepts and slopes of one grouping, with their names."""
    found: dict[str, list[tuple[Component, RandomTerm, list[str]]]] = {}
    for c, term, prefix in _random_terms(fit):
        if isinstance(term, CorrelatedTerm):
            names = term.effects.names
        elif term.curve or term.smoothing.coupling:
            continue
        else:
            names = [term.slope_name or INTERCEPT]
        key = ":".join(factor.name for factor in term.grouping.factors)
        found.setdefault(key, []).append((c, term, [prefix + name for name in names]))
    by_label = {entry[0].label: [entry] for own in found.values() for entry in own}
    return fit.naming.look_up(group, found | by_label, "random intercepts or slopes for")


def random_covariance(fit: Fit, group: str) -> pd.DataFrame:
    effects = _effects_of(fit, group)
    owners = [c for c, _, names in effects for _ in names]
    out = np.zeros((len(owners),) * 2)
    for c, term, _ in effects:
        if not isinstance(term, CorrelatedTerm):
            out[owners.index(c), owners.index(c)] = term.level_root(fit.sp_of(c)).item() ** 2
    for members in correlated_sets(dict.fromkeys(owners)):
        places = [i for i, c in enumerate(owners) if c in members]
        terms = [cast(CorrelatedTerm, c.term) for c in members]
        out[np.ix_(places, places)] = joint_covariance(terms, _at_limits(fit, members[0]))
    names = [name for *_, own in effects for name in own]
    return pd.DataFrame(out, names, names)


def _level_covariances(fit: Fit, component: Component, width: int) -> Floats:
    """Return the posterior covariance of each level's coefficients."""
    posterior, indices = fit.posterior, component.indices.reshape(-1, width)
    spread = posterior.spread[indices]
    out = spread @ spread.transpose(0, 2, 1)
    out[:, np.arange(width), np.arange(width)] += posterior.error_factor.variances()[indices]
    if width > 1 and (links := posterior.s_lambda.links):
        rows, columns = np.tril_indices(width, -1)
        within = np.isin(links.rows, indices) & np.isin(links.columns, indices)
        own = posterior.error_factor.inverse_at(links)[within].reshape(len(out), -1)
        out[:, rows, columns] += own
        out[:, columns, rows] += own
    return out


def random_effects(fit: Fit, group: str, level: float) -> pd.DataFrame:
    tables = []
    for c, term, names in _effects_of(fit, group):
        mixing = term.effects.mixing if isinstance(term, CorrelatedTerm) else np.ones((1, 1))
        assert mixing is not None
        mixing = mixing @ term.transform
        centres = fit.posterior.coef[c.indices].reshape(-1, len(names)) @ mixing.T
        variances = np.einsum(
            "ij,ljk,ik->li", mixing, _level_covariances(fit, c, len(names)), mixing
        )
        levels = {
            v.name + "_" * (v.name in (*STATISTICS, "effect")): v.shown(codes)
            for v, codes in term.grouping.points.items()
        }
        for name, centre, variance in zip(names, centres.T, variances.T, strict=True):
            values = band(centre, np.sqrt(np.maximum(variance, 0)), fit.posterior.multiplier(level))
            tables.append(
                pd.DataFrame(levels | {"effect": name} | dict(zip(STATISTICS, values, strict=True)))
            )
    return pd.concat(tables, ignore_index=True)
