"""The outer loop: estimate β for the present λ, build Ĥ₊ there, update λ, and repeat."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.solver.iterate import Iterate
from gsmfit.solver.problem import Problem
from gsmfit.solver.safeguards.progress import Caution, Progress
from gsmfit.solver.taylor import Trial


class LocalModels(Protocol):
    """The one way in which a likelihood's gradient and Hessian reach the loop.

    Each `Iterate` holds a quadratic model of the log-likelihood that suits its λ. The paper's is
    the Taylor expansion at the mode, `mode.AtTheMode`. The other is `averaging.Averaged`.
    """

    def first(self, start: Point, sp: Floats | None) -> Iterate:
        """Return the model for λ, or for None for a starting value of λ."""

    def proposal(self, state: Iterate, accuracy: float, caution: Caution) -> Trial:
        """Return the update of λ and the constants, on that model."""

    def following(self, state: Iterate, proposal: Trial, caution: Caution) -> Iterate:
        """Return the model for the λ and the constants that the update has proposed."""

    def finished(self, state: Iterate) -> Iterate:
        """Return a converged model, with any last refinement."""


@dataclass(frozen=True)
class Solution:
    """`peak` is the state with the least AIC, and `cut_short` says that `max_iter` ended it.

    `highest` is where the log-likelihood was greatest, which shows what drew a failed run away.
    """

    last: Iterate
    converged: bool
    history: list[tuple[dict[str, float], Floats]] = field(repr=False)
    peak: Iterate
    cut_short: bool
    marginal_shapes: bool
    highest: Point


def run(problem: Problem, models: LocalModels, start: Point, sp: Floats | None = None) -> Solution:
    """Iterate to a fixed point of the update of λ."""
    state = models.first(start, sp)
    progress = Progress(problem, state)
    while progress.goes_on_from(state):
        try:
            proposal = models.proposal(state, _accuracy(problem, state), progress.caution)
            state = models.following(state, proposal, progress.caution)
        except np.linalg.LinAlgError:  # the curvature has overflowed
            break
    last = models.finished(progress.best) if progress.converged else progress.best
    return Solution(
        last,
        progress.converged,
        progress.history,
        progress.peak,
        progress.cut_short,
        problem.marginal_shapes,
        progress.highest,
    )


def _accuracy(problem: Problem, state: Iterate) -> float:
    """Solve the Taylor model fully only where it is accurate and a pass costs more."""
    plentiful = problem.likelihood.nobs > 200 * state.model.size
    early = 0.0 if plentiful and state.curvature.is_exact else min(state.error / 100, 0.1)
    return max(problem.tolerance / 10, early)
