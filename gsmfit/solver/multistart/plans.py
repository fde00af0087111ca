"""Everything that a search tries, in order: for the mode, and for an averaged fit."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain

from gsmfit.base.arrays import Floats
from gsmfit.solver.criterion import CLEARLY
from gsmfit.solver.loop import Run
from gsmfit.solver.multistart import starts
from gsmfit.solver.multistart.basins import basins
from gsmfit.solver.multistart.neighbours import flattened_terms, freed_terms
from gsmfit.solver.multistart.selection import Search, Start
from gsmfit.solver.termination import Ending

_FREER_BY = 1e-3  # in the criterion, which is about what a converged run leaves open
_USUAL_STEPS = 15  # a run that takes more has met trouble


def search_mode(search: Search, first: Start, rounds: int) -> None:
    """Find the mode and its λ, from the first start and `rounds` more."""
    # 1. The first start, or the best of many.
    if rounds:
        search.is_survey = True
        search.compare(basins(search, first, rounds))
    if search.best is None:
        search.finish(first)
    if search.best is None or search.best.run.ending is not Ending.OUT_OF_STEPS:
        _improve(search, first)

    # 5. The family's own numbering of its states. This is the same optimum, so it need not win.
    for start in starts.renumbered(search, search.best.run) if search.best else ():
        search.finish(start, -CLEARLY)


def _improve(search: Search, first: Start) -> None:
    problem, hooks = search.problem, search.problem.likelihood.linked.hooks
    # 2. Restarts, if the run met trouble or the family is known to mislead.
    is_troubled, restarts = _is_troubled(search), list[Iterable[Start]]()
    if is_troubled or (_may_have_several_optima(search) and not hooks.starts_well):
        restarts.append(starts.nested_models(search, first.point))
    if is_troubled or hooks.has_many_modes:
        restarts.append(starts.stiff_smooths(problem, first.point))
    if restarts:
        search.compare(chain(*restarts))

    # 3. Other equations, if the best run found a mode but no fixed point.
    if search.best is not None and search.best.run.ending is Ending.NO_ASCENT:
        search.until_converged(starts.other_equations(problem, search.best.run))

    # 4. Optima in which a flat term has some freedom.
    for start in freed_terms(search):
        search.finish(start, _FREER_BY)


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
    for start in freed_terms(search):
        search.finish(start, _FREER_BY)
    for start in flattened_terms(search):
        search.finish(start, CLEARLY)


def _may_have_several_optima(search: Search) -> bool:
    linked = search.problem.likelihood.linked
    has_nuisance = len(search.problem.hyperparameters.positions) > 0
    return has_nuisance or len(linked.predicted) > 1 or linked.hooks.has_many_modes


def _is_troubled(search: Search) -> bool:
    """Say whether the best run failed, or else was slow or lost ground where that is a bad sign."""
    if search.best is None or not search.best.run.converged:
        return True
    if search.problem.crowded.any():  # such a term has two optima, between which averaging chooses
        return False
    best = search.best.run
    is_slow = len(best.history) > _USUAL_STEPS
    return _may_have_several_optima(search) and (is_slow or best.deficit > CLEARLY)
