"""The usual posterior of the whole model, rebuilt from that of the integrated problem.

Given the other coefficients, a level has the mean m, the covariance v and the derivative D of its
mean. Its block of H + S_λ is then v⁻¹, its strip is −v⁻¹D, and Dᵀv⁻¹D is added to the corner.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from gsmfit.base.arrays import Floats
from gsmfit.fitting.levels.refinement import Integral, moved_to
from gsmfit.inference.averaged import averaged_posterior
from gsmfit.inference.cone import Cone
from gsmfit.inference.posterior import Averaging, Posterior, Quadrature
from gsmfit.likelihood.sites import UNBOUNDED, SiteMethod
from gsmfit.linalg.blocks import BlockMatrix
from gsmfit.solver.approximation.sensitivity import sensitivity_at_mode
from gsmfit.solver.loop import Run
from gsmfit.solver.state import State

_LONGEST_STEP = 0.5  # in standard errors or natural units, whichever are the longer
_UNKNOWN = 1e8  # the variance of a log λ in which the likelihood is flat


def reduced_posterior(run: Run, integral: Integral) -> Posterior:
    """Return the posterior of what remains, with the uncertainty of every λ."""
    linked = run.state.problem.likelihood.linked
    is_single = linked.independent and len(linked.predicted) == 1
    sites: SiteMethod = "propagation" if is_single else "variational"
    cheaper = integral.coarser or run
    return averaged_posterior(run.state, sites, sensitivity_at_mode(cheaper.method, cheaper.state))


def _step_to_the_mean(state: State) -> Floats:
    """Return δ = −½V·∂tr(VH)/∂β, by which the remaining coefficients' mean exceeds their mode.

    That is a first-order term, and overshoots for a coefficient that the data hardly bound. One
    that they do not bound has no mean.
    """
    integrand, scale, size = state.surrogate.integrand, state.problem.scale, state.newton.size
    if integrand.bend is None:
        return np.zeros(size)
    variances = state.newton.factor.variances()
    if scale and scale.wider_than(UNBOUNDED, variances, state.problem.penalty).any():
        return np.zeros(size)
    step = integrand.factor.solve(integrand.bend)
    limits = np.maximum(np.sqrt(variances), scale.units[:size] if scale else 0)
    return step / np.max(np.abs(step) / limits / _LONGEST_STEP, initial=1.0)


def _with_projection(integral: Integral, state: State) -> BlockMatrix:
    """Return the whole Hessian, with whatever made that of the remaining coefficients definite."""
    whole, part, raw, used = (
        integral.point.hessian,
        integral.reduction.finest.part,
        state.point.hessian,
        state.hessian,
    )
    assert whole is not None and raw is not None and isinstance(used, BlockMatrix)
    blocks = dict(whole.blocks)
    for (a, b), projected in used.blocks.items() if state.projected else ():
        key = a + (a >= part), b + (b >= part)
        blocks[key] = blocks[key] + projected - raw.blocks[a, b]
    return BlockMatrix(whole.layout, blocks)


class _Following:
    """How the levels' means follow the remaining coefficients and the constants."""

    def __init__(self, integral: Integral, constants: Floats) -> None:
        reduction, point = integral.reduction, integral.point
        assert point.hessian is not None and point.theta_columns is not None
        self._span, self._hessian = reduction.finest.span, point.hessian
        root = reduction.prior.root(reduction.prior_constants(constants))
        by_level = (-1, reduction.finest.n_effects)
        pulls, covariance = (
            point.gradient[self._span].reshape(by_level),
            root.matrix @ root.matrix.T,
        )
        self.means = (pulls @ covariance).ravel()

        mixed = point.theta_columns[self._span].reshape(*pulls.shape, len(constants))
        slopes = root.slopes @ root.matrix.T
        by_constants = -covariance @ mixed
        by_constants[..., reduction.whole.n_constants :] += np.einsum(
            "cab,jb->jac", slopes + slopes.transpose(0, 2, 1), pulls
        )
        self._by_constants = by_constants.reshape(len(self.means), len(constants))
        blocks = point.hessian.blocks[reduction.finest.part, reduction.finest.part]
        self._variances = np.linalg.solve(
            np.eye(len(covariance)) + covariance @ blocks, covariance[None]
        )

    def moves(self, of_coef: Floats, of_constants: Floats | None = None) -> Floats:
        """Return the moves of all the coefficients, for some columns of moves of the rest."""
        first, count = self._span.start, of_coef.shape[1]
        out = np.concatenate([of_coef[:first], np.zeros((len(self.means), count)), of_coef[first:]])
        if count:
            strips = (self._hessian @ out)[self._span].reshape(*self._variances.shape[:2], count)
            out[self._span] = -(self._variances @ strips).reshape(-1, count)
        if of_constants is not None:
            out[self._span] += self._by_constants @ of_constants
        return out

    def whole(self, coef: Floats) -> Floats:
        return np.insert(coef, self._span.start, self.means)


