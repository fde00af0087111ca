"""More or better-placed knots for the plain smooths, where ten clearly fail.

Each round tests every smooth, chooses all the new bases by their forecasts, and refits once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Generic, Protocol, TypeAlias, TypeVar, cast

import numpy as np

from gsmfit.base.errors import DataError, FormulaError, listing
from gsmfit.fitting.basis_growth.candidates import FIRST_KNOTS, MOST_KNOTS, Candidate, Suspect
from gsmfit.fitting.basis_growth.forecast import WorkingModel
from gsmfit.fitting.basis_growth.lack_of_fit import is_skewed, misfits
from gsmfit.fitting.basis_growth.scores import Estimates
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.specification import Specification
from gsmfit.fitting.tied_times import must_not_grow
from gsmfit.formula.objects import as_source
from gsmfit.likelihood.assign import assign, shared_formulas
from gsmfit.likelihood.compose import Composition
from gsmfit.terms.knots import squeeze
from gsmfit.terms.smooth import Smooth
from gsmfit.terms.structure import Component

_SHORTFALL = 0.5  # of what one smooth alone should gain

Key: TypeAlias = tuple[int, int]  # a formula, and a smooth within it
Bases: TypeAlias = dict[Key, tuple[str, int]]  # the bs and k of those that have grown


class Begun(Protocol):
    """A fit that goes only as far as it is asked to."""

    prepared: Prepared

    def has_ready_mode(self) -> bool:
        """Say whether a few steps from the first start lead to a mode."""

    @property
    def estimates(self) -> Estimates | None:
        """Those at the mode, or else the finished fit's if it has converged."""


Fitting = TypeVar("Fitting", bound=Begun)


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


def _growing(model: Specification, composition: Composition) -> dict[Key, list[Component]]:
    """Return the components of each smooth that may grow."""
    found: dict[Key, list[Component]] = {}
    linked = composition.linked
    given, assigned = set(map(squeeze, model.knots)), assign(model.specs, linked.family)
    assigned |= {
        "+".join(names): spec for names, spec in shared_formulas(model.specs, linked.family)
    }
    for c in composition.structure.components:
        if isinstance(c.term, Smooth) and c.term.lags == 1 and len(c.indices):
            spec = assigned[c.block.name]
            i = [other is spec for other in model.specs].index(True)
            for j, smooth in enumerate(spec.smooths):
                same = (smooth.label, smooth.by) == (c.term.label, c.term.by and c.term.by.source)
                if same and smooth.may_grow and squeeze(smooth.variables[0]) not in given:
                    found.setdefault((i, j), []).append(c)
    return found


def _is_scale(prepared: Prepared, component: Component) -> bool:
    return bool(prepared.composition.linked.owners[list(component.predictors)].any())


