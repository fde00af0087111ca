"""One fit from start to finish, and a better Hessian for a finished one."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gsmfit.base.arrays import Floats
from gsmfit.base.errors import DataError, warn, warnings_held
from gsmfit.data.sample import Sample
from gsmfit.data.selection import Omitted
from gsmfit.data.table import column_names
from gsmfit.fitting.amend import amended
from gsmfit.fitting.calibration.rounds import calibrated
from gsmfit.fitting.choice import Wanted, choose, described
from gsmfit.fitting.findings import findings
from gsmfit.fitting.growth import Attempt, grown
from gsmfit.fitting.planning import curvature_report, plan_for
from gsmfit.fitting.prepare import Prepared, prepare
from gsmfit.fitting.progress import progress_bar
from gsmfit.fitting.record import Fit
from gsmfit.fitting.search import search
from gsmfit.fitting.specification import Specification, read_rows
from gsmfit.inference.posterior import Posterior
from gsmfit.likelihood.interface import Point
from gsmfit.solver.averaged_fit import average_from
from gsmfit.solver.hessian.options import QEFS, exact_plan
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.loop import Solution
from gsmfit.solver.mode import AtTheMode
from gsmfit.solver.problem import Problem
from gsmfit.solver.restarts import solve

MAX_ITER, TOLERANCE = 200, 1e-4


@dataclass(frozen=True)
class Settings:
    method: QEFS
    sp: Mapping[str, float] | None
    init: Fit | ArrayLike | None
    starts: int | None
    seed: int
    max_iter: int
    tol: float
    progress: bool | Literal["auto"]
    posterior: Wanted
    gamma: float


def _history(solution: Solution, prepared: Prepared) -> dict[str, Floats]:
    records, sp = zip(*solution.history, strict=True)
    table = {name: np.array([record[name] for record in records]) for name in records[0]}
    table["reml"] += prepared.naming.log_volume
    return table | {
        f"sp:{name}": own
        for name, own in zip(prepared.naming.smoothing, np.array(sp).T, strict=True)
    }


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


def _fit(
    model: Specification,
    prepared: Prepared,
    settings: Settings,
    report: Callable[[dict[str, float]], None],
) -> Fit:
    likelihood, seed = prepared.likelihood, settings.seed
    plan = plan_for(settings.method, prepared.naming, likelihood, seed)
    penalty = replace(prepared.penalty, gamma=settings.gamma)
    problem = Problem(likelihood, penalty, plan, seed, settings.max_iter, settings.tol, report)
    found = search(problem, prepared, settings.init, settings.starts)
    chosen = choose(problem, prepared, found, settings.posterior)
    solution, state = chosen.solution, chosen.solution.last
    posterior, loglik, more, is_settled = amended(problem, prepared, chosen)
    fit = Fit(
        tuple(spec.text for spec in model.specs),
        prepared.composition,
        posterior,
        state.objective.likelihood.scales,
        float(loglik),
        state.reml + prepared.naming.log_volume,
        solution.converged and is_settled,
        _history(solution, prepared),
        curvature_report(
            state, exact_plan(plan, likelihood.n_coef) if posterior.averaging else plan
        ),
        prepared.omitted,
        prepared.shown_constants,
        found.modes,
        (),
        seed,
        model.functions,
        prepared.sample.frames,
    )
    notes = prepared.notes + found.notes + chosen.notes + more + findings(fit, prepared, solution)
    return replace(fit, notes=notes)


def _may_grow(model: Specification, settings: Settings) -> bool:
    is_pinned = settings.sp is not None or not isinstance(settings.init, Fit | None)
    return (
        model.grow
        and not is_pinned
        and any(own.may_grow for spec in model.specs for own in spec.smooths)
    )


class _Run:
    """The fits of one model to one set of rows, of which only the last is kept."""

    def __init__(
        self,
        rows: tuple[Sample, Omitted],
        settings: Settings,
        report: Callable[[dict[str, float]], None],
    ) -> None:
        self.rows, self.settings, self.report, self.has_warned = rows, settings, report, False

    def attempt(self, model: Specification, settings: Settings) -> Attempt:
        # The warnings of the set-up are the same each time.
        with warnings_held() if self.has_warned else nullcontext():
            prepared, self.has_warned = prepare(model, *self.rows, settings.sp, settings.seed), True
        with warnings_held() as held:
            return Attempt(_fit(model, prepared, settings, self.report), prepared, held)

    def refit(self, model: Specification, earlier: Fit) -> Attempt:
        """Unless the user gave a start, this is just the fit of the written-out formula."""
        settings = replace(self.settings, init=earlier if self.settings.init else None)
        return self.attempt(
            model,
            replace(settings, posterior="averaged") if earlier.posterior.averaging else settings,
        )

    def best(self, model: Specification) -> Attempt:
        first = self.attempt(model, self.settings)
        return grown(model, first, self.refit) if _may_grow(model, self.settings) else first


def fit_model(model: Specification, data: object, settings: Settings) -> Fit:
    model = model.with_dots_expanded(column_names(data))
    with progress_bar(settings.progress) as report, _breakdown_explained():
        run = _Run(read_rows(model, data), settings, report)
        best = run.best(calibrated(model, run.best))
    for message, category in best.warnings:
        warn(message, category)
    return best.fit


def refine(fit: Fit, method: QEFS) -> Fit:
    """Return the same estimates with the Hessian that `method` gives at them."""
    if fit.posterior.averaging:  # whose Hessian is exact
        return fit
    likelihood, old = fit.likelihood("refine()"), fit.posterior
    plan = plan_for(method, fit.naming, likelihood, fit.seed)
    problem = Problem(likelihood, old.penalty, plan, fit.seed, 1, 0.0)
    state = AtTheMode(problem).at(likelihood.evaluate(np.append(old.coef, old.theta)), old.sp)
    likelihood.n_gradients += fit.curvature.n_gradients
    reml = state.reml + fit.naming.log_volume
    return replace(
        fit,
        posterior=replace(Posterior.at(state), cone=old.cone),
        reml=reml,
        curvature=curvature_report(state, plan),
        digest={},
    )


def _problem_again(fit: Fit) -> tuple[Problem, Point]:
    """Return the problem of a finished fit with an exact Hessian, and its estimates."""
    likelihood, old = fit.likelihood("compare()"), fit.posterior
    plan = plan_for(QEFS("all"), fit.naming, likelihood, fit.seed)
    problem = Problem(likelihood, old.penalty, plan, fit.seed, MAX_ITER, TOLERANCE)
    return problem, likelihood.evaluate(np.append(old.coef, old.theta))


def _moved(fit: Fit, problem: Problem, state: Iterate, posterior: Posterior) -> Fit:
    return replace(
        fit,
        posterior=posterior,
        loglik=state.point.value,
        reml=state.reml + fit.naming.log_volume,
        curvature=curvature_report(state, problem.plan),
        digest={key: fit.digest[key] for key in {"fingerprints"} & set(fit.digest)},
    )


def refitted(fit: Fit) -> Fit | None:
    """Return a fit whose family has changed, solved again from its estimates, unless that fails."""
    if fit.posterior.cone:
        return None
    problem, start = _problem_again(fit)
    solution = solve(problem, start)
    if not solution.converged:
        return None
    at_the_mode = _moved(fit, problem, solution.last, Posterior.at(solution.last))
    return averaged(at_the_mode) if fit.posterior.averaging else at_the_mode


def averaged(fit: Fit) -> Fit | None:
    """Return a fit at the mode, averaged from there, unless that fails."""
    if fit.posterior.cone:
        return None
    problem, start = _problem_again(fit)
    found = average_from(problem, start, fit.posterior.sp)
    if found is None or not found.solution.converged:
        return None
    posterior = described(problem, found, fit.naming, None).posterior
    return _moved(fit, problem, found.solution.last, posterior)
