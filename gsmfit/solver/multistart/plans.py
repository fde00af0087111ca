"""What a search tries, in order: for the mode, and for an averaged fit.

`selection.Result.rank` orders the runs, and a later one must win by the margin that is named here.
`fitting/pipeline.py` says when each search is made.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain

from gsmfit.base.arrays import Floats
from gsmfit.solver.criterion import CLEARLY
from gsmfit.solver.hyperparameters import has_extreme_correlation
from gsmfit.solver.loop import Run
from gsmfit.solver.multistart import starts
from gsmfit.solver.multistart.basins import basins
from gsmfit.solver.multistart.neighbours import flattened_terms, freed_terms
from gsmfit.solver.multistart.selection import Result, Search, Start
from gsmfit.solver.state import State
from gsmfit.solver.termination import Ending

_FREER_BY = 1e-3  # in the criterion, which is about what a converged run leaves open
_LOST = 0.02  # the squared distance of a row from the mode, in natural units
_MANY = 0.1  # edf to a row, from which the joint mode makes a scale materially too small
_USUAL_STEPS = 15  # a run that takes more has met trouble


def search_mode(search: Search, first: Start, rounds: int, is_final: bool = False) -> None:
    """Find the mode and its λ, from the first start and `rounds` more.

    A mode `is_final` if no average may take its place, however biased it is.
    """
    if rounds:
        search.is_survey = True
        search.compare(basins(search, first, rounds), CLEARLY)
    if search.best is None:
        search.finish(first)
    if search.best is None or search.best.run.ending is not Ending.OUT_OF_STEPS:
        search.compare(_restarts(search, first, is_final), CLEARLY)
    if search.best is None:
        return
    if search.best.run.ending is Ending.NO_ASCENT:
        search.until_converged(starts.other_equations(search.problem, search.best.run))
    # A fit by the paper's own equations stays at their fixed point, and so flattens no term.
    is_exact = search.problem.wants_exact_gradient or search.problem.criterion == "ml"
    _try_neighbours(search, may_flatten=is_exact)
    for start in starts.renumbered(search, search.best.run):
        search.finish(start, -CLEARLY)  # it is the same optimum, and so need not win


def first_look(
    search: Search, first: Start, rounds: int, suffices: Callable[[State], bool]
) -> Run | None:
    """Run for the usual number of steps, or until a state `suffices`.

    A run that has reached the tolerance by then serves `search_mode`.
    """
    problem = search.problem
    short = replace(problem, max_iter=min(problem.max_iter, _USUAL_STEPS), suffices=suffices)
    result = search.run(first, short)
    if result and result.run.converged and not (rounds or result.run.is_cut_short):
        search.best = result
    return result and result.run


def impatient_look(search: Search, first: Start) -> Result | None:
    """Return the run from the first start if it converges, but give up where a mode is far off."""
    problem = search.problem

    def is_lost(state: State) -> bool:
        return state.decrement > _LOST * problem.likelihood.nobs

    result = search.run(first, replace(problem, newton_steps=_USUAL_STEPS, suffices=is_lost))
    if result and result.run.is_cut_short:
        result.attempt.ending = Ending.NO_ASCENT
        return None
    return result if result and result.run.converged else None


def is_settled(search: Search, rounds: int) -> bool:
    """Say whether `search_mode` would have no use for a first start."""
    hooks = search.problem.likelihood.linked.hooks
    is_trusted = hooks.starts_well and not hooks.has_many_modes
    return is_trusted and not (rounds or _is_troubled(search))


def _restarts(search: Search, first: Start, is_final: bool) -> Iterator[Start]:
    """Yield none unless the best run met trouble, or the family is known to mislead."""
    is_troubled, hooks = _is_troubled(search), search.problem.likelihood.linked.hooks
    if is_troubled or (_may_have_several_optima(search) and not hooks.starts_well):
        yield from starts.nested_models(search, first.point)
    if is_troubled or hooks.has_many_modes or (is_final and _flatters_flexible_terms(search)):
        yield from starts.stiff_smooths(search, first.point)


def _flatters_flexible_terms(search: Search) -> bool:
    """The joint mode does so in a curve, and where many coefficients can stand in for a scale."""
    assert search.best is not None
    likelihood = search.problem.likelihood
    is_flexible = search.best.run.state.edf > _MANY * likelihood.nobs
    return bool(likelihood.linked.curve) or (is_flexible and _may_have_several_optima(search))


def search_average(search: Search, first: Floats, mode: Run) -> None:
    """Average over the posterior, from the first start that converges."""
    sources = [
        starts.averaged_from_mode(search.problem, mode.state),
        starts.averaged_from_nested_models(search, first),
    ]
    has_failed = mode.ending in (Ending.UNBOUNDED, Ending.NO_ASCENT)
    average(search, chain(*sources[:: -1 if has_failed else 1]))


def average(search: Search, candidates: Iterable[Start]) -> None:
    """Keep a run that converges, or else one that only ran out of steps, and try its neighbours."""
    for start in candidates:
        if (result := search.run_to_the_end(start)) and result.run.converged:
            search.best = result
            break
        if result and result.run.ending is Ending.OUT_OF_STEPS:
            search.best = search.best or result
        del result  # whose factors the next run has no room for
    _try_neighbours(search, may_flatten=True)


def _try_neighbours(search: Search, may_flatten: bool) -> None:
    for start in freed_terms(search):
        search.finish(start, _FREER_BY)
    for start in flattened_terms(search) if may_flatten else ():
        search.finish(start, CLEARLY)


def _may_have_several_optima(search: Search) -> bool:
    linked = search.problem.likelihood.linked
    has_nuisance = len(search.problem.hyperparameters.positions) > 0
    return has_nuisance or len(linked.predicted) > 1 or linked.hooks.has_many_modes


def _is_troubled(search: Search) -> bool:
    """Say whether the best run failed, or shows a sign of having found a lesser optimum."""
    if search.best is None or not (search.best.run.converged and search.best.is_sound):
        return True
    if search.problem.crowded.any():  # such a term has two optima, between which averaging chooses
        return False
    best = search.best.run
    is_slow, has_sunk = len(best.history) > _USUAL_STEPS, best.deficit > CLEARLY
    is_extreme = has_extreme_correlation(search.problem.penalty, best.state.sp)
    return _may_have_several_optima(search) and (is_slow or has_sunk or is_extreme)
