"""One fit from start to finish.

A family with a loss is first calibrated by pilot fits. The model is then fitted, and fitted again
for each larger basis that is worth a try. Each of those fits goes through the steps of `_fit`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, warn, warnings_held
from gsmfit.data.sample import Sample
from gsmfit.data.selection import Omitted
from gsmfit.data.table import column_names
from gsmfit.fitting.attempts import Log, joined
from gsmfit.fitting.basis_growth.growth import Candidate, grown
from gsmfit.fitting.calibration.rounds import calibrated
from gsmfit.fitting.constraints import constrained
from gsmfit.fitting.diagnostics.convergence import failures
from gsmfit.fitting.diagnostics.estimates import alarms, remarks
from gsmfit.fitting.dispersion import with_pearson_dispersion
from gsmfit.fitting.levels.posterior import with_levels
from gsmfit.fitting.planning import curvature_report, follows_lme4, plan_for
from gsmfit.fitting.posterior_choice import Chosen, Wanted, choose
from gsmfit.fitting.prepare import Prepared, prepare
from gsmfit.fitting.progress_bar import progress_bar
from gsmfit.fitting.record import Attempts, Fit
from gsmfit.fitting.specification import Specification, read_rows
from gsmfit.fitting.starts import Init, notes_on_optima, scale_of, starts_for
from gsmfit.solver.hessian.options import QEFS
from gsmfit.solver.problem import Criterion, Problem

MAX_ITER, TOLERANCE = 200, 1e-4
_CALIBRATION = "calibration"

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


def _fit(
    model: Specification, prepared: Prepared, settings: Settings, report: Report
) -> tuple[Fit, Prepared]:
    """Find the mode, average from there if need be, and then impose any shapes."""
    log = Log(_problem(model, prepared, settings, report))
    starts = starts_for(prepared, settings.init, settings.starts)
    free = choose(log, prepared, starts, settings.posterior)
    prepared = free.integral.reduction.relaid(prepared) if free.integral else prepared
    final = constrained(log, prepared, free)
    posterior, loglik = final.posterior, final.loglik
    if final.integral:
        posterior, loglik = with_levels(final.integral, final.result.run.state, posterior)

    run, runs = final.result.run, (free.result.run, final.result.run)
    log_volume = prepared.naming.log_volume * (settings.criterion == "reml")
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
    )
    warnings, of_family = alarms(fit, prepared)
    found = (*warnings, *failures(fit, prepared, *runs), *remarks(fit, runs[0].state, of_family))
    return replace(fit, notes=fit.notes + found), prepared


def _may_grow(model: Specification, settings: Settings) -> bool:
    is_pinned = settings.sp is not None or not isinstance(settings.init, Fit | Mapping | None)
    has_plain_smooth = any(smooth.may_grow for spec in model.specs for smooth in spec.smooths)
    return model.grow and has_plain_smooth and not is_pinned


class _Fits:
    """The fits of one model to one set of rows, with the logs of them all."""

    def __init__(self, rows: tuple[Sample, Omitted], settings: Settings, report: Report) -> None:
        self.rows, self.settings, self.report = rows, settings, report
        self.logs: list[tuple[str, Attempts]] = []

    def _candidate(self, model: Specification, settings: Settings, name: str) -> Candidate:
        values = settings.init if isinstance(settings.init, Mapping) else {}
        if name.startswith(_CALIBRATION):  # whose families have other parameters
            values = {key: value for key, value in values.items() if key in model.family.parameters}
        # The set-up warns of the rows and the formula, which the first fit has done already.
        with warnings_held() if self.logs else nullcontext():
            prepared = prepare(model, *self.rows, settings.sp, values, settings.seed)
        with warnings_held() as held:
            fit, prepared = _fit(model, prepared, settings, self.report)
        assert fit.attempts is not None
        self.logs.append((name, fit.attempts))
        return Candidate(fit, prepared, held)

    def best(self, model: Specification, name: str = "") -> Candidate:
        """Fit a model, with whichever bases suit it."""

        def with_other_basis(larger: Specification, earlier: Fit, basis: str) -> Candidate:
            """Unless the user gave a start, this is just the fit of the written-out formula."""
            settings = self.settings
            if isinstance(settings.init, Fit):
                settings = replace(settings, init=earlier)
            if earlier.posterior.averaging:
                settings = replace(settings, posterior="averaged")
            return self._candidate(larger, settings, ", ".join(filter(None, [name, basis])))

        first = self._candidate(model, self.settings, name)
        return grown(model, first, with_other_basis) if _may_grow(model, self.settings) else first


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


def fit_model(model: Specification, data: object, settings: Settings) -> Fit:
    model = model.with_dots_expanded(column_names(data))
    with progress_bar(settings.progress) as report, _breakdown_explained():
        fits = _Fits(read_rows(model, data), settings, report)
        best = fits.best(calibrated(model, lambda pilot: fits.best(pilot, _CALIBRATION)))
    for message, category in best.warnings:
        warn(message, category)
    assert best.fit.attempts is not None
    return replace(best.fit, attempts=joined(fits.logs, best.fit.attempts))
