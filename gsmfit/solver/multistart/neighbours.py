"""Starts at other optima of the surrogate, which differ in whether one term is flat."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.solver.criterion import CLEARLY
from gsmfit.solver.multistart.selection import Search, Start
from gsmfit.solver.proposal import maximize
from gsmfit.solver.state import State
from gsmfit.solver.surrogate import SurrogatePoint

_ABSORBED = 0.1  # degrees of freedom, below which the update can no longer lower λ
_MISJUDGED = 1.0  # how far the surrogate may be off at another optimum
_FLAT = 15.0  # a rise in log λ that leaves a term no freedom


def _freer_optimum(state: State, tried: set[int]) -> SurrogatePoint | None:
    """Look for another optimum in which a term that λ has flattened keeps some freedom.

    A large λ absorbs: the update cannot leave it, even if a moderate one is better.
    """
    surrogate, origin = state.surrogate, state.origin
    absorbed = [r for r in np.flatnonzero(origin.edf < _ABSORBED).tolist() if r not in tried]
    if not absorbed:
        return None

    def is_flat(point: SurrogatePoint) -> bool:
        return bool(np.all(point.edf[absorbed] <= 3 * _ABSORBED))

    hyper, flexible = origin.hyper.copy(), surrogate.hyperparameters.at(state.flexible)
    hyper[absorbed] = np.minimum(hyper[absorbed], flexible[absorbed] + 2)
    start = surrogate.at(hyper)
    if start and is_flat(start):  # as when other terms mimic these; the edf goes as 1/λ there
        hyper[absorbed] += np.log(start.edf[absorbed].clip(_ABSORBED**3))
        start = surrogate.at(hyper)
    if start is None or not surrogate.is_valid(start):
        return None
    found = maximize(surrogate, start, state.limits.near(hyper, 30.0), _ABSORBED / 5, is_flat)
    for r in absorbed:
        tried.add(r)
        hyper = origin.hyper.copy()
        hyper[r] = found.hyper[r]
        if found.edf[r] > 3 * _ABSORBED and (
            alone := surrogate.at(hyper, origin.value - _MISJUDGED)
        ):
            return alone
    # The margins of a tensor product gain only together.
    return None if is_flat(found) or found.value < origin.value + CLEARLY else found


def _other_correlation(state: State) -> SurrogatePoint | None:
    """Look for a clearly better optimum at which a vanished term has the opposite correlation.

    A variance that falls to zero freezes its correlation, at which it may have had nothing to gain.
    """
    surrogate, origin = state.surrogate, state.origin
    layout, hyper = surrogate.hyperparameters, origin.hyper.copy()
    flexible = layout.at(state.flexible)
    for block in surrogate.penalty.blocks:
        own = np.flatnonzero(np.isin(layout.free, block.places))
        is_precision = layout.is_precision[layout.free[own]]
        if is_precision.tolist() == [True, False] and origin.edf[own[0]] < _ABSORBED:
            hyper[own] = flexible[own[0]] + 2, -np.copysign(flexible[own[1]], hyper[own[1]])
    start = None if np.array_equal(hyper, origin.hyper) else surrogate.at(hyper)
    if start is None or not surrogate.is_valid(start):
        return None
    found = maximize(surrogate, start, state.limits.near(hyper, 30.0), _ABSORBED / 5)
    return found if found.value > origin.value + CLEARLY else None


def _most_gained_if_flat(state: State, wanted: Ints) -> Floats:
    """Bound what each λ would gain at infinity, by one solve in place of a factorization each.

    For the coefficients b under it, that is half of log|(VS)⁻¹| − bᵀV⁻¹b. Hadamard's inequality
    bounds the first term, and Cauchy's the second.
    """
    penalty, prior = state.problem.penalty, state.objective.s_lambda.diagonal
    reach, beta = penalty.diagonals[:, wanted] > 0, state.point.x[: len(prior)]
    total = np.maximum(state.hessian.diagonal(), 0) + prior
    volumes = np.log(np.divide(total, prior, out=np.ones(len(prior)), where=prior > 0)) @ reach
    probes = reach * (total * beta)[:, None]
    variances = np.sum(probes * state.origin.step_factor.solve(probes), axis=0)
    return (penalty.gamma * volumes - (beta @ probes) ** 2 / (variances + 1e-300)) / 2


def gains_if_flat(state: State) -> Iterator[tuple[int, float, SurrogatePoint]]:
    """Yield each free λ at whose infinite value the surrogate is higher, and by how much."""
    surrogate, origin, least = state.surrogate, state.origin, CLEARLY - _MISJUDGED
    free = surrogate.hyperparameters.free
    places = np.flatnonzero(
        (origin.edf[: len(free)] >= _ABSORBED) & ~surrogate.penalty.coupled[free]
    )
    if not len(places):
        return
    for r in places[_most_gained_if_flat(state, free[places]) > least].tolist():
        hyper = origin.hyper.copy()
        hyper[r] = max(hyper[r], np.log(state.flexible[free[r]])) + _FLAT
        if (flat := surrogate.at(hyper, origin.value + least)) and surrogate.is_valid(flat):
            yield r, flat.value - origin.value, flat


def freed_terms(search: Search) -> Iterator[Start]:
    """Yield starts from the best run, in each of which a flat term is given some freedom."""
    tried: set[int] = set()
    while search.best and (best := search.best.run).converged:
        if (optimum := _freer_optimum(best.state, tried)) is None:
            if optimum := _other_correlation(best.state):
                yield Start("the opposite correlation", best.state.point, optimum.sp, best.method)
            return
        yield Start("a flat term freed", best.state.point, optimum.sp, best.method)


def flattened_terms(search: Search) -> Iterator[Start]:
    """Yield starts in each of which a term is flat, which a flexible start never reaches."""
    tried: set[int] = set()
    while search.best and (best := search.best.run).converged:
        if not (found := next((f for f in gains_if_flat(best.state) if f[0] not in tried), None)):
            return
        tried.add(found[0])
        yield Start("a term flattened", best.state.point, found[2].sp, best.method)
