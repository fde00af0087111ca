"""Other optima of the marginal likelihood, which differ in whether one term is flat."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats, Ints
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.loop import LocalModels, Solution, run
from gsmfit.solver.problem import Problem
from gsmfit.solver.taylor import Trial
from gsmfit.solver.update import maximize

_ABSORBED = 0.1  # degrees of freedom, below which the update can no longer lower λ
_WORTH_A_REFIT = 1.0  # how far the Taylor model may misjudge another optimum
_FLAT = 15.0  # a rise in log λ that leaves a term no freedom
_FREER_BY, FLATTER_BY = 1e-3, 2.0  # in the marginal likelihood, by which another optimum must win


def _freer_optimum(state: Iterate, tried: set[int]) -> Trial | None:
    """Look for another optimum in which a term that λ has flattened keeps some freedom.

    A large λ absorbs: the update cannot leave it, even if a moderate one is better.
    """
    model, origin = state.model, state.model.origin
    free = model.penalty.free
    flexible = np.log(state.flexible[free])
    absorbed = [
        r for r in np.flatnonzero(origin.numerators[free] < _ABSORBED).tolist() if r not in tried
    ]
    if not absorbed:
        return None
    hyper = origin.hyper.copy()
    hyper[absorbed] = np.minimum(hyper[absorbed], flexible[absorbed] + 2)
    start = model.at(hyper)
    if start is None or not start.is_valid:
        return None

    def flat_again(trial: Trial) -> bool:
        return bool(np.all(trial.numerators[free][absorbed] <= 3 * _ABSORBED))

    bounds = state.limits.near(hyper, np.full(len(hyper), 30.0))
    found = maximize(start, bounds, _ABSORBED / 5, flat_again)
    for r in absorbed:
        tried.add(r)
        hyper = origin.hyper.copy()
        hyper[r] = found.hyper[r]
        alone = model.at(hyper) if found.numerators[free][r] > 3 * _ABSORBED else None
        if alone and alone.value > origin.value - _WORTH_A_REFIT:
            return alone
    return None


def _most_gained_if_flat(state: Iterate, wanted: Ints) -> Floats:
    """Bound what each λ would gain at infinity, by one solve in place of a factorization each.

    For the coefficients b under it, that is half of log|(VS)⁻¹| − bᵀV⁻¹b. Hadamard's inequality
    bounds the first term, and Cauchy's the second.
    """
    model, prior = state.model, state.objective.s_lambda.diagonal
    reach, beta = model.penalty.diagonals[:, wanted] > 0, state.point.x[: model.size]
    total = np.maximum(model.hessian.diagonal(), 0) + prior
    volumes = np.log(np.divide(total, prior, out=np.ones(len(prior)), where=prior > 0)) @ reach
    probes = reach * (total * beta)[:, None]
    variances = np.sum(probes * model.origin.factor.solve(probes), axis=0)
    return (model.penalty.gamma * volumes - (beta @ probes) ** 2 / (variances + 1e-300)) / 2


def gains_if_flat(state: Iterate) -> Iterator[tuple[int, float, Trial]]:
    """Yield each λ at whose infinite value the Taylor model is clearly higher, and by how much."""
    model, origin, least = state.model, state.model.origin, FLATTER_BY - _WORTH_A_REFIT
    free = np.flatnonzero(model.penalty.free)
    places = np.flatnonzero((origin.numerators[free] >= _ABSORBED) & ~model.penalty.coupled[free])
    if not len(places):
        return
    for r in places[_most_gained_if_flat(state, free[places]) > least].tolist():
        hyper = origin.hyper.copy()
        hyper[r] = max(hyper[r], np.log(state.flexible[free[r]])) + _FLAT
        if (flat := model.at(hyper)) and flat.is_valid and flat.value > origin.value + least:
            yield r, flat.value - origin.value, flat


def _flatter_optimum(state: Iterate, tried: set[int]) -> Trial | None:
    """Look for a better optimum in which a term is flat, which a flexible start never reaches.

    A fit at the mode stays where the paper's loop ends, as released, and its summary tells of this.
    """
    for r, _, flat in gains_if_flat(state) if state.bound is not None else ():
        if r not in tried:
            tried.add(r)
            return flat
    return None


def _criterion(state: Iterate) -> float:
    """Return the marginal log-likelihood, with its determinants weighted by gamma."""
    penalty = state.model.penalty
    return (
        state.reml
        + (penalty.gamma - 1) * (penalty.logdet(state.sp) - state.model.origin.factor.logdet) / 2
    )


def with_other_optima_tried(
    problem: Problem, solution: Solution, models: Callable[[Problem], LocalModels]
) -> Solution:
    tried: set[int] = set()
    for look, margin in (_freer_optimum, _FREER_BY), (_flatter_optimum, FLATTER_BY):
        while solution.converged and (optimum := look(solution.last, tried)):
            other = run(problem, models(problem), solution.last.point, optimum.sp)
            if other.converged and _criterion(other.last) > _criterion(solution.last) + margin:
                solution = replace(other, history=solution.history + other.history)
    return solution
