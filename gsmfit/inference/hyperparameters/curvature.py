"""The curvature of the criterion in log λ, and what it adds to V (Wood, Pya and Säfken 2016)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gsmfit.base.arrays import Bools, Floats
from gsmfit.design.by_level import ByLevel
from gsmfit.inference.hyperparameters.quadratic import QuadraticModel
from gsmfit.inference.hyperparameters.second_order import SecondOrder, Usual
from gsmfit.inference.posterior import Posterior
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.linalg.dense import eigh
from gsmfit.linalg.factor import factorize, plus_diagonal
from gsmfit.solver.surrogate import differenced, trace_curvature

PRIOR_VARIANCE = 10.0  # of each log λ, which bounds its effects in flat directions
_LEAST_COST = 0.02  # degrees of freedom, of an estimated λ: more than the noise in a fit's cAIC
_OFF_THE_PEAK = 0.02  # degrees of freedom, between the two sides of the update of λ
_NO_FREEDOM = 1e-3  # degrees of freedom, of a λ that has run to infinity
_DENSE_UP_TO = 1_500  # coefficients
_MOST_WORK = 1e11


def _positive_inverse(matrix: Floats, ridge: float = 0.0) -> Floats:
    """Return G with GGᵀ the inverse of the positive part plus a ridge, or its pseudo-inverse."""
    values, vectors = eigh(matrix)
    values = np.maximum(values, 0) + ridge
    kept = values > 1e-9
    return vectors[:, kept] / np.sqrt(values[kept])


@dataclass(frozen=True, eq=False)
class HyperCurvature:
    """Everything here is in ρ = log λ, with λ in units of the dispersion.

    `basis` gives the coordinates of the second-order term.
    """

    posterior: Posterior
    model: QuadraticModel
    basis: Callable[[], Usual]

    @cached_property
    def _is_dense(self) -> bool:
        hessian = self.posterior.hessian
        return hessian.size <= _DENSE_UP_TO or (
            isinstance(hessian, BlockMatrix) and not hessian.layout.n_groups
        )

    @property
    def is_complete(self) -> bool:
        """Whether the model is small enough for the second-order term."""
        size = self.posterior.size
        return self._is_dense and size**3 * self.posterior.penalty.free.sum() <= _MOST_WORK

    @cached_property
    def _squared_traces(self) -> Floats:
        """tr(VSⁱVSʲ): directly, or as minus the derivative of tr(VSⁱ) in λⱼ."""
        posterior, diagonals = self.posterior, self.posterior.penalty.diagonals
        if posterior.penalty.coupled.all():  # whose rows are differenced
            return np.zeros((len(posterior.sp),) * 2)
        if self._is_dense:
            return diagonals.T @ posterior.whole_inverse() ** 2 @ diagonals
        out = np.zeros((len(posterior.sp),) * 2)
        for j in np.flatnonzero(posterior.sp * ~posterior.penalty.coupled).tolist():
            step, ahead = posterior.variances_ahead(j)
            out[j] = (posterior.factor.variances() - ahead) @ diagonals / step
        return (out + out.T) / 2

    @cached_property
    def _pulls(self) -> Floats:
        posterior = self.posterior
        pulls = posterior.penalty.pulls(posterior.sp, posterior.coef)
        return pulls[:, posterior.penalty.free]

    @cached_property
    def jacobian(self) -> Floats:
        """J = ∂β/∂ρ."""
        return -self.posterior.factor.solve(self._pulls) if self._pulls.size else self._pulls

    @cached_property
    def numerators(self) -> Floats:
        posterior = self.posterior
        return posterior.penalty.numerators(posterior.sp, posterior.factor)

    @cached_property
    def _joint_curvature(self) -> Floats:
        """H_ρ, bordered by the log dispersion if there is one."""
        posterior, penalty, sp = self.posterior, self.posterior.penalty, self.posterior.sp
        halves = penalty.denominators(sp, posterior.coef)[penalty.free] / 2
        integrated = self._integrated
        traces = trace_curvature(penalty, sp, integrated.numerators, integrated._squared_traces)
        out = traces[np.ix_(penalty.free, penalty.free)] + np.diag(halves)
        out += self._pulls.T @ self.jacobian
        if penalty.blocks:
            units = self._units[penalty.free]

            def gradient(step: Floats) -> Floats:
                return units * self._gradient_after(units * step)

            here = units * (integrated.numerators[penalty.free] / 2 - halves)
            out *= np.outer(units, units)
            differenced(out, penalty.coupled[penalty.free], here, gradient)
            out /= np.outer(units, units)
        if self.model.deviance is None:
            return out
        return np.block([[out, -halves[:, None]], [-halves, self.model.deviance.half_df]])

    @property
    def _units(self) -> Floats:
        """The steps for differences. An angle between very unequal variances needs a short one."""
        units = np.ones(len(self.posterior.sp))
        for coupling, _, places in self.posterior.penalty.blocks:
            if isinstance(coupling, ByLevel) and self.posterior.penalty.free[places[0]]:
                seen = 1 / self.posterior.sp[places[: coupling.width]] + self.model.noise[places[0]]
                units[places[coupling.width :]] = min(30 * np.sqrt(seen.min() / seen.max()), 1)
        return units

    def centred(self, wanted: Bools) -> "HyperCurvature":
        """Return the same with some terms' coefficients scaled, so that their λ are at the peak.

        `gamma`, a shape or Pearson's dispersion leave λ on a slope, where the curvature in log λ
        says little of its error.
        """
        posterior, penalty, coef = self.posterior, self.posterior.penalty, self.model.coef.copy()
        sides = np.array([self._integrated.numerators, penalty.denominators(posterior.sp, coef)])
        sets = [places[: coupling.count] for coupling, _, places in penalty.blocks]
        for places in (*sets, *np.flatnonzero(~penalty.coupled)[:, None]):
            edf, roughness = sides[:, places].sum(axis=1)
            is_estimated = (wanted & penalty.free)[places].all()
            if is_estimated and min(edf, roughness, abs(edf - roughness)) > _OFF_THE_PEAK:
                coef[penalty.reaches[places[0]]] *= np.sqrt(edf / roughness)
        if np.array_equal(coef, posterior.coef):
            return self
        posterior = replace(posterior, coef=coef, cone=None)
        return replace(self, posterior=posterior, model=self.model.with_mode(posterior))

    @cached_property
    def _integrated(self) -> "HyperCurvature":
        """The same for the Hessian whose determinant the criterion takes."""
        if self.model.pins is None:
            return self
        hessian = plus_diagonal(self.posterior.hessian, self.model.pins)
        return replace(self, posterior=replace(self.posterior, hessian=hessian))

    @cached_property
    def matrix(self) -> Floats:
        """H_ρ, with the dispersion integrated out."""
        joint = self._joint_curvature
        if not self.posterior.has_dispersion:
            return joint
        return joint[:-1, :-1] - np.outer(joint[-1, :-1], joint[-1, :-1]) / joint[-1, -1]

    def _gradient_after(self, step: Floats) -> Floats:
        """Return the gradient in ρ on the quadratic model, after a step."""
        posterior, penalty, sp = self.posterior, self.posterior.penalty, self.posterior.sp.copy()
        sp[penalty.free] *= np.exp(step)
        move, _, factor = posterior.move_for(sp, posterior.coef)
        coef = posterior.coef + move
        if self.model.pins is not None:
            factor = factorize(posterior.hessian, penalty.total(sp) + self.model.pins)
        return (penalty.numerators(sp, factor) - penalty.denominators(sp, coef))[penalty.free] / 2

    @property
    def squared_shrinkage(self) -> float:
        """tr(VSVS)."""
        posterior = self.posterior
        if not posterior.penalty.blocks:
            return float(posterior.sp @ self._squared_traces @ posterior.sp)
        ends = [posterior.factor_with(posterior.s_lambda.scaled(1 + h)) for h in (-1e-3, 1e-3)]
        low, high = map(posterior.s_lambda.trace_with_inverse, ends)
        return (low - high) / 2e-3

    @cached_property
    def log_sp_root(self) -> Floats:
        """G with GGᵀ the covariance of each log λ itself, and zeros for a fixed one."""
        posterior, penalty = self.posterior, self.posterior.penalty
        if posterior.averaging:
            values, vectors = eigh(posterior.averaging.log_sp_covariance)
            root = vectors * np.sqrt(np.maximum(values, 0))
        else:
            root = _positive_inverse(self._joint_curvature, 1e-8)
            if posterior.has_dispersion:
                root = root[:-1] - np.outer(~penalty.is_correlation[penalty.free], root[-1])
        out = np.zeros((len(posterior.sp), root.shape[1]))
        out[penalty.free] = root
        return out

    def log_sp_errors(self) -> Floats:
        return np.linalg.norm(self.log_sp_root, axis=1)

    def joint_root(self, is_smooth: Bools) -> Floats:
        """Return G with GGᵀ the covariance of each log λ and then of the log dispersion.

        It is that of the quadratic model. A variance of zero counts as known, as does a direction
        with no curvature. The λ of a smooth can rest on a shoulder of the criterion, and so has a
        vague prior.
        """
        penalty, has_dispersion = self.posterior.penalty, self.posterior.has_dispersion
        edf = self._integrated.numerators.copy()
        for coupling, _, places in penalty.blocks:
            edf[places[coupling.count :]] = edf[places[: coupling.count]].sum()
        rows = np.flatnonzero(np.append(penalty.free, has_dispersion))
        joint = self._joint_curvature + np.diag(np.append(is_smooth, 0)[rows] / PRIOR_VARIANCE)
        kept = np.append(edf > _NO_FREEDOM, True)[rows]
        rows, root = rows[kept], _positive_inverse(joint[np.ix_(kept, kept)])
        out = np.zeros((len(is_smooth) + 1, root.shape[1]))
        out[rows] = root
        out[:-1] -= np.outer(~penalty.is_correlation, out[-1])
        return out

    @cached_property
    def model_errors(self) -> Floats:
        """The standard error of each log λ that an averaged fit's quadratic model gives."""
        return replace(self, posterior=replace(self.posterior, averaging=None)).log_sp_errors()

    @cached_property
    def first_order(self) -> Floats:
        """The matrix whose outer product is J·V_ρ·Jᵀ."""
        return self.jacobian @ _positive_inverse(self.matrix)

    @cached_property
    def second_order(self) -> SecondOrder | None:
        if not self.is_complete:
            return None
        spread = _positive_inverse(self.matrix, 1 / PRIOR_VARIANCE)
        try:
            return SecondOrder(self.posterior, spread, self.basis())
        except np.linalg.LinAlgError:  # Unbounded coefficients leave no root to differentiate.
            return None

    def added_covariance(self, maps: Floats) -> Floats:
        """Return what the correction adds to the covariance of `maps.T @ coef`."""
        # The errors of an averaged fit have the first-order term already.
        first = maps.T @ (self.first_order[:, :0] if self.posterior.averaging else self.first_order)
        second = 0.0 if self.second_order is None else self.second_order.covariance(maps)
        return first @ first.T + second

    @cached_property
    def edf(self) -> float:
        """tr(V_c·Ĥ₊), capped at 2·tr F − tr F², plus a trifle for each λ that has run to infinity.

        Such a λ adds nothing to the trace. Its model would tie with the one that lacks the term,
        and noise would choose between them, where the simpler should win.
        """
        posterior = self.posterior
        plain = float(posterior.edf.sum())
        if not posterior.penalty.free.any():
            return plain
        added = np.sum(self.first_order * (posterior.hessian @ self.first_order))
        cap = posterior.size - self.squared_shrinkage
        if plain + added < cap and self.second_order is not None:
            added += self.second_order.edf()
        spent = np.clip(
            _LEAST_COST - posterior.penalty.freedom(self.numerators)[posterior.penalty.free],
            0,
            _LEAST_COST,
        )
        return float(max(min(plain + added, cap), plain) + spent.sum())
