"""The outer loop: the paper's update proposes λ, and the marginal likelihood accepts it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.solver.approximation.interface import Approximation, Method, Step
from gsmfit.solver.problem import Problem
from gsmfit.solver.state import State
from gsmfit.solver.termination import Ending, Monitor, Visit
from gsmfit.solver.trust_region import TrustRegion


@dataclass(frozen=True)
class Run:
    """How a run ended, and where: at its last state if it was out of steps, else at its best.

    `highest` holds the x and λ at which the criterion was highest, by `deficit` above the end.
    """

    method: Method
    ending: Ending
    state: State
    highest: tuple[Floats, Floats]
    deficit: float
    history: list[Visit] = field(repr=False)
    is_cut_short: bool = False  # at a state that sufficed

    @property
    def converged(self) -> bool:
        return self.ending is Ending.CONVERGED


def run(problem: Problem, method: Method, start: Point, sp: Floats | None = None) -> Run | None:
    """Iterate to a fixed point of the update of λ. Return None if there is no first state."""
    approximation = method(problem)
    if (state := approximation.first(start, sp)) is None:
        return None
    monitor = Monitor(state)
    region = TrustRegion(
        state.surrogate, approximation.wants_extrapolation, problem.wants_exact_gradient
    )
    approximation.adapt(state, monitor.idle)
    while not (ending := monitor.ending(approximation.diverges(state))):
        if problem.suffices(state):
            return Run(
                method,
                Ending.CONVERGED,
                state,
                (state.point.x, state.sp),
                0.0,
                monitor.history,
                True,
            )
        if (approximation.wants_damping or monitor.is_astray) and not region.damping:
            region.damp()
        step = _accepted_step(approximation, region, state, monitor.deficit)
        if isinstance(step, Ending):
            ending = step
            break
        state = step.state
        monitor.record(state, step.gain)
        approximation.adapt(state, monitor.idle)
    ending = monitor.final(ending, approximation.noise_floor)
    if ending is Ending.CONVERGED:
        state = approximation.finished(monitor.closest)
    elif ending is not Ending.OUT_OF_STEPS:
        state = monitor.highest
    highest = monitor.highest.point.x, monitor.highest.sp
    return Run(method, ending, state, highest, monitor.deficit, monitor.history)


def _accepted_step(
    approximation: Approximation, region: TrustRegion, state: State, deficit: float
) -> Step | Ending:
    """Shorten the step until it loses no more than its share of the slack that is left.

    The slack lets a run descend to the paper's fixed point, which lies a little below the peak.
    """
    slack = max(approximation.slack(state) - deficit, 0.0)
    try:
        for proposal in region.proposals(state, approximation.shortest_step):
            if step := approximation.step(state, proposal, -proposal.length * slack):
                if not step.stayed:
                    region.accept(state, proposal)
                return step
    except np.linalg.LinAlgError:  # the surrogate's curvature has overflowed
        return Ending.UNBOUNDED
    return Ending.NO_ASCENT
