"""A start for a large fit from a few of its rows, which saves passes over all of them."""

from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.fitting.prepare import Prepared
from gsmfit.likelihood.compose import make_likelihood
from gsmfit.likelihood.interface import Ingredients
from gsmfit.solver.multistart.selection import Search, Start

_SHARE = 0.04
_ROWS_TO_A_COEFFICIENT = 150  # in the pilot
_LEAST_ROWS = 200_000  # in all, below which a pass costs little


def from_pilot(search: Search, prepared: Prepared, x: Floats) -> Start | None:
    """Return the estimates and λ from some of the rows, if they are sound."""
    problem, whole = search.problem, search.problem.likelihood
    enough = max(_LEAST_ROWS, _ROWS_TO_A_COEFFICIENT * whole.n_coef / _SHARE)
    if whole.nobs < enough or not whole.gains_by_pilot:
        return None
    batches = prepared.pieces(_SHARE).map(lambda piece: piece[1])
    count = int(batches.total(lambda batch: len(batch.data)))
    few = make_likelihood(
        Ingredients(whole.linked, whole.transform, batches, count, whole.scales, whole.seed)
    )
    if not (count > whole.n_coef and (first := few.evaluate(x)).is_finite):
        return None
    small = replace(problem.roughly(), likelihood=few, report=lambda record: None)
    result = search.run(Start(f"default, on {_SHARE:.0%} of the rows", first), small)
    if result is None or not result.run.converged:
        return None
    # A rare level or value that these rows miss could be left anywhere.
    state, penalty = result.run.state, problem.penalty
    errors = np.sqrt(state.newton.factor.variances()) * ~penalty.penalized
    units = state.point.scales[: len(whole.linked.predicted)]
    if not np.abs(whole.transform.expand(errors)).max() < 0.3 * units.min():
        return None
    # A term that these rows flatten may not be flat in all, and a large λ is hard to leave.
    capped = penalty.free & problem.hyperparameters.is_precision
    sp = np.minimum(state.sp, np.where(capped, state.flexible / _SHARE, np.inf))
    point = whole.evaluate(state.point.x, state.point.scales)
    return Start("the pilot fit", point, sp) if point.is_finite else None
