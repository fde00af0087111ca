"""The normal posterior of an averaged run, and a prior that keeps it proper."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.likelihood.interface import Point
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.factor import plus_diagonal, try_factorize
from gsmfit.linalg.interface import Symmetric
from gsmfit.linalg.shift import Shift
from gsmfit.solver.efs import SPENT
from gsmfit.solver.state import State
from gsmfit.solver.surrogate import Surrogate, SurrogatePoint


@dataclass(frozen=True)
class Normal:
    """A posterior, by its mean with the constants, its λ and its H."""

    x: Floats
    sp: Floats
    hessian: BlockMatrix

    @classmethod
    def at(cls, surrogate: Surrogate, point: SurrogatePoint) -> Normal:
        hessian = surrogate.integrand.hessian
        assert isinstance(hessian, BlockMatrix)
        return cls(point.x, point.sp, hessian.scaled(np.exp(-point.log_f)))

    def parts(self, free: Bools) -> list[Floats]:
        """Return the arrays in which steps are taken."""
        return [self.x, np.log(self.sp[free]), *self.hessian.blocks.values()]

    def moved_to(self, parts: list[Floats], free: Bools) -> Normal:
        """Undo `parts`."""
        (x, log_sp, *blocks), sp = parts, self.sp.copy()
        sp[free] = np.exp(log_sp)
        by_key = dict(zip(self.hessian.blocks, blocks, strict=True))
        return Normal(x, sp, BlockMatrix(self.hessian.layout, by_key))

    def toward(self, end: Normal, length: float, free: Bools) -> Normal:
        if length == 1:
            return end
        pairs = zip(self.parts(free), end.parts(free), strict=True)
        return self.moved_to([old + length * (new - old) for old, new in pairs], free)

    def summary(self, free: Bools) -> Floats:
        """Return the entries by which two posteriors are compared."""
        return np.concatenate([self.x, np.log(self.sp[free]), self.hessian.diagonal()])


def summary_weights(state: State, free: Bools) -> Floats:
    """Return one over the standard error of each entry of `Normal.summary`, roughly."""
    surrogate, newton, penalty = state.surrogate, state.newton, state.problem.penalty
    total = np.abs(state.hessian.diagonal() + state.objective.s_lambda.diagonal)
    x = np.append(np.sqrt(total), np.zeros(len(state.point.x) - newton.size))
    x[newton.nuisance] = np.sqrt(newton.corner.diagonal()) * ~newton.flat
    if surrogate.dispersion is not None:
        j, power = surrogate.dispersion
        x[newton.size + j] = power * np.sqrt(max(surrogate.half_df, 1))
    edf = np.maximum(penalty.freedom(state.origin.traces)[free], 0)
    of_hessian = penalty.penalized * np.sqrt(0.5) / total
    return np.concatenate([x, np.sqrt(edf / 2) * (edf > SPENT), of_hessian])


@dataclass(frozen=True)
class WeakPrior:
    """A normal prior for coefficients whose flat one would leave the posterior improper.

    Those that are `unbounded` at the mode it holds firmly, and is taken off again afterwards.
    """

    centre: Floats
    precision: Floats
    unbounded: Bools

    @property
    def vague(self) -> Bools:
        """The coefficients on which it stays."""
        return (self.precision > 0) & ~self.unbounded

    def taken_off(self, hessian: Symmetric, s_lambda: Shift) -> Symmetric:
        """Leave the least share that keeps H + S_λ definite, which on a plateau H need not do."""
        for share in np.logspace(-9, -1, 9) if self.unbounded.any() else ():
            without = plus_diagonal(hessian, (share - 1) * self.precision * self.unbounded)
            if try_factorize(without, s_lambda):
                return without
        return hessian

    def added_to(self, point: Point, variances: Floats) -> Point:
        assert point.average is not None and point.hessian is not None
        apart = point.x[: len(variances)] - self.centre
        pull = np.pad(self.precision * apart, (0, len(point.x) - len(apart)))
        return replace(
            point,
            gradient=point.gradient - pull,
            hessian=point.hessian.plus_diagonal(self.precision),
            average=point.average - self.precision @ (apart**2 + variances) / 2,
        )
