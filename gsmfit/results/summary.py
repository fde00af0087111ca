"""The summary of a fit."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from gsmfit.formula.columns import level_text
from gsmfit.results import tables
from gsmfit.results.layout import Report
from gsmfit.results.record import Fit
from gsmfit.terms.parametric import Parametric
from gsmfit.terms.random import RandomTerm
from gsmfit.terms.smooth import Smooth


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """A fit's tables. It prints as aligned text, and shows as HTML in a notebook.

    Attributes
    ----------
    parametric : pandas.DataFrame
        `estimate`, `se`, `statistic` and `p_value` of each ordinary coefficient.
    terms : pandas.DataFrame
        `df`, `statistic` and `p_value` of each whole ordinary term.
    smooth : pandas.DataFrame
        `edf`, `ref_df`, `statistic` and `p_value` of each smooth and random term.
    constants : pandas.DataFrame
        `estimate`, `se`, `lower` and `upper` (95%) of each constant, on its natural scale.
    notes : tuple of str
    """

    parametric: pd.DataFrame
    terms: pd.DataFrame
    smooth: pd.DataFrame
    constants: pd.DataFrame
    notes: tuple[str, ...]
    _report: Report = field(repr=False)

    def __repr__(self) -> str:
        return self._report.text()

    def _repr_html_(self) -> str:
        return self._report.html()

    def to_html(self) -> str:
        """Return the summary as a fragment of HTML."""
        return self._report.html()


def describe_convergence(fit: Fit) -> str:
    steps = len(fit.history["loglik"])
    return f"{'converged in' if fit.converged else 'DID NOT CONVERGE in'} {steps} step{'s' * (steps != 1)}"


def _describe_method(fit: Fit) -> str:
    report, size = fit.curvature, fit.posterior.size
    if report.n_exact == size:
        return f"EFS, the limit of qEFS in which all {size:,} columns are exact"
    if report.is_exact and not report.n_pairs:
        return "EFS, since the design start of qEFS is already the exact Hessian"
    return (
        f"qEFS with {report.n_exact:,} of {size:,} columns exact and {report.n_pairs} secant pairs "
        f"({report.n_directions} directions kept), from the {report.initial} start"
    )


def _describe_rows(fit: Fit) -> str:
    reasons = (
        (fit.omitted.missing, "for missing values"),
        (fit.omitted.weightless, "for zero weight"),
    )
    dropped = ", ".join(f"{count:,} dropped {reason}" for count, reason in reasons if count)
    return f"{fit.posterior.nobs:,}" + (f" ({dropped})" if dropped else "")


def _unmodelled_levels(fit: Fit) -> list[str]:
    notes = []
    for predictor in fit.structure.predictors:
        mains = [
            [p.variable.columns for p in own.parts]
            for term in predictor.terms
            if isinstance(term, Parametric)
            for own in term.products
        ]
        mains += [
            [f.columns for f in term.grouping.factors]
            for term in predictor.terms
            if isinstance(term, RandomTerm) and not term.slopes
        ]
        for term in predictor.terms:
            if isinstance(term, Smooth) and term.by and term.by.is_factor:
                if not any(
                    set(term.by.columns) == {name for columns in own for name in columns}
                    for own in mains
                ):
                    notes.append(
                        f"The level means of {term.by.name} are not modelled, since each smooth of "
                        f"{predictor.prefix}{term.label} is centred. Add the main effect {term.by.source} to model them."
                    )
    return notes


def _notes(fit: Fit) -> tuple[str, ...]:
    notes = [*fit.notes, *_unmodelled_levels(fit)]
    levels = fit.composition.observer.response.levels
    if levels and fit.family.categorical is None:
        notes.insert(
            0, f"Success is {level_text(levels[1])!r}, and failure is {level_text(levels[0])!r}."
        )
    elif fit.family.categorical is None and fit.composition.observer.form == "plain":
        notes.insert(0, "Success is 1, and failure is 0.")
    if fit.curvature.projected:
        notes.append(
            "The Hessian was indefinite, so the nearest positive semi-definite matrix took its place."
        )
    if not fit.uncertainty.is_complete:
        notes.append("At this size the cAIC's correction omits its second-order term.")
    if fit.modes:
        notes.append(
            f"Basin hopping saw {len(fit.modes)} distinct mode{'s' * (len(fit.modes) > 1)}, and kept the best by marginal likelihood."
        )
    return tuple(notes)


def caic(fit: Fit, corrected: bool) -> float:
    edf = fit.uncertainty.edf + len(fit.posterior.theta) if corrected else fit.edf
    return 2 * (edf - fit.loglik)


def summarize(fit: Fit) -> Summary:
    linked = fit.linked
    links = ", ".join(f"{name}: {linked.links[name].name}" for name in linked.predicted)
    facts = [
        (
            "Family",
            f"{fit.family!r}"
            + (f" with link{'s' * (len(linked.predicted) > 1)} {links}" if links else ""),
        ),
        *(("" if i else "Formula", " ".join(text.split())) for i, text in enumerate(fit.formulas)),
        ("Rows", _describe_rows(fit)),
        ("Method", f"{_describe_method(fit)}; {describe_convergence(fit)}"),
        (
            "Fit",
            f"log-likelihood {fit.loglik:.2f}, REML {fit.reml:.2f}, edf {fit.edf:.2f}, cAIC {caic(fit, True):.2f}",
        ),
    ]
    parametric, terms, smooth, constants = (
        tables.parametric_table(fit),
        tables.factor_table(fit),
        tables.smooth_table(fit),
        tables.constant_table(fit),
    )
    single, joint = ("t", "F") if fit.posterior.has_dispersion else ("z", "chi-squared")
    shown = [
        (f"Parametric coefficients ({single} tests)", parametric),
        (f"Terms with several coefficients ({joint} tests)", terms[terms["df"] > 1]),
        (f"Smooth and random terms ({joint} tests)", smooth),
        (
            "Standard deviations of random terms (95% intervals)",
            tables.variance_components(fit, 0.95),
        ),
        ("Constant parameters (95% intervals)", constants),
    ]
    notes = _notes(fit)
    return Summary(parametric, terms, smooth, constants, notes, Report(facts, shown, notes))
