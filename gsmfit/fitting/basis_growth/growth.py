"""More or better-placed knots for a plain smooth, where ten clearly fail."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from gsmfit.base.errors import DataError, FormulaError, Held, listing
from gsmfit.base.partitions import joined
from gsmfit.fitting.basis_growth.lack_of_fit import Misfit, misfits
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.record import Fit
from gsmfit.fitting.specification import Specification
from gsmfit.formula.objects import as_source
from gsmfit.likelihood.assign import assign
from gsmfit.terms.knots import squeeze
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

MOST_KNOTS = 80
_CLEARLY = 6.0  # in the cAIC

Key: TypeAlias = tuple[int, int]  # a formula, and a smooth within it
Bases: TypeAlias = dict[Key, tuple[str, int]]  # the bs and k of those that have grown


class Candidate(NamedTuple):
    """A fit, and the warnings to give if it is kept."""

    fit: Fit
    prepared: Prepared
    warnings: Held


def _written_out(model: Specification, bases: Bases) -> Specification:
    texts = [spec.text for spec in model.specs]
    for (i, j), (bs, k) in sorted(bases.items(), reverse=True):
        smooth = model.specs[i].smooths[j]
        arguments = [
            smooth.variables[0],
            *[f"by={smooth.by}"] * bool(smooth.by),
            f"k={k}",
            f'bs="{bs}"',
        ]
        arguments += [f"shape={as_source(smooth.shape)}"] * bool(smooth.shape)
        before, after = texts[i][: smooth.place.start], texts[i][smooth.place.stop :]
        texts[i] = f"{before}s({', '.join(arguments)}){after}"
    return model.with_formulas(texts)


def _growing(model: Specification, fit: Fit) -> dict[Key, list[Component]]:
    """Return the components of each smooth that may grow."""
    found: dict[Key, list[Component]] = {}
    given, assigned = set(map(squeeze, model.knots)), assign(model.specs, fit.family)
    for c in fit.structure.components:
        if isinstance(c.term, Smooth) and c.term.lags == 1 and len(c.indices):
            spec = assigned[fit.linked.predicted[c.predictor]]
            i = [other is spec for other in model.specs].index(True)
            for j, smooth in enumerate(spec.smooths):
                same = (smooth.label, smooth.by) == (c.term.label, c.term.by and c.term.by.source)
                if same and smooth.may_grow and squeeze(smooth.variables[0]) not in given:
                    found.setdefault((i, j), []).append(c)
    return found


class _Growth:
    def __init__(
        self,
        model: Specification,
        first: Candidate,
        refit: Callable[[Specification, Fit, str], Candidate],
    ) -> None:
        self.model, self.best, self.refit = model, first, refit
        self.bases: Bases = {}
        self.settled: set[Key] = set()  # those that a larger basis did not help
        self.at_limit: list[str] = []

    def suspect(self) -> tuple[Key, Smooth, Misfit, float] | None:
        """Return the smooth with the clearest misfit, and the overdispersion."""
        terms = {
            k: components
            for k, components in _growing(self.model, self.best.fit).items()
            if k not in self.settled
        }
        if not terms:
            return None
        found, dispersion = misfits(self.best.fit, self.best.prepared, joined(terms.values()))
        keys = [key for key, components in terms.items() for _ in components]
        suspects = [
            (misfit, key)
            for misfit, key in zip(found, keys, strict=True)
            if misfit.excess or (misfit.unclear and key not in self.bases)
        ]
        if not suspects:
            return None
        misfit, key = max(suspects)
        return key, cast(Smooth, terms[key][0].term), misfit, dispersion

    def candidates(self, key: Key, term: Smooth, misfit: Misfit) -> list[tuple[str, int]]:
        k = len(term.margins[0].basis.spec().penalty)
        if k >= MOST_KNOTS:
            self.at_limit.append(term.label)
            return []
        more = self.best.prepared.sample.count_distinct(term.covariates, min(2 * k, MOST_KNOTS))
        wanted = {
            "ps": more > k and misfit.excess,
            "cr": not term.shape and (misfit.excess or misfit.unclear),
            "qp": misfit.skewed,
        }
        return [
            (bs, more)
            for bs, is_wanted in wanted.items()
            if is_wanted and more > 4 and (bs, more) != self.bases.get(key)
        ]

    def improve(self, key: Key, term: Smooth, misfit: Misfit, dispersion: float) -> None:
        before, clearly = self.best, _CLEARLY * dispersion
        # Between two knots a curve's band is too narrow, so there the default gets no lead.
        lead = 0.0 if misfit.cramped and key not in self.bases else clearly
        least = before.fit.plain_caic - lead
        for bs, k in self.candidates(key, term, misfit):
            if bs == "qp":  # which leaves no straight line free, and so is the last resort
                least = self.best.fit.plain_caic - clearly
            # A basis that the data or the memory cannot bear is just no candidate.
            with suppress(DataError, FormulaError, np.linalg.LinAlgError):
                larger = _written_out(self.model, self.bases | {key: (bs, k)})
                trial = self.refit(larger, before.fit, f'{term.label} with k={k}, bs="{bs}"')
                if trial.fit.converged and trial.fit.plain_caic < least:
                    self.best, self.bases[key], least = trial, (bs, k), trial.fit.plain_caic
        if self.best is before:
            self.settled.add(key)

    def notes(self) -> Iterator[str]:
        if self.bases:
            labels = [self.model.specs[i].smooths[j].label for i, j in self.bases]
            texts = [
                " ".join(spec.text.split()) for spec in _written_out(self.model, self.bases).specs
            ]
            yield (
                f"The default basis missed the curve of {listing(labels)}, and grew. The model is "
                f"now {'; '.join(texts)}. Use grow=False to keep the default."
            )
        for label in self.at_limit:
            yield (
                f"The residuals still follow the covariate of {label} at {MOST_KNOTS} knots. Give "
                "it a larger k, or model their autocorrelation."
            )


def grown(
    model: Specification,
    first: Candidate,
    refit: Callable[[Specification, Fit, str], Candidate],
) -> Candidate:
    """Double the basis of one smooth after another, for as long as that clearly helps."""
    linked = first.fit.linked
    # A likelihood with many modes would need a whole search for each candidate.
    if linked.family.starts or not (first.fit.converged and linked.has_scores):
        return first
    growth = _Growth(model, first, refit)
    while found := growth.suspect():
        growth.improve(*found)
    fit = growth.best.fit
    return growth.best._replace(
        fit=replace(fit, formulas=first.fit.formulas, notes=(*growth.notes(), *fit.notes))
    )
