"""The local model from averaging the log-likelihood over the posterior. It is not in the paper.

A normal posterior q = N(β, V) has V = (H + S_λ)⁻¹. Averaging over q gives a gradient and a new H,
on which λ is updated as usual. The fixed point maximizes the bound E ℓ − KL(q ‖ prior) in all of β,
H, λ and θ, so there the update of λ neglects nothing. Expectation propagation and the variational
method differ only in their sites, which `likelihood/sites.py` makes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Floats
from gsmfit.likelihood.interface import Point
from gsmfit.likelihood.sites import UNBOUNDED, SiteMethod
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.factor import try_factorize
from gsmfit.solver.anderson import Mixer
from gsmfit.solver.approximation.interface import Approximation, Step
from gsmfit.solver.approximation.normal import Normal, WeakPrior, summary_weights
from gsmfit.solver.hessian.curvature import Curvature
from gsmfit.solver.objective import projected
from gsmfit.solver.problem import Problem
from gsmfit.solver.state import Derivatives, State, examine, log_volume, pins_for
from gsmfit.solver.trust_region import FIRST_RADIUS, Proposal

_NOISE = 1e-5, 1e-2  # by which a step may lower the bound: the less, the nearer the solution is
_LEAST_LENGTH = 0.2  # of the whole step, which is shortened for good where it swings
_DRIFT = 10.0  # growth of an unpenalized coefficient's variance that shows an improper posterior


@dataclass(frozen=True)
class Averaging:
    """The `Method` of an averaged run."""

    sites: SiteMethod
    prior: WeakPrior | None = None

    def __call__(self, problem: Problem) -> Averaged:
        return Averaged(problem, self, problem.likelihood.scales)


class Averaged(Approximation):
    """`normal` is the posterior behind the latest state, and `scales` are its natural units."""

    normal: Normal

    def __init__(self, problem: Problem, method: Averaging, scales: Floats) -> None:
        self.problem, self.method, self.scales = problem, method, scales
        self._free, self._mixer, self._length = problem.penalty.free, Mixer(), 1.0
        # Propagation settles a little below the peak of its bound, so a step that nears its fixed
        # point may lose that much.
        self._off_the_peak = _NOISE[1] * (method.sites == "propagation")

    def first(self, start: Point, sp: Floats | None) -> State | None:
        """Start from the posterior that a point's own Hessian gives, or a better narrower one."""
        assert start.hessian is not None and sp is not None
        self.scales, self._first_hessian, best = start.scales, start.hessian, None
        try:
            hessian = projected(start.hessian, self.problem.penalty.total(sp))[0]
        except np.linalg.LinAlgError:  # the curvature has overflowed
            return None
        assert isinstance(hessian, BlockMatrix)
        for added in (0.0, 1e-2, 0.1, 1.0, 1e2, 1e4):
            narrower = hessian + self._unweighted_gram().scaled(added) if added else hessian
            normal = Normal(start.x, sp, narrower)
            state = self.at(normal, best.marginal if best else -np.inf)
            if state is None and best is not None:
                break
            best, self.normal = state, normal
            # Averaging a quadratic lowers it by half the edf.
            if best and (best.point.average or 0) > best.point.value - 2 * best.edf:
                break
        if best is not None:
            variances = best.origin.factor.variances()
            self._widest = np.where(variances < UNBOUNDED**2, _DRIFT * variances, np.inf)
        return best

    def step(self, state: State, proposal: Proposal, least_gain: float) -> Step | None:
        free, noise = self._free, float(np.clip(state.error**2 / 4, *_NOISE))
        # What gamma adds to the criterion, to first order in log λ.
        pull = (self.problem.penalty.gamma - 1) / 2 * state.origin.traces[free]
        for normal in self._candidates(state, proposal):
            level = state.marginal - float(pull @ np.log(normal.sp[free] / state.sp[free]))
            ahead = self.at(normal, level + least_gain - max(noise, self._off_the_peak))
            if ahead and (
                ahead.marginal >= level + least_gain - noise or ahead.error < state.error
            ):
                self.normal = normal
                return Step(ahead, ahead.marginal - level)
        if proposal.length == 1 and state.error < 1:
            swings = self._length > _LEAST_LENGTH and not proposal.is_far_from(state)
            self._length, self._mixer = self._length / (2 if swings else 1), Mixer()
        return None

    def _candidates(self, state: State, proposal: Proposal) -> Iterator[Normal]:
        """Yield the step, in H too, since where that overshoots the sites swing."""
        target = Normal.at(state.surrogate, proposal.point)
        end = self.normal.toward(target, min(proposal.length, self._length), self._free)
        if proposal.length == 1 and (mixed := self._extrapolated(state, target, end)) is not None:
            yield mixed
            self._mixer.forget()
        yield end

    def _extrapolated(self, state: State, target: Normal, end: Normal) -> Normal | None:
        free, weights = self._free, summary_weights(state, self._free)
        residual = target.summary(free) - self.normal.summary(free)
        mixed = self._mixer.mixed(end.parts(free), residual, weights)
        if mixed is None:
            return None
        count, limits = len(mixed[1]), state.limits.near(state.origin.hyper, FIRST_RADIUS)
        # A λ on its way to a limit has no fixed point to extrapolate to.
        log_sp = np.where(weights[len(end.x) :][:count] > 0, mixed[1], np.log(end.sp[free]))
        mixed[1] = np.clip(log_sp, limits.lower[:count], limits.upper[:count])
        return end.moved_to(mixed, free)

    def diverges(self, state: State) -> bool:
        """Say whether an unpenalized coefficient's error has grown to more than a natural unit."""
        variances, prior = state.origin.factor.variances(), self.method.prior
        grown = (variances > self._widest) & ~self.problem.penalty.penalized
        grown &= prior is None or prior.precision == 0
        if grown.any():
            grown &= variances * self._unit_sizes > self.problem.likelihood.nobs
        if not grown.any():
            return False
        # A smaller λ widens whatever its term can mimic, although the likelihood is no flatter.
        alike = projected(self._first_hessian, state.objective.s_lambda)[1].variances()
        return bool(np.any(variances[grown] > _DRIFT * alike[grown]))

    def _unweighted_gram(self) -> BlockMatrix:
        return self.problem.likelihood.unweighted_gram(self.scales)

    @cached_property
    def _unit_sizes(self) -> Floats:
        return self._unweighted_gram().diagonal()

    def _average_over(self, normal: Normal) -> tuple[Point, Floats, float] | None:
        """Return the average over a posterior, its variances and its bound."""
        problem, s_lambda = self.problem, self.problem.penalty.total(normal.sp)
        pins, prior = (
            pins_for(problem.criterion, problem.penalty, normal.hessian),
            self.method.prior,
        )
        factor = try_factorize(normal.hessian, s_lambda if pins is None else s_lambda + pins)
        if factor is None:
            return None
        point = problem.likelihood.averaged(normal.x, self.scales, factor, self.method.sites)
        if not point.is_finite or point.average is None:
            return None
        variances = factor.variances()
        point = prior.added_to(point, variances) if prior else point
        assert point.average is not None
        squares = s_lambda.form(normal.x[: len(s_lambda)]) + s_lambda.trace_with_inverse(factor)
        squares -= len(s_lambda) - problem.penalty.n_unpenalized + problem.n_flat
        volume = log_volume(problem, normal.sp, factor, pins)
        return point, variances, float(point.average + volume - squares / 2)

    def at(self, normal: Normal, least: float = -np.inf) -> State | None:
        """Return the state from averaging over a posterior, unless its bound is below `least`."""
        found = self._average_over(normal)
        if found is None or not found[2] >= least:
            return None
        point, variances, bound = found
        assert point.hessian is not None
        curvature = Curvature(point.hessian, point.hessian, True)
        try:  # The average's gradient includes the slope of the determinant already.
            state = examine(self.problem, point, normal.sp, curvature, Derivatives.NONE)
        except np.linalg.LinAlgError:
            return None
        changes = state.origin.factor.variances() / variances - 1
        error = max(state.error, float(np.sqrt(changes**2 @ self.problem.penalty.penalized / 2)))
        return replace(state, error=error, marginal=bound)
