"""One fit from start to finish."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.fitting.prepare import Prepared, prepare
from gsmfit.fitting.progress import progress_bar
from gsmfit.fitting.search import search
from gsmfit.fitting.specification import Specification
from gsmfit.fitting.troubles import troubles
from gsmfit.inference.posterior import Posterior
from gsmfit.results.digest import complete_digest
from gsmfit.results.planning import curvature_report, plan_for
from gsmfit.results.record import Fit
from gsmfit.solver.loop import Problem, Solution
from gsmfit.solver.options import QEFS


@dataclass(frozen=True)
class Settings:
    method: QEFS
    sp: Mapping[str, float] | None
    init: Any
    starts: int | None
    seed: int
    max_iter: int
    tol: float
    progress: bool | str


def _history(solution: Solution, prepared: Prepared) -> dict[str, Floats]:
    records, sp = zip(*solution.history, strict=True)
    table = {name: np.array([record[name] for record in records]) for name in records[0]}
    table["reml"] += prepared.naming.log_volume
    return table | {
        f"sp:{name}": own
        for name, own in zip(prepared.naming.smoothing, np.array(sp).T, strict=True)
    }


def run(model: Specification, data: Any, settings: Settings) -> Fit:
    with progress_bar(settings.progress) as report:
        prepared = prepare(model, data, settings.sp, settings.seed)
        likelihood = prepared.likelihood
        plan = plan_for(settings.method, prepared.naming, likelihood.independent, settings.seed)
        problem = Problem(
            likelihood,
            prepared.penalty,
            plan,
            settings.seed,
            settings.max_iter,
            settings.tol,
            report,
        )
        solution, modes, notes = search(problem, prepared, settings.init, settings.starts)
    state = solution.last
    fit = Fit(
        tuple(spec.text for spec in model.specs),
        prepared.composition,
        Posterior.at(state),
        likelihood.scales,
        float(state.point.value),
        state.reml + prepared.naming.log_volume,
        solution.converged,
        _history(solution, prepared),
        curvature_report(state, plan),
        prepared.omitted,
        prepared.shown_constants,
        modes,
        (),
        settings.seed,
        model.functions,
        prepared.sample.frames,
    )
    notes = prepared.notes + notes + troubles(fit, prepared)
    if not prepared.sample.frames.is_local:  # the result must outlive the workers
        complete_digest(fit)
    return replace(fit, notes=notes, frames=prepared.sample.frames.released())
