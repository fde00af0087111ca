"""The tables behind each figure, handed to the plotting layer."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.families.calling import has
from gsmfit.inference.diagnostics import autocorrelation
from gsmfit.plotting import panels
from gsmfit.results.checks import covariate_points
from gsmfit.results.digest import occupancy
from gsmfit.results.effects import Bands, axes_of, effect
from gsmfit.results.predict import Prediction, check_choice
from gsmfit.results.predictors import Choice, Predictors
from gsmfit.results.record import Fit
from gsmfit.results.residuals import Fitted, default_type, residuals
from gsmfit.terms.parametric import INTERCEPT
from gsmfit.terms.random import RandomTerm
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

_MOST_POINTS = 5_000
_MOST_CURVES = 2_000
_SLICES = 3


@dataclass(frozen=True)
class Style:
    bands: Bands
    residuals: bool
    scale: str
    too_far: float


def _on_scale(fit: Fit, component: Component, values: Any, style: Style) -> Any:
    """On the response scale, add the intercept and undo the link."""
    if style.scale == "link":
        return values
    own = [
        c
        for c in fit.structure.components
        if c.predictor == component.predictor and c.own_label == INTERCEPT
    ]
    intercept = sum(float((fit.naming.mixing[c.indices] @ fit.posterior.coef).sum()) for c in own)
    return fit.linked.links[fit.linked.predicted[component.predictor]].inverse(
        np.asarray(values) + intercept
    )


def _table(fit: Fit, component: Component, at: Any, style: Style) -> pd.DataFrame:
    table = effect(fit, component, at, style.bands)
    ends = _on_scale(fit, component, table[["lower", "upper"]].to_numpy(), style)
    return table.assign(
        fit=_on_scale(fit, component, table["fit"], style),
        lower=ends.min(axis=1),
        upper=ends.max(axis=1),
    )


def partial_residuals(fit: Fit, component: Component) -> pd.DataFrame:
    """Return a smooth's covariates, and its effect plus the working residual, for each of its rows."""
    term, k = component.term, component.predictor
    if not isinstance(term, Smooth):
        raise ValueError(
            f"Partial residuals are for smooth terms, and {component.label} is {component.kind}."
        )
    pieces = []
    for frame in fit.local_rows("Partial residuals"):
        points = covariate_points(component, frame)
        value = Predictors(fit, frame, Choice([component])).eta[k] + Fitted(fit, frame).working(k)
        if term.by is not None and not term.by.is_factor:
            value = value / np.where(term.by.values(frame) == 0, np.nan, term.by.values(frame))
        own = ~np.isnan(points[:, 0] + value)
        columns = {
            variable.name: variable.shown(x[own])
            for variable, x in zip(term.covariates, points.T, strict=True)
        }
        pieces.append(pd.DataFrame(columns | {"partial_residual": value[own]}, frame.index[own]))
    return pd.concat(pieces)


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    return table.sample(_MOST_POINTS, random_state=0) if len(table) > _MOST_POINTS else table


def _far_from_data(table: pd.DataFrame, term: Smooth, nodes: Floats, too_far: float) -> Floats:
    from scipy.spatial import KDTree

    grid = np.column_stack(
        [v.numbers_from(table.iloc[:, j]) for j, v in enumerate(term.covariates)]
    )
    spans = np.array([variable.high - variable.low for variable in term.covariates])
    # A slice stands for a slab of the further covariates.
    spans[2:] *= max(1 / (2 * _SLICES * too_far), 1) * 2
    return KDTree(nodes / spans).query(grid / spans)[0] > too_far


def _smooth_panels(
    fit: Fit, component: Component, term: Smooth, title: str, style: Style
) -> list[panels.Panel]:
    covariates, nodes, unit = (
        term.covariates,
        occupancy(fit, component),
        _unit(fit, component, style),
    )
    if len(covariates) == 1:
        points = None
        if style.residuals:
            points = _thinned(partial_residuals(fit, component))
            points = points.assign(
                partial_residual=_on_scale(fit, component, points["partial_residual"], style)
            )
        return [
            panels.Curve(
                title,
                unit,
                _table(fit, component, None, style),
                covariates[0].shown(nodes[:, 0]),
                points,
                style.scale == "link",
            )
        ]
    slices: list[Any] = [None]
    if len(covariates) > 2:
        shares = (np.arange(_SLICES) + 0.5) / _SLICES
        held = [
            np.quantile(nodes[:, j], shares if j == 2 else [0.5] * _SLICES)
            for j in range(2, len(covariates))
        ]
        slices = [
            {v.name: v.shown(x[i : i + 1]) for v, x in zip(covariates[2:], held, strict=True)}
            for i in range(_SLICES)
        ]
    tables = [
        _table(fit, component, at, replace(style, bands=Bands(style.bands.level))) for at in slices
    ]
    for table in tables if style.too_far else ():
        table.loc[_far_from_data(table, term, nodes, style.too_far), "fit"] = np.nan
    values = pd.concat(tables)["fit"]
    titles = [
        title
        if at is None
        else f"{title}\n" + ", ".join(f"{name} = {panels.brief(x[0])}" for name, x in at.items())
        for at in slices
    ]
    return [
        panels.Surface(own, unit, table, (values.min(), values.max()), style.scale == "link")
        for own, table in zip(titles, tables, strict=True)
    ]


