"""What stays the same throughout a run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.design.penalty import Penalty
from gsmfit.likelihood.interface import Likelihood
from gsmfit.solver.efs import flexible_sp
from gsmfit.solver.hessian.options import Plan
from gsmfit.solver.hyperparameters import Hyperparameters
from gsmfit.solver.scale import Scale

Criterion: TypeAlias = Literal["reml", "ml"]

ROUGH_TOLERANCE, ROUGH_STEPS = 0.1, 10  # standard errors and steps, enough to rank two optima
_MANY, _STIFFNESS_IF_MANY = 0.1, 100.0  # coefficients per row, and a factor on λ
_CROWDED = 0.75  # coefficients per row, from which a term can stand in for a constant


@dataclass(frozen=True)
class Problem:
    """A penalized likelihood, and the settings of its fit. `report` is told of every outer step.

    With the ML criterion, the unpenalized coefficients stay at the joint mode as in mgcv, unless
    `maximizes_fixed` has them maximize the criterion as in lme4. Eq. (4) neglects that H changes
    with β, which a problem that `wants_exact_gradient` does not.
    """

    likelihood: Likelihood
    penalty: Penalty
    plan: Plan
    seed: int
    max_iter: int
    tolerance: float
    criterion: Criterion = "reml"
    maximizes_fixed: bool = False
    scale: Scale | None = None  # which a refit from the solution can do without
    report: Callable[[dict[str, float]], None] = lambda record: None
    wants_exact_gradient: bool = False
    newton_steps: int = 50  # for one λ; the next outer step goes on from there
    suffices: Callable[[Any], bool] = lambda state: False  # which ends a run before its tolerance

    @cached_property
    def hyperparameters(self) -> Hyperparameters:
        return Hyperparameters(self.penalty, self.likelihood)

    @property
    def n_flat(self) -> int:
        """The number of coefficients that the criterion integrates out under a flat prior."""
        return self.penalty.n_unpenalized if self.criterion == "reml" else 0

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether H is the same for every β."""
        linked = self.likelihood.linked
        return linked.has_normal_errors and linked.straight

    def roughly(self) -> Problem:
        """Return the problem as far as it takes to rank one optimum against another."""
        tolerance, steps = max(self.tolerance, ROUGH_TOLERANCE), min(self.max_iter, ROUGH_STEPS)
        return replace(self, tolerance=tolerance, max_iter=steps)

    def starting_sp(self, sizes: Floats) -> Floats:
        """Return flexible smoothing parameters, given the diagonal of the curvature.

        A flexible term with a coefficient for every few rows could reproduce some of the rows
        of a joint likelihood, whose scale would then collapse. So such a term starts stiffer.
        """
        likelihood, penalty = self.likelihood, self.penalty
        sp, hyper = flexible_sp(penalty, sizes), self.hyperparameters
        if not likelihood.independent and len(likelihood.scales) > 1:
            has_many = np.count_nonzero(penalty.diagonals, axis=0) > _MANY * likelihood.nobs
            sp[penalty.free & hyper.is_precision & has_many] *= _STIFFNESS_IF_MANY
        return sp

    @cached_property
    def crowded(self) -> Bools:
        """Mark each λ whose term has about a coefficient for every row, as noise has."""
        penalty, rows = self.penalty, self.likelihood.nobs
        if not self.likelihood.n_constants:
            return np.zeros(len(penalty.free), bool)
        counts = np.count_nonzero(penalty.diagonals, axis=0)
        is_ridge = [np.all(column[column > 0] == column.max()) for column in penalty.diagonals.T]
        is_plain = penalty.free & ~penalty.coupled & np.array(is_ridge, bool)
        return is_plain & (counts > _CROWDED * rows) & (counts <= rows)