def _triangular_root(covariance: Floats) -> Floats:
    """Return a lower triangular root, which needs no definite matrix."""
    sd = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return sd[:, None] * np.linalg.qr((vectors * np.sqrt(np.maximum(values, 1e-14))).T)[1].T


def _averaging(integral: Integral, reduced: Posterior, root: Floats, spread: Floats) -> Averaging:
    """`root` is that of the constants' covariance, whose last ones now become log λ again."""
    reduction, before = integral.reduction, reduced.averaging
    assert before is not None and before.log_sp_moves is not None
    count, prior = reduction.whole.n_constants, reduction.prior
    of_levels = (
        prior.log_sp_slopes(reduction.prior_constants(reduced.theta))[:, None] * root[count:]
    )
    following, of_rest = np.split(before.log_sp_moves, [len(root)], axis=1)
    moves = np.block(
        [[following @ root, of_rest], [of_levels, np.zeros((len(of_levels), len(of_rest)))]]
    )
    moves[:, :count] = moves[:, :count] @ np.linalg.inv(root[:count, :count])
    unknown = np.diag(_UNKNOWN * reduced.flat[count:])  # which the solver has held still
    covariance = linalg.block_diag(before.log_sp_covariance, of_levels @ of_levels.T + unknown)
    is_of_levels = np.isin(np.flatnonzero(reduction.penalty.free), prior.places)
    order = np.argsort(np.argsort(is_of_levels, kind="stable"))
    levels = Quadrature(reduction.finest.part, integral.finer.rule.count)
    return Averaging(before.sites, spread, covariance[np.ix_(order, order)], moves[order], levels)


def _whole_posterior(integral: Integral, state: State, reduced: Posterior) -> Posterior:
    step = _step_to_the_mean(state) * (reduced.cone is None)
    reduction, following = integral.reduction, _Following(integral, reduced.theta)
    assert reduced.averaging is not None
    # With θ first, a triangular root parts its uncertainty from what the prior's constants add.
    count, root = reduction.whole.n_constants, _triangular_root(reduced.theta_covariance)
    moves = following.moves(reduced.by_constants @ root, root)
    spread = np.hstack([moves[:, count:], following.moves(reduced.averaging.spread)])
    cone = reduced.cone
    return Posterior(
        following.whole(reduced.coef) + following.moves(step[:, None])[:, 0],
        reduced.theta[:count],
        _with_projection(integral, state),
        reduction.penalty,
        reduction.whole_sp(reduced.sp, reduced.theta),
        moves[:, :count] @ np.linalg.inv(root[:count, :count]),
        reduced.theta_covariance[:count, :count],
        reduced.flat[:count],
        reduction.whole.dispersion is not None,
        reduced.nobs,
        _averaging(integral, reduced, root, spread),
        cone and Cone(cone.rows, cone.active, following.moves(cone.release[:, None])[:, 0]),
    )


def with_levels(integral: Integral, state: State, reduced: Posterior) -> tuple[Posterior, float]:
    """Return the whole posterior, and the log-likelihood at its mean, or with shapes its mode."""
    integral, whole = moved_to(integral, state), integral.reduction.whole
    posterior, scales = _whole_posterior(integral, state, reduced), state.point.scales
    point = whole.slope(np.append(posterior.coef, posterior.theta), scales[: len(whole.scales)])
    return posterior, point.value
