"""The local model from averaging the log-likelihood over the posterior. It is not in the paper.

A normal posterior q = N(β, V) has V = (H + S_λ)⁻¹. Averaging over q gives a gradient and a new H,
on which λ is updated as usual. The fixed point maximizes the `bound` E ℓ − KL(q ‖ prior) in all
of β, H, λ and θ, so there the update of λ neglects nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.likelihood.interface import Point
from gsmfit.likelihood.sites import UNBOUNDED, Way
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.factor import plus_diagonal, try_factorize
from gsmfit.linalg.interface import NotPositiveDefinite, Symmetric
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

_SLACK = 1e-5, 1e-2  # by which a step may lower the bound: the less, the nearer the solution is
_LEAST_LENGTH = 0.2  # of the plain step, which is shortened for good where it swings
# Shares of a step that has failed: in the hyperparameters, and then in the whole posterior.
_SHORTER = (1.0, 0.5), (0.3, 0.5), (0.1, 0.2)
_FAR = 0.5  # natural units: a move that is to blame where a step fails near the end
_DRIFT = 10.0  # growth of an unpenalized coefficient's variance that shows an improper posterior
_SHORTER_AT_FIXED_SP = 0.3, 0.05, 1e-2, 1e-3, 1e-4  # of one that must ascend at some length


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

    def parts(self, free: Bools) -> list[Floats]:
        """Return the arrays in which steps are taken."""
        return [self.x, np.log(self.sp[free]), *self.hessian.blocks.values()]

    def moved_to(self, parts: list[Floats], free: Bools) -> Normal:
        """Undo `parts`."""
        (x, log_sp, *blocks), sp = parts, self.sp.copy()
        sp[free] = np.exp(log_sp)
        return Normal(
            x,
            sp,
            BlockMatrix(self.hessian.layout, dict(zip(self.hessian.blocks, blocks, strict=True))),
        )

    def toward(self, end: Normal, length: float, free: Bools) -> Normal:
        if length == 1:
            return end
        pairs = zip(self.parts(free), end.parts(free), strict=True)
        return self.moved_to([old + length * (new - old) for old, new in pairs], free)

    def summary(self, free: Bools) -> Floats:
        """Return the entries by which two posteriors are compared."""
        return np.concatenate([self.x, np.log(self.sp[free]), self.hessian.diagonal()])


@dataclass(frozen=True)
class Anchor:
    """A weak normal prior, for coefficients whose flat one would leave the posterior improper.

    Those that are `unbounded` at the mode it holds firmly, and is taken off again afterwards.
    """

    centre: Floats
    precision: Floats
    unbounded: Bools

    def taken_off(self, hessian: Symmetric) -> Symmetric:
        return plus_diagonal(hessian, (1e-9 - 1) * self.precision * self.unbounded)

    def added_to(self, point: Point, variances: Floats) -> Point:
        assert point.average is not None and point.hessian is not None
        apart = point.x[: len(variances)] - self.centre
        return replace(
            point,
            gradient=point.gradient
            - np.pad(self.precision * apart, (0, len(point.x) - len(apart))),
            hessian=point.hessian.plus_diagonal(self.precision),
            average=point.average - self.precision @ (apart**2 + variances) / 2,
        )


def _variances(state: Iterate) -> Floats:
    return state.model.origin.factor.variances()


def _is_far(proposal: Trial) -> bool:
    """Say whether a constant moves far, or the λ of a term with some freedom."""
    model = proposal.model
    moves = np.abs(proposal.hyper - model.origin.hyper) / model.hyper_units
    edf = np.maximum(proposal.numerators, model.origin.numerators)[model.penalty.free]
    moves[: model.n_free] *= edf > SPENT
    return bool(np.any(moves > _FAR))


def precisions(state: Iterate, free: Bools) -> Floats:
    """Return one over the standard error of each entry of `Normal.summary`, roughly."""
    model, origin = state.model, state.model.origin
    total = np.abs(model.hessian.diagonal() + state.objective.s_lambda.diagonal)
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

    def __init__(self, problem: Problem, way: Way, anchor: Anchor | None = None) -> None:
        self.problem, self.way, self._free = problem, way, problem.penalty.free
        plan = exact_plan(problem.plan, problem.likelihood.n_coef)
        self.hessians = HessianBuilder(problem.likelihood, plan, np.random.default_rng(0))
        self.anchor, self._mixer, self._length = anchor, Mixer(), 1.0

    def first(self, start: Point, sp: Floats | None) -> Iterate:
        """Start from the posterior that a point's own Hessian gives, or a better narrower one."""
        assert start.hessian is not None and sp is not None
        s_lambda = self.problem.penalty.total(sp)
        hessian, best = projected(start.hessian, s_lambda)[0], None
        assert isinstance(hessian, BlockMatrix)
        for added in (0.0, 1e-2, 0.1, 1.0, 1e2, 1e4):
            own = (
                hessian + self.problem.likelihood.unweighted_gram().scaled(added)
                if added
                else hessian
            )
            normal = Normal(start.x, sp, own)
            state = self.at(normal, best.reml if best else -np.inf)
            if state is None and best is not None:
                break
            best, self.normal = state, normal
            # Averaging a quadratic lowers it by half the edf.
            if best and (best.point.average or 0) > best.point.value - 2 * best.edf:
                break
        if best is None:
            raise NotPositiveDefinite("The log-likelihood has no average near the mode.")
        self.steps, variances = StepControl(best.model), _variances(best)
        self._widest = np.where(variances < UNBOUNDED**2, _DRIFT * variances, np.inf)
        self._first_hessian = start.hessian
        return best

    def proposal(self, state: Iterate, accuracy: float, caution: Caution) -> Trial:
        if caution.damped_steps and not self.steps.damping:
            self._damp()
        return self.steps.proposal(state, accuracy)

    def following(self, state: Iterate, proposal: Trial, caution: Caution) -> Iterate:
        if self._drifts(state):
            raise NotPositiveDefinite("The posterior drifts out along a plateau of the likelihood.")
        slack = float(np.clip(state.error**2 / 4, *_SLACK))
        penalty, origin = self.problem.penalty, state.model.origin
        # What gamma adds to the criterion, to first order in log λ.
        pull = (penalty.gamma - 1) / 2 * origin.traces[self._free]
        for normal in self._candidates(state, proposal):
            gain = float(pull @ np.log(normal.sp[self._free] / state.sp[self._free]))
            if (ahead := self.at(normal, least=state.reml - slack - gain)) is not None:
                self.normal = normal
                return ahead
        raise NotPositiveDefinite("No step raises the bound.")

    def finished(self, state: Iterate) -> Iterate:
        return state

    def _drifts(self, state: Iterate) -> bool:
        """Say whether an unpenalized coefficient's error has grown to more than a natural unit."""
        variances, likelihood = _variances(state), self.problem.likelihood
        grown = (variances > self._widest) & ~self.problem.penalty.penalized
        grown &= self.anchor is None or self.anchor.precision == 0
        if grown.any():
            grown &= variances * self._unit_sizes > likelihood.nobs
        if not grown.any():
            return False
        # A smaller λ widens whatever its term can mimic, although the likelihood is no flatter.
        alike = projected(self._first_hessian, state.objective.s_lambda)[1].variances()
        return bool(np.any(variances[grown] > _DRIFT * alike[grown]))

    @cached_property
    def _unit_sizes(self) -> Floats:
        return self.problem.likelihood.unweighted_gram().diagonal()

    def _accelerated(self, state: Iterate, plain: Normal, end: Normal) -> Normal | None:
        free, weights = self._free, precisions(state, self._free)
        residual = plain.summary(free) - self.normal.summary(free)
        mixed = self._mixer.mixed(end.parts(free), residual, weights)
        if mixed is None:
            return None
        count, limits = len(mixed[1]), self.steps.bounds(state)
        # A λ on its way to a limit has no fixed point to extrapolate to.
        log_sp = np.where(weights[len(end.x) :][:count] > 0, mixed[1], np.log(end.sp[free]))
        mixed[1] = np.clip(log_sp, limits.lower[:count], limits.upper[:count])
        return end.moved_to(mixed, free)

    def _candidates(self, state: Iterate, proposal: Trial) -> Iterator[Normal]:
        """Yield the accelerated step, the plain one, and then ever more cautious ones."""
        free, here, plain = self._free, self.normal, Normal.proposed(proposal)
        end = here.toward(plain, self._length, free)
        if (mixed := self._accelerated(state, plain, end)) is not None:
            yield mixed
            self._mixer.forget()
        yield end
        if state.error < 1 and not self.steps.is_fully_damped and _is_far(proposal):
            self._damp()
        elif state.error < 1 and self._length > _LEAST_LENGTH:
            self._length, self._mixer = self._length / 2, Mixer()
        origin = state.model.origin.hyper
        for share, length in _SHORTER:
            if (trial := state.model.at(origin + share * (proposal.hyper - origin))) is not None:
                # H takes a shorter step too, since where it overshoots the sites swing.
                yield here.toward(Normal.proposed(trial), length, free)
        if state.error < 1:
            self._damp()
        end = Normal.proposed(state.model.origin)
        yield from (here.toward(end, own, free) for own in _SHORTER_AT_FIXED_SP)

    def _damp(self) -> None:
        self.steps.damp()
        self._mixer = Mixer()

    def _averaged(self, normal: Normal) -> tuple[Point, Floats, float] | None:
        """Return the average over a posterior, its variances and its bound."""
        penalty, s_lambda = self.problem.penalty, self.problem.penalty.total(normal.sp)
        factor = try_factorize(normal.hessian, s_lambda)
        if factor is None:
            return None
        point = self.problem.likelihood.averaged(normal.x, factor, self.way)
        if not point.is_finite or point.average is None:
            return None
        variances = factor.variances()
        point = self.anchor.added_to(point, variances) if self.anchor else point
        assert point.average is not None
        size = len(s_lambda)
        squares = s_lambda.form(normal.x[:size]) + s_lambda.trace_with_inverse(factor) - size
        volume = (
            penalty.logdet(normal.sp) - factor.logdet + penalty.n_unpenalized * np.log(2 * np.pi)
        )
        return point, variances, float(point.average + (volume - squares) / 2)

    def at(self, normal: Normal, least: float = -np.inf) -> Iterate | None:
        """Return the model from averaging over a posterior, unless its bound is below `least`."""
        found, penalty = self._averaged(normal), self.problem.penalty
        if found is None or not found[2] >= least:
            return None
        point, variances, bound = found
        # The average's gradient in the shapes includes the slope of the determinant already.
        state = examine(self.hessians, penalty, point, normal.sp, False)
        changes = _variances(state) / variances - 1
        error = max(state.error, float(np.sqrt(changes**2 @ penalty.penalized / 2)))
        return replace(state, error=error, bound=bound)