def _random_panel(
    fit: Fit, component: Component, term: RandomTerm, title: str, style: Style
) -> panels.Panel:
    style = replace(style, bands=Bands(style.bands.level))
    if term.curve is None or len(term.curve.covariates) > 1:
        middle = (
            {v.name: v.shown(np.array([v.mean])) for v in term.curve.covariates}
            if term.curve
            else None
        )
        return panels.Quantiles(
            title, _unit(fit, component, style), _table(fit, component, middle, style)
        )
    cells = term.grouping.cells
    cells = cells[np.random.default_rng(0).permutation(len(cells))[:_MOST_CURVES]]
    at = {
        factor.name: factor.shown(codes)
        for factor, codes in zip(term.grouping.factors, cells.T, strict=True)
    }
    return panels.RandomCurves(
        title, _unit(fit, component, style), _table(fit, component, at, style), len(term.grouping)
    )


def _unit(fit: Fit, component: Component, style: Style) -> str:
    name = fit.linked.predicted[component.predictor]
    link = fit.linked.links[name].name
    if style.scale == "response":
        return name
    return (
        f"effect on {name}" if link == "identity" else f"effect on {link.partition('(')[0]}({name})"
    )


def term_panels(fit: Fit, terms: Any, parametric: bool | None, style: Style) -> list[panels.Panel]:
    check_choice("scale", style.scale, ("link", "response"))
    if style.bands.derivative and style.scale == "response":
        raise ValueError('Derivatives are drawn on the link scale. Leave out scale="response".')
    everything = [
        c for c in fit.structure.components if len(c.indices) and c.own_label != INTERCEPT
    ]
    chosen = [c for c in everything if parametric or c.kind != "parametric"] or everything
    out: list[panels.Panel] = []
    for component in chosen if terms is None else fit.naming.components(terms):
        term = component.term
        title = f"{component.label}, edf {fit.posterior.edf[component.indices].sum():.1f}"
        if isinstance(term, Smooth):
            out += _smooth_panels(fit, component, term, title, style)
        elif isinstance(term, RandomTerm):
            out.append(_random_panel(fit, component, term, title, style))
        elif component.own_label != INTERCEPT:
            numbers = [axis for axis in axes_of(component) if not axis.is_factor][1:]
            held = {
                axis.name: axis.shown(
                    np.array([axis.mean + axis.sd * np.array([-1.0, 1.0])]).ravel()
                )
                for axis in numbers
            }
            table = _table(fit, component, held or None, style)
            out.append(
                panels.Ordinary(
                    component.label,
                    _unit(fit, component, style),
                    table,
                    [axis.name for axis in numbers],
                )
            )
    if not out:
        raise ValueError("The model has no term to draw.")
    return out


def diagnostic_panels(fit: Fit, type: str | None, new: Any, seed: int) -> list[panels.Panel]:
    type = type or default_type(fit, prefer_quantile=True)
    values = pd.DataFrame(residuals(fit, type, new, seed)).iloc[:, 0]
    numeric = (
        has(fit.family, "mean") and not fit.family.categorical and not fit.family._takes_strata
    )
    fitted = pd.DataFrame(
        Prediction.checked(fit, "response" if numeric else "link", None, (), None, 0.95)(new)
    ).iloc[:, 0]
    label, across = f"{type} residual", "fitted value" if numeric else "linear predictor"
    table = pd.DataFrame({across: fitted.to_numpy(), label: values.to_numpy()}).dropna()
    lags = min(30, len(table) - 1)
    return [
        panels.Quantiles("Normal quantiles", label, table.rename(columns={label: "fit"})),
        panels.Scatter("Residuals against the fit", label, _thinned(table)),
        panels.Histogram("Distribution", "rows", table[[label]]),
        panels.Lags(
            "In the order of the rows",
            "autocorrelation",
            pd.DataFrame(
                {"lag": np.arange(1, lags + 1), "fit": autocorrelation(values.to_numpy(), lags)}
            ),
            len(table),
        ),
    ]
