"""The search on ever finer nodes, until a finer rule would change nothing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.fitting.levels.reduction import Guess, Reduction
from gsmfit.likelihood.interface import Point
from gsmfit.likelihood.levels.likelihood import IntegratedLikelihood
from gsmfit.likelihood.levels.rules import LevelRule
from gsmfit.solver.multistart.plans import is_settled, search_mode
from gsmfit.solver.multistart.selection import Result, Search, Start
from gsmfit.solver.problem import Problem
from gsmfit.solver.state import State
from gsmfit.solver.termination import Ending

SearchFor = Callable[[Problem, str], Search]

# What the next rule may change: the estimates in standard errors, and the log-likelihood in all
# or for each level. The value that is reported is the finer rule's, whose error is far smaller.
_MOST_MOVE, _MOST_CHANGE, _MOST_CHANGE_BY_LEVEL = 0.02, 0.02, 1e-5
_FEW_NODES = 21
_GROWTH = 3.5  # of the product of the standard deviations, which the first rule should allow


@dataclass(frozen=True)
class Integral:
    """A solution on some `rule`, and its check on the `finer` one.

    `point` holds the whole model's derivatives there, and `move` how many standard errors the
    estimates would move.
    """

    reduction: Reduction
    rule: LevelRule
    finer: IntegratedLikelihood
    point: Point
    change: float
    move: float

    @classmethod
    def at(cls, reduction: Reduction, finer: IntegratedLikelihood, state: State) -> Integral:
        here, coarser = state.point, state.problem.likelihood
        assert isinstance(coarser, IntegratedLikelihood)
        point = finer.with_levels(here.x, here.scales)
        if not point.is_finite:
            return cls(reduction, coarser.rule, finer, point, np.inf, np.inf)
        gap = np.delete(point.gradient, reduction.finest.span) - here.gradient
        move = float(np.sqrt(abs(gap @ state.newton.solve(gap))))
        return cls(reduction, coarser.rule, finer, point, point.value - here.value, move)

    @property
    def is_accurate(self) -> bool:
        return self.move < _MOST_MOVE and abs(self.change) < _tolerance(self.finer)


def _tolerance(likelihood: IntegratedLikelihood) -> float:
    return max(_MOST_CHANGE, _MOST_CHANGE_BY_LEVEL * likelihood.n_levels)


def _coarsest(likelihood: IntegratedLikelihood, rules: list[LevelRule], x: Floats) -> int:
    """Return the place of the first rule that agrees with the next, or of the last but one."""
    values = list[float]()
    for i in range(len(rules) - 2):
        if len(values) < i + 2:  # Rules of few nodes share one search for the peaks.
            wanted = [rule for j, rule in enumerate(rules) if j <= i + 1 or rule.size <= _FEW_NODES]
            values += likelihood.with_rule(wanted[-1]).values(x, wanted[len(values) :]).tolist()
        if abs(values[i] - values[i + 1]) <= _tolerance(likelihood):
            return i
    return len(rules) - 2


def _widened(likelihood: IntegratedLikelihood, x: Floats) -> Floats:
    is_sd = np.pad(likelihood.prior.is_sd, (len(x) - len(likelihood.prior.is_sd), 0))
    return x * np.where(is_sd, _GROWTH ** (1 / likelihood.prior.n_effects), 1.0)


def _start(search: Search, guess: Guess) -> Start:
    return Start(guess.name, search.problem.likelihood.evaluate(guess.x), guess.sp)


def _checked(reduction: Reduction, search: Search, finer: LevelRule) -> Integral | None:
    likelihood = search.problem.likelihood
    assert isinstance(likelihood, IntegratedLikelihood)
    return search.best and Integral.at(
        reduction, likelihood.with_rule(finer), search.best.run.state
    )


def integrate(
    reduction: Reduction, search_for: SearchFor, guesses: Sequence[Guess], rounds: int
) -> tuple[Search, Result, Integral] | None:
    """Run from the first guess, and restart from the last once the rule is known to be fine enough.

    Return None unless the best run converges or is only out of steps.
    """
    likelihood, rules, guess = reduction.likelihood, reduction.likelihood.levels.rules, guesses[0]
    expected = _widened(likelihood, guess.x)
    while len(rules) > 1:
        rules = rules[_coarsest(likelihood, rules, expected) :]
        search = search_for(reduction.problem(rules[0]), f"levels integrated on {rules[0]}")
        if not (start := _start(search, guess)).point.is_finite:
            return None
        search.finish(start)
        first, integral = search.best, _checked(reduction, search, rules[1])
        if integral is None or integral.is_accurate or len(rules) == 2:
            if not is_settled(search, rounds):
                start = start if guess is guesses[-1] else _start(search, guesses[-1])
            search_mode(search, start, rounds)
            integral = integral if search.best is first else _checked(reduction, search, rules[1])
        if integral is None or search.best is None:
            return None
        run = search.best.run
        if integral.is_accurate or len(rules) == 2:
            has_ended = run.converged or run.ending is Ending.OUT_OF_STEPS
            if not (has_ended and integral.point.is_finite):
                return None
            search.best.attempt.marginal += integral.change
            return search, search.best, integral
        likelihood.n_gradients = integral.finer.n_gradients
        expected, rules = run.state.point.x, rules[1:]
        if run.converged:
            guess = Guess("the coarser rule's estimates", run.state.point.x, run.state.sp)
    return None


def moved_to(integral: Integral, state: State) -> Integral:
    """Return the integral at another state, such as that under constraints."""
    if state.point.x is integral.point.x:
        return integral
    return replace(Integral.at(integral.reduction, integral.finer, state), move=integral.move)
