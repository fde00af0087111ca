"""One fit from start to finish.

A family with a loss is first calibrated by pilot fits. The model is then taken as far as its mode,
and again for each round of larger bases. Only the last of those fits is finished.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, GsmWarning, warn, warnings_held
from gsmfit.data.sample import Sample
from gsmfit.data.selection import Omitted
from gsmfit.data.table import column_names
from gsmfit.fitting.attempts import Log, joined
from gsmfit.fitting.basis_growth.growth import Growth
from gsmfit.fitting.basis_growth.scores import Estimates
from gsmfit.fitting.calibration.rounds import calibrated
from gsmfit.fitting.constraints import constrained
from gsmfit.fitting.diagnostics.convergence import failures
from gsmfit.fitting.diagnostics.estimates import alarms, remarks
from gsmfit.fitting.dispersion import with_pearson_dispersion
from gsmfit.fitting.finished import Finished
from gsmfit.fitting.gap_checks import check_gaps
from gsmfit.fitting.levels.posterior import with_levels
from gsmfit.fitting.planning import curvature_report, follows_lme4, plan_for
from gsmfit.fitting.posterior_choice import Chooser, Chosen, Wanted
from gsmfit.fitting.prepare import Prepared, prepare
from gsmfit.fitting.progress_bar import progress_bar
from gsmfit.fitting.record import Attempts, Fit
from gsmfit.fitting.specification import Specification, read_rows
from gsmfit.fitting.starts import Init, Starts, notes_on_optima, scale_of, starts_for
from gsmfit.fitting.time_accuracy import accuracy_of, doubt, finer_rule
from gsmfit.inference.posterior import Posterior
from gsmfit.likelihood.linked import Linked
from gsmfit.solver.hessian.options import QEFS
from gsmfit.solver.problem import Criterion, Problem

_CALIBRATION, _MOST_REFITS = "calibration", 2

Report = Callable[[dict[str, float]], None]


@dataclass(frozen=True)
class Settings:
    """The arguments of `Model.fit`."""

    method: QEFS
    sp: Mapping[str, float] | None
    init: Init
    starts: int | None
    seed: int
    max_iter: int
    tol: float
    progress: bool | Literal["auto"]
    posterior: Wanted
    gamma: float
    criterion: Criterion
    unconditional: bool


def _problem(
    model: Specification, prepared: Prepared, settings: Settings, report: Report
) -> Problem:
    likelihood, seed = prepared.likelihood, settings.seed
    return Problem(
        likelihood,
        replace(prepared.penalty, gamma=settings.gamma),
        plan_for(settings.method, prepared.naming, likelihood, seed),
        seed,
        settings.max_iter,
        settings.tol,
        settings.criterion,
        follows_lme4(prepared.composition.structure, model.as_mgcv),
        scale_of(prepared),
        report,
    )


def _history(chosen: Chosen, prepared: Prepared, log_volume: float) -> dict[str, Floats]:
    records, sp, constants = zip(*chosen.result.run.history, strict=True)
    if chosen.integral:
        sp = tuple(map(chosen.integral.reduction.whole_sp, sp, constants))
    table = {name: np.array([record[name] for record in records]) for name in records[0]}
    table["reml"] += log_volume
    columns = zip(prepared.naming.smoothing, np.array(sp).T, strict=True)
    return table | {f"sp:{name}": column for name, column in columns}


def _log_volume(prepared: Prepared, settings: Settings) -> float:
    return prepared.naming.log_volume * (settings.criterion == "reml")


def _finished(
    model: Specification,
    prepared: Prepared,
    settings: Settings,
    log: Log,
    starts: Starts,
    free: Chosen,
) -> tuple[Fit, Prepared]:
    """Impose any shapes, and make the record."""
    prepared = free.integral.reduction.relaid(prepared) if free.integral else prepared
    final = constrained(log, prepared, free)
    posterior, loglik = final.posterior, final.loglik
    if final.integral:
        posterior, loglik = with_levels(final.integral, final.result.run.state, posterior)

    run, runs = final.result.run, (free.result.run, final.result.run)
    log_volume = _log_volume(prepared, settings)
    fit = Fit(
        formulas=tuple(spec.text for spec in model.specs),
        composition=prepared.composition,
        posterior=with_pearson_dispersion(prepared.likelihood, posterior),
        scales=run.state.point.scales[: len(prepared.likelihood.scales)],
        loglik=float(loglik),
        reml=final.result.attempt.marginal + log_volume,
        converged=all(made.converged for made in runs),
        history=_history(final, prepared, log_volume),
        curvature=curvature_report(free.result.run.state, posterior),
        omitted=prepared.omitted,
        shown_constants=prepared.shown_constants,
        modes=tuple(optimum.height for optimum in free.search.optima if free.search.is_survey),
        notes=prepared.notes + notes_on_optima(free.search, starts) + final.notes,
        seed=settings.seed,
        functions=model.functions,
        frames=prepared.sample.frames,
        attempts=log.table(final.result.attempt, log_volume),
        small=prepared.if_small(),
    )
    warnings, of_family = alarms(fit, prepared)
    found = (*warnings, *failures(fit, prepared, *runs), *remarks(fit, runs[0].state, of_family))
    return replace(fit, notes=fit.notes + found), prepared


def _may_grow(model: Specification, settings: Settings, linked: Linked) -> bool:
    """A likelihood with many modes would need a whole search for each round."""
    is_pinned = settings.sp is not None or not isinstance(settings.init, Fit | Mapping | None)
    has_plain_smooth = any(smooth.may_grow for spec in model.specs for smooth in spec.smooths)
    return (
        model.grow
        and has_plain_smooth
        and linked.has_scores
        and not (is_pinned or linked.family.starts)
    )


class _Fitting:
    """The fit of one formula, which goes only as far as it is asked to."""

    def __init__(
        self, model: Specification, prepared: Prepared, settings: Settings, report: Report
    ) -> None:
        self._model, self.prepared, self._settings = model, prepared, settings
        self.log = Log(_problem(model, prepared, settings, report))
        with warnings_held() as self.warnings:
            self._starts = starts_for(prepared, settings.init, settings.starts)
            self._chooser = Chooser(self.log, prepared, self._starts, settings.posterior)

    @cached_property
    def finished(self) -> tuple[Fit, Prepared]:
        with warnings_held() as held:
            given = self._model, self.prepared, self._settings, self.log, self._starts
            found = _finished(*given, self._chooser.chosen())
        self.warnings += held
        return found

    def has_ready_mode(self) -> bool:
        return self._chooser.has_ready_mode()

    @cached_property
    def estimates(self) -> Estimates | None:
        if state := self._chooser.rough_mode():
            point, count = state.point, len(self.prepared.likelihood.scales)
            return Estimates(self.prepared, Posterior.at(state), point.value, point.scales[:count])
        fit, prepared = self.finished
        return Estimates(prepared, fit.posterior, fit.loglik, fit.scales) if fit.converged else None

    @property
    def attempts(self) -> Attempts:
        if "finished" in vars(self) and (table := self.finished[0].attempts):
            return table
        return self.log.table(None, _log_volume(self.prepared, self._settings))


class _Fits:
    """The fits of one model to one set of rows, with the logs of them all."""

    def __init__(self, rows: tuple[Sample, Omitted], settings: Settings, report: Report) -> None:
        self.rows, self.settings, self.report = rows, settings, report
        self.logs: list[tuple[str, Attempts]] = []

    def _prepared(self, model: Specification, name: str, like: Prepared | None) -> Prepared:
        settings = self.settings
        values = settings.init if isinstance(settings.init, Mapping) else {}
        if name == _CALIBRATION:  # whose families have other parameters
            known = *model.family.parameters, *model.nonlinear
            values = {key: value for key, value in values.items() if key in known}
        # The set-up warns of the rows and the formula, which the first fit has done already.
        with warnings_held() if like or self.logs else nullcontext():
            return prepare(model, *self.rows, settings.sp, values, settings.seed, like)

    def best(self, model: Specification, name: str = "") -> Finished:
        """Fit a model, with whichever bases suit it."""
        begun: list[tuple[str, _Fitting]] = []

        def begin(written: Specification, bases: str) -> _Fitting:
            prepared = self._prepared(written, name, begun[0][1].prepared if begun else None)
            fitting = _Fitting(written, prepared, self.settings, self.report)
            begun.append((", ".join(filter(None, [name, bases])), fitting))
            return fitting

        growth = Growth(model, begin(model, ""), begin)
        if _may_grow(model, self.settings, growth.best.log.problem.likelihood.linked):
            growth.run()
        fit, prepared = growth.best.finished
        self.logs += [(label, fitting.attempts) for label, fitting in begun]
        formulas, notes = tuple(spec.text for spec in model.specs), (*growth.notes(), *fit.notes)
        return Finished(
            replace(fit, formulas=formulas, notes=notes), prepared, growth.best.warnings
        )


@contextmanager
def _breakdown_explained() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise DataError(
            "The curvature of the log-likelihood overflowed before any estimate was found. Look "
            "for wild values in the covariates and the response, such as a code for missing, and "
            "check that the density integrates to one."
        ) from error


def _on_fine_nodes(fits: _Fits, model: Specification) -> Finished:
    """Fit a model, and again while its estimates call for a finer quadrature in time."""
    best = fits.best(model)
    for round_ in range(_MOST_REFITS + 1):
        if (accuracy := accuracy_of(best.fit)) is None or accuracy.will_do:
            return best
        if round_ == _MOST_REFITS or (rule := finer_rule(best.fit, accuracy)) is None:
            break
        del best  # whose rows at the nodes may be large
        best = fits.best(replace(model, time_rule=rule), f"{len(rule.breaks) - 1} panels in time")
    if accuracy is None or (message := doubt(accuracy)) is None:
        return best
    fit = replace(best.fit, notes=(*best.fit.notes, message))
    return Finished(fit, best.prepared, [*best.warnings, (message, GsmWarning)])


def fit_model(model: Specification, data: object, settings: Settings) -> Fit:
    model = model.with_dots_expanded(column_names(data))
    with progress_bar(settings.progress) as report, _breakdown_explained():
        rows = read_rows(model, data)
        check_gaps(model, *rows)
        fits = _Fits(rows, settings, report)
        best = _on_fine_nodes(fits, calibrated(model, lambda pilot: fits.best(pilot, _CALIBRATION)))
    for message, category in best.warnings:
        warn(message, category)
    assert best.fit.attempts is not None
    return replace(best.fit, attempts=joined(fits.logs, best.fit.attempts))
