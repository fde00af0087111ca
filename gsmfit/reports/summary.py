"""The summary of a fit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gsmfit.base.errors import listing
from gsmfit.base.labels import level_text
from gsmfit.data.variable import Variable
from gsmfit.fitting.record import Fit
from gsmfit.inference.tests import TermTest
from gsmfit.prediction.degrees import Degrees
from gsmfit.prediction.explained import Explained, explained
from gsmfit.prediction.variance_shares import variance_shares
from gsmfit.reports import tables, variances
from gsmfit.reports.layout import Report, Shown, table_of
from gsmfit.reports.markup import as_latex, as_markdown
from gsmfit.terms.bases.base import SAVED_BASES, Basis
from gsmfit.terms.bases.levels import Levels
from gsmfit.terms.parametric import Parametric
from gsmfit.terms.random import RandomTerm
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Structure, Term

_OF_TERMS = "df", "statistic", "p_value", "den_df"


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Shown):
    """A fit's tables. It prints as aligned text, and shows as HTML in a notebook.

    Attributes
    ----------
    parametric : pandas.DataFrame
        `estimate`, `se`, `statistic` and `p_value` of each ordinary coefficient. A mixed model
        adds the degrees of freedom `df`.
    terms : pandas.DataFrame
        `df`, `statistic` and `p_value` of each whole ordinary term.
    smooth : pandas.DataFrame
        `edf`, `ref_df`, `statistic` and `p_value` of each smooth and random term.
    constants : pandas.DataFrame
        `estimate`, `se`, `lower` and `upper` (95%) of each constant, on its natural scale.
    deviance_explained : float
        The share of the deviance of an intercept and any offset that the model removes.
    adjusted_r_squared : float
        One minus the variance about the fit over that of the response. Both figures are NaN
        unless the rows are independent and the model's one predictor is that of their mean.
    notes : tuple of str
    correlations : pandas.DataFrame
        `estimate`, `lower` and `upper` (95%) for each pair of correlated random effects, and for
        each correlation in time per step of the data, where that step is not one unit.
    marginal_r_squared, conditional_r_squared : float
        The share of the variance on the link scale that the fixed terms and smooths explain, and
        that they explain with the random terms (Nakagawa, Johnson and Schielzeth 2017).
    icc : float
        The random terms' share of what the fixed terms leave. These three figures are NaN unless
        the model is mixed, its rows are independent and it has one predictor.

    Examples
    --------
    >>> from gsmfit import datasets, gsm
    >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
    >>> list(res.summary().smooth)
    ['edf', 'ref_df', 'statistic', 'p_value']
    """

    parametric: pd.DataFrame
    terms: pd.DataFrame
    smooth: pd.DataFrame
    constants: pd.DataFrame
    deviance_explained: float
    adjusted_r_squared: float
    notes: tuple[str, ...]
    correlations: pd.DataFrame
    marginal_r_squared: float = np.nan
    conditional_r_squared: float = np.nan
    icc: float = np.nan

    def to_html(self) -> str:
        """Return the summary as a fragment of HTML.

        Returns
        -------
        str
            Names come out as plain text.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> res = gsm("temp_max ~ s(temp_min) + wind", datasets.load_weather()).fit()
        >>> res.summary().to_html().startswith("<div")
        True
        """
        return self._report.html()

    def to_markdown(self) -> str:
        """Return the summary as Markdown, with pipe tables. Names come out as plain text.

        Returns
        -------
        str

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> summary = gsm("temp_max ~ temp_min", datasets.load_weather()).fit().summary()
        >>> "| (Intercept) |" in summary.to_markdown()
        True
        """
        return as_markdown(self._report)

    def to_latex(self) -> str:
        """Return the summary as a fragment of LaTeX, which needs no package.

        Returns
        -------
        str
            Names come out as plain text. Scripts other than Latin and Greek need an engine and a
            font that have them.

        Examples
        --------
        >>> from gsmfit import datasets, gsm
        >>> summary = gsm("temp_max ~ temp_min", datasets.load_weather()).fit().summary()
        >>> summary.to_latex().count("tabular")
        6
        """
        return as_latex(self._report)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def describe_convergence(fit: Fit) -> str:
    outcome = "converged" if fit.converged else "DID NOT CONVERGE"
    return f"{outcome} in {_counted(len(fit.history['loglik']), 'step')}"


def _describe_method(fit: Fit) -> str:
    report, size = fit.curvature, fit.posterior.size
    if report.n_exact == size:
        return f"EFS, which is qEFS with all {_counted(size, 'column')} exact"
    if report.is_exact and not report.n_pairs:
        return "EFS, since the design start of qEFS is already the exact Hessian"
    return (
        f"qEFS with {report.n_exact:,} of {_counted(size, 'column')} exact and "
        f"{_counted(report.n_pairs, 'secant pair')}, from the {report.initial} start"
    )


def _describe_rows(fit: Fit) -> str:
    reasons = {"missing values": fit.omitted.missing, "zero weight": fit.omitted.weightless}
    dropped = ", ".join(f"{count:,} dropped for {why}" for why, count in reasons.items() if count)
    gaps = ", ".join(f"{name} in {count:,}" for name, count in fit.omitted.kept if count)
    remarks = f" ({dropped})" * bool(dropped) + f"; kept with gaps: {gaps}" * bool(gaps)
    return f"{fit.posterior.nobs:,}{remarks}"


def caic(fit: Fit, corrected: bool) -> float:
    if not corrected:
        return fit.plain_caic
    edf = fit.hyper.curvature.edf + len(fit.posterior.theta)
    return 2 * (edf - fit.loglik)


def _describe_explained(shares: Explained) -> list[tuple[str, str]]:
    texts = (
        f"deviance explained {shares.deviance:.1%}",
        f"adjusted R-squared {shares.adjusted_r_squared:.3f}",
    )
    known = [text for text, share in zip(texts, shares, strict=True) if np.isfinite(share)]
    return [("", ", ".join(known))] if known else []


def _describe_shares(fit: Fit) -> list[tuple[str, str]]:
    marginal, conditional, icc = variance_shares(fit)
    text = f"marginal R-squared {marginal:.3f}, conditional {conditional:.3f}, ICC {icc:.3f}"
    return [("", text)] if np.isfinite(icc) else []


def _describe_basis(basis: Basis) -> str:
    [name] = (name for name, kind in SAVED_BASES.items() if kind is type(basis))
    cyclic = "cyclic " * getattr(basis, "periodic", False)
    if isinstance(basis, Levels):
        return f"{basis.count} levels"
    return f"{cyclic}{name.replace('p-', 'P-')} with k={len(basis.spec().penalty) + bool(cyclic)}"


def _describe_bases(fit: Fit) -> list[tuple[str, str]]:
    """Return a line for each kind of basis, with the terms that have it."""
    users: dict[str, list[str]] = {}
    selected = False
    for block in fit.structure.blocks:
        for term in block.terms:
            if isinstance(term, Smooth):
                margins, selected = term.margins, selected or term.penalizes_null_space
            elif isinstance(term, RandomTerm) and term.curve:
                margins = (term.curve,)
            else:
                continue
            kind = " by ".join(_describe_basis(margin.basis) for margin in margins)
            kind = ", ".join([kind, *getattr(term, "shape", ())])
            users.setdefault(kind, []).append(block.prefix + term.label)
    lines = [f"{', '.join(dict.fromkeys(labels))}: {kind}" for kind, labels in users.items()]
    lines += ["each is constant beyond the data"] * bool(lines and fit.holds_edges)
    lines += ["select=True, so a smooth can shrink to zero"] * selected
    return [("" if i else "Bases", line) for i, line in enumerate(lines)]


def _facts(fit: Fit) -> list[tuple[str, str]]:
    links = [f"{fit.linked.all_links[name].name} for {name}" for name in fit.linked.plain.predicted]
    scores = {"log-likelihood": fit.loglik, fit.criterion.upper(): fit.reml, "edf": fit.edf}
    scores["cAIC"] = caic(fit, corrected=True)
    return [
        ("Family", repr(fit.family)),
        *[("Link" + "s" * (len(links) > 1), ", ".join(links))] * bool(links),
        *(("" if i else "Formula", " ".join(text.split())) for i, text in enumerate(fit.formulas)),
        *_describe_bases(fit),
        ("Rows", _describe_rows(fit)),
        ("Method", f"{_describe_method(fit)}; {describe_convergence(fit)}"),
        ("Fit", ", ".join(f"{name} {value:.2f}" for name, value in scores.items())),
        *_describe_explained(explained(fit)),
        *_describe_shares(fit),
    ]


def _has_level_means(terms: Sequence[Term], by: Variable) -> bool:
    """Say whether a term gives each level its own mean. A slope in their numbers does for two."""
    groups: list[Sequence[Variable]] = []
    for term in terms:
        if isinstance(term, Parametric):
            groups += [[part.variable for part in own.parts] for own in term.products]
        elif isinstance(term, RandomTerm) and not term.slopes:
            groups.append(term.grouping.factors)
    return any(
        {name for variable in group for name in variable.columns} == set(by.columns)
        and all(variable.is_factor or variable.width + 1 >= len(by.labels) for variable in group)
        for group in groups
    )


def _unmodelled_levels(structure: Structure, k: int) -> Iterator[str]:
    predictor = structure.predictors[k]
    terms = [term for block in structure.blocks if k in block.predictors for term in block.terms]
    for term in terms:
        by = term.by if isinstance(term, Smooth) else None
        if by is not None and by.is_factor and not _has_level_means(terms, by):
            plain_numbers = by.source in by.columns and not isinstance((by.levels or "?")[0], str)
            main = f"factor({by.source})" if plain_numbers else by.source
            yield (
                f"The level means of {by.name} are not modelled, since each level's smooth is "
                f"centred. Add {main} to the formula of {predictor.name} to model them."
            )


def _on_uncertain_terms(fit: Fit) -> Iterator[str]:
    if fit.is_unconditional:
        yield "The errors have every smoothing parameter and variance integrated out."
    elif vague := [
        c.label
        for c, places in fit.naming.places.items()
        if not c.is_gap_effect and fit.hyper.is_vague(c.indices, places)
    ]:
        yield (
            f"The data hardly determine the smoothness or variance of {listing(vague)}, so bands "
            "for them may be too narrow. unconditional=True allows for that."
        )


def _notes(fit: Fit) -> Iterator[str]:
    observer = fit.composition.observer
    binary = fit.family.categorical is None
    if binary and (observer.response.levels or (observer.form == "plain" and fit.family.discrete)):
        failure, success = [
            repr(level_text(level)) for level in observer.response.levels or ()
        ] or "01"
        yield f"Success is {success}, and failure is {failure}."
    if fit.hooks.classes_are_ordered:
        yield f"The classes are ordered {' < '.join(observer.variables[0].labels)}."
    yield from fit.notes
    ordinary = [c for c in fit.structure.components if c.kind == "parametric"]
    if factors := [v.name for v in fit.structure.variables(ordinary) if v.has_missing_level]:
        yield (
            f"Missing is a level of {listing(list(dict.fromkeys(factors)))}, and so takes part in "
            "its tests and comparisons."
        )
    yield from variances.singular_notes(fit)
    yield from _on_uncertain_terms(fit)
    for k in range(len(fit.structure.predictors)):
        yield from _unmodelled_levels(fit.structure, k)
    if fit.curvature.projected:
        yield "The Hessian was indefinite, so the nearest positive semi-definite one is used."
    if not fit.hyper.curvature.is_complete:
        yield "At this size the cAIC's correction omits its second-order term."
    if fit.modes:
        modes = _counted(len(fit.modes), "distinct mode")
        yield f"Basin hopping saw {modes}, and kept the best by marginal likelihood."


def _tests(tests: Mapping[str, Sequence[float]], columns: Sequence[str]) -> pd.DataFrame:
    return table_of([test[: len(columns)] for test in tests.values()], tests, columns)


def summarize(degrees: Degrees) -> Summary:
    fit = degrees.fit
    parametric, constants = tables.parametric_table(degrees), tables.constant_table(fit)
    of_terms, of_smooths = tables.factor_tests(degrees), tables.smooth_tests(degrees)
    terms, smooth = _tests(of_terms, _OF_TERMS[:-1]), _tests(of_smooths, TermTest._fields[:-1])
    terms.isetitem(0, np.array([test[0] for test in of_terms.values()], int))
    several = {label: test for label, test in of_terms.items() if test[0] > 1}
    shown_terms = _tests(several, _OF_TERMS[: 3 + degrees.are_satterthwaite])
    shown_smooth = _tests(of_smooths, TermTest._fields) if degrees.are_satterthwaite else smooth
    correlations = variances.correlations(fit)
    single, joint = ("t tests", "F") if fit.posterior.residual_df else ("z tests", "chi-squared")
    single = "t tests, Satterthwaite's df" if degrees.are_satterthwaite else single
    shown = {
        f"Parametric coefficients ({single})": parametric,
        f"Terms with several coefficients ({joint} tests)": shown_terms,
        f"Smooth and random terms ({joint} tests)": shown_smooth,
        "Variance components (95% intervals)": variances.variance_components(fit, 0.95),
        "Correlations (95% intervals)": correlations,
        "Constant parameters (95% intervals)": constants,
    }
    notes = tuple(dict.fromkeys(_notes(fit)))
    report = Report(_facts(fit), list(shown.items()), notes)
    return Summary(
        report, parametric, terms, smooth, constants, *explained(fit), notes, correlations,
        *variance_shares(fit),
    )  # fmt: skip
