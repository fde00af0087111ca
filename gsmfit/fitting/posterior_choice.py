"""The choice between the mode and the average, and the order in which they are tried."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from gsmfit.base.errors import listing, warn
from gsmfit.fitting.attempts import Log
from gsmfit.fitting.averages import Average, Averager
from gsmfit.fitting.diagnostics.averaging import notes_on, too_wide_for_sites
from gsmfit.fitting.levels.reduction import is_first_choice, may_integrate
from gsmfit.fitting.levels.refinement import Integral
from gsmfit.fitting.prepare import Prepared
from gsmfit.fitting.starts import Starts, first_start
from gsmfit.inference.posterior import Posterior
from gsmfit.solver.approximation.averaged import Averaging
from gsmfit.solver.approximation.bias import relative_bias
from gsmfit.solver.approximation.mode import AtMode
from gsmfit.solver.loop import Run
from gsmfit.solver.multistart.plans import first_look, impatient_look, search_mode
from gsmfit.solver.multistart.selection import Result, Search
from gsmfit.solver.problem import ROUGH_TOLERANCE, Problem
from gsmfit.solver.state import Derivatives, State
from gsmfit.solver.termination import Ending
from gsmfit.terms.naming import Naming

Wanted: TypeAlias = Literal["auto", "mode", "averaged"]

_BIAS = "Variances and coefficients may be biased toward zero, and their intervals too narrow."
_OTHER_EQUATIONS = {
    Derivatives.NONE: (
        "The marginal likelihood led the constants toward a singular Hessian, so they are at the "
        "joint mode, and the smoothing parameters at the fixed point of the EFS update."
    ),
    Derivatives.ALL: (
        "The fixed point of the EFS update was not found near the peak of the marginal "
        "likelihood, so the smoothing parameters maximize Laplace's approximation instead."
    ),
}
_BY_MAXIMUM_LIKELIHOOD = (
    "The marginal likelihood led the constants toward a singular Hessian, so they and the "
    "variances are maximum likelihood estimates."
)
_NOT_FOUND = "the search for the joint mode failed"
_IN_A_CURVE = "the model is nonlinear and has random effects"
_BEYOND_DOUBT = 1.5  # a factor on the bias, which the last steps to the mode cannot make up
_IN_SIGHT = 1.0  # squared standard errors from the mode, at which its bias can be judged


@dataclass(frozen=True)
class Chosen:
    """`search` is the one that met any other optima.

    With an `integral`, all this belongs to the problem that is left without the levels.
    """

    search: Search
    result: Result
    posterior: Posterior
    loglik: float
    notes: tuple[str, ...]
    integral: Integral | None = None


def _at_the_mode(search: Search, *warnings: str, notes: tuple[str, ...] = ()) -> Chosen:
    for message in warnings:
        warn(message)
    assert search.best is not None
    method = search.best.run.method
    assert isinstance(method, AtMode)
    if method.derivatives is not None:
        notes += (_OTHER_EQUATIONS[method.derivatives],)
    state = search.best.run.state
    return Chosen(search, search.best, Posterior.at(state), state.point.value, warnings + notes)


def _averaged(search: Search, average: Average, averager: Averager, reason: str | None) -> Chosen:
    notes = tuple(notes_on(average, averager.log.problem, averager.prepared, reason))
    if average.result.run.method == AtMode(Derivatives.NONE):
        notes += (_BY_MAXIMUM_LIKELIHOOD,)
    (posterior, doubts), value = average.posterior(), average.result.run.state.point.value
    return Chosen(search, average.result, posterior, value, notes + doubts, average.integral)


def _is_smooth_curve(problem: Problem, naming: Naming) -> bool:
    """Say whether all that is penalized is smooths of a curve's parameters.

    Such a curve stays at its mode, as one without smooths does. Under flat priors its mean depends
    on how the parameters are written, and is infinite where the curve has a line as its limit.
    """
    curve, penalized = problem.likelihood.linked.curve, problem.penalty.penalized
    return curve is not None and all(
        c.kind != "random" and max(c.predictors) < len(curve.names)
        for c in naming.structure.components
        if penalized[c.indices].any()
    )


def _bias(mode: Run, naming: Naming, ratio: float | None = None) -> str | None:
    """`ratio` is the `relative_bias`, if that is known."""
    problem, is_independent = mode.state.problem, mode.state.problem.likelihood.independent
    if _is_smooth_curve(problem, naming):
        return None
    is_far_off = is_independent and mode.method == AtMode(Derivatives.ALL)
    if is_far_off or (ratio or relative_bias(mode.state, naming.structure.predictor_of)) > 1:
        return "the joint mode is materially biased here"
    if is_independent and np.any(mode.state.origin.traces[problem.crowded] > 1):
        return "the joint mode favours a term with one row to a level"
    return None


def _reason(mode: Run, naming: Naming, ratio: float | None = None) -> str | None:
    """Say why the mode will not do."""
    problem = mode.state.problem
    linked = problem.likelihood.linked
    is_normal = linked.has_normal_errors or linked.hooks.given_previous
    if is_normal or mode.ending is Ending.OUT_OF_STEPS or not problem.penalty.penalized.any():
        return None
    if not mode.converged:
        return _NOT_FOUND if problem.likelihood.independent else None
    return _bias(mode, naming, ratio)


class _Verdict:
    """Judges a first look as soon as it is near its end, so that no useless mode is polished."""

    def __init__(self, naming: Naming, foregone: str | None) -> None:
        """A `foregone` reason holds wherever the mode is."""
        self._naming, self._is_judged, self._foregone = naming, False, foregone
        self._ratio: float | None = None

    def is_clear(self, state: State) -> bool:
        """Say whether the mode is sure to be biased."""
        if self._is_judged or not state.error < ROUGH_TOLERANCE:
            return False
        if self._foregone:
            return True
        ratio, self._is_judged = relative_bias(state, self._naming.structure.predictor_of), True
        self._ratio = None if 1 / _BEYOND_DOUBT < ratio < _BEYOND_DOUBT else ratio
        return ratio >= _BEYOND_DOUBT

    def on(self, look: Run | None) -> str | None:
        """Say why the mode will not do."""
        if self._foregone:
            return self._foregone
        if look is None or look.ending is not Ending.OUT_OF_STEPS:
            return _reason(look, self._naming, self._ratio) if look else _NOT_FOUND
        return _bias(look, self._naming) if look.state.decrement < _IN_SIGHT else _NOT_FOUND


def _needlessly_held(averaged: Run, mode: Run, naming: Naming) -> str | None:
    """Name what averaging had to hold by a prior, if it then left every λ much as it was.

    That prior would understate their errors, and nothing else needed the averaging.
    """
    assert isinstance(averaged.method, Averaging)
    prior, state = averaged.method.prior, mode.state
    if not (prior and mode.converged and prior.vague.any()):
        return None
    moves = np.log(averaged.state.sp / state.sp)[state.problem.penalty.free]
    curvature = state.surrogate.curvature(state.origin).diagonal()[: len(moves)]
    if np.any(moves**2 * np.abs(curvature) > 0.25):
        return None
    variances, components = state.best_factor.variances() * prior.vague, naming.structure.components
    return listing(
        [c.label for c in components if variances[c.indices].max(initial=0) > variances.max() / 4]
    )


def _sites_or_second_choice(averager: Averager, mode: Run) -> Average | None:
    """Where quadrature was not the first choice, it still takes over from sites that are off."""
    prepared, problem = averager.prepared, averager.log.problem
    by_sites = averager.best(averager.by_sites, mode)
    if is_first_choice(prepared.composition, problem) or not may_integrate(
        prepared.composition, problem.penalty
    ):
        return by_sites
    if by_sites and not too_wide_for_sites(by_sites.result.run.state, prepared):
        return by_sites
    return (
        averager.best(averager.by_quadrature, by_sites.result.run if by_sites else mode) or by_sites
    )


def _from_the_mode(
    search: Search, averager: Averager, wanted: Wanted, reason: str | None
) -> Chosen:
    assert search.best is not None
    mode, likelihood = search.best.run, search.problem.likelihood
    if not likelihood.independent:
        name = likelihood.linked.hooks.name
        cause = f"The rows of {name} depend on each other, so it cannot be averaged"
        rest = (
            f", and single rows say little about their effects. {_BIAS} Check them with "
            "mcmc(smoothing=True)."
            if reason
            else ". The fit is at the mode."
        )
        return _at_the_mode(search, cause + rest)
    if (average := _sites_or_second_choice(averager, mode)) is None:
        failure = (
            f"Averaging over the posterior failed, so the fit is at the joint mode. {_BIAS} One "
            "cause is that the support of the response moves with a parameter. Check the fit with "
            "mcmc(smoothing=True)."
        )
        # A mode that did not converge has a warning of its own.
        return _at_the_mode(search, failure) if mode.converged else _at_the_mode(search)
    may_decline = wanted == "auto" and average.integral is None
    if may_decline and (
        held := _needlessly_held(average.result.run, mode, averager.prepared.naming)
    ):
        note = (
            f"The data bound {held} poorly. The estimates are at the mode, and their errors rough."
        )
        return _at_the_mode(search, notes=(note,))
    return _averaged(search, average, averager, reason)


class Chooser:
    """Tries quadrature as soon as it is known to be needed, then the mode, and then sites."""

    def __init__(self, log: Log, prepared: Prepared, starts: Starts, wanted: Wanted) -> None:
        problem, self._naming, self._rounds = log.problem, prepared.naming, starts.rounds
        self._wanted, self._averager = wanted, Averager(log, prepared, starts)
        self._search = log.search(problem, starts.space)
        self._first = first_start(self._search, prepared, starts)
        self._first_result: Result | None = None
        self._may_integrate = wanted != "mode" and is_first_choice(prepared.composition, problem)
        for_likelihood = problem.criterion == "ml" and problem.maximizes_fixed
        # An integrated curve finds its variances only from near them.
        needs_mode = (wanted == "auto" and not for_likelihood) or problem.likelihood.linked.curve
        self._looks_first = self._may_integrate and bool(needs_mode)

    @cached_property
    def _look(self) -> tuple[Run | None, str | None]:
        """A first look at the mode, and why that will not do."""
        if self._looks_first:
            verdict = _Verdict(
                self._naming, _IN_A_CURVE if self._search.problem.likelihood.linked.curve else None
            )
            look = first_look(self._search, self._first, self._rounds, verdict.is_clear)
            return look, verdict.on(look)
        is_rough = self._may_integrate and self._wanted == "auto"
        return (
            None,
            "Laplace's approximation is too rough for comparing likelihoods" if is_rough else None,
        )

    def has_ready_mode(self) -> bool:
        """Say whether the first start leads to a mode, without a long search for none."""
        if self._looks_first:
            return self.rough_mode() is not None
        self._first_result = impatient_look(self._search, self._first)
        return self._first_result is not None

    def rough_mode(self) -> State | None:
        """Return a state near a mode, if the first start leads to one."""
        search, run = self._search, self._look[0]
        if not self._looks_first:
            self._first_result = self._first_result or search.run_to_the_end(self._first)
            run = self._first_result and self._first_result.run
        is_near = run and (run.converged or run.ending is Ending.OUT_OF_STEPS)
        return run.state if run and is_near and run.state.decrement < _IN_SIGHT else None

    def chosen(self) -> Chosen:
        search, averager, wanted = self._search, self._averager, self._wanted
        (look, reason), may_try = self._look, self._may_integrate
        if self._first_result and not self._rounds:  # a survey of many starts begins afresh
            search.best, self._first_result = self._first_result, None
        if may_try and (reason or wanted == "averaged"):
            if average := averager.best(averager.by_quadrature, look):
                return _averaged(average.search, average, averager, reason)
            may_try = False

        search_mode(search, self._first, self._rounds, is_final=wanted == "mode")
        if search.best is None:
            raise np.linalg.LinAlgError("No start has a finite curvature.")
        if wanted == "auto" and search.best.run is not look:
            reason = _reason(search.best.run, self._naming)
        if wanted != "averaged" and reason is None:
            return _at_the_mode(search)
        if may_try and (average := averager.best(averager.by_quadrature, search.best.run)):
            return _averaged(search, average, averager, reason)
        return _from_the_mode(search, averager, wanted, reason)
