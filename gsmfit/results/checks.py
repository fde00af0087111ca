"""Checks of a fit: convergence, basis sizes, autocorrelation and concurvity."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats
from gsmfit.formula.sample import stack
from gsmfit.formula.table import Frame
from gsmfit.inference import diagnostics
from gsmfit.results.layout import Report
from gsmfit.results.newdata import all_columns, target
from gsmfit.results.record import Fit
from gsmfit.results.residuals import default_type, residuals
from gsmfit.results.summary import describe_convergence
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

_MOST_ROWS = 5_000
_LAGS = 10
_MOST_CONCURVITY_COLUMNS = 1_500


@dataclass(frozen=True, repr=False, eq=False)
class Check:
    """What `check()` found. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    converged : bool
    basis : pandas.DataFrame
        For each smooth: its number of coefficients `k`, its `edf`, and the `k_index` with its
        `p_value`. A low p-value with the edf near k suggests a larger basis.
    autocorrelation : pandas.Series
        Of the residuals in the order of the rows, by lag.
    notes : tuple of str
        Advice, if anything stood out.
    """

    converged: bool
    basis: pd.DataFrame
    autocorrelation: pd.Series
    notes: tuple[str, ...]
    _report: Report = field(repr=False)

    def __repr__(self) -> str:
        return self._report.text()

    def _repr_html_(self) -> str:
        return self._report.html()


def _basis_row(
    fit: Fit, component: Component, points: Floats, values: Floats, rng: np.random.Generator
) -> list[float]:
    usable = np.flatnonzero(np.isfinite(values) & np.isfinite(points).all(axis=1))
    usable = rng.choice(usable, _MOST_ROWS, replace=False) if len(usable) > _MOST_ROWS else usable
    test = (
        diagnostics.basis_check(points[usable], values[usable], rng)
        if len(usable) > 2
        else (np.nan, np.nan)
    )
    return [len(component.indices), float(fit.posterior.edf[component.indices].sum()), *test]


def covariate_points(component: Component, frame: Frame) -> Floats:
    """Return a smooth's covariates, with NaN in the rows of the other levels of its `by`."""
    term = component.term
    assert isinstance(term, Smooth)
    points = stack(term.covariates, frame)
    if term.by is not None and term.by.is_factor:
        points[term.by.values(frame) != term.by_codes[component.piece]] = np.nan
    return points


def check(fit: Fit, new: Any, seed: int) -> Check:
    kind = default_type(fit, prefer_quantile=True)
    values = np.asarray(residuals(fit, kind, new, seed))
    values = values.reshape(len(values), -1)
    rows, rng, table = (
        target(fit, new, all_columns(fit), "check()"),
        np.random.default_rng(seed),
        {},
    )
    for component in fit.structure.components:
        if isinstance(component.term, Smooth):
            points = rows.compute(
                lambda frame, c=component: covariate_points(c, frame),
                len(component.term.covariates),
            )  # type: ignore[misc]
            table[component.label] = _basis_row(
                fit,
                component,
                points,
                values[:, min(component.predictor, values.shape[1] - 1)],
                rng,
            )
    basis = pd.DataFrame.from_dict(table, "index", float, ["k", "edf", "k_index", "p_value"])
    lags = min(_LAGS, len(values) - 1)
    acf = pd.Series(
        diagnostics.autocorrelation(values[:, 0], lags),
        pd.RangeIndex(1, lags + 1, name="lag"),
        name="autocorrelation",
    )
    small = basis.index[(basis["p_value"] < 0.05) & (basis["edf"] > 0.7 * basis["k"])]
    notes = [f"The basis of {label} may be too small. Refit with twice its k." for label in small]
    if lags and abs(acf.iloc[0]) > max(3 / np.sqrt(len(values)), 0.05):
        notes.append(
            f"Neighbouring rows have correlated residuals ({acf.iloc[0]:.2f}), so intervals may be too narrow."
        )
    facts = [
        (
            "Fit",
            f"{describe_convergence(fit)}, {fit.history['error'][-1]:.1e} standard errors from its fixed point",
        ),
        (
            "Residuals",
            f"{kind}, with autocorrelation {', '.join(f'{value:.2f}' for value in acf.iloc[:5])} at the first lags",
        ),
    ]
    return Check(
        fit.converged, basis, acf, tuple(notes), Report(facts, [("Basis sizes", basis)], notes)
    )


def _usual_metric(component: Component) -> Floats:
    """Return the inner product of a term's columns in the basis's usual coefficients."""
    term = component.term
    if not isinstance(term, Smooth):
        return np.eye(len(component.indices))
    inverse = reduce(
        np.kron, [np.linalg.pinv(margin.basis.shape().to_raw) for margin in term.margins]
    )
    usual = inverse @ term.to_raw[:, component.columns % term.to_raw.shape[1]]
    return usual.T @ usual


def concurvity(fit: Fit) -> pd.DataFrame:
    structure, table = fit.structure, {}
    for k, predictor in enumerate(structure.predictors):
        chosen = [
            c
            for c in structure.components
            if c.predictor == k and 0 < len(c.indices) <= _MOST_CONCURVITY_COLUMNS
        ]
        if all(component.kind == "parametric" for component in chosen):
            continue
        indices = np.concatenate([component.indices for component in chosen])
        basis = structure.transform.to_sparse()[:, indices]

        def moments(
            frame: Frame, chosen: list[Component] = chosen, k: int = k, basis: Any = basis
        ) -> Floats:
            raw = structure.design(frame, chosen, ()).to_sparse(k)
            return (basis.T @ (raw.T @ raw) @ basis).toarray()

        gram = fit.rows("concurvity()").fold(
            lambda: np.zeros(()), lambda total, frame, f=moments: total + f(frame), np.add
        )  # type: ignore[misc]
        labels = np.repeat(
            [f"{predictor.prefix}para" if c.kind == "parametric" else c.label for c in chosen],
            [len(c.indices) for c in chosen],
        )
        metrics = {c.label: _usual_metric(c) for c in chosen if c.kind != "parametric"}
        for label in dict.fromkeys(labels.tolist()):
            own = np.flatnonzero(labels == label)
            metric = metrics.get(label)
            if metric is None:
                mixing = fit.naming.mixing[indices[own]][:, indices[own]].toarray()
                metric = mixing.T @ mixing
            table[label] = diagnostics.concurvity(
                gram, own, np.flatnonzero(labels != label), fit.posterior.coef[indices[own]], metric
            )
    return pd.DataFrame.from_dict(table, "index", float, ["worst", "observed", "estimate"])