class Growth(Generic[Fitting]):
    """`begin` starts the fit of a written-out model, with a name for the log."""

    def __init__(
        self, model: Specification, first: Fitting, begin: Callable[[Specification, str], Fitting]
    ) -> None:
        self.model, self.best, self._begin = model, first, begin
        self.bases: Bases = {}
        self._settled: set[Key] = set()  # those that a larger basis does not help
        self._steadying: set[Key] = set()  # those that changed for want of a mode
        self._at_limit: list[str] = []

    def run(self) -> None:
        composition, sample = self.best.prepared.composition, self.best.prepared.sample
        if kept := must_not_grow(composition, sample):
            growing = _growing(self.model, composition)
            self._settled = {key for key, own in growing.items() if own[0] in kept}
        self.best, self.bases = self._steadied(self.best, {})
        self._steadying = set(self.bases)
        while (estimates := self.best.estimates) and (chosen := self._chosen(estimates)):
            first, bases = max(chosen, key=lambda key: chosen[key].forecast.gain), self.bases
            gain = self._refit(estimates, bases, chosen, -np.inf)
            # Smooths that can stand in for each other may do worse together than forecast.
            if len(chosen) > 1 and gain < _SHORTFALL * chosen[first].forecast.gain:
                self._refit(estimates, bases, {first: chosen[first]}, gain)
            if self.bases is bases:
                self._settled.add(first)
                if len(chosen) == 1:  # and the others have been judged on these estimates
                    return

    def _suspects(self, estimates: Estimates) -> tuple[dict[Key, Suspect], float]:
        """Return them with the clearest misfit first, and the overdispersion."""
        growing = _growing(self.model, estimates.prepared.composition)
        if not (smooths := {k: own for k, own in growing.items() if k not in self._settled}):
            return {}, 1.0
        found, dispersion = misfits(estimates, list(smooths.values()))
        suspects = {}
        for key, misfit in sorted(zip(smooths, found, strict=True), key=lambda own: -own[1].excess):
            is_unjudged = key in self._steadying or (misfit.unclear and key not in self.bases)
            if misfit.excess or is_unjudged:
                edf = sum(estimates.posterior.edf[c.indices].sum() for c in smooths[key])
                suspects[key] = Suspect(
                    smooths[key],
                    misfit,
                    edf,
                    self.bases.get(key),
                    key in self._steadying,
                    _is_scale(estimates.prepared, smooths[key][0]),
                )
        return suspects, dispersion

    def _chosen(self, estimates: Estimates) -> dict[Key, Candidate]:
        suspects, dispersion = self._suspects(estimates)
        self._at_limit = [self._label(key) for key, own in suspects.items() if own.k >= MOST_KNOTS]
        suspects = {key: own for key, own in suspects.items() if own.k < MOST_KNOTS}
        if not suspects:
            return {}
        model, chosen = WorkingModel(estimates), dict[Key, Candidate]()
        for i, (key, suspect) in enumerate(suspects.items(), 1):
            if (
                best := suspect.best(model, estimates.prepared.sample, dispersion, bool(chosen))
            ) is None:
                continue
            chosen[key] = best
            if i < len(suspects):
                model.adopt(suspect.components, best.basis, best.forecast)
        return chosen

    def _begun(self, bases: Bases) -> Fitting | None:
        names = (
            f'{self._label(key)} with k={k}, bs="{bs}"' for key, (bs, k) in sorted(bases.items())
        )
        # A basis that the data or the memory cannot bear is just no candidate.
        with suppress(DataError, FormulaError):
            return self._begin(_written_out(self.model, bases), ", ".join(names))
        return None

    def _steadied(self, fitting: Fitting, bases: Bases) -> tuple[Fitting, Bases]:
        """Where there is no mode, put knots at the quantiles of any skewed covariate of a scale.

        With even knots a far row can be fitted by itself, and its scale then falls without end.
        """
        sample, changed = fitting.prepared.sample, dict(bases)
        smooths = {
            key: (cast(Smooth, first.term), _is_scale(fitting.prepared, first))
            for key, (first, *_) in _growing(self.model, fitting.prepared.composition).items()
        }
        of_scales = {
            term.covariates[0].key: term.covariates[0]
            for term, is_scale in smooths.values()
            if is_scale
        }
        skewed = {name for name, x in of_scales.items() if is_skewed(x, sample)}
        for key, (term, is_scale) in smooths.items():
            if term.covariates[0].key in skewed and (is_scale or not (term.shape or key in bases)):
                k = sample.count_distinct(term.covariates, bases.get(key, ("", FIRST_KNOTS))[1])
                changed |= {key: ("qp" if is_scale else "cr", k)} if k > 4 else {}
        trial = None if changed == bases or fitting.has_ready_mode() else self._begun(changed)
        return (trial, changed) if trial and trial.has_ready_mode() else (fitting, bases)

    def _refit(
        self, before: Estimates, bases: Bases, chosen: dict[Key, Candidate], rival: float
    ) -> float:
        """Keep some new bases if the cAIC falls as far as it must, and return that fall."""
        bases = bases | {key: (own.bs, own.k) for key, own in chosen.items()}
        if (trial := self._begun(bases)) is None:
            return -np.inf
        trial, bases = self._steadied(trial, bases)
        least = max(rival, *(own.least_gain for own in chosen.values()))
        with suppress(np.linalg.LinAlgError):
            if (after := trial.estimates) and before.caic - after.caic > least:
                self._steadying -= chosen.keys()
                self.best, self.bases = trial, bases
                return before.caic - after.caic
        return -np.inf

    def _label(self, key: Key) -> str:
        first, *_ = _growing(self.model, self.best.prepared.composition)[key]
        return first.block.prefix + self.model.specs[key[0]].smooths[key[1]].label

    def notes(self) -> Iterator[str]:
        if self.bases:
            causes = {
                "missed the curve of": self.bases.keys() - self._steadying,
                "let far rows fit themselves in": self._steadying,
            }
            faults = " and ".join(
                f"{cause} {listing([self._label(key) for key in sorted(keys)])}"
                for cause, keys in causes.items()
                if keys
            )
            texts = [
                " ".join(spec.text.split()) for spec in _written_out(self.model, self.bases).specs
            ]
            yield (
                f"The default basis {faults}, and grew. The model is now "
                f"{'; '.join(texts)}. Use grow=False to keep the default."
            )
        for label in self._at_limit:
            yield (
                f"The residuals still follow the covariate of {label} at {MOST_KNOTS} knots. Give "
                "it a larger k, or model their autocorrelation."
            )
