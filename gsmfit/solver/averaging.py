"""The local model from averaging the log-likelihood over the posterior. It is not in the paper.

A normal posterior q = N(β, V) has V = (H + S_λ)⁻¹. Averaging over q gives a gradient and a new H,
on which λ is updated as usual. The fixed point maximizes the `bound` E ℓ − KL(q ‖ prior) in all
of β, H, λ and θ, so there the update of λ neglects nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.likelihood.interface import Point
from gsmfit.likelihood.sites import Way
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.factor import try_factorize
from gsmfit.linalg.interface import NotPositiveDefinite
from gsmfit.solver.hessian.curvature import HessianBuilder
from gsmfit.solver.hessian.options import exact_plan
from gsmfit.solver.iterate import Iterate, examine
from gsmfit.solver.objective import projected
from gsmfit.solver.problem import Problem
from gsmfit.solver.safeguards.mixing import Mixer
from gsmfit.solver.safeguards.progress import Caution
from gsmfit.solver.safeguards.steps import StepControl
from gsmfit.solver.taylor import Trial
from gsmfit.solver.update import SPENT

_SLACK = 1e-2  # by which a step may lower the bound, since quadrature is not exact
_SHORTER = 0.5, 0.2  # shares of a step that has failed
_SHORTER_AT_FIXED_SP = 0.5, 0.2, 0.05, 1e-2, 1e-3, 1e-4  # of one that must ascend at some length


@dataclass(frozen=True)
class Normal:
    """A posterior, by its mean with the constants, its λ and its H."""

    x: Floats
    sp: Floats
    hessian: BlockMatrix

    @classmethod
    def proposed(cls, trial: Trial) -> Normal:
        assert isinstance(trial.model.hessian, BlockMatrix)
        return cls(trial.x, trial.sp, trial.model.hessian.scaled(np.exp(-trial.scale_step)))

    def vector(self, free: Bools) -> Floats:
        blocks = (own.ravel() for own in self.hessian.blocks.values())
        return np.concatenate([self.x, np.log(self.sp[free]), *blocks])

    def moved_to(self, vector: Floats, free: Bools) -> Normal:
        """Undo `vector`."""
        old = self.hessian.blocks
        sizes = [len(self.x), free.sum(), *(own.size for own in old.values())]
        x, log_sp, *parts = np.split(vector, np.cumsum(sizes)[:-1])
        sp = self.sp.copy()
        sp[free] = np.exp(log_sp)
        blocks = {key: part.reshape(old[key].shape) for key, part in zip(old, parts, strict=True)}
        return Normal(x, sp, BlockMatrix(self.hessian.layout, blocks))

    def summary(self, free: Bools) -> Floats:
        """Return the entries by which two posteriors are compared."""
        return np.concatenate([self.x, np.log(self.sp[free]), self.hessian.diagonal()])


def precisions(state: Iterate, free: Bools) -> Floats:
    """Return one over the standard error of each entry of `Normal.summary`, roughly."""
    model, origin = state.model, state.model.origin
    total = np.abs(model.hessian.diagonal() + state.objective.s_lambda)
    x = np.append(np.sqrt(total), np.zeros(len(state.point.x) - model.size))
    x[model.shapes] = np.sqrt(model.newton.corner.diagonal()) * ~model.newton.flat
    if model.dispersion is not None:
        x[model.size + model.dispersion[0]] = model.dispersion[1] * np.sqrt(max(model.half_df, 1))
    edf = np.maximum(origin.numerators[free], 0)
    return np.concatenate(
        [x, np.sqrt(edf / 2) * (edf > SPENT), model.penalty.penalized * np.sqrt(0.5) / total]
    )


class Averaged:
    """The `LocalModels` of one run. `normal` is the posterior behind the latest of them."""

    steps: StepControl
    normal: Normal

    def __init__(self, problem: Problem, way: Way) -> None:
        self.problem, self.way, self._free = problem, way, problem.penalty.free
        plan = exact_plan(problem.plan, problem.likelihood.n_coef)
        self.hessians = HessianBuilder(problem.likelihood, plan, np.random.default_rng(0))
        self._mixer = Mixer()

    def first(self, start: Point, sp: Floats | None) -> Iterate:
        """Start from the posterior that a point's own Hessian gives, or else a narrower one."""
        assert start.hessian is not None and sp is not None
        s_lambda, likelihood = self.problem.penalty.total(sp), self.problem.likelihood
        hessian = projected(start.hessian, s_lambda)[0]
        assert isinstance(hessian, BlockMatrix)
        for added in (0.0, 1e-2, 1.0, 1e2, 1e4):
            own = hessian + likelihood.unweighted_gram().scaled(added) if added else hessian
            if (state := self.at(Normal(start.x, sp, own))) is not None:
                self.steps = StepControl(state.model)
                return state
        raise NotPositiveDefinite("The log-likelihood has no average near the mode.")

    def following(self, state: Iterate, proposal: Trial, caution: Caution) -> Iterate:
        for normal in self._candidates(state, proposal):
            if (ahead := self.at(normal, least=state.reml - _SLACK)) is not None:
                return ahead
            self._mixer.restart()
        raise NotPositiveDefinite("No step raises the bound.")

    def finished(self, state: Iterate) -> Iterate:
        return state

    def _candidates(self, state: Iterate, proposal: Trial) -> Iterator[Normal]:
        """Yield the accelerated step, the plain one, and then ever more cautious ones."""
        free, here, plain = self._free, self.normal, Normal.proposed(proposal)
        weights, start, end = precisions(state, free), here.vector(free), plain.vector(free)
        mixed = self._mixer.mixed(end, plain.summary(free) - here.summary(free), weights)
        if mixed is not None:
            logs = slice(len(here.x), len(here.x) + free.sum())
            # A λ on its way to a limit has no fixed point to extrapolate to.
            mixed[logs] = np.where(weights[logs] > 0, mixed[logs], end[logs])
            limits = self.steps.bounds(state)
            mixed[logs] = np.clip(
                mixed[logs], limits.lower[: free.sum()], limits.upper[: free.sum()]
            )
            yield here.moved_to(mixed, free)
        yield plain
        yield from (here.moved_to(start + own * (end - start), free) for own in _SHORTER)
        end = Normal.proposed(state.model.origin).vector(free)
        yield from (
            here.moved_to(start + own * (end - start), free) for own in _SHORTER_AT_FIXED_SP
        )

    def at(self, normal: Normal, least: float = -np.inf) -> Iterate | None:
        """Return the model from averaging over a posterior, unless its bound is below `least`."""
        penalty, s_lambda = self.problem.penalty, self.problem.penalty.total(normal.sp)
        factor = try_factorize(normal.hessian, s_lambda)
        if factor is None:
            return None
        point = self.problem.likelihood.averaged(normal.x, factor, self.way)
        if not point.is_finite or point.average is None:
            return None
        variances = factor.selected_inverse().diagonal()
        squares = s_lambda @ (normal.x[: len(s_lambda)] ** 2 + variances) - len(s_lambda)
        volume = (
            penalty.logdet(s_lambda) - factor.logdet + penalty.n_unpenalized * np.log(2 * np.pi)
        )
        bound = point.average + (volume - squares) / 2
        if not bound >= least:
            return None
        # The average's gradient in the shapes includes the slope of the determinant already.
        self.normal, state = normal, examine(self.hessians, penalty, point, normal.sp, False)
        changes = state.model.origin.factor.selected_inverse().diagonal() / variances - 1
        error = max(state.error, float(np.sqrt(changes**2 @ penalty.penalized / 2)))
        return replace(state, error=error, bound=float(bound))
