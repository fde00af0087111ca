"""How the spread of the residuals varies with the model's own terms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from gsmfit.base.arrays import Floats
from gsmfit.base.partitions import Partitions
from gsmfit.families.gamma import Gamma
from gsmfit.families.observations import Observations
from gsmfit.fitting.calibration.residuals import Piece, Residuals
from gsmfit.fitting.planning import plan_for
from gsmfit.fitting.prepare import Prepared
from gsmfit.likelihood.compose import make_likelihood
from gsmfit.likelihood.interface import Batch, Ingredients
from gsmfit.likelihood.linked import Linked
from gsmfit.likelihood.spread import Spread
from gsmfit.solver.approximation.mode import AtMode
from gsmfit.solver.hessian.options import QEFS
from gsmfit.solver.loop import run
from gsmfit.solver.problem import Problem
from gsmfit.solver.state import State

_BULK = 0.9  # of the rows, whose distances set the limits of all
_NEAREST, _FARTHEST = 0.01, 3.0  # times the largest distance in the bulk
_SIGNIFICANT = 0.005
_MOST_STEPS, _TOLERANCE = 50, 1e-3


def _distances(residuals: Residuals) -> Partitions[Batch]:
    """Return the rows with the sizes of their residuals, and far values held in."""

    def relative(piece: Piece) -> Floats:
        return np.abs(piece.residuals / piece.spread)

    bulk = max(residuals.quantiles_of(relative, np.array([_BULK]))[0], residuals.least_spread)

    def batch(piece: Piece) -> Batch:
        distances = piece.spread * np.clip(relative(piece) / bulk, _NEAREST, _FARTHEST)
        return Batch(replace(piece.design, offset=0 * piece.design.offset), Observations(distances))

    return residuals.pieces.map(batch)


def _mean_distance(prepared: Prepared, batches: Partitions[Batch], size: int) -> State:
    """Fit a gamma model to them, with every λ free, since a given one is in other units."""
    transform, penalty = prepared.likelihood.transform, prepared.penalty
    likelihood = make_likelihood(
        Ingredients(Linked(Gamma(), ("mu",)), transform, batches, size, np.ones(2), 0)
    )
    penalty = replace(penalty, fixed=np.where(penalty.fixed == 0, 0.0, np.nan))
    plan = plan_for(QEFS("all"), prepared.naming, likelihood, 0)
    problem = Problem(likelihood, penalty, plan, 0, _MOST_STEPS, _TOLERANCE)
    found = run(problem, AtMode(), likelihood.evaluate(np.zeros(likelihood.n_coef + 1)))
    if found is None:
        raise np.linalg.LinAlgError("The model of the spread has no finite curvature.")
    return found.state


def fitted_spread(
    prepared: Prepared, residuals: Residuals, settings: tuple[str, ...]
) -> Spread | None:
    """Return each row's spread, shrunk toward a common one, or None if the data allow that."""
    if prepared.composition.linked.curve:  # whose terms are not those of any one predictor
        return None
    structure, size = prepared.composition.structure, residuals.size
    batches = _distances(residuals)
    mean = batches.total(lambda batch: batch.data.y.sum()) / size
    batches = batches.map(lambda batch: Batch(batch.design, Observations(batch.data.y / mean)))
    state = _mean_distance(prepared, batches, size)
    coef = state.point.x[:-1]
    raw = structure.transform.expand(coef)

    def sums(batch: Batch) -> Floats:
        logs = batch.design.multiply(raw)[0]
        return np.array([logs.sum(), logs @ logs, np.sum((batch.data.y / np.exp(logs) - 1) ** 2)])

    total, squares, pearson = batches.total(sums)
    statistic = (squares - total**2 / size) * max(size - state.edf, 1) / pearson
    critical = special.chdtri(max(state.edf - 1, 1), _SIGNIFICANT)
    if not statistic > critical:
        return None
    kept = 1 - (critical / statistic) ** 2  # which rises from zero, so that the fit has no jump
    ends = batches.collect(lambda batch: np.percentile(batch.design.multiply(raw), [0, 100]))
    low, high = (float(kept * (end - total / size)) for end in (np.min(ends), np.max(ends)))
    return Spread(structure, kept * coef, float(kept * total / size), (low, high), settings)
