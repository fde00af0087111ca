"""The local model under linear inequalities on β, at the λ of the free fit. It is not in the paper.

Each step solves a quadratic programme on another approximation's quadratic model.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.inequalities import Nearest
from gsmfit.solver.approximation.averaged import Averaged, Averaging
from gsmfit.solver.approximation.interface import Approximation, Method, Step
from gsmfit.solver.approximation.mode import Mode
from gsmfit.solver.approximation.normal import Normal
from gsmfit.solver.hyperparameters import Bounds
from gsmfit.solver.optimizers import line_search
from gsmfit.solver.problem import Problem
from gsmfit.solver.state import State
from gsmfit.solver.trust_region import Proposal

_NOISE = 1e-2  # by which a step may lower the bound, which new sites do not ascend exactly


class Steps(NamedTuple):
    """Newton's `free` step, the best `allowed` one, and the inequalities that bind it."""

    free: Floats
    allowed: Floats
    active: Bools


def steps_under(rows: Floats, state: State) -> Steps:
    """Solve the quadratic programme for `rows`·β ≥ 0."""
    free = state.newton.solve(state.objective.gradient(state.point))
    columns = state.newton.solve(np.eye(len(free), rows.shape[1]))
    move, active = Nearest(rows, columns).move(state.point.x + free)
    return Steps(free, free + move, active)


@dataclass(frozen=True)
class Constraining:
    """The `Method` of a run that goes on from the `free` state, which `inner` has reached.

    `allowed` is the first step from there. `flat` is an x with no curves, which meets every
    inequality and lies in the support.
    """

    inner: Method
    free: State
    rows: Floats
    allowed: Floats
    flat: Floats

    def __call__(self, problem: Problem) -> Approximation:
        if isinstance(self.inner, Averaging):
            return _ConstrainedAverage(self, Averaged(problem, self.inner, self.free.point.scales))
        inner = self.inner(problem)
        assert isinstance(inner, Mode)
        return _ConstrainedMode(self, inner)


class _Constrained(Approximation):
    """Its states pin every hyperparameter, and their error is the length of the allowed step."""

    shortest_step = 0.05
    noise_floor = 0.3  # since the step changes its course whenever the active inequalities do

    def __init__(self, method: Constraining) -> None:
        self.method, self._allowed = method, method.allowed

    @abstractmethod
    def _feasible(self) -> State | None:
        """Return a first state that meets the inequalities."""

    @abstractmethod
    def _along(self, state: State, length: float) -> Step | None:
        """Take a share of the allowed step, if that gains."""

    def _measured(self, state: State) -> State:
        self._allowed = steps_under(self.method.rows, state).allowed
        hyper, length = (
            state.origin.hyper,
            state.newton.length(self._allowed, state.objective.s_lambda),
        )
        return replace(state, error=length, limits=Bounds(hyper, hyper))

    def first(self, start: Point, sp: Floats | None) -> State | None:
        state = self._feasible()
        return state and self._measured(state)

    def step(self, state: State, proposal: Proposal, least_gain: float) -> Step | None:
        step = self._along(state, proposal.length)
        return step and Step(self._measured(step.state), step.gain)


class _ConstrainedMode(_Constrained):
    shortest_step = 1.0  # since its line search shortens the step

    def __init__(self, method: Constraining, inner: Mode) -> None:
        super().__init__(method)
        self.inner = inner

    def _feasible(self) -> State:
        free, evaluate = self.method.free, self.inner.problem.likelihood.evaluate
        point = evaluate(free.point.x + self._allowed, free.point.scales)
        return self.inner.at(point if point.is_finite else evaluate(self.method.flat), free.sp)

    def _along(self, state: State, length: float) -> Step | None:
        objective = state.objective
        if (point := line_search(objective, state.point, self._allowed)) is None:
            return None
        gain = objective.value(point) - objective.value(state.point)
        return Step(self.inner.at(point, state.sp), gain)


class _ConstrainedAverage(_Constrained):
    def __init__(self, method: Constraining, inner: Averaged) -> None:
        super().__init__(method)
        self.inner = inner

    def _target(self, state: State) -> Normal:
        return replace(Normal.at(state.surrogate, state.origin), x=state.point.x + self._allowed)

    def _feasible(self) -> State | None:
        inner, free = self.inner, self.method.free
        inner.normal = self._target(free)
        state = inner.at(inner.normal)
        return state or inner.first(inner.problem.likelihood.evaluate(self.method.flat), free.sp)

    def _along(self, state: State, length: float) -> Step | None:
        normal = self.inner.normal.toward(
            self._target(state), length, np.zeros(len(state.sp), bool)
        )
        if (ahead := self.inner.at(normal, state.marginal - _NOISE)) is None:
            return None
        self.inner.normal = normal
        return Step(ahead, ahead.marginal - state.marginal)
