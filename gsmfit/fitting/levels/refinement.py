"""The search on ever finer nodes, until a finer rule would change nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.fitting.levels.reduction import Guess, Reduction
from gsmfit.likelihood.interface import Point
from gsmfit.likelihood.levels.likelihood import IntegratedLikelihood
from gsmfit.likelihood.levels.rules import LevelRule
from gsmfit.solver.approximation.mode import AtMode
from gsmfit.solver.loop import Run
from gsmfit.solver.multistart.plans import is_settled, search_mode
from gsmfit.solver.multistart.selection import Result, Search, Start
from gsmfit.solver.problem import Problem
from gsmfit.solver.state import Derivatives, State
from gsmfit.solver.termination import Ending

SearchFor = Callable[[Problem, str], Search]

# What the next rule may change: the estimates in standard errors, and the log-likelihood in all
# or for each level. The value that is reported is the finer rule's, whose error is far smaller.
_MOST_MOVE, _MOST_CHANGE, _MOST_CHANGE_BY_LEVEL = 0.02, 0.02, 1e-5
_NEARLY = 0.1  # standard errors between two rules' estimates, whose curvatures then agree
_FEW_NODES, _MOST_FIRST_NODES = 21, 130
_FEW_VALUES = 200_000  # at the nodes of a rule, which cost little beside finding the peaks
_GROWTH = 3.5  # of the product of the standard deviations, which the first rule should allow


@dataclass(frozen=True)
class Integral:
    """A solution on some `rule`, and its check on the `finer` one.

    `point` holds the whole model's derivatives there, and `move` how many standard errors the
    estimates would move. A `coarser` rule's run, if that was nearly as good, serves for curvatures.
    """

    reduction: Reduction
    rule: LevelRule
    finer: IntegratedLikelihood
    point: Point
    change: float
    move: float
    coarser: Run | None = None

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
            few = min(_FEW_NODES, _FEW_VALUES / likelihood.levels.n_entries)
            wanted = [rule for j, rule in enumerate(rules) if j <= i + 1 or rule.size <= few]
            values += likelihood.with_rule(wanted[-1]).values(x, wanted[len(values) :]).tolist()
        if abs(values[i] - values[i + 1]) <= _tolerance(likelihood):
            return i
    return len(rules) - 2


def _first_place(likelihood: IntegratedLikelihood, x: Floats) -> int:
    """Choose a cheap rule for a start, whose standard deviations are likely to be too small."""
    prior, rules = likelihood.prior, likelihood.levels.rules
    is_sd, growth = (
        np.pad(prior.is_sd, (len(x) - len(prior.is_sd), 0)),
        _GROWTH ** (1 / prior.n_effects),
    )
    n_cheap = sum(rule.size <= _MOST_FIRST_NODES for rule in rules)
    return _coarsest(likelihood, rules[: n_cheap + 1], x * np.where(is_sd, growth, 1.0))


def _start(search: Search, guess: Guess) -> Start:
    return Start(guess.name, search.problem.likelihood.evaluate(guess.x), guess.sp)


def _is_near(coarser: Run | None, run: Run) -> bool:
    if coarser is None or not np.array_equal(coarser.state.newton.flat, run.state.newton.flat):
        return False
    step, state = coarser.state.point.x - run.state.point.x, run.state
    return state.newton.length(step, state.objective.s_lambda) < _NEARLY


def _has_ended(run: Run) -> bool:
    return run.converged or run.ending is Ending.OUT_OF_STEPS


def _by_maximum_likelihood(search: Search, start: Start) -> Iterator[Start]:
    """After a failure, leave out the determinant, which can draw constants to where H is singular.

    That is sound only where no penalized coefficient is left to integrate out.
    """
    problem, best = search.problem, search.best
    may_differ = problem.criterion == "reml" and not problem.penalty.penalized.any()
    if may_differ and best and not _has_ended(best.run):
        yield replace(start, name="constants at the joint mode", method=AtMode(Derivatives.NONE))


@dataclass(frozen=True)
class Refinement:
    """`plain` is the start from which any restarts and `rounds` of further starts begin."""

    reduction: Reduction
    search_for: SearchFor
    plain: Guess
    rounds: int

    def _checked(self, search: Search, finer: LevelRule) -> Integral | None:
        likelihood = search.problem.likelihood
        assert isinstance(likelihood, IntegratedLikelihood)
        if search.best is None:
            return None
        return Integral.at(self.reduction, likelihood.with_rule(finer), search.best.run.state)

    def _stage(self, rules: list[LevelRule], guess: Guess) -> tuple[Search, Integral | None]:
        """Run on the first rule, and go on to any restarts only if that rule will be the last."""
        search = self.search_for(
            self.reduction.problem(rules[0]), f"levels integrated on {rules[0]}"
        )
        if (start := _start(search, guess)).point.is_finite:
            search.finish(start)
            search.until_converged(_by_maximum_likelihood(search, start))
        first, integral = search.best, self._checked(search, rules[1])
        if integral and not integral.is_accurate and len(rules) > 2:
            return search, integral
        if guess is not self.plain and not is_settled(search, self.rounds):
            start = _start(search, self.plain)
        if start.point.is_finite:
            search_mode(search, start, self.rounds)
        return search, integral if search.best is first else self._checked(search, rules[1])

    def solve(self, guess: Guess) -> tuple[Search, Result, Integral] | None:
        """Return None if the best run failed, on a rule that was fine enough or on two in a row."""
        likelihood, has_failed = self.reduction.likelihood, False
        rules = likelihood.levels.rules[_first_place(likelihood, guess.x) :]
        coarser = None
        while len(rules) > 1:
            search, integral = self._stage(rules, guess)
            if integral is None or search.best is None:
                return None
            run, is_last = search.best.run, integral.is_accurate or len(rules) == 2
            if is_last and _has_ended(run) and integral.point.is_finite:
                search.best.attempt.marginal += integral.change
                return (
                    search,
                    search.best,
                    replace(integral, coarser=coarser if _is_near(coarser, run) else None),
                )
            if is_last or (has_failed and not _has_ended(run)):
                return None
            likelihood.n_gradients, has_failed = integral.finer.n_gradients, not _has_ended(run)
            coarser = run if run.converged and integral.move < _NEARLY else None
            rules = rules[1 + _coarsest(likelihood, rules[1:], run.state.point.x) :]
            if run.ending is not Ending.UNBOUNDED:
                guess = Guess("the coarser rule's estimates", run.state.point.x, run.state.sp)
        return None


def moved_to(integral: Integral, state: State) -> Integral:
    """Return the integral at another state, such as that under constraints."""
    if state.point.x is integral.point.x:
        return integral
    return replace(Integral.at(integral.reduction, integral.finer, state), move=integral.move)
