"""What stays the same throughout a fit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.design.penalty import Penalty
from gsmfit.likelihood.interface import Likelihood
from gsmfit.solver.hessian.options import Plan
from gsmfit.solver.update import flexible_sp

_CROWDED, _CROWDED_STIFFNESS = 0.1, 100.0  # coefficients per row, and a factor on λ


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
            sp[penalty.free & ~penalty.is_correlation & (counts > _CROWDED * likelihood.nobs)] *= (
                _CROWDED_STIFFNESS
            )
        return sp
