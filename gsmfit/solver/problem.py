"""What stays the same throughout a fit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.design.penalty import Penalty
from gsmfit.likelihood.interface import Likelihood
from gsmfit.solver.hessian.options import Plan
from gsmfit.solver.update import flexible_sp

_MANY, _STIFFNESS_IF_MANY = 0.1, 100.0  # coefficients per row, and a factor on λ
_CROWDED = 0.75  # coefficients per row, from which a term can stand in for a constant


@dataclass(frozen=True)
class Problem:
    """One fit's fixed ingredients. `report` is told of every outer step.

    Without `marginal_shapes`, the shapes maximize the penalized likelihood, not the marginal one.
    """

    likelihood: Likelihood
    penalty: Penalty
    plan: Plan
    seed: int
    max_iter: int
    tolerance: float
    report: Callable[[dict[str, float]], None] = lambda record: None
    marginal_shapes: bool = True

    def starting_sp(self, sizes: Floats) -> Floats:
        """Return flexible smoothing parameters, given the diagonal of the curvature.

        A flexible term with a coefficient for every few rows could reproduce some of the rows
        of a joint likelihood, whose scale would then collapse. So such a term starts stiffer.
        """
        likelihood, penalty = self.likelihood, self.penalty
        sp = flexible_sp(penalty, sizes)
        if not likelihood.independent and len(likelihood.scales) > 1:
            counts = np.count_nonzero(penalty.diagonals, axis=0)
            has_many = counts > _MANY * likelihood.nobs
            sp[penalty.free & ~penalty.is_correlation & has_many] *= _STIFFNESS_IF_MANY
        return sp

    @property
    def crowded(self) -> Bools:
        """Mark each λ whose term has about a coefficient for every row, as noise has."""
        penalty, rows = self.penalty, self.likelihood.nobs
        counts = np.count_nonzero(penalty.diagonals, axis=0)
        one_to_a_row = (counts > _CROWDED * rows) & (counts <= rows)
        is_ridge = [np.all(own[own > 0] == own.max()) for own in penalty.diagonals.T]
        is_plain = penalty.free & ~penalty.coupled & np.array(is_ridge, bool)
        return is_plain & one_to_a_row & (self.likelihood.n_constants > 0)
