"""The one way in which a likelihood's gradient and Hessian reach the loop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.solver.problem import Problem
from gsmfit.solver.state import State
from gsmfit.solver.trust_region import Proposal


class Step(NamedTuple):
    """An accepted state, and by how much the criterion rose on the way there.

    It may have `stayed` at the old hyperparameters, to finish the search for the mode.
    """

    state: State
    gain: float
    stayed: bool = False


class Approximation(ABC):
    """Gives one run, for each λ, a quadratic model of the log-likelihood.

    By default its steps ascend the criterion, so that a short enough one is always accepted.
    """

    wants_extrapolation = False  # of the hyperparameters, by the trust region
    wants_damping = False  # from the first step
    noise_floor = 0.0  # an error, in standard errors, that its steps may be unable to remove
    shortest_step = 0.0  # as a share of the proposal

    @abstractmethod
    def first(self, start: Point, sp: Floats | None) -> State | None:
        """Return the state for λ, or for None for a starting value of λ, if there is one."""

    @abstractmethod
    def step(self, state: State, proposal: Proposal, least_gain: float) -> Step | None:
        """Return the state at a proposal, unless the criterion gains less than it must."""

    def slack(self, state: State) -> float:
        """Return how far the criterion may lie below the highest value of the run."""
        return 0.0

    def adapt(self, state: State, idle: int) -> None:  # noqa: B027
        """Take note of an accepted state, and of the count of steps without progress."""

    def diverges(self, state: State) -> bool:
        """Say whether there is no solution ahead."""
        return False

    def finished(self, state: State) -> State:
        """Return a converged state, with any last refinement."""
        return state


Method: TypeAlias = Callable[[Problem], Approximation]
