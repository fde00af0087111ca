"""A start for a large fit from a few of its rows, which saves passes over all of them."""

from dataclasses import replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.data.frame import Frame
from gsmfit.fitting.prepare import Prepared, some_rows
from gsmfit.likelihood.compose import make_likelihood
from gsmfit.likelihood.interface import Batch, Ingredients, Point
from gsmfit.solver.loop import run
from gsmfit.solver.mode import AtTheMode
from gsmfit.solver.problem import Problem

_SHARE = 0.04
_ROWS_TO_A_COEFFICIENT = 150  # in the rehearsal
_LEAST_ROWS = 200_000  # in all, below which a pass costs little


def _chosen(piece: tuple[Frame, Batch]) -> Batch:
    return some_rows(*piece, _SHARE)[1]


def rehearsed(problem: Problem, prepared: Prepared, x: Floats) -> tuple[Point, Floats] | None:
    """Return the whole likelihood at the estimates from some rows, and λ, if they are sound."""
    whole = problem.likelihood
    enough = max(_LEAST_ROWS, _ROWS_TO_A_COEFFICIENT * whole.n_coef / _SHARE)
    if whole.nobs < enough or not whole.gains_by_rehearsal:
        return None
    batches = prepared.pieces().map(_chosen)
    count = int(batches.total(lambda batch: len(batch.data)))
    few = make_likelihood(
        Ingredients(whole.linked, whole.transform, batches, count, whole.scales, whole.seed)
    )
    small = replace(problem, likelihood=few, tolerance=0.1, max_iter=10, report=lambda record: None)
    if not (count > whole.n_coef and (start := few.evaluate(x)).is_finite):
        return None
    try:
        found = run(small, AtTheMode(small), start)
    except np.linalg.LinAlgError:
        return None
    # A rare level or value that these rows miss could be left anywhere.
    variances = found.last.model.origin.factor.variances()
    effects = np.abs(whole.transform.expand(np.sqrt(variances) * ~problem.penalty.penalized))
    is_determined = effects.max() < 0.3 * few.scales[: len(whole.linked.predicted)].min()
    point = whole.evaluate(found.last.point.x) if found.converged and is_determined else None
    # A term that these rows flatten may not be flat in all, and a large λ is hard to leave.
    capped = problem.penalty.free & ~problem.penalty.is_correlation
    sp = np.minimum(found.last.sp, np.where(capped, found.last.flexible / _SHARE, np.inf))
    return (point, sp) if point and point.is_finite else None
