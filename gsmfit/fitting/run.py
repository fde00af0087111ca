"""One fit from start to finish."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError
from gsmfit.fitting.prepare import Prepared, Specification, prepare
from gsmfit.fitting.progress import progress_bar
from gsmfit.fitting.troubles import troubles
from gsmfit.fitting.warm import warm_start
from gsmfit.inference.posterior import Posterior
from gsmfit.likelihood.interface import Point
from gsmfit.results.planning import curvature_report, plan_for
from gsmfit.results.record import Fit
from gsmfit.solver.fit import solve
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


def _first_point(prepared: Prepared, init: Any) -> tuple[Point, Floats | None]:
    x, sp = (prepared.start, None) if init is None else warm_start(prepared, init)
    point = prepared.likelihood.evaluate(x)
    if not point.is_finite:
        advice = (
            "Pass other values as init."
            if init is not None
            else "Check the offsets and links, give the predictors intercepts, or pass init."
        )
        raise DataError(
            f"The log-likelihood or its derivatives are not finite at the starting values. {advice}"
        )
    return point, sp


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
        solution, modes = solve(problem, *_first_point(prepared, settings.init)), ()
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
    return replace(fit, notes=prepared.notes + troubles(fit, prepared))
