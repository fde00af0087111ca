"""Checks of a fit: convergence, basis sizes, autocorrelation and concurvity."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from gsmfit.base.arrays import Floats, Ints
from gsmfit.data.frame import Frame
from gsmfit.fitting.record import Fit
from gsmfit.inference import diagnostics
from gsmfit.prediction.points import covariate_points
from gsmfit.prediction.residuals import default_type, residuals
from gsmfit.prediction.rows import all_columns, target
from gsmfit.reports.layout import Report, Shown
from gsmfit.reports.summary import describe_convergence
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component
from gsmfit.terms.usual import to_usual

_MOST_ROWS = 5_000
_LAGS = 10
_MOST_CONCURVITY_COLUMNS = 1_500


@dataclass(frozen=True, repr=False, eq=False)
class Check(Shown):
    """What `check()` found. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    converged : bool
    basis : pandas.DataFrame
        For each smooth: its number of coefficients `k`, its `edf`, and the `k_index` with its
        `p_value`. A low p-value with the edf near k suggests a larger basis. A `GroupFamily` has
        no such test.
    autocorrelation : pandas.Series
        Of the residuals in the order of the rows, by lag.
    notes : tuple of str
        Advice, if anything stood out.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
    >>> res.check().converged
    True
    """

    converged: bool
    basis: pd.DataFrame
    autocorrelation: pd.Series
    notes: tuple[str, ...]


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


def _basis_table(fit: Fit, new: object, values: Floats, seed: int) -> pd.DataFrame:
    """`values` holds residuals, in a column for each response."""
    rows = target(fit, new, all_columns(fit), "check()")
    rng, table = np.random.default_rng(seed), {}
    for component in fit.structure.components:
        term = component.term
        # A subject's residual is a function of its time, so it cannot judge a smooth of that.
        if isinstance(term, Smooth) and term.lags == 1:
            points = rows.compute(partial(covariate_points, component), len(term.covariates))
            points[:] *= np.nan if fit.composition.reading_time(term.variables(())) else 1.0
            own = values[:, min(fit.linked.owners[component.predictor], values.shape[1] - 1)]
            table[component.label] = _basis_row(fit, component, points, own, rng)
    return pd.DataFrame.from_dict(table, "index", float, ["k", "edf", "k_index", "p_value"])


def _advice(basis: pd.DataFrame, acf: pd.Series, count: int) -> list[str]:
    small = basis.index[(basis["p_value"] < 0.05) & (basis["edf"] > 0.7 * basis["k"])]
    notes = [f"The basis of {label} may be too small. Refit with twice its k." for label in small]
    if len(acf) and abs(acf.iloc[0]) > max(3 / np.sqrt(count), 0.05):
        notes.append(
            f"Neighbouring rows have correlated residuals ({acf.iloc[0]:.2f}), so intervals may "
            "be too narrow. Model it with correlation=AR1(time, series) for a Gaussian mean, or "
            "with "
            'the term ar1(time | series) for any family; for neighbouring regions use bs="mrf". '
            "Ignore this if the rows are sorted by the response."
        )
    return notes


def check(fit: Fit, new: object, seed: int) -> Check:
    if new is None:
        fit.rows("check()")  # so that an error names what the user called
    kind = default_type(fit, prefer_quantile=True)
    values = np.asarray(residuals(fit, kind, new, seed))
    values = values.reshape(len(values), -1)
    basis = _basis_table(fit, new, values, seed)
    if fit.hooks.group:  # whose rows are alike by design, which the test would take for a misfit
        basis[["k_index", "p_value"]] = np.nan
    lags = pd.RangeIndex(1, min(_LAGS + 1, len(values)), name="lag")
    acf = pd.Series(
        diagnostics.autocorrelation(values[:, 0], len(lags)), lags, name="autocorrelation"
    )
    notes = [] if fit.hooks.group else _advice(basis, acf, len(values))
    distance = f"{fit.history['error'].min():.1e} standard errors from its fixed point"
    first_lags = ", ".join(f"{value:.2f}" for value in acf.iloc[:5])
    facts = [
        ("Fit", f"{describe_convergence(fit)}, {distance}"),
        ("Residuals", f"{kind}, with autocorrelation {first_lags} at the first lags"),
    ]
    report = Report(facts, [("Basis sizes", basis)], notes)
    return Check(report, fit.converged, basis, acf, tuple(notes))


def _gram(fit: Fit, k: int, components: list[Component], indices: Ints) -> Floats:
    """Return XᵀX of some components of one predictor."""
    structure = fit.structure
    basis = structure.transform.to_sparse()[:, indices]

    def add(total: Floats, frame: Frame) -> Floats:
        raw = structure.design(frame, components, ()).to_sparse(k)
        return total + (basis.T @ (raw.T @ raw) @ basis).toarray()

    return fit.rows("concurvity()").fold(lambda: np.zeros((len(indices),) * 2), add, np.add)


def _overlaps(
    fit: Fit, components: list[Component], k: int
) -> dict[str, tuple[float, float, float]]:
    """Measure each term of one predictor against the rest. The ordinary terms count as one."""
    indices = np.concatenate([component.indices for component in components])
    gram, table = _gram(fit, k, components, indices), {}
    prefix = fit.structure.predictors[k].prefix
    labels = np.repeat(
        [f"{prefix}para" if c.kind == "parametric" else c.label for c in components],
        [len(c.indices) for c in components],
    )
    maps = {c.label: to_usual(c) for c in components if c.kind != "parametric"}
    for label in dict.fromkeys(labels.tolist()):
        own, others = np.flatnonzero(labels == label), np.flatnonzero(labels != label)
        usual = maps.get(label)
        if usual is None:
            usual = fit.naming.mixing[indices[own]][:, indices[own]].toarray()
        coef = fit.posterior.coef[indices[own]]
        table[label] = diagnostics.concurvity(gram, own, others, coef, usual)
    return table


def concurvity(fit: Fit) -> pd.DataFrame:
    table: dict[str, tuple[float, float, float]] = {}
    for k in range(len(fit.structure.predictors)):
        chosen = [
            c
            for c in fit.structure.components
            if k in c.predictors and 0 < len(c.indices) <= _MOST_CONCURVITY_COLUMNS
        ]
        if any(component.kind != "parametric" for component in chosen):
            table = table | _overlaps(fit, chosen, k) | table  # a shared term as in its first
    return pd.DataFrame.from_dict(table, "index", float, ["worst", "observed", "estimate"])
